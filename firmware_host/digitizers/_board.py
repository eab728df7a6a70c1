"""Codec of the obsdeck board protocol, version 1, in both directions. docs/board-protocol.md is its specification.

A frame is a header with its own CRC-16, a payload, and a CRC-32 of both. Each type of frame is a dataclass here, whose
fields are those of the payload, in order. `Data`, `Status`, `Latch` and `Refused` come from the board, and the others
from the host.
"""

import struct
import zlib
from binascii import crc_hqx
from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from firmware_host.digitizers._integers import from_bytes, to_bytes
from obsdeck.basics._types import Array

VERSION = 1
FRACTIONS_PER_SAMPLE = 65536  # in a Latch

_SYNC = b"\xa5\x5a"
_HEAD = struct.Struct("<2sBBH")  # sync, version, type, and the payload's length
_HEAD_CRC = struct.Struct("<H")
_HEAD_CRC_START = 0xFFFF
_HEAD_BYTES = _HEAD.size + _HEAD_CRC.size
_FRAME_CRC = struct.Struct("<I")
_DATA_HEAD = struct.Struct("<IIIHHB")  # the fields of Data before its layout
_LAYOUT_HEAD = struct.Struct("<HBBB")  # rate, bits, frames a second, and the number of channels
_LONGEST_PAYLOAD = 40_000  # bytes; the largest Data frame is a little shorter
_STATUS_AND_LATCH_BYTES_PER_S = 100

# The limits of a layout.
_LOWEST_RATE_HZ = 128
_HIGHEST_RATE_HZ = 1200
_MOST_CHANNELS = 8
_MOST_FRAMES_PER_S = 10
_LARGEST_DIVIDER = 255


class ClockState(IntEnum):
    UNSET = 0
    ROUGH = 1
    SET_ON_PPS = 2


