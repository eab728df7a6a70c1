"""Altimeters and echo sounders. Every ping gives a reading, with a range only if that can be believed."""

import re
import struct
from collections.abc import Callable
from dataclasses import dataclass

from firmware_host._sentences import Lines, checked_fields, number

PING_REQUEST = b"BR\x02\x00\x06\x00\x00\x00\xbb\x04\x5b\x01"  # for message 1211
_LEAST_CONFIDENCE = 0.6
_DBAR_PER_M, _AIR_DBAR = 1.015, 10.1  # right to 1% down to 5 km
_BOTTOM_WATER_M_S = 1500.0


@dataclass(frozen=True)
class Reading:
    """`range_m` is from the transducer, and None with `fault` saying why. A pinger's is known only modulo `wrap_m`.
    `depth_m` is the transducer's own, where the device gives it."""

    range_m: float | None
    fault: str = ""
    depth_m: float | None = None
    wrap_m: float | None = None


def _ranged(range_m: float | None, valid: bool = True, depth_m: float | None = None) -> Reading:
    if not range_m or range_m < 0:
        return Reading(None, "no echo")
    return Reading(range_m, depth_m=depth_m) if valid else Reading(None, "the echo is flagged as invalid")


def _nmea(line: str) -> Reading | None:
    match checked_fields(line):
        case [address, _, "f", metres, "M", *_] if address[2:] == "DBT":
            return _ranged(number(metres))
        case [address, metres, offset, *_] if address[2:] == "DPT":
            return _ranged(number(metres), depth_m=max(number(offset) or 0, 0))
    return None


def _tritech(line: str) -> Reading | None:
    match = re.fullmatch(r"(?:[A-H]\d{3}\.\d{3}|\d\d\.\d{3}|\d{3}\.\d{2,3})m", line.strip())
    return _ranged(float(match[0].strip("ABCDEFGHm"))) if match else _nmea(line)


def _valeport(line: str) -> Reading | None:
    match checked_fields(line):
        case ["PRVAT", metres, "M", *pressure]:
            dbar = number(pressure[0]) if pressure else None
            return _ranged(number(metres), depth_m=(dbar - _AIR_DBAR) / _DBAR_PER_M if dbar else None)
    return _tritech(line)


def _isa500(line: str) -> Reading | None:
    match checked_fields(line):
        case ["ISADS", metres, "M", *_]:
            return _ranged(number(metres))
        case ["ISADI", metres, "M", _, correlation, *_]:
            return _ranged(number(metres), (number(correlation) or 0) >= _LEAST_CONFIDENCE)
        case ["ISAMD", _, "C", *echoes]:
            return _ranged(min(filter(None, map(number, echoes)), default=None))
    return _tritech(line)


def _knudsen(line: str) -> Reading | None:
    fields = line.strip().removeprefix("$PKEL99,").split(",")
    if len(fields) != 9 or not (fields[0] + fields[3]).endswith("kHz"):
        return None
    readings = [_ranged(number(metres), valid == "1") for name, metres, valid in (fields[3:6], fields[:3]) if name]
    return next((reading for reading in readings if reading.range_m), readings[0])


def _pinger(line: str) -> Reading | None:
    """When the direct ping and the bottom echo came, each within the receiver's sweep of one ping interval."""
    match checked_fields(line):
        case ["POBDP", "1", interval, direct, echo]:
            interval_ms, direct_ms, echo_ms = number(interval), number(direct), number(echo)
            if not interval_ms or interval_ms < 0 or direct_ms is None or echo_ms is None:
                return Reading(None, "no echo")
            metres_per_ms = _BOTTOM_WATER_M_S / 2000
            return Reading((echo_ms - direct_ms) % interval_ms * metres_per_ms, wrap_m=interval_ms * metres_per_ms)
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
    """`kind` is ping or one of the line formats. Some devices send their `max_range_m` for "no echo"."""

    def __init__(self, kind: str, max_range_m: float | None = None) -> None:
        self._kind, self._max_range_m = kind, max_range_m
        self._lines, self._buffer = Lines(), bytearray()

    def feed(self, data: bytes) -> list[Reading]:
        readings = (
            self._ping(data)
            if self._kind == "ping"
            else filter(None, map(_LINE_FORMATS[self._kind], self._lines.feed(data)))
        )
        limit_m = 0.99 * (self._max_range_m or float("inf"))
        return [
            Reading(None, "the reading is the maximum range") if (r.range_m or 0) >= limit_m else r for r in readings
        ]

    def _ping(self, data: bytes) -> list[Reading]:
        """Blue Robotics' binary protocol."""
        buffer = self._buffer
        readings: list[Reading] = []
        buffer += data
        while (start := buffer.find(b"BR")) >= 0 and len(buffer) >= start + 8:
            del buffer[:start]
            length, kind = struct.unpack_from("<HH", buffer, 2)
            if (kind, length) in ((1211, 5), (1212, 24)):
                if len(buffer) < length + 10:
                    return readings
                if sum(buffer[: length + 8]) == int.from_bytes(buffer[length + 8 : length + 10], "little"):
                    millimetres, confidence = struct.unpack_from("<IB", buffer, 8)
                    readings.append(_ranged(millimetres / 1000, confidence >= 100 * _LEAST_CONFIDENCE))
            del buffer[:2]
        del buffer[:-8]
        return readings
