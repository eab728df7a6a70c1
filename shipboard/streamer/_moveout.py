"""Normal moveout (NMO), stacking and semblance of one common-midpoint (CMP) gather.

Moveout is a shifted hyperbola (Castle, 1994). A reflection at zero-offset time t0 arrives at offset x at

    t = t0 (1 - 1/S) + sqrt((t0 / S)² + x² / (S V²)),

where V is the RMS velocity and S the heterogeneity, which is 1 for a plain hyperbola. `StackingVelocity.terms` gives
this as t = a + sqrt(b + c x²). A `stretch` is the most by which moveout may lengthen a wavelet before it is muted:
0.5 is half as long again. A sample that is exactly zero counts as muted.
"""

import math

import numpy as np
from numba import njit

from obsdeck.basics._types import Array
from shipboard.experiment._signal import interpolate_cubic, smoothed
from shipboard.experiment._stacking_velocities import StackingVelocity
from shipboard.experiment._streamer_line import TimeAxis

_FEWEST_TRACES = 6  # for a semblance
_MUTE_TAPER = 0.25  # the most by which a mute's weight changes from one sample to the next


def arrival_times_s(speeds: StackingVelocity, offset_m: Array) -> Array:
    """The moveout curves, with a row for each offset and a column for each zero-offset time."""
    a, b, c = speeds.terms
    return np.asarray(a + np.sqrt(b + c * offset_m[:, None] ** 2))


@njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
def stretch_mute(arrival: Array, least_step: float, weight: Array) -> None:
    """Fill `weight` with a tapered mute for one trace, given the input sample that each output sample is taken from.

    It mutes where `arrival` advances by less than `least_step`, which is 1 / (1 + stretch). It also mutes what would be
    taken a second time, where moveout curves cross.
    """
    latest = arrival[0]
    weight[0] = 0.0
    for i in range(1, len(arrival)):
        live = arrival[i] - latest >= least_step
        weight[i] = min(weight[i - 1] + _MUTE_TAPER, 1.0) if live else 0.0
        latest = max(latest, arrival[i])
    for i in range(len(arrival) - 2, -1, -1):
        weight[i] = min(weight[i], weight[i + 1] + _MUTE_TAPER)


@njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
def _sums(samples: Array, offset_m: Array, terms: Array, start_s: float, interval_s: float, least_step: float) -> Array:
    count = terms.shape[1]
    sums = np.zeros((3, count))
    arrival = np.empty(count)
    weight = np.empty(count)
    for k in range(len(samples)):
        for i in range(count):
            arrival_s = terms[0, i] + math.sqrt(terms[1, i] + terms[2, i] * offset_m[k] ** 2)
            arrival[i] = (arrival_s - start_s) / interval_s
        stretch_mute(arrival, least_step, weight)
        for i in range(count):
            if weight[i] > 0 and 1 <= arrival[i] < samples.shape[1] - 2 and samples[k, int(arrival[i])] != 0:
                value = interpolate_cubic(samples[k], arrival[i])
                sums[0, i] += weight[i] * value
                sums[1, i] += weight[i] * value * value
                sums[2, i] += weight[i]
    return sums


def moveout_sums(samples: Array, offset_m: Array, times: TimeAxis, speeds: StackingVelocity, stretch: float) -> Array:
    """Sum along the moveout curve of each time of `speeds`. The rows are Σ sample, Σ sample², and the live fold."""
    samples = np.ascontiguousarray(samples, np.float32)
    offset_m = np.ascontiguousarray(offset_m, float)
    return _sums(samples, offset_m, speeds.terms, times.start_s, times.interval_s, 1 / (1 + stretch))


def stack(samples: Array, offset_m: Array, times: TimeAxis, speeds: StackingVelocity, stretch: float) -> Array:
    """Stack a gather: the mean of its live samples after moveout."""
    total, _, fold = moveout_sums(samples, offset_m, times, speeds, stretch)
    return np.asarray(total / np.maximum(fold, 1))


def semblance(sums: Array, window: int) -> Array:
    """Compute semblance from the `moveout_sums` of each trial velocity, less what N traces would give by chance.

    It is ((Σ sample)² - Σ sample²) / ((N - 1) Σ sample²), with top and bottom each averaged over `window` samples.
    """
    total, squares, fold = np.moveaxis(sums, 1, 0)
    coherent = smoothed(total**2 - squares, 1, window)
    greatest = smoothed(squares * (fold - 1), 1, window)
    ratio = coherent / (greatest + 1e-9 * greatest.max() + 1e-300)
    return np.asarray(ratio.clip(0, 1) * (fold >= _FEWEST_TRACES))
