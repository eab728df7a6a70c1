"""GPS sentences to times and positions that can be believed.

A receiver is taken at its word only where it can be checked: the checksum, its own fix status, a date no earlier than
an independent floor, and agreement between consecutive sentences.
"""

import re
from collections import deque
from dataclasses import dataclass
from datetime import date

import pynmea2

from firmware_host._sentences import Lines, number
from obsdeck._time import DAY, SECOND, format_time, parse_time

ROLLOVER_NS = 1024 * 7 * DAY
# No live receiver can rightly report a date before this program was written.
BUILT_NS = parse_time("2026-12-01")
# A date counts as right up to this long after the floor. Wrong dates mostly fall outside, even when rolled over.
_SPAN_NS = 3653 * DAY
_LONGEST_STEP_NS = 10 * SECOND
_FIX_LASTS_NS = 3 * SECOND
_MEASURED_QUALITIES = "1", "2", "3", "4", "5", "9"  # of GGA; 9 is an SBAS fix on NovAtel receivers
_MOTIONS_KEPT = 700  # over a minute, at ten a second
_KNOT_M_S = 1852 / 3600


@dataclass(frozen=True)
class GpsTime:
    """In a leap second, 23:59:60.x, `time_ns` is 23:59:59.x again and `leap` is set."""

    time_ns: int
    leap: bool = False


@dataclass(frozen=True)
class GpsFix:
    time_ns: int
    latitude: float
    longitude: float

    def towards(self, other: "GpsFix", time_ns: int) -> tuple[float, float]:
        """Latitude and longitude at a time, on the line through this fix and another."""
        share = (time_ns - self.time_ns) / (other.time_ns - self.time_ns) if other.time_ns != self.time_ns else 0.0
        east = (other.longitude - self.longitude + 180) % 360 - 180
        return self.latitude + share * (other.latitude - self.latitude), (
            self.longitude + share * east + 180
        ) % 360 - 180


@dataclass(frozen=True)
class GpsMotion:
    """Speed and course over the ground, which a receiver measures by Doppler and not from its positions."""

    time_ns: int
    speed_m_s: float
    course_deg: float | None


