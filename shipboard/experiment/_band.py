"""The band in which a gather's arrivals stand above its noise. The picker's windows count its periods."""

from dataclasses import dataclass

import numpy as np
from numba import njit
from scipy import fft, ndimage

from obsdeck.basics._types import Array

_MOST_TRACES = 120
_SMOOTHING = 0.13  # the Gaussian's width, in periods of the highest frequency
_TOP = 0.4  # cycles per sample; above it a digitizer's anti-alias filter rules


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
    def blur(self) -> float:
        """The width in samples over which `smoothed` and a digitizer's own filter together spread an onset."""
        return float(np.hypot(_SMOOTHING / self.high * (_SMOOTHING / self.high > 0.4), 0.45))

    def above_noise(self, samples: Array, low: float | None = None) -> Array:
        """A causal high-pass, which moves no onset. Missing samples stay zeros."""
        k = np.tan(np.pi * (low or self.low))  # Butterworth, by the bilinear transform
        gain = 1 / (1 + np.sqrt(2) * k + k * k)
        return _high_passed(
            np.ascontiguousarray(samples, np.float32), gain, 2 * gain * (k * k - 1), 2 * gain * (1 + k * k) - 1
        )

    def smoothed(self, samples: Array) -> Array:
        """A Gaussian low-pass, which has no side lobes to put ahead of an onset."""
        width = _SMOOTHING / self.high
        if width <= 0.4:
            return samples
        taps = np.exp(-0.5 * (np.arange(-(reach := int(3 * width + 0.5)), reach + 1) / width) ** 2)
        return _convolved(np.ascontiguousarray(samples, np.float32), (taps / taps.sum()).astype(np.float32)).astype(
            samples.dtype, copy=False
        )


@njit(cache=True, nogil=True, fastmath=True)
def _high_passed(samples: Array, gain: float, a1: float, a2: float) -> Array:
    """Second order, starting at rest on the first sample. Four or more zeros in a row are missing samples."""
    out = np.empty_like(samples)
    for i in range(len(samples)):
        row, passed = samples[i], out[i]
        x1 = x2 = np.float64(row[0]) if len(row) else 0.0
        y1 = y2 = 0.0
        zeros = 0
        for k in range(len(row)):
            x = np.float64(row[k])
            y = gain * (x - 2 * x1 + x2) - a2 * y2 - a1 * y1
            x2, x1, y2, y1, passed[k] = x1, x, y1, y if abs(y) > 1e-35 else 0.0, y
            zeros = zeros + 1 if x == 0 else 0
            if zeros >= 4:
                passed[k - 3 : k + 1] = 0
    return out


@njit(cache=True, nogil=True, fastmath=True)
def _convolved(samples: Array, taps: Array) -> Array:
    out, reach, length = np.zeros_like(samples), len(taps) // 2, samples.shape[1]
    padded = np.empty(length + 2 * reach, np.float32)
    for i in range(len(samples)):
        padded[:reach], padded[reach + length :], target = samples[i, 0], samples[i, -1], out[i]
        for k in range(length):
            padded[reach + k] = samples[i, k]
        for j in range(len(taps)):
            source, tap = padded[j : j + length], taps[j]
            for k in range(length):
                target[k] += tap * source[k]
    return out


def find_band(samples: Array) -> Band:
    """Compares the loudest windows of each trace with its quietest, frequency by frequency."""
    live = np.flatnonzero(samples.any(axis=1))
    size = int(np.clip(samples.shape[1] // 10, 16, 1024))
    if not live.size or samples.shape[1] < 2 * size:
        return Band(0.02, 0.1, _TOP)
    chosen = samples[live[:: -(-len(live) // _MOST_TRACES)]]
    windows = np.lib.stride_tricks.sliding_window_view(chosen, size, axis=1)[:, :: size // 2]
    whole = (windows != 0).mean(axis=2) > 0.5
    frequency = fft.rfftfreq(size)[1:]
    # Differencing keeps swell and microseisms from leaking into every frequency; it is undone below.
    changes = np.diff(windows, prepend=windows[..., :1]) * np.hanning(size).astype(np.float32)
    power = np.square(np.abs(fft.rfft(changes)[..., 1:]), dtype=float)
    power = ndimage.uniform_filter1d(power, 3) / np.sin(np.pi * frequency) ** 2 + 1e-30
    loud = power.max(axis=1)
    quiet = np.sort(np.where(whole[..., None], power, loud[:, None]), axis=1)[:, : max(power.shape[1] // 6, 1)]
    contrast = np.median(loud / quiet.mean(axis=1), axis=0) * (frequency <= _TOP)
    clear = contrast >= min(contrast.max() / 2, max(40, contrast.max() ** 0.5))
    strength = np.median(loud / (loud * clear).sum(axis=1, keepdims=True), axis=0) * clear * frequency
    peak = float(np.exp(strength @ np.log(frequency) / strength.sum()))
    lowest, highest = frequency[clear][[0, -1]]
    return Band(float(np.clip(lowest, peak / 6, peak / 2)), peak, float(np.clip(highest, 2 * peak, 6 * peak)))
