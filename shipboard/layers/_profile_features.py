"""What an interpreter reads off a profile, and off a travel-time curve."""

import math
from itertools import pairwise

import numpy as np

from obsdeck.basics._types import Array
from shipboard.forward._layers import Profile

LAYER_END_RATIO = 1.2  # the surface layer has ended where the velocity is this many times that at the top
_TANGENT_SPAN = 0.1  # the tangent there runs on to where that ratio is this much greater
_THINNEST_LAYER = 0.1  # of the depth of that point; any thinner, and there is no distinct layer

_DIKES_M_S = 3800.0  # the base of layer 2A is at this velocity or more
_GABBRO_M_S = 6200.0  # and under this one
_STEEP_PER_S = 6.0  # layer 2A ends where the gradient falls under this
_STEEP_SHARE = 0.75  # or under this share of the mean gradient above the dikes, if that is less

_MOST_BRANCHES = 5
_FEWEST_IN_BRANCH = 3  # points
_UNKNOWNS_OF_BRANCH = 3  # its slope, its intercept and where it ends


def depth_to_m(profile: Profile, speed_m_s: float) -> float:
    """The depth at which the velocity first reaches this; NaN if it never does."""
    reached = profile.vp_m_s >= speed_m_s
    if not reached.any():
        return math.nan
    node = int(reached.argmax())
    if node == 0:
        return 0.0
    layer = slice(node - 1, node + 1)
    return float(np.interp(speed_m_s, profile.vp_m_s[layer], profile.depth_m[layer]))


def surface_layer_m(profile: Profile) -> float:
    """The thickness of the slow surface layer; NaN if there is no such layer.

    It ends where the tangent to the first strong rise in velocity meets the top velocity.
    """
    top_m_s = profile.vp_m_s[0]
    upper_m = depth_to_m(profile, top_m_s * LAYER_END_RATIO)
    lower_m = depth_to_m(profile, top_m_s * (LAYER_END_RATIO + _TANGENT_SPAN))
    thickness_m = upper_m - (lower_m - upper_m) * (LAYER_END_RATIO - 1) / _TANGENT_SPAN
    return thickness_m if thickness_m > _THINNEST_LAYER * upper_m else math.nan


def layer_2a_m(profile: Profile) -> float:
    """The depth of the base of layer 2A: the knee at which the steep rise from lavas to dikes levels off, or NaN."""
    depth_m = profile.depth_m
    vp_m_s = profile.vp_m_s
    dikes_m = depth_to_m(profile, _DIKES_M_S)
    if not dikes_m > 0:
        return math.nan
    steep_per_s = min(_STEEP_PER_S, _STEEP_SHARE * (_DIKES_M_S - vp_m_s[0]) / dikes_m)
    # This grows with depth while the gradient is steep, and so peaks at the knee.
    excess_m_s = vp_m_s - steep_per_s * depth_m
    knee = int(np.where(vp_m_s >= _DIKES_M_S, excess_m_s, -np.inf).argmax())
    if knee < len(depth_m) - 1 and vp_m_s[knee] < _GABBRO_M_S:
        return float(depth_m[knee])
    return math.nan


def apparent_velocities(curve: Array) -> list[dict[str, float]]:
    """Fit straight branches to a curve with rows of range, time and sigma, sorted by range.

    The Bayesian information criterion sets how many. Each is faster than the last, as first arrivals must be.
    """
    range_m, time_s, sigma_s = curve
    count = len(range_m)
    # A weighted regression of t on x for every run of points. Element [a, b] is that from point a to point b - 1.
    terms = np.array([np.ones(count), range_m, range_m * range_m, time_s, range_m * time_s, time_s * time_s])
    running = np.cumsum(np.pad(terms / sigma_s**2, ((0, 0), (1, 0))), axis=1)
    sum_w, sum_x, sum_xx, sum_t, sum_xt, sum_tt = running[:, None, :] - running[:, :, None]
    edges = np.arange(count + 1)
    long_enough = edges[None, :] - edges[:, None] >= _FEWEST_IN_BRANCH
    with np.errstate(all="ignore"):
        spread = sum_xx - sum_x * sum_x / sum_w
        slope = (sum_xt - sum_x * sum_t / sum_w) / spread
        chi2 = sum_tt - sum_t * sum_t / sum_w - slope**2 * spread
        allowed = long_enough & (slope > 0) & (spread > 1e-9 * sum_xx)
        cost = np.where(allowed, chi2 + _UNKNOWNS_OF_BRANCH * np.log(count), np.inf)

    branches = []
    for start, end in pairwise(_best_edges(cost, slope)):
        run = start, end
        branches.append(
            {
                "from_m": range_m[start],
                "to_m": range_m[end - 1],
                "velocity_m_s": 1 / slope[run],
                "sigma_m_s": 1 / (slope[run] ** 2 * math.sqrt(spread[run])),
                "intercept_s": (sum_t[run] - slope[run] * sum_x[run]) / sum_w[run],
            }
        )
    return branches


def _best_edges(cost: Array, slope: Array) -> list[int]:
    """Split the points into runs of falling slope at the least total cost, by dynamic programming.

    Returns where each run starts, and where the last ends; or nothing if no split is allowed.
    """
    # For each number of points, the cheapest way to cover them with so many runs, and its edges.
    least_cost = cost[0]
    splits = [[0, end] for end in range(len(cost))]
    candidates = []
    for _ in range(_MOST_BRANCHES):
        candidates.append((least_cost[-1], splits[-1]))
        last_slope = np.array([slope[edges[-2], edges[-1]] for edges in splits])
        with_one_more = least_cost[:, None] + np.where(slope < last_slope[:, None], cost, np.inf)
        least_cost = with_one_more.min(axis=0)
        splits = [[*splits[start], end] for end, start in enumerate(with_one_more.argmin(axis=0))]
    total_cost, edges = min(candidates)
    return edges if np.isfinite(total_cost) else []
