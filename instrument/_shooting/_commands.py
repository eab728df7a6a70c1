"""The commands that only a person at the controller may give: arming, and ending whatever stands in its way.

They are in a subclass, so that the code that reads the ports (`_controller.py`) cannot call them.
"""

from firmware_host.links._program import Now
from instrument._shooting._controller import ShotController
from instrument._shooting._machine import Event, State
from obsdeck.basics._time import SECOND, to_ns


class OperatedController(ShotController):
    """The shot controller with its operator's commands. Each returns why it was refused, or "" if it was done."""

    def arm(self, now: Now) -> str:
        """Arm for `armed_s`, or extend the present arming."""
        if self.state is State.LOCKED_OUT:
            return f"locked out: {self.ledger.lockout_reason}"
        if self.is_draining(now):
            return "the controller has just stalled; look at the interlocks, and arm again"
        self._dispatch_box_answers(now)
        self.holds = self.interlocks.holds(now)
        refusal = self.holds["box"] or self.holds["key"] or self.holds["mammals"]
        if refusal:
            return refusal
        if self._unseen_hold:
            reason = self._unseen_hold
            self._unseen_hold = ""
            self._logbook.defer("hold_seen")
            return f"{reason}; arm again once that is over"
        on_disk = self._logbook.enter(now, "armed")
        if not on_disk:
            return f"the journal cannot be written: {self.ledger.fault}"
        if self.state is State.SAFE:
            self._shots_this_arming = 0
        self.armed_until_ns = now.steady_ns + to_ns(self.source.armed_s)
        self._dispatch(Event.ARM, now)
        return ""

    def all_clear(self, now: Now) -> str:
        """End a marine-mammal shutdown, once its wait is over."""
        if self.ledger.mammals is None:
            return "there is no marine-mammal shutdown"
        return self._enter_unless_waiting("all_clear", now, until_ns=self.all_clear_ns)

    def watch(self, now: Now) -> str:
        """Record that the observers have begun to look for marine mammals."""
        if self.interlocks.watch_began_ns is not None:
            return "a watch has begun already"
        self.interlocks.watch_began_ns = now.steady_ns
        self._logbook.defer("watch")
        return ""

    def acknowledge(self, now: Now) -> str:
        """End a lockout, once its wait is over."""
        if self.state is not State.LOCKED_OUT:
            return "there is no lockout"
        refusal = self._enter_unless_waiting("acknowledged", now, until_ns=self.unlock_ns)
        if not self.ledger.lockout_reason:
            self._dispatch(Event.ACKNOWLEDGE, now)
        return refusal

    def trust_altimeter(self, now: Now) -> str:
        """Forget the evidence against the altimeter. This disarms, since the next tick could otherwise fire."""
        self.disarm("the altimeter has just been trusted again", now)
        self.interlocks.altitude.trust()
        self._logbook.defer("altimeter_trusted")
        return ""

    def trust_time(self, now: Now) -> str:
        """Record that GPS time is right as it is now, so that later shots are not flagged for its earlier steps."""
        if self.state is not State.SAFE:
            return "the time is trusted again only while safe"
        return self._enter_unless_waiting("time_trusted", now)

    def reload(self, now: Now) -> str:
        """Record that a towed frame's magazine is full, with no source hanging."""
        if self.source.kind != "towed" or self.state is not State.SAFE:
            return "only a towed source is reloaded, and only while safe"
        return self._enter_unless_waiting("reloaded", now)

    def _enter_unless_waiting(self, kind: str, now: Now, until_ns: int = 0) -> str:
        """Journal a command after all deferred entries, or refuse it while the steady clock is short of `until_ns`."""
        if now.steady_ns < until_ns:
            return f"{(until_ns - now.steady_ns) / SECOND:.0f} s of the wait are left"
        self._write_deferred(now)
        self._logbook.enter(now, kind)
        return ""
