"""Puts numbered packets back in order, and says when to ask for the missing ones."""

from typing import Generic, TypeVar

T = TypeVar("T")
_LONGEST_SILENCE_S = 120.0


class Reorder(Generic[T]):
    """Packets behind a hole wait for it. The hole is given up after `tries` requests that brought nothing.

    Requests into a silent link do not count, until it has been silent for longer than a digitizer's buffer lasts.
    """

    def __init__(self, retry_s: float, tries: int, most_held: int = 2000) -> None:
        self.expected: int | None = None
        self._retry_s, self._tries, self._most_held = retry_s, tries, most_held
        self._held: dict[int, T] = {}
        self.asked, self._ask_at_s = 0, 0.0
        self._heard_s = 0.0

    def push(self, number: int, packet: T, now_s: float) -> list[T]:
        """Returns the packets that are now in order. A repeat is dropped."""
        self._heard_s = now_s
        if self.expected is None:
            self.expected = number
        if number < self.expected:
            return []
        filling = number == self.expected and bool(self._held)
        self._held.setdefault(number, packet)
        if len(self._held) > self._most_held:
            return self.skip_to(min(self._held))
        if filling:  # a resend is under way, so let it run
            self.asked, self._ask_at_s = 0, now_s + self._retry_s
        return self._release()

    def _release(self) -> list[T]:
        ready = []
        while self.expected in self._held:
            assert self.expected is not None
            ready.append(self._held.pop(self.expected))
            self.expected += 1
        if not self._held:
            self.asked, self._ask_at_s = 0, 0.0
        return ready

    def request(self, now_s: float) -> tuple[range | None, list[T]]:
        """The numbers to ask for now, if any, and the packets released by giving up on them."""
        if not self._held or now_s < self._ask_at_s:
            return None, []
        assert self.expected is not None
        if self.asked >= self._tries or now_s - self._heard_s > _LONGEST_SILENCE_S:
            return None, self.skip_to(min(self._held))
        self.asked, self._ask_at_s = self.asked + (now_s - self._heard_s <= self._retry_s), now_s + self._retry_s
        return range(self.expected, min(self._held)), []

    def skip_to(self, number: int) -> list[T]:
        """Stop waiting for anything before `number`."""
        ready = [self._held.pop(held) for held in sorted(self._held) if held < number]
        self.expected = max(number, self.expected or 0)
        self.asked, self._ask_at_s = 0, 0.0
        return ready + self._release()

    def drain(self) -> list[T]:
        """Everything held, after which the next packet starts a new series."""
        ready = self.skip_to(max(self._held) + 1) if self._held else []
        self.expected = None
        return ready
