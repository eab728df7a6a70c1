"""Everything that can hold fire. Each interlock returns its reason in plain words, or "" if it is clear.

Stale or missing data hold fire. docs/shooting.md has the same list, for the operator.
"""

from collections.abc import Callable

from firmware_host.links._program import Now
from firmware_host.timing._gps import Gps
from instrument._shooting._altitude import Altitude
from instrument._shooting._box_link import BoxLink
from instrument._shooting._ledger import Ledger
from instrument._shooting._navigation import Navigation
from instrument._shooting._recorders import RecorderPosition
from instrument._shooting._schedule import Schedule
from obsdeck.basics._time import DAY, SECOND, to_datetime, to_ns
from obsdeck.cruise._cruise import CruiseFile
from obsdeck.cruise._shooting_settings import Firing

HOLD_PORT = "hold"

_LEAP_GUARD_NS = 3 * SECOND  # on either side of a midnight that could have a leap second
_DAYS_AFTER_A_LEAP = ("01-01", "07-01")
_NO_POSITION = "the source's position is unknown"


def first_hold(holds: dict[str, str]) -> str:
    """The reason of the first interlock that holds, or "" if all are clear."""
    for reason in holds.values():
        if reason:
            return reason
    return ""


class Interlocks:
    """Feeds the sensors' readings to what judges them, and asks each interlock that this source needs.

    `above_m` is how far the pinger or altimeter is above the source. `network_fault` says why the port for holds is
    not open. `watch_began_ns` is when the watch for marine mammals began, on the steady clock.
    """

    def __init__(
        self, settings: CruiseFile, firing: Firing, gps: Gps, ledger: Ledger, recorders: list[RecorderPosition]
    ) -> None:
        source = settings.source
        self._source = source
        self._firing = firing
        self._gps = gps
        self._ledger = ledger
        self.above_m = source.pinger_height_m if source.kind == "lowered" else source.hang_m
        self.altitude = Altitude(settings.sensors, source, self.above_m, ledger.altimeter_doubt)
        self.box = BoxLink()
        self.navigation = Navigation(source, gps, firing.holdover_s, settings.sensors.heading)
        self.schedule = Schedule(source, self.navigation, ledger)
        self.network_fault = "it is not open yet"
        self.recorders = recorders
        self.watch_began_ns: int | None = None
        self._on_bottom_since_ns: int | None = None
        self._checks = self._needed_checks()

    def _needed_checks(self) -> dict[str, Callable[[Now], str]]:
        """The interlocks of this source by name, in the order in which they are shown."""
        source = self._source
        always = True
        table: list[tuple[str, bool, Callable[[Now], str]]] = [
            ("journal", always, self._journal_hold),
            ("box", always, self.box.link_hold),
            ("key", always, lambda _: self.box.key_hold()),
            ("watchdog", always, lambda _: self.box.watchdog_hold()),
            ("time", always, self._time_hold),
            ("box PPS", always, self._box_pps_hold),
            ("leap second", always, self._leap_second_hold),
            ("network", bool(self._firing.hold_address), self._network_hold),
            ("mammals", always, self._mammals_hold),
            ("watch", source.watch_s > 0, self._watch_hold),
            ("position", always, self._position_hold),
            ("heading", bool(source.layback_m or source.starboard_m), self.navigation.heading_hold),
            ("bottom", source.kind == "lowered", self._bottom_hold),
            ("altitude", source.kind == "towed", self._altitude_hold),
            ("depth", source.kind != "airgun", self.altitude.depth_hold),
            ("magazine", source.kind == "towed", self._magazine_hold),
            ("keep-off", source.keep_off_m is not None, self._keep_off_hold),
            ("line", source.kind == "airgun" and bool(source.lines), self._line_hold),
        ]
        return {name: check for name, needed, check in table if needed}

    def holds(self, now: Now) -> dict[str, str]:
        """Each interlock's reason to hold fire, or "" where it is clear."""
        return {name: check(now) for name, check in self._checks.items()}

    def received(self, port: str, data: bytes, now: Now) -> None:
        self._gps.received(port, data, now)
        self.navigation.received(port, data, now)
        for height_m in self.altitude.received(port, data, now):
            if height_m is None or abs(height_m) > self._source.bottom_tolerance_m:
                self._on_bottom_since_ns = None
            elif self._on_bottom_since_ns is None:
                self._on_bottom_since_ns = now.steady_ns

    def _journal_hold(self, now: Now) -> str:
        fault = self._ledger.fault
        return f"the journal cannot be written: {fault}" if fault else ""

    def _time_hold(self, now: Now) -> str:
        problem = self._gps.problem(now)
        return f"no GPS time: {problem}" if problem else ""

    def _box_pps_hold(self, now: Now) -> str:
        return self.box.edge_hold(needed=self._firing.trigger == "gate", now=now)

    def _leap_second_hold(self, now: Now) -> str:
        """Hold around every midnight that could have a leap second, since NMEA gives no warning of one."""
        utc_ns = self._gps.utc_ns(now.steady_ns) or DAY // 2  # noon, if unknown: the time interlock then holds
        ahead_ns = utc_ns + _LEAP_GUARD_NS
        near_midnight = ahead_ns % DAY < 2 * _LEAP_GUARD_NS
        if near_midnight and f"{to_datetime(ahead_ns):%m-%d}" in _DAYS_AFTER_A_LEAP:
            return "a leap second could fall now"
        return ""

    def _network_hold(self, now: Now) -> str:
        return f"the port for holds from the network: {self.network_fault}" if self.network_fault else ""

    def _mammals_hold(self, now: Now) -> str:
        sighting = self._ledger.mammals
        return "" if sighting is None else f"marine-mammal shutdown: {sighting}"

    def _watch_hold(self, now: Now) -> str:
        """Hold for the watch for marine mammals that permits require before a first shot, and after a long pause."""
        utc_ns = self._gps.utc_ns(now.steady_ns)
        if utc_ns is not None and not self.schedule.paused_too_long(utc_ns):
            return ""
        if self.watch_began_ns is None:
            return "no watch for marine mammals has begun; type watch when it does"
        left_s = self._source.watch_s - (now.steady_ns - self.watch_began_ns) / SECOND
        return f"{left_s:.0f} s of the watch for marine mammals are left" if left_s > 0 else ""

    def _position_hold(self, now: Now) -> str:
        return self.navigation.position_hold(self._gps.utc_ns(now.steady_ns))

    def _bottom_hold(self, now: Now) -> str:
        """Hold until a lowered source has lain on the seafloor for `steady_s`."""
        height_m, why_unknown = self.altitude.height_m(now)
        if height_m is None:
            return why_unknown
        if self._on_bottom_since_ns is None:
            if height_m > 0:
                return f"the source is {height_m:.0f} m above the bottom"
            return "the pinger is too low: slack wire"
        if now.steady_ns - self._on_bottom_since_ns >= to_ns(self._source.steady_s):
            return ""
        return f"the source has not yet been steady on the bottom for {self._source.steady_s:g} s"

    def _altitude_hold(self, now: Now) -> str:
        """Hold while a towed source would hang outside its window of heights."""
        height_m, why_unknown = self.altitude.height_m(now)
        if height_m is None:
            return why_unknown
        lowest_m = self._source.min_altitude_m
        highest_m = self._source.max_altitude_m
        if lowest_m <= height_m <= highest_m:
            return ""
        return f"the source would hang {height_m:.1f} m above the bottom, outside {lowest_m:g} to {highest_m:g} m"

    def _magazine_hold(self, now: Now) -> str:
        """Hold once no towed source is left. The last one counts while it hangs, or its fate is still open."""
        ledger = self._ledger
        if ledger.hanging or ledger.slots_used < self._source.magazine or ledger.lockout_reason:
            return ""
        return "the magazine is empty"

    def _keep_off_hold(self, now: Now) -> str:
        utc_ns = self._gps.utc_ns(now.steady_ns)
        if utc_ns is None or not self._gps.fixes:
            return _NO_POSITION
        return self.navigation.keep_off_hold(self.recorders, self.above_m, utc_ns, now)

    def _line_hold(self, now: Now) -> str:
        utc_ns = self._gps.utc_ns(now.steady_ns)
        if utc_ns is None or not self._gps.fixes:
            return _NO_POSITION
        return self.schedule.line_hold(utc_ns)
