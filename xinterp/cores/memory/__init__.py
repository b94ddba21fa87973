"""The age model whose accumulation rate has memory, on NumPy arrays.

The unknowns are the ages at the knots: the dated depths, boundaries, and both sides of a hiatus.
`particles` finds their posterior roughly, and the evidence; `chains` samples it; and `paths` fills
in the depths between.
"""

from xinterp.cores.memory.model import draw

__all__ = ["draw"]
