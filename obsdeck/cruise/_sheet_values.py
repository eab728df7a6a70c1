"""Reads the times and the clock skews in a deck sheet's columns."""

import math
import re

from obsdeck.basics._errors import InputError
from obsdeck.cruise._deck_sheet import DeckSheet
from obsdeck.cruise._sheet_columns import TIMES
from obsdeck.tables._cells import parse_measure
from obsdeck.tables._dates import day_comes_first, parse_loose_moment
from obsdeck.tables._headings import units
from obsdeck.tables._zones import ahead_of_utc_ns

_DIGIT = re.compile(r"\d")  # a cell without one, such as "lost" or "battery flat", gives no time and no skew
_DATE_FORMAT = re.compile(r"(?i)\b(?P<day_first>dd?)\W?mm?|\bmm?\W?dd?\W?y")  # dd/mm or mm/dd/yy, in a heading

# A day without a time of day stands for all of that day. A clock comparison is put at its middle.
_TIME_OF_DAY = {"start": "00:00:00", "end": "23:59:59"}
_NOON = "12:00:00"


def _day_comes_first(sheet: DeckSheet) -> bool | None:
    """Settle the order of day and month by all of the sheet's dates, or else by a format in a heading."""
    texts = []
    for subject in TIMES:
        texts += sheet.texts(subject)
    day_first = day_comes_first(texts)
    if day_first is not None:
        return day_first
    date_format = _DATE_FORMAT.search(" ".join(sheet.labels))
    return bool(date_format["day_first"]) if date_format else None


def read_times_ns(sheet: DeckSheet, subject: str) -> list[int | None]:
    """Read each row's time for one of `TIMES`, in UTC. It is None where the row, or the sheet, gives none."""
    table = sheet.table
    if subject not in sheet.columns:
        return [None] * len(table.rows)
    day_first = _day_comes_first(sheet)
    time_of_day = _TIME_OF_DAY.get(subject, _NOON)
    try:
        zone_ns = ahead_of_utc_ns(sheet.heading(subject), sheet.remarks)
    except ValueError as error:
        raise InputError(str(error), table.path, table.heading_line) from None

    times_ns: list[int | None] = []
    for text, line in zip(sheet.texts(subject), table.lines, strict=True):
        if not _DIGIT.search(text):
            times_ns.append(None)
            continue
        try:
            times_ns.append(parse_loose_moment(text, day_first, time_of_day) - zone_ns)
        except ValueError as error:
            raise InputError(f"{sheet.heading(subject)}: {error}", table.path, line) from None
    return times_ns


def read_skews(sheet: DeckSheet, subject: str, unit_s: float | None) -> tuple[list[float], bool]:
    """Read each row's skew, with the sheet's own sign. It is NaN where it was not measured.

    Also returns whether the skews are in seconds. They are not if `unit_s` is None and some cell has no unit of its
    own; such a skew is returned as it was written.
    """
    table = sheet.table
    skews = []
    in_seconds = True
    for text, line in zip(sheet.texts(subject), table.lines, strict=True):
        if not _DIGIT.search(text):
            skews.append(math.nan)
            continue
        if unit_s is None and not text.endswith("s"):
            in_seconds = False
        try:
            skews.append(parse_measure(text, table.decimal_mark, unit_s or 1.0, units("skew_s")))
        except ValueError as error:
            raise InputError(f"{sheet.heading(subject)}: {error}", table.path, line) from None
    return skews, in_seconds
