"""Copies one file with a checksum, taking up a copy that was cut off."""

import hashlib
import os
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

from obsdeck._errors import RunError
from obsdeck._files import digest, set_aside, sync_folder

_CHUNK = 1 << 20


@dataclass(frozen=True)
class Copied:
    """`set_aside` is where an earlier copy went, if it held anything that the source does not."""

    sha256: str
    size: int
    new_bytes: int
    set_aside: Path | None = None


def _shared_bytes(source: Path, other: Path) -> int:
    """How far two files agree, to the chunk unless one is the start of the other."""
    shared = 0
    with source.open("rb") as first, other.open("rb") as second:
        while (chunk := second.read(_CHUNK)) and first.read(len(chunk)) == chunk:
            shared += len(chunk)
    return shared


def _pour(source: BinaryIO, draft: BinaryIO, kept: int, size: int) -> str:
    """Append what the draft lacks of the source's first `size` bytes. Returns the checksum of those."""
    checksum, done = hashlib.sha256(), 0
    draft.truncate(kept)
    while done < size and (chunk := source.read(min(_CHUNK, size - done))):
        checksum.update(chunk)
        draft.write(chunk[max(kept - done, 0) :])
        done += len(chunk)
    draft.flush()
    os.fsync(draft.fileno())
    return checksum.hexdigest()


def copy_verified(source: Path, target: Path, recordings: bool = True) -> Copied:
    """The target takes its name only once it has been read back and found right. An earlier file of `recordings` by
    that name, as from another deployment, stays readable beside it."""
    size, draft = source.stat().st_size, target.with_name(f".{target.name}.part")
    held = target.stat().st_size if target.exists() else None
    superseded = held is not None and _shared_bytes(source, target) < held
    if held == size and not superseded:
        return Copied(digest(target), size, 0)
    target.parent.mkdir(parents=True, exist_ok=True)
    kept = min(_shared_bytes(source, draft), size) if draft.exists() else 0
    with source.open("rb") as reading, draft.open("ab") as writing:
        checksum = _pour(reading, writing, kept, size)
    if digest(draft) != checksum or _shared_bytes(source, draft) < size:
        draft.unlink()
        raise RunError(
            f"the copy of {source} does not match it; check the card, its reader and the disk, and run again"
        )
    aside = set_aside(target, recordings) if superseded else None
    draft.replace(target)
    sync_folder(target.parent)
    return Copied(checksum, size, size - kept, aside)
