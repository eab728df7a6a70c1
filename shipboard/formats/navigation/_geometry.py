"""Reads a survey's geometry: the stations from tables, deck sheets or other programs' lists, and the shots from logs.

The stations are read first, because they define the local map: it is centred on them if they are in latitude and
longitude. A plain table has one row for each station. A deck sheet has one for each deployment, so the same site or the
same instrument may occur again at another time. The shots are then projected onto the stations' map.
"""

import re
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from obsdeck.basics._arguments import Paths, as_paths
from obsdeck.basics._errors import InputError
from obsdeck.basics._files import files_in
from obsdeck.basics._names import name_key, same_serial
from obsdeck.basics._types import Array
from obsdeck.basics._words import listed
from obsdeck.cruise._deck_sheet import DeckSheet, paired
from obsdeck.cruise._deployments import ALWAYS_NS, Deployment, deployments_on, find_deck_sheet
from obsdeck.tables._dates import parse_moment
from obsdeck.tables._table import Table, read_table
from obsdeck.tables._text import read_text
from shipboard.experiment._frame import Frame
from shipboard.experiment._tables import NO_TIME, Geometry, Sites
from shipboard.formats.navigation._shots import Towing, join_shot_logs
from shipboard.formats.navigation._site_table import PPM, positions_in, projected, sites_in
from shipboard.formats.navigation._station_lists import from_hypodd, from_stationxml

_MAX_DRIFT_PPM = 1e4  # a larger clock drift is refused
_MISPLACED_SIGMAS = 5  # a station ranged further from its listed place than this, and than its depth, draws a warning


def _read_station_file(path: Path) -> tuple[Table, DeckSheet | None]:
    """A file of stations as a table, and also as a deck sheet if it is one."""
    text = read_text(path)
    is_xml = text.lstrip().startswith("<")
    station_list = from_stationxml(path) if is_xml else from_hypodd(path, text.split("\n"))
    if station_list:
        return station_list, None
    sheet = find_deck_sheet(path)
    if sheet:
        return sheet.table, sheet
    return read_table(path, "station"), None


def _station_tables(paths: Sequence[Path]) -> tuple[list[Table], list[Deployment]]:
    """The files' tables, and a deployment for each of their rows. One plain table alone gives no deployments."""
    files = [_read_station_file(path) for path in paths]
    if len(files) == 1:
        table, sheet = files[0]
        if not sheet:
            return [table], []
    sheets = [sheet or DeckSheet(table, {}, []) for table, sheet in files]
    return [sheet.table for sheet in paired(sheets)], deployments_on(sheets)


def _wanted_rows(names: Array, deployments: list[Deployment], only: list[str]) -> Array:
    """Whether each row is one of the stations in `only`, by its station's name, its site's or its instrument's."""
    instruments = [deployment.instrument for deployment in deployments]
    wanted_keys = set()
    for name in set(only):
        wanted_keys.add(name_key(name))
        wanted_keys.add(name_key(same_serial(name, instruments) or name))

    def is_wanted(*aliases: str) -> bool:
        return any(name_key(alias) in wanted_keys for alias in aliases if alias)

    if deployments:
        return np.array([is_wanted(row.station, row.site, row.instrument) for row in deployments])
    return np.array([is_wanted(name) for name in names])


def _select_stations(
    paths: Sequence[Path], tables: list[Table], deployments: list[Deployment], only: list[str]
) -> tuple[list[Table], list[Deployment]]:
    """The tables and the deployments, cut down to the stations in `only`."""
    names = np.concatenate([table.texts("station") for table in tables])
    wanted = _wanted_rows(names, deployments, only)
    if not wanted.any():
        raise InputError(f"has none of the stations {listed(sorted(only), 4)}", listed(paths))
    table_ends = np.cumsum([len(table.rows) for table in tables])
    kept_tables = []
    for table, kept in zip(tables, np.split(wanted, table_ends[:-1]), strict=True):
        if kept.any():
            kept_tables.append(table.take(np.flatnonzero(kept)))
    kept_deployments = [deployment for deployment, kept in zip(deployments, wanted, strict=False) if kept]
    return kept_tables, kept_deployments


def _frame_around(tables: list[Table]) -> Frame:
    """The map centred on the stations, or a plain one if they are all given in metres."""
    geographic = []
    for table in tables:
        positions, in_degrees = positions_in(table)
        if in_degrees:
            geographic.append(positions)
    return Frame.around(np.vstack(geographic)) if geographic else Frame()


def _stations_in(table: Table, frame: Frame) -> Sites:
    stations = sites_in(table, "station", projected(table, frame), None)
    return replace(
        stations,
        time_ns=np.array(table.values("clock_epoch", parse_moment, NO_TIME), np.int64),
        drift=table.numbers("clock_drift_ppm", 0.0, (-_MAX_DRIFT_PPM, _MAX_DRIFT_PPM)) * PPM,
        sigma_drift=table.numbers("sigma_drift_ppm", 0.0, (0, _MAX_DRIFT_PPM)) * PPM,
    )


