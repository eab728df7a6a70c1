"""UTC and the ship's position from a GPS receiver.

The receiver's pulse per second (PPS) marks exactly when a second begins, but not which second it is. Its NMEA sentences
say which, but arrive late by a varying part of a second. So each sentence names the last edge before it, and gives

    offset = UTC of the named second - the host's steady clock at the edge.

UTC at any moment near that edge is the steady clock plus the median of the last few offsets. The time is locked once
three edges in a row, whole seconds apart, have been named by seconds that are just as far apart. Without further named
edges it holds for `holdover_s`. The host's wall clock serves only to tell how long ago an edge was stamped.
"""

import json
from collections import deque
from typing import NamedTuple

from firmware_host.links._program import Now, Program
from firmware_host.links._sentences import Lines
from firmware_host.timing._nmea import BUILT_NS, FIXES_KEPT, GpsFix, GpsTime, NmeaDecoder
from obsdeck.basics._time import SECOND, parse_time, to_datetime
from obsdeck.cruise._cruise import Gps as GpsSettings

GPS_PORT = "gps"
PPS_PORT = "pps"

_PULSES_TO_LOCK = 3
_EDGES_KEPT = 3  # that a sentence may still name
_OFFSETS_KEPT = 5  # whose median is used, so that one edge stamped late moves nothing
_DEFAULT_HOLDOVER_S = 2.5
_LONGEST_GAP_S = 5  # between two named edges that still count as in a row
_JITTER_NS = 3_000_000  # of a pulse against the host's clock; USB serial adds about 1 ms
_LEAST_STEP_NS = 5_000_000  # a smaller change of the offset is not reported as a step
_HOST_RATE_ERROR = 5e-4  # the most by which NTP slews the host's steady clock
_LATEST_SENTENCE_NS = 950_000_000  # one later than this after its edge could be naming the next
_SILENCE_NS = 2 * SECOND  # after which sentences or pulses are said to have stopped


def pps_line(wall_ns: int) -> bytes:
    """Write an edge at this time of the host's wall clock as gpsd reports one. Every PPS source is turned into this."""
    seconds, nanoseconds = divmod(wall_ns, SECOND)
    return json.dumps({"class": "PPS", "clock_sec": seconds, "clock_nsec": nanoseconds}).encode() + b"\n"


def _edge_wall_ns(line: str) -> int | None:
    """Read the time of an edge from one of gpsd's reports. Returns None for any other line."""
    try:
        report = json.loads(line)
        if report["class"] != "PPS":  # class TOFF has the same fields, but times a sentence and not a pulse
            return None
        return int(report["clock_sec"]) * SECOND + int(report["clock_nsec"])
    except (ValueError, KeyError, TypeError, OverflowError):
        return None


def _in_second_half_of_year(utc_ns: int) -> bool:
    """Tell whether a time is in July to December. Leap seconds fall where this changes."""
    return to_datetime(utc_ns).month > 6


class _NamedEdge(NamedTuple):
    steady_ns: int
    second: GpsTime  # the whole second that began there


