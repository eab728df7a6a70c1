"""Error ellipses."""

import numpy as np

from obsdeck._types import Array

SIGMAS_95 = float(np.sqrt(-2 * np.log(0.05)))


def ellipses(covariance: Array) -> dict[str, Array]:
    """Semi-axes of the 95% ellipse of each covariance, which begins east, north, and the azimuth of the long one."""
    values, vectors = np.linalg.eigh(covariance[:, :2, :2])
    minor_m, major_m = SIGMAS_95 * np.sqrt(np.maximum(values, 0)).T
    azimuth_deg = np.degrees(np.arctan2(vectors[:, 0, 1], vectors[:, 1, 1])) % 180
    return {"ellipse_major_m": major_m, "ellipse_minor_m": minor_m, "ellipse_azimuth_deg": azimuth_deg}
