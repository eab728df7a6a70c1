"""The traces that are picked together, and their picks: the same shots and receivers on one or more channels."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from obsdeck.basics._types import Array
from shipboard.experiment._band import Band
from shipboard.experiment._gather import Headers
from shipboard.experiment._tables import Rows

FEWEST_IN_LINE = 10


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

    @cached_property
    def lines(self) -> list[Array]:
        """The rows of each run of closely and evenly spaced traces, in order along it."""
        headers, rows = self.headers, np.arange(len(self.headers))
        if not np.isfinite(headers.offset_m).all():
            return [rows] if len(rows) >= FEWEST_IN_LINE else []
        apart_m = headers.source[:, :2] - headers.receiver[:, :2]
        placed = np.isfinite(apart_m).all() and np.ptp(apart_m, axis=0).any()
        points = apart_m if placed else headers.offset_m[:, None]
        found = _runs(points, rows)
        by_offset = _runs(points, np.argsort(headers.offset_m, kind="stable"))
        return by_offset if sum(map(len, by_offset)) > 1.2 * sum(map(len, found)) else found


def _runs(points: Array, order: Array) -> list[Array]:
    steps = np.diff(points[order], axis=0)
    if len(order) < FEWEST_IN_LINE:
        return []
    length = np.linalg.norm(steps, axis=1)
    runs = np.split(np.arange(len(order)), np.flatnonzero(length > 5 * np.median(length)) + 1)
    return [
        order[run]
        for run in runs
        if len(run) >= FEWEST_IN_LINE
        and np.median(np.linalg.norm(np.diff(steps[run[:-1]], axis=0), axis=1)) < 0.5 * np.median(length)
    ]


@dataclass(frozen=True)
class PanelPicks(Rows):
    """`quality` runs from 0 to 1, and is a half where the sigma is a quarter of the period."""

    trace: Array
    phase: Array
    time_s: Array
    sigma_s: Array
    quality: Array
    signal_to_noise: Array


@dataclass(frozen=True)
class Picked:
    """`too_fast` says that the first breaks outrun any rock, as they do if the traces were reduced."""

    picks: PanelPicks
    band: Band
    zero_phase: bool
    too_fast: bool
