"""Stations, shots and picks as the science sees them."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Self

import numpy as np

from obsdeck._deployments import ALWAYS_NS
from obsdeck._names import name_key, same_serial
from obsdeck._time import SECOND
from obsdeck._types import Array
from shipboard.ocean._frame import Frame

NO_TIME = np.iinfo(np.int64).min
RANGE_M_S = 1500.0  # an acoustic range goes among the picks as the phase R, at this speed


def shot_label(line: str, number: str) -> str:
    """A shot's name where numbers restart on each line: shot 101 of line L2 is L2_101."""
    return f"{line}_{name_key(number) if number.isdigit() else number}" if line else number


def shot_number(line: str, name: str) -> str:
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
                object.__setattr__(self, column.name, np.full(len(self), filler, object if filler == "" else None))

    def __len__(self) -> int:
        return len(getattr(self, fields(self)[0].name))

    def take(self, rows: Array) -> Self:
        return replace(self, **{column.name: getattr(self, column.name)[rows] for column in fields(self)})

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        return cls(*(np.concatenate([getattr(part, column.name) for part in parts]) for column in fields(cls)))


@dataclass(frozen=True)
class Sites(Rows):
    """Stations or shots. The four columns of `state` and `sigma` are east, north, depth and lateness: a station's
    clock offset or a shot's delay, either of which makes a pick later. Unknown heights and depths are NaN.

    A station is one deployment: `instrument` lay at `site` from `start_ns` to `end_ns`. Its clock's offset is that at
    `time_ns`, and the clock gains `drift` seconds a second. A shot is fired at `time_ns`, on `line`.
    """

    names: Array
    state: Array
    sigma: Array
    time_ns: Array
    altitude_m: Array
    water_depth_m: Array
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
        rows = {name_key(name): row for row, name in enumerate(self.names)}
        names = list(names)
        found = {name: rows.get(name_key(name), -1) for name in set(names)}
        if -1 in found.values() and any(self.line):
            numbers = [name_key(shot_number(line, name)) for line, name in zip(self.line, self.names, strict=True)]
            counts = Counter(numbers)
            aliases = {number: row for row, number in enumerate(numbers) if counts[number] == 1}
            aliases |= {name_key(shot_label(self.line[row], number)): row for row, number in enumerate(numbers)}
            found = {name: row if row >= 0 else aliases.get(name_key(name), -1) for name, row in found.items()}
        return np.array([found[name] for name in names], np.int64)

    def recorded_as(self, code: str) -> Array:
        """The rows of the deployments whose recordings carry this station code: an instrument's name, or a site's."""
        sites = np.where(self.site == "", self.names, self.site)
        for names in (self.instrument, sites):
            rows = [row for row, name in enumerate(names) if name and name_key(name) == name_key(code)]
            if rows:
                return np.array(rows)
        return np.flatnonzero(self.instrument == same_serial(code, filter(None, self.instrument)))

    def current(self, name: str, time_ns: int) -> int:
        """The row of the deployment of an instrument, or at a site, that is under way or next to begin; or else of the
        last. It is -1 if there is none."""
        rows = sorted(self.recorded_as(name).tolist(), key=lambda row: self.start_ns[row]) or [
            int(self.find([name])[0])
        ]
        return int(next((row for row in rows if self.end_ns[row] > time_ns), rows[-1]))

    def occupied(self, row: int, time_ns: Array) -> Array:
        """Whether a station's instrument was at its site at these times. An unknown time counts as inside."""
        return np.asarray((time_ns == NO_TIME) | ((time_ns >= self.start_ns[row]) & (time_ns <= self.end_ns[row])))

    def since_epoch_s(self, rows: Array | int, time_ns: Array) -> Array:
        """The seconds from the instant to which these stations' clock offsets refer; 0 where a time is not known."""
        known = (time_ns != NO_TIME) & (self.time_ns[rows] != NO_TIME)
        return np.asarray(np.where(known, time_ns - self.time_ns[rows], 0) / SECOND)

    def clock_ahead_s(self, rows: Array | int, time_ns: Array) -> Array:
        """How far these stations' clocks are ahead at these times: the offset, and the drift since its epoch."""
        return np.asarray(self.state[rows, 3] + self.drift[rows] * self.since_epoch_s(rows, time_ns))


@dataclass(frozen=True)
class Geometry:
    frame: Frame
    stations: Sites
    shots: Sites
    warnings: tuple[str, ...] = ()  # from reading the tables

    def lateness_s(self, shot: Array, station: Array) -> Array:
        """What the shot's delay and the station's clock add to a pick, for these rows."""
        return np.asarray(self.shots.state[shot, 3] + self.stations.clock_ahead_s(station, self.shots.time_ns[shot]))

    def pairs(self) -> tuple[Array, Array]:
        """The rows of the shot and of the station, for every pair, a station at a time."""
        station, shot = np.divmod(np.arange(len(self.stations) * len(self.shots)), len(self.shots))
        return shot, station

    def along_line_m(self) -> tuple[Array, Array]:
        """Of stations and of shots: x for a survey laid along it, or else the distance from its west or south end."""
        points_m = np.vstack([self.stations.state, self.shots.state])[:, :2]
        along_m = points_m[:, 0]
        if self.frame.origin is not None or np.ptp(points_m[:, 1]) > 0.05 * np.ptp(along_m):
            axis = np.linalg.eigh(np.cov(points_m.T))[1][:, 1]
            along_m = points_m @ (axis * np.sign(axis[np.abs(axis).argmax()]))
            along_m -= along_m.min()
        return along_m[: len(self.stations)], along_m[len(self.stations) :]


@dataclass(frozen=True)
class Picks(Rows):
    """`sigma_s` is NaN where none was given."""

    shot: Array
    station: Array
    phase: Array
    time_s: Array
    sigma_s: Array


@dataclass(frozen=True)
class Arrivals(Picks):
    """Picks whose `shot` and `station` are rows of a geometry."""

    def range_m(self, geometry: Geometry) -> Array:
        apart = geometry.shots.state[self.shot, :2] - geometry.stations.state[self.station, :2]
        return np.asarray(np.hypot(*apart.T))

    def travel_s(self, geometry: Geometry) -> Array:
        """The picks less shot delay and clock offset."""
        return np.asarray(self.time_s - geometry.lateness_s(self.shot, self.station))


@dataclass(frozen=True)
class QuakePicks(Rows):
    """Of earthquakes. `phase` is P or S, and `time_ns` is UTC. `sigma_s` and `amplitude`, in counts, may be NaN."""

    event: Array
    station: Array
    phase: Array
    time_ns: Array
    sigma_s: Array
    amplitude: Array
