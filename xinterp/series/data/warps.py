"""Axes on which the prior is uniform."""

from collections.abc import Callable

import numpy as np

from xinterp.basics.arrays import Floats, Mask

Warp = Callable[[Floats], Floats]

NAMED: dict[str, Warp] = {"log": np.log, "sqrt": np.sqrt}


def increasing(warp: Warp, position: Floats) -> tuple[Floats, Floats, Mask]:
    """Warp sorted positions (row, cell), negating a decreasing warp.

    Also returns that sign, and the cells on which the warp is neither or is not finite.
    """
    warped = np.asarray(warp(position), dtype=float)
    sign = np.where(warped[-1] < warped[0], -1.0, 1.0)
    warped = warped * sign
    broken = ~(np.isfinite(warped).all(axis=0) & (warped[1:] >= warped[:-1]).all(axis=0))
    return np.where(broken, position, warped), sign, broken


def derivatives(warp: Warp, position: Floats) -> tuple[Floats, Floats]:
    """The warp's first two derivatives, by central differences."""
    span = position[-1] - position[0]
    step = 1e-4 * np.clip(np.abs(position), 1e-2 * np.minimum(span, 1), span)
    step = (position + step) - position
    behind, here, ahead = (warp(position + shift) for shift in (-step, 0, step))
    return (ahead - behind) / (2 * step), (ahead - 2 * here + behind) / step**2
