"""Solvers along one dimension, on NumPy arrays whose last axis runs over cells."""
