"""Runs a ranging survey: pings through the deck unit, and logs each reply with the ship's position at that moment."""

from collections.abc import Callable

from firmware_host.deck_gear import _edgetech as edgetech
from firmware_host.links._program import Now, Program
from firmware_host.timing._gps import GPS_PORT
from firmware_host.timing._nmea import GpsFix, NmeaDecoder
from obsdeck.basics._time import SECOND, to_ns
from shipboard.formats.navigation._ranging_logs import log_line

DECK_UNIT_PORT = "deck-unit"
_FIX_LASTS_NS = 3 * SECOND  # an older GPS fix is not extrapolated to a reply
_FIRST_PING_AFTER_NS = SECOND  # from when the deck unit is set up
_GATE_MARGIN_S = 1  # the deck unit stops listening this long before the next ping


class Ranger(Program):
    """Pings every `interval_s`, and hands `write` one line of a Scripps log for each ping. It needs NMEA but no PPS."""

    def __init__(self, write: Callable[[str], None], interval_s: float, nmea: NmeaDecoder) -> None:
        super().__init__()
        self._write = write
        self._interval_s = interval_s
        self._nmea = nmea
        self._replies = edgetech.DeckUnitDecoder()
        self._fixes: list[GpsFix] = []  # the last two
        self._fix_heard_ns = 0  # on the steady clock, as is the next
        self._ping_due_ns: int | None = None

    def connected(self, port: str, now: Now) -> None:
        if port == DECK_UNIT_PORT:
            gate = edgetech.upper_gate(self._interval_s - _GATE_MARGIN_S)
            self.outbox.append((port, edgetech.ENTER_HOST_MODE + edgetech.REPORT_RANGES + gate))
            self._ping_due_ns = now.steady_ns + _FIRST_PING_AFTER_NS

    def disconnected(self, port: str, cause: str, now: Now) -> None:
        self._write(f"Event skipped - the {port} port is lost: {cause}\n")

    def tick(self, now: Now) -> None:
        if self._ping_due_ns is not None and now.steady_ns >= self._ping_due_ns:
            self._ping_due_ns = now.steady_ns + to_ns(self._interval_s)
            self.outbox.append((DECK_UNIT_PORT, edgetech.PING))

    def received(self, port: str, data: bytes, now: Now) -> None:
        if port == GPS_PORT:
            for event in self._nmea.feed(data):
                if isinstance(event, GpsFix):
                    self._keep_fix(event, now)
        else:
            for two_way_s in self._replies.feed(data):
                self._write(self._line_for(two_way_s, now))

    def _keep_fix(self, fix: GpsFix, now: Now) -> None:
        if not self._fixes or fix.time_ns > self._fixes[-1].time_ns:
            self._fixes = [*self._fixes[-1:], fix]
            self._fix_heard_ns = now.steady_ns

    def _line_for(self, two_way_s: float | None, now: Now) -> str:
        """The log's line for a reply, with the ship's position extrapolated from the last two fixes."""
        if two_way_s is None:
            return "Event skipped - no reply\n"
        fix_age_ns = now.steady_ns - self._fix_heard_ns
        if len(self._fixes) < 2 or fix_age_ns > _FIX_LASTS_NS:
            problem = self._nmea.problem or "the sentences have stopped"
            return f"Event skipped - no GPS position: {problem}\n"
        earlier, latest = self._fixes
        reply_ns = latest.time_ns + fix_age_ns
        return log_line(reply_ns, two_way_s, *latest.towards(earlier, reply_ns))
