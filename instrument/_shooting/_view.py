"""The operator's view of the shot controller."""

from rich.console import Group, RenderableType
from rich.table import Table
from rich.text import Text

from firmware_host._program import Now
from instrument._shooting._controller import ShotController
from instrument._shooting._machine import State
from obsdeck._time import SECOND, format_time

_STYLES = {
    State.SAFE: "bold black on green",
    State.HOLDING: "bold black on yellow",
    State.LOCKED_OUT: "bold white on magenta",
}
_OUTCOMES = {"shot": "fired", "cancelled": "not fired", "misfire": "MISFIRE", "unknown": "UNKNOWN"}
_SHOTS_SHOWN = 4
_WARNINGS_SHOWN = 2
_TYPED_SHOWN = 40


def _minutes(duration_ns: int) -> str:
    return "{}:{:02d}".format(*divmod(max(-(-duration_ns // SECOND), 0), 60))


def headline(controller: ShotController, now: Now) -> str:
    """What is happening, or why nothing is."""
    state, ledger, plan, utc_ns = (
        controller.state,
        controller.ledger,
        controller.plan,
        controller.gps.utc_ns(now.steady_ns),
    )
    if state is State.LOCKED_OUT:
        left_ns = controller.unlock_ns - now.steady_ns
        return f"{ledger.doubt}; " + (
            f"wait {_minutes(left_ns)}, then type ack" if left_ns > 0 else "type ack when it is safe"
        )
    if state is State.SAFE and ledger.mammals is not None:
        wait = _minutes(controller.all_clear_ns - now.steady_ns)
        return f"marine-mammal shutdown; type clear once none are seen, in {wait} or more"
    if state is State.SAFE:
        return controller.why_safe
    if state in (State.PREPARING, State.RELEASING):
        return f"waiting for source {ledger.slots_used} to be released"
    if state is State.HOLDING or plan is None or utc_ns is None:
        return next(filter(None, controller.holds.values()), "")
    power = (
        f", soft start asking for {plan.level}%"
        if plan.level < 100
        else f", line {plan.line.name}"
        if plan.line
        else ""
    )
    shot = ledger.next_shot - (state is not State.COUNTDOWN)
    left_s = max(plan.time_ns - utc_ns, 0) / SECOND
    return f"shot {shot} in {left_s:.1f} s, at {format_time(plan.time_ns, 3)[11:-1]}{power}"


def _facts(controller: ShotController, now: Now) -> str:
    utc_ns, source, ledger = controller.gps.utc_ns(now.steady_ns), controller.source, controller.ledger
    facts = [format_time(utc_ns, 0).replace("T", " ") if utc_ns else "no UTC", f"{source.kind} source"]
    if (height_m := controller.interlocks.altitude.height_m(now)[0]) is not None:
        facts.append(f"altitude {height_m:.1f} m")
    if source.kind == "towed":
        facts.append(f"{source.magazine - ledger.slots_used} left" + (", ONE HANGING" if ledger.hanging else ""))
    if controller.armed_until_ns:
        facts.append(f"armed for {_minutes(controller.armed_until_ns - now.steady_ns)}")
    return " | ".join(facts)


def render(controller: ShotController, now: Now, dry_run: bool, typed: str, reply: str) -> RenderableType:
    name = ("DRY RUN: " if dry_run else "") + controller.state.name.replace("_", " ")
    banner = Text.assemble(
        (f" {name} ", _STYLES.get(controller.state, "bold white on red")), " ", (headline(controller, now), "bold")
    )
    interlocks = Table.grid(padding=(0, 2))
    for interlock, hold in controller.holds.items():
        interlocks.add_row(Text("HOLD", "bold red") if hold else Text("ok", "green"), interlock, Text(hold))
    shots = Table.grid(padding=(0, 2))
    for shot in controller.ledger.shots[-_SHOTS_SHOWN:]:
        late = f"{(shot.time_ns - shot.planned_ns) / 1e6:+.2f} ms" if shot.outcome == "shot" else ""
        shots.add_row(
            f"shot {shot.shot}",
            _OUTCOMES[shot.outcome],
            format_time(shot.time_ns, 4)[11:-1],
            late,
            Text(shot.timed_by + ", TIME IN DOUBT" * bool(shot.time_doubt)),
        )
    keys = (
        "SPACE holds fire. Type, then Enter: arm, mammals, clear, ack, "
        + "watch, " * (controller.source.watch_s > 0)
        + "reload, " * (controller.source.kind == "towed")
        + "quit"
    )
    return Group(
        banner,
        Text(_facts(controller, now)),
        *(Text(warning, "yellow") for warning in controller.ledger.warnings[:_WARNINGS_SHOWN]),
        interlocks,
        shots,
        Text(keys, "dim"),
        Text(f"> {typed[-_TYPED_SHOWN:]}_  {reply}"),
    )
