"""Values that are bounded, skewed or circular: fitted as Gaussian, answered in their own terms.

`options` declares the arguments, and `scale` reads them. On the way in, `limits` finds each cell's
bounds and `transforms` makes its values Gaussian. On the way out, `answers` carries the fit back.
`angles` does both for directions. All of that is arithmetic on plain arrays: `fitting.on_scale`
applies it to a labelled array, and `line.scaled` and `line.circular` to a batch of series.
"""
