"""The azimuths of a station's horizontal sensors, from the water wave, which moves the ground along its own path."""

from dataclasses import dataclass

import numpy as np

from obsdeck._errors import RunError
from obsdeck._types import Array
from shipboard._robust import robust_sigma

_FEWEST = 4
_LEAST_LINEARITY, _LEAST_SIGNAL_TO_NOISE = 0.8, 3.0
_FLOOR_DEG = 0.5
_CLEAR_SIGN = 0.3


@dataclass(frozen=True)
class Orientation:
    """Component 2 is 90 degrees clockwise of 1, or anticlockwise if `left_handed`. `by_shot_deg` is each shot's own
    estimate. Unless `sign_known`, both azimuths may be out by 180 degrees; unless `hand_known`, the second may."""

    azimuth_deg: float
    sigma_deg: float
    left_handed: bool
    sign_known: bool
    hand_known: bool
    by_shot_deg: Array
    used: Array

    @property
    def second_deg(self) -> float:
        return (self.azimuth_deg + (-90 if self.left_handed else 90)) % 360


def _axial_mean(angles: Array) -> tuple[float, Array, float]:
    """Of angles known only to half a turn: their centre, which are near it, and the scatter of all."""
    doubled = np.exp(2j * angles)
    centre = np.angle(doubled.mean()) / 2
    for _ in range(10):
        off = np.angle(doubled * np.exp(-2j * centre)) / 2
        scatter = max(robust_sigma(off), np.radians(0.3))
        centre += np.mean(off[near := np.abs(off) <= 3 * scatter])
    return float(centre), near, scatter


def orient(horizontals: Array, noise: Array, pressure: Array | None, path_deg: Array) -> Orientation:
    """`horizontals` is component, shot and sample of a window on the water wave, and `noise` the RMS before it.

    `pressure` is the same window on a channel that rises as the ground moves away from the shot. `path_deg` is the
    azimuth from each shot to the station.
    """
    power, axes = np.linalg.eigh(np.einsum("ast,bst->sab", horizontals, horizontals) / horizontals.shape[2])
    axis, strong = axes[:, :, 1], np.sqrt(power[:, 1].clip(0)) > _LEAST_SIGNAL_TO_NOISE * noise
    rows = np.flatnonzero(strong & (power[:, 0] < (1 - _LEAST_LINEARITY) * power[:, 1]) & np.isfinite(path_deg))
    if len(rows) < _FEWEST:
        raise RunError(f"{len(rows)} shots give a clear, straight motion, and at least {_FEWEST} are needed")
    seen, path = np.arctan2(axis[:, 1], axis[:, 0]), np.radians(path_deg)
    if np.abs(np.exp(2j * seen[rows]).mean()) > 0.97 and np.abs(np.exp(2j * path[rows]).mean()) < 0.8:
        raise RunError("the ground seems to move one way whatever the shot, so a horizontal is dead or poorly coupled")
    right, left = (_axial_mean((path - hand * seen)[rows]) for hand in (1, -1))
    left_handed, hand_known = left[2] < right[2] / 2, max(left[2], right[2]) > 2 * min(left[2], right[2])
    (centre, near, scatter), hand = (left, -1) if left_handed else (right, 1)
    by_shot, agreement = path - hand * seen, 0.0
    if pressure is not None:
        radial = np.einsum("as,ast->st", np.array([np.cos(path - centre), hand * np.sin(path - centre)]), horizontals)[
            rows[near]
        ]
        own = pressure[rows[near]]
        agreement = float(
            np.median((radial * own).sum(axis=1) / np.sqrt((radial**2).sum(axis=1) * (own**2).sum(axis=1) + 1e-30))
        )
    centre += np.pi * (agreement < 0)
    # Shots from one side share the error of a tilted or unevenly coupled sensor, so each sector counts only a few.
    independent = np.minimum(np.bincount((path_deg[rows[near]] % 180 // 30).astype(int)), 3).sum()
    sigma_deg = float(np.hypot(np.degrees(scatter) / np.sqrt(independent), _FLOOR_DEG))
    by_shot_deg = (
        np.degrees(centre + np.angle(np.exp(2j * (by_shot - centre))) / 2)
        - np.degrees(centre)
        + np.degrees(centre) % 360
    )
    used = np.isin(np.arange(len(path)), rows[near])
    return Orientation(
        float(np.degrees(centre) % 360),
        sigma_deg,
        left_handed,
        abs(agreement) > _CLEAR_SIGN,
        hand_known,
        by_shot_deg,
        used,
    )


def rotated(first: Array, second: Array, orientation: Orientation, path_deg: Array) -> tuple[Array, Array]:
    """Radial, positive away from the shot, and transverse, 90 degrees clockwise of that."""
    angle = np.radians(np.nan_to_num(path_deg) - orientation.azimuth_deg)[:, None].astype(np.float32)
    second = -second if orientation.left_handed else second
    return first * np.cos(angle) + second * np.sin(angle), second * np.cos(angle) - first * np.sin(angle)
