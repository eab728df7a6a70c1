"""Measures a gather's quality, trace by trace.

Signal and noise are the loudest period of a trace and a quiet stretch of it. Reversed traces and jumps in time come
from cross-correlating each trace of a line with the one before it. The peak is negative where one of the two is
reversed. Its lag is the moveout from trace to trace, which changes smoothly unless a time is wrong.

Periods and lags are in samples unless a name says otherwise.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import fft, ndimage, signal

from obsdeck.basics._types import Array
from shipboard.experiment._band import Band, find_band
from shipboard.experiment._gather import Gather
from shipboard.experiment._panel import Panel
from shipboard.experiment._tables import NO_TIME
from shipboard.gathers._cut import clipped_count
from shipboard.picking._onsets import cut, running_median, single_onsets
from shipboard.picking._water_waves import water_path, water_waves

_NEIGHBOURS = 3  # traces on each side, with which a trace is compared

# Signal, noise and their spectra.
_SHORTEST_PERIOD = 4
_NOISE_PERIODS = 4
_SPECTRUM_PERIODS = 8
_SHORTEST_SPECTRUM_SAMPLES = 64
_MOST_SPECTRUM_TRACES = 200

# Dead traces.
_DEAD_SWING_COUNTS = 5.0  # the swing of a last bit that wanders, once it is interpolated to the shot's instant
_DEAD_SWING_SHARE = 1e-3  # of the neighbours' swing

# Comparing neighbours. Correlations are normalised, and so lie between -1 and 1.
_FEWEST_LINE_TRACES = 7
_LEAST_CORRELATION = 0.6  # of traces that are alike
_LONGEST_JUMP_S = 2.5
_LEAST_JUMP_PERIODS = 0.6
_JUMP_CONTRAST = 0.7  # after a jump, the correlation at the expected lag is under this share of the peak
_CYCLE_SKIP_PERIODS = 2  # a smaller jump may be only a skipped cycle
_CERTAIN_CORRELATION = 0.85  # unless the peak is above this
_UPSAMPLING = 4
_REVERSAL_CONTRAST = 0.8  # between reversed traces, the positive correlation is under this share of the negative
_LONGEST_REVERSED_RUN = 3  # traces
_SLOWEST_ARRIVAL_M_S = 1000.0  # well under the speed of water, as the ranges are not yet exact

# The polarity of a channel.
_FEWEST_WATER_WAVES = 4
_SWING_SHARE = 0.3  # the first swing is the first to reach this share of the swings just after it


@dataclass(frozen=True)
class Quality:
    """A gather's measures. The first six have a value for each trace.

    `jump_s` is how much later a trace comes than the one before it leads one to expect, or 0. `polarity` is the mean
    sign of the water wave's first swing, or NaN. The spectra are median amplitudes at `frequency_hz`, of the traces'
    loudest windows and of their quiet ones.
    """

    signal_to_noise: Array
    noise_rms: Array
    clipped_samples: Array
    dead: Array
    reversed: Array
    jump_s: Array
    polarity: float
    frequency_hz: Array
    signal_spectrum: Array
    noise_spectrum: Array


def _running_power(samples: Array, length: int) -> Array:
    return np.asarray(ndimage.uniform_filter1d(np.square(samples, dtype=float), length).clip(0))


def _signal_level(high_passed: Array, period: int) -> tuple[Array, Array]:
    """The RMS of each trace's loudest period, and the sample at its middle."""
    power = _running_power(high_passed, period)
    return np.sqrt(power.max(axis=1)), power.argmax(axis=1)


def _noise_level(high_passed: Array, period: int) -> tuple[Array, Array]:
    """The RMS of a quiet window of each trace, and the sample at its middle.

    A tenth of the trace's windows are quieter. One that touches a gap is never chosen: the RMS is NaN if nearly all do.
    """
    length = _NOISE_PERIODS * period
    power = _running_power(high_passed, length)
    power[ndimage.maximum_filter1d(high_passed == 0, length)] = np.inf
    tenth = power.shape[1] // 10
    quiet_sample = np.argpartition(power, tenth, axis=1)[:, tenth].copy()
    noise_rms = np.sqrt(power[np.arange(len(power)), quiet_sample])
    noise_rms[np.isinf(noise_rms)] = np.nan
    return noise_rms, quiet_sample


