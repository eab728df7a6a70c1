"""GPS sentences to times and positions that can be believed.

A receiver is taken at its word only where it can be checked. A time, from RMC or ZDA, is believed if

- its sentence has the right checksum, once the receiver has been seen to send any;
- its date is within ten years after an independent floor, once any GPS week rollovers are undone;
- the receiver has reported a fix within the last few seconds; and
- the time has advanced twice, by plausible steps, since it last failed any of these tests but the checksum.

A position, from RMC, GGA or GLL, must be a measured fix. GGA and GLL have no date, so it comes from the latest time.
"""

import re
from collections import deque
from dataclasses import dataclass
from datetime import date
from typing import NamedTuple

import pynmea2

from firmware_host.links._sentences import Lines, number
from obsdeck.basics._time import DAY, SECOND, format_time, parse_time

ROLLOVER_NS = 1024 * 7 * DAY  # GPS counts weeks in 10 bits
BUILT_NS = parse_time("2026-12-01")  # no live receiver can rightly report a date before this program was written
FIXES_KEPT = 1300  # over a minute of a 20 Hz receiver

# A date counts as right up to this long after the floor. Wrong dates mostly fall outside, even when rolled over.
_DATE_SPAN_NS = 3653 * DAY
_LONGEST_STEP_NS = 10 * SECOND  # from one time to the next, and between a position and the latest time
_FIX_LASTS_NS = 3 * SECOND  # for which a report of a fix vouches for the time
_STEPS_TO_BELIEVE = 2  # forward steps of the time
_FIRST_SHORT_YEAR = 80  # RMC's years 80 to 99 are 1980 to 1999, since GPS time began in 1980
_KNOT_M_S = 1852 / 3600

_FEWEST_FIELDS = {"RMC": 9, "GGA": 6, "ZDA": 4, "GLL": 4}  # of each sentence that is read, after its address
_MEASURED_QUALITIES = ("1", "2", "3", "4", "5", "9")  # of GGA; 9 is an SBAS fix on NovAtel receivers
_UNMEASURED_MODES = ("N", "E", "M", "S")  # of RMC: no fix, estimated, manual, simulated


@dataclass(frozen=True)
class GpsTime:
    """A time that is believed. In a leap second, 23:59:60.x, `time_ns` is 23:59:59.x again and `leap` is set."""

    time_ns: int
    leap: bool = False


@dataclass(frozen=True)
class GpsFix:
    """The antenna's position at a time, in degrees north and east."""

    time_ns: int
    latitude: float
    longitude: float

    def towards(self, other: "GpsFix", time_ns: int) -> tuple[float, float]:
        """Interpolate or extrapolate latitude and longitude to a time, on the line through this fix and another."""
        interval_ns = other.time_ns - self.time_ns
        share = (time_ns - self.time_ns) / interval_ns if interval_ns else 0.0
        north_deg = other.latitude - self.latitude
        east_deg = _wrapped_deg(other.longitude - self.longitude)
        return self.latitude + share * north_deg, _wrapped_deg(self.longitude + share * east_deg)


@dataclass(frozen=True)
class GpsMotion:
    """Speed and course over the ground, which a receiver measures by Doppler and not from its positions."""

    time_ns: int
    speed_m_s: float
    course_deg: float | None


class _TimeOfDay(NamedTuple):
    since_midnight_ns: int
    leap: bool  # as in GpsTime


def _wrapped_deg(longitude: float) -> float:
    return (longitude + 180) % 360 - 180


