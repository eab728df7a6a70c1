"""The simulated sea: where it is, its floor and its sound speed.

Travel times here use other mathematics than the processing does: a straight path at the mean slowness, less the
second-order saving from refraction.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pyproj

from obsdeck.basics._types import Array

_PLANE_WAVES = 6
_WAVELENGTH_RANGE = 0.7, 1.6  # of a relief's nominal wavelength
_SATURATION = 2.2  # the sum of the waves at which a relief begins to flatten
_SAMPLES_ALONG_A_RAY = 400
_FLATTEST_TANGENT = 3.0  # flatter rays see too little of the profile for bending to matter
_TINY_M = 1e-9  # keeps a level leg from having no length
# Sound speed is a rise with pressure, plus a deep and a shallow thermocline that each decay with depth.
_COLD_M_S = 1463
_PRESSURE_GRADIENT = 0.0132  # m/s for each metre
_DEEP_EXCESS_M_S = 18
_DEEP_SCALE_M = 900
_SURFACE_SCALE_M = 160


class Relief:
    """A smooth random surface between -1 and 1: a sum of plane waves, squashed by tanh."""

    def __init__(self, random: np.random.Generator, wavelength_m: float) -> None:
        azimuth = random.uniform(0, 2 * np.pi, _PLANE_WAVES)
        wavelengths_m = wavelength_m * random.uniform(*_WAVELENGTH_RANGE, _PLANE_WAVES)
        self._wavenumbers = 2 * np.pi / wavelengths_m * np.array([np.sin(azimuth), np.cos(azimuth)])
        self._phases = random.uniform(0, 2 * np.pi, _PLANE_WAVES)

    def __call__(self, xy_m: Array) -> Array:
        waves = np.sin(xy_m[..., :2] @ self._wavenumbers + self._phases)
        return np.asarray(np.tanh(waves.sum(axis=-1) / _SATURATION))


@dataclass(frozen=True)
class Ocean:
    """Positions are metres east and north of `longitude` and `latitude`, on a transverse Mercator map."""

    longitude: float
    latitude: float
    mean_depth_m: float
    relief_m: float
    relief: Relief
    surface_excess_m_s: float
    uniform_m_s: float | None = None

    @cached_property
    def _projection(self) -> pyproj.Proj:
        return pyproj.Proj(proj="tmerc", lon_0=self.longitude, lat_0=self.latitude, ellps="WGS84")

    def latitude_longitude(self, xy_m: Array) -> tuple[float, float]:
        longitude, latitude = self._projection(float(xy_m[0]), float(xy_m[1]), inverse=True)
        return latitude, longitude

    def floor_m(self, xy_m: Array) -> Array:
        return np.asarray(self.mean_depth_m + self.relief_m * self.relief(xy_m))

    def on_floor(self, xy_m: Array) -> Array:
        return np.concatenate([xy_m, self.floor_m(xy_m)[..., None]], axis=-1)

    def speed_m_s(self, depth_m: Array) -> Array:
        """A warm surface layer over a sound channel near 1000 m, unless it is uniform."""
        if self.uniform_m_s:
            return np.full(np.shape(depth_m), self.uniform_m_s)
        deep_m_s = _DEEP_EXCESS_M_S * np.exp(-depth_m / _DEEP_SCALE_M)
        surface_m_s = self.surface_excess_m_s * np.exp(-depth_m / _SURFACE_SCALE_M)
        return np.asarray(_COLD_M_S + _PRESSURE_GRADIENT * depth_m + deep_m_s + surface_m_s)

    def travel_s(self, range_m: float, *depths_m: float) -> float:
        """The time along a ray that visits these depths in turn.

        It is L ū (1 - tan²θ var(u) / 2ū²), for a straight path of length L and angle θ, through slowness u.
        """
        corners_m = np.append(0, np.cumsum(np.abs(np.diff(depths_m)) + _TINY_M))
        vertical_m = corners_m[-1]
        along_m = (np.arange(_SAMPLES_ALONG_A_RAY) + 0.5) / _SAMPLES_ALONG_A_RAY * vertical_m
        slowness = 1 / self.speed_m_s(np.interp(along_m, corners_m, depths_m))
        tangent = min(range_m / vertical_m, _FLATTEST_TANGENT)
        bending = tangent**2 * slowness.var() / slowness.mean() ** 2 / 2
        return float(np.hypot(range_m, vertical_m) * slowness.mean() * (1 - bending))
