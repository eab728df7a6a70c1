"""Picks Scholte waves: the slow, low-frequency wave along the seafloor that a source near it makes.

Each trace is searched between the times that the fastest and the slowest such wave would take. The spectrum there gives
the wave's band. In that band, the wave is the peak of the channels' joint envelope, and its direction of motion is
their principal component round the peak. The onset is picked on the channels projected onto that direction.

Onsets and periods are in samples, and frequencies in cycles per sample.
"""

import numpy as np
from scipy import ndimage, signal

from obsdeck.basics._types import Array
from shipboard.experiment._band import Band
from shipboard.experiment._panel import Panel
from shipboard.picking._onsets import Onsets, cut, single_onsets

_SLOWEST_M_S = 60.0
_FASTEST_M_S = 1100.0

# The wave's dominant frequency.
_BELOW_P_FACTOR = 5.0  # it is under that of the first breaks by this factor at least
_HIGHEST_FREQUENCY = 0.15
_FEWEST_CYCLES = 6  # in the length of a trace
_WIDEST_FREQUENCY_RATIO = 20  # of the highest that is allowed to the lowest
_SPECTRUM_SMOOTHING_BINS = 3
# The corners of its band are this far below and above that.
_LOW_CORNER_DIVISOR = 3
_HIGH_CORNER_FACTOR = 2.5
_ROUGH_LOW_CORNER_DIVISOR = 10  # of the highest frequency, for the band in which the spectrum is first measured

_TRAIN_START_SHARE = 0.5  # of the envelope's peak
_SWING_SHARE = 0.35  # the onset is that of the first swing to reach this share of the swings just after it

# What a pick needs.
_NOISE_PERCENTILE = 25  # of a trace's envelope
_LEAST_PEAK_OVER_NOISE = 7.0
_LEAST_ONSET_SIGNAL_TO_NOISE = 4
_MOST_SPEED_RATIO = 1.8  # between its speed and the median, either way
_FEWEST_PICKS_FOR_MEDIAN = 4
_LEAST_PICKED_SHARE = 0.2  # of the traces whose source is near the seafloor


def _scholte_band(panel: Panel, searched: Array, highest: float) -> Band:
    """The band round the peak of the spectrum of the `searched` samples, which is at most the frequency `highest`."""
    rough = Band(highest / _ROUGH_LOW_CORNER_DIVISOR, highest / 2, highest)
    windowed = np.array([rough.smoothed(rough.above_noise(channel)) for channel in panel.channels]) * searched
    length = windowed.shape[-1]
    frequency = np.fft.rfftfreq(length)
    power = np.abs(np.fft.rfft(windowed)) ** 2  # by channel, trace and frequency
    trace_spectra = power.sum(axis=0) / (power.sum(axis=(0, 2))[:, None] + 1e-30)
    tilted = np.median(trace_spectra, axis=0) * frequency**2  # against microseisms
    smoothed = ndimage.uniform_filter1d(tilted, _SPECTRUM_SMOOTHING_BINS)
    lowest = min(_FEWEST_CYCLES / length, highest / 2)
    allowed = (frequency <= highest) & (frequency >= lowest)
    peak = float(frequency[np.argmax(smoothed * allowed)])
    peak = max(peak, highest / _WIDEST_FREQUENCY_RATIO)
    return Band(peak / _LOW_CORNER_DIVISOR, peak, _HIGH_CORNER_FACTOR * peak)


def _direction_of_motion(channels: Array, centre: Array, period: float) -> Array:
    """For each trace, the unit vector of the channels' principal component, within a period of its sample `centre`."""
    windows = np.array([cut(channel, centre - round(period), round(2 * period)) for channel in channels])
    covariance = np.einsum("ast,bst->sab", windows, windows)  # a and b are channels, s traces and t samples
    _, eigenvectors = np.linalg.eigh(covariance)
    return np.asarray(eigenvectors[:, :, -1])


def _consistent(onsets: Onsets, panel: Panel, near_seafloor: Array) -> Onsets:
    """Decline the picks whose speed is unlike that of the rest, and then all of them if few are left."""
    speed_m_s = np.abs(panel.headers.offset_m) / panel.time_at(onsets.at)
    if np.isfinite(speed_m_s).sum() >= _FEWEST_PICKS_FOR_MEDIAN:
        log_ratio = np.log(speed_m_s / np.nanmedian(speed_m_s))
        onsets = onsets.only(np.abs(log_ratio) < np.log(_MOST_SPEED_RATIO))
    # Where the wave is there, it is there on many traces. A few picks are of higher modes and converted waves.
    enough = np.isfinite(onsets.at).sum() >= _LEAST_PICKED_SHARE * near_seafloor.sum()
    return onsets.only(np.full(len(onsets), enough))


def scholte_waves(panel: Panel, p_hz: float, near_seafloor: Array) -> tuple[Onsets, Band]:
    """Pick the strongest low-frequency arrival at a Scholte wave's speed. Returns the onsets and the wave's band.

    `p_hz` is the dominant frequency of the first breaks. Only traces whose source is `near_seafloor` are picked.
    """
    range_m = np.abs(panel.headers.offset_m)
    highest = min(p_hz / _BELOW_P_FACTOR * panel.interval_s, _HIGHEST_FREQUENCY)
    earliest = panel.sample_at(range_m / _FASTEST_M_S)
    latest = panel.sample_at(range_m / _SLOWEST_M_S) + 1 / highest
    sample = np.arange(panel.channels[0].shape[1])
    searched = (sample >= earliest[:, None]) & (sample <= latest[:, None]) & near_seafloor[:, None]

    band = _scholte_band(panel, searched, highest)
    high_passed = np.array([band.above_noise(channel) for channel in panel.channels])
    band_passed = np.array([band.smoothed(channel) for channel in high_passed])
    envelope = np.sqrt((np.abs(signal.hilbert(band_passed)) ** 2).sum(axis=0))
    loudest = (envelope * searched).argmax(axis=1)
    peak_height = envelope[np.arange(len(loudest)), loudest]
    direction = _direction_of_motion(band_passed, loudest, band.period)
    projected = np.einsum("sa,ast->st", direction, high_passed)

    # A train of several swings starts at the last sample before its peak at which the envelope is still low.
    low_before_peak = (envelope < _TRAIN_START_SHARE * peak_height[:, None]) & (sample < loudest[:, None])
    train_start = (low_before_peak * sample).max(axis=1)
    onsets = single_onsets(projected, train_start, band, _SWING_SHARE)

    noise = np.percentile(envelope, _NOISE_PERCENTILE, axis=1)
    clear = (peak_height > _LEAST_PEAK_OVER_NOISE * noise) & (onsets.signal_to_noise > _LEAST_ONSET_SIGNAL_TO_NOISE)
    past_the_edge = onsets.at > np.maximum(earliest + band.period / 4, band.period)
    onsets = onsets.only(clear & searched.any(axis=1) & past_the_edge)
    return _consistent(onsets, panel, near_seafloor), band
