"""Stacking velocity against two-way time, anywhere along a streamer line.

Moveout is a shifted hyperbola (Castle, 1994). At offset x, a reflection of zero-offset time t0 arrives at

    t = t0 (1 - 1/S) + sqrt((t0 / S)² + x² / (S v²))

where v is the RMS velocity. The heterogeneity S, the fourth moment of velocity over the square of the second, is 1 for
a plain hyperbola, and about 4 for crust under deep water, where a plain one is tens of ms out.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from obsdeck.basics._types import Array
from shipboard.experiment._signal import smoothed
from shipboard.experiment._streamer_line import TimeAxis

_FASTEST_M_S = 8500.0  # interval velocities are clipped to this
_DIX_SMOOTHING_SAMPLES = 9  # the running mean applied to interval velocities before their maximum is taken
_EARLIEST_S = 1e-4  # keeps the hyperbola's apex time positive


@dataclass(frozen=True)
class StackingVelocity:
    """The RMS velocity and the heterogeneity at each zero-offset two-way time, at one place on the line."""

    time_s: Array
    rms_m_s: Array
    heterogeneity: Array

    @classmethod
    def constant(cls, times: TimeAxis, speed_m_s: float) -> "StackingVelocity":
        return cls(times.time_s, np.full(times.count, float(speed_m_s)), np.ones(times.count))

    @property
    def terms(self) -> Array:
        """The shifted hyperbola's coefficients: rows a, b and c of the time a + sqrt(b + c x²) at offset x."""
        apex_s = np.maximum(self.time_s, _EARLIEST_S) / self.heterogeneity
        shift_s = self.time_s - apex_s
        squared_slowness = 1 / (self.heterogeneity * self.rms_m_s**2)
        return np.array([shift_s, apex_s**2, squared_slowness])

    @property
    def interval_squared(self) -> Array:
        """The square of interval velocity by Dix's formula, d(v² t)/dt. It is negative where v falls too fast."""
        return np.asarray(np.gradient(self.rms_m_s**2 * self.time_s, self.time_s))

    @property
    def roof_m_s(self) -> Array:
        """The fastest interval velocity down to each time."""
        squared = smoothed(self.interval_squared, _DIX_SMOOTHING_SAMPLES)
        interval_m_s = np.sqrt(squared.clip(self.rms_m_s[0] ** 2, _FASTEST_M_S**2))
        return np.maximum.accumulate(interval_m_s)

    def spreading_m(self, water_m_s: float) -> Array:
        """The geometrical spreading at each time: Newman's (1973) divergence, t v² / v_water."""
        return np.asarray(self.time_s.clip(0) * self.rms_m_s**2 / water_m_s)


class Velocities(Protocol):
    """Whatever gives a stacking velocity at any distance along the line."""

    def at(self, along_m: float) -> StackingVelocity: ...


def between_places(places_m: Array, rows: Array, along_m: float) -> Array:
    """Interpolates linearly between `rows`, one for each of the ascending `places_m`. The end rows hold beyond them."""
    index = float(np.interp(along_m, places_m, np.arange(len(places_m))))
    before = int(index)
    after = min(before + 1, len(rows) - 1)
    fraction = index % 1
    return np.asarray(rows[before] * (1 - fraction) + rows[after] * fraction)


@dataclass(frozen=True)
class TabledVelocities:
    """Velocities from a table. For each of `along_m`, `rows` holds RMS velocity and heterogeneity on the time axis."""

    times: TimeAxis
    along_m: Array
    rows: Array

    def at(self, along_m: float) -> StackingVelocity:
        rms_m_s, heterogeneity = between_places(self.along_m, self.rows, along_m)
        return StackingVelocity(self.times.time_s, rms_m_s, heterogeneity)
