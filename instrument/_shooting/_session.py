"""`obsdeck shoot` and `obsdeck hold`: the shot controller on real ports, with a person at its terminal."""

import contextlib
import math
import sys
from functools import partial
from pathlib import Path

from rich.console import Console
from rich.live import Live

from firmware_host.deck_gear._hold_port import HOLD_PORT_NUMBER, HoldListener, send_hold
from firmware_host.links._link import Link, read_clocks, stop_signals
from firmware_host.links._ports import Opener, SerialPort, gps_ports
from firmware_host.links._program import Now
from firmware_host.timing._gps import Gps, gps_for
from instrument._shooting._commands import OperatedController
from instrument._shooting._controller import BOX_PORT, ShotController
from instrument._shooting._dry_box import DryBox
from instrument._shooting._interlocks import HOLD_PORT
from instrument._shooting._keyboard import keyboard
from instrument._shooting._ledger import Ledger
from instrument._shooting._machine import State
from instrument._shooting._recorders import recorders_of
from instrument._shooting._reporting import Reporter
from instrument._shooting._shots_table import ShotsTable
from instrument._shooting._terminal import OperatorTerminal
from instrument._telemetry._uplink import Uplink
from obsdeck.basics._addresses import split_address
from obsdeck.basics._arguments import PathLike, check_range
from obsdeck.basics._errors import InputError, RunError
from obsdeck.basics._files import locked_folder
from obsdeck.basics._time import SECOND
from obsdeck.basics._words import listed
from obsdeck.cruise._cruise import Cruise, load_cruise
from obsdeck.cruise._shooting_settings import Firing
from obsdeck.journals._messages import SHOTS

_TICK_S = 0.05
_BOX_LATENCY_S = 0.005  # for which the box's bytes are gathered: short, since their time of arrival is a measurement
_DRY_RUN_LATE_S = 0.02  # the `late_s` of a dry run, which is the most that the cruise file allows
_JOURNAL_SCAN_S = 0.2  # between the telemetry's looks at the journal


def make_controller(cruise: Cruise, gps: Gps, now: Now, dry_run: bool = False) -> OperatedController:
    """The cruise's shot controller, in the state that its journal gives. A dry run has a journal of its own."""
    settings = cruise.settings
    firing = settings.firing
    if dry_run:
        firing = firing or Firing(port="")
        firing = firing.model_copy(update={"trigger": "software", "late_s": _DRY_RUN_LATE_S})
    if firing is None:
        raise InputError("has no [firing] section; add one, or give --dry-run", cruise.file)
    if settings.source.kind != "airgun" and settings.sensors.altimeter is None:
        raise InputError(f"has no [sensors.altimeter], which a {settings.source.kind} source needs", cruise.file)
    gps.holdover_s = firing.holdover_s
    ledger = Ledger(cruise.shot_journal, settings.source.first_shot)
    if dry_run:
        ledger = Ledger(cruise.shot_journal.with_stem("dry-run"), settings.source.first_shot, real=ledger)
    return OperatedController(settings, firing, gps, ledger, recorders_of(cruise), now)


def _ports(cruise: Cruise, firing: Firing, dry_run: bool) -> dict[str, Opener]:
    assert cruise.settings.gps
    ports = gps_ports(cruise.settings.gps)
    for name, sensor in cruise.settings.sensors:
        if sensor:
            ports[name] = partial(SerialPort, sensor.port, sensor.baud)
    if dry_run:
        ports[BOX_PORT] = DryBox
    else:
        ports[BOX_PORT] = partial(SerialPort, firing.port, firing.baud, _BOX_LATENCY_S, lines_low=True)
    if firing.hold_address:
        ports[HOLD_PORT] = partial(HoldListener, split_address(firing.hold_address, HOLD_PORT_NUMBER))
    return ports


def _start_reporter(
    cruise: Cruise, controller: ShotController, dry_run: bool, stack: contextlib.ExitStack
) -> Reporter | None:
    if cruise.settings.telemetry is None:
        return None
    forwarded_files = () if dry_run else (cruise.shot_journal.name,)
    uplink = Uplink(cruise, SHOTS, cruise.shot_journal.parent, forwarded_files, scan_s=_JOURNAL_SCAN_S)
    return Reporter(controller, stack.enter_context(uplink), dry_run)