def _refuse_repeated_names(table: Table) -> None:
    first_row_of: dict[str, int] = {}
    for row, name in enumerate(table.texts("station")):
        first_row = first_row_of.setdefault(name_key(name), row)
        if first_row != row:
            raise InputError(f"station {name} is also on line {table.lines[first_row]}", table.path, table.lines[row])


def _with_deployments(stations: Sites, deployments: list[Deployment]) -> Sites:
    return replace(
        stations,
        names=np.array([deployment.station for deployment in deployments], object),
        site=np.array([deployment.site for deployment in deployments], object),
        instrument=np.array([deployment.instrument for deployment in deployments], object),
        start_ns=np.array([deployment.start_ns for deployment in deployments], np.int64),
        end_ns=np.array([deployment.end_ns for deployment in deployments], np.int64),
    )


def read_stations(sources: Paths, frame: Frame | None = None, only: Iterable[str] | None = None) -> tuple[Frame, Sites]:
    """Reads stations from tables, deck sheets, StationXML or hypoDD's list, or from folders of them.

    They are projected onto `frame`, which by default is centred on them. With `only`, other stations are passed over.
    """
    paths = files_in(as_paths(sources))
    tables, deployments = _station_tables(paths)
    if only is not None:
        tables, deployments = _select_stations(paths, tables, deployments, list(only))
    if frame is None:
        frame = _frame_around(tables)
    if not deployments:
        _refuse_repeated_names(tables[0])
        return frame, _stations_in(tables[0], frame)
    stations = Sites.joined([_stations_in(table, frame) for table in tables])
    return frame, _with_deployments(stations, deployments)


def mid_survey_ns(stations: Sites) -> int | None:
    """A time during the survey, in ns: the middle one of the deployments' starts and ends. None if they give none."""
    times_ns = np.setdiff1d(np.append(stations.start_ns, stations.end_ns), ALWAYS_NS)
    return int(times_ns[len(times_ns) // 2]) if len(times_ns) else None


def read_shots(sources: Paths, frame: Frame, source_depth_m: float | None = None) -> Sites:
    """Reads shots from one or more logs, or folders of them. Any warnings are dropped."""
    return join_shot_logs(files_in(as_paths(sources)), frame, Towing(source_depth_m), [])


def read_geometry(stations: Paths, shots: Paths, source_depth_m: float | None = None) -> Geometry:
    """Reads the stations and the shots onto one map. `source_depth_m` overrides the depth of every shot."""
    frame, station_sites = read_stations(stations)
    warnings: list[str] = []
    logs = files_in(as_paths(shots))
    shot_sites = join_shot_logs(logs, frame, Towing(source_depth_m), warnings, mid_survey_ns(station_sites))
    return Geometry(frame, station_sites, shot_sites, tuple(warnings))


def _deployment_at(stations: Sites, name: str, time_ns: int) -> int | None:
    """The row of the first deployment, at the site or of the instrument so named, that was under way at this time."""
    key = name_key(name)
    for row, (site, instrument) in enumerate(zip(stations.site, stations.instrument, strict=True)):
        if key in (name_key(site), name_key(instrument)) and stations.occupied(row, np.array(time_ns)):
            return row
    return None


def _surveyed_rows(stations: Sites, surveyed: Sites, survey: Path) -> Array:
    """For each surveyed station, its row among `stations`, or -1.

    A ranging log names a site or an instrument, and its time tells which deployment that was.
    """
    rows = stations.find(surveyed.names)
    if not any(stations.site):
        return rows
    ranged_ns = read_table(survey, "station").values("ranged", parse_moment, NO_TIME)
    for index, time_ns in enumerate(ranged_ns):
        if time_ns == NO_TIME:
            continue
        name = surveyed.names[index]
        repeat = re.fullmatch(r"(.+)_\d+", name)  # a second survey under one name has _2 after it
        if repeat and repeat[1] in surveyed.names:
            name = repeat[1]
        row = _deployment_at(stations, name, time_ns)
        if row is not None:
            rows[index] = row
    return rows


def with_survey(frame: Frame, stations: Sites, survey: Path, warnings: list[str]) -> Sites:
    """The stations, each moved to its position in the table of an acoustic survey if that has the smaller sigma."""
    _, surveyed = read_stations(survey, frame)
    rows = _surveyed_rows(stations, surveyed, survey)
    matched = rows >= 0
    if not matched.all():
        warnings.append(f"Ranged, but not in the stations table: {listed(surveyed.names[~matched])}.")

    listed_sigma_m = stations.sigma[rows, 0]
    apart_m = np.hypot(*(surveyed.state[:, :2] - stations.state[rows, :2]).T)
    plausible_m = np.maximum(surveyed.state[:, 2], _MISPLACED_SIGMAS * listed_sigma_m)
    for index in np.flatnonzero(matched & (apart_m > plausible_m)):
        warnings.append(
            f"{surveyed.names[index]} was ranged {apart_m[index] / 1000:.1f} km from its place in the stations table; "
            "check its name and that place."
        )

    better = matched & (surveyed.sigma[:, 0] < listed_sigma_m)
    state = stations.state.copy()
    sigma = stations.sigma.copy()
    state[rows[better], :3] = surveyed.state[better, :3]
    sigma[rows[better], :3] = surveyed.sigma[better, :3]
    return replace(stations, state=state, sigma=sigma)
