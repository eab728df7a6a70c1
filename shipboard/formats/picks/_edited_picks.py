"""Tells a person's changes to a table of picks from the picker's rows, and keeps them.

A row is a person's if its `picker` is not obsdeck, or if its time is no longer the `auto_time_s` beside it. A hidden
copy of the table as it was written shows which rows were changed or deleted since. Deleted picks are kept as rows with
no time.
"""

import math
from collections.abc import Iterable
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from obsdeck.basics._errors import InputError
from obsdeck.basics._names import name_key
from obsdeck.tables._headings import spellings
from obsdeck.tables._table import Table, find_table, write_table
from obsdeck.tables._text import read_text
from shipboard.formats.picks._pick_files import PICKER, phase_name

PERSON = "person"  # in the column `picker`, for an edited pick, unless the person wrote a name there
COLUMNS = (
    "shot",
    "station",
    "phase",
    "time_s",
    "sigma_s",
    "quality",
    "picker",
    "file",
    "trace",
    "signal_to_noise",
    "auto_time_s",
)
AHEAD = "clock_ahead_s"  # what had been taken off the station's clock when a person made the pick
_PICKED_VALUES = "time_s", "sigma_s", "quality"
_ROUNDING = 6e-7  # numbers closer than this differ only by the rounding of a written table
Row: TypeAlias = dict[str, Any]
Key: TypeAlias = tuple[str, str, str]


def key_of(row: Row) -> Key:
    """What identifies a pick: its shot, its station and its phase."""
    return name_key(row["shot"]), name_key(row["station"]), row["phase"]


def retimed(row: Row, ahead_s: float) -> Row:
    """The pick under a new clock correction. It marks an instant on the instrument's clock, so it moves with that."""
    old_ahead_s = row.get(AHEAD, math.nan)
    if math.isnan(old_ahead_s):
        return row
    return row | {"time_s": row["time_s"] + old_ahead_s - ahead_s, AHEAD: ahead_s}


def as_written(path: Path) -> Path:
    """The path of the hidden copy of a table as obsdeck wrote it."""
    return path.with_name(f".{path.name}.written")


def _columns(table: Table) -> dict[str, Any]:
    """The picker's columns, and as text any that a person added."""
    columns: dict[str, Any] = {
        "shot": table.texts("shot"),
        "station": table.texts("station"),
        "phase": table.values("phase", phase_name),
        "picker": table.texts("picker", ""),
        "file": table.texts("file", ""),
        "trace": table.texts("trace", ""),
    }
    known_headings: set[str] = set()
    for name in COLUMNS:
        known_headings.update(spellings(name))
        if name not in columns:
            columns[name] = table.numbers(name, np.nan)
    for label, heading in zip(table.labels, table.headings, strict=True):
        if heading and heading not in known_headings:
            columns[label] = table.texts(label, "")
    if AHEAD in columns:
        columns[AHEAD] = table.numbers(AHEAD, np.nan)
    return columns


def read_rows(path: Path) -> dict[Key, Row]:
    """Every row of a table of picks, by its key. A file that is missing or blank has none."""
    if not path.exists():
        return {}
    text = read_text(path)
    if not text.strip():
        return {}
    table = find_table(path, text.split("\n"), "phase")
    if table is None:
        raise InputError("is not a table of picks, so it was left as it is; choose another --out", path)
    columns = _columns(table)
    rows = {}
    for values in zip(*columns.values(), strict=True):
        row = dict(zip(columns, values, strict=True))
        rows[key_of(row)] = row
    return rows


def files_named(path: Path) -> set[str]:
    """The gathers from which the table's automatic picks came."""
    if not path.exists():
        return set()
    table = find_table(path, read_text(path).split("\n"), "phase")
    if table is None:
        return set()
    files_and_pickers = zip(table.texts("file", ""), table.texts("picker", ""), strict=True)
    return {file for file, picker in files_and_pickers if file and picker == PICKER}


def _same_number(first: float, second: float) -> bool:
    return abs(first - second) < _ROUNDING or (math.isnan(first) and math.isnan(second))


def _was_changed(row: Row, written_rows: dict[Key, Row], key: Key) -> bool:
    """Whether a person has changed or added this row since the table was written."""
    if not written_rows:  # with no copy to compare, the row itself must tell
        return row["picker"] != PICKER or not _same_number(row["time_s"], row["auto_time_s"])
    written = written_rows.get(key)
    if written is None or row["picker"] != written["picker"]:
        return True
    if not all(_same_number(row[name], written[name]) for name in _PICKED_VALUES):
        return True
    added_cells = {name: value for name, value in row.items() if name not in (*COLUMNS, AHEAD) and value}
    return not added_cells.items() <= written.items()


def edits_in(path: Path, written: Path | None = None, only_new: bool = False) -> dict[Key, Row]:
    """The rows of a table that are a person's, with a row that has no time for each pick that they deleted.

    `written` is the table as obsdeck left it, and by default its hidden copy. With `only_new`, edits that were already
    in that are left out.
    """
    written = written or as_written(path)
    content = path.read_bytes() if path.exists() else b""
    untouched = written.exists() and written.read_bytes() == content
    all_automatic = content.count(f",{PICKER},".encode()) == content.count(b"\n") - 1
    if untouched and (only_new or all_automatic):  # no need to parse it
        return {}
    rows = read_rows(path)
    if not rows:
        return {}
    written_rows = rows if untouched else read_rows(written)

    edits = {}
    for key, row in rows.items():
        is_older_edit = row["picker"] != PICKER and not only_new
        if is_older_edit or _was_changed(row, written_rows, key):
            picker = PERSON if row["picker"] in (PICKER, "") else row["picker"]
            edits[key] = row | {"picker": picker}
    deletion = {**dict.fromkeys(_PICKED_VALUES, np.nan), "picker": PERSON}
    for key, row in written_rows.items():
        if key not in rows and np.isfinite(row["time_s"]):
            edits[key] = row | deletion
    return edits


def write_rows(path: Path, rows: Iterable[Row]) -> None:
    """Writes the picker's columns, and after them any others that a row has."""
    rows = list(rows)
    names = dict.fromkeys(COLUMNS)
    for row in rows:
        if len(row) > len(COLUMNS):
            names.update(dict.fromkeys(row))
    columns = {}
    for name in names:
        columns[name] = [row.get(name, "") for row in rows]
    write_table(path, columns)