def _median_spectrum(samples: Array, centres: Array, length: int) -> Array:
    """The median amplitude spectrum of a window round each trace's sample in `centres`, with a Hann taper."""
    rows = slice(None, None, math.ceil(len(samples) / _MOST_SPECTRUM_TRACES))
    first = np.clip(centres[rows] - length // 2, 0, samples.shape[1] - length)
    windows = cut(samples[rows], first, length)
    tapered = (windows - windows.mean(axis=1, keepdims=True)) * np.hanning(length)
    return np.asarray(np.median(np.abs(fft.rfft(tapered)), axis=0))


def _is_in_counts(gather: Gather) -> Array:
    """Whether each trace is in a digitizer's counts: whole numbers, or a trace that obsdeck cut from recordings."""
    cut_by_obsdeck = gather.headers.shot_ns != NO_TIME
    whole_numbers = (gather.samples == gather.samples.round()).all(axis=1)
    return np.asarray(cut_by_obsdeck | whole_numbers)


def _dead_traces(gather: Gather) -> Array:
    """Whether each trace is constant, to a few counts, or is far smaller than its neighbours."""
    swing = np.ptp(gather.samples, axis=1)
    constant = swing <= np.where(_is_in_counts(gather), _DEAD_SWING_COUNTS, 0.0)
    tiny = swing < _DEAD_SWING_SHARE * running_median(swing.astype(float), _NEIGHBOURS)
    return np.asarray(constant | tiny)


def _clipped_samples(gather: Gather) -> Array:
    """Each trace's count of clipped samples: the header's, or else one from the samples that are not zero."""
    from_headers = gather.headers.clipped_samples
    from_samples = [clipped_count(trace[trace != 0]) for trace in gather.samples]
    return np.where(from_headers > 0, from_headers, from_samples)


def _neighbour_correlations(samples: Array, most_lag: int) -> Array:
    """The normalised cross-correlation of each trace but the first with the one before it.

    The columns are the lags from -`most_lag` to `most_lag`. A positive lag means that the trace comes later.
    """
    size = fft.next_fast_len(samples.shape[1] + most_lag, real=True)
    spectra = fft.rfft(samples / (np.linalg.norm(samples, axis=1, keepdims=True) + 1e-30), size)
    circular = fft.irfft(spectra[1:] * spectra[:-1].conj(), size)
    return np.asarray(circular[:, np.arange(-most_lag, most_lag + 1)])


def _between_sign_changes(opposite_to_last: Array) -> Array:
    """Mark the reversed traces of a line, given whether each but the first is opposite to the one before it.

    Only a short run of traces between two changes of sign is taken for reversed.
    """
    is_reversed = np.zeros(len(opposite_to_last) + 1, bool)
    changes = np.flatnonzero(opposite_to_last) + 1
    while len(changes) > 1:
        if changes[1] - changes[0] <= _LONGEST_REVERSED_RUN:
            is_reversed[changes[0] : changes[1]] = True
            changes = changes[2:]
        else:
            changes = changes[1:]
    return is_reversed


def _compare_neighbours(
    samples: Array, start: Array, band: Band, most_lag: int, one_sensor: bool
) -> tuple[Array, Array]:
    """For a line of traces: which are reversed, and the jump in time before each.

    `start` is the time of each trace's first sample after its shot, in samples. `one_sensor` that recorded them all
    cannot change its sign from shot to shot, so only a near-exact negative of its neighbours is then believed.
    """
    correlation = _neighbour_correlations(samples, most_lag)
    peak_column = np.abs(correlation).argmax(axis=1)
    peak = correlation[np.arange(len(correlation)), peak_column]
    lag = peak_column - most_lag + np.diff(start)

    # The lag that the neighbouring pairs lead one to expect, and the correlation within a fifth of a period of it.
    trusted_lag = np.where(np.abs(peak) > _LEAST_CORRELATION / 2, lag, np.nan)
    expected_lag = running_median(trusted_lag, _NEIGHBOURS)
    expected_column = np.nan_to_num(expected_lag - np.diff(start) + most_lag).round().astype(int)
    half_width = max(round(band.period / 5), 1)
    near_expected = cut(correlation, expected_column - half_width, 2 * half_width + 1)

    jump = lag - expected_lag
    jumped = (np.abs(jump) > _LEAST_JUMP_PERIODS * band.period) & (peak > _LEAST_CORRELATION)
    jumped &= np.abs(near_expected).max(axis=1) < _JUMP_CONTRAST * peak
    jumped &= (np.abs(jump) > _CYCLE_SKIP_PERIODS * band.period) | (peak > _CERTAIN_CORRELATION)

    # Where a wave rings, a step of half a period looks like a change of sign. The crest beside the trough is then as
    # high as the trough is deep, though that may show only between samples.
    reach = round(band.period) + 1
    round_peak = signal.resample_poly(cut(correlation, peak_column - reach, 2 * reach + 1), _UPSAMPLING, 1, axis=1)
    unmistakable = round_peak.max(axis=1) < -_REVERSAL_CONTRAST * round_peak.min(axis=1)
    least_correlation = _CERTAIN_CORRELATION if one_sensor else _LEAST_CORRELATION
    opposite = (near_expected.min(axis=1) < -least_correlation) & unmistakable
    return _between_sign_changes(opposite), np.append(0, np.where(jumped, jump, 0))


def _explicable_jump_s(offset_m: Array) -> Array:
    """The jump before each trace that a turn of the line, or a change in its spacing, could explain."""
    steps_m = np.diff(np.nan_to_num(np.abs(offset_m)))
    spread_of_steps_m = ndimage.morphological_gradient(steps_m, 2 * _NEIGHBOURS + 1)  # the largest less the least
    return np.append(0, spread_of_steps_m / _SLOWEST_ARRIVAL_M_S)


def _reversals_and_jumps(panel: Panel, high_passed: Array, band: Band, dead: Array) -> tuple[Array, Array]:
    """Whether each trace is reversed, and the jump before it in seconds. Only live traces along a line are judged."""
    is_reversed = np.zeros(len(dead), bool)
    jump = np.zeros(len(dead))
    most_lag = min(round(_LONGEST_JUMP_S / panel.interval_s), high_passed.shape[1] // 2)
    for line in panel.lines:
        rows = line[~dead[line]]
        if len(rows) < _FEWEST_LINE_TRACES:
            continue
        start = panel.headers.start_s[rows] / panel.interval_s
        one_sensor = len(set(panel.headers.station[rows])) == 1
        samples = band.smoothed(high_passed[rows])
        is_reversed[rows], jump[rows] = _compare_neighbours(samples, start, band, most_lag, one_sensor)
        after_a_dead_trace = rows[1:][np.abs(np.diff(rows)) > 1]
        jump[after_a_dead_trace] = 0
        unexplained = np.abs(jump[rows]) * panel.interval_s > _explicable_jump_s(panel.headers.offset_m[rows])
        jump[rows] *= unexplained
    return is_reversed, jump * panel.interval_s


def _water_wave_polarity(panel: Panel, high_passed: Array, band: Band, dead: Array) -> float:
    """The mean sign of the direct water wave's first swing, from -1 to 1. NaN if too few traces show that wave."""
    path = water_path(panel, band)
    if path is None:
        return np.nan
    water = water_waves(panel, band, path, "W")
    picked = np.isfinite(water.at) & ~dead
    if picked.sum() < _FEWEST_WATER_WAVES:
        return np.nan
    first_swing = single_onsets(high_passed[picked], water.at[picked], band, _SWING_SHARE).size
    return float(np.nanmean(np.sign(first_swing)))


def measure_quality(gather: Gather) -> Quality:
    samples = gather.samples
    panel = Panel((samples,), gather.interval_s, gather.headers)
    band = find_band(samples)
    high_passed = band.above_noise(samples)
    period = max(round(band.period), _SHORTEST_PERIOD)

    signal_rms, loud_sample = _signal_level(high_passed, period)
    noise_rms, quiet_sample = _noise_level(high_passed, period)
    dead = _dead_traces(gather)
    is_reversed, jump_s = _reversals_and_jumps(panel, high_passed, band, dead)
    polarity = np.nan if gather.is_horizontal else _water_wave_polarity(panel, high_passed, band, dead)
    spectrum_length = min(max(_SPECTRUM_PERIODS * period, _SHORTEST_SPECTRUM_SAMPLES), samples.shape[1])
    return Quality(
        signal_to_noise=signal_rms / np.where(noise_rms > 0, noise_rms, np.nan),
        noise_rms=noise_rms,
        clipped_samples=_clipped_samples(gather) * ~dead,
        dead=dead,
        reversed=is_reversed,
        jump_s=jump_s,
        polarity=polarity,
        frequency_hz=fft.rfftfreq(spectrum_length, gather.interval_s),
        signal_spectrum=_median_spectrum(samples, loud_sample, spectrum_length),
        noise_spectrum=_median_spectrum(samples, quiet_sample, spectrum_length),
    )
