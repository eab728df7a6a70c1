"""The firing box and the firing system behind it, as docs/firing-box.md specifies."""

from dataclasses import dataclass, replace

from firmware_host.deck_gear import _firing_box as wire
from obsdeck.basics._time import SECOND, to_ns
from sim.devices._device import Device, Metronome
from sim.devices._gps import PULSE_NS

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
        self._release_ns = to_ns(release_s)
        self._seconds = Metronome()
        self.reboot(0)

    def reboot(self, true_ns: int) -> None:
        self._status = self._said = wire.Status(0, 0, 0, 0, wire.Stage.NONE, 0, 0)
        self._decoder = wire.Decoder()
        self._tail = b""
        self._beat_ns = -_WATCHDOG_NS
        self._open: wire.Gate | wire.Ready | None = None
        self._opened_ns = 0
        self._had_stray_fault = False  # at the last advance
        self._sound_until_ns = 0  # no stray pulse comes before this, so that each is reported when it happens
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
        break_us = 0
        if stage == wire.Stage.TIME_BREAK:
            break_us = _BREAK_US + (_FALSE_BREAK_US if "offset" in self.failing else 0)
        self._status = replace(self._status, stage=stage, break_us=break_us)
        self._open = self._fire_ns = None

    def receive(self, data: bytes, true_ns: int) -> None:
        for message in self._decoder.feed(data):
            self.commands.append((true_ns, message))
            self._obey(message, true_ns)
        ready = self._open
        if isinstance(ready, wire.Ready) and wire.TRIGGER in self._tail + data:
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
            self._open = message
            self._opened_ns = true_ns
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
        return max(
            self._opened_ns // SECOND * SECOND + _STRAY_AFTER_NS, self._opened_ns + _REPORT_NS, self._sound_until_ns
        )

    def speaks_ns(self, true_ns: int) -> int:
        edge_ns = (true_ns - self._edge_lag_ns) // SECOND * SECOND + SECOND + self._edge_lag_ns
        events_ns = edge_ns, self._fire_ns, self._stray_ns, true_ns if self._status is not self._said else None
        return max(min(filter(None, events_ns)), true_ns) + _REPORT_NS

    def _count_edge(self, edge_ns: int) -> None:
        """Counts a PPS edge, and sets the time of the trigger if the open gate was waiting for that edge."""
        self._status = replace(self._status, edge=self._status.edge + 1)
        gate = self._open
        if isinstance(gate, wire.Gate) and gate.edge == self._status.edge and edge_ns - self._opened_ns < SECOND:
            self._fire_ns = edge_ns + gate.delay_us * 1000

    def advance(self, true_ns: int) -> bytes:
        """The status is sent once a second, and whenever it changes."""
        seconds = self._seconds.due(true_ns - self._edge_lag_ns)
        edges_ns = [second_ns + self._edge_lag_ns for second_ns in seconds if "no-pps" not in self.failing]
        if not self._had_stray_fault:
            self._sound_until_ns = true_ns + _REPORT_NS
        self._had_stray_fault = "stray-pulse" in self.failing
        stray_ns = self._stray_ns
        if stray_ns and stray_ns <= true_ns:
            edges_ns = sorted([*edges_ns, stray_ns])
        for edge_ns in edges_ns:
            self._count_edge(edge_ns)
        if self._fire_ns is not None and self._fire_ns <= true_ns:
            self._finish(self._fire_ns)
        open_ns = self._open.open_ms * 1_000_000 if isinstance(self._open, wire.Ready) else 2 * SECOND
        if not self._enabled(true_ns) or true_ns - self._opened_ns > open_ns:
            self._finish()
        if self._confirm and true_ns >= self._confirm[0]:
            self._status = replace(self._status, released=self._confirm[1])
            self._confirm = None
        key_on = "key-off" not in self.failing
        fed = true_ns - self._beat_ns <= _WATCHDOG_NS
        if (key_on, fed) != (self._status.key_on, self._status.fed):
            self._status = replace(self._status, key_on=key_on, fed=fed)
        if not seconds and self._status is self._said:
            return b""
        self._said = self._status
        return wire.encode(self._status)
