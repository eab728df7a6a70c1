"""Predicted water-wave picks, and their derivatives by everything that relocation moves."""

from dataclasses import dataclass

import numpy as np

from obsdeck.basics._types import Array
from shipboard.experiment._tables import RANGE_M_S
from shipboard.ocean._rays import trace
from shipboard.ocean._seafloor import Seafloor
from shipboard.ocean._sound_speed import SoundSpeed

# Columns of a site's state, after east and north. Lateness is a shot's delay or a station's clock offset.
DEPTH = 2
LATENESS = 3
STATE_COLUMNS = 4

_SHORTEST_M = 1e-9  # keeps a direction defined at zero distance


@dataclass(frozen=True)
class Prediction:
    """Predicted times and their partial derivatives, with a row for each pick."""

    time_s: Array
    by_shot: Array  # by each column of the shot's state
    by_station: Array  # by each column of the station's state
    by_speed: Array  # by a shift of the whole sound-speed profile
    by_bounce: Array  # by the depth of the seafloor where a multiple bounced, or 0
    bounce_assumed: Array  # whether that depth was unknown, and taken to be the station's


def predict(
    profile: SoundSpeed, shots: Array, stations: Array, phase: Array, seafloor: Seafloor | None = None
) -> Prediction:
    """Predict each pick as ray time + shot delay + clock offset, from one row of shot and of station state per pick.

    W is the direct wave. WW reflects once at the sea surface. From a source in the lower half of the water it goes
    straight up. From one in the upper half it first bounces off the seafloor, a third of the way to the station, where
    the seafloor is taken to be level with the station if it is not known.

    R is an acoustic range, written as a time: the straight distance over `RANGE_M_S`. No delay or clock affects it.
    """
    to_shot_m = shots[:, :2] - stations[:, :2]
    range_m = np.hypot(*to_shot_m.T)
    source_depth_m = shots[:, DEPTH]
    receiver_depth_m = stations[:, DEPTH]

    is_multiple = phase == "WW"
    bounced = is_multiple & (source_depth_m < receiver_depth_m / 2)
    bounce_depth_m = np.full(len(phase), np.nan)
    if seafloor and bounced.any():
        bounce_points_m = (shots[:, :2] - to_shot_m / 3)[bounced]
        bounce_depth_m[bounced] = seafloor(bounce_points_m)
    bounce_assumed = bounced & np.isnan(bounce_depth_m)
    bounce_depth_m[bounce_assumed] = receiver_depth_m[bounce_assumed]

    surface_m = np.zeros(len(phase))
    paths = (
        (~is_multiple, (source_depth_m, receiver_depth_m)),
        (is_multiple & ~bounced, (source_depth_m, surface_m, receiver_depth_m)),
        (bounced, (source_depth_m, bounce_depth_m, surface_m, receiver_depth_m)),
    )
    traced = np.empty((5, len(phase)))
    for rows, depths_visited_m in paths:
        rays = trace(profile, range_m[rows], *(depth_m[rows] for depth_m in depths_visited_m))
        traced[:, rows] = rays.time_s, rays.by_range, rays.by_first_depth, rays.by_last_depth, rays.by_speed
    time_s, by_range, by_source_depth, by_receiver_depth, by_speed = traced
    by_bounce = 2 * np.abs(by_receiver_depth) * bounced
    by_receiver_depth[bounce_assumed] *= 3  # the bounce point sinks with the station, so all three legs lengthen

    is_range = phase == "R"
    drop_m = (receiver_depth_m - source_depth_m)[is_range]
    slant_m = np.maximum(np.hypot(range_m[is_range], drop_m), _SHORTEST_M)
    time_s[is_range] = slant_m / RANGE_M_S
    by_range[is_range] = range_m[is_range] / slant_m / RANGE_M_S
    by_speed[is_range] = 0
    by_receiver_depth[is_range] = drop_m / slant_m / RANGE_M_S
    by_source_depth[is_range] = -by_receiver_depth[is_range]

    by_lateness = 1.0 * ~is_range
    by_shot_xy = to_shot_m * (by_range / np.maximum(range_m, _SHORTEST_M))[:, None]
    return Prediction(
        time_s=time_s + by_lateness * (shots[:, LATENESS] + stations[:, LATENESS]),
        by_shot=np.column_stack([by_shot_xy, by_source_depth, by_lateness]),
        by_station=np.column_stack([-by_shot_xy, by_receiver_depth, by_lateness]),
        by_speed=by_speed,
        by_bounce=by_bounce,
        bounce_assumed=bounce_assumed,
    )
