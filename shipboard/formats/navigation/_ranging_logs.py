"""Acoustic ranging logs in the layouts of Scripps and WHOI.

A log has a header of `name: value` lines, and then a line for each ping with its two-way time and the ship's position.
"""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from obsdeck.basics._errors import InputError
from obsdeck.basics._time import DAY, SECOND, parse_time, to_datetime
from obsdeck.basics._types import Array
from obsdeck.basics._words import listed
from obsdeck.tables._text import read_text

_ANGLE = r"(\d+ +\d+(?:\.\d*)? *[NSEW])"
# Two-way time in ms, latitude, longitude, and then year, day of the year, hour, minute and second.
_SCRIPPS = re.compile(
    rf"(\d+) msec\. +Lat: +{_ANGLE} +Lon: +{_ANGLE}.*Time\(UTC\): +(\d{{4}}):(\d+):(\d+):(\d+):(\d+(?:\.\d+)?)"
)
# Date and time, two-way time in ms, latitude, longitude, and the fix's time of day.
_WHOI = re.compile(rf"([\d-]+ [\d:.]+), *[\d.]+, *([\d.]+), *{_ANGLE}, *{_ANGLE}, *(\d\d:\d\d:[\d.]+)")
_DROP_POINT = re.compile(r"(?im)^[#\s]*drop[ _]?point.{0,20}:")

_MAX_DEPTH_M = 11_000
_MAX_TURNAROUND_MS = 1000
_TICKS_PER_MINUTE = 10_000  # minutes of arc are written to four decimals


@dataclass(frozen=True)
class RangingLog:
    """One station's survey. The arrays have a row for each answered ping, in order of time."""

    station: str
    drop: tuple[float, float]  # longitude and latitude
    drop_depth_m: float
    turnaround_s: float | None  # the transponder's delay, if the header gives it
    time_ns: Array
    two_way_s: Array
    fix_ns: Array  # the time of the ship's latest fix
    fixes: Array  # its longitude and latitude


class _Ping(NamedTuple):
    time_ns: int
    two_way_s: float
    fix_ns: int
    longitude: float
    latitude: float


def _number(text: str, limit: float) -> float:
    """A plain number, or an angle in degrees, minutes and a hemisphere letter. Its size must not exceed `limit`."""
    angle = re.fullmatch(r"(\d+) +([\d.]+) *([NSEW])", text.strip())
    if angle:
        degrees, minutes, hemisphere = angle.groups()
        sign = -1 if hemisphere in "SW" else 1
        value = (int(degrees) + float(minutes) / 60) * sign
    else:
        value = float(text)
    if not abs(value) <= limit:
        raise ValueError(text)
    return value


def _scripps_ping(match: re.Match[str]) -> _Ping:
    two_way_ms, latitude, longitude, year, *clock = match.groups()
    day, hour, minute, second = map(float, clock)
    in_day_ns = round((hour * 3600 + minute * 60 + second) * SECOND)
    time_ns = parse_time(f"{year}-01-01") + int(day - 1) * DAY + in_day_ns
    return _Ping(time_ns, int(two_way_ms) / 1000, time_ns, _number(longitude, 360), _number(latitude, 90))


