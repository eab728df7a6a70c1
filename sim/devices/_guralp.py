"""A Guralp DM24: GCF frames, each waiting for its answer, and the console."""

import numpy as np

from firmware_host.digitizers import _gcf as wire
from firmware_host.digitizers._gcf_console import COMPONENTS, tap_chains
from obsdeck.basics._time import SECOND, span_ns
from sim.devices._device import Device
from sim.devices._signal import Oscillator, Signal, pattern

_ANSWER_NS = 150_000_000
_CONSOLE_NS = 60 * SECOND
_KEPT_BLOCKS = 255
_BLOCK_SAMPLES = {400: 200, 500: 250, 625: 250, 800: 200, 1000: 250, 1250: 250}
_STATUS = "{0} o/s=     90 drift=      0 pwm= 8187  {1}\r\n{0} External supply : 14.2V Temperature  2.50'C\r\n"


class Guralp(Device):
    """Sends component Z as signal channel 0, N as 1, E as 2 and X as 3. `masks` says which come from each tap."""

    faults = ("reboot", "no-fix")

    def __init__(
        self,
        true_ns: int,
        taps_hz: tuple[int, ...] = (1000, 200, 100, 50),
        masks: tuple[int, ...] = (0, 0, 7, 0),
        signal: Signal = pattern,
        drift: float = 0.0,
    ) -> None:
        super().__init__()
        self.clock = Oscillator(true_ns, true_ns, drift)
        self.taps_hz = taps_hz
        self.masks = list(masks)
        self._signal = signal
        self.reboot(true_ns)

    def reboot(self, true_ns: int) -> None:
        self._second = self.clock.reading(true_ns) // SECOND + 1
        self._blocks: dict[int, bytes] = {}
        self._made = self._next = self._send_ns = self._console_until_ns = 0
        self._heard = self._out = b""
        self._jumped_s = 0

    def jump(self, true_ns: int, seconds: float) -> None:
        """Steps the stamps of later blocks either way, by whole seconds. No sample is lost."""
        self._jumped_s += round(seconds)

    def _blocks_of(self, tap: int, channel: int, second: int) -> list[wire.GcfBlock]:
        """One second of one stream."""
        rate_hz = self.taps_hz[tap]
        size = _BLOCK_SAMPLES.get(rate_hz, rate_hz)
        counts = self._signal(channel, rate_hz, second * rate_hz, rate_hz, self.clock).clip(-(2**23), 2**23 - 1)
        stream = f"SIM1{COMPONENTS[channel]}{2 * tap}"
        stamp_ns = (second + self._jumped_s) * SECOND
        return [
            wire.GcfBlock("OBS", stream, stamp_ns + span_ns(at, rate_hz), rate_hz, counts[at : at + size])
            for at in range(0, rate_hz, size)
        ]

    def _make(self, second: int) -> None:
        """Frames one second of every stream, and a status block every ten seconds."""
        blocks = []
        stamp_ns = (second + self._jumped_s) * SECOND
        for tap, mask in enumerate(self.masks):
            for channel in range(len(COMPONENTS)):
                if mask >> channel & 1:
                    blocks += self._blocks_of(tap, channel, second)
        blocks.sort(key=lambda block: block.end_ns)
        if second % 10 == 0:
            text = _STATUS.format(second, "No FIX" if "no-fix" in self.failing else "Auto 3D")
            blocks.append(wire.GcfBlock("OBS", "SIM100", stamp_ns, 0, np.zeros(0), text))
        for block in blocks:
            self._blocks[self._made] = wire.frame(self._made, wire.encode_block(block, three_bytes=True))
            self._made += 1
            self._blocks.pop(self._made - _KEPT_BLOCKS - 1, None)

    def advance(self, true_ns: int) -> bytes:
        now = self.clock.reading(true_ns) // SECOND
        for second in range(max(self._second, now - _KEPT_BLOCKS), now):
            self._make(second)
        self._second, self._next = max(self._second, now), max(self._next, self._made - _KEPT_BLOCKS)
        out = self._out
        self._out = b""
        if true_ns >= max(self._send_ns, self._console_until_ns) and self._next < self._made:
            out += self._blocks[self._next]
            self._next = self._next + 1
            self._send_ns = true_ns + _ANSWER_NS
        return out

    def receive(self, data: bytes, true_ns: int) -> None:
        self._heard += data
        if true_ns < self._console_until_ns:
            *lines, self._heard = self._heard.split(b"\n")
            for line in lines:
                self._obey(line.decode("ascii", "replace").upper().split())
            return
        while len(self._heard) >= 6:
            kind, _, third = self._heard[:3]
            if kind not in (wire.ACK, wire.NACK) or self._heard[4:6] != wire.answer(0, "SIM100")[4:]:
                self._heard = self._heard[1:]
                continue
            self._heard = self._heard[6:]
            self._send_ns = 0
            if kind == wire.NACK:
                self._next = max(self._next - (self._next - third) % 256, 0)
            elif third == wire.CONSOLE:
                self._console_until_ns = true_ns + _CONSOLE_NS
                self._heard = b""
                self._out = b"\r\nok_SIM1 "

    def _obey(self, words: list[str]) -> None:
        """Carries out one line typed at the console."""
        numbers = tuple(int(word) for word in words[:-1] if word.isdigit())
        if words == ["GO"]:
            self._console_until_ns = 0
            return
        if words[-1:] == ["SAMPLES/SEC"] and numbers in tap_chains():
            self.taps_hz = numbers
        elif words[-1:] == ["CONTINUOUS"] and len(numbers) == 2 and numbers[0] < 4:
            self.masks[numbers[0]] = numbers[1]
        self._out += b"\r\nok_SIM1 "
