"""The member for station networks: a vector autoregression. See `member.py`."""
