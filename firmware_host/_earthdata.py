"""Codec of the Earth Data PS6-24 serial stream: one packet a second, of segments MOD, MDE, DAT and SUM."""

import re
import struct
from dataclasses import dataclass

import numpy as np

from firmware_host._integers import from_bytes, to_bytes
from firmware_host._nmea import ROLLOVER_NS
from obsdeck._time import SECOND
from obsdeck._types import Array

FRAMING_BYTES = 399  # with MDE
_START = b"MOD\0"
_FIRST_TIMED_FIRMWARE = 2.23
_ROLLED_OVER = range(915_148_800, 1_546_300_800)  # 1999 to 2018
_WRAPPED_FROM, _WRAPPED_BY = 4_070_908_800, 2_536_444_800


@dataclass(frozen=True)
class Packet:
    """`counts` has a row per channel. `second` is the Unix time of the first sample, as the unit states it."""

    counter: int
    second: int
    counts: Array
    last_fix_counter: int = 0
    supply_v: float = 12.0
    temperature_c: float = 20.0
    width: int = 3

    @property
    def true_second(self) -> int:
        """Less the faults of old GPS receivers."""
        if self.second >= _WRAPPED_FROM:
            return self.second - _WRAPPED_BY
        return self.second + ROLLOVER_NS // SECOND * (self.second in _ROLLED_OVER)


def _sum(data: bytes | bytearray) -> int:
    return int(np.frombuffer(bytes(data), np.uint8).sum(dtype=np.int64))


def resend_request(second: int) -> bytes:
    body = f"$RP{second:08X}0000".encode()
    return body + f"{sum(body) & 0xFF:02X}".encode()


def requested_seconds(data: bytes) -> list[int]:
    matches = re.finditer(rb"\$RP([0-9A-F]{8})0000[0-9A-F]{2}", data)
    return [second for match in matches if resend_request(second := int(match[1], 16)) == match[0]]


def encode(packet: Packet) -> bytes:
    head = bytearray(b"PS6-24      V2.26  0000 ".ljust(184, b"\0"))
    struct.pack_into("<IHHH", head, 32, packet.counter, len(packet.counts), packet.counts.size, packet.width)
    health = round((packet.supply_v - 5) * 2700 / 10.9), 0, round((packet.temperature_c + 50) * 10)
    struct.pack_into("<3h", head, 76, *health)
    struct.pack_into("<I", head, 94, packet.second)
    struct.pack_into("<I", head, 108, packet.last_fix_counter)
    samples = to_bytes(packet.counts.T.ravel() << (8 if packet.width == 4 else 0), packet.width, "<")
    body = struct.pack("<4sI184s4sI", _START, len(head), head, b"DAT", len(samples)) + samples
    body += struct.pack("<4sIH", b"SUM", 4, 0)
    return body + struct.pack("<H", _sum(body) & 0xFFFF)


class _IncompleteError(Exception):
    pass


class Decoder:
    """`problem` is set when the unit is of a kind that cannot be read safely."""

    def __init__(self) -> None:
        self.problem = ""
        self._buffer = bytearray()

    def feed(self, data: bytes) -> list[Packet]:
        buffer = self._buffer
        packets: list[Packet] = []
        buffer += data
        while (start := buffer.find(_START)) >= 0:
            del buffer[:start]
            try:
                packet, length = self._packet()
            except _IncompleteError:
                return packets
            except ValueError:
                del buffer[:1]
            else:
                packets.append(packet)
                del buffer[:length]
        del buffer[:-3]
        return packets

    def _bytes(self, at: int, count: int) -> bytes:
        if len(self._buffer) < at + count:
            raise _IncompleteError
        return bytes(self._buffer[at : at + count])

    def _segment(self, at: int, name: bytes, shortest: int, longest: int) -> tuple[int, int]:
        """Where its payload starts and ends."""
        found, length = struct.unpack("<4sI", self._bytes(at, 8))
        if found != name + b"\0" or not shortest <= length <= longest:
            raise ValueError
        return at + 8, at + 8 + length

    def _packet(self) -> tuple[Packet, int]:
        start, at = self._segment(0, b"MOD", 184, 200)
        head = self._bytes(start, 184)
        counter, channels, samples, width = struct.unpack_from("<IHHH", head, 32)
        if not (1 <= channels <= 6 and 1 <= width <= 4 and samples and samples % channels == 0):
            raise ValueError
        if self._bytes(at, 4) == b"MDE\0":
            at = self._segment(at, b"MDE", 179, 200)[1]
        start, at = self._segment(at, b"DAT", samples * width, samples * width)
        if self._bytes(at, 4) == _START:
            self.problem = "the unit sends no SUM segment, so its packets cannot be checked; it needs newer firmware"
        sum_start, end = self._segment(at, b"SUM", 4, 10)
        if self._bytes(sum_start + 2, 2) != struct.pack("<H", _sum(self._buffer[: sum_start + 2]) & 0xFFFF):
            raise ValueError
        if (firmware := re.match(rb".(\d+\.\d+)", head[12:18])) and float(firmware[1]) < _FIRST_TIMED_FIRMWARE:
            self.problem = (
                f"the unit's firmware {float(firmware[1])} puts no time in its packets; it needs 2.23 or later"
            )
            raise ValueError
        counts = from_bytes(self._bytes(start, at - start), width, "<") >> (8 if width == 4 else 0)
        supply, _, temperature = struct.unpack_from("<3h", head, 76)
        second, last_fix = (int.from_bytes(head[k : k + 4], "little") for k in (94, 108))
        health = supply * 10.9 / 2700 + 5, temperature / 10 - 50
        return Packet(counter, second, counts.reshape(-1, channels).T, last_fix, *health, width), end
