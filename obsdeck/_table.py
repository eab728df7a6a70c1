"""Tables: read tolerantly, and written as plain CSV."""

import csv
import math
import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from obsdeck._cells import parse_angle, parse_measure, parse_number, shows_mark
from obsdeck._dates import day_comes_first, parse_moment
from obsdeck._errors import InputError
from obsdeck._headings import plain, spellings, units
from obsdeck._table_layout import Vocabulary, lay_out
from obsdeck._text import read_sheets, read_text
from obsdeck._types import Array
from obsdeck._words import listed

T = TypeVar("T")
_FORMULA_START = ("=", "+", "-", "@", "\t", "\r")
_MISSING = ("", "nan", "na", "n/a", "#n/a", "null", "none", "-", "--", "\N{EM DASH}")
_HEMISPHERES = {"latitude": "NS", "longitude": "EW"}


@dataclass(frozen=True)
class Table:
    """`labels` are the headings as they were written. A column is asked for by our own name, and comes in our unit."""

    path: Path
    labels: list[str]
    rows: list[list[str]]
    lines: list[int]
    heading_line: int = 1
    delimiter: str = ","

    @cached_property
    def headings(self) -> list[str]:
        return [plain(label) for label in self.labels]

    @cached_property
    def decimal_mark(self) -> str | None:
        """The decimal mark, if the table shows it."""
        cells = [cell for row in self.rows[:500] for cell in row]
        if marks := [mark for mark in ",." if any(shows_mark(cell, mark) for cell in cells)]:
            return marks[0] if len(marks) == 1 else None
        return "," if self.delimiter == ";" and any("," in cell for cell in cells) else None

    def cells(self, index: int) -> list[str]:
        """One column as it was written, with an empty text wherever a value is missing."""
        texts = (row[index] if index < len(row) else "" for row in self.rows)
        return ["" if text.lower() in _MISSING else text for text in texts]

    def take(self, rows: Iterable[int]) -> "Table":
        rows = list(rows)
        return replace(self, rows=[self.rows[row] for row in rows], lines=[self.lines[row] for row in rows])

    def _index(self, column: str) -> int | None:
        for spelling in spellings(column):
            if self.headings.count(spelling) > 1:
                raise InputError(f"has two columns named {column}", self.path, self.heading_line)
            if spelling in self.headings:
                return self.headings.index(spelling)
        return None

    def has(self, column: str) -> bool:
        return self._index(column) is not None

    def values(self, column: str, parse: Callable[[str], T], default: T | None = None) -> list[T]:
        """With no default, the column and every value in it are required."""
        index = self._index(column)
        if index is None:
            if default is None:
                cause = f"has no column {column}; its headings are {listed(filter(None, self.labels), 12)}"
                raise InputError(cause, self.path, self.heading_line)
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
                values.append(parse(text[2:-1] if text.startswith('="') else text))
            except ValueError as error:
                raise InputError(f"{column} {error}", self.path, line) from None
        return values

    def texts(self, column: str, default: str | None = None) -> Array:
        def unguard(text: str) -> str:
            return text[1:] if text[:1] == "'" and (text[1:].startswith(_FORMULA_START) or text[1:].isdigit()) else text

        return np.array(self.values(column, unguard, default), object)

    def _joined(self, column: str, texts: Iterable[str]) -> "Table":
        return replace(self, labels=[column], rows=[[text] for text in texts])

    def _angle_parts(self, column: str) -> list[str]:
        """Columns of minutes, seconds and hemisphere that go with one of degrees."""
        letters = _HEMISPHERES[column].lower()
        kinds = ("min", "minutes"), ("sec", "seconds"), ("hem", "hemi", "hemisphere", "dir", "ref", letters)
        names = [[stem + end for stem in (column[:3], column[:4], column) for end in ends] for ends in kinds]
        return [found[0] for own in (*names[:2], [*names[2], letters]) if (found := [*filter(self.has, own)])]

    def numbers(
        self, column: str, default: float | None = None, within: tuple[float, float] | None = None, hint: str = ""
    ) -> Array:
        if column in _HEMISPHERES and (parts := self._angle_parts(column)):
            texts = zip(self.texts(column), *(self.texts(own) for own in parts), strict=True)
            return self._joined(column, map(" ".join, texts)).numbers(column, default, within, hint)
        factor = 1 if (index := self._index(column)) is None else spellings(column)[self.headings[index]]
        if factor < 0 and self.labels[index or 0].lower().endswith(("lats", "latitudes")):  # a plural, and not south
            factor = 1
        pointed = index is None or self.decimal_mark != ","

        def parse(text: str) -> float:
            try:
                value = parse_number(text if pointed or column in _HEMISPHERES else "") * factor
            except ValueError:
                if column in _HEMISPHERES:
                    value = parse_angle(text, _HEMISPHERES[column], factor)
                else:
                    value = parse_measure(text, self.decimal_mark, factor, units(column))
            if factor < 0 and text.startswith("-"):
                raise ValueError(f"{text} is negative, under a heading that already says south or west")
            if within and not within[0] <= value <= within[1]:
                filler = (
                    re.fullmatch(r"-?9{3,}([.,][09]*)?", text)
                    and "it looks like a filler for a missing value or no fix"
                )
                raise ValueError(
                    f"{text} is outside {within[0]:g} to {within[1]:g}"
                    + (f"; {filler or hint}" if filler or hint else "")
                )
            return value

        return np.array(self.values(column, parse, default), float)

    def times(self, default: int | None = None) -> Array:
        """UTC instants from the column `time`, with its date, or the date's parts, in other columns if need be."""

        def parts(*columns: str) -> list[str]:
            return [":".join(own) for own in zip(*(self.texts(name) for name in columns), strict=True)]

        if self.has("time"):
            texts = list(self.texts("time", None if default is None else ""))
        elif self.has("hour") and self.has("minute"):
            texts = [re.sub(r"(?<=:)(?=\d(?!\d))", "0", own) for own in parts("hour", "minute", "second")]
        elif self.has("date") or default is None:
            texts = list(self.texts("date" if self.has("date") else "time"))
        else:
            return np.full(len(self.rows), default, np.int64)
        days: Iterable[str] = self.texts("date", "")
        if not self.has("date") and self.has("year"):
            days = parts(
                "year",
                *(("day_of_year",) if self.has("day_of_year") else ("month", "day") if self.has("month") else ("day",)),
            )
        zones = (own if own[:1] in "+-UGZugz" else f"+{own}" for own in self.texts("time_zone", ""))
        texts = [
            (f"{day} {text}" if re.match(r"\d\d?:", text) else text) + zone * bool(text)
            for day, text, zone in zip(days, texts, zones, strict=True)
        ]
        told = {"ddmmyyyy": True, "mmddyyyy": False}
        day_first = next((own for end, own in told.items() if f"date{end}" in self.headings), day_comes_first(texts))
        return np.array(
            self._joined("time", texts).values("time", partial(parse_moment, day_first=day_first), default), np.int64
        )

    def refuse(self, bad: Array, cause: Callable[[int], str]) -> None:
        """Raise for the first row marked, if any."""
        for row in np.flatnonzero(bad)[:1]:
            raise InputError(cause(int(row)), self.path, self.lines[row])


