"""Joint relocation of stations and shots from water-wave picks (after Sohn, Webb and Hildebrand, 2004).

A pick is modelled as

    t = ray time(shot, station, sound speed + shift) + shot delay + clock offset + drift * elapsed time + shared delay

The unknowns m are each site's east, north, depth and lateness (a shot's delay or a station's clock offset), each
clock's drift, the shared delay and the shift of the sound-speed profile. The tables give their priors, and a prior
sigma of 0 holds a value fixed. The solution minimises

    sum(((pick - t) / sigma)^2) + sum(((m - prior) / prior sigma)^2) + a penalty on grounded sites off the seafloor

by Gauss-Newton steps, each shortened until it helps. There are two stages:

1. A robust search, with Cauchy weights whose scale shrinks with the residuals. It finds the solution from far away
   and among outliers.
2. Plain least squares on the picks that fit, so that the covariance means what it says.
"""

from dataclasses import dataclass, replace

import numpy as np

from obsdeck.basics._types import Array
from shipboard.experiment._robust import MAD_TO_SIGMA, robust_sigma
from shipboard.experiment._tables import Arrivals, Geometry
from shipboard.ocean._seafloor import Seafloor
from shipboard.ocean._sound_speed import SoundSpeed
from shipboard.positioning._normal_equations import SHARED_DELAY, SPEED_SHIFT, NormalEquations
from shipboard.positioning._relocation_problem import CAUCHY_WIDTH, DRIFT, RelocationProblem, Trial
from shipboard.positioning._shared_errors import widened_delay_sigma_s, widened_for_shared_errors
from shipboard.positioning._water_times import STATE_COLUMNS, Prediction

_ASSUMED_SIGMA_S = 0.005  # of a pick, if none states its own
_SMALLEST_SIGMA_S = 1e-4
# The seafloor's slope between a station and the far point where a multiple bounces, if no bathymetry gives it.
# Neighbouring picks share the error that it causes, so the value is a generous one.
_UNKNOWN_SLOPE = 0.2

# The robust search ends when a step lowers chi-squared by less than a fixed amount plus an amount for each pick.
_MOST_SEARCH_STEPS = 60
_SEARCH_TOLERANCE = 0.1
_SEARCH_TOLERANCE_PER_PICK = 1e-4
_FASTEST_SHRINKING = 3  # the most by which one step divides the scale of the Cauchy weights

# Least squares ends in the same way, once the scale of the sigmas and the set of rejected picks have settled too.
_MOST_REFINING_STEPS = 30
_REFINING_TOLERANCE = 0.05
_REFINING_TOLERANCE_PER_PICK = 1e-5
_SETTLED_SCALE = 0.02  # relative change in one step
_SETTLED_REJECTIONS = 1e-3  # share of the picks that are newly rejected or newly kept

_REJECT_SIGMAS = 4.0
_MOST_REJECTION_SLACK = 3  # sigmas that were scaled down count for rejection as up to this many times larger
_FREEDOM_TO_SCALE_UP = 3  # degrees of freedom needed to estimate the scale of the sigmas at all
_FREEDOM_TO_SCALE_DOWN = 20  # and to shrink sigmas that were only assumed


@dataclass(frozen=True)
class Water:
    """What is known of the ocean, as priors for the relocation.

    `speed_sigma_m_s` is the prior of a shift of the whole profile. `seafloor`, if given, holds the stations and those
    shots that have an altitude to it, within its sigma. `delay_sigma_s` is the prior of a delay that all picks share,
    as from late guns or a late-reading picker.
    """

    profile: SoundSpeed
    speed_sigma_m_s: float = 0.0
    seafloor: Seafloor | None = None
    seafloor_sigma_m: float = 10.0
    delay_sigma_s: float = 0.0


@dataclass(frozen=True)
class Relocation:
    """The relocated geometry, its errors and its fit. Covariances run over east, north, depth and lateness."""

    geometry: Geometry
    shot_covariance: Array
    station_covariance: Array
    speed_shift_m_s: float
    speed_sigma_m_s: float
    residual_s: Array  # observed less predicted
    sigma_s: Array  # as used: the stated one, widened for the unknown depth of a multiple's bounce, times `scale`
    used: Array
    scale: float
    converged: bool
    coarse: Array  # marks the ranges, and the picks whose sigma comes mostly from the depth of the bounce
    delay_s: float  # shared by all picks, and not included in `geometry`
    delay_sigma_s: float


