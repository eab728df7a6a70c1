"""The local map on which all geometry is done: metres east and north."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pyproj

from obsdeck.basics._types import Array


@dataclass(frozen=True)
class Frame:
    """An azimuthal equidistant projection of WGS84 about `origin` (longitude, latitude).

    With no origin, positions are already metres and pass through unchanged. Distances within 100 km of the origin are
    right to 4 parts in 100,000, at any latitude.
    """

    origin: tuple[float, float] | None = None

    @classmethod
    def around(cls, longitude_latitude: Array) -> "Frame":
        """The frame centred on the mean of the points' unit vectors, which holds across the 180th meridian too."""
        longitude, latitude = np.radians(longitude_latitude).T
        equatorial = np.mean(np.cos(latitude) * np.exp(1j * longitude))
        polar = np.mean(np.sin(latitude))
        centre_longitude_deg = float(np.degrees(np.angle(equatorial)))
        centre_latitude_deg = float(np.degrees(np.arctan2(polar, abs(equatorial))))
        return cls((centre_longitude_deg, centre_latitude_deg))

    @cached_property
    def _projection(self) -> pyproj.Proj:
        assert self.origin
        return pyproj.Proj(proj="aeqd", lon_0=self.origin[0], lat_0=self.origin[1], ellps="WGS84")

    def to_metres(self, positions: Array) -> Array:
        """Rows of east and north, from rows of longitude and latitude."""
        return self._apply(positions, inverse=False)

    def from_metres(self, xy_m: Array) -> Array:
        """Rows of longitude and latitude, from rows of east and north."""
        return self._apply(xy_m, inverse=True)

    def columns(self, xy_m: Array) -> dict[str, Array]:
        """Map points as the columns of a table, in the kind of position that the user gave."""
        east, north = self.from_metres(xy_m).T
        if self.origin:
            return {"latitude": north, "longitude": east}
        return {"x_m": east, "y_m": north}

    def _apply(self, points: Array, inverse: bool) -> Array:
        points = np.asarray(points, float).reshape(-1, 2)
        if self.origin is None or not len(points):
            return points
        return np.column_stack(self._projection(points[:, 0].tolist(), points[:, 1].tolist(), inverse=inverse))
