"""Instants are integer nanoseconds since 1970 on the UTC calendar, with 86,400 seconds in every day."""

import re
from collections.abc import Iterable
from datetime import UTC, datetime, timedelta

SECOND = 1_000_000_000
DAY = 86_400 * SECOND
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_FRACTION = re.compile(r"(?<=:\d\d)[.,](\d+)")


def to_ns(seconds: float) -> int:
    return round(float(seconds) * SECOND)


def from_datetime(moment: datetime) -> int:
    """A datetime without a zone is taken as UTC."""
    if moment.tzinfo is None:
        moment = moment.replace(tzinfo=UTC)
    return (moment - _EPOCH) // timedelta(microseconds=1) * 1000


def to_datetime(time_ns: int) -> datetime:
    return _EPOCH + timedelta(microseconds=int(time_ns) // 1000)


def parse_time(text: str) -> int:
    """Read ISO 8601 to the nanosecond. Raises ValueError with a cause fit for the user."""
    fraction = _FRACTION.search(text)
    try:
        whole = from_datetime(datetime.fromisoformat(_FRACTION.sub("", text.strip())))
    except ValueError:
        whole = None
    if whole is None or abs(whole) > 2**62:
        raise ValueError(f"{text!r} is not a UTC time such as 2026-03-14T09:26:53.5Z")
    return whole + (int(fraction[1][:9].ljust(9, "0")) if fraction else 0)


def format_time(time_ns: int, digits: int = 6) -> str:
    """ISO 8601, rounded to `digits` decimals of a second."""
    unit = 10 ** (9 - digits)
    seconds, rest = divmod((int(time_ns) + unit // 2) // unit * unit, SECOND)
    fraction = f".{rest // unit:0{digits}d}" if digits else ""
    return f"{to_datetime(seconds * SECOND):%Y-%m-%dT%H:%M:%S}{fraction}Z"


def span_ns(count: int, rate_hz: float) -> int:
    """How long `count` samples last."""
    return round(int(count) * SECOND / rate_hz)


# The midnight that ended each leap second since GPS time began.
_LEAP_MONTHS = (
    "1981-07 1982-07 1983-07 1985-07 1988-01 1990-01 1991-01 1992-07 1993-07 "
    "1994-07 1996-01 1997-07 1999-01 2006-01 2009-01 2012-07 2015-07 2017-01"
)


def leap_seconds(extra: Iterable[int] = ()) -> tuple[int, ...]:
    """The midnights that follow an inserted second, in order: the known ones and `extra`."""
    return tuple(sorted({parse_time(f"{month}-01") for month in _LEAP_MONTHS.split()} | set(extra)))


def parse_leap_day(text: str) -> int:
    """The midnight that ends the day named, which must be the last of a month."""
    midnight = parse_time(text) // DAY * DAY + DAY
    if to_datetime(midnight).day != 1:
        raise ValueError(f"{text} is not the last day of a month, where a leap second falls (2016-12-31, say)")
    return midnight
