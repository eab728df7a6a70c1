"""Ranges from along one line fit a position on either side of it."""

import numpy as np

from obsdeck._types import Array

_STRAIGHT = 0.15  # spread across a line, as a share of that along it
UNDECIDED_CHI2 = 12.0


def mirrored(point_m: Array, from_m: Array) -> Array | None:
    """The point's reflection in the line through `from_m`, or None if those are not nearly in line."""
    if len(from_m) < 2:
        return None
    centre_m = from_m.mean(axis=0)
    variance, axes = np.linalg.eigh(np.cov(from_m.T))
    if not variance[0] < _STRAIGHT**2 * variance[1]:
        return None
    return np.asarray(point_m - 2 * ((point_m - centre_m) @ axes[:, 0]) * axes[:, 0])


def distinct(apart_m: Array, covariance: Array) -> bool:
    """Whether another position this far away lies outside the 99% ellipse."""
    return bool(apart_m @ np.linalg.solve(covariance[:2, :2] + 1e-6 * np.eye(2), apart_m) > 9.2)


def widened(covariance: Array, apart_m: Array, worse_chi2: float) -> Array:
    """The covariance about a position, given a rival this far away that fits this much worse."""
    covariance = covariance.copy()
    covariance[:2, :2] += np.outer(apart_m, apart_m) / (1 + np.exp(worse_chi2 / 2))
    return covariance
