"""UTC and the ship's position from a GPS receiver: PPS gives the edge of a second, and NMEA names it."""

import json
from collections import deque

from firmware_host._nmea import BUILT_NS, GpsFix, GpsTime, NmeaDecoder
from firmware_host._program import Now, Program
from firmware_host._sentences import Lines
from obsdeck._cruise import Gps as GpsSettings
from obsdeck._time import SECOND, parse_time, to_datetime

GPS_PORT, PPS_PORT = "gps", "pps"
_PULSES_TO_LOCK = 3
_JITTER_NS = 3_000_000  # of a pulse against the host's clock; USB serial adds about 1 ms
_LEAST_STEP_NS = 5_000_000
_HOST_RATE_ERROR = 5e-4  # the most by which NTP slews the host's steady clock
_LATEST_SENTENCE_NS = 950_000_000  # one later than this after its edge could be naming the next


def pps_line(wall_ns: int) -> bytes:
    """An edge at this time of the host's wall clock, as gpsd reports one. Every PPS source is turned into this."""
    seconds, rest = divmod(wall_ns, SECOND)
    return json.dumps({"class": "PPS", "clock_sec": seconds, "clock_nsec": rest}).encode() + b"\n"


def _edge_wall_ns(line: str) -> int | None:
    try:
        report = json.loads(line)
        # Class TOFF has the same fields, but times a sentence and not a pulse.
        return int(report["clock_sec"]) * SECOND + int(report["clock_nsec"]) if report["class"] == "PPS" else None
    except (ValueError, KeyError, TypeError, OverflowError):
        return None


def _half_year(utc_ns: int) -> bool:
    """Leap seconds fall where this changes."""
    return to_datetime(utc_ns).month > 6


class Gps:
    """Locks once three edges in a row, a second apart, have been named by consecutive seconds.

    `steps_ns` has each step that its time has taken against the host's steady clock, but for leap seconds.
    """

    def __init__(self, floor_ns: int = BUILT_NS) -> None:
        self.nmea = NmeaDecoder(floor_ns)
        self.holdover_s = 2.5  # from the last edge that was named
        self._offsets_ns: deque[int] = deque(maxlen=5)  # UTC less the steady clock, at the last edges
        self.fixes: deque[GpsFix] = deque(maxlen=200)
        self.steps_ns: list[int] = []
        self._locked: tuple[int, int] | None = None  # the last edge while locked, and the offset there
        self._lines = Lines()
        self._edges: deque[int] = deque(maxlen=3)  # on the steady clock, as are all host times here
        self._named: tuple[int, GpsTime] | None = None
        self._unmatched: tuple[GpsTime, Now] | None = None
        self._run = 0
        self._heard_ns: int | None = None

    def received(self, port: str, data: bytes, now: Now) -> None:
        if port == PPS_PORT:
            for wall_ns in map(_edge_wall_ns, self._lines.feed(data)):
                # An edge from the future or long ago means that the wall clock stepped since it was stamped.
                if wall_ns is not None and -_JITTER_NS <= (age_ns := now.wall_ns - wall_ns) < SECOND:
                    self._edges.append(now.steady_ns - age_ns)
            if self._unmatched:  # the report of an edge can come later than the sentence that followed it
                self._name_edge(*self._unmatched)
        elif port == GPS_PORT:
            for event in self.nmea.feed(data):
                if isinstance(event, GpsTime):
                    self._name_edge(event, now)
                elif not self.fixes or event.time_ns != self.fixes[-1].time_ns:
                    self.fixes.append(event)

    def _name_edge(self, time: GpsTime, now: Now) -> None:
        self._heard_ns = now.steady_ns
        fraction_ns = time.time_ns % SECOND
        latest_ns = now.steady_ns - fraction_ns
        edge_ns = next((edge for edge in reversed(self._edges) if 0 <= latest_ns - edge <= _LATEST_SENTENCE_NS), None)
        self._unmatched = (time, now) if edge_ns is None else None
        if edge_ns is None:
            return
        name = GpsTime(time.time_ns - fraction_ns, time.leap)
        if self._named is not None:
            last_ns, last = self._named
            if (edge_ns, name) == self._named or edge_ns < last_ns:
                return
            seconds = round((edge_ns - last_ns) / SECOND)
            on_beat = 0 < seconds <= 5 and abs(edge_ns - last_ns - seconds * SECOND) <= _JITTER_NS
            self._run = self._run if on_beat and name.time_ns - last.time_ns == (seconds - name.leap) * SECOND else 0
        if not self._run or name.leap:
            self._offsets_ns.clear()
        self._named, self._run = (edge_ns, name), self._run + 1
        self._offsets_ns.append(name.time_ns - edge_ns)
        if self._run >= _PULSES_TO_LOCK and not name.leap:
            self._note_step(edge_ns)

    @property
    def _offset_ns(self) -> int:
        """The median, so that one edge stamped late moves nothing."""
        return sorted(self._offsets_ns)[len(self._offsets_ns) // 2]

    def _note_step(self, edge_ns: int) -> None:
        last_edge_ns, last_offset_ns = self._locked or (edge_ns, self._offset_ns)
        self._locked = edge_ns, self._offset_ns
        step_ns = self._offset_ns - last_offset_ns
        allowed_ns = _LEAST_STEP_NS + _HOST_RATE_ERROR * (edge_ns - last_edge_ns)
        halves = {_half_year(last_edge_ns + last_offset_ns), _half_year(edge_ns + self._offset_ns)}
        leapt = len(halves) > 1 and abs(step_ns + SECOND) <= allowed_ns
        if abs(step_ns) > allowed_ns and not leapt:
            self.steps_ns.append(step_ns)

    def utc_ns(self, steady_ns: int) -> int | None:
        """UTC at a moment near the latest named edge. None without lock, and in and just after a leap second."""
        if self._named is None or self._run < _PULSES_TO_LOCK or self.nmea.problem or self._named[1].leap:
            return None
        if abs(steady_ns - self._named[0]) > self.holdover_s * SECOND:
            return None
        return steady_ns + self._offset_ns

    def problem(self, now: Now) -> str:
        """Why there is no UTC now, in plain words; empty if there is."""
        if self.utc_ns(now.steady_ns) is not None:
            return ""
        if self.nmea.problem:
            return self.nmea.problem
        if self._heard_ns is None or now.steady_ns - self._heard_ns > 2 * SECOND:
            return "the NMEA sentences have stopped"
        if not self._edges or now.steady_ns - self._edges[-1] > 2 * SECOND:
            return "no PPS pulses are arriving"
        return "waiting for PPS and NMEA to agree"


def gps_for(settings: GpsSettings) -> Gps:
    return Gps(parse_time(settings.not_before.isoformat()) if settings.not_before else BUILT_NS)


class GpsWatcher(Program):
    """Is done once the receiver gives UTC."""

    def __init__(self, gps: Gps) -> None:
        super().__init__()
        self.gps = gps
        self.utc_ns: int | None = None
        self.lost: dict[str, str] = {}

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
        """Why there is no UTC, or which port is lost."""
        if self.lost:
            return "; ".join(f"the {port} port: {cause}" for port, cause in self.lost.items())
        return (problem := self.gps.problem(now)) and f"no GPS time: {problem}"
