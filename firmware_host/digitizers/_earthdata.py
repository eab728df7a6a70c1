"""Codec of the Earth Data PS6-24 serial stream.

The unit sends one packet a second. A packet is a series of segments, each of which is a name of three letters and a
zero byte, a 32-bit length, and that many bytes. All numbers are little-endian.

    MOD  the header: firmware, counter, time, shape of the samples, and state of health
    MDE  optional, and not read
    DAT  the samples, with the channels interleaved
    SUM  two bytes, and then the 16-bit sum of all the packet's bytes up to there
"""

import re
import struct
from collections.abc import Container
from dataclasses import dataclass

import numpy as np

from firmware_host.digitizers._integers import from_bytes, to_bytes
from firmware_host.timing._nmea import ROLLOVER_NS
from obsdeck.basics._time import SECOND
from obsdeck.basics._types import Array

FRAMING_BYTES = 399  # of a packet besides its samples, with MDE
MOST_CHANNELS = 6

_START = b"MOD\0"
_SEGMENT_HEAD = struct.Struct("<4sI")  # name and length
_HEADER_BYTES = 184  # of MOD, as far as it is read
_MOD_LENGTHS = range(_HEADER_BYTES, 201)  # the lengths that each segment may have, in bytes
_MDE_LENGTHS = range(179, 201)
_SUM_LENGTHS = range(4, 11)

# Fields of the header, and their byte offsets.
_FIRMWARE = slice(12, 18)  # such as "V2.26"
_SHAPE = struct.Struct("<IHHH")  # counter, channels, samples of all channels together, and bytes in each
_SHAPE_AT = 32
_HEALTH = struct.Struct("<3h")  # supply, a value that is not read, and temperature
_HEALTH_AT = 76
_SECOND_AT = 94
_LAST_FIX_AT = 108

# supply in volts = counts * _SUPPLY_SPAN_V / _SUPPLY_SPAN_COUNTS + _SUPPLY_AT_ZERO_V
_SUPPLY_SPAN_V = 10.9
_SUPPLY_SPAN_COUNTS = 2700
_SUPPLY_AT_ZERO_V = 5
_COUNTS_PER_DEGREE = 10
_TEMPERATURE_AT_ZERO_C = -50

_FIRST_TIMED_FIRMWARE = 2.23  # earlier firmware puts no time in its packets

# The faults of old GPS receivers, in Unix seconds.
_ROLLED_OVER = range(915_148_800, 1_546_300_800)  # times in 1999 to 2018 are 1024 weeks early
_WRAPPED_FROM = 4_070_908_800  # times from 2099 on are late,
_WRAPPED_BY = 2_536_444_800  # by this much


@dataclass(frozen=True)
class Packet:
    """One second of samples."""

    counter: int  # goes up by one with each packet
    second: int  # the Unix time of the first sample, as the unit states it
    counts: Array  # a row for each channel
    last_fix_counter: int = 0  # the counter when GPS last had a fix
    supply_v: float = 12.0
    temperature_c: float = 20.0
    width: int = 3  # bytes in a sample on the wire

    @property
    def true_second(self) -> int:
        """The time of the first sample, corrected for the faults of old GPS receivers."""
        if self.second >= _WRAPPED_FROM:
            return self.second - _WRAPPED_BY
        if self.second in _ROLLED_OVER:
            return self.second + ROLLOVER_NS // SECOND
        return self.second


def _checksum(data: bytes | bytearray) -> bytes:
    total = int(np.frombuffer(bytes(data), np.uint8).sum(dtype=np.int64))
    return struct.pack("<H", total & 0xFFFF)


def _padding_bits(width: int) -> int:
    """Count the unused low bits: a sample of four bytes has its 24 bits at the top."""
    return 8 if width == 4 else 0


def resend_request(second: int) -> bytes:
    """Build the command that has the unit send again from this second on."""
    body = f"$RP{second:08X}0000".encode()
    return body + f"{sum(body) & 0xFF:02X}".encode()


def requested_seconds(data: bytes) -> list[int]:
    """Find the undamaged resend requests in some bytes, as the unit does."""
    seconds = []
    for match in re.finditer(rb"\$RP([0-9A-F]{8})0000[0-9A-F]{2}", data):
        second = int(match[1], 16)
        if resend_request(second) == match[0]:
            seconds.append(second)
    return seconds


