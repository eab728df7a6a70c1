"""An Earth Data PS6-24."""

from collections import OrderedDict

import numpy as np

from firmware_host.digitizers import _earthdata as wire
from obsdeck.basics._time import SECOND
from sim.devices._device import Device
from sim.devices._signal import Oscillator, Signal, pattern


class EarthData(Device):
    """Asked to resend, it goes back to that second if it still has it, and catches up two packets at a time."""

    faults = ("reboot", "no-fix")

    def __init__(
        self, true_ns: int, channels: int, rate_hz: int, signal: Signal = pattern, drift: float = 0.0, kept_s: int = 120
    ) -> None:
        super().__init__()
        self.clock = Oscillator(true_ns, true_ns, drift)
        self._channels = channels
        self._rate_hz = rate_hz
        self._signal = signal
        self._kept_s = kept_s
        self.reboot(true_ns)

    def reboot(self, true_ns: int) -> None:
        self._sampled = self._sent = self._first = self.clock.reading(true_ns) // SECOND + 1
        self._packets: OrderedDict[int, bytes] = OrderedDict()
        self._heard = b""
        self._last_fix = 0
        self._jumped_s = 0
        self._by_stamp: dict[int, int] = {}  # the second in which each stamp was last given

    def jump(self, true_ns: int, seconds: float) -> None:
        """Steps the stamps of later packets either way, by whole seconds. No sample is lost."""
        self._jumped_s += round(seconds)

    def advance(self, true_ns: int) -> bytes:
        now = self.clock.reading(true_ns) // SECOND
        for second in range(max(self._sampled, now - self._kept_s), now):
            counter = second - self._first + 1
            rate_hz = self._rate_hz
            self._last_fix = self._last_fix if "no-fix" in self.failing else counter
            counts = np.array(
                [self._signal(k, rate_hz, second * rate_hz, rate_hz, self.clock) for k in range(self._channels)]
            )
            stamp = second + self._jumped_s
            self._by_stamp[stamp] = second
            self._packets[second] = wire.encode(
                wire.Packet(counter, stamp, counts.clip(-(2**23), 2**23 - 1), self._last_fix, 14.2, 2.5)
            )
        while len(self._packets) > self._kept_s:
            self._packets.popitem(last=False)
        while len(self._by_stamp) > self._kept_s:
            del self._by_stamp[min(self._by_stamp, key=self._by_stamp.__getitem__)]
        self._sampled = max(self._sampled, now)
        first = max(self._sent, next(iter(self._packets), self._sent))
        self._sent = min(self._sampled, first + 2)
        return b"".join(self._packets[second] for second in range(first, self._sent))

    def receive(self, data: bytes, true_ns: int) -> None:
        for stamp in wire.requested_seconds(self._heard + data):
            second = self._by_stamp.get(stamp, 0)
            self._sent = second if second in self._packets else self._sent
        self._heard = (self._heard + data)[-16:]
