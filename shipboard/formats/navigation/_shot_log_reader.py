"""Reads one shot log as it stands, in any format: a table, an OBSIP log, UKOOA P1/90 or SPS.

Two things must be worked out from a table's headings: whether its positions are the ship's or the source's, and whether
its times are UTC.
"""

import re
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from obsdeck.basics._errors import InputError
from obsdeck.basics._time import SECOND
from obsdeck.basics._types import Array
from obsdeck.tables._headings import known, plain, spellings, words_of
from obsdeck.tables._table import Table, read_table
from obsdeck.tables._text import read_text
from obsdeck.tables._zones import ahead_of_utc_ns, names_a_zone
from shipboard.experiment._tables import NO_TIME
from shipboard.formats.navigation._p190_sps import read_survey_log

_POSITION_WORDS = {"lat", "latitude", "lon", "long", "longitude"}
# A position is the ship's if its heading begins with one of the first words, or has one of the second anywhere.
_SHIP_FIRST_WORDS = {"ship", "ships", "vessel", "antenna", "ant", "gps", "nrp", "boat"}
_SHIP_WORDS = {"ship", "vessel", "antenna"}
_SOURCE_HEADING = re.compile("(source|gun|src)l[ao]")
_HAS_A_ZONE = re.compile(r"(?i):\d\d[.,\d]* *\(?(Z|UTC|GMT|[-+]\d)")
_OUR_COLUMNS = "timed_by", "sigma_x_m"  # of the shot controller's table and of relocate's, which place the source


@dataclass(frozen=True)
class ShotLog:
    """A log's table, with each row's shot number, line and time.

    `positions_of` is "source", "ship", "unstated" where the headings do not say which, or "" for a log of times alone.
    """

    format: str
    table: Table
    positions_of: str
    numbers: Array
    lines: Array  # empty texts where the log names none
    time_ns: Array  # UTC, or NO_TIME
    warnings: list[str]

    @property
    def in_whole_seconds(self) -> bool:
        return bool((self.time_ns % SECOND == 0).all())

    @property
    def is_ours(self) -> bool:
        """Whether obsdeck wrote the table, so that it has the source's positions and times already."""
        return _is_ours(self.table)

    def unused(self) -> list[str]:
        """The headings of a plain table that are not understood."""
        if self.format != "table" or self.is_ours:
            return []
        unknown = [label for label in self.table.labels if label and plain(label) not in known()]
        return [label for label in unknown if not names_a_zone(label)]


def _is_ours(table: Table) -> bool:
    return any(table.has(column) for column in _OUR_COLUMNS)


def _without_ship_words(words: list[str]) -> str:
    """A heading such as "Ship's latitude" as plain "latitude"."""
    kept = []
    for index, word in enumerate(words):
        is_possessive = word == "s" and index <= 1  # a later S means south
        if word not in _SHIP_FIRST_WORDS and not is_possessive:
            kept.append(word)
    return " ".join(kept)


def _ship_positions(table: Table) -> Table | None:
    """The table with the ship's position in place of any other, or None if it has none."""
    labels = list(table.labels)
    has_ship_position = False
    for index, label in enumerate(table.labels):
        words = words_of(label)
        if not _POSITION_WORDS & set(words):
            continue
        if words[0] in _SHIP_FIRST_WORDS or _SHIP_WORDS & set(words):
            labels[index] = _without_ship_words(words)
            has_ship_position = True
        else:
            labels[index] = ""
    return replace(table, labels=labels) if has_ship_position else None


def _same_positions(first: Table, second: Table) -> bool:
    return all(np.array_equal(first.texts(name, ""), second.texts(name, "")) for name in ("latitude", "longitude"))


