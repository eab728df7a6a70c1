"""Sudden rises of energy in continuous recordings."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np
from numba import njit
from obspy.signal.trigger import trigger_onset
from scipy import signal

from obsdeck._channels import StreamId
from obsdeck._mseed import Block
from obsdeck._time import SECOND
from obsdeck._types import Array
from shipboard._experiment import Rows

BIN_S = 0.05
SLOWEST_HZ = 20.0
# The corners of each band, and its short window.
_BANDS = ((2.0, 8.0, 0.8), (6.0, 30.0, 0.25))
_BEFORE = 5  # short windows
_SETTLING_S = 2.0
_QUIETEST, _LOUDEST = 1.1, 1e9  # energies, over the usual level
_ALONE, _THE_ONLY_ONE = 0.7, 0.8  # weights of one channel's ratio, beside that of a station's channels together


@dataclass(frozen=True)
class Triggers(Rows):
    """`ratio` is of energy to that just before, and `size` of energy to the usual."""

    station: Array
    time_s: Array
    ratio: Array
    size: Array


def role(stream: StreamId) -> str:
    """H for a hydrophone, Z for a vertical, N for a horizontal, and nothing for other channels."""
    sensor, component = stream.channel[1:2], stream.channel[2:]
    if sensor == "D":
        return "H" * (component not in ("O", "I"))
    return (
        ""
        if sensor not in ("H", "L", "N", "P", "")
        else "Z"
        if component in ("Z", "3")
        else "N" * (component in tuple("12NEXY"))
    )


@cache
def band_pass(low_hz: float, high_hz: float, rate_hz: float, order: int = 2) -> Array:
    high_hz = min(high_hz, 0.42 * rate_hz)
    return np.asarray(signal.butter(order, (min(low_hz, high_hz / 2), high_hz), "bandpass", fs=rate_hz, output="sos"))


@njit(cache=True, nogil=True, fastmath=True)
def _add_energy(counts: Array, sos: Array, first_bin: float, bins_a_sample: float, sums: Array) -> None:
    """Filters by two sections, and sums squares and samples by bin."""
    (b0, b1, b2, _, a1, a2), (c0, c1, c2, _, d1, d2) = sos[0], sos[1]
    u1 = u2 = v1 = v2 = 0.0
    for n in range(len(counts)):
        x = np.float64(counts[n]) - counts[0] + 1e-20 * (n & 2)  # the last keeps a dead channel from denormal numbers
        y = b0 * x + u1
        u1, u2 = b1 * x - a1 * y + u2, b2 * x - a2 * y
        z = c0 * y + v1
        v1, v2 = c1 * y - d1 * z + v2, c2 * y - d2 * z
        k = int(first_bin + n * bins_a_sample + 1) - 1
        if 0 <= k < len(sums):
            sums[k, 0] += z * z
            sums[k, 1] += 1


def _energy(runs: Sequence[Block], band: tuple[float, float], start_ns: int, bins: int) -> Array:
    """Over its usual level. NaN in gaps, next to them, and in a dead channel."""
    sums = np.zeros((bins, 2))
    for run in runs:
        first = (run.start_ns - start_ns) / SECOND / BIN_S
        _add_energy(run.counts, band_pass(*band, run.rate_hz), first, 1 / run.rate_hz / BIN_S, sums)
    energy = np.divide(sums[:, 0], sums[:, 1], out=np.full(bins, np.nan), where=sums[:, 1] > 0)
    for run in runs:
        first = (run.start_ns - start_ns) / SECOND / BIN_S
        energy[max(int(first), 0) : max(int(first + _SETTLING_S / BIN_S), 0)] = np.nan
        last = int((run.end_ns - start_ns) / SECOND / BIN_S)
        energy[max(last - 2, 0) : max(last + 1, 0)] = np.nan
    seconds = energy[: bins // 20 * 20].reshape(-1, 20).mean(axis=1)
    usual = np.percentile(seconds[seconds > 1e-24], 30) if (seconds > 1e-24).any() else np.nan
    return np.asarray(energy / usual)


@njit(cache=True, nogil=True)
def _window_means(energy: Array, short: int) -> Array:
    """At each bin, the mean energy of the `short` window that it ends, and that of the few before. 0 across a gap."""
    means = np.zeros((2, len(energy)))
    sums = np.zeros(len(energy) + 1)
    span = short * (_BEFORE + 1)
    last_gap = -1
    for k in range(len(energy)):
        if np.isnan(energy[k]):
            last_gap = k
        sums[k + 1] = sums[k] + (0.0 if last_gap == k else min(energy[k], _LOUDEST))
        if k - last_gap >= span:
            means[0, k] = (sums[k + 1] - sums[k + 1 - short]) / short
            means[1, k] = max((sums[k + 1 - short] - sums[k + 1 - span]) / short / _BEFORE, _QUIETEST)
    return means


@njit(cache=True, nogil=True, fastmath=True)
def _keep_greatest(means: Array, weight: float, ratio: Array, size: Array) -> None:
    for k in range(len(ratio)):
        ratio[k] = max(ratio[k], weight * means[0, k] / max(means[1, k], 1.0))
        size[k] = max(size[k], means[0, k])


def find_triggers(
    channels: Mapping[StreamId, Sequence[Block]], station: int, start_ns: int, length_s: float, threshold: float
) -> Triggers:
    """Times count from `start_ns`. A short window is compared with the few before it, so that an event in the coda
    of a shot still stands out. The channels are tried together, and each alone."""
    bins = round(length_s / BIN_S)
    ratio, size = np.zeros(bins), np.zeros(bins)
    for low_hz, high_hz, short_s in _BANDS:
        short = round(short_s / BIN_S)
        together = np.zeros((2, bins))
        for runs in channels.values():
            windows = _window_means(_energy(runs, (low_hz, high_hz), start_ns, bins), short)
            _keep_greatest(windows, _ALONE, ratio, size)
            together += windows
        _keep_greatest(together, 1.0 if len(channels) > 1 else _THE_ONLY_ONE, ratio, size)
    spans = np.reshape(trigger_onset(ratio, threshold, 0.6 * threshold), (-1, 2)).astype(int)
    peaks = np.reshape([(ratio[on : off + 1].max(), size[on : off + 1].max()) for on, off in spans], (-1, 2))
    return Triggers(np.full(len(spans), station), (spans[:, 0] + 0.5) * BIN_S, *peaks.T)
