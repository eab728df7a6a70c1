"""The shot controller's logic: one transition table, with no I/O and no clock.

The controller starts SAFE, or LOCKED_OUT if its journal leaves a shot or a release unresolved. Armed, it is HOLDING
until every interlock is clear. A towed source is first released: the intent goes to disk, then the command goes out,
and the confirmation is awaited. Then it plans a time and counts down; any hold ends the countdown.

Shortly before the time it puts its intent on disk. Only after that, with the interlocks looked at again and time still
left, does it open the gate. From then on it cannot know that nothing fired until the box says so. A time break ends the
shot; a trigger without one is a misfire, and silence is an unknown outcome. Both lock out until a person acknowledges.

DISARM and HOLD are raised on every tick for as long as they are true, and before any other event, so a state that must
first wait for an answer need not remember them. An event with no row for the present state does nothing.
"""

from enum import Enum, auto


class State(Enum):
    SAFE = auto()  # disarmed
    HOLDING = auto()  # armed, and waiting for the interlocks to clear
    PREPARING = auto()  # the intent to release a towed source has been journalled
    RELEASING = auto()  # the release has been commanded, and awaits its confirmation
    COUNTDOWN = auto()
    COMMITTING = auto()  # the intent to fire has been journalled
    GATE_OPEN = auto()  # the firing box has been told that it may trigger
    LOCKED_OUT = auto()


class Event(Enum):
    ARM = auto()
    DISARM = auto()  # by a person, the network, the key, the timeout, or the one shot having gone
    HOLD = auto()  # an interlock is not clear
    CLEAR = auto()  # every interlock is clear
    CLEAR_TO_RELEASE = auto()  # the same, for a towed source of which none is hanging yet
    SAVED = auto()  # the intent is on disk, and the interlocks are still clear
    RELEASED = auto()
    UNCONFIRMED = auto()  # the release's confirmation is overdue
    DUE = auto()  # the shot is under a second away
    LATE = auto()  # too little time is left to open the gate, or the plan no longer holds
    TIME_BREAK = auto()  # the firing system has signalled the instant of the shot
    NOT_FIRED = auto()  # the box has shut the gate without a trigger
    MISFIRE = auto()  # a trigger, but no time break
    NO_ANSWER = auto()
    ACKNOWLEDGE = auto()  # by a person, once the wait is over


class Action(Enum):
    NONE = auto()
    SAVE_RELEASE = auto()
    CANCEL_RELEASE = auto()
    SEND_RELEASE = auto()
    RECORD_RELEASE = auto()
    RECORD_UNCONFIRMED = auto()
    PLAN = auto()
    SAVE_INTENT = auto()
    CANCEL_INTENT = auto()
    OPEN_GATE = auto()
    CLOSE_GATE = auto()
    RECORD_SHOT = auto()
    RECORD_MISFIRE = auto()
    RECORD_UNKNOWN = auto()


S = State
E = Event
A = Action
# fmt: off
TRANSITIONS: dict[tuple[State, Event], tuple[State, Action]] = {
    (S.SAFE,       E.ARM):              (S.HOLDING,    A.NONE),

    (S.HOLDING,    E.DISARM):           (S.SAFE,       A.NONE),
    (S.HOLDING,    E.CLEAR_TO_RELEASE): (S.PREPARING,  A.SAVE_RELEASE),
    (S.HOLDING,    E.CLEAR):            (S.COUNTDOWN,  A.PLAN),

    (S.PREPARING,  E.DISARM):           (S.SAFE,       A.CANCEL_RELEASE),
    (S.PREPARING,  E.HOLD):             (S.HOLDING,    A.CANCEL_RELEASE),
    (S.PREPARING,  E.SAVED):            (S.RELEASING,  A.SEND_RELEASE),

    (S.RELEASING,  E.RELEASED):         (S.HOLDING,    A.RECORD_RELEASE),
    (S.RELEASING,  E.UNCONFIRMED):      (S.LOCKED_OUT, A.RECORD_UNCONFIRMED),

    (S.COUNTDOWN,  E.DISARM):           (S.SAFE,       A.NONE),
    (S.COUNTDOWN,  E.HOLD):             (S.HOLDING,    A.NONE),
    (S.COUNTDOWN,  E.LATE):             (S.HOLDING,    A.NONE),
    (S.COUNTDOWN,  E.DUE):              (S.COMMITTING, A.SAVE_INTENT),

    (S.COMMITTING, E.DISARM):           (S.SAFE,       A.CANCEL_INTENT),
    (S.COMMITTING, E.HOLD):             (S.HOLDING,    A.CANCEL_INTENT),
    (S.COMMITTING, E.LATE):             (S.HOLDING,    A.CANCEL_INTENT),
    (S.COMMITTING, E.SAVED):            (S.GATE_OPEN,  A.OPEN_GATE),

    (S.GATE_OPEN,  E.DISARM):           (S.GATE_OPEN,  A.CLOSE_GATE),
    (S.GATE_OPEN,  E.HOLD):             (S.GATE_OPEN,  A.CLOSE_GATE),
    (S.GATE_OPEN,  E.NOT_FIRED):        (S.HOLDING,    A.CANCEL_INTENT),
    (S.GATE_OPEN,  E.TIME_BREAK):       (S.HOLDING,    A.RECORD_SHOT),
    (S.GATE_OPEN,  E.MISFIRE):          (S.LOCKED_OUT, A.RECORD_MISFIRE),
    (S.GATE_OPEN,  E.NO_ANSWER):        (S.LOCKED_OUT, A.RECORD_UNKNOWN),

    (S.LOCKED_OUT, E.ACKNOWLEDGE):      (S.SAFE,       A.NONE),

    # An answer that comes after all completes the record, and changes no state.
    (S.LOCKED_OUT, E.RELEASED):         (S.LOCKED_OUT, A.RECORD_RELEASE),
    (S.LOCKED_OUT, E.NOT_FIRED):        (S.LOCKED_OUT, A.CANCEL_INTENT),
    (S.LOCKED_OUT, E.TIME_BREAK):       (S.LOCKED_OUT, A.RECORD_SHOT),
    (S.SAFE,       E.RELEASED):         (S.SAFE,       A.RECORD_RELEASE),
    (S.SAFE,       E.NOT_FIRED):        (S.SAFE,       A.CANCEL_INTENT),
    (S.SAFE,       E.TIME_BREAK):       (S.SAFE,       A.RECORD_SHOT),
}
# fmt: on


def step(state: State, event: Event) -> tuple[State, Action]:
    """The next state, and the action to carry out on entering it."""
    return TRANSITIONS.get((state, event), (state, Action.NONE))
