"""Reflectivity seismograms for a spread of traces."""

import numpy as np

from obsdeck.basics._types import Array
from shipboard.forward._elastic import ElasticProfile
from shipboard.forward._reflectivity import Water, Wavefield, wavefield
from shipboard.forward._spread import Spread

_HIGHEST_HZ = 200.0  # of a default band
_AFFORDABLE_CYCLES = 300.0  # in a record, at its upper corner
_DISPERSION = 0.002  # the share by which the highest frequencies may outrun the profile
_MUTE_TAPERS_PER_PERIOD = 3  # the mute opens over a third of a period at the upper corner


def affordable_hz(length_s: float) -> float:
    """A round upper corner at which a record this long takes seconds to compute. Work goes as the square of both."""
    corner_hz = _AFFORDABLE_CYCLES / max(length_s, 1e-3)
    return min(_HIGHEST_HZ, float(f"{corner_hz:.2g}"))


def _mute(profile: ElasticProfile, spread: Spread, water_m_s: float, time_s: Array, top_hz: float) -> Array:
    """Weights, by trace and sample, that are 0 before the quickest ray and 1 from its arrival on.

    Nothing can come before that ray, and what the sums leave there is coherent enough to be picked.
    """
    first_break_s, _ = spread.first_breaks(profile, water_m_s)
    earliest_s = np.minimum(first_break_s, spread.water_wave_s(water_m_s)) * (1 - _DISPERSION)
    periods_after = (time_s - earliest_s[:, None]) * top_hz
    opened = (_MUTE_TAPERS_PER_PERIOD * periods_after + 1).clip(0, 1)
    return np.asarray(np.sin(np.pi / 2 * opened) ** 2)


def synthetics(
    profile: ElasticProfile,
    spread: Spread,
    water_m_s: float,
    band_hz: tuple[float, float],
    rate_hz: float,
    start_s: float,
    end_s: float,
    slow_waves: bool = True,
) -> Wavefield:
    """The traces of `wavefield` from `start_s` to `end_s` after the shot, muted before their first arrivals.

    The traces of each depth of water are computed together.
    """
    count = int((end_s - start_s) * rate_hz) + 1
    traces = np.empty((3, len(spread), count))
    for depth_m in np.unique(spread.depth_m):
        rows = spread.depth_m == depth_m
        part = spread.take(rows)
        water = Water(water_m_s, depth_m)
        waves = wavefield(
            profile, water, part.range_m, part.source_m, part.receiver_m, band_hz, rate_hz, count, start_s, slow_waves
        )
        traces[:, rows] = [waves.pressure, waves.vertical, waves.radial]
    time_s = start_s + np.arange(count) / rate_hz
    traces *= _mute(profile, spread, water_m_s, time_s, band_hz[1])
    return Wavefield(*traces)
