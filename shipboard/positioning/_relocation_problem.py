"""The relocation's objective function, its linearisation, and one Gauss-Newton step on it.

The unknowns form one vector: a few values for each shot, the same for each station, the shared delay, and the shift of
the sound speed. A site's values are east, north, depth and lateness, and then drift if any clock has one.
"""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from obsdeck.basics._types import Array
from shipboard.experiment._tables import Arrivals, Geometry
from shipboard.ocean._seafloor import Seafloor, slope
from shipboard.positioning._normal_equations import SHARED, SHARED_DELAY, SPEED_SHIFT, Equations, NormalEquations
from shipboard.positioning._water_times import DEPTH, STATE_COLUMNS, Prediction, predict

if TYPE_CHECKING:
    from shipboard.positioning._relocation import Water

DRIFT = STATE_COLUMNS  # the column that follows a site's state
CAUCHY_WIDTH = 2.4  # the misfit, in sigmas, at which a Cauchy weight falls to a half

_LARGEST_SPEED_STEP_M_S = 100  # keeps the sound speed physical
_MOST_SHORTENINGS = 8
_SHORTENING = 3  # divides a step that did not lower the cost


@dataclass(frozen=True)
class Trial:
    """A vector of unknowns, and the picks that it predicts."""

    values: Array
    prediction: Prediction


