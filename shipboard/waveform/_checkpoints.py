"""Results kept on disk, so that a stopped run resumes.

The inversion is deterministic. Run again, it asks for the same results and finds them here, and so comes back to where
it stopped with the optimiser's whole state.
"""

import hashlib
import io
import zipfile
from collections.abc import Callable, Iterable
from contextlib import suppress
from pathlib import Path

import numpy as np

from obsdeck import __version__
from obsdeck.basics._files import write_whole
from obsdeck.basics._progress import announce
from obsdeck.basics._types import Array


def _digest(parts: Iterable[str | Array]) -> str:
    checksum = hashlib.sha256()
    for part in parts:
        checksum.update(part.encode() if isinstance(part, str) else part.tobytes())
    return checksum.hexdigest()[:32]


def _load(path: Path) -> list[Array] | None:
    """The arrays in a file, or None if it is missing or damaged."""
    try:
        with path.open("rb") as stream, np.load(stream) as file:
            return list(file.values())
    except (OSError, ValueError, EOFError, zipfile.BadZipFile):
        return None


class ResultCache:
    """A folder with a file for each result.

    `problem` is all that the results depend on, besides each one's key. `resumed` counts the results that were taken
    from an earlier run.
    """

    def __init__(self, folder: Path, problem: Iterable[str | Array]) -> None:
        self._folder = folder
        self._problem = _digest([__version__, *problem])
        self._from_earlier_run = set(folder.glob("*.npz"))
        self.resumed = 0

    def get(self, key: Iterable[str | Array], compute: Callable[[], Iterable[Array | float]]) -> list[Array]:
        """The result that is stored under a key. If there is none, it is computed and stored."""
        path = self._folder / f"{_digest([self._problem, *key])}.npz"
        from_earlier_run = path in self._from_earlier_run
        self._from_earlier_run.discard(path)

        arrays = _load(path)
        if arrays is None:
            arrays = [np.asarray(part) for part in compute()]
            content = io.BytesIO()
            np.savez(content, *arrays)
            write_whole(path, content.getvalue())
        elif from_earlier_run:
            if not self.resumed:
                announce("Resuming: the steps already done are replayed from disk")
            self.resumed += 1
        return arrays

    def discard(self) -> None:
        """Deletes the results, and the folder if it is then empty."""
        for path in self._folder.glob("*.npz"):
            path.unlink()
        with suppress(OSError):
            self._folder.rmdir()
