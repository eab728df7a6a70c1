"""Stands in for the firing box in a dry run. The real one's port is never opened."""

import time
from dataclasses import replace

from firmware_host import _firing_box as wire


class DryBox:
    """A stream that confirms every release and answers every trigger at once."""

    def __init__(self) -> None:
        self._status, self._decoder = wire.Status(1, 1, 0, 0, wire.Stage.NONE, 0, 0), wire.Decoder()

    def read(self) -> bytes:
        time.sleep(0.1)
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
