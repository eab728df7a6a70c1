"""What runs unattended beside the hardware: the recorder and the shot controller. Each function is a command.

_recording/   the recorder, the clock comparison, the deck test and offloading; read `_recorder.py` first
_shooting/    the shot controller; read `_machine.py` first
_telemetry/   how both report to the ship and take its commands; read `_uplink.py` first
_running.py   `record` and `sync` on real ports
_check.py     `check`
_cli.py       the commands' options

The programs in those folders are state machines that are handed bytes and the time, so they run alike on real ports
and on the simulator's virtual time. Nothing here imports SciPy, Numba or ObsPy, so that it starts on a small board.
"""

from typing import TYPE_CHECKING

from obsdeck.basics._lazy import lazy_names

if TYPE_CHECKING:
    from instrument._check import check
    from instrument._recording._offload import offload
    from instrument._running import record, sync
    from instrument._shooting._session import hold, shoot

__all__ = ["check", "hold", "offload", "record", "shoot", "sync"]
__getattr__ = lazy_names(
    __name__,
    {
        "_check": "check",
        "_recording._offload": "offload",
        "_running": "record sync",
        "_shooting._session": "hold shoot",
    },
)
