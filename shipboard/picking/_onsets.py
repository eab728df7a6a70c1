"""From a rough time to the onset itself, on one trace or on a stack of its aligned neighbours."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numba import njit
from scipy import signal

from obsdeck.basics._types import Array
from shipboard.experiment._band import Band
from shipboard.experiment._tables import Rows
from shipboard.picking._tracking import REACH

_BEFORE, _AFTER = 4, 2  # periods in a window
_STEPS_PER_PERIOD = 24
_AGAINST = 1.8
_EARLY = 0.7  # the tangent to a blurred onset lands early by about this share of the blur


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

    def only(self, kept: Array) -> "Onsets":
        return Onsets(*(np.where(kept, values, np.nan) for values in vars(self).values()))


@dataclass(frozen=True)
class _Windows:
    """Each row starts at sample `first` of its trace, with `steps` values a sample. The rough time is at `middle`."""

    values: Array
    first: Array
    steps: int
    middle: int
    period: float


def cut(samples: Array, first: Array, length: int) -> Array:
    """`length` samples of each trace from its `first`, with zeros beyond the ends."""
    kind = np.float64 if samples.dtype == np.float64 else np.float32
    return _cut(np.ascontiguousarray(samples, kind), np.ascontiguousarray(first, np.int64), length)


@njit(cache=True, nogil=True)
def _cut(samples: Array, first: Array, length: int) -> Array:
    out = np.zeros((len(samples), length), samples.dtype)
    for i in range(len(samples)):
        for k in range(max(-first[i], 0), min(samples.shape[1] - first[i], length)):
            out[i, k] = samples[i, first[i] + k]
    return out


@lru_cache(16)
def _refining(band: Band, length: int, steps: int) -> Array:
    """The matrix that smooths a window and interpolates it."""
    return np.ascontiguousarray(signal.resample_poly(band.smoothed(np.eye(length)), steps, 1, axis=1))


@njit(cache=True, nogil=True, fastmath=True)
def _times(rows: Array, banded: Array) -> Array:
    """A matrix product that skips the zeros, and starts no threads of its own."""
    out = np.zeros((len(rows), banded.shape[1]))
    for t in range(len(banded)):
        used = np.flatnonzero(banded[t])
        low, weights = used[0], banded[t, used[0] : used[-1] + 1]
        for i in range(len(rows)):
            value, target = rows[i, t], out[i, low : low + len(weights)]
            for k in range(len(weights)):
                target[k] += value * weights[k]
    return out


def _windows(samples: Array, rough: Array, band: Band) -> _Windows:
    period, steps = max(band.period, 4), int(np.ceil(_STEPS_PER_PERIOD / band.period))
    before = round(_BEFORE * period)
    first = np.round(rough).astype(np.int64) - before
    values = cut(samples, first, before + round(_AFTER * period)).astype(float)
    values = _times(values, _refining(band, values.shape[1], steps)) if steps > 1 else band.smoothed(values)
    return _Windows(np.ascontiguousarray(values), first, steps, before * steps, period * steps)


def single_onsets(samples: Array, rough: Array, band: Band, share: float, polarity: float = 0.0) -> Onsets:
    """The onset is that of the first swing to stand above the noise and above `share` of the swings just after it.

    A swing against `polarity`, if that is 1 or -1, must stand higher.
    """
    return _single(_windows(samples, rough, band), band, share, polarity)


def _single(w: _Windows, band: Band, share: float, polarity: float) -> Onsets:
    at, sigma, ratio, size = _onsets(w.values, w.middle, w.period, w.steps, share, polarity)
    return Onsets(w.first + at / w.steps + _EARLY * band.blur, sigma / w.steps, ratio, size)


def _stacked(w: _Windows, band: Band, share: float) -> Onsets:
    """For neighbouring traces: align them by correlation, and find the onset on each one's local stack."""
    near = slice(round(w.middle - w.period), round(w.middle + 0.75 * w.period))
    values = w.values / (np.sqrt((w.values[:, : near.stop] ** 2).mean(axis=1, keepdims=True)) + 1e-30)
    weights = 1 - np.abs(np.arange(-REACH - 1, REACH + 2)) / (REACH + 2)
    lags = np.zeros(len(values), np.int64)
    for _ in range(3):
        aligned = cut(values, lags + near.start, near.stop - near.start)
        lags, likeness = _align(values, _stack(aligned, weights) - aligned, near.start, round(w.period / 3))
    stacks = _stack(cut(values, lags, values.shape[1]), weights)
    signs = np.sign(_onsets(stacks, w.middle, w.period, w.steps, share, 0.0)[3])
    vote = np.nan_to_num(signs).mean()
    polarity = np.sign(vote) * (abs(vote) > 0.2)
    at, sigma, ratio, size = _onsets(stacks, w.middle, w.period, w.steps, share, polarity)
    # The same swing is to be picked on every trace, so one stack that disagrees with those round it is overruled.
    agreed = running_median(at, 2 * REACH)
    scatter = running_median(np.abs(at - agreed), 2 * REACH)
    misaligned = w.period / (4 * np.pi) * np.sqrt(1 / likeness.clip(0.2, 1) ** 2 - 1)
    sigma = np.sqrt(running_median(sigma, REACH) ** 2 + scatter**2 + misaligned**2)
    size = np.copysign(np.abs(w.values[:, near]).max(axis=1), size)
    return Onsets(
        w.first + (agreed + lags) / w.steps + _EARLY * band.blur, sigma / w.steps, running_median(ratio, REACH), size
    )


