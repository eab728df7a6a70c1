"""Relocation that also tries each station on the other side of a lone line of shots."""

from dataclasses import replace

import numpy as np

from obsdeck.basics._types import Array
from shipboard.experiment._tables import Arrivals, Geometry
from shipboard.positioning._mirror import UNDECIDED_CHI2, distinct, mirrored, widened
from shipboard.positioning._relocation import Relocation, Water, relocate
from shipboard.positioning._water_times import DEPTH

_WORST_MISFIT_SIGMAS = 4  # no pick or height counts as worse, so that outliers do not choose the side
_BETTER_CHI2 = 1  # by which the mirror position must fit better to be taken


def _with_stations(geometry: Geometry, state: Array) -> Geometry:
    return replace(geometry, stations=replace(geometry.stations, state=state))


def _station_chi2(prior: Geometry, arrivals: Arrivals, water: Water, solution: Relocation, sigma_s: Array) -> Array:
    """The chi-squared of each station, from its picks, its prior and its height off the seafloor."""
    state = solution.geometry.stations.state
    pick_chi2 = np.minimum((solution.residual_s / sigma_s) ** 2, _WORST_MISFIT_SIGMAS**2)
    chi2 = np.bincount(arrivals.station, pick_chi2, len(prior.stations))
    prior_sigma = np.where(prior.stations.sigma > 0, prior.stations.sigma, np.inf)
    chi2 += (((state - prior.stations.state) / prior_sigma) ** 2).sum(axis=1)
    if water.seafloor is not None:
        height_sigmas = np.nan_to_num((water.seafloor(state[:, :2]) - state[:, DEPTH]) / water.seafloor_sigma_m)
        chi2 += height_sigmas.clip(-_WORST_MISFIT_SIGMAS, _WORST_MISFIT_SIGMAS) ** 2
    return np.asarray(chi2)


def _mirrored_stations(prior: Geometry, arrivals: Arrivals, solution: Relocation) -> tuple[Array, list[int]]:
    """The stations' states, with each free one that heard only one line reflected in it; and the rows of those."""
    state = solution.geometry.stations.state.copy()
    single_line_rows = []
    for row in np.flatnonzero(prior.stations.sigma[:, 0] > 0):
        shots_heard = np.unique(arrivals.shot[solution.used & (arrivals.station == row)])
        mirror_m = mirrored(state[row, :2], solution.geometry.shots.state[shots_heard, :2])
        if mirror_m is not None:
            state[row, :2] = mirror_m
            single_line_rows.append(int(row))
    return state, single_line_rows


def relocate_either_side(geometry: Geometry, arrivals: Arrivals, water: Water) -> tuple[Relocation, dict[int, float]]:
    """Relocate, and put each station that heard only one line on the side of it that fits better.

    Where both sides fit, the covariance is widened to cover them. Also returns, by the row of each station that heard
    only one line, the distance in metres to a mirror position that fits as well, or 0 if there is none.
    """
    solution = relocate(geometry, arrivals, water)
    mirror_state, single_line_rows = _mirrored_stations(geometry, arrivals, solution)
    if not single_line_rows:
        return solution, {}

    mirror = relocate(geometry, arrivals, water, start=_with_stations(solution.geometry, mirror_state))
    mirror_chi2 = _station_chi2(geometry, arrivals, water, mirror, solution.sigma_s)
    extra_chi2 = mirror_chi2 - _station_chi2(geometry, arrivals, water, solution, solution.sigma_s)
    to_mirror = mirror.geometry.stations.state - solution.geometry.stations.state
    mirror_is_better = np.isin(np.arange(len(extra_chi2)), single_line_rows) & (extra_chi2 < -_BETTER_CHI2)
    if mirror_is_better.any():
        best_state = solution.geometry.stations.state + to_mirror * mirror_is_better[:, None]
        solution = relocate(geometry, arrivals, water, start=_with_stations(solution.geometry, best_state))
        to_mirror[mirror_is_better] = -to_mirror[mirror_is_better]

    covariance = solution.station_covariance.copy()
    mirror_distances_m = dict.fromkeys(single_line_rows, 0.0)
    for row in single_line_rows:
        apart_m = to_mirror[row, :2]
        worse_chi2 = abs(extra_chi2[row])
        if worse_chi2 < UNDECIDED_CHI2 and distinct(apart_m, covariance[row]):
            covariance[row] = widened(covariance[row], apart_m, worse_chi2)
            mirror_distances_m[row] = float(np.hypot(*apart_m))
    stations = replace(solution.geometry.stations, sigma=np.sqrt(np.einsum("iaa->ia", covariance)))
    relocated = replace(solution.geometry, stations=stations)
    return replace(solution, geometry=relocated, station_covariance=covariance), mirror_distances_m