def _ahead_ns(since_midnight_ns: int, time_ns: int) -> int:
    """Return how far a time of day is ahead of an instant, on whichever day puts the two nearest."""
    return (since_midnight_ns - time_ns + DAY // 2) % DAY - DAY // 2


def unroll(time_ns: int, floor_ns: int) -> int | None:
    """Undo GPS week rollovers. None for a date that no whole number of them brings to within ten years of the floor."""
    rollovers = max(-((time_ns - floor_ns) // ROLLOVER_NS), 0)  # the fewest that reach the floor
    time_ns += rollovers * ROLLOVER_NS
    return time_ns if time_ns < floor_ns + _DATE_SPAN_NS else None


def _field(fields: list[str], index: int) -> str:
    """Return a field that older versions of a sentence do not have, or an empty text."""
    return fields[index] if index < len(fields) else ""


def _time_of_day(kind: str, fields: list[str]) -> _TimeOfDay | None:
    """Read a sentence's hhmmss.ss. Second 60 is allowed only in the last minute of the day."""
    text = _field(fields, 4 if kind == "GLL" else 0)
    match = re.fullmatch(r"([01]\d|2[0-3])([0-5]\d)([0-5]\d|60)(?:\.(\d{0,9}))?", text)
    if not match:
        return None
    hour, minute, second, decimals = match.groups("")
    leap = second == "60"
    if leap and not text.startswith("2359"):
        return None
    seconds = int(hour) * 3600 + int(minute) * 60 + min(int(second), 59)
    return _TimeOfDay(seconds * SECOND + int(decimals.ljust(9, "0")), leap)


def _midnight_ns(kind: str, fields: list[str]) -> int | None:
    """Read the date of an RMC (ddmmyy) or a ZDA (dd,mm,yyyy), as the midnight that begins it."""
    if kind == "RMC":
        match = re.fullmatch(r"(\d\d)(\d\d)(\d\d)", fields[8])
    else:
        match = re.fullmatch(r"(\d\d?),(\d\d?),(\d{4})", ",".join(fields[1:4]))
    if not match:
        return None
    day, month, year = map(int, match.groups())
    if kind == "RMC":
        year += 1900 if year >= _FIRST_SHORT_YEAR else 2000
    try:
        return (date(year, month, day) - date(1970, 1, 1)).days * DAY
    except ValueError:
        return None


def _degrees(degrees: str, minutes: str, hemisphere: str) -> float:
    angle = int(degrees) + float(minutes) / 60
    return -angle if hemisphere in ("S", "W") else angle


def _position(fields: list[str]) -> tuple[float, float] | None:
    """Read the four fields ddmm.mm,N,dddmm.mm,E as latitude and longitude. Exactly 0, 0 is no position."""
    match = re.fullmatch(r"(\d\d)([0-5]\d\.\d+),([NS]),(\d{3})([0-5]\d\.\d+),([EW])", ",".join(fields))
    if not match:
        return None
    latitude = _degrees(*match.group(1, 2, 3))
    longitude = _degrees(*match.group(4, 5, 6))
    if abs(latitude) > 90 or abs(longitude) > 180 or (latitude == 0 and longitude == 0):
        return None
    return latitude, longitude


def _measured_position(kind: str, fields: list[str]) -> tuple[float, float] | None:
    """Read the position of an RMC, a GGA or a GLL, if the sentence says that it is a valid, measured fix."""
    if kind == "RMC":
        valid = fields[1] == "A" and _field(fields, 11) not in _UNMEASURED_MODES
        return _position(fields[2:6]) if valid else None
    if kind == "GGA":
        valid = fields[5] in _MEASURED_QUALITIES
        return _position(fields[1:5]) if valid else None
    valid = _field(fields, 5) != "V"
    return _position(fields[:4]) if valid else None


class NmeaDecoder:
    """Decodes one receiver's sentences. No date before `floor_ns` is believed."""

    def __init__(self, floor_ns: int = BUILT_NS) -> None:
        self.problem = "no NMEA time (RMC or ZDA) has arrived"  # why the latest time was not believed, or empty
        self.rolled_over = False  # the receiver's date needed a week rollover undone
        self.position: tuple[float, float] | None = None  # the latest valid one, dated or not
        self.motions: deque[GpsMotion] = deque(maxlen=FIXES_KEPT)  # of the latest RMC sentences
        self._floor_ns = floor_ns
        self._lines = Lines()
        self._uses_checksums = False
        self._has_rmc = False
        self._has_fix: bool | None = None
        self._fix_since_midnight_ns = 0  # the time of day of the latest sentence that could give a position
        self._claimed_ns: int | None = None  # the latest date and time, believed or not
        self._believed_ns: int | None = None
        self._good_steps = 0

    def feed(self, data: bytes) -> list[GpsTime | GpsFix]:
        """Take the next bytes, split anywhere, and return the times and fixes that are believed."""
        events = []
        for line in self._lines.feed(data):
            events += self._decode_line(line)
        return events

    def _split(self, line: str) -> tuple[str, list[str]]:
        """Return a sentence's kind and its fields. The kind is empty if it is damaged, or is not one that is read."""
        line = line[max(line.rfind("$"), 0) :].strip()
        kind = line[3:6]
        if kind not in _FEWEST_FIELDS or not line.startswith("$"):
            return "", []
        if "*" in line:  # once a receiver has sent a checksum, a line without one was cut short
            self._uses_checksums = True
        try:
            return kind, list(pynmea2.parse(line, check=self._uses_checksums).data)
        except pynmea2.ParseError:
            return "", []

    def _decode_line(self, line: str) -> list[GpsTime | GpsFix]:
        kind, fields = self._split(line)
        if not kind or len(fields) < _FEWEST_FIELDS[kind]:
            return []
        time_of_day = _time_of_day(kind, fields)
        position = None if kind == "ZDA" else self._note_fix(kind, fields, time_of_day)

        events: list[GpsTime | GpsFix] = []
        if kind in ("RMC", "ZDA"):
            self._judge_time(time_of_day, _midnight_ns(kind, fields))
            if time_of_day and self._believed_ns is not None:
                events.append(GpsTime(self._believed_ns, time_of_day.leap))
                if kind == "RMC":
                    self._note_motion(self._believed_ns, fields)
        if position and self._believed_ns is not None:
            # An undated fix belongs to the day that puts it nearest the latest time, which is right across midnight.
            ahead_ns = _ahead_ns(self._fix_since_midnight_ns, self._believed_ns)
            if abs(ahead_ns) <= _LONGEST_STEP_NS:
                events.append(GpsFix(self._believed_ns + ahead_ns, *position))
        return events

    def _note_fix(self, kind: str, fields: list[str], time_of_day: _TimeOfDay | None) -> tuple[float, float] | None:
        """Note whether the receiver has a fix, and when it said so. Returns the sentence's position, if it is valid."""
        position = _measured_position(kind, fields)
        if position:
            self.position = position
        if kind == "RMC":
            self._has_rmc = True
        # Some timing receivers put their oscillator's state in GGA's quality, so only "no fix" overrules RMC.
        gga_says_no_fix = kind == "GGA" and fields[5] == "0"
        if kind == "RMC" or not self._has_rmc or gga_says_no_fix:
            self._has_fix = position is not None
        if time_of_day:
            self._fix_since_midnight_ns = time_of_day.since_midnight_ns
        else:
            self._fix_since_midnight_ns = (self._claimed_ns or 0) % DAY
        return position

    def _note_motion(self, time_ns: int, rmc_fields: list[str]) -> None:
        speed_knots = number(rmc_fields[6])
        if speed_knots is not None:
            self.motions.append(GpsMotion(time_ns, speed_knots * _KNOT_M_S, number(rmc_fields[7])))

    def _judge_time(self, time_of_day: _TimeOfDay | None, midnight_ns: int | None) -> None:
        """Set `_believed_ns` to this date and time if it passes every test, and otherwise to None."""
        if time_of_day is None or midnight_ns is None:
            self._reject("the receiver's date or time is empty or malformed")
            return
        stated_ns = midnight_ns + time_of_day.since_midnight_ns
        time_ns = unroll(stated_ns, self._floor_ns)
        if time_ns is None:
            self._reject(f"the receiver's date, {_day(stated_ns)}, does not fit not_before, {_day(self._floor_ns)}")
            return
        step_ns = None if self._claimed_ns is None else time_ns - self._claimed_ns
        self._claimed_ns = time_ns
        if not self._has_fix or abs(_ahead_ns(self._fix_since_midnight_ns, time_ns)) > _FIX_LASTS_NS:
            self._reject("the receiver has no fix")
            return
        # A step of none, or back by under a second, is another sentence of the same second, or a leap second.
        if step_ns is None or not -SECOND < step_ns <= _LONGEST_STEP_NS:
            self._reject("the receiver's time jumped")
            return
        if step_ns > 0:
            self._good_steps += 1
        if self._good_steps < _STEPS_TO_BELIEVE:
            self._believed_ns = None
            return
        self._believed_ns = time_ns
        self.rolled_over = time_ns != stated_ns
        self.problem = ""

    def _reject(self, problem: str) -> None:
        self.problem = problem
        self._good_steps = 0
        self._believed_ns = None


def _day(time_ns: int) -> str:
    return format_time(time_ns)[:10]
