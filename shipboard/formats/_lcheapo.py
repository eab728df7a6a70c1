"""LCHEAPO 2000 disk images, and fragments of them without a header."""

import struct
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from firmware_host._integers import from_bytes
from obsdeck._channels import StreamId, band_code
from obsdeck._errors import InputError
from obsdeck._mseed import Block
from obsdeck._time import DAY, SECOND, format_time, span_ns
from obsdeck._types import Array
from obsdeck._words import listed
from shipboard.formats._recorder_file import RecorderFile

_BYTES, _SAMPLES, _CHUNK_BLOCKS = 512, 166, 8192
_BLOCK = np.dtype(
    [
        ("ms", ">u2"),
        ("clock", "u1", 6),
        ("flag", "u1"),
        ("channel", "u1"),
        ("count", ">u2"),
        ("", "V2"),
        ("samples", "u1", 498),
    ]
)
_SLACK_NS = 1_500_000  # tags are whole milliseconds
_LOOK_AHEAD = 2  # a wrong tag that lasts longer is a tear in time
_MOST_BAD_BLOCKS = 64
_INVALID = np.int64(-(2**62))
# In channel order; capitals are broadband.
MODELS = {"SPOBS1": "DH h3", "SPOBS2": "DH h2 h1 h3", "BBOBS1": "H2 H1 HZ DG", "HYDROCT1": "DH DH DH DH"}


def _tags_ns(blocks: Array) -> Array:
    second, minute, hour, day, month, year = blocks["clock"].astype(np.int64).T
    months = (year + np.where(year < 50, 30, -70)) * 12 + month - 1
    days = months.astype("datetime64[M]").astype("datetime64[D]").astype(np.int64) + day - 1
    valid = (blocks["ms"] < 1000) & (second < 61) & (minute < 60) & (hour < 24) & (year < 100)
    valid &= (day >= 1) & (day <= 31) & (month >= 1) & (month <= 12)
    return np.where(
        valid, days * DAY + (hour * 3600 + minute * 60 + second) * SECOND + blocks["ms"] * np.int64(10**6), _INVALID
    )


def _is_data(blocks: Array) -> Array:
    return np.asarray((blocks["count"] == _SAMPLES) & (blocks["channel"] < 8))


def _in_turn(blocks: Array, channels: int) -> Array:
    """A block between two that agree on whose turn it is must be that channel's."""
    turns = (blocks["channel"].astype(int) - np.arange(len(blocks))) % channels
    usurps = (turns[:-2] == turns[2:]) & (turns[1:-1] != turns[2:]) & _is_data(blocks[:-2]) & _is_data(blocks[2:])
    return np.asarray(np.concatenate([[True], ~usurps, [True]])[: len(blocks)] & (blocks["channel"] < channels))


