"""The keys typed at the controller's own terminal."""

import contextlib
import os
import select
import sys
from collections.abc import Iterator

_HOLD_KEYS = " \x1b"


class Keyboard:
    """`typed` is the line so far."""

    def __init__(self, handle: int | None) -> None:
        self.typed, self._handle = "", handle

    def commands(self) -> list[str]:
        """Whole lines, as they were typed. The space bar and Escape are "hold" at once, and stay in their line unless
        they were pressed by themselves. A lost terminal is "quit"."""
        if self._handle is None or not select.select([self._handle], [], [], 0)[0]:
            return []
        try:
            keys = os.read(self._handle, 256).decode(errors="replace")
        except OSError:
            keys = ""
        if not keys:
            terminal, self._handle = os.isatty(self._handle), None
            return ["quit" if terminal else "hold"]
        commands = []
        for key in keys:
            if key in "\r\n":
                commands.append(self.typed)
                self.typed = ""
            elif key in _HOLD_KEYS:
                commands.append("hold")
                self.typed += " "
            elif key in "\x7f\b":
                self.typed = self.typed[:-1]
            else:
                self.typed += key if key.isprintable() else "?"
        if self.typed.isspace():
            self.typed = ""
        return [command for command in commands if command]


@contextlib.contextmanager
def keyboard() -> Iterator[Keyboard]:
    """Keys arrive one by one, and what was typed beforehand is thrown away. Ctrl-S and Ctrl-Z do nothing."""
    try:
        handle = sys.stdin.fileno()
    except (OSError, ValueError, AttributeError):
        handle = None
    if handle is None or not os.isatty(handle):
        yield Keyboard(handle)
        return
    import termios

    before, raw = termios.tcgetattr(handle), termios.tcgetattr(handle)
    raw[0] &= ~termios.IXON
    raw[3] &= ~(termios.ICANON | termios.ECHO)
    raw[6][termios.VMIN], raw[6][termios.VTIME], raw[6][termios.VSUSP] = 1, 0, b"\0"
    termios.tcsetattr(handle, termios.TCSAFLUSH, raw)
    try:
        yield Keyboard(handle)
    finally:
        with contextlib.suppress(termios.error):
            termios.tcsetattr(handle, termios.TCSAFLUSH, before)
