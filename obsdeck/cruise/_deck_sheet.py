"""Finds the deck sheet in a file, and pairs sheets of launches with sheets of recoveries.

A deck sheet is the table in which a ship logs its deployments. `_sheet_columns.py` works out what each of its columns
holds, and lists the subjects, such as "start" and "skew_s", by which a `DeckSheet` is asked for them.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise, zip_longest
from pathlib import Path

from obsdeck.basics._names import name_key
from obsdeck.cruise._sheet_columns import (
    SKEW_WORDS,
    TIMES,
    column_subjects,
    heading_subject,
    is_stations_heading,
    standard_labels,
    time_columns,
    with_colon,
)
from obsdeck.cruise._skew_sign import stated_signs
from obsdeck.tables._headings import units, words_of
from obsdeck.tables._table import Table, find_table
from obsdeck.tables._text import read_sheets

_RECOVERY_SUBJECTS = {"end", "skew_time", "skew_s", "clock_reading"}
_SPELT_OUT_UNITS_S = {"microseconds": 1e-6, "usec": 1e-6, "millisec": 1e-3}  # beyond those of an ordinary table
_DOUBLE_HEADING_WITHIN_LINES = 30  # of the top of a sheet


@dataclass(frozen=True, eq=False)
class DeckSheet:
    """One table of deployments, with its columns identified."""

    table: Table  # with obsdeck's own headings for the names and the position
    columns: dict[str, list[int]]  # for each time and skew, the indices of the columns that make it up
    remarks: list[str]  # the lines of the file that are neither headings nor rows
    labels: list[str] = field(default_factory=list)  # the headings as they were written
    reads_as_stations: bool = False  # it is a plain table of stations too
    recoveries: tuple["DeckSheet", ...] = ()  # other sheets, which close this one's deployments

    @property
    def has_positions(self) -> bool:
        """Whether it gives positions."""
        return _has_positions(self.table)

    @property
    def subjects(self) -> set[str]:
        """The times and skews that it gives, together with its recoveries."""
        subjects = set(self.columns)
        for sheet in self.recoveries:
            subjects.update(sheet.columns)
        return subjects

    @property
    def of_recoveries(self) -> bool:
        """Whether it tells only of the ends of deployments."""
        return bool(self.columns) and self.columns.keys() <= _RECOVERY_SUBJECTS

    def sites(self) -> set[str]:
        """Return the `name_key` of each site."""
        return {name_key(site) for site in self.table.texts("station", "")}

    def unused(self) -> list[str]:
        """List the headings of the columns that nothing is read from."""
        time_indices: set[int] = set()
        for indices in self.columns.values():
            time_indices.update(indices)
        unused = []
        for index, (written, standard) in enumerate(zip(self.labels, self.table.labels, strict=True)):
            if written and index not in time_indices and not is_stations_heading(standard):
                unused.append(written)
        return unused

    def heading(self, subject: str) -> str:
        """Return the headings of a subject's columns, as they were written."""
        return " ".join(self.labels[index] for index in self.columns.get(subject, ()))

    def texts(self, subject: str) -> list[str]:
        """Return each row's cells for a subject, joined with the date first. A text is empty where a row has none."""
        parts = []
        indices = self.columns.get(subject, ())
        for index in indices:
            cells = self.table.cells(index)
            if len(indices) > 1:  # beside a date, 0700 is a time of day
                cells = [with_colon(cell) for cell in cells]
            parts.append(cells)
        parts.sort(key=_has_times_of_day)
        texts = []
        for row in range(len(self.table.rows)):
            texts.append(" ".join(cells[row] for cells in parts).strip())
        return texts

    def _remarks_on_skew(self) -> list[str]:
        return [line for line in self.remarks if SKEW_WORDS.intersection(words_of(line))]

    def skew_sign(self) -> int | None:
        """Return +1 if the skews are instrument minus GPS and -1 if the reverse, by their heading or else by a remark.

        Returns None if the sheet says neither, or both.
        """
        heading = self.heading("skew_s")
        if heading == "skew_s":  # obsdeck's own column
            return 1
        signs = stated_signs(heading)
        if not signs:
            for remark in self._remarks_on_skew():
                signs |= stated_signs(remark)
        return signs.pop() if len(signs) == 1 else None

    def skew_unit_s(self, subject: str = "skew_s") -> float | None:
        """Return the unit of a column of skews in seconds, by its heading, the closing skew's heading or a remark.

        The first of those to name a unit decides. Returns None if it names two, or if none names any.
        """
        units_s = units("skew_s") | _SPELT_OUT_UNITS_S
        for text in (self.heading(subject), self.heading("skew_s"), *self._remarks_on_skew()):
            words = words_of(text.replace("'s", ""))  # the s of "clock's" is no unit
            stated_s = {units_s[word] for word in words if word in units_s}
            if stated_s:
                return stated_s.pop() if len(stated_s) == 1 else None
        return None