def _starts_with_data(head: bytes) -> bool:
    blocks = np.frombuffer(head, _BLOCK, len(head) // _BYTES)[:8]
    return len(blocks) > 1 and (_is_data(blocks) & (_tags_ns(blocks) != _INVALID)).mean() > 0.7


def _disk_header(head: bytes) -> tuple[int, int, float, int, int] | None:
    """First and end block, rate, channels and data type."""
    if len(head) < 3 * _BYTES or _starts_with_data(head):
        return None
    end, first, code, channels, kind = struct.unpack_from(">I56xI92xH2xH6xH", head, 2 * _BYTES)
    if channels not in (1, 2, 4, 8) or kind > 3 or not 3 <= first < 1 << 24 or not 0 < code <= 8000:
        return None
    return first, end, 31.25 if code < 61 else 62.5 if code < 125 else float(code), channels, kind


def _end_of_series(blocks: Array, latest_ns: np.int64, period_ns: int) -> int | None:
    """Where time stops running on from `latest_ns`, for longer than a few bad blocks would explain."""
    stop, last_ns = 0, int(latest_ns)
    for index, (tag_ns, is_data) in enumerate(zip(_tags_ns(blocks).tolist(), _is_data(blocks), strict=True)):
        reach_ns = (index - stop + 10) * period_ns + 2 * SECOND
        if is_data and tag_ns != _INVALID and (last_ns == _INVALID or -2 * SECOND <= tag_ns - last_ns <= reach_ns):
            stop, last_ns = index + 1, tag_ns
        elif index - stop >= _MOST_BAD_BLOCKS:
            return stop
    return stop if stop < len(blocks) < _CHUNK_BLOCKS else None


@dataclass
class _Channel:
    """Times one channel's blocks. The last few wait for the tags that follow them."""

    stream: StreamId
    rate_hz: float
    mended: int = 0
    untimed: int = 0
    tears: list[str] = field(default_factory=list)
    _due_ns: int | None = None
    _held: Array = field(default_factory=lambda: np.zeros(0, _BLOCK))

    def _series(self, start_ns: int, count: int) -> Array:
        return np.asarray(start_ns + np.round(np.arange(count) * (_SAMPLES * SECOND / self.rate_hz)).astype(np.int64))

    def _first_ns(self, tags_ns: Array) -> int:
        """The first block's time by the vote of the first few, since its own tag may be a wrong one."""
        votes = tags_ns[:5] - self._series(0, len(tags_ns[:5]))
        return int(votes[(np.abs(votes[:, None] - votes) <= _SLACK_NS).sum(axis=1).argmax()])

    def _placed(self, blocks: Array) -> tuple[Array, Array]:
        """A block whose tag is no date has a time only if the tags on both sides of it agree on one."""
        tags_ns = _tags_ns(blocks)
        dated = np.flatnonzero(tags_ns != _INVALID)
        undated = np.flatnonzero(tags_ns == _INVALID)
        if len(dated) and len(undated):
            series_ns = self._series(0, len(blocks))
            origins_ns, after = (tags_ns - series_ns)[dated], np.searchsorted(dated, undated)
            early_ns, late_ns = origins_ns[np.maximum(after - 1, 0)], origins_ns[np.minimum(after, len(dated) - 1)]
            fixed = np.abs(early_ns - late_ns) <= _SLACK_NS
            tags_ns[undated[fixed]] = early_ns[fixed] + series_ns[undated[fixed]]
            self.mended += int(np.count_nonzero(fixed))
        self.untimed += int(np.count_nonzero(tags_ns == _INVALID))
        return blocks[tags_ns != _INVALID], tags_ns[tags_ns != _INVALID]

    def feed(self, blocks: Array, last: bool = False) -> Iterator[Block]:
        blocks, tags_ns = self._placed(np.concatenate([self._held, blocks]))
        ready = len(blocks) - (0 if last else _LOOK_AHEAD + 2)
        while ready > 0:
            self._due_ns = self._first_ns(tags_ns) if self._due_ns is None else self._due_ns
            off_ns = tags_ns[:2048] - self._series(self._due_ns, len(tags_ns[:2048]))
            right = np.abs(off_ns) <= _SLACK_NS
            returns = np.convolve(right, np.ones(_LOOK_AHEAD + 1))[_LOOK_AHEAD:] > 0
            returns[-1] |= abs(abs(off_ns[-1]) - SECOND) <= _SLACK_NS  # the known fault, with no later tag to show it
            tear = np.flatnonzero(~returns)
            count = min(ready, 2048 - _LOOK_AHEAD, *tear[:1].tolist())
            if count:
                yield Block(
                    self.stream, self._due_ns, self.rate_hz, from_bytes(blocks["samples"][:count].tobytes(), 3, ">")
                )
                self.mended += int(np.count_nonzero(~right[:count]))
                self._due_ns += span_ns(count * _SAMPLES, self.rate_hz)
            else:
                self.tears.append(f"{off_ns[0] / SECOND:+.3f} s at {format_time(self._due_ns, 3)}")
                self._due_ns = int(tags_ns[0])
            blocks, tags_ns, ready = blocks[count:], tags_ns[count:], ready - count
        self._held = blocks


@dataclass
class Lcheapo(RecorderFile):
    model: str | None = None
    name = "lcheapo"

    @staticmethod
    def recognises(path: Path, head: bytes) -> bool:
        return _starts_with_data(head) or _disk_header(head) is not None

    def _layout(self, head: bytes) -> tuple[int, int | None, float, int]:
        if header := _disk_header(head):
            if header[4] != 2:
                raise InputError(
                    f"holds LCHEAPO data of type {header[4]}; only type 2, plain 24-bit, can be read", self.path
                )
            return header[:4]
        blocks = np.frombuffer(head, _BLOCK, len(head) // _BYTES)
        blocks = blocks[_is_data(blocks)]
        steps_ns = np.diff(_tags_ns(blocks[blocks["channel"] == blocks["channel"][0]]))
        if not len(steps_ns) or not 0 < np.median(steps_ns) <= _SAMPLES * SECOND:
            raise InputError("has no disk header, and too few blocks to show its sample rate", self.path)
        measured_hz = _SAMPLES * SECOND / np.median(steps_ns)
        rate_hz = min((31.25 * 2**k for k in range(8)), key=lambda rate_hz: abs(rate_hz - measured_hz))
        self.warnings.append(f"{self.path} has no disk header; its rate and channels were taken from its blocks.")
        shares = np.bincount(blocks["channel"])
        return (
            0,
            None,
            rate_hz if abs(rate_hz / measured_hz - 1) < 0.003 else round(measured_hz),
            int(np.flatnonzero(shares >= shares.max() / 2)[-1]) + 1,
        )

    def _streams(self, rate_hz: float, count: int) -> list[StreamId]:
        model = (self.model or {2: "SPOBS1", 4: "SPOBS2"}.get(count, "")).upper()
        codes = MODELS.get(model, "").split() or [f"y{k + 1}" for k in range(count)]
        if self.model and (model not in MODELS or len(codes) != count):
            raise InputError(
                f"has {count} channels, which --model {self.model} does not fit; models are {listed(MODELS)}", self.path
            )
        if not self.model:
            guess = f"as on a {model}" if model else "by number"
            self.warnings.append(f"LCHEAPO files do not name their channels; they are named {guess}. See --model.")
        return [
            self.stream("LCH", f"{codes[:k].count(code):02d}", band_code(rate_hz, code[0].isupper()) + code.upper())
            for k, code in enumerate(codes)
        ]

    def _chunks(self, first: int, end: int | None, period_ns: int) -> Iterator[Array]:
        """Past the end that the header gives, which a loss of power leaves stale, blocks count while time runs on."""
        with self.path.open("rb") as file:
            file.seek(first * _BYTES)
            at, latest_ns = first, _INVALID
            while (
                len(data := file.read(_BYTES * min(_CHUNK_BLOCKS, end - at if end and at < end else _CHUNK_BLOCKS)))
                >= _BYTES
            ):
                blocks = np.frombuffer(data, _BLOCK, len(data) // _BYTES)
                tags_ns = _tags_ns(blocks)
                if end is not None and at >= end and (stop := _end_of_series(blocks, latest_ns, period_ns)) is not None:
                    yield blocks[:stop]
                    if (_is_data(blocks[stop:]) & (tags_ns[stop:] > tags_ns[:stop].max(initial=latest_ns))).any():
                        self.warnings.append(
                            f"{self.path} has later data after block {at + stop}, where its time breaks off past "
                            "the end that its header gives; they were not read."
                        )
                    return
                yield blocks
                dated_ns = tags_ns[_is_data(blocks) & (tags_ns != _INVALID)][-17:]
                at, latest_ns = at + len(blocks), np.sort(dated_ns)[len(dated_ns) // 2] if len(dated_ns) else latest_ns
        if end is not None and at < end:
            self.warnings.append(
                f"{self.path} has {end - at} blocks fewer than its header says, so its end is missing."
            )

    def blocks(self) -> Iterator[Block]:
        with self.path.open("rb") as file:
            first, end, rate_hz, count = self._layout(file.read(128 * _BYTES))
        channels, damaged = [_Channel(stream, rate_hz) for stream in self._streams(rate_hz, count)], 0
        for blocks in self._chunks(first, end, span_ns(_SAMPLES, rate_hz)):
            sound = _is_data(blocks) & _in_turn(blocks, count)
            damaged += int(np.count_nonzero(~sound))
            for number, channel in enumerate(channels):
                yield from channel.feed(blocks[sound & (blocks["channel"] == number)])
        for channel in channels:
            yield from channel.feed(np.zeros(0, _BLOCK), last=True)
        tears = list(dict.fromkeys(tear for channel in channels for tear in channel.tears))
        self.facts |= {"mended_time_tags": max(channel.mended for channel in channels), "time_tears": tears[:1000]}
        if mended := self.facts["mended_time_tags"]:
            self.warnings.append(
                f"{mended} time tags of {self.path} were wrong amid unbroken samples, and were mended."
            )
        if tears:
            self.warnings.append(
                f"The time of {self.path} jumps and stays so; a person must judge it: {listed(tears, 4)}."
            )
        if damaged := damaged + sum(channel.untimed for channel in channels):
            self.warnings.append(f"{damaged} blocks of {self.path} have no sound channel or time, and were left out.")
