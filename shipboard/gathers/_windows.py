"""Measures short windows of a gather's traces, at times that differ from trace to trace."""

import numpy as np
from scipy import fft, signal

from obsdeck.basics._types import Array
from shipboard.experiment._gather import Gather

_GAP_ZEROS = 6  # this many zeros in a row are a gap, in a trace that is known to have one

# Clipping.
_RAIL_SHARE = 0.995  # a sample within this share of the gather's extreme is at the rail, if there is one
_MOST_CHANCE_REPEATS = 2  # an extreme that is reached more often than this is a rail
_MOST_CHANCE_NEAR_MISSES = 5  # and so is one that is nearly reached more often than this

# The spectrum of the water wave.
_PULSE_SAMPLES = 128
_PULSE_LEAD_SAMPLES = 32  # how far ahead of the water wave its window starts
_PULSE_TAPER_SHARE = 0.4  # of the window, in a Tukey taper
_CORNER_POWER_SHARE = 0.25  # of the peak power
_LEAST_CORNER_RATIO = 1.5  # of the high corner to the low one


def windows(samples: Array, gather: Gather, from_s: Array, count: int) -> Array:
    """`count` samples of each trace, from its time in `from_s` on. A row is NaN if its window does not fit.

    `samples` are on the gather's time axis, and times are seconds after the shot.
    """
    length = samples.shape[1]
    position = (from_s - gather.headers.start_s) / gather.interval_s
    first = np.round(np.nan_to_num(position, nan=-1)).astype(int)
    fits = (first >= 0) & (first + count <= length)
    columns = (first[:, None] + np.arange(count)).clip(0, length - 1)
    return np.where(fits[:, None], np.take_along_axis(samples, columns, 1), np.nan)


def _missing(gather: Gather) -> Array:
    """Mark each sample that ends a run of zeros, in the traces that have a gap or are all zeros."""
    zero = gather.samples == 0
    missing = np.zeros_like(zero)
    missing[:, _GAP_ZEROS - 1 :] = np.lib.stride_tricks.sliding_window_view(zero, _GAP_ZEROS, axis=1).all(axis=2)
    has_gap = (gather.headers.missing_samples > 0) | zero.all(axis=1)
    missing &= has_gap[:, None]
    return np.asarray(missing)


def _at_upper_rail(samples: Array, known_to_clip: bool) -> Array:
    """Mark the samples at the gather's highest value, if that is a rail."""
    highest = samples.max()
    near_highest = samples >= _RAIL_SHARE * highest
    recurs = (samples == highest).sum() > _MOST_CHANCE_REPEATS or near_highest.sum() > _MOST_CHANCE_NEAR_MISSES
    is_rail = highest > 0 and (known_to_clip or recurs)
    return np.asarray(near_highest & is_rail)


def _in_flat_top(samples: Array) -> Array:
    """Mark the samples at a trace's own highest value, if it stays there. Such a trace was scaled after it clipped."""
    at_top = (samples == samples.max(axis=1, keepdims=True)) & (samples > 0)
    twice_running = (at_top[:, 1:] & at_top[:, :-1]).any(axis=1, keepdims=True)
    recurs = at_top.sum(axis=1, keepdims=True) > _MOST_CHANCE_REPEATS
    return np.asarray(at_top & twice_running & recurs)


def unusable(gather: Gather) -> Array:
    """Mark the samples that are clipped or missing.

    The gather's own extreme is taken for a rail if it is reached again and again, or if the headers count clipping.
    """
    known_to_clip = bool(gather.headers.clipped_samples.any())
    marked = _missing(gather)
    for samples in (gather.samples, -gather.samples):
        marked |= _at_upper_rail(samples, known_to_clip)
        marked |= _in_flat_top(samples)
    return marked


def peaks(gather: Gather, from_s: Array, to_s: Array) -> Array:
    """Half of each trace's peak-to-peak swing between its two times. NaN where any of it is clipped or missing."""
    time_s = gather.headers.start_s[:, None] + np.arange(gather.samples.shape[1]) * gather.interval_s
    inside = (time_s >= from_s[:, None]) & (time_s <= to_s[:, None])
    samples = gather.samples.astype(float)
    highest = samples.max(axis=1, where=inside, initial=-np.inf)
    lowest = samples.min(axis=1, where=inside, initial=np.inf)
    spoilt = (inside & unusable(gather)).any(axis=1)
    return np.where(inside.any(axis=1) & ~spoilt, (highest - lowest) / 2, np.nan)


def pulse_band_hz(gather: Gather, water_s: Array) -> tuple[float, float] | None:
    """The low and high corners of the mean power spectrum of the water waves, which arrive at `water_s`.

    Only those with no clipped or missing sample count. It is None if there are none.
    """
    from_s = water_s - _PULSE_LEAD_SAMPLES * gather.interval_s
    pulses = windows(np.where(unusable(gather), np.nan, gather.samples), gather, from_s, _PULSE_SAMPLES)
    pulses = pulses[np.ptp(pulses, axis=1) > 0]  # this drops those with a NaN too
    if not len(pulses):
        return None
    taper = signal.windows.tukey(_PULSE_SAMPLES, _PULSE_TAPER_SHARE)
    powers = np.abs(fft.rfft(signal.detrend(pulses) * taper)) ** 2
    mean_power = np.mean(powers / powers.sum(axis=1, keepdims=True), axis=0)[1:]
    frequency_hz = fft.rfftfreq(_PULSE_SAMPLES, gather.interval_s)[1:]
    strong_hz = frequency_hz[mean_power > _CORNER_POWER_SHARE * mean_power.max()]
    low_hz = strong_hz[0]
    high_hz = max(strong_hz[-1], _LEAST_CORNER_RATIO * low_hz)
    return float(low_hz), float(high_hz)
