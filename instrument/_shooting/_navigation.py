"""Where the source is, and whether that is far enough from every recorder.

The ship's position is its last GPS fix, carried on at its recent velocity. The source is the layback astern of that,
along the gyro's heading. The keep-off interlock takes the least that each distance could be: the distance by position
less three sigmas, or an acoustic range less its own margin. Vectors are complex, with east real and north imaginary.
"""

import math
from itertools import takewhile
from typing import NamedTuple

from firmware_host.deck_gear._deck_sensors import heading_deg, station_range_m
from firmware_host.links._program import Now
from firmware_host.links._sentences import Lines
from firmware_host.timing._gps import GPS_PORT, Gps
from firmware_host.timing._nmea import GpsFix
from instrument._shooting._earth import Position, apart_m, moved, towards
from instrument._shooting._recorders import RecorderPosition
from instrument._shooting._track import GPS_NOISE_M, track_fault
from obsdeck.basics._time import SECOND, to_ns
from obsdeck.cruise._shooting_settings import Port, Source

_HEADING_STALE_NS = 5 * SECOND
_RANGE_STALE_NS = 20 * SECOND
_TRACK_NS = 10 * SECOND  # the velocity is taken over this, and a jump in position holds fire for as long
_MARGIN_SIGMAS = 3.0  # taken off a distance before it is compared with the keep-off
_RANGE_SIGMA_M = 5.0  # of an acoustic range
_LEAST_CLOSING_M_S = 1.0  # an ageing range is taken to shrink at the ship's speed, and at least at this
_STEERAGE_M_S = 1.0  # at this speed the course over the ground says which way is astern
_FASTEST_SHIP_M_S = 8.0  # a position that moves faster has jumped


class _Distance(NamedTuple):
    """From the source to a recorder, give or take `margin_m`."""

    metres: float
    margin_m: float
    measured_by: str

    @property
    def least_m(self) -> float:
        return self.metres - self.margin_m


def _distances_to_clear(by_position: _Distance, by_range: list[_Distance], keep_off_m: float) -> list[_Distance]:
    """The distances to one recorder that must all be beyond the keep-off.

    An acoustic range stands in for the vaguer distance by position, unless it is longer than the position allows, or
    the position itself lies within the keep-off.
    """
    longest_m = by_position.metres + by_position.margin_m
    range_is_consistent = any(distance.least_m <= longest_m for distance in by_range)
    position_is_outside = by_position.metres - GPS_NOISE_M > keep_off_m
    has_no_position = math.isinf(by_position.margin_m)
    if range_is_consistent and (position_is_outside or has_no_position):
        return by_range
    return [*by_range, by_position]


def _position_of(fix: GpsFix) -> Position:
    return fix.latitude, fix.longitude


