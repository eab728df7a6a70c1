"""Parses bathymetry that is written as text: XYZ soundings, or a profile of distance and depth."""

import re
from pathlib import Path

import numpy as np

from obsdeck.basics._errors import InputError
from obsdeck.basics._types import Array
from obsdeck.tables._table import find_table
from obsdeck.tables._text import read_text

_POSITION_COLUMNS = ("longitude", "latitude"), ("x_m", "y_m"), ("x_m",), ("range_m",)  # in order of preference
_COMMENT_MARKS = "#>%"
_MAX_ROW_WORDS = 4  # a line with more words, above the first row, is a title


def _named_columns(path: Path, lines: list[str]) -> Array | None:
    """The rows of a table that has headings, or None if the file is not one."""
    table = find_table(path, lines, "depth_m") or find_table(path, lines, "elevation_m")
    if not table or not table.rows:
        return None
    for names in _POSITION_COLUMNS:
        if all(table.has(name) for name in names):
            depth_m = table.numbers("depth_m" if table.has("depth_m") else "elevation_m", np.nan)
            positions = [table.numbers(name) for name in names]
            return np.column_stack([*positions, depth_m])
    return None


def _with_decimal_points(line: str) -> str:
    """The line with its commas as points, if something else separates its numbers."""
    if "," in line and "." not in line and re.search(r"\d[\s;]+[-\d]", line):
        return line.replace(",", ".")
    return line


def _looks_like_a_row(line: str, words: list[str]) -> bool:
    """Whether a line that cannot be parsed is a damaged row of numbers, and not a title."""
    ends_in_a_number = bool(re.fullmatch(r"[-+\d.]+", words[-1]))
    decimal_count = len(re.findall(r"\d\.\d", line))
    return ends_in_a_number and decimal_count > 1 and len(words) <= _MAX_ROW_WORDS


def _bare_columns(path: Path, lines: list[str]) -> Array:
    """The rows of a file of numbers. Comments, empty lines and any titles above the first row are passed over."""
    rows: list[list[float]] = []
    for number, raw_line in enumerate(lines, 1):
        line = _with_decimal_points(raw_line)
        unquoted = line.replace('"', "").replace("\N{MINUS SIGN}", "-")
        words = re.split(r"[\s,;]+", unquoted.strip(" \t,;"))
        try:
            row = [float(word) for word in words]
        except ValueError:
            is_blank_or_comment = not words[0] or words[0][0] in _COMMENT_MARKS
            if not is_blank_or_comment and (rows or _looks_like_a_row(line, words)):
                raise InputError("is not a row of numbers", path, number) from None
            continue
        if rows and len(row) != len(rows[0]):
            raise InputError(f"has {len(row)} values, where the rows before have {len(rows[0])}", path, number)
        position = row[: min(len(row) - 1, 2)]
        if not np.isfinite(position).all():
            raise InputError("has no position", path, number)
        rows.append(row)
    return np.array(rows)


def read_sounding_rows(path: Path) -> Array:
    """Rows of two coordinates and then depth, or of distance and depth. Units and signs are as the file has them."""
    lines = read_text(path).split("\n")
    rows = _named_columns(path, lines)
    if rows is None:
        rows = _bare_columns(path, lines)
    if len(rows) < 2 or len(rows[0]) < 2:
        raise InputError("is not a NetCDF grid, XYZ soundings, or a profile of distance and depth", path)
    return rows
