"""Sums of processes and regressors, fitted one cell at a time.

This is the general solver, for what the two-state filter cannot hold: several or drifting cycles,
covariates, noise that varies, and means over intervals.

`batch` takes each `cell` in turn. `auto_model` or `named_model` says which sum it gets, from
`terms`, a `first_guess` and a `noise_profile`. `statespace` solves any such sum.
"""
