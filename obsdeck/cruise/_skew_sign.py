"""The sign of a clock skew, from the words in which a deck sheet states it.

The sign is +1 if the skew is instrument minus GPS. A sheet states it either as a subtraction, "GPS - OBS", or by saying
which clock is ahead, "positive when the instrument is fast".
"""

import re

_INSTRUMENT_CLOCK = r"(?:obs|obh|instrument|inst|logger|recorder|internal|clock|node)"
_REFERENCE_CLOCK = r"(?:gps|gnss|utc|true|reference|ref)"
_MINUS = r"(?:[ _]*(?:clock|time))*[ _]*(?:minus|less|-|\N{MINUS SIGN}|\N{EN DASH})[ _]*(?:the )?(?:t_?)?"
_EITHER_CLOCK = re.compile(rf"\b(?:(?P<reference>{_REFERENCE_CLOCK})(?: clock| time)?|{_INSTRUMENT_CLOCK})\b")
_FAST_OR_SLOW = re.compile(r"\b(?:(?P<fast>ahead|fast|leads|gain\w*)|behind|slow|lags|los(?:es|ing|t))\b")
_POLARITY = re.compile(r"(?P<positive>positive|\+)|negative|(?<!\w)-(?:ve)?(?= *[=:]| if| when| means)")
_CLAUSE_BREAK = re.compile(r"[;,]|\b(?:and|but|while)\b")


def _signs_from_fast_or_slow(text: str) -> set[int]:
    """Read clauses such as "positive when the instrument is fast", which gives +1.

    "Slow", "GPS" and "negative" each reverse the sign. A clause that names no clock is about the last one named.
    """
    signs = set()
    about_reference = False
    for clause in _CLAUSE_BREAK.split(text):
        fast_or_slow = _FAST_OR_SLOW.search(clause)
        subject = clause[: fast_or_slow.start()] if fast_or_slow else clause
        clocks = list(_EITHER_CLOCK.finditer(subject))
        if clocks:
            about_reference = bool(clocks[-1]["reference"])
        polarity = _POLARITY.search(clause)
        if not fast_or_slow or not (clocks or polarity):
            continue
        sign = 1 if fast_or_slow["fast"] else -1
        if about_reference:
            sign = -sign
        if polarity and not polarity["positive"]:
            sign = -sign
        signs.add(sign)
    return signs


def stated_signs(text: str) -> set[int]:
    """Find the signs that a text gives the skew: +1 for instrument minus GPS, -1 for the reverse, both or neither."""
    text = text.lower()
    signs = _signs_from_fast_or_slow(text)
    if re.search(_REFERENCE_CLOCK + _MINUS + _INSTRUMENT_CLOCK, text):
        signs.add(-1)
    if re.search(_INSTRUMENT_CLOCK + _MINUS + _REFERENCE_CLOCK, text):
        signs.add(1)
    return signs
