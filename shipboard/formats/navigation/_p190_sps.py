"""The survey industry's fixed-column shot logs, UKOOA P1/90 and SEG SPS, read as tables.

A record is a line of 80 columns, whose first letter gives its kind: H for a header, S for a source and, in P1/90, V for
the vessel. Both formats give a shot's time as a day of the year and whole seconds, and neither gives the year with it.
"""

import re
from collections.abc import Callable
from datetime import UTC, datetime
from pathlib import Path
from typing import NamedTuple

import pyproj

from obsdeck.basics._errors import InputError
from obsdeck.basics._time import DAY, SECOND, format_time, from_datetime, to_datetime
from obsdeck.tables._table import Table

_P190_RECORD = re.compile(r"[SV].{24}[ \d]{6}[.\d][ \d]{2}[NS][ \d]{7}[.\d][ \d]{2}[EW]")
_SPS_RECORD = re.compile(r"S.{45}[ \d.-]{8}\d[ \d.-]{9}\d")
_RECORD_COLUMNS = 80
_HEADER_VALUE = slice(32, None)
_SAMPLED_LINES = 2000  # the format is told from this many lines,
_SAMPLED_RECORDS = 20  # and from this many of their position records
_DEFAULT_MONTH = 7  # mid-year, for a header's date that shows no month
_LABELS = ["line", "shot", "time", "water_depth_m"]  # the first columns of the table that is returned


class _SpsColumns(NamedTuple):
    """The fields that moved in revision 2.1."""

    line: slice
    point: slice
    source_depth: slice
    water_depth: slice


_SPS_BEFORE_2_1 = _SpsColumns(slice(1, 17), slice(17, 25), slice(32, 36), slice(42, 46))
_SPS_2_1 = _SpsColumns(slice(1, 11), slice(11, 21), slice(30, 34), slice(40, 46))


class SurveyLog(NamedTuple):
    format: str
    table: Table
    at_ship: bool  # whether the positions are the vessel's, and not the source's
    warnings: list[str]


def _header(lines: list[str], *codes: str) -> str:
    """The value of the first header record that has one of these codes and is not blank."""
    for line in lines:
        if line.startswith(codes) and line[_HEADER_VALUE].strip():
            return line[_HEADER_VALUE].strip()
    return ""


def _survey_date_ns(survey_date: str) -> int | None:
    """The start of the month of a header's date, or None if it shows no year."""
    year = re.search(r"(?:19|20)\d\d", survey_date)
    if not year:
        return None
    stated_month = re.match(r"\d{4}\D?(0[1-9]|1[0-2])", survey_date)
    month = int(stated_month[1]) if stated_month else _DEFAULT_MONTH
    return from_datetime(datetime(int(year[0]), month, 1, tzinfo=UTC))


def _zone_ns(zone: str) -> int:
    """How far the log's clock is ahead of UTC, from a header such as "GMT + 2.00HOURS"."""
    match = re.search(r"([-+]?) *(\d+(?:\.\d*)?)", zone)
    if not match:
        return 0
    sign, hours = match.groups()
    return round(float(sign + hours) * 3600) * SECOND


def _time_parser(path: Path, survey_date: str, zone: str, near_ns: int | None) -> Callable[[str], str]:
    """A function from a record's dddhhmmss to UTC in ISO 8601.

    It takes the year that puts the time nearest `near_ns`, or else nearest the header's date.
    """
    if near_ns is None:
        near_ns = _survey_date_ns(survey_date)
    zone_ns = _zone_ns(zone)

    def to_utc(text: str) -> str:
        if not text.strip():
            return ""
        if near_ns is None:
            raise InputError("gives no year for its shots; write the survey's date, with its year, in its header", path)
        digits = text.replace(" ", "0")
        day = int(digits[0:3])
        hour = int(digits[3:5])
        minute = int(digits[5:7])
        second = int(digits[7:9])
        if not (1 <= day <= 366 and hour < 24 and minute < 60 and second <= 60):
            raise ValueError(text)
        in_year_ns = (day - 1) * DAY + (3600 * hour + 60 * minute + second) * SECOND - zone_ns
        near_year = to_datetime(near_ns).year
        years = range(near_year - 1, near_year + 2)
        candidates_ns = [from_datetime(datetime(year, 1, 1, tzinfo=UTC)) + in_year_ns for year in years]
        return format_time(min(candidates_ns, key=lambda time_ns: abs(time_ns - near_ns)), 0)

    return to_utc


def _degrees(text: str) -> str:
    """Decimal degrees, from P1/90's dddmmss.ss and hemisphere letter. Blanks stand for zeros."""
    digits = text[:-1].replace(" ", "0")
    if digits[-3] != ".":
        degrees = float(digits)  # the format's other way: decimal degrees
    else:
        degrees = int(digits[:-7]) + int(digits[-7:-5]) / 60 + float(digits[-5:]) / 3600
    return repr(-degrees if text[-1] in "SW" else degrees)


