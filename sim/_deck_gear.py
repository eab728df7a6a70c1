"""The ship's gear: echo sounder, winch, pinger receiver, ranging deck unit and firing box."""

from collections.abc import Callable

from firmware_host import _firing_box as box
from firmware_host._sentences import Lines, sentence
from firmware_host._soundings import pinger_sentence, winch_sentence
from obsdeck._time import SECOND, format_time, to_ns
from sim._device import Device, Metronome


class Talker(Device):
    """Sends one line a second, unasked."""

    def __init__(self, line: Callable[[int], bytes], lag_s: float) -> None:
        super().__init__()
        self._line, self._seconds = line, Metronome(lag_s)

    def advance(self, true_ns: int) -> bytes:
        return b"".join(map(self._line, self._seconds.due(true_ns)))


def echo_sounder(depth_m: Callable[[int], float], draught_m: float = 6.0) -> Device:
    return Talker(lambda time_ns: sentence("SDDPT", f"{depth_m(time_ns) - draught_m:.1f}", draught_m), 0.4)


def winch(payout_m: Callable[[int], float]) -> Device:
    return Talker(lambda time_ns: winch_sentence(format_time(time_ns, 3)[:-1], 900, 0, payout_m(time_ns)), 0.3)


def pinger(paths_s: Callable[[int], tuple[float, float | None]]) -> Device:
    """`paths_s` gives the travel times to the ship of the direct ping and of the bottom echo, if there is one."""
    return Talker(lambda time_ns: pinger_sentence(1.0, *paths_s(time_ns)), 0.6)


class DeckUnit(Device):
    """EdgeTech 8011M in host mode. `two_way_s` answers a ping sent at a true time, turnaround included."""

    def __init__(self, two_way_s: Callable[[int], float | None]) -> None:
        super().__init__()
        self._two_way_s = two_way_s
        self._lines, self._gate_s, self._reporting = Lines(), 21.844, False
        self._out: list[tuple[int, bytes]] = []

    def receive(self, data: bytes, true_ns: int) -> None:
        for command in self._lines.feed(data):
            reply, wait_s = command + " *", 0.0
            if command == "RR":
                self._reporting = True
            elif command[:2] == "UG" and len(command) == 7 and command[2:].isdigit():
                self._gate_s = int(command[2:]) / 1000
            elif command == "IN" and self._reporting:
                answer_s = self._two_way_s(true_ns)
                answer_s = answer_s if answer_s and answer_s <= self._gate_s else 0.0
                reply, wait_s = f"IN {round(answer_s * 1000):05d} mS", answer_s or self._gate_s
            elif command != "IN":
                reply = command + " #"
            self._out.append((true_ns + to_ns(wait_s), reply.encode() + b"\r\n"))

    def advance(self, true_ns: int) -> bytes:
        due = b"".join(data for time_ns, data in self._out if time_ns <= true_ns)
        self._out = [item for item in self._out if item[0] > true_ns]
        return due


class FiringBox(Device):
    """`triggers` lists the shot number and true time of every trigger passed to the firing system."""

    def __init__(self) -> None:
        super().__init__()
        self.key_on = True
        self.sends_time_break = True
        self.triggers: list[tuple[int, int]] = []
        self._decoder, self._seconds = box.Decoder(), Metronome()
        self._gate: tuple[int, range] | None = None

    def receive(self, data: bytes, true_ns: int) -> None:
        for message in self._decoder.feed(data):
            self._gate = None
            if isinstance(message, box.OpenGate) and message.open_ms < 1000:
                self._gate = message.shot, range(true_ns + 1, true_ns + message.open_ms * SECOND // 1000)

    def advance(self, true_ns: int) -> bytes:
        out = b""
        for edge_ns in self._seconds.due(true_ns):
            if self._gate and edge_ns in self._gate[1] and self.key_on:
                self.triggers.append((self._gate[0], edge_ns))
                out += box.encode(box.TimeBreak(self._gate[0], 150)) if self.sends_time_break else b""
                self._gate = None
            out += box.encode(box.BoxStatus(self.key_on))
        return out
