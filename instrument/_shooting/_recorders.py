"""The recorders that shots are kept away from."""

from dataclasses import dataclass, replace
from pathlib import Path

from obsdeck._cruise import Cruise
from obsdeck._deck_sheet import paired
from obsdeck._deployments import deployments_on, find_deck_sheet
from obsdeck._errors import InputError
from obsdeck._files import files_in
from obsdeck._table import Table, has_rows, read_table
from obsdeck._words import listed

_DROP_SIGMA_M = 500.0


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


def recorders_of(cruise: Cruise) -> list[Recorder]:
    """Every deployment, at its relocated or surveyed position where the quick look has found any."""
    if cruise.settings.source.keep_off_m is None:
        return []
    tables = files_in(cruise.station_tables or [cruise.stations])
    recorders = _as_dropped(tables)
    for other in (cruise.root / "deployments.csv", cruise.stations):  # that the processing does not use
        if other not in tables and other.exists() and has_rows(other):
            recorders += _as_dropped([other])
    best = cruise.root / "results" / "stations.csv"
    if best.exists() and best.stat().st_mtime >= max(path.stat().st_mtime for path in tables):
        placed = {one.name: one for one in _in_table(read_table(best, "station"))}
        for row, one in enumerate(recorders):
            if found := placed.pop(one.name, None):
                recorders[row] = replace(one, position=found.position, sigma_m=found.sigma_m)
        recorders += placed.values()
    if absent := sorted(cruise.settings.instruments.keys() - {name for one in recorders for name in one.names}):
        raise InputError(f"lacks {listed(absent)}, so shots could not be kept away from them", tables[0])
    return recorders
