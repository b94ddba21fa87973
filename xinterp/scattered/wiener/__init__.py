"""Wiener interpolation, or kriging. `solve` is the way in."""
