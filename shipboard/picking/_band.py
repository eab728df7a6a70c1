"""The band in which a gather's arrivals stand above its noise. The picker's windows count its periods."""

from dataclasses import dataclass

import numpy as np
from scipy import fft, ndimage, signal

from obsdeck._types import Array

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
        sections = signal.butter(2, 2 * (low or self.low), "high", output="sos").astype(np.float32)
        state = signal.sosfilt_zi(sections)[:, None, :] * samples[:, :1]
        passed = signal.sosfilt(sections, samples, zi=state.astype(np.float32))[0]
        passed[missing(samples)] = 0
        return np.asarray(passed)

    def smoothed(self, samples: Array) -> Array:
        """A Gaussian low-pass, which has no side lobes to put ahead of an onset."""
        width = _SMOOTHING / self.high
        return np.asarray(ndimage.gaussian_filter1d(samples, width, truncate=3)) if width > 0.4 else samples


def missing(samples: Array) -> Array:
    """Where four or more zeros follow each other."""
    zero = samples == 0
    run = zero[:, :-3] & zero[:, 1:-2] & zero[:, 2:-1] & zero[:, 3:]
    found = np.zeros(samples.shape, bool)
    for shift in range(4):
        found[:, shift : shift + run.shape[1]] |= run
    return found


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
    power = np.abs(fft.rfft(np.diff(windows, prepend=windows[..., :1]) * np.hanning(size))[..., 1:]) ** 2
    power = ndimage.uniform_filter1d(power, 3) / np.sin(np.pi * frequency) ** 2 + 1e-30
    loud = power.max(axis=1)
    quiet = np.sort(np.where(whole[..., None], power, loud[:, None]), axis=1)[:, : max(power.shape[1] // 6, 1)]
    contrast = np.median(loud / quiet.mean(axis=1), axis=0) * (frequency <= _TOP)
    clear = contrast >= min(contrast.max() / 2, max(40, contrast.max() ** 0.5))
    strength = np.median(loud / (loud * clear).sum(axis=1, keepdims=True), axis=0) * clear * frequency
    peak = float(np.exp(strength @ np.log(frequency) / strength.sum()))
    lowest, highest = frequency[clear][[0, -1]]
    return Band(float(np.clip(lowest, peak / 6, peak / 2)), peak, float(np.clip(highest, 2 * peak, 6 * peak)))