def _shut_down(controller: ShotController, link: Link, table: ShotsTable | None, reporter: Reporter | None) -> None:
    """However the run ended, first shut any open gate, and only then write and report."""
    controller.disarm("the controller failed", read_clocks())  # after an orderly end it is disarmed already
    link.flush(controller)
    controller.close(read_clocks())
    if table:
        table.write()
    if reporter:
        reporter.report(read_clocks())


def _require_whole_journal(ledger: Ledger) -> None:
    """Try once more to write what waits. If that fails, the error's text is the only record of the last shots."""
    if ledger.retry():
        return
    last_shots = [f"{shot.shot} {shot.outcome} {shot.time_ns / SECOND:.6f}" for shot in ledger.shots[-2:]]
    raise RunError(f"the journal is incomplete ({ledger.fault}); last shots, in Unix time: {listed(last_shots)}")


def shoot(cruise: PathLike, *, dry_run: bool = False, duration_s: float | None = None) -> int:
    """Run the shot controller at this terminal until told to quit.

    It starts disarmed, and only a person typing can arm it. The shots go to the journal and to `shots.csv`, in the
    cruise's `shots` folder.

    Parameters
    ----------
    cruise : path
        The cruise folder. Its cruise.toml needs a [gps] section and, unless this is a dry run, a [firing] section.
    dry_run : bool, default False
        Read the real sensors, but never open the firing box's port, and keep a separate journal.
    duration_s : float, optional
        Stop after this many seconds. By default, and with 0, there is no limit.

    Returns
    -------
    int
        How many shots this run fired or, in a dry run, would have fired.

    Raises
    ------
    RunError
        If the journal could not all be written.
    """
    check_range("--duration", duration_s, 0, 1e9, "seconds")
    loaded = load_cruise(Path(cruise))
    console = Console()
    if loaded.settings.gps is None:
        raise InputError("has no [gps] section, and shots are timed by GPS", loaded.file)
    with contextlib.ExitStack() as stack:
        stack.enter_context(
            locked_folder(loaded.shot_journal.parent, "another shot controller is running on this cruise")
        )
        gps = gps_for(loaded.settings.gps)
        began = read_clocks()
        controller = make_controller(loaded, gps, began, dry_run)
        ledger = controller.ledger
        table_path = loaded.shot_journal.with_name("shots.csv")
        table = None if dry_run else ShotsTable(table_path, ledger, controller.source)
        for warning in ledger.warnings:
            print(f"warning: {warning}", file=sys.stderr)
        earlier_shots = len(ledger.shots)

        ports = _ports(loaded, controller.firing, dry_run)
        reporter = _start_reporter(loaded, controller, dry_run, stack)
        stop = stack.enter_context(stop_signals())
        keys = stack.enter_context(keyboard())
        live = stack.enter_context(Live(console=console, auto_refresh=False)) if console.is_terminal else None
        terminal = OperatorTerminal(loaded, controller, keys, live, table)
        link = stack.enter_context(Link(ports))

        def attend(now: Now) -> bool:
            """Serve the operator and the console between ticks. Returns whether the run is over."""
            terminal.obey(now)
            time_is_up = now.steady_ns - began.steady_ns > (duration_s or math.inf) * SECOND
            ending = terminal.quit or stop.is_set() or time_is_up
            if ending:
                controller.disarm("the controller was stopped", now)
            link.flush(controller)
            if reporter:
                reporter.obey(now, partial(link.flush, controller))
                reporter.report(now)
            terminal.show(now)
            # In any other state the box still owes an answer, which is waited for.
            return ending and controller.state in (State.SAFE, State.LOCKED_OUT)

        try:
            link.run(controller, attend, _TICK_S)
        finally:
            _shut_down(controller, link, table, reporter)
    _require_whole_journal(ledger)
    return sum(shot.outcome == "shot" for shot in ledger.shots[earlier_shots:])


def hold(address: str, *, reason: str = "", mammals: bool = False) -> None:
    """Hold fire on a shot controller, over the network. It is disarmed, and only its operator can arm it again.

    Parameters
    ----------
    address : str
        Where the controller runs, as HOST or HOST:PORT. The default port is 7447.
    reason : str, default ""
        Shown to the operator, and journalled.
    mammals : bool, default False
        Also start a marine-mammal shutdown.

    Raises
    ------
    RunError
        Unless the controller confirms the hold.
    """
    send_hold(split_address(address, HOLD_PORT_NUMBER), mammals, reason)
