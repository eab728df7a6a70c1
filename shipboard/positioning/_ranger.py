"""Runs a ranging survey: pings through the deck unit, and logs each reply with the ship's position at that moment."""

from collections.abc import Callable

from firmware_host import _edgetech as unit
from firmware_host._gps import GPS_PORT
from firmware_host._nmea import GpsFix, NmeaDecoder
from firmware_host._program import Now, Program
from obsdeck._time import SECOND, to_ns
from shipboard.formats._ranging import log_line

DECK_UNIT_PORT = "deck-unit"
_FIX_LASTS_NS = 3 * SECOND


class Ranger(Program):
    """Hands `write` one line of a Scripps log for each ping. It needs NMEA but no PPS."""

    def __init__(self, write: Callable[[str], None], interval_s: float, nmea: NmeaDecoder) -> None:
        super().__init__()
        self._write, self._interval_s = write, interval_s
        self._nmea, self._decoder = nmea, unit.DeckUnitDecoder()
        self._fixes: list[GpsFix] = []
        self._fix_heard_ns = 0
        self._due_ns: int | None = None

    def connected(self, port: str, now: Now) -> None:
        if port == DECK_UNIT_PORT:
            self.outbox.append(
                (port, unit.ENTER_HOST_MODE + unit.REPORT_RANGES + unit.upper_gate(self._interval_s - 1))
            )
            self._due_ns = now.steady_ns + SECOND

    def disconnected(self, port: str, cause: str, now: Now) -> None:
        self._write(f"Event skipped - the {port} port is lost: {cause}\n")

    def tick(self, now: Now) -> None:
        if self._due_ns is not None and now.steady_ns >= self._due_ns:
            self._due_ns = now.steady_ns + to_ns(self._interval_s)
            self.outbox.append((DECK_UNIT_PORT, unit.PING))

    def received(self, port: str, data: bytes, now: Now) -> None:
        if port == GPS_PORT:
            for event in self._nmea.feed(data):
                if isinstance(event, GpsFix) and (not self._fixes or event.time_ns > self._fixes[-1].time_ns):
                    self._fixes, self._fix_heard_ns = [*self._fixes[-1:], event], now.steady_ns
            return
        for two_way_s in self._decoder.feed(data):
            age_ns = now.steady_ns - self._fix_heard_ns
            if two_way_s is None:
                self._write("Event skipped - no reply\n")
            elif len(self._fixes) < 2 or age_ns > _FIX_LASTS_NS:
                self._write(f"Event skipped - no GPS position: {self._nmea.problem or 'the sentences have stopped'}\n")
            else:
                earlier, latest = self._fixes
                self._write(
                    log_line(latest.time_ns + age_ns, two_way_s, *latest.towards(earlier, latest.time_ns + age_ns))
                )
