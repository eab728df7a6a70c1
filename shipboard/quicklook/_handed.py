"""The stages of a cruise that starts from other people's gathers or picks."""

import shutil
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from obsdeck._errors import InputError
from obsdeck._names import name_key
from obsdeck._types import Array
from obsdeck._words import counted, listed
from shipboard._experiment import NO_TIME, Geometry, Sites
from shipboard._lines import find_lines
from shipboard._steps._gather_files import Reading, station_groups
from shipboard._steps._output import Summary, output
from shipboard.formats._edited_picks import COLUMNS, Row, as_written, edits_in, key_of, read_rows, write_rows
from shipboard.formats._geometry import read_geometry
from shipboard.formats._picks import read_picks, station_rows
from shipboard.formats._site_table import DEFAULT_SIGMAS, write_sites
from shipboard.gathers._gather import Headers
from shipboard.ocean._frame import Frame

HANDED = "handed over"  # the picker of a pick that came with the cruise
_SAME_PLACE_M = 50.0


def _placed(headers: Headers, path: Path, alone: bool) -> Headers:
    """A lone gather with offsets and no positions is laid along x, with its receiver at 0."""
    if (
        np.isfinite(headers.source[:, :2]).all()
        and np.ptp(headers.source[:, :2] - headers.receiver[:, :2], axis=0).any()
    ):
        return headers
    if not alone or not np.isfinite(headers.offset_m).all():
        raise InputError("gives no positions in its headers; add a deck sheet and a shot log to the cruise", path)
    zeros = np.zeros(len(headers))
    source = np.column_stack([headers.offset_m, zeros, headers.source[:, 2]])
    return replace(headers, source=source, receiver=np.column_stack([zeros, zeros, headers.receiver[:, 2]]))


def _sites(kind: str, names: Array, places: Array, frame: Frame, paths: Array) -> Sites:
    """One row for each name, which must have the same place wherever it occurs."""
    xy_m = frame.to_metres(places[:, :2])
    first_rows: dict[str, int] = {}
    first = np.array([first_rows.setdefault(name_key(name), row) for row, name in enumerate(names)])
    for row in np.flatnonzero(np.hypot(*(xy_m - xy_m[first]).T) > _SAME_PLACE_M)[:1]:
        cause = f"has {kind} {names[row]} elsewhere than {paths[first[row]]} has; add a deck sheet and a shot log"
        raise InputError(cause, paths[row])
    rows = np.unique(first)
    xy, depth, time = DEFAULT_SIGMAS[kind]
    state = np.column_stack([xy_m[rows], np.nan_to_num(places[rows, 2]), np.zeros(len(rows))])
    sigma = np.tile([xy, xy, depth, time], (len(rows), 1))
    unknown = np.full(len(rows), np.nan)
    return Sites(names[rows], state, sigma, np.full(len(rows), NO_TIME), unknown, unknown)


def tables_from_headers(
    gathers: list[Path], options: Mapping[str, Any], source_depth_m: float | None, *, out: Path
) -> Summary:
    """Writes stations.csv and shots.csv from the trace headers. `options` are those of `pick`."""
    reading = Reading.of(options.get("headers"), source_depth_m=source_depth_m, reduced_m_s=options.get("reduced_m_s"))
    files = [paths[0] for paths in station_groups(gathers, reading)]
    with output("quicklook", out, {"gathers": files}, reading.settings) as result:
        read = [reading.read(path, with_samples=False) for path in files]
        parts = [_placed(gather.headers, path, len(files) == 1) for gather, path in zip(read, files, strict=True)]
        headers = Headers.joined(parts)
        paths = np.repeat(np.array(files, object), [len(part) for part in parts])
        geographic = all(gather.geographic and part is gather.headers for gather, part in zip(read, parts, strict=True))
        frame = Frame.around(headers.receiver[:, :2]) if geographic else Frame()
        if depthless := list(dict.fromkeys(paths[~(headers.receiver[:, 2] > 0)])):
            result.warnings.append(
                f"The headers of {listed(depthless)} give no water depth, so their receivers were taken to be on land. "
                "Give --receiver-depth."
            )
        elif not headers.source[:, 2].any() and source_depth_m is None:
            result.warnings.append("The gathers put the source at the sea surface. Give its depth with --source-depth.")
        shots = _sites("shot", headers.shot, headers.source, frame, paths)
        named = dict(zip(headers.shot, headers.line, strict=True))
        lines = np.array([named[name] for name in shots.names], object)
        shots = replace(shots, line=lines if any(lines) else find_lines(shots.names, shots.state[:, :2]))
        write_sites(result.folder / "shots.csv", "shot", frame, shots)
        write_sites(
            result.folder / "stations.csv",
            "station",
            frame,
            _sites("station", headers.station, headers.receiver, frame, paths),
        )
    return result.summary


def _handed_rows(files: list[Path], geometry: Geometry, warnings: list[str]) -> list[Row]:
    """Under the names that the cruise gives to their shots and stations."""
    picks, skipped = read_picks(files, geometry)
    warnings += skipped
    shot = geometry.shots.find(picks.shot)
    station = station_rows(geometry, picks.station, shot)
    for table, names, rows in (("deck sheet", picks.station, station), ("shot log", picks.shot, shot)):
        if (rows < 0).all():
            raise InputError(
                f"no pick is of anything in the {table}; they name {listed(np.unique(names), 3)}", listed(files)
            )
        if (rows < 0).any():
            lacking = listed(np.unique(names[rows < 0]))
            warnings.append(f"{counted(int((rows < 0).sum()), 'pick')} were left out: the {table} lacks {lacking}.")
    known = (shot >= 0) & (station >= 0)
    picks = replace(picks, shot=geometry.shots.names[shot], station=geometry.stations.names[station]).take(known)
    blank = dict.fromkeys(COLUMNS, "") | {"picker": HANDED}
    columns = {name: values.tolist() for name, values in vars(picks).items()}
    return [blank | dict(zip(columns, values, strict=True)) for values in zip(*columns.values(), strict=True)]


def take_in_picks(
    files: list[Path], stations: Path, shots: Path, automatic: Path | None, edits: Sequence[Path], *, out: Path
) -> Summary:
    """Writes the handed-over picks as one table. Where a station has any of a phase, they replace the `automatic` ones
    of that phase. A person's `edits` come last."""
    inputs = {"picks": files, "stations": stations, "shots": shots, "automatic": automatic}
    with output("quicklook", out, inputs, {}) as result:
        rows = _handed_rows(files, read_geometry(stations, shots), result.warnings)
        covered = {key_of(row)[1:] for row in rows}
        rows += [row for key, row in (read_rows(automatic) if automatic else {}).items() if key[1:] not in covered]
        edited = {
            key: row for path in edits for key, row in edits_in(path).items() if key[1:] in covered or not automatic
        }
        rows = [row for row in rows if key_of(row) not in edited] + list(edited.values())
        write_rows(table := result.folder / "picks.csv", rows)
        shutil.copyfile(table, as_written(table))
        timed = [row for row in rows if np.isfinite(row["time_s"])]
        result.summary["picks"] = len(timed)
        result.summary["by_station"] = {
            station: Counter(row["phase"] for row in timed if row["station"] == station)
            for station in dict.fromkeys(row["station"] for row in timed)
        }
    return result.summary
