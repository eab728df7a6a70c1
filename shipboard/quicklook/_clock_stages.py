"""The two stages about clocks: one reads the comparisons with GPS, and one checks them against the water waves.

A skew is instrument time minus GPS time. A deck sheet states one at the sync, before the launch, and one after the
recovery, but often without saying in which sign or unit.
"""

import math
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from obsdeck.basics._errors import InputError
from obsdeck.basics._progress import announce
from obsdeck.basics._time import SECOND, format_time
from obsdeck.basics._words import listed
from obsdeck.cruise._deployments import Deployment
from obsdeck.tables._table import write_table
from shipboard.experiment._tables import Sites
from shipboard.formats.navigation._geometry import read_geometry
from shipboard.formats.navigation._site_table import write_sites
from shipboard.formats.picks._pick_files import read_arrivals
from shipboard.formats.recorders._clock_files import ANY_STATION
from shipboard.gathers._clock_figure import draw_clocks
from shipboard.gathers._clock_job import load_clocks
from shipboard.jobs._ocean_inputs import OceanOptions
from shipboard.jobs._output import Summary, output
from shipboard.positioning._clock_check import ClockCheck, Skews, check_clocks
from shipboard.positioning._relocation import Water
from shipboard.quicklook._state import SKEWS_TABLE, WATER_PHASES, State

_UNBOUNDED_NS = 2**62  # a time this far from 1970 stands for a start or an end that is not known
_MILLISECOND_S = 1e-3
# The factors by which a sheet's skews might have to be multiplied, to give seconds of instrument minus GPS.
_FACTORS_IF_STATED = 1.0, -1.0, 0.0  # as stated, with the opposite sign, or corrected already
_FACTORS_IF_UNSTATED = 1.0, -1.0, _MILLISECOND_S, -_MILLISECOND_S  # either sign, in seconds or in milliseconds
_MOST_STATIONS_NAMED = 20  # in one warning
_SIGN_SETTING = 'skew_sign under [deployments] in cruise.toml to "instrument minus gps" or "gps minus instrument"'


def deployments(state: State) -> list[Deployment]:
    """The deck sheets' rows, once the stations are listed. If they cannot be read, that is recorded as a failure."""
    if not state.made("geometry", "stations.csv") or "skews" in state.results.failed:
        return []
    try:
        return state.cruise.deployments()
    except InputError as error:
        state.results.fail("skews", "Reading the skews", error)
        return []


def has_comparisons(state: State) -> bool:
    has_skews = any(deployment.skew_ns for deployment in deployments(state))
    return has_skews or bool(state.clock_files())


def applied_deployments(state: State) -> list[Deployment]:
    """The deck sheets' rows, if the gathers were cut with their skews."""
    if state.results.summaries.keys() >= {"gathers", "clock"}:
        return deployments(state)
    return []


def applied_skews(state: State) -> list[dict[str, Any]]:
    """What `applied_deployments` say, wherever their sheets lie."""
    return [vars(deployment) | {"path": None} for deployment in applied_deployments(state)]


def _time_texts(times_ns: Iterable[int | None]) -> list[str]:
    texts = []
    for time_ns in times_ns:
        if time_ns is None or abs(time_ns) >= _UNBOUNDED_NS:
            texts.append("")
        else:
            texts.append(format_time(time_ns))
    return texts


def _write_skews(path: Path, rows: Sequence[Deployment]) -> None:
    """Writes the deck sheets' clock columns, in seconds of instrument minus GPS."""
    columns: dict[str, Any] = {
        "station": [row.station for row in rows],
        "site": [row.site for row in rows],
        "instrument": [row.instrument for row in rows],
        "start": _time_texts(row.start_ns for row in rows),
        "end": _time_texts(row.end_ns for row in rows),
        "sync_time": _time_texts(row.sync_ns for row in rows),
        # A skew of zero stays zero, even if the factor is not known.
        "sync_skew_s": [row.sync_skew and row.sync_skew * row.skew_factor for row in rows],
        "skew_time": _time_texts(row.skew_ns for row in rows),
        "skew_s": [row.skew * row.skew_factor for row in rows],
    }
    write_table(path, columns)


