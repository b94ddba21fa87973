"""Wiener's parameters: their likelihood, its maximum, and the choice among models."""
