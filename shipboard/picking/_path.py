"""Chooses one arrival on each trace, by weighing every path through the gather.

A path takes one contender of each trace, or none. Its weight is

    exp( sum of  a * log-odds of each contender  -  sum of the costs of its steps ),

where a step costs more the further it departs from the local slope. The forward-backward algorithm (Rabiner, 1989)
sums the weights of all the paths through each contender. Its share of the total is that contender's posterior
probability, which is near 1 only if no rival path comes close.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numba import njit
from scipy import special

from obsdeck.basics._types import Array
from shipboard.picking._candidates import Arrivals, Run

_SWING_PERIODS = 1.6  # a rival within this is another swing of the same wave, and widens the pick's sigma
_TIMED_PERIODS = 0.75  # unless it is within this, where timing the onset weighs it anyway
_MOST_LOG_ODDS = 10.0


class PathCosts(NamedTuple):
    """`weight` is the factor a on the log-odds. It is under 1 because neighbours have seen the same evidence.

    A step that departs by m periods from the slope costs log(1 + (m / `roughness`)²), and at most `jump`. Leaving the
    arrivals for a stretch with no pick, or coming back to them, costs half of that.
    """

    weight: float = 0.8
    roughness: float = 0.2
    jump: float = 3.5


@dataclass(frozen=True)
class Choice(Arrivals):
    """The likeliest arrival of each trace that has any. `features` say how it compares with its rivals."""

    posterior: Array
    swing_sigma_s: Array  # the doubt about which swing is the first
    features: Array


@njit(cache=True, nogil=True, inline="always")
def _departure(columns: tuple[Array, Array, Array], row: int, later_row: int, distance: float) -> float:
    """How far, in periods, a step between two arrivals departs from the range of their slopes."""
    time_s, period_s, slope_s = columns
    step_s = time_s[later_row] - time_s[row]
    least_s = min(slope_s[row], slope_s[later_row]) * distance
    most_s = max(slope_s[row], slope_s[later_row]) * distance
    return float(max(least_s - step_s, step_s - most_s, 0) / np.sqrt(period_s[row] * period_s[later_row]))


@njit(cache=True, nogil=True)
def _step_weights(
    columns: tuple[Array, Array, Array], bounds: Array, place: Array, trace: int, costs: PathCosts
) -> Array:
    """The weight of each step from `trace` to the next. The last row and column are for no pick."""
    rows = range(bounds[trace], bounds[trace + 1])
    next_rows = range(bounds[trace + 1], bounds[trace + 2])
    weights = np.full((len(rows) + 1, len(next_rows) + 1), np.exp(-costs.jump / 2))
    weights[-1, -1] = 1
    for a, row in enumerate(rows):
        for b, next_row in enumerate(next_rows):
            departure = _departure(columns, row, next_row, place[trace + 1] - place[trace])
            weights[a, b] = max(1 / (1 + (departure / costs.roughness) ** 2), np.exp(-costs.jump))
    return weights


@njit(cache=True, nogil=True)
def _posterior(
    columns: tuple[Array, Array, Array], odds: Array, bounds: Array, place: Array, costs: PathCosts
) -> Array:
    """The forward-backward algorithm. The sums are scaled to 1 at every trace, so that they cannot overflow."""
    traces = len(place)
    state_odds = [np.append(odds[bounds[trace] : bounds[trace + 1]], 1.0) for trace in range(traces)]
    steps = [_step_weights(columns, bounds, place, trace, costs) for trace in range(traces - 1)]
    forward = [state_odds[0] / state_odds[0].sum()]
    for trace in range(1, traces):
        reaching = (steps[trace - 1].T * forward[-1]).sum(axis=1) * state_odds[trace]
        forward.append(reaching / reaching.sum())
    posterior = np.empty(len(odds))
    backward = np.ones(len(state_odds[-1]))
    for trace in range(traces - 1, -1, -1):
        through = forward[trace] * backward
        posterior[bounds[trace] : bounds[trace + 1]] = through[:-1] / through.sum()
        if trace:
            backward = (steps[trace - 1] * (backward * state_odds[trace])).sum(axis=1)
            backward /= backward.sum()
    return posterior


def _log_odds(probability: Array) -> Array:
    return np.asarray(special.logit(probability.clip(1e-9, 1 - 1e-9)).clip(-_MOST_LOG_ODDS, _MOST_LOG_ODDS))


def choose(contenders: Arrivals, log_odds: Array, run: Run, costs: PathCosts) -> Choice:
    """The contender of each trace that has most of the paths through it. Off a line, each trace stands alone."""
    trace = contenders.trace
    if run.in_line:
        bounds = np.searchsorted(trace, np.arange(len(run) + 1))
        columns = contenders.time_s, contenders.period_s, contenders.slope_s
        posterior = _posterior(columns, np.exp(costs.weight * log_odds), bounds, run.place, costs)
    else:
        odds = np.exp(log_odds)
        posterior = odds / (1 + np.bincount(trace, odds)[trace])
    posterior = posterior + 1e-30
    order = np.lexsort([-posterior, trace])
    _, first_of_trace, of_trace = np.unique(trace[order], return_index=True, return_inverse=True)
    best = order[first_of_trace]
    chosen = Arrivals(*(getattr(contenders, name)[best] for name in Arrivals.__dataclass_fields__))

    lag_s = contenders.time_s[order] - chosen.time_s[of_trace]
    same_wave = (np.abs(lag_s) < _SWING_PERIODS * chosen.period_s[of_trace]) * posterior[order]
    untimed = np.abs(lag_s) > _TIMED_PERIODS * chosen.period_s[of_trace]
    swing_variance = np.bincount(of_trace, same_wave * untimed * lag_s**2) / np.bincount(of_trace, same_wave)
    share_of_arrivals = posterior[best] / np.bincount(of_trace, posterior[order])
    features = [log_odds[best], _log_odds(posterior[best]), _log_odds(share_of_arrivals)]
    return Choice(
        **vars(chosen),
        posterior=posterior[best],
        swing_sigma_s=np.sqrt(swing_variance),
        features=np.column_stack(features),
    )
