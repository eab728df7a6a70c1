"""When the next shot is due, and for an airgun at what power."""

import math
import random
from dataclasses import dataclass, replace

from instrument._shooting._earth import Position, apart_m
from instrument._shooting._ledger import Ledger
from instrument._shooting._navigation import Navigation
from obsdeck._shooting_settings import Line, Source
from obsdeck._time import SECOND, parse_time, to_ns

_COUNTDOWN_NS = 5 * SECOND
_NOTICE_NS = 1500_000_000  # the least time to an airgun shot; after that its time is no longer refined
_SLOWEST_M_S = 0.3


@dataclass(frozen=True)
class Plan:
    """`along_m` is the point on `line` that a shot by distance is for. A soft start began at `ramp_ns`."""

    time_ns: int
    level: int = 100
    line: Line | None = None
    along_m: float | None = None
    ramp_ns: int | None = None


def _along(line: Line, source: Position, velocity_m_s: complex) -> tuple[complex, float, float]:
    """The source along and across the line, its speed along it, and the line's length."""
    run_m = apart_m(line.start, line.end)
    turn = abs(run_m) / run_m
    return apart_m(line.start, source) * turn, (velocity_m_s * turn).real, abs(run_m)


class Schedule:
    def __init__(self, source: Source, navigation: Navigation, ledger: Ledger) -> None:
        self._source, self._navigation, self._ledger = source, navigation, ledger

    def paused_too_long(self, utc_ns: int) -> bool:
        last_ns = self._ledger.last_fired_ns
        return last_ns is None or not 0 <= utc_ns + SECOND - last_ns <= self._source.longest_pause_s * SECOND

    def _power(self, time_ns: int) -> tuple[int, int | None]:
        """The level, and when the soft start began. It rises with time, but never by more than a step a shot."""
        source, last = self._source, self._ledger.last_fired
        steps, fresh = source.soft_start_steps, self.paused_too_long(time_ns)
        if not source.soft_start_s or (not fresh and not last.get("soft_start")):
            return 100, None
        began_ns = time_ns if fresh else parse_time(last["soft_start"])
        by_time = 1 + int((time_ns - began_ns) / SECOND / source.soft_start_s * (steps - 1))
        step = min(by_time, 1 if fresh else round(last["level"] * steps / 100) + 1, steps)
        return (round(100 * step / steps), began_ns) if step < steps else (100, None)

    def _along(self, line: Line, utc_ns: int) -> tuple[complex, float, float]:
        return _along(line, self._navigation.source(utc_ns), self._navigation.velocity_m_s())

    def _line(self, utc_ns: int) -> Line | None:
        """The line that the source is following, or is about to begin."""
        if not self._source.lines:
            return None
        source, velocity_m_s = self._navigation.source(utc_ns), self._navigation.velocity_m_s()
        speed_m_s = abs(velocity_m_s)
        for line in self._source.lines:
            place_m, along_m_s, length_m = _along(line, source, velocity_m_s)
            following = along_m_s > max(_SLOWEST_M_S, 0.7 * speed_m_s) and abs(place_m.imag) <= self._source.off_line_m
            if following and -10 * along_m_s <= place_m.real <= length_m:
                return line
        return None

    def line_hold(self, utc_ns: int) -> str:
        """A soft start is shot wherever the ship is."""
        waits = self._source.lines and self._power(utc_ns)[0] == 100 and self._line(utc_ns) is None
        return "the source is not following any line" if waits else ""

    def next(self, utc_ns: int) -> Plan:
        source = self._source
        if source.kind != "airgun":
            return Plan((utc_ns + _COUNTDOWN_NS) // SECOND * SECOND)
        last_ns = self._ledger.last_fired_ns or 0
        earliest_ns = max(utc_ns + _NOTICE_NS, min(last_ns, utc_ns + SECOND) + to_ns(source.shortest_interval_s))
        line = self._line(utc_ns) if self._power(earliest_ns)[0] == 100 else None
        if line and source.spacing_m:
            place_m, along_m_s, _ = self._along(line, earliest_ns)
            along_m = max(math.ceil(place_m.real / source.spacing_m), 0) * source.spacing_m
            return Plan(self._passing_ns(earliest_ns, along_m - place_m.real, along_m_s), 100, line, along_m)
        slot = max((earliest_ns - to_ns(source.dither_s)), min(last_ns, utc_ns) + to_ns(source.dither_s)) // to_ns(
            source.interval_s
        )
        while (time_ns := self._dithered_ns(slot)) < earliest_ns:
            slot += 1
        level, ramp_ns = self._power(time_ns)
        return Plan(time_ns, level, line, None, ramp_ns)

    def _dithered_ns(self, slot: int) -> int:
        """The same for a slot however often it is planned."""
        dither_ms = round(random.Random(slot).uniform(-1000, 1000) * self._source.dither_s)
        return slot * to_ns(self._source.interval_s) + dither_ms * 1_000_000

    @staticmethod
    def _passing_ns(utc_ns: int, ahead_m: float, along_m_s: float) -> int:
        return (utc_ns + to_ns(ahead_m / max(along_m_s, _SLOWEST_M_S))) // 1_000_000 * 1_000_000

    def refined(self, plan: Plan, utc_ns: int) -> Plan | None:
        """Follows the ship's speed. None if the plan no longer holds."""
        if (
            plan.level == 100
            and self._source.kind == "airgun"
            and self._power(utc_ns)[0] < 100
            and self.paused_too_long(utc_ns)
        ):
            return None
        if plan.level == 100 and self._source.kind == "airgun" and self._source.lines and self._line(utc_ns) is None:
            return None
        if plan.line is None or plan.along_m is None or plan.time_ns - utc_ns < _NOTICE_NS + SECOND:
            return plan
        place_m, along_m_s, _ = self._along(plan.line, utc_ns)
        time_ns = self._passing_ns(utc_ns, plan.along_m - place_m.real, along_m_s)
        soonest_ns = (self._ledger.last_fired_ns or 0) + to_ns(self._source.shortest_interval_s)
        return replace(plan, time_ns=max(time_ns, soonest_ns)) if self._line(utc_ns) == plan.line else None
