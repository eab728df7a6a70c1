"""Whether the person at this terminal has logged in over the network, in which case they may not arm.

No one sign is enough: sudo drops the variables that SSH sets, and tmux and screen outlive the login that began them.
So every ancestor of this process is looked at, in /proc. This is a guard against a mistake, and none against someone
who means to get round it.
"""

import os
from collections.abc import Iterator
from pathlib import Path

# The pid of a simulator that holds this terminal itself. How that was started is then of no account.
SIMULATOR = "OBSDECK_SIMULATOR_PID"

_PROC = Path("/proc")
_SSH_VARIABLES = ("SSH_CONNECTION", "SSH_CLIENT", "SSH_TTY")
_LOGIN_SERVERS = ("sshd", "dropbear", "mosh-server", "telnetd", "in.telnetd", "tailscaled")
_MULTIPLEXERS = ("tmux", "screen")


def simulated_environment() -> dict[str, str]:
    """The environment for a controller that this process starts on a terminal of its own making."""
    environment = {name: value for name, value in os.environ.items() if name not in _SSH_VARIABLES}
    environment[SIMULATOR] = str(os.getpid())
    return environment


def _read_proc(pid: int, name: str) -> str:
    try:
        return (_PROC / str(pid) / name).read_text(errors="replace")
    except OSError:
        return ""


def _ancestry(pid: int) -> Iterator[int]:
    """A process, its parent, and so on, stopping short of init or the simulator."""
    while pid > 1 and str(pid) != os.environ.get(SIMULATOR):
        yield pid
        _, _, after_name = _read_proc(pid, "stat").rpartition(")")  # the line is "pid (name) state parent ..."
        fields = after_name.split()
        pid = int(fields[1]) if fields else 0


def _is_named(pid: int, names: tuple[str, ...]) -> bool:
    return _read_proc(pid, "comm").lower().startswith(names)


def _is_a_network_login(pid: int) -> bool:
    assignments = _read_proc(pid, "environ").split("\0")
    variables = {assignment.partition("=")[0] for assignment in assignments}
    return _is_named(pid, _LOGIN_SERVERS) or not variables.isdisjoint(_SSH_VARIABLES)


def is_remote() -> bool:
    """Whether this process descends from a network login. Inside tmux or screen, so does a login to any of those."""
    pids = list(_ancestry(os.getpid()))
    if any(_is_named(pid, _MULTIPLEXERS) for pid in pids):
        for folder in _PROC.glob("[0-9]*"):
            pid = int(folder.name)
            if _is_named(pid, _MULTIPLEXERS):
                pids.extend(_ancestry(pid))
    if any(name in os.environ for name in _SSH_VARIABLES):
        return True
    return any(_is_a_network_login(pid) for pid in pids)
