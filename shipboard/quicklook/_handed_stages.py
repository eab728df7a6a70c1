"""The stages of a cruise that starts from other people's gathers or picks."""

import shutil
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from obsdeck.basics._errors import InputError
from obsdeck.basics._names import name_key
from obsdeck.basics._types import Array
from obsdeck.basics._words import counted, listed
from shipboard.experiment._frame import Frame
from shipboard.experiment._gather import Headers
from shipboard.experiment._lines import find_lines
from shipboard.experiment._tables import NO_TIME, Geometry, Sites
from shipboard.formats.navigation._geometry import read_geometry
from shipboard.formats.navigation._site_table import DEFAULT_SIGMAS, write_sites
from shipboard.formats.picks._edited_picks import (
    COLUMNS,
    Key,
    Row,
    as_written,
    edits_in,
    key_of,
    read_rows,
    write_rows,
)
from shipboard.formats.picks._pick_files import read_picks, station_rows
from shipboard.jobs._gather_inputs import GatherReader, station_groups
from shipboard.jobs._output import Summary, output

_HANDED_PICKER = "handed over"  # the picker of a pick that came with the cruise
_SAME_PLACE_M = 50.0  # the most by which headers may differ on the position of one shot or station


def _has_positions(headers: Headers) -> bool:
    """Whether every source has a position, and they do not all lie at one offset from the receiver."""
    source_xy = headers.source[:, :2]
    if not np.isfinite(source_xy).all():
        return False
    return bool(np.ptp(source_xy - headers.receiver[:, :2], axis=0).any())


def _laid_along_x(headers: Headers) -> Headers:
    """Positions for a gather that has only offsets, with its receiver at the origin."""
    zeros = np.zeros(len(headers))
    source = np.column_stack([headers.offset_m, zeros, headers.source[:, 2]])
    receiver = np.column_stack([zeros, zeros, headers.receiver[:, 2]])
    return replace(headers, source=source, receiver=receiver)


def _joined_headers(files: list[Path], reading: GatherReader) -> tuple[Headers, Array, Frame]:
    """The headers of all traces, the file of each, and the map frame. Only a lone gather may lack positions."""
    gathers = [reading.read(path, with_samples=False) for path in files]
    geographic = all(gather.geographic for gather in gathers)
    parts = []
    for gather, path in zip(gathers, files, strict=True):
        if _has_positions(gather.headers):
            parts.append(gather.headers)
        elif len(files) == 1 and np.isfinite(gather.headers.offset_m).all():
            parts.append(_laid_along_x(gather.headers))
            geographic = False
        else:
            raise InputError("gives no positions in its headers; add a deck sheet and a shot log to the cruise", path)
    headers = Headers.joined(parts)
    paths = np.repeat(np.array(files, object), [len(part) for part in parts])
    frame = Frame.around(headers.receiver[:, :2]) if geographic else Frame()
    return headers, paths, frame


def _distinct_sites(kind: str, names: Array, places: Array, frame: Frame, paths: Array) -> Sites:
    """One shot or station for each name among the traces. A name must have the same place wherever it occurs."""
    xy_m = frame.to_metres(places[:, :2])
    first_row_by_name: dict[str, int] = {}
    first_rows = np.array([first_row_by_name.setdefault(name_key(name), row) for row, name in enumerate(names)])
    distance_m = np.hypot(*(xy_m - xy_m[first_rows]).T)
    misplaced = np.flatnonzero(distance_m > _SAME_PLACE_M)
    if misplaced.size:
        row = misplaced[0]
        cause = f"has {kind} {names[row]} elsewhere than {paths[first_rows[row]]} has; add a deck sheet and a shot log"
        raise InputError(cause, paths[row])

    rows = np.unique(first_rows)
    sigma_xy_m, sigma_depth_m, sigma_time_s = DEFAULT_SIGMAS[kind]
    state = np.column_stack([xy_m[rows], np.nan_to_num(places[rows, 2]), np.zeros(len(rows))])
    sigma = np.tile([sigma_xy_m, sigma_xy_m, sigma_depth_m, sigma_time_s], (len(rows), 1))
    unknown = np.full(len(rows), np.nan)
    return Sites(names[rows], state, sigma, np.full(len(rows), NO_TIME), unknown, unknown)


