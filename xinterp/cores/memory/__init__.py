"""The age model whose accumulation rate has memory, on NumPy arrays.

    age(z) = age(top) + integral of exp(level + texture) from the top down to z
    level:   a random walk down the core, with rare steps and ramps
    texture: an Ornstein-Uhlenbeck process, with rare events such as a small hiatus
    date:    (1 - p) Normal(curve(age), error²) + p Cauchy, for an outlier prior p

It is of the family of Bacon (Blaauw and Christen 2011), with the prior's scales inferred. The
unknowns are the ages at the knots: the dated depths, boundaries, and both sides of a hiatus.
`model` is the way in. `particles` finds the posterior roughly, and the evidence; `chains` samples
it with the `moves`; and `paths` fills in the depths between the knots.
"""

from xinterp.cores.memory.model import draw

__all__ = ["draw"]
