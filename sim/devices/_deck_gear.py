"""The ship's gear: echo sounder, winch, gyro, pinger receiver, altimeter, acoustic ranges and the ranging deck unit."""

from collections.abc import Callable, Mapping
from typing import Generic, TypeVar

from firmware_host.links._sentences import Lines, sentence
from obsdeck.basics._time import SECOND, format_time, to_ns
from sim.devices._device import Device, Metronome
from sim.devices._lies import LIES, Memory

T = TypeVar("T")
_FALSE_ECHO_M = 20.0


class Talker(Device, Generic[T]):
    """Sends one line a second, unasked, of the value that it `measures`. Under `offset` that is `shifted`."""

    faults: tuple[str, ...] = LIES

    def __init__(
        self, measures: Callable[[int], T], line: Callable[[int, T], bytes], shifted: Callable[[T], T], lag_s: float
    ) -> None:
        super().__init__()
        self._measures = measures
        self._format = line
        self._shifted = shifted
        self._seconds = Metronome(lag_s)
        self._memory = Memory[T]()

    def _told(self, time_ns: int) -> T:
        value = self._memory.told(time_ns, self._measures(time_ns), self.failing)
        return self._shifted(value) if "offset" in self.failing else value

    def _line(self, time_ns: int) -> bytes:
        return self._format(time_ns, self._told(time_ns))

    def advance(self, true_ns: int) -> bytes:
        return b"".join(map(self._line, self._seconds.due(true_ns)))


class Echoer(Talker[float | None]):
    """`line` is given a range, or None for no echo. Under `offset`, the range is short by `short_m`."""

    faults = ("no-echo", "max-range", "jump", *LIES)

    def __init__(
        self,
        range_m: Callable[[int], float | None],
        line: Callable[[int, float | None], bytes],
        max_m: float,
        short_m: float = _FALSE_ECHO_M,
    ) -> None:
        super().__init__(range_m, line, lambda metres: metres and max(metres - short_m, 1.0), 0.6)
        self._max_m = max_m

    def _told(self, time_ns: int) -> float | None:
        if "no-echo" in self.failing:
            return None
        metres = self._max_m if "max-range" in self.failing else super()._told(time_ns)
        jump_m = 12 * (time_ns // SECOND % 2) * ("jump" in self.failing)
        return None if metres is None else metres + jump_m


class Gyro(Talker[float]):
    faults = ("inverted", *LIES)

    def _told(self, time_ns: int) -> float:
        return super()._told(time_ns) + 180 * ("inverted" in self.failing)


def echo_sounder(depth_m: Callable[[int], float], draught_m: float = 6.0) -> Device:
    return Echoer(
        depth_m,
        lambda _, metres: sentence("SDDPT", f"{metres - draught_m:.1f}" if metres else "", draught_m),
        12_000,
        300,
    )


def altimeter(altitude_m: Callable[[int], float], max_m: float = 100.0) -> Device:
    """A Tritech, which sends zero for no echo."""
    return Echoer(altitude_m, lambda _, metres: f"{min(metres or 0, max_m):07.3f}m\r\n".encode(), max_m)


def pinger(altitude_m: Callable[[int], float | None], depth_m: Callable[[int], float]) -> Device:
    """The receiver's report of a pinger that is this high above a seafloor this deep, at a ping a second."""

    def line(time_ns: int, metres: float | None) -> bytes:
        direct_ms = (depth_m(time_ns) - (metres or 0)) / 1.495
        echo = "" if metres is None else f"{(direct_ms + 2 * metres / 1.497) % 1000:.2f}"
        return sentence("POBDP", 1, 1000, f"{direct_ms % 1000:.2f}", echo)

    return Echoer(altitude_m, line, 748)


def winch(payout_m: Callable[[int], float]) -> Device:
    def line(time_ns: int, metres: float) -> bytes:
        body = f"02RD,{format_time(time_ns, 3)[:-1]},WINCH,00000900,000000.0,{metres:08.1f},".encode()
        return b"\x01" + body + f"{sum(body)}\r\n".encode()

    return Talker(payout_m, line, lambda metres: metres + 200, 0.3)


def gyro(heading_deg: Callable[[int], float]) -> Device:
    def line(_: int, degrees: float) -> bytes:
        return sentence("HEHDT", f"{degrees % 360:.2f}", "T")

    return Gyro(heading_deg, line, lambda degrees: degrees + 60, 0.2)


def acoustic_ranges(ranges_m: Callable[[int], Mapping[str, float]]) -> Device:
    def lines(_: int, ranges: Mapping[str, float]) -> bytes:
        return b"".join(sentence("POBDR", 1, name, f"{metres:.1f}") for name, metres in ranges.items())

    return Talker(ranges_m, lines, lambda ranges: {name: metres + 400 for name, metres in ranges.items()}, 0.5)


class DeckUnit(Device):
    """EdgeTech 8011M in host mode. `two_way_s` answers a ping sent at a true time, turnaround included."""

    def __init__(self, two_way_s: Callable[[int], float | None]) -> None:
        super().__init__()
        self._two_way_s = two_way_s
        self._lines = Lines()
        self._gate_s = 21.844
        self._reporting = False
        self._out: list[tuple[int, bytes]] = []

    def receive(self, data: bytes, true_ns: int) -> None:
        for command in self._lines.feed(data):
            reply = command + " *"
            wait_s = 0.0
            if command == "RR":
                self._reporting = True
            elif command[:2] == "UG" and len(command) == 7 and command[2:].isdigit():
                self._gate_s = int(command[2:]) / 1000
            elif command == "IN" and self._reporting:
                answer_s = self._two_way_s(true_ns)
                answer_s = answer_s if answer_s and answer_s <= self._gate_s else 0.0
                reply = f"IN {round(answer_s * 1000):05d} mS"
                wait_s = answer_s or self._gate_s
            elif command != "IN":
                reply = command + " #"
            self._out.append((true_ns + to_ns(wait_s), reply.encode() + b"\r\n"))

    def advance(self, true_ns: int) -> bytes:
        due = b"".join(data for time_ns, data in self._out if time_ns <= true_ns)
        self._out = [item for item in self._out if item[0] > true_ns]
        return due
