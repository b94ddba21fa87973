"""Sums of processes and regressors, fitted one cell at a time.

This is the general solver, for what the two-state filter cannot hold: several or drifting cycles,
covariates, scatter that varies, and means over intervals. `statespace` solves any such sum.
`terms`, `scatter` and `recipes` say which sum a cell gets, and `cells` runs a batch.
"""
