"""Every reachable state of the transition table, with the journal and a firing box, and a crash at each.

The real table and the real ledger are explored. The world chooses the events: any order of arming, holds and answers
that a box could give. What the controller does for each action is restated here, and `test_sequence.py` kills the real
one at each step.
"""

import copy
from dataclasses import dataclass, replace
from pathlib import Path

import pytest

from instrument._shooting import _machine
from instrument._shooting._ledger import Ledger
from instrument._shooting._machine import TRANSITIONS, Action, Event, State

MOST_SHOTS = 3
PLANNED = "2027-03-10T14:00:00Z"


@dataclass(frozen=True)
class World:
    """`gate` is the box's stage for shot `gated`. `fired` are the numbers that it has triggered."""

    state: State = State.SAFE
    armed: bool = False
    held: bool = False
    gate: str = "none"
    gated: int = 0
    fired: tuple[int, ...] = ()
    releasing: bool = False
    unanswered: bool = False  # a trigger or a release of which the journal has no outcome that a person has seen


def events(world, ledger, towed):
    """As the controller raises them: DISARM and HOLD come before any step forward."""
    yield from (Event.ARM, Event.ACKNOWLEDGE, Event.NO_ANSWER, Event.UNCONFIRMED)
    if world.releasing and ledger.release_token:
        yield Event.RELEASED
    if ledger.intent and ledger.intent["shot"] == world.gated:
        yield from {"shut": [Event.NOT_FIRED], "fired": [Event.TIME_BREAK, Event.MISFIRE]}.get(world.gate, ())
    if not world.armed or world.held:
        yield Event.HOLD if world.armed else Event.DISARM
    elif ledger.next_shot <= MOST_SHOTS or world.state is State.COMMITTING:
        yield Event.CLEAR_TO_RELEASE if towed and not ledger.hanging and ledger.slots_used < 2 else Event.CLEAR
        yield from (Event.SAVED, Event.DUE, Event.LATE)


def after(world, ledger, event):
    """The worlds after the action is done, and after a crash that comes before it is."""
    state, action = _machine.step(world.state, event)
    yield restarted(world, ledger)
    ledger, late = copy.deepcopy(ledger), {"late": world.state in (State.SAFE, State.LOCKED_OUT)}
    shot, slot = ledger.intent.get("shot"), ledger.slots_used
    entries = {
        Action.SAVE_RELEASE: ("release", {"slot": slot + 1, "token": 1}),
        Action.CANCEL_RELEASE: ("release_cancelled", {"slot": slot}),
        Action.RECORD_RELEASE: ("released", {"slot": slot, **late}),
        Action.RECORD_UNCONFIRMED: ("unconfirmed", {"slot": slot}),
        Action.SAVE_INTENT: ("intent", {"shot": ledger.next_shot, "token": 1, "planned": PLANNED}),
        Action.CANCEL_INTENT: ("cancelled", {"shot": shot, **late}),
        Action.RECORD_SHOT: ("shot", {"shot": shot, **late}),
        Action.RECORD_MISFIRE: ("misfire", {"shot": shot}),
        Action.RECORD_UNKNOWN: ("unknown", {"shot": shot}),
    }
    if action in entries:
        ledger._apply(*entries[action])
    if action in (Action.OPEN_GATE, Action.SEND_RELEASE):
        assert world.armed, "unarmed"
        assert not world.held, "against an interlock"
        assert ledger.lockout_reason, "with no intent on disk"
        assert not world.unanswered, "after an unknown outcome"
    if action is Action.OPEN_GATE:
        assert shot not in world.fired, "twice"
        world = replace(world, gate="open", gated=shot)
    if (action is Action.CLOSE_GATE or event is Event.NO_ANSWER) and world.gate == "open":
        world = replace(world, gate="shut")  # a gate times out before its answer is overdue
    if action is Action.SEND_RELEASE:
        world = replace(world, releasing=True, unanswered=True)
    acknowledged = (world.state, event) == (State.LOCKED_OUT, Event.ACKNOWLEDGE)
    if acknowledged:
        ledger._apply("acknowledged", {})
    if acknowledged or (action in (Action.RECORD_SHOT, Action.RECORD_RELEASE) and not late["late"]):
        world = replace(world, unanswered=False)
    armed = (world.armed or (world.state, event) == (State.SAFE, Event.ARM)) and state is not State.LOCKED_OUT
    yield replace(world, state=state, armed=armed, releasing=world.releasing and event is not Event.RELEASED), ledger


def restarted(world, ledger):
    """An open gate may fire or shut before the controller is back."""
    return replace(world, state=State.LOCKED_OUT if ledger.lockout_reason else State.SAFE, armed=False), ledger


def successors(world, ledger, towed):
    yield replace(world, held=not world.held), ledger
    yield replace(world, armed=False), ledger
    if world.gate == "open":
        yield replace(world, gate="shut"), ledger
        yield replace(world, gate="fired", fired=(*world.fired, world.gated), unanswered=True), ledger
    for event in events(world, ledger, towed):
        if not (event is Event.ACKNOWLEDGE and world.gate == "open"):  # a restart takes longer than a gate lasts
            yield from after(world, ledger, event)


def explore(towed):
    """Returns the count of states, and the rows of the table that were taken."""
    waiting, seen, rows = [(World(), Ledger(Path("/nowhere"), 1))], set(), set()
    while waiting:
        world, ledger = waiting.pop()
        outcomes = tuple((shot.shot, shot.outcome) for shot in ledger.shots)
        remembered = ledger.lockout_reason, ledger.next_shot, ledger.slots_used, ledger.hanging, ledger.release_token
        if (key := (world, outcomes, remembered, ledger.intent.get("shot"))) in seen:
            continue
        seen.add(key)
        for number in world.fired:
            assert dict(outcomes).get(number) != "cancelled", "a shot is logged as not fired"
            assert number < ledger.next_shot, "a number could be used again"
        assert all(number in world.fired for number, outcome in outcomes if outcome == "shot"), "a shot is made up"
        rows |= {(world.state, event) for event in events(world, ledger, towed)} & TRANSITIONS.keys()
        waiting += successors(world, ledger, towed)
    return len(seen), rows


@pytest.fixture(autouse=True)
def quick_copies(monkeypatch):
    def copied(ledger, _):
        twin = copy.copy(ledger)
        twin.shots = list(ledger.shots)
        return twin

    monkeypatch.setattr(Ledger, "__deepcopy__", copied, raising=False)


def test_no_reachable_state_breaks_a_promise():
    assert explore(towed=False)[1] | explore(towed=True)[1] == TRANSITIONS.keys()


@pytest.mark.parametrize(
    ("row", "wrongly"),
    [
        ((State.COUNTDOWN, Event.DUE), (State.GATE_OPEN, Action.OPEN_GATE)),
        ((State.COMMITTING, Event.HOLD), (State.GATE_OPEN, Action.OPEN_GATE)),
        ((State.GATE_OPEN, Event.NO_ANSWER), (State.HOLDING, Action.RECORD_UNKNOWN)),
        ((State.GATE_OPEN, Event.HOLD), (State.HOLDING, Action.CANCEL_INTENT)),
    ],
)
def test_a_wrong_row_is_found(monkeypatch, row, wrongly):
    monkeypatch.setitem(TRANSITIONS, row, wrongly)
    with pytest.raises(AssertionError):
        explore(towed=False)
