"""STA/LTA triggering: sudden rises of energy in continuous recordings.

Each channel is band-passed, squared and averaged in short bins of time. The short-term average (STA) of that energy is
divided by the long-term average (LTA) just before it. The LTA is only a few short windows long, so that an earthquake
in the coda of a shot still stands out.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np
from numba import njit
from obspy.signal.trigger import trigger_onset
from scipy import signal

from obsdeck.archive._channels import StreamId
from obsdeck.archive._mseed import Block
from obsdeck.basics._time import SECOND
from obsdeck.basics._types import Array
from shipboard.experiment._tables import Rows

BIN_S = 0.05  # energy is averaged in bins of this length
_BINS_PER_S = 20
MIN_RATE_HZ = 20.0  # the lowest sample rate that is scanned
_BANDS = (  # the low and high corners in Hz, and the STA's length in seconds
    (2.0, 8.0, 0.8),
    (6.0, 30.0, 0.25),
)
_HIGHEST_CORNER = 0.42  # as a fraction of the sample rate, which keeps a filter's corner below Nyquist
_LTA_WINDOWS = 5  # the LTA's length, in STA windows
_SETTLING_S = 2.0  # energy is ignored for this long after a gap, while the filter settles
_BINS_BEFORE_GAP = 2  # and in this many bins before one
_BACKGROUND_PERCENTILE = 30  # of the one-second energies, taken as a channel's background level
_DEAD_ENERGY = 1e-24  # counts squared, below which a channel is dead
_MIN_LTA = 1.1  # over the background level
_MAX_ENERGY = 1e9  # over the background level
_SINGLE_CHANNEL_WEIGHT = 0.7  # of one channel's STA/LTA, where that of a station's channels together has 1
_ONLY_CHANNEL_WEIGHT = 0.8  # the same, at a station that has no other channel
_TRIGGER_OFF = 0.6  # a trigger ends when the STA/LTA falls to this fraction of the threshold


@dataclass(frozen=True)
class Triggers(Rows):
    """A row for each trigger. `ratio` is its peak STA/LTA, and `energy` its peak STA over the background level."""

    station: Array
    time_s: Array
    ratio: Array
    energy: Array


def channel_role(stream: StreamId) -> str:
    """From the SEED code: "H" for a hydrophone, "Z" for a vertical, "N" for either horizontal, and otherwise ""."""
    sensor = stream.channel[1:2]
    component = stream.channel[2:]
    if sensor == "D":
        return "" if component in ("O", "I") else "H"
    if sensor not in ("H", "L", "N", "P", ""):
        return ""
    if component in ("Z", "3"):
        return "Z"
    if component in ("1", "2", "N", "E", "X", "Y"):
        return "N"
    return ""


@cache
def band_pass(low_hz: float, high_hz: float, rate_hz: float, order: int = 2) -> Array:
    """A Butterworth filter as second-order sections. The corners are lowered if the sample rate is too low for them."""
    high_hz = min(high_hz, _HIGHEST_CORNER * rate_hz)
    low_hz = min(low_hz, high_hz / 2)
    return np.asarray(signal.butter(order, (low_hz, high_hz), "bandpass", fs=rate_hz, output="sos"))


@njit(cache=True, nogil=True, fastmath=True)
def _add_energy(counts: Array, sos: Array, first_bin: float, bins_per_sample: float, sums: Array) -> None:
    """Filter by two second-order sections, and add to each bin's sum of squares and its count of samples."""
    b0, b1, b2, _, a1, a2 = sos[0]
    c0, c1, c2, _, d1, d2 = sos[1]
    u1 = u2 = v1 = v2 = 0.0  # the sections' states, in transposed direct form II
    for n in range(len(counts)):
        x = np.float64(counts[n]) - counts[0] + 1e-20 * (n & 2)  # the last keeps a dead channel from denormal numbers
        y = b0 * x + u1
        u1 = b1 * x - a1 * y + u2
        u2 = b2 * x - a2 * y
        z = c0 * y + v1
        v1 = c1 * y - d1 * z + v2
        v2 = c2 * y - d2 * z
        k = int(first_bin + n * bins_per_sample + 1) - 1
        if 0 <= k < len(sums):
            sums[k, 0] += z * z
            sums[k, 1] += 1


