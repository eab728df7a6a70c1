"""A sensor that lies: its sentences are well formed and on time, and what they say is not so."""

from collections import deque
from typing import Generic, TypeVar

from obsdeck.basics._time import SECOND

T = TypeVar("T")
LIES = "stuck", "stale", "offset"
STALE_NS = 30 * SECOND


class Memory(Generic[T]):
    """`stuck` repeats the last true value, and `stale` gives that of half a minute ago."""

    def __init__(self) -> None:
        self._past: deque[tuple[int, T]] = deque()
        self._stuck: list[T] = []

    def told(self, time_ns: int, truth: T, failing: set[str]) -> T:
        self._past.append((time_ns, truth))
        while self._past[0][0] < time_ns - STALE_NS:
            self._past.popleft()
        if "stuck" not in failing or not self._stuck:
            self._stuck = [truth]
        return self._past[0][1] if "stale" in failing else self._stuck[0]
