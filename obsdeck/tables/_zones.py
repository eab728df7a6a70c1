"""How far the times in a table are ahead of UTC, as its headings or its remarks state it."""

import re
from collections.abc import Sequence

from obsdeck.basics._time import SECOND
from obsdeck.tables._headings import words_of

_MINUS_SIGNS = ("-", "\N{MINUS SIGN}")
# UTC or GMT, perhaps with an offset: UTC-3, GMT+5:30, or UTC+18 s. The groups are sign, count, minutes and "s".
_OFFSET = re.compile(
    r"(?i)(?<![a-z])(?:utc|gmt)(?: *([-+\N{MINUS SIGN}]) *(\d\d?)(?::(\d\d))?(?![\d-])( ?s(?:ec|econds)?\b)?)?"
)
_HOURS_AHEAD = {
    "NZDT": 13,
    "NZST": 12,
    "AEDT": 11,
    "AEST": 10,
    "JST": 9,
    "KST": 9,
    "CEST": 2,
    "MESZ": 2,
    "CET": 1,
    "MEZ": 1,
    "EDT": -4,
    "EST": -5,
    "PDT": -7,
    "PST": -8,
    "AKDT": -8,
    "AKST": -9,
    "HST": -10,
}
# These mean different offsets in different countries, or in different years.
_AMBIGUOUS_ZONE = re.compile(r"\b(?:CST|CDT|BST|IST|AST|ADT|MST|MDT|SST|LT|GPST|TAI)\b")


def _stated_offsets_ns(text: str) -> set[int]:
    """Find every offset from UTC that a text states, by a zone's name or as a number. A bare "UTC" states 0."""
    offsets_ns = set()
    for word in re.findall(r"[A-Z]+", text):
        if word in _HOURS_AHEAD:
            offsets_ns.add(_HOURS_AHEAD[word] * 3600 * SECOND)
    for sign, count, minutes, in_seconds in _OFFSET.findall(text):
        ahead_s = int(count) if in_seconds else 3600 * int(count or 0) + 60 * int(minutes or 0)
        if sign in _MINUS_SIGNS:
            ahead_s = -ahead_s
        offsets_ns.add(ahead_s * SECOND)
    return offsets_ns


def names_a_zone(heading: str) -> bool:
    """Tell whether a heading says anything of a time zone, even if only "local"."""
    if _stated_offsets_ns(heading) or _AMBIGUOUS_ZONE.search(heading):
        return True
    return "local" in words_of(heading)


def ahead_of_utc_ns(heading: str, remarks: Sequence[str]) -> int:
    """Find how far a column's times are ahead of UTC. It is 0 if nothing is said.

    The column's heading counts first, then a remark on all the times ("times are JST"), and then any remark on time.
    Raises ValueError if the times are said to be local with no offset, or in two zones.
    """
    remarks_on_time = [line for line in remarks if {"time", "times"} & set(words_of(line))]
    clauses_on_all_times = []
    for line in remarks_on_time:
        clauses = re.split(r"[;(]|\. ", line)
        clauses_on_all_times += [clause for clause in clauses if re.search(r"(?i)\btimes\b", clause)]

    is_local = False
    for text in (heading, " ".join(clauses_on_all_times), " ".join(remarks_on_time)):
        offsets_ns = _stated_offsets_ns(text)
        if is_local:  # a later mention of UTC does not overrule that
            offsets_ns.discard(0)
        if len(offsets_ns) == 1:
            return offsets_ns.pop()
        if offsets_ns:
            raise ValueError(
                f"{heading} may be in either of two time zones; give its offset in the heading, as (UTC-3)"
            )
        if names_a_zone(text):
            is_local = True
    if is_local:
        raise ValueError(f"{heading} is local time; give UTC, or its offset in the heading, as in (UTC-3)")
    return 0
