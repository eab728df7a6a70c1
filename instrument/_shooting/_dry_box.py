"""Stands in for the firing box in a dry run. The real one's port is never opened."""

import time
from dataclasses import replace

from firmware_host.deck_gear import _firing_box as wire

_STATUS_INTERVAL_S = 0.1


class DryBox:
    """A byte stream that acts as a box with its key on, and confirms every release and trigger at once."""

    def __init__(self) -> None:
        self._status = wire.Status(key_on=1, fed=1, edge=0, token=0, stage=wire.Stage.NONE, break_us=0, released=0)
        self._decoder = wire.Decoder()

    def read(self) -> bytes:
        time.sleep(_STATUS_INTERVAL_S)
        return wire.encode(self._status)

    def write(self, data: bytes) -> None:
        status = self._status
        if data == wire.TRIGGER and status.stage == wire.Stage.OPEN:
            status = replace(status, stage=wire.Stage.TIME_BREAK)
        for message in self._decoder.feed(data):
            if isinstance(message, wire.Ready):
                status = replace(status, token=message.token, stage=wire.Stage.OPEN)
            elif isinstance(message, wire.Release):
                status = replace(status, released=message.token)
            elif isinstance(message, wire.Close) and status.stage == wire.Stage.OPEN:
                status = replace(status, stage=wire.Stage.SHUT)
        self._status = status

    def close(self) -> None:
        """There is nothing to close."""
