"""A pseudo-terminal under a fixed name, which behaves as a serial cable does."""

import contextlib
import os
import select
import tty
from pathlib import Path

_MOST_WAITING = 1 << 20


class Terminal:
    """What is sent while no program has the port open is lost. Unplugging takes the name away."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.handle: int | None = None
        self._waiting = bytearray()

    def plug(self) -> None:
        if self.handle is None:
            self.handle, other_end = os.openpty()
            tty.setraw(other_end)
            os.set_blocking(self.handle, False)
            if self.path.is_symlink():
                self.path.unlink()
            self.path.symlink_to(os.ttyname(other_end))
            os.close(other_end)

    def unplug(self) -> None:
        if self.handle is not None:
            self.path.unlink(missing_ok=True)
            os.close(self.handle)
            self.handle = None

    @property
    def in_use(self) -> bool:
        if self.handle is None:
            return False
        poll = select.poll()
        poll.register(self.handle, select.POLLHUP)
        return not poll.poll(0)

    def read(self) -> bytes:
        with contextlib.suppress(OSError):
            return b"" if self.handle is None else os.read(self.handle, 1 << 16)
        return b""

    def write(self, data: bytes) -> None:
        if self.handle is None or not self.in_use or len(self._waiting) > _MOST_WAITING:
            self._waiting.clear()
            return
        self._waiting += data
        with contextlib.suppress(OSError):
            del self._waiting[: os.write(self.handle, self._waiting)]
