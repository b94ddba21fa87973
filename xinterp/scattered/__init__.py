"""Solvers for scattered points in any number of dimensions, on NumPy arrays."""
