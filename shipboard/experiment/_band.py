"""A band of frequencies with its two filters, and the band in which a gather's loudest arrivals stand out."""

import math
from dataclasses import dataclass

import numpy as np
from numba import njit
from scipy import fft, ndimage

from obsdeck.basics._types import Array

_SMOOTHING = 0.13  # the Gaussian's width, in periods of the high corner, at which it then passes half the power
_LEAST_WIDTH = 0.4  # samples; a narrower Gaussian does nothing
_DIGITIZER_BLUR = 0.45  # samples
FEWEST_ZEROS_IN_A_GAP = 4

# Finding the band.
_MOST_TRACES = 120
_WINDOWS_PER_TRACE = 10
_WINDOW_LIMITS = 16, 1024  # samples
_QUIET_SHARE = 1 / 6  # of a trace's windows, which are taken for noise
_TOP = 0.4  # cycles per sample; above it a digitizer's anti-alias filter rules
_CLEAR_CONTRAST = 40  # in power, of the loudest window over the quiet ones
_CORNER_FACTORS = 2, 6  # each corner lies between these factors from the peak


@dataclass(frozen=True)
class Band:
    """Frequencies in cycles per sample."""

    low: float
    peak: float
    high: float

    @property
    def period(self) -> float:
        return 1 / self.peak

    @property
    def _width(self) -> float:
        """The Gaussian's standard deviation in samples, or 0 if it is too narrow to apply."""
        width = _SMOOTHING / self.high
        return width if width > _LEAST_WIDTH else 0.0

    @property
    def blur(self) -> float:
        """The width in samples over which `smoothed` and a digitizer's own filter together spread an onset."""
        return float(np.hypot(self._width, _DIGITIZER_BLUR))

    def above_noise(self, samples: Array, low: float | None = None) -> Array:
        """A causal high-pass, which moves no onset. Missing samples stay zeros."""
        return _high_passed(np.ascontiguousarray(samples, np.float32), *butterworth_high_pass(low or self.low))

    def smoothed(self, samples: Array) -> Array:
        """A Gaussian low-pass, which has no side lobes to put ahead of an onset."""
        if not self._width:
            return samples
        reach = int(3 * self._width + 0.5)
        taps = np.exp(-0.5 * (np.arange(-reach, reach + 1) / self._width) ** 2)
        smooth = convolved(np.ascontiguousarray(samples, np.float32), (taps / taps.sum()).astype(np.float32))
        return smooth.astype(samples.dtype, copy=False)


def butterworth_high_pass(corner: float) -> tuple[float, float, float]:
    """The gain and the two feedback coefficients of a second-order filter, by the bilinear transform."""
    k = float(np.tan(np.pi * corner))
    gain = 1 / (1 + 2**0.5 * k + k * k)
    return gain, 2 * gain * (k * k - 1), 2 * gain * (1 + k * k) - 1


@njit(cache=True, nogil=True, fastmath=True)
def _high_passed(samples: Array, gain: float, a1: float, a2: float) -> Array:
    """y[k] = gain (x[k] - 2 x[k-1] + x[k-2]) - a1 y[k-1] - a2 y[k-2], from rest on the first sample."""
    passed = np.empty_like(samples)
    for trace, row in enumerate(samples):
        x1 = x2 = np.float64(row[0]) if len(row) else 0.0
        y1 = y2 = 0.0
        zeros = 0
        for k in range(len(row)):
            x = np.float64(row[k])
            y = gain * (x - 2 * x1 + x2) - a2 * y2 - a1 * y1
            passed[trace, k] = y
            x2 = x1
            x1 = x
            y2 = y1
            y1 = y if abs(y) > 1e-35 else 0.0  # subnormal numbers are very slow
            zeros = zeros + 1 if x == 0 else 0
            if zeros >= FEWEST_ZEROS_IN_A_GAP:
                passed[trace, k + 1 - FEWEST_ZEROS_IN_A_GAP : k + 1] = 0
    return passed


@njit(cache=True, nogil=True, fastmath=True)
def convolved(samples: Array, taps: Array) -> Array:
    """Each trace through a symmetrical filter, with its end values carried on."""
    length = samples.shape[1]
    reach = len(taps) // 2
    result = np.zeros_like(samples)
    padded = np.empty(length + 2 * reach, np.float32)
    for trace, filtered in enumerate(result):
        padded[:reach] = samples[trace, 0]
        padded[reach + length :] = samples[trace, -1]
        for k in range(length):
            padded[reach + k] = samples[trace, k]
        for lag, tap in enumerate(taps):
            shifted = padded[lag : lag + length]
            for k in range(length):
                filtered[k] += tap * shifted[k]
    return result


def _loud_and_quiet(samples: Array, size: int, frequency: Array) -> tuple[Array, Array]:
    """The power spectrum of each trace's loudest window of `size` samples, and the mean of its quiet ones."""
    windows = np.lib.stride_tricks.sliding_window_view(samples, size, axis=1)[:, :: size // 2]
    has_data = (windows != 0).mean(axis=2) > 0.5
    # Differencing keeps swell and microseisms from leaking into every frequency; it is undone below.
    changes = np.diff(windows, prepend=windows[..., :1]) * np.hanning(size).astype(np.float32)
    power = np.square(np.abs(fft.rfft(changes)[..., 1:]), dtype=float)
    power = ndimage.uniform_filter1d(power, 3) / np.sin(np.pi * frequency) ** 2 + 1e-30
    loud = power.max(axis=1)
    ascending = np.sort(np.where(has_data[..., None], power, loud[:, None]), axis=1)
    return loud, ascending[:, : max(int(power.shape[1] * _QUIET_SHARE + 1e-9), 1)].mean(axis=1)


def find_band(samples: Array) -> Band:
    """The band in which the loudest windows of the traces stand above their quietest, and its mean frequency."""
    live = np.flatnonzero(samples.any(axis=1))
    size = int(np.clip(samples.shape[1] // _WINDOWS_PER_TRACE, *_WINDOW_LIMITS))
    if not live.size or samples.shape[1] < 2 * size:
        return Band(0.02, 0.1, _TOP)
    frequency = fft.rfftfreq(size)[1:]
    loud, quiet = _loud_and_quiet(samples[live[:: math.ceil(len(live) / _MOST_TRACES)]], size, frequency)
    contrast = np.median(loud / quiet, axis=0) * (frequency <= _TOP)
    clear = contrast >= min(contrast.max() / 2, max(_CLEAR_CONTRAST, contrast.max() ** 0.5))
    strength = np.median(loud / (loud * clear).sum(axis=1, keepdims=True), axis=0) * clear * frequency
    peak = float(np.exp(strength @ np.log(frequency) / strength.sum()))
    lowest, highest = frequency[clear][[0, -1]]
    nearest, furthest = _CORNER_FACTORS
    low = np.clip(lowest, peak / furthest, peak / nearest)
    high = np.clip(highest, peak * nearest, peak * furthest)
    return Band(float(low), peak, float(high))