@dataclass(frozen=True)
class _Refined:
    """The outcome of the second stage. `covariance` has the shots and then the stations."""

    trial: Trial
    used: Array
    scale: float
    converged: bool
    equations: NormalEquations
    covariance: Array
    shared_sigma: Array


def relocate(geometry: Geometry, arrivals: Arrivals, water: Water, start: Geometry | None = None) -> Relocation:
    """Solve for the geometry that best fits the picks, with the sigmas of `geometry` as the priors.

    The search begins at `start`, or else at the priors. Stated pick sigmas are scaled up if the residuals call for it,
    never down. If none is stated, they are estimated. The stations' sigmas are then widened for errors that many picks
    share.
    """
    problem = RelocationProblem(geometry, arrivals, water)
    if start is None:
        trial = problem.trial(problem.prior)
    else:
        trial = problem.trial(RelocationProblem(start, arrivals, water).prior)

    stated = np.isfinite(arrivals.sigma_s) & (arrivals.phase != "R")  # R is an acoustic range
    sigma_s, coarse = _pick_sigmas(geometry, arrivals, water, stated, trial.prediction)
    trial, scale = _robust_search(problem, geometry, trial, sigma_s)
    refined = _refine(problem, trial, sigma_s, scale, bool(stated.any()))

    values = refined.trial.values
    residual_s = problem.residual_s(refined.trial)
    scaled_sigma_s = sigma_s * refined.scale
    misfit = refined.used * residual_s / scaled_sigma_s
    shots = problem.shot_count
    covariance = refined.covariance
    covariance[shots:] = widened_for_shared_errors(
        covariance[shots:], refined.equations, geometry, arrivals, misfit, free_delay=water.delay_sigma_s > 0
    )
    return Relocation(
        geometry=_moved_geometry(geometry, problem.sites(values), covariance),
        shot_covariance=covariance[:shots, :STATE_COLUMNS, :STATE_COLUMNS],
        station_covariance=covariance[shots:, :STATE_COLUMNS, :STATE_COLUMNS],
        speed_shift_m_s=float(values[SPEED_SHIFT]),
        speed_sigma_m_s=float(refined.shared_sigma[SPEED_SHIFT]),
        residual_s=residual_s,
        sigma_s=scaled_sigma_s,
        used=refined.used,
        scale=refined.scale,
        converged=refined.converged,
        coarse=coarse & ~coarse.all(),  # if all are coarse, there are no finer ones to report the fit by
        delay_s=float(values[SHARED_DELAY]),
        delay_sigma_s=widened_delay_sigma_s(float(refined.shared_sigma[SHARED_DELAY]), residual_s[refined.used]),
    )


def _pick_sigmas(
    geometry: Geometry, arrivals: Arrivals, water: Water, stated: Array, prediction: Prediction
) -> tuple[Array, Array]:
    """Each pick's sigma in seconds, with the error of a multiple's bounce depth in it; and which picks are coarse."""
    typical_s = float(np.median(arrivals.sigma_s[stated])) if stated.any() else _ASSUMED_SIGMA_S
    picking_s = np.maximum(np.nan_to_num(arrivals.sigma_s, nan=typical_s), _SMALLEST_SIGMA_S)
    relief_m = np.where(prediction.bounce_assumed, _UNKNOWN_SLOPE * arrivals.range_m(geometry), 0)
    bounce_s = prediction.by_bounce * (relief_m + water.seafloor_sigma_m)
    coarse = (bounce_s > picking_s) | (arrivals.phase == "R")
    return np.hypot(picking_s, bounce_s), coarse


