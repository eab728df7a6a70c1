"""EdgeTech 8011M ranging deck unit in host mode. `CM`, which can release an instrument, is never sent."""

import re

from firmware_host._sentences import Lines

ENTER_HOST_MODE = b"\r\n"
REPORT_RANGES = b"RR\r\n"
PING = b"IN\r\n"


def upper_gate(seconds: float) -> bytes:
    return f"UG{min(round(seconds * 1000), 21844):05d}\r\n".encode()


class DeckUnitDecoder:
    """Gives each ping's two-way time in seconds, with the transponder's turnaround in it, or None for no reply."""

    def __init__(self) -> None:
        self._lines = Lines()

    def feed(self, data: bytes) -> list[float | None]:
        matches = (re.search(r"IN (\d{5}) mS", line) for line in self._lines.feed(data))
        return [int(match[1]) / 1000 or None for match in matches if match]
