"""The age model whose accumulation rate has memory, on NumPy arrays.

    slope(z) = exp(level(z) + texture(z)),    the years per unit depth
    age(z)   = age(top) + integral of the slope from the top down to z
    level:     the long-range part: a random walk down the core, with rare steps and ramps
    texture:   the short-range part: an Ornstein-Uhlenbeck process, with rare events
    date     ~ (1 - p) Normal(curve(age), error²) + p Cauchy,    for an outlier prior p

It is of the family of Bacon (Blaauw and Christen 2011), with the prior's scales inferred.

    knot:  a depth whose age is an unknown: a dated one, a boundary, or either side of a hiatus
    layer: the sediment between two knots
    kind:  a layer's disturbance: none, a step, a ramp, or an event such as a small hiatus
    grade: one of four classes of core, which sets how common disturbances and bad dates are

`model` is the way in. It sets up the `prior` and the `likelihoods`; `particles` gives the evidence
and the starting points; `chains` samples by the `moves`; and `paths` fills in between the knots.
"""

from xinterp.cores.memory.model import draw

__all__ = ["draw"]
