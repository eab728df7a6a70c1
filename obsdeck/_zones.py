"""How far the times in a table are ahead of UTC, as its headings or its remarks state it."""

import re
from collections.abc import Sequence

from obsdeck._headings import words_of
from obsdeck._time import SECOND

_MINUS = "-", "\N{MINUS SIGN}"
_OFFSET = re.compile(
    r"(?i)(?<![a-z])(?:utc|gmt)(?: *([-+\N{MINUS SIGN}]) *(\d\d?)(?::(\d\d))?(?![\d-])( ?s(?:ec|econds)?\b)?)?"
)
_HOURS_AHEAD = {"JST": 9, "KST": 9, "NZST": 12, "NZDT": 13, "AEST": 10, "AEDT": 11, "HST": -10, "AKST": -9, "AKDT": -8}
_HOURS_AHEAD |= {"CET": 1, "CEST": 2, "MEZ": 1, "MESZ": 2, "PST": -8, "PDT": -7, "EST": -5, "EDT": -4}
# These mean different offsets in different countries, or in different years.
_UNCLEAR = re.compile(r"\b(?:CST|CDT|BST|IST|AST|ADT|MST|MDT|SST|LT|GPST|TAI)\b")


def _stated_ns(text: str) -> set[int]:
    stated = {_HOURS_AHEAD[word] * 3600 * SECOND for word in re.findall(r"[A-Z]+", text) if word in _HOURS_AHEAD}
    for sign, count, minutes, in_seconds in _OFFSET.findall(text):
        ahead_s = int(count) if in_seconds else 3600 * int(count or 0) + 60 * int(minutes or 0)
        stated.add((-ahead_s if sign in _MINUS else ahead_s) * SECOND)
    return stated


def names_a_zone(heading: str) -> bool:
    return bool(_stated_ns(heading) or _UNCLEAR.search(heading)) or "local" in words_of(heading)


def ahead_of_utc_ns(heading: str, remarks: Sequence[str]) -> int:
    """By the column's heading; or else by a remark on all the times; or else by any remark on time.

    Raises ValueError if the times are said to be local with no offset, or in two zones.
    """
    on_time = [line for line in remarks if {"time", "times"} & set(words_of(line))]
    on_all = [part for line in on_time for part in re.split(r"[;(]|\. ", line) if re.search(r"(?i)\btimes\b", part)]
    unclear = False
    for text in (heading, " ".join(on_all), " ".join(on_time)):
        stated = _stated_ns(text) - ({0} if unclear else set())
        if len(stated) == 1:
            return stated.pop()
        if stated:
            raise ValueError(
                f"{heading} may be in either of two time zones; give its offset in the heading, as (UTC-3)"
            )
        unclear |= names_a_zone(text)
    if unclear:
        raise ValueError(f"{heading} is local time; give UTC, or its offset in the heading, as in (UTC-3)")
    return 0
