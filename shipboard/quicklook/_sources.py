"""What a cruise folder says about its shots, its stations and its recorders."""

import tempfile
from collections import Counter
from collections.abc import Callable, Iterable
from pathlib import Path

import numpy as np

from obsdeck._cruise import Cruise, InstrumentFolder
from obsdeck._errors import InputError
from obsdeck._files import staged
from obsdeck._journal import read_journal
from obsdeck._names import name_key
from obsdeck._time import SECOND
from obsdeck._types import Array
from shipboard._experiment import NO_TIME, Geometry, Sites, shot_number
from shipboard.formats._edited_picks import AHEAD, Row, edits_in, retimed, write_rows
from shipboard.formats._geometry import read_geometry
from shipboard.formats._sync import Clocks
from shipboard.quicklook._stages import write_if_changed


def instrument_folders(cruise: Cruise) -> list[InstrumentFolder]:
    return [InstrumentFolder(path) for path in sorted((cruise.root / "instruments").glob("[!.]*")) if path.is_dir()]


def keep_edits(cruise: Cruise) -> list[Path]:
    """Moves a person's changes to the picks in results/, which may be deleted, into the cruise's edited_picks.csv."""
    kept, results = cruise.edited_picks, cruise.root / "results"
    tables = results / "picks" / "picks.csv", results / "handed-picks" / "picks.csv", results / "picks.csv"
    new = {key: row for table in tables for key, row in edits_in(table, only_new=True).items()}
    if new:
        with staged(cruise.root) as folder:
            write_rows(folder / kept.name, (edits_in(kept) | new).values())
        for table in tables:
            table.unlink(missing_ok=True)
    return [kept] if kept.exists() else []


def _visits(stations: Sites) -> Iterable[object]:
    return zip(np.where(stations.site == "", stations.names, stations.site), stations.start_ns.tolist(), strict=True)


def _firings(shots: Sites) -> Iterable[object]:
    """A shot is the same if it has the same number and the same minute, whatever its line is called."""
    numbers = (name_key(shot_number(line, name)) for line, name in zip(shots.line, shots.names, strict=True))
    return zip(numbers, np.where(shots.time_ns == NO_TIME, shots.line, shots.time_ns // (60 * SECOND)), strict=True)


def _renamed(before: Sites, after: Sites, identity: Callable[[Sites], Iterable[object]]) -> dict[str, str]:
    now = dict(zip(identity(after), after.names, strict=True))
    pairs = zip(identity(before), before.names, strict=True)
    return {name_key(name): now[same] for same, name in pairs if name_key(now.get(same, name)) != name_key(name)}


def follow_renaming(cruise: Cruise, stations: Path, shots: Path) -> None:
    """A new line whose numbers restart, or an earlier visit to a site, changes names. The edited picks follow, from the
    names in results/ to those in these tables."""
    results = cruise.root / "results"
    if not all(path.exists() for path in (cruise.edited_picks, results / "stations.csv", results / "shots.csv")):
        return
    try:
        before = read_geometry(results / "stations.csv", results / "shots.csv")
    except InputError:
        return
    after = read_geometry(stations, shots)
    names = {
        "station": _renamed(before.stations, after.stations, _visits),
        "shot": _renamed(before.shots, after.shots, _firings),
    }
    if any(names.values()):
        rows = edits_in(cruise.edited_picks).values()
        moved = [row | {kind: new.get(name_key(row[kind]), row[kind]) for kind, new in names.items()} for row in rows]
        with staged(cruise.root) as folder:
            write_rows(folder / cruise.edited_picks.name, moved)
        for table in ("stations.csv", "shots.csv"):  # or the same renaming would be made again
            (results / table).unlink()


def write_picks_if_changed(path: Path, rows: Iterable[Row]) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        write_rows(draft := Path(scratch, path.name), rows)
        write_if_changed(path, draft.read_bytes())


def corrections_s(clocks: Clocks, stations: Sites, station: str, read_ns: Array) -> Array:
    """What is taken off a station's clock, when it reads these times, as its gathers are cut."""
    row = stations.find([station])[0]
    code = stations.instrument[row] if row >= 0 and stations.instrument[row] else station
    return np.asarray((read_ns - clocks.for_recordings([code], stations).to_utc(code, read_ns)[0]) / SECOND)


def on_corrected_clocks(edits: Path, geometry: Geometry, clocks: Clocks, out: Path) -> Path:
    """Picks edited at the console were made before the closing clock comparison, and are moved by the drift."""
    rows = list(edits_in(edits).values())
    if not any(AHEAD in row for row in rows):
        return edits
    shots = geometry.shots
    for k, shot in enumerate(shots.find(row["shot"] for row in rows)):
        if shot >= 0 and np.isfinite(was_s := rows[k].get(AHEAD, np.nan)):
            read_ns = shots.time_ns[[shot]] + round(was_s * SECOND)
            rows[k] = retimed(rows[k], float(corrections_s(clocks, geometry.stations, rows[k]["station"], read_ns)[0]))
    write_picks_if_changed(out, rows)
    return out


def recorder_troubles(folder: InstrumentFolder) -> list[str]:
    if not folder.journal.exists():
        return []
    (entries, troubles), station = read_journal(folder.journal), folder.root.name
    alarms = Counter(str(entry.fields.get("text")) for entry in entries if entry.kind == "alarm")
    for text, count in alarms.most_common(5):
        troubles.append(f"The recorder of {station} raised an alarm{f' {count} times' if count > 1 else ''}: {text}.")
    if len(alarms) > 5:
        troubles.append(f"{len(alarms) - 5} more alarms are in {folder.journal}.")
    if gaps := [entry.fields.get("seconds", 0) for entry in entries if entry.kind == "gap"]:
        troubles.append(
            f"The channels of {station} have {len(gaps)} gaps, the longest {max(gaps):.1f} s; see {folder.journal}."
        )
    return troubles