def _has_usable_skew(deployment: Deployment) -> bool:
    return deployment.skew_ns is not None and math.isfinite(deployment.skew * deployment.skew_factor)


def read_clock_files(
    files: Sequence[Path], deployments: Sequence[Deployment], stations: Sites | None, leap_days: list[str], *, out: Path
) -> Summary:
    """Reads the clock files one by one, so that one that is unreadable costs only its own instrument's correction.

    In the summary, "sync" has the index in `files` of each that can be used, and "unreadable" has the cause, file and
    line of each error. "compared_in_files" names the clocks whose drift these files give, with no need of a deck sheet.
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

        with_skews = list(usable)
        if any(_has_usable_skew(deployment) for deployment in deployments):
            _write_skews(result.folder / SKEWS_TABLE, deployments)
            with_skews.append(result.folder / SKEWS_TABLE)
        clocks = load_clocks(with_skews, leap_days, stations=stations)
        draw_clocks(result.figure("clock.png"), clocks.by_station)
        result.warnings += clocks.warnings

        compared_in_files = []
        for name, drifts in load_clocks(usable, leap_days, stations=stations).by_station.items():
            if any(len(drift.instrument_ns) > 1 for drift in drifts):
                compared_in_files.append(name)
        result.summary["sync"] = [files.index(path) for path in usable]
        result.summary["unreadable"] = errors
        result.summary["compared_in_files"] = compared_in_files
    return result.summary


def report_unreadable_files(state: State) -> None:
    for cause, path, line in state.reported("clock", "unreadable"):
        state.results.fail(f"clock {path}", "Reading a clock file", InputError(cause, path, line))


def _sheet_skews(deployments: Sequence[Deployment], stations: Sites, compared_in_files: Sequence[str]) -> Skews:
    """The deck sheets' skews as an offset and a linear drift, for the stations whose clocks no other file describes.

    If any drift lacks a sign or a unit, only such stations are returned, and the water waves must tell what is meant.
    """
    sync_ns = np.zeros(len(stations), np.int64)
    at_sync = np.zeros(len(stations))
    rate = np.zeros(len(stations))
    stated = np.zeros(len(stations), bool)
    rows = stations.find(deployment.station for deployment in deployments)
    for deployment, row in zip(deployments, rows, strict=True):
        names = {deployment.instrument, deployment.site, deployment.station}
        if row < 0 or names & set(compared_in_files):
            continue
        if deployment.sync_ns is None or deployment.skew_ns is None or math.isnan(deployment.skew):
            continue
        stated[row] = math.isfinite(deployment.skew_factor)
        factor = deployment.skew_factor if stated[row] else 1
        elapsed_ns = deployment.skew_ns - deployment.sync_ns
        sync_ns[row] = deployment.sync_ns
        at_sync[row] = factor * deployment.sync_skew
        rate[row] = factor * (deployment.skew - deployment.sync_skew) * SECOND / elapsed_ns
    if not rate[~stated].any():
        return Skews(sync_ns, at_sync, rate, applied=1.0, factors=_FACTORS_IF_STATED)
    return Skews(sync_ns, at_sync * ~stated, rate * ~stated, applied=0.0, factors=_FACTORS_IF_UNSTATED)


def _skew_warnings(skews: Skews, check: ClockCheck, sheets: str) -> list[str]:
    """What to tell the user if the water waves do not bear out the skews as they were applied."""
    has_skews = skews.rate.any() or skews.at_sync.any()
    if not has_skews or check.factor == skews.applied:
        return []
    if check.factor is None:
        if skews.applied:
            return []
        return [
            f"{sheets} does not give the sign or the unit of its skews, and the water waves cannot tell. The clocks "
            "were solved from the water waves, which makes the depths less certain. "
            f"Set {_SIGN_SETTING}, and skew_unit."
        ]
    used = "The positions and models allow for that, but the gathers and picks do not"
    if not skews.applied:
        sign = "instrument minus gps" if check.factor > 0 else "gps minus instrument"
        unit = ' and skew_unit = "ms"' if abs(check.factor) < 1 else ", and skew_unit if the sheet gives none,"
        return [
            f'{sheets} does not give the sign or the unit of its skews. The water waves show them to be "{sign}". '
            f'{used}. If the pool agrees, set skew_sign = "{sign}"{unit} under [deployments] in cruise.toml.'
        ]
    if check.factor:
        return [
            f"The water waves fit the skews in {sheets} only with the opposite of the stated sign. {used}. "
            f"Ask the pool, and set {_SIGN_SETTING}."
        ]
    return [
        f"The water waves fit only without the skews in {sheets}, so the recordings seem to be corrected already. "
        f"{used}. Ask the pool, and take the skews out of the sheet."
    ]


def check_against_water_waves(
    *,
    stations: Path,
    shots: Path,
    picks: Sequence[Path],
    sound_speed: Path | float | None,
    bathymetry: Path | None,
    water_depth_m: float | None,
    deployments: Sequence[Deployment],
    compared_in_files: Sequence[str],
    uncorrected: Sequence[str],
    out: Path,
) -> Summary:
    """Writes the stations.csv that the relocation starts from, with each clock's known error, or its freedom to vary.

    `deployments` are those whose skews the gathers were cut with, and `uncorrected` are the stations that were cut on
    their own clocks. In the summary, "solved" names the stations whose clocks are left to the water waves,
    "contradicted" those whose correction the water waves refute, and "skews_in_doubt" says if the sheet is suspect.
    """
    with output("quicklook", out, {"stations": stations, "shots": shots, "picks": picks[0]}, {}) as result:
        announce("Checking the clocks against the water waves")
        geometry = read_geometry(stations, shots)
        names = geometry.stations.names
        arrivals = read_arrivals([picks[0]], geometry, WATER_PHASES)[0]
        direct = arrivals.take(arrivals.phase == "W")
        ocean = OceanOptions.of(sound_speed, bathymetry, water_depth_m)
        water = Water(*ocean.speed(geometry, []), ocean.given_seafloor(geometry, [], placed=False))
        skews = _sheet_skews(deployments, geometry.stations, compared_in_files)
        check = check_clocks(geometry, direct or arrivals, water, np.isin(names, uncorrected), skews)
        write_sites(result.folder / "stations.csv", "station", geometry.frame, check.stations)

        sheets = listed(dict.fromkeys(deployment.path for deployment in deployments), 3)
        skew_warnings = _skew_warnings(skews, check, sheets)
        result.warnings += skew_warnings
        clock_is_freed = check.stations.sigma[:, 3] > geometry.stations.sigma[:, 3]
        has_arrivals = np.isin(np.arange(len(names)), arrivals.station)
        solved = clock_is_freed & has_arrivals
        uncompared = list(names[solved & ~check.contradicted & (skews.rate == 0)])
        if uncompared:
            result.warnings.append(
                f"The clock of {listed(uncompared, _MOST_STATIONS_NAMED)} was not compared with GPS both before and "
                "after the shooting. Its offset and drift were solved from the water waves, and its depth is the less "
                "certain for that. Its gathers and picks are still on its own clock."
            )
        errors = [f"{names[row]} ({1000 * check.error_s[row]:.0f} ms)" for row in np.flatnonzero(check.contradicted)]
        if errors:
            result.warnings.append(
                f"The water waves contradict the clock correction of {listed(errors, _MOST_STATIONS_NAMED)}. Offset "
                "and drift were solved from the water waves instead; check the comparisons for a slip."
            )
        result.summary["solved"] = names[solved]
        result.summary["contradicted"] = names[check.contradicted]
        result.summary["skews_in_doubt"] = bool(skew_warnings)
    return result.summary
