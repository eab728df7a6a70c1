"""The operator's terminal: carries out what is typed, and keeps the screen and the shots table up to date."""

import sys
from collections.abc import Callable

from rich.live import Live

from firmware_host.links._program import Now
from instrument._shooting._commands import OperatedController
from instrument._shooting._controller import IDLE_STATES
from instrument._shooting._keyboard import Keyboard
from instrument._shooting._machine import State
from instrument._shooting._recorders import recorders_of
from instrument._shooting._remote import is_remote
from instrument._shooting._shots_table import ShotsTable
from instrument._shooting._view import TYPED_SHOWN, headline, render
from obsdeck.basics._errors import InputError
from obsdeck.cruise._cruise import Cruise

_REDRAW_NS = 200_000_000
_HOLD_WORDS = ("hold", "disarm", "stop", "quit")
_BUSY_STATES = (State.PREPARING, State.COMMITTING, State.GATE_OPEN)  # in which no line is printed


class OperatorTerminal:
    """With no `live` screen, each reply and each change is printed as a line. A dry run has no `table`."""

    def __init__(
        self,
        cruise: Cruise,
        controller: OperatedController,
        keys: Keyboard,
        live: Live | None,
        table: ShotsTable | None,
    ) -> None:
        self.quit = False
        self._cruise = cruise
        self._controller = controller
        self._keys = keys
        self._live = live
        self._table = table
        self._dry_run = table is None
        self._reply = ""
        self._printed_situation: tuple[str, ...] = ()
        self._drawn_ns = 0

    def obey(self, now: Now) -> None:
        for line in self._keys.commands():
            outcome = self._carry_out(line, now)
            self._reply = f"{line[-TYPED_SHOWN:]}: {outcome}"
            if self._live is None:
                print(self._reply, flush=True)

    def _carry_out(self, line: str, now: Now) -> str:
        """Obey one line, and return the reply. Only exactly "arm" arms, and what is not understood holds fire."""
        controller = self._controller
        word = line.lower()
        commands: dict[str, Callable[[Now], str]] = {
            "clear": controller.all_clear,
            "ack": controller.acknowledge,
            "watch": controller.watch,
            "reload": controller.reload,
            "trust-altimeter": controller.trust_altimeter,
            "trust-time": controller.trust_time,
        }
        if word == "quit":
            self.quit = True
        if word in _HOLD_WORDS:
            controller.disarm("held by the operator", now)
            return "done"
        if line == "arm":
            return self._arm(now) or "done"
        if word in commands:
            if controller.is_draining(now):
                return "the controller has just stalled; type that again"
            return commands[word](now) or "done"
        if word.lstrip().startswith("mammal"):
            controller.mammals("seen by the operator", now)
            return "done"
        controller.disarm("held, since what was typed was not understood", now)
        return "not a command, so fire is held"

    def _arm(self, now: Now) -> str:
        """Read the recorders' positions afresh, and arm. Returns why that was refused, or ""."""
        if not self._dry_run:
            if not sys.stdin.isatty():
                return "arming must be typed at a terminal"
            if is_remote():
                return "arming must be typed at the controller itself, not over the network"
        try:
            self._controller.interlocks.recorders = recorders_of(self._cruise)
        except InputError as error:
            self._controller.disarm("the recorders' positions cannot be read", now)
            return str(error)
        return self._controller.arm(now)

    def show(self, now: Now) -> None:
        """Update the screen and the shots table, but not at a moment when that could delay a shot."""
        if self._live is not None:
            self._redraw(self._live, now)
        else:
            self._print_any_change(now)
        if self._table and self._controller.state in IDLE_STATES:
            self._table.write(sparingly=True)

    def _redraw(self, live: Live, now: Now) -> None:
        controller = self._controller
        timing_a_shot = controller.timed is not None or controller.state is State.COMMITTING
        if now.steady_ns - self._drawn_ns >= _REDRAW_NS and not timing_a_shot:
            self._drawn_ns = now.steady_ns
            screen = render(controller, now, self._dry_run, self._keys.typed, self._reply)
            live.update(screen, refresh=True)

    def _print_any_change(self, now: Now) -> None:
        controller = self._controller
        if controller.state in _BUSY_STATES:
            return
        holding = [name for name, reason in controller.holds.items() if reason]
        situation = (controller.state.name, controller.why_safe, *holding)
        if situation != self._printed_situation:
            self._printed_situation = situation
            print(f"{controller.state.name}: {headline(controller, now)}", flush=True)
