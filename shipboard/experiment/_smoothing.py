"""Damping and smoothing of a gridded model, as a change of unknowns (a preconditioner).

A model is `S u`, where S multiplies each cosine component by 1 / (1 + L² k²), first downwards and then across. L is a
smoothing length and k the wavenumber. Damping u penalises the model's size and its vertical and horizontal curvature,
and LSQR converges far sooner than with rows of differences. The top of a crust varies most, and on the shortest scales,
so S is stronger and sharper there.
"""

import numpy as np
from scipy import fft

from obsdeck.basics._types import Array

_MEAN_PROFILE_SIGMA = 1.0  # the prior sigma of the laterally uniform profile, over that of a node
_LENGTH_FACTORS = 0.5, 1.5  # on the horizontal smoothing length, at the top of the grid and at its base
_SIGMA_FACTORS = 1.5, 0.5  # on the prior sigma, at the top and at the base
_WEAKEST_GAIN = 0.003  # of the greatest gain: `nearest` does not undo smoothing that leaves less than this


def _squared_wavenumbers(count: int) -> Array:
    """k² of each cosine component on an axis of `count` nodes, as a second difference sees it, in (radians a cell)²."""
    return np.asarray(2 - 2 * np.cos(np.pi * np.arange(count) / count))


def _cosine_basis(count: int) -> Array:
    """The orthonormal matrix that turns cosine coefficients into values at the nodes."""
    return np.asarray(fft.idct(np.eye(count, dtype=np.float32), axis=0, norm="ortho"))


class Smoothing:
    """The operator S for a grid whose axes are x, y and depth. The two smoothing lengths are in cells.

    It is scaled so that unknowns of unit variance give a model of about unit variance. `by_depth` is its vertical part:
    a matrix with a row for each depth and a column for each cosine component.
    """

    def __init__(self, shape: tuple[int, ...], horizontal: float, vertical: float) -> None:
        nx, ny, nz = shape
        kx2, ky2, kz2 = np.ix_(*(_squared_wavenumbers(count) for count in shape))

        lengths = horizontal * np.linspace(*_LENGTH_FACTORS, nz)
        horizontal_gain = 1 / (1 + lengths**2 * (kx2 + ky2))
        horizontal_gain /= np.sqrt(np.mean(horizontal_gain**2, axis=(0, 1)))
        horizontal_gain[0, 0] = np.hypot(horizontal_gain[0, 0], _MEAN_PROFILE_SIGMA * np.sqrt(nx * ny))

        vertical_gain = 1 / (1 + vertical**2 * kz2.ravel())
        rms_vertical_gain = np.sqrt(np.mean(vertical_gain**2))
        sigmas = np.linspace(*_SIGMA_FACTORS, nz)

        self.shape = shape
        self.size = horizontal_gain.size
        self.by_depth: Array = sigmas[:, None] * _cosine_basis(nz) * vertical_gain / rms_vertical_gain
        self._vertical = self.by_depth.astype(np.float32)
        self._horizontal_gain = horizontal_gain.astype(np.float32)
        self._x_basis = _cosine_basis(nx)
        self._y_basis = _cosine_basis(ny)

    def _transform(self, values: Array, x_matrix: Array, y_matrix: Array) -> Array:
        """Multiplies a grid by one matrix along x and by another along y."""
        values = (x_matrix @ values.astype(np.float32).reshape(len(x_matrix), -1)).reshape(self.shape)
        if len(y_matrix) > 1:
            values = y_matrix @ values
        return np.asarray(values)

    def _smoothed_spectrum(self, model: Array) -> Array:
        """The horizontal cosine coefficients of a model, times their gains."""
        return np.asarray(self._transform(model, self._x_basis.T, self._y_basis.T) * self._horizontal_gain)

    def model(self, unknowns: Array) -> Array:
        """S u: the gridded model that a vector of unknowns gives."""
        columns = unknowns.astype(np.float32).reshape(-1, self.shape[2]) @ self._vertical.T
        return self._transform(columns.reshape(self.shape) * self._horizontal_gain, self._x_basis, self._y_basis)

    def transposed(self, model: Array) -> Array:
        """Sᵀ m, which turns a gradient with respect to the model into one with respect to the unknowns."""
        spectrum = self._smoothed_spectrum(model)
        return np.ravel(spectrum.reshape(-1, self.shape[2]) @ self._vertical)

    def nearest(self, model: Array) -> Array:
        """A regularised inverse of S: the unknowns that give this model, but for its sharpest detail."""
        spectrum = self._smoothed_spectrum(model)
        water_level = _WEAKEST_GAIN * self._horizontal_gain[1:].max()
        spectrum /= self._horizontal_gain**2 + water_level**2
        vertical_inverse = np.linalg.pinv(self.by_depth, _WEAKEST_GAIN)
        return np.ravel(spectrum.reshape(-1, self.shape[2]) @ vertical_inverse.T)
