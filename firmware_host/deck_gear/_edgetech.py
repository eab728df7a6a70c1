"""EdgeTech 8011M ranging deck unit in host mode. `CM`, which can release an instrument, is never sent."""

import re

from firmware_host.links._sentences import Lines

ENTER_HOST_MODE = b"\r\n"
REPORT_RANGES = b"RR\r\n"
PING = b"IN\r\n"

_LONGEST_GATE_MS = 21844


def upper_gate(seconds: float) -> bytes:
    """Build the command that sets the longest two-way time to listen for."""
    gate_ms = min(round(seconds * 1000), _LONGEST_GATE_MS)
    return f"UG{gate_ms:05d}\r\n".encode()


class DeckUnitDecoder:
    def __init__(self) -> None:
        self._lines = Lines()

    def feed(self, data: bytes) -> list[float | None]:
        """Return each ping's two-way time in seconds, with the transponder's turnaround in it, or None for no reply."""
        times_s: list[float | None] = []
        for line in self._lines.feed(data):
            match = re.search(r"IN (\d{5}) mS", line)
            if match:
                time_ms = int(match[1])
                times_s.append(time_ms / 1000 if time_ms else None)
        return times_s
