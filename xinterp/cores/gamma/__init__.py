"""The age model of independent gamma increments (Haslett and Parnell 2008), on NumPy arrays.

    age(z + h) - age(z) ~ Gamma(shape * h, scale)

The ages at the dated depths are then a Markov chain. `chain` draws them exactly on a grid of ages,
and `model` lays out that grid and fills in the depths between by gamma bridges.
"""

from xinterp.cores.gamma.model import draw

__all__ = ["draw"]
