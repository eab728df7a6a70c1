"""Work shared among forked processes, for code that spends its time in the interpreter, as drawing does."""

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

from obsdeck._errors import RunError
from shipboard._threads import CORES

R = TypeVar("R")

_jobs: Sequence[Callable[[], Any]] = ()  # a forked process finds its work here, so that none of it is pickled


def _end_with_parent() -> None:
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
    """A figure's arrays are held in cycles, and the C library keeps what is freed. Either would add to the next job."""
    result = _jobs[index]()
    gc.collect()
    if trim := getattr(ctypes.CDLL(None), "malloc_trim", None):
        trim(0)
    return result


def in_processes(jobs: Sequence[Callable[[], R]]) -> Iterator[R]:
    """The jobs' results, in order. A job changes nothing in the caller's memory.

    Forking is safe only on Linux and while there is one thread. Otherwise the jobs are run one after another.
    """
    alone = threading.active_count() == 1 and multiprocessing.parent_process() is None
    if min(len(jobs), CORES) < 2 or sys.platform != "linux" or not alone:
        yield from (job() for job in jobs)
        return
    pool = ProcessPoolExecutor(min(len(jobs), CORES), multiprocessing.get_context("fork"), _start_worker, (jobs,))
    try:
        yield from pool.map(_run, range(len(jobs)))
    except BrokenProcessPool:
        raise RunError("a worker process was killed; the computer may be short of memory") from None
    finally:
        pool.shutdown(cancel_futures=True)
