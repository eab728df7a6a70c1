"""The shot controller: runs the transition table of `_machine.py` among the interlocks, firing box and journal.

It opens no port and reads no clock. The link hands it bytes (`received`) and the time (`tick`), and sends what it
leaves in `outbox` and `timed`. Each tick turns the world into events, in this order: what the firing box has answered;
then DISARM if it is not armed, or else HOLD if any interlock holds, or else one step towards a shot. `_dispatch` looks
each event up in the table, and carries out the action.

Nothing here can arm. The operator's commands are added in `_commands.py`, where no port can reach them.
"""

from firmware_host.deck_gear import _firing_box as box
from firmware_host.deck_gear._altimeters import PING_REQUEST
from firmware_host.deck_gear._hold_port import HELD, parse_hold
from firmware_host.links._program import Now, Program, Timed
from firmware_host.links._sentences import Lines
from firmware_host.timing._gps import Gps
from instrument._shooting._box_link import ANSWER_NS
from instrument._shooting._interlocks import HOLD_PORT, Interlocks, first_hold
from instrument._shooting._ledger import Ledger
from instrument._shooting._logbook import Logbook
from instrument._shooting._machine import Action, Event, State, step
from instrument._shooting._recorders import RecorderPosition
from instrument._shooting._schedule import Plan
from instrument._shooting._shot_entries import intent_fields, shot_fields
from obsdeck.basics._time import SECOND, to_ns
from obsdeck.cruise._cruise import CruiseFile
from obsdeck.cruise._shooting_settings import Echo, Firing, Sensors

BOX_PORT = "firing-box"
IDLE_STATES = (State.SAFE, State.HOLDING, State.LOCKED_OUT)  # no command is being timed, so the disk may be slow

_DUE_NS = 800_000_000  # the gate opens no sooner than this before its edge
_LATE_NS = 150_000_000  # and no later than this, or not at all
_SEND_WITHIN_NS = 50_000_000  # a command that could not go out within this is not sent
_READY_OVERHANG_NS = 50_000_000  # the gate for a software trigger stays open this long past the planned time
_HEARTBEAT_NS = 200_000_000  # between heartbeats to the box, and between polls of the echo sounders
_STALL_NS = 2 * SECOND  # without a tick
_DRAINING_NS = 1500_000_000  # after a stall, for the ports to give up what they had buffered


def _poll_requests(sensors: Sensors) -> list[tuple[str, bytes]]:
    """The port and the request of each echo sounder that reports only when it is asked."""
    requests = []
    for port, sensor in sensors:
        if isinstance(sensor, Echo):
            request = PING_REQUEST if sensor.format == "ping" else sensor.poll.encode()
            if request:
                requests.append((port, request))
    return requests


