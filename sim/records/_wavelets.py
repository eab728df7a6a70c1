"""Random wavelets, tabulated at even steps of their period.

A wavelet's onset is where the tangent to its first swing meets the baseline, which is where an interpreter picks. A
gentle wavelet has begun before that, so the onset lies one period into every table.
"""

from dataclasses import dataclass

import numpy as np
from numba import njit
from scipy import signal

from obsdeck.basics._types import Array
from sim.records._draws import Draws

STEPS_PER_PERIOD = 24
_LENGTH_PERIODS = 40
CYCLES = np.arange(_LENGTH_PERIODS * STEPS_PER_PERIOD) / STEPS_PER_PERIOD


def _damped_sine(draws: Draws) -> Array:
    """If it is emergent, its first swing is a fraction of its second or third."""
    growth = draws.between(0, 0.5) if draws.chance(0.6) else draws.between(0.5, 1.8)
    decay = draws.scale(0.8, 3.5) + 0.5 * growth
    slowing = draws.between(-0.2, 0.35)  # the later swings are longer
    phase = 2 * np.pi * (CYCLES * (1 - slowing / 2) + slowing * np.tanh(CYCLES))
    return np.asarray(CYCLES**growth * np.exp(-decay * CYCLES) * np.sin(phase))


def _absorbed_pulse(draws: Draws) -> Array:
    """An impulse after absorption, and a sensor's low cut. It starts gently, as a minimum-phase band-pass does."""
    width = draws.scale(1.15, 2.2)
    low_pass = signal.butter(draws.random.integers(2, 6), width, fs=STEPS_PER_PERIOD, output="sos")
    low_cut = signal.butter(draws.random.integers(2, 6), 1 / width, "highpass", fs=STEPS_PER_PERIOD, output="sos")
    return np.asarray(signal.sosfilt(np.vstack([low_pass, low_cut]), signal.unit_impulse(len(CYCLES))))


def _delayed(wavelet: Array, steps: int) -> Array:
    return np.pad(wavelet, (steps, 0))[: len(wavelet)]


def _onset_step(pulse: Array) -> int:
    """Where the tangent to the first swing, which is upward, meets the baseline."""
    slope = np.diff(pulse)
    steepest = slope[: np.argmax(slope < 0)].argmax()
    return round(float(steepest - pulse[steepest] / slope[steepest]))


def _with_echoes(wavelet: Array, lags: Array, sizes: Array) -> Array:
    """The wavelet followed by copies of itself, `lags` periods later."""
    result = wavelet.copy()
    for lag, size in zip((lags * STEPS_PER_PERIOD).astype(int), sizes, strict=True):
        if 0 < lag < len(wavelet):
            result[lag:] += size * wavelet[:-lag]
    return result


def source_wavelet(draws: Draws, bubble: bool) -> Array:
    """A source's pulse, with an airgun's bubble if asked. Its peak is 1."""
    wavelet = _damped_sine(draws) if draws.chance(0.55) else _absorbed_pulse(draws)
    wavelet = _delayed(wavelet, STEPS_PER_PERIOD - _onset_step(wavelet))
    if draws.chance(0.15):  # a stronger wave follows close behind, as a turning ray follows a head wave
        size = draws.sign() * draws.scale(0.7, 4)
        wavelet = _with_echoes(wavelet, np.array([draws.between(0.25, 1)]), np.array([size]))
    if bubble:
        orders = np.arange(1, 7)
        wavelet = _with_echoes(wavelet, orders * draws.scale(0.9, 3.5), draws.between(0.15, 0.7) ** orders)
    return np.asarray(wavelet / np.abs(wavelet).max())


def with_coda(wavelet: Array, draws: Draws, strength: float) -> Array:
    """The wavelet, and the reverberations that trail it."""
    fading = draws.scale(1.5, 15)
    lags = 0.5 + draws.random.exponential(fading, 16)
    sizes = strength * draws.random.normal(size=16) * np.exp(-0.5 * lags / fading)
    return _with_echoes(wavelet, lags, sizes)


def ringing_train(draws: Draws) -> Array:
    """A dispersed surface wave, which builds up and dies away over several periods."""
    length = draws.scale(0.6, 5)
    envelope = (CYCLES / length) ** 2 * np.exp(2 - 2 * CYCLES / length)
    sweep = draws.between(-0.2, 0.6) * length * np.log1p(CYCLES / length)
    return _delayed(envelope * np.sin(2 * np.pi * (CYCLES + sweep + draws.between(0, 1))), STEPS_PER_PERIOD)


@dataclass(frozen=True)
class ChangingWavelet:
    """A wavelet that changes along the line, as the mix `first` cos(angle)² + `second` sin(angle)²."""

    first: Array
    second: Array
    angle: Array

    def add_to(self, samples: Array, onset: Array, period: Array, size: Array) -> None:
        """Add it to each trace. Its `onset` and its `period` are in samples."""
        _add(samples, self.first, onset, period, size * np.cos(self.angle) ** 2)
        _add(samples, self.second, onset, period, size * np.sin(self.angle) ** 2)


@njit(cache=True, nogil=True)
def _add(samples: Array, wavelet: Array, onset: Array, period: Array, size: Array) -> None:
    for trace in range(len(samples)):
        if not np.isfinite(onset[trace]):
            continue
        table_start = onset[trace] - period[trace]
        for sample in range(max(int(np.ceil(table_start)), 0), samples.shape[1]):
            position = (sample - table_start) / period[trace] * STEPS_PER_PERIOD
            step = int(position)
            if step + 1 >= len(wavelet):
                break
            value = wavelet[step] + (position - step) * (wavelet[step + 1] - wavelet[step])
            samples[trace, sample] += size[trace] * value
