"""What runs in the ship's lab. Each function is a command: it reads files, writes `out` and returns its summary."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from shipboard._steps._clock import correct_clock
    from shipboard._steps._gather import cut_gathers
    from shipboard._steps._pick import pick
    from shipboard._steps._profile import invert_profile
    from shipboard._steps._relocate import relocate
    from shipboard._steps._survey import survey
    from shipboard.quicklook._pipeline import run_quicklook

__all__ = ["correct_clock", "cut_gathers", "invert_profile", "pick", "relocate", "run_quicklook", "survey"]

_MODULES = {
    "correct_clock": "_steps._clock",
    "cut_gathers": "_steps._gather",
    "invert_profile": "_steps._profile",
    "pick": "_steps._pick",
    "relocate": "_steps._relocate",
    "run_quicklook": "quicklook._pipeline",
    "survey": "_steps._survey",
}


def __getattr__(name: str) -> Any:
    """Loads a function when it is first used, so that help pages do not wait for SciPy."""
    if name not in _MODULES:
        raise AttributeError(f"module 'shipboard' has no attribute {name!r}")
    return getattr(import_module(f"shipboard.{_MODULES[name]}"), name)
