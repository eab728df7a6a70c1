"""Altimeters and echo sounders. Every ping gives a reading, with a range only if that can be believed.

Each line format has a parser, which returns None for a line that is not a reading. Several makers' devices can also be
set to send Tritech's strings or NMEA, so their parsers fall back on those. docs/sensors.md lists the formats.
"""

import math
import re
import struct
from collections.abc import Callable
from dataclasses import dataclass

from firmware_host.links._sentences import Lines, checked_fields, number

_LEAST_CONFIDENCE = 0.6  # of an echo, where the device states one, from 0 to 1
_NO_ECHO_SHARE = 0.99  # a reading of this much of the maximum range, or more, may mean "no echo"
_DBAR_PER_M = 1.015  # of sea water; right to 1% down to 5 km
_AIR_DBAR = 10.1  # the pressure at the surface
_BOTTOM_WATER_M_S = 1500.0  # the sound speed between a pinger and the seafloor

# Blue Robotics' binary protocol. A message is "BR", the payload's length, the message's number, two device numbers, the
# payload, and a 16-bit sum of all those bytes.
PING_REQUEST = b"BR\x02\x00\x06\x00\x00\x00\xbb\x04\x5b\x01"  # asks for message 1211
_PING_START = b"BR"
_PING_HEAD_BYTES = 8
_PING_SUM_BYTES = 2
_PING_DISTANCE_LENGTHS = {1211: 5, 1212: 24}  # the messages that begin with a distance, and their payloads' lengths


@dataclass(frozen=True)
class Reading:
    """The result of one ping."""

    range_m: float | None  # from the transducer; None if there is a fault
    fault: str = ""  # why there is no range
    depth_m: float | None = None  # of the transducer itself, where the device gives it
    wrap_m: float | None = None  # a pinger's range is known only modulo this


def _reading(range_m: float | None, valid: bool = True, depth_m: float | None = None) -> Reading:
    if not range_m or range_m < 0:
        return Reading(None, "no echo")
    if not valid:
        return Reading(None, "the echo is flagged as invalid")
    return Reading(range_m, depth_m=depth_m)


def _nmea(line: str) -> Reading | None:
    """Parse DBT or DPT. A positive offset in DPT is the transducer's depth."""
    match checked_fields(line):
        case [address, _, "f", metres, "M", *_] if address[2:] == "DBT":
            return _reading(number(metres))
        case [address, metres, offset, *_] if address[2:] == "DPT":
            return _reading(number(metres), depth_m=max(number(offset) or 0, 0))
    return None


def _tritech(line: str) -> Reading | None:
    """Parse a bare range such as 012.345m, perhaps after a letter from A to H."""
    match = re.fullmatch(r"(?:[A-H]\d{3}\.\d{3}|\d\d\.\d{3}|\d{3}\.\d{2,3})m", line.strip())
    if not match:
        return _nmea(line)
    return _reading(float(match[0].strip("ABCDEFGHm")))


def _valeport(line: str) -> Reading | None:
    """Parse PRVAT, whose absolute pressure, if it has one, gives the transducer's depth."""
    match checked_fields(line):
        case ["PRVAT", metres, "M", *rest]:
            pressure_dbar = number(rest[0]) if rest else None
            depth_m = (pressure_dbar - _AIR_DBAR) / _DBAR_PER_M if pressure_dbar else None
            return _reading(number(metres), depth_m=depth_m)
    return _tritech(line)


def _isa500(line: str) -> Reading | None:
    """Parse ISADS, ISADI with its correlation, or the nearest of the echoes in ISAMD."""
    match checked_fields(line):
        case ["ISADS", metres, "M", *_]:
            return _reading(number(metres))
        case ["ISADI", metres, "M", _, correlation, *_]:
            confidence = number(correlation) or 0
            return _reading(number(metres), valid=confidence >= _LEAST_CONFIDENCE)
        case ["ISAMD", _, "C", *echoes]:
            ranges_m = [range_m for range_m in map(number, echoes) if range_m]
            return _reading(min(ranges_m, default=None))
    return _tritech(line)


