"""The shot controller's telemetry. It reports to the deck console, and takes no command but to hold fire."""

from collections.abc import Callable

from firmware_host.links._program import Now
from instrument._shooting._controller import ShotController
from instrument._shooting._machine import State
from instrument._shooting._view import headline
from instrument._telemetry._orders import LONGEST_TEXT
from instrument._telemetry._uplink import Uplink
from obsdeck.basics._time import SECOND
from obsdeck.cruise._shooting_settings import Source
from obsdeck.journals._messages import Command, ShootingState

_POST_NS = 250_000_000  # between reports, while the state stays the same
_LONGEST_REASON = 200  # characters of a hold's reason that are kept


def _altitude_window_m(source: Source) -> tuple[float, float] | None:
    if source.kind == "lowered":
        return -source.bottom_tolerance_m, source.bottom_tolerance_m
    if source.kind == "towed":
        return source.min_altitude_m, source.max_altitude_m
    return None


def _state(controller: ShotController, dry_run: bool, now: Now) -> ShootingState:
    state = controller.state
    utc_ns = controller.gps.utc_ns(now.steady_ns)

    next_shot = controller.ledger.next_shot
    if state in (State.COMMITTING, State.GATE_OPEN):
        next_shot -= 1  # the intent of the shot under way has already taken its number
    countdown_s = None
    if state in (State.COUNTDOWN, State.COMMITTING, State.GATE_OPEN) and controller.plan and utc_ns:
        countdown_s = (controller.plan.time_ns - utc_ns) / SECOND
    armed_s = None
    if controller.armed_until_ns is not None:
        armed_s = (controller.armed_until_ns - now.steady_ns) / SECOND
    fix = None
    if not controller.holds["position"] and controller.gps.fixes:
        fix = controller.gps.fixes[-1]
    altitude_m, _ = controller.interlocks.altitude.height_m(now)

    return ShootingState(
        state=state.name.lower().replace("_", " "),
        headline=headline(controller, now)[:LONGEST_TEXT],
        dry_run=dry_run,
        source=controller.source.kind,
        time_ns=utc_ns,
        next_shot=next_shot,
        countdown_s=countdown_s,
        armed_s=armed_s,
        interlocks={name: reason[:LONGEST_TEXT] for name, reason in controller.holds.items()},
        altitude_m=altitude_m,
        altitude_window_m=_altitude_window_m(controller.source),
        latitude=fix.latitude if fix else None,
        longitude=fix.longitude if fix else None,
    )


class Reporter:
    def __init__(self, controller: ShotController, uplink: Uplink, dry_run: bool) -> None:
        self._controller = controller
        self._uplink = uplink
        self._dry_run = dry_run
        self._posted_ns = 0
        self._posted_state: State | None = None

    def obey(self, now: Now, flush: Callable[[], None]) -> None:
        """Carry out the console's holds. `flush` sends the box what the controller has for it, before any reply."""
        for command in self._uplink.commands():
            if command.action != "hold":
                self._uplink.reply(command, "refused", "the shot controller takes no command but hold")
                continue
            self._hold(command, now)
            flush()
            text = "a dry run is disarmed" if self._dry_run else "disarmed"
            if self._controller.state in (State.GATE_OPEN, State.RELEASING):
                text += "; what was under way may still have gone"
            self._uplink.reply(command, "done", text)

    def _hold(self, command: Command, now: Now) -> None:
        reason = "".join(letter for letter in command.reason[:_LONGEST_REASON] if letter.isprintable())
        if command.mammals:
            self._controller.mammals(reason or "seen from the console", now)
        else:
            self._controller.external_hold(f"held from the console: {reason}".removesuffix(": "), now)

    def report(self, now: Now) -> None:
        """Post the controller's state if it is due. While a shot is being timed, the telemetry is paused instead."""
        controller = self._controller
        timing_a_shot = controller.state is State.COMMITTING or controller.timed is not None
        self._uplink.paused = timing_a_shot
        if timing_a_shot:
            return
        if controller.state is not self._posted_state or now.steady_ns - self._posted_ns >= _POST_NS:
            self._posted_ns = now.steady_ns
            self._posted_state = controller.state
            self._uplink.post(_state(controller, self._dry_run, now))
