"""Runs a program on real ports, in real time.

Each port has a thread that reads it, stamps what comes with the time, and reopens it when it is lost. The threads put
all this in one queue, from which the caller's thread hands it to the program between ticks. So a slow disk, which holds
up the program, neither overflows a port nor makes a sentence seem late.
"""

import contextlib
import math
import queue
import signal
import threading
import time
from collections.abc import Callable, Iterator, Mapping

from firmware_host.links._ports import Opener, Stream
from firmware_host.links._program import Now, Program
from obsdeck.basics._time import SECOND, to_ns

_REOPEN_S = 0.5  # the wait before a lost port is tried again
_THREAD_END_S = 3  # the longest wait for each port's thread to end
_SPIN_NS = 3_000_000  # the last of the wait for a timed write is spent awake, since a sleep can overrun
_YIELD_S = 0.001  # after a timed write, since the kernel may need this core to move what was just written
_LONGEST_CLOCK_READING_NS = 50_000  # a reading of the two clocks that took longer was interrupted


def read_clocks() -> Now:
    """Read the wall clock and the steady clock at the same instant. An interrupted reading is taken again."""
    while True:
        steady_ns = time.monotonic_ns()
        wall_ns = time.time_ns()
        if time.monotonic_ns() - steady_ns < _LONGEST_CLOCK_READING_NS:
            return Now(wall_ns, steady_ns)


@contextlib.contextmanager
def stop_signals() -> Iterator[threading.Event]:
    """Yield an event that Ctrl-C, a hang-up or a request to terminate sets, so that a program can end in good order."""
    stop = threading.Event()
    previous_handlers = {}
    if threading.current_thread() is threading.main_thread():  # no other thread may set handlers
        for name in ("SIGINT", "SIGTERM", "SIGHUP"):
            number = getattr(signal, name, None)
            if number is None:  # this system does not have it
                continue
            if name == "SIGHUP" and signal.getsignal(number) == signal.SIG_IGN:  # as under nohup
                continue
            previous_handlers[number] = signal.signal(number, lambda *_: stop.set())
    try:
        yield stop
    finally:
        for number, handler in previous_handlers.items():
            signal.signal(number, handler)


class Link:
    """A set of named ports. It is a context manager, inside which the ports are open."""

    def __init__(self, ports: Mapping[str, Opener]) -> None:
        # Each event has a port, what happened and when. Bytes were received; None is a connection; a text is a loss.
        self._events: queue.SimpleQueue[tuple[str, bytes | str | None, Now]] = queue.SimpleQueue()
        self._streams: dict[str, Stream] = {}  # those that are open
        self._closing = threading.Event()
        self._write_locks = {port: threading.Lock() for port in ports}
        self._threads = [
            threading.Thread(target=self._read_port, args=(port, opener), daemon=True) for port, opener in ports.items()
        ]

    def __enter__(self) -> "Link":
        for thread in self._threads:
            thread.start()
        return self

    def close(self) -> None:
        """Have the ports close within a moment, without waiting for that."""
        self._closing.set()

    def __exit__(self, *_: object) -> None:
        self.close()
        for thread in self._threads:
            thread.join(_THREAD_END_S)

    def _read_port(self, port: str, opener: Opener) -> None:
        """Open and read one port until the link closes. A failure that repeats is reported only once."""
        reported_cause = ""
        while not self._closing.is_set():
            try:
                stream = opener()
                self._streams[port] = stream
                reported_cause = ""
                self._events.put((port, None, read_clocks()))
                while not self._closing.is_set():
                    data = stream.read()
                    if data:
                        self._events.put((port, data, read_clocks()))
            except OSError as error:
                cause = (error.strerror or str(error)).lower()
                if cause != reported_cause:
                    reported_cause = cause
                    self._events.put((port, cause, read_clocks()))
            finally:
                with self._write_locks[port], contextlib.suppress(KeyError, OSError):
                    self._streams.pop(port).close()
            self._closing.wait(_REOPEN_S)

    def write(self, port: str, data: bytes, latest_ns: float = math.inf) -> int | None:
        """Send bytes now, unless the steady clock is past `latest_ns`. Returns when they went, or None if they did not.

        Nothing is kept for a port that is not open or is being closed: a command must never go out later than it was
        meant to.
        """
        lock = self._write_locks.get(port)
        if lock is None or not lock.acquire(blocking=False):
            return None
        try:
            stream = self._streams[port]
            sent_ns = time.monotonic_ns()
            if sent_ns > latest_ns:
                return None
            stream.write(data)
        except (KeyError, OSError):
            return None
        finally:
            lock.release()
        return sent_ns

    def flush(self, program: Program) -> None:
        """Send everything in the program's outbox."""
        while program.outbox:
            port, data = program.outbox.pop(0)
            self.write(port, data)

    def deliver(self, program: Program, wait_s: float = 0.0) -> None:
        """Hand the program everything that has come or, if nothing has, what comes first within `wait_s`."""
        count = self._events.qsize()
        if not count and wait_s > 0:
            count = 1
        for _ in range(count):
            try:
                port, content, now = self._events.get(timeout=max(wait_s, 0))
            except queue.Empty:
                return
            if content is None:
                program.connected(port, now)
            elif isinstance(content, str):
                program.disconnected(port, content, now)
            else:
                program.received(port, content, now)
            self.flush(program)

    def _send_timed(self, program: Program) -> None:
        """Make the program's timed write if it is nearly due, waiting out the last moments without sleeping."""
        while program.timed and program.timed.at_ns - time.monotonic_ns() <= _SPIN_NS:
            timed = program.timed
            program.timed = None
            while time.monotonic_ns() < timed.at_ns:
                pass
            sent_ns = self.write(timed.port, timed.data, timed.latest_ns)
            time.sleep(_YIELD_S)
            program.sent(timed, sent_ns)

    def run(self, program: Program, until: Callable[[Now], bool], tick_s: float = 0.1) -> None:
        """Run a program until it is done, or until `until`, which is asked after each tick, returns True.

        It gets a tick every `tick_s`, and one more just before each timed write.
        """
        next_tick_ns = time.monotonic_ns()
        while not program.done:
            if program.timed:
                next_tick_ns = min(next_tick_ns, program.timed.at_ns - _SPIN_NS)
            self.deliver(program, wait_s=(next_tick_ns - time.monotonic_ns()) / SECOND)
            if time.monotonic_ns() < next_tick_ns:
                continue
            self.deliver(program)
            next_tick_ns = time.monotonic_ns() + to_ns(tick_s)
            program.tick(read_clocks())
            self.flush(program)
            self._send_timed(program)
            self.flush(program)
            if until(read_clocks()):
                return
