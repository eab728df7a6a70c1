"""The keys typed at the controller's own terminal, read without ever waiting for them."""

import contextlib
import os
import select
import sys
from collections.abc import Iterator

_ENTER_KEYS = "\r\n"
_HOLD_KEYS = " \x1b"  # the space bar and Escape
_ERASE_KEYS = "\x7f\b"
_BYTES_PER_READ = 256

# Places in the list that termios.tcgetattr returns.
_INPUT_FLAGS = 0
_LOCAL_FLAGS = 3
_CONTROL_CHARACTERS = 6


class Keyboard:
    """Reads the file descriptor `handle`, if there is one. `typed` is the line so far."""

    def __init__(self, handle: int | None) -> None:
        self.typed = ""
        self._handle = handle

    def commands(self) -> list[str]:
        """The lines finished since the last call, as they were typed.

        The space bar and Escape give "hold" at once, and stay in their line unless they were pressed by themselves.
        The end of the input gives "quit" on a terminal, and "hold" on anything else.
        """
        if self._handle is None:
            return []
        readable, _, _ = select.select([self._handle], [], [], 0)
        if not readable:
            return []
        try:
            keys = os.read(self._handle, _BYTES_PER_READ).decode(errors="replace")
        except OSError:
            keys = ""
        if not keys:
            is_terminal = os.isatty(self._handle)
            self._handle = None
            return ["quit" if is_terminal else "hold"]
        return self._edit_line(keys)

    def _edit_line(self, keys: str) -> list[str]:
        commands = []
        for key in keys:
            if key in _ENTER_KEYS:
                commands.append(self.typed)
                self.typed = ""
            elif key in _HOLD_KEYS:
                commands.append("hold")
                self.typed += " "
            elif key in _ERASE_KEYS:
                self.typed = self.typed[:-1]
            else:
                self.typed += key if key.isprintable() else "?"
        if self.typed.isspace():
            self.typed = ""
        return [command for command in commands if command]


@contextlib.contextmanager
def keyboard() -> Iterator[Keyboard]:
    """Standard input as a Keyboard. On a terminal, keys arrive one by one, and those typed beforehand are dropped.

    Ctrl-S and Ctrl-Z, which would freeze the controller, do nothing.
    """
    try:
        handle = sys.stdin.fileno()
    except (OSError, ValueError, AttributeError):
        handle = None
    if handle is None or not os.isatty(handle):
        yield Keyboard(handle)
        return
    import termios

    original = termios.tcgetattr(handle)
    raw = termios.tcgetattr(handle)
    raw[_INPUT_FLAGS] &= ~termios.IXON  # Ctrl-S
    raw[_LOCAL_FLAGS] &= ~(termios.ICANON | termios.ECHO)
    raw[_CONTROL_CHARACTERS][termios.VMIN] = 1
    raw[_CONTROL_CHARACTERS][termios.VTIME] = 0
    raw[_CONTROL_CHARACTERS][termios.VSUSP] = b"\0"  # Ctrl-Z
    termios.tcsetattr(handle, termios.TCSAFLUSH, raw)
    try:
        yield Keyboard(handle)
    finally:
        with contextlib.suppress(termios.error):
            termios.tcsetattr(handle, termios.TCSAFLUSH, original)
