"""Horizons, which are events followed along the line: the seafloor, and reflections under it.

The seafloor is the first strong echo on each shot's nearest traces. A deeper horizon is tracked on a section that is
flattened on the seafloor, as the continuous path through the greatest envelopes. The mutes that hang from the seafloor
are here too.
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from obsdeck.basics._types import Array
from shipboard.experiment._signal import envelope, ramp, resampled
from shipboard.experiment._streamer_line import TimeAxis

# Picking the seafloor's echo.
_DIRECT_WAVE_S = 0.1  # the traces are muted until this long after the direct wave
_DIRECT_WAVE_GONE_S = 0.15  # and whole from this long after
_NOISE_PERCENTILE = 25  # of the envelope
_MIN_ECHO_SNR = 5.0  # its peak over that noise
_STRONG_FRACTION = 0.4  # the echo is the first to reach this fraction of the greatest envelope, corrected for spreading
_RISE_S = 0.04  # its peak is within this time after that
_ONSET_FRACTION = 0.25  # and its onset is where it has this fraction of that peak
_EARLIEST_ONSET = 3  # samples into the trace
_MEDIAN_SHOTS = 5  # the picks are smoothed by a running median of so many

# Tapers, from a weight of 0 to one of 1.
_WAVE_TRAIN_END_S = (0.15, 0.2)  # after the seafloor's echo at each offset
_UNDER_LAYER_2A_S = (0.35, 0.45)  # after the seafloor at zero offset

# Tracking a horizon.
_MAX_JUMP = 2  # samples from one trace to the next, and from the path to the peak
_JUMP_PENALTY = 0.3  # for each sample, where a trace's greatest envelope scores 1
_BACKGROUND_PERCENTILE = 40  # of each trace's envelope


@dataclass(frozen=True)
class SeafloorHorizon:
    """The seafloor's two-way time at zero offset, along the line.

    `peak_s` is the time of the echo's envelope's peak. The true time from the sea surface to the seafloor and back is
    `lag_s` earlier, which allows for the wavelet's rise and the depths of source and streamer.
    """

    along_m: Array
    peak_s: Array
    lag_s: float
    water_m_s: float

    def at(self, along_m: Array | float) -> Array:
        """The time of the echo's peak, in seconds."""
        return np.asarray(np.interp(along_m, self.along_m, self.peak_s))

    def depth_m(self, along_m: Array | float) -> Array:
        return (self.at(along_m) - self.lag_s) * self.water_m_s / 2


def refine_peaks(values: Array, column: Array) -> Array:
    """Find each row's peak to a fraction of a sample, within half a sample of `column`, by fitting a parabola."""
    row = np.arange(len(values))
    column = column.clip(1, values.shape[1] - 2)
    before = values[row, column - 1].astype(float)
    middle = values[row, column].astype(float)
    after = values[row, column + 1].astype(float)
    curvature = np.maximum(2 * (2 * middle - before - after), 2 * np.abs(after - before) + 1e-300)
    return np.asarray(column + (after - before) / curvature)


def pick_seafloor_echo(samples: Array, offset_m: Array, times: TimeAxis, water_m_s: float) -> tuple[float, float]:
    """Pick the first strong echo on a shot's nearest traces: its peak and onset at zero offset, in seconds, or NaN."""
    time_s = times.time_s
    direct_s = offset_m[:, None] / water_m_s
    muted = samples * ramp(time_s, direct_s + _DIRECT_WAVE_S, direct_s + _DIRECT_WAVE_GONE_S)
    # The envelopes are stacked after moveout at the water's speed.
    stacked = resampled(envelope(muted), times.index(np.hypot(time_s, direct_s))).sum(axis=0) * (time_s > 0)
    if not stacked.any() or stacked.max() < _MIN_ECHO_SNR * np.percentile(stacked[stacked > 0], _NOISE_PERCENTILE):
        return np.nan, np.nan

    corrected = stacked * time_s
    first = int(np.argmax(corrected > _STRONG_FRACTION * corrected.max()))
    peak = first + int(stacked[first : first + times.samples(_RISE_S) + 1].argmax())
    onset_level = _ONSET_FRACTION * stacked[peak]
    quiet = np.flatnonzero(stacked[:peak] < onset_level)
    if not quiet.size or quiet[-1] < _EARLIEST_ONSET:
        return np.nan, np.nan
    crossing = slice(quiet[-1], quiet[-1] + 2)
    onset_s = float(np.interp(onset_level, stacked[crossing], time_s[crossing]))
    peak_s = times.start_s + times.interval_s * float(refine_peaks(stacked[None], np.array([peak]))[0])
    return peak_s, onset_s


