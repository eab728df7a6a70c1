"""When the controller's journal entries are written: at once, or deferred until no command is being timed.

An entry that a shot depends on, such as its intent, is written at once. The others wait, since a slow disk must never
delay the closing of a gate.
"""

from typing import Any

from firmware_host.links._program import Now
from firmware_host.timing._gps import Gps
from instrument._shooting._altitude import Altitude
from instrument._shooting._ledger import Ledger, may_be_a_shutdown
from obsdeck.cruise._shooting_settings import Firing, Source


class Logbook:
    def __init__(self, ledger: Ledger, gps: Gps, altitude: Altitude) -> None:
        self._ledger = ledger
        self._gps = gps
        self._altitude = altitude
        self._deferred: list[tuple[str, dict[str, Any]]] = []
        self._journalled_holds: set[str] = set()  # the interlocks whose present hold has its entry

    def enter(self, now: Now, kind: str, **fields: Any) -> bool:
        """Write an entry now, timed by GPS if there is any. Returns whether it, and all before it, are on disk."""
        time_ns = self._gps.utc_ns(now.steady_ns) or now.wall_ns
        return self._ledger.enter(time_ns, kind, **fields)

    def defer(self, kind: str, **fields: Any) -> None:
        self._deferred.append((kind, fields))

    def has_urgent_entry(self) -> bool:
        """Whether a deferred entry has to outlast a crash: a shutdown, a step in GPS time or an external hold."""
        return any(kind in ("mammals", "time_step") or "from_afar" in fields for kind, fields in self._deferred)

    def write_deferred(self, holds: dict[str, str], now: Now) -> None:
        """Write the deferred entries, then the holds that are new, then any change in the altimeter's standing.

        `holds` has each interlock's reason while the controller is HOLDING, and is empty in any other state.
        """
        holding = {name for name, reason in holds.items() if reason}
        for name in sorted(holding - self._journalled_holds):
            self.defer("hold", interlock=name, reason=holds[name])
        self._journalled_holds = holding

        altimeter_fault = self._altitude.standing_fault
        if bool(altimeter_fault) != bool(self._ledger.altimeter_doubt):
            self.defer("altimeter_doubt", reason=altimeter_fault)

        while self._deferred:
            kind, fields = self._deferred.pop(0)
            self.enter(now, kind, **fields)

    def enter_damage(self, source: Source, now: Now) -> None:
        """At start-up, assume the worst of lines damaged since the last arming: a shutdown, and a shot."""
        ledger = self._ledger
        if source.kind == "airgun" and any(may_be_a_shutdown(line) for line in ledger.damaged_since_arming):
            self.enter(now, "mammals", reason=ledger.mammals or "a damaged line of the journal may have been one")
        if ledger.damaged_since_arming:
            self.enter(now, "damaged", shot=ledger.next_shot)

    def enter_start(self, source: Source, firing: Firing, now: Now) -> None:
        """Journal the start. A shot that the last run left with no outcome is first entered as unknown."""
        ledger = self._ledger
        if ledger.intent and ledger.lockout_reason:
            shot = ledger.intent["shot"]
            has_outcome = bool(ledger.shots) and ledger.shots[-1].shot == shot
            if not has_outcome:
                self.enter(now, "unknown", shot=shot)
        self.enter(now, "start", source=source.kind, trigger=firing.trigger)
