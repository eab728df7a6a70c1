"""Weighs each arrival against the others of its trace and of its neighbours.

One arrival shows in several bands and on several channels, so those candidates are merged first. Seen by itself, a
clear arrival may be the first break or a later phase. A second network therefore looks at what else there is: whether
something real came earlier, here or along the line, and whether the neighbours have the same arrival.
"""

from dataclasses import dataclass

import numpy as np
from numba import njit
from scipy import special

from obsdeck.basics._types import Array
from shipboard.picking._candidates import Arrivals, Run

_LEAST_LOG_ODDS = -4.5  # an arrival that is less likely than this is dropped
_MOST_LOG_ODDS = 7.0
_SAME_ARRIVAL_PERIODS = 0.45
_EARLIER_LAGS = np.array([_SAME_ARRIVAL_PERIODS, 1.5, 4, 15, np.inf])  # periods
_NEAR_LAG = 2.0  # periods; a rival within this is another swing of the same wave
_NEIGHBOUR_EDGES = np.array([0, 3, 14])  # traces; those in each interval are averaged, on each side
_SLOPE_DOUBT = 0.04  # periods a trace


@dataclass(frozen=True)
class Contenders(Arrivals):
    """The arrivals that may be the first break, in order of trace, with what their rivals say in `features`."""

    features: Array


@njit(cache=True, nogil=True)
def _leaders(trace: Array, time_s: Array, period_s: Array) -> Array:
    """For each candidate, the likeliest that is the same arrival. They come by trace, and likeliest first."""
    leader = np.arange(len(trace))
    first_of_trace = 0
    for row in range(len(trace)):
        if trace[row] != trace[first_of_trace]:
            first_of_trace = row
        for other in range(first_of_trace, row):
            if leader[other] == other and abs(time_s[row] - time_s[other]) < _SAME_ARRIVAL_PERIODS * period_s[other]:
                leader[row] = other
                break
    return leader


def _merged(arrivals: Arrivals) -> tuple[Arrivals, Array]:
    """One row for each arrival, with its candidates' weighted mean time; and the sum of their probabilities."""
    arrivals = arrivals.take(np.lexsort([-arrivals.first, arrivals.trace]))
    leaders, group = np.unique(_leaders(arrivals.trace, arrivals.time_s, arrivals.period_s), return_inverse=True)
    probability = special.expit(arrivals.first.clip(-30))
    weight = probability / arrivals.sigma_s**2

    def mean(values: Array, weights: Array) -> Array:
        return np.asarray(np.bincount(group, weights * values) / np.bincount(group, weights))

    begun = np.full(len(leaders), -np.inf)
    np.maximum.at(begun, group, arrivals.begun)
    merged = Arrivals(
        trace=arrivals.trace[leaders],
        time_s=mean(arrivals.time_s, weight),
        sigma_s=mean(arrivals.sigma_s, weight),
        period_s=np.exp(mean(np.log(arrivals.period_s), probability)),
        slope_s=mean(arrivals.slope_s, probability),
        first=arrivals.first[leaders].clip(_LEAST_LOG_ODDS, _MOST_LOG_ODDS),
        begun=begun.clip(_LEAST_LOG_ODDS, _MOST_LOG_ODDS),
    )
    return merged, np.bincount(group, probability)


@njit(cache=True, nogil=True, inline="always")
def _greatest(values: Array, time_s: Array, rows: range, earliest_s: float, latest_s: float) -> float:
    """The greatest of the log-odds `values` among the `rows` that lie between two times."""
    greatest = _LEAST_LOG_ODDS
    for row in rows:
        if earliest_s < time_s[row] < latest_s:
            greatest = max(greatest, values[row])
    return greatest