def tables_from_headers(
    gathers: list[Path], options: Mapping[str, Any], source_depth_m: float | None, *, out: Path
) -> Summary:
    """Writes stations.csv and shots.csv from the trace headers. `options` are those of `pick`."""
    reading = GatherReader.of(
        options.get("headers"), source_depth_m=source_depth_m, reduced_m_s=options.get("reduced_m_s")
    )
    files = [channels[0] for channels in station_groups(gathers, reading)]
    with output("quicklook", out, {"gathers": files}, reading.settings) as result:
        headers, paths, frame = _joined_headers(files, reading)
        has_depth = headers.receiver[:, 2] > 0
        without_depth = list(dict.fromkeys(paths[~has_depth]))
        if without_depth:
            result.warnings.append(
                f"The headers of {listed(without_depth)} give no water depth, so their receivers were taken to be on "
                "land. Give --receiver-depth."
            )
        elif not headers.source[:, 2].any() and source_depth_m is None:
            result.warnings.append("The gathers put the source at the sea surface. Give its depth with --source-depth.")

        shots = _distinct_sites("shot", headers.shot, headers.source, frame, paths)
        line_of_shot = dict(zip(headers.shot, headers.line, strict=True))
        lines = np.array([line_of_shot[name] for name in shots.names], object)
        if not any(lines):
            lines = find_lines(shots.names, shots.state[:, :2])
        write_sites(result.folder / "shots.csv", "shot", frame, replace(shots, line=lines))
        stations = _distinct_sites("station", headers.station, headers.receiver, frame, paths)
        write_sites(result.folder / "stations.csv", "station", frame, stations)
    return result.summary


def _handed_rows(files: list[Path], geometry: Geometry, warnings: list[str]) -> list[Row]:
    """The picks in these files, under the names that the cruise gives to their shots and stations."""
    picks, reading_warnings = read_picks(files, geometry)
    warnings += reading_warnings
    shot = geometry.shots.find(picks.shot)
    station = station_rows(geometry, picks.station, shot)
    for table, names, rows in (("deck sheet", picks.station, station), ("shot log", picks.shot, shot)):
        unlisted = rows < 0
        if unlisted.all():
            cause = f"no pick is of anything in the {table}; they name {listed(np.unique(names), 3)}"
            raise InputError(cause, listed(files))
        if unlisted.any():
            lacking = listed(np.unique(names[unlisted]))
            warnings.append(f"{counted(int(unlisted.sum()), 'pick')} were left out: the {table} lacks {lacking}.")
    picks = replace(picks, shot=geometry.shots.names[shot], station=geometry.stations.names[station])
    picks = picks.take((shot >= 0) & (station >= 0))
    blank = dict.fromkeys(COLUMNS, "") | {"picker": _HANDED_PICKER}
    columns = {name: values.tolist() for name, values in vars(picks).items() if name != "quality"}
    return [blank | dict(zip(columns, values, strict=True)) for values in zip(*columns.values(), strict=True)]


def _merged(handed: list[Row], automatic: Path | None, edits: Sequence[Path]) -> list[Row]:
    """The handed-over picks, the automatic ones of other stations and phases, and the edited ones."""
    covered = {key_of(row)[1:] for row in handed}  # a key is shot, station and phase
    rows = list(handed)
    if automatic:
        rows += [row for key, row in read_rows(automatic).items() if key[1:] not in covered]
    edited: dict[Key, Row] = {}
    for path in edits:
        for key, row in edits_in(path).items():
            if key[1:] in covered or not automatic:  # the automatic picks have their edits already
                edited[key] = row
    unedited = [row for row in rows if key_of(row) not in edited]
    return unedited + list(edited.values())


def take_in_picks(
    files: list[Path], stations: Path, shots: Path, automatic: Path | None, edits: Sequence[Path], *, out: Path
) -> Summary:
    """Writes the handed-over picks as one table, picks.csv.

    Where a station has any of a phase, they replace its `automatic` picks of that phase. A person's `edits` override
    both. In the summary, "picks" is their count, and "by_station" their count by station and phase.
    """
    inputs = {"picks": files, "stations": stations, "shots": shots, "automatic": automatic}
    with output("quicklook", out, inputs, {}) as result:
        handed = _handed_rows(files, read_geometry(stations, shots), result.warnings)
        rows = _merged(handed, automatic, edits)
        table = result.folder / "picks.csv"
        write_rows(table, rows)
        shutil.copyfile(table, as_written(table))
        timed = [row for row in rows if np.isfinite(row["time_s"])]
        by_station: dict[str, Counter[str]] = {}
        for row in timed:
            by_station.setdefault(row["station"], Counter())[row["phase"]] += 1
        result.summary["picks"] = len(timed)
        result.summary["by_station"] = by_station
    return result.summary