class ShotController(Program):
    """`holds` has each interlock's reason to hold fire, or "" where it is clear. `why_safe` says what last disarmed.

    `armed_until_ns` (None while disarmed), `unlock_ns` (the end of a lockout's wait) and `all_clear_ns` (the end of a
    marine-mammal shutdown's wait) are on the steady clock.
    """

    def __init__(
        self,
        settings: CruiseFile,
        firing: Firing,
        gps: Gps,
        ledger: Ledger,
        recorders: list[RecorderPosition],
        now: Now,
    ) -> None:
        super().__init__()
        self.source = settings.source
        self.firing = firing
        self.gps = gps
        self.ledger = ledger
        self.interlocks = Interlocks(settings, firing, gps, ledger, recorders)
        self._logbook = Logbook(ledger, gps, self.interlocks.altitude)
        self._logbook.enter_damage(self.source, now)

        self.state = State.LOCKED_OUT if ledger.lockout_reason else State.SAFE
        self.holds = self.interlocks.holds(now)
        self.why_safe = "not armed yet"
        self.plan: Plan | None = None
        self.armed_until_ns: int | None = None
        self.unlock_ns = now.steady_ns + to_ns(self.source.lockout_s)  # a restart begins both waits again
        self.all_clear_ns = now.steady_ns + to_ns(self.source.mammal_wait_s)

        self._shots_this_arming = 0
        self._unseen_hold = ledger.unseen_hold  # the reason with which the next arming is refused
        self._cancel_reason = ""  # journalled if a shot or a release is cancelled
        self._release_token = 0
        self._trigger_ns: int | None = None  # UTC
        self._answer_by_ns = 0  # after this, the box's answer to the last command is overdue
        self._poll_requests = _poll_requests(settings.sensors)
        self._hold_lines = Lines()
        self._owes_hold_reply = False
        self._heartbeat_ns = 0
        self._ticked_ns: int | None = None
        self._draining_until_ns = 0
        self._gps_steps_seen = 0
        self._logbook.enter_start(self.source, firing, now)

    # Ways to stop the shooting, which are open to anyone.

    def disarm(self, why: str, now: Now) -> None:
        was_armed = self.armed_until_ns is not None
        self.armed_until_ns = None
        self._cancel_reason = why
        self._dispatch(Event.DISARM, now)
        if was_armed:
            self.why_safe = why
            self._logbook.defer("disarmed", reason=why)

    def external_hold(self, why: str, now: Now) -> None:
        """Disarm for a cause other than the operator, who may be typing "arm" at that very moment.

        So the next arming is refused once, with the reason.
        """
        if why != self._unseen_hold:
            self._logbook.defer("disarmed", reason=why, from_afar=True)
        self.armed_until_ns = None
        self.why_safe = why
        self._unseen_hold = why
        self.disarm(why, now)

    def mammals(self, why: str, now: Now) -> None:
        """Begin a marine-mammal shutdown. Each sighting begins the wait, and the watch, again."""
        self.disarm(f"marine mammals: {why}", now)
        self.all_clear_ns = now.steady_ns + to_ns(self.source.mammal_wait_s)
        self.interlocks.watch_began_ns = now.steady_ns
        if self.ledger.mammals != why:
            self._logbook.defer("mammals", reason=why)
            self.ledger.mammals = why

    def is_draining(self, now: Now) -> bool:
        """Disarm if the program has stalled, and say whether the ports are still giving up what waited in them.

        Those readings would pass for fresh ones, so they are not listened to.
        """
        stalled_ns = 0 if self._ticked_ns is None else now.steady_ns - self._ticked_ns
        if stalled_ns > _STALL_NS:
            self._ticked_ns = now.steady_ns
            self._draining_until_ns = now.steady_ns + _DRAINING_NS
            self.disarm(f"the controller stalled for {stalled_ns / SECOND:.0f} s or more", now)
        return now.steady_ns < self._draining_until_ns

    def close(self, now: Now) -> None:
        self.disarm("the controller was stopped", now)
        self._write_deferred(now)

    # What the link calls.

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
        draining = self.is_draining(now)
        if port == HOLD_PORT:
            self._obey_network_holds(data, now)
        elif port == BOX_PORT:
            arrival_utc_ns = None if draining else self.gps.utc_ns(now.steady_ns)
            statuses = self.interlocks.box.received(data, arrival_utc_ns, now)
            if not all(status.key_on for status in statuses):
                self.disarm("the key is off", now)
        elif not draining:
            self.interlocks.received(port, data, now)
            self._hold_for_gps_steps(now)

    def sent(self, timed: Timed, at_ns: int | None) -> None:
        """Follow up a timed command. One that was too late to send, or could not be, is followed by a close."""
        self._cancel_reason = "" if at_ns else "the command would have been late, and was skipped"
        if at_ns is None:
            self.outbox.append((BOX_PORT, box.encode(box.Close())))
        elif timed.data == box.TRIGGER and self._trigger_ns is not None:
            self._trigger_ns += at_ns - timed.at_ns
        elif self.state is State.GATE_OPEN and self.firing.trigger == "software":
            # READY has gone out, so the trigger itself is next.
            planned_steady_ns = self._answer_by_ns - ANSWER_NS
            latest_ns = planned_steady_ns + to_ns(self.firing.late_s)
            self.timed = Timed(BOX_PORT, box.TRIGGER, planned_steady_ns, latest_ns)

    def tick(self, now: Now) -> None:
        self.is_draining(now)  # disarms after a stall
        self._ticked_ns = now.steady_ns
        if self.ledger.fault:
            self.ledger.retry()
        if self._logbook.has_urgent_entry():
            self._write_deferred(now)  # the gate has been closed, and a crash must not forget why
        if self._owes_hold_reply:
            self._owes_hold_reply = False
            self.outbox.append((HOLD_PORT, HELD))

        state_before = self.state
        self._dispatch_box_answers(now)
        self._disarm_if_arming_is_over(now)
        self.holds = self.interlocks.holds(now)
        hold = first_hold(self.holds)
        if self.armed_until_ns is None:
            self._dispatch(Event.DISARM, now)
        elif hold:
            self._cancel_reason = hold
            self._dispatch(Event.HOLD, now)
        elif self.state is state_before:  # a step a tick, so that the interlocks are looked at again after each write
            self._advance(now)

        if now.steady_ns - self._heartbeat_ns >= _HEARTBEAT_NS:
            self._heartbeat_ns = now.steady_ns
            self.outbox += [(BOX_PORT, box.encode(box.Beat())), *self._poll_requests]
        if self.state in IDLE_STATES and self.state is state_before:
            self._write_deferred(now)

    def _write_deferred(self, now: Now) -> None:
        self._logbook.write_deferred(self.holds if self.state is State.HOLDING else {}, now)

    # From the world to events.

    def _obey_network_holds(self, data: bytes, now: Now) -> None:
        for line in self._hold_lines.feed(data):
            request = parse_hold(line)
            if not request:
                continue
            is_shutdown, reason = request
            if is_shutdown:
                self.mammals(reason, now)
            else:
                self.external_hold(f"held from the network: {reason}", now)
            self._owes_hold_reply = True

    def _hold_for_gps_steps(self, now: Now) -> None:
        for step_ns in self.gps.steps_ns[self._gps_steps_seen :]:
            self._logbook.defer("time_step", step_s=step_ns / SECOND, before_shot=self.ledger.next_shot)
            self.external_hold(f"GPS time stepped by {step_ns / SECOND:+.3f} s", now)
        self._gps_steps_seen = len(self.gps.steps_ns)

    def _disarm_if_arming_is_over(self, now: Now) -> None:
        if self.armed_until_ns is None:
            return
        utc_ns = self.gps.utc_ns(now.steady_ns)
        if now.steady_ns > self.armed_until_ns:
            self.disarm("the arming timed out", now)
        elif self._shots_this_arming and self.source.kind != "airgun":
            self.disarm("the shot has been fired", now)
        elif self._shots_this_arming and utc_ns and self.interlocks.schedule.paused_too_long(utc_ns):
            self.disarm("the pause was too long; arm again for a new soft start", now)

    def _dispatch_box_answers(self, now: Now) -> None:
        """Raise the events that the box's status implies. The table ignores those that are not being waited for."""
        status = self.interlocks.box.status
        overdue = now.steady_ns > self._answer_by_ns
        if status is not None and status.released == self.ledger.release_token:
            self._dispatch(Event.RELEASED, now)
        elif overdue:
            self._dispatch(Event.UNCONFIRMED, now)

        stage = self.interlocks.box.stage_of(self.ledger.intent.get("token"))
        triggered = stage == box.Stage.TRIGGERED
        if stage == box.Stage.TIME_BREAK or (triggered and not self.firing.time_break):
            self._dispatch(Event.TIME_BREAK, now)
        elif stage == box.Stage.SHUT:
            self._dispatch(Event.NOT_FIRED, now)
        elif overdue:
            self._dispatch(Event.MISFIRE if triggered else Event.NO_ANSWER, now)

    def _advance(self, now: Now) -> None:
        """Take one step towards a shot. Called only while armed, with every interlock clear."""
        if self.state is State.HOLDING:
            must_release = self.source.kind == "towed" and not self.ledger.hanging
            self._dispatch(Event.CLEAR_TO_RELEASE if must_release else Event.CLEAR, now)
        elif self.state is State.PREPARING:
            self._dispatch(Event.SAVED, now)
        elif self.state in (State.COUNTDOWN, State.COMMITTING) and self.plan:
            self._count_down(self.plan, now)

    def _count_down(self, plan: Plan, now: Now) -> None:
        utc_ns = self.gps.utc_ns(now.steady_ns) or 0
        refined = self.interlocks.schedule.refined(plan, utc_ns) if self.state is State.COUNTDOWN else plan
        self.plan = refined or plan
        deadline_ns = self.plan.time_ns
        if self.firing.trigger == "gate":
            deadline_ns -= deadline_ns % SECOND  # the PPS edge from which the box times the shot
        left_ns = deadline_ns - utc_ns
        if refined is None or left_ns < _LATE_NS:
            self._cancel_reason = "it would have been late, and was skipped"
            self._dispatch(Event.LATE, now)
        elif left_ns < _DUE_NS:
            self._dispatch(Event.SAVED if self.state is State.COMMITTING else Event.DUE, now)

    # From events to actions.

    def _dispatch(self, event: Event, now: Now) -> None:
        """Make the table's transition for this event, and then carry out its action."""
        state_before = self.state
        self.state, action = step(state_before, event)
        # An outcome that comes once a lockout has begun is marked as late, and does not end the lockout.
        late = {"late": True} if state_before in (State.SAFE, State.LOCKED_OUT) else {}
        self._act(action, late, now)
        if self.state is State.LOCKED_OUT and state_before is not State.LOCKED_OUT:
            self.unlock_ns = now.steady_ns + to_ns(self.source.lockout_s)
            self.timed = None
            self.disarm("there was a lockout", now)

    def _act(self, action: Action, late: dict[str, bool], now: Now) -> None:
        ledger = self.ledger
        enter = self._logbook.enter
        utc_ns = self.gps.utc_ns(now.steady_ns) or 0
        match action:
            case Action.SAVE_RELEASE:
                self._release_token = ledger.new_token(utc_ns)
                enter(now, "release", slot=ledger.slots_used + 1, token=self._release_token)
            case Action.CANCEL_RELEASE:
                enter(now, "release_cancelled", slot=ledger.slots_used, reason=self._cancel_reason)
            case Action.SEND_RELEASE:
                answer_by_ns = now.steady_ns + to_ns(self.source.release_s)
                self._send(box.Release(self._release_token, ledger.slots_used), answer_by_ns, now)
            case Action.RECORD_RELEASE:
                enter(now, "released", slot=ledger.slots_used, **late)
            case Action.RECORD_UNCONFIRMED:
                enter(now, "unconfirmed", slot=ledger.slots_used, **late)
            case Action.PLAN:
                self.plan = self.interlocks.schedule.next(utc_ns)
            case Action.SAVE_INTENT:
                assert self.plan
                enter(now, "intent", **intent_fields(self.plan, self.source, self.firing, ledger, self.interlocks, now))
            case Action.CANCEL_INTENT:
                self.timed = None
                reason = self._cancel_reason or "the firing box did not trigger"
                enter(now, "cancelled", shot=ledger.intent["shot"], reason=reason, **late)
            case Action.OPEN_GATE:
                self._open_gate(utc_ns, now)
            case Action.CLOSE_GATE:
                self.timed = None
                self.outbox.append((BOX_PORT, box.encode(box.Close())))
            case Action.RECORD_SHOT:
                self._record_shot(late, now)
            case Action.RECORD_MISFIRE:
                enter(now, "misfire", shot=ledger.intent["shot"])
            case Action.RECORD_UNKNOWN:
                enter(now, "unknown", shot=ledger.intent["shot"])

    def _send(self, command: box.Message, answer_by_ns: int, now: Now) -> None:
        self._answer_by_ns = answer_by_ns
        self.timed = Timed(BOX_PORT, box.encode(command), now.steady_ns, now.steady_ns + _SEND_WITHIN_NS)

    def _open_gate(self, utc_ns: int, now: Now) -> None:
        """Tell the box to trigger on a named PPS edge (GATE), or on the controller's own trigger (READY)."""
        assert self.plan
        time_ns = self.plan.time_ns
        self._trigger_ns = time_ns
        left_ns = time_ns - utc_ns
        token = self.ledger.intent["token"]
        shot = self.ledger.intent["shot"]
        command: box.Message
        if self.firing.trigger == "gate":
            delay_us = time_ns % SECOND // 1000
            command = box.Gate(token, shot, self.plan.level, self.interlocks.box.edge_at(time_ns), delay_us)
        else:
            open_ms = (left_ns + _READY_OVERHANG_NS) // 1_000_000
            command = box.Ready(token, shot, self.plan.level, open_ms)
        self._send(command, now.steady_ns + left_ns + ANSWER_NS, now)

    def _record_shot(self, late: dict[str, bool], now: Now) -> None:
        shot = self.ledger.intent["shot"]
        fields, was_early = shot_fields(self.ledger, self.interlocks.box, self._trigger_ns)
        self._shots_this_arming += 1
        self.interlocks.watch_began_ns = None
        self._logbook.enter(now, "shot", shot=shot, **fields, **late)
        if was_early:
            self.disarm(f"shot {shot} came before its time; check the firing box's PPS and time break", now)
