"""Joint relocation of stations and shots from water waves.

Damped Gauss-Newton, in two stages. The first uses Cauchy weights whose scale shrinks with the residuals, which finds
the solution from far away and among blunders. The second drops the picks that still do not fit, and is plain least
squares on the rest, so that its covariance means what it says.
"""

from dataclasses import dataclass, replace

import numpy as np

from obsdeck._types import Array
from shipboard._experiment import Arrivals, Geometry
from shipboard._robust import MAD_TO_SIGMA, robust_sigma
from shipboard.ocean._seafloor import Seafloor, slope
from shipboard.ocean._sound_speed import SoundSpeed
from shipboard.positioning._normal_equations import SHARED, Equations, NormalEquations
from shipboard.positioning._shared_errors import widened_delay_sigma_s, widened_for_shared_errors
from shipboard.positioning._water_times import Prediction, predict

_ASSUMED_SIGMA_S = 0.005
_SMALLEST_SIGMA_S = 1e-4
_REJECT_SIGMAS = 4.0
_CAUCHY_WIDTH = 2.4
# A multiple from the surface bounces far from the station. Neighbours share the error of that depth, so it is set high.
_UNKNOWN_SLOPE = 0.2


@dataclass(frozen=True)
class Water:
    """`seafloor`, if given, holds the stations and those shots that have an altitude to it, within its sigma.
    `delay_sigma_s` is the prior of a delay that all picks share, as from late guns or a late-reading picker."""

    profile: SoundSpeed
    speed_sigma_m_s: float = 0.0
    seafloor: Seafloor | None = None
    seafloor_sigma_m: float = 10.0
    delay_sigma_s: float = 0.0


@dataclass(frozen=True)
class Relocation:
    """`sigma_s` is each pick's sigma as used: the stated one, widened for the doubt about where a multiple bounced,
    times `scale`. `rough` marks the picks in which that doubt is the larger part, and the ranges. The shared
    `delay_s` is not in the geometry."""

    geometry: Geometry
    shot_covariance: Array
    station_covariance: Array
    speed_shift_m_s: float
    speed_sigma_m_s: float
    residual_s: Array
    sigma_s: Array
    used: Array
    scale: float
    converged: bool
    rough: Array
    delay_s: float
    delay_sigma_s: float


