"""What each miniSEED file holds, whatever its name and place: its streams, and when each begins and ends."""

import json
import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from obsdeck.archive._channels import StreamId
from obsdeck.archive._mseed_headers import scan
from obsdeck.basics._files import write_whole

INDEX = ".recordings.json"  # the name of the file in which the cache is kept
_NOT_RECORDINGS = (".segy", ".json", ".png")

# Inside `remembered_in`: for each file's absolute path, its [size, time of change] and what `_summarise` made of it.
_cache: ContextVar[dict[str, Any] | None] = ContextVar("known_recordings", default=None)


class Recording(NamedTuple):
    """One stream of one file, by the instrument's own clock. `seconds` is less than the span if there are gaps."""

    path: Path
    stream: StreamId
    rate_hz: float
    start_ns: int
    end_ns: int
    seconds: float


def _summarise(path: Path) -> list[list[Any]]:
    """Scan a file, and return for each stream the fields of `Recording` after its path, as JSON can hold them."""
    records = scan(path)
    if records is None:
        return []
    summaries = []
    for stream, rows in records.streams().items():
        rows = rows[records.rate_hz[rows] > 0]
        if not rows.size:
            continue
        starts_ns = records.start_ns[rows]
        ends_ns = records.end_ns[rows]
        rate_hz = float(np.median(records.rate_hz[rows]))
        seconds = float((ends_ns - starts_ns).sum() / 1e9)
        summaries.append([list(stream), rate_hz, int(starts_ns.min()), int(ends_ns.max()), seconds])
    return summaries


def index_recordings(files: Iterable[Path]) -> list[Recording]:
    """List the streams in these files. A file that is not miniSEED adds nothing."""
    cache = _cache.get()
    if cache is None:
        cache = {}
    recordings = []
    for path in files:
        if path.suffix in _NOT_RECORDINGS:
            continue
        stat = path.stat()
        stamp = [stat.st_size, stat.st_mtime_ns]
        key = os.path.abspath(path)  # noqa: PTH100 (links stay as they are)
        if key not in cache or cache[key][0] != stamp:
            cache[key] = [stamp, _summarise(path)]
        for codes, *fields in cache[key][1]:
            recordings.append(Recording(path, StreamId(*codes), *fields))
    return recordings


@contextmanager
def remembered_in(store: Path, written_to: Path | None = None) -> Iterator[None]:
    """Have `index_recordings` scan only the files that are new or changed since the last time.

    The cache is read from `store`. If it has changed by the end, it is written back there, or to `written_to`.
    """
    try:
        text_before = store.read_text()
        cache = dict(json.loads(text_before))
    except (OSError, ValueError, TypeError):
        text_before = "{}"
        cache = {}
    token = _cache.set(cache)
    try:
        yield
    finally:
        _cache.reset(token)
        text_after = json.dumps(cache)
        if text_after != text_before:
            write_whole(written_to or store, text_after.encode())
