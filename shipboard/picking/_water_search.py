"""Finds the direct water wave in a gather whose headers give no depth, and so the height of water that it crosses.

The wave arrives at t = hypot(range, h) / v, for a source at a height h above the receiver. Each of many heights is
scored by how sharply energy rises along its hyperbola. The best is accepted if the arrivals there are truly curved.
"""

import numpy as np
from scipy import ndimage

from obsdeck.basics._types import Array
from shipboard.experiment._band import Band
from shipboard.experiment._panel import Panel
from shipboard.picking._energy import measure_energy
from shipboard.picking._onsets import cut

WATER_M_S = 1490.0  # the sound speed by which water waves are looked for

# What a gather needs for the search.
_FEWEST_TRACES = 10
_LEAST_MOVEOUT_PERIODS = 6  # the time that sound takes to cross the span of its ranges
_MOST_TRACES = 200  # of the nearest, which are searched

# The heights that are tried, as times straight down through the water.
_SHORTEST_TIME_PERIODS = 3
_LONGEST_TIME_S = 7.5
_STEPS_PER_PERIOD = 3

# A height's score. A rise is the log of the ratio of the power after an instant to that before it.
_MOST_RISE = 5
_SCORE_PERCENTILE = 35  # of the rises along the hyperbola, so that most traces must show one
_LEAST_SCORE = np.log(4)
_TIED_SCORE_SHARE = 0.95  # heights with this share of the best score tie with it
_MOST_TIED_HEIGHTS = 3  # the least of those, which are averaged

# The test of curvature.
_SPEED_LIMITS_M_S = (0.95 * WATER_M_S, 1.05 * WATER_M_S)
_CURVED_MISFIT_SHARE = 0.6  # a hyperbola's misfit must be under this share of a straight line's


def _hyperbola_through_s(offset_m: Array, time_s: Array) -> Array:
    """The times of the hyperbola at water speed that fits these.

    With shots on both sides, its speed is fitted within limits, and its apex may lie off the receiver's listed place.
    """
    if offset_m.min() < 0 < offset_m.max():
        weights = 1 / np.maximum(time_s, 1e-3)
        slowest_m_s, fastest_m_s = _SPEED_LIMITS_M_S
        slowness_squared = np.polyfit(offset_m, time_s**2, 2, w=weights)[0]
        moveout = np.clip(slowness_squared, fastest_m_s**-2, slowest_m_s**-2) * offset_m**2
        tilt = np.polyfit(offset_m, time_s**2 - moveout, 1, w=weights)[0]
        moveout += tilt * offset_m
    else:
        moveout = WATER_M_S**-2 * offset_m**2
    apex_time_squared = max(np.median(time_s**2 - moveout), 0)
    return np.asarray(np.sqrt(np.maximum(moveout + apex_time_squared, 0)))


def _median_absolute_deviation(values: Array) -> float:
    return float(np.median(np.abs(values - np.median(values))))


def _is_curved(offset_m: Array, time_s: Array) -> bool:
    """Whether a hyperbola at water speed fits these times far better than a straight line in range."""
    range_m = np.abs(offset_m)
    hyperbola_s = _hyperbola_through_s(offset_m, time_s)
    line_s = np.polyval(np.polyfit(range_m, time_s, 1), range_m)
    hyperbola_misfit_s = _median_absolute_deviation(time_s - hyperbola_s)
    line_misfit_s = _median_absolute_deviation(time_s - line_s)
    return hyperbola_misfit_s < _CURVED_MISFIT_SHARE * line_misfit_s


def find_water_height_m(panel: Panel, band: Band) -> float | None:
    """The source's height above the receiver, from the moveout of the water wave. None if the traces show none."""
    headers = panel.headers
    range_m = np.abs(headers.offset_m)
    period_s = band.period * panel.interval_s
    if len(range_m) < _FEWEST_TRACES or np.ptp(range_m) / WATER_M_S < _LEAST_MOVEOUT_PERIODS * period_s:
        return None
    if panel.channels[0].shape[1] < _LEAST_MOVEOUT_PERIODS * band.period:
        return None
    rows = np.argsort(range_m)[:_MOST_TRACES]
    energy = measure_energy([band.above_noise(samples[rows]) for samples in panel.channels], band)
    cell_s = energy.hop * panel.interval_s
    rise_nearby = ndimage.maximum_filter1d(energy.rise, 2 * energy.period).clip(0, _MOST_RISE)

    # These arrays have a row for each trace and a column for each height.
    heights_m = np.arange(_SHORTEST_TIME_PERIODS * period_s, _LONGEST_TIME_S, period_s / _STEPS_PER_PERIOD) * WATER_M_S
    arrival_s = np.hypot(range_m[rows, None], heights_m) / WATER_M_S
    cells = (arrival_s - headers.start_s[rows, None]) / cell_s
    on_trace = (cells >= 0) & (cells < rise_nearby.shape[1])
    rises = np.take_along_axis(rise_nearby, (cells * on_trace).astype(int), axis=1) * on_trace
    score = np.percentile(rises, _SCORE_PERCENTILE, axis=0)
    if not score.size or score.max() < _LEAST_SCORE:
        return None
    best = np.flatnonzero(score >= _TIED_SCORE_SHARE * score.max())[:_MOST_TIED_HEIGHTS]

    # A short stretch of a straight refraction can lie as near a hyperbola as this search looks. So the sharpest rise
    # within two periods of the hyperbola is found on each trace, and those times are tested.
    first_cell = cells[:, best].mean(axis=1).astype(int) - 2 * energy.period
    sharpest_cell = first_cell + cut(energy.rise, first_cell, 4 * energy.period).argmax(axis=1)
    time_s = headers.start_s[rows] + sharpest_cell * cell_s
    if not _is_curved(headers.offset_m[rows], time_s + period_s / 4):
        return None
    return float(heights_m[best].mean())
