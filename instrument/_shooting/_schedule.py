"""When the next shot is due, and for an airgun at what power.

An explosive source fires on a whole second, after a short countdown. An airgun fires either by distance, as it passes
whole multiples of `spacing_m` along a line, or by time, at whole multiples of `interval_s` plus a random dither. It
begins with a soft start (ramp-up), which is shot by time wherever the ship is, and in which the power rises in steps.
"""

import math
import random
from dataclasses import dataclass, replace
from typing import NamedTuple

from instrument._shooting._earth import Position, apart_m
from instrument._shooting._ledger import Ledger
from instrument._shooting._navigation import Navigation
from obsdeck.basics._time import SECOND, parse_time, to_ns
from obsdeck.cruise._shooting_settings import Line, Source

FULL_POWER = 100  # percent

_MILLISECOND_NS = 1_000_000
_COUNTDOWN_NS = 5 * SECOND  # to an explosive shot, before that is rounded down to a whole second
_NOTICE_NS = 1500_000_000  # the least time to an airgun shot; from a second before that, it is no longer refined
_SLOWEST_M_S = 0.3  # along a line; a slower source is not following it
_LEAST_SHARE_ALONG = 0.7  # of the speed, that must be along a line: the course is within about 45 degrees of it
_RUN_IN_S = 10  # a source this long short of a line's start counts as following it


@dataclass(frozen=True)
class Plan:
    """A shot to come. `level` is in percent of full power. `along_m` is the point on `line` that a shot by distance is
    for. A shot of a soft start has the time at which that began in `soft_start_ns`."""

    time_ns: int
    level: int = FULL_POWER
    line: Line | None = None
    along_m: float | None = None
    soft_start_ns: int | None = None


class _Progress(NamedTuple):
    """The source in a line's own frame: from its start, and to port of it."""

    along_m: float
    across_m: float
    along_m_s: float
    line_length_m: float


def _progress(line: Line, source: Position, velocity_m_s: complex) -> _Progress:
    line_m = apart_m(line.start, line.end)
    rotation = abs(line_m) / line_m  # turns the line onto the real axis
    place_m = apart_m(line.start, source) * rotation
    along_m_s = (velocity_m_s * rotation).real
    return _Progress(place_m.real, place_m.imag, along_m_s, abs(line_m))


def _passing_ns(target_m: float, progress: _Progress, utc_ns: int) -> int:
    """When a source with this progress at `utc_ns` will be `target_m` along its line, down to a whole millisecond."""
    ahead_s = (target_m - progress.along_m) / max(progress.along_m_s, _SLOWEST_M_S)
    return (utc_ns + to_ns(ahead_s)) // _MILLISECOND_NS * _MILLISECOND_NS


