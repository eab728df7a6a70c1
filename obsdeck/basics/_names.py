"""Matching the names that different files give to one site, instrument or shot."""

import re
import unicodedata
from collections.abc import Iterable
from pathlib import Path

_STATION_CODE_LENGTH = 5  # the most that miniSEED 2 holds
_PATH_PARTS_SEARCHED = 3  # a file's name, and those of its two nearest folders


def name_key(name: str) -> str:
    """Return the key by which names are compared: case is ignored, and so are a number's leading zeros."""
    digits = name.removesuffix(".0")  # as a spreadsheet writes a number
    if re.fullmatch(r"\d{1,3}([ ,']\d{3})+", digits):  # with thousands separators
        digits = re.sub("[ ,']", "", digits)
    if digits.isdigit():
        return digits.lstrip("0") or "0"
    return unicodedata.normalize("NFC", name).casefold()


def station_code(name: str) -> str:
    """Shorten a name to a miniSEED station code: its last five letters and digits, in capitals."""
    code = "".join(letter for letter in name.upper() if letter.isascii() and letter.isalnum())
    return code[-_STATION_CODE_LENGTH:]


def _serial_number(name: str) -> str | None:
    """Return the number in a name, if it has exactly one."""
    numbers = re.findall(r"\d+", name)
    return name_key(numbers[0]) if len(numbers) == 1 else None


def same_serial(code: str, names: Iterable[str]) -> str | None:
    """Find the name that stands for the same instrument as `code`. Returns None unless there is exactly one.

    A name matches if it has the same number, as N101 has for 101 or OBS-101. Failing that, it matches if it ends in
    `code`, since miniSEED holds only five letters.
    """
    names = list(names)
    number = _serial_number(code)
    matches: set[str] = set()
    if number is not None:
        matches = {name for name in names if _serial_number(name) == number}
    if not matches:
        matches = {name for name in names if station_code(name) == code.upper()}
    return matches.pop() if len(matches) == 1 else None


def named_in(path: Path, names: Iterable[str]) -> str | None:
    """Find the longest name that stands as a word in a file's name or, failing that, in its two nearest folders'."""
    longest_first = sorted({name for name in names if name}, key=len, reverse=True)
    for part in reversed(path.absolute().parts[-_PATH_PARTS_SEARCHED:]):
        for name in longest_first:
            if re.search(rf"(?i)(?<![a-z0-9]){re.escape(name)}(?![a-z0-9])", part):
                return name
    return None
