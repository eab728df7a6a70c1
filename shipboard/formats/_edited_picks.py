"""Tells a person's changes to a table of picks from the picker's own rows, and keeps them.

A row is a person's if its `picker` is not obsdeck, or if its time is no longer the `auto_time_s` beside it. A hidden
copy of the table as it was written shows which rows were deleted since. Those are kept as rows with no time.
"""

import math
from collections.abc import Iterable
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from obsdeck._errors import InputError
from obsdeck._headings import spellings
from obsdeck._names import name_key
from obsdeck._table import find_table, write_table
from obsdeck._text import read_text
from shipboard.formats._picks import phase_name

PICKER, PERSON = "obsdeck", "person"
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
Row: TypeAlias = dict[str, Any]
Key: TypeAlias = tuple[str, str, str]


def key_of(row: Row) -> Key:
    return name_key(row["shot"]), name_key(row["station"]), row["phase"]


def retimed(row: Row, ahead_s: float) -> Row:
    """A pick is of an instant on the instrument's own clock, so it moves when that clock's correction does."""
    was_s = row.get(AHEAD, math.nan)
    return row if math.isnan(was_s) else row | {"time_s": row["time_s"] + was_s - ahead_s, AHEAD: ahead_s}


def as_written(path: Path) -> Path:
    return path.with_name(f".{path.name}.written")


def read_rows(path: Path) -> dict[Key, Row]:
    if not path.exists() or not (text := read_text(path)).strip():
        return {}
    if (table := find_table(path, text.split("\n"), "phase")) is None:
        raise InputError("is not a table of picks, so it was left as it is; choose another --out", path)
    columns: dict[str, Any] = {name: table.texts(name) for name in ("shot", "station")}
    columns |= {
        "phase": table.values("phase", phase_name),
        **{name: table.texts(name, "") for name in ("picker", "file", "trace")},
    }
    columns |= {name: table.numbers(name, np.nan) for name in COLUMNS if name not in columns}
    known = {spelling for name in COLUMNS for spelling in spellings(name)}
    added = (label for label, plain in zip(table.labels, table.headings, strict=True) if plain and plain not in known)
    columns |= {label: table.texts(label, "") for label in added}
    columns |= {AHEAD: table.numbers(AHEAD, np.nan)} if AHEAD in columns else {}
    rows = (dict(zip(columns, values, strict=True)) for values in zip(*columns.values(), strict=True))
    return {key_of(row): row for row in rows}


def files_named(path: Path) -> set[str]:
    """The gathers from which the table's automatic picks came."""
    if not path.exists() or (table := find_table(path, read_text(path).split("\n"), "phase")) is None:
        return set()
    named = zip(table.texts("file", ""), table.texts("picker", ""), strict=True)
    return {name for name, picker in named if name and picker == PICKER}


def _same(one: Row, other: Row, *names: str) -> bool:
    return all(
        abs(one[name] - other[name]) < 6e-7 or (math.isnan(one[name]) and math.isnan(other[name])) for name in names
    )


def edits_in(path: Path, written: Path | None = None, only_new: bool = False) -> dict[Key, Row]:
    """`written` is the table as obsdeck left it. With `only_new`, edits that were already in that are left out."""
    written = written or as_written(path)
    content = path.read_bytes() if path.exists() else b""
    untouched = written.exists() and written.read_bytes() == content
    all_automatic = content.count(f",{PICKER},".encode()) == content.count(b"\n") - 1
    if untouched and (only_new or all_automatic):
        return {}
    if not (now := read_rows(path)):
        return {}
    before = now if untouched else read_rows(written)
    edits = {}
    for key, row in now.items():
        added = {name: value for name, value in row.items() if name not in (*COLUMNS, AHEAD) and value}
        if (old := before.get(key)) is None:
            changed = (
                bool(before) or row["picker"] != PICKER or not _same(row, {"time_s": row["auto_time_s"]}, "time_s")
            )
        else:
            changed = (
                not _same(row, old, "time_s", "sigma_s", "quality")
                or row["picker"] != old["picker"]
                or not added.items() <= old.items()
            )
        if changed or (row["picker"] != PICKER and not only_new):
            edits[key] = row | {"picker": PERSON if row["picker"] in (PICKER, "") else row["picker"]}
    blank = dict.fromkeys(("time_s", "sigma_s", "quality"), np.nan)
    return edits | {
        key: old | blank | {"picker": PERSON}
        for key, old in before.items()
        if key not in now and np.isfinite(old["time_s"])
    }


def write_rows(path: Path, rows: Iterable[Row]) -> None:
    rows = list(rows)
    names = dict.fromkeys([*COLUMNS, *(name for row in rows if len(row) > len(COLUMNS) for name in row)])
    write_table(path, {name: [row.get(name, "") for row in rows] for name in names})