def find_table(path: Path, lines: list[str], key: str, vocabulary: Vocabulary | None = None) -> Table | None:
    """The table that has the column `key`."""
    return Table(path, *layout) if (layout := lay_out(path, lines, key, vocabulary)) else None


def read_table(path: Path, key: str) -> Table:
    """In a workbook, from the one sheet that has the column `key`, or that is named after it."""
    tables = {name: own for name, text in read_sheets(path).items() if (own := find_table(path, text.split("\n"), key))}
    tables = {name: own for name, own in tables.items() if key in name.lower()} or tables
    if not tables:
        raise InputError(f"has no line of headings with a column {key}", path)
    if len(tables) > 1:
        raise InputError(f"has a column {key} on the sheets {listed(tables)}; save the right one alone", path)
    if not (table := tables.popitem()[1]).rows:
        raise InputError("has headings but no rows", path, table.heading_line)
    return table


def has_rows(path: Path) -> bool:
    """Whether there is more in the file than one line of headings."""
    return sum(bool(line.strip()) and not line.startswith("#") for line in read_text(path).split("\n")) > 1


def _cells(values: Iterable[Any], column: str) -> list[str]:
    digits = 8 if column.endswith("itude") else 3 if column.endswith(("_m", "_m_s", "_deg")) else 6
    number, nothing = f"{{:.{digits}f}}".format, 0.5 * 10**-digits

    def cell(value: Any) -> str:
        if isinstance(value, str):  # a spreadsheet must not run it
            return f"'{value}" if value.startswith(_FORMULA_START) and not value[1:].isdigit() else value
        if not isinstance(value, float) and isinstance(value, int | np.integer | np.bool_):
            return str(int(value))
        return number(value if abs(value) > nothing else 0) if math.isfinite(value) else ""

    return list(map(cell, values.tolist() if isinstance(values, np.ndarray) else values))


def write_table(path: Path, columns: Mapping[str, Iterable[Any]]) -> None:
    with path.open("w", newline="", encoding="utf-8") as stream:
        writer = csv.writer(stream, lineterminator="\n")
        writer.writerow(columns)
        writer.writerows(zip(*(_cells(values, name) for name, values in columns.items()), strict=True))
