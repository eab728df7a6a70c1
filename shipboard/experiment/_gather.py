"""A gather: traces of one channel, with what is known about each."""

from dataclasses import dataclass, replace

import numpy as np

from obsdeck.basics._types import Array
from shipboard.experiment._tables import Rows, column_of

# An FDSN channel code has three letters: band, instrument and orientation.
_PRESSURE_INSTRUMENT = "D"
_HORIZONTAL_ORIENTATIONS = ("1", "2", "N", "E", "R", "T")


def is_horizontal(channel: str) -> bool:
    """Whether an FDSN channel code is that of a horizontal component of ground motion."""
    return channel[1:2] != _PRESSURE_INSTRUMENT and channel[2:3] in _HORIZONTAL_ORIENTATIONS


@dataclass(frozen=True)
class Headers(Rows):
    """The trace headers of a gather, a row for each trace. A number that is not known is NaN."""

    shot: Array  # name
    station: Array  # name
    start_s: Array  # the first sample's time after the shot's listed time
    offset_m: Array
    source: Array  # longitude and latitude, or east and north, and then depth
    receiver: Array  # likewise
    shot_ns: Array  # UTC, or NO_TIME
    missing_samples: Array  # count
    clipped_samples: Array  # count
    line: Array = column_of("")  # the name of the shot's line


@dataclass(frozen=True)
class Gather:
    samples: Array  # a row for each trace; missing samples are zeros
    interval_s: float
    headers: Headers
    channel: str = ""  # an FDSN code, or empty
    geographic: bool = False  # whether the headers' positions are longitude and latitude
    warnings: tuple[str, ...] = ()
    line_source: bool = False  # whether the source is a line across the survey, as in 2-D modelling
    redatumed: bool = False

    @property
    def is_pressure(self) -> bool:
        return self.channel[1:2] == _PRESSURE_INSTRUMENT

    @property
    def is_horizontal(self) -> bool:
        return is_horizontal(self.channel)

    def take(self, rows: Array) -> "Gather":
        """The gather of these traces alone."""
        return replace(self, samples=self.samples[rows], headers=self.headers.take(rows))

    def unreduced(self, velocity_m_s: float) -> "Gather":
        """Undoes a reduction velocity v: each trace starts |offset| / v later, and its samples stay as they are."""
        start_s = self.headers.start_s + np.abs(self.headers.offset_m) / velocity_m_s
        return replace(self, headers=replace(self.headers, start_s=start_s))
