"""Where cells lie. Points are (cell, axis); on the sphere the first three axes are geocentric."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from xinterp.basics.arrays import Floats, Integers

#: A tile whose ground tilts by less than this, in radians, is taken as a plane.
_FLAT = 0.1
_BAND = 8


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

    @classmethod
    def of(cls, points: Floats, spherical: bool) -> "Sites":
        if points.shape[1] == 1:
            points = np.column_stack([points, np.zeros(len(points))])
        compass = np.tile(np.eye(2, points.shape[1]), (len(points), 1, 1))
        if spherical:
            compass[:, :, :3] = _frames(points[:, :3])[:, :2] @ _frame_amid(points).T
        points = levelled(points, spherical)
        sample = points[np.lexsort(_rounded(points).T)[:: len(points) // 1000 + 1]]
        apart = KDTree(points).query(sample, [min(3, len(points))])[0]
        spacing = float(np.median(apart[apart > 0])) if apart.any() else 1.0
        # Rounded, so that cells which are equally far away stay so.
        points = np.round(points / spacing * 2**10) / 2**10
        if spherical and compass[:, :, 2].std(axis=0).max() < _FLAT:
            points, compass = np.delete(points, 2, axis=1), np.delete(compass, 2, axis=2)
        # In bands, so that a cell's neighbours are near it in memory too.
        order = np.lexsort([*points.T[::-1], points[:, 1] // _BAND])
        return cls(points[order], compass[order], spacing, order)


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
    return np.asarray(_frames(centre[None])[0])


def _frames(points: Floats) -> Floats:
    """East, north and up at geocentric points: (point, direction, axis)."""
    x, y, z = points.T
    lon, lat = np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))
    east = -np.sin(lon), np.cos(lon), 0 * lon
    north = -np.sin(lat) * np.cos(lon), -np.sin(lat) * np.sin(lon), np.cos(lat)
    up = np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)
    return np.array([east, north, up]).transpose(2, 0, 1)
