"""Reads LCHEAPO 2000 disk images, and fragments of them without a header.

The third block of a disk is its header, which gives the sample rate, the count of channels, and where the data begin
and end. A loss of power leaves that end stale, so reading goes on past it for as long as the blocks' times run on. For
a fragment, the rate and the channels are measured from the blocks. `_lcheapo_blocks` decodes and times those.
"""

import struct
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from obsdeck.archive._channels import StreamId, band_code
from obsdeck.archive._mseed import Block
from obsdeck.basics._errors import InputError
from obsdeck.basics._time import SECOND, span_ns
from obsdeck.basics._types import Array
from obsdeck.basics._words import listed
from shipboard.formats.recorders._lcheapo_blocks import (
    BLOCK_BYTES,
    BLOCK_SAMPLES,
    INVALID_NS,
    ChannelTimer,
    as_blocks,
    in_turn,
    is_data,
    time_tags_ns,
)
from shipboard.formats.recorders._recorder_file import RecorderFile

# Each model's channels, in order, by the last two letters of their FDSN codes. Capitals are broadband.
MODELS = {"SPOBS1": "DH h3", "SPOBS2": "DH h2 h1 h3", "BBOBS1": "H2 H1 HZ DG", "HYDROCT1": "DH DH DH DH"}
_USUAL_MODELS = {2: "SPOBS1", 4: "SPOBS2"}  # by the count of channels

_HEADER_BLOCK = 2
_HEADER_FORMAT = ">I56xI92xH2xH6xH"  # end block, first block, rate code, channels and data type
_CHANNEL_COUNTS = 1, 2, 4, 8
_LAST_DATA_TYPE = 3
_PLAIN_24_BIT = 2  # the one data type that is read
_FIRST_BLOCK_LIMIT = 1 << 24
_HIGHEST_RATE_CODE = 8000
_STANDARD_RATES_HZ = tuple(31.25 * 2**doublings for doublings in range(8))
_RATE_TOLERANCE = 0.003  # a measured rate this close to a standard one is that

_HEAD_BLOCKS = 128  # read to find the layout
_CHUNK_BLOCKS = 8192  # read at once after that
_SAMPLED_BLOCKS = 8  # a file is a fragment if, of its first few blocks,
_FRAGMENT_DATA_SHARE = 0.7  # more than this share are dated data blocks

# Past the header's end, a block continues the recording if its tag is no earlier than the last good one, and no later
# than the blocks between them would explain, within these margins.
_CONTINUITY_SLACK_NS = 2 * SECOND
_CONTINUITY_SLACK_BLOCKS = 10
_MOST_BAD_BLOCKS = 64  # in a row that do not, before the recording is taken to have ended
_LATEST_TAGS = 17  # a chunk's latest time is the median of so many, which one wrong tag cannot move
_MOST_LISTED_TEARS = 1000  # in the summary


class _Layout(NamedTuple):
    first_block: int
    end_block: int | None  # None for a fragment
    rate_hz: float
    channels: int
    data_type: int = _PLAIN_24_BIT


def _starts_with_data(head: bytes) -> bool:
    blocks = as_blocks(head)[:_SAMPLED_BLOCKS]
    if len(blocks) < 2:
        return False
    is_dated_data = is_data(blocks) & (time_tags_ns(blocks) != INVALID_NS)
    return bool(is_dated_data.mean() > _FRAGMENT_DATA_SHARE)


def _rate_hz(rate_code: int) -> float:
    """The header holds a whole number, which the two lowest rates are not."""
    if rate_code < 61:
        return 31.25
    if rate_code < 125:
        return 62.5
    return float(rate_code)


