"""Follows the files of a cruise folder, whoever writes them: settings, stations, shots, clocks and journals."""

import math
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from obsdeck._cruise import Cruise, load_cruise
from obsdeck._errors import InputError
from obsdeck._files import files_in
from obsdeck._journal import Entry, JournalTail
from obsdeck._shot_records import Shot, shots_in
from obsdeck._types import Array
from shipboard._experiment import NO_TIME, Geometry, Sites
from shipboard.deck._clocks import KnownClock
from shipboard.formats._geometry import during, read_stations
from shipboard.formats._shots import join_shot_logs
from shipboard.gathers._cut import trace_lengths_s
from shipboard.ocean._frame import Frame
from shipboard.quicklook._paperwork import towing_of
from shipboard.quicklook._sources import instrument_folders

BEFORE_S = 1.0


@dataclass(frozen=True)
class Layout:
    """Replaced whole, so that any thread may read it. The shots are in order of time, each with its trace's length."""

    geometry: Geometry
    length_s: Array
    clocks: dict[str, KnownClock]


def stamp(path: Path) -> tuple[int, int] | None:
    try:
        return (stat := path.stat()).st_size, stat.st_mtime_ns
    except OSError:
        return None


def _stamps(paths: Sequence[Path]) -> list[tuple[int, int] | None]:
    return [stamp(path) for path in files_in(path for path in paths if path.exists())]


def _sites(shots: list[Shot], frame: Frame) -> Sites:
    def column(name: str, kind: type = float) -> Array:
        return np.array([getattr(shot, name) for shot in shots], kind)

    xy_m = frame.to_metres(np.column_stack([column("longitude"), column("latitude")]))
    state = np.column_stack([xy_m, column("depth_m"), np.zeros(len(shots))])
    names = np.array([str(shot.shot) for shot in shots], object)
    return Sites(names, state, 0 * state, column("time_ns", np.int64), column("altitude_m"), column("water_depth_m"))


