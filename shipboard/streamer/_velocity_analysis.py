"""Velocity analysis of a few neighbouring CMPs: automatic semblance picks, and the scan for the layer 2A event.

Semblance is scanned over the crust's RMS velocity, with the known water layer added to each trial. The picks are the
clear peaks on the best path through that spectrum along which the crust never gets slower. Above and below them the
velocities are those of young oceanic crust, scaled to meet the picks.

The seafloor's echo and the waves of layer 2A behind it are far stronger than the deep reflections that they cross at
long offsets. So deep times are analysed, and stacked, with that wave train muted, and shallow times without the mute.
"""

from dataclasses import dataclass

import numpy as np
from scipy import signal

from obsdeck.basics._types import Array
from shipboard.experiment._signal import envelope, ramp, smoothed
from shipboard.experiment._stacking_velocities import StackingVelocity
from shipboard.experiment._streamer_line import TimeAxis
from shipboard.streamer._horizons import best_path, deep_weight, echo_times_s, refine_peaks, wave_train_mute
from shipboard.streamer._moveout import moveout_sums, semblance, stack
from shipboard.streamer._velocities import first_samples, under_water

TRIAL_CRUST_M_S = np.arange(1500.0, 7001, 100)
_SEMBLANCE_WINDOW_S = 0.04

# Young oceanic crust: the RMS velocity from the seafloor down to each two-way time after it.
_YOUNG_CRUST_DELAY_S = (0, 0.2, 0.7, 2.0)
_YOUNG_CRUST_M_S = (2400, 3300, 5200, 6300)

# What may be picked.
_PLAUSIBLE_FRACTIONS = (0.55, 0.8)  # of that velocity: a trial scores nothing at the first, and in full from the second
_CLEARANCE_S = 0.1  # after the seafloor, and before its multiple
_MIN_DEEP_SEMBLANCE = 0.2
_MIN_SHALLOW_SEMBLANCE = 0.6  # the layer 2A event is no hyperbola, and must not pass for one
_STRENGTH_POWER = 0.25  # deep scores go as stack power to this power, so that a strong event's faint tail loses
_PATH_PENALTY = 1e-3  # for each trial velocity that the path moves up
_PATH_JUMPS = range(4)  # in trial velocities, from one sample to the next
_PICK_SEPARATION_S = 0.12
_MIN_OF_BEST_SCORE = 0.9  # a pick must have this fraction of the best score at its time

_SHALLOW_EXTRA_SAMPLES = 8  # the shallow stack runs so far past its last weight, clear of the mute's taper

# The layer 2A event.
TRIAL_LAYER_2A_M_S = np.arange(1480.0, 1901, 10)
LAYER_2A_WINDOW_S = 0.07, 0.7  # after the seafloor
_LAYER_2A_STRETCH = 1.0
_ECHO_END_S = 0.02  # the seafloor's own echo is muted until this long after it
_ECHO_GONE_S = 0.05  # and the traces are whole from this long after


@dataclass(frozen=True)
class SemblancePicks:
    """The result of one velocity analysis."""

    spectrum: Array  # semblance, with a row for each of TRIAL_CRUST_M_S
    crust_m_s: Array  # the RMS velocity from the seafloor to each sample after it
    picks_s: Array  # the clear reflections' delays after the seafloor


def _young_crust_m_s(delay_s: Array) -> Array:
    return np.asarray(np.interp(delay_s, _YOUNG_CRUST_DELAY_S, _YOUNG_CRUST_M_S))


def _pick_scores(spectrum: Array, muted_sums: Array, times: TimeAxis, seafloor_s: float) -> Array:
    """Weight the semblance by how believable each cell is as a reflection. The result has a row for each time."""
    delay_s = times.time_s - seafloor_s
    deep = deep_weight(times.time_s, seafloor_s)
    # Just under the seafloor any velocity fits, and past its multiple none is to be trusted.
    usable = (delay_s > _CLEARANCE_S) & (delay_s < seafloor_s - _CLEARANCE_S)
    plausible = ramp(TRIAL_CRUST_M_S[:, None] / _young_crust_m_s(delay_s), *_PLAUSIBLE_FRACTIONS)
    coherent = spectrum > _MIN_SHALLOW_SEMBLANCE + deep * (_MIN_DEEP_SEMBLANCE - _MIN_SHALLOW_SEMBLANCE)

    stacks = muted_sums[:, 0] / np.maximum(muted_sums[:, 2], 1)
    power = smoothed(stacks**2, 1, times.samples(_SEMBLANCE_WINDOW_S)).clip(0) * coherent * usable
    strength = np.where(deep < 0.5, 1, (power / (power.max() + 1e-300)) ** _STRENGTH_POWER)
    return np.asarray((spectrum * coherent * usable * plausible * strength).T)


