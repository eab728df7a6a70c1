"""Predicted water-wave picks, and their derivatives by everything that relocation moves."""

from dataclasses import dataclass

import numpy as np

from obsdeck._types import Array
from shipboard._experiment import RANGE_M_S
from shipboard.ocean._rays import trace
from shipboard.ocean._seafloor import Seafloor
from shipboard.ocean._sound_speed import SoundSpeed


@dataclass(frozen=True)
class Prediction:
    """`by_shot` and `by_station` have the four columns of a site's state."""

    time_s: Array
    by_shot: Array
    by_station: Array
    by_speed: Array
    by_bounce: Array  # by the depth of the seafloor where a multiple bounced, or 0
    level: Array  # whether that depth was only assumed


def predict(
    profile: SoundSpeed, shots: Array, stations: Array, phase: Array, seafloor: Seafloor | None = None
) -> Prediction:
    """One row of shot state and station state per pick.

    WW reflects once at the sea surface. From a source in the lower half of the water it goes straight up. From one
    in the upper half it first bounces off the seafloor, taken to be level with the station where it is not known.
    """
    apart_m = shots[:, :2] - stations[:, :2]
    range_m = np.hypot(*apart_m.T)
    source_m, receiver_m = shots[:, 2], stations[:, 2]
    bounced = (phase == "WW") & (source_m < receiver_m / 2)
    floor_m = np.full(len(phase), np.nan)
    if seafloor and bounced.any():
        floor_m[bounced] = seafloor((shots[:, :2] - apart_m / 3)[bounced])
    level = bounced & np.isnan(floor_m)
    floor_m[level] = receiver_m[level]
    surface_m = np.zeros(len(phase))
    found = np.empty((5, len(phase)))
    for rows, turns in (
        (phase != "WW", ()),
        ((phase == "WW") & ~bounced, (surface_m,)),
        (bounced, (floor_m, surface_m)),
    ):
        rays = trace(profile, range_m[rows], *(depth_m[rows] for depth_m in (source_m, *turns, receiver_m)))
        found[:, rows] = rays.time_s, rays.by_range, rays.by_first_depth, rays.by_last_depth, rays.by_speed
    time_s, by_range, by_source, by_receiver, by_speed = found
    by_bounce = 2 * np.abs(by_receiver) * bounced
    by_receiver[level] *= 3
    ranged, late = phase == "R", 1.0 * (phase != "R")
    slant_m = np.maximum(np.hypot(range_m, receiver_m - source_m)[ranged], 1e-9)
    time_s[ranged], by_range[ranged], by_speed[ranged] = slant_m / RANGE_M_S, range_m[ranged] / slant_m / RANGE_M_S, 0
    by_receiver[ranged] = (receiver_m - source_m)[ranged] / slant_m / RANGE_M_S
    by_source[ranged] = -by_receiver[ranged]
    across = apart_m * (by_range / np.maximum(range_m, 1e-9))[:, None]
    return Prediction(
        time_s + late * (shots[:, 3] + stations[:, 3]),
        np.column_stack([across, by_source, late]),
        np.column_stack([-across, by_receiver, late]),
        by_speed,
        by_bounce,
        level,
    )
