"""The parts of a step's work, such as one station's gathers, kept so that a later run does only what has changed."""

import hashlib
import json
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from obsdeck import __version__
from obsdeck._files import write_whole
from obsdeck._json import plain
from obsdeck._progress import track
from shipboard._processes import in_processes

PARTS_FOLDER = ".parts"


def _digest(content: object) -> str:
    return hashlib.sha256(json.dumps(plain(content)).encode()).hexdigest()[:32]


def file_states(paths: Iterable[Path]) -> list[tuple[str, int, int]]:
    """Name, size and date of each file: what changes when it does, and not when its folder is moved."""
    return [(path.name, path.stat().st_size, path.stat().st_mtime_ns) for path in paths]


class Part(NamedTuple):
    """`make` writes the part's files and returns a dictionary that JSON can hold, with their names under "files".
    `basis` is all that they depend on."""

    basis: object
    make: Callable[[], dict[str, Any]]


class Parts:
    """Each part is remembered in a hidden file of `out`, with a digest of what it was made from.

    Unless `reuse`, nothing is remembered and every part is made. `made` names those that were.
    """

    def __init__(self, out: Path, reuse: bool) -> None:
        self._out = out
        self._reuse = reuse
        self._current: dict[Path, dict[str, Any]] = {}
        self._made: set[Path] = set()
        self.made: list[str] = []

    def _stored(self, record: Path) -> dict[str, Any]:
        try:
            return dict(json.loads(record.read_text()))
        except (OSError, ValueError, TypeError):
            return {}

    def results(self, parts: Mapping[str, Part], label: str) -> dict[str, dict[str, Any]]:
        """Each part as it was, if its basis is the same and its files are still there, or else as it is made now."""
        records, digests = {}, {}
        for name, part in parts.items():
            records[name] = record = self._out / PARTS_FOLDER / f"{_digest(name)}.json"
            digests[name] = _digest([__version__, part.basis] if self._reuse else None)
            self._current[record] = stored = self._stored(record) if self._reuse else {}
            if stored.get("digest") != digests[name] or not all(
                (self._out / file).is_file() for file in stored["files"]
            ):
                self.made.append(name)
        made = in_processes([parts[name].make for name in self.made])
        for name, result in zip(track(self.made, label), made, strict=True):
            self._current[records[name]] = plain(result) | {"digest": digests[name]}
            self._made.add(records[name])
        return {name: self._current[record] for name, record in records.items()}

    def keep(self) -> None:
        """Call once the step's output is in place. Removes what belongs to parts that are no more."""
        if not self._reuse:
            return
        wanted = {file for part in self._current.values() for file in part["files"]}
        for record in (self._out / PARTS_FOLDER).glob("*.json"):
            if record in self._made or record not in self._current:
                for file in set(self._stored(record).get("files", ())) - wanted:
                    (self._out / Path(file).name).unlink(missing_ok=True)
                record.unlink()
        for record in self._made:
            write_whole(record, json.dumps(self._current[record]).encode())
