"""Puts numbered packets back in order, and says when to ask for the missing ones."""

from typing import Generic, TypeVar

T = TypeVar("T")
_LONGEST_SILENCE_S = 120.0  # about as long as a digitizer's buffer lasts


class Reorder(Generic[T]):
    """A reorder buffer: the packets behind a hole wait for it to be filled.

    The hole is asked for every `retry_s`. It is given up after `tries` requests that brought nothing, or once over
    `most_held` packets wait. Requests into a silent link do not count, until it has been silent for longer than a
    digitizer's buffer lasts.
    """

    def __init__(self, retry_s: float, tries: int, most_held: int = 2000) -> None:
        self.expected: int | None = None  # the number of the next packet to release; None before the first
        self.asked = 0  # the requests so far for the present hole
        self._retry_s = retry_s
        self._tries = tries
        self._most_held = most_held
        self._held: dict[int, T] = {}
        self._next_request_s = 0.0
        self._last_packet_s = 0.0

    def push(self, number: int, packet: T, now_s: float) -> list[T]:
        """Take a packet, and return those that are now in order. A repeat is dropped."""
        self._last_packet_s = now_s
        if self.expected is None:
            self.expected = number
        if number < self.expected:
            return []
        fills_the_hole = number == self.expected and bool(self._held)
        self._held.setdefault(number, packet)
        if len(self._held) > self._most_held:
            return self.skip_to(min(self._held))
        if fills_the_hole:  # a resend is under way, so let it run
            self._restart_requests(at_s=now_s + self._retry_s)
        return self._release()

    def _restart_requests(self, at_s: float = 0.0) -> None:
        self.asked = 0
        self._next_request_s = at_s

    def _release(self) -> list[T]:
        ready = []
        while self.expected in self._held:
            assert self.expected is not None
            ready.append(self._held.pop(self.expected))
            self.expected += 1
        if not self._held:
            self._restart_requests()
        return ready

    def request(self, now_s: float) -> tuple[range | None, list[T]]:
        """Return the numbers to ask for now, if any, and the packets that are released by giving up on them."""
        if not self._held or now_s < self._next_request_s:
            return None, []
        assert self.expected is not None
        silence_s = now_s - self._last_packet_s
        if self.asked >= self._tries or silence_s > _LONGEST_SILENCE_S:
            return None, self.skip_to(min(self._held))
        if silence_s <= self._retry_s:
            self.asked += 1
        self._next_request_s = now_s + self._retry_s
        return range(self.expected, min(self._held)), []

    def skip_to(self, number: int) -> list[T]:
        """Stop waiting for anything before `number`, and return the packets that this releases."""
        ready = [self._held.pop(held) for held in sorted(self._held) if held < number]
        self.expected = max(number, self.expected or 0)
        self._restart_requests()
        return ready + self._release()

    def drain(self) -> list[T]:
        """Return everything that is held, in order. The next packet starts a new series."""
        ready = self.skip_to(max(self._held) + 1) if self._held else []
        self.expected = None
        return ready
