"""Stations, shots and picks, as every method sees them once the files have been read.

Each is a table of columns (`Rows`): a frozen dataclass whose fields are arrays of one length. Stations and shots are
both `Sites`, and a `Geometry` holds the two with the map that they lie on. `Picks` name their shot and station, as a
file does. Once the names have been looked up in a geometry they become `Arrivals`, which hold row numbers instead.

Positions are metres east and north on the local map, and depths are metres below the sea surface. Instants are whole
nanoseconds of UTC. A pick counts from its shot's listed time, and is read on its station's clock, so

    pick = travel time + the shot's delay + how far the station's clock is ahead
"""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Self

import numpy as np

from obsdeck.basics._names import name_key, same_serial
from obsdeck.basics._time import SECOND
from obsdeck.basics._types import Array
from obsdeck.cruise._deployments import ALWAYS_NS
from shipboard.experiment._frame import Frame

NO_TIME = np.iinfo(np.int64).min  # stands for an instant that is not known
RANGE_M_S = 1500.0  # an acoustic range goes among the picks as the phase R, at this speed
_MAX_WIDTH_RATIO = 0.05  # a survey lies along x if its extent in y, over that in x, is no more than this


def shot_label(line: str, number: str) -> str:
    """A shot's name where numbers restart on each line: shot 101 of line L2 is L2_101."""
    if not line:
        return number
    if number.isdigit():
        number = name_key(number)  # without its leading zeros
    return f"{line}_{number}"


def shot_number(line: str, name: str) -> str:
    """A shot's name without any line that `shot_label` put before it."""
    return name.removeprefix(f"{line}_")


def column_of(filler: object) -> Array:
    """Declares a column of `Rows` that may be left out, and then holds this value in every row."""
    column: Array = field(default=None, metadata={"filler": filler})  # type: ignore[arg-type]
    return column


@dataclass(frozen=True)
class Rows:
    """A table whose every field is an array with one row per item."""

    def __post_init__(self) -> None:
        for column in fields(self):
            if column.metadata and getattr(self, column.name) is None:
                filler = column.metadata["filler"]
                dtype = object if filler == "" else None
                object.__setattr__(self, column.name, np.full(len(self), filler, dtype))

    def __len__(self) -> int:
        first_column = fields(self)[0]
        return len(getattr(self, first_column.name))

    def take(self, rows: Array) -> Self:
        """The table of these rows alone. They may be indices or a mask."""
        columns = {column.name: getattr(self, column.name)[rows] for column in fields(self)}
        return replace(self, **columns)

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        """One table with the rows of all the parts, in order."""
        columns = []
        for column in fields(cls):
            columns.append(np.concatenate([getattr(part, column.name) for part in parts]))
        return cls(*columns)


@dataclass(frozen=True)
class Sites(Rows):
    """Stations or shots, a row for each.

    The four columns of `state` are east, north and depth in metres, and a time term in seconds: a station's clock
    offset or a shot's delay, either of which makes a pick later. `sigma` holds their standard deviations.

    A station is one deployment: `instrument` lay at `site` from `start_ns` to `end_ns`. Its clock's offset is that at
    `time_ns`, and the clock gains `drift` seconds a second. A shot is fired at `time_ns`, on `line`.
    """

    names: Array
    state: Array
    sigma: Array
    time_ns: Array
    altitude_m: Array  # above the seafloor; NaN if not known
    water_depth_m: Array  # NaN if not known
    line: Array = column_of("")
    site: Array = column_of("")
    instrument: Array = column_of("")
    start_ns: Array = column_of(ALWAYS_NS[0])
    end_ns: Array = column_of(ALWAYS_NS[1])
    drift: Array = column_of(0.0)
    sigma_drift: Array = column_of(0.0)

    @property
    def numbers_restart(self) -> bool:
        """Whether shots are named by line and number."""
        return any(line and name.startswith(f"{line}_") for line, name in zip(self.line, self.names, strict=True))

    def find(self, names: Iterable[str]) -> Array:
        """The row of each name, or -1. A shot is also found by line and number, or by a number that it alone has."""
        names = list(names)
        row_of_key = {name_key(name): row for row, name in enumerate(self.names)}
        row_of_name = {name: row_of_key.get(name_key(name), -1) for name in set(names)}
        unmatched = [name for name, row in row_of_name.items() if row < 0]
        if unmatched and any(self.line):
            row_of_alias = self._shot_aliases()
            for name in unmatched:
                row_of_name[name] = row_of_alias.get(name_key(name), -1)
        return np.array([row_of_name[name] for name in names], np.int64)

    def _shot_aliases(self) -> dict[str, int]:
        """The row for each other name of a shot: its bare number if no other shot has it, and its line and number."""
        numbers = [name_key(shot_number(line, name)) for line, name in zip(self.line, self.names, strict=True)]
        counts = Counter(numbers)
        aliases = {number: row for row, number in enumerate(numbers) if counts[number] == 1}
        for row, number in enumerate(numbers):
            aliases[name_key(shot_label(self.line[row], number))] = row
        return aliases

    def recorded_as(self, code: str) -> Array:
        """The rows of the deployments whose recordings carry this station code: an instrument's name, or a site's."""
        sites = np.where(self.site == "", self.names, self.site)
        for names in (self.instrument, sites):
            rows = [row for row, name in enumerate(names) if name and name_key(name) == name_key(code)]
            if rows:
                return np.array(rows)
        instrument = same_serial(code, filter(None, self.instrument))
        return np.flatnonzero(self.instrument == instrument)

    def current(self, name: str, time_ns: int) -> int:
        """The row of the deployment, of this instrument or at this site, that is under way or next to begin.

        If all have ended it is that of the last, and if there is none it is -1.
        """
        rows = sorted(self.recorded_as(name).tolist(), key=lambda row: self.start_ns[row])
        if not rows:
            rows = [int(self.find([name])[0])]
        for row in rows:
            if self.end_ns[row] > time_ns:
                return int(row)
        return int(rows[-1])

    def occupied(self, row: int, time_ns: Array) -> Array:
        """Whether a station's instrument was at its site at these times. An unknown time counts as inside."""
        deployed = (time_ns >= self.start_ns[row]) & (time_ns <= self.end_ns[row])
        return np.asarray((time_ns == NO_TIME) | deployed)

    def since_epoch_s(self, rows: Array | int, time_ns: Array) -> Array:
        """The seconds from the instant to which these stations' clock offsets refer; 0 where a time is not known."""
        known = (time_ns != NO_TIME) & (self.time_ns[rows] != NO_TIME)
        return np.asarray(np.where(known, time_ns - self.time_ns[rows], 0) / SECOND)

    def clock_ahead_s(self, rows: Array | int, time_ns: Array) -> Array:
        """How far these stations' clocks are ahead at these times: the offset, and the drift since its epoch."""
        offset_s = self.state[rows, 3]
        return np.asarray(offset_s + self.drift[rows] * self.since_epoch_s(rows, time_ns))


