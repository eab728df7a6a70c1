"""The data blocks of an LCHEAPO 2000 disk, and the mending of their time tags.

A block of 512 bytes holds a time tag and 166 samples of one channel, and the channels take turns. A tag is sometimes
wrong, typically by a whole second, although the samples are unbroken. So each channel's time is counted from its
samples, and the tags only check it. If they come back to the count within a few blocks, the wrong ones are overruled.
If they do not, that is a time tear, and the count starts again from the tag.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from firmware_host.digitizers._integers import from_bytes
from obsdeck.archive._channels import StreamId
from obsdeck.archive._mseed import Block
from obsdeck.basics._time import DAY, SECOND, format_time, span_ns
from obsdeck.basics._types import Array

BLOCK_BYTES = 512
BLOCK_SAMPLES = 166
_SAMPLE_BYTES = 3
_BLOCK = np.dtype(
    [
        ("ms", ">u2"),
        ("clock", "u1", 6),  # second, minute, hour, day, month and two-digit year
        ("flag", "u1"),
        ("channel", "u1"),
        ("count", ">u2"),
        ("", "V2"),
        ("samples", "u1", BLOCK_SAMPLES * _SAMPLE_BYTES),
    ]
)
INVALID_NS = np.int64(-(2**62))  # stands for a tag that is no date
_MAX_CHANNELS = 8
_PIVOT_YEAR = 50  # a two-digit year under this is after 2000

_SLACK_NS = 1_500_000  # tags are whole milliseconds
_LOOK_AHEAD = 2  # blocks; a wrong tag that lasts longer is a tear in time
_HELD_BLOCKS = _LOOK_AHEAD + 2  # these wait for the tags that follow them
_VOTING_BLOCKS = 5  # these decide the time of a channel's first
_WINDOW_BLOCKS = 2048  # checked at once


def as_blocks(data: bytes) -> Array:
    """The whole blocks in these bytes, as records."""
    return np.frombuffer(data, _BLOCK, len(data) // BLOCK_BYTES)


def time_tags_ns(blocks: Array) -> Array:
    """Each block's time tag, or INVALID_NS."""
    second, minute, hour, day, month, year = blocks["clock"].astype(np.int64).T
    full_year = year + np.where(year < _PIVOT_YEAR, 2000, 1900)
    months = (full_year - 1970) * 12 + month - 1
    days = months.astype("datetime64[M]").astype("datetime64[D]").astype(np.int64) + day - 1
    seconds = hour * 3600 + minute * 60 + second
    tags_ns = days * DAY + seconds * SECOND + blocks["ms"] * np.int64(10**6)
    valid_time = (blocks["ms"] < 1000) & (second < 61) & (minute < 60) & (hour < 24)
    valid_date = (day >= 1) & (day <= 31) & (month >= 1) & (month <= 12) & (year < 100)
    return np.where(valid_time & valid_date, tags_ns, INVALID_NS)


def is_data(blocks: Array) -> Array:
    """Whether each block has the sample count and the channel number of a data block."""
    return np.asarray((blocks["count"] == BLOCK_SAMPLES) & (blocks["channel"] < _MAX_CHANNELS))


def in_turn(blocks: Array, channels: int) -> Array:
    """Whether each block's channel is possible. One between two that agree on whose turn it is must agree too."""
    phase = (blocks["channel"].astype(int) - np.arange(len(blocks))) % channels  # constant while they take turns
    neighbours_agree = (phase[:-2] == phase[2:]) & is_data(blocks[:-2]) & is_data(blocks[2:])
    out_of_turn = np.zeros(len(blocks), bool)
    out_of_turn[1:-1] = neighbours_agree & (phase[1:-1] != phase[2:])
    return np.asarray(~out_of_turn & (blocks["channel"] < channels))