class Gps:
    """UTC and positions from one receiver's two ports. Every host time that it keeps is on the steady clock."""

    def __init__(self, floor_ns: int = BUILT_NS) -> None:
        self.nmea = NmeaDecoder(floor_ns)
        self.holdover_s = _DEFAULT_HOLDOVER_S  # how long UTC is given for, from the last edge that was named
        self.fixes: deque[GpsFix] = deque(maxlen=FIXES_KEPT)
        self.steps_ns: list[int] = []  # each step of its time against the steady clock, but for leap seconds
        self._pps_lines = Lines()
        self._edges: deque[int] = deque(maxlen=_EDGES_KEPT)
        self._offsets_ns: deque[int] = deque(maxlen=_OFFSETS_KEPT)  # UTC less the steady clock, at the last edges
        self._last_named: _NamedEdge | None = None
        self._named_in_a_row = 0
        self._last_locked: tuple[int, int] | None = None  # the last edge while locked, and the offset there
        self._unmatched: tuple[GpsTime, Now] | None = None  # the latest time and its arrival, if it found no edge
        self._last_sentence_ns: int | None = None

    def received(self, port: str, data: bytes, now: Now) -> None:
        """Take bytes from GPS_PORT or PPS_PORT. Those from any other port are ignored."""
        if port == PPS_PORT:
            self._take_edges(data, now)
        elif port == GPS_PORT:
            for event in self.nmea.feed(data):
                if isinstance(event, GpsTime):
                    self._name_edge(event, now)
                elif not self.fixes or event.time_ns != self.fixes[-1].time_ns:
                    self.fixes.append(event)

    def _take_edges(self, data: bytes, now: Now) -> None:
        for line in self._pps_lines.feed(data):
            wall_ns = _edge_wall_ns(line)
            if wall_ns is None:
                continue
            age_ns = now.wall_ns - wall_ns
            # An edge from the future or long ago means that the wall clock stepped since it was stamped.
            if -_JITTER_NS <= age_ns < SECOND:
                self._edges.append(now.steady_ns - age_ns)
        if self._unmatched:  # the report of an edge can come later than the sentence that followed it
            self._name_edge(*self._unmatched)

    def _edge_before(self, steady_ns: int) -> int | None:
        """Find the last edge at or before a moment, if it is recent enough to be named."""
        for edge_ns in reversed(self._edges):
            if 0 <= steady_ns - edge_ns <= _LATEST_SENTENCE_NS:
                return edge_ns
        return None

    def _name_edge(self, time: GpsTime, now: Now) -> None:
        """Match a sentence's time, which arrived at `now`, with the edge that began its second."""
        self._last_sentence_ns = now.steady_ns
        fraction_ns = time.time_ns % SECOND  # a fast receiver also reports times within the second
        edge_ns = self._edge_before(now.steady_ns - fraction_ns)
        if edge_ns is None:
            self._unmatched = (time, now)
            return
        self._unmatched = None

        named = _NamedEdge(edge_ns, GpsTime(time.time_ns - fraction_ns, time.leap))
        last = self._last_named
        if last is not None:
            if named == last or edge_ns < last.steady_ns:
                return
            if not _follows(named, last):
                self._named_in_a_row = 0
        if not self._named_in_a_row or time.leap:
            self._offsets_ns.clear()
        self._last_named = named
        self._named_in_a_row += 1
        self._offsets_ns.append(named.second.time_ns - edge_ns)
        if self._named_in_a_row >= _PULSES_TO_LOCK and not time.leap:
            self._note_step(edge_ns)

    @property
    def _offset_ns(self) -> int:
        """The median of the last offsets."""
        return sorted(self._offsets_ns)[len(self._offsets_ns) // 2]

    def _note_step(self, edge_ns: int) -> None:
        """Add to `steps_ns` if the offset has changed since the last locked edge by more than the host can drift."""
        offset_ns = self._offset_ns
        last_edge_ns, last_offset_ns = self._last_locked or (edge_ns, offset_ns)
        self._last_locked = (edge_ns, offset_ns)
        step_ns = offset_ns - last_offset_ns
        allowed_ns = _LEAST_STEP_NS + _HOST_RATE_ERROR * (edge_ns - last_edge_ns)
        half_before = _in_second_half_of_year(last_edge_ns + last_offset_ns)
        half_now = _in_second_half_of_year(edge_ns + offset_ns)
        is_leap_second = half_before != half_now and abs(step_ns + SECOND) <= allowed_ns
        if abs(step_ns) > allowed_ns and not is_leap_second:
            self.steps_ns.append(step_ns)

    def utc_ns(self, steady_ns: int) -> int | None:
        """Convert a moment near the last named edge to UTC. None without lock, and in and just after a leap second."""
        last = self._last_named
        if last is None or self._named_in_a_row < _PULSES_TO_LOCK or self.nmea.problem or last.second.leap:
            return None
        if abs(steady_ns - last.steady_ns) > self.holdover_s * SECOND:
            return None
        return steady_ns + self._offset_ns

    def problem(self, now: Now) -> str:
        """Say in plain words why there is no UTC now. The text is empty if there is."""
        if self.utc_ns(now.steady_ns) is not None:
            return ""
        if self.nmea.problem:
            return self.nmea.problem
        if self._last_sentence_ns is None or now.steady_ns - self._last_sentence_ns > _SILENCE_NS:
            return "the NMEA sentences have stopped"
        if not self._edges or now.steady_ns - self._edges[-1] > _SILENCE_NS:
            return "no PPS pulses are arriving"
        return "waiting for PPS and NMEA to agree"


def _follows(edge: _NamedEdge, last: _NamedEdge) -> bool:
    """Tell whether an edge is a few whole seconds after the last, both by the steady clock and by their names."""
    elapsed_ns = edge.steady_ns - last.steady_ns
    seconds = round(elapsed_ns / SECOND)
    on_the_beat = 0 < seconds <= _LONGEST_GAP_S and abs(elapsed_ns - seconds * SECOND) <= _JITTER_NS
    named_seconds = seconds - 1 if edge.second.leap else seconds  # a leap second repeats the time of the one before
    return on_the_beat and edge.second.time_ns - last.second.time_ns == named_seconds * SECOND


def gps_for(settings: GpsSettings) -> Gps:
    """Make a `Gps` that believes no date before the cruise file's `not_before`."""
    floor_ns = parse_time(settings.not_before.isoformat()) if settings.not_before else BUILT_NS
    return Gps(floor_ns)


class GpsWatcher(Program):
    """A program that listens to the receiver, and is done once that gives UTC."""

    def __init__(self, gps: Gps) -> None:
        super().__init__()
        self.gps = gps
        self.utc_ns: int | None = None
        self.lost: dict[str, str] = {}  # the ports that are not open, and why

    def connected(self, port: str, now: Now) -> None:
        self.lost.pop(port, None)

    def disconnected(self, port: str, cause: str, now: Now) -> None:
        self.lost[port] = cause

    def received(self, port: str, data: bytes, now: Now) -> None:
        self.gps.received(port, data, now)

    def tick(self, now: Now) -> None:
        self.utc_ns = self.gps.utc_ns(now.steady_ns)
        self.done = self.utc_ns is not None

    def problem(self, now: Now) -> str:
        """Say which port is lost, or else why there is no UTC. The text is empty if all is well."""
        if self.lost:
            return "; ".join(f"the {port} port: {cause}" for port, cause in self.lost.items())
        problem = self.gps.problem(now)
        return f"no GPS time: {problem}" if problem else ""
