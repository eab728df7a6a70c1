"""Traces kept on disk between passes, so that memory does not grow with the line."""

import tempfile
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

import numpy as np

from obsdeck.basics._errors import RunError
from obsdeck.basics._files import free_bytes
from obsdeck.basics._types import Array
from shipboard.experiment._streamer_line import runs

_SAMPLE_BYTES = 4


class TraceStore:
    """Rows of `length` 32-bit floats in a file. Any thread may read and write. An unwritten row is zeros."""

    def __init__(self, file: IO[bytes], length: int) -> None:
        self._file = file
        self._length = length
        self._lock = threading.Lock()

    def write(self, first_row: int, samples: Array) -> None:
        with self._lock:
            self._file.seek(_SAMPLE_BYTES * self._length * first_row)
            self._file.write(np.ascontiguousarray(samples, np.float32).data)

    def read(self, rows: Array) -> Array:
        """Read rows in any order. Each run of consecutive ones takes one call on the file."""
        order = np.argsort(rows)
        sorted_rows = rows[order]
        samples = np.zeros((len(rows), self._length), np.float32)
        with self._lock:
            for run in runs(sorted_rows):
                self._file.seek(_SAMPLE_BYTES * self._length * int(sorted_rows[run.start]))
                self._file.readinto(samples[run].data)  # type: ignore[attr-defined]
        if (np.diff(order) == 1).all():
            return samples
        return samples[np.argsort(order)]


@contextmanager
def scratch_store(folder: Path, traces: int, length: int) -> Iterator[TraceStore]:
    """Open a temporary store in `folder`, if its disk has room for so many traces of `length` samples."""
    needed = _SAMPLE_BYTES * traces * length
    free = free_bytes(folder)
    if needed > free:
        raise RunError(f"this needs {needed / 1e9:.1f} GB of scratch space in --out, which has {free / 1e9:.1f} GB")
    with tempfile.TemporaryFile(dir=folder) as file:
        yield TraceStore(file, length)
