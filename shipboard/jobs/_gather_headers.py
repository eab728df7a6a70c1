"""Corrects a gather's headers from the user's tables: a table of traces, or the tables of stations and shots."""

from collections import defaultdict
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy.spatial import KDTree

from obsdeck.basics._errors import InputError
from obsdeck.basics._names import named_in
from obsdeck.basics._types import Array
from obsdeck.basics._words import listed
from obsdeck.tables._table import Table
from shipboard.experiment._frame import Frame
from shipboard.experiment._gather import Gather
from shipboard.experiment._lines import signed_offsets
from shipboard.experiment._tables import Geometry, Sites
from shipboard.formats.picks._pick_files import station_rows

_SAME_SHOT_M = 20.0  # a trace's source within this distance of a logged shot may be that shot
_MOST_NAMES_IN_ERROR = 4


def header_positions(frame: Frame, state: Array) -> Array:
    """Positions as a gather's headers hold them: longitude and latitude (or x and y), and then depth in metres.

    The first three columns of `state` are east, north and depth, in metres on `frame`.
    """
    return np.column_stack([frame.from_metres(state[:, :2]), state[:, 2]])


def with_trace_table(gather: Gather, table: Table, path: Path) -> Gather:
    """The gather in the file `path`, with the shots, stations, offsets and shot times that a table gives its traces.

    Offsets and shot times are interpolated for the traces that the table leaves out.
    """
    headers = gather.headers
    trace_count = len(gather.samples)
    of_this_file = np.isin(table.texts("file"), [path.name, path.stem])
    if not of_this_file.any():
        raise InputError(f"has no row for {path.name}", table.path)
    trace = table.numbers("trace", within=(0, 1e9)).astype(int)
    past_the_end = of_this_file & (trace >= trace_count)
    table.refuse(past_the_end, lambda _: f"{path.name} has only {trace_count} traces, counted from 0")
    rows_by_trace = np.flatnonzero(of_this_file)[np.argsort(trace[of_this_file])]

    def interpolated(column: str) -> Array:
        values = table.numbers(column)[rows_by_trace]
        return np.asarray(np.interp(np.arange(trace_count), trace[rows_by_trace], values))

    changes = {}
    for column in ("shot", "station"):
        if table.has(column):
            names = getattr(headers, column).copy()
            names[trace[of_this_file]] = table.texts(column)[of_this_file]
            changes[column] = names
    if table.has("offset_m"):
        changes["offset_m"] = interpolated("offset_m")
        # The headers' map positions need not agree with these offsets, so only the depths are kept.
        depth_only = (np.nan, np.nan, 1)
        changes["source"] = headers.source * depth_only
        changes["receiver"] = headers.receiver * depth_only
    if table.has("shot_time_s"):
        changes["start_s"] = -interpolated("shot_time_s")
    return replace(gather, headers=replace(headers, **changes))


def with_distinct_shot_names(gather: Gather) -> Gather:
    """Rename the shots whose number a receiver gather has again at another offset: 101, then 101_2, and so on."""
    headers = gather.headers
    several_stations = len(set(headers.station)) > 1
    if several_stations or len(set(headers.shot)) == len(headers):
        return gather
    rounded_offsets_m = np.nan_to_num(headers.offset_m).round()
    offsets_by_name: dict[str, list[float]] = defaultdict(list)
    names = headers.shot.copy()
    for row, (name, offset_m) in enumerate(zip(headers.shot, rounded_offsets_m, strict=True)):
        offsets_m = offsets_by_name[name]
        if offset_m not in offsets_m:
            offsets_m.append(offset_m)
        occurrence = offsets_m.index(offset_m) + 1
        if occurrence > 1:
            names[row] = f"{name}_{occurrence}"
    return replace(gather, headers=replace(headers, shot=names))


def _with_logged_shot_names(gather: Gather, geometry: Geometry) -> Gather:
    """Name a shot after the logged shot at its place, if the log lacks its number or has it on several lines."""
    headers = gather.headers
    shots = geometry.shots
    not_in_log = shots.find(headers.shot) < 0
    has_position = np.isfinite(headers.source[:, :2]).all(axis=1)
    unmatched = np.flatnonzero(not_in_log & has_position)
    log_is_geographic = geometry.frame.origin is not None
    if not unmatched.size or gather.geographic != log_is_geographic:
        return gather
    sources_m = geometry.frame.to_metres(headers.source[unmatched, :2])
    distance_m, nearest = KDTree(shots.state[:, :2]).query(sources_m, k=[1, 2])
    # The nearest logged shot must be close, and at under half the distance of the next one.
    matched = distance_m[:, 0] < np.minimum(_SAME_SHOT_M, distance_m[:, 1] / 2)
    names = headers.shot.copy()
    names[unmatched[matched]] = shots.names[nearest[matched, 0]]
    return replace(gather, headers=replace(headers, shot=names))


def _with_deployment_names(gather: Gather, geometry: Geometry, path: Path) -> Gather:
    """Name each trace's station as the stations table names that deployment.

    If the table lacks a receiver gather's station, the file's name is searched for a site or an instrument.
    """
    stations = geometry.stations
    names = gather.headers.station
    if len(set(names)) == 1 and stations.find(names[:1])[0] < 0:
        name_in_path = named_in(path, [*stations.names, *stations.instrument])
        names = np.full(len(names), name_in_path or names[0], object)
    rows = station_rows(geometry, names, geometry.shots.find(gather.headers.shot))
    names = np.where(rows < 0, names, stations.names[rows])
    return replace(gather, headers=replace(gather.headers, station=names))


def _rows_in_table(sites: Sites, names: Array, kind: str, path: Path) -> Array:
    """The row of each name. `kind` is "shot" or "station", for the error about a name that has none."""
    rows = sites.find(names)
    absent = rows < 0
    if absent.any():
        absent_names = listed(dict.fromkeys(names[absent]), _MOST_NAMES_IN_ERROR)
        raise InputError(f"has {kind} {absent_names}, which the {kind}s table lacks", path)
    return rows


def with_geometry(gather: Gather, geometry: Geometry, path: Path) -> Gather:
    """The gather in the file `path`, with its positions, offsets and lines from the tables of stations and shots."""
    gather = _with_logged_shot_names(gather, geometry)
    gather = _with_deployment_names(gather, geometry, path)
    shot = _rows_in_table(geometry.shots, gather.headers.shot, "shot", path)
    station = _rows_in_table(geometry.stations, gather.headers.station, "station", path)
    shot_state = geometry.shots.state[shot]
    station_state = geometry.stations.state[station]
    headers = replace(
        gather.headers,
        offset_m=signed_offsets((shot_state - station_state)[:, :2]),
        source=header_positions(geometry.frame, shot_state),
        receiver=header_positions(geometry.frame, station_state),
        line=geometry.shots.line[shot],
    )
    return replace(gather, headers=headers, geographic=geometry.frame.origin is not None)