@dataclass(frozen=True)
class Geometry:
    """The stations and shots of a survey, and the map on which their positions are metres."""

    frame: Frame
    stations: Sites
    shots: Sites
    warnings: tuple[str, ...] = ()  # from reading the tables

    def time_terms_s(self, shot: Array, station: Array) -> Array:
        """What the shot's delay and the station's clock add to a pick, for these rows."""
        delay_s = self.shots.state[shot, 3]
        clock_ahead_s = self.stations.clock_ahead_s(station, self.shots.time_ns[shot])
        return np.asarray(delay_s + clock_ahead_s)

    def pairs(self) -> tuple[Array, Array]:
        """The rows of the shot and of the station, for every pair, a station at a time."""
        pair = np.arange(len(self.stations) * len(self.shots))
        station, shot = np.divmod(pair, len(self.shots))
        return shot, station

    def along_line_m(self) -> tuple[Array, Array]:
        """The distances along a 2-D survey of its stations, and of its shots.

        They are x for a survey laid along the x axis, and otherwise count from its west or south end.
        """
        points_m = np.vstack([self.stations.state, self.shots.state])[:, :2]
        along_m = points_m[:, 0]
        if self.frame.origin is not None or np.ptp(points_m[:, 1]) > _MAX_WIDTH_RATIO * np.ptp(along_m):
            _, axes = np.linalg.eigh(np.cov(points_m.T))
            long_axis = axes[:, 1]
            heading = long_axis * np.sign(long_axis[np.abs(long_axis).argmax()])
            along_m = points_m @ heading
            along_m -= along_m.min()
        return along_m[: len(self.stations)], along_m[len(self.stations) :]


@dataclass(frozen=True)
class Picks(Rows):
    """Picks of shots at stations, both by name. `sigma_s` is NaN where none was given.

    `quality` is the probability that an automatic first break is on the right arrival, and 1 for every other pick.
    """

    shot: Array
    station: Array
    phase: Array
    time_s: Array
    sigma_s: Array
    quality: Array = column_of(1.0)


@dataclass(frozen=True)
class Arrivals(Picks):
    """Picks whose `shot` and `station` are rows of a geometry."""

    def range_m(self, geometry: Geometry) -> Array:
        """The horizontal distance from each pick's shot to its station."""
        apart_m = geometry.shots.state[self.shot, :2] - geometry.stations.state[self.station, :2]
        return np.asarray(np.hypot(*apart_m.T))

    def travel_s(self, geometry: Geometry) -> Array:
        """The travel times: the picks less shot delay and clock offset."""
        return np.asarray(self.time_s - geometry.time_terms_s(self.shot, self.station))


@dataclass(frozen=True)
class QuakePicks(Rows):
    """Picks of earthquakes at stations, both by name."""

    event: Array
    station: Array
    phase: Array  # P or S
    time_ns: Array  # UTC
    sigma_s: Array  # may be NaN
    amplitude: Array  # in counts; may be NaN
