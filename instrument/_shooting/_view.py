"""The operator's screen: the state, the interlocks, the last shots and the line being typed."""

from rich.console import Group, RenderableType
from rich.table import Table
from rich.text import Text

from firmware_host.links._program import Now
from instrument._shooting._controller import ShotController
from instrument._shooting._interlocks import first_hold
from instrument._shooting._machine import State
from instrument._shooting._schedule import FULL_POWER, Plan
from obsdeck.basics._time import SECOND, format_time
from obsdeck.journals._shot_records import Shot

TYPED_SHOWN = 40  # the last so many characters of a line

_SHOTS_SHOWN = 4
_WARNINGS_SHOWN = 2
_STATE_STYLES = {
    State.SAFE: "bold black on green",
    State.HOLDING: "bold black on yellow",
    State.LOCKED_OUT: "bold white on magenta",
}
_LIVE_STYLE = "bold white on red"  # of every other state
_OUTCOMES = {"shot": "fired", "cancelled": "not fired", "misfire": "MISFIRE", "unknown": "UNKNOWN"}


def _minutes_and_seconds(duration_ns: int) -> str:
    """A duration as M:SS, rounded up, and never negative."""
    whole_seconds = -(-duration_ns // SECOND)
    minutes, seconds = divmod(max(whole_seconds, 0), 60)
    return f"{minutes}:{seconds:02d}"


def _time_of_day(utc_ns: int, decimals: int) -> str:
    return format_time(utc_ns, decimals)[len("YYYY-MM-DDT") : -len("Z")]


def headline(controller: ShotController, now: Now) -> str:
    """What is happening, or why nothing is, in one line."""
    state = controller.state
    ledger = controller.ledger
    utc_ns = controller.gps.utc_ns(now.steady_ns)
    if state is State.LOCKED_OUT:
        left_ns = controller.unlock_ns - now.steady_ns
        if left_ns > 0:
            return f"{ledger.lockout_reason}; wait {_minutes_and_seconds(left_ns)}, then type ack"
        return f"{ledger.lockout_reason}; type ack when it is safe"
    if state is State.SAFE and ledger.mammals is not None:
        wait = _minutes_and_seconds(controller.all_clear_ns - now.steady_ns)
        return f"marine-mammal shutdown; type clear once none are seen, in {wait} or more"
    if state is State.SAFE:
        return controller.why_safe
    if state in (State.PREPARING, State.RELEASING):
        return f"waiting for source {ledger.slots_used} to be released"
    if state is State.HOLDING or controller.plan is None or utc_ns is None:
        return first_hold(controller.holds)
    shot = ledger.next_shot
    if state is not State.COUNTDOWN:
        shot -= 1  # the intent of the shot under way has already taken its number
    return _countdown(shot, controller.plan, utc_ns)


def _countdown(shot: int, plan: Plan, utc_ns: int) -> str:
    left_s = max(plan.time_ns - utc_ns, 0) / SECOND
    text = f"shot {shot} in {left_s:.1f} s, at {_time_of_day(plan.time_ns, 3)}"
    if plan.level < FULL_POWER:
        return f"{text}, soft start asking for {plan.level}%"
    if plan.line:
        return f"{text}, line {plan.line.name}"
    return text


def _status_line(controller: ShotController, now: Now) -> str:
    source = controller.source
    utc_ns = controller.gps.utc_ns(now.steady_ns)
    clock = format_time(utc_ns, 0).replace("T", " ") if utc_ns else "no UTC"
    parts = [clock, f"{source.kind} source"]
    height_m, _ = controller.interlocks.altitude.height_m(now)
    if height_m is not None:
        parts.append(f"altitude {height_m:.1f} m")
    if source.kind == "towed":
        magazine = f"{source.magazine - controller.ledger.slots_used} left"
        if controller.ledger.hanging:
            magazine += ", ONE HANGING"
        parts.append(magazine)
    if controller.armed_until_ns:
        parts.append(f"armed for {_minutes_and_seconds(controller.armed_until_ns - now.steady_ns)}")
    return " | ".join(parts)


def _banner(controller: ShotController, now: Now, dry_run: bool) -> Text:
    label = controller.state.name.replace("_", " ")
    if dry_run:
        label = f"DRY RUN: {label}"
    style = _STATE_STYLES.get(controller.state, _LIVE_STYLE)
    return Text.assemble((f" {label} ", style), " ", (headline(controller, now), "bold"))


def _interlocks_grid(holds: dict[str, str]) -> Table:
    grid = Table.grid(padding=(0, 2))
    for interlock, reason in holds.items():
        verdict = Text("HOLD", "bold red") if reason else Text("ok", "green")
        grid.add_row(verdict, interlock, Text(reason))
    return grid


def _shots_grid(shots: list[Shot]) -> Table:
    grid = Table.grid(padding=(0, 2))
    for shot in shots:
        delay = f"{(shot.time_ns - shot.planned_ns) / 1e6:+.2f} ms" if shot.outcome == "shot" else ""
        timed_by = shot.timed_by
        if shot.time_doubt:
            timed_by += ", TIME IN DOUBT"
        grid.add_row(f"shot {shot.shot}", _OUTCOMES[shot.outcome], _time_of_day(shot.time_ns, 4), delay, Text(timed_by))
    return grid


def _help_line(controller: ShotController) -> str:
    words = ["arm", "mammals", "clear", "ack"]
    if controller.source.watch_s > 0:
        words.append("watch")
    if controller.source.kind == "towed":
        words.append("reload")
    if controller.ledger.gps_step_s != 0:
        words.append("trust-time")
    words.append("quit")
    return "SPACE holds fire. Type, then Enter: " + ", ".join(words)


def render(controller: ShotController, now: Now, dry_run: bool, typed: str, reply: str) -> RenderableType:
    """The whole screen. `typed` is the line so far, and `reply` the answer to the last one."""
    ledger = controller.ledger
    warnings = [Text(warning, "yellow") for warning in ledger.warnings[:_WARNINGS_SHOWN]]
    return Group(
        _banner(controller, now, dry_run),
        Text(_status_line(controller, now)),
        *warnings,
        _interlocks_grid(controller.holds),
        _shots_grid(ledger.shots[-_SHOTS_SHOWN:]),
        Text(_help_line(controller), "dim"),
        Text(f"> {typed[-TYPED_SHOWN:]}_  {reply}"),
    )
