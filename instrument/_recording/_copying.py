"""Copies one file with a checksum, resuming a copy that was cut off.

The copy is made as a hidden draft beside its target, and is read back before it takes the target's name.
"""

import hashlib
import os
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

from obsdeck.basics._errors import RunError
from obsdeck.basics._files import digest, set_aside, sync_folder

_CHUNK_BYTES = 1 << 20


@dataclass(frozen=True)
class Copied:
    """A verified copy of `size` bytes, of which `new_bytes` were written this time.

    `set_aside` is where an earlier file of that name went, if it held anything that the source does not.
    """

    sha256: str
    size: int
    new_bytes: int
    set_aside: Path | None = None


def _shared_bytes(source: Path, other: Path) -> int:
    """How far two files agree from their start: exactly if `other` is the start of `source`, or else to the chunk."""
    shared = 0
    with source.open("rb") as source_file, other.open("rb") as other_file:
        while chunk := other_file.read(_CHUNK_BYTES):
            if source_file.read(len(chunk)) != chunk:
                break
            shared += len(chunk)
    return shared


def _complete_draft(source: BinaryIO, draft: BinaryIO, kept_bytes: int, size: int) -> str:
    """Make the draft the source's first `size` bytes, keeping its first `kept_bytes`. Returns the SHA-256 of those."""
    checksum = hashlib.sha256()
    read_bytes = 0
    draft.truncate(kept_bytes)
    while read_bytes < size:
        chunk = source.read(min(_CHUNK_BYTES, size - read_bytes))
        if not chunk:
            break
        checksum.update(chunk)
        already_there = max(kept_bytes - read_bytes, 0)
        draft.write(chunk[already_there:])
        read_bytes += len(chunk)
    draft.flush()
    os.fsync(draft.fileno())
    return checksum.hexdigest()


def copy_verified(source: Path, target: Path, recordings: bool = True) -> Copied:
    """Copy a file, unless the target is the same already. Raises RunError if the copy reads back wrong.

    An earlier target that holds anything else is set aside. If it is a file of `recordings`, as from another
    deployment, it stays readable beside the new one.
    """
    size = source.stat().st_size
    draft = target.with_name(f".{target.name}.part")
    target_size = target.stat().st_size if target.exists() else None
    target_differs = target_size is not None and _shared_bytes(source, target) < target_size
    if target_size == size and not target_differs:
        return Copied(digest(target), size, new_bytes=0)

    target.parent.mkdir(parents=True, exist_ok=True)
    kept_bytes = min(_shared_bytes(source, draft), size) if draft.exists() else 0
    with source.open("rb") as source_file, draft.open("ab") as draft_file:
        checksum = _complete_draft(source_file, draft_file, kept_bytes, size)
    if digest(draft) != checksum or _shared_bytes(source, draft) < size:
        draft.unlink()
        raise RunError(
            f"the copy of {source} does not match it; check the card, its reader and the disk, and run again"
        )

    earlier_target = set_aside(target, recordings) if target_differs else None
    draft.replace(target)
    sync_folder(target.parent)
    return Copied(checksum, size, size - kept_bytes, earlier_target)
