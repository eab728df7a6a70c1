"""Stacking velocities of a crust that hangs from the seafloor, under water of changing depth.

A shifted hyperbola needs the means of v² and v⁴ over two-way time: the RMS velocity is sqrt(<v²>), and the
heterogeneity is <v⁴> / <v²>². Those means are kept for the crust alone, and the water is added at each place.
"""

from dataclasses import dataclass

import numpy as np

from obsdeck.basics._types import Array
from shipboard.experiment._stacking_velocities import StackingVelocity, between_places
from shipboard.experiment._streamer_line import TimeAxis
from shipboard.forward._layers import Profile
from shipboard.streamer._horizons import SeafloorHorizon

_OVERSAMPLING = 8  # a profile is averaged over so many steps in each sample
_DEPTH_STEPS = 4000  # in which its vertical time is integrated
_BOTTOM_M = 1e5  # its last velocity is carried down to here


def under_water(
    times: TimeAxis, seafloor_s: float, water_m_s: float, crust_v2: Array, crust_v4: Array
) -> StackingVelocity:
    """Add the water to the crust's means of v² and v⁴, which are from the seafloor down to each time."""
    crust_fraction = (1 - seafloor_s / np.maximum(times.time_s, 1e-6)).clip(0, 1)
    mean_v2 = water_m_s**2 + crust_fraction * (crust_v2 - water_m_s**2)
    mean_v4 = water_m_s**4 + crust_fraction * (crust_v4 - water_m_s**4)
    return StackingVelocity(times.time_s, np.sqrt(mean_v2), mean_v4 / mean_v2**2)


def first_samples(speeds: StackingVelocity, count: int) -> StackingVelocity:
    return StackingVelocity(speeds.time_s[:count], speeds.rms_m_s[:count], speeds.heterogeneity[:count])


def last_samples(speeds: StackingVelocity, count: int) -> StackingVelocity:
    return StackingVelocity(speeds.time_s[-count:], speeds.rms_m_s[-count:], speeds.heterogeneity[-count:])


@dataclass(frozen=True)
class CrustVelocities:
    """Velocities that follow the seafloor.

    `moments` holds the crust's means of v² and v⁴ at each of `along_m`, down to each sample after the seafloor's.
    """

    times: TimeAxis
    seafloor: SeafloorHorizon
    along_m: Array
    moments: Array

    @classmethod
    def from_profile(cls, profile: Profile, times: TimeAxis, seafloor: SeafloorHorizon) -> "CrustVelocities":
        depth_m, two_way_s = vertical_times(profile)
        steps = _OVERSAMPLING * times.count
        delay_s = (np.arange(steps) + 0.5) * times.interval_s / _OVERSAMPLING
        speed_m_s = profile.at(np.interp(delay_s, two_way_s, depth_m))
        mean_v2 = np.cumsum(speed_m_s**2) / np.arange(1, steps + 1)
        mean_v4 = np.cumsum(speed_m_s**4) / np.arange(1, steps + 1)
        return cls(times, seafloor, np.zeros(1), np.array([[mean_v2[::_OVERSAMPLING], mean_v4[::_OVERSAMPLING]]]))

    def at(self, along_m: float) -> StackingVelocity:
        seafloor_s = float(self.seafloor.at(along_m))
        sample = np.arange(self.times.count)
        after_seafloor = sample - self.times.index(seafloor_s)
        mean_v2, mean_v4 = between_places(self.along_m, self.moments, along_m)
        crust_v2 = np.interp(after_seafloor, sample, mean_v2)
        crust_v4 = np.interp(after_seafloor, sample, mean_v4)
        return under_water(self.times, seafloor_s, self.seafloor.water_m_s, crust_v2, crust_v4)


def vertical_times(profile: Profile) -> tuple[Array, Array]:
    """Tabulate depth below the seafloor in metres, and the vertical two-way time to it in seconds."""
    depth_m = np.union1d(np.linspace(0, profile.depth_m[-1] + 1, _DEPTH_STEPS), [*profile.depth_m, _BOTTOM_M])
    speed_m_s = profile.at((depth_m[1:] + depth_m[:-1]) / 2)
    return depth_m, np.append(0, np.cumsum(2 * np.diff(depth_m) / speed_m_s))
