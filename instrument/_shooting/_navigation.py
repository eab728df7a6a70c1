"""Where the source is: from the ship's GPS, its heading and the layback. And how far that is from each recorder."""

import math

from firmware_host._deck_sensors import heading_deg, station_range_m
from firmware_host._gps import GPS_PORT, Gps
from firmware_host._nmea import GpsFix
from firmware_host._program import Now
from firmware_host._sentences import Lines
from instrument._shooting._recorders import Recorder
from obsdeck._shooting_settings import Source
from obsdeck._time import SECOND

Position = tuple[float, float]  # latitude and longitude
_EQUATOR_M, _ECCENTRICITY2 = 6_378_137.0, 0.00669437999014
_HEADING_STALE_NS, _RANGE_STALE_NS = 5 * SECOND, 20 * SECOND
_TRACK_NS = 10 * SECOND
_SIGMAS = 3.0
_RANGE_SIGMA_M, _CLOSING_M_S = 5.0, 1.0
_FASTEST_SHIP_M_S, _GPS_NOISE_M = 8.0, 5.0


def _metres_per_degree(latitude: float) -> tuple[float, float]:
    """East and north, on WGS84."""
    w2 = 1 - _ECCENTRICITY2 * math.sin(math.radians(latitude)) ** 2
    normal_m = math.radians(_EQUATOR_M) / math.sqrt(w2)
    return max(normal_m * math.cos(math.radians(latitude)), 1e-6), normal_m * (1 - _ECCENTRICITY2) / w2


def apart_m(origin: Position, point: Position) -> complex:
    """East is real and north imaginary."""
    east, north = _metres_per_degree((origin[0] + point[0]) / 2)
    return complex(((point[1] - origin[1] + 180) % 360 - 180) * east, (point[0] - origin[0]) * north)


def moved(origin: Position, by_m: complex) -> Position:
    east, north = _metres_per_degree(origin[0])
    return origin[0] + by_m.imag / north, (origin[1] + by_m.real / east + 180) % 360 - 180


class Navigation:
    def __init__(self, source: Source, gps: Gps, holdover_s: float) -> None:
        self._source, self._gps, self._holdover_s = source, gps, holdover_s
        self._lines = {port: Lines() for port in (GPS_PORT, "heading", "ranges")}
        self._heading: tuple[int, float] | None = None
        self._ranges: dict[str, tuple[int, float]] = {}
        self._fix: GpsFix | None = None
        self._jumped_ns = 0

    def _note_jumps(self) -> None:
        for fix in [fix for fix in self._gps.fixes if self._fix is None or fix.time_ns > self._fix.time_ns]:
            before, self._fix = self._fix or fix, fix
            step_m = abs(apart_m((before.latitude, before.longitude), (fix.latitude, fix.longitude)))
            if step_m > _GPS_NOISE_M + _FASTEST_SHIP_M_S * (fix.time_ns - before.time_ns) / SECOND:
                self._jumped_ns = fix.time_ns
        self._fix = self._gps.fixes[-1]

    def received(self, port: str, data: bytes, now: Now) -> None:
        if port == GPS_PORT and self._gps.fixes:
            self._note_jumps()
        for line in self._lines[port].feed(data) if port in self._lines else ():
            if port == "ranges" and (ranged := station_range_m(line)):
                self._ranges[ranged[0]] = now.steady_ns, ranged[1]
            elif (degrees := heading_deg(line)) is not None:
                self._heading = now.steady_ns, degrees

    def velocity_m_s(self) -> complex:
        """Over the ground, in the last ten seconds."""
        fixes = self._gps.fixes
        first = last = fixes[-1]
        for fix in reversed(fixes):
            if last.time_ns - fix.time_ns > _TRACK_NS:
                break
            first = fix
        elapsed_s = (last.time_ns - first.time_ns) / SECOND
        return (
            apart_m((first.latitude, first.longitude), (last.latitude, last.longitude)) / elapsed_s
            if elapsed_s > 0
            else 0j
        )

    def position_hold(self, utc_ns: int | None) -> str:
        fixes = self._gps.fixes
        if not fixes or utc_ns is None or abs(utc_ns - fixes[-1].time_ns) > (self._holdover_s + 1) * SECOND:
            return "no recent GPS position"
        return "the GPS position jumped" if 0 <= fixes[-1].time_ns - self._jumped_ns <= _TRACK_NS else ""

    def heading_hold(self, now: Now) -> str:
        stale = self._heading is None or now.steady_ns - self._heading[0] > _HEADING_STALE_NS
        return "no recent heading, which the layback needs" if stale else ""

    def ship(self, utc_ns: int) -> Position:
        """Only while there is no position hold."""
        fix = self._gps.fixes[-1]
        return moved((fix.latitude, fix.longitude), self.velocity_m_s() * (utc_ns - fix.time_ns) / SECOND)

    def source(self, utc_ns: int) -> Position:
        angle = math.radians(self._heading[1] if self._heading else 0)
        ahead = complex(math.sin(angle), math.cos(angle))
        return moved(self.ship(utc_ns), ahead * complex(-self._source.layback_m, -self._source.starboard_m))

    def ranges_m(self, now: Now, within_ns: int = _RANGE_STALE_NS) -> dict[str, float]:
        return {
            name: range_m for name, (heard_ns, range_m) in self._ranges.items() if now.steady_ns - heard_ns <= within_ns
        }

    def keep_off_hold(self, recorders: list[Recorder], above_m: float, utc_ns: int, now: Now) -> str:
        """A recorder is cleared by its range, or else by position, less three sigmas. Either can show it too near."""
        source, limit_m, ranges_m = self.source(utc_ns), self._source.keep_off_m or 0, self.ranges_m(now)
        recorders = [one for one in recorders if one.recovered_ns is None or one.recovered_ns > utc_ns]
        placed = {name for recorder in recorders for name in recorder.names}
        unplaced = [Recorder(name, source, math.inf) for name in sorted(ranges_m.keys() - placed)]
        for recorder in recorders + unplaced:
            measures = [
                (
                    abs(apart_m(source, recorder.position)),
                    _SIGMAS * math.hypot(recorder.sigma_m, self._source.sigma_xy_m),
                )
            ]
            for name in (name for name in recorder.names if name in ranges_m):
                age_s = (now.steady_ns - self._ranges[name][0]) / SECOND
                measures.append((ranges_m[name], _SIGMAS * _RANGE_SIGMA_M + above_m + _CLOSING_M_S * age_s))
            distance_m, doubt_m = measures[-1]
            if distance_m - doubt_m < limit_m or any(value + doubt < limit_m for value, doubt in measures):
                how = "acoustic range" if len(measures) > 1 else "position"
                found = f"{distance_m:.0f} m by {how}, give or take {doubt_m:.0f}"
                return f"{recorder.name} may be within {limit_m:.0f} m: {found}"
        return ""
