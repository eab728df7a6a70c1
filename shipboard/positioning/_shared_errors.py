"""Widens stations' error bars for errors that many picks share, and that no number of picks averages away."""

import numpy as np

from obsdeck._types import Array
from shipboard._experiment import Arrivals, Geometry
from shipboard._robust import robust_sigma
from shipboard.positioning._normal_equations import NormalEquations

_FEWEST_LINES = 6  # whose disagreement says anything
_BIAS_WITH_A_FREE_DELAY = 0.5  # of the scatter of a group of picks
_RANGE_BANDS = 1.0, 2.0, 4.0, 8.0  # in water depths; over each, a water wave keeps much the same shape


def _at_least(formal: Array, measured: Array) -> Array:
    """Covariances with each variance the larger of the two, and the formal correlations."""
    variance = np.einsum("iaa->ia", formal)
    growth = np.divide(np.einsum("iaa->ia", measured), variance, out=np.ones_like(variance), where=variance > 0)
    widening = np.sqrt(np.maximum(growth, 1))
    return np.asarray(formal * widening[:, :, None] * widening[:, None, :])


def _all_off(equations: NormalEquations, group: Array, misfit: Array) -> Array:
    """The covariance if the picks of each group were all off by as much as they scatter."""
    scatter = np.sqrt(np.bincount(group, misfit**2) / np.maximum(np.bincount(group, misfit != 0), 1))
    return equations.station_scatter(group, scatter[group] * (misfit != 0))


def _bands_and_sectors(geometry: Geometry, arrivals: Arrivals) -> tuple[Array, Array]:
    """Two ways to group each station's picks: by range, and by range and by the quadrant that the shot is in."""
    stations_m = geometry.stations.state[arrivals.station]
    depths = arrivals.range_m(geometry) / np.maximum(stations_m[:, 2], 1)
    band = arrivals.station * (len(_RANGE_BANDS) + 1) + np.searchsorted(_RANGE_BANDS, depths)
    quadrant = (geometry.shots.state[arrivals.shot, :2] > stations_m[:, :2]) @ (1, 2)
    return band, 4 * band + quadrant


def widened_delay_sigma_s(formal_s: float, residual_s: Array) -> float:
    """A shared delay is found from the curvature of time against range, which the same biases bend."""
    return formal_s and max(formal_s, _BIAS_WITH_A_FREE_DELAY * robust_sigma(np.abs(residual_s)))


def widened_for_shared_errors(
    covariance: Array,
    equations: NormalEquations,
    geometry: Geometry,
    arrivals: Arrivals,
    misfit: Array,
    free_delay: bool,
) -> Array:
    """`misfit` is each pick's residual over its sigma, and 0 for one that was rejected.

    The picks of one line share the errors of its navigation, so the lines' disagreement sets a floor for every station.
    A station whose clock is solved for has only the curvature of time against range to tell depth from clock offset,
    so a bias of its picks that changes with range or azimuth sets a floor too. With a `free_delay`, the same is true of
    every station, but less so, since all of them share in finding it.
    """
    lines, line_of_pick = np.unique(geometry.shots.line[arrivals.shot].astype(str), return_inverse=True)
    if len(lines) >= _FEWEST_LINES:
        covariance = _at_least(covariance, equations.station_scatter(line_of_pick))
    biased = np.where(geometry.stations.sigma_drift > 0, 1.0, _BIAS_WITH_A_FREE_DELAY * free_delay)
    for group in _bands_and_sectors(geometry, arrivals) if biased.any() else ():
        covariance = _at_least(covariance, _all_off(equations, group, misfit) * biased[:, None, None] ** 2)
    return covariance
