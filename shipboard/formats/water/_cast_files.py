"""Reads sound-speed casts: Sippican .edf, Sea-Bird .cnv, CARIS .svp, Kongsberg .asvp, and tables.

Each format's reader gives a `Cast` of whatever was logged, in our units. `shipboard.ocean._casts` then cleans it.
"""

import re
from pathlib import Path

import numpy as np

from obsdeck.basics._errors import InputError
from obsdeck.basics._types import Array
from obsdeck.tables._table import Table, find_table
from obsdeck.tables._text import read_text
from shipboard.ocean._casts import Cast, CleanCast, cleaned
from shipboard.ocean._sound_speed import PLAUSIBLE_M_S

_ROW_OF_NUMBERS = re.compile(r"\s*[-+.\d][-+.,;\deE]*(\s+[-+.\d][-+.,;\deE]*)*\s*")
# The start of a column's description in a Sea-Bird or Sippican file, and our name for it.
_COLUMN_NAMES = {
    "Depth": "depth_m",
    "Pressure": "pressure_dbar",
    "Sound Velocity": "speed_m_s",
    "Temperature": "temperature_c",
    "Conductivity": "conductivity_ms_cm",
    "Salinity": "salinity",
}
# A unit in such a description, and its size in our unit: mS/cm, metres or decibars.
_UNIT_FACTORS = {"S/m]": 10.0, "uS/cm": 0.001, "ft": 0.3048, "psi": 0.689476}
_SIPPICAN_SALINITY = 35.0  # assumed for a probe whose file states none
_SEABIRD_BAD_FLAG = -9.99e-29  # marks a bad value, unless the header names another
_BAD_FLAG_TOLERANCE = 1e-3  # relative
_TYPICAL_SPEED_PERCENTILE = 75  # a table is refused if this percentile of its speeds is implausible


def _numeric_rows(path: Path, lines: list[str], first: int, width: int, stop: int | None = None) -> Array:
    """The first `width` numbers on each of `lines[first:stop]`. The last line may have been cut short."""
    numbered = [(number, line) for number, line in enumerate(lines[first:stop], first + 1) if line.strip(" \t\x1a")]
    rows = []
    for number, line in numbered:
        words = line.replace(",", ".").split()
        if len(words) < width:  # a wide negative number can touch the one before it
            words = re.sub(r"(?<=\d)-", " -", line).split()
        try:
            rows.append([float(words[column]) for column in range(width)])
        except (ValueError, IndexError):
            last_number, _ = numbered[-1]
            if number != last_number:
                raise InputError(f"is not a row of {width} numbers", path, number) from None
    if not rows:
        raise InputError("has a header but no samples", path)
    return np.array(rows)


def _column_name(label: str) -> str | None:
    """Our name for a column, from its description, or None if it is of no use."""
    for start, name in _COLUMN_NAMES.items():
        if label.startswith(start):
            return name
    return None


def _in_our_units(values: Array, label: str) -> Array:
    """Converts a column from any other unit that its description names."""
    if re.search(r"(°|deg) ?F", label):
        return np.asarray((values - 32) / 1.8)
    for unit, factor in _UNIT_FACTORS.items():
        if re.search(rf"[\[( ]{re.escape(unit)}", label):
            return values * factor
    return values.copy()


def _latitude(text: str) -> float | None:
    """The latitude that a header gives in degrees and minutes, if any."""
    match = re.search(r"(?i)latitude\s*[:=]\s*(\d+) +([\d.]+) *([NS])", text)
    if not match:
        return None
    degrees, minutes, hemisphere = match.groups()
    sign = 1 if hemisphere.upper() == "N" else -1
    return (int(degrees) + float(minutes) / 60) * sign


