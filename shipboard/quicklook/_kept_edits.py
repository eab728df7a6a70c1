"""Keeps a person's edited picks valid when results are deleted, stations or shots renamed, and clocks corrected."""

import tempfile
from collections.abc import Callable, Iterable
from pathlib import Path

import numpy as np

from obsdeck.basics._errors import InputError
from obsdeck.basics._files import staged
from obsdeck.basics._names import name_key
from obsdeck.basics._time import SECOND
from obsdeck.basics._types import Array
from obsdeck.cruise._cruise import Cruise
from shipboard.experiment._tables import NO_TIME, Geometry, Sites, shot_number
from shipboard.formats.navigation._geometry import read_geometry
from shipboard.formats.picks._edited_picks import AHEAD, Key, Row, edits_in, retimed, write_rows
from shipboard.formats.recorders._clock_files import Clocks
from shipboard.quicklook._results import write_if_changed

_MINUTE_NS = 60 * SECOND


def _write_edits(cruise: Cruise, rows: Iterable[Row]) -> None:
    with staged(cruise.root) as folder:
        write_rows(folder / cruise.edited_picks.name, rows)


def keep_edits(cruise: Cruise) -> list[Path]:
    """Moves a person's changes to the picks in results/, which may be deleted, into the cruise's edited_picks.csv.

    Returns that file, if there is one.
    """
    results = cruise.root / "results"
    tables = [results / folder / "picks.csv" for folder in ("picks", "guided-picks", "handed-picks", "")]
    new_edits: dict[Key, Row] = {}
    for table in tables:
        new_edits |= edits_in(table, only_new=True)
    if new_edits:
        all_edits = edits_in(cruise.edited_picks) | new_edits
        _write_edits(cruise, all_edits.values())
        for table in tables:
            table.unlink(missing_ok=True)
    return [cruise.edited_picks] if cruise.edited_picks.exists() else []


def _station_identities(stations: Sites) -> Iterable[object]:
    """A deployment is known by its site and its start, whatever it is called."""
    sites = np.where(stations.site == "", stations.names, stations.site)
    return zip(sites, stations.start_ns.tolist(), strict=True)


def _shot_identities(shots: Sites) -> Iterable[object]:
    """A shot is known by its number and its minute, whatever its line is called. Without a time, its line counts."""
    numbers = (name_key(shot_number(line, name)) for line, name in zip(shots.line, shots.names, strict=True))
    minutes = np.where(shots.time_ns == NO_TIME, shots.line, shots.time_ns // _MINUTE_NS)
    return zip(numbers, minutes, strict=True)


def _new_names(before: Sites, after: Sites, identities: Callable[[Sites], Iterable[object]]) -> dict[str, str]:
    """The new name of each site that has been renamed, by the key of its old name."""
    name_after = dict(zip(identities(after), after.names, strict=True))
    new_names = {}
    for identity, old_name in zip(identities(before), before.names, strict=True):
        new_name = name_after.get(identity, old_name)
        if name_key(new_name) != name_key(old_name):
            new_names[name_key(old_name)] = new_name
    return new_names


def follow_renaming(cruise: Cruise, stations: Path, shots: Path) -> None:
    """Renames the edited picks, from the names at the top of results/ to those in these tables.

    Names change when a new line's shot numbers start again, or when an earlier visit to a site is added.
    """
    old_stations = cruise.root / "results" / "stations.csv"
    old_shots = cruise.root / "results" / "shots.csv"
    if not all(path.exists() for path in (cruise.edited_picks, old_stations, old_shots)):
        return
    try:
        before = read_geometry(old_stations, old_shots)
    except InputError:
        return
    after = read_geometry(stations, shots)
    station_names = _new_names(before.stations, after.stations, _station_identities)
    shot_names = _new_names(before.shots, after.shots, _shot_identities)
    if not station_names and not shot_names:
        return
    renamed = []
    for row in edits_in(cruise.edited_picks).values():
        station = station_names.get(name_key(row["station"]), row["station"])
        shot = shot_names.get(name_key(row["shot"]), row["shot"])
        renamed.append(row | {"station": station, "shot": shot})
    _write_edits(cruise, renamed)
    # With the old tables still there, the same renaming would be made again.
    old_stations.unlink()
    old_shots.unlink()


def write_picks_if_changed(path: Path, rows: Iterable[Row]) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        draft = Path(scratch, path.name)
        write_rows(draft, rows)
        write_if_changed(path, draft.read_bytes())


def clock_corrections_s(clocks: Clocks, stations: Sites, station: str, reading_ns: Array) -> Array:
    """Instrument time minus UTC, in seconds, when a station's clock reads these times. Its gathers are cut by this."""
    row = stations.find([station])[0]
    code = station
    if row >= 0 and stations.instrument[row]:
        code = stations.instrument[row]
    utc_ns = clocks.for_recordings([code], stations).to_utc(code, reading_ns)[0]
    return np.asarray((reading_ns - utc_ns) / SECOND)


def on_corrected_clocks(edits: Path, geometry: Geometry, clocks: Clocks, out: Path) -> Path:
    """Shifts the picks that were edited at the console, before the closing clock comparison, by the clock's drift.

    Each such pick records the correction that its trace was cut with. Returns `out`, or `edits` if it has none.
    """
    rows = list(edits_in(edits).values())
    if not any(AHEAD in row for row in rows):
        return edits
    shot_rows = geometry.shots.find(row["shot"] for row in rows)
    for index, shot in enumerate(shot_rows):
        row = rows[index]
        old_correction_s = row.get(AHEAD, np.nan)
        if shot >= 0 and np.isfinite(old_correction_s):
            reading_ns = geometry.shots.time_ns[[shot]] + round(old_correction_s * SECOND)
            correction_s = clock_corrections_s(clocks, geometry.stations, row["station"], reading_ns)[0]
            rows[index] = retimed(row, float(correction_s))
    write_picks_if_changed(out, rows)
    return out