def encode(packet: Packet) -> bytes:
    """Build a packet as the unit would, without MDE."""
    supply = round((packet.supply_v - _SUPPLY_AT_ZERO_V) * _SUPPLY_SPAN_COUNTS / _SUPPLY_SPAN_V)
    temperature = round((packet.temperature_c - _TEMPERATURE_AT_ZERO_C) * _COUNTS_PER_DEGREE)
    header = bytearray(b"PS6-24      V2.26  0000 ".ljust(_HEADER_BYTES, b"\0"))
    _SHAPE.pack_into(header, _SHAPE_AT, packet.counter, len(packet.counts), packet.counts.size, packet.width)
    _HEALTH.pack_into(header, _HEALTH_AT, supply, 0, temperature)
    struct.pack_into("<I", header, _SECOND_AT, packet.second)
    struct.pack_into("<I", header, _LAST_FIX_AT, packet.last_fix_counter)

    interleaved = packet.counts.T.ravel() << _padding_bits(packet.width)
    samples = to_bytes(interleaved, packet.width, "<")
    body = _SEGMENT_HEAD.pack(b"MOD", len(header)) + header
    body += _SEGMENT_HEAD.pack(b"DAT", len(samples)) + samples
    body += _SEGMENT_HEAD.pack(b"SUM", 4) + bytes(2)
    return body + _checksum(body)


class _IncompleteError(Exception):
    """The rest of the packet has not arrived yet."""


class Decoder:
    """Finds packets in a byte stream. `problem` is set when the unit is of a kind that cannot be read safely."""

    def __init__(self) -> None:
        self.problem = ""
        self._buffer = bytearray()

    def feed(self, data: bytes) -> list[Packet]:
        buffer = self._buffer
        buffer += data
        packets: list[Packet] = []
        while True:
            start = buffer.find(_START)
            if start < 0:
                del buffer[: -(len(_START) - 1)]  # the rest may be the beginning of a packet
                return packets
            del buffer[:start]
            try:
                packet, length = self._read_packet()
            except _IncompleteError:
                return packets
            except ValueError:  # it is damaged, or is no packet, so search on
                del buffer[:1]
            else:
                packets.append(packet)
                del buffer[:length]

    def _bytes(self, at: int, count: int) -> bytes:
        if len(self._buffer) < at + count:
            raise _IncompleteError
        return bytes(self._buffer[at : at + count])

    def _segment(self, at: int, name: bytes, lengths: Container[int]) -> tuple[int, int]:
        """Check the name and length of the segment at this offset, and return where its payload starts and ends."""
        stated_name, length = _SEGMENT_HEAD.unpack(self._bytes(at, _SEGMENT_HEAD.size))
        if stated_name != name + b"\0" or length not in lengths:
            raise ValueError
        start = at + _SEGMENT_HEAD.size
        return start, start + length

    def _check_sum(self, at: int) -> int:
        """Check the SUM segment at this offset, and return where it ends."""
        if self._bytes(at, len(_START)) == _START:
            self.problem = "the unit sends no SUM segment, so its packets cannot be checked; it needs newer firmware"
        start, end = self._segment(at, b"SUM", _SUM_LENGTHS)
        sum_at = start + 2
        if self._bytes(sum_at, 2) != _checksum(self._buffer[:sum_at]):
            raise ValueError
        return end

    def _check_firmware(self, header: bytes) -> None:
        match = re.match(rb".(\d+\.\d+)", header[_FIRMWARE])
        if match and float(match[1]) < _FIRST_TIMED_FIRMWARE:
            self.problem = (
                f"the unit's firmware {float(match[1])} puts no time in its packets; "
                f"it needs {_FIRST_TIMED_FIRMWARE} or later"
            )
            raise ValueError

    def _read_packet(self) -> tuple[Packet, int]:
        """Decode the packet at the start of the buffer, and return it with its length, or raise ValueError."""
        header_start, at = self._segment(0, b"MOD", _MOD_LENGTHS)
        header = self._bytes(header_start, _HEADER_BYTES)
        counter, channels, samples, width = _SHAPE.unpack_from(header, _SHAPE_AT)
        if not (1 <= channels <= MOST_CHANNELS and 1 <= width <= 4 and samples and samples % channels == 0):
            raise ValueError
        if self._bytes(at, 4) == b"MDE\0":
            _, at = self._segment(at, b"MDE", _MDE_LENGTHS)
        data_bytes = samples * width
        data_start, data_end = self._segment(at, b"DAT", [data_bytes])
        packet_end = self._check_sum(data_end)
        self._check_firmware(header)

        interleaved = from_bytes(self._bytes(data_start, data_bytes), width, "<") >> _padding_bits(width)
        supply, _, temperature = _HEALTH.unpack_from(header, _HEALTH_AT)
        packet = Packet(
            counter=counter,
            second=struct.unpack_from("<I", header, _SECOND_AT)[0],
            counts=interleaved.reshape(-1, channels).T,
            last_fix_counter=struct.unpack_from("<I", header, _LAST_FIX_AT)[0],
            supply_v=supply * _SUPPLY_SPAN_V / _SUPPLY_SPAN_COUNTS + _SUPPLY_AT_ZERO_V,
            temperature_c=temperature / _COUNTS_PER_DEGREE + _TEMPERATURE_AT_ZERO_C,
            width=width,
        )
        return packet, packet_end
