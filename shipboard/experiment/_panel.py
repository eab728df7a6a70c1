"""The traces that are picked together, and their picks: the same shots and receivers on one or more channels."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from obsdeck.basics._names import name_key
from obsdeck.basics._types import Array
from shipboard.experiment._band import Band
from shipboard.experiment._gather import Headers
from shipboard.experiment._tables import Rows

LIKELY_QUALITY = 0.5  # a first break of at least this quality is more likely right than wrong
FEWEST_IN_LINE = 10
_MOST_GAP_SPACINGS = 5  # a longer step ends a line
_MOST_UNEVENNESS = 0.5  # the median change from one step to the next, as a share of a step
_LEAST_HEADING_COSINE = 0.9  # or, for traces that were stored in order, the cosine between most steps and the next
_SORTING_GAIN = 1.2  # traces are sorted by offset if that puts this many times as many on lines
_MOST_DEGREES_APART = 10  # positions that differ by less than this, when offsets in metres are more, are in degrees
_METRES_PER_DEGREE = 111_200.0


@dataclass(frozen=True)
class Panel:
    channels: tuple[Array, ...]
    interval_s: float
    headers: Headers
    redatumed: bool = False

    def sample_at(self, time_s: Array | float) -> Array:
        return np.asarray((time_s - self.headers.start_s) / self.interval_s)

    def time_at(self, sample: Array) -> Array:
        return np.asarray(self.headers.start_s + sample * self.interval_s)

    def samples_near(self, time_s: Array, window_s: tuple[float, float]) -> Array:
        """Whether each sample lies in a window round its trace's `time_s`."""
        after_s = (np.arange(self.channels[0].shape[1]) - self.sample_at(time_s)[:, None]) * self.interval_s
        return np.asarray((after_s >= window_s[0]) & (after_s < window_s[1]))

    @cached_property
    def lines(self) -> list[Array]:
        """The rows of each run of close traces along a line, in order along it."""
        rows = np.arange(len(self.headers))
        if len(rows) < FEWEST_IN_LINE:
            return []
        if not np.isfinite(self.headers.offset_m).all():
            return [rows]
        places_m = trace_places_m(self.headers)
        as_stored = [run for run in _runs(places_m, rows) if _is_even(places_m[run]) or _keeps_heading(places_m[run])]
        by_offset = _runs(places_m, np.argsort(self.headers.offset_m, kind="stable"))
        by_offset = [run for run in by_offset if _is_even(places_m[run])]
        return by_offset if sum(map(len, by_offset)) > _SORTING_GAIN * sum(map(len, as_stored)) else as_stored

    @property
    def on_no_line(self) -> Array:
        return np.setdiff1d(np.arange(len(self.headers)), np.concatenate([[], *self.lines]))


def trace_rows(headers: Headers, shots: Iterable[str], stations: Iterable[str]) -> Array:
    """The trace of each of these shots at its station, or -1 if there is none."""
    row_by_names = {}
    for row, (shot, station) in enumerate(zip(headers.shot, headers.station, strict=True)):
        row_by_names[name_key(shot), name_key(station)] = row
    names = zip(map(name_key, shots), map(name_key, stations), strict=True)
    return np.array([row_by_names.get(pair, -1) for pair in names], int)


def trace_places_m(headers: Headers) -> Array:
    """Where each trace's source lies from its receiver: east and north, or only the offset if that is all there is."""
    apart = headers.source[:, :2] - headers.receiver[:, :2]
    if not (np.isfinite(apart).all() and np.ptp(apart, axis=0).any()):
        return headers.offset_m[:, None]
    if np.abs(apart).max() < _MOST_DEGREES_APART < np.abs(headers.offset_m).max():
        latitude_deg = headers.receiver[0, 1]
        return np.asarray(apart * (np.cos(np.radians(latitude_deg)), 1) * _METRES_PER_DEGREE)
    return np.asarray(apart)


def _runs(places_m: Array, order: Array) -> list[Array]:
    """The rows in `order`, split at the gaps."""
    steps_m = np.linalg.norm(np.diff(places_m[order], axis=0), axis=1)
    runs = np.split(order, np.flatnonzero(steps_m > _MOST_GAP_SPACINGS * np.median(steps_m)) + 1)
    return [run for run in runs if len(run) >= FEWEST_IN_LINE]


def _is_even(places_m: Array) -> bool:
    steps_m = np.diff(places_m, axis=0)
    change_m = np.median(np.linalg.norm(np.diff(steps_m, axis=0), axis=1))
    return bool(change_m < _MOST_UNEVENNESS * np.median(np.linalg.norm(steps_m, axis=1)))


def _keeps_heading(places_m: Array) -> bool:
    """Whether most steps go the same way as the one before, as a ship's do however unevenly it shoots."""
    steps_m = np.diff(places_m, axis=0)
    headings = steps_m / (np.linalg.norm(steps_m, axis=1, keepdims=True) + 1e-30)
    return bool(np.percentile((headings[1:] * headings[:-1]).sum(axis=1), 25) > _LEAST_HEADING_COSINE)


@dataclass(frozen=True)
class PanelPicks(Rows):
    """A first break's `quality` is the probability that it is on the right arrival."""

    trace: Array
    phase: Array
    time_s: Array
    sigma_s: Array
    quality: Array
    signal_to_noise: Array


@dataclass(frozen=True)
class Picked:
    """`band` is that of the loudest arrivals, and `first_break_period` is in samples.

    `too_fast` says that the first breaks outrun any rock, as they do if the traces were reduced.
    """

    picks: PanelPicks
    band: Band
    first_break_period: float
    zero_phase: bool
    too_fast: bool