def _parse_records(
    path: Path, lines: list[str], kind: str, cells_of: Callable[[str], list[str]]
) -> tuple[list[list[str]], list[int]]:
    """The cells of each record that begins with the letter `kind`, and its line number."""
    rows = []
    line_numbers = []
    for number, line in enumerate(lines, 1):
        if not line.startswith(kind):
            continue
        try:
            rows.append(cells_of(line.ljust(_RECORD_COLUMNS)))
        except ValueError:
            raise InputError("is not a sound shot record; its columns may have been shifted", path, number) from None
        line_numbers.append(number)
    return rows, line_numbers


def _datum_warnings(path: Path, datum: str) -> list[str]:
    if not datum or re.search(r"(?i)wgs\W?84|itrf|etrs|nad\W?83|gda|^n/a", datum):
        return []
    return [f"The positions in {path} are on the datum {datum.split()[0]}, and were taken to be WGS84."]


def _read_p190(path: Path, lines: list[str], near_ns: int | None) -> SurveyLog:
    survey_date = _header(lines, "H0200", "H0201")
    zone = _header(lines, "H1000")
    datum = _header(lines, "H1500", "H1400")
    to_utc = _time_parser(path, survey_date, zone, near_ns)

    def cells_of(record: str) -> list[str]:
        line = record[1:13].strip()
        shot = record[19:25].strip()
        time = to_utc(record[70:79])
        water_depth = record[64:70].strip()
        latitude = _degrees(record[25:35])
        longitude = _degrees(record[35:46])
        return [line, shot, time, water_depth, latitude, longitude]

    at_ship = not any(line.startswith("S") for line in lines)
    rows, line_numbers = _parse_records(path, lines, "V" if at_ship else "S", cells_of)
    table = Table(path, [*_LABELS, "latitude", "longitude"], rows, line_numbers)
    return SurveyLog("UKOOA P1/90", table, at_ship, _datum_warnings(path, datum))


def _utm(lines: list[str]) -> pyproj.Proj | None:
    """The projection that an SPS header names, if it is a UTM zone with its hemisphere."""
    description = f"{_header(lines, 'H18')} {_header(lines, 'H19')}"
    match = re.search(r"(?i)(?<!\d)(\d\d?)\W*(N|S)(?:orth|outh)?", description)
    if match is None or not re.search(r"(?i)utm|universal", description):
        return None
    zone = int(match[1])
    if not 1 <= zone <= 60:
        return None
    return pyproj.Proj(proj="utm", zone=zone, south=match[2].upper() == "S", ellps="WGS84")


def _sps_name(field: str) -> str:
    """A line's or a point's name, without the decimals that revision 2.1 gives to a whole number."""
    return re.sub(r"\.0+$", "", field.strip())


def _read_sps(path: Path, lines: list[str], near_ns: int | None) -> SurveyLog:
    survey_date = _header(lines, "H02 ", "H020", "H021")
    zone = _header(lines, "H10")
    datum = _header(lines, "H12")
    to_utc = _time_parser(path, survey_date, zone, near_ns)
    stated_unit = re.match(r"\d+\.?\d*", _header(lines, "H201"))
    unit_m = float(stated_unit[0]) if stated_unit else 1.0
    first_record = next(line for line in lines if line.startswith("S"))
    is_revision_2_1 = "2.1" in _header(lines, "H00") or first_record[18] == "."
    columns = _SPS_2_1 if is_revision_2_1 else _SPS_BEFORE_2_1
    projection = _utm(lines)

    def cells_of(record: str) -> list[str]:
        line = _sps_name(record[columns.line])
        shot = _sps_name(record[columns.point])
        east = float(record[46:55]) * unit_m
        north = float(record[55:65]) * unit_m
        if projection:
            east, north = projection(east, north, inverse=True)
        time = to_utc(record[71:80])
        water_depth = record[columns.water_depth].strip()
        source_depth = record[columns.source_depth].strip()
        return [line, shot, time, water_depth, repr(east), repr(north), source_depth]

    rows, line_numbers = _parse_records(path, lines, "S", cells_of)
    position_labels = ["longitude", "latitude"] if projection else ["x_m", "y_m"]
    labels = _LABELS + position_labels
    if any(row[-1].strip("0.") for row in rows):  # source depths that are all blank or 0 are not given
        labels.append("depth_m")
    table = Table(path, labels, rows, line_numbers)
    return SurveyLog("SPS", table, False, _datum_warnings(path, datum))


def _reader_for(lines: list[str]) -> Callable[[Path, list[str], int | None], SurveyLog] | None:
    opening = lines[:_SAMPLED_LINES]
    records = [line for line in opening if line[:1] in ("S", "V")][:_SAMPLED_RECORDS]
    if any(map(_P190_RECORD.match, records)):
        return _read_p190
    if any(map(_SPS_RECORD.match, records)) and all(line[:1] in "HSRXC\x1a" for line in opening):
        return _read_sps
    return None


def is_survey_log(lines: list[str]) -> bool:
    """Whether these are the lines of a P1/90 or an SPS file."""
    return _reader_for(lines) is not None


def read_survey_log(path: Path, lines: list[str], near_ns: int | None = None) -> SurveyLog | None:
    """Reads P1/90 or SPS, or returns None for any other file. `near_ns` is a time during the survey, for its year."""
    reader = _reader_for(lines)
    return reader(path, lines, near_ns) if reader else None
