"""Finds the first swing in a window, and its onset: where the tangent to its steepest part meets the baseline.

Everything is counted in steps of the window, of which there may be several to a sample.
"""

import numpy as np
from numba import njit

from obsdeck.basics._types import Array

_SEARCH_BEFORE_PERIODS = 0.75  # ahead of the rough time. What comes before that is the noise
_SEARCH_AFTER_PERIODS = 1.0

# The level that the first swing must reach, as multiples of the noise and as shares of the largest swing searched.
_LEAST_OVER_NOISE = 3.0
_SAFE_OVER_NOISE = 4.5
_SAFE_SHARE = 0.35  # the safe level is asked for only up to this
_MOST_SHARE = 0.7
_AGAINST_POLARITY = 1.8  # a factor on the level, for a swing of the wrong sign
_MOST_AGAINST_SHARE = 0.95
# A digitizer's zero-phase filter rings ahead of a sharp arrival, in swings little over a sample long.
_RINGING_SAMPLES = 1.7
_RINGING_SHARE = 0.25
# A flank has a shoulder where its slope falls to this share of its steepest so far, this far above the noise.
_SHOULDER_SLOPE_SHARE = 0.5
_SHOULDER_OVER_NOISE = 50.0

# The parts of the sigma.
_NOISE_FACTOR = 1.5  # times the noise over the slope
_RISE_SHARE = 0.2  # of the time that the swing takes to rise
_SAMPLE_SHARE = 0.2
_HIDDEN_OVER_NOISE = 2.5  # a swing of this height could have hidden in the noise ahead of the first


@njit(cache=True, nogil=True)
def _first_swing(
    window: Array, begin: int, end: int, steps: int, level: float, noise: float, peak: float, polarity: float
) -> tuple[int, int, float]:
    """The foot and the top of the first swing to reach `level`, and how nearly the one before it did, from 0 to 1."""
    step = foot = top = begin
    near_miss = 0.0
    while step < end:
        foot = top = step
        sign = 1.0 if window[step] > 0 else -1.0
        while step < len(window) - 1 and (sign * window[step] > 0 or step == foot):
            if sign * window[step] > sign * window[top]:
                top = step
            step += 1
        is_ringing = step - foot < _RINGING_SAMPLES * steps
        needed = max(level, _RINGING_SHARE * peak) if is_ringing else level
        if sign == -polarity:
            needed = min(_AGAINST_POLARITY * needed, _MOST_AGAINST_SHARE * peak)
        if sign * window[top] >= needed:
            break
        near_miss = 0.0 if is_ringing else max(sign * window[top] - 2 * noise, 0.0) / needed
    return foot, top, near_miss


@njit(cache=True, nogil=True)
def _shoulder(upward: Array, foot: int, crest: int, least_height: float) -> int:
    """The step at which a flank first levels off, as it does where a second arrival follows close on the first."""
    steepest_slope = 0.0
    for step in range(foot + 1, crest):
        slope = upward[step] - upward[step - 1]
        steepest_slope = max(steepest_slope, slope)
        if upward[step] > least_height and slope < _SHOULDER_SLOPE_SHARE * steepest_slope:
            return step
    return crest


@njit(cache=True, nogil=True)
def _flank(upward: Array, foot: int, top: int, level: float, noise: float) -> tuple[int, int]:
    """The steepest step of an upward swing's first flank, and the crest at which that flank ends."""
    crest = foot
    while crest < top and (upward[crest] < level or upward[crest + 1] > upward[crest]):
        crest += 1
    steepest = step = _shoulder(upward, foot, crest, max(level, _SHOULDER_OVER_NOISE * noise))
    while step > 1 and upward[step] > 0 and (upward[step] > level or upward[step] > upward[step - 1]):
        if upward[step] - upward[step - 1] > upward[steepest] - upward[steepest - 1]:
            steepest = step
        step -= 1
    return steepest, crest


@njit(cache=True, nogil=True)
def tangent_onsets(windows: Array, middle: int, period: float, steps: int, share: float, polarity: float) -> Array:
    """Four rows: each window's onset, its sigma, the signal-to-noise ratio, and the first swing's signed height.

    The rough time is at `middle`, and there are `steps` values to a sample. The first swing must stand above the noise
    and above `share` of the largest near it, and higher still if it is against `polarity`.
    """
    result = np.full((4, len(windows)), np.nan)
    begin = middle - round(_SEARCH_BEFORE_PERIODS * period)
    end = middle + round(_SEARCH_AFTER_PERIODS * period)
    for row, window in enumerate(windows):
        noise_energy = 0.0
        noise_count = 0
        for value in window[:begin]:
            noise_energy += value**2
            noise_count += value != 0
        peak = np.abs(window[begin:end]).max()
        if peak == 0:
            continue
        noise = max(np.sqrt(noise_energy / max(noise_count, 1)), 1e-6 * peak)
        level = max(_LEAST_OVER_NOISE * noise, min(_SAFE_OVER_NOISE * noise, _SAFE_SHARE * peak), share * peak)
        level = min(level, _MOST_SHARE * peak)

        foot, top, near_miss = _first_swing(window, begin, end, steps, level, noise, peak, polarity)
        upward = window if window[top] > 0 else -window
        steepest, crest = _flank(upward, foot, top, level, noise)
        slope = upward[steepest] - upward[steepest - 1]
        if slope <= 0 or upward[top] == 0:
            continue
        onset = steepest - upward[steepest] / slope

        rise = max(crest - onset, steps / 2)
        hidden = min(_HIDDEN_OVER_NOISE * noise / upward[top], 1.0)
        wrong_swing = 2 * rise * max(near_miss, hidden) ** 2
        variance = (_NOISE_FACTOR * noise / slope) ** 2 + (_RISE_SHARE * rise) ** 2 + (_SAMPLE_SHARE * steps) ** 2
        result[0, row] = onset
        result[1, row] = np.sqrt(variance + wrong_swing**2)
        result[2, row] = peak / noise
        result[3, row] = window[top]
    return result
