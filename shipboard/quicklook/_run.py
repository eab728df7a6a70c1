"""`obsdeck quicklook`. A cruise in which nothing has changed is answered without loading any of the science."""

import hashlib
import json
import os
from contextlib import ExitStack
from pathlib import Path
from stat import S_ISDIR
from time import sleep
from typing import Any

from obsdeck import __version__
from obsdeck._arguments import PathLike
from obsdeck._cruise import Cruise, load_cruise
from obsdeck._cruise_files import Files
from obsdeck._errors import RunError
from obsdeck._files import held_alone, write_whole
from obsdeck._progress import announce

_LAST_RUN = ".last-run.json"
_RETRY_S = 1.0


def _states(path: Path, passed_over: set[Path]) -> list[tuple[str, int, int]]:
    """Size and date of a file, or of every visible file under a folder."""
    try:
        stat = path.stat()
        if not S_ISDIR(stat.st_mode):
            return [(str(path), stat.st_size, stat.st_mtime_ns)]
        inside = sorted(
            child for child in path.iterdir() if not child.name.startswith(".") and child not in passed_over
        )
    except OSError:
        return [(str(path), -1, 0)]
    return [state for child in inside for state in _states(child, passed_over)]


def _named_files(cruise: Cruise, value: Any) -> list[Path]:
    """Those among the settings' texts."""
    if isinstance(value, dict):
        return _named_files(cruise, list(value.values()))
    if isinstance(value, list | tuple):
        return [path for item in value for path in _named_files(cruise, item)]
    return [cruise.path(value)] if isinstance(value, str) and value and os.path.isfile(cruise.path(value)) else []  # noqa: PTH113


def _digest(cruise: Cruise, paths: list[Path]) -> str:
    root = cruise.root.absolute()
    passed_over = {root / "results", root / "report", root / "deck", root / "results" / "live"}
    states = [_states(path.absolute(), passed_over) for path in paths]
    return hashlib.sha256(repr((__version__, str(cruise.root), states)).encode()).hexdigest()


def _of_inputs(cruise: Cruise) -> str:
    handed = [path for kind in Files.model_fields for path in cruise.handed(kind)]
    return _digest(cruise, [cruise.root, *handed, *_named_files(cruise, cruise.settings.model_dump())])


def _of_outputs(cruise: Cruise) -> str:
    return _digest(cruise, [cruise.root / "results", cruise.root / "report"])


def stored_summary(cruise: Cruise) -> dict[str, Any] | None:
    """That of the last quick look, whether or not anything has changed since."""
    try:
        return dict(json.loads((cruise.root / "results" / "summary.json").read_text()))
    except (OSError, ValueError, TypeError):
        return None


def _unchanged(cruise: Cruise, digests: tuple[str, str]) -> bool:
    try:
        return bool(json.loads((cruise.root / "results" / _LAST_RUN).read_text()) == list(digests))
    except (OSError, ValueError):
        return False


def hold_results(cruise: Cruise, stack: ExitStack) -> None:
    """Waits for any other quick look of this cruise, such as the console's, and then keeps others out."""
    waited = False
    while True:
        try:
            stack.enter_context(held_alone(cruise.root / "results", ""))
            return
        except RunError:
            if not waited:
                announce("Waiting for another quick look of this cruise")
            waited = True
            sleep(_RETRY_S)


def run_quicklook(cruise: PathLike) -> dict[str, Any]:
    """Process a cruise folder into its `results` and `report` folders. Only what has changed is done again.

    A stage that cannot run is named in the report and in `warnings`. If bad input was the cause, InputError is raised
    once the report is written.
    """
    loaded = load_cruise(Path(cruise))
    with ExitStack() as stack:
        hold_results(loaded, stack)
        digests = _of_inputs(loaded), _of_outputs(loaded)
        if _unchanged(loaded, digests) and (summary := stored_summary(loaded)):
            return summary | {"rebuilt": []}
        from shipboard.quicklook._whole import process_cruise

        summary = process_cruise(loaded)
        if not summary["failed"]:  # what failed is tried again
            write_whole(loaded.root / "results" / _LAST_RUN, json.dumps([digests[0], _of_outputs(loaded)]).encode())
        return summary
