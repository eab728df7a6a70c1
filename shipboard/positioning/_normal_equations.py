"""Least squares for many shots and few stations.

Each datum touches one shot, one station and the unknowns that all share. Unknowns are in units of their prior sigma:
the prior is then the identity, and a sigma of 0 holds a value fixed. With S the derivatives by the shots' unknowns and
R those by the rest, the normal matrix is

    [ A   B ]       A = I + S'S,   B = S'R
    [ B'  D ]       D = I + R'R

Shots do not touch each other, so A is block diagonal and cheap to invert. Eliminating the shots leaves the Schur
complement D - B'G, with G = inv(A) B: a small dense system whose inverse is the covariance of the rest.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, sparse

from obsdeck.basics._types import Array
from shipboard.experiment._tables import Rows

# The unknowns that all data share end every vector, at these indices.
SHARED = 2
SHARED_DELAY = -2
SPEED_SHIFT = -1

_SHOTS_AT_ONCE = 1000  # bounds the size of dense temporaries


@dataclass(frozen=True)
class Equations(Rows):
    """Linearised data, one a row. The residual and the derivatives are divided by the datum's sigma."""

    residual: Array
    shot: Array
    station: Array
    by_shot: Array
    by_station: Array
    by_shared: Array


def _design_matrix(site: Array, derivatives: Array, site_count: int) -> sparse.csr_array:
    """A row for each datum, with its derivatives in the columns of its site."""
    width = derivatives.shape[1]
    columns = width * site[:, None] + np.arange(width)
    row_starts = width * np.arange(len(site) + 1)
    return sparse.csr_array((derivatives.ravel(), columns.ravel(), row_starts), (len(site), width * site_count))


