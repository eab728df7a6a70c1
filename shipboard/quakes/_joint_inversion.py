"""Joint inversion for 1-D Vp and Vs, hypocentres and station corrections, after Barclay and Wilcock (2004).

The data are the earthquakes' P and S times and the shots' first breaks. Shots are sources whose places and times are
known. The unknowns, in the order of the design matrix's columns, are:

- east, north, depth and origin time for each earthquake;
- the change of log slowness from the starting model, at nodes in depth below the seafloor, for P and then for S;
- a P and an S correction for each station.

With r the residuals, and m the changes of log slowness followed by the corrections, the objective is

    Σ c² ln(1 + (r / (c sigma))²) + mᵀ P m.

The first term is Cauchy's loss, which tolerates wrong picks. The penalty P damps and smooths the slownesses, holds
Vp/Vs near its starting value, damps the corrections, and gives each phase's corrections a mean of zero. The objective
is minimised by reweighted Gauss-Newton steps with a line search. Derivatives by slowness are finite differences between
travel-time tables.

Depth trades off against velocity and origin time. To show how much, the earthquakes' mean depth can be held at another
value, by a Lagrange multiplier, while all else is solved again.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import block_diag
from scipy.sparse.linalg import splu

from obsdeck.basics._types import Array
from shipboard.experiment._threads import in_threads
from shipboard.forward._quake_times import Speeds, Tables, profile_tables, travel_s
from shipboard.forward._water_leg import EntryPoints
from shipboard.ocean._seafloor import Seafloor
from shipboard.quakes._location import CAUCHY_WIDTH, MAD_TO_SIGMA, UNKNOWNS, Readings

# The default nodes are these fractions of the depth above which most of the earthquakes lie.
_NODE_FRACTIONS = np.array([0, 0.07, 0.15, 0.27, 0.42, 0.6, 0.8, 1, 1.4, 2.2, 4])
_NODE_DEPTH_PERCENTILE = 90
_MIN_NODE_DEPTH_SCALE_M = 2000

# What a weight of 1 allows. The paper does not give these scales.
_SLOWNESS_SCALE = 0.3  # a change of log slowness
_HYPOCENTRE_SCALES = (1000.0, 1000.0, 1000.0, 1.0)  # a step, in metres and seconds
_CORRECTION_SCALE_S = 0.05  # a P correction
_CORRECTION_SCALE_S_M = 6e-6  # and this for each metre of range, in quadrature: about 3% of P's time
_S_CORRECTION_FACTOR = 2  # an S correction may be this many times as large
_ZERO_MEAN_WEIGHT = 1e9  # on the square of the sum of each phase's corrections
_LEAST_PENALTY = 1e-6  # these two keep the system regular when weights are 0
_LEAST_HYPOCENTRE_WEIGHT = 1e-9

_TABLE_NODES = 240  # along each axis of a travel-time table
_DERIVATIVE_TABLE_NODES = 70  # of the coarser tables for derivatives
_SLOWNESS_PERTURBATION = 0.01  # of log slowness, for those derivatives
_STEP_LENGTHS = (1, 0.5, 0.2, 0.05)  # tried in turn by the line search
_CONVERGED_GAIN = 1e-4  # as a fraction of the objective


@dataclass(frozen=True)
class Weights:
    """Table 1 of the paper, for its joint 1-D inversion. Its horizontal smoothing is what makes the model 1-D."""

    p_damping: float = 1.0
    s_damping: float = 10.0
    p_smoothing: float = 100.0
    s_smoothing: float = 1.0
    vp_vs: float = 10.0
    hypocentre: float = 0.01
    p_station: float = 1.0
    s_station: float = 1.0


@dataclass(frozen=True)
class ShotPicks:
    """The shots' first breaks. `entries` are the places where each one's ray may enter the seafloor."""

    entries: EntryPoints
    station: Array
    time_s: Array
    sigma_s: Array


@dataclass(frozen=True)
class Solution:
    """The unknowns.

    `state` is east, north, depth and origin time by event. `slowness_change` is that of log slowness, by phase and
    node. `corrections_s` is by ray, which is twice the station's row, plus 1 for S; a positive one is late.
    """

    state: Array
    slowness_change: Array
    corrections_s: Array

    @property
    def penalised(self) -> Array:
        """The vector m of the objective."""
        return np.append(self.slowness_change, self.corrections_s)

    def plus(self, step: Array) -> "Solution":
        """Add a step that is in the order of the design matrix's columns."""
        ends = [self.state.size, self.state.size + self.slowness_change.size]
        state, slowness, corrections_s = np.split(step, ends)
        return Solution(
            self.state + state.reshape(-1, UNKNOWNS),
            self.slowness_change + slowness.reshape(2, -1),
            self.corrections_s + corrections_s,
        )


class Fit(NamedTuple):
    """A row for each earthquake pick, and then for each shot pick."""

    residual_s: Array
    from_station_m: Array  # the source's place less the station's
    gradient_s_m: Array  # of the travel time, by the source's place


