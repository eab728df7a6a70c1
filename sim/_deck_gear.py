"""The ship's gear: echo sounder, winch, gyro, pinger receiver, altimeter, acoustic ranges and the ranging deck unit."""

from collections.abc import Callable, Mapping

from firmware_host._sentences import Lines, sentence
from obsdeck._time import SECOND, format_time, to_ns
from sim._device import Device, Metronome


class Talker(Device):
    """Sends one line a second, unasked."""

    def __init__(self, line: Callable[[int], bytes], lag_s: float) -> None:
        super().__init__()
        self._line, self._seconds = line, Metronome(lag_s)

    def advance(self, true_ns: int) -> bytes:
        return b"".join(map(self._line, self._seconds.due(true_ns)))


class Echoer(Talker):
    """`line` is given a range, or None for no echo."""

    faults = ("no-echo", "max-range", "jump")

    def __init__(
        self, range_m: Callable[[int], float | None], line: Callable[[int, float | None], bytes], max_m: float
    ) -> None:
        def ping(time_ns: int) -> bytes:
            true_m = None if "no-echo" in self.failing else max_m if "max-range" in self.failing else range_m(time_ns)
            jump_m = 12 * (time_ns // SECOND % 2) * ("jump" in self.failing)
            return line(time_ns, None if true_m is None else true_m + jump_m)

        super().__init__(ping, 0.6)


def echo_sounder(depth_m: Callable[[int], float], draught_m: float = 6.0) -> Device:
    return Echoer(
        depth_m, lambda _, metres: sentence("SDDPT", f"{metres - draught_m:.1f}" if metres else "", draught_m), 12_000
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
    def line(time_ns: int) -> bytes:
        body = f"02RD,{format_time(time_ns, 3)[:-1]},WINCH,00000900,000000.0,{payout_m(time_ns):08.1f},".encode()
        return b"\x01" + body + f"{sum(body)}\r\n".encode()

    return Talker(line, 0.3)


def gyro(heading_deg: Callable[[int], float]) -> Device:
    return Talker(lambda time_ns: sentence("HEHDT", f"{heading_deg(time_ns) % 360:.2f}", "T"), 0.2)


def acoustic_ranges(ranges_m: Callable[[int], Mapping[str, float]]) -> Device:
    return Talker(
        lambda t: b"".join(sentence("POBDR", 1, name, f"{value:.1f}") for name, value in ranges_m(t).items()), 0.5
    )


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