class Navigation:
    """Each `*_hold` method is an interlock, and returns its reason to hold fire, or ""."""

    def __init__(self, source: Source, gps: Gps, holdover_s: float, gyro: Port | None) -> None:
        self._source = source
        self._gps = gps
        self._holdover_s = holdover_s
        self._heading_stale_ns = max(_HEADING_STALE_NS, to_ns(gyro.stale_s)) if gyro else _HEADING_STALE_NS
        self._lines = {port: Lines() for port in (GPS_PORT, "heading", "ranges")}
        self._heading: tuple[int, float] | None = None  # the steady time, and degrees
        self._ranges: dict[str, tuple[int, float]] = {}  # by recorder: the steady time, and metres
        self._last_fix: GpsFix | None = None
        self._jumped_ns = 0  # the UTC of the last jump in position
        self._track_fault = ""
        self._track_checked_second = 0

    # New readings.

    def received(self, port: str, data: bytes, now: Now) -> None:
        if port == GPS_PORT and self._gps.fixes:
            self._note_jumps()
            self._check_the_track()
        if port not in self._lines:
            return
        for line in self._lines[port].feed(data):
            ranged = station_range_m(line) if port == "ranges" else None
            if ranged:
                name, range_m = ranged
                self._ranges[name] = now.steady_ns, range_m
                continue
            degrees = heading_deg(line)
            if degrees is not None:
                self._heading = now.steady_ns, degrees

    def _note_jumps(self) -> None:
        """Note any new fix that is further from the one before it than a ship could have gone."""
        last_ns = self._last_fix.time_ns if self._last_fix else 0
        newest_first = list(takewhile(lambda fix: fix.time_ns > last_ns, reversed(self._gps.fixes)))
        for fix in reversed(newest_first):
            previous = self._last_fix or fix
            self._last_fix = fix
            step_m = abs(apart_m(_position_of(previous), _position_of(fix)))
            longest_run_m = _FASTEST_SHIP_M_S * (fix.time_ns - previous.time_ns) / SECOND
            if step_m > GPS_NOISE_M + longest_run_m:
                self._jumped_ns = fix.time_ns
        self._last_fix = self._gps.fixes[-1]

    def _check_the_track(self) -> None:
        """Compare the track with the receiver's speed and course once a second, however fast the receiver talks."""
        motions = self._gps.nmea.motions
        second = motions[-1].time_ns // SECOND if motions else 0
        has_its_fix = second <= self._gps.fixes[-1].time_ns // SECOND
        if second != self._track_checked_second and has_its_fix:
            self._track_checked_second = second
            self._track_fault = track_fault(self._gps)

    # Positions. These need a fix, so ask for them only while there is no position hold.

    def velocity_m_s(self) -> complex:
        """The ship's mean velocity over the ground in the last ten seconds."""
        last = self._gps.fixes[-1]
        first = last
        for fix in reversed(self._gps.fixes):
            if last.time_ns - fix.time_ns > _TRACK_NS:
                break
            first = fix
        elapsed_s = (last.time_ns - first.time_ns) / SECOND
        if elapsed_s > 0:
            return apart_m(_position_of(first), _position_of(last)) / elapsed_s
        return 0j

    def ship(self, utc_ns: int) -> Position:
        """The GPS antenna's position at this time, by dead reckoning from the last fix."""
        fix = self._gps.fixes[-1]
        run_m = self.velocity_m_s() * (utc_ns - fix.time_ns) / SECOND
        return moved(_position_of(fix), run_m)

    def source(self, utc_ns: int) -> Position:
        """The source's position at this time, by the gyro's heading."""
        degrees = self._heading[1] if self._heading else 0
        return self._source_if_heading(towards(degrees), utc_ns)

    def _source_if_heading(self, ahead: complex, utc_ns: int) -> Position:
        """The source's position if the bow points along the unit vector `ahead`."""
        ship_frame_offset_m = complex(-self._source.layback_m, -self._source.starboard_m)  # forward, and to port
        return moved(self.ship(utc_ns), ahead * ship_frame_offset_m)

    def _possible_sources(self, utc_ns: int) -> list[Position]:
        """The source astern by the gyro and, in case that is wrong, astern by the course over the ground."""
        velocity_m_s = self.velocity_m_s()
        by_gyro = self.source(utc_ns)
        if abs(velocity_m_s) < _STEERAGE_M_S:
            return [by_gyro]
        by_course = self._source_if_heading(velocity_m_s / abs(velocity_m_s), utc_ns)
        return [by_gyro, by_course]

    def ranges_m(self, now: Now, within_ns: int = _RANGE_STALE_NS) -> dict[str, float]:
        """The acoustic range to each recorder that has been heard within `within_ns`."""
        recent_m = {}
        for name, (heard_ns, range_m) in self._ranges.items():
            if now.steady_ns - heard_ns <= within_ns:
                recent_m[name] = range_m
        return recent_m

    # Interlocks.

    def position_hold(self, utc_ns: int | None) -> str:
        fixes = self._gps.fixes
        if not fixes or utc_ns is None or abs(utc_ns - fixes[-1].time_ns) > (self._holdover_s + 1) * SECOND:
            return "no recent GPS position"
        if 0 <= fixes[-1].time_ns - self._jumped_ns <= _TRACK_NS:
            return "the GPS position jumped"
        return self._track_fault

    def heading_hold(self, now: Now) -> str:
        stale = self._heading is None or now.steady_ns - self._heading[0] > self._heading_stale_ns
        return "no recent heading, which the layback needs" if stale else ""

    def keep_off_hold(self, recorders: list[RecorderPosition], above_m: float, utc_ns: int, now: Now) -> str:
        """Hold while any recorder may be within `keep_off_m`. Each position that it may have is judged by itself.

        Acoustic ranges are measured from `above_m` above the source.
        """
        sources = self._possible_sources(utc_ns)
        keep_off_m = self._source.keep_off_m or 0
        ranges_m = self.ranges_m(now)

        guarded = [recorder for recorder in recorders if recorder.may_be_deployed(utc_ns)]
        listed_names: set[str] = set()
        for recorder in guarded:
            listed_names.update(recorder.names)
        for name in sorted(ranges_m.keys() - listed_names):  # ranged, but in no table, so it could be anywhere
            guarded.append(RecorderPosition(name, sources[0], sigma_m=math.inf))

        for recorder in guarded:
            by_position = self._distance_by_position(recorder, sources)
            by_range = [self._distance_by_range(name, above_m, now) for name in recorder.names if name in ranges_m]
            for distance in _distances_to_clear(by_position, by_range, keep_off_m):
                if distance.least_m < keep_off_m:
                    return (
                        f"{recorder.name} may be within {keep_off_m:.0f} m: "
                        f"{distance.metres:.0f} m by {distance.measured_by}, give or take {distance.margin_m:.0f}"
                    )
        return ""

    def _distance_by_position(self, recorder: RecorderPosition, sources: list[Position]) -> _Distance:
        nearest_m = min(abs(apart_m(source, recorder.position)) for source in sources)
        sigma_m = math.hypot(recorder.sigma_m, self._source.sigma_xy_m)
        return _Distance(nearest_m, _MARGIN_SIGMAS * sigma_m, "position")

    def _distance_by_range(self, name: str, above_m: float, now: Now) -> _Distance:
        heard_ns, range_m = self._ranges[name]
        age_s = (now.steady_ns - heard_ns) / SECOND
        closing_m_s = max(_LEAST_CLOSING_M_S, abs(self.velocity_m_s()))
        margin_m = _MARGIN_SIGMAS * _RANGE_SIGMA_M + above_m + closing_m_s * age_s
        return _Distance(range_m, margin_m, "acoustic range")
