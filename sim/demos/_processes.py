"""obsdeck's own commands as separate processes, which end with the one that started them."""

import contextlib
import ctypes
import os
import signal
import socket
import subprocess
import sys
import threading
from collections import deque
from collections.abc import Iterable

from instrument._shooting._remote import simulated_environment

_PR_SET_PDEATHSIG = 1


def free_port(wanted: int = 0, kind: socket.SocketKind = socket.SOCK_STREAM) -> int:
    """On loopback: the one wanted, or else any."""
    with socket.socket(socket.AF_INET, kind) as probe:
        try:
            probe.bind(("127.0.0.1", wanted))
        except OSError:
            probe.bind(("127.0.0.1", 0))
        return int(probe.getsockname()[1])


class Process:
    """It is typed to at a pseudo-terminal, and `said` has its last lines. Start it from a thread that will last."""

    def __init__(self, *arguments: object) -> None:
        self.arguments = arguments
        self.said = deque[str](maxlen=200)
        self._keys, other_end = os.openpty()
        prctl = ctypes.CDLL(None).prctl if sys.platform == "linux" else None
        self.process = subprocess.Popen(
            [sys.executable, "-m", "obsdeck", *map(str, arguments)],
            stdin=other_end,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            env=simulated_environment() | {"OPENBLAS_NUM_THREADS": "1"},
            process_group=0,
            preexec_fn=prctl and (lambda: prctl(_PR_SET_PDEATHSIG, signal.SIGTERM)),
        )
        os.close(other_end)
        self._listener = threading.Thread(target=self._listen, daemon=True)
        self._listener.start()

    def _listen(self) -> None:
        assert self.process.stdout
        with self.process.stdout as output:
            for line in output:
                self.said.append(line.rstrip())
        self.process.wait()

    def type(self, line: str) -> None:
        with contextlib.suppress(OSError):
            os.write(self._keys, f"{line}\n".encode())

    def end(self, limit_s: float = 15.0) -> None:
        """Waits for it, and kills it if need be."""
        with contextlib.suppress(subprocess.TimeoutExpired):
            self.process.wait(limit_s)
        self.process.kill()
        self.process.wait()
        self._listener.join(1)
        if self._keys >= 0:
            os.close(self._keys)
            self._keys = -1


def stop_all(processes: Iterable[Process]) -> None:
    """Asks them all to end, and then waits for each."""
    children = list(processes)
    for child in children:
        child.process.terminate()
    for child in children:
        child.end()
