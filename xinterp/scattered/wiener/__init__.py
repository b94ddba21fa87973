"""Wiener interpolation, or kriging. `solve` states the model and is the way in."""
