"""Least squares for many shots and few stations.

Each datum touches one shot, one station and the sound speed. Shots do not touch each other, so their 4 by 4 blocks
are eliminated first (a Schur complement), leaving a small dense system for the stations and the speed.
Unknowns are in units of their prior sigma: the prior is then the identity, and a sigma of 0 holds a value fixed.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, sparse

from obsdeck._types import Array
from shipboard._experiment import Rows

_SHOTS_AT_ONCE = 1000


@dataclass(frozen=True)
class Equations(Rows):
    """Rows divided by their sigma."""

    residual: Array
    shot: Array
    station: Array
    by_shot: Array
    by_station: Array
    by_speed: Array


def _spread(rows: Array, values: Array, count: int) -> sparse.csr_array:
    columns = 4 * rows[:, None] + np.arange(4)
    return sparse.csr_array((values.ravel(), columns.ravel(), 4 * np.arange(len(rows) + 1)), (len(rows), 4 * count))


class NormalEquations:
    """Vectors run over the shots, then the stations, four values each, and end with the speed."""

    def __init__(self, equations: Equations, prior_sigma: Array, shots: int) -> None:
        self._sigma, self._split = prior_sigma, 4 * shots
        sigma = prior_sigma[:-1].reshape(-1, 4)
        by_shot = equations.by_shot * sigma[equations.shot]
        by_station = equations.by_station * sigma[shots + equations.station]
        self._left = _spread(equations.shot, by_shot, shots)
        speed = sparse.csr_array(equations.by_speed[:, None] * prior_sigma[-1])
        self._right = sparse.hstack([_spread(equations.station, by_station, len(sigma) - shots), speed], "csr")
        self._residual = equations.residual
        blocks = np.tile(np.eye(4), (shots, 1, 1))
        np.add.at(blocks, equations.shot, by_shot[:, :, None] * by_shot[:, None, :])
        self._blocks = np.linalg.inv(blocks)
        self._inverse = sparse.bsr_array((self._blocks, np.arange(shots), np.arange(shots + 1))).tocsr()
        coupling = self._left.T.tocsr() @ self._right
        self._gain = (self._inverse @ coupling).tocsr()
        reduced = (self._right.T @ self._right).toarray()
        for first in range(0, 4 * shots, 4 * _SHOTS_AT_ONCE):
            rows = slice(first, first + 4 * _SHOTS_AT_ONCE)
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

    def covariances(self) -> tuple[Array, float, float]:
        """The 4 by 4 posterior covariance of every site, the speed's sigma, and how many unknowns the data set."""
        shots = self._blocks.copy()
        for first in range(0, len(shots), _SHOTS_AT_ONCE):
            gain = self._gain[4 * first : 4 * (first + _SHOTS_AT_ONCE)]
            shape = -1, 4, gain.shape[1]
            shots[first : first + _SHOTS_AT_ONCE] += (gain @ self._covariance).reshape(shape) @ gain.toarray().reshape(
                shape
            ).swapaxes(1, 2)
        count = len(self._covariance) // 4
        stations = np.einsum("iaib->iab", self._covariance[:-1, :-1].reshape(count, 4, count, 4))
        scaled = np.concatenate([shots, stations])
        resolved = len(self._sigma) - np.einsum("iaa->", scaled) - self._covariance[-1, -1]
        sigma = self._sigma[:-1].reshape(-1, 4)
        speed_sigma = self._sigma[-1] * np.sqrt(self._covariance[-1, -1])
        return scaled * sigma[:, :, None] * sigma[:, None, :], float(speed_sigma), float(resolved)
