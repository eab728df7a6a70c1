"""The quick look's first stages: from deck sheets, clock files and shot logs to the tables that later steps read."""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from obsdeck._cruise import Cruise
from obsdeck._deployments import Deployment
from obsdeck._errors import InputError
from obsdeck._files import files_in
from obsdeck._table import write_table
from obsdeck._time import SECOND, format_time
from shipboard._experiment import Sites
from shipboard._steps._clock import load_clocks
from shipboard._steps._ocean import OceanOptions
from shipboard._steps._output import Summary, output
from shipboard.formats._geometry import during, read_geometry, read_stations, with_survey
from shipboard.formats._shot_log import read_shot_log
from shipboard.formats._shots import Towing, join_shot_logs
from shipboard.formats._site_table import write_sites
from shipboard.formats._sync import ANY_STATION
from shipboard.positioning._clock_check import Skews
from shipboard.quicklook._clock_figure import draw_clocks
from shipboard.quicklook._map_figure import draw_map

SKEWS = "skews.csv"
_MILLISECOND_S = 1e-3


def _write_skews(path: Path, deployments: Sequence[Deployment]) -> None:
    """The deck sheets' clock columns, in seconds of instrument minus GPS."""

    def times(name: str) -> list[str]:
        times_ns = (getattr(deployment, name) for deployment in deployments)
        return ["" if time_ns is None or abs(time_ns) >= 2**62 else format_time(time_ns) for time_ns in times_ns]

    columns: dict[str, Any] = {
        name: [getattr(one, name) for one in deployments] for name in ("station", "site", "instrument")
    }
    columns |= {"start": times("start_ns"), "end": times("end_ns"), "sync_time": times("sync_ns")}
    columns["sync_skew_s"] = [one.sync_skew and one.sync_skew * one.skew_factor for one in deployments]
    columns |= {"skew_time": times("skew_ns"), "skew_s": [one.skew * one.skew_factor for one in deployments]}
    write_table(path, columns)


def read_clock_files(
    files: Sequence[Path], deployments: Sequence[Deployment], stations: Sites | None, leap_days: list[str], *, out: Path
) -> Summary:
    """Reads each clock file by itself, so that one that is unreadable costs only its own instrument's correction.

    The summary's "sync" lists those that can be used, by their place in `files`, and "unreadable" has the errors.
    """
    with output("quicklook", out, {"sync": list(files)}, {}) as result:
        usable: list[Path] = []
        errors = []
        for path in files:
            try:
                clocks = load_clocks([*usable, path], leap_days, stations=stations)
            except InputError as error:
                errors.append([error.cause, error.path or path, error.line])
                continue
            if ANY_STATION in clocks.by_station and stations is not None and len(stations) > 1:
                result.warnings.append(
                    f"{path} was not used: put its instrument's name in its own, or in its folder's."
                )
            else:
                usable.append(path)
        compared = [one for one in deployments if one.skew_ns is not None and math.isfinite(one.skew * one.skew_factor)]
        if compared:
            _write_skews(result.folder / SKEWS, deployments)
        clocks = load_clocks([*usable, *[result.folder / SKEWS] * bool(compared)], leap_days, stations=stations)
        draw_clocks(result.figure("clock.png"), clocks.by_station)
        result.warnings += clocks.warnings
        from_files = load_clocks(usable, leap_days, stations=stations).by_station
        result.summary |= {"sync": [files.index(path) for path in usable], "unreadable": errors}
        result.summary["compared_in_files"] = [
            name for name, drifts in from_files.items() if any(len(drift.instrument_ns) > 1 for drift in drifts)
        ]
    return result.summary


