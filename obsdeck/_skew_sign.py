"""The sign of a clock skew, from the words in which a deck sheet states it."""

import re

_OWN = r"(?:obs|obh|instrument|inst|logger|recorder|internal|clock|node)"
_TRUE = r"(?:gps|gnss|utc|true|reference|ref)"
_MINUS = r"(?:[ _]*(?:clock|time))*[ _]*(?:minus|less|-|\N{MINUS SIGN}|\N{EN DASH})[ _]*(?:the )?(?:t_?)?"
_CLOCK = re.compile(rf"\b(?:({_TRUE})(?: clock| time)?|{_OWN})\b")
_PACE = re.compile(r"\b(?:(ahead|fast|leads|gain\w*)|behind|slow|lags|los(?:es|ing|t))\b")
_POLARITY = re.compile(r"(positive|\+)|negative|(?<!\w)-(?:ve)?(?= *[=:]| if| when| means)")
_CLAUSE_BREAK = re.compile(r"[;,]|\b(?:and|but|while)\b")


def _by_pace(text: str) -> set[int]:
    """From clauses such as "positive when the instrument is fast". One that names no clock is about the last named."""
    signs, of_true_clock = set(), False
    for clause in _CLAUSE_BREAK.split(text):
        pace = _PACE.search(clause)
        clocks = list(_CLOCK.finditer(clause[: pace.start()] if pace else clause))
        of_true_clock = bool(clocks[-1][1]) if clocks else of_true_clock
        polarity = _POLARITY.search(clause)
        if pace and (clocks or polarity):
            reversals = (not pace[1]) + of_true_clock + bool(polarity and not polarity[1])
            signs.add((-1) ** reversals)
    return signs


def stated_signs(text: str) -> set[int]:
    """+1 if the text makes a skew instrument minus GPS, -1 if it makes it the reverse, and both if it does both."""
    text = text.lower()
    signs = _by_pace(text)
    if re.search(_TRUE + _MINUS + _OWN, text):
        signs.add(-1)
    if re.search(_OWN + _MINUS + _TRUE, text):
        signs.add(1)
    return signs
