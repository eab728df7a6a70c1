"""The recorders that shots are kept away from."""

import math
from dataclasses import dataclass, replace
from pathlib import Path

from instrument._shooting._earth import apart_m
from obsdeck._cruise import Cruise
from obsdeck._deck_sheet import paired
from obsdeck._deployments import deployments_on, find_deck_sheet
from obsdeck._errors import InputError
from obsdeck._files import files_in
from obsdeck._journal import Entry, read_journal
from obsdeck._stage_log import standing_stages
from obsdeck._table import Table, has_rows, read_table
from obsdeck._words import listed

_DROP_SIGMA_M = 500.0
_FURTHEST_DRIFT_M = 500.0  # in sinking; a result that is further from its drop may be of another deployment
_SIGMAS = 3.0


@dataclass(frozen=True)
class Recorder:
    """One deployment. `aliases` are its site and its instrument, by either of which it may be ranged. It is known to
    have been back on deck from `recovered_ns`."""

    name: str
    position: tuple[float, float]
    sigma_m: float
    aliases: tuple[str, ...] = ()
    recovered_ns: int | None = None

    @property
    def names(self) -> tuple[str, ...]:
        return self.name, *self.aliases


def _in_table(table: Table) -> list[Recorder]:
    """A position with no sigma is a drop point."""
    latitudes = table.numbers("latitude", within=(-90, 90))
    longitudes = table.numbers("longitude", within=(-360, 360))
    sigmas_m = [
        table.numbers(name, default, (0, 1e6))
        for name, default in (("sigma_xy_m", _DROP_SIGMA_M), ("sigma_x_m", 0.0), ("sigma_y_m", 0.0))
    ]
    return [
        Recorder(name.upper(), (latitudes[row], longitudes[row]), max(sigma_m[row] for sigma_m in sigmas_m))
        for row, name in enumerate(table.texts("station"))
    ]


def _as_dropped(paths: list[Path]) -> list[Recorder]:
    sheets = [find_deck_sheet(path) for path in paths]
    deck_sheets = [sheet for sheet in sheets if sheet]
    recorders = [one for sheet in paired(deck_sheets) for one in _in_table(sheet.table)]
    for row, deployment in enumerate(deployments_on(deck_sheets)):
        recorders[row] = replace(
            recorders[row],
            name=deployment.station.upper(),
            aliases=tuple(name.upper() for name in (deployment.site, deployment.instrument) if name),
            recovered_ns=deployment.end_ns if deployment.closed else None,
        )
    plain = (path for path, sheet in zip(paths, sheets, strict=True) if sheet is None)
    return recorders + [one for path in plain for one in _in_table(read_table(path, "station"))]


def _is_the_same_place(dropped: Recorder, found: Recorder) -> bool:
    """Whether a position can be that of this deployment, and not of an earlier one."""
    allowed_m = min(_SIGMAS * math.hypot(dropped.sigma_m, found.sigma_m), _FURTHEST_DRIFT_M)
    return abs(apart_m(dropped.position, found.position)) <= allowed_m


def _with_results(recorders: list[Recorder], found: list[Recorder], outdated: set[str]) -> list[Recorder]:
    """A surveyed or relocated position replaces a listed one that it agrees with. Both stand if they disagree, or if
    the recorder is among the `outdated`, whose results are older than their listing or their launch."""
    kept, by_name = [], {one.name: one for one in found}
    for listed_one in recorders:
        result = by_name.get(listed_one.name)
        if result is None or not _is_the_same_place(listed_one, result) or outdated & set(listed_one.names):
            kept.append(listed_one)
        if result:
            kept.append(replace(listed_one, position=result.position, sigma_m=result.sigma_m))
    return kept + [one for one in found if one.name not in {recorder.name for recorder in recorders}]


def _launches(cruise: Cruise) -> dict[str, Entry]:
    """The console's last logged launch of each instrument that is not logged as recovered since."""
    path = cruise.root / "deck" / "journal.jsonl"
    launches: dict[str, Entry] = {}
    for entry in standing_stages(read_journal(path)[0] if path.exists() else []):
        name = str(entry.fields.get("station")).upper()
        if entry.fields.get("stage") == "launched" and entry.fields.get("latitude") is not None:
            launches[name] = entry
        elif entry.fields.get("stage") == "recovered":
            launches.pop(name, None)
    return launches


def recorders_of(cruise: Cruise) -> list[Recorder]:
    """Every position that a deployment may have: as listed, as surveyed or relocated, and as launched."""
    if cruise.settings.source.keep_off_m is None:
        return []
    tables = files_in(cruise.station_tables or [cruise.stations])
    recorders = _as_dropped(tables)
    for other in (cruise.root / "deployments.csv", cruise.stations):  # that the processing does not use
        if other not in tables and other.exists() and has_rows(other):
            recorders += _as_dropped([other])
    launches = _launches(cruise)
    best = cruise.root / "results" / "stations.csv"
    if best.exists():
        made_ns = best.stat().st_mtime_ns
        outdated = {name for name, launch in launches.items() if launch.time_ns > made_ns}
        if made_ns < max(path.stat().st_mtime_ns for path in tables):
            outdated = {one.name for one in recorders}
        recorders = _with_results(recorders, _in_table(read_table(best, "station")), outdated)
    for name, launch in launches.items():
        dropped = Recorder(name, (launch.fields["latitude"], launch.fields["longitude"]), _DROP_SIGMA_M)
        guarded = (one for one in recorders if name in one.names and one.recovered_ns is None)
        if not any(_is_the_same_place(dropped, one) for one in guarded):
            recorders.append(dropped)
    if absent := sorted(cruise.settings.instruments.keys() - {name for one in recorders for name in one.names}):
        raise InputError(f"lacks {listed(absent)}, so shots could not be kept away from them", tables[0])
    return recorders