class NormalEquations:
    """The factorised normal equations of one linearisation.

    Vectors run over the shots, then the stations, and end with the shared unknowns. Each site has as many values as
    `by_shot` has columns.
    """

    def __init__(self, equations: Equations, prior_sigma: Array, shot_count: int) -> None:
        width = equations.by_shot.shape[1]
        self._width = width
        self._prior_sigma = prior_sigma
        self._shot_unknowns = width * shot_count
        self._residual = equations.residual

        site_sigma = prior_sigma[:-SHARED].reshape(-1, width)
        by_shot = equations.by_shot * site_sigma[equations.shot]
        by_station = equations.by_station * site_sigma[shot_count + equations.station]
        by_shared = sparse.csr_array(equations.by_shared * prior_sigma[-SHARED:])
        station_count = len(site_sigma) - shot_count
        self._shot_design = _design_matrix(equations.shot, by_shot, shot_count)  # S
        self._rest_design = sparse.hstack(  # R
            [_design_matrix(equations.station, by_station, station_count), by_shared], "csr"
        )

        blocks = np.tile(np.eye(width), (shot_count, 1, 1))
        np.add.at(blocks, equations.shot, by_shot[:, :, None] * by_shot[:, None, :])
        self._inverse_blocks = np.linalg.inv(blocks)
        on_diagonal = self._inverse_blocks, np.arange(shot_count), np.arange(shot_count + 1)
        self._shot_inverse = sparse.bsr_array(on_diagonal).tocsr()  # inv(A)

        coupling = self._shot_design.T.tocsr() @ self._rest_design  # B
        self._gain = (self._shot_inverse @ coupling).tocsr()  # G
        self._rest_covariance = self._inverse_schur_complement(coupling)

    def _inverse_schur_complement(self, coupling: sparse.csr_array) -> Array:
        """inv(I + R'R - B'G). Eigenvalues that rounding has made negative are taken as zero before I is added."""
        reduced = (self._rest_design.T @ self._rest_design).toarray()
        rows_at_once = self._width * _SHOTS_AT_ONCE
        for first in range(0, self._shot_unknowns, rows_at_once):
            rows = slice(first, first + rows_at_once)
            touched = np.flatnonzero(np.bincount(coupling[rows].indices, minlength=len(reduced)))
            dense_coupling = coupling[rows].toarray()[:, touched]
            dense_gain = self._gain[rows].toarray()[:, touched]
            reduced[np.ix_(touched, touched)] -= dense_coupling.T @ dense_gain
        eigenvalues, eigenvectors = linalg.eigh(reduced)
        return np.asarray(eigenvectors / (1 + np.maximum(eigenvalues, 0)) @ eigenvectors.T)

    def step(self, from_prior: Array) -> Array:
        """The Gauss-Newton step, given how far the present values are from the prior ones."""
        free = self._prior_sigma > 0
        prior_pull = np.divide(from_prior, self._prior_sigma, out=np.zeros(len(from_prior)), where=free)
        shot_side = self._shot_design.T @ self._residual - prior_pull[: self._shot_unknowns]
        rest_side = self._rest_design.T @ self._residual - prior_pull[self._shot_unknowns :]
        rest_step = self._rest_covariance @ (rest_side - self._gain.T @ shot_side)
        shot_step = self._shot_inverse @ shot_side - self._gain @ rest_step
        return np.asarray(np.concatenate([shot_step, rest_step]) * self._prior_sigma)

    def covariances(self) -> tuple[Array, Array, float]:
        """The posterior covariance of every site, the shared unknowns' sigmas, and how many unknowns the data set.

        The last is the trace of the resolution matrix.
        """
        width = self._width
        station_count = len(self._rest_covariance) // width
        by_station = self._rest_covariance[:-SHARED, :-SHARED].reshape(station_count, width, station_count, width)
        in_prior_units = np.concatenate([self._shot_covariances(), np.einsum("iaib->iab", by_station)])
        shared_variance = np.diag(self._rest_covariance)[-SHARED:]
        resolved_unknowns = len(self._prior_sigma) - np.einsum("iaa->", in_prior_units) - shared_variance.sum()

        site_sigma = self._prior_sigma[:-SHARED].reshape(-1, width)
        covariance = in_prior_units * site_sigma[:, :, None] * site_sigma[:, None, :]
        shared_sigma = self._prior_sigma[-SHARED:] * np.sqrt(shared_variance)
        return covariance, shared_sigma, float(resolved_unknowns)

    def _shot_covariances(self) -> Array:
        """The diagonal blocks of inv(A) + G C G', where C is the covariance of the rest."""
        covariances = self._inverse_blocks.copy()
        for first in range(0, len(covariances), _SHOTS_AT_ONCE):
            last = first + _SHOTS_AT_ONCE
            gain = self._gain[self._width * first : self._width * last]
            by_shot = -1, self._width, gain.shape[1]
            gain_covariance = (gain @ self._rest_covariance).reshape(by_shot)
            covariances[first:last] += gain_covariance @ gain.toarray().reshape(by_shot).swapaxes(1, 2)
        return covariances

    def station_scatter(self, group: Array, error: Array | None = None) -> Array:
        """Each station's covariance if the errors within a group of data are alike.

        It is C (sum of g g') C, where C is the posterior covariance and g is the pull of one group's errors on the
        unknowns. `group` counts from 0, and has a value for each of the first rows. `error` is in sigmas. By default it
        is the residual, which makes this the cluster-robust ("sandwich") estimate.
        """
        if error is None:
            error = self._residual[: len(group)]
        group_count = int(group.max()) + 1
        errors_by_group = sparse.csr_array((error, (group, np.arange(len(group)))), (group_count, len(self._residual)))
        through_shots = (errors_by_group @ self._shot_design) @ self._gain
        pulls = (errors_by_group @ self._rest_design - through_shots).toarray()
        moves = pulls @ self._rest_covariance * self._prior_sigma[self._shot_unknowns :]
        station_moves = moves[:, :-SHARED].reshape(group_count, -1, self._width)
        scatter = np.einsum("gia,gib->iab", station_moves, station_moves)
        return np.asarray(scatter * group_count / max(group_count - 1, 1))
