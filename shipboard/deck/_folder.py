"""Follows the files of a cruise folder, whoever writes them: settings, stations, shots, clocks and journals."""

import math
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np

from obsdeck.basics._errors import InputError
from obsdeck.basics._files import files_in
from obsdeck.basics._types import Array
from obsdeck.cruise._cruise import Cruise, load_cruise
from obsdeck.journals._clock_records import Comparison
from obsdeck.journals._journal import Entry, JournalTail
from obsdeck.journals._shot_records import Shot, shots_in
from shipboard.deck._clocks import KnownClock
from shipboard.experiment._frame import Frame
from shipboard.experiment._tables import NO_TIME, Geometry, Sites
from shipboard.formats.navigation._geometry import mid_survey_ns, read_stations
from shipboard.formats.navigation._shots import join_shot_logs
from shipboard.gathers._cut import trace_lengths_s
from shipboard.gathers._shots_job import towing_of
from shipboard.quicklook._recorders import instrument_folders

BEFORE_S = 1.0  # a live trace begins this long before its shot
_EARLIER_INTENTS_KEPT = 20  # in memory, to be matched with the entries that say that their shots fired
_EVENT_KEY_LETTERS = 200  # of an alarm's text, by which it is told from others

FileStamp = tuple[int, int] | None


@dataclass(frozen=True)
class Layout:
    """The stations, the shots in order of time, each shot's trace length, and each instrument's clock.

    It is replaced whole, and never changed, so that any thread may read it.
    """

    geometry: Geometry
    length_s: Array
    clocks: dict[str, KnownClock]


def file_stamp(path: Path) -> FileStamp:
    """A file's size and date, or None if it is not there."""
    try:
        stat = path.stat()
    except OSError:
        return None
    return stat.st_size, stat.st_mtime_ns


def _file_stamps(paths: Sequence[Path]) -> list[FileStamp]:
    return [file_stamp(path) for path in files_in(path for path in paths if path.exists())]


def _as_sites(shots: list[Shot], frame: Frame) -> Sites:
    """The shots of a journal as a table, with no uncertainties."""

    def column(name: str, dtype: type = float) -> Array:
        return np.array([getattr(shot, name) for shot in shots], dtype)

    xy_m = frame.to_metres(np.column_stack([column("longitude"), column("latitude")]))
    state = np.column_stack([xy_m, column("depth_m"), np.zeros(len(shots))])
    names = np.array([str(shot.shot) for shot in shots], object)
    return Sites(names, state, 0 * state, column("time_ns", np.int64), column("altitude_m"), column("water_depth_m"))


def event_key(entry: Entry) -> str:
    """A key for a recorder's alarm or gap, which is the same for entries that differ only in their numbers."""
    text = "gap" if entry.kind == "gap" else str(entry.fields.get("text"))
    return "".join(letter for letter in text[:_EVENT_KEY_LETTERS] if not letter.isdigit())


