"""Tables: read tolerantly, and written as plain CSV.

A table is read in three steps.

1. `_text.py` turns the file into lines of text, whatever its encoding. Each sheet of a workbook becomes such a text.
2. `_table_layout.py` finds the line of headings, the delimiter and the rows, among any titles and comments.
3. `Table`, here, holds the cells as text, and parses a column only when it is asked for. The caller asks by our own
   name, such as `depth_m`, and gets our unit, even if the file says "Depth (km)". `_headings.py` has the synonyms and
   the units. `_cells.py` parses numbers and angles, and `_dates.py` parses times.

A value that could be read in two ways, such as 1,500 or 03/04/2026, is settled by the rest of the table, or else
refused. Each error names the file and, where there is one, the line.
"""

import csv
import math
import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from obsdeck.basics._errors import InputError
from obsdeck.basics._types import Array
from obsdeck.basics._words import listed
from obsdeck.tables._cells import parse_angle, parse_measure, parse_number, shows_decimal_mark
from obsdeck.tables._dates import day_comes_first, parse_moment
from obsdeck.tables._headings import plain, spellings, units
from obsdeck.tables._table_layout import Vocabulary, lay_out
from obsdeck.tables._text import read_sheets, read_text

T = TypeVar("T")

_FORMULA_START = ("=", "+", "-", "@", "\t", "\r")  # a spreadsheet would run a text that begins with one of these
_MISSING = ("", "nan", "na", "n/a", "#n/a", "null", "none", "-", "--", "\N{EM DASH}")
_FILLER = re.compile(r"-?9{3,}([.,][09]*)?")  # such as -999.0
_HEMISPHERES = {"latitude": "NS", "longitude": "EW"}
_ROWS_FOR_DECIMAL_MARK = 500  # the rows that are searched for it
_HEADINGS_LISTED = 12  # in the message about a missing column

# Decimals written.
_COORDINATE_DECIMALS = 8  # of latitude and longitude: about a millimetre
_LENGTH_DECIMALS = 3  # of metres, and also of metres a second and of degrees
_OTHER_DECIMALS = 6


