"""Lines of text from a byte stream, and the NMEA framing that many devices put on them."""

import math
import re
from functools import reduce
from operator import xor

_LONGEST_LINE = 4096


class Lines:
    def __init__(self) -> None:
        self._partial = b""

    def feed(self, data: bytes) -> list[str]:
        *whole, partial = re.split(rb"[\r\n]", self._partial + data)
        self._partial = partial[-_LONGEST_LINE:]
        return [line.decode("ascii", "replace") for line in whole if 0 < len(line) <= _LONGEST_LINE]


def checksum(body: str) -> int:
    return reduce(xor, body.encode("ascii", "replace"), 0)


def sentence(*fields: object) -> bytes:
    body = ",".join(map(str, fields))
    return f"${body}*{checksum(body):02X}\r\n".encode()


def checked_fields(line: str) -> list[str] | None:
    """The fields of a sentence, address first, if it carries the right checksum."""
    match = re.search(r"\$([^$*]+)\*([0-9A-Fa-f]{2})\s*$", line)
    return match[1].split(",") if match and checksum(match[1]) == int(match[2], 16) else None


def number(text: str) -> float | None:
    try:
        return value if math.isfinite(value := float(text)) else None
    except ValueError:
        return None