@dataclass
class ChannelTimer:
    """Times one channel's blocks, as they are fed to it in order."""

    stream: StreamId
    rate_hz: float
    mended: int = 0  # tags that were overruled
    untimed: int = 0  # blocks that were left out
    tears: list[str] = field(default_factory=list)
    _due_ns: int | None = None  # when the next block starts, by the count of samples
    _held: Array = field(default_factory=lambda: np.zeros(0, _BLOCK))

    def _even_times_ns(self, start_ns: int, count: int) -> Array:
        """The start times of so many unbroken blocks."""
        period_ns = BLOCK_SAMPLES * SECOND / self.rate_hz
        return np.asarray(start_ns + np.round(np.arange(count) * period_ns).astype(np.int64))

    def _first_ns(self, tags_ns: Array) -> int:
        """The first block's time by the vote of the first few, since its tag may be a wrong one."""
        voters_ns = tags_ns[:_VOTING_BLOCKS]
        votes_ns = voters_ns - self._even_times_ns(0, len(voters_ns))
        support = (np.abs(votes_ns[:, None] - votes_ns) <= _SLACK_NS).sum(axis=1)
        return int(votes_ns[support.argmax()])

    def _dated(self, blocks: Array) -> tuple[Array, Array]:
        """The blocks that have a time, and those times.

        A block whose tag is no date has a time only if the tags on both sides of it agree on one.
        """
        tags_ns = time_tags_ns(blocks)
        dated = np.flatnonzero(tags_ns != INVALID_NS)
        undated = np.flatnonzero(tags_ns == INVALID_NS)
        if len(dated) and len(undated):
            elapsed_ns = self._even_times_ns(0, len(blocks))
            origins_ns = (tags_ns - elapsed_ns)[dated]  # the first block's time, according to each dated one
            next_dated = np.searchsorted(dated, undated)
            origin_before_ns = origins_ns[np.maximum(next_dated - 1, 0)]
            origin_after_ns = origins_ns[np.minimum(next_dated, len(dated) - 1)]
            agree = np.abs(origin_before_ns - origin_after_ns) <= _SLACK_NS
            tags_ns[undated[agree]] = origin_before_ns[agree] + elapsed_ns[undated[agree]]
            self.mended += int(np.count_nonzero(agree))
        has_time = tags_ns != INVALID_NS
        self.untimed += int(np.count_nonzero(~has_time))
        return blocks[has_time], tags_ns[has_time]

    def feed(self, blocks: Array, last: bool = False) -> Iterator[Block]:
        """Yields the unbroken runs of samples. The last few blocks wait for the next call, unless it is the `last`."""
        blocks, tags_ns = self._dated(np.concatenate([self._held, blocks]))
        ready = len(blocks) if last else len(blocks) - _HELD_BLOCKS
        while ready > 0:
            if self._due_ns is None:
                self._due_ns = self._first_ns(tags_ns)
            window_ns = tags_ns[:_WINDOW_BLOCKS]
            error_ns = window_ns - self._even_times_ns(self._due_ns, len(window_ns))
            on_time = np.abs(error_ns) <= _SLACK_NS
            count = min(ready, _WINDOW_BLOCKS - _LOOK_AHEAD, _blocks_before_tear(error_ns, on_time))
            if count:
                samples = from_bytes(blocks["samples"][:count].tobytes(), _SAMPLE_BYTES, ">")
                yield Block(self.stream, self._due_ns, self.rate_hz, samples)
                self.mended += int(np.count_nonzero(~on_time[:count]))
                self._due_ns += span_ns(count * BLOCK_SAMPLES, self.rate_hz)
            else:
                self.tears.append(f"{error_ns[0] / SECOND:+.3f} s at {format_time(self._due_ns, 3)}")
                self._due_ns = int(tags_ns[0])
            blocks = blocks[count:]
            tags_ns = tags_ns[count:]
            ready -= count
        self._held = blocks


def _blocks_before_tear(error_ns: Array, on_time: Array) -> int:
    """How many blocks come before the first whose tag is wrong and stays wrong for the next few."""
    recovers = np.convolve(on_time, np.ones(_LOOK_AHEAD + 1))[_LOOK_AHEAD:] > 0
    # An error of one second is the known fault. In the last block, no later tag can show that it passes.
    recovers[-1] |= abs(abs(error_ns[-1]) - SECOND) <= _SLACK_NS
    tears = np.flatnonzero(~recovers)
    return int(tears[0]) if tears.size else len(error_ns)
