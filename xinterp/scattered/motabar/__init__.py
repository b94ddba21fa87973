"""Heitzig's moving Taylor Bayesian regression. `solve` is the way in."""
