"""What is done to each shot gather alone: a band-pass, trace editing, and an f-k filter.

A trace is bad if it is dead, or three times louder, quieter or noisier than its neighbours. It is replaced by
interpolation between the good traces on each side, along the local dip. The f-k filter then subtracts waves that cross
the streamer more slowly than sound in water. Traces are held as spectra from the band-pass to the end.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import fft, ndimage

from obsdeck.basics._types import Array
from shipboard.experiment._signal import padded_length, ramp, resampled, smoothed
from shipboard.experiment._streamer_line import TimeAxis

_END_SAMPLES = 4  # at each end of a trace, through whose means its linear trend is drawn
_HIGH_CUT = 1.3  # the band-pass falls to 0 at this many times its high corner, and at half its low one

# Trace editing.
_BAD_RATIO = 3.0  # in amplitude, against the neighbours' median
_NEIGHBOURS = 11  # channels in that median
_NOISE_STRIDE = 3  # the noise between arrivals is measured on every third sample
_NOISE_FLOOR = 0.002  # and has this fraction of the trace's peak added
_WIDEST_GAP = 4  # channels that are interpolated
_TRIAL_DIPS_S_M = np.linspace(-1 / 6000, 1 / 1450, 25)
_DIP_WINDOW_S = 0.08  # over which the two neighbours are compared
_REFILLS = 3  # of bad traces, each after a better estimate of the slow waves

# The f-k filter.
_FEWEST_TRACES = 12
_FULL_REJECTION = 0.75  # a wave is wholly removed at this fraction of the slowest speed that is kept
_OFFSET_PADDING = 0.3  # as a fraction of the streamer, against wrap-around


@dataclass(frozen=True)
class Cleaned:
    """`level` is the log of each trace's RMS, or NaN for a bad one. A bad trace that could not be filled is zeros."""

    samples: Array
    level: Array


def _band_response(hz: Array, band_hz: tuple[float, float]) -> Array:
    """A zero-phase band-pass that is flat between its corners."""
    low_hz, high_hz = band_hz
    return ramp(hz, low_hz / 2, low_hz) * ramp(hz, _HIGH_CUT * high_hz, high_hz)


def _detrended(samples: Array) -> Array:
    """Bring each trace's ends to zero, since swell that is cut off there would leak into the band."""
    first = samples[:, :_END_SAMPLES].mean(axis=1, keepdims=True)
    last = samples[:, -_END_SAMPLES:].mean(axis=1, keepdims=True)
    return np.asarray(samples - first - (last - first) * np.linspace(0, 1, samples.shape[1], dtype=np.float32))


def _edited_levels(spectra: Array, count: int, fft_size: int) -> Array:
    """The log of each trace's RMS, but for a constant, or NaN if the trace is bad. A trace has `count` samples."""
    real_and_imaginary = spectra.view(np.float32)
    power = np.einsum("ij,ij->i", real_and_imaginary, real_and_imaginary, dtype=float)
    level: Array = np.log(np.where(power > 0, power, np.nan)) / 2
    live = np.isfinite(level)
    if not live.any():
        return level
    level_excess = np.abs(level[live] - ndimage.median_filter(level[live], _NEIGHBOURS, mode="mirror"))
    # A trace's median amplitude is that of the noise between its arrivals.
    amplitude = np.abs(fft.irfft(spectra[live], fft_size)[:, :count:_NOISE_STRIDE])
    noise_level = np.log(np.median(amplitude, axis=1) + _NOISE_FLOOR * amplitude.max(axis=1) + 1e-30)
    noise_excess = noise_level - ndimage.median_filter(noise_level, _NEIGHBOURS, mode="mirror")
    good = np.maximum(level_excess, noise_excess) < np.log(_BAD_RATIO)
    level[live] = np.where(good, level[live], np.nan)
    return level