def skews_of(deployments: Sequence[Deployment], stations: Sites, compared_in_files: Sequence[str]) -> Skews:
    """The skews of the stations whose clocks no other file describes."""
    sync_ns = np.zeros(len(stations), np.int64)
    at_sync, rate = np.zeros((2, len(stations)))
    stated = np.zeros(len(stations), bool)
    for one, row in zip(deployments, stations.find(one.station for one in deployments), strict=True):
        elsewhere = {one.instrument, one.site, one.station} & set(compared_in_files)
        if row < 0 or elsewhere or one.sync_ns is None or one.skew_ns is None or math.isnan(one.skew):
            continue
        stated[row] = math.isfinite(one.skew_factor)
        sign = one.skew_factor if stated[row] else 1
        sync_ns[row] = one.sync_ns
        at_sync[row] = sign * one.sync_skew
        rate[row] = sign * (one.skew - one.sync_skew) * SECOND / (one.skew_ns - one.sync_ns)
    if not rate[~stated].any():
        return Skews(sync_ns, at_sync, rate, 1.0, (1.0, -1.0, 0.0))
    return Skews(sync_ns, at_sync * ~stated, rate * ~stated, 0.0, (1.0, -1.0, _MILLISECOND_S, -_MILLISECOND_S))


def list_stations(
    tables: Sequence[Path], surveyed: Path | None, clock_sigmas_s: Mapping[str, float], *, out: Path
) -> Summary:
    """Every deployment, at its surveyed position if it has one. `clock_sigmas_s` is for clocks whose drift is not
    known yet, by instrument."""
    inputs = {"stations": tables[0] if len(tables) == 1 else list(tables), "survey": surveyed}
    with output("quicklook", out, inputs, {}) as result:
        frame, stations = read_stations(tables)
        if surveyed:
            stations = with_survey(frame, stations, surveyed, result.warnings)
        for instrument, sigma_s in clock_sigmas_s.items():
            rows = stations.recorded_as(instrument)
            stations.sigma[rows, 3] = np.maximum(stations.sigma[rows, 3], sigma_s)
        write_sites(result.folder / "stations.csv", "station", frame, stations)
    return result.summary


def towing_of(cruise: Cruise, logs: Sequence[Path]) -> Towing:
    """In a cruise that points at its shot logs, [source] says how the source lay from what they give. A shots.csv in
    the folder is taken as it is, and only a depth that it lacks is supplied."""
    source = cruise.settings.source
    depth_m = source.depth_m if "depth_m" in source.model_fields_set else None
    if not cruise.settings.files.shots:
        table = read_shot_log(logs[0]).table
        return Towing(None if table.has("depth_m") or table.has("elevation_m") else depth_m)
    towed = source.model_fields_set & {"layback_m", "starboard_m"}
    layback_m = source.layback_m if towed else None
    airgun = source.kind == "airgun"
    return Towing(depth_m, layback_m, source.starboard_m, source.delay_s, by_columns=True, airgun=airgun)


def list_shots(given: Sequence[Path], stations: Sequence[Path], cruise: Cruise, *, out: Path) -> Summary:
    """Joins the cruise's shot logs into one table, of the source's own positions and times."""
    logs = files_in(given)
    towing = towing_of(cruise, logs)
    with output("shots", out, {"shots": logs[0] if len(logs) == 1 else logs}, vars(towing)) as result:
        frame, deployed = read_stations(stations)
        shots = join_shot_logs(logs, frame, towing, result.warnings, during(deployed))
        write_sites(result.folder / "shots.csv", "shot", frame, shots)
        result.summary["shots"] = len(shots)
    return result.summary


def draw_listed(stations: Path, shots: Path, bathymetry: Path | None, *, out: Path) -> Summary:
    """A map of the positions as they are listed."""
    with output("quicklook", out, {"stations": stations, "shots": shots, "bathymetry": bathymetry}, {}) as result:
        geometry = read_geometry(stations, shots)
        seafloor = OceanOptions.of(None, bathymetry, None).given_seafloor(geometry, result.warnings, placed=False)
        covariances = (np.zeros((len(sites), 4, 4)) for sites in (geometry.stations, geometry.shots))
        draw_map(result.figure("map.png"), geometry, geometry, next(covariances), next(covariances), seafloor)
    return result.summary
