"""The traces cut so far and their automatic picks, in SQLite so that memory stays flat.

All of it is derived, so a file that is damaged, or that another version of obsdeck made, is simply begun again.
"""

import sqlite3
import threading
from collections.abc import Iterable, Sequence
from dataclasses import astuple, dataclass, fields
from pathlib import Path
from typing import Any

import numpy as np

from obsdeck import __version__
from obsdeck.basics._types import Array
from shipboard.deck._folder import BEFORE_S

_BUSY_TIMEOUT_S = 30  # for which another process's lock on the file is waited for
_SCHEMA = f"""
PRAGMA journal_mode = WAL;
PRAGMA synchronous = NORMAL;
CREATE TABLE made_by AS SELECT '{__version__}' AS version;
CREATE TABLE traces (
    id INTEGER PRIMARY KEY AUTOINCREMENT, station TEXT, shot TEXT, time_ns, basis, ahead_s, rate_hz, channels TEXT,
    length, missing, clipped, low, UNIQUE (station, shot)
);
CREATE INDEX in_order ON traces (station, time_ns);
CREATE INDEX by_shot ON traces (shot);
CREATE TABLE samples (id INTEGER PRIMARY KEY, counts);
CREATE TABLE picks (id INTEGER, phase TEXT, time_s, sigma_s, quality, PRIMARY KEY (id, phase)) WITHOUT ROWID;
"""


@dataclass(frozen=True)
class Trace:
    """One shot at one station, without its samples. The fields are the columns of the table `traces`.

    Attributes
    ----------
    time_ns
        The shot's time.
    basis
        A checksum of what it was cut by: the shot's time, the clock and the positions.
    ahead_s
        What was taken off the instrument's clock.
    channels
        Their names, with commas between them.
    length, missing, clipped
        Counts of samples: in each channel, lacking from all channels together, and clipped in the first.
    low
        The corner of the picker's high-pass in cycles per sample, or 0 until the trace is picked.
    """

    id: int
    station: str
    shot: str
    time_ns: int
    basis: int
    ahead_s: float
    rate_hz: float
    channels: str
    length: int
    missing: int
    clipped: int
    low: float

    @property
    def start_s(self) -> float:
        """The first sample's time after the shot."""
        return -BEFORE_S


Pick = tuple[int, str, float, float, float]  # the trace's id, phase, time, sigma and quality


def _placeholders(count: int) -> str:
    return ", ".join(["?"] * count)


