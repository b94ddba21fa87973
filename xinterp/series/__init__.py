"""Solvers along one dimension, on NumPy arrays whose last axis runs over cells.

Open one of the three entry modules, each with its model and a `solve`, which takes the arrays
of `data.inputs` and returns the `SeriesResult` of `data.results`:

    named_prior    `curvature`, `brownian` and `matern`
    auto           several priors, weighed by their evidence
    cardinal       direct cardinal interpolation

Most cells go through a two-state Kalman filter, sixteen at a time. From the top down:

    fitting/       a whole fit: one prior or the mixture, with outliers and a cycle
    searching/     the hyperparameters of greatest likelihood
    smoothing/     the posterior and its draws
    filtering/     the likelihood
    models/        the priors
    data/          inputs and results; sorting, screening and packing

Cells that need more go one at a time to `composite/`, with `cycles/` and `responses/`.

Words used throughout:

    cell           one series; a batch holds many, and a kernel gives each a lane
    sample         a row of the input, which may be missing; an observation is one that is not
    target         a position at which an answer is wanted
    knot           a sample or a target, in the order of position
    scale          the factor on a prior's covariance: the flexibility, or the amplitude squared
    trial          one choice of scale, length and noise in a search
"""
