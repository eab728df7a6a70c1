"""From a rough time to the onset itself, on one trace or on a stack of its aligned neighbours.

A window is cut round the rough time, smoothed and interpolated, and `_tangent.py` finds the onset in it.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numba import njit
from scipy import ndimage, signal

from obsdeck.basics._types import Array
from shipboard.experiment._band import Band
from shipboard.experiment._tables import Rows
from shipboard.picking._tangent import tangent_onsets

STACK_REACH = 4  # traces on each side
_STACK_WEIGHTS = 1 - np.abs(np.arange(-STACK_REACH - 1, STACK_REACH + 2)) / (STACK_REACH + 2)

# The window.
_PERIODS_BEFORE = 4
_PERIODS_AFTER = 2
_SHORTEST_PERIOD = 4  # samples
_STEPS_PER_PERIOD = 24  # at least
_EARLY_SHARE = 0.7  # the tangent to a blurred onset lands early by about this share of the blur

# Aligning neighbours.
_ALIGNED_PERIODS = -1.0, 0.75  # the part of the window that is correlated, from the rough time
_MOST_LAG_PERIODS = 1 / 3
_ALIGNING_ROUNDS = 3
_LAG_PENALTY = 0.2  # off the correlation, at the largest lag
_LEAST_LIKENESS = 0.2

# The mean sign of the stacks' first swings that is taken for the line's polarity: on the stacks, and on single traces.
_STACKS_MAJORITY = 0.2
_TRACES_MAJORITY = 0.5


@dataclass(frozen=True)
class Onsets(Rows):
    """In samples of each trace, and NaN where declined. `size` is the signed height of the first swing."""

    at: Array
    sigma: Array
    signal_to_noise: Array
    size: Array

    @classmethod
    def declined(cls, count: int) -> "Onsets":
        return cls(*np.full((4, count), np.nan))

    def put(self, rows: Array, other: "Onsets") -> None:
        for name, values in vars(other).items():
            getattr(self, name)[rows] = values

    def earlier_by(self, lead: float) -> "Onsets":
        return Onsets(self.at - lead, self.sigma, self.signal_to_noise, self.size)

    def only(self, kept: Array) -> "Onsets":
        return Onsets(*(np.where(kept, values, np.nan) for values in vars(self).values()))


@dataclass(frozen=True)
class _Windows:
    """Each row starts at sample `first` of its trace, with `steps` values a sample.

    The rough time is at the step `middle`, and the `period` is in steps too. `blur` is in samples.
    """

    values: Array
    first: Array
    steps: int
    middle: int
    period: float
    blur: float

    def tangents(self, values: Array, share: float, polarity: float) -> Onsets:
        """The onsets, in steps, of rows that are laid out as these windows are."""
        return Onsets(*tangent_onsets(values, self.middle, self.period, self.steps, share, polarity))

    def in_samples(self, onsets: Onsets) -> Onsets:
        at = self.first + onsets.at / self.steps + _EARLY_SHARE * self.blur
        return Onsets(at, onsets.sigma / self.steps, onsets.signal_to_noise, onsets.size)


def cut(samples: Array, first: Array, length: int) -> Array:
    """`length` samples of each trace from its `first`, with zeros beyond the ends."""
    kind = np.float64 if samples.dtype == np.float64 else np.float32
    return _cut(np.ascontiguousarray(samples, kind), np.ascontiguousarray(first, np.int64), length)


@njit(cache=True, nogil=True)
def _cut(samples: Array, first: Array, length: int) -> Array:
    windows = np.zeros((len(samples), length), samples.dtype)
    for trace in range(len(samples)):
        for k in range(max(-first[trace], 0), min(samples.shape[1] - first[trace], length)):
            windows[trace, k] = samples[trace, first[trace] + k]
    return windows


@lru_cache(16)
def _interpolating(length: int, steps: int) -> Array:
    """The matrix that interpolates a window to `steps` values a sample."""
    return np.ascontiguousarray(signal.resample_poly(np.eye(length), steps, 1, axis=1))


def _windows(samples: Array, rough: Array, band: Band) -> _Windows:
    period = max(band.period, _SHORTEST_PERIOD)
    steps = int(np.ceil(_STEPS_PER_PERIOD / band.period))
    before = round(_PERIODS_BEFORE * period)
    first = np.round(rough).astype(np.int64) - before
    values = band.smoothed(cut(samples, first, before + round(_PERIODS_AFTER * period)).astype(float))
    if steps > 1:
        values = values @ _interpolating(values.shape[1], steps)
    return _Windows(np.ascontiguousarray(values), first, steps, before * steps, period * steps, band.blur)


@njit(cache=True, nogil=True)
def running_median(values: Array, reach: int) -> Array:
    """The median of the finite values within `reach` of each. They are sorted by insertion."""
    medians = np.full(len(values), np.nan)
    ordered = np.empty(2 * reach + 1)
    for row in range(len(values)):
        count = 0
        for value in values[max(row - reach, 0) : row + reach + 1]:
            if np.isfinite(value):
                place = count
                while place and ordered[place - 1] > value:
                    ordered[place] = ordered[place - 1]
                    place -= 1
                ordered[place] = value
                count += 1
        if count:
            medians[row] = (ordered[(count - 1) // 2] + ordered[count // 2]) / 2
    return medians


def _local_stacks(rows: Array) -> Array:
    """Each row plus its neighbours, with triangular weights."""
    return np.asarray(ndimage.convolve1d(rows, _STACK_WEIGHTS, axis=0, mode="constant"))


@njit(cache=True, nogil=True, fastmath=True)
def _best_lags(values: Array, pilots: Array, first: int, most_lag: int) -> tuple[Array, Array]:
    """The lag from step `first` at which each row is most like its pilot, and their normalised correlation there."""
    lags = np.zeros(len(values), np.int64)
    likeness = np.zeros(len(values))
    for row, pilot in enumerate(pilots):
        best = -1.0
        for lag in range(-most_lag, most_lag + 1):
            shifted = values[row, first + lag :]
            shared = 0.0
            row_energy = pilot_energy = 1e-30
            for k in range(len(pilot)):
                shared += shifted[k] * pilot[k]
                row_energy += shifted[k] ** 2
                pilot_energy += pilot[k] ** 2
            correlation = shared / np.sqrt(row_energy * pilot_energy)
            score = correlation - _LAG_PENALTY * (lag / most_lag) ** 2
            if score > best:
                best = score
                lags[row] = lag
                likeness[row] = correlation
    return lags, likeness


def _polarity(onsets: Onsets, majority: float) -> float:
    """1 or -1 if the mean sign of the first swings is beyond `majority`, and otherwise 0."""
    vote = np.nan_to_num(np.sign(onsets.size)).mean()
    return float(np.sign(vote)) if abs(vote) > majority else 0.0


def _stacked_onsets(windows: _Windows, share: float) -> Onsets:
    """Aligns each trace with its neighbours by correlation, and finds the onset, in steps, on its local stack."""
    first, stop = (round(windows.middle + periods * windows.period) for periods in _ALIGNED_PERIODS)
    values = windows.values / (np.sqrt((windows.values[:, :stop] ** 2).mean(axis=1, keepdims=True)) + 1e-30)
    lags = np.zeros(len(values), np.int64)
    for _ in range(_ALIGNING_ROUNDS):
        aligned = cut(values, lags + first, stop - first)
        pilots = _local_stacks(aligned) - aligned
        lags, likeness = _best_lags(values, pilots, first, round(_MOST_LAG_PERIODS * windows.period))
    stacks = _local_stacks(cut(values, lags, values.shape[1]))
    polarity = _polarity(windows.tangents(stacks, share, 0.0), _STACKS_MAJORITY)
    onsets = windows.tangents(stacks, share, polarity)

    # The same swing is to be picked on every trace, so one stack that disagrees with those round it is overruled.
    agreed = running_median(onsets.at, 2 * STACK_REACH)
    scatter = running_median(np.abs(onsets.at - agreed), 2 * STACK_REACH)
    misalignment = windows.period / (4 * np.pi) * np.sqrt(1 / likeness.clip(_LEAST_LIKENESS, 1) ** 2 - 1)
    return Onsets(
        at=agreed + lags,
        sigma=np.sqrt(running_median(onsets.sigma, STACK_REACH) ** 2 + scatter**2 + misalignment**2),
        signal_to_noise=running_median(onsets.signal_to_noise, STACK_REACH),
        size=np.copysign(np.abs(windows.values[:, first:stop]).max(axis=1), onsets.size),
    )


def single_onsets(samples: Array, rough: Array, band: Band, share: float, polarity: float = 0.0) -> Onsets:
    """The onset is that of the first swing to stand above the noise and above `share` of the swings just after it.

    A swing against `polarity`, if that is 1 or -1, must stand higher.
    """
    windows = _windows(samples, rough, band)
    return windows.in_samples(windows.tangents(windows.values, share, polarity))


def line_onsets(samples: Array, rough: Array, band: Band, share: float) -> list[Onsets]:
    """Two estimates for neighbouring traces: from their stacks, and from each alone with the stacks' polarity."""
    windows = _windows(samples, rough, band)
    stacked = _stacked_onsets(windows, share)
    alone = windows.tangents(windows.values, share, _polarity(stacked, _TRACES_MAJORITY))
    return [windows.in_samples(stacked), windows.in_samples(alone)]
