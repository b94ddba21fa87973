"""Scoring methods on the user's own data.

`scores` is the way in. It works along a dimension, with `hiding`, and leaves maps to `maps`.
"""
