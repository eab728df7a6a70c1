"""Least squares for many shots and few stations.

Each datum touches one shot, one station and the unknowns that all share. Shots do not touch each other, so their
blocks are eliminated first (a Schur complement), leaving a small dense system for the rest.
Unknowns are in units of their prior sigma: the prior is then the identity, and a sigma of 0 holds a value fixed.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, sparse

from obsdeck._types import Array
from shipboard._experiment import Rows

SHARED = 2  # a delay of all picks, and the sound speed
_SHOTS_AT_ONCE = 1000


@dataclass(frozen=True)
class Equations(Rows):
    """Rows divided by their sigma."""

    residual: Array
    shot: Array
    station: Array
    by_shot: Array
    by_station: Array
    by_shared: Array


def _spread(rows: Array, values: Array, count: int) -> sparse.csr_array:
    width = values.shape[1]
    columns = width * rows[:, None] + np.arange(width)
    starts = width * np.arange(len(rows) + 1)
    return sparse.csr_array((values.ravel(), columns.ravel(), starts), (len(rows), width * count))


class NormalEquations:
    """Vectors run over the shots, then the stations, and end with the shared unknowns. Each site has as many values as
    `by_shot` has columns."""

    def __init__(self, equations: Equations, prior_sigma: Array, shots: int) -> None:
        self._width = width = equations.by_shot.shape[1]
        self._sigma = prior_sigma
        self._split = width * shots
        sigma = prior_sigma[:-SHARED].reshape(-1, width)
        by_shot = equations.by_shot * sigma[equations.shot]
        by_station = equations.by_station * sigma[shots + equations.station]
        self._left = _spread(equations.shot, by_shot, shots)
        shared = sparse.csr_array(equations.by_shared * prior_sigma[-SHARED:])
        self._right = sparse.hstack([_spread(equations.station, by_station, len(sigma) - shots), shared], "csr")
        self._residual = equations.residual
        blocks = np.tile(np.eye(width), (shots, 1, 1))
        np.add.at(blocks, equations.shot, by_shot[:, :, None] * by_shot[:, None, :])
        self._blocks = np.linalg.inv(blocks)
        self._inverse = sparse.bsr_array((self._blocks, np.arange(shots), np.arange(shots + 1))).tocsr()
        coupling = self._left.T.tocsr() @ self._right
        self._gain = (self._inverse @ coupling).tocsr()
        reduced = (self._right.T @ self._right).toarray()
        for first in range(0, width * shots, width * _SHOTS_AT_ONCE):
            rows = slice(first, first + width * _SHOTS_AT_ONCE)
            touched = np.flatnonzero(np.bincount(coupling[rows].indices, minlength=len(reduced)))
            left, right = (part[rows].toarray()[:, touched] for part in (coupling, self._gain))
            reduced[np.ix_(touched, touched)] -= left.T @ right
        values, vectors = linalg.eigh(reduced)
        self._covariance = vectors / (1 + np.maximum(values, 0)) @ vectors.T

    def step(self, from_prior: Array) -> Array:
        """The Gauss-Newton step, given how far the present values are from the prior ones."""
        pull = np.divide(from_prior, self._sigma, out=np.zeros(len(from_prior)), where=self._sigma > 0)
        shot_side = self._left.T @ self._residual - pull[: self._split]
        rest = self._covariance @ (self._right.T @ self._residual - pull[self._split :] - self._gain.T @ shot_side)
        return np.asarray(np.concatenate([self._inverse @ shot_side - self._gain @ rest, rest]) * self._sigma)

    def covariances(self) -> tuple[Array, Array, float]:
        """The posterior covariance of every site, the shared unknowns' sigmas, and how many the data set."""
        shots = self._blocks.copy()
        width = self._width
        for first in range(0, len(shots), _SHOTS_AT_ONCE):
            gain = self._gain[width * first : width * (first + _SHOTS_AT_ONCE)]
            shape = -1, width, gain.shape[1]
            shots[first : first + _SHOTS_AT_ONCE] += (gain @ self._covariance).reshape(shape) @ gain.toarray().reshape(
                shape
            ).swapaxes(1, 2)
        count = len(self._covariance) // width
        stations = np.einsum("iaib->iab", self._covariance[:-SHARED, :-SHARED].reshape(count, width, count, width))
        scaled = np.concatenate([shots, stations])
        shared_variance = np.diag(self._covariance)[-SHARED:]
        resolved = len(self._sigma) - np.einsum("iaa->", scaled) - shared_variance.sum()
        sigma = self._sigma[:-SHARED].reshape(-1, width)
        shared_sigma = self._sigma[-SHARED:] * np.sqrt(shared_variance)
        return scaled * sigma[:, :, None] * sigma[:, None, :], shared_sigma, float(resolved)

    def station_scatter(self, group: Array, error: Array | None = None) -> Array:
        """Each station's covariance if the errors within a group of data are alike: C (sum of g g') C, where C is the
        posterior covariance and g is the pull of one group's errors on the unknowns.

        `group` counts from 0, and has a value for each of the first rows. `error` is in sigmas. By default it is the
        residual, which makes this the cluster-robust ("sandwich") estimate.
        """
        error = self._residual[: len(group)] if error is None else error
        count = int(group.max()) + 1
        of_group = sparse.csr_array((error, (group, np.arange(len(group)))), (count, len(self._residual)))
        pulls = (of_group @ self._right - (of_group @ self._left) @ self._gain).toarray()
        moves = (pulls @ self._covariance * self._sigma[self._split :])[:, :-SHARED].reshape(count, -1, self._width)
        return np.asarray(np.einsum("gia,gib->iab", moves, moves) * count / max(count - 1, 1))
