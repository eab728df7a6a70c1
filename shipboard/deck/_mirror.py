"""Keeps the ship's copy of each unit's files the same, byte for byte. The files' own sizes are all the state."""

import os
import re
import zlib
from collections.abc import Callable
from pathlib import Path

from obsdeck._cruise import Cruise
from obsdeck._errors import InputError, RunError
from obsdeck._files import held_alone, set_aside, sync_folder
from obsdeck._journal import merge_journal
from obsdeck._messages import CHECKED_BYTES, SHOTS, Files, Piece, Receipt

_LEVEL = r"[A-Za-z0-9%][A-Za-z0-9%._-]*"
_RECORDER_FILE = re.compile(rf"(clock|journal)\.jsonl|(archive|overlaps)(/{_LEVEL}){{5}}")


def _agrees(path: Path, piece: Piece, data: bytes) -> bool:
    """With as much of the piece as the file has already, and with what comes before it."""
    with path.open("rb") as stream:
        before = stream.read(piece.offset - stream.seek(max(piece.offset - CHECKED_BYTES, 0)))
        return zlib.crc32(before) == piece.before and data.startswith(stream.read(len(data)))


def _append(path: Path, data: bytes) -> None:
    new = not path.exists()
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("ab") as stream:
        stream.write(data)
        stream.flush()
        os.fsync(stream.fileno())
    for folder in path.parents[:6] if new else ():
        sync_folder(folder)


def _merge(twin: Path, journal: Path) -> None:
    content = b"".join(twin.read_bytes().rpartition(b"\n")[:2])
    if not journal.exists() or not merge_journal(content, journal):
        held = journal.read_bytes() if journal.exists() else b""
        known = set(held.splitlines())
        new = b"".join(line + b"\n" for line in content.splitlines() if line not in known)
        if new:
            _append(journal, b"\n" * (held[-1:] not in (b"", b"\n")) + new)


def _take(folder: Path, piece: Piece, data: bytes, warn: Callable[[str], None]) -> int:
    """How much of the file is held afterwards. A journal to which the ship has added lines of its own is copied to a
    hidden twin, and merged from there."""
    wanted = folder / piece.path
    twin = wanted.with_name(f".{wanted.name}.sent")
    path = twin if twin.exists() else wanted
    size = path.stat().st_size if path.exists() else 0
    if piece.offset > size:
        return size
    agrees = not size or _agrees(path, piece, data)
    if agrees and size >= piece.offset + len(data):
        if path == twin:  # the hub may have been killed between copying and merging
            _merge(twin, wanted)
        return piece.offset + len(data)
    with held_alone(folder, "a recorder, shot controller or offload on this computer is using its folder"):
        if agrees:
            _append(path, data[size - piece.offset :])
            if path == twin:
                _merge(twin, wanted)
            return piece.offset + len(data)
        if wanted.suffix == ".jsonl":
            twin.write_bytes(b"")
        else:
            kept = set_aside(wanted, readable=True)
            warn(f"{wanted.name} differed from the instrument's, and was kept as {kept.name}")
    return 0


def store(cruise: Cruise, unit: str, files: Files) -> tuple[Receipt, list[str]]:
    """Also returns what went wrong, in words."""
    folder = cruise.shot_journal.parent if unit == SHOTS else cruise.folder(unit).root
    held, troubles = {}, list[str]()
    try:
        contents = files.contents()
    except ValueError as error:
        return Receipt(session=files.session, sequence=files.sequence, held={}), [str(error)]
    for piece, data in zip(files.pieces, contents, strict=True):
        if not (piece.path == cruise.shot_journal.name if unit == SHOTS else _RECORDER_FILE.fullmatch(piece.path)):
            troubles.append(f"it sent {piece.path!r}, which is not a file that it should have")
            continue
        try:
            held[piece.path] = _take(folder, piece, data, troubles.append)
        except (OSError, InputError, RunError) as error:
            troubles.append(f"they cannot be stored: {getattr(error, 'strerror', None) or error}")
    return Receipt(session=files.session, sequence=files.sequence, held=held), troubles
