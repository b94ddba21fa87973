"""The first member: a trend, plus its residual kriged from nearby observations. See `member.py`."""
