"""Widens stations' error bars for errors that many picks share, and that no number of picks averages away."""

import numpy as np

from obsdeck.basics._types import Array
from shipboard.experiment._robust import robust_sigma
from shipboard.experiment._tables import Arrivals, Geometry
from shipboard.positioning._normal_equations import NormalEquations
from shipboard.positioning._water_times import DEPTH

_FEWEST_LINES = 6  # whose disagreement says anything
_BIAS_WITH_A_FREE_DELAY = 0.5  # of the scatter of a group of picks
_RANGE_BANDS = 1.0, 2.0, 4.0, 8.0  # in water depths; over each, a water wave keeps much the same shape


def _at_least(formal: Array, measured: Array) -> Array:
    """Covariances with each variance the larger of the two, and the formal correlations."""
    formal_variance = np.einsum("iaa->ia", formal)
    measured_variance = np.einsum("iaa->ia", measured)
    ratio = np.divide(measured_variance, formal_variance, out=np.ones_like(formal_variance), where=formal_variance > 0)
    widening = np.sqrt(np.maximum(ratio, 1))
    return np.asarray(formal * widening[:, :, None] * widening[:, None, :])


def _covariance_if_biased(equations: NormalEquations, group: Array, misfit: Array) -> Array:
    """The stations' covariance if the picks of each group were all off by as much as they scatter."""
    used = misfit != 0
    group_rms = np.sqrt(np.bincount(group, misfit**2) / np.maximum(np.bincount(group, used), 1))
    return equations.station_scatter(group, group_rms[group] * used)


def _bands_and_sectors(geometry: Geometry, arrivals: Arrivals) -> tuple[Array, Array]:
    """Number each station's picks in two ways: by band of range, and by that and the quadrant that the shot is in."""
    stations_m = geometry.stations.state[arrivals.station]
    range_in_depths = arrivals.range_m(geometry) / np.maximum(stations_m[:, DEPTH], 1)
    band = arrivals.station * (len(_RANGE_BANDS) + 1) + np.searchsorted(_RANGE_BANDS, range_in_depths)
    is_east_and_north = geometry.shots.state[arrivals.shot, :2] > stations_m[:, :2]
    quadrant = is_east_and_north @ (1, 2)
    return band, 4 * band + quadrant


def widened_delay_sigma_s(formal_s: float, residual_s: Array) -> float:
    """The sigma of the shared delay, raised to a share of the residuals' scatter; 0 if the delay was held fixed.

    A shared delay is found from the curvature of time against range, which a bias that changes with range bends.
    """
    if not formal_s:
        return formal_s
    return max(formal_s, _BIAS_WITH_A_FREE_DELAY * robust_sigma(np.abs(residual_s)))


def widened_for_shared_errors(
    covariance: Array,
    equations: NormalEquations,
    geometry: Geometry,
    arrivals: Arrivals,
    misfit: Array,
    free_delay: bool,
) -> Array:
    """The stations' covariances, raised to the floors that shared errors set.

    `misfit` is each pick's residual over its sigma, and 0 for one that was rejected.

    The picks of one line share the errors of its navigation, so the lines' disagreement sets a floor for every station.
    A station whose clock is solved for has only the curvature of time against range to tell depth from clock offset,
    so a bias of its picks that changes with range or azimuth sets a floor too. With a `free_delay`, the same is true of
    every station, but less so, since all of them share in finding it.
    """
    lines, line_of_pick = np.unique(geometry.shots.line[arrivals.shot].astype(str), return_inverse=True)
    if len(lines) >= _FEWEST_LINES:
        covariance = _at_least(covariance, equations.station_scatter(line_of_pick))

    bias_with_a_fixed_clock = _BIAS_WITH_A_FREE_DELAY if free_delay else 0.0
    bias_share = np.where(geometry.stations.sigma_drift > 0, 1.0, bias_with_a_fixed_clock)
    if bias_share.any():
        for group in _bands_and_sectors(geometry, arrivals):
            floor = _covariance_if_biased(equations, group, misfit) * bias_share[:, None, None] ** 2
            covariance = _at_least(covariance, floor)
    return covariance
