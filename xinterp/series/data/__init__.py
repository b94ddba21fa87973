"""A batch of series: its inputs and results, and its layout for the kernels.

`Inputs` become a `Problem`, sorted onto `Knots`. Its series is `Screened` for cells that cannot be
fitted, and packed as `Observations` for the likelihood.
"""
