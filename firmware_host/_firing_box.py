"""Codec of the firing interface, version 1. docs/firing-box.md is its specification.

The box stands between obsdeck and a commercial firing system. A shot is named by a token that is never used twice,
and the box's status says how far the latest has come, so a lost sentence hides nothing.
"""

from dataclasses import dataclass
from enum import IntEnum

from firmware_host._sentences import Lines, checked_fields, sentence

TRIGGER = b"!F"  # counts only while the box is ready for it


class Stage(IntEnum):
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
    pass


@dataclass(frozen=True)
class Beat:
    pass


@dataclass(frozen=True)
class Release:
    token: int
    slot: int


@dataclass(frozen=True)
class Status:
    """`fed` says that heartbeats are arriving. `break_us` counts from the trigger. `released` is a release's token."""

    key_on: int
    fed: int
    edge: int
    token: int
    stage: int
    break_us: int
    released: int


Message = Gate | Ready | Close | Beat | Release | Status
_KINDS: dict[str, type[Message]] = {kind.__name__.upper(): kind for kind in (Gate, Ready, Close, Beat, Release, Status)}


def encode(message: Message) -> bytes:
    return sentence("POBDF", 1, type(message).__name__.upper(), *map(int, vars(message).values()))


class Decoder:
    def __init__(self) -> None:
        self._lines = Lines()

    def feed(self, data: bytes) -> list[Message]:
        messages: list[Message] = []
        for line in self._lines.feed(data):
            match checked_fields(line):
                case ["POBDF", "1", name, *values] if name in _KINDS and all(
                    v.isdigit() and len(v) < 20 for v in values
                ):
                    if len(values) == len(_KINDS[name].__match_args__):
                        messages.append(_KINDS[name](*map(int, values)))
        return messages
