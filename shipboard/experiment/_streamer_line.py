"""A streamer line's geometry: a time axis, a straight track, and each trace's place along it."""

import math
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from obsdeck.basics._types import Array
from shipboard.experiment._axis import Line
from shipboard.experiment._frame import Frame

_FEWEST_SAMPLES = 16  # left on a time axis whose start is cut off
_SMALLEST_STEP = 1e-6  # values closer than this are repeats
_CHANNEL_STEP_SHARE = 0.2  # a regular channel spacing is within this share of the median,
_CHANNEL_STEP_ROUNDING_M = 1.01  # or within this, since SEG-Y rounds offsets to whole metres


@dataclass(frozen=True)
class TimeAxis:
    """The times of a trace's `count` samples, in seconds after the shot."""

    start_s: float
    interval_s: float
    count: int

    @cached_property
    def time_s(self) -> Array:
        return self.start_s + self.interval_s * np.arange(self.count)

    @property
    def end_s(self) -> float:
        return float(self.time_s[-1])

    def index(self, time_s: Array | float) -> Array:
        """The fractional sample index of each time."""
        return np.asarray((time_s - self.start_s) / self.interval_s)

    def samples(self, duration_s: float) -> int:
        """How many samples a duration spans, and at least 1."""
        return max(round(duration_s / self.interval_s), 1)

    def since(self, time_s: float) -> "TimeAxis":
        """The part of the axis from about this time on.

        A whole number of milliseconds is cut off, because SEG-Y gives the first sample's time in those.
        """
        interval_us = round(self.interval_s * 1e6)
        step = 1000 // math.gcd(interval_us, 1000)  # the fewest samples that make whole milliseconds
        first = int(np.clip(self.index(time_s), 0, self.count - _FEWEST_SAMPLES))
        skipped = first // step * step
        return TimeAxis(self.start_s + skipped * self.interval_s, self.interval_s, self.count - skipped)


@dataclass(frozen=True)
class Track:
    """The straight line along which distances are measured, and the map that it lies on."""

    frame: Frame
    line: Line

    @classmethod
    def through(cls, frame: Frame, points_m: Array) -> "Track":
        """The best straight line. It starts level with the hindmost point, and runs from the first towards the last."""
        centre_m = points_m.mean(axis=0)
        _, axes = np.linalg.eigh((points_m - centre_m).T @ (points_m - centre_m))
        heading = axes[:, 1]
        if (points_m[-1] - points_m[0]) @ heading < 0:
            heading = -heading
        hindmost_m = ((points_m - centre_m) @ heading).min()
        return cls(frame, Line(centre_m + hindmost_m * heading, heading))

    def positions(self, along_m: Array) -> Array:
        """Longitude and latitude, or x and y, at these distances along the track."""
        return self.frame.from_metres(self.line.points_m(along_m))

    def columns(self, along_m: Array) -> dict[str, Array]:
        """These distances and their positions, as the columns of a table."""
        return {"along_m": along_m, **self.frame.columns(self.line.points_m(along_m))}


def groups(keys: Array, within: Array | None = None) -> list[Array]:
    """The rows that share each key, in the order of the keys. The rows of a group are sorted by `within`."""
    order = np.argsort(keys, kind="stable") if within is None else np.lexsort([within, keys])
    group_starts = np.flatnonzero(np.diff(keys[order])) + 1
    return np.split(order, group_starts)


def runs(rows: Array) -> list[slice]:
    """The stretches of `rows` that count up by one."""
    breaks = np.flatnonzero(np.diff(rows) != 1) + 1
    edges = [0, *breaks.tolist(), len(rows)]
    return [slice(first, stop) for first, stop in pairwise(edges) if stop > first]


def usual_step(values: Array) -> float:
    """The median distance between successive values, repeats aside. It is 0 if they are all the same."""
    steps = np.abs(np.diff(values))
    steps = steps[steps > _SMALLEST_STEP]
    return float(np.median(steps)) if steps.size else 0.0


@dataclass(frozen=True)
class Spread:
    """The geometry of a line's traces. Arrays have a row for each trace, by shot along the track and then by offset."""

    track: Track
    shot: Array  # counted from 0
    channel: Array  # counted from 0
    midpoint_m: Array  # along the track
    offset_m: Array  # the whole distance from source to receiver, with no sign
    lead: Array  # 1 where the source is further along the track than its receiver, and otherwise -1
    source_depth_m: float
    receiver_depth_m: float

    @cached_property
    def shots(self) -> list[Array]:
        """The rows of each shot's traces."""
        return groups(self.shot)

    @cached_property
    def source_m(self) -> Array:
        """The distance along the track of each trace's source."""
        return np.asarray(self.midpoint_m + self.lead * self.offset_m / 2)

    @cached_property
    def receiver_m(self) -> Array:
        """The distance along the track of each trace's receiver."""
        return np.asarray(self.midpoint_m - self.lead * self.offset_m / 2)

    @cached_property
    def shot_m(self) -> Array:
        """The distance along the track of each shot."""
        first_rows = [rows[0] for rows in self.shots]
        return np.asarray(self.source_m[first_rows])

    @cached_property
    def channel_step_m(self) -> float:
        """The channel spacing, from the shot with the most traces. Taking a mean undoes rounding to whole metres."""
        offsets_m = self.offset_m[max(self.shots, key=len)]
        steps_m = np.diff(offsets_m)
        median_m = usual_step(offsets_m)
        regular = np.abs(steps_m - median_m) <= max(_CHANNEL_STEP_SHARE * median_m, _CHANNEL_STEP_ROUNDING_M)
        return float(steps_m[regular].mean()) if regular.any() else 0.0

    @cached_property
    def shot_step_m(self) -> float:
        """The shot spacing, or the channel spacing if all the shots are at one place."""
        return usual_step(self.shot_m) or self.channel_step_m


@dataclass(frozen=True)
class Bins:
    """Common-midpoint (CMP) bins, evenly spaced along the track. `first_m` is the centre of the first."""

    first_m: float
    step_m: float
    count: int

    @classmethod
    def over(cls, midpoint_m: Array, step_m: float) -> "Bins":
        """Bins that cover these midpoints, centred where they cluster, so that few lie on an edge."""
        # The circular mean of the midpoints' places within a bin, as a fraction of a bin.
        phase = np.angle(np.exp(2j * np.pi * midpoint_m / step_m).mean()) / (2 * np.pi)
        ends_m = np.array([midpoint_m.min(), midpoint_m.max()])
        first, last = np.round(ends_m / step_m - phase)
        return cls(float((first + phase) * step_m), step_m, int(last - first) + 1)

    @cached_property
    def along_m(self) -> Array:
        """The centre of each bin."""
        return self.first_m + self.step_m * np.arange(self.count)

    def of(self, midpoint_m: Array) -> Array:
        """The index of the bin nearest each midpoint."""
        nearest = np.round((midpoint_m - self.first_m) / self.step_m).astype(int)
        return np.asarray(nearest.clip(0, self.count - 1))
