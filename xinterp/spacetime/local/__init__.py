"""Kriging from a few observations around each target."""