def _has_positions(table: Table) -> bool:
    return table.has("latitude") or table.has("x_m")


def _has_times_of_day(cells: list[str]) -> bool:
    return any(re.match(r"\d\d?:\d\d", cell) for cell in cells)


def _as_deck_sheet(table: Table, lines: list[str]) -> DeckSheet:
    """Identify the columns of a table that was found among `lines`."""
    subjects = column_subjects(table)
    columns = time_columns(table, subjects)
    labels = standard_labels(table.labels, subjects, columns)
    table_lines = {table.heading_line, *table.lines}
    return DeckSheet(
        table=replace(table, labels=labels),
        columns=columns,
        remarks=[line for number, line in enumerate(lines, 1) if number not in table_lines],
        labels=table.labels,
        reads_as_stations=table.has("station") and _has_positions(table),
    )


def _has_spanning_groups(columns: list[tuple[str, str]]) -> bool:
    """Tell whether two lines, as pairs of cells, have several groups above, and one over two labels or more."""
    if sum(1 for group, _ in columns if group) < 2:
        return False
    for (group, label), (next_group, next_label) in pairwise(columns):
        if group and label and not next_group and next_label:
            return True
    return False


def _merge_double_heading(lines: list[str]) -> list[str]:
    """Make one line of two lines of headings, where "Recovery" stands over "Time", "Lat" and "Lon".

    The upper line is left empty, so that the line numbers stay right.
    """
    for number, (above, below) in enumerate(pairwise(lines[:_DOUBLE_HEADING_WITHIN_LINES])):
        delimiter = max("\t;,", key=below.count)
        columns = list(zip_longest(above.split(delimiter), below.split(delimiter), fillvalue=""))
        has_numbers = re.search(r"\d\d", above + below)
        if has_numbers or not _has_spanning_groups(columns):
            continue
        labels = []
        current_group = ""
        for group, label in columns:
            current_group = group or current_group
            labels.append(f"{current_group} {label}".strip())
        return [*lines[:number], "", delimiter.join(labels), *lines[number + 2 :]]
    return lines


def paired(sheets: Sequence[DeckSheet]) -> list[DeckSheet]:
    """Attach the sheets of recoveries alone to the sheets of launches, as their `recoveries`.

    Returns the sheets without those that were attached. One that shares no site with any launch stays on its own.
    """
    launches = [sheet for sheet in sheets if not sheet.columns.keys() & _RECOVERY_SUBJECTS]
    recoveries = []
    for sheet in sheets:
        if sheet.of_recoveries and any(sheet.sites() & launch.sites() for launch in launches):
            recoveries.append(sheet)

    remaining = []
    for sheet in sheets:
        if sheet in launches:
            remaining.append(replace(sheet, recoveries=(*sheet.recoveries, *recoveries)))
        elif sheet not in recoveries:
            remaining.append(sheet)
    return remaining


def _is_more_than_stations(sheet: DeckSheet) -> bool:
    """Tell whether a sheet has times, or has positions with instruments or under a deck sheet's headings."""
    if sheet.columns.keys() & set(TIMES):
        return True
    return sheet.has_positions and ("instrument" in sheet.table.labels or not sheet.reads_as_stations)


def deck_sheet_in(path: Path) -> DeckSheet | None:
    """Find a file's table of deployments: one with a site, and an instrument, a time or a position at the drop.

    Returns None for a plain table of stations, and for any other file. In a workbook, it is the sheet with the most
    times and skews, together with any sheet of its recoveries.
    """
    sheets = []
    for text in read_sheets(path).values():
        lines = _merge_double_heading(text.split("\n"))
        table = find_table(path, lines, "station", heading_subject)
        if table is None or not table.rows:
            continue
        sheet = _as_deck_sheet(table, lines)
        if _is_more_than_stations(sheet):
            sheets.append(sheet)
    return max(paired(sheets), key=lambda sheet: len(sheet.subjects), default=None)
