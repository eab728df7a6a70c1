"""Checks first breaks against the rest of the survey, and predicts those that are missing.

A model takes out most of a travel time. What is left, the residual, belongs to the ground under the shot and under the
station, so two pairs whose ends lie close have much the same residual. That is so for neighbouring shots, for two
lines where they cross, and for neighbouring stations. By reciprocity it is so too for a pair with its ends exchanged.

The distance between two pairs is therefore taken in four dimensions, (shot x, y, station x, y), the shorter way round.
A residual is predicted as the median of its nearest. How wrong that is at each distance is measured on the picks
themselves, as a variogram, so that rough ground and a poor model both widen the limits.
"""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from obsdeck.basics._types import Array
from shipboard.experiment._robust import robust_sigma

_NEAREST = 7
_MOST_PAIRS = 4000  # from which the variogram is measured
_VARIOGRAM_RANKS = 2 ** np.arange(1, 12)  # each of those pairs is compared with its 2nd nearest, its 4th, and so on
_VARIOGRAM_BINS = 12
_FEWEST_IN_BIN = 20


@dataclass(frozen=True)
class Prediction:
    """A residual for each pair, and its standard deviation. Where nothing predicts it, they are 0 and infinity."""

    residual_s: Array
    sigma_s: Array


def _both_ways(ends_m: Array) -> Array:
    """The pairs, and then the same with shot and station exchanged."""
    return np.vstack([ends_m, np.roll(ends_m, 2, axis=1)])


def _variogram(ends_m: Array, residual_s: Array) -> tuple[Array, Array]:
    """Distances, and the robust standard deviation of the difference between two residuals that far apart."""
    some = np.arange(0, len(ends_m), len(ends_m) // _MOST_PAIRS + 1)
    ranks = _VARIOGRAM_RANKS[len(ends_m) >= _VARIOGRAM_RANKS]
    distance_m, other = KDTree(_both_ways(ends_m)).query(ends_m[some], ranks)
    difference_s = (residual_s[some, None] - residual_s[other % len(ends_m)]).ravel()
    bin_count = np.clip(difference_s.size // _FEWEST_IN_BIN, 1, _VARIOGRAM_BINS)
    bins = np.array_split(np.argsort(distance_m.ravel()), bin_count)
    middles_m = np.array([np.median(distance_m.flat[rows]) for rows in bins])
    return middles_m, np.maximum.accumulate([robust_sigma(difference_s[rows]) for rows in bins])


class ResidualField:
    """The residuals of the trusted picks. `ends_m` has the shot's east and north, and then the station's."""

    def __init__(self, ends_m: Array, residual_s: Array) -> None:
        self._ends_m = ends_m
        self._residual_s = residual_s
        self._distances_m, self._sigmas_s = _variogram(ends_m, residual_s)

    def _sigma_s(self, distance_m: Array) -> Array:
        """Beyond the distances that were measured, it grows in proportion."""
        measured_s = np.interp(distance_m, self._distances_m, self._sigmas_s)
        return np.asarray(measured_s * np.maximum(distance_m / max(self._distances_m[-1], 1e-9), 1))

    def at(self, ends_m: Array, among: Array | slice = slice(None)) -> Prediction:
        """The residuals of these pairs, as the picks `among` the field's predict them."""
        residual_s = np.tile(self._residual_s[among], 2)
        if len(residual_s) < 2 * _NEAREST:
            return Prediction(np.zeros(len(ends_m)), np.full(len(ends_m), np.inf))
        distance_m, nearest = KDTree(_both_ways(self._ends_m[among])).query(ends_m, _NEAREST)
        median_s = np.median(residual_s[nearest], axis=1)
        scatter_s = 1.4826 * np.median(np.abs(residual_s[nearest] - median_s[:, None]), axis=1)
        return Prediction(median_s, np.maximum(self._sigma_s(np.median(distance_m, axis=1)), scatter_s))

    def from_other_runs(self, run: Array) -> Prediction:
        """Each pick's residual as the other runs predict it. A run is one line of shots at one station.

        The picks of a run were followed from trace to trace, and so may all be on one wrong arrival.
        """
        residual_s, sigma_s = np.zeros((2, len(run)))
        for number in np.unique(run):
            rows = run == number
            prediction = self.at(self._ends_m[rows], ~rows)
            residual_s[rows] = prediction.residual_s
            sigma_s[rows] = prediction.sigma_s
        return Prediction(residual_s, sigma_s)
