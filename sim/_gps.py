"""A GPS receiver: NMEA on one stream, and its PPS edges on another as the host would stamp them."""

from collections.abc import Callable

from firmware_host._gps import pps_line
from firmware_host._nmea import ROLLOVER_NS
from firmware_host._sentences import sentence
from obsdeck._time import SECOND, to_datetime
from sim._device import Device, Metronome


def _angle(degrees: float, width: int, letters: str) -> tuple[str, str]:
    whole, rest = divmod(round(abs(degrees) * 60 * 100_000), 60 * 100_000)
    return f"{whole:0{width}d}{rest / 100_000:08.5f}", letters[int(degrees < 0)]


class GpsReceiver(Device):
    """`leap_ns` is a midnight before which a second is inserted."""

    faults = ("no-fix", "rollover")

    def __init__(self, position: Callable[[int], tuple[float, float]], leap_ns: int | None = None) -> None:
        super().__init__()
        self._position, self._leap_ns = position, leap_ns
        self._seconds = Metronome(lag_s=0.12)

    def advance(self, true_ns: int) -> bytes:
        return b"".join(map(self._sentences, self._seconds.due(true_ns)))

    def _sentences(self, edge_ns: int) -> bytes:
        after_leap = self._leap_ns is not None and edge_ns >= self._leap_ns
        moment = to_datetime(edge_ns - after_leap * SECOND - ROLLOVER_NS * ("rollover" in self.failing))
        clock = "235960.00" if edge_ns == self._leap_ns else f"{moment:%H%M%S}.00"
        latitude, longitude = self._position(edge_ns)
        place = *_angle(latitude, 2, "NS"), *_angle(longitude, 3, "EW")
        has_fix = "no-fix" not in self.failing
        status = "A" if has_fix else "V"
        fix = sentence("GPGGA", clock, *place, int(has_fix), 11, 0.8, 14.0, "M", -9.0, "M", "", "")
        return fix + sentence("GPRMC", clock, status, *place, "", "", f"{moment:%d%m%y}", "", "")


class Pps(Device):
    """`to_wall` gives the host's wall clock at a true time."""

    def __init__(self, to_wall: Callable[[int], int]) -> None:
        super().__init__()
        self._to_wall, self._seconds = to_wall, Metronome()

    def advance(self, true_ns: int) -> bytes:
        return b"".join(pps_line(self._to_wall(edge)) for edge in self._seconds.due(true_ns))
