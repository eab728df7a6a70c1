"""A home-built digitizer that speaks the obsdeck board protocol."""

from collections import OrderedDict

import numpy as np

from firmware_host.digitizers import _board as wire
from obsdeck.basics._time import SECOND, span_ns
from obsdeck.basics._types import Array
from sim.devices._device import Device, Metronome
from sim.devices._signal import Oscillator, Signal, pattern

_LATCH_RATE_HZ = 1000
_JUMP_S = 2
_FRACTIONS = 65536  # of a sample, in a latch
_LOW_BATTERY_MV_A_VOLT = 700


class Board(Device):
    """Keeps its last `buffer_frames` frames for resending. A channel's fault is on the last one."""

    faults = ("reboot", "no-pps", "dead-channel", "clipping", "clock-jump", "low-battery")

    def __init__(
        self, true_ns: int, signal: Signal = pattern, drift: float = 0.0, buffer_frames: int = 480, seed: int = 0
    ) -> None:
        super().__init__()
        self.battery_v = 14.2
        self.temperature_c = 2.5
        self._signal = signal
        self._drift = drift
        self._buffer_frames = buffer_frames
        self._random = np.random.default_rng(seed)
        self._jumped = False
        self.reboot(true_ns)

    def reboot(self, true_ns: int) -> None:
        """As after a loss of power: clock, settings and buffer are gone."""
        self.clock = Oscillator(true_ns, 0, self._drift)
        self._clock_state = wire.ClockState.UNSET
        self._decoder = wire.Decoder()
        self._seconds = Metronome()
        self._out = bytearray()
        self._layout: wire.Configure | None = None
        self._running = False
        self._run = 0
        self._sequence = 0
        self._frame = 0
        self._sent: OrderedDict[int, bytes] = OrderedDict()
        self._set_at_pps: tuple[int, int] | None = None

    def set_clock(self, true_ns: int, reading_ns: int) -> None:
        self.clock = Oscillator(true_ns, reading_ns, self._drift)
        self._clock_state = wire.ClockState.SET_ON_PPS

    def advance(self, true_ns: int) -> bytes:
        if "clock-jump" in self.failing and not self._jumped:
            self.jump(true_ns, _JUMP_S)
        self._jumped = "clock-jump" in self.failing
        for edge_ns in self._seconds.due(true_ns):
            self._sample(edge_ns)
            if "no-pps" not in self.failing:
                self._pulse(edge_ns)
            self._status(true_ns)
        self._sample(true_ns)
        out = bytes(self._out)
        self._out = bytearray()
        return out

    def jump(self, true_ns: int, seconds: float) -> None:
        """Steps the clock either way, by the nearest whole number of frames. No sample is lost."""
        self._sample(true_ns)
        frames_per_s = self._layout.frames_per_s if self._layout else 1
        frames = round(seconds * frames_per_s)
        self.clock = Oscillator(true_ns, self.clock.reading(true_ns) + frames * SECOND // frames_per_s, self._drift)
        self._frame += frames

    def _pulse(self, edge_ns: int) -> None:
        """At a PPS edge: sets the clock if that was asked for, and reports its reading."""
        if self._set_at_pps and 0 <= edge_ns - self._set_at_pps[0] <= SECOND:
            self.set_clock(edge_ns, self._set_at_pps[1])
        rate_hz = self._layout.rate_hz if self._layout else _LATCH_RATE_HZ
        second, within_ns = divmod(self.clock.reading(edge_ns) // 1000 * 1000, SECOND)  # a 1 MHz capture timer
        count, fraction = divmod(within_ns * rate_hz * _FRACTIONS // SECOND, _FRACTIONS)
        self._out += wire.encode(wire.Latch(second, count, fraction, rate_hz, 1000, self._clock_state))

    def _status(self, true_ns: int) -> None:
        second, within_ns = divmod(self.clock.reading(true_ns), SECOND)
        oldest = next(iter(self._sent), self._sequence)
        state = second, within_ns // 1_000_000, self._clock_state, self._running
        millivolts = self.battery_v * (_LOW_BATTERY_MV_A_VOLT if "low-battery" in self.failing else 1000)
        health = round(millivolts), round(self.temperature_c * 100)
        self._out += wire.encode(wire.Status(self._run, oldest, self._sequence, *state, *health))

    def _sample(self, true_ns: int) -> None:
        """Sends every frame that is complete by now."""
        layout = self._layout
        if not self._running or layout is None:
            return
        reading_ns = self.clock.reading(true_ns)
        skipped = reading_ns * layout.frames_per_s // SECOND - self._frame - 2 * self._buffer_frames - 100
        if skipped > 0:  # nobody listened for a long while, and these would have left the buffer
            self._frame = self._frame + skipped
            self._sequence = self._sequence + skipped
        while True:
            second, part = divmod(self._frame, layout.frames_per_s)
            first, stop = (layout.rate_hz * k // layout.frames_per_s for k in (part, part + 1))
            if second * SECOND + span_ns(stop, layout.rate_hz) > reading_ns:
                return
            channels = [self._counts(layout, channel, second, first, stop) for channel in range(len(layout.dividers))]
            head = self._run, self._sequence, second, first, stop - first, self._clock_state
            self._sent[self._sequence] = frame = wire.encode(wire.Data(*head, layout, tuple(channels)))
            if len(self._sent) > self._buffer_frames:
                self._sent.popitem(last=False)
            self._out += frame
            self._frame = self._frame + 1
            self._sequence = self._sequence + 1

    def _counts(self, layout: wire.Configure, channel: int, second: int, first: int, stop: int) -> Array:
        """One channel's part of the frame that runs from sample `first` to `stop` of this second."""
        limit = 1 << layout.bits - 1
        rate_hz = layout.rate_hz // layout.dividers[channel]
        indices = layout.indices(channel, first, stop - first)
        counts = self._signal(channel, rate_hz, second * rate_hz + indices.start, len(indices), self.clock)
        counts = counts.astype(np.int64)
        if channel == len(layout.dividers) - 1:
            if "dead-channel" in self.failing:
                counts *= 0
            if "clipping" in self.failing:
                counts *= limit
        return np.asarray((counts * layout.gains[channel]).clip(-limit, limit - 1))

    def receive(self, data: bytes, true_ns: int) -> None:
        for command in self._decoder.feed(data):
            if not self._obey(command, true_ns):
                self._out += wire.encode(wire.Refused(wire.code_of(command)))

    def _obey(self, command: wire.Message, true_ns: int) -> bool:
        """Whether the command was carried out."""
        match command:
            case wire.Configure() if not self._running and not command.problem():
                self._layout = command
            case wire.Start() if self._layout and self._clock_state != wire.ClockState.UNSET:
                if not self._running:
                    self._running, self._run, self._sequence = True, int(self._random.integers(1, 2**32)), 0
                    self._frame = self.clock.reading(true_ns) * self._layout.frames_per_s // SECOND + 1
                    self._sent.clear()
            case wire.Stop():
                self._running = False
            case wire.AskStatus():
                self._status(true_ns)
            case wire.Resend(run, sequence, count) if run == self._run:
                self._out += b"".join(self._sent.get(number, b"") for number in range(sequence, sequence + count))
            case wire.SetClock(second, _, True) if not self._running:
                self._set_at_pps = true_ns, second * SECOND
            case wire.SetClock(second, microsecond, False) if not self._running:
                self.clock = Oscillator(true_ns, second * SECOND + microsecond * 1000, self._drift)
                self._clock_state = wire.ClockState.ROUGH
            case _:
                return False
        return True
