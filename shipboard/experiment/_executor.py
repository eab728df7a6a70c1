"""Shares work out shot by shot: among this machine's cores, or the workers of a dask.distributed scheduler.

A method calls `on_workers` and need not know which. The command chooses, by running it inside `executor`.
"""

import logging
import time
import warnings
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar

from obsdeck import __version__
from obsdeck.basics._errors import InputError, RunError
from shipboard.experiment._threads import in_threads

R = TypeVar("R")
_CONNECT_S = 10  # how long to wait for the scheduler to answer
_PATIENCE_S = 60  # how long to wait while the scheduler has no worker
_POLL_S = 2  # how often to look for workers while waiting for a result
_TASKS_PER_THREAD = 2  # tasks submitted ahead for each worker thread, which bounds the memory
_client: ContextVar[Any] = ContextVar("client", default=None)


class _Task:
    """A call, in an opaque wrapper. Dask would take tuples and dataclasses apart, to look for tasks in them."""

    def __init__(self, function: Callable[..., Any], arguments: tuple[Any, ...]) -> None:
        self.function = function
        self.arguments = arguments


def _call(task: _Task) -> Any:
    return task.function(*task.arguments)


def _version() -> str:
    return __version__


def _result(client: Any, future: Any) -> Any:
    """Waits for a task's result, for as long as the scheduler has workers.

    The scheduler gives a lost worker's tasks to another. With none left, it would wait for ever.
    """
    from distributed import KilledWorker

    worker_seen_s = time.monotonic()
    while time.monotonic() - worker_seen_s < _PATIENCE_S:
        try:
            return future.result(timeout=_POLL_S)
        except TimeoutError:
            if client.status == "running" and client.nthreads():
                worker_seen_s = time.monotonic()
        except KilledWorker:
            raise RunError("each worker that took one task died; they may be short of memory") from None
        except Exception:
            if future.status == "error":  # the task itself raised it
                raise
            raise RunError("the scheduler was lost") from None
    raise RunError(f"the scheduler has had no worker for {_PATIENCE_S} s")


def on_workers(function: Callable[..., R], arguments: Iterable[tuple[Any, ...]]) -> Iterator[R]:
    """Calls `function` with each tuple of arguments, in parallel, and yields the results in order.

    Workers see no files, so the arguments must hold all that is needed.
    """
    client = _client.get()
    if client is None:
        yield from in_threads(lambda task_arguments: function(*task_arguments), arguments)
        return
    worker_threads = max(sum(client.nthreads().values()), 1)
    running: deque[Any] = deque()
    for task_arguments in arguments:
        with warnings.catch_warnings(action="ignore", category=UserWarning):  # that the arguments are large
            running.append(client.submit(_call, _Task(function, task_arguments), pure=False))
        if len(running) > _TASKS_PER_THREAD * worker_threads:
            yield _result(client, running.popleft())
    while running:
        yield _result(client, running.popleft())


def _connect(scheduler: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise RunError("--scheduler needs dask.distributed; install obsdeck with its cluster extra") from None
    logging.getLogger("distributed").setLevel(logging.CRITICAL)
    try:
        return Client(scheduler, timeout=_CONNECT_S, set_as_default=False)  # type: ignore[no-untyped-call]
    except (ValueError, TypeError):
        raise InputError(f"--scheduler is {scheduler}; give an address such as tcp://10.0.0.5:8786") from None
    except OSError:
        raise RunError(f"no scheduler answers at {scheduler}") from None


def _check_workers(client: Any, scheduler: str) -> None:
    """Refuses a scheduler that has no worker, or whose workers lack this version of obsdeck."""
    try:
        client.wait_for_workers(1, timeout=_PATIENCE_S)
        same_version = set(client.run(_version).values()) == {__version__}
    except TimeoutError:
        raise RunError(f"the scheduler at {scheduler} has no worker") from None
    except Exception:  # whatever a worker raised on loading our code
        same_version = False
    if not same_version:
        raise RunError(f"each worker of {scheduler} needs obsdeck {__version__}")


@contextmanager
def executor(scheduler: str | None) -> Iterator[None]:
    """A context in which `on_workers` uses the scheduler at this address, or this machine's cores if it is None."""
    if scheduler is None:
        yield
        return
    client = _connect(scheduler)
    with client:
        _check_workers(client, scheduler)
        token = _client.set(client)
        try:
            yield
        finally:
            _client.reset(token)
