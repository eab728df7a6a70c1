"""A digitizer's oscillator, and what its inputs see."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from obsdeck.basics._types import Array


@dataclass(frozen=True)
class Oscillator:
    """A clock that read `reading_ns` at true time `true_ns`, and gains `drift` seconds a second."""

    true_ns: int
    reading_ns: int
    drift: float = 0.0

    def reading(self, true_ns: int) -> int:
        elapsed_ns = true_ns - self.true_ns
        return self.reading_ns + elapsed_ns + round(elapsed_ns * self.drift)

    def true(self, reading_ns: int) -> int:
        counted_ns = reading_ns - self.reading_ns
        return self.true_ns + counted_ns - round(counted_ns * self.drift / (1 + self.drift))


# Channel, rate, index of the first sample since 1970 on the digitizer's clock, count, and that clock, to counts.
Signal: TypeAlias = Callable[[int, int, int, int, Oscillator], Array]


def pattern(channel: int, rate_hz: int, first: int, count: int, clock: Oscillator | None = None) -> Array:
    """A slow swell with noise on it that depends only on channel and sample index, so any sample can be checked."""
    index = np.arange(first, first + count, dtype=np.uint64)
    mixed = (index + np.uint64(channel * 7919)) * np.uint64(0x9E3779B97F4A7C15)
    mixed = (mixed ^ (mixed >> np.uint64(29))) * np.uint64(0xBF58476D1CE4E5B9)
    noise = (mixed >> np.uint64(56)).astype(np.int64) - 128
    phase = (index % np.uint64(7 * rate_hz)).astype(np.int64) * 4000 // (7 * rate_hz)
    return np.asarray(noise + np.abs(phase - 2000) - 1000, np.int32)
