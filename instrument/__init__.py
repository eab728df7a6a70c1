"""What runs unattended beside the hardware. Each function is a command."""

from typing import TYPE_CHECKING

from obsdeck._lazy import lazy_names

if TYPE_CHECKING:
    from instrument._check import check
    from instrument._offload import offload
    from instrument._running import record, sync
    from instrument._shooting._session import hold, shoot

__all__ = ["check", "hold", "offload", "record", "shoot", "sync"]
__getattr__ = lazy_names(
    __name__, {"_check": "check", "_offload": "offload", "_running": "record sync", "_shooting._session": "hold shoot"}
)