def _disk_header(head: bytes) -> _Layout | None:
    """What the disk header says, or None if the file has no plausible one."""
    if len(head) < (_HEADER_BLOCK + 1) * BLOCK_BYTES or _starts_with_data(head):
        return None
    end, first, rate_code, channels, data_type = struct.unpack_from(_HEADER_FORMAT, head, _HEADER_BLOCK * BLOCK_BYTES)
    if channels not in _CHANNEL_COUNTS or data_type > _LAST_DATA_TYPE:
        return None
    if not _HEADER_BLOCK < first < _FIRST_BLOCK_LIMIT or not 0 < rate_code <= _HIGHEST_RATE_CODE:
        return None
    return _Layout(first, end, _rate_hz(rate_code), channels, data_type)


def _end_of_recording(blocks: Array, latest_ns: np.int64, period_ns: int) -> int | None:
    """The index at which time stops running on from `latest_ns`, for longer than a few bad blocks would explain.

    It is None if the recording may go on after these blocks. `period_ns` is the duration of one.
    """
    stop = 0  # just after the last block that continues it
    last_ns = int(latest_ns)
    for index, (tag_ns, holds_data) in enumerate(zip(time_tags_ns(blocks).tolist(), is_data(blocks), strict=True)):
        longest_step_ns = (index - stop + _CONTINUITY_SLACK_BLOCKS) * period_ns + _CONTINUITY_SLACK_NS
        runs_on = last_ns == INVALID_NS or -_CONTINUITY_SLACK_NS <= tag_ns - last_ns <= longest_step_ns
        if holds_data and tag_ns != INVALID_NS and runs_on:
            stop = index + 1
            last_ns = tag_ns
        elif index - stop >= _MOST_BAD_BLOCKS:
            return stop
    ends_the_file = len(blocks) < _CHUNK_BLOCKS
    return stop if ends_the_file and stop < len(blocks) else None


