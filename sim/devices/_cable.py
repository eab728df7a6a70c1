"""The cable between a device and the host, and the faults that can be put on either."""

from collections import deque

import numpy as np

from obsdeck.basics._errors import InputError
from obsdeck.basics._time import to_ns
from sim.devices._device import Device

_DELAY_NS = 3300_000_000


class Cable(Device):
    """Under `corrupt`, about half of what passes, either way, has a byte changed, lost or added. Under
    `delayed`, what the device sends comes 3.3 s late."""

    faults = ("corrupt", "silence", "unplug", "delayed")

    def __init__(self, device: Device, seed: int = 0) -> None:
        super().__init__()
        self.device = device
        self._random = np.random.default_rng(seed)
        self._until_ns: dict[str, int] = {}
        self._on_the_way: deque[tuple[int, bytes]] = deque()

    def check(self, kind: str) -> None:
        kinds = self.faults + self.device.faults
        if kind not in kinds:
            raise InputError(f"{kind!r} is not a fault of this device; it has {', '.join(kinds)}")

    def fail(self, kind: str, true_ns: int, seconds: float) -> None:
        self.check(kind)
        if kind == "reboot":
            self.device.reboot(true_ns)
        else:
            self._until_ns[kind] = true_ns + to_ns(seconds)

    def _carry(self, data: bytes) -> bytes:
        if self.failing & {"silence", "unplug"}:
            return b""
        if not (data and "corrupt" in self.failing and self._random.random() < 0.5):
            return data
        at = int(self._random.integers(len(data)))
        changed = bytes([data[at] ^ int(self._random.integers(1, 256))])
        changed_lost_or_added = changed, b"", changed + data[at : at + 1]
        return data[:at] + changed_lost_or_added[self._random.integers(3)] + data[at + 1 :]

    def advance(self, true_ns: int) -> bytes:
        self.failing = self.device.failing = {kind for kind, until_ns in self._until_ns.items() if true_ns < until_ns}
        if data := self._carry(self.device.advance(true_ns)):
            self._on_the_way.append((true_ns, data))
        sent_by_ns = true_ns - (_DELAY_NS if "delayed" in self.failing else 0)
        arrived = b""
        while self._on_the_way and self._on_the_way[0][0] <= sent_by_ns:
            arrived += self._on_the_way.popleft()[1]
        return arrived

    def speaks_ns(self, true_ns: int) -> int | None:
        return self.device.speaks_ns(true_ns)

    def receive(self, data: bytes, true_ns: int) -> None:
        if data := self._carry(data):
            self.device.receive(data, true_ns)
