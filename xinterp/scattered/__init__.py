"""Solvers for scattered points in any number of dimensions, on NumPy arrays.

`wiener/solve.py` and `motabar/solve.py` are the entry points. `interface` has what they take and
return, `samples` sorts a block of maps into groups, and `neighbours` finds the points to use.
"""
