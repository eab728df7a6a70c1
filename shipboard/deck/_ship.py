"""The ship's position, track and time: from its NMEA feed, or else from the shot controller's GPS."""

import contextlib
from collections import deque
from functools import partial

from firmware_host.links._ports import Opener, SerialPort, UdpListener
from firmware_host.links._program import Now, Program
from firmware_host.timing._nmea import BUILT_NS, GpsTime, NmeaDecoder
from obsdeck.basics._addresses import split_address
from obsdeck.basics._time import SECOND, parse_time
from obsdeck.cruise._cruise import Cruise
from obsdeck.journals._journal import Journal, JournalTail
from obsdeck.journals._messages import ShootingState

_NMEA_UDP_PORT = 10110
_FRESH_NS = 5 * SECOND  # an older fix is no longer the ship's position
_TIME_LASTS_NS = 86_400 * SECOND  # for this long, GPS time is carried on by the steady clock
_TRACK_STEP_NS = 5 * SECOND  # between the points of the track that is drawn
_SAVE_STEP_NS = 60 * SECOND  # between those that are written to deck/track.jsonl
_TRACK_POINTS = 3000

Position = tuple[float, float]  # latitude and longitude


def nmea_ports(cruise: Cruise) -> dict[str, Opener]:
    """The serial or UDP port that `nmea` under [deck] names, if any."""
    port = cruise.settings.deck.nmea
    if port is None:
        return {}
    if port.startswith("udp://"):
        address = split_address(port.removeprefix("udp://"), _NMEA_UDP_PORT)
        return {"nmea": partial(UdpListener, address)}
    return {"nmea": partial(SerialPort, port, cruise.settings.deck.nmea_baud)}


class Ship(Program):
    """What is known of the ship. Times here are of the steady clock.

    Attributes
    ----------
    position, track
        The last known position, however old, and those before it.
    fixed_ns, nmea_ns
        When the last fix came from any source, and from the NMEA feed.
    problem
        Why the NMEA port cannot be read.
    """

    def __init__(self, cruise: Cruise) -> None:
        super().__init__()
        gps = cruise.settings.gps
        not_before_ns = parse_time(gps.not_before.isoformat()) if gps and gps.not_before else BUILT_NS
        self._decoder = NmeaDecoder(not_before_ns)
        path = cruise.root / "deck" / "track.jsonl"
        self._journal = Journal(path)
        self.track: deque[Position] = deque(maxlen=_TRACK_POINTS)
        for entry in JournalTail(path).read()[0]:
            latitude = entry.fields.get("latitude")
            longitude = entry.fields.get("longitude")
            if isinstance(latitude, float) and isinstance(longitude, float):
                self.track.append((latitude, longitude))
        self.position: Position | None = self.track[-1] if self.track else None
        self.fixed_ns: int | None = None
        self.nmea_ns: int | None = None
        self.problem = ""
        self._utc_offset_ns = 0  # UTC minus the steady clock
        self._timed_ns: int | None = None  # when that was measured
        self._tracked_ns = -_SAVE_STEP_NS
        self._saved_ns = -_SAVE_STEP_NS

    def connected(self, port: str, now: Now) -> None:
        self.problem = ""

    def disconnected(self, port: str, cause: str, now: Now) -> None:
        self.problem = cause

    def received(self, port: str, data: bytes, now: Now) -> None:
        self._decoder.position = None  # so that only a fix in these bytes counts
        for event in self._decoder.feed(data):
            if isinstance(event, GpsTime):
                self._set_time(event.time_ns, now)
        if self._decoder.position:
            self.nmea_ns = now.steady_ns
            self._move(self._decoder.position, now)

    def hear_controller(self, state: ShootingState, now: Now) -> None:
        """Takes the time from the shot controller's status, and the position too unless the NMEA feed gives one."""
        if state.time_ns:
            self._set_time(state.time_ns, now)
        has_nmea = self.nmea_ns is not None and now.steady_ns - self.nmea_ns < _FRESH_NS
        if state.latitude is not None and state.longitude is not None and not has_nmea:
            self._move((state.latitude, state.longitude), now)

    def _set_time(self, utc_ns: int, now: Now) -> None:
        self._utc_offset_ns = utc_ns - now.steady_ns
        self._timed_ns = now.steady_ns

    def _move(self, position: Position, now: Now) -> None:
        self.position = position
        self.fixed_ns = now.steady_ns
        if now.steady_ns - self._tracked_ns >= _TRACK_STEP_NS:
            self._tracked_ns = now.steady_ns
            self.track.append(position)
        if now.steady_ns - self._saved_ns >= _SAVE_STEP_NS:
            self._saved_ns = now.steady_ns
            latitude, longitude = position
            with contextlib.suppress(OSError):
                self._journal.append(self.time(now)[0], "fix", latitude=latitude, longitude=longitude)

    def fresh_position(self, now: Now) -> Position | None:
        if self.fixed_ns is not None and now.steady_ns - self.fixed_ns < _FRESH_NS:
            return self.position
        return None

    def time(self, now: Now) -> tuple[int, str]:
        """UTC in nanoseconds, and whether it is by "GPS" or by the "computer"."""
        if self._timed_ns is None or now.steady_ns - self._timed_ns > _TIME_LASTS_NS:
            return now.wall_ns, "computer"
        return now.steady_ns + self._utc_offset_ns, "GPS"
