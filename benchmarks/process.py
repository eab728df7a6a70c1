"""What a process has used."""

import multiprocessing
import os
import time
from pathlib import Path
from typing import Any, NamedTuple


class Timed(NamedTuple):
    time_s: float
    peak_mb: float
    result: Any


def processor_s(pid):
    return sum(int(path.read_text().split()[0]) for path in Path(f"/proc/{pid}/task").glob("*/schedstat")) / 1e9


def memory_mb(pid, kind):
    return int(Path(f"/proc/{pid}/status").read_text().partition(f"{kind}:")[2].split()[0]) / 1000


def _timed(function, *arguments, **keywords):
    began_s = time.perf_counter()
    result = function(*arguments, **keywords)
    return Timed(time.perf_counter() - began_s, memory_mb(os.getpid(), "VmHWM"), result)


def apart(*arguments, **keywords):
    """Calls the function that is the first argument in a new process, so that the peak memory is that call's."""
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        return pool.apply(_timed, arguments, keywords)