def default_nodes_m(below_seafloor_m: Array) -> Array:
    """Choose the nodes' depths below the seafloor, to the nearest 10 m, from those of the earthquakes."""
    scale_m = max(np.percentile(below_seafloor_m, _NODE_DEPTH_PERCENTILE), _MIN_NODE_DEPTH_SCALE_M)
    return np.asarray(np.round(_NODE_FRACTIONS * scale_m, -1))


@dataclass(frozen=True)
class JointInversion:
    """The data and settings of an inversion. `extent_m` is the range and depth that its travel-time tables cover."""

    readings: Readings
    shots: ShotPicks | None
    stations_m: Array
    seafloor: Seafloor
    start: Speeds
    nodes_m: Array
    weights: Weights
    extent_m: tuple[float, float]

    @property
    def rays(self) -> Array:
        """The ray of each earthquake pick, and then of each shot pick."""
        return np.append(self.readings.ray, 2 * self.shots.station) if self.shots else self.readings.ray

    @property
    def sigma_s(self) -> Array:
        return np.append(self.readings.sigma_s, self.shots.sigma_s) if self.shots else self.readings.sigma_s

    def speeds(self, slowness_change: Array) -> Speeds:
        """The starting model, with the changes interpolated linearly between the nodes."""
        start = self.start.with_nodes(self.nodes_m)
        p_change = np.interp(start.depth_m, self.nodes_m, slowness_change[0])
        s_change = np.interp(start.depth_m, self.nodes_m, slowness_change[1])
        return Speeds(start.depth_m, start.vp_m_s * np.exp(-p_change), start.vs_m_s * np.exp(-s_change))

    def tables(self, slowness_change: Array, nodes: int = _TABLE_NODES) -> Tables:
        return profile_tables(self.speeds(slowness_change), *self.extent_m, nodes)

    def below_seafloor(self, solution: Solution, deeper_m: float = 0.0) -> Solution:
        """Move every earthquake down by `deeper_m`, and further if it would be above the seafloor."""
        state = solution.state
        depth_m = np.maximum(state[:, 2] + deeper_m, self.seafloor(state[:, :2]))
        return replace(solution, state=np.column_stack([state[:, :2], depth_m, state[:, 3]]))

    def fit(self, solution: Solution) -> Fit:
        """Predict every pick. A shot is treated as a source on the seafloor, where its quickest ray enters."""
        tables = self.tables(solution.slowness_change)
        readings = self.readings
        from_station_m = solution.state[readings.event, :3] - self.stations_m[readings.ray // 2]
        observed_s = readings.time_s - solution.state[readings.event, 3]
        if self.shots:
            along_seafloor_s = tables.factor[0, :, 0, 0] * tables.x
            water_s, range_m = self.shots.entries.best(tables.x, along_seafloor_s)
            from_station_m = np.vstack([from_station_m, np.outer(range_m, (1, 0, 0))])
            observed_s = np.append(observed_s, self.shots.time_s - water_s)
        predicted = travel_s(tables, self.rays, from_station_m, True)
        residual_s = observed_s - predicted[:, 0] - solution.corrections_s[self.rays]
        return Fit(residual_s, from_station_m, predicted[:, 1:])

    def _slowness_derivatives(self, slowness_change: Array, from_station_m: Array) -> Array:
        """Differentiate each pick's time by the log slowness at each node, from coarse tables with that node perturbed.

        P and S are perturbed together, since a pick depends on only one of them.
        """
        nodes = len(self.nodes_m)
        perturbations = _SLOWNESS_PERTURBATION * np.vstack([np.zeros(nodes), np.eye(nodes)])
        tables = in_threads(lambda row: self.tables(slowness_change + row, _DERIVATIVE_TABLE_NODES), perturbations)
        times_s = np.column_stack([travel_s(table, self.rays, from_station_m, False) for table in tables])
        derivatives = (times_s[:, 1:] - times_s[:, :1]) / np.expm1(_SLOWNESS_PERTURBATION)
        is_s = self.rays[:, None] % 2
        return np.hstack([derivatives * (1 - is_s), derivatives * is_s])

    def _design_matrix(self, solution: Solution, fit: Fit) -> sparse.csr_array:
        """The derivatives of each pick's predicted time by every unknown."""
        all_picks = len(self.rays)
        quake_picks = len(self.readings)
        values = np.column_stack([fit.gradient_s_m[:quake_picks], np.ones(quake_picks)]).ravel()
        rows = np.repeat(np.arange(quake_picks), UNKNOWNS)
        columns = (UNKNOWNS * self.readings.event[:, None] + np.arange(UNKNOWNS)).ravel()
        by_hypocentre = sparse.csr_array((values, (rows, columns)), (all_picks, solution.state.size))
        by_slowness = sparse.csr_array(self._slowness_derivatives(solution.slowness_change, fit.from_station_m))
        shape = all_picks, len(solution.corrections_s)
        by_correction = sparse.csr_array((np.ones(all_picks), (np.arange(all_picks), self.rays)), shape)
        return sparse.hstack([by_hypocentre, by_slowness, by_correction], format="csr")

    def _slowness_penalty(self) -> Array:
        """Damping, the change of Vp/Vs, and the second difference in depth."""
        weights = self.weights
        identity = np.eye(len(self.nodes_m))
        damping = np.diag([weights.p_damping, weights.s_damping])
        vp_vs = weights.vp_vs * np.array([[1, -1], [-1, 1]])
        second_difference = np.diff(identity, 2, axis=0)
        roughness = second_difference.T @ second_difference
        penalty = np.kron(damping + vp_vs, identity)
        penalty += np.kron(np.diag([weights.p_smoothing, weights.s_smoothing]), roughness)
        return np.asarray(penalty / _SLOWNESS_SCALE**2)

    def _correction_penalty(self, distance_m: Array) -> Array:
        """Damping, and a mean of zero. A far station's correction is freer, as it takes up the whole path's errors."""
        stations = len(self.stations_m)
        count = 2 * stations
        picks = np.bincount(self.rays, minlength=count)
        mean_distance_m = np.bincount(self.rays, distance_m, count) / np.maximum(picks, 1)
        scale_s = np.hypot(_CORRECTION_SCALE_S, _CORRECTION_SCALE_S_M * mean_distance_m)
        scale_s *= np.tile([1, _S_CORRECTION_FACTOR], stations)
        damping = np.diag(np.tile([self.weights.p_station, self.weights.s_station], stations) / scale_s**2)
        # One row marks the P corrections that have picks, and the other the S ones.
        in_mean = (picks > 0) & (np.arange(count) % 2 == np.array([[0], [1]]))
        return np.asarray(damping + _ZERO_MEAN_WEIGHT * in_mean.T @ in_mean)

    def _penalty(self, distance_m: Array) -> Array:
        """The matrix P of the objective, given the distance from source to station of each pick."""
        penalty = block_diag(self._slowness_penalty(), self._correction_penalty(distance_m))
        return np.asarray(penalty + _LEAST_PENALTY * np.eye(len(penalty)))

    def _objective(self, solution: Solution, fit: Fit, penalty: Array, width_s: Array) -> float:
        """`width_s` is c sigma for each pick."""
        loss = (width_s / self.sigma_s) ** 2 @ np.log1p((fit.residual_s / width_s) ** 2)
        return float(loss + solution.penalised @ penalty @ solution.penalised)

    def _gauss_newton_step(
        self, solution: Solution, fit: Fit, penalty: Array, width_s: Array, mean_depth_m: float | None
    ) -> Array:
        """Solve the normal equations. Hypocentres are damped only in their step, so they have no term in P."""
        events = len(solution.state)
        design = self._design_matrix(solution, fit)
        cauchy_weight = 1 / self.sigma_s**2 / (1 + (fit.residual_s / width_s) ** 2)
        weighted = design.T @ sparse.diags_array(cauchy_weight)
        right_side = weighted @ fit.residual_s
        right_side[solution.state.size :] -= penalty @ solution.penalised

        hypocentre_weight = self.weights.hypocentre + _LEAST_HYPOCENTRE_WEIGHT
        hypocentre_damping = sparse.diags_array(hypocentre_weight / np.tile(_HYPOCENTRE_SCALES, events) ** 2)
        damping = sparse.block_diag([hypocentre_damping, penalty])
        factors = splu(sparse.csc_array(weighted @ design + damping), "NATURAL", 0)
        step: Array = factors.solve(right_side)

        if mean_depth_m is not None:
            # `constraint @ step` is the change of mean depth.
            constraint = np.append(np.tile([0, 0, 1 / events, 0], events), np.zeros(len(penalty)))
            response = factors.solve(constraint)
            shortfall_m = mean_depth_m - solution.state[:, 2].mean() - constraint @ step
            step += response * shortfall_m / (constraint @ response)
        return step

    def solve(self, solution: Solution, iterations: int, mean_depth_m: float | None = None) -> Solution:
        """Improve a solution by Gauss-Newton steps, with the earthquakes' mean depth held if it is given."""
        fit = self.fit(solution)
        penalty = self._penalty(np.linalg.norm(fit.from_station_m, axis=1))
        for _ in range(iterations):
            scatter = max(MAD_TO_SIGMA * np.median(np.abs(fit.residual_s / self.sigma_s)), 1)
            width_s = CAUCHY_WIDTH * self.sigma_s * scatter
            step = self._gauss_newton_step(solution, fit, penalty, width_s, mean_depth_m)
            objective = self._objective(solution, fit, penalty, width_s)
            for length in _STEP_LENGTHS:
                trial = self.below_seafloor(solution.plus(length * step))
                trial_fit = self.fit(trial)
                trial_objective = self._objective(trial, trial_fit, penalty, width_s)
                gain = objective - trial_objective
                if gain > 0:
                    solution = trial
                    fit = trial_fit
                    objective = trial_objective
                    break
            if gain < _CONVERGED_GAIN * objective:
                break
        return solution
