"""Wiener's hyperparameters: their likelihood, its maximum, and the choice among models."""
