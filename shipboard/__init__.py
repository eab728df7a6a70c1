"""What runs in the ship's lab. Each function is a command: it reads files, writes `out` and returns its summary."""

from typing import TYPE_CHECKING

from obsdeck._lazy import lazy_names

if TYPE_CHECKING:
    from shipboard._steps._clock import correct_clock
    from shipboard._steps._convert import convert
    from shipboard._steps._gather import cut_gathers
    from shipboard._steps._pick import pick
    from shipboard._steps._profile import invert_profile
    from shipboard._steps._relocate import relocate
    from shipboard._steps._shots import export_shots
    from shipboard._steps._stationxml import stationxml
    from shipboard._steps._survey import survey
    from shipboard.quicklook._pipeline import run_quicklook

__all__ = [
    "convert",
    "correct_clock",
    "cut_gathers",
    "export_shots",
    "invert_profile",
    "pick",
    "relocate",
    "run_quicklook",
    "stationxml",
    "survey",
]
__getattr__ = lazy_names(
    __name__,
    {
        "_steps._clock": "correct_clock",
        "_steps._convert": "convert",
        "_steps._gather": "cut_gathers",
        "_steps._pick": "pick",
        "_steps._profile": "invert_profile",
        "_steps._relocate": "relocate",
        "_steps._shots": "export_shots",
        "_steps._stationxml": "stationxml",
        "_steps._survey": "survey",
        "quicklook._pipeline": "run_quicklook",
    },
)