class Folder:
    """What the cruise folder held when it was last looked at. A file is read again when its size or date changes.

    Attributes
    ----------
    listed
        The map frame and the stations, as their table has them. None while there is no table.
    layout
        What traces are cut by. `revision` counts the times that it has been replaced.
    clocks
        By instrument.
    problems
        Why a file cannot be read, by a key for that file. What was last read from it stands meanwhile.
    """

    def __init__(self, cruise: Cruise) -> None:
        self.cruise = cruise
        self.listed: tuple[Frame, Sites] | None = None
        self.layout: Layout | None = None
        self.revision = 0
        self.clocks: dict[str, KnownClock] = {}
        self.problems: dict[str, str] = {}
        self._stamps = {"settings": _file_stamps([cruise.file])}
        self._surveyed: dict[str, list[float]] = {}
        self._shot_journal = JournalTail(cruise.shot_journal)
        self._intents: dict[int, Entry] = {}  # by shot number
        self._journal_shots: dict[int, Shot] = {}
        self._logged_shots: Sites | None = None  # from shot logs, which take the journal's place
        self._recorder_journals: dict[str, tuple[JournalTail, Counter[str]]] = {}
        self._layout_is_stale = True

    def instruments(self) -> list[str]:
        """Those of the cruise file in its order, then any others that have a folder."""
        with_folders = [folder.root.name for folder in instrument_folders(self.cruise)]
        return list(dict.fromkeys([*self.cruise.settings.instruments, *with_folders]))

    def deployed(self, instrument: str) -> list[str]:
        """The stations that are this instrument's deployments."""
        if not self.listed:
            return []
        _, stations = self.listed
        return list(stations.names[stations.recorded_as(instrument)])

    def station_of(self, instrument: str, time_ns: int) -> str:
        """The station that an instrument is at, or is to go to next; or else its own name."""
        if not self.listed:
            return instrument
        _, stations = self.listed
        row = stations.current(instrument, time_ns)
        return str(stations.names[row]) if row >= 0 else instrument

    def all_recovered(self, instruments: Sequence[str]) -> bool:
        """Whether there are shots, and each instrument has an archive, and a clock comparison since the last shot."""
        if self.layout is None or not len(self.layout.geometry.shots) or not instruments:
            return False
        last_shot_ns = self.layout.geometry.shots.time_ns[-1]
        for name in instruments:
            if name not in self.clocks:
                continue
            if not self.cruise.folder(name).archive.is_dir():
                return False
            comparisons = [record for record in self.clocks[name].records if isinstance(record, Comparison)]
            if not any(comparison.reference_ns > last_shot_ns for comparison in comparisons):
                return False
        return True

    def use_survey(self, positions_m: dict[str, list[float]]) -> None:
        """Takes the east, north and depth of each station from the ranging survey, before any relocation."""
        if positions_m != self._surveyed:
            self._layout_is_stale = True
        self._surveyed = positions_m

    def follow_files(self) -> None:
        """Reads again whichever of the settings, stations, shot logs and clock records have changed."""
        self._reread("settings", [self.cruise.file], self._read_settings)
        sheets = [*self.cruise.listed_paths("deployments"), self.cruise.root / "deployments.csv", self.cruise.stations]
        self._reread("stations", [*sheets, *self._from_headers("stations.csv")], self._read_stations)
        self._reread("shots", self._shot_logs(), self._read_shots)
        for name in self.instruments():
            self._reread(f"clock {name}", [self.cruise.folder(name).clock], partial(self._read_clock, name))

    def _reread(self, key: str, paths: Sequence[Path], read: Callable[[], None]) -> None:
        stamps = _file_stamps(paths)
        if self._stamps.get(key) == stamps:
            return
        self._stamps[key] = stamps
        self._layout_is_stale = True
        try:
            read()
            self.problems.pop(key, None)
        except InputError as error:
            self.problems[key] = str(error)

    def _from_headers(self, table: str) -> list[Path]:
        """The table that the quick look made for a cruise that starts from gathers or picks, if there is one."""
        path = self.cruise.root / "results" / "headers" / table
        return [path] if path.exists() else []

    def _shot_logs(self) -> list[Path]:
        return self.cruise.shot_logs or self._from_headers("shots.csv")

    def _read_settings(self) -> None:
        self.cruise = load_cruise(self.cruise.root)
        self._stamps.pop("shots", None)  # the shots depend on the settings

    def _read_stations(self) -> None:
        tables = self.cruise.station_tables or self._from_headers("stations.csv")
        self.listed = read_stations(tables) if tables else None
        self._surveyed = {}
        self._stamps.pop("shots", None)  # the shots are in the stations' frame

    def _read_shots(self) -> None:
        self._logged_shots = None
        if not self.listed:
            return
        logs = files_in(self._shot_logs())
        if logs:
            frame, stations = self.listed
            self._logged_shots = join_shot_logs(logs, frame, towing_of(self.cruise, logs), [], mid_survey_ns(stations))

    def _read_clock(self, instrument: str) -> None:
        # A new dictionary, since the layout shares the old one with other threads.
        self.clocks = self.clocks | {instrument: KnownClock.of(self.cruise, instrument)}

    def _new_entries(self, tail: JournalTail, path: Path) -> tuple[list[Entry], bool]:
        """A journal's new entries, and whether the file was replaced, so that they are all of its entries."""
        try:
            return tail.read()
        except InputError as error:
            self.problems[str(path)] = str(error)
            return [], False

    def follow_shots(self) -> list[Entry]:
        """Takes in the shot journal's new entries and returns them. Replaces the layout if anything has changed."""
        entries, replaced = self._new_entries(self._shot_journal, self.cruise.shot_journal)
        if replaced:
            self._intents = {}
            self._journal_shots = {}
            self._layout_is_stale = True
        for entry in entries:
            number = entry.fields.get("shot")
            if not isinstance(number, int):
                continue
            if entry.kind == "intent":
                self._intents = dict(list(self._intents.items())[-_EARLIER_INTENTS_KEPT:])
                self._intents[number] = entry
            elif entry.kind == "shot" and number in self._intents:
                self._add_fired_shot(number, entry)
        if self._layout_is_stale:
            self.layout = self._new_layout()
            self._layout_is_stale = False
            self.revision += 1
        return entries

    def _add_fired_shot(self, number: int, entry: Entry) -> None:
        path = self.cruise.shot_journal
        try:
            shots = shots_in([self._intents[number], entry], path)[0]
        except InputError as error:
            self.problems[str(path)] = str(error)
            return
        shot = shots[0]
        if math.isfinite(shot.depth_m + shot.latitude + shot.longitude):
            self._journal_shots[number] = replace(shot, ranges_m={})
            self._layout_is_stale = True

    def _new_layout(self) -> Layout | None:
        if self.listed is None:
            return None
        frame, stations = self.listed
        state = stations.state.copy()
        for row, name in enumerate(stations.names):
            state[row, :3] = self._surveyed.get(name, state[row, :3])
        # A journal's latitudes and longitudes cannot be placed on a map in local metres.
        fired = list(self._journal_shots.values()) if frame.origin else []
        shots = self._logged_shots or _as_sites(fired, frame)
        shots = shots.take(np.flatnonzero(shots.time_ns != NO_TIME))
        shots = shots.take(np.argsort(shots.time_ns, kind="stable"))
        geometry = Geometry(frame, replace(stations, state=state), shots)
        return Layout(geometry, trace_lengths_s(geometry, BEFORE_S, None), self.clocks)

    def recorder_events(self) -> Iterator[tuple[str, Entry, int]]:
        """For each kind of alarm or gap that is new in a journal: the instrument, the latest entry, and their count."""
        for name in self.instruments():
            path = self.cruise.folder(name).journal
            tail, counts = self._recorder_journals.setdefault(name, (JournalTail(path), Counter()))
            entries, replaced = self._new_entries(tail, path)
            if replaced:
                counts.clear()
            latest = {}
            for entry in entries:
                if entry.kind in ("alarm", "gap"):
                    key = event_key(entry)
                    counts[key] += 1
                    latest[key] = entry
            for key, entry in latest.items():
                yield name, entry, counts[key]