def _whoi_ping(match: re.Match[str]) -> _Ping:
    time, two_way_ms, latitude, longitude, fix_time = match.groups()
    time_ns = parse_time(time)
    # The fix has only a time of day. Its day is the one that puts it within 12 hours of the ping.
    fix_in_day_ns = parse_time(f"1970-01-01T{fix_time}")
    fix_ns = time_ns + (fix_in_day_ns - time_ns + DAY // 2) % DAY - DAY // 2
    return _Ping(time_ns, float(two_way_ms) / 1000, fix_ns, _number(longitude, 360), _number(latitude, 90))


def _ping(line: str) -> _Ping:
    match = _SCRIPPS.match(line)
    if match:
        return _scripps_ping(match)
    match = _WHOI.match(line)
    if match:
        return _whoi_ping(match)
    raise ValueError(line)


def is_ranging_log(path: Path) -> bool:
    """Whether the file has any of a log's header or pings, damaged or not."""
    try:
        text = read_text(path)
    except InputError:
        return False
    return any(pattern.search(text) for pattern in (_DROP_POINT, _SCRIPPS, _WHOI))


def read_ranging_log(path: Path) -> tuple[RangingLog, list[str]]:
    """Reads a log in either layout. Also returns a warning if damaged lines were skipped."""
    header: dict[str, tuple[int, str]] = {}  # each name, as lower-case letters alone, with its line number and value
    pings = []
    damaged_lines = []
    for number, line in enumerate(map(str.strip, read_text(path).split("\n")), 1):
        if line[:1].isdigit() and "*" not in line:
            try:
                pings.append(_ping(line))
            except ValueError:
                damaged_lines.append(number)
        elif ":" in line:
            name, value = line.split(":", 1)
            header.setdefault(re.sub("[^a-z]", "", name.lower()), (number, value.strip()))

    def header_number(label: str, limit: float, *names: str) -> float:
        present = [name for name in names if name in header]
        if not present:
            raise InputError(f"has no {label} in its header, so it is not a Scripps or WHOI ranging log", path)
        number, text = header[present[0]]
        try:
            return _number(text.removesuffix("ms"), limit)
        except ValueError:
            raise InputError(f"{text!r} is not a {label}", path, number) from None

    drop_longitude = header_number("drop longitude", 360, "droppointlongitude")
    drop_latitude = header_number("drop latitude", 90, "droppointlatitude")
    depth_m = abs(header_number("drop depth", _MAX_DEPTH_M, "depthmeters", "droppointdepthm"))
    turnaround_s = None
    if "tat" in header:
        turnaround_s = header_number("turnaround in ms", _MAX_TURNAROUND_MS, "tat") / 1000
    # WHOI's "Station" is a serial number in the cruise plan; its files go by the instrument's name.
    _, site = header.get("site", (0, ""))

    answered = sorted(ping for ping in pings if ping.two_way_s > 0)
    if not answered:
        raise InputError("holds no answered ping", path)
    log = RangingLog(
        station=site or path.stem,
        drop=(drop_longitude, drop_latitude),
        drop_depth_m=depth_m,
        turnaround_s=turnaround_s,
        time_ns=np.array([ping.time_ns for ping in answered]),
        two_way_s=np.array([ping.two_way_s for ping in answered]),
        fix_ns=np.array([ping.fix_ns for ping in answered]),
        fixes=np.array([(ping.longitude, ping.latitude) for ping in answered]),
    )
    warnings = [f"Damaged lines of {path} were skipped: {listed(damaged_lines)}."] if damaged_lines else []
    return log, warnings


def log_header(cruise: str, station: str, drop: tuple[float, float], depth_m: float, time_ns: int) -> str:
    """The start of a log in the Scripps layout. `drop` is longitude and latitude."""
    longitude, latitude = drop
    fields = {
        "Ranging data taken on": f"{to_datetime(time_ns):%Y-%m-%d %H:%M:%S.%f}",
        "Cruise": " ".join(cruise.split()),
        "Site": station,
        "Instrument": "",
        "Drop Point (Latitude)": f"{latitude:.6f}",
        "Drop Point (Longitude)": f"{longitude:.6f}",
        "Depth (meters)": f"{depth_m:.0f}",
        "Comment": "",
    }
    lines = [f"{name + ':':<24}{value}\n" for name, value in fields.items()]
    return "".join(lines) + "=" * 50 + "\n\n"


def _degrees_and_minutes(degrees: float, hemispheres: str) -> str:
    """`hemispheres` has the letter for a positive angle, and then that for a negative one."""
    ticks_per_degree = 60 * _TICKS_PER_MINUTE
    whole_degrees, ticks = divmod(round(abs(degrees) * ticks_per_degree), ticks_per_degree)
    hemisphere = hemispheres[1] if degrees < 0 else hemispheres[0]
    return f"{whole_degrees} {ticks / _TICKS_PER_MINUTE:07.4f} {hemisphere}"


def log_line(time_ns: int, two_way_s: float, latitude: float, longitude: float) -> str:
    """One ping in the Scripps layout, which rounds its time to a second and its two-way time to a millisecond."""
    position = f"Lat: {_degrees_and_minutes(latitude, 'NS')}  Lon: {_degrees_and_minutes(longitude, 'EW')}  Alt: 0.00"
    time = to_datetime(time_ns + SECOND // 2)
    return f"{round(two_way_s * 1000):5d} msec. {position} Time(UTC): {time:%Y:%j:%H:%M:%S}\n"
