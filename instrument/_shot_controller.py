"""Connects the shot controller's table to the devices and the journal."""

from firmware_host import _firing_box as box
from firmware_host._gps import Gps
from firmware_host._program import Now, Program
from instrument._bottom_watch import BottomWatch
from instrument._shot_machine import Action, Event, State, step
from obsdeck._cruise import Cruise
from obsdeck._journal import Journal, read_journal
from obsdeck._time import SECOND, format_time

BOX_PORT = "firing-box"
_COUNTDOWN_NS = 5 * SECOND
_DUE_NS, _LATE_NS = 700_000_000, 100_000_000  # before the second: the gate opens between these, or not at all
_GATE_OVERHANG_NS = 200_000_000
_TIME_BREAK_NS = 2 * SECOND
_BOX_STALE_NS = 2500_000_000
_ARMED_NS = 1800 * SECOND


class ShotController(Program):
    def __init__(self, cruise: Cruise, gps: Gps) -> None:
        super().__init__()
        self.state = State.SAFE
        self.hold = ""
        self._gps, self._bottom = gps, BottomWatch(cruise.settings.source)
        self._journal, self._journal_fault = Journal(cruise.shot_journal), ""
        self._box, self._key_on, self._box_heard_ns = box.Decoder(), False, 0
        self._armed_ns = self._planned_ns = self._gate_ns = self._time_break_ns = 0
        entries = read_journal(cruise.shot_journal)[0] if cruise.shot_journal.exists() else []
        self._shot = max((entry.fields.get("shot", 0) for entry in entries), default=0)  # a number is never used twice
        outcomes = [entry.kind for entry in entries if entry.kind != "hold"]
        if outcomes[-1:] in (["intent"], ["unknown"]):
            self.state = State.LOCKED_OUT

    def arm(self, now: Now) -> None:
        if self.state is State.SAFE and self._key_on:
            self._armed_ns = now.steady_ns
            self._on(Event.ARM, now)

    def disarm(self, now: Now) -> None:
        self._on(Event.DISARM, now)

    def acknowledge(self, now: Now) -> None:
        if self.state is State.LOCKED_OUT and self._write(now, "acknowledged", shot=self._shot):
            self._on(Event.ACKNOWLEDGE, now)

    def received(self, port: str, data: bytes, now: Now) -> None:
        self._gps.received(port, data, now)
        self._bottom.received(port, data, now)
        for message in self._box.feed(data) if port == BOX_PORT else ():
            if isinstance(message, box.BoxStatus):
                self._key_on, self._box_heard_ns = message.key_on, now.steady_ns
            elif isinstance(message, box.TimeBreak) and message.shot == self._shot:
                self._time_break_ns = self._planned_ns + message.after_edge_us * 1000
                self._on(Event.TIME_BREAK, now)

    def _first_hold(self, now: Now) -> str:
        if self._journal_fault:
            return f"the journal cannot be written: {self._journal_fault}"
        if now.steady_ns - self._box_heard_ns > _BOX_STALE_NS:
            return "the firing box is silent"
        if problem := self._gps.problem(now):
            return f"no GPS time: {problem}"
        if self._gps.position(self._gps.utc_ns(now.steady_ns) or 0) is None:
            return "no GPS position"
        return self._bottom.hold(now)

    def tick(self, now: Now) -> None:
        if not self._key_on or now.steady_ns - self._armed_ns > _ARMED_NS:
            self._on(Event.DISARM, now)
        hold = self._first_hold(now)
        if hold and hold != self.hold and self.state not in (State.SAFE, State.LOCKED_OUT):
            self._write(now, "hold", reason=hold)
        self.hold = hold
        self._on(Event.HOLD if hold else Event.CLEAR, now)
        left_ns = self._planned_ns - (self._gps.utc_ns(now.steady_ns) or 0)
        if left_ns < _LATE_NS:
            self._on(Event.LATE, now)
        elif self.state is State.COMMITTING:  # a tick after the write, so a slow disk shows as lateness
            self._on(Event.INTENT_SAVED, now)
        elif left_ns < _DUE_NS:
            self._on(Event.DUE, now)
        if now.steady_ns - self._gate_ns > _TIME_BREAK_NS:
            self._on(Event.NO_TIME_BREAK, now)

    def _on(self, event: Event, now: Now) -> None:
        self.state, action = step(self.state, event)
        utc_ns = self._gps.utc_ns(now.steady_ns) or 0
        if action is Action.PLAN:
            self._planned_ns = (utc_ns + _COUNTDOWN_NS) // SECOND * SECOND
        elif action is Action.SAVE_INTENT:
            self._shot += 1
            latitude, longitude = self._gps.position(self._planned_ns) or (None, None)
            self._write(
                now,
                "intent",
                shot=self._shot,
                planned=format_time(self._planned_ns),
                latitude=latitude,
                longitude=longitude,
                water_depth_m=self._bottom.water_depth_m,
                depth_m=self._bottom.water_depth_m,
                altitude_m=0.0,
            )
        elif action is Action.CANCEL_INTENT:
            self._write(now, "cancelled", shot=self._shot)
        elif action is Action.OPEN_GATE:
            self._gate_ns = now.steady_ns
            open_ms = (self._planned_ns - utc_ns + _GATE_OVERHANG_NS) // 1_000_000
            self.outbox.append((BOX_PORT, box.encode(box.OpenGate(self._shot, open_ms))))
        elif action is Action.CLOSE_GATE:
            self.outbox.append((BOX_PORT, box.encode(box.CloseGate())))
        elif action is Action.RECORD_SHOT:
            self._write(
                now, "shot", shot=self._shot, time_break=format_time(self._time_break_ns), timed_by="firing box"
            )
        elif action is Action.RECORD_UNKNOWN:
            self._write(now, "unknown", shot=self._shot)

    def _write(self, now: Now, kind: str, **fields: object) -> bool:
        try:
            self._journal.append(self._gps.utc_ns(now.steady_ns) or now.wall_ns, kind, **fields)
        except OSError as error:
            self._journal_fault = error.strerror or str(error)
        return not self._journal_fault
