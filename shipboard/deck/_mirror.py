"""Keeps the ship's copy of each unit's files the same, byte for byte. The files' own sizes are all the state.

A unit's files only grow. It sends pieces of them, each with its offset and a checksum of the bytes before it. A piece
that continues the ship's copy is appended, and the receipt says how much of each file the ship then holds. If the two
copies differ, the receipt says 0, and the unit sends the file again from its start.
"""

import os
import re
import zlib
from collections.abc import Callable
from pathlib import Path

from obsdeck.basics._errors import InputError, RunError
from obsdeck.basics._files import locked_folder, set_aside, sync_folder
from obsdeck.cruise._cruise import Cruise
from obsdeck.journals._journal import merge_journal
from obsdeck.journals._messages import CHECKED_BYTES, SHOTS, Files, Piece, Receipt

_LEVEL = r"[A-Za-z0-9%][A-Za-z0-9%._-]*"  # one folder or file in an SDS tree
_RECORDER_FILE = re.compile(rf"(clock|journal)\.jsonl|(archive|overlaps)(/{_LEVEL}){{5}}")
_FOLDER_LEVELS = 6  # from a day file's folder up to the instrument's, any of which a new file may have changed


def _agrees(path: Path, piece: Piece, data: bytes) -> bool:
    """Whether a file matches the checksum of what comes before a piece, and as much of the piece as it has already."""
    checked_from = max(piece.offset - CHECKED_BYTES, 0)
    with path.open("rb") as stream:
        stream.seek(checked_from)
        before = stream.read(piece.offset - checked_from)
        return zlib.crc32(before) == piece.before and data.startswith(stream.read(len(data)))


def _append(path: Path, data: bytes) -> None:
    """Appends to a file, and returns only once that is on the disk."""
    is_new = not path.exists()
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("ab") as stream:
        stream.write(data)
        stream.flush()
        os.fsync(stream.fileno())
    if is_new:
        for folder in path.parents[:_FOLDER_LEVELS]:
            sync_folder(folder)


def _merge(exact_copy: Path, journal: Path) -> None:
    """Adds to the ship's journal the whole lines of the unit's that it lacks."""
    sent = exact_copy.read_bytes()
    whole_lines = sent[: sent.rfind(b"\n") + 1]
    if journal.exists() and merge_journal(whole_lines, journal):
        return
    held = journal.read_bytes() if journal.exists() else b""
    held_lines = set(held.splitlines())
    new = b"".join(line + b"\n" for line in whole_lines.splitlines() if line not in held_lines)
    if not new:
        return
    if held and not held.endswith(b"\n"):
        new = b"\n" + new
    _append(journal, new)


def _take_piece(folder: Path, piece: Piece, data: bytes, warn: Callable[[str], None]) -> int:
    """Stores a piece, and returns how many bytes of its file the unit may count as held.

    A journal to which the ship has added lines of its own is received into a hidden exact copy, and merged from there.
    """
    target = folder / piece.path
    exact_copy = target.with_name(f".{target.name}.sent")
    is_merged = exact_copy.exists()
    path = exact_copy if is_merged else target
    size = path.stat().st_size if path.exists() else 0
    if piece.offset > size:
        return size
    end = piece.offset + len(data)
    agrees = not size or _agrees(path, piece, data)
    if agrees and size >= end:
        if is_merged:  # the hub may have been killed between copying and merging
            _merge(exact_copy, target)
        return end
    with locked_folder(folder, "a recorder, shot controller or offload on this computer is using its folder"):
        if agrees:
            _append(path, data[size - piece.offset :])
            if is_merged:
                _merge(exact_copy, target)
            return end
        if target.suffix == ".jsonl":
            exact_copy.write_bytes(b"")
        else:
            kept = set_aside(target, readable=True)
            warn(f"{target.name} differed from the instrument's, and was kept as {kept.name}")
    return 0


def _may_send(cruise: Cruise, unit: str, path: str) -> bool:
    if unit == SHOTS:
        return path == cruise.shot_journal.name
    return bool(_RECORDER_FILE.fullmatch(path))


def store(cruise: Cruise, unit: str, files: Files) -> tuple[Receipt, list[str]]:
    """Stores the pieces in a unit's message. Returns the receipt to send, and what went wrong, in words."""
    folder = cruise.shot_journal.parent if unit == SHOTS else cruise.folder(unit).root
    try:
        contents = files.contents()
    except ValueError as error:
        return Receipt(session=files.session, sequence=files.sequence, held={}), [str(error)]
    held = {}
    problems: list[str] = []
    for piece, data in zip(files.pieces, contents, strict=True):
        if not _may_send(cruise, unit, piece.path):
            problems.append(f"it sent {piece.path!r}, which is not a file that it should have")
            continue
        try:
            held[piece.path] = _take_piece(folder, piece, data, problems.append)
        except (OSError, InputError, RunError) as error:
            cause = getattr(error, "strerror", None) or error
            problems.append(f"they cannot be stored: {cause}")
    return Receipt(session=files.session, sequence=files.sequence, held=held), problems
