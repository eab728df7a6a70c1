"""One shot log, in any format, as it stands: a table, an OBSIP log, UKOOA P1/90 or SPS."""

import re
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from obsdeck._errors import InputError
from obsdeck._headings import known, plain, spellings, words_of
from obsdeck._table import Table, read_table
from obsdeck._text import read_text
from obsdeck._time import SECOND
from obsdeck._types import Array
from obsdeck._zones import ahead_of_utc_ns, names_a_zone
from shipboard._experiment import NO_TIME
from shipboard.formats._survey_logs import read_survey_log

_SHIP = {"ship", "ships", "vessel", "antenna", "ant", "gps", "nrp", "boat", "s"}
_POSITION = {"lat", "latitude", "lon", "long", "longitude"}
_HAS_A_ZONE = re.compile(r"(?i):\d\d[.,\d]* *\(?(Z|UTC|GMT|[-+]\d)")
_OUR_COLUMNS = "timed_by", "sigma_x_m"  # of the shot controller's table and of relocate's, which place the source


@dataclass(frozen=True)
class ShotLog:
    """`positions_of` is "source", "ship", "unstated" where the headings do not say which, or "" for a log of times
    alone. `lines` is empty where the log names none."""

    format: str
    table: Table
    positions_of: str
    numbers: Array
    lines: Array
    time_ns: Array
    warnings: list[str]

    @property
    def in_whole_seconds(self) -> bool:
        return bool((self.time_ns % SECOND == 0).all())

    def unused(self) -> list[str]:
        """The headings of a plain table that are not understood."""
        labels = self.table.labels if self.format == "table" and not self.is_ours else []
        return [label for label in labels if label and plain(label) not in known() and not names_a_zone(label)]

    @property
    def is_ours(self) -> bool:
        return any(map(self.table.has, _OUR_COLUMNS))


def _ship_positions(table: Table) -> Table | None:
    """The table with the ship's position in place of any other, or None if it has none."""
    labels, found = list(table.labels), False
    for index, label in enumerate(table.labels):
        words = words_of(label)
        if not _POSITION & set(words):
            continue
        of_ship = words[0] in _SHIP - {"s"} or bool(set(words) & {"ship", "vessel", "antenna"})
        kept = [word for place, word in enumerate(words) if word not in _SHIP or (word == "s" and place > 1)]
        labels[index] = " ".join(kept) if of_ship else ""
        found |= of_ship
    return replace(table, labels=labels) if found else None


def _whose_positions(table: Table) -> tuple[Table, str]:
    ship = _ship_positions(table)
    if not (table.has("latitude") or table.has("longitude") or table.has("x_m")):
        return (ship, "ship") if ship else (table, "")
    if (
        ship
        and table.has("latitude")
        and all(np.array_equal(ship.texts(name, ""), table.texts(name, "")) for name in ("latitude", "longitude"))
    ):
        return table, "ship"  # the source's columns were filled with the ship's position
    of_source = any(re.match("(source|gun|src)l[ao]", heading) for heading in table.headings)
    return table, "source" if ship or of_source or any(map(table.has, _OUR_COLUMNS)) else "unstated"


def _named_lines(table: Table) -> Array:
    """OBSIP's tag is the line's name on most cruises, and on some the cruise's own."""
    tags = table.texts("scitag", "")
    return table.texts("line", "") if table.has("line") or len(set(tags)) < 2 else tags


def _utc_times(table: Table, lines: list[str], warnings: list[str]) -> Array:
    """The shots' times, with any columns of fractions of a second, and less any stated offset from UTC."""
    zoned = {
        label: column
        for label in table.labels
        for column in ("date", "time")
        if column in words_of(label)
        and names_a_zone(label)
        and (plain(label) in spellings(column) or not table.has(column))  # a second column is only for the crew
    }
    labels = [label if plain(label) in known() else zoned.get(label, label) for label in table.labels]
    time_ns = replace(table, labels=labels).times(NO_TIME)
    timed = time_ns != NO_TIME
    if not timed.any():
        return time_ns
    if (time_ns[timed] % SECOND == 0).all():
        fraction_s = 1e-3 * table.numbers("millisecond", 0.0, (0, 1e3)) + 1e-6 * table.numbers("microsecond", 0.0)
        time_ns[timed] += np.round(fraction_s[timed] * SECOND).astype(np.int64)
    if table.has("time_zone") or any(map(_HAS_A_ZONE.search, table.texts("time", "")[:1])):
        return time_ns
    remarks = [line for line in lines[: table.heading_line - 1] if "times" in words_of(line)]
    try:
        ahead_ns = ahead_of_utc_ns(" ".join(zoned) or "time", remarks)
    except ValueError as error:
        raise InputError(str(error), table.path, table.heading_line) from None
    if ahead_ns:
        warnings.append(f"The times in {table.path} were taken to be {ahead_ns / SECOND:+g} s from UTC, as it states.")
    time_ns[timed] -= ahead_ns
    return time_ns


def read_shot_log(path: Path, near_ns: int | None = None) -> ShotLog:
    """`near_ns` is a time during the survey, for the formats that give no year."""
    warnings: list[str] = []
    lines = read_text(path).split("\n")
    if survey_log := read_survey_log(path, lines, near_ns):
        format_name, table, at_ship, warnings = survey_log
        positions_of = "ship" if at_ship else "source"
    else:
        table, positions_of = _whose_positions(read_table(path, "shot"))
        format_name = "OBSIP" if table.has("scitag") else "table"
    time_ns = table.times(NO_TIME) if survey_log else _utc_times(table, lines, warnings)
    if not positions_of and (time_ns == NO_TIME).all():
        raise InputError("needs columns latitude and longitude, or x_m and y_m", path, table.heading_line)
    return ShotLog(format_name, table, positions_of, table.texts("shot"), _named_lines(table), time_ns, warnings)
