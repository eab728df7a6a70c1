"""The survey industry's fixed-column shot logs, UKOOA P1/90 and SEG SPS, read as tables.

Both give a shot's time as a day of the year and whole seconds, and neither gives the year with it.
"""

import re
from collections.abc import Callable
from datetime import UTC, datetime
from pathlib import Path
from typing import NamedTuple

import pyproj

from obsdeck._errors import InputError
from obsdeck._table import Table
from obsdeck._time import DAY, SECOND, format_time, from_datetime, to_datetime

_P190_RECORD = re.compile(r"[SV].{24}[ \d]{6}[.\d][ \d]{2}[NS][ \d]{7}[.\d][ \d]{2}[EW]")
_SPS_RECORD = re.compile(r"S.{45}[ \d.-]{8}\d[ \d.-]{9}\d")
_LABELS = ["line", "shot", "time", "water_depth_m"]


class SurveyLog(NamedTuple):
    """`at_ship` says that the positions are the vessel's, and not the source's."""

    format: str
    table: Table
    at_ship: bool
    warnings: list[str]


def _header(lines: list[str], *codes: str) -> str:
    """The value of the first header record that has one of these codes."""
    values = (line[32:].strip() for line in lines if line.startswith(codes))
    return next(filter(None, values), "")


def _clock(path: Path, survey_date: str, zone: str, near_ns: int | None) -> Callable[[str], str]:
    """From a day of the year and hhmmss to UTC, in the year that puts it nearest the deployments or else the header's
    date."""
    year = re.search(r"(?:19|20)\d\d", survey_date)
    if near_ns is None and year:
        month = re.match(r"\d{4}\D?(0[1-9]|1[0-2])", survey_date)
        near_ns = from_datetime(datetime(int(year[0]), int(month[1]) if month else 7, 1, tzinfo=UTC))
    hours_ahead = re.search(r"([-+]?) *(\d+(?:\.\d*)?)", zone)
    zone_ns = round(float("".join(hours_ahead.groups())) * 3600) * SECOND if hours_ahead else 0

    def utc(text: str) -> str:
        if not text.strip():
            return ""
        if near_ns is None:
            raise InputError("gives no year for its shots; write the survey's date, with its year, in its header", path)
        day, hour, minute, second = (int(text[first:stop].replace(" ", "0")) for first, stop in _CLOCK_FIELDS)
        if not (1 <= day <= 366 and hour < 24 and minute < 60 and second <= 60):
            raise ValueError(text)
        in_year_ns = (day - 1) * DAY + (3600 * hour + 60 * minute + second) * SECOND - zone_ns
        years = range(to_datetime(near_ns).year - 1, to_datetime(near_ns).year + 2)
        times_ns = (from_datetime(datetime(year, 1, 1, tzinfo=UTC)) + in_year_ns for year in years)
        return format_time(min(times_ns, key=lambda time_ns: abs(time_ns - near_ns)), 0)

    return utc


_CLOCK_FIELDS = (0, 3), (3, 5), (5, 7), (7, 9)


def _degrees(text: str) -> str:
    """From degrees, minutes, seconds and a letter that touch each other. Blanks stand for zeros."""
    digits = text[:-1].replace(" ", "0")
    if digits[-3] != ".":
        value = float(digits)  # the format's other way: decimal degrees
    else:
        value = int(digits[:-7]) + int(digits[-7:-5]) / 60 + float(digits[-5:]) / 3600
    return repr(-value if text[-1] in "SW" else value)


def _rows(
    path: Path, lines: list[str], kind: str, cells: Callable[[str], list[str]]
) -> tuple[list[list[str]], list[int]]:
    rows, numbers = [], []
    for number, line in enumerate(lines, 1):
        if line.startswith(kind):
            try:
                rows.append(cells(line.ljust(80)))
            except ValueError:
                raise InputError(
                    "is not a sound shot record; its columns may have been shifted", path, number
                ) from None
            numbers.append(number)
    return rows, numbers


