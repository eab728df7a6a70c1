"""Whether the person at this terminal is somewhere else on the network.

No one sign is enough: sudo drops the variables that SSH sets, and tmux and screen outlive the login that began them.
This is a guard against a mistake, and none against someone who means to get round it.
"""

import os
from collections.abc import Iterator
from pathlib import Path

# The pid of a simulator that holds this terminal itself. How that was started is then of no account.
SIMULATOR = "OBSDECK_SIMULATOR_PID"
_PROC = Path("/proc")
_VARIABLES = "SSH_CONNECTION", "SSH_CLIENT", "SSH_TTY"
_SERVERS = "sshd", "dropbear", "mosh-server", "telnetd", "in.telnetd", "tailscaled"
_MULTIPLEXERS = "tmux", "screen"


def simulated_environment() -> dict[str, str]:
    """For a controller that this process starts on a terminal of its own making."""
    kept = {name: value for name, value in os.environ.items() if name not in _VARIABLES}
    return kept | {SIMULATOR: str(os.getpid())}


def _read(pid: int, name: str) -> str:
    try:
        return (_PROC / str(pid) / name).read_text(errors="replace")
    except OSError:
        return ""


def _lineage(pid: int) -> Iterator[int]:
    while pid > 1 and str(pid) != os.environ.get(SIMULATOR):
        yield pid
        after_the_name = _read(pid, "stat").rpartition(")")[2].split()
        pid = int(after_the_name[1]) if after_the_name else 0


def _is_named(pid: int, names: tuple[str, ...]) -> bool:
    return _read(pid, "comm").lower().startswith(names)


def _came_by_the_network(pid: int) -> bool:
    variables = {entry.partition("=")[0] for entry in _read(pid, "environ").split("\0")}
    return _is_named(pid, _SERVERS) or not variables.isdisjoint(_VARIABLES)


def is_remote() -> bool:
    """Inside tmux or screen, it is remote if anyone has come to either by the network."""
    lineage = list(_lineage(os.getpid()))
    if any(_is_named(pid, _MULTIPLEXERS) for pid in lineage):
        pids = (int(folder.name) for folder in _PROC.glob("[0-9]*"))
        lineage += [above for pid in pids if _is_named(pid, _MULTIPLEXERS) for above in _lineage(pid)]
    return any(name in os.environ for name in _VARIABLES) or any(map(_came_by_the_network, lineage))