def _sippican_layout(text: str, lines: list[str]) -> tuple[list[str], int]:
    """The descriptions of the columns, and the index of the first line of samples.

    One layout has a `Field` line for each column. The other has one line of headings, separated by dashes.
    """
    labels = re.findall(r"(?m)^Field\d+ *: *(.*)", text)
    heading_index = 0
    for index, line in enumerate(lines):
        if line.startswith("Depth (") and " - " in line:
            heading_index = index
            labels = labels or line.split(" - ")
            break
    if len(labels) > 1:
        for index in range(heading_index + 1, len(lines)):
            if len(lines[index].split()) == len(labels) and _ROW_OF_NUMBERS.fullmatch(lines[index]):
                return labels, index
    return labels, len(lines)


def _read_sippican(path: Path, text: str, lines: list[str]) -> Cast:
    labels, first = _sippican_layout(text, lines)
    rows = _numeric_rows(path, lines, first, len(labels))
    columns = {}
    for label, values in zip(labels, rows.T, strict=True):
        name = _column_name(label.strip())
        if name:
            columns[name] = _in_our_units(values, label)
    if "speed_m_s" not in columns and "temperature_c" in columns:  # the software pads a cast with zeros
        temperature_c = columns["temperature_c"]
        measured_count = len(np.trim_zeros(temperature_c, "b"))
        temperature_c[measured_count:] = np.nan
    assumed_salinity = None
    if "salinity" not in columns:
        stated = re.search(r"(?i)salinity *: *(\d+\.?\d*)", text)
        assumed_salinity = float(stated[1]) if stated else _SIPPICAN_SALINITY
    return Cast(columns, _latitude(text), assumed_salinity=assumed_salinity)


def _read_seabird(path: Path, text: str, lines: list[str]) -> Cast:
    if re.search(r"(?m)^# file_type = binary", text):
        raise InputError("is a binary .cnv file; convert it to ASCII with Sea-Bird's Translate", path)
    labels = re.findall(r"(?m)^# name \d+ = [^:]*: *(.*)", text)
    header_numbers = [number for number, line in enumerate(lines, 1) if line.startswith(("*", "#"))]
    rows = _numeric_rows(path, lines, max(header_numbers, default=0), len(labels))

    stated_flag = re.search(r"(?m)^# bad_flag = (\S+)", text)
    bad_flag = float(stated_flag[1]) if stated_flag else _SEABIRD_BAD_FLAG
    bad = np.isclose(rows, bad_flag, rtol=_BAD_FLAG_TOLERANCE, atol=0)
    if labels[-1].strip().startswith(("flag", "0.0")):  # the last column flags whole rows
        bad = bad | bad[:, -1:]
    rows[bad] = np.nan

    columns: dict[str, Array] = {}
    for label, values in zip(labels, rows.T, strict=True):
        name = _column_name(label)
        if name and not label.startswith("Pressure Temperature"):
            columns.setdefault(name, _in_our_units(values, label))  # of two sensors, the first
    return Cast(columns, _latitude(text))


def _caris_degrees(text: str) -> float:
    """Decimal degrees, from a signed degrees:minutes:seconds."""
    size = sum(abs(float(part)) / 60**place for place, part in enumerate(text.split(":")))
    return float(-size if text[0] == "-" else size)


def _read_caris(path: Path, lines: list[str]) -> list[Cast]:
    """A cast for each section of the file."""
    starts = [index for index, line in enumerate(lines) if line.startswith("Section")]
    if not starts:
        raise InputError("has no Section", path)
    casts = []
    for start, stop in zip(starts, [*starts[1:], None], strict=True):
        depth_m, speed_m_s = _numeric_rows(path, lines, start + 1, 2, stop).T
        # A section's line has its time, latitude and longitude, all with colons.
        latitude_longitude = re.findall(r"-?\d+:\d+:\d+(?:\.\d*)?", lines[start])[1:3]
        casts.append(Cast({"depth_m": depth_m, "speed_m_s": speed_m_s}, *map(_caris_degrees, latitude_longitude)))
    return casts


def _has_decimal_commas(lines: list[str]) -> bool:
    """Whether commas can be decimal marks: no line has a point, and each has some other separator."""
    if any("." in line for line in lines):
        return False
    return all(re.search(r"[;\s]", line.replace(", ", ",")) for line in lines)


