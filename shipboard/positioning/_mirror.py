"""The mirror ambiguity: ranges from along one line fit a position on either side of it."""

import numpy as np

from obsdeck.basics._types import Array

UNDECIDED_CHI2 = 12.0  # two positions whose chi-squared differs by less are both possible
_STRAIGHT = 0.15  # points are in line if their spread across it is under this share of that along it
_CHI2_OF_99_PERCENT = 9.2  # for two degrees of freedom
_LEAST_VARIANCE_M2 = 1e-6  # keeps the covariance of a fixed position invertible


def mirrored(point_m: Array, from_m: Array) -> Array | None:
    """The point's reflection in the line through `from_m`, or None if those are not nearly in line."""
    if len(from_m) < 2:
        return None
    (variance_across, variance_along), axes = np.linalg.eigh(np.cov(from_m.T))
    if not variance_across < _STRAIGHT**2 * variance_along:
        return None
    normal = axes[:, 0]
    off_line_m = (point_m - from_m.mean(axis=0)) @ normal
    return np.asarray(point_m - 2 * off_line_m * normal)


def distinct(apart_m: Array, covariance: Array) -> bool:
    """Whether another position, this far east and north, lies outside the 99% ellipse."""
    horizontal = covariance[:2, :2] + _LEAST_VARIANCE_M2 * np.eye(2)
    return bool(apart_m @ np.linalg.solve(horizontal, apart_m) > _CHI2_OF_99_PERCENT)


def widened(covariance: Array, apart_m: Array, worse_chi2: float) -> Array:
    """The covariance about a position, given a mirror position at the offset d that fits `worse_chi2` worse.

    It gains p d d', where p = 1 / (1 + exp(worse_chi2 / 2)) is the probability that the mirror is the true one.
    """
    covariance = covariance.copy()
    covariance[:2, :2] += np.outer(apart_m, apart_m) / (1 + np.exp(worse_chi2 / 2))
    return covariance
