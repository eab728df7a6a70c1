"""Shares work among threads, for code that spends its time outside the interpreter."""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

T = TypeVar("T")
R = TypeVar("R")
_MAX_CORES = 8  # used at once, however many the machine has


def _available_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


CORES = min(_available_cores(), _MAX_CORES)


def in_threads(function: Callable[[T], R], items: Iterable[T]) -> Iterator[R]:
    """Calls `function` on each item, in parallel, and yields the results in order.

    Only as many calls are under way as there are cores, which bounds the memory.
    """
    with ThreadPoolExecutor(CORES) as pool:
        running: deque[Future[R]] = deque()
        for item in items:
            running.append(pool.submit(function, item))
            if len(running) > CORES:
                yield running.popleft().result()
        while running:
            yield running.popleft().result()
