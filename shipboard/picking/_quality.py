"""Measures of a gather's quality, trace by trace."""

from dataclasses import dataclass

import numpy as np
from scipy import fft, ndimage

from obsdeck._types import Array
from shipboard._experiment import NO_TIME
from shipboard.gathers._cut import clipped_count
from shipboard.gathers._gather import Gather
from shipboard.picking._band import Band, find_band
from shipboard.picking._onsets import cut, running_median, single_onsets
from shipboard.picking._panel import Panel
from shipboard.picking._water_waves import water_path, water_waves

_LONGEST_JUMP_S = 2.5
_ALIKE = 0.6
_DEAD_COUNTS = 5.0  # the swing of a last bit that wanders, once it is interpolated to the shot's instant
_SLOWEST_M_S = 1000.0  # well under the speed of water, as the ranges are not yet exact


@dataclass(frozen=True)
class Quality:
    """`jump_s` is how much later a trace comes than the one before it leads one to expect, or 0. `polarity` is the
    mean sign of the water wave's first swing. The spectra are amplitudes of the loudest and the quietest windows."""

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


def _against_neighbours(samples: Array, start: Array, band: Band, reach: int) -> tuple[Array, Array]:
    """For a line of traces: which are upside down, and the jump in samples before each."""
    count, size = len(samples), fft.next_fast_len(samples.shape[1] + reach, real=True)
    samples = samples / (np.linalg.norm(samples, axis=1, keepdims=True) + 1e-30)
    spectra, lags = fft.rfft(samples, size), np.arange(-reach, reach + 1)
    likeness = fft.irfft(spectra[1:] * spectra[:-1].conj(), size)[:, lags]
    best = np.abs(likeness).argmax(axis=1)
    peak, lag = likeness[np.arange(count - 1), best], lags[best] + np.diff(start)
    expected = running_median(np.where(np.abs(peak) > _ALIKE / 2, lag, np.nan), 3)
    at = np.nan_to_num(expected - np.diff(start) + reach).round().astype(int) - (near := max(round(band.period / 5), 1))
    around = cut(likeness, at, 2 * near + 1)
    jumped = (np.abs(lag - expected) > 0.6 * band.period) & (peak > _ALIKE) & (np.abs(around).max(axis=1) < 0.7 * peak)
    jumped &= (np.abs(lag - expected) > 2 * band.period) | (peak > 0.85)  # or it may be only a skipped cycle
    opposed = (around.min(axis=1) < -_ALIKE) & (peak < 0) & (around.max(axis=1) < -0.5 * around.min(axis=1))
    # Only a short stretch between two changes of sign is taken for reversed.
    changes, upside_down = np.flatnonzero(opposed) + 1, np.zeros(count, bool)
    while len(changes) > 1:
        short = changes[1] - changes[0] <= 3
        upside_down[changes[0] : changes[1]] = short
        changes = changes[1 + short :]
    return upside_down, np.append(0, np.where(jumped, lag - expected, 0))


def _uneven_s(offset_m: Array) -> Array:
    """The jump before each trace that a turn of the line, or a change in its spacing, could explain."""
    steps_m = np.diff(np.nan_to_num(np.abs(offset_m)))
    return np.append(0, ndimage.morphological_gradient(steps_m, 7) / _SLOWEST_M_S)


def _spectra(samples: Array, loudest: Array, quietest: Array, length: int) -> tuple[Array, Array]:
    rows, taper = slice(None, None, -(-len(samples) // 200)), np.hanning(length)
    windows = (
        cut(samples[rows], np.clip(at[rows] - length // 2, 0, samples.shape[1] - length), length)
        for at in (loudest, quietest)
    )
    loud, quiet = (np.median(np.abs(fft.rfft((w - w.mean(axis=1, keepdims=True)) * taper)), axis=0) for w in windows)
    return loud, quiet


def _in_counts(gather: Gather) -> Array:
    """Whether each trace is in a digitizer's counts: whole numbers, or a trace that obsdeck cut from recordings."""
    cut_here = gather.headers.shot_ns != NO_TIME
    return np.asarray(cut_here | (gather.samples == gather.samples.round()).all(axis=1))


def measure_quality(gather: Gather) -> Quality:
    samples, headers, band = gather.samples, gather.headers, find_band(gather.samples)
    passed, panel, period = (
        band.above_noise(samples),
        Panel((samples,), gather.interval_s, headers),
        max(round(band.period), 4),
    )
    short, long = (ndimage.uniform_filter1d(np.square(passed, dtype=float), n * period).clip(0) for n in (1, 4))
    long[ndimage.maximum_filter1d(passed == 0, 4 * period)] = np.inf
    quietest = np.argpartition(long, tenth := long.shape[1] // 10, axis=1)[:, tenth]
    noise = np.sqrt(long[np.arange(len(long)), quietest])
    noise[np.isinf(noise)] = np.nan
    swing = np.ptp(samples, axis=1)
    dead = (swing <= _DEAD_COUNTS * _in_counts(gather)) | (swing < 1e-3 * running_median(swing.astype(float), 3))
    upside_down, jump = np.zeros(len(samples), bool), np.zeros(len(samples))
    for rows in (rows[~dead[rows]] for rows in panel.lines):
        if len(rows) > 6:
            reach = min(round(_LONGEST_JUMP_S / gather.interval_s), samples.shape[1] // 2)
            upside_down[rows], jump[rows] = _against_neighbours(
                band.smoothed(passed[rows]), headers.start_s[rows] / gather.interval_s, band, reach
            )
            jump[rows[1:][np.abs(np.diff(rows)) > 1]] = 0  # across a dead trace
            jump[rows] *= np.abs(jump[rows]) * gather.interval_s > _uneven_s(headers.offset_m[rows])
    polarity = np.nan
    if not gather.is_horizontal and (path := water_path(panel, band)) is not None:
        water = water_waves(panel, band, path, "W")
        if (found := np.isfinite(water.at) & ~dead).sum() >= 4:
            polarity = float(np.nanmean(np.sign(single_onsets(passed[found], water.at[found], band, 0.3).size)))
    clipped = np.where(
        headers.clipped_samples > 0, headers.clipped_samples, [clipped_count(trace[trace != 0]) for trace in samples]
    )
    length = min(max(8 * period, 64), samples.shape[1])
    spectra = _spectra(samples, short.argmax(axis=1), quietest, length)
    ratio = np.sqrt(short.max(axis=1)) / np.where(noise > 0, noise, np.nan)
    return Quality(
        ratio,
        noise,
        clipped * ~dead,
        dead,
        upside_down,
        jump * gather.interval_s,
        polarity,
        fft.rfftfreq(length, gather.interval_s),
        *spectra,
    )
