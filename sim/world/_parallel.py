"""Shares independent jobs among the cores."""

import multiprocessing
import os
import sys
import threading
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor

from obsdeck.basics._progress import track

_jobs: list[Callable[[int], None]] = []


def _run(number: int) -> None:
    _jobs[-1](number)


def for_each_in_parallel(job: Callable[[int], None], count: int, label: str) -> None:
    """Calls `job` with 0 to `count` - 1, in forked processes where that is safe. Only what it writes to files lasts."""
    if sys.platform != "linux" or threading.active_count() > 1 or multiprocessing.current_process().daemon:
        for number in track(range(count), label):
            job(number)
        return
    _jobs.append(job)
    try:
        with ProcessPoolExecutor(min(len(os.sched_getaffinity(0)), count), multiprocessing.get_context("fork")) as pool:
            for future in track([pool.submit(_run, number) for number in range(count)], label):
                future.result()
    finally:
        _jobs.pop()
