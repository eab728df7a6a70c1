"""The shot controller's logic: one transition table, with no I/O and no clock.

The controller starts SAFE. Arming allows one shot. When every interlock is clear it picks a GPS second and counts
down; any hold cancels the countdown. Shortly before that second it puts its intent on disk, and only once that is
confirmed, with the interlocks still clear and time still left, does it open the gate. The hardware fires on the PPS
edge. A time break ends the shot; without one the outcome is unknown, and the controller locks out until a person
acknowledges it. An event with no row for the present state does nothing.
"""

from enum import Enum, auto


class State(Enum):
    SAFE = auto()
    HOLDING = auto()
    COUNTDOWN = auto()
    COMMITTING = auto()
    GATE_OPEN = auto()
    LOCKED_OUT = auto()


class Event(Enum):
    ARM = auto()
    DISARM = auto()  # by a person, by the key or by the arming timeout
    CLEAR = auto()
    HOLD = auto()
    DUE = auto()
    LATE = auto()
    INTENT_SAVED = auto()
    TIME_BREAK = auto()
    NO_TIME_BREAK = auto()
    ACKNOWLEDGE = auto()


class Action(Enum):
    NONE = auto()
    PLAN = auto()
    SAVE_INTENT = auto()
    CANCEL_INTENT = auto()
    OPEN_GATE = auto()
    CLOSE_GATE = auto()
    RECORD_SHOT = auto()
    RECORD_UNKNOWN = auto()


S, E, A = State, Event, Action
TRANSITIONS: dict[tuple[State, Event], tuple[State, Action]] = {
    (S.SAFE, E.ARM): (S.HOLDING, A.NONE),
    (S.HOLDING, E.CLEAR): (S.COUNTDOWN, A.PLAN),
    (S.HOLDING, E.DISARM): (S.SAFE, A.NONE),
    (S.COUNTDOWN, E.DUE): (S.COMMITTING, A.SAVE_INTENT),
    (S.COUNTDOWN, E.HOLD): (S.HOLDING, A.NONE),
    (S.COUNTDOWN, E.LATE): (S.HOLDING, A.NONE),
    (S.COUNTDOWN, E.DISARM): (S.SAFE, A.NONE),
    (S.COMMITTING, E.INTENT_SAVED): (S.GATE_OPEN, A.OPEN_GATE),
    (S.COMMITTING, E.HOLD): (S.HOLDING, A.CANCEL_INTENT),
    (S.COMMITTING, E.LATE): (S.HOLDING, A.CANCEL_INTENT),
    (S.COMMITTING, E.DISARM): (S.SAFE, A.CANCEL_INTENT),
    (S.GATE_OPEN, E.HOLD): (S.GATE_OPEN, A.CLOSE_GATE),  # the edge may have passed, so the outcome is still awaited
    (S.GATE_OPEN, E.DISARM): (S.GATE_OPEN, A.CLOSE_GATE),
    (S.GATE_OPEN, E.TIME_BREAK): (S.SAFE, A.RECORD_SHOT),
    (S.GATE_OPEN, E.NO_TIME_BREAK): (S.LOCKED_OUT, A.RECORD_UNKNOWN),
    (S.LOCKED_OUT, E.ACKNOWLEDGE): (S.SAFE, A.NONE),
}


def step(state: State, event: Event) -> tuple[State, Action]:
    return TRANSITIONS.get((state, event), (state, Action.NONE))
