"""Error ellipses of horizontal positions."""

import numpy as np

from obsdeck.basics._types import Array

# A two-dimensional Gaussian holds 1 - exp(-k²/2) of its probability within k sigmas. This k, about 2.45, holds 95%.
SIGMAS_95 = float(np.sqrt(-2 * np.log(0.05)))


def ellipses(covariance: Array) -> dict[str, Array]:
    """The 95% confidence ellipse of each of a stack of covariance matrices, as columns for a table.

    Each matrix begins with east and north, in m². The columns are the two semi-axes, and the azimuth of the major one,
    from 0 to 180 degrees clockwise from north.
    """
    variances, axes = np.linalg.eigh(covariance[:, :2, :2])  # in ascending order
    minor_m, major_m = SIGMAS_95 * np.sqrt(np.maximum(variances, 0)).T
    major_east = axes[:, 0, 1]
    major_north = axes[:, 1, 1]
    azimuth_deg = np.degrees(np.arctan2(major_east, major_north)) % 180
    return {"ellipse_major_m": major_m, "ellipse_minor_m": minor_m, "ellipse_azimuth_deg": azimuth_deg}
