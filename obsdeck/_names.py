"""Matching the names that different files give to one site, instrument or shot."""

import re
import unicodedata
from collections.abc import Iterable
from pathlib import Path


def name_key(name: str) -> str:
    """Names match whatever their case, and numbers whatever their leading zeros."""
    whole = name.removesuffix(".0")  # as a spreadsheet writes a number
    whole = re.sub("[ ,']", "", whole) if re.fullmatch(r"\d{1,3}([ ,']\d{3})+", whole) else whole
    return (whole.lstrip("0") or "0") if whole.isdigit() else unicodedata.normalize("NFC", name).casefold()


def station_code(name: str) -> str:
    """A name as miniSEED can hold it: its last five letters and digits, in capitals."""
    return "".join(letter for letter in name.upper() if letter.isascii() and letter.isalnum())[-5:]


def _serial_number(name: str) -> str | None:
    numbers = re.findall(r"\d+", name)
    return name_key(numbers[0]) if len(numbers) == 1 else None


def same_serial(code: str, names: Iterable[str]) -> str | None:
    """The one name that is `code` but for its letters, as N101 is for 101 or OBS-101, or that ends in `code`,
    since miniSEED holds only five letters. None if there is not just one."""
    names = list(names)
    number = _serial_number(code)
    alike = {name for name in names if number is not None and _serial_number(name) == number}
    alike = alike or {name for name in names if station_code(name) == code.upper()}
    return alike.pop() if len(alike) == 1 else None


def named_in(path: Path, names: Iterable[str]) -> str | None:
    """The name that stands as a word in the file's name or, failing that, in that of one of its two nearest folders."""
    names = sorted({name for name in names if name}, key=len, reverse=True)
    for part in path.absolute().parts[:-4:-1]:
        for name in names:
            if re.search(rf"(?i)(?<![a-z0-9]){re.escape(name)}(?![a-z0-9])", part):
                return name
    return None
