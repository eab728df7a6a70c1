"""Where the source is: from the ship's GPS, its heading and the layback. And how far that is from each recorder."""

import cmath
import math
from itertools import pairwise
from typing import NamedTuple

from firmware_host._deck_sensors import heading_deg, station_range_m
from firmware_host._gps import GPS_PORT, Gps
from firmware_host._nmea import GpsFix
from firmware_host._program import Now
from firmware_host._sentences import Lines
from instrument._shooting._earth import Position, apart_m, moved
from instrument._shooting._recorders import Recorder
from obsdeck._shooting_settings import Source
from obsdeck._time import SECOND

_HEADING_STALE_NS, _RANGE_STALE_NS = 5 * SECOND, 20 * SECOND
_TRACK_NS = 10 * SECOND
_SIGMAS = 3.0
_RANGE_SIGMA_M, _CLOSING_M_S = 5.0, 1.0
_RECKONINGS_NS = 3 * SECOND, 10 * SECOND, 60 * SECOND  # over which the track is compared with the speed
_RECKONING_SHARE = 0.25
_STEERAGE_M_S = 1.0  # at this speed the course over the ground says which way is astern
_FASTEST_SHIP_M_S, _GPS_NOISE_M = 8.0, 5.0


class _Distance(NamedTuple):
    metres: float
    doubt_m: float
    witness: str

    @property
    def least_m(self) -> float:
        return self.metres - self.doubt_m


def _to_be_cleared(by_position: _Distance, by_range: list[_Distance], limit_m: float) -> list[_Distance]:
    """A range stands in for the vaguer position, unless it is longer than the position allows, or the position
    itself lies within the limit."""
    borne_out = any(distance.least_m <= by_position.metres + by_position.doubt_m for distance in by_range)
    outside = by_position.metres - _GPS_NOISE_M > limit_m or math.isinf(by_position.doubt_m)  # or it has no position
    return by_range if borne_out and outside else [*by_range, by_position]


