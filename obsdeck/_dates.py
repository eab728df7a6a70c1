"""Dates and times as people and spreadsheets write them."""

import calendar
import re
from collections.abc import Iterable
from datetime import date, timedelta

from obsdeck._time import parse_time

_MONTHS = "jan feb mar apr may jun jul aug sep oct nov dec".split()  # noqa: SIM905
_CLOCK = re.compile(
    r"(?i)(.*?)[T_ ,:]+(\d{1,2}):(\d\d)(?::(\d\d?)([.,]\d+)?)? *([AP]M)? "
    r"*\(?(?:Z|UTC|GMT)? *(?:([-+])(\d\d?):?(\d\d)?)?\)?"
)
_SHORT_YEAR = re.compile(r"^(\d\d?-[A-Za-z]{3}-)(\d\d)(?!\d)")  # 25-Jan-19, as spreadsheets write it
_EITHER_WAY = re.compile(r"(\d\d?)([-/. ])(\d\d?)\2(\d{4})(?!\d)")


def day_comes_first(texts: Iterable[str]) -> bool | None:
    """In dates such as 03/04/2026, if any one of them tells."""
    found = [own for text in texts if (own := _EITHER_WAY.match(text))]
    day_first, month_first = (
        any(int(own[1]) > 12 or own[2] == "." for own in found),
        any(int(own[3]) > 12 for own in found),
    )
    return None if day_first == month_first else day_first


def _day(text: str, day_first: bool | None) -> date:
    words = re.findall(r"[a-z]+|\d+", text.lower())
    numbers = [word for word in words if word.isdigit()]
    months = [_MONTHS.index(word[:3]) + 1 for word in words if word[:3] in _MONTHS]
    if len(numbers) == 1 and len(numbers[0]) in (7, 8):
        return _day(re.sub(r"(....)(\d\d\d$|\d\d)(\d*)", r"\1 \2 \3", numbers[0]), None)
    years, rest = [int(own) for own in numbers if len(own) == 4], [int(own) for own in numbers if len(own) != 4]
    if len(years) != 1:
        raise ValueError("it needs a year of four digits")
    if months and len(rest) == 1:
        return date(years[0], months[0], rest[0])
    if len(rest) == 1 and len(numbers[0]) == 4 and 1 <= rest[0] <= 365 + calendar.isleap(years[0]):
        return date(years[0], 1, 1) + timedelta(rest[0] - 1)
    if len(rest) != 2 or months:
        raise ValueError("its day is not understood")
    if len(numbers[0]) == 4 or rest[0] == rest[1]:
        return date(years[0], *rest)
    if day_first is None:
        raise ValueError("day and month cannot be told apart; write it as year-month-day")
    return date(years[0], *(rest[::-1] if day_first else rest))


def parse_loose_moment(text: str, day_first: bool | None = None, time_of_day: str = "00:00:00") -> int:
    """As `parse_moment`, for a logbook's times: the seconds may be left out, and so may all of `time_of_day`."""
    text = _SHORT_YEAR.sub(r"\g<1>20\2", text.strip())
    if found := _CLOCK.fullmatch(text[:100]):
        minute_end = found.end(3)
        text = text if found[4] else f"{text[:minute_end]}:00{text[minute_end:]}"
    elif ":" not in text and not re.fullmatch(r"\d{8}T\d{6}.*", text):
        text = f"{text} {time_of_day}"
    return parse_moment(text, day_first)


def parse_moment(text: str, day_first: bool | None = None) -> int:
    """A date and a time to the second or better, in UTC unless it gives an offset. Raises ValueError with a cause."""
    try:
        if not (found := _CLOCK.fullmatch(text.strip()[:100])):
            if re.fullmatch(r"\d{8}T\d{6}.*", text):
                return parse_time(text)
            raise ValueError("write it as 2026-03-14T09:26:53.5Z")
        day, hour, minute, second, fraction, half, sign, zone_hours, zone_minutes = found.groups("")
        if not second:
            raise ValueError("it has no seconds; a spreadsheet may have cut them off")
        hours = int(hour) % 12 + 12 * (half.upper() == "PM") if half else int(hour)
        zone = f"{sign}{zone_hours:0>2}:{zone_minutes:0>2}" if sign else ""
        return parse_time(f"{_day(day, day_first)}T{hours:02d}:{minute}:{second:0>2}{fraction}{zone}")
    except ValueError as error:
        raise ValueError(
            f"{text[:50]!r} is not a UTC time: "
            f"{str(error).rpartition(' is not a UTC time ')[2].replace('such as', 'write it as')}"
        ) from None
