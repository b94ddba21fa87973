"""Scoring methods on the user's own data: `hiding` withholds values, and `scores` judges."""