@dataclass(frozen=True)
class Table:
    """The cells of a table, as text. A column is asked for by our own name, and comes in our unit.

    `labels` are the headings as they were written. `lines` has each row's line number in the file, counted from 1.
    """

    path: Path
    labels: list[str]
    rows: list[list[str]]
    lines: list[int]
    heading_line: int = 1
    delimiter: str = ","

    @cached_property
    def headings(self) -> list[str]:
        """The labels in plain form."""
        return [plain(label) for label in self.labels]

    @cached_property
    def decimal_mark(self) -> str | None:
        """The decimal mark, "," or ".". None if the table shows neither, or both."""
        cells: list[str] = []
        for row in self.rows[:_ROWS_FOR_DECIMAL_MARK]:
            cells += row
        shows_comma = any(shows_decimal_mark(cell, ",") for cell in cells)
        shows_point = any(shows_decimal_mark(cell, ".") for cell in cells)
        if shows_comma and shows_point:
            return None
        if shows_comma:
            return ","
        if shows_point:
            return "."
        if self.delimiter == ";" and any("," in cell for cell in cells):
            return ","
        return None

    def cells(self, index: int) -> list[str]:
        """Return one column as it was written, with an empty text wherever a value is missing."""
        texts = (row[index] if index < len(row) else "" for row in self.rows)
        return ["" if text.lower() in _MISSING else text for text in texts]

    def take(self, rows: Iterable[int]) -> "Table":
        """Return the table of these rows alone."""
        rows = list(rows)
        return replace(self, rows=[self.rows[row] for row in rows], lines=[self.lines[row] for row in rows])

    def _index(self, column: str) -> int | None:
        """Find a column under the best of its spellings that the table has."""
        for spelling in spellings(column):
            if self.headings.count(spelling) > 1:
                raise InputError(f"has two columns named {column}", self.path, self.heading_line)
            if spelling in self.headings:
                return self.headings.index(spelling)
        return None

    def has(self, column: str) -> bool:
        return self._index(column) is not None

    def values(self, column: str, parse: Callable[[str], T], default: T | None = None) -> list[T]:
        """Parse each cell of a column. With no default, the column and every value in it are required."""
        index = self._index(column)
        if index is None:
            if default is None:
                headings = listed(filter(None, self.labels), _HEADINGS_LISTED)
                raise InputError(f"has no column {column}; its headings are {headings}", self.path, self.heading_line)
            return [default] * len(self.rows)
        values = []
        for row, line in zip(self.rows, self.lines, strict=True):
            text = row[index] if index < len(row) else ""
            if default is not None and text.lower() in _MISSING:
                values.append(default)
                continue
            try:
                if not text:
                    raise ValueError("is empty")
                if text.startswith('="'):  # ="007", by which a spreadsheet keeps leading zeros
                    text = text[2:-1]
                values.append(parse(text))
            except ValueError as error:
                raise InputError(f"{column} {error}", self.path, line) from None
        return values

    def texts(self, column: str, default: str | None = None) -> Array:
        """Return a column as an array of strings."""
        return np.array(self.values(column, _without_guard_quote, default), object)

    def _one_column(self, column: str, texts: Iterable[str]) -> "Table":
        """Build a table of one column, with this table's path and line numbers for its messages."""
        return replace(self, labels=[column], rows=[[text] for text in texts])

    def _angle_parts(self, column: str) -> list[str]:
        """Find the columns of minutes, seconds and hemisphere that go with a column of latitude or longitude."""
        letters = _HEMISPHERES[column].lower()
        stems = (column[:3], column[:4], column)
        minutes = _combinations(stems, ("min", "minutes"))
        seconds = _combinations(stems, ("sec", "seconds"))
        hemisphere = _combinations(stems, ("hem", "hemi", "hemisphere", "dir", "ref", letters))
        parts = []
        for names in (minutes, seconds, [*hemisphere, letters]):
            present = [name for name in names if self.has(name)]
            if present:
                parts.append(present[0])
        return parts

    def _heading_factor(self, column: str, index: int) -> float:
        """Return the factor from the unit in a column's heading to ours. It is -1 for degrees south or west."""
        factor = spellings(column)[self.headings[index]]
        if factor < 0 and self.labels[index].lower().endswith(("lats", "latitudes")):  # a plural, and not south
            return 1
        return factor

    def numbers(
        self, column: str, default: float | None = None, within: tuple[float, float] | None = None, hint: str = ""
    ) -> Array:
        """Return a column as floats in our unit. A value outside `within` is refused, with `hint` in the message."""
        is_angle = column in _HEMISPHERES
        angle_parts = self._angle_parts(column) if is_angle else []
        if angle_parts:
            columns = [self.texts(name) for name in (column, *angle_parts)]
            angles = [" ".join(cells) for cells in zip(*columns, strict=True)]
            return self._one_column(column, angles).numbers(column, default, within, hint)

        index = self._index(column)
        factor = 1 if index is None else self._heading_factor(column, index)
        decimal_mark = None if index is None else self.decimal_mark

        def parse(text: str) -> float:
            if decimal_mark == "," and not is_angle:  # where 1.500 must not pass for a plain number
                value = parse_measure(text, decimal_mark, factor, units(column))
            else:
                try:
                    value = parse_number(text) * factor
                except ValueError:
                    if is_angle:
                        value = parse_angle(text, _HEMISPHERES[column], factor)
                    else:
                        value = parse_measure(text, decimal_mark, factor, units(column))
            if factor < 0 and text.startswith("-"):
                raise ValueError(f"{text} is negative, under a heading that already says south or west")
            if within and not within[0] <= value <= within[1]:
                raise ValueError(_out_of_range(text, within, hint))
            return value

        return np.array(self.values(column, parse, default), float)

    def times(self, default: int | None = None) -> Array:
        """Return nanoseconds UTC from the column `time`. The date and the zone may be in other columns."""
        if self.has("time"):
            times = list(self.texts("time", None if default is None else ""))
        elif self.has("hour") and self.has("minute"):
            unpadded = self._joined_by_colons("hour", "minute", "second")
            times = [re.sub(r"(?<=:)(?=\d(?!\d))", "0", time) for time in unpadded]  # 9:5:3 becomes 9:05:03
        elif self.has("date"):
            times = list(self.texts("date"))
        elif default is None:
            times = list(self.texts("time"))  # which raises the error about the missing column
        else:
            return np.full(len(self.rows), default, np.int64)

        days = self._days()
        zones = self.texts("time_zone", "")
        texts = [_full_time(day, time, zone) for day, time, zone in zip(days, times, zones, strict=True)]
        parse = partial(parse_moment, day_first=self._day_comes_first(texts))
        return np.array(self._one_column("time", texts).values("time", parse, default), np.int64)

    def _joined_by_colons(self, *columns: str) -> list[str]:
        texts = [self.texts(column) for column in columns]
        return [":".join(cells) for cells in zip(*texts, strict=True)]

    def _days(self) -> Iterable[str]:
        """Return each row's date, from one column or from its parts. The texts are empty if the table has neither."""
        if self.has("date") or not self.has("year"):
            return self.texts("date", "")
        if self.has("day_of_year"):
            return self._joined_by_colons("year", "day_of_year")
        if self.has("month"):
            return self._joined_by_colons("year", "month", "day")
        return self._joined_by_colons("year", "day")

    def _day_comes_first(self, times: list[str]) -> bool | None:
        """Settle the order of day and month by the date's heading, or else by the dates themselves."""
        if "dateddmmyyyy" in self.headings:
            return True
        if "datemmddyyyy" in self.headings:
            return False
        return day_comes_first(times)

    def refuse(self, bad: Array, cause: Callable[[int], str]) -> None:
        """Raise InputError at the first row that is marked `bad`, if any. `cause` words it from the row's index."""
        bad_rows = np.flatnonzero(bad)
        if bad_rows.size:
            row = int(bad_rows[0])
            raise InputError(cause(row), self.path, self.lines[row])