class Schedule:
    def __init__(self, source: Source, navigation: Navigation, ledger: Ledger) -> None:
        self._source = source
        self._navigation = navigation
        self._ledger = ledger

    def next(self, utc_ns: int) -> Plan:
        """Plan the first shot that can be fired from now on."""
        source = self._source
        if source.kind != "airgun":
            return Plan((utc_ns + _COUNTDOWN_NS) // SECOND * SECOND)
        last_fired_ns = self._ledger.last_fired_ns or 0
        # The last shot may seem to lie in the future, if GPS time has stepped back.
        rested_ns = min(last_fired_ns, utc_ns + SECOND) + to_ns(source.shortest_interval_s)
        earliest_ns = max(utc_ns + _NOTICE_NS, rested_ns)
        line = self._line_followed(utc_ns) if self._level(earliest_ns) == FULL_POWER else None
        if line and source.spacing_m:
            return self._next_by_distance(line, source.spacing_m, earliest_ns)
        time_ns = self._next_slot_time_ns(earliest_ns, min(last_fired_ns, utc_ns))
        level, soft_start_ns = self._power(time_ns)
        return Plan(time_ns, level, line, soft_start_ns=soft_start_ns)

    def refined(self, plan: Plan, utc_ns: int) -> Plan | None:
        """The plan with its time brought up to date with the ship's speed, or None if it no longer holds."""
        if plan.level == FULL_POWER and self._source.kind == "airgun":
            if self._level(utc_ns) < FULL_POWER and self.paused_too_long(utc_ns):
                return None  # a new soft start is needed
            if self._source.lines and self._line_followed(utc_ns) is None:
                return None
        if plan.line is None or plan.along_m is None or plan.time_ns - utc_ns < _NOTICE_NS + SECOND:
            return plan
        time_ns = _passing_ns(plan.along_m, self._progress_at(plan.line, utc_ns), utc_ns)
        rested_ns = (self._ledger.last_fired_ns or 0) + to_ns(self._source.shortest_interval_s)
        if self._line_followed(utc_ns) != plan.line:
            return None
        return replace(plan, time_ns=max(time_ns, rested_ns))

    def line_hold(self, utc_ns: int) -> str:
        """Hold at full power while no line is followed. A soft start is shot wherever the ship is."""
        if self._source.lines and self._level(utc_ns) == FULL_POWER and self._line_followed(utc_ns) is None:
            return "the source is not following any line"
        return ""

    # The soft start.

    def paused_too_long(self, utc_ns: int) -> bool:
        """Whether no shot has been fired within `longest_pause_s`, or since the last shutdown."""
        last_fired_ns = self._ledger.last_fired_ns
        if last_fired_ns is None:
            return True
        pause_ns = utc_ns + SECOND - last_fired_ns
        return not 0 <= pause_ns <= self._source.longest_pause_s * SECOND

    def _power(self, time_ns: int) -> tuple[int, int | None]:
        """The level of a shot at this time, in percent, and when its soft start began, or None if it is in none.

        Of n steps, step k has 100 k / n percent. The step rises from 1 to n over `soft_start_s`, but never by more
        than one a shot.
        """
        source = self._source
        last_fired = self._ledger.last_fired
        steps = source.soft_start_steps
        begins_anew = self.paused_too_long(time_ns)
        if not source.soft_start_s:
            return FULL_POWER, None
        if begins_anew:
            began_ns = time_ns
            step_by_shots = 1
        elif last_fired.get("soft_start"):
            began_ns = parse_time(last_fired["soft_start"])
            step_by_shots = round(last_fired["level"] * steps / FULL_POWER) + 1
        else:
            return FULL_POWER, None
        share_elapsed = (time_ns - began_ns) / SECOND / source.soft_start_s
        step_by_time = 1 + int(share_elapsed * (steps - 1))
        step = min(step_by_time, step_by_shots)
        if step >= steps:
            return FULL_POWER, None
        return round(FULL_POWER * step / steps), began_ns

    def _level(self, time_ns: int) -> int:
        level, _ = self._power(time_ns)
        return level

    # Shooting by distance.

    def _progress_at(self, line: Line, utc_ns: int) -> _Progress:
        return _progress(line, self._navigation.source(utc_ns), self._navigation.velocity_m_s())

    def _line_followed(self, utc_ns: int) -> Line | None:
        """The first line that the source is following, or is about to begin."""
        if not self._source.lines:
            return None
        position = self._navigation.source(utc_ns)
        velocity_m_s = self._navigation.velocity_m_s()
        least_along_m_s = max(_SLOWEST_M_S, _LEAST_SHARE_ALONG * abs(velocity_m_s))
        for line in self._source.lines:
            progress = _progress(line, position, velocity_m_s)
            on_course = progress.along_m_s > least_along_m_s
            on_track = abs(progress.across_m) <= self._source.off_line_m
            between_ends = -_RUN_IN_S * progress.along_m_s <= progress.along_m <= progress.line_length_m
            if on_course and on_track and between_ends:
                return line
        return None

    def _next_by_distance(self, line: Line, spacing_m: float, earliest_ns: int) -> Plan:
        progress = self._progress_at(line, earliest_ns)
        shot_point = max(math.ceil(progress.along_m / spacing_m), 0)
        along_m = shot_point * spacing_m
        return Plan(_passing_ns(along_m, progress, earliest_ns), FULL_POWER, line, along_m)

    # Shooting by time. Slot k is at k times `interval_s` of UTC.

    def _next_slot_time_ns(self, earliest_ns: int, last_fired_ns: int) -> int:
        """The first dithered time from `earliest_ns` on."""
        dither_ns = to_ns(self._source.dither_s)
        slot = max(earliest_ns - dither_ns, last_fired_ns + dither_ns) // to_ns(self._source.interval_s)
        while self._dithered_ns(slot) < earliest_ns:
            slot += 1
        return self._dithered_ns(slot)

    def _dithered_ns(self, slot: int) -> int:
        """A slot's time. The slot seeds its own dither, which is thus the same however often it is planned."""
        dither_ms = round(random.Random(slot).uniform(-1000, 1000) * self._source.dither_s)
        return slot * to_ns(self._source.interval_s) + dither_ms * _MILLISECOND_NS