def _two_bare_columns(path: Path, lines: list[str]) -> Table:
    """Depth and speed with no headings, under any header, as in Kongsberg's files."""
    line_numbers = [number for number, line in enumerate(lines, 1) if _ROW_OF_NUMBERS.fullmatch(line)]
    numeric_lines = [lines[number - 1].strip() for number in line_numbers]
    decimal_commas = _has_decimal_commas(numeric_lines)
    separator = r"[\s;]+" if decimal_commas else r"[\s,;]+"
    rows = [re.split(separator, line) for line in numeric_lines]
    if len(rows) > 1 and len(rows[0]) != 2:  # a header that is all numbers
        rows = rows[1:]
        line_numbers = line_numbers[1:]
    if not rows or len(rows[0]) != 2:
        raise InputError("is not a sound-speed cast, nor a table of depth_m and speed_m_s", path)
    return Table(path, ["depthm", "speedms"], rows, line_numbers, delimiter=";" if decimal_commas else ",")


def _read_table(path: Path, lines: list[str]) -> Cast:
    """A cast from named columns, or from two bare ones. Depths may be given as negative numbers."""
    table = find_table(path, lines, "speed_m_s") or find_table(path, lines, "temperature_c")
    if table is None or not (table.has("depth_m") or table.has("pressure_dbar")) or not table.rows:
        table = _two_bare_columns(path, lines)
    columns = {name: table.numbers(name, np.nan) for name in _COLUMN_NAMES.values() if table.has(name)}
    if "depth_m" in columns and np.nanmedian(columns["depth_m"]) < 0:
        columns["depth_m"] *= -1
    if "speed_m_s" in columns and np.isfinite(columns["speed_m_s"]).any():
        typical_m_s = np.nanpercentile(columns["speed_m_s"], _TYPICAL_SPEED_PERCENTILE)
        if not PLAUSIBLE_M_S[0] <= typical_m_s <= PLAUSIBLE_M_S[1]:
            # Reading the column again, with limits, refuses it at its first bad line.
            table.numbers("speed_m_s", within=PLAUSIBLE_M_S, hint="give depth, then speed in metres a second")
    return Cast(columns)


def _read_casts(path: Path) -> list[Cast]:
    text = read_text(path)
    lines = text.split("\n")
    if text.lstrip().startswith("[SVP_VERSION"):
        return _read_caris(path, lines)
    if re.search(r"(?m)^# name 0 = ", text):
        return [_read_seabird(path, text, lines)]
    if re.search(r"(?m)^Probe Type *:", text):
        return [_read_sippican(path, text, lines)]
    return [_read_table(path, lines)]


def _distance_deg(cast: Cast, near: tuple[float, float] | None) -> float:
    """How far a cast is from a longitude and latitude, in degrees of arc, or infinity if either is not known."""
    if near is None or cast.latitude is None or cast.longitude is None:
        return np.inf
    longitude, latitude = near
    east_deg = ((cast.longitude - longitude + 180) % 360 - 180) * np.cos(np.radians(latitude))
    return float(np.hypot(east_deg, cast.latitude - latitude))


def read_sound_speed(path: Path, near: tuple[float, float] | None = None) -> CleanCast:
    """Reads and cleans a cast. Of several in one file, it takes the nearest to the longitude and latitude `near`.

    Without `near` it takes the first.
    """
    casts = _read_casts(path)
    index = min(range(len(casts)), key=lambda index: _distance_deg(casts[index], near))
    cast = casts[index]
    has_depth = "depth_m" in cast.columns or "pressure_dbar" in cast.columns
    has_speed = "speed_m_s" in cast.columns or "temperature_c" in cast.columns
    if not (has_depth and has_speed):
        raise InputError("needs depth or pressure, and sound speed or temperature", path)
    clean = cleaned(cast)
    if clean is None:
        raise InputError("has no sample with a plausible depth and sound speed", path)
    if len(casts) > 1:
        choice = "nearest" if near else "first"
        clean.notes.append(f"is number {index + 1} of the {len(casts)} there: the {choice}")
    return clean
