"""The positions of the recorders that shots are kept away from.

A recorder's position can come from three places: the stations table or deck sheet, the results of a survey or a
relocation, and a launch logged at the console. A better position replaces a rougher one only where both are clearly of
the same deployment. Otherwise both are guarded.
"""

import math
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

from instrument._shooting._earth import Position, apart_m
from obsdeck.basics._errors import InputError
from obsdeck.basics._files import files_in
from obsdeck.basics._words import listed
from obsdeck.cruise._cruise import Cruise
from obsdeck.cruise._deck_sheet import paired
from obsdeck.cruise._deployments import deployments_on, find_deck_sheet
from obsdeck.journals._journal import read_journal
from obsdeck.journals._stage_log import standing_stages
from obsdeck.tables._table import Table, has_rows, read_table

_DROP_SIGMA_M = 500.0  # of a position that is only where the recorder left the ship
_FURTHEST_DRIFT_M = 500.0  # in sinking; a result that is further from its drop may be of another deployment
_SAME_PLACE_SIGMAS = 3.0  # two positions that are further apart are not of one deployment
_SIGMA_LIMITS_M = (0, 1e6)  # of what a table may give


@dataclass(frozen=True)
class RecorderPosition:
    """One position that a deployed recorder may have.

    `aliases` are its site and its instrument, by either of which it may be ranged. It is known to have been back on
    deck from `recovered_ns`.
    """

    name: str
    position: Position
    sigma_m: float
    aliases: tuple[str, ...] = ()
    recovered_ns: int | None = None

    @property
    def names(self) -> tuple[str, ...]:
        return self.name, *self.aliases

    def may_be_deployed(self, utc_ns: int) -> bool:
        return self.recovered_ns is None or self.recovered_ns > utc_ns


class _Launch(NamedTuple):
    """A launch logged at the console. A `relaunch` follows an earlier one, and is not yet logged as surveyed."""

    position: Position
    time_ns: int
    relaunch: bool


def recorders_of(cruise: Cruise) -> list[RecorderPosition]:
    """Every position that a deployment may have: as listed, as surveyed or relocated, and as launched.

    Raises InputError if an instrument of the cruise file has none.
    """
    if cruise.settings.source.keep_off_m is None:
        return []
    tables = files_in(cruise.station_tables or [cruise.stations])
    recorders = _as_listed(tables)
    for path in (cruise.root / "deployments.csv", cruise.stations):  # guarded even if the processing does not use it
        if path not in tables and path.exists() and has_rows(path):
            recorders += _as_listed([path])

    launches = _launches(cruise)
    results_path = cruise.root / "results" / "stations.csv"
    if results_path.exists():
        outdated = _outdated_results(results_path, tables, recorders, launches)
        results = _in_table(read_table(results_path, "station"))
        recorders = _with_results(recorders, results, outdated)

    written_ns = max(path.stat().st_mtime_ns for path in (*tables, results_path) if path.exists())
    for name, launch in launches.items():
        candidates = [recorder for recorder in recorders if name in recorder.names]
        if not any(_covers_launch(recorder, launch, written_ns) for recorder in candidates):
            recorders.append(RecorderPosition(name, launch.position, _DROP_SIGMA_M))

    unplaced = set(cruise.settings.instruments)
    for recorder in recorders:
        unplaced -= set(recorder.names)
    if unplaced:
        raise InputError(f"lacks {listed(sorted(unplaced))}, so shots could not be kept away from them", tables[0])
    return recorders


def _in_table(table: Table) -> list[RecorderPosition]:
    """A table's positions, each with the largest of its sigmas. One with no `sigma_xy_m` is a drop point."""
    latitudes = table.numbers("latitude", within=(-90, 90))
    longitudes = table.numbers("longitude", within=(-360, 360))
    sigmas_xy_m = table.numbers("sigma_xy_m", _DROP_SIGMA_M, _SIGMA_LIMITS_M)
    sigmas_x_m = table.numbers("sigma_x_m", 0.0, _SIGMA_LIMITS_M)
    sigmas_y_m = table.numbers("sigma_y_m", 0.0, _SIGMA_LIMITS_M)
    recorders = []
    for row, name in enumerate(table.texts("station")):
        sigma_m = max(sigmas_xy_m[row], sigmas_x_m[row], sigmas_y_m[row])
        recorders.append(RecorderPosition(name.upper(), (latitudes[row], longitudes[row]), sigma_m))
    return recorders


