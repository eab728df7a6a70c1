"""Codec of the firing interface, version 1. docs/firing-box.md is its specification.

The box stands between obsdeck and a commercial firing system. A shot is named by a token that is never used twice,
and the box's status says how far the latest has come, so a lost sentence hides nothing.

A message is a sentence `$POBDF,1,NAME,fields*hh`. Its name is that of its class here, in capitals, and its fields are
those of the class, in order, as whole numbers. Only `Status` comes from the box.
"""

from dataclasses import dataclass
from enum import IntEnum

from firmware_host.links._sentences import Lines, checked_fields, sentence

TRIGGER = b"!F"  # counts only while the box is ready for it
_MOST_DIGITS = 19  # of a field


class Stage(IntEnum):
    """How far the latest gate has come."""

    NONE = 0
    OPEN = 1
    SHUT = 2  # for good, and without a trigger
    TRIGGERED = 3
    TIME_BREAK = 4


@dataclass(frozen=True)
class Gate:
    """Trigger `delay_us` after PPS edge number `edge`, at `level` percent of full power."""

    token: int
    shot: int
    level: int
    edge: int
    delay_us: int


@dataclass(frozen=True)
class Ready:
    """Trigger on TRIGGER, if that comes within `open_ms`."""

    token: int
    shot: int
    level: int
    open_ms: int


@dataclass(frozen=True)
class Close:
    """Shut the gate."""


@dataclass(frozen=True)
class Beat:
    """The heartbeat, without which the box does not trigger."""


@dataclass(frozen=True)
class Release:
    """Have the towed frame release the source in `slot`."""

    token: int
    slot: int


@dataclass(frozen=True)
class Status:
    """The state of the box."""

    key_on: int
    fed: int  # 1 while heartbeats are arriving
    edge: int  # PPS edges since the box started
    token: int  # of the latest gate
    stage: int  # of that gate
    break_us: int  # from the trigger to the time break
    released: int  # the token of the latest release that was confirmed


Message = Gate | Ready | Close | Beat | Release | Status
_KINDS: dict[str, type[Message]] = {kind.__name__.upper(): kind for kind in (Gate, Ready, Close, Beat, Release, Status)}


def encode(message: Message) -> bytes:
    name = type(message).__name__.upper()
    values = [int(value) for value in vars(message).values()]
    return sentence("POBDF", 1, name, *values)


def _decode_line(line: str) -> Message | None:
    match checked_fields(line):
        case ["POBDF", "1", name, *values] if name in _KINDS:
            kind = _KINDS[name]
            field_names = kind.__match_args__
            all_numbers = all(value.isdigit() and len(value) <= _MOST_DIGITS for value in values)
            if all_numbers and len(values) == len(field_names):
                return kind(*map(int, values))
    return None


class Decoder:
    """Finds messages in a byte stream, in either direction. Any other line is ignored."""

    def __init__(self) -> None:
        self._lines = Lines()

    def feed(self, data: bytes) -> list[Message]:
        messages = map(_decode_line, self._lines.feed(data))
        return [message for message in messages if message is not None]