def seafloor_from_echoes(along_m: Array, echoes_s: Array, tow_depths_m: float, water_m_s: float) -> SeafloorHorizon:
    """Make the horizon from rows of peak and onset. `tow_depths_m` is the source's depth plus the streamer's."""
    peak_s, onset_s = echoes_s.T
    order = np.argsort(along_m)
    smooth_peak_s = ndimage.median_filter(peak_s[order], _MEDIAN_SHOTS, mode="nearest")
    lag_s = float(np.median(peak_s - onset_s)) - tow_depths_m / water_m_s
    return SeafloorHorizon(along_m[order], smooth_peak_s, lag_s, water_m_s)


def echo_times_s(offset_m: Array, seafloor_s: float, water_m_s: float) -> Array:
    """The time of the seafloor's echo, as a column with a row for each offset."""
    return np.asarray(np.hypot(seafloor_s, offset_m / water_m_s)[:, None])


def wave_train_mute(time_s: Array, offset_m: Array, seafloor_s: float, water_m_s: float) -> Array:
    """A weight of 0 on the seafloor's echo, the strong waves of layer 2A behind it, and all before; and of 1 later."""
    return ramp(time_s - echo_times_s(offset_m, seafloor_s, water_m_s), *_WAVE_TRAIN_END_S)


def deep_weight(time_s: Array, seafloor_s: float) -> Array:
    """A weight of 1 on reflections from under layer 2A, which are far weaker than the wave train that they cross."""
    return ramp(time_s - seafloor_s, *_UNDER_LAYER_2A_S)


def best_path(score: Array, penalty: float, jumps: range) -> Array:
    """Choose a column in each row so as to gather the most score, by dynamic programming (Viterbi's algorithm).

    From one row to the next the column changes by one of `jumps`, at a cost of `penalty` for each column moved.
    """
    columns = np.arange(score.shape[1])
    origins = columns - np.array(jumps)[:, None]
    outside = (origins < 0) | (origins >= len(columns))
    cost = np.where(outside, np.inf, penalty * np.abs(jumps)[:, None])
    origins = origins.clip(0, len(columns) - 1)

    total = score[0].astype(float)
    came_from = np.zeros(score.shape, np.int16)
    for row in range(1, len(score)):
        candidates = total[origins] - cost
        best = candidates.argmax(axis=0)
        came_from[row] = origins[best, columns]
        total = candidates[best, columns] + score[row]

    path = np.full(len(score), total.argmax())
    for row in range(len(score) - 1, 0, -1):
        path[row - 1] = came_from[row, path[row]]
    return path


def flatten_on_seafloor(
    section: Array, times: TimeAxis, seafloor_s: Array, window_s: tuple[float, float]
) -> tuple[Array, Array]:
    """Cut out the part of a section that lies `window_s` after the seafloor. Also return its samples' delays."""
    delay_s = np.arange(window_s[0], window_s[1], times.interval_s)
    return resampled(section, times.index(seafloor_s[:, None] + delay_s)), delay_s


def track_event(envelopes: Array, delay_s: Array) -> tuple[Array, Array]:
    """Track the strongest continuous event in a section of envelopes: its delay and signal-to-noise ratio by trace."""
    trace = np.arange(len(envelopes))
    score = envelopes / (envelopes.max(axis=1, keepdims=True) + 1e-30)
    path = best_path(score, _JUMP_PENALTY, range(-_MAX_JUMP, _MAX_JUMP + 1))
    nearby = (path[:, None] + np.arange(-_MAX_JUMP, _MAX_JUMP + 1)).clip(0, envelopes.shape[1] - 1)
    peak = nearby[trace, np.take_along_axis(envelopes, nearby, 1).argmax(axis=1)]
    snr = envelopes[trace, peak] / (np.percentile(envelopes, _BACKGROUND_PERCENTILE, axis=1) + 1e-30)
    return np.interp(refine_peaks(envelopes, peak), np.arange(len(delay_s)), delay_s), snr
