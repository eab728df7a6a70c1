"""Codec of the firing interface, version 1: the box between obsdeck and a commercial firing system.

The host never fires. It opens a gate for a fraction of a second, and the box closes the trigger on the PPS edge that
falls inside it. A gate that sees no edge shuts by itself.
"""

from dataclasses import dataclass

from firmware_host._sentences import Lines, checked_fields, sentence


@dataclass(frozen=True)
class OpenGate:
    shot: int
    open_ms: int


@dataclass(frozen=True)
class CloseGate:
    pass


@dataclass(frozen=True)
class BoxStatus:
    key_on: bool


@dataclass(frozen=True)
class TimeBreak:
    """The firing system's time break came `after_edge_us` after the PPS edge that triggered it."""

    shot: int
    after_edge_us: int


Message = OpenGate | CloseGate | BoxStatus | TimeBreak


def encode(message: Message) -> bytes:
    match message:
        case OpenGate(shot, open_ms):
            return sentence("POBDF", 1, "GATE", shot, open_ms)
        case CloseGate():
            return sentence("POBDF", 1, "CLOSE")
        case BoxStatus(key_on):
            return sentence("POBDF", 1, "STATUS", int(key_on))
        case TimeBreak(shot, after_edge_us):
            return sentence("POBDF", 1, "BREAK", shot, after_edge_us)


class Decoder:
    def __init__(self) -> None:
        self._lines = Lines()

    def feed(self, data: bytes) -> list[Message]:
        messages: list[Message] = []
        for line in self._lines.feed(data):
            match checked_fields(line):
                case ["POBDF", "1", "GATE", shot, open_ms] if shot.isdigit() and open_ms.isdigit():
                    messages.append(OpenGate(int(shot), int(open_ms)))
                case ["POBDF", "1", "CLOSE"]:
                    messages.append(CloseGate())
                case ["POBDF", "1", "STATUS", "0" | "1" as key]:
                    messages.append(BoxStatus(key == "1"))
                case ["POBDF", "1", "BREAK", shot, after_us] if shot.isdigit() and after_us.isdigit():
                    messages.append(TimeBreak(int(shot), int(after_us)))
        return messages
