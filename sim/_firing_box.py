"""The firing box and the firing system behind it, as docs/firing-box.md specifies."""

from dataclasses import dataclass, replace

from firmware_host import _firing_box as wire
from obsdeck._time import SECOND, to_ns
from sim._device import Device, Metronome
from sim._gps import PULSE_NS

_WATCHDOG_NS = SECOND
_LEAST_READY_NS = 50_000_000
_BREAK_US = 150
_FALSE_BREAK_US = 500_000
_STRAY_AFTER_NS = 300_000_000
_REPORT_NS = 1_000_000  # for a status to reach the host


@dataclass(frozen=True)
class Trigger:
    shot: int
    true_ns: int
    level: int
    went_off: bool


class FiringBox(Device):
    """`triggers` lists every trigger passed to the firing system, `releases` the time and slot of every release, and
    `commands` the time and content of everything understood.

    Under `inverted` it counts the trailing edge of each pulse. Under `stray-pulse` it counts one more edge, 0.7 s
    before the second that a gate waits for. Under `offset` it states each time break half a second late.
    """

    faults = ("key-off", "misfire", "no-release", "no-pps", "reboot", "inverted", "stray-pulse", "offset")

    def __init__(self, release_s: float = 9.0) -> None:
        super().__init__()
        self.triggers: list[Trigger] = []
        self.releases: list[tuple[int, int]] = []
        self.commands: list[tuple[int, wire.Message]] = []
        self._release_ns, self._seconds = to_ns(release_s), Metronome()
        self.reboot(0)

    def reboot(self, true_ns: int) -> None:
        self._status = self._said = wire.Status(0, 0, 0, 0, wire.Stage.NONE, 0, 0)
        self._decoder, self._tail, self._beat_ns = wire.Decoder(), b"", -_WATCHDOG_NS
        self._open: wire.Gate | wire.Ready | None = None
        self._opened_ns = 0
        self._fire_ns: int | None = None
        self._confirm: tuple[int, int] | None = None

    def _enabled(self, true_ns: int) -> bool:
        return "key-off" not in self.failing and true_ns - self._beat_ns <= _WATCHDOG_NS

    def _finish(self, fire_ns: int | None = None) -> None:
        """Ends the open gate, with a trigger at `fire_ns` if that is allowed."""
        if self._open is None:
            return
        stage = wire.Stage.SHUT
        if fire_ns is not None and self._enabled(fire_ns):
            self.triggers.append(Trigger(self._open.shot, fire_ns, self._open.level, "misfire" not in self.failing))
            stage = wire.Stage.TIME_BREAK if self.triggers[-1].went_off else wire.Stage.TRIGGERED
        break_us = _BREAK_US + _FALSE_BREAK_US * ("offset" in self.failing)
        self._status = replace(self._status, stage=stage, break_us=break_us * (stage == wire.Stage.TIME_BREAK))
        self._open = self._fire_ns = None

    def receive(self, data: bytes, true_ns: int) -> None:
        for message in self._decoder.feed(data):
            self.commands.append((true_ns, message))
            self._obey(message, true_ns)
        if isinstance(ready := self._open, wire.Ready) and wire.TRIGGER in self._tail + data:
            in_time = _LEAST_READY_NS <= true_ns - self._opened_ns <= ready.open_ms * 1_000_000
            self._finish(true_ns if in_time else None)
        self._tail = data[-1:]

    def _obey(self, message: wire.Message, true_ns: int) -> None:
        if isinstance(message, wire.Beat):
            self._beat_ns = true_ns
        elif isinstance(message, wire.Close):
            self._finish()
        elif isinstance(message, wire.Release) and self._enabled(true_ns) and self._confirm is None:
            if message.token != self._status.released:
                self.releases.append((true_ns, message.slot))
                self._confirm = None if "no-release" in self.failing else (true_ns + self._release_ns, message.token)
        elif isinstance(message, wire.Gate | wire.Ready) and message.token != self._status.token:
            self._finish()
            self._open, self._opened_ns = message, true_ns
            self._status = replace(self._status, token=message.token, stage=wire.Stage.OPEN, break_us=0)
            gate = isinstance(message, wire.Gate)
            if not self._enabled(true_ns) or (gate and getattr(message, "edge", 0) != self._status.edge + 1):
                self._finish()

    @property
    def _edge_lag_ns(self) -> int:
        return PULSE_NS * ("inverted" in self.failing)

    @property
    def _stray_ns(self) -> int | None:
        if "stray-pulse" not in self.failing or not isinstance(self._open, wire.Gate) or self._fire_ns is not None:
            return None
        return max(self._opened_ns // SECOND * SECOND + _STRAY_AFTER_NS, self._opened_ns + _REPORT_NS)

    def speaks_ns(self, true_ns: int) -> int:
        edge_ns = (true_ns - self._edge_lag_ns) // SECOND * SECOND + SECOND + self._edge_lag_ns
        events_ns = edge_ns, self._fire_ns, self._stray_ns, true_ns if self._status is not self._said else None
        return max(min(filter(None, events_ns)), true_ns) + _REPORT_NS

    def advance(self, true_ns: int) -> bytes:
        seconds = self._seconds.due(true_ns - self._edge_lag_ns)
        edges_ns = [second_ns + self._edge_lag_ns for second_ns in seconds if "no-pps" not in self.failing]
        if (stray_ns := self._stray_ns) and stray_ns <= true_ns:
            edges_ns = sorted([*edges_ns, stray_ns])
        for edge_ns in edges_ns:
            self._status = replace(self._status, edge=self._status.edge + 1)
            if (
                isinstance(gate := self._open, wire.Gate)
                and gate.edge == self._status.edge
                and edge_ns - self._opened_ns < SECOND
            ):
                self._fire_ns = edge_ns + gate.delay_us * 1000
        if self._fire_ns is not None and self._fire_ns <= true_ns:
            self._finish(self._fire_ns)
        open_ns = self._open.open_ms * 1_000_000 if isinstance(self._open, wire.Ready) else 2 * SECOND
        if not self._enabled(true_ns) or true_ns - self._opened_ns > open_ns:
            self._finish()
        if self._confirm and true_ns >= self._confirm[0]:
            self._status, self._confirm = replace(self._status, released=self._confirm[1]), None
        key_on, fed = "key-off" not in self.failing, true_ns - self._beat_ns <= _WATCHDOG_NS
        if (key_on, fed) != (self._status.key_on, self._status.fed):
            self._status = replace(self._status, key_on=key_on, fed=fed)
        if not seconds and self._status is self._said:
            return b""
        self._said = self._status
        return wire.encode(self._status)
