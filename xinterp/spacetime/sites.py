"""Where cells lie. Points are (cell, axis); on the sphere the first three axes are geocentric."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from xinterp.basics.arrays import Floats, Integers
from xinterp.field.geometry import east_north_up

#: A tile whose ground tilts by less than this, in radians, is taken as a plane.
_FLAT = 0.1
#: Cells are ordered in bands of so many rows, so that neighbours are near in memory too.
BAND = 8


@dataclass(frozen=True)
class Sites:
    """A tile's cells in a frame of its own, so that no origin, unit or order matters."""

    #: In units of `spacing`. The first two axes are horizontal.
    points: Floats
    #: (cell, direction, axis): east and north at each point.
    compass: Floats
    spacing: float
    #: The given cells' order here.
    order: Integers
    #: Whether most cells have two nearest neighbours at one distance, as stations do not.
    is_grid: bool

    @classmethod
    def of(cls, points: Floats, spherical: bool) -> "Sites":
        if points.shape[1] == 1:
            points = np.column_stack([points, np.zeros(len(points))])
        compass = np.tile(np.eye(2, points.shape[1]), (len(points), 1, 1))
        if spherical:
            compass[:, :, :3] = east_north_up(points[:, :3])[:, :2] @ _frame_amid(points).T
        points = levelled(points, spherical)
        spacing, is_grid = usual_spacing(points)
        # Rounded, so that cells which are equally far away stay so.
        points = np.round(points / spacing * 2**10) / 2**10
        if spherical and compass[:, :, 2].std(axis=0).max() < _FLAT:
            points, compass = np.delete(points, 2, axis=1), np.delete(compass, 2, axis=2)
        order = np.lexsort([*points.T[::-1], points[:, 1] // BAND])
        return cls(points[order], compass[order], spacing, order, is_grid)


def usual_spacing(points: Floats) -> tuple[float, bool]:
    """The usual distance to a point's second neighbour, and whether its first is mostly as far."""
    sample = points[np.lexsort(_rounded(points).T)[:: len(points) // 1000 + 1]]
    first, second = KDTree(points).query(sample, [2, min(3, len(points))])[0].T
    spacing = float(np.median(second[second > 0])) if second.any() else 1.0
    return spacing, bool(np.mean(second < 1.02 * first) > 0.5)


def levelled(points: Floats, spherical: bool) -> Floats:
    """Points about their centre; on the sphere, turned so that the axes are east, north and up."""
    if spherical:
        points = np.column_stack([points[:, :3] @ _frame_amid(points).T, points[:, 3:]])
    return np.asarray(points - points.mean(axis=0))


def _rounded(points: Floats) -> Floats:
    return np.round(points / (np.abs(points).max() or 1.0) * 2**24)


def _frame_amid(points: Floats) -> Floats:
    centre = points[:, :3].mean(axis=0)
    centre[np.abs(centre) < 1e-6 * np.abs(points[:, :3]).max()] = 0  # a ring has no longitude
    return np.asarray(east_north_up(centre[None])[0])
