"""A GPS receiver: NMEA on one stream, and its PPS edges on another as the host would stamp them."""

import math
from collections.abc import Callable

from firmware_host.links._sentences import sentence
from firmware_host.timing._gps import pps_line
from firmware_host.timing._nmea import ROLLOVER_NS
from instrument._shooting._earth import apart_m
from obsdeck.basics._time import SECOND, to_datetime
from sim.devices._device import Device, Metronome
from sim.devices._lies import LIES, Memory

_STEP_NS = 2 * SECOND
_OFFSET_DEG = 0.004
PULSE_NS = 100_000_000
_EDGE_LAGS_NS = {"inverted": PULSE_NS, "offset": 20_000_000}


def _angle(degrees: float, width: int, letters: str) -> tuple[str, str]:
    """NMEA's two fields: degrees and minutes, and the hemisphere."""
    whole, rest = divmod(round(abs(degrees) * 60 * 100_000), 60 * 100_000)
    return f"{whole:0{width}d}{rest / 100_000:08.5f}", letters[int(degrees < 0)]


class GpsReceiver(Device):
    """`leap_ns` is a midnight before which a second is inserted. It lies about its position, and not its speed."""

    faults = ("no-fix", "rollover", "time-step", *LIES)

    def __init__(self, position: Callable[[int], tuple[float, float]], leap_ns: int | None = None) -> None:
        super().__init__()
        self._position = position
        self._leap_ns = leap_ns
        self._seconds = Metronome(lag_s=0.12)
        self._memory = Memory[tuple[float, float]]()
        self._last: tuple[int, tuple[float, float]] | None = None

    def _motion(self, edge_ns: int, position: tuple[float, float]) -> tuple[str, str]:
        """Knots and course, since the last fix."""
        last = self._last
        self._last = (edge_ns, position)
        if last is None:
            return "", ""
        velocity_m_s = apart_m(last[1], position) * SECOND / (edge_ns - last[0])
        course_deg = math.degrees(math.atan2(velocity_m_s.real, velocity_m_s.imag)) % 360
        return f"{abs(velocity_m_s) * 3600 / 1852:.2f}", f"{course_deg:.1f}"

    def advance(self, true_ns: int) -> bytes:
        return b"".join(map(self._sentences, self._seconds.due(true_ns)))

    def _sentences(self, edge_ns: int) -> bytes:
        after_leap = self._leap_ns is not None and edge_ns >= self._leap_ns
        named_ns = edge_ns - SECOND if after_leap else edge_ns
        if "time-step" in self.failing:
            named_ns += _STEP_NS
        if "rollover" in self.failing:
            named_ns -= ROLLOVER_NS
        moment = to_datetime(named_ns)
        clock = "235960.00" if edge_ns == self._leap_ns else f"{moment:%H%M%S}.00"
        position = self._position(edge_ns)
        latitude, longitude = self._memory.told(edge_ns, position, self.failing)
        if "offset" in self.failing:
            latitude += _OFFSET_DEG
        place = *_angle(latitude, 2, "NS"), *_angle(longitude, 3, "EW")
        motion = self._motion(edge_ns, position)
        has_fix = "no-fix" not in self.failing
        status = "A" if has_fix else "V"
        fix = sentence("GPGGA", clock, *place, int(has_fix), 11, 0.8, 14.0, "M", -9.0, "M", "", "")
        return fix + sentence("GPRMC", clock, status, *place, *motion, f"{moment:%d%m%y}", "", "")


class Pps(Device):
    """`to_wall` gives the host's wall clock at a true time. `inverted` gives the pulse's trailing edge, and
    `offset` an edge 20 ms late."""

    faults = ("inverted", "offset")

    def __init__(self, to_wall: Callable[[int], int]) -> None:
        super().__init__()
        self._to_wall = to_wall
        self._seconds = Metronome()

    def advance(self, true_ns: int) -> bytes:
        late_ns = sum(lag_ns for fault, lag_ns in _EDGE_LAGS_NS.items() if fault in self.failing)
        return b"".join(pps_line(self._to_wall(edge + late_ns)) for edge in self._seconds.due(true_ns - late_ns))