def _datum_warnings(path: Path, datum: str) -> list[str]:
    if not datum or re.search(r"(?i)wgs\W?84|itrf|etrs|nad\W?83|gda|^n/a", datum):
        return []
    return [f"The positions in {path} are on the datum {datum.split()[0]}, and were taken to be WGS84."]


def _read_p190(path: Path, lines: list[str], near_ns: int | None) -> SurveyLog:
    utc = _clock(path, _header(lines, "H0200", "H0201"), _header(lines, "H1000"), near_ns)

    def cells(record: str) -> list[str]:
        named = [record[1:13].strip(), record[19:25].strip(), utc(record[70:79]), record[64:70].strip()]
        return [*named, _degrees(record[25:35]), _degrees(record[35:46])]

    at_ship = not any(line.startswith("S") for line in lines)
    rows, numbers = _rows(path, lines, "V" if at_ship else "S", cells)
    table = Table(path, [*_LABELS, "latitude", "longitude"], rows, numbers)
    return SurveyLog("UKOOA P1/90", table, at_ship, _datum_warnings(path, _header(lines, "H1500", "H1400")))


def _utm(lines: list[str]) -> pyproj.Proj | None:
    """The projection that an SPS header names, if it is a UTM zone with its hemisphere."""
    projection = f"{_header(lines, 'H18')} {_header(lines, 'H19')}"
    zone = re.search(r"(?i)(?<!\d)(\d\d?)\W*(N|S)(?:orth|outh)?", projection)
    if zone is None or not re.search(r"(?i)utm|universal", projection) or not 1 <= int(zone[1]) <= 60:
        return None
    return pyproj.Proj(proj="utm", zone=int(zone[1]), south=zone[2].upper() == "S", ellps="WGS84")


def _read_sps(path: Path, lines: list[str], near_ns: int | None) -> SurveyLog:
    utc = _clock(path, _header(lines, "H02 ", "H020", "H021"), _header(lines, "H10"), near_ns)
    stated_unit = re.match(r"\d+\.?\d*", _header(lines, "H201"))
    unit_m = float(stated_unit[0]) if stated_unit else 1.0
    first = next(line for line in lines if line.startswith("S"))
    revision_2 = "2.1" in _header(lines, "H00") or first[18] == "."
    line, point, depth, water = _SPS_COLUMNS[revision_2]
    projection = _utm(lines)

    def cells(record: str) -> list[str]:
        names = [re.sub(r"\.0+$", "", record[columns].strip()) for columns in (line, point)]
        east, north = float(record[46:55]) * unit_m, float(record[55:65]) * unit_m
        position = projection(east, north, inverse=True) if projection else (east, north)
        return [*names, utc(record[71:80]), record[water].strip(), *map(repr, position), record[depth].strip()]

    rows, numbers = _rows(path, lines, "S", cells)
    labels = [*_LABELS, *(("longitude", "latitude") if projection else ("x_m", "y_m"))]
    if any(row[-1].strip("0.") for row in rows):
        labels.append("depth_m")
    return SurveyLog("SPS", Table(path, labels, rows, numbers), False, _datum_warnings(path, _header(lines, "H12")))


# Line, point, source depth and water depth, before revision 2.1 and in it.
_SPS_COLUMNS = {
    False: (slice(1, 17), slice(17, 25), slice(32, 36), slice(42, 46)),
    True: (slice(1, 11), slice(11, 21), slice(30, 34), slice(40, 46)),
}


def _reader(lines: list[str]) -> Callable[[Path, list[str], int | None], SurveyLog] | None:
    records = [line for line in lines[:2000] if line[:1] in ("S", "V")][:20]
    if any(map(_P190_RECORD.match, records)):
        return _read_p190
    if any(map(_SPS_RECORD.match, records)) and all(line[:1] in "HSRXC\x1a" for line in lines[:2000]):
        return _read_sps
    return None


def is_survey_log(lines: list[str]) -> bool:
    return _reader(lines) is not None


def read_survey_log(path: Path, lines: list[str], near_ns: int | None = None) -> SurveyLog | None:
    """None if the file is in neither format. `near_ns` is a time during the survey, which gives its year."""
    reader = _reader(lines)
    return reader(path, lines, near_ns) if reader else None
