"""Surface-consistent amplitude balancing.

The log of a trace's RMS, its level, is modelled as a shot term, plus a channel term, plus what the earth does. The
earth's part is whatever goes with the midpoint, or varies smoothly with offset, and it is left in the data. Median
polish gives a level for each shot and each channel, and the part of those that is rough from one neighbour to the next
is the equipment's. What remains is split between shots and midpoints by damped least squares.
"""

import warnings
from dataclasses import dataclass

import numpy as np
from scipy import ndimage, signal, sparse
from scipy.sparse.linalg import lsqr

from obsdeck.basics._types import Array

_POLISH_ITERATIONS = 3
_MISFIRE_LEVEL = np.log(3)  # a shot three times stronger or weaker than its neighbours has misfired
_TREND_WINDOW = 31  # shots or channels, in the quadratic smoother that gives the trend
_MEDIAN_WINDOW = 7  # in the running median from which it starts; with fewer values, the trend is flat
_TREND_ITERATIONS = 3
_TREND_CLIP = 3  # departures from the trend are clipped at so many times their median
_TREND_MIN_CLIP = 0.01  # plus this
_DAMPING = 0.1  # of the least squares, times the root of the number of traces in a shot
_LSQR_ITERATIONS = 200


@dataclass(frozen=True)
class Balance:
    """Each shot's and each channel's amplitude over that of its neighbours. A shot that misfired is NaN."""

    shot: Array
    channel: Array


def _rough_part(levels: Array) -> Array:
    """The levels less a robust, smooth trend. NaN stays NaN."""
    rough = np.full(len(levels), np.nan)
    known = np.isfinite(levels)
    if not known.any():
        return rough
    values = levels[known]
    longest_odd = len(values) - 1 + len(values) % 2
    window = min(_TREND_WINDOW, longest_odd)
    if window < _MEDIAN_WINDOW:
        rough[known] = values - np.median(values)
        return rough
    trend = ndimage.median_filter(values, _MEDIAN_WINDOW, mode="mirror")
    for _ in range(_TREND_ITERATIONS):
        limit = _TREND_CLIP * np.median(np.abs(values - trend)) + _TREND_MIN_CLIP
        trend = signal.savgol_filter(trend + (values - trend).clip(-limit, limit), window, 2)
    rough[known] = values - trend
    return rough


def _smooth_shot_terms(remainder: Array, shot: Array, midpoint_bin: Array) -> Array:
    """Fit each trace's remaining level as a shot term plus a midpoint term, and return the shot terms.

    Both vary slowly along the line, and only the spread of a shot's midpoints tells them apart.
    """
    known = np.flatnonzero(np.isfinite(remainder))
    shots = shot.max() + 1
    columns = np.column_stack([shot, shots + midpoint_bin])[known].ravel()
    row_starts = 2 * np.arange(len(known) + 1)
    design = sparse.csr_array((np.ones(len(columns)), columns, row_starts))
    damping = _DAMPING * np.sqrt(len(known) / shots)
    terms = lsqr(design, remainder[known] - np.median(remainder[known]), damping, iter_lim=_LSQR_ITERATIONS)[0]
    return np.asarray(terms[:shots])


def balance(level: Array, shot: Array, channel: Array, midpoint_bin: Array) -> Balance:
    """Find the strengths. `level` is the log of each trace's RMS, or NaN. Indices are from 0."""
    table = np.full((shot.max() + 1, channel.max() + 1), np.nan)
    table[shot, channel] = level
    shot_level = np.zeros(len(table))
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # a dead channel has no median
        for _ in range(_POLISH_ITERATIONS):
            channel_level = np.nanmedian(table - shot_level[:, None], axis=0)
            shot_level = np.nanmedian(table - channel_level, axis=1)

    shot_term = _rough_part(shot_level)
    shot_term[np.abs(shot_term) > _MISFIRE_LEVEL] = np.nan
    residual = (level - channel_level[channel] - shot_level[shot]).clip(-_MISFIRE_LEVEL, _MISFIRE_LEVEL)
    remainder = residual + (shot_level - shot_term)[shot]
    if np.isfinite(remainder).any():
        shot_term += _smooth_shot_terms(remainder, shot, midpoint_bin)
    return Balance(np.exp(shot_term), np.exp(_rough_part(channel_level)))