def _peak_velocities_m_s(semblances: Array, trial: Array) -> Array:
    """Climb each row's semblance from `trial` towards lower velocities, and interpolate its peak.

    What is plausible chooses the event, and must not bend its velocity.
    """
    row = np.arange(len(trial))
    for _ in TRIAL_CRUST_M_S:
        slower_is_better = semblances[row, (trial - 1).clip(0)] > semblances[row, trial]
        trial = trial - slower_is_better
    return np.asarray(np.interp(refine_peaks(semblances, trial), np.arange(len(TRIAL_CRUST_M_S)), TRIAL_CRUST_M_S))


def pick_velocities(
    samples: Array, offset_m: Array, times: TimeAxis, seafloor_s: float, water_m_s: float, stretch: float
) -> SemblancePicks:
    """Compute a gather's semblance, and pick the crust's RMS velocities on it."""
    trials = [under_water(times, seafloor_s, water_m_s, v**2, v**4) for v in TRIAL_CRUST_M_S]
    muted = samples * wave_train_mute(times.time_s, offset_m, seafloor_s, water_m_s)
    sums = np.array([moveout_sums(samples, offset_m, times, speeds, stretch) for speeds in trials])
    muted_sums = np.array([moveout_sums(muted, offset_m, times, speeds, stretch) for speeds in trials])
    deep = deep_weight(times.time_s, seafloor_s)
    window = times.samples(_SEMBLANCE_WINDOW_S)
    spectrum = (1 - deep) * semblance(sums, window) + deep * semblance(muted_sums, window)

    score = _pick_scores(spectrum, muted_sums, times, seafloor_s)
    path = best_path(score**2, _PATH_PENALTY, _PATH_JUMPS)
    path_score = score[np.arange(times.count), path]
    peaks = signal.find_peaks(path_score, _MIN_DEEP_SEMBLANCE, distance=times.samples(_PICK_SEPARATION_S))[0]
    peaks = peaks[path_score[peaks] > _MIN_OF_BEST_SCORE * score[peaks].max(axis=1)]
    picks_s = times.time_s[peaks] - seafloor_s

    delay_s = times.time_s - times.start_s
    crust_m_s = _young_crust_m_s(delay_s)
    if len(peaks):
        picked_m_s = _peak_velocities_m_s(spectrum.T[peaks], path[peaks])
        crust_m_s *= np.interp(delay_s, picks_s, picked_m_s / _young_crust_m_s(picks_s))
    return SemblancePicks(spectrum, crust_m_s.clip(water_m_s), picks_s)


def full_stack(
    samples: Array,
    offset_m: Array,
    times: TimeAxis,
    speeds: StackingVelocity,
    stretch: float,
    seafloor_s: float,
    water_m_s: float,
) -> Array:
    """Stack all offsets of a gather, with the seafloor's wave train muted only for the deep reflections."""
    muted = samples * wave_train_mute(times.time_s, offset_m, seafloor_s, water_m_s)
    deep = deep_weight(times.time_s, seafloor_s)
    trace = deep * stack(muted, offset_m, times, speeds, stretch)
    shallow = int(deep.searchsorted(1)) + _SHALLOW_EXTRA_SAMPLES
    trace[:shallow] += (1 - deep[:shallow]) * stack(samples, offset_m, times, first_samples(speeds, shallow), stretch)
    return np.asarray(trace)


def without_seafloor_echo(
    samples: Array, offset_m: Array, times: TimeAxis, seafloor_s: float, water_m_s: float
) -> Array:
    """Mute the seafloor's own echo and all before it, but keep the waves of layer 2A behind it."""
    echo_s = echo_times_s(offset_m, seafloor_s, water_m_s)
    return np.asarray(samples * ramp(times.time_s, echo_s + _ECHO_END_S, echo_s + _ECHO_GONE_S))


def scan_layer_2a(samples: Array, offset_m: Array, times: TimeAxis, seafloor_s: float, water_m_s: float) -> Array:
    """Compute the envelope of a constant-velocity stack at each of TRIAL_LAYER_2A_M_S, without the seafloor's echo."""
    samples = without_seafloor_echo(samples, offset_m, times, seafloor_s, water_m_s)
    stacks = []
    for speed_m_s in TRIAL_LAYER_2A_M_S:
        stacks.append(stack(samples, offset_m, times, StackingVelocity.constant(times, speed_m_s), _LAYER_2A_STRETCH))
    return envelope(np.array(stacks))