def _as_listed(paths: list[Path]) -> list[RecorderPosition]:
    """The positions in these files: first those on deck sheets, and then those in plain stations tables."""
    sheets = [find_deck_sheet(path) for path in paths]
    deck_sheets = [sheet for sheet in sheets if sheet]
    recorders = []
    for paired_sheet in paired(deck_sheets):
        recorders += _in_table(paired_sheet.table)
    for row, deployment in enumerate(deployments_on(deck_sheets)):
        recorders[row] = replace(
            recorders[row],
            name=deployment.station.upper(),
            aliases=tuple(name.upper() for name in (deployment.site, deployment.instrument) if name),
            recovered_ns=deployment.end_ns if deployment.closed else None,
        )
    for path, sheet in zip(paths, sheets, strict=True):
        if sheet is None:
            recorders += _in_table(read_table(path, "station"))
    return recorders


def _is_the_same_place(dropped: RecorderPosition, located: RecorderPosition) -> bool:
    """Whether the `located` position can be that of the deployment `dropped`, and not of an earlier one."""
    sigma_m = math.hypot(dropped.sigma_m, located.sigma_m)
    allowed_m = min(_SAME_PLACE_SIGMAS * sigma_m, _FURTHEST_DRIFT_M)
    return abs(apart_m(dropped.position, located.position)) <= allowed_m


def _outdated_results(
    results_path: Path, tables: list[Path], recorders: list[RecorderPosition], launches: dict[str, _Launch]
) -> set[str]:
    """The names of the recorders whose results are older than their listing or their launch."""
    results_ns = results_path.stat().st_mtime_ns
    listed_ns = max(path.stat().st_mtime_ns for path in tables)
    if results_ns < listed_ns:
        return {recorder.name for recorder in recorders}
    return {name for name, launch in launches.items() if launch.time_ns > results_ns}


def _with_results(
    recorders: list[RecorderPosition], results: list[RecorderPosition], outdated: set[str]
) -> list[RecorderPosition]:
    """Replace each listed position by a surveyed or relocated one that agrees with it.

    Both stand if they disagree, or if the recorder is among the `outdated`. A result that is not listed is added.
    """
    results_by_name = {result.name: result for result in results}
    guarded = []
    for recorder in recorders:
        result = results_by_name.get(recorder.name)
        if result is None or not _is_the_same_place(recorder, result) or outdated & set(recorder.names):
            guarded.append(recorder)
        if result is not None:
            guarded.append(replace(recorder, position=result.position, sigma_m=result.sigma_m))
    listed_names = {recorder.name for recorder in recorders}
    return guarded + [result for result in results if result.name not in listed_names]


def _launches(cruise: Cruise) -> dict[str, _Launch]:
    """The last launch of each instrument that is not logged as recovered since."""
    path = cruise.root / "deck" / "journal.jsonl"
    entries = read_journal(path)[0] if path.exists() else []
    launches: dict[str, _Launch] = {}
    launched_before: set[str] = set()
    for entry in standing_stages(entries):
        name = str(entry.fields.get("station")).upper()
        stage = entry.fields.get("stage")
        if stage == "launched":
            if entry.fields.get("latitude") is not None:
                position = entry.fields["latitude"], entry.fields["longitude"]
                launches[name] = _Launch(position, entry.time_ns, relaunch=name in launched_before)
            launched_before.add(name)
        elif stage == "surveyed" and name in launches:
            launches[name] = launches[name]._replace(relaunch=False)
        elif stage == "recovered":
            launches.pop(name, None)
    return launches


def _covers_launch(recorder: RecorderPosition, launch: _Launch, written_ns: int) -> bool:
    """Whether guarding this position also guards the launch. `written_ns` is when a position file was last written.

    A surveyed position must have been written since the launch. After a relaunch it cannot be told from an earlier
    deployment's, until the relaunch is logged as surveyed.
    """
    dropped = RecorderPosition(recorder.name, launch.position, _DROP_SIGMA_M)
    if recorder.recovered_ns is not None or not _is_the_same_place(dropped, recorder):
        return False
    is_a_drop_point = recorder.sigma_m >= _DROP_SIGMA_M
    return is_a_drop_point or (written_ns > launch.time_ns and not launch.relaunch)
