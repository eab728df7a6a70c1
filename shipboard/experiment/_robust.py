"""A measure of scatter that a few outliers do not inflate."""

import numpy as np

from obsdeck.basics._types import Array

MAD_TO_SIGMA = 1.4826  # the standard deviation of a Gaussian, over its median absolute deviation (MAD)


def robust_sigma(residuals: Array) -> float:
    """The standard deviation of residuals that are centred on zero, estimated as 1.4826 median(|residual|)."""
    return MAD_TO_SIGMA * float(np.median(np.abs(residuals)))
