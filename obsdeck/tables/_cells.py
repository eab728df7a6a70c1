"""Numbers and angles as people type them. Each parser raises ValueError with a cause fit for the user."""

import math
import re
import unicodedata
from collections.abc import Mapping

from obsdeck.tables._headings import plain

_LONGEST_NUMBER = 60  # characters; a cell this long is not matched against the patterns
_QUOTED_CHARACTERS = 40  # of a cell, in a message

# Digits in groups of three. The separators go between the square brackets.
_GROUPED = r"[-+]?[1-9]\d{{0,2}}(?:[{}]\d{{3}})+"
_GROUPED_BY_SPACES = re.compile(_GROUPED.format(" '\u2019") + r"(?:[.,]\d*)?")  # 1 234,5 or 1'234.5
_GROUPED_BY = {
    ",": re.compile(_GROUPED.format(",") + r"(?P<decimals>[.]\d*)?"),  # 1,234.5
    ".": re.compile(_GROUPED.format(".") + r"(?P<decimals>[,]\d*)?"),  # 1.234,5
}
_WITH_UNIT = re.compile(r"(?P<number>.*[\d.]) ?(?P<unit>(?![eEdD][-+\d])[^-+\d.,' ].*)")

_NUMBER = r"\d[\d.,]*"
_SYMBOL = r"[^\w.,]"  # a space, or a sign for degrees, minutes or seconds
_ANGLE = re.compile(
    rf"(?i)(?P<letter_before>[NSEW]?) *(?P<sign>[-+]?)(?P<degrees>{_NUMBER})"
    rf"(?:{_SYMBOL}*[dºø]?{_SYMBOL}*(?<![\d.,])(?P<minutes>{_NUMBER})(?:{_SYMBOL}+(?P<seconds>{_NUMBER}))?)?"
    rf"{_SYMBOL}*?(?:deg|º|ø)? *(?P<letter_after>[NSEW]?)"
)
_NMEA_ANGLE = re.compile(r"(\d{2,3})(\d\d\.\d+)")  # degrees and minutes run together: 4807.038


def _with_ascii_minus(text: str) -> str:
    return text.replace("\N{MINUS SIGN}", "-").replace("\N{EN DASH}", "-")


def parse_number(text: str) -> float:
    """Read a finite number with a decimal point. Typographic minus signs and Fortran's exponent D are allowed."""
    normalized = _with_ascii_minus(unicodedata.normalize("NFKC", text))
    try:
        value = float(normalized.replace("D", "e"))
    except ValueError:
        value = math.nan
    if not math.isfinite(value) or "_" in text:  # Python would read 1_000
        raise ValueError(f"{text[:_QUOTED_CHARACTERS]!r} is not a number")
    return value


def shows_decimal_mark(text: str, mark: str) -> bool:
    """Tell whether this is a number whose decimal mark can only be `mark`. For a comma, 1,5 is, and 1,500 is not."""
    if len(text) >= _LONGEST_NUMBER:
        return False
    if not re.fullmatch(rf"[-+]?[\d.,' ]*\d[{mark}]\d+(?:[eE][-+]?\d+)?", text):
        return False
    return text.count(mark) == 1 and not _GROUPED_BY[mark].fullmatch(text)


def _with_decimal_point(text: str, decimal_mark: str | None) -> str:
    """Rewrite a number with a decimal point and no thousands separators. `decimal_mark` is the table's, if known."""
    if _GROUPED_BY_SPACES.fullmatch(text):
        text = re.sub("[ '\u2019]", "", text)
    for separator, other_mark in ((",", "."), (".", ",")):
        grouped = _GROUPED_BY[separator].fullmatch(text)
        if not grouped:
            continue
        comma_among_points = decimal_mark == "." and separator == ","
        if grouped["decimals"] or text.count(separator) > 1 or comma_among_points:
            return text.replace(separator, "").replace(other_mark, ".")
        # 1,500 in a table whose mark is unknown, or 1.500 in a table of decimal commas, could be either.
        if (decimal_mark, separator) in ((None, ","), (",", ".")):
            raise ValueError(f"{text} may be in thousands or have decimals; save the numbers without separators")
    if text.count(",") == 1:
        return text.replace(",", ".")
    return text


def parse_measure(text: str, decimal_mark: str | None, factor: float, units: Mapping[str, float]) -> float:
    """Read a number, and convert it to our unit with the heading's `factor`.

    If one of `units` follows the number, as in "1.5 km", its factor is used instead.
    """
    match = _WITH_UNIT.fullmatch(text) if len(text) < _LONGEST_NUMBER else None
    if match and plain(match["unit"]) in units:
        text = match["number"]
        factor = units[plain(match["unit"])]
    return parse_number(_with_decimal_point(text, decimal_mark)) * factor


def parse_angle(text: str, hemispheres: str, factor: float = 1) -> float:
    """Read a latitude or longitude, perhaps with minutes and seconds, as degrees positive north or east.

    `hemispheres` is "NS" or "EW". `factor` is -1 under a heading that says south or west; a letter overrides it.
    """
    match = _ANGLE.fullmatch(_with_ascii_minus(text)) if len(text) < _LONGEST_NUMBER else None
    if not match or (match["letter_before"] and match["letter_after"]) or text.endswith("-"):
        return parse_number(text) * factor

    letter = (match["letter_before"] or match["letter_after"]).upper()
    if letter and letter not in hemispheres:
        raise ValueError(f"{text} has the letter {letter}; are latitude and longitude swapped?")
    degrees = _unsigned_degrees(match, bool(letter), text)

    positive_letter = hemispheres[0]
    negative_letter = hemispheres[1]
    if match["sign"] != "-":
        if letter:
            factor = -1 if letter == negative_letter else 1
        return degrees * factor
    if letter == positive_letter:
        raise ValueError(f"{text} has both a minus sign and the letter {letter}")
    if letter:  # -10 S says south twice
        return -degrees
    return -(degrees * factor)


def _unsigned_degrees(angle: re.Match[str], has_letter: bool, text: str) -> float:
    """Add up the degrees, minutes and seconds in a match of `_ANGLE`."""
    parts = [part.replace(",", ".") for part in angle.group("degrees", "minutes", "seconds") if part]
    if has_letter and len(parts) == 1:
        run_together = _NMEA_ANGLE.fullmatch(parts[0])
        if run_together:
            parts = list(run_together.groups())
    values = [parse_number(part) for part in parts]
    over_sixty = max(values[1:], default=0) > 60
    fraction_before_last = any(value % 1 for value in values[:-1])
    if over_sixty or fraction_before_last:
        raise ValueError(f"{text} is not degrees, minutes and seconds")
    return float(sum(value / 60**place for place, value in enumerate(values)))
