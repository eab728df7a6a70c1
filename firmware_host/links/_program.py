"""What the link runs: a program that is handed bytes and the time, and leaves bytes to send."""

from typing import NamedTuple


class Now(NamedTuple):
    """The host's two clocks. Only `steady_ns` measures durations: the wall clock may be wrong, and may step."""

    wall_ns: int
    steady_ns: int


class Timed(NamedTuple):
    """Bytes to send at a moment of the steady clock, and not at all after `latest_ns`."""

    port: str
    data: bytes
    at_ns: int
    latest_ns: int


class Program:
    """Base class of the logic behind a set of named ports.

    It reads no clock and opens no port, so it runs alike on real ports and on the simulator's virtual time.
    """

    def __init__(self) -> None:
        self.outbox: list[tuple[str, bytes]] = []  # ports and bytes, which are sent at once
        self.timed: Timed | None = None  # one write that must go out at an exact moment
        self.done = False  # set to end the run

    def received(self, port: str, data: bytes, now: Now) -> None:
        """Bytes arrived from a port at `now`, which may be a little in the past."""
        raise NotImplementedError

    def tick(self, now: Now) -> None:
        """Called several times a second, whether or not anything arrived."""

    def connected(self, port: str, now: Now) -> None:
        """The port was opened, for the first time or again."""

    def disconnected(self, port: str, cause: str, now: Now) -> None:
        """The port was lost, or could not be opened. The link keeps trying."""

    def sent(self, timed: Timed, at_ns: int | None) -> None:
        """`timed` went out at `at_ns`, or not at all if that is None. The tick just before could have withdrawn it."""
