"""Fits the moveout that water waves from the sea surface must have to their picks.

In water of speed v, the time t to a receiver at a height h below the source obeys t² = (x² + h²) / v² at the range x.
If the receiver is not where it is listed, t² gains a term that is linear in the vector d from the listed place to the
source. So, wherever the receiver truly is,

    t² = x² / v² + a + b · d,

which is linear in 1 / v², a and b. Some picks are of other arrivals, so the fit is by random sample consensus
(RANSAC): curves are fitted to a few picks at a time, and the one that most picks lie on is refined. Nearer picks count
for more, since refractions overtake the water wave with range, and far out they may be all that was picked.
"""

import numpy as np

from obsdeck.basics._types import Array
from shipboard.experiment._gather import Headers
from shipboard.experiment._panel import trace_places_m

_FASTEST_WATER_M_S = 1560.0
_SLOWEST_WATER_M_S = 1430.0
_SLOWNESS_SQUARED_LIMITS = 1 / np.array([_FASTEST_WATER_M_S, _SLOWEST_WATER_M_S]) ** 2

# Least squares drops singular values under these shares of the largest, as for the term across a straight line.
_SLOWNESS_RCOND = 1e-6
_OTHER_TERMS_RCOND = 1e-4

_FEWEST_PICKS = 15  # that must lie on the curve
_MOST_TRIALS = 200
_PICKS_PER_TRIAL = 6
_TRIAL_TOLERANCE_SHARE = 0.3  # of the tolerance: how near to a trial curve a pick must be to count for it
_REFINING_TOLERANCE_SHARE = 0.5  # and how near to the best curve, to be in the final fit
_ENOUGH_INLIERS_SHARE = 0.9  # of the picks' weight: with more than this on one curve, the trials stop
_LEAST_INLIERS_SHARE = 0.6  # of the picks' weight: more than this must lie on the final curve


def _terms(headers: Headers) -> Array:
    """The columns x², 1 and d, in which time squared is linear.

    The traces of a streamer are not of one receiver that may lie elsewhere, so they have no d.
    """
    columns = [headers.offset_m**2, np.ones(len(headers))]
    if len(set(headers.station)) == 1:
        to_source = trace_places_m(headers)
        columns.append(to_source / (np.abs(to_source).max() + 1e-12))
    return np.column_stack(columns)


def _fitted_curve_s(terms: Array, time_s: Array, rows: Array) -> Array:
    """The time at every trace of the curve that is fitted to the picks in `rows`, at a speed that water can have."""
    # Each equation is divided by its time, so that the misfit is one of time and not of time squared.
    design = terms[rows] / time_s[rows, None]
    target = time_s[rows]
    column_scale = np.abs(design).max(axis=0) + 1e-30
    scaled_solution = np.linalg.lstsq(design / column_scale, target, rcond=_SLOWNESS_RCOND)[0]
    slowness_squared = np.clip(scaled_solution[0] / column_scale[0], *_SLOWNESS_SQUARED_LIMITS)
    # The other terms are fitted again with the slowness held.
    remainder = target - slowness_squared * design[:, 0]
    others = np.linalg.lstsq(design[:, 1:], remainder, rcond=_OTHER_TERMS_RCOND)[0]
    time_squared = terms @ np.append(slowness_squared, others)
    return np.asarray(np.sqrt(np.maximum(time_squared, 0)))


def fitted_times(headers: Headers, time_s: Array, tolerance_s: float) -> Array | None:
    """The time at every trace of the curve that most picks lie on, within `tolerance_s`.

    `time_s` is NaN where a trace has no pick. Returns None if there is no such curve.
    """
    terms = _terms(headers)
    picked = np.flatnonzero(time_s > 0)
    if len(picked) < _FEWEST_PICKS:
        return None

    by_range = picked[np.argsort(np.abs(headers.offset_m[picked]), kind="stable")]
    weight = np.zeros(len(time_s))
    weight[by_range] = np.linspace(2, 0, len(picked)) / len(picked)

    def picks_near(curve_s: Array, within_s: float) -> Array:
        return np.asarray(picked[np.abs(time_s - curve_s)[picked] < within_s])

    trial_tolerance_s = _TRIAL_TOLERANCE_SHARE * tolerance_s
    best_inliers = picks_near(_fitted_curve_s(terms, time_s, picked), trial_tolerance_s)
    random = np.random.default_rng(0)
    for _ in range(_MOST_TRIALS):
        if weight[best_inliers].sum() > _ENOUGH_INLIERS_SHARE:
            break
        trial = random.choice(len(time_s), _PICKS_PER_TRIAL, replace=False, p=weight)
        inliers = picks_near(_fitted_curve_s(terms, time_s, trial), trial_tolerance_s)
        if weight[inliers].sum() > weight[best_inliers].sum():
            best_inliers = inliers
    if len(best_inliers) < _FEWEST_PICKS:
        return None

    curve_s = _fitted_curve_s(terms, time_s, best_inliers)
    inliers = picks_near(curve_s, _REFINING_TOLERANCE_SHARE * tolerance_s)
    if len(inliers) < _FEWEST_PICKS:
        return None
    curve_s = _fitted_curve_s(terms, time_s, inliers)
    return curve_s if weight[picks_near(curve_s, tolerance_s)].sum() > _LEAST_INLIERS_SHARE else None
