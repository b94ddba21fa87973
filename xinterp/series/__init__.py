"""Solvers along one dimension, on NumPy arrays whose last axis runs over cells.

`auto`, `extended` and `cardinal` are the entry points. They take many cells at once through the
two-state filter (`solve`, `mixture`), and the cells that need more through `composite`.
"""