class RelocationProblem:
    """The picks and priors of one relocation. A `weight` is one over each pick's sigma, or 0 to leave it out."""

    def __init__(self, geometry: Geometry, arrivals: Arrivals, water: "Water") -> None:
        self.arrivals = arrivals
        self.shot_count = len(geometry.shots)
        self._water = water
        self._phase = arrivals.phase.astype(str)

        stations = geometry.stations
        self._has_drift = bool(stations.drift.any() or stations.sigma_drift.any())
        self._columns = STATE_COLUMNS + 1 if self._has_drift else STATE_COLUMNS
        self._elapsed_s = stations.since_epoch_s(arrivals.station, geometry.shots.time_ns[arrivals.shot])
        self._elapsed_s *= arrivals.phase != "R"  # a range does not depend on the station's clock

        tables = geometry.shots, stations
        states = [np.column_stack([sites.state, sites.drift])[:, : self._columns] for sites in tables]
        sigmas = [np.column_stack([sites.sigma, sites.sigma_drift])[:, : self._columns] for sites in tables]
        self.prior = np.append(np.vstack(states), np.zeros(SHARED))
        self._prior_sigma = np.append(np.vstack(sigmas), [water.delay_sigma_s, water.speed_sigma_m_s])

        # A grounded site is free to move, but keeps its height above a known seafloor.
        self._altitude_m = np.concatenate([sites.altitude_m for sites in tables])
        can_move = self.sites(self._prior_sigma)[:, :3].any(axis=1)
        self._grounded = np.flatnonzero(np.isfinite(self._altitude_m) & can_move & (water.seafloor is not None))

    def sites(self, values: Array) -> Array:
        """The unknowns of the sites, with a row for each shot and then for each station."""
        return values[:-SHARED].reshape(-1, self._columns)

    def trial(self, values: Array) -> Trial:
        """Predict the picks from a vector of unknowns."""
        sites = self.sites(values)
        shots = sites[self.arrivals.shot]
        stations = sites[self.shot_count + self.arrivals.station]
        profile = self._water.profile.shifted(values[SPEED_SHIFT])
        prediction = predict(profile, shots, stations, self._phase, self._water.seafloor)
        prediction = replace(prediction, time_s=prediction.time_s + values[SHARED_DELAY] * (self._phase != "R"))
        if self._has_drift:
            prediction = replace(
                prediction,
                time_s=prediction.time_s + stations[:, DRIFT] * self._elapsed_s,
                by_shot=np.column_stack([prediction.by_shot, np.zeros(len(self._elapsed_s))]),
                by_station=np.column_stack([prediction.by_station, self._elapsed_s]),
            )
        return Trial(values, prediction)

    def residual_s(self, trial: Trial) -> Array:
        """Observed less predicted times."""
        return np.asarray(self.arrivals.time_s - trial.prediction.time_s)

    def linearised(self, trial: Trial, weight: Array) -> NormalEquations:
        """The normal equations about a trial, from the picks and then the grounded sites."""
        prediction = trial.prediction
        by_shared = np.column_stack([self._phase != "R", prediction.by_speed])
        of_picks = Equations(
            residual=self.residual_s(trial) * weight,
            shot=self.arrivals.shot,
            station=self.arrivals.station,
            by_shot=prediction.by_shot * weight[:, None],
            by_station=prediction.by_station * weight[:, None],
            by_shared=by_shared * weight[:, None],
        )
        parts = [of_picks]
        if self._water.seafloor is not None and self._grounded.size:
            parts.append(self._seafloor_equations(trial.values, self._water.seafloor))
        return NormalEquations(Equations.joined(parts), self._prior_sigma, self.shot_count)

    def improve(self, trial: Trial, weight: Array) -> tuple[Trial, float]:
        """Take one Gauss-Newton step, shortened until it lowers the cost. Also returns the fall in chi-squared."""
        step = self.linearised(trial, weight).step(trial.values - self.prior)
        speed_step_m_s = max(abs(step[SPEED_SHIFT]), 1e-9)
        step *= min(1.0, _LARGEST_SPEED_STEP_M_S / speed_step_m_s)
        cost = self._cost(trial, weight)
        for _ in range(_MOST_SHORTENINGS):
            stepped = self.trial(trial.values + step)
            gain = cost - self._cost(stepped, weight)
            if gain > 0:
                return stepped, gain
            step /= _SHORTENING
        return trial, 0.0

    def _cost(self, trial: Trial, weight: Array) -> float:
        """Chi-squared of the picks and of the priors, plus the Cauchy loss of the grounded sites' heights."""
        of_picks = np.sum((self.residual_s(trial) * weight) ** 2)
        free = self._prior_sigma > 0
        of_priors = np.sum(((trial.values - self.prior)[free] / self._prior_sigma[free]) ** 2)
        of_seafloor = CAUCHY_WIDTH**2 * np.log1p((self._height_misfit(trial.values) / CAUCHY_WIDTH) ** 2).sum()
        return float(of_picks + of_priors + of_seafloor)

    def _height_misfit(self, values: Array) -> Array:
        """How far each grounded site is above its stated altitude, in sigmas; 0 over a hole in the bathymetry."""
        if self._water.seafloor is None:
            return np.zeros(0)
        sites = self.sites(values)[self._grounded]
        too_high_m = self._water.seafloor(sites[:, :2]) - sites[:, DEPTH] - self._altitude_m[self._grounded]
        return np.asarray(np.nan_to_num(too_high_m) / self._water.seafloor_sigma_m)

    def _seafloor_equations(self, values: Array, seafloor: Seafloor) -> Equations:
        """An equation for each grounded site, with a Cauchy weight, that holds it at its altitude."""
        rows = self._grounded
        misfit = self._height_misfit(values)
        xy_m = self.sites(values)[rows, :2]
        weight = np.isfinite(seafloor(xy_m)) / np.hypot(1, misfit / CAUCHY_WIDTH)
        by_site = np.zeros((len(rows), self._columns))
        by_site[:, :2] = -slope(seafloor, xy_m)
        by_site[:, DEPTH] = 1
        by_site *= weight[:, None] / self._water.seafloor_sigma_m
        # Every equation must name a shot and a station. The end that does not apply is row 0, with zero derivatives.
        is_shot = rows < self.shot_count
        return Equations(
            residual=misfit * weight,
            shot=np.where(is_shot, rows, 0),
            station=np.where(is_shot, 0, rows - self.shot_count),
            by_shot=by_site * is_shot[:, None],
            by_station=by_site * ~is_shot[:, None],
            by_shared=np.zeros((len(rows), SHARED)),
        )
