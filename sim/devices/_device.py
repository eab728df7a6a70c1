"""What every simulated device is, and the loop that joins devices to a program on virtual time.

True time is in nanoseconds, equal to UTC when a scenario begins, and runs on evenly through any leap second.
"""

from collections.abc import Callable, Mapping

from firmware_host.links._program import Now, Program
from obsdeck.basics._time import SECOND, to_ns


class Device:
    """A byte stream in each direction. `failing` holds those of its `faults` that are on."""

    faults: tuple[str, ...] = ()

    def __init__(self) -> None:
        self.failing: set[str] = set()

    def reboot(self, true_ns: int) -> None:
        """As after a loss of power."""

    def advance(self, true_ns: int) -> bytes:
        """Everything that the device has sent since the last call."""
        raise NotImplementedError

    def receive(self, data: bytes, true_ns: int) -> None:
        """Bytes from the host."""

    def speaks_ns(self, true_ns: int) -> int | None:
        """When it next sends something whose time of arrival is a measurement."""
        return None


class Metronome:
    """Hands out the whole seconds, each `lag_s` late. After a long jump of virtual time only the latest are given."""

    def __init__(self, lag_s: float = 0.0) -> None:
        self._lag_ns = to_ns(lag_s)
        self._next: int | None = None

    def due(self, time_ns: int) -> range:
        latest = (time_ns - self._lag_ns) // SECOND
        first = latest + 1 if self._next is None or latest - self._next > 30 else self._next
        self._next = max(latest + 1, first)
        return range(first * SECOND, (latest + 1) * SECOND, SECOND)


class VirtualLink:
    """Runs a program against devices. The host's wall clock is wrong by `host_error_ns`, as real ones are."""

    def __init__(self, true_ns: int, host_error_ns: int = 0) -> None:
        self.true_ns = true_ns
        self.host_error_ns = host_error_ns
        self._boot_ns = true_ns - 1000 * SECOND
        self._buffered: dict[str, bytes] = {}

    @property
    def now(self) -> Now:
        return Now(self.true_ns + self.host_error_ns, self.true_ns - self._boot_ns)

    def connect(self, program: Program, devices: Mapping[str, Device]) -> None:
        for port, device in devices.items():
            device.advance(self.true_ns)  # what was sent before the port opened is lost
            self._buffered.pop(port, None)
            program.connected(port, self.now)

    def stall(self, devices: Mapping[str, Device], seconds: float, step_s: float = 0.1) -> None:
        """The program is stopped, and what the devices send waits in their ports until it runs again."""
        for _ in range(round(seconds / step_s)):
            self.true_ns += to_ns(step_s)
            for port, device in devices.items():
                self._buffered[port] = self._buffered.get(port, b"") + device.advance(self.true_ns)

    def run(
        self,
        program: Program,
        devices: Mapping[str, Device],
        seconds: float,
        step_s: float = 0.1,
        until: Callable[[], bool] = lambda: False,
    ) -> None:
        """Until the program is done, `until` holds or the time is up."""
        end_ns = self.true_ns + to_ns(seconds)
        while self.true_ns < end_ns and not program.done and not until():
            moments_ns = [self.true_ns + to_ns(step_s)]
            moments_ns += filter(None, (device.speaks_ns(self.true_ns) for device in devices.values()))
            if program.timed:
                moments_ns.append(max(self._boot_ns + program.timed.at_ns, self.true_ns))
            self.true_ns = min(moments_ns)
            now = self.now
            for port, device in devices.items():
                if data := self._buffered.pop(port, b"") + device.advance(self.true_ns):
                    program.received(port, data, now)
                    self._flush(program, devices)
            program.tick(now)
            self._flush(program, devices)
            self._send_if_due(program, devices, now)

    def _send_if_due(self, program: Program, devices: Mapping[str, Device], now: Now) -> None:
        """Sends the program's timed message once its moment has come, unless that is too late."""
        timed = program.timed
        if timed is None or now.steady_ns < timed.at_ns:
            return
        program.timed = None
        in_time = now.steady_ns <= timed.latest_ns
        if in_time:
            program.outbox.append((timed.port, timed.data))
        program.sent(timed, now.steady_ns if in_time else None)
        self._flush(program, devices)

    def _flush(self, program: Program, devices: Mapping[str, Device]) -> None:
        for port, data in program.outbox:
            devices[port].receive(data, self.true_ns)
        program.outbox.clear()
