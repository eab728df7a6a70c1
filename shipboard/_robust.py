"""Scatter that a few blunders do not inflate."""

import numpy as np

from obsdeck._types import Array

MAD_TO_SIGMA = 1.4826


def robust_sigma(residuals: Array) -> float:
    """Of residuals that are centred on zero."""
    return MAD_TO_SIGMA * float(np.median(np.abs(residuals)))
