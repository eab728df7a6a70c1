"""Codec of the obsdeck board protocol, version 1, in both directions. docs/board-protocol.md is its specification."""

import struct
import zlib
from binascii import crc_hqx
from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from firmware_host._integers import from_bytes, to_bytes
from obsdeck._types import Array

VERSION = 1
_SYNC = b"\xa5\x5a"
_HEAD = struct.Struct("<2sBBH")
_HEAD_BYTES = _HEAD.size + 2
_DATA_HEAD = struct.Struct("<IIIHHB")
_LAYOUT_HEAD = struct.Struct("<HBBB")
_LONGEST_PAYLOAD = 40_000


class ClockState(IntEnum):
    UNSET = 0
    ROUGH = 1
    SET_ON_PPS = 2


@dataclass(frozen=True)
class Configure:
    """Channel i takes every `dividers[i]`-th sample of `rate_hz`, starting on the second."""

    rate_hz: int
    bits: int
    frames_per_s: int
    dividers: tuple[int, ...]
    gains: tuple[int, ...]

    def problem(self) -> str:
        if not 128 <= self.rate_hz <= 1200:
            return f"the board samples at 128 to 1200 Hz, not {self.rate_hz}"
        if not 1 <= len(self.dividers) <= 8:
            return f"the board has 1 to 8 channels, not {len(self.dividers)}"
        if self.bits not in (16, 24, 32) or not 1 <= self.frames_per_s <= 10:
            return "the board sends 16, 24 or 32 bits, in 1 to 10 frames a second"
        if any(not 1 <= divider <= 255 or self.rate_hz % divider for divider in self.dividers):
            return f"each channel's rate must be {self.rate_hz} Hz divided by a whole number up to 255"
        return ""

    def indices(self, channel: int, first: int, count: int) -> range:
        """Which of a channel's samples in the second fall among `count` base-rate samples from `first`."""
        divider = self.dividers[channel]
        return range(-(-first // divider), -(-(first + count) // divider))

    def bytes_per_second(self) -> int:
        framing = _HEAD_BYTES + 4 + _DATA_HEAD.size + _LAYOUT_HEAD.size + 2 * len(self.dividers)
        samples = sum(self.rate_hz // divider for divider in self.dividers)
        return samples * self.bits // 8 + self.frames_per_s * framing + 100  # status and latch


@dataclass(frozen=True)
class Data:
    run: int
    sequence: int
    second: int
    first: int
    count: int
    clock: int
    layout: Configure
    channels: tuple[Array, ...]


@dataclass(frozen=True)
class Status:
    run: int
    oldest_sequence: int
    next_sequence: int
    second: int
    millisecond: int
    clock: int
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
    clock: int


@dataclass(frozen=True)
class Refused:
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
    run: int
    sequence: int
    count: int


@dataclass(frozen=True)
class SetClock:
    second: int
    microsecond: int
    at_pps: bool


Message = Data | Status | Latch | Refused | Configure | Start | Stop | AskStatus | Resend | SetClock
_LAYOUTS: dict[type[Message], tuple[int, str]] = {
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
_KINDS = {code: kind for kind, (code, _) in _LAYOUTS.items()}


def code_of(message: Message) -> int:
    return _LAYOUTS[type(message)][0]


def _pack_layout(layout: Configure) -> bytes:
    head = _LAYOUT_HEAD.pack(layout.rate_hz, layout.bits, layout.frames_per_s, len(layout.dividers))
    return head + bytes(layout.dividers) + bytes(layout.gains)


def encode(message: Message) -> bytes:
    code, layout = _LAYOUTS[type(message)]
    if isinstance(message, Data):
        m = message
        payload = _DATA_HEAD.pack(m.run, m.sequence, m.second, m.first, m.count, m.clock) + _pack_layout(m.layout)
        payload += to_bytes(np.concatenate(m.channels), m.layout.bits // 8, "<")
    elif isinstance(message, Configure):
        payload = _pack_layout(message)
    else:
        payload = struct.pack(layout, *vars(message).values())
    head = _HEAD.pack(_SYNC, VERSION, code, len(payload))
    frame = head + struct.pack("<H", crc_hqx(head, 0xFFFF)) + payload
    return frame + struct.pack("<I", zlib.crc32(frame))


def _unpack_layout(payload: bytes) -> tuple[Configure, bytes]:
    rate_hz, bits, frames_per_s, n = _LAYOUT_HEAD.unpack_from(payload)
    rest = payload[_LAYOUT_HEAD.size :]
    values = struct.unpack_from(f"{2 * n}B", rest)
    return Configure(rate_hz, bits, frames_per_s, values[:n], values[n:]), rest[2 * n :]


def _unpack_data(payload: bytes) -> Data | None:
    run, sequence, second, first, count, clock = _DATA_HEAD.unpack_from(payload)
    layout, body = _unpack_layout(payload[_DATA_HEAD.size :])
    if layout.problem() or not 0 < count <= layout.rate_hz - first:
        return None
    sizes = [len(layout.indices(channel, first, count)) for channel in range(len(layout.dividers))]
    if sum(sizes) * layout.bits // 8 != len(body):
        return None
    counts, channels = from_bytes(body, layout.bits // 8, "<"), []
    for size in sizes:
        channels.append(counts[:size])
        counts = counts[size:]
    return Data(run, sequence, second, first, count, clock, layout, tuple(channels))


def _unpack(code: int, payload: bytes) -> Message | None:
    kind = _KINDS.get(code)
    try:
        if kind is Data:
            return _unpack_data(payload)
        if kind is Configure:
            return _unpack_layout(payload)[0]
        # A later revision may add message types, and fields at the end of these.
        return kind(*struct.unpack_from(_LAYOUTS[kind][1], payload)) if kind else None
    except struct.error:
        return None


class Decoder:
    """Finds frames in a byte stream. The header has its own check, so a damaged length cannot stall it."""

    def __init__(self) -> None:
        self._buffer = bytearray()
        self.other_version: int | None = None

    def feed(self, data: bytes) -> list[Message]:
        buffer = self._buffer
        messages: list[Message] = []
        buffer += data
        while (start := buffer.find(_SYNC)) >= 0:
            del buffer[:start]
            if len(buffer) < _HEAD_BYTES:
                return messages
            _, version, code, length = _HEAD.unpack_from(buffer)
            head_crc = int.from_bytes(buffer[_HEAD.size : _HEAD_BYTES], "little")
            if head_crc != crc_hqx(buffer[: _HEAD.size], 0xFFFF) or length > _LONGEST_PAYLOAD:
                del buffer[:1]
                continue
            end = _HEAD_BYTES + length
            if len(buffer) < end + 4:
                return messages
            if zlib.crc32(buffer[:end]) != int.from_bytes(buffer[end : end + 4], "little"):
                del buffer[:1]
                continue
            if version != VERSION:
                self.other_version = version
            elif (message := _unpack(code, bytes(buffer[_HEAD_BYTES:end]))) is not None:
                messages.append(message)
            del buffer[: end + 4]
        del buffer[:-1]
        return messages
