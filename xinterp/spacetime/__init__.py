"""The joint solver in space and time, on NumPy arrays. `solve.py` fits a tile from `tiles.py`."""
