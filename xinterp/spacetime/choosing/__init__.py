"""Choosing the model, and the width of its band, from values that it has not seen."""
