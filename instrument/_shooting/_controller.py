"""Joins the transition table to the interlocks, the firing box and the journal."""

from typing import Any

from firmware_host import _firing_box as box
from firmware_host._altimeters import PING_REQUEST
from firmware_host._gps import Gps
from firmware_host._hold_port import HELD, parse_hold
from firmware_host._program import Now, Program, Timed
from firmware_host._sentences import Lines
from instrument._shooting._interlocks import HOLD_PORT, Interlocks
from instrument._shooting._ledger import Ledger
from instrument._shooting._machine import Action, Event, State, step
from instrument._shooting._recorders import Recorder
from instrument._shooting._schedule import Plan
from instrument._shooting._shot_time import checked_time
from obsdeck._cruise import CruiseFile
from obsdeck._shooting_settings import Echo, Firing
from obsdeck._time import SECOND, format_time, parse_time, to_ns

BOX_PORT = "firing-box"
_DUE_NS, _LATE_NS = 800_000_000, 150_000_000  # the gate opens between these times before its edge, or not at all
_SEND_NS = 50_000_000  # a command that could not go out within this is not sent
_READY_OVERHANG_NS = 50_000_000
_ANSWER_NS = 3 * SECOND
_BEAT_NS = 200_000_000
_FRESH_RANGE_NS = 6 * SECOND
_STALL_NS = 2 * SECOND  # without a tick
_DRAINING_NS = 1500_000_000  # after a stall, for the ports to give up what they had buffered