@njit(cache=True, nogil=True)
def _on_the_same_trace(contenders: Array, columns: tuple[Array, ...], trace: Array, bounds: Array) -> Array:
    """The likeliest real arrival at each lag before a contender, and its likeliest rivals before and after."""
    time_s, period_s, _, first, begun = columns
    features = np.empty((len(contenders), len(_EARLIER_LAGS) + 3), np.float32)
    for number, row in enumerate(contenders):
        rows = range(bounds[trace[row]], bounds[trace[row] + 1])
        for lag in range(len(_EARLIER_LAGS) - 1):
            earliest_s = time_s[row] - _EARLIER_LAGS[lag + 1] * period_s[row]
            latest_s = time_s[row] - _EARLIER_LAGS[lag] * period_s[row]
            features[number, lag] = _greatest(begun, time_s, rows, earliest_s, latest_s)
        near_s = _NEAR_LAG * period_s[row]
        features[number, -4] = _greatest(first, time_s, rows, -np.inf, time_s[row] - near_s)
        features[number, -3] = _greatest(first, time_s, rows, time_s[row] - near_s, time_s[row])
        features[number, -2] = _greatest(first, time_s, rows, time_s[row], time_s[row] + near_s)
        features[number, -1] = _greatest(first, time_s, rows, time_s[row] + near_s, np.inf)
    return features


@njit(cache=True, nogil=True)
def _on_neighbours(contenders: Array, columns: tuple[Array, ...], trace: Array, bounds: Array, place: Array) -> Array:
    """Carries each contender along its slope to its neighbours, and finds what they have there, before and after.

    Returns the mean log-odds of each, for the near and the far neighbours on each side.
    """
    time_s, period_s, slope_s, first, begun = columns
    groups = len(_NEIGHBOUR_EDGES) - 1
    features = np.zeros((len(contenders), 2, groups, 6), np.float32)
    for number, row in enumerate(contenders):
        for side in range(2):
            for group in range(groups):
                total = features[number, side, group]
                for step in range(_NEIGHBOUR_EDGES[group] + 1, _NEIGHBOUR_EDGES[group + 1] + 1):
                    neighbour = trace[row] + (step if side else -step)
                    if not 0 <= neighbour < len(place):
                        break
                    rows = range(bounds[neighbour], bounds[neighbour + 1])
                    there_s = time_s[row] + slope_s[row] * (place[neighbour] - place[trace[row]])
                    slack_s = (_SAME_ARRIVAL_PERIODS + _SLOPE_DOUBT * step) * period_s[row]
                    well_before_s = there_s - slack_s - _NEAR_LAG * period_s[row]
                    total[0] += _greatest(first, time_s, rows, there_s - slack_s, there_s + slack_s)
                    total[1] += _greatest(first, time_s, rows, well_before_s, there_s - slack_s)
                    total[2] += _greatest(first, time_s, rows, -np.inf, well_before_s)
                    total[3] += _greatest(begun, time_s, rows, -np.inf, well_before_s)
                    total[4] += _greatest(first, time_s, rows, there_s + slack_s, np.inf)
                    total[5] += 1
                total[:5] /= max(total[5], 1)
    return features.reshape(len(contenders), 2 * groups * 6)


def contenders_among(arrivals: Arrivals, run: Run) -> Contenders:
    """Merges the arrivals, and describes the rivals of each that may be the first break."""
    merged, support = _merged(arrivals.take(arrivals.begun > _LEAST_LOG_ODDS))
    rows = np.flatnonzero(merged.first > _LEAST_LOG_ODDS)
    bounds = np.searchsorted(merged.trace, np.arange(len(run) + 1))
    columns = merged.time_s, merged.period_s, merged.slope_s, merged.first, merged.begun
    features = [
        np.column_stack([merged.first, merged.begun, np.log(merged.sigma_s / merged.period_s), np.log1p(support)])[
            rows
        ],
        _on_the_same_trace(rows, columns, merged.trace, bounds),
        _on_neighbours(rows, columns, merged.trace, bounds, run.place if run.in_line else run.place[:0]),
    ]
    return Contenders(**vars(merged.take(rows)), features=np.hstack(features, dtype=np.float32))