def _whose_positions(table: Table) -> tuple[Table, str]:
    """The table from which to read positions, and whose they are, as in `ShotLog.positions_of`."""
    ship_table = _ship_positions(table)
    if not (table.has("latitude") or table.has("longitude") or table.has("x_m")):
        return (ship_table, "ship") if ship_table else (table, "")
    if ship_table and table.has("latitude") and _same_positions(ship_table, table):
        return table, "ship"  # the source's columns were filled with the ship's position
    headed_as_source = any(_SOURCE_HEADING.match(heading) for heading in table.headings)
    if ship_table or headed_as_source or _is_ours(table):
        return table, "source"
    return table, "unstated"


def _named_lines(table: Table) -> Array:
    """Each shot's line, from the column `line` or else from OBSIP's tag.

    That tag is the line's name on most cruises. On some it is the cruise's name, so it counts only if it varies.
    """
    tags = table.texts("scitag", "")
    if table.has("line") or len(set(tags)) < 2:
        return table.texts("line", "")
    return tags


def _zoned_headings(table: Table) -> dict[str, str]:
    """The headings of dates and times that name a time zone, each with the column that it stands for."""
    zoned: dict[str, str] = {}
    for label in table.labels:
        for column in ("date", "time"):
            if column not in words_of(label) or not names_a_zone(label):
                continue
            if plain(label) in spellings(column) or not table.has(column):  # a second column is only for the crew
                zoned[label] = column
    return zoned


def _add_fractions(table: Table, time_ns: Array) -> None:
    """Adds any columns of milliseconds and microseconds to times that are all in whole seconds."""
    timed = time_ns != NO_TIME
    if (time_ns[timed] % SECOND == 0).all():
        milliseconds = table.numbers("millisecond", 0.0, (0, 1e3))
        microseconds = table.numbers("microsecond", 0.0)
        fraction_s = 1e-3 * milliseconds + 1e-6 * microseconds
        time_ns[timed] += np.round(fraction_s[timed] * SECOND).astype(np.int64)


def _utc_times(table: Table, lines: list[str], warnings: list[str]) -> Array:
    """The shots' times, with any columns of fractions of a second, and less any stated offset from UTC."""
    zoned = _zoned_headings(table)
    labels = [label if plain(label) in known() else zoned.get(label, label) for label in table.labels]
    time_ns = replace(table, labels=labels).times(NO_TIME)
    timed = time_ns != NO_TIME
    if not timed.any():
        return time_ns
    _add_fractions(table, time_ns)
    if table.has("time_zone") or _HAS_A_ZONE.search(table.texts("time", "")[0]):
        return time_ns  # the cells gave their zone, and it has been applied

    above_headings = lines[: table.heading_line - 1]
    remarks = [line for line in above_headings if "times" in words_of(line)]
    try:
        ahead_ns = ahead_of_utc_ns(" ".join(zoned) or "time", remarks)
    except ValueError as error:
        raise InputError(str(error), table.path, table.heading_line) from None
    if ahead_ns:
        warnings.append(f"The times in {table.path} were taken to be {ahead_ns / SECOND:+g} s from UTC, as it states.")
    time_ns[timed] -= ahead_ns
    return time_ns


def read_shot_log(path: Path, near_ns: int | None = None) -> ShotLog:
    """Reads a log in whichever format it has. `near_ns` is a time during the survey, for those that give no year."""
    lines = read_text(path).split("\n")
    survey_log = read_survey_log(path, lines, near_ns)
    if survey_log:
        format_name, table, at_ship, warnings = survey_log
        positions_of = "ship" if at_ship else "source"
        time_ns = table.times(NO_TIME)
    else:
        table, positions_of = _whose_positions(read_table(path, "shot"))
        format_name = "OBSIP" if table.has("scitag") else "table"
        warnings = []
        time_ns = _utc_times(table, lines, warnings)
    if not positions_of and (time_ns == NO_TIME).all():
        raise InputError("needs columns latitude and longitude, or x_m and y_m", path, table.heading_line)
    return ShotLog(format_name, table, positions_of, table.texts("shot"), _named_lines(table), time_ns, warnings)
