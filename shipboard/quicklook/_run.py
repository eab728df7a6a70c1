"""`obsdeck quicklook`. A cruise in which nothing has changed is answered without loading any of the science.

After a run without failures, two digests are stored: of the sizes and dates of all the cruise's inputs, and of all its
outputs. While both stay the same, the stored summary is the answer.
"""

import hashlib
import json
import os
from contextlib import ExitStack
from pathlib import Path
from stat import S_ISDIR
from time import sleep
from typing import Any

from obsdeck import __version__
from obsdeck.basics._arguments import PathLike
from obsdeck.basics._errors import RunError
from obsdeck.basics._files import locked_folder, write_whole
from obsdeck.basics._progress import announce
from obsdeck.cruise._cruise import Cruise, load_cruise
from obsdeck.cruise._file_settings import Files

_LAST_RUN = ".last-run.json"
_RETRY_S = 1.0  # between attempts to lock results/


def _file_states(path: Path, excluded: set[Path]) -> list[tuple[str, int, int]]:
    """The name, size and date of a file, or of every visible file under a folder. A missing file has size -1."""
    try:
        stat = path.stat()
        if not S_ISDIR(stat.st_mode):
            return [(str(path), stat.st_size, stat.st_mtime_ns)]
        children = sorted(path.iterdir())
    except OSError:
        return [(str(path), -1, 0)]
    states = []
    for child in children:
        if not child.name.startswith(".") and child not in excluded:
            states += _file_states(child, excluded)
    return states


def _named_files(cruise: Cruise, setting: Any) -> list[Path]:
    """The files that any text in a setting, or in a table of settings, is the name of."""
    if isinstance(setting, dict):
        return _named_files(cruise, list(setting.values()))
    if isinstance(setting, list | tuple):
        files = []
        for item in setting:
            files += _named_files(cruise, item)
        return files
    if isinstance(setting, str) and setting and os.path.isfile(cruise.path(setting)):  # noqa: PTH113
        return [cruise.path(setting)]
    return []


def _digest(cruise: Cruise, paths: list[Path]) -> str:
    root = cruise.root.absolute()
    excluded = {root / "results", root / "report", root / "deck", root / "results" / "live"}
    states = [_file_states(path.absolute(), excluded) for path in paths]
    described = repr((__version__, str(cruise.root), states))
    return hashlib.sha256(described.encode()).hexdigest()


def _input_digest(cruise: Cruise) -> str:
    paths = [cruise.root]
    for kind in Files.model_fields:
        paths += cruise.listed_paths(kind)
    paths += _named_files(cruise, cruise.settings.model_dump())
    return _digest(cruise, paths)


def _output_digest(cruise: Cruise) -> str:
    return _digest(cruise, [cruise.root / "results", cruise.root / "report"])


def _last_digests(cruise: Cruise) -> object:
    try:
        return json.loads((cruise.root / "results" / _LAST_RUN).read_text())
    except (OSError, ValueError):
        return None


def stored_summary(cruise: Cruise) -> dict[str, Any] | None:
    """The summary of the last quick look, whether or not anything has changed since."""
    try:
        return dict(json.loads((cruise.root / "results" / "summary.json").read_text()))
    except (OSError, ValueError, TypeError):
        return None


def hold_results(cruise: Cruise, stack: ExitStack) -> None:
    """Waits for any other quick look of this cruise, such as the console's, and keeps others out until `stack` ends."""
    announced = False
    while True:
        try:
            stack.enter_context(locked_folder(cruise.root / "results", ""))
            return
        except RunError:
            if not announced:
                announce("Waiting for another quick look of this cruise")
            announced = True
            sleep(_RETRY_S)


def run_quicklook(cruise: PathLike) -> dict[str, Any]:
    """Process a cruise folder into its `results` and `report` folders. Only what has changed is done again.

    A stage that cannot run is named in the report and in the summary, and the others go on without it.

    Parameters
    ----------
    cruise : path
        The folder that holds cruise.toml.

    Returns
    -------
    dict
        The summary, which is also written to results/summary.json.

        - `report`: the path of report/index.html.
        - `overview`: the sentences of the report's first screen, under `instruments`, `shots`, `results`, `skipped`
          and `next_steps`.
        - `stages`: the summary of each stage that has a result, by the name of its folder in results/.
        - `rebuilt`: the names of the stages that were run this time.
        - `skipped`, `failed`: a sentence for each stage that the data were too few for, and for each that failed.
        - `warnings`: what needs attention, including the failures.
        - `version`, `command`, `inputs`: the summary's format, "quicklook", and the cruise folder.

    Raises
    ------
    InputError
        At once if the settings are wrong or there are no stations. If bad input made a stage fail, it is raised once
        the report is written.
    """
    loaded = load_cruise(Path(cruise))
    with ExitStack() as stack:
        hold_results(loaded, stack)
        input_digest = _input_digest(loaded)
        if _last_digests(loaded) == [input_digest, _output_digest(loaded)]:
            summary = stored_summary(loaded)
            if summary:
                return summary | {"rebuilt": []}
        from shipboard.quicklook._whole import process_cruise

        summary = process_cruise(loaded)
        if not summary["failed"]:  # what failed is tried again
            digests = [input_digest, _output_digest(loaded)]
            write_whole(loaded.root / "results" / _LAST_RUN, json.dumps(digests).encode())
        return summary