class Navigation:
    def __init__(self, source: Source, gps: Gps, holdover_s: float) -> None:
        self._source, self._gps, self._holdover_s = source, gps, holdover_s
        self._lines = {port: Lines() for port in (GPS_PORT, "heading", "ranges")}
        self._heading: tuple[int, float] | None = None
        self._ranges: dict[str, tuple[int, float]] = {}
        self._fix: GpsFix | None = None
        self._jumped_ns = 0
        self._off_reckoning = ""

    def _note_jumps(self) -> None:
        for fix in [fix for fix in self._gps.fixes if self._fix is None or fix.time_ns > self._fix.time_ns]:
            before, self._fix = self._fix or fix, fix
            step_m = abs(apart_m((before.latitude, before.longitude), (fix.latitude, fix.longitude)))
            if step_m > _GPS_NOISE_M + _FASTEST_SHIP_M_S * (fix.time_ns - before.time_ns) / SECOND:
                self._jumped_ns = fix.time_ns
        self._fix = self._gps.fixes[-1]

    def _against_the_speed(self) -> str:
        """Compares how far the position has moved with how far the receiver's own speed and course say it has."""
        fixes = {fix.time_ns: (fix.latitude, fix.longitude) for fix in self._gps.fixes}
        motions = [motion for motion in self._gps.nmea.motions if motion.time_ns in fixes]
        run_m, windows_ns = 0j, list(_RECKONINGS_NS)
        for later, earlier in pairwise(reversed(motions)):
            step_ns = later.time_ns - earlier.time_ns
            if not windows_ns or not 0 < step_ns <= 2 * SECOND:
                break
            run_m += cmath.rect(later.speed_m_s * step_ns / SECOND, math.radians(later.course_deg or 0))
            if (elapsed_ns := motions[-1].time_ns - earlier.time_ns) >= windows_ns[0]:
                windows_ns.pop(0)
                moved_m = abs(apart_m(fixes[earlier.time_ns], fixes[motions[-1].time_ns]))
                if abs(moved_m - abs(run_m)) > _GPS_NOISE_M + _RECKONING_SHARE * abs(run_m):
                    return (
                        f"the GPS position moved {moved_m:.0f} m in {elapsed_ns / SECOND:.0f} s, "
                        f"but by the receiver's speed it should have moved {abs(run_m):.0f} m"
                    )
        return ""

    def received(self, port: str, data: bytes, now: Now) -> None:
        if port == GPS_PORT and self._gps.fixes:
            self._note_jumps()
            self._off_reckoning = self._against_the_speed()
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
        return (
            "the GPS position jumped" if 0 <= fixes[-1].time_ns - self._jumped_ns <= _TRACK_NS else self._off_reckoning
        )

    def heading_hold(self, now: Now) -> str:
        stale = self._heading is None or now.steady_ns - self._heading[0] > _HEADING_STALE_NS
        return "no recent heading, which the layback needs" if stale else ""

    def ship(self, utc_ns: int) -> Position:
        """Only while there is no position hold."""
        fix = self._gps.fixes[-1]
        return moved((fix.latitude, fix.longitude), self.velocity_m_s() * (utc_ns - fix.time_ns) / SECOND)

    def _astern(self, utc_ns: int, ahead: complex) -> Position:
        return moved(self.ship(utc_ns), ahead * complex(-self._source.layback_m, -self._source.starboard_m))

    def source(self, utc_ns: int) -> Position:
        angle = math.radians(self._heading[1] if self._heading else 0)
        return self._astern(utc_ns, complex(math.sin(angle), math.cos(angle)))

    def _possible_sources(self, utc_ns: int) -> list[Position]:
        """Astern by the gyro and, in case that is wrong, astern by the course over the ground."""
        velocity_m_s = self.velocity_m_s()
        if abs(velocity_m_s) < _STEERAGE_M_S:
            return [self.source(utc_ns)]
        return [self.source(utc_ns), self._astern(utc_ns, velocity_m_s / abs(velocity_m_s))]

    def ranges_m(self, now: Now, within_ns: int = _RANGE_STALE_NS) -> dict[str, float]:
        return {
            name: range_m for name, (heard_ns, range_m) in self._ranges.items() if now.steady_ns - heard_ns <= within_ns
        }

    def keep_off_hold(self, recorders: list[Recorder], above_m: float, utc_ns: int, now: Now) -> str:
        """Each position that a recorder may have is judged by itself."""
        sources, limit_m, ranges_m = self._possible_sources(utc_ns), self._source.keep_off_m or 0, self.ranges_m(now)
        recorders = [one for one in recorders if one.recovered_ns is None or one.recovered_ns > utc_ns]
        placed = {name for recorder in recorders for name in recorder.names}
        unplaced = [Recorder(name, sources[0], math.inf) for name in sorted(ranges_m.keys() - placed)]
        for recorder in recorders + unplaced:
            by_position = _Distance(
                min(abs(apart_m(source, recorder.position)) for source in sources),
                _SIGMAS * math.hypot(recorder.sigma_m, self._source.sigma_xy_m),
                "position",
            )
            by_range = [
                _Distance(ranges_m[name], self._range_doubt_m(name, above_m, now), "acoustic range")
                for name in recorder.names
                if name in ranges_m
            ]
            for distance in _to_be_cleared(by_position, by_range, limit_m):
                if distance.least_m < limit_m:
                    found = f"{distance.metres:.0f} m by {distance.witness}, give or take {distance.doubt_m:.0f}"
                    return f"{recorder.name} may be within {limit_m:.0f} m: {found}"
        return ""

    def _range_doubt_m(self, name: str, above_m: float, now: Now) -> float:
        age_s = (now.steady_ns - self._ranges[name][0]) / SECOND
        return _SIGMAS * _RANGE_SIGMA_M + above_m + max(_CLOSING_M_S, abs(self.velocity_m_s())) * age_s
