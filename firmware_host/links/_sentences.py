"""Lines of text from a byte stream, and the NMEA framing that many devices put on them.

A sentence is `$field,field,...*hh`, where hh is the exclusive-or of the bytes between the $ and the *, in hexadecimal.
"""

import math
import re
from functools import reduce
from operator import xor

_LONGEST_LINE = 4096  # bytes; no more than this is kept of an unfinished line, and a longer whole one is dropped


class Lines:
    """Splits a byte stream into lines at CR or LF."""

    def __init__(self) -> None:
        self._partial = b""

    def feed(self, data: bytes) -> list[str]:
        """Take the next bytes, and return the lines that they complete, but for empty ones."""
        *whole, partial = re.split(rb"[\r\n]", self._partial + data)
        self._partial = partial[-_LONGEST_LINE:]
        return [line.decode("ascii", "replace") for line in whole if 0 < len(line) <= _LONGEST_LINE]


def checksum(body: str) -> int:
    return reduce(xor, body.encode("ascii", "replace"), 0)


def sentence(*fields: object) -> bytes:
    """Frame fields, address first, as a sentence with its checksum and line end."""
    body = ",".join(map(str, fields))
    return f"${body}*{checksum(body):02X}\r\n".encode()


def checked_fields(line: str) -> list[str] | None:
    """Return the fields of a sentence, address first, or None unless it carries the right checksum."""
    match = re.search(r"\$(?P<body>[^$*]+)\*(?P<checksum>[0-9A-Fa-f]{2})\s*$", line)
    if not match or checksum(match["body"]) != int(match["checksum"], 16):
        return None
    return match["body"].split(",")


def number(text: str) -> float | None:
    """Read a field as a finite number, or return None."""
    try:
        value = float(text)
    except ValueError:
        return None
    return value if math.isfinite(value) else None