class TraceStore:
    """Safe to use from several threads, and to read from another process, which opens it with `writing` false."""

    def __init__(self, folder: Path, writing: bool = True) -> None:
        self._lock = threading.RLock()
        self._path = folder / "traces.sqlite"
        folder.mkdir(parents=True, exist_ok=True)
        self._db = self._connect()
        if writing and not self._is_usable():
            self._db.close()
            for path in folder.glob(f"{self._path.name}*"):
                path.unlink()
            self._db = self._connect()
            self._db.executescript(_SCHEMA)
        self._db.execute("PRAGMA synchronous = NORMAL")

    def _connect(self) -> sqlite3.Connection:
        return sqlite3.connect(self._path, check_same_thread=False, timeout=_BUSY_TIMEOUT_S)

    def _is_usable(self) -> bool:
        try:
            return self._rows("SELECT version FROM made_by") == [(__version__,)]
        except sqlite3.DatabaseError:
            return False

    def close(self) -> None:
        with self._lock:
            self._db.close()

    def _rows(self, query: str, *values: object) -> list[Any]:
        with self._lock:
            return self._db.execute(query, values).fetchall()

    def _traces(self, where: str, *values: object) -> list[Trace]:
        return [Trace(*row) for row in self._rows(f"SELECT * FROM traces WHERE {where}", *values)]

    def remove(self, station: str, shots: Iterable[str]) -> None:
        with self._lock, self._db:
            for shot in shots:
                self._remove(station, shot)

    def _remove(self, station: str, shot: str) -> None:
        for (trace_id,) in self._rows("SELECT id FROM traces WHERE station = ? AND shot = ?", station, shot):
            for table in ("traces", "samples", "picks"):
                self._db.execute(f"DELETE FROM {table} WHERE id = ?", (trace_id,))

    def put(self, trace: Trace, samples: Array) -> None:
        """Stores a trace in place of any of the same station and shot. It is given an id that is never used again."""
        values = None, *astuple(trace)[1:]
        with self._lock, self._db:
            self._remove(trace.station, trace.shot)
            inserted = self._db.execute(f"INSERT INTO traces VALUES ({_placeholders(len(fields(Trace)))})", values)
            self._db.execute("INSERT INTO samples VALUES (?, ?)", (inserted.lastrowid, samples.astype("<f4").tobytes()))

    def put_picks(self, ids: Sequence[int], low: float, picks: Iterable[Pick]) -> None:
        """Replaces the picks of these traces, and marks them as picked with the high-pass `low`."""
        with self._lock, self._db:
            self._db.executemany("DELETE FROM picks WHERE id = ?", [(trace_id,) for trace_id in ids])
            self._db.executemany("UPDATE traces SET low = ? WHERE id = ?", [(low, trace_id) for trace_id in ids])
            self._db.executemany("INSERT INTO picks VALUES (?, ?, ?, ?, ?)", picks)

    def high_pass(self, trace: Trace) -> float:
        """The corner of the picker's high-pass, in cycles per sample."""
        return trace.low

    def trace(self, station: str, shot: str) -> Trace | None:
        traces = self._traces("station = ? AND shot = ?", station, shot)
        return traces[0] if traces else None

    def by_ids(self, ids: Sequence[int]) -> list[Trace]:
        return self._traces(f"id IN ({_placeholders(len(ids))})", *ids)

    def around(self, station: str, first_ns: int, last_ns: int, more: int) -> list[Trace]:
        """The traces between two shot times, and `more` on each side, in order."""
        before = self._traces("station = ? AND time_ns < ? ORDER BY time_ns DESC LIMIT ?", station, first_ns, more)
        within = self._traces("station = ? AND time_ns BETWEEN ? AND ? ORDER BY time_ns", station, first_ns, last_ns)
        after = self._traces("station = ? AND time_ns > ? ORDER BY time_ns LIMIT ?", station, last_ns, more)
        return before[::-1] + within + after

    def latest(self, station: str, count: int, skip: int = 0) -> list[Trace]:
        """The last `count` traces that have been picked, in order, after leaving out the very last `skip`."""
        where = "station = ? AND low > 0 ORDER BY time_ns DESC LIMIT ? OFFSET ?"
        return self._traces(where, station, count, skip)[::-1]

    def count(self, station: str) -> int:
        [(count,)] = self._rows("SELECT count(*) FROM traces WHERE station = ?", station)
        return int(count)

    def bases(self, station: str) -> dict[str, tuple[int, int]]:
        """The basis and the count of missing samples of each trace that has been picked, by shot."""
        rows = self._rows("SELECT shot, basis, missing FROM traces WHERE station = ? AND low > 0", station)
        return {shot: (basis, missing) for shot, basis, missing in rows}

    def samples(self, trace: Trace) -> dict[str, Array]:
        """A trace's samples, by channel. There are none if the trace has just been replaced."""
        rows = self._rows("SELECT counts FROM samples WHERE id = ?", trace.id)
        stored = rows[0][0] if rows else b""
        counts = np.frombuffer(stored, "<f4").reshape(-1, trace.length)
        return dict(zip(trace.channels.split(","), counts, strict=False))

    def picks(self, ids: Sequence[int]) -> list[Pick]:
        return self._rows(f"SELECT * FROM picks WHERE id IN ({_placeholders(len(ids))})", *ids)

    def heard(self, shot: str) -> tuple[int, int]:
        """How many stations have a whole trace of a shot, and how many of those have any pick."""
        query = "SELECT count(*), total(EXISTS (SELECT 1 FROM picks WHERE picks.id = traces.id)) FROM traces"
        [(stations, picked)] = self._rows(f"{query} WHERE shot = ? AND low > 0 AND missing = 0", shot)
        return stations, int(picked)

    def all_picks(self) -> list[tuple[str, str, str, float, float, float]]:
        """The shot, station, phase, time, sigma and quality of every pick."""
        columns = "shot, station, phase, time_s, sigma_s, quality"
        return self._rows(f"SELECT {columns} FROM picks JOIN traces USING (id) ORDER BY station, time_ns, phase")
