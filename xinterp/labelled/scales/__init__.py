"""Values that are bounded, skewed or circular: fitted as Gaussian, answered in their own terms.

`options` declares the arguments and `scale` reads them. `limits`, `transforms` and `angles` do
the arithmetic on plain arrays. `fitting.on_scale` wraps any method in all of it.
"""