def _binned_energy(runs: Sequence[Block], band_hz: tuple[float, float], start_ns: int, bins: int) -> Array:
    """A channel's energy in each bin, over its background level. It is NaN in and beside gaps, or if it is dead."""
    sums = np.zeros((bins, 2))
    for run in runs:
        first_bin = (run.start_ns - start_ns) / SECOND / BIN_S
        _add_energy(run.counts, band_pass(*band_hz, run.rate_hz), first_bin, 1 / run.rate_hz / BIN_S, sums)
    energy = np.divide(sums[:, 0], sums[:, 1], out=np.full(bins, np.nan), where=sums[:, 1] > 0)

    for run in runs:
        first_bin = (run.start_ns - start_ns) / SECOND / BIN_S
        settled_bin = int(first_bin + _SETTLING_S / BIN_S)
        energy[max(int(first_bin), 0) : max(settled_bin, 0)] = np.nan
        last_bin = int((run.end_ns - start_ns) / SECOND / BIN_S)
        energy[max(last_bin - _BINS_BEFORE_GAP, 0) : max(last_bin + 1, 0)] = np.nan

    whole_seconds = bins // _BINS_PER_S
    by_second = energy[: whole_seconds * _BINS_PER_S].reshape(-1, _BINS_PER_S).mean(axis=1)
    live = by_second > _DEAD_ENERGY
    background = np.percentile(by_second[live], _BACKGROUND_PERCENTILE) if live.any() else np.nan
    return np.asarray(energy / background)


@njit(cache=True, nogil=True)
def _sta_and_lta(energy: Array, sta_bins: int) -> Array:
    """Two rows: the STA that ends at each bin, and the LTA before that. Both are 0 where either would span a gap."""
    averages = np.zeros((2, len(energy)))
    running_sum = np.zeros(len(energy) + 1)
    both_bins = sta_bins * (_LTA_WINDOWS + 1)
    last_gap = -1
    for k in range(len(energy)):
        if np.isnan(energy[k]):
            last_gap = k
        running_sum[k + 1] = running_sum[k] + (0.0 if last_gap == k else min(energy[k], _MAX_ENERGY))
        if k - last_gap >= both_bins:
            sta_sum = running_sum[k + 1] - running_sum[k + 1 - sta_bins]
            lta_sum = running_sum[k + 1 - sta_bins] - running_sum[k + 1 - both_bins]
            averages[0, k] = sta_sum / sta_bins
            averages[1, k] = max(lta_sum / sta_bins / _LTA_WINDOWS, _MIN_LTA)
    return averages


@njit(cache=True, nogil=True, fastmath=True)
def _keep_greatest(averages: Array, weight: float, ratio: Array, energy: Array) -> None:
    """Raise `ratio` to the weighted STA/LTA, and `energy` to the STA, wherever those are greater."""
    for k in range(len(ratio)):
        ratio[k] = max(ratio[k], weight * averages[0, k] / max(averages[1, k], 1.0))
        energy[k] = max(energy[k], averages[0, k])


def find_triggers(
    channels: Mapping[StreamId, Sequence[Block]], station: int, start_ns: int, length_s: float, threshold: float
) -> Triggers:
    """Find where one station's STA/LTA passes `threshold`, in seconds from `start_ns`.

    In each band the channels are tried together and each alone, and the greatest of those ratios counts.
    """
    bins = round(length_s / BIN_S)
    ratio = np.zeros(bins)
    energy = np.zeros(bins)
    for low_hz, high_hz, sta_s in _BANDS:
        sta_bins = round(sta_s / BIN_S)
        together = np.zeros((2, bins))
        for runs in channels.values():
            averages = _sta_and_lta(_binned_energy(runs, (low_hz, high_hz), start_ns, bins), sta_bins)
            _keep_greatest(averages, _SINGLE_CHANNEL_WEIGHT, ratio, energy)
            together += averages
        _keep_greatest(together, 1.0 if len(channels) > 1 else _ONLY_CHANNEL_WEIGHT, ratio, energy)

    on_off = np.reshape(trigger_onset(ratio, threshold, _TRIGGER_OFF * threshold), (-1, 2)).astype(int)
    time_s = (on_off[:, 0] + 0.5) * BIN_S
    peak_ratio = np.array([ratio[on : off + 1].max() for on, off in on_off])
    peak_energy = np.array([energy[on : off + 1].max() for on, off in on_off])
    return Triggers(np.full(len(on_off), station), time_s, peak_ratio, peak_energy)
