"""GEOMETRY: the stations, from a table, a deck sheet or another program's list; and the shots, from their logs."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from obsdeck._arguments import Paths, as_paths
from obsdeck._dates import parse_moment
from obsdeck._deck_sheet import DeckSheet, paired
from obsdeck._deployments import ALWAYS_NS, Deployment, deployments_on, find_deck_sheet
from obsdeck._errors import InputError
from obsdeck._files import files_in
from obsdeck._names import name_key, same_serial
from obsdeck._table import Table, read_table
from obsdeck._text import read_text
from obsdeck._types import Array
from obsdeck._words import listed
from shipboard._experiment import NO_TIME, Geometry, Sites
from shipboard.formats._shots import Towing, join_shot_logs
from shipboard.formats._site_table import PPM, positions_in, projected, sites_in
from shipboard.formats._station_lists import from_hypodd, from_stationxml
from shipboard.ocean._frame import Frame


def _station_tables(paths: Sequence[Path]) -> tuple[list[Table], list[Deployment]]:
    """The files' tables, and a deployment for each of their rows if any is a deck sheet."""
    tables, sheets = [], []
    for path in paths:
        text = read_text(path)
        foreign = from_stationxml(path) if text.lstrip().startswith("<") else from_hypodd(path, text.split("\n"))
        sheet = None if foreign else find_deck_sheet(path)
        tables.append(foreign or (sheet.table if sheet else read_table(path, "station")))
        sheets.append(sheet)
    if not any(sheets) and len(paths) == 1:
        return tables, []
    whole = [sheet or DeckSheet(table, {}, []) for sheet, table in zip(sheets, tables, strict=True)]
    return [sheet.table for sheet in paired(whole)], deployments_on(whole)


def _wanted(names: Array, deployments: list[Deployment], only: Iterable[str]) -> Array:
    """Whether each row is one of the stations named, by its own name, its site's or its instrument's."""
    only = set(only)
    instruments = [deployment.instrument for deployment in deployments]
    keys = {name_key(name) for name in only} | {name_key(same_serial(name, instruments) or name) for name in only}
    aliases = [(row.station, row.site, row.instrument) for row in deployments] or [(name,) for name in names]
    return np.array([any(name_key(name) in keys for name in row if name) for row in aliases])


def _stations_in(table: Table, frame: Frame) -> Sites:
    stations = sites_in(table, "station", projected(table, frame), None)
    return replace(
        stations,
        time_ns=np.array(table.values("clock_epoch", parse_moment, NO_TIME), np.int64),
        drift=table.numbers("clock_drift_ppm", 0.0, (-1e4, 1e4)) * PPM,
        sigma_drift=table.numbers("sigma_drift_ppm", 0.0, (0, 1e4)) * PPM,
    )


def _refuse_repeats(table: Table) -> None:
    names = table.texts("station")
    first_rows: dict[str, int] = {}
    first = np.array([first_rows.setdefault(name_key(name), row) for row, name in enumerate(names)])
    table.refuse(
        first != np.arange(len(names)), lambda row: f"station {names[row]} is also on line {table.lines[first[row]]}"
    )


def read_stations(given: Paths, frame: Frame | None = None, only: Iterable[str] | None = None) -> tuple[Frame, Sites]:
    """From tables, deck sheets, StationXML or hypoDD's list. With `only`, other stations are passed over."""
    tables, deployments = _station_tables(paths := files_in(as_paths(given)))
    if only is not None:
        only = list(only)
        wanted = _wanted(np.concatenate([table.texts("station") for table in tables]), deployments, only)
        if not wanted.any():
            raise InputError(f"has none of the stations {listed(sorted(only), 4)}", listed(paths))
        deployments = [deployment for deployment, kept in zip(deployments, wanted, strict=False) if kept]
        by_table = np.split(wanted, np.cumsum([len(table.rows) for table in tables])[:-1])
        tables = [table.take(np.flatnonzero(kept)) for table, kept in zip(tables, by_table, strict=True) if kept.any()]
    if frame is None:
        positions = [positions_in(table) for table in tables]
        geographic = [points for points, in_degrees in positions if in_degrees]
        frame = Frame.around(np.vstack(geographic)) if geographic else Frame()
    if not deployments:
        _refuse_repeats(tables[0])
        return frame, _stations_in(tables[0], frame)
    stations = Sites.joined([_stations_in(table, frame) for table in tables])

    def column(name: str, kind: type) -> Array:
        return np.array([getattr(deployment, name) for deployment in deployments], kind)

    return frame, replace(
        stations,
        names=column("station", object),
        site=column("site", object),
        instrument=column("instrument", object),
        start_ns=column("start_ns", np.int64),
        end_ns=column("end_ns", np.int64),
    )


def during(stations: Sites) -> int | None:
    """A time during the survey, if the deployments give any."""
    times_ns = np.setdiff1d(np.append(stations.start_ns, stations.end_ns), ALWAYS_NS)
    return int(times_ns[len(times_ns) // 2]) if len(times_ns) else None


def read_shots(given: Paths, frame: Frame, source_depth_m: float | None = None) -> Sites:
    """From one or more logs, or folders of them."""
    return join_shot_logs(files_in(as_paths(given)), frame, Towing(source_depth_m), [])


def read_geometry(stations: Paths, shots: Paths, source_depth_m: float | None = None) -> Geometry:
    frame, sites = read_stations(stations)
    warnings: list[str] = []
    fired = join_shot_logs(files_in(as_paths(shots)), frame, Towing(source_depth_m), warnings, during(sites))
    return Geometry(frame, sites, fired, tuple(warnings))


def with_survey(frame: Frame, stations: Sites, survey: Path, warnings: list[str]) -> Sites:
    """The stations, each at its surveyed position if that is the better known."""
    surveyed = read_stations(survey, frame)[1]
    rows = stations.find(surveyed.names)
    ranged_ns = read_table(survey, "station").values("ranged", parse_moment, NO_TIME) if any(stations.site) else []
    for index, time_ns in enumerate(ranged_ns):  # a log names a site or an instrument, and its time the deployment
        name = surveyed.names[index]
        again = re.fullmatch(r"(.+)_\d+", name)
        key = name_key(again[1] if again and again[1] in surveyed.names else name)
        named = [
            row
            for row, names in enumerate(zip(stations.site, stations.instrument, strict=True))
            if key in map(name_key, names)
        ]
        if there := [row for row in named if time_ns != NO_TIME and stations.occupied(row, np.array(time_ns))]:
            rows[index] = there[0]
    state = stations.state.copy()
    sigma = stations.sigma.copy()
    if (rows < 0).any():
        warnings.append(f"Ranged, but not in the stations table: {listed(surveyed.names[rows < 0])}.")
    better = (rows >= 0) & (surveyed.sigma[:, 0] < sigma[rows, 0])
    apart_m = np.hypot(*(surveyed.state[:, :2] - state[rows, :2]).T)
    for row in np.flatnonzero((rows >= 0) & (apart_m > np.maximum(surveyed.state[:, 2], 5 * sigma[rows, 0]))):
        warnings.append(
            f"{surveyed.names[row]} was ranged {apart_m[row] / 1000:.1f} km from its place in the stations table; "
            "check its name and that place."
        )
    state[rows[better], :3], sigma[rows[better], :3] = surveyed.state[better, :3], surveyed.sigma[better, :3]
    return replace(stations, state=state, sigma=sigma)