@dataclass
class Lcheapo(RecorderFile):
    model: str | None = None  # a key of MODELS, since the files do not name their channels
    name = "lcheapo"

    @staticmethod
    def recognises(path: Path, head: bytes) -> bool:
        return _starts_with_data(head) or _disk_header(head) is not None

    def _layout(self) -> _Layout:
        with self.path.open("rb") as file:
            head = file.read(_HEAD_BLOCKS * BLOCK_BYTES)
        layout = _disk_header(head)
        if layout is None:
            return self._fragment_layout(as_blocks(head))
        if layout.data_type != _PLAIN_24_BIT:
            cause = f"holds LCHEAPO data of type {layout.data_type}; only type 2, plain 24-bit, can be read"
            raise InputError(cause, self.path)
        return layout

    def _fragment_layout(self, blocks: Array) -> _Layout:
        """Measures the rate from the steps between one channel's tags, and counts the channels that occur often."""
        blocks = blocks[is_data(blocks)]
        first_channel = blocks[blocks["channel"] == blocks["channel"][0]]
        steps_ns = np.diff(time_tags_ns(first_channel))
        if not len(steps_ns) or not 0 < np.median(steps_ns) <= BLOCK_SAMPLES * SECOND:
            raise InputError("has no disk header, and too few blocks to show its sample rate", self.path)
        measured_hz = BLOCK_SAMPLES * SECOND / np.median(steps_ns)
        standard_hz = min(_STANDARD_RATES_HZ, key=lambda rate_hz: abs(rate_hz - measured_hz))
        rate_hz = standard_hz if abs(standard_hz / measured_hz - 1) < _RATE_TOLERANCE else round(measured_hz)
        block_counts = np.bincount(blocks["channel"])
        common_channels = np.flatnonzero(block_counts >= block_counts.max() / 2)
        self.warnings.append(f"{self.path} has no disk header; its rate and channels were taken from its blocks.")
        return _Layout(0, None, rate_hz, int(common_channels[-1]) + 1)

    def _streams(self, rate_hz: float, count: int) -> list[StreamId]:
        """The FDSN name of each channel. Channels with the same code are told apart by their location codes."""
        model = (self.model or _USUAL_MODELS.get(count, "")).upper()
        codes = MODELS[model].split() if model in MODELS else [f"y{index + 1}" for index in range(count)]
        if self.model and (model not in MODELS or len(codes) != count):
            cause = f"has {count} channels, which --model {self.model} does not fit; models are {listed(MODELS)}"
            raise InputError(cause, self.path)
        if not self.model:
            guess = f"as on a {model}" if model else "by number"
            self.warnings.append(f"LCHEAPO files do not name their channels; they are named {guess}. See --model.")
        streams = []
        for index, code in enumerate(codes):
            repeats = codes[:index].count(code)
            is_broadband = code[0].isupper()
            streams.append(self.stream("LCH", f"{repeats:02d}", band_code(rate_hz, is_broadband) + code.upper()))
        return streams

    def _chunks(self, first: int, end: int | None, period_ns: int) -> Iterator[Array]:
        """The data blocks, many at a time. Past the header's `end`, they count for as long as time runs on."""
        at = first
        latest_ns = INVALID_NS
        with self.path.open("rb") as file:
            file.seek(first * BLOCK_BYTES)
            while True:
                wanted = min(_CHUNK_BLOCKS, end - at) if end and at < end else _CHUNK_BLOCKS
                blocks = as_blocks(file.read(wanted * BLOCK_BYTES))
                if not len(blocks):
                    break
                tags_ns = time_tags_ns(blocks)
                past_the_end = end is not None and at >= end
                stop = _end_of_recording(blocks, latest_ns, period_ns) if past_the_end else None
                if stop is not None:
                    yield blocks[:stop]
                    last_read_ns = tags_ns[:stop].max(initial=latest_ns)
                    if (is_data(blocks[stop:]) & (tags_ns[stop:] > last_read_ns)).any():
                        self.warnings.append(
                            f"{self.path} has later data after block {at + stop}, where its time breaks off past "
                            "the end that its header gives; they were not read."
                        )
                    return
                yield blocks
                at += len(blocks)
                last_tags_ns = tags_ns[is_data(blocks) & (tags_ns != INVALID_NS)][-_LATEST_TAGS:]
                if len(last_tags_ns):
                    latest_ns = np.sort(last_tags_ns)[len(last_tags_ns) // 2]
        if end is not None and at < end:
            self.warnings.append(
                f"{self.path} has {end - at} blocks fewer than its header says, so its end is missing."
            )

    def _report(self, timers: list[ChannelTimer], damaged_blocks: int) -> None:
        """Adds the facts and the warnings about mended tags, time tears and blocks that were left out."""
        mended = max(timer.mended for timer in timers)
        tears = []
        for timer in timers:
            tears += timer.tears
        tears = list(dict.fromkeys(tears))  # the channels usually share them
        left_out = damaged_blocks + sum(timer.untimed for timer in timers)
        self.facts |= {"mended_time_tags": mended, "time_tears": tears[:_MOST_LISTED_TEARS]}
        if mended:
            self.warnings.append(
                f"{mended} time tags of {self.path} were wrong amid unbroken samples, and were mended."
            )
        if tears:
            self.warnings.append(
                f"The time of {self.path} jumps and stays so; a person must judge it: {listed(tears, 4)}."
            )
        if left_out:
            self.warnings.append(f"{left_out} blocks of {self.path} have no sound channel or time, and were left out.")

    def blocks(self) -> Iterator[Block]:
        layout = self._layout()
        timers = [ChannelTimer(stream, layout.rate_hz) for stream in self._streams(layout.rate_hz, layout.channels)]
        period_ns = span_ns(BLOCK_SAMPLES, layout.rate_hz)
        damaged_blocks = 0
        for blocks in self._chunks(layout.first_block, layout.end_block, period_ns):
            usable = is_data(blocks) & in_turn(blocks, layout.channels)
            damaged_blocks += int(np.count_nonzero(~usable))
            for channel, timer in enumerate(timers):
                yield from timer.feed(blocks[usable & (blocks["channel"] == channel)])
        for timer in timers:
            yield from timer.feed(as_blocks(b""), last=True)
        self._report(timers, damaged_blocks)