class _Problem:
    def __init__(self, geometry: Geometry, arrivals: Arrivals, water: Water) -> None:
        self.arrivals, self.water, self.shots = arrivals, water, len(geometry.shots)
        sites = geometry.shots, geometry.stations
        stations = geometry.stations
        self.width = 5 if stations.drift.any() or stations.sigma_drift.any() else 4  # the fifth is a clock's drift
        states = [np.column_stack([s.state, s.drift])[:, : self.width] for s in sites]
        sigmas = [np.column_stack([s.sigma, s.sigma_drift])[:, : self.width] for s in sites]
        self.prior = np.append(np.vstack(states), np.zeros(SHARED))
        self.prior_sigma = np.append(np.vstack(sigmas), [water.delay_sigma_s, water.speed_sigma_m_s])
        self.elapsed_s = stations.since_epoch_s(arrivals.station, geometry.shots.time_ns[arrivals.shot])
        self.elapsed_s *= arrivals.phase != "R"
        self.altitude_m = np.concatenate([s.altitude_m for s in sites])
        self.phase = arrivals.phase.astype(str)
        free = self.prior_sigma[:-SHARED].reshape(-1, self.width)[:, :3].any(axis=1)
        self.grounded = np.flatnonzero(np.isfinite(self.altitude_m) & free & (water.seafloor is not None))

    def predict(self, values: Array) -> Prediction:
        sites = values[:-SHARED].reshape(-1, self.width)
        ends = sites[self.arrivals.shot], sites[self.shots + self.arrivals.station]
        found = predict(self.water.profile.shifted(values[-1]), *ends, self.phase, self.water.seafloor)
        found = replace(found, time_s=found.time_s + values[-SHARED] * (self.phase != "R"))
        if self.width == 4:
            return found
        return replace(
            found,
            time_s=found.time_s + ends[1][:, 4] * self.elapsed_s,
            by_shot=np.column_stack([found.by_shot, np.zeros(len(self.elapsed_s))]),
            by_station=np.column_stack([found.by_station, self.elapsed_s]),
        )

    def off_seafloor(self, values: Array) -> Array:
        """In sigmas, for each grounded site; 0 over a hole."""
        if self.water.seafloor is None:
            return np.zeros(0)
        sites = values[:-SHARED].reshape(-1, self.width)[self.grounded]
        off_m = self.water.seafloor(sites[:, :2]) - sites[:, 2] - self.altitude_m[self.grounded]
        return np.asarray(np.nan_to_num(off_m) / self.water.seafloor_sigma_m)

    def cost(self, values: Array, prediction: Prediction, weight: Array) -> float:
        free = self.prior_sigma > 0
        prior = np.sum(((values - self.prior)[free] / self.prior_sigma[free]) ** 2)
        seafloor = _CAUCHY_WIDTH**2 * np.log1p((self.off_seafloor(values) / _CAUCHY_WIDTH) ** 2).sum()
        return float(np.sum(((self.arrivals.time_s - prediction.time_s) * weight) ** 2) + prior + seafloor)

    def linearised(self, values: Array, prediction: Prediction, weight: Array) -> NormalEquations:
        arrivals, column = self.arrivals, weight[:, None]
        residual = (arrivals.time_s - prediction.time_s) * weight
        by_shared = np.column_stack([self.phase != "R", prediction.by_speed])
        derivatives = prediction.by_shot * column, prediction.by_station * column, by_shared * column
        parts = [Equations(residual, arrivals.shot, arrivals.station, *derivatives)]
        if self.water.seafloor is not None and (rows := self.grounded).size:
            off, xy_m = self.off_seafloor(values), values[:-SHARED].reshape(-1, self.width)[rows, :2]
            trust = np.isfinite(self.water.seafloor(xy_m)) / np.hypot(1, off / _CAUCHY_WIDTH)
            by_site = np.zeros((len(rows), self.width))
            by_site[:, :2] = -slope(self.water.seafloor, xy_m)
            by_site[:, 2] = 1
            by_site *= trust[:, None] / self.water.seafloor_sigma_m
            shot = rows < self.shots
            ends = np.where(shot, rows, 0), np.where(shot, 0, rows - self.shots)
            by_ends = by_site * shot[:, None], by_site * ~shot[:, None]
            parts.append(Equations(off * trust, *ends, *by_ends, np.zeros((len(rows), SHARED))))
        return NormalEquations(Equations.joined(parts), self.prior_sigma, self.shots)

    def improve(self, values: Array, prediction: Prediction, weight: Array) -> tuple[Array, Prediction, float]:
        """One step, shortened until it helps. Also returns the fall in chi-squared."""
        step = self.linearised(values, prediction, weight).step(values - self.prior)
        step *= min(1.0, 100 / max(abs(step[-1]), 1e-9))  # keeps the speed physical
        before = self.cost(values, prediction, weight)
        for _ in range(8):
            trial = self.predict(values + step)
            if (gain := before - self.cost(values + step, trial, weight)) > 0:
                return values + step, trial, gain
            step /= 3
        return values, prediction, 0.0


