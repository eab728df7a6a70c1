"""`obsdeck shoot` and `obsdeck hold`: the shot controller on real ports, with a person at its terminal."""

import contextlib
import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path

from rich.console import Console
from rich.live import Live

from firmware_host._gps import Gps, gps_for
from firmware_host._hold_port import HOLD_PORT_NUMBER, HoldListener, send_hold
from firmware_host._link import Link, read_clocks, stop_signals
from firmware_host._ports import Opener, SerialPort, gps_ports
from firmware_host._program import Now
from instrument._shooting._controller import BOX_PORT, ShotController
from instrument._shooting._dry_box import DryBox
from instrument._shooting._interlocks import HOLD_PORT
from instrument._shooting._keyboard import Keyboard, keyboard
from instrument._shooting._ledger import Ledger
from instrument._shooting._machine import State
from instrument._shooting._recorders import recorders_of
from instrument._shooting._remote import is_remote
from instrument._shooting._reporting import Reporter
from instrument._shooting._shots_table import ShotsTable
from instrument._shooting._view import headline, render
from instrument._telemetry._uplink import Uplink
from obsdeck._addresses import split_address
from obsdeck._arguments import PathLike, check_range
from obsdeck._cruise import Cruise, load_cruise
from obsdeck._errors import InputError, RunError
from obsdeck._files import held_alone
from obsdeck._messages import SHOTS
from obsdeck._shooting_settings import Firing
from obsdeck._time import SECOND
from obsdeck._words import listed

_TICK_S, _DRAW_NS = 0.05, 200_000_000
_BOX_GATHER_S = 0.005  # short, since the time at which its reports come is a measurement
_BUSY = State.PREPARING, State.COMMITTING, State.GATE_OPEN


def make_controller(cruise: Cruise, gps: Gps, now: Now, dry_run: bool = False) -> ShotController:
    settings, firing = cruise.settings, cruise.settings.firing
    if dry_run:
        firing = (firing or Firing(port="")).model_copy(update={"trigger": "software", "late_s": 0.02})
    if firing is None:
        raise InputError("has no [firing] section; add one, or give --dry-run", cruise.file)
    if settings.source.kind != "airgun" and settings.sensors.altimeter is None:
        raise InputError(f"has no [sensors.altimeter], which a {settings.source.kind} source needs", cruise.file)
    gps.holdover_s = firing.holdover_s
    ledger = Ledger(cruise.shot_journal, settings.source.first_shot)
    if dry_run:
        ledger = Ledger(cruise.shot_journal.with_stem("dry-run"), settings.source.first_shot, real=ledger)
    return ShotController(settings, firing, gps, ledger, recorders_of(cruise), now)


def _ports(cruise: Cruise, firing: Firing, dry_run: bool) -> dict[str, Opener]:
    assert cruise.settings.gps
    ports = gps_ports(cruise.settings.gps)
    ports |= {name: partial(SerialPort, own.port, own.baud) for name, own in cruise.settings.sensors if own}
    ports[BOX_PORT] = (
        DryBox if dry_run else partial(SerialPort, firing.port, firing.baud, _BOX_GATHER_S, lines_low=True)
    )
    if firing.hold_address:
        ports[HOLD_PORT] = partial(HoldListener, split_address(firing.hold_address, HOLD_PORT_NUMBER))
    return ports


def _reporter(
    cruise: Cruise, controller: ShotController, dry_run: bool, stack: contextlib.ExitStack
) -> Reporter | None:
    if cruise.settings.telemetry is None:
        return None
    files = () if dry_run else (cruise.shot_journal.name,)
    uplink = Uplink(cruise, SHOTS, cruise.shot_journal.parent, files, look_s=0.2)
    return Reporter(controller, stack.enter_context(uplink), dry_run)


def _gist(controller: ShotController) -> str:
    return str((controller.state.name, controller.why_safe, *filter(controller.holds.get, controller.holds)))


