"""Earthquake location: a grid search, and then robust least squares (Geiger's method with Levenberg-Marquardt damping).

The unknowns of an event, its `state`, are east, north and depth in metres and the origin time in seconds. A pick's
residual is r = observed time - origin time - travel time, with the travel time read from tables. For each event:

1. Search a coarse grid over the whole region for the least sum of |r| / sigma.
2. From the best few nodes, and from under the first station to hear it, minimise Cauchy's loss,
   c² Σ ln(1 + (r / (c sigma))²). Under this loss a wrong pick costs about the same however wrong it is.
3. Take the best of those minima, reject the picks that stay far out, and minimise again without them.
4. Take the covariance from the linearised problem. If another minimum fits nearly as well, and lies far outside the
   error ellipsoid, note how far off it is.

No velocity model is right, and its error grows along a ray. So `locate` does all this twice: the first pass shows what
fraction of the travel time must be added to each sigma, in quadrature, for the residuals to fit.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numba import njit

from obsdeck.basics._types import Array
from shipboard.experiment._tables import Rows
from shipboard.experiment._threads import in_threads
from shipboard.forward._lookup import on_map, place
from shipboard.forward._quake_times import Tables, travel_s
from shipboard.quakes._search_region import Region

UNKNOWNS = 4  # of each event
CAUCHY_WIDTH = 2.5  # c in the loss, in sigmas
MAD_TO_SIGMA = 1.48  # a normal distribution's sigma over its median absolute deviation
_OUTLIER_SIGMAS = 4.0  # picks further out than this are rejected
_FEWEST_FOR_SCATTER = 8  # with fewer picks, their sigmas are not rescaled to their scatter
_EVENTS_PER_TASK = 50  # for each thread at a time

# The error of the velocity model, as a fraction of the travel time.
MODEL_ERROR = 0.01  # the least
_MODEL_ERROR_FACTOR = 1.2  # between the values that are tried
_MODEL_ERROR_TRIALS = 14
_GUESSED_TRAVEL_S = 1  # to the first station, before there is a location
_MIN_FREEDOM = 0.1  # the least fraction of the picks that is counted as degrees of freedom

# The starting places.
_SEARCH_PASSES = 3  # of reweighting, for the origin time at each node
_BEST_NODES = 200  # among which starts are chosen
_GRID_STARTS = 4
_START_SEPARATION = 0.5  # between starts, as a fraction of the distance from the first station
_STATION_START_DEPTHS = (0.03, 0.15)  # under the first station, as fractions of the region's depth
_STATION_START_ASIDE_M = 50  # east and north of it

# The minimisation.
_MAX_ITERATIONS = 30
_WIDTH_SHRINKAGE = 0.6  # of Cauchy's width at each iteration, down to CAUCHY_WIDTH
_FIRST_DAMPING = 1e-4  # Marquardt's weight, as a fraction of the trace of the normal matrix's spatial part
_MAX_DAMPING = 1.0
_DAMPING_AFTER_SUCCESS = 0.2  # factors on that weight
_DAMPING_AFTER_FAILURE = 8
_DAMPING_TRIALS = 8  # in each iteration
_CONVERGED_GAIN = 1e-3  # in the loss

# A second minimum.
_AS_LIKELY_LOSS = 4.0  # it fits as well if its loss is within this many variances of the best
_DISTINCT_CHI_SQUARED = 25  # and it is another place if it is more than 5 sigmas off


@dataclass(frozen=True)
class Readings(Rows):
    """Picks, sorted by `event`, which counts from 0. Times count from each event's first pick.

    `ray` is twice the station's row, plus 1 for S.
    """

    event: Array
    ray: Array
    time_s: Array
    sigma_s: Array

    @property
    def is_first(self) -> Array:
        """Marks each event's first pick."""
        return np.asarray(np.diff(self.event, prepend=-1) != 0)


@dataclass(frozen=True)
class Located:
    """The locations. The first three fields are by event, and the others by pick.

    `state` is east, north, depth and origin time. `alternative_m` is how far off another place fits as well, or 0.
    `used` marks the picks that were not rejected, and `sigma_s` includes the model's error.
    """

    state: Array
    covariance: Array
    alternative_m: Array
    residual_s: Array
    used: Array
    sigma_s: Array


class _Hypocentre(NamedTuple):
    """One event's part of `Located`."""

    state: Array
    covariance: Array
    alternative_m: float
    residual_s: Array
    used: Array


@njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
def _grid_search(grid_s: Array, rays: Array, time_s: Array, sigma_s: Array) -> Array:
    """Sum |r| / sigma at each node, about a robust origin time. `grid_s` holds travel times by ray and node."""
    nodes = grid_s.shape[1]
    origin_s = np.zeros(nodes, np.float32)
    loss = np.zeros(nodes, np.float32)
    for search_pass in range(_SEARCH_PASSES):
        weighted_sums = np.zeros(nodes, np.float32)
        weights = np.zeros(nodes, np.float32)
        loss[:] = 0
        reweight = np.float32(search_pass > 0)  # the first pass is a plain weighted mean
        for k in range(len(rays)):
            predicted_s = grid_s[rays[k]]
            observed_s = np.float32(time_s[k])
            sigma = np.float32(sigma_s[k])
            for n in range(nodes):
                residual_s = observed_s - predicted_s[n] - origin_s[n]
                weight = np.float32(1) / (sigma * (sigma + reweight * abs(residual_s)))
                weighted_sums[n] += weight * residual_s
                weights[n] += weight
                loss[n] += abs(residual_s) / sigma
        for n in range(nodes):
            origin_s[n] += weighted_sums[n] / weights[n]
    return loss


@njit(cache=True, nogil=True, error_model="numpy")
def _clamp(region: Region, state: Array) -> None:
    """Move `state` into the region, and under the seafloor."""
    state[0] = min(max(state[0], region.x[0]), region.x[-1])
    state[1] = min(max(state[1], region.y[0]), region.y[-1])
    x_place = place(region.x, state[0], len(region.x) // 2)
    y_place = place(region.y, state[1], len(region.y) // 2)
    state[2] = min(max(state[2], on_map(region.floor, x_place, y_place)), region.deepest)


@njit(cache=True, nogil=True, error_model="numpy")
def _solve(matrix: Array, vector: Array) -> None:
    """Solve a positive definite system by Gauss-Jordan elimination. The solution replaces `vector`."""
    for i in range(UNKNOWNS):
        for j in range(UNKNOWNS):
            if j != i:
                factor = matrix[j, i] / matrix[i, i]
                vector[j] -= factor * vector[i]
                for k in range(UNKNOWNS):
                    matrix[j, k] -= factor * matrix[i, k]
    for i in range(UNKNOWNS):
        vector[i] /= matrix[i, i]


@njit(cache=True, nogil=True, error_model="numpy")
def _residuals(tables: Tables, rays: Array, stations_m: Array, time_s: Array, state: Array, derivatives: bool) -> Array:
    """A row for each pick: its residual and, if asked for, its travel time's derivatives by east, north and depth."""
    from_station_m = np.empty(stations_m.shape)
    for n in range(len(rays)):
        for k in range(3):
            from_station_m[n, k] = state[k] - stations_m[n, k]
    rows = travel_s(tables, rays, from_station_m, derivatives)
    for n in range(len(rays)):
        rows[n, 0] = time_s[n] - state[3] - rows[n, 0]
    return rows


@njit(cache=True, nogil=True, error_model="numpy")
def _cauchy_loss(rows: Array, sigma_s: Array, width: float) -> float:
    total = 0.0
    for n in range(len(sigma_s)):
        total += math.log1p((rows[n, 0] / sigma_s[n] / width) ** 2)
    return total * width * width


@njit(cache=True, nogil=True, error_model="numpy", inline="always")
def _normal_equations(rows: Array, sigma_s: Array, width: float) -> tuple[Array, Array]:
    """Form GᵀWG and GᵀWr from the rows of `_residuals`, with the weights W that Cauchy's loss gives them."""
    normal = np.zeros((UNKNOWNS, UNKNOWNS))
    right_side = np.zeros(UNKNOWNS)
    for n in range(len(rows)):
        weight = 1 / (sigma_s[n] ** 2 + (rows[n, 0] / width) ** 2)
        for i in range(UNKNOWNS):
            weighted = weight * (rows[n, i + 1] if i < 3 else 1.0)  # the derivative by origin time is 1
            right_side[i] += weighted * rows[n, 0]
            for j in range(UNKNOWNS):
                normal[i, j] += weighted * (rows[n, j + 1] if j < 3 else 1.0)
    return normal, right_side


@njit(cache=True, nogil=True, error_model="numpy")
def _minimise(
    tables: Tables,
    region: Region,
    rays: Array,
    stations_m: Array,
    time_s: Array,
    sigma_s: Array,
    state: Array,
    width: float,
) -> float:
    """Move `state` to a minimum of Cauchy's loss by Levenberg-Marquardt steps, and return the loss there.

    The loss's width shrinks from `width`, so that no pick is discounted too soon.
    """
    damping = _FIRST_DAMPING
    loss = 0.0
    for _ in range(_MAX_ITERATIONS):
        width = max(width * _WIDTH_SHRINKAGE, CAUCHY_WIDTH)
        rows = _residuals(tables, rays, stations_m, time_s, state, True)
        loss = _cauchy_loss(rows, sigma_s, width)
        normal, right_side = _normal_equations(rows, sigma_s, width)
        spatial_trace = normal[0, 0] + normal[1, 1] + normal[2, 2]
        gain = 0.0
        for _ in range(_DAMPING_TRIALS):
            damped = normal.copy()
            for i in range(3):
                damped[i, i] += damping * spatial_trace + 1e-18
            trial = right_side.copy()
            _solve(damped, trial)
            for i in range(UNKNOWNS):
                trial[i] += state[i]
            _clamp(region, trial)
            gain = loss - _cauchy_loss(_residuals(tables, rays, stations_m, time_s, trial, False), sigma_s, width)
            if gain > 0:
                damping *= _DAMPING_AFTER_SUCCESS
                loss -= gain
                for i in range(UNKNOWNS):
                    state[i] = trial[i]
                break
            damping *= _DAMPING_AFTER_FAILURE
        damping = min(damping, _MAX_DAMPING)
        if gain < _CONVERGED_GAIN and width == CAUCHY_WIDTH:
            break
    return loss


def _starting_places(region: Region, node_loss: Array, first_station_m: Array) -> list[Array]:
    """The best nodes that are not neighbours, and two places under the station that heard the event first."""
    best = np.argpartition(node_loss, _BEST_NODES)[:_BEST_NODES]
    nodes_m = region.nodes[best[np.argsort(node_loss[best])]]
    starts_m: list[Array] = []
    while len(nodes_m) and len(starts_m) < _GRID_STARTS:
        start_m = nodes_m[0]
        starts_m.append(start_m)
        separation_m = _START_SEPARATION * np.linalg.norm(start_m - first_station_m)
        nodes_m = nodes_m[np.linalg.norm(nodes_m - start_m, axis=1) > separation_m]
    for fraction in _STATION_START_DEPTHS:
        below_m = fraction * (region.deepest - first_station_m[2])
        starts_m.append(first_station_m + np.array([_STATION_START_ASIDE_M, _STATION_START_ASIDE_M, below_m]))
    return starts_m


def _inliers(misfit: Array) -> tuple[Array, float]:
    """From each pick's |r| / sigma, mark the picks to keep, and find the factor by which their scatter exceeds sigma.

    The four smallest residuals are fitted whatever their errors, so they are always kept and say little of the scatter.
    """
    ordered = np.sort(misfit)
    scatter = 1.0
    if len(misfit) >= _FEWEST_FOR_SCATTER:
        scatter = max(MAD_TO_SIGMA * float(np.median(ordered[UNKNOWNS - 1 :])), 1.0)
    return misfit <= max(_OUTLIER_SIGMAS * scatter, ordered[UNKNOWNS - 1]), scatter


def _locate_event(
    tables: Tables, region: Region, grid_s: Array, rays: Array, stations_m: Array, time_s: Array, sigma_s: Array
) -> _Hypocentre:
    """Locate one event. The last four arguments have a row for each of its picks."""
    picks = len(rays)
    node_loss = _grid_search(grid_s, rays, time_s, sigma_s)
    minima = []
    for start_m in _starting_places(region, node_loss, stations_m[time_s.argmin()]):
        state = np.append(start_m, 0)
        residual_s = _residuals(tables, rays, stations_m, time_s, state, False)[:, 0]
        state[3] = np.sort(residual_s)[picks // 2]
        # The loss starts twice as wide as two thirds of the residuals.
        width = np.sort(np.abs(residual_s - state[3]) / sigma_s)[picks * 2 // 3] * 2
        loss = _minimise(tables, region, rays, stations_m, time_s, sigma_s, state, width)
        minima.append((loss, state))
    best_loss, best_state = min(minima, key=lambda minimum: minimum[0])

    residual_s = _residuals(tables, rays, stations_m, time_s, best_state, False)[:, 0]
    used, scatter = _inliers(np.abs(residual_s) / sigma_s)
    state = best_state.copy()
    _minimise(tables, region, rays[used], stations_m[used], time_s[used], scatter * sigma_s[used], state, CAUCHY_WIDTH)

    rows = _residuals(tables, rays, stations_m, time_s, state, True)
    residual_s = rows[:, 0]
    design = (np.column_stack([rows[:, 1:], np.ones(picks)]) / sigma_s[:, None])[used]
    chi_squared = np.sum((residual_s[used] / sigma_s[used]) ** 2)
    variance = max(chi_squared / max(used.sum() - UNKNOWNS, 1), 1)
    information = design.T @ design / variance + _region_prior(region)

    alternative_m = 0.0
    for loss, other_state in minima:
        move = other_state - state
        if loss < best_loss + _AS_LIKELY_LOSS * variance and move @ information @ move > _DISTINCT_CHI_SQUARED:
            alternative_m = max(alternative_m, float(np.linalg.norm(move[:3])))
    return _Hypocentre(state, np.linalg.inv(information), alternative_m, residual_s, used)


def _region_prior(region: Region) -> Array:
    """An inverse covariance that gives each coordinate a sigma of the region's width, so that no error is infinite."""
    inverse_variance = (region.x[-1] - region.x[0]) ** -2.0
    return np.diag([inverse_variance, inverse_variance, inverse_variance, 0])


def _locate_all(readings: Readings, tables: Tables, region: Region, stations_m: Array) -> Located:
    """Locate every event, with the sigmas as they are given."""
    nodes = len(region.nodes)
    grid_s = np.zeros((2 * len(stations_m), nodes), np.float32)
    for ray in np.unique(readings.ray):
        grid_s[ray] = travel_s(tables, np.full(nodes, ray), region.nodes - stations_m[ray // 2], False)[:, 0]
    event_rows = np.split(np.arange(len(readings)), np.flatnonzero(np.diff(readings.event)) + 1)

    def locate_batch(first_event: int) -> list[_Hypocentre]:
        batch = []
        for rows in event_rows[first_event : first_event + _EVENTS_PER_TASK]:
            rays = readings.ray[rows]
            time_s = readings.time_s[rows]
            sigma_s = readings.sigma_s[rows]
            batch.append(_locate_event(tables, region, grid_s, rays, stations_m[rays // 2], time_s, sigma_s))
        return batch

    events = []
    for batch in in_threads(locate_batch, range(0, len(event_rows), _EVENTS_PER_TASK)):
        events += batch
    return Located(
        state=np.array([event.state for event in events]),
        covariance=np.array([event.covariance for event in events]),
        alternative_m=np.array([event.alternative_m for event in events]),
        residual_s=np.concatenate([event.residual_s for event in events]),
        used=np.concatenate([event.used for event in events]),
        sigma_s=readings.sigma_s,
    )


def locate(readings: Readings, tables: Tables, region: Region, stations_m: Array) -> Located:
    """Locate every event, with each sigma widened by the fraction of its travel time that makes the residuals fit."""
    sigma_s = np.hypot(readings.sigma_s, MODEL_ERROR * (readings.time_s + _GUESSED_TRAVEL_S))
    first_pass = _locate_all(replace(readings, sigma_s=sigma_s), tables, region, stations_m)

    travel_time_s = np.abs(readings.time_s - first_pass.residual_s - first_pass.state[readings.event, 3])
    # Fitting the unknowns shrinks the residuals' variance to this fraction of the errors'.
    freedom = max(1 - UNKNOWNS * len(first_pass.state) / len(readings), _MIN_FREEDOM)
    for model_error in MODEL_ERROR * _MODEL_ERROR_FACTOR ** np.arange(_MODEL_ERROR_TRIALS):
        sigma_s = np.hypot(readings.sigma_s, model_error * travel_time_s)
        if MAD_TO_SIGMA * np.median(np.abs(first_pass.residual_s) / sigma_s) < math.sqrt(freedom):
            break
    return _locate_all(replace(readings, sigma_s=sigma_s), tables, region, stations_m)