def _group_scale(misfit: Array, group: Array) -> Array:
    """The robust spread of each pick's group."""
    order = np.lexsort((misfit, group))
    counts = np.bincount(group)
    middle = np.minimum(np.cumsum(counts) - counts + counts // 2, len(misfit) - 1)
    return np.asarray(MAD_TO_SIGMA * misfit[order[middle]][group])


def relocate(geometry: Geometry, arrivals: Arrivals, water: Water, start: Geometry | None = None) -> Relocation:
    """The sigmas of the geometry are the priors. The search begins at `start`, or else at the priors.

    Stated pick sigmas are scaled up if the residuals call for it, never down. If none is stated, they are estimated.
    The stations' sigmas are then widened for errors that many picks share.
    """
    problem = _Problem(geometry, arrivals, water)
    stated = np.isfinite(arrivals.sigma_s) & (arrivals.phase != "R")
    sigma_s = np.nan_to_num(
        arrivals.sigma_s, nan=float(np.median(arrivals.sigma_s[stated])) if stated.any() else _ASSUMED_SIGMA_S
    )
    sigma_s = np.maximum(sigma_s, _SMALLEST_SIGMA_S)
    values = problem.prior if start is None else _Problem(start, arrivals, water).prior
    prediction = problem.predict(values)
    bounce_sigma_m = np.where(prediction.level, _UNKNOWN_SLOPE * arrivals.range_m(geometry), 0) + water.seafloor_sigma_m
    rough = (prediction.by_bounce * bounce_sigma_m > sigma_s) | (arrivals.phase == "R")
    sigma_s = np.hypot(sigma_s, prediction.by_bounce * bounce_sigma_m)
    floor = np.inf
    for _ in range(60):
        misfit = np.abs(arrivals.time_s - prediction.time_s) / sigma_s
        spread = max(robust_sigma(misfit), 1.0)
        floor = spread if np.isinf(floor) else max(spread, floor / 3)
        # A site that is still far from home has large residuals all round, and must not be taken for blunders.
        width = np.maximum(
            np.maximum(
                _group_scale(misfit, arrivals.station),
                _group_scale(misfit, arrivals.shot) * geometry.shots.sigma[arrivals.shot].any(axis=1),
            ),
            floor,
        )
        values, prediction, gain = problem.improve(
            values, prediction, 1 / (sigma_s * floor * np.hypot(1, misfit / width / _CAUCHY_WIDTH))
        )
        if floor == spread and gain < 0.1 + 1e-4 * len(arrivals):
            break

    scale, converged = floor, False
    used = np.ones(len(arrivals), bool)
    for _ in range(30):
        misfit = np.abs(arrivals.time_s - prediction.time_s) / sigma_s
        before, used = used, misfit <= _REJECT_SIGMAS * max(scale, min(1.0, 3 * scale))
        values, prediction, gain = problem.improve(values, prediction, used / (sigma_s * scale))
        equations = problem.linearised(values, prediction, used / (sigma_s * scale))
        covariance, shared_sigma, resolved = equations.covariances()
        freedom, last_scale = used.sum() - resolved, scale
        if freedom >= 3:
            chi2 = np.sum(((arrivals.time_s - prediction.time_s) / sigma_s)[used] ** 2)
            scale = max(
                float(np.sqrt(chi2 / freedom)),
                1.0 if stated.any() or freedom < 20 else _SMALLEST_SIGMA_S / _ASSUMED_SIGMA_S,
            )
        if (
            converged := gain < 0.05 + 1e-5 * len(arrivals)
            and abs(scale / last_scale - 1) < 0.02
            and (used != before).mean() < 1e-3
        ):
            break

    n = problem.shots
    misfit = used * (arrivals.time_s - prediction.time_s) / (sigma_s * scale)
    covariance[n:] = widened_for_shared_errors(
        covariance[n:], equations, geometry, arrivals, misfit, water.delay_sigma_s > 0
    )
    states = values[:-SHARED].reshape(-1, problem.width)
    sigmas = np.sqrt(np.einsum("iaa->ia", covariance))
    stations = replace(geometry.stations, state=states[n:, :4], sigma=sigmas[n:, :4])
    if problem.width > 4:
        stations = replace(stations, drift=states[n:, 4], sigma_drift=sigmas[n:, 4])
    moved = Geometry(geometry.frame, stations, replace(geometry.shots, state=states[:n, :4], sigma=sigmas[:n, :4]))
    residual_s = arrivals.time_s - prediction.time_s
    return Relocation(
        moved,
        covariance[:n, :4, :4],
        covariance[n:, :4, :4],
        float(values[-1]),
        float(shared_sigma[-1]),
        residual_s,
        sigma_s * scale,
        used,
        scale,
        bool(converged),
        rough & ~rough.all(),
        float(values[-SHARED]),
        widened_delay_sigma_s(float(shared_sigma[0]), residual_s[used]),
    )
