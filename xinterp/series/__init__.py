"""Solvers along one dimension, on NumPy arrays whose last axis runs over cells.

Open one of the three entry modules, each with its model and a `solve`:

    named_prior    `curvature`, `brownian` and `matern`
    auto           several priors, weighed by their evidence
    cardinal       direct cardinal interpolation

Most cells go through a two-state Kalman filter, sixteen at a time. From the top down:

    fitting/       a whole fit: one prior or the mixture, with outliers and a cycle
    searching/     the hyperparameters of greatest likelihood
    smoothing/     the posterior and its draws
    filtering/     the likelihood
    models/        the priors
    data/          sorting, screening and packing

Cells that need more go one at a time to `composite/`, with `cycles/` and `responses/`.
"""