def _interpolated_trace(neighbours: Array, distance_m: Array, times: TimeAxis) -> Array:
    """Interpolate between two traces, at each time along the dip at which they are most alike.

    `distance_m` is their offsets less that of the new trace.
    """
    sample = np.arange(times.count)
    shifted = (distance_m[:, None] * _TRIAL_DIPS_S_M / times.interval_s)[:, :, None] + sample
    left = resampled(neighbours[:1].repeat(len(_TRIAL_DIPS_S_M), 0), shifted[0])
    right = resampled(neighbours[1:].repeat(len(_TRIAL_DIPS_S_M), 0), shifted[1])
    dip = smoothed((left - right) ** 2, 1, times.samples(_DIP_WINDOW_S)).argmin(axis=0)
    left_weight = distance_m[1] / max(distance_m[1] - distance_m[0], 1e-6)
    return np.asarray(left_weight * left[dip, sample] + (1 - left_weight) * right[dip, sample])


def _fill_bad_traces(spectra: Array, bad: Array, offset_m: Array, times: TimeAxis, fft_size: int) -> None:
    """Interpolate the bad traces in place. One at an end of the streamer, or in a wide gap, becomes zeros."""
    good = np.flatnonzero(~bad)
    spectra[bad] = 0
    for row in np.flatnonzero(bad):
        next_good = good.searchsorted(row)
        if not 0 < next_good < len(good):
            continue
        pair = good[next_good - 1 : next_good + 1]
        if np.ptp(pair) <= _WIDEST_GAP + 1:
            neighbours = fft.irfft(spectra[pair], fft_size)[:, : times.count]
            trace = _interpolated_trace(neighbours, offset_m[pair] - offset_m[row], times)
            spectra[row] = fft.rfft(trace, fft_size)


def _slow_wave_filter(hz: Array, offset_m: Array, step_m: float, slowest_m_s: float) -> Callable[[Array], Array]:
    """Make an f-k filter that takes a gather's spectra and returns those of its slow waves.

    It acts only below the frequency at which such waves alias, where the channels can tell them from sound.
    """
    channel = np.round((offset_m - offset_m[0]) / step_m).astype(int)
    unaliased = slice(hz.searchsorted(slowest_m_s / (2 * step_m)))
    wavenumber_per_m = np.abs(fft.fftfreq(padded_length(channel[-1] + 1, _OFFSET_PADDING), step_m))
    apparent_m_s = hz[unaliased] / np.maximum(wavenumber_per_m, 1e-9)[:, None]
    weight = ramp(apparent_m_s, slowest_m_s, _FULL_REJECTION * slowest_m_s)

    def slow_waves(spectra: Array) -> Array:
        grid = np.zeros(weight.shape, np.complex64)
        grid[channel] = spectra[:, unaliased]
        grid = fft.fft(grid, axis=0, overwrite_x=True) * weight
        slow = np.zeros_like(spectra)
        slow[:, unaliased] = fft.ifft(grid, axis=0, overwrite_x=True)[channel]
        return slow

    return slow_waves


def clean(
    samples: Array, offset_m: Array, step_m: float, times: TimeAxis, band_hz: tuple[float, float], slowest_m_s: float
) -> Cleaned:
    """Filter and edit a shot gather whose offsets ascend by `step_m`. A `slowest_m_s` of 0 means no f-k filter."""
    fft_size = padded_length(times.count)
    hz = fft.rfftfreq(fft_size, times.interval_s)
    spectra = fft.rfft(_detrended(samples), fft_size)
    spectra *= _band_response(hz, band_hz)

    level = _edited_levels(spectra, times.count, fft_size)
    bad = np.isnan(level)
    _fill_bad_traces(spectra, bad, offset_m, times, fft_size)
    empty = ~spectra.any(axis=1)

    if slowest_m_s and step_m and len(samples) >= _FEWEST_TRACES:
        slow_waves = _slow_wave_filter(hz, offset_m, step_m, slowest_m_s)
        slow = slow_waves(spectra)
        if (bad & ~empty).any():
            # Slow waves draw the dip of a filled trace off any weaker echo, so it is filled again without them.
            for _ in range(_REFILLS):
                fast = spectra - slow
                _fill_bad_traces(fast, bad, offset_m, times, fft_size)
                spectra[bad] = fast[bad] + slow[bad]
                slow = slow_waves(spectra)
        spectra -= slow
    spectra[empty] = 0
    return Cleaned(fft.irfft(spectra, fft_size)[:, : times.count], level)
