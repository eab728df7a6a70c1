"""The part of a crustal ray that is in the water: from the shot down to where it enters the seafloor."""

from dataclasses import dataclass

import numpy as np

from obsdeck._types import Array
from shipboard.ocean._rays import trace
from shipboard.ocean._seafloor import Seafloor
from shipboard.ocean._sound_speed import SoundSpeed

_TANGENTS = np.tan(np.radians(np.arange(-15, 76, 3)))


@dataclass(frozen=True)
class EntryPoints:
    """For each pair, candidates along the line from shot to station: the time in the water to each, and the distance
    left to go along the seafloor."""

    water_s: Array
    range_m: Array

    def best(self, range_m: Array, crust_s: Array) -> tuple[Array, Array]:
        """The water time and the range of the quickest path, given a table of times through the crust."""
        first = (self.water_s + np.interp(self.range_m, range_m, crust_s)).argmin(axis=1)[:, None]
        return np.take_along_axis(self.water_s, first, 1)[:, 0], np.take_along_axis(self.range_m, first, 1)[:, 0]


def entry_points(
    shots_m: Array, altitude_m: Array, stations_m: Array, seafloor: Seafloor, water: SoundSpeed
) -> EntryPoints:
    """One row per pair. A shot's own altitude, where it has one, overrides the seafloor's depth beneath it."""
    towards_m = stations_m[:, :2] - shots_m[:, :2]
    range_m = np.maximum(np.hypot(*towards_m.T), 1e-6)
    beneath_m = seafloor(shots_m[:, :2])
    height_m = np.maximum(np.where(np.isfinite(altitude_m), altitude_m, beneath_m - shots_m[:, 2]), 0)
    along_m = np.minimum(height_m[:, None] * _TANGENTS, range_m[:, None])
    xy_m = shots_m[:, None, :2] + (along_m / range_m[:, None])[:, :, None] * towards_m[:, None]
    floor_m = seafloor(xy_m.reshape(-1, 2)).reshape(along_m.shape) + (shots_m[:, 2] + height_m - beneath_m)[:, None]
    rays = trace(water, np.abs(along_m).ravel(), np.repeat(shots_m[:, 2], len(_TANGENTS)), floor_m.ravel())
    return EntryPoints(
        rays.time_s.reshape(along_m.shape), np.hypot(range_m[:, None] - along_m, floor_m - stations_m[:, 2:3])
    )