def _knudsen(line: str) -> Reading | None:
    """Parse a frequency, a depth and a validity flag for each of two channels. The high one is preferred."""
    fields = line.strip().removeprefix("$PKEL99,").split(",")
    if len(fields) != 9 or not (fields[0] + fields[3]).endswith("kHz"):
        return None
    low_channel = fields[:3]
    high_channel = fields[3:6]
    readings = []
    for frequency, metres, flag in (high_channel, low_channel):
        if frequency:
            readings.append(_reading(number(metres), valid=flag == "1"))
    with_range = [reading for reading in readings if reading.range_m]
    return (with_range or readings)[0]


def _pinger(line: str) -> Reading | None:
    """Parse the times of a pinger's direct ping and bottom echo, each within the receiver's sweep of one ping interval.

    The altitude is c (echo - direct) / 2, where c is the sound speed and the delay is known only modulo the interval.
    """
    match checked_fields(line):
        case ["POBDP", "1", interval, direct, echo]:
            interval_ms = number(interval)
            direct_ms = number(direct)
            echo_ms = number(echo)
            if not interval_ms or interval_ms < 0 or direct_ms is None or echo_ms is None:
                return Reading(None, "no echo")
            metres_per_ms = _BOTTOM_WATER_M_S / 2000  # of altitude, for each millisecond of two-way time
            delay_ms = (echo_ms - direct_ms) % interval_ms
            return Reading(delay_ms * metres_per_ms, wrap_m=interval_ms * metres_per_ms)
    return None


_LINE_FORMATS: dict[str, Callable[[str], Reading | None]] = {
    "nmea": _nmea,
    "tritech": _tritech,
    "valeport": _valeport,
    "isa500": _isa500,
    "knudsen": _knudsen,
    "pinger": _pinger,
}


class Altimeter:
    """Decodes one device. `kind` is "ping" or one of the line formats. Some send their `max_range_m` for "no echo"."""

    def __init__(self, kind: str, max_range_m: float | None = None) -> None:
        self._kind = kind
        self._max_range_m = max_range_m
        self._lines = Lines()
        self._buffer = bytearray()

    def feed(self, data: bytes) -> list[Reading]:
        """Take the next bytes, split anywhere, and return the readings that they complete."""
        readings = self._feed_ping(data) if self._kind == "ping" else self._feed_lines(data)
        return [self._unless_at_maximum(reading) for reading in readings]

    def _unless_at_maximum(self, reading: Reading) -> Reading:
        limit_m = _NO_ECHO_SHARE * (self._max_range_m or math.inf)
        if (reading.range_m or 0) >= limit_m:
            return Reading(None, "the reading is the maximum range")
        return reading

    def _feed_lines(self, data: bytes) -> list[Reading]:
        parse = _LINE_FORMATS[self._kind]
        return [reading for reading in map(parse, self._lines.feed(data)) if reading is not None]

    def _feed_ping(self, data: bytes) -> list[Reading]:
        buffer = self._buffer
        buffer += data
        readings: list[Reading] = []
        while True:
            start = buffer.find(_PING_START)
            if start < 0 or len(buffer) < start + _PING_HEAD_BYTES:
                del buffer[:-_PING_HEAD_BYTES]  # the rest may be the beginning of a message
                return readings
            del buffer[:start]
            length, message_number = struct.unpack_from("<HH", buffer, len(_PING_START))
            if _PING_DISTANCE_LENGTHS.get(message_number) == length:
                sum_at = _PING_HEAD_BYTES + length
                if len(buffer) < sum_at + _PING_SUM_BYTES:
                    return readings
                stated_sum = int.from_bytes(buffer[sum_at : sum_at + _PING_SUM_BYTES], "little")
                if sum(buffer[:sum_at]) == stated_sum:
                    range_mm, confidence_percent = struct.unpack_from("<IB", buffer, _PING_HEAD_BYTES)
                    readings.append(_reading(range_mm / 1000, valid=confidence_percent >= 100 * _LEAST_CONFIDENCE))
            del buffer[: len(_PING_START)]