class _Operator:
    """Carries out what is typed, and keeps the screen and the shots table up to date."""

    def __init__(
        self, cruise: Cruise, controller: ShotController, keys: Keyboard, live: Live | None, table: ShotsTable | None
    ) -> None:
        """A dry run has no `table`."""
        self.quit = False
        self._cruise, self._controller, self._keys, self._live, self._table = cruise, controller, keys, live, table
        self._reply, self._said, self._drawn_ns = "", "", 0

    def _arm(self, now: Now) -> str:
        if self._table is not None and not sys.stdin.isatty():
            return "arming must be typed at a terminal"
        if self._table is not None and is_remote():
            return "arming must be typed at the controller itself, not over the network"
        try:
            self._controller.interlocks.recorders = recorders_of(self._cruise)
        except InputError as error:
            self._controller.disarm("the recorders' positions cannot be read", now)
            return str(error)
        return self._controller.arm(now)

    def _carry_out(self, line: str, now: Now) -> str:
        """Only a line that is exactly "arm" arms, and one that is not understood holds fire."""
        controller, word = self._controller, line.lower()
        actions: dict[str, Callable[[Now], str | None]] = {
            "clear": controller.all_clear,
            "ack": controller.acknowledge,
            "watch": controller.watch,
            "reload": controller.reload,
        }
        actions |= dict.fromkeys(("hold", "disarm", "stop", "quit"), partial(controller.disarm, "held by the operator"))
        self.quit |= word == "quit"
        if line == "arm":
            return self._arm(now) or "done"
        if word in actions:
            return actions[word](now) or "done"
        if word.lstrip().startswith("mammal"):
            controller.mammals("seen by the operator", now)
            return "done"
        controller.disarm("held, since what was typed was not understood", now)
        return "not a command, so fire is held"

    def obey(self, now: Now) -> None:
        for line in self._keys.commands():
            self._reply = f"{line[-40:]}: {self._carry_out(line, now)}"
            if self._live is None:
                print(self._reply, flush=True)

    def show(self, now: Now) -> None:
        controller = self._controller
        if self._live is not None:
            if (
                now.steady_ns - self._drawn_ns >= _DRAW_NS
                and controller.timed is None
                and controller.state is not State.COMMITTING
            ):
                self._drawn_ns = now.steady_ns
                self._live.update(
                    render(controller, now, self._table is None, self._keys.typed, self._reply), refresh=True
                )
        elif controller.state not in _BUSY and (said := _gist(controller)) != self._said:
            self._said = said
            print(f"{controller.state.name}: {headline(controller, now)}", flush=True)
        if self._table and controller.state in (State.SAFE, State.HOLDING, State.LOCKED_OUT):
            self._table.write(sparingly=True)


def shoot(cruise: PathLike, *, dry_run: bool = False, duration_s: float | None = None) -> int:
    """Run the shot controller at this terminal until told to quit, and return how many shots were fired.

    It starts safe, and only a person typing can arm it. A dry run reads the real sensors, never opens the firing
    box's port, and keeps a journal of its own.
    """
    check_range("--duration", duration_s, 0, 1e9, "seconds")
    loaded, console = load_cruise(Path(cruise)), Console()
    if loaded.settings.gps is None:
        raise InputError("has no [gps] section, and shots are timed by GPS", loaded.file)
    with contextlib.ExitStack() as stack:
        stack.enter_context(held_alone(loaded.shot_journal.parent, "another shot controller is running on this cruise"))
        controller = make_controller(loaded, gps_for(loaded.settings.gps), began := read_clocks(), dry_run)
        table_path = loaded.shot_journal.with_name("shots.csv")
        table = None if dry_run else ShotsTable(table_path, controller.ledger, controller.source)
        for warning in controller.ledger.warnings:
            print(f"warning: {warning}", file=sys.stderr)
        before, ports = len(controller.ledger.shots), _ports(loaded, controller.firing, dry_run)
        reporter = _reporter(loaded, controller, dry_run, stack)
        stop, keys = stack.enter_context(stop_signals()), stack.enter_context(keyboard())
        live = stack.enter_context(Live(console=console, auto_refresh=False)) if console.is_terminal else None
        operator = _Operator(loaded, controller, keys, live, table)
        link = stack.enter_context(Link(ports))

        def over(now: Now) -> bool:
            operator.obey(now)
            ending = (
                operator.quit
                or stop.is_set()
                or now.steady_ns - began.steady_ns > (duration_s or float("inf")) * SECOND
            )
            if ending:
                controller.disarm("the controller was stopped", now)
            link.flush(controller)
            if reporter:
                reporter.obey(now, partial(link.flush, controller))
                reporter.report(now)
            operator.show(now)
            return ending and controller.state in (State.SAFE, State.LOCKED_OUT)  # an awaited answer is waited for

        try:
            link.run(controller, over, _TICK_S)
        finally:
            controller.disarm("the controller failed", read_clocks())
            link.flush(controller)
            controller.close(read_clocks())
            if table:
                table.write()
            if reporter:
                reporter.report(read_clocks())
    if not controller.ledger.retry():
        unsaved = [f"{shot.shot} {shot.outcome} {shot.time_ns / SECOND:.6f}" for shot in controller.ledger.shots[-2:]]
        raise RunError(
            f"the journal is incomplete ({controller.ledger.fault}); last shots, in Unix time: {listed(unsaved)}"
        )
    return sum(shot.outcome == "shot" for shot in controller.ledger.shots[before:])


def hold(address: str, *, reason: str = "", mammals: bool = False) -> None:
    """Hold fire on the shot controller at HOST or HOST:PORT. Raises RunError unless it confirms.

    The controller is disarmed, and only its operator can arm it again. `mammals` also starts a shutdown.
    """
    send_hold(split_address(address, HOLD_PORT_NUMBER), mammals, reason)