def _combinations(stems: tuple[str, ...], endings: tuple[str, ...]) -> list[str]:
    names = []
    for stem in stems:
        names += [stem + ending for ending in endings]
    return names


def _without_guard_quote(text: str) -> str:
    """Remove the apostrophe that keeps a spreadsheet from taking a text for a formula or a number."""
    if text[:1] != "'":
        return text
    rest = text[1:]
    return rest if rest.startswith(_FORMULA_START) or rest.isdigit() else text


def _out_of_range(text: str, within: tuple[float, float], hint: str) -> str:
    cause = f"{text} is outside {within[0]:g} to {within[1]:g}"
    if _FILLER.fullmatch(text):
        hint = "it looks like a filler for a missing value or no fix"
    return f"{cause}; {hint}" if hint else cause


def _full_time(day: str, time: str, zone: str) -> str:
    """Join a row's date, time and zone into one text. The date is added only to a bare time of day."""
    if not time:
        return ""
    if re.match(r"\d\d?:", time):
        time = f"{day} {time}"
    if zone and zone[0] not in "+-UGZugz":  # hours ahead, with no sign and no UTC, GMT or Z
        zone = f"+{zone}"
    return time + zone


def find_table(path: Path, lines: list[str], key: str, vocabulary: Vocabulary | None = None) -> Table | None:
    """Find among a file's lines the table that has the column `key`."""
    layout = lay_out(path, lines, key, vocabulary)
    return Table(path, *layout) if layout else None


def read_table(path: Path, key: str) -> Table:
    """Read the table that has the column `key`. If several sheets of a workbook do, one must be named after it."""
    tables = {}
    for sheet, text in read_sheets(path).items():
        table = find_table(path, text.split("\n"), key)
        if table:
            tables[sheet] = table
    named_after_key = {sheet: table for sheet, table in tables.items() if key in sheet.lower()}
    tables = named_after_key or tables
    if not tables:
        raise InputError(f"has no line of headings with a column {key}", path)
    if len(tables) > 1:
        raise InputError(f"has a column {key} on the sheets {listed(tables)}; save the right one alone", path)
    _, table = tables.popitem()
    if not table.rows:
        raise InputError("has headings but no rows", path, table.heading_line)
    return table


def has_rows(path: Path) -> bool:
    """Tell whether there is more in the file than one line of headings, not counting comments."""
    lines = read_text(path).split("\n")
    filled_lines = sum(1 for line in lines if line.strip() and not line.startswith("#"))
    return filled_lines > 1


def _decimals(column: str) -> int:
    if column.endswith("itude"):
        return _COORDINATE_DECIMALS
    if column.endswith(("_m", "_m_s", "_deg")):
        return _LENGTH_DECIMALS
    return _OTHER_DECIMALS


def _formatted(values: Iterable[Any], column: str) -> list[str]:
    """Format a column's values as cells. NaN and infinity are left empty."""
    decimals = _decimals(column)
    format_number = f"{{:.{decimals}f}}".format
    rounds_to_zero = 0.5 * 10**-decimals

    def cell(value: Any) -> str:
        if isinstance(value, str):
            if value.startswith(_FORMULA_START) and not value[1:].isdigit():
                return f"'{value}"  # a spreadsheet must not run it
            return value
        if not isinstance(value, float) and isinstance(value, int | np.integer | np.bool_):
            return str(int(value))
        if not math.isfinite(value):
            return ""
        return format_number(value if abs(value) > rounds_to_zero else 0)  # never -0.000

    if isinstance(values, np.ndarray):
        values = values.tolist()
    return list(map(cell, values))


def write_table(path: Path, columns: Mapping[str, Iterable[Any]]) -> None:
    """Write columns of equal length as CSV in UTF-8. A column's name sets the decimals of its numbers."""
    with path.open("w", newline="", encoding="utf-8") as stream:
        writer = csv.writer(stream, lineterminator="\n")
        writer.writerow(columns)
        cells = [_formatted(values, name) for name, values in columns.items()]
        writer.writerows(zip(*cells, strict=True))
