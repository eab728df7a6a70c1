"""Everything that can hold fire. Each interlock gives its reason in plain words, or nothing if it is clear."""

from collections.abc import Callable
from functools import partial

from firmware_host._gps import Gps
from firmware_host._program import Now
from instrument._shooting._altitude import Altitude
from instrument._shooting._box_link import BoxLink
from instrument._shooting._ledger import Ledger
from instrument._shooting._navigation import Navigation
from instrument._shooting._recorders import Recorder
from instrument._shooting._schedule import Schedule
from obsdeck._cruise import CruiseFile
from obsdeck._shooting_settings import Firing
from obsdeck._time import DAY, SECOND, to_datetime, to_ns

HOLD_PORT = "hold"
_LEAP_GUARD_NS = 3 * SECOND


class Interlocks:
    def __init__(
        self, settings: CruiseFile, firing: Firing, gps: Gps, ledger: Ledger, recorders: list[Recorder]
    ) -> None:
        self._source = source = settings.source
        self._gps = gps
        self.above_m = source.pinger_height_m if source.kind == "lowered" else source.hang_m
        self.altitude, self.box = Altitude(settings.sensors, source, self.above_m), BoxLink()
        self.navigation = Navigation(source, gps, firing.holdover_s)
        self.schedule = Schedule(source, self.navigation, ledger)
        self.network_fault = "it is not open yet"
        self.recorders = recorders
        self.watch_began_ns: int | None = None
        self._on_bottom_ns: int | None = None
        wanted = {
            "watch": source.watch_s > 0,
            "network": bool(firing.hold_address),
            "heading": bool(source.layback_m or source.starboard_m),
            "bottom": source.kind == "lowered",
            "altitude": source.kind == "towed",
            "depth": source.kind != "airgun",
            "magazine": source.kind == "towed",
            "keep-off": source.keep_off_m is not None,
            "line": source.kind == "airgun" and bool(source.lines),
        }
        every: dict[str, Callable[[Now], str]] = {
            "journal": lambda _: ledger.fault and f"the journal cannot be written: {ledger.fault}",
            "box": self.box.link_hold,
            "key": lambda _: self.box.key_hold(),
            "watchdog": lambda _: self.box.watchdog_hold(),
            "time": lambda now: (problem := gps.problem(now)) and f"no GPS time: {problem}",
            "box PPS": partial(self.box.edge_hold, firing.trigger == "gate"),
            "leap second": self._leap_second,
            "network": lambda _: self.network_fault and f"the port for holds from the network: {self.network_fault}",
            "mammals": lambda _: "" if ledger.mammals is None else f"marine-mammal shutdown: {ledger.mammals}",
            "watch": self._watch,
            "position": lambda now: self.navigation.position_hold(gps.utc_ns(now.steady_ns)),
            "heading": self.navigation.heading_hold,
            "bottom": self._bottom,
            "altitude": self._window,
            "depth": self.altitude.depth_hold,
            "magazine": lambda _: (
                "" if ledger.hanging or ledger.slots_used < source.magazine or ledger.doubt else "the magazine is empty"
            ),
            "keep-off": lambda now: self._placed(
                now, lambda utc_ns: self.navigation.keep_off_hold(self.recorders, self.above_m, utc_ns, now)
            ),
            "line": lambda now: self._placed(now, self.schedule.line_hold),
        }
        self.checks = {name: check for name, check in every.items() if wanted.get(name, True)}

    def holds(self, now: Now) -> dict[str, str]:
        return {name: check(now) for name, check in self.checks.items()}

    def received(self, port: str, data: bytes, now: Now) -> None:
        self._gps.received(port, data, now)
        self.navigation.received(port, data, now)
        for height_m in self.altitude.received(port, data, now):
            if height_m is None or abs(height_m) > self._source.bottom_tolerance_m:
                self._on_bottom_ns = None
            elif self._on_bottom_ns is None:
                self._on_bottom_ns = now.steady_ns

    def _placed(self, now: Now, check: Callable[[int], str]) -> str:
        utc_ns = self._gps.utc_ns(now.steady_ns)
        return "the source's position is unknown" if utc_ns is None or not self._gps.fixes else check(utc_ns)

    def _leap_second(self, now: Now) -> str:
        """NMEA gives no warning of one, so every midnight that could have one is sat out."""
        ahead_ns = (self._gps.utc_ns(now.steady_ns) or DAY // 2) + _LEAP_GUARD_NS
        possible = ahead_ns % DAY < 2 * _LEAP_GUARD_NS and f"{to_datetime(ahead_ns):%m-%d}" in ("01-01", "07-01")
        return "a leap second could fall now" if possible else ""

    def _watch(self, now: Now) -> str:
        """Permits require a watch for marine mammals before a first shot, and again after a long pause."""
        utc_ns = self._gps.utc_ns(now.steady_ns)
        if utc_ns is not None and not self.schedule.paused_too_long(utc_ns):
            return ""
        if self.watch_began_ns is None:
            return "no watch for marine mammals has begun; type watch when it does"
        left_s = self._source.watch_s - (now.steady_ns - self.watch_began_ns) / SECOND
        return f"{left_s:.0f} s of the watch for marine mammals are left" if left_s > 0 else ""

    def _bottom(self, now: Now) -> str:
        height_m, unknown = self.altitude.height_m(now)
        if height_m is None:
            return unknown
        if self._on_bottom_ns is None:
            return (
                f"the source is {height_m:.0f} m above the bottom"
                if height_m > 0
                else "the pinger is too low: slack wire"
            )
        steady = now.steady_ns - self._on_bottom_ns >= to_ns(self._source.steady_s)
        return "" if steady else f"the source has not yet been steady on the bottom for {self._source.steady_s:g} s"

    def _window(self, now: Now) -> str:
        (height_m, unknown), low_m, high_m = (
            self.altitude.height_m(now),
            self._source.min_altitude_m,
            self._source.max_altitude_m,
        )
        if height_m is None or low_m <= height_m <= high_m:
            return unknown
        return f"the source would hang {height_m:.1f} m above the bottom, outside {low_m:g} to {high_m:g} m"
