"""What each miniSEED file holds, whatever its name and place: its streams, and when each begins and ends."""

import json
import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from obsdeck._channels import StreamId
from obsdeck._files import write_whole
from obsdeck._mseed_headers import scan

INDEX = ".recordings.json"
_NOT_RECORDINGS = ".segy", ".json", ".png"
_known: ContextVar[dict[str, Any] | None] = ContextVar("known_recordings", default=None)


class Recording(NamedTuple):
    """One stream of one file, by the instrument's own clock. `seconds` is less than the span if there are gaps."""

    path: Path
    stream: StreamId
    rate_hz: float
    start_ns: int
    end_ns: int
    seconds: float


def _scanned(path: Path) -> list[list[Any]]:
    records = scan(path)
    found = []
    for stream, rows in records.streams().items() if records else ():
        assert records
        rows = rows[records.rate_hz[rows] > 0]
        if rows.size:
            start_ns, end_ns = records.start_ns[rows], records.end_ns[rows]
            span = int(start_ns.min()), int(end_ns.max()), float((end_ns - start_ns).sum() / 1e9)
            found.append([list(stream), float(np.median(records.rate_hz[rows])), *span])
    return found


def index_recordings(files: Iterable[Path]) -> list[Recording]:
    """Files that are not miniSEED hold nothing."""
    known = _known.get()
    known = {} if known is None else known
    recordings = []
    for path in (path for path in files if path.suffix not in _NOT_RECORDINGS):
        stat = path.stat()
        key = os.path.abspath(path)  # noqa: PTH100 (links stay as they are)
        if known.get(key, [None])[0] != [stat.st_size, stat.st_mtime_ns]:
            known[key] = [[stat.st_size, stat.st_mtime_ns], _scanned(path)]
        recordings += [Recording(path, StreamId(*codes), *rest) for codes, *rest in known[key][1]]
    return recordings


@contextmanager
def remembered_in(store: Path, written_to: Path | None = None) -> Iterator[None]:
    """Within it, only files that are new or changed since the last time are read to be indexed."""
    try:
        before = store.read_text()
        known = dict(json.loads(before))
    except (OSError, ValueError, TypeError):
        before, known = "{}", {}
    token = _known.set(known)
    try:
        yield
    finally:
        _known.reset(token)
        if (now := json.dumps(known)) != before:
            write_whole(written_to or store, now.encode())
