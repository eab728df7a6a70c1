"""The azimuths of a station's horizontal sensors, from the polarisation of the water wave.

The water wave moves the ground along its own path. For each shot, the principal axis of the two horizontals' covariance
gives the angle of that motion, from component 1 towards component 2. If component 2 is 90 degrees clockwise of 1,

    azimuth of component 1 = azimuth of the path - angle of the motion

and if it is anticlockwise, the angle is added instead. Both are tried, and the second is believed only if the shots
then agree far better. An axis is known only to half a turn, so the estimates are averaged as doubled angles. The half
turn is settled last, by the pressure, which rises as the ground moves away from the shot.

Azimuths are in degrees clockwise from north.
"""

from dataclasses import dataclass

import numpy as np

from obsdeck.basics._errors import RunError
from obsdeck.basics._types import Array
from shipboard.experiment._robust import robust_sigma

_FEWEST_SHOTS = 4
_LEAST_LINEARITY = 0.8  # 1 less the ratio of the power across the principal axis to that along it
_LEAST_SIGNAL_TO_NOISE = 3.0  # in amplitude

# A sensor is faulty if the motions are more aligned than the first of these while the paths are less so than the next.
_ALIGNED_MOTIONS = 0.97
_VARIED_PATHS = 0.8

_AVERAGING_PASSES = 10
_OUTLIER_SIGMAS = 3
_LEAST_SCATTER_DEG = 0.3
_CLEAR_HAND = 2  # the ratio of scatters that tells a right-handed pair from a left-handed one
_CLEAR_SIGN = 0.3  # the correlation with pressure that settles the half turn

# Shots from one side share the error of a tilted or unevenly coupled sensor, so each sector counts only a few.
_SECTOR_DEG = 30
_MOST_SHOTS_IN_SECTOR = 3
_LEAST_SIGMA_DEG = 0.5  # added in quadrature


@dataclass(frozen=True)
class Orientation:
    """The orientation of a pair of horizontals."""

    azimuth_deg: float  # of component 1
    sigma_deg: float
    left_handed: bool  # component 2 is 90 degrees anticlockwise of 1, not clockwise
    sign_known: bool  # if not, both azimuths may be out by 180 degrees
    hand_known: bool  # if not, the second may
    by_shot_deg: Array  # each shot's own estimate of `azimuth_deg`
    used: Array

    @property
    def second_deg(self) -> float:
        """The azimuth of component 2."""
        return (self.azimuth_deg + (-90 if self.left_handed else 90)) % 360


@dataclass(frozen=True)
class _AxialMean:
    centre_rad: float
    inliers: Array
    scatter_rad: float  # the robust sigma of all the angles


def _axial_mean(angles_rad: Array) -> _AxialMean:
    """The mean of angles that are known only to half a turn, without outliers."""
    doubled = np.exp(2j * angles_rad)
    centre_rad = np.angle(doubled.mean()) / 2
    for _ in range(_AVERAGING_PASSES):
        off_rad = np.angle(doubled * np.exp(-2j * centre_rad)) / 2
        scatter_rad = max(robust_sigma(off_rad), np.radians(_LEAST_SCATTER_DEG))
        inliers = np.abs(off_rad) <= _OUTLIER_SIGMAS * scatter_rad
        centre_rad += np.mean(off_rad[inliers])
    return _AxialMean(float(centre_rad), inliers, scatter_rad)


def _alignment(angles_rad: Array) -> float:
    """The mean resultant length of axes: 1 if all are parallel, and 0 if they are spread evenly."""
    return float(np.abs(np.exp(2j * angles_rad).mean()))


def _polarisation(horizontals: Array, noise: Array) -> tuple[Array, Array]:
    """The angle of each shot's motion from component 1 towards 2, in radians; and whether it is strong and linear."""
    covariance = np.einsum("ast,bst->sab", horizontals, horizontals) / horizontals.shape[2]
    power, axes = np.linalg.eigh(covariance)
    power_across, power_along = power.T
    principal_axis = axes[:, :, 1]
    strong = np.sqrt(power_along.clip(0)) > _LEAST_SIGNAL_TO_NOISE * noise
    linear = power_across < (1 - _LEAST_LINEARITY) * power_along
    return np.arctan2(principal_axis[:, 1], principal_axis[:, 0]), strong & linear