class ShotController(Program):
    """`arm`, `acknowledge`, `all_clear`, `watch` and `reload` are for a person at the controller. Each returns why
    it was refused, or nothing. No port can reach them."""

    def __init__(
        self, settings: CruiseFile, firing: Firing, gps: Gps, ledger: Ledger, recorders: list[Recorder], now: Now
    ) -> None:
        super().__init__()
        self.source, self.firing, self.gps, self.ledger = settings.source, firing, gps, ledger
        self.interlocks = Interlocks(settings, firing, gps, ledger, recorders)
        if ledger.ends_damaged:
            self._enter(now, "damaged", shot=ledger.next_shot)
        self.state = State.LOCKED_OUT if ledger.doubt else State.SAFE
        self.holds, self.why_safe = self.interlocks.holds(now), "not armed yet"
        self.plan: Plan | None = None
        self.armed_until_ns: int | None = None
        # A restart begins both waits again.
        self.unlock_ns, self.all_clear_ns = (
            now.steady_ns + to_ns(s) for s in (self.source.lockout_s, self.source.mammal_wait_s)
        )
        echoes = {name: echo for name, echo in settings.sensors if isinstance(echo, Echo)}
        self._polls = {name: PING_REQUEST if e.format == "ping" else e.poll.encode() for name, e in echoes.items()}
        self._owes_answer, self._unseen_hold = False, ""
        self._later: list[tuple[str, dict[str, Any]]] = []
        self._network, self._reason, self._logged_holds = Lines(), "", set[str]()
        self._beat_ns = self._answer_by_ns = self._token = self._shots_this_arming = 0
        self._trigger_ns: int | None = None
        self._ticked_ns: int | None = None
        self._draining_until_ns = self._steps_known = 0
        if ledger.intent and ledger.doubt and ledger.intent["shot"] not in [shot.shot for shot in ledger.shots[-1:]]:
            self._enter(now, "unknown", shot=ledger.intent["shot"])
        self._enter(now, "start", source=self.source.kind, trigger=firing.trigger)

    def arm(self, now: Now) -> str:
        if self.state is State.LOCKED_OUT:
            return f"locked out: {self.ledger.doubt}"
        if self._is_draining(now):
            return "the controller has just stalled; look at the interlocks, and arm again"
        self._hear_box(now)
        self.holds = self.interlocks.holds(now)
        if refusal := self.holds["box"] or self.holds["key"] or self.holds["mammals"]:
            return refusal
        if unseen := self._unseen_hold:
            self._unseen_hold = ""
            return f"{unseen}; arm again once that is over"
        if not self._enter(now, "armed"):
            return f"the journal cannot be written: {self.ledger.fault}"
        self._shots_this_arming *= self.state is not State.SAFE
        self.armed_until_ns = now.steady_ns + to_ns(self.source.armed_s)
        self._on(Event.ARM, now)
        return ""

    def disarm(self, why: str, now: Now) -> None:
        was_armed, self.armed_until_ns, self._reason = self.armed_until_ns is not None, None, why
        self._on(Event.DISARM, now)
        if was_armed:
            self.why_safe = why
            self._later.append(("disarmed", {"reason": why}))

    def hold_from_afar(self, why: str, now: Now) -> None:
        """A hold that finds the controller disarmed changes no state, so the operator is told on trying to arm."""
        if self.armed_until_ns is None:
            if why != self.why_safe:
                self._later.append(("disarmed", {"reason": why}))
            self.why_safe = self._unseen_hold = why
        self.disarm(why, now)

    def mammals(self, why: str, now: Now) -> None:
        """Each sighting begins the wait again."""
        self.disarm(f"marine mammals: {why}", now)
        self.all_clear_ns = now.steady_ns + to_ns(self.source.mammal_wait_s)
        self.interlocks.watch_began_ns = now.steady_ns
        if self.ledger.mammals != why:
            self._later.append(("mammals", {"reason": why}))
            self.ledger.mammals = why

    def all_clear(self, now: Now) -> str:
        if self.ledger.mammals is None:
            return "there is no marine-mammal shutdown"
        return self._after(self.all_clear_ns, now, "all_clear")

    def watch(self, now: Now) -> str:
        """The observers have begun to look for marine mammals."""
        if self.interlocks.watch_began_ns is not None:
            return "a watch has begun already"
        self.interlocks.watch_began_ns = now.steady_ns
        self._later.append(("watch", {}))
        return ""

    def acknowledge(self, now: Now) -> str:
        if self.state is not State.LOCKED_OUT:
            return "there is no lockout"
        refusal = self._after(self.unlock_ns, now, "acknowledged")
        if not self.ledger.doubt:
            self._on(Event.ACKNOWLEDGE, now)
        return refusal

    def reload(self, now: Now) -> str:
        if self.source.kind != "towed" or self.state is not State.SAFE:
            return "only a towed source is reloaded, and only while safe"
        return self._after(0, now, "reloaded")

    def _after(self, wait_ns: int, now: Now, kind: str) -> str:
        if now.steady_ns < wait_ns:
            return f"{(wait_ns - now.steady_ns) / SECOND:.0f} s of the wait are left"
        self._write_pending(now)
        self._enter(now, kind)
        return ""

    def _is_draining(self, now: Now) -> bool:
        """A stall disarms. What waited in the ports meanwhile would pass for fresh, so it is not listened to."""
        if self._ticked_ns is not None and (stalled_ns := now.steady_ns - self._ticked_ns) > _STALL_NS:
            self._ticked_ns = now.steady_ns
            self._draining_until_ns = now.steady_ns + _DRAINING_NS
            self.disarm(f"the controller stalled for {stalled_ns / SECOND:.0f} s or more", now)
        return now.steady_ns < self._draining_until_ns

    def _note_time_steps(self, now: Now) -> None:
        for step_ns in self.gps.steps_ns[self._steps_known :]:
            self._later.append(("time_step", {"step_s": step_ns / SECOND, "before_shot": self.ledger.next_shot}))
            self.hold_from_afar(f"GPS time stepped by {step_ns / SECOND:+.3f} s", now)
        self._steps_known = len(self.gps.steps_ns)

    def connected(self, port: str, now: Now) -> None:
        if port == HOLD_PORT:
            self.interlocks.network_fault = ""
        elif port == BOX_PORT:
            self.outbox.append((BOX_PORT, b"\r\n" + box.encode(box.Close())))

    def disconnected(self, port: str, cause: str, now: Now) -> None:
        if port == HOLD_PORT:
            self.interlocks.network_fault = cause
        elif port == BOX_PORT:
            self.interlocks.box.lost()
            self.disarm(f"the firing box's port was lost: {cause}", now)

    def received(self, port: str, data: bytes, now: Now) -> None:
        draining = self._is_draining(now)
        if port == HOLD_PORT:
            for mammals, words in filter(None, map(parse_hold, self._network.feed(data))):
                self.mammals(words, now) if mammals else self.hold_from_afar(f"held from the network: {words}", now)
                self._owes_answer = True
        elif port == BOX_PORT:
            statuses = self.interlocks.box.received(data, None if draining else self.gps.utc_ns(now.steady_ns), now)
            if not all(status.key_on for status in statuses):
                self.disarm("the key is off", now)
        elif not draining:
            self.interlocks.received(port, data, now)
            self._note_time_steps(now)

    def sent(self, timed: Timed, at_ns: int | None) -> None:
        """A command that was too late to send, or could not be, is followed by a close, to be sure."""
        self._reason = "" if at_ns else "the command would have been late, and was skipped"
        if at_ns is None:
            self.outbox.append((BOX_PORT, box.encode(box.Close())))
        elif timed.data == box.TRIGGER and self._trigger_ns is not None:
            self._trigger_ns += at_ns - timed.at_ns
        elif self.state is State.GATE_OPEN and self.firing.trigger == "software":
            at_ns = self._answer_by_ns - _ANSWER_NS
            self.timed = Timed(BOX_PORT, box.TRIGGER, at_ns, at_ns + to_ns(self.firing.late_s))

    def tick(self, now: Now) -> None:
        self._is_draining(now)
        self._ticked_ns = now.steady_ns
        if self.ledger.fault:
            self.ledger.retry()
        if any(kind in ("mammals", "time_step") for kind, _ in self._later):
            self._write_pending(now)  # the gate has been closed, and a crash must not forget why
        if self._owes_answer:
            self._owes_answer = False
            self.outbox.append((HOLD_PORT, HELD))
        before = self.state
        self._hear_box(now)
        self._end_arming(now)
        self.holds = self.interlocks.holds(now)
        if self.armed_until_ns is None:
            self._on(Event.DISARM, now)
        elif hold := next(filter(None, self.holds.values()), ""):
            self._reason = hold
            self._on(Event.HOLD, now)
        elif self.state is before:  # a step a tick, so that the interlocks are looked at again after each write
            self._advance(self.gps.utc_ns(now.steady_ns) or 0, now)
        if now.steady_ns - self._beat_ns >= _BEAT_NS:
            self._beat_ns = now.steady_ns
            self.outbox += [
                (BOX_PORT, box.encode(box.Beat())),
                *((port, poll) for port, poll in self._polls.items() if poll),
            ]
        if self.state in (State.SAFE, State.HOLDING, State.LOCKED_OUT) and before is self.state:
            self._write_pending(now)

    def close(self, now: Now) -> None:
        self.disarm("the controller was stopped", now)
        self._write_pending(now)

    def _write_pending(self, now: Now) -> None:
        """Entries that can wait do so until no command is: a slow disk must never delay the closing of a gate."""
        holding = {name for name, hold in self.holds.items() if hold and self.state is State.HOLDING}
        self._later += [
            ("hold", {"interlock": name, "reason": self.holds[name]}) for name in sorted(holding - self._logged_holds)
        ]
        self._logged_holds = holding
        while self._later:
            kind, fields = self._later.pop(0)
            self._enter(now, kind, **fields)

    def _end_arming(self, now: Now) -> None:
        if self.armed_until_ns is None:
            return
        utc_ns = self.gps.utc_ns(now.steady_ns)
        if now.steady_ns > self.armed_until_ns:
            self.disarm("the arming timed out", now)
        elif self._shots_this_arming and self.source.kind != "airgun":
            self.disarm("the shot has been fired", now)
        elif self._shots_this_arming and utc_ns and self.interlocks.schedule.paused_too_long(utc_ns):
            self.disarm("the pause was too long; arm again for a new soft start", now)

    def _hear_box(self, now: Now) -> None:
        status, overdue = self.interlocks.box.status, now.steady_ns > self._answer_by_ns
        if status is not None and status.released == self.ledger.release_token:
            self._on(Event.RELEASED, now)
        elif overdue:
            self._on(Event.UNCONFIRMED, now)
        stage = status.stage if status and status.token == self.ledger.intent.get("token") else box.Stage.NONE
        if stage == box.Stage.TIME_BREAK and status and status.break_us * 1000 > _ANSWER_NS:
            stage = box.Stage.TRIGGERED
        if stage == box.Stage.TIME_BREAK or (stage == box.Stage.TRIGGERED and not self.firing.time_break):
            self._on(Event.TIME_BREAK, now)
        elif stage == box.Stage.SHUT:
            self._on(Event.NOT_FIRED, now)
        elif overdue:
            self._on(Event.MISFIRE if stage == box.Stage.TRIGGERED else Event.NO_ANSWER, now)

    def _advance(self, utc_ns: int, now: Now) -> None:
        if self.state is State.HOLDING:
            self._on(
                Event.CLEAR_TO_RELEASE if self.source.kind == "towed" and not self.ledger.hanging else Event.CLEAR, now
            )
        elif self.state is State.PREPARING:
            self._on(Event.SAVED, now)
        elif self.state in (State.COUNTDOWN, State.COMMITTING) and self.plan:
            plan = self.interlocks.schedule.refined(self.plan, utc_ns) if self.state is State.COUNTDOWN else self.plan
            self.plan = plan or self.plan
            left_ns = self.plan.time_ns - self.plan.time_ns % SECOND * (self.firing.trigger == "gate") - utc_ns
            if plan is None or left_ns < _LATE_NS:
                self._reason = "it would have been late, and was skipped"
                self._on(Event.LATE, now)
            elif left_ns < _DUE_NS:
                self._on(Event.SAVED if self.state is State.COMMITTING else Event.DUE, now)

    def _on(self, event: Event, now: Now) -> None:
        was, (self.state, action) = self.state, step(self.state, event)
        ledger, utc_ns = self.ledger, self.gps.utc_ns(now.steady_ns) or 0
        late = {"late": True} if was in (State.SAFE, State.LOCKED_OUT) else {}
        match action:
            case Action.SAVE_RELEASE:
                self._token = max(utc_ns // 1_000_000, ledger.last_token + 1)
                self._enter(now, "release", slot=ledger.slots_used + 1, token=self._token)
            case Action.CANCEL_RELEASE:
                self._enter(now, "release_cancelled", slot=ledger.slots_used, reason=self._reason)
            case Action.SEND_RELEASE:
                self._send(
                    box.Release(self._token, ledger.slots_used), now.steady_ns + to_ns(self.source.release_s), now
                )
            case Action.RECORD_RELEASE | Action.RECORD_UNCONFIRMED:
                self._enter(
                    now, "released" if event is Event.RELEASED else "unconfirmed", slot=ledger.slots_used, **late
                )
            case Action.PLAN:
                self.plan = self.interlocks.schedule.next(utc_ns)
            case Action.SAVE_INTENT:
                self._enter(now, "intent", **self._intent(now))
            case Action.CANCEL_INTENT:
                self.timed = None
                self._enter(
                    now,
                    "cancelled",
                    shot=ledger.intent["shot"],
                    reason=self._reason or "the firing box did not trigger",
                    **late,
                )
            case Action.OPEN_GATE:
                self._open_gate(utc_ns, now)
            case Action.CLOSE_GATE:
                self.timed = None
                self.outbox.append((BOX_PORT, box.encode(box.Close())))
            case Action.RECORD_SHOT:
                self._record_shot(late, now)
            case Action.RECORD_MISFIRE | Action.RECORD_UNKNOWN:
                self._enter(now, "misfire" if event is Event.MISFIRE else "unknown", shot=ledger.intent["shot"])
        if self.state is State.LOCKED_OUT and was is not State.LOCKED_OUT:
            self.unlock_ns, self.timed = now.steady_ns + to_ns(self.source.lockout_s), None
            self.disarm("there was a lockout", now)

    def _intent(self, now: Now) -> dict[str, Any]:
        assert self.plan
        plan, altitude, navigation, kind = (
            self.plan,
            self.interlocks.altitude,
            self.interlocks.navigation,
            self.source.kind,
        )
        (latitude, longitude), ship, water_m = (
            navigation.source(plan.time_ns),
            navigation.ship(plan.time_ns),
            altitude.water_depth_m(now),
        )
        return {
            "shot": self.ledger.next_shot,
            "token": max(plan.time_ns // 1_000_000, self.ledger.last_token + 1),
            "planned": format_time(plan.time_ns),
            "trigger": self.firing.trigger,
            "level": plan.level,
            "soft_start": plan.ramp_ns and format_time(plan.ramp_ns),
            "line": plan.line.name if plan.line else None,
            "latitude": latitude,
            "longitude": longitude,
            "ship_latitude": ship[0],
            "ship_longitude": ship[1],
            "depth_m": self.source.depth_m
            if kind == "airgun"
            else water_m
            if kind == "lowered" and water_m
            else altitude.source_depth_m(now),
            "altitude_m": None if kind == "airgun" else 0.0 if kind == "lowered" else altitude.height_m(now)[0],
            "water_depth_m": water_m,
            "ranges_m": navigation.ranges_m(now, _FRESH_RANGE_NS),
            "ranged_above_m": self.interlocks.above_m,
        }

    def _send(self, command: box.Message, answer_by_ns: int, now: Now) -> None:
        self._answer_by_ns = answer_by_ns
        self.timed = Timed(BOX_PORT, box.encode(command), now.steady_ns, now.steady_ns + _SEND_NS)

    def _open_gate(self, utc_ns: int, now: Now) -> None:
        assert self.plan
        time_ns, self._trigger_ns = self.plan.time_ns, self.plan.time_ns
        names = self.ledger.intent["token"], self.ledger.intent["shot"], self.plan.level
        command: box.Message = box.Ready(*names, (time_ns - utc_ns + _READY_OVERHANG_NS) // 1_000_000)
        if self.firing.trigger == "gate":
            command = box.Gate(*names, self.interlocks.box.edge_at(time_ns), time_ns % SECOND // 1000)
        self._send(command, now.steady_ns + time_ns - utc_ns + _ANSWER_NS, now)

    def _record_shot(self, late: dict[str, bool], now: Now) -> None:
        status, intent = self.interlocks.box.status, self.ledger.intent
        assert status
        broke, trigger = (
            status.stage == box.Stage.TIME_BREAK and status.break_us * 1000 <= _ANSWER_NS,
            "PPS edge" if intent["trigger"] == "gate" else "software trigger",
        )
        stated_ns = (self._trigger_ns or parse_time(intent["planned"])) + status.break_us * 1000 * broke
        timed = checked_time(stated_ns, self.interlocks.box.reported_ns, sum(self.gps.steps_ns))
        timed_by = f"time break after {trigger}" if broke else trigger
        measured: dict[str, Any] = {"time_break": format_time(timed.time_ns)}
        measured["timed_by"] = "report of the firing box" if timed.early else timed_by
        if timed.doubt:
            measured |= {"time_doubt": timed.doubt, "time_doubt_s": timed.doubt_s}
        self._shots_this_arming += 1
        self.interlocks.watch_began_ns = None
        self._enter(now, "shot", shot=intent["shot"], **measured, **late)
        if timed.early:
            self.disarm(f"shot {intent['shot']} came before its time; check the firing box's PPS and time break", now)

    def _enter(self, now: Now, kind: str, **fields: Any) -> bool:
        return self.ledger.enter(self.gps.utc_ns(now.steady_ns) or now.wall_ns, kind, **fields)
