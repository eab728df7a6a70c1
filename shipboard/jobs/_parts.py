"""The parts of a job's work, such as one station's gathers, kept so that a later run does only what has changed.

Each part has a record, which is a JSON file in a hidden folder of the output. It holds the part's result, the names of
its files, and a digest of all that it was made from. A later run that finds the same digest, and all the files, takes
the result from the record.
"""

import hashlib
import json
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from obsdeck import __version__
from obsdeck.basics._files import write_whole
from obsdeck.basics._json import plain
from obsdeck.basics._progress import track
from shipboard.experiment._processes import in_processes

PARTS_FOLDER = ".parts"
_DIGEST_CHARACTERS = 32


def _digest(content: object) -> str:
    text = json.dumps(plain(content))
    return hashlib.sha256(text.encode()).hexdigest()[:_DIGEST_CHARACTERS]


def file_states(paths: Iterable[Path]) -> list[tuple[str, int, int]]:
    """The name, size and date of each file, which change when the file does, but not when its folder is moved."""
    return [(path.name, path.stat().st_size, path.stat().st_mtime_ns) for path in paths]


def _read_record(path: Path) -> dict[str, Any]:
    """A part's record, which is empty if it is missing or damaged."""
    try:
        return dict(json.loads(path.read_text()))
    except (OSError, ValueError, TypeError):
        return {}


class Part(NamedTuple):
    """One part of a job.

    `make` writes the part's files, and returns a dictionary that JSON can hold, with their names under "files".
    `basis` is all that they depend on.
    """

    basis: object
    make: Callable[[], dict[str, Any]]


class Parts:
    """Makes a job's parts, or takes them from the last run into the folder `out`.

    Without `reuse`, every part is made and no record is kept. `made` names the parts that this run has made.
    """

    def __init__(self, out: Path, reuse: bool) -> None:
        self._out = out
        self._reuse = reuse
        self._records: dict[Path, dict[str, Any]] = {}  # of this run's parts, by the path of each record
        self._new_records: set[Path] = set()
        self.made: list[str] = []

    def _record_path(self, name: str) -> Path:
        return self._out / PARTS_FOLDER / f"{_digest(name)}.json"

    def _is_up_to_date(self, record: Mapping[str, Any], digest: str) -> bool:
        if record.get("digest") != digest:
            return False
        return all((self._out / file).is_file() for file in record["files"])

    def results(self, parts: Mapping[str, Part], label: str) -> dict[str, dict[str, Any]]:
        """The result of each part, by name. Those out of date are made in parallel, with `label` on a progress bar."""
        paths = {name: self._record_path(name) for name in parts}
        digests = {}
        for name, part in parts.items():
            digests[name] = _digest([__version__, part.basis] if self._reuse else None)
            record = _read_record(paths[name]) if self._reuse else {}
            self._records[paths[name]] = record
            if not self._is_up_to_date(record, digests[name]):
                self.made.append(name)
        new_results = in_processes([parts[name].make for name in self.made])
        for name, result in zip(track(self.made, label), new_results, strict=True):
            self._records[paths[name]] = plain(result) | {"digest": digests[name]}
            self._new_records.add(paths[name])
        return {name: self._records[path] for name, path in paths.items()}

    def keep(self) -> None:
        """Save the new records, and delete the files that no part has any more. Call it once the output is in place."""
        if not self._reuse:
            return
        files_in_use: set[str] = set()
        for record in self._records.values():
            files_in_use.update(record["files"])
        for path in (self._out / PARTS_FOLDER).glob("*.json"):
            reused = path in self._records and path not in self._new_records
            if reused:
                continue
            old_files = set(_read_record(path).get("files", ()))
            for file in old_files - files_in_use:
                (self._out / Path(file).name).unlink(missing_ok=True)
            path.unlink()
        for path in self._new_records:
            write_whole(path, json.dumps(self._records[path]).encode())