def unroll(time_ns: int, floor_ns: int) -> int | None:
    """Undo GPS week rollovers. None for a date that no whole number of them brings to within ten years of the floor."""
    time_ns += max(-((time_ns - floor_ns) // ROLLOVER_NS), 0) * ROLLOVER_NS
    return time_ns if time_ns < floor_ns + _SPAN_NS else None


def _time_of_day(text: str) -> tuple[int, bool] | None:
    match = re.fullmatch(r"([01]\d|2[0-3])([0-5]\d)([0-5]\d|60)(?:\.(\d{0,9}))?", text)
    if not match or (match[3] == "60" and not text.startswith("2359")):
        return None
    seconds = int(match[1]) * 3600 + int(match[2]) * 60 + min(int(match[3]), 59)
    return seconds * SECOND + int((match[4] or "").ljust(9, "0")), match[3] == "60"


def _midnight(kind: str, fields: list[str]) -> int | None:
    if kind == "RMC" and (match := re.fullmatch(r"(\d\d)(\d\d)(\d\d)", fields[8])):
        year = int(match[3]) + (1900 if int(match[3]) >= 80 else 2000)
    elif kind == "ZDA" and (match := re.fullmatch(r"(\d\d?),(\d\d?),(\d{4})", ",".join(fields[1:4]))):
        year = int(match[3])
    else:
        return None
    try:
        return (date(year, int(match[2]), int(match[1])) - date(1970, 1, 1)).days * DAY
    except ValueError:
        return None


def _position(fields: list[str]) -> tuple[float, float] | None:
    match = re.fullmatch(r"(\d\d)([0-5]\d\.\d+),([NS]),(\d{3})([0-5]\d\.\d+),([EW])", ",".join(fields))
    if not match:
        return None
    latitude = (int(match[1]) + float(match[2]) / 60) * (-1 if match[3] == "S" else 1)
    longitude = (int(match[4]) + float(match[5]) / 60) * (-1 if match[6] == "W" else 1)
    return (latitude, longitude) if abs(latitude) <= 90 and abs(longitude) <= 180 and (latitude or longitude) else None


class NmeaDecoder:
    """`problem` says why the latest time was not believed. `position` is the latest valid one, dated or not.
    `motions` are those of the latest RMC sentences."""

    def __init__(self, floor_ns: int = BUILT_NS) -> None:
        self.problem = "no NMEA time (RMC or ZDA) has arrived"
        self.rolled_over = False
        self.position: tuple[float, float] | None = None
        self.motions: deque[GpsMotion] = deque(maxlen=_MOTIONS_KEPT)
        self._floor_ns = floor_ns
        self._lines = Lines()
        self._uses_checksums = self._has_rmc = False
        self._has_fix: bool | None = None
        self._fix_of_day_ns = 0
        self._claimed_ns: int | None = None  # the latest date and time, believed or not
        self._believed_ns: int | None = None
        self._agreeing = 0

    def feed(self, data: bytes) -> list[GpsTime | GpsFix]:
        return [event for line in self._lines.feed(data) for event in self._line(line)]

    def _fields(self, line: str) -> tuple[str, list[str]]:
        line = line[max(line.rfind("$"), 0) :].strip()
        if line[3:6] not in ("RMC", "GGA", "ZDA", "GLL") or not line.startswith("$"):
            return "", []
        self._uses_checksums |= "*" in line
        try:  # once a receiver has sent a checksum, a line without one was cut short
            return line[3:6], list(pynmea2.parse(line, check=self._uses_checksums).data)
        except pynmea2.ParseError:
            return "", []

    def _line(self, line: str) -> list[GpsTime | GpsFix]:
        kind, fields = self._fields(line)
        if not kind or len(fields) < {"RMC": 9, "GGA": 6, "ZDA": 4, "GLL": 4}[kind]:
            return []
        clock = _time_of_day(fields[0] if kind != "GLL" else fields[4] if len(fields) > 4 else "")
        position = None
        if kind != "ZDA":
            position = self._fix(kind, fields)
            self.position = position or self.position
            self._has_rmc |= kind == "RMC"
            # Some timing receivers put their oscillator's state in GGA's quality, so only "no fix" overrules RMC.
            if kind == "RMC" or not self._has_rmc or (kind == "GGA" and fields[5] == "0"):
                self._has_fix = position is not None
            self._fix_of_day_ns = clock[0] if clock else (self._claimed_ns or 0) % DAY
        events: list[GpsTime | GpsFix] = []
        if kind in ("RMC", "ZDA") and self._believes(clock, _midnight(kind, fields)):
            assert clock and self._believed_ns
            events.append(GpsTime(self._believed_ns, clock[1]))
            if kind == "RMC" and (knots := number(fields[6])) is not None:
                self.motions.append(GpsMotion(self._believed_ns, knots * _KNOT_M_S, number(fields[7])))
        if position and self._believed_ns is not None:
            # An undated fix belongs to the day that puts it nearest the latest time, which is right across midnight.
            apart_ns = _apart(self._fix_of_day_ns, self._believed_ns)
            if abs(apart_ns) <= _LONGEST_STEP_NS:
                events.append(GpsFix(self._believed_ns + apart_ns, *position))
        return events

    @staticmethod
    def _fix(kind: str, fields: list[str]) -> tuple[float, float] | None:
        if kind == "RMC":  # modes: no fix, estimated, manual, simulated
            valid = fields[1] == "A" and fields[11:12] not in (["N"], ["E"], ["M"], ["S"])
            return _position(fields[2:6]) if valid else None
        if kind == "GGA":
            return _position(fields[1:5]) if fields[5] in _MEASURED_QUALITIES else None
        return _position(fields[:4]) if fields[5:6] != ["V"] else None

    def _believes(self, clock: tuple[int, bool] | None, midnight_ns: int | None) -> bool:
        if clock is None or midnight_ns is None:
            return self._doubt("the receiver's date or time is empty or malformed")
        stated_ns = midnight_ns + clock[0]
        time_ns = unroll(stated_ns, self._floor_ns)
        if time_ns is None:
            floor = format_time(self._floor_ns)[:10]
            return self._doubt(f"the receiver's date, {format_time(stated_ns)[:10]}, does not fit not_before, {floor}")
        step_ns = None if self._claimed_ns is None else time_ns - self._claimed_ns
        self._claimed_ns = time_ns
        if not self._has_fix or abs(_apart(self._fix_of_day_ns, time_ns)) > _FIX_LASTS_NS:
            return self._doubt("the receiver has no fix")
        if step_ns is None or not -SECOND < step_ns <= _LONGEST_STEP_NS:
            return self._doubt("the receiver's time jumped")
        self._agreeing += step_ns > 0
        if self._agreeing < 2:
            self._believed_ns = None
            return False
        self._believed_ns, self.rolled_over, self.problem = time_ns, time_ns != stated_ns, ""
        return True

    def _doubt(self, problem: str) -> bool:
        self.problem, self._agreeing, self._believed_ns = problem, 0, None
        return False


def _apart(of_day_ns: int, time_ns: int) -> int:
    return (of_day_ns - time_ns + DAY // 2) % DAY - DAY // 2
