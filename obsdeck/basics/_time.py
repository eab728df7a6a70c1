"""Instants, and their conversion to and from text.

An instant is an integer number of nanoseconds since 1970 on the UTC calendar, with 86,400 seconds in every day, as in
Unix time. Leap seconds are therefore not counted; `leap_seconds` lists them for the code that must allow for them.
"""

import re
from collections.abc import Iterable
from datetime import UTC, datetime, timedelta

SECOND = 1_000_000_000  # in nanoseconds
DAY = 86_400 * SECOND

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_FURTHEST_NS = 2**62  # an instant is refused if it is further from 1970 than half the range of a 64-bit integer
_FRACTION = re.compile(r"(?<=:\d\d)[.,](\d+)")  # the decimals of a second

# The months that began just after a leap second, since GPS time began.
_LEAP_MONTHS = (
    "1981-07 1982-07 1983-07 1985-07 1988-01 1990-01 1991-01 1992-07 1993-07 "
    "1994-07 1996-01 1997-07 1999-01 2006-01 2009-01 2012-07 2015-07 2017-01"
)


def to_ns(seconds: float) -> int:
    return round(float(seconds) * SECOND)


def from_datetime(moment: datetime) -> int:
    """Convert a datetime to an instant. One without a time zone is taken as UTC."""
    if moment.tzinfo is None:
        moment = moment.replace(tzinfo=UTC)
    microseconds = (moment - _EPOCH) // timedelta(microseconds=1)
    return microseconds * 1000


def to_datetime(time_ns: int) -> datetime:
    """Convert an instant to a UTC datetime, rounding down to the microsecond."""
    return _EPOCH + timedelta(microseconds=int(time_ns) // 1000)


def parse_time(text: str) -> int:
    """Read ISO 8601 to the nanosecond. Raises ValueError with a cause fit for the user."""
    # datetime keeps only microseconds, so the decimals are read apart from the rest.
    fraction = _FRACTION.search(text)
    without_fraction = _FRACTION.sub("", text.strip())
    try:
        whole_ns = from_datetime(datetime.fromisoformat(without_fraction))
    except ValueError:
        whole_ns = None
    if whole_ns is None or abs(whole_ns) > _FURTHEST_NS:
        raise ValueError(f"{text!r} is not a UTC time such as 2026-03-14T09:26:53.5Z")
    if not fraction:
        return whole_ns
    nine_digits = fraction[1][:9].ljust(9, "0")
    return whole_ns + int(nine_digits)


def format_time(time_ns: int, digits: int = 6) -> str:
    """Write an instant in ISO 8601, rounded to `digits` decimals of a second."""
    unit_ns = 10 ** (9 - digits)
    rounded_ns = (int(time_ns) + unit_ns // 2) // unit_ns * unit_ns
    seconds, fraction_ns = divmod(rounded_ns, SECOND)
    fraction = f".{fraction_ns // unit_ns:0{digits}d}" if digits else ""
    return f"{to_datetime(seconds * SECOND):%Y-%m-%dT%H:%M:%S}{fraction}Z"


def span_ns(count: int, rate_hz: float) -> int:
    """Return how long `count` samples last."""
    return round(int(count) * SECOND / rate_hz)


def leap_seconds(extra: Iterable[int] = ()) -> tuple[int, ...]:
    """List the midnights that follow an inserted second, in order: the known ones and `extra`."""
    known = {parse_time(f"{month}-01") for month in _LEAP_MONTHS.split()}
    return tuple(sorted(known | set(extra)))


def parse_leap_day(text: str) -> int:
    """Return the midnight that ends the day named, which must be the last of a month."""
    midnight_ns = parse_time(text) // DAY * DAY + DAY
    if to_datetime(midnight_ns).day != 1:
        raise ValueError(f"{text} is not the last day of a month, where a leap second falls (2016-12-31, say)")
    return midnight_ns