def _spread_by_group(misfit: Array, group: Array) -> Array:
    """For each pick, the robust sigma of the absolute misfits in its group."""
    order = np.lexsort((misfit, group))
    counts = np.bincount(group)
    starts = np.cumsum(counts) - counts
    middles = np.minimum(starts + counts // 2, len(misfit) - 1)
    medians = misfit[order[middles]]
    return np.asarray(MAD_TO_SIGMA * medians[group])


def _robust_search(problem: RelocationProblem, geometry: Geometry, trial: Trial, sigma_s: Array) -> tuple[Trial, float]:
    """Stage 1: iteratively reweighted least squares. Also returns the factor by which misfits exceed the sigmas."""
    arrivals = problem.arrivals
    shot_is_free = geometry.shots.sigma[arrivals.shot].any(axis=1)
    tolerance = _SEARCH_TOLERANCE + _SEARCH_TOLERANCE_PER_PICK * len(arrivals)
    scale = np.inf
    for _ in range(_MOST_SEARCH_STEPS):
        misfit = np.abs(problem.residual_s(trial)) / sigma_s
        spread = max(robust_sigma(misfit), 1.0)
        scale = spread if np.isinf(scale) else max(spread, scale / _FASTEST_SHRINKING)
        # A site that is still far from its place has large residuals all round, and they are not outliers.
        station_spread = _spread_by_group(misfit, arrivals.station)
        shot_spread = _spread_by_group(misfit, arrivals.shot) * shot_is_free
        width = np.maximum(np.maximum(station_spread, shot_spread), scale)
        weight = 1 / (sigma_s * scale * np.hypot(1, misfit / width / CAUCHY_WIDTH))
        trial, gain = problem.improve(trial, weight)
        if scale == spread and gain < tolerance:
            break
    return trial, scale


def _refine(problem: RelocationProblem, trial: Trial, sigma_s: Array, scale: float, sigmas_stated: bool) -> _Refined:
    """Stage 2: reject outliers, take a least-squares step, and rescale the sigmas to a reduced chi-squared of 1."""
    tolerance = _REFINING_TOLERANCE + _REFINING_TOLERANCE_PER_PICK * len(sigma_s)
    used = np.ones(len(sigma_s), bool)
    for _ in range(_MOST_REFINING_STEPS):
        last_used = used
        last_scale = scale
        misfit = np.abs(problem.residual_s(trial)) / sigma_s
        rejection_scale = max(scale, min(1.0, _MOST_REJECTION_SLACK * scale))
        used = misfit <= _REJECT_SIGMAS * rejection_scale

        weight = used / (sigma_s * scale)
        trial, gain = problem.improve(trial, weight)
        equations = problem.linearised(trial, weight)
        covariance, shared_sigma, resolved_unknowns = equations.covariances()

        freedom = used.sum() - resolved_unknowns
        if freedom >= _FREEDOM_TO_SCALE_UP:
            chi2 = np.sum((problem.residual_s(trial) / sigma_s)[used] ** 2)
            keep_sigmas = sigmas_stated or freedom < _FREEDOM_TO_SCALE_DOWN
            least_scale = 1.0 if keep_sigmas else _SMALLEST_SIGMA_S / _ASSUMED_SIGMA_S
            scale = max(float(np.sqrt(chi2 / freedom)), least_scale)

        scale_settled = abs(scale / last_scale - 1) < _SETTLED_SCALE
        rejections_settled = (used != last_used).mean() < _SETTLED_REJECTIONS
        converged = bool(gain < tolerance and scale_settled and rejections_settled)
        if converged:
            break
    return _Refined(trial, used, scale, converged, equations, covariance, shared_sigma)


def _moved_geometry(prior: Geometry, states: Array, covariance: Array) -> Geometry:
    """The geometry with solved states and sigmas. `states` and `covariance` have the shots and then the stations."""
    sigmas = np.sqrt(np.einsum("iaa->ia", covariance))
    first_station = len(prior.shots)
    shot_states, station_states = np.split(states, [first_station])
    shot_sigmas, station_sigmas = np.split(sigmas, [first_station])
    shots = replace(prior.shots, state=shot_states[:, :STATE_COLUMNS], sigma=shot_sigmas[:, :STATE_COLUMNS])
    stations = replace(prior.stations, state=station_states[:, :STATE_COLUMNS], sigma=station_sigmas[:, :STATE_COLUMNS])
    if states.shape[1] > STATE_COLUMNS:
        stations = replace(stations, drift=station_states[:, DRIFT], sigma_drift=station_sigmas[:, DRIFT])
    return Geometry(prior.frame, stations, shots)