class Folder:
    """`problems` says, by file, what cannot be read; what was last read from it stands meanwhile."""

    def __init__(self, cruise: Cruise) -> None:
        self.cruise, self.revision = cruise, 0
        self.layout: Layout | None = None
        self.problems: dict[str, str] = {}
        self.clocks: dict[str, KnownClock] = {}
        self.listed: tuple[Frame, Sites] | None = None
        self._surveyed: dict[str, list[float]] = {}
        self._stamps: dict[str, object] = {"settings": _stamps([cruise.file])}
        self._tail, self._intents = JournalTail(cruise.shot_journal), dict[int, Entry]()
        self._fired: dict[int, Shot] = {}
        self._tabled: Sites | None = None
        self._journals: dict[str, tuple[JournalTail, Counter[str]]] = {}
        self._stale = True

    def _reread(self, key: str, paths: Sequence[Path], read: Callable[[], None]) -> None:
        if self._stamps.get(key) == (now := _stamps(paths)):
            return
        self._stamps[key], self._stale = now, True
        try:
            read()
            self.problems.pop(key, None)
        except InputError as error:
            self.problems[key] = str(error)

    def _read_settings(self) -> None:
        self.cruise = load_cruise(self.cruise.root)
        self._stamps.pop("shots", None)

    def _from_headers(self, table: str) -> list[Path]:
        """For a cruise that starts from gathers or picks, and has no such table of its own."""
        return [path for path in [self.cruise.root / "results" / "headers" / table] if path.exists()]

    def _station_tables(self) -> list[Path]:
        return self.cruise.station_tables or self._from_headers("stations.csv")

    def _shot_logs(self) -> list[Path]:
        return self.cruise.shot_logs or self._from_headers("shots.csv")

    def _read_stations(self) -> None:
        self.listed = read_stations(tables) if (tables := self._station_tables()) else None
        self._surveyed = {}
        self._stamps.pop("shots", None)

    def _read_shots(self) -> None:
        self._tabled = None
        if self.listed and (logs := files_in(self._shot_logs())):
            frame, stations = self.listed
            self._tabled = join_shot_logs(logs, frame, towing_of(self.cruise, logs), [], during(stations))

    def deployed(self, instrument: str) -> list[str]:
        """The stations that are this instrument's deployments."""
        return list(self.listed[1].names[self.listed[1].recorded_as(instrument)]) if self.listed else []

    def station_of(self, instrument: str, time_ns: int) -> str:
        """Where it is now, or is to go next; or else its own name."""
        row = self.listed[1].current(instrument, time_ns) if self.listed else -1
        return str(self.listed[1].names[row]) if self.listed and row >= 0 else instrument

    def stations(self) -> list[str]:
        """Those of the cruise file in its order, then any others that have a folder."""
        found = (folder.root.name for folder in instrument_folders(self.cruise))
        return list(dict.fromkeys([*self.cruise.settings.instruments, *found]))

    def use_survey(self, states: dict[str, list[float]]) -> None:
        """East, north and depth of each station, before any relocation."""
        self._stale |= states != self._surveyed
        self._surveyed = states

    def follow_files(self) -> None:
        root = self.cruise.root
        self._reread("settings", [self.cruise.file], self._read_settings)
        sheets = [*self.cruise.handed("deployments"), root / "deployments.csv", self.cruise.stations]
        self._reread("stations", [*sheets, *self._from_headers("stations.csv")], self._read_stations)
        self._reread("shots", self._shot_logs(), self._read_shots)
        for name in self.stations():

            def read_clock(name: str = name) -> None:
                self.clocks = self.clocks | {name: KnownClock.of(self.cruise, name)}

            self._reread(f"clock {name}", [self.cruise.folder(name).clock], read_clock)

    def _new_entries(self, tail: JournalTail, key: str) -> tuple[list[Entry], bool]:
        try:
            return tail.read()
        except InputError as error:
            self.problems[key] = str(error)
            return [], False

    def follow_shots(self) -> list[Entry]:
        """Returns the new entries of the shot journal."""
        path = self.cruise.shot_journal
        entries, replaced = self._new_entries(self._tail, str(path))
        if replaced:
            self._intents, self._fired, self._stale = {}, {}, True
        for entry in entries:
            number: Any = entry.fields.get("shot")
            if entry.kind == "intent" and isinstance(number, int):
                self._intents = dict(list(self._intents.items())[-20:]) | {number: entry}
            elif entry.kind == "shot" and isinstance(number, int) and number in self._intents:
                try:
                    shot = shots_in([self._intents[number], entry], path)[0][0]
                except InputError as error:
                    self.problems[str(path)] = str(error)
                    continue
                if math.isfinite(shot.depth_m + shot.latitude + shot.longitude):
                    self._fired[number], self._stale = replace(shot, ranges_m={}), True
        if self._stale:
            self._stale, self.layout, self.revision = False, self._layout(), self.revision + 1
        return entries

    def _layout(self) -> Layout | None:
        if self.listed is None:
            return None
        frame, stations = self.listed
        state = stations.state.copy()
        for row, name in enumerate(stations.names):
            state[row, :3] = self._surveyed.get(name, state[row, :3])
        shots = self._tabled or _sites(list(self._fired.values()) if frame.origin else [], frame)
        shots = shots.take(np.flatnonzero(shots.time_ns != NO_TIME))
        geometry = Geometry(frame, replace(stations, state=state), shots.take(np.argsort(shots.time_ns, kind="stable")))
        return Layout(geometry, trace_lengths_s(geometry, BEFORE_S, None), self.clocks)

    def recorder_events(self) -> Iterator[tuple[str, Entry, int]]:
        """Of each kind of alarm or gap that is new in a recorder's journal: the latest, and how many in all."""
        for name in self.stations():
            path = self.cruise.folder(name).journal
            tail, counts = self._journals.setdefault(name, (JournalTail(path), Counter()))
            entries, replaced = self._new_entries(tail, str(path))
            if replaced:
                counts.clear()
            latest = {}
            for entry in entries:
                if entry.kind in ("alarm", "gap"):
                    counts[key := event_key(entry)] += 1
                    latest[key] = entry
            yield from ((name, entry, counts[key]) for key, entry in latest.items())


def event_key(entry: Entry) -> str:
    """The same for entries that differ only in their numbers."""
    text = "gap" if entry.kind == "gap" else str(entry.fields.get("text"))
    return "".join(letter for letter in text[:200] if not letter.isdigit())