def line_onsets(samples: Array, rough: Array, band: Band, share: float) -> list[Onsets]:
    """Two estimates for neighbouring traces: from their stacks, and from each alone with the stacks' polarity."""
    stacked = _stacked(w := _windows(samples, rough, band), band, share)
    vote = np.nan_to_num(np.sign(stacked.size)).mean()
    return [stacked, _single(w, band, share, np.sign(vote) * (abs(vote) > 0.5))]


@njit(cache=True, nogil=True, fastmath=True)
def _stack(rows: Array, weights: Array) -> Array:
    out, reach = np.zeros_like(rows), len(weights) // 2
    for i in range(len(rows)):
        for j in range(max(i - reach, 0), min(i + reach + 1, len(rows))):
            weight, target, source = weights[j - i + reach], out[i], rows[j]
            for k in range(len(source)):
                target[k] += weight * source[k]
    return out


@njit(cache=True, nogil=True)
def running_median(values: Array, reach: int) -> Array:
    """Of the finite values within `reach` of each."""
    out, held = np.full(len(values), np.nan), np.empty(2 * reach + 1)
    for i in range(len(values)):
        n = 0
        for value in values[max(i - reach, 0) : i + reach + 1]:
            if np.isfinite(value):
                k, n = n, n + 1
                while k and held[k - 1] > value:
                    held[k], k = held[k - 1], k - 1
                held[k] = value
        if n:
            out[i] = (held[(n - 1) // 2] + held[n // 2]) / 2
    return out


@njit(cache=True, nogil=True, fastmath=True)
def _align(values: Array, pilots: Array, first: int, most: int) -> tuple[Array, Array]:
    lags, likeness = np.zeros(len(values), np.int64), np.zeros(len(values))
    for i in range(len(values)):
        best = -1.0
        for lag in range(-most, most + 1):
            shared, own, other = 0.0, 1e-30, 1e-30
            shifted, pilot = values[i, first + lag :], pilots[i]
            for k in range(len(pilot)):
                shared += shifted[k] * pilot[k]
                own += shifted[k] * shifted[k]
                other += pilot[k] * pilot[k]
            alike = shared / np.sqrt(own * other)
            score = alike - 0.2 * (lag / most) ** 2
            if score > best:
                best, lags[i], likeness[i] = score, lag, alike
    return lags, likeness


@njit(cache=True, nogil=True)
def _onsets(windows: Array, middle: int, period: float, steps: int, share: float, polarity: float) -> Array:
    """Where the tangent to the steepest part of the first swing meets the level of the trace before it."""
    out = np.full((4, len(windows)), np.nan)
    begin, end = middle - round(0.75 * period), middle + round(period)
    for i in range(len(windows)):
        w = windows[i]
        total = count = peak = 0.0
        for k in range(begin):
            total, count = total + w[k] ** 2, count + (w[k] != 0)
        for k in range(begin, end):
            peak = max(peak, abs(w[k]))
        if peak == 0:
            continue
        noise = max(np.sqrt(total / max(count, 1)), 1e-6 * peak)
        level, doubt = min(max(3 * noise, min(4.5 * noise, 0.35 * peak), share * peak), 0.7 * peak), 0.0
        k = foot = top = begin
        while k < end:
            foot, top, sign = k, k, 1.0 if w[k] > 0 else -1.0
            while k < len(w) - 1 and (sign * w[k] > 0 or k == foot):
                top, k = k if sign * w[k] > sign * w[top] else top, k + 1
            # A digitizer's zero-phase filter rings ahead of a sharp arrival, in swings little over a sample long.
            needed = max(level, 0.25 * peak) if k - foot < 1.7 * steps else level
            needed = min(_AGAINST * needed, 0.95 * peak) if sign == -polarity else needed
            if sign * w[top] >= needed:
                break
            doubt = max(sign * w[top] - 2 * noise, 0.0) / needed if k - foot >= 1.7 * steps else 0.0
        height, edge = sign * w[top], foot
        while edge < top and sign * w[edge] < level:
            edge += 1
        while edge < top and sign * (w[edge + 1] - w[edge]) > 0:
            edge += 1
        steepest, k = edge, edge
        while k > 1 and sign * w[k] > 0 and (sign * w[k] > level or sign * (w[k] - w[k - 1]) > 0):
            steepest = k if sign * (w[k] - w[k - 1]) > sign * (w[steepest] - w[steepest - 1]) else steepest
            k -= 1
        slope = sign * (w[steepest] - w[steepest - 1])
        if slope <= 0:
            continue
        out[0, i] = steepest - sign * w[steepest] / slope
        rise = max(edge - out[0, i], steps / 2)
        wrong_swing = 2 * rise * max(doubt**2, min(2.5 * noise / height, 1.0) ** 2)
        out[1, i] = np.sqrt((1.5 * noise / slope) ** 2 + (0.2 * rise) ** 2 + (0.2 * steps) ** 2 + wrong_swing**2)
        out[2, i], out[3, i] = peak / noise, w[top]
    return out
