"""Dates and times as people and spreadsheets write them."""

import calendar
import re
from collections.abc import Iterable
from datetime import date, timedelta

from obsdeck.basics._time import parse_time

_MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
_LONGEST_TIME = 100  # characters of a cell that are matched
_QUOTED_CHARACTERS = 50  # of a cell, in a message

_DATE_AND_TIME = re.compile(
    r"(?i)(?P<day>.*?)[T_ ,:]+"
    r"(?P<hour>\d{1,2}):(?P<minute>\d\d)(?::(?P<second>\d\d?)(?P<fraction>[.,]\d+)?)? *(?P<am_pm>[AP]M)? *"
    r"\(?(?:Z|UTC|GMT)? *(?:(?P<zone_sign>[-+])(?P<zone_hours>\d\d?):?(?P<zone_minutes>\d\d)?)?\)?"
)
_COMPACT_ISO = re.compile(r"\d{8}T\d{6}.*")  # 20260314T092653
_SHORT_YEAR = re.compile(r"^(\d\d?-[A-Za-z]{3}-)(\d\d)(?!\d)")  # 25-Jan-19, as spreadsheets write it
_YEAR_LAST = re.compile(r"(?P<first>\d\d?)(?P<separator>[-/. ])(?P<second>\d\d?)(?P=separator)\d{4}(?!\d)")


def day_comes_first(texts: Iterable[str]) -> bool | None:
    """Tell whether dates such as 03/04/2026 have the day first. Returns None if none shows it, or if they disagree.

    A number over 12 must be the day, and a date with points in it is taken to have the day first.
    """
    day_first = False
    month_first = False
    for text in texts:
        match = _YEAR_LAST.match(text)
        if not match:
            continue
        if int(match["first"]) > 12 or match["separator"] == ".":
            day_first = True
        if int(match["second"]) > 12:
            month_first = True
    return None if day_first == month_first else day_first


def _parse_day(text: str, day_first: bool | None) -> date:
    """Read a date: a year of four digits, with a month and a day or with a day of the year."""
    words = re.findall(r"[a-z]+|\d+", text.lower())
    numbers = [word for word in words if word.isdigit()]
    named_months = [_MONTHS.index(word[:3]) + 1 for word in words if word[:3] in _MONTHS]
    if len(numbers) == 1 and len(numbers[0]) in (7, 8):  # 2026073 or 20260314
        spaced = re.sub(r"(....)(\d\d\d$|\d\d)(\d*)", r"\1 \2 \3", numbers[0])
        return _parse_day(spaced, None)

    years = [int(number) for number in numbers if len(number) == 4]
    others = [int(number) for number in numbers if len(number) != 4]
    if len(years) != 1:
        raise ValueError("it needs a year of four digits")
    year = years[0]
    year_first = len(numbers[0]) == 4

    if len(others) == 1:
        day = others[0]
        if named_months:
            return date(year, named_months[0], day)
        if year_first and 1 <= day <= 365 + calendar.isleap(year):
            return date(year, 1, 1) + timedelta(day - 1)
    if len(others) != 2 or named_months:
        raise ValueError("its day is not understood")

    first, second = others
    if year_first or first == second:
        return date(year, first, second)
    if day_first is None:
        raise ValueError("day and month cannot be told apart; write it as year-month-day")
    if day_first:
        return date(year, second, first)
    return date(year, first, second)


def parse_loose_moment(text: str, day_first: bool | None = None, time_of_day: str = "00:00:00") -> int:
    """Read a logbook's time, as `parse_moment` does. Seconds may be left out, and a day alone gets `time_of_day`."""
    text = _SHORT_YEAR.sub(r"\g<1>20\2", text.strip())
    match = _DATE_AND_TIME.fullmatch(text[:_LONGEST_TIME])
    if match:
        if not match["second"]:
            minute_end = match.end("minute")
            text = f"{text[:minute_end]}:00{text[minute_end:]}"
    elif ":" not in text and not _COMPACT_ISO.fullmatch(text):
        text = f"{text} {time_of_day}"
    return parse_moment(text, day_first)


def parse_moment(text: str, day_first: bool | None = None) -> int:
    """Read a date and a time to the second or better, as nanoseconds UTC. Raises ValueError with a cause.

    The text is in UTC unless it gives an offset. `day_first` settles dates such as 03/04/2026.
    """
    try:
        return parse_time(_as_iso(text, day_first))
    except ValueError as error:
        # `parse_time` quotes the ISO text, which is not what the user wrote, so only its advice is kept.
        cause = str(error).rpartition(" is not a UTC time ")[2].replace("such as", "write it as")
        raise ValueError(f"{text[:_QUOTED_CHARACTERS]!r} is not a UTC time: {cause}") from None


def _as_iso(text: str, day_first: bool | None) -> str:
    """Rewrite a date and time in ISO 8601."""
    match = _DATE_AND_TIME.fullmatch(text.strip()[:_LONGEST_TIME])
    if not match:
        if _COMPACT_ISO.fullmatch(text):
            return text
        raise ValueError("write it as 2026-03-14T09:26:53.5Z")
    parts = match.groupdict("")
    if not parts["second"]:
        raise ValueError("it has no seconds; a spreadsheet may have cut them off")
    hour = int(parts["hour"])
    if parts["am_pm"]:
        hour %= 12
    if parts["am_pm"].upper() == "PM":
        hour += 12
    zone = ""
    if parts["zone_sign"]:
        zone = f"{parts['zone_sign']}{parts['zone_hours']:0>2}:{parts['zone_minutes']:0>2}"
    day = _parse_day(parts["day"], day_first)
    return f"{day}T{hour:02d}:{parts['minute']}:{parts['second']:0>2}{parts['fraction']}{zone}"