def _median_correlation(radial: Array, pressure: Array) -> float:
    """The median over shots of the correlation coefficient at zero lag."""
    norm = np.sqrt((radial**2).sum(axis=1) * (pressure**2).sum(axis=1) + 1e-30)
    return float(np.median((radial * pressure).sum(axis=1) / norm))


def _sigma_deg(scatter_rad: float, path_deg: Array) -> float:
    """The standard error of the mean azimuth, from the paths of the shots that were used."""
    sector = (path_deg % 180 // _SECTOR_DEG).astype(int)
    independent_shots = np.minimum(np.bincount(sector), _MOST_SHOTS_IN_SECTOR).sum()
    return float(np.hypot(np.degrees(scatter_rad) / np.sqrt(independent_shots), _LEAST_SIGMA_DEG))


def find_orientation(horizontals: Array, noise: Array, pressure: Array | None, path_deg: Array) -> Orientation:
    """Orient a pair of horizontals from windows on the water wave, or raise RunError if the shots cannot.

    `horizontals` is indexed by component, shot and sample, and `noise` is each shot's RMS before the window.
    `pressure` is the same window on a channel that rises as the ground moves away from the shot. `path_deg` is the
    azimuth from each shot to the station, and NaN leaves a shot out.
    """
    motion_rad, clear = _polarisation(horizontals, noise)
    path_rad = np.radians(path_deg)
    rows = np.flatnonzero(clear & np.isfinite(path_deg))
    if len(rows) < _FEWEST_SHOTS:
        raise RunError(f"{len(rows)} shots give a clear, straight motion, and at least {_FEWEST_SHOTS} are needed")
    if _alignment(motion_rad[rows]) > _ALIGNED_MOTIONS and _alignment(path_rad[rows]) < _VARIED_PATHS:
        raise RunError("the ground seems to move one way whatever the shot, so a horizontal is dead or poorly coupled")

    as_right_handed = _axial_mean((path_rad - motion_rad)[rows])
    as_left_handed = _axial_mean((path_rad + motion_rad)[rows])
    left_handed = as_left_handed.scatter_rad < as_right_handed.scatter_rad / _CLEAR_HAND
    scatters_rad = as_left_handed.scatter_rad, as_right_handed.scatter_rad
    hand_known = max(scatters_rad) > _CLEAR_HAND * min(scatters_rad)
    hand = -1 if left_handed else 1
    mean = as_left_handed if left_handed else as_right_handed
    used_rows = rows[mean.inliers]

    azimuth_rad = mean.centre_rad
    correlation = 0.0
    if pressure is not None:
        away_from_shot = np.array([np.cos(path_rad - azimuth_rad), hand * np.sin(path_rad - azimuth_rad)])
        radial = np.einsum("as,ast->st", away_from_shot, horizontals)
        correlation = _median_correlation(radial[used_rows], pressure[used_rows])
    if correlation < 0:
        azimuth_rad += np.pi

    # Each shot's own estimate is turned to within a quarter turn of the mean.
    by_shot_rad = path_rad - hand * motion_rad
    off_rad = np.angle(np.exp(2j * (by_shot_rad - azimuth_rad))) / 2
    off_deg = np.degrees(azimuth_rad + off_rad) - np.degrees(azimuth_rad)
    azimuth_deg = float(np.degrees(azimuth_rad) % 360)
    return Orientation(
        azimuth_deg=azimuth_deg,
        sigma_deg=_sigma_deg(mean.scatter_rad, path_deg[used_rows]),
        left_handed=left_handed,
        sign_known=abs(correlation) > _CLEAR_SIGN,
        hand_known=hand_known,
        by_shot_deg=off_deg + azimuth_deg,
        used=np.isin(np.arange(len(path_deg)), used_rows),
    )


def rotated(first: Array, second: Array, orientation: Orientation, path_deg: Array) -> tuple[Array, Array]:
    """Rotate two horizontals to radial, positive away from the shot, and transverse, 90 degrees clockwise of that."""
    angle_rad = np.radians(np.nan_to_num(path_deg) - orientation.azimuth_deg)[:, None].astype(np.float32)
    if orientation.left_handed:
        second = -second
    radial = first * np.cos(angle_rad) + second * np.sin(angle_rad)
    transverse = second * np.cos(angle_rad) - first * np.sin(angle_rad)
    return radial, transverse
