"""Describes each timed first break to the network that gives its quality: the probability that it is right.

The network sees how the pick compared with its rivals in the path search, how cleanly its onset could be timed, and
how it lies among the other picks. It also gives the probability that the pick is of a real arrival at all.

Where a first break fades, the next arrival takes over, and is just as clear and as smooth.
What gives that away is a step to later times from a stretch of picks nearby.
"""

import numpy as np
from scipy import ndimage

from obsdeck.basics._types import Array
from shipboard.picking._candidates import Run
from shipboard.picking._onsets import Onsets, cut, running_median
from shipboard.picking._path import Choice
from shipboard.picking._timing import usual_period

_SMOOTHING_TRACES = 5, 21
_STEP_PERIODS = 1.0  # a greater departure from the slope ends a stretch of picks
_LEAST_STRETCH = 4.0  # the sum of its posteriors, for a stretch to be compared with
_MOST_STRETCH = 30.0  # a longer one says no more
_END_TRACES = 8  # whose slope carries a stretch on
_SLOPE_DOUBT = 0.08  # periods a trace
_MOST_LATENESS = 20.0
_LINE_FEATURES = 9
_LIKE_RANGES = 5  # picks on each side
_LONG_RUN = 60  # traces; a longer one says no more


def _lateness(choice: Choice, place: Array, rows: Array, other: Array) -> float:
    """How much later the stretch of `rows` is than the `other` would be if carried on to it, over the doubt in that."""
    if other[0] < rows[0]:
        near_end = rows[0]
        other_ends = other[::-1][:_END_TRACES]
    else:
        near_end = rows[-1]
        other_ends = other[:_END_TRACES]
    distance = place[near_end] - place[other_ends[0]]
    carried_s = choice.time_s[other_ends[0]] + np.median(choice.slope_s[other_ends]) * distance
    doubt_s = choice.period_s[near_end] * (1 + _SLOPE_DOUBT * abs(distance))
    return float((choice.time_s[near_end] - carried_s) / doubt_s)


def _of_stretches(choice: Choice, place: Array, departure: Array) -> Array:
    """For each pick: the weight of its stretch, and how late and how early that is beside the sound ones next to it."""
    stretches = np.split(np.arange(len(choice)), np.flatnonzero(departure > _STEP_PERIODS) + 1)
    weights = np.array([choice.posterior[rows].sum() for rows in stretches])
    sound = np.flatnonzero(weights >= _LEAST_STRETCH)
    features = np.zeros((len(choice), 4))
    for number, rows in enumerate(stretches):
        beside = [*sound[sound < number][-1:], *sound[sound > number][:1]]
        lateness = np.clip(
            [_lateness(choice, place, rows, stretches[k]) for k in beside], -_MOST_LATENESS, _MOST_LATENESS
        )
        its_weight, other_weight = np.minimum([weights[number], weights[beside].max(initial=0)], _MOST_STRETCH)
        features[rows] = np.arcsinh([its_weight, other_weight, lateness.max(initial=0), lateness.min(initial=0)])
    return features


def _along_the_line(choice: Choice, run: Run) -> Array:
    """How sure the path is round each pick, how smoothly it joins those on each side, and what its stretch is like."""
    if not run.in_line:
        return np.zeros((len(choice), _LINE_FEATURES))
    by_trace = np.zeros(len(run))
    by_trace[choice.trace] = choice.posterior
    nearby = [ndimage.uniform_filter1d(by_trace, size)[choice.trace] for size in _SMOOTHING_TRACES]
    place = run.place[choice.trace]
    expected_s = (choice.slope_s[1:] + choice.slope_s[:-1]) / 2 * np.diff(place)
    departure = np.abs(np.diff(choice.time_s) - expected_s) / choice.period_s[1:]
    sides = np.pad(np.log1p(4 * departure).clip(max=4), 1, constant_values=1)
    smoother = np.minimum(sides[:-1], sides[1:])
    rougher = np.maximum(sides[:-1], sides[1:])
    return np.column_stack([np.ones(len(choice)), *nearby, smoother, rougher, _of_stretches(choice, place, departure)])


def _among_like_ranges(choice: Choice, run: Run) -> Array:
    """How far each pick is from the median of those at the nearest ranges, and their scatter, in periods."""
    if len(choice) <= _LIKE_RANGES:
        return np.full((len(choice), 2), -1.0)
    range_m = run.range_m[choice.trace]
    order = np.argsort(range_m, kind="stable")
    reduced_s = (choice.time_s - run.expected_s[choice.trace])[order]
    off_s = reduced_s - running_median(reduced_s, _LIKE_RANGES)
    features = np.empty((len(choice), 2))
    features[order] = np.column_stack([off_s, running_median(np.abs(off_s), _LIKE_RANGES)])
    return np.asarray(np.arcsinh(features / np.median(choice.period_s)))


def _on_its_own_trace(channels: list[Array], choice: Choice, onsets: Onsets, run: Run) -> Array:
    """The log of each trace's swing after its pick over that before; and of that before, over its neighbours'.

    The stack may carry a pick onto a trace that shows nothing there, or that is loud long before, beside the shot.
    """
    period = round(usual_period(choice, run))
    at = np.nan_to_num(onsets.at).astype(int)
    rises = []
    loudness = []
    for samples in channels:
        around = cut(samples, np.maximum(at - period, 0), 2 * period)
        is_before = np.arange(2 * period) < np.minimum(at, period)[:, None]
        before = np.ptp(np.where(is_before, around, around[:, :1]), axis=1).astype(float) + 1e-30
        rises.append(np.log(np.ptp(around, axis=1) / before + 1e-3))
        loudness.append(np.log(before) - running_median(np.log(before), _LIKE_RANGES))
    return np.column_stack([np.max(rises, axis=0).clip(0, 5), np.min(loudness, axis=0).clip(-4, 4)])


def quality_features(channels: list[Array], choice: Choice, onsets: Onsets, run: Run) -> Array:
    """`channels` have a row for each pick."""
    period = choice.period_s / run.interval_s
    rough = (choice.time_s - run.start_s[choice.trace]) / run.interval_s
    of_timing = [
        ((onsets.at - rough) / period).clip(-2, 2),
        np.log(onsets.sigma / period).clip(-5, 1),
        np.log(choice.sigma_s / choice.period_s),
        np.log(onsets.signal_to_noise).clip(0, 5),
    ]
    of_the_run = [choice.posterior.sum() / len(run), np.mean(choice.features[:, 0]), np.log(min(len(run), _LONG_RUN))]
    columns = [
        choice.features,
        choice.first,
        choice.begun,
        *of_timing,
        np.tile(of_the_run, (len(choice), 1)),
        _along_the_line(choice, run),
        _among_like_ranges(choice, run),
        _on_its_own_trace(channels, choice, onsets, run),
    ]
    return np.asarray(np.nan_to_num(np.column_stack(columns)), np.float32)
