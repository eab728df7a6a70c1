"""The network's one way into the shot controller: a UDP datagram that holds fire. Nothing else is understood."""

import contextlib
import errno
import re
import socket

from obsdeck.basics._errors import RunError

HELD = b"HELD\n"  # the controller's answer
HOLD_PORT_NUMBER = 7447

_TRIES = 10  # at sending a hold
_ANSWER_WAIT_S = 0.3  # after each try
_READ_WAIT_S = 0.2  # the longest that the listener blocks
_MOST_SENT_BYTES = 400  # of a hold
_MOST_READ_BYTES = 512  # of a hold
_MOST_ANSWER_BYTES = 64
_LONGEST_TEXT = 150  # characters of a datagram that are handed on, before its sender is added
_LONGEST_REASON = 200  # characters of a line that are kept as the reason

_HOLD = re.compile(r"(?is)\s*(?:hold|(?P<mammals>mammal)s?)[\s:,;.!]*(?P<reason>.*)")


def parse_hold(line: str) -> tuple[bool, str] | None:
    """Read a hold: whether it is a marine-mammal shutdown, and the sender's words. Returns None for any other line."""
    match = _HOLD.match(line)
    if not match:
        return None
    reason = "".join(letter for letter in match["reason"][:_LONGEST_REASON] if letter.isprintable())
    return bool(match["mammals"]), reason


class HoldListener:
    """A stream of one line for each hold, with its sender added. What is written goes to those not yet answered."""

    def __init__(self, address: tuple[str, int]) -> None:
        self._socket = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        self._unanswered: list[tuple[str, int]] = []
        try:
            self._socket.bind(address)
        except OSError:
            self._socket.close()
            raise
        self._socket.settimeout(_READ_WAIT_S)

    def read(self) -> bytes:
        try:
            data, sender = self._socket.recvfrom(_MOST_READ_BYTES)
        except TimeoutError:
            return b""
        words = data.decode("utf-8", "replace").split()
        text = " ".join(words)[:_LONGEST_TEXT]
        if not parse_hold(text):
            return b""
        self._unanswered.append(sender)
        return f"{text} (from {sender[0]})\n".encode()

    def write(self, data: bytes) -> None:
        while self._unanswered:
            with contextlib.suppress(OSError):
                self._socket.sendto(data, self._unanswered.pop())

    def close(self) -> None:
        self._socket.close()


def send_hold(address: tuple[str, int], mammals: bool, reason: str) -> None:
    """Send a hold until the controller answers that it is held. Raises RunError if it never does."""
    keyword = "MAMMALS" if mammals else "HOLD"
    cause = "no answer"
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as link:
        link.settimeout(_ANSWER_WAIT_S)
        for _ in range(_TRIES):
            try:
                link.connect(address)
                link.send(f"{keyword} {reason}".encode()[:_MOST_SENT_BYTES])
                if link.recv(_MOST_ANSWER_BYTES) == HELD:
                    return
            except OSError as error:
                timed_out = error.errno in (None, errno.ETIMEDOUT)
                cause = "no answer" if timed_out else (error.strerror or "").lower()
    host, port = address
    raise RunError(f"fire is NOT known to be held ({host}:{port}: {cause}); call the operator, or turn the key")
