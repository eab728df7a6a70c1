"""The part of a crustal ray that is in the water: from the shot down to where it enters the seafloor.

By Fermat's principle, the ray enters where its time in the water plus its time in the crust is least. The water times
to a row of candidate points do not depend on the crust, so they are traced once, and then serve for any profile.
"""

from dataclasses import dataclass

import numpy as np

from obsdeck.basics._types import Array
from shipboard.forward._layers import Profile, Rays, first_arrivals
from shipboard.ocean._rays import trace
from shipboard.ocean._seafloor import Seafloor
from shipboard.ocean._sound_speed import SoundSpeed

# The candidates, in shot heights from beneath the shot: towards the station, and to the left of that.
_TANGENTS = np.tan(np.radians(np.arange(-24, 76, 4)))
_SIDEWAYS = np.linspace(-0.4, 0.4, 5)
_SIDEWAYS_EVERY = 4  # the search to the side is made at every so many candidates, and interpolated between them
_CRUST_SLOWNESS = 0.3  # over the water's, in that search: the crust is about three times as fast
_TABLE_RANGES = 400


def _parabolic_minimum(values: Array) -> tuple[Array, Array]:
    """The minimum along the last axis, as three neighbouring indices and the weights that interpolate to it.

    The minimum is the vertex of the parabola through those three values.
    """
    least = values.argmin(axis=-1).clip(1, values.shape[-1] - 2)
    indices = least[..., None] + (-1, 0, 1)
    before, middle, after = np.moveaxis(np.take_along_axis(values, indices, -1), -1, 0)
    curvature = before + after - 2 * middle
    u = ((before - after) / np.maximum(2 * curvature, 1e-15)).clip(-1, 1)  # the vertex, in steps from the middle
    return indices, np.stack([u * (u - 1) / 2, 1 - u * u, u * (u + 1) / 2], axis=-1)


@dataclass(frozen=True)
class EntryPoints:
    """Candidate entry points, with a row for each pair of shot and station.

    `water_s` is the time through the water to each, and `range_m` the distance left to go along the seafloor.
    """

    water_s: Array
    range_m: Array

    def best(self, range_m: Array, crust_s: Array) -> tuple[Array, Array]:
        """The water time and the range of the quickest path, given a table of times through the crust."""
        total_s = self.water_s + np.interp(self.range_m, range_m, crust_s)
        indices, weights = _parabolic_minimum(total_s)
        water_s = (np.take_along_axis(self.water_s, indices, 1) * weights).sum(axis=1)
        remaining_m = (np.take_along_axis(self.range_m, indices, 1) * weights).sum(axis=1)
        return water_s, remaining_m.clip(0)

    def through(self, profile: Profile) -> tuple[Array, Array, Rays]:
        """The water time, the range along the seafloor, and the crustal ray, of each first arrival."""
        table_m = range_table_m(self)
        water_s, range_m = self.best(table_m, first_arrivals(profile, table_m).time_s)
        return water_s, range_m, first_arrivals(profile, range_m)


def range_table_m(entries: EntryPoints) -> Array:
    """The ranges at which to tabulate times through the crust. They are closer together at short range."""
    return np.asarray(np.linspace(0, 1, _TABLE_RANGES) ** 2 * entries.range_m.max())


def entry_points(
    shots_m: Array, altitude_m: Array, stations_m: Array, seafloor: Seafloor, water: SoundSpeed, sideways: bool = False
) -> EntryPoints:
    """The candidate entry points of each pair. `shots_m` and `stations_m` have a row of east, north and depth for each.

    A shot's altitude, where it has one, overrides the seafloor's depth beneath it. With `sideways`, a ray may leave the
    vertical plane to reach rising ground; that needs real bathymetry.
    """
    # A place on the map is a complex number, east + i north. An offset from a shot is along + i to the left.
    shot_on_map_m = shots_m[:, :2] @ (1, 1j)
    towards_m = (stations_m[:, :2] - shots_m[:, :2]) @ (1, 1j)
    range_m = np.abs(towards_m)[:, None]
    heading = np.exp(1j * np.angle(towards_m))
    beneath_m = seafloor(shots_m[:, :2])
    height_m = np.where(np.isfinite(altitude_m), altitude_m, beneath_m - shots_m[:, 2])
    height_m = np.maximum(height_m, 0)[:, None]

    def drop_m(offset_m: Array) -> Array:
        """The seafloor's depth below each shot, at these offsets from it."""
        on_map_m = shot_on_map_m[:, None] + offset_m * heading[:, None]
        east_north_m = np.column_stack([on_map_m.real.ravel(), on_map_m.imag.ravel()])
        floor_m = seafloor(east_north_m).reshape(on_map_m.shape)
        return np.asarray(floor_m + height_m - beneath_m[:, None])

    def best_to_the_left(offset_m: Array) -> Array:
        """How far to the left of each offset the quickest path enters, in shot heights."""
        fan_m = offset_m[:, ::_SIDEWAYS_EVERY, None] + 1j * height_m[:, :, None] * _SIDEWAYS
        fan_drop_m = drop_m(fan_m.reshape(len(fan_m), -1)).reshape(fan_m.shape)
        in_water_m = np.hypot(np.abs(fan_m), fan_drop_m)
        in_crust_m = np.abs(range_m[:, :, None] - fan_m)
        indices, weights = _parabolic_minimum(in_water_m + _CRUST_SLOWNESS * in_crust_m)
        searched = (_SIDEWAYS[indices] * weights).sum(axis=-1)
        candidates = np.arange(len(_TANGENTS))
        to_all = [np.interp(candidates, candidates[::_SIDEWAYS_EVERY], unit) for unit in np.eye(searched.shape[1])]
        return np.asarray(searched @ to_all)

    offset_m = np.minimum(height_m * _TANGENTS, range_m) + 0j
    if sideways:
        offset_m += 1j * height_m * best_to_the_left(offset_m)
    floor_m = shots_m[:, 2:3] + drop_m(offset_m)
    shot_depth_m = np.repeat(shots_m[:, 2], len(_TANGENTS))
    rays = trace(water, np.abs(offset_m).ravel(), shot_depth_m, floor_m.ravel())
    remaining_m = np.hypot(np.abs(range_m - offset_m), floor_m - stations_m[:, 2:3])
    return EntryPoints(rays.time_s.reshape(offset_m.shape), remaining_m)
