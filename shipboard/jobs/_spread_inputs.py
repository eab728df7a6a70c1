"""Which traces to model, and where their sources and receivers lie over the flat seafloor of a 1-D model."""

from collections.abc import Sequence

import numpy as np

from obsdeck.basics._arguments import check_range
from obsdeck.basics._errors import InputError
from obsdeck.basics._types import Array
from shipboard.experiment._gather import Headers
from shipboard.experiment._lines import signed_offsets
from shipboard.experiment._tables import NO_TIME, Geometry
from shipboard.forward._spread import Spread
from shipboard.jobs._gather_headers import header_positions
from shipboard.ocean._seafloor import Seafloor

_DEFAULT_WATER_DEPTH_M = 2500.0
# The limits of `--ranges`.
_FURTHEST_RANGE_M = 1e6
_MOST_TRACES = 10_000


def _synthetic_headers(
    shot: Array, station: Array, offset_m: Array, source: Array, receiver: Array, shot_ns: Array
) -> Headers:
    """Headers of traces that start at the shot, and have no missing or clipped samples."""
    zeros = np.zeros(len(shot))
    return Headers(
        shot=shot,
        station=station,
        start_s=zeros,
        offset_m=offset_m,
        source=source,
        receiver=receiver,
        shot_ns=shot_ns,
        missing_samples=zeros,
        clipped_samples=zeros,
    )


def _are_valid(ranges_m: Sequence[float]) -> bool:
    if len(ranges_m) != 3:
        return False
    nearest_m, furthest_m, count = ranges_m
    return 0 <= nearest_m <= furthest_m <= _FURTHEST_RANGE_M and furthest_m > 0 and 1 <= count <= _MOST_TRACES


def headers_along_a_line(ranges_m: Sequence[float], depth_m: float | None) -> Headers:
    """Headers for evenly spaced shots east of one station, all on the seafloor at `depth_m`.

    `ranges_m` holds the nearest range, the furthest, and the number of shots.
    """
    if not _are_valid(ranges_m):
        raise InputError("--ranges needs the nearest range and the furthest, in metres, and 1 to 10000 traces")
    count = int(ranges_m[2])
    range_m = np.linspace(ranges_m[0], ranges_m[1], count)
    receiver = np.tile([0, 0, depth_m or _DEFAULT_WATER_DEPTH_M], (count, 1))
    source = receiver + range_m[:, None] * (1, 0, 0)
    shot_names = np.arange(1, count + 1).astype(str).astype(object)
    station_names = np.full(count, "SYN", object)
    return _synthetic_headers(shot_names, station_names, range_m, source, receiver, np.full(count, NO_TIME))


def headers_of_pairs(geometry: Geometry, shot: Array, station: Array) -> Headers:
    """Headers for these pairs of rows of the geometry's shots and stations."""
    shots = geometry.shots.take(shot)
    stations = geometry.stations.take(station)
    station_to_shot_m = (shots.state - stations.state)[:, :2]
    offset_m = np.zeros(len(shot))
    for row in np.unique(station):
        in_gather = station == row
        offset_m[in_gather] = signed_offsets(station_to_shot_m[in_gather])
    source = header_positions(geometry.frame, shots.state)
    receiver = header_positions(geometry.frame, stations.state)
    return _synthetic_headers(shots.names, stations.names, offset_m, source, receiver, shots.time_ns)


def shot_heights_m(geometry: Geometry, seafloor: Seafloor, names: Array) -> Array:
    """The height of each named shot above the seafloor: its logged altitude, or else what its depth implies."""
    shots = geometry.shots.take(geometry.shots.find(names))
    from_depth_m = seafloor(shots.state[:, :2]) - shots.state[:, 2]
    return np.where(np.isfinite(shots.altitude_m), shots.altitude_m, from_depth_m)


def spread_of(
    headers: Headers,
    heights_m: Array | None = None,
    depth_m: float | None = None,
    source_m: float | None = None,
    receiver_m: float | None = None,
) -> Spread:
    """Each trace's range, source height, receiver height and water depth, over a seafloor that is flat at its station.

    A shot in the upper half of the water keeps its depth. One in the lower half keeps its height above the real
    seafloor, `heights_m`, if that is known. The last three arguments are the user's water depth, source height and
    receiver height, and override the rest.
    """
    check_range("--source-height", source_m, 0, 11_000, "metres")
    check_range("--receiver-height", receiver_m, 0, 11_000, "metres")
    count = len(headers)
    source_depth_m = headers.source[:, 2]
    receiver_depth_m = headers.receiver[:, 2]
    if not np.isfinite(headers.offset_m).all() or not headers.offset_m.any():
        raise InputError("the traces have no offsets; give --stations and --shots")
    if depth_m is None and not (receiver_depth_m > 0).all():
        raise InputError("the traces have no receiver depth; give --water-depth, or --stations and --shots")
    if source_m is None and not (source_depth_m > 0).all():
        raise InputError("the shots have no depth; give --source-height or --source-depth")

    floor_m = receiver_depth_m + (receiver_m or 0) if depth_m is None else np.full(count, depth_m)

    if source_m is None:
        source_height_m = floor_m - source_depth_m
        if heights_m is not None:
            source_height_m = np.where(source_height_m < floor_m / 2, heights_m, source_height_m)
    else:
        source_height_m = np.full(count, source_m)
    if (source_height_m < floor_m / 2).all():  # the sea surface is then far, and one depth serves every station
        floor_m = np.full(count, np.median(floor_m))

    if receiver_m is not None:
        receiver_height_m = np.full(count, receiver_m)
    elif depth_m is not None:  # a receiver that is shallower than the given seafloor is moored above it
        has_depth = receiver_depth_m > 0
        receiver_height_m = (np.nan_to_num(floor_m - receiver_depth_m) * has_depth).clip(0)
    else:
        receiver_height_m = np.zeros(count)

    if (np.maximum(source_height_m, receiver_height_m) >= floor_m).any():
        raise InputError(f"a source or receiver is out of the water, which is {floor_m.min():g} m deep")
    return Spread(np.abs(headers.offset_m), source_height_m.clip(0), receiver_height_m, floor_m)
