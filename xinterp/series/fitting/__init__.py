"""Whole fits of a batch by the two-state filter.

`fit` estimates one model's hyperparameters and `evidence`, and `prediction` gives its curve.
`mixture` averages the `members` of `auto`. `steady_cycle` and `robust` add a cycle and outliers to
either, and `refits` gets derivatives and cross-validation from any solver.
"""
