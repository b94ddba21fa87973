"""Positions on the plane and on the sphere. Arrays are (point, coordinate)."""

from dataclasses import dataclass

import numpy as np

from xinterp.basics.arrays import Floats, Mask

EARTH_RADIUS = 6371.0  # km
#: A track may be unwrapped for a turn either way. What lies beyond, such as -999, is a fill value.
LARGEST_LONGITUDE = 720.0


@dataclass(frozen=True)
class Space:
    """The first `horizontal` coordinates share a unit: on the sphere, longitude and latitude."""

    size: int
    horizontal: int
    spherical: bool

    @property
    def further(self) -> int:
        return self.size - self.horizontal

    @property
    def embedded(self) -> int:
        """The number of axes that `embed` gives the horizontal coordinates."""
        return self.horizontal + self.spherical

    def embed(self, position: Floats) -> Floats:
        """Points between which distance is straight: on the sphere, the chord in km."""
        if not self.spherical:
            return position
        lon, lat = np.radians(position[:, 0] % 360), np.radians(position[:, 1])
        unit = np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])
        # Rounded to a micrometre, so that two names for one place give one point.
        return np.hstack([np.round(EARTH_RADIUS * unit, 9) + 0.0, position[:, 2:]])

    def plane(self, points: Floats) -> Floats | None:
        """The horizontal directions (axis, direction) amid `points`; None if they are global."""
        if not self.spherical:
            return np.eye(self.horizontal)
        centre = points[:, :3].mean(axis=0)
        if np.linalg.norm(centre) < EARTH_RADIUS / 2:
            return None
        return east_north_up(centre[None])[0, :2].T

    def spreads(self, points: Floats) -> Floats:
        """The cloud's size horizontally and along each further coordinate; 1 if it has none."""
        variances = (points - points[0]).var(axis=0)  # exactly zero for a constant
        horizontal = variances[: self.embedded].sum() / self.horizontal
        spreads = np.sqrt([horizontal, *variances[self.embedded :]])
        return np.where(spreads > 0, spreads, 1.0)

    def offsets(self, points: Floats, origin: Floats) -> Floats:
        """Embedded points (neighbour, origin, axis) as seen from positions: (coordinate, ...).

        On the sphere these are km east and north, true in distance and bearing.
        """
        offsets = np.moveaxis(points - self.embed(origin), -1, 0)
        if not self.spherical:
            return offsets
        frame = _east_north(*np.radians(origin[:, :2].T))
        along = np.einsum("dat,akt->dkt", frame, offsets[:3])
        half_chord = np.linalg.norm(offsets[:3], axis=0) / (2 * EARTH_RADIUS)
        distance = 2 * EARTH_RADIUS * np.arcsin(np.minimum(half_chord, 1))
        bearing = np.arctan2(along[1], along[0])
        return np.array([distance * np.cos(bearing), distance * np.sin(bearing), *offsets[3:]])


def on_the_globe(position: Floats) -> Mask:
    return (np.abs(position[:, 0]) <= LARGEST_LONGITUDE) & (np.abs(position[:, 1]) <= 90)


def east_north_up(points: Floats) -> Floats:
    """The local frame (point, direction, axis) of each point that is embedded on the sphere."""
    x, y, z = points[:, :3].T
    east, north = _east_north(np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))).swapaxes(1, 2)
    return np.stack([east, north, np.cross(east, north)], axis=1)


def _east_north(lon: Floats, lat: Floats) -> Floats:
    east = -np.sin(lon), np.cos(lon), 0 * lon
    north = -np.sin(lat) * np.cos(lon), -np.sin(lat) * np.sin(lon), np.cos(lat)
    return np.array([east, north])