def _divide_rounding_up(dividend: int, divisor: int) -> int:
    return -(-dividend // divisor)


@dataclass(frozen=True)
class Configure:
    """A layout: the command that sets it, and also part of every Data frame.

    Channel i takes every `dividers[i]`-th sample of the base rate `rate_hz`, starting on the second.
    """

    rate_hz: int
    bits: int
    frames_per_s: int
    dividers: tuple[int, ...]
    gains: tuple[int, ...]

    def problem(self) -> str:
        """Say why the protocol does not allow this layout. The text is empty if it does."""
        if not _LOWEST_RATE_HZ <= self.rate_hz <= _HIGHEST_RATE_HZ:
            return f"the board samples at {_LOWEST_RATE_HZ} to {_HIGHEST_RATE_HZ} Hz, not {self.rate_hz}"
        if not 1 <= len(self.dividers) <= _MOST_CHANNELS:
            return f"the board has 1 to {_MOST_CHANNELS} channels, not {len(self.dividers)}"
        if self.bits not in (16, 24, 32) or not 1 <= self.frames_per_s <= _MOST_FRAMES_PER_S:
            return f"the board sends 16, 24 or 32 bits, in 1 to {_MOST_FRAMES_PER_S} frames a second"
        for divider in self.dividers:
            if not 1 <= divider <= _LARGEST_DIVIDER or self.rate_hz % divider:
                return (
                    f"each channel's rate must be {self.rate_hz} Hz divided by a whole number up to {_LARGEST_DIVIDER}"
                )
        return ""

    def indices(self, channel: int, first: int, count: int) -> range:
        """Find which of a channel's samples in the second fall among `count` base-rate samples from number `first`."""
        divider = self.dividers[channel]
        return range(_divide_rounding_up(first, divider), _divide_rounding_up(first + count, divider))

    def bytes_per_second(self) -> int:
        """Return the load on the link, without resends."""
        layout_bytes = _LAYOUT_HEAD.size + 2 * len(self.dividers)
        framing_bytes = _HEAD_BYTES + _DATA_HEAD.size + layout_bytes + _FRAME_CRC.size
        samples_per_s = sum(self.rate_hz // divider for divider in self.dividers)
        return samples_per_s * self.bits // 8 + self.frames_per_s * framing_bytes + _STATUS_AND_LATCH_BYTES_PER_S


@dataclass(frozen=True)
class Data:
    """The samples of a part of one second."""

    run: int  # chosen at random at each start
    sequence: int  # counts the frames of the run from 0
    second: int  # Unix time, on the board's clock
    first: int  # the number in that second of the first base-rate sample
    count: int  # of base-rate samples
    clock: int  # a ClockState
    layout: Configure
    channels: tuple[Array, ...]


@dataclass(frozen=True)
class Status:
    """The board's state, which it sends every second and on request."""

    run: int
    oldest_sequence: int  # that it can still send again
    next_sequence: int
    second: int
    millisecond: int
    clock: int  # a ClockState
    running: bool
    battery_mv: int
    temperature_centi_c: int


@dataclass(frozen=True)
class Latch:
    """At the PPS edge, `count` + `fraction` / 65536 samples of `rate_hz` had been taken in `second`."""

    second: int
    count: int
    fraction: int
    rate_hz: int
    resolution_ns: int
    clock: int  # a ClockState


@dataclass(frozen=True)
class Refused:
    """The board did not carry out a command of this type."""

    command: int


@dataclass(frozen=True)
class Start:
    pass


@dataclass(frozen=True)
class Stop:
    pass


@dataclass(frozen=True)
class AskStatus:
    pass


@dataclass(frozen=True)
class Resend:
    """Ask for `count` Data frames again, from number `sequence`."""

    run: int
    sequence: int
    count: int


@dataclass(frozen=True)
class SetClock:
    """Set the clock now, roughly; or, with `at_pps`, to `second` at the next PPS edge."""

    second: int
    microsecond: int
    at_pps: bool


Message = Data | Status | Latch | Refused | Configure | Start | Stop | AskStatus | Resend | SetClock
# The type code of each message, and the struct format of its payload if that has a fixed length.
_FORMATS: dict[type[Message], tuple[int, str]] = {
    Data: (0x01, ""),
    Status: (0x02, "<IIIIHB?Hh"),
    Latch: (0x03, "<IHHHIB"),
    Refused: (0x04, "<B"),
    Configure: (0x81, ""),
    Start: (0x82, "<"),
    Stop: (0x83, "<"),
    AskStatus: (0x84, "<"),
    Resend: (0x85, "<IIH"),
    SetClock: (0x86, "<II?"),
}
_KINDS = {code: kind for kind, (code, _) in _FORMATS.items()}


def code_of(message: Message) -> int:
    code, _ = _FORMATS[type(message)]
    return code


def _pack_layout(layout: Configure) -> bytes:
    head = _LAYOUT_HEAD.pack(layout.rate_hz, layout.bits, layout.frames_per_s, len(layout.dividers))
    return head + bytes(layout.dividers) + bytes(layout.gains)


def _pack_data(data: Data) -> bytes:
    head = _DATA_HEAD.pack(data.run, data.sequence, data.second, data.first, data.count, data.clock)
    layout = _pack_layout(data.layout)
    samples = to_bytes(np.concatenate(data.channels), data.layout.bits // 8, "<")
    return head + layout + samples


def encode(message: Message) -> bytes:
    code, payload_format = _FORMATS[type(message)]
    if isinstance(message, Data):
        payload = _pack_data(message)
    elif isinstance(message, Configure):
        payload = _pack_layout(message)
    else:
        payload = struct.pack(payload_format, *vars(message).values())
    head = _HEAD.pack(_SYNC, VERSION, code, len(payload))
    frame = head + _HEAD_CRC.pack(crc_hqx(head, _HEAD_CRC_START)) + payload
    return frame + _FRAME_CRC.pack(zlib.crc32(frame))


def _unpack_layout(payload: bytes) -> tuple[Configure, bytes]:
    """Read a layout, and return it with the bytes that follow it."""
    rate_hz, bits, frames_per_s, channels = _LAYOUT_HEAD.unpack_from(payload)
    rest = payload[_LAYOUT_HEAD.size :]
    values = struct.unpack_from(f"{2 * channels}B", rest)
    layout = Configure(rate_hz, bits, frames_per_s, dividers=values[:channels], gains=values[channels:])
    return layout, rest[2 * channels :]


def _unpack_data(payload: bytes) -> Data | None:
    run, sequence, second, first, count, clock = _DATA_HEAD.unpack_from(payload)
    layout, body = _unpack_layout(payload[_DATA_HEAD.size :])
    if layout.problem() or not 0 < count <= layout.rate_hz - first:  # a frame never crosses a second
        return None
    sizes = [len(layout.indices(channel, first, count)) for channel in range(len(layout.dividers))]
    if sum(sizes) * layout.bits // 8 != len(body):
        return None
    counts = from_bytes(body, layout.bits // 8, "<")
    channels = []
    for size in sizes:
        channels.append(counts[:size])
        counts = counts[size:]
    return Data(run, sequence, second, first, count, clock, layout, tuple(channels))


def _unpack(code: int, payload: bytes) -> Message | None:
    """Read a payload. A later revision may add types, and fields at the end of these; both are ignored."""
    kind = _KINDS.get(code)
    if kind is None:
        return None
    try:
        if kind is Data:
            return _unpack_data(payload)
        if kind is Configure:
            layout, _ = _unpack_layout(payload)
            return layout
        _, payload_format = _FORMATS[kind]
        return kind(*struct.unpack_from(payload_format, payload))
    except struct.error:
        return None


class Decoder:
    """Finds frames in a byte stream. The header has its own check, so a damaged length cannot stall it."""

    def __init__(self) -> None:
        self._buffer = bytearray()
        self.other_version: int | None = None  # set by an undamaged frame of another version of the protocol

    def feed(self, data: bytes) -> list[Message]:
        """Take the next bytes, and return the messages that they complete. After a failed check, it searches on."""
        buffer = self._buffer
        buffer += data
        messages: list[Message] = []
        while True:
            start = buffer.find(_SYNC)
            if start < 0:
                del buffer[:-1]  # the last byte may be the first of a frame
                return messages
            del buffer[:start]
            if len(buffer) < _HEAD_BYTES:
                return messages

            _, version, code, length = _HEAD.unpack_from(buffer)
            (head_crc,) = _HEAD_CRC.unpack_from(buffer, _HEAD.size)
            if head_crc != crc_hqx(buffer[: _HEAD.size], _HEAD_CRC_START) or length > _LONGEST_PAYLOAD:
                del buffer[:1]
                continue
            payload_end = _HEAD_BYTES + length
            frame_end = payload_end + _FRAME_CRC.size
            if len(buffer) < frame_end:
                return messages
            (frame_crc,) = _FRAME_CRC.unpack_from(buffer, payload_end)
            if frame_crc != zlib.crc32(buffer[:payload_end]):
                del buffer[:1]
                continue

            if version == VERSION:
                message = _unpack(code, bytes(buffer[_HEAD_BYTES:payload_end]))
                if message is not None:
                    messages.append(message)
            else:
                self.other_version = version
            del buffer[:frame_end]
