"""A gather: traces of one channel, with what is known about each."""

from dataclasses import dataclass, replace

import numpy as np

from obsdeck._types import Array
from shipboard._experiment import Rows, column_of


def is_horizontal(channel: str) -> bool:
    return channel[1:2] != "D" and channel[2:3] in ("1", "2", "N", "E", "R", "T")


@dataclass(frozen=True)
class Headers(Rows):
    """`start_s` is the first sample's time after the shot's listed time. `source` and `receiver` hold longitude and
    latitude, or east and north, and then depth. What is not known is NaN."""

    shot: Array
    station: Array
    start_s: Array
    offset_m: Array
    source: Array
    receiver: Array
    shot_ns: Array
    missing_samples: Array
    clipped_samples: Array
    line: Array = column_of("")


@dataclass(frozen=True)
class Gather:
    """Missing samples are zeros. `channel` is an FDSN code, or empty."""

    samples: Array
    interval_s: float
    headers: Headers
    channel: str = ""
    geographic: bool = False
    warnings: tuple[str, ...] = ()
    line_source: bool = False
    redatumed: bool = False

    @property
    def is_pressure(self) -> bool:
        return self.channel[1:2] == "D"

    @property
    def is_horizontal(self) -> bool:
        return is_horizontal(self.channel)

    def take(self, rows: Array) -> "Gather":
        return replace(self, samples=self.samples[rows], headers=self.headers.take(rows))

    def unreduced(self, velocity_m_s: float) -> "Gather":
        """The same samples, given that their time axis had been reduced at this velocity."""
        start_s = self.headers.start_s + np.abs(self.headers.offset_m) / velocity_m_s
        return replace(self, headers=replace(self.headers, start_s=start_s))
