"""Shares work among forked processes, for code that spends its time in the interpreter, as drawing does."""

import ctypes
import gc
import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from typing import Any, TypeVar

from obsdeck.basics._errors import RunError
from shipboard.experiment._threads import CORES

R = TypeVar("R")

_jobs: Sequence[Callable[[], Any]] = ()  # a forked process finds its work here, so that none of it is pickled


def _end_with_parent() -> None:
    """Waits for the parent process to end, and then ends this one, so that no worker is left behind."""
    parent = multiprocessing.parent_process()
    assert parent
    parent.join()
    os._exit(1)


def _start_worker(jobs: Sequence[Callable[[], Any]]) -> None:
    global _jobs
    _jobs = jobs
    gc.freeze()  # or each collection would copy the pages that are shared with the parent
    signal.signal(signal.SIGINT, signal.SIG_DFL)  # Ctrl-C ends it at once, and the parent says so
    threading.Thread(target=_end_with_parent, daemon=True).start()


def _run(index: int) -> Any:
    """Runs one job, and gives its memory back to the system.

    A figure's arrays are held in reference cycles, and the C library keeps what is freed. Either would add to the
    memory of the next job.
    """
    result = _jobs[index]()
    gc.collect()
    malloc_trim = getattr(ctypes.CDLL(None), "malloc_trim", None)
    if malloc_trim:
        malloc_trim(0)
    return result


def in_processes(jobs: Sequence[Callable[[], R]]) -> Iterator[R]:
    """Runs the jobs in parallel, and yields their results in order. A job changes nothing in the caller's memory.

    Forking is safe only on Linux and while there is one thread. Otherwise the jobs are run one after another.
    """
    workers = min(len(jobs), CORES)
    is_worker = multiprocessing.parent_process() is not None
    can_fork = sys.platform == "linux" and threading.active_count() == 1 and not is_worker
    if workers < 2 or not can_fork:
        for job in jobs:
            yield job()
        return
    pool = ProcessPoolExecutor(workers, multiprocessing.get_context("fork"), _start_worker, (jobs,))
    try:
        yield from pool.map(_run, range(len(jobs)))
    except BrokenProcessPool:
        raise RunError("a worker process was killed; the computer may be short of memory") from None
    finally:
        pool.shutdown(cancel_futures=True)
