"""The geometry of real traces, set on the flat seafloor that the reflectivity method needs."""

from dataclasses import dataclass

import numpy as np

from obsdeck.basics._types import Array
from shipboard.experiment._tables import Rows
from shipboard.forward._layers import Profile, Rays, first_arrivals

_ENTRY_POINTS = 400  # tried for each trace
_FURTHEST_ENTRY = 6  # the most range that a ray covers in the water, over the sum of its ends' heights
_TABLE_RANGES = 1000  # at which times through the crust are tabulated


@dataclass(frozen=True)
class Spread(Rows):
    """For each trace: its range, the heights of its source and receiver above the seafloor, and the water's depth."""

    range_m: Array
    source_m: Array
    receiver_m: Array
    depth_m: Array

    def water_wave_s(self, water_m_s: float) -> Array:
        """The time of the direct wave through the water."""
        return np.asarray(np.hypot(self.range_m, self.source_m - self.receiver_m) / water_m_s)

    def first_breaks(self, profile: Profile, water_m_s: float) -> tuple[Array, Rays]:
        """The time of the quickest path that touches the seafloor, and its ray in the crust.

        The legs down from the source and up to the receiver have the same angle, so they count as one leg from the sum
        of the heights. The search is over the range that this leg covers.
        """
        height_m = (self.source_m + self.receiver_m)[:, None]
        furthest_m = np.minimum(self.range_m[:, None], _FURTHEST_ENTRY * height_m)
        in_water_m = furthest_m * np.linspace(0, 1, _ENTRY_POINTS)
        water_s = np.hypot(in_water_m, height_m) / water_m_s

        table_m = np.linspace(0, 1, _TABLE_RANGES) ** 2 * self.range_m.max()
        table_s = first_arrivals(profile, table_m).time_s
        crust_s = np.interp(self.range_m[:, None] - in_water_m, table_m, table_s)

        trace = np.arange(len(self))
        best = (water_s + crust_s).argmin(axis=1)
        rays = first_arrivals(profile, self.range_m - in_water_m[trace, best])
        return water_s[trace, best] + rays.time_s, rays
