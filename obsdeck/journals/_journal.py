"""Append-only journals: one JSON object per line, each on disk before `append` returns.

Every line has `version`, `time` and `kind`, and then the fields of its kind. A power cut can tear only the last line.
That line is never repaired or removed: the next entry starts a new one, and readers skip the torn one with a warning.
"""

import heapq
import json
import os
import shutil
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from obsdeck.basics._errors import InputError
from obsdeck.basics._files import set_aside, sync_folder, unreadable, write_whole
from obsdeck.basics._time import format_time, parse_time

VERSION = 1


@dataclass(frozen=True)
class Entry:
    """One line of a journal. `line` is its number, counted from 1."""

    time_ns: int
    kind: str
    fields: dict[str, Any]
    line: int = 0


def encode(time_ns: int, kind: str, **fields: Any) -> bytes:
    """Write one entry as a line."""
    entry = {"version": VERSION, "time": format_time(time_ns, 9), "kind": kind, **fields}
    return json.dumps(entry, allow_nan=False).encode() + b"\n"


class Journal:
    """The writing end of a journal. The file and its folder are made by the first entry."""

    def __init__(self, path: Path) -> None:
        self.path = path

    def append(self, time_ns: int, kind: str, **fields: Any) -> None:
        """Add an entry and force it to disk. Raises OSError if it may not have reached the disk."""
        line = encode(time_ns, kind, **fields)
        self.path.parent.mkdir(parents=True, exist_ok=True)
        with self.path.open("a+b") as stream:
            size = stream.seek(0, os.SEEK_END)
            if size:
                stream.seek(size - 1)
                if stream.read(1) != b"\n":  # a torn line stays where it is, closed off
                    line = b"\n" + line
            stream.write(line)
            stream.flush()
            os.fsync(stream.fileno())
        if not size:
            sync_folder(self.path.parent)


def read_journal(path: Path) -> tuple[list[Entry], list[str]]:
    """Read a journal. Returns its entries, and a warning for each damaged line."""
    try:
        lines = path.read_bytes().splitlines()
    except OSError as error:
        raise unreadable(path, error) from None
    return _parse_lines(lines, path, 1)


def _parse_lines(lines: list[bytes], path: Path, first_number: int) -> tuple[list[Entry], list[str]]:
    entries = []
    warnings = []
    for number, line in enumerate(lines, first_number):
        if not line.strip():
            continue
        try:
            fields = json.loads(line)
            version = fields.pop("version")
            if version > VERSION:
                raise InputError(f"is in format version {version}, which needs a newer obsdeck", path, number)
            time_ns = parse_time(fields.pop("time"))
            kind = str(fields.pop("kind"))
            entries.append(Entry(time_ns, kind, fields, number))
        except (ValueError, KeyError, TypeError, AttributeError):
            warnings.append(f"{path}, line {number} is damaged and was skipped.")
    return entries, warnings


class JournalTail:
    """Follows a journal as it grows."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._inode = 0
        self._bytes_read = 0
        self._lines_read = 0

    def read(self) -> tuple[list[Entry], bool]:
        """Return the entries of the new whole lines, and whether the file was replaced, so that they start over."""
        try:
            stat = self._path.stat()
            replaced = self._bytes_read > 0 and (stat.st_ino != self._inode or stat.st_size < self._bytes_read)
            if replaced:
                self._bytes_read = 0
                self._lines_read = 0
            if stat.st_size == self._bytes_read:
                return [], replaced
            with self._path.open("rb") as stream:
                stream.seek(self._bytes_read)
                content = stream.read()
        except FileNotFoundError:
            return [], False
        except OSError as error:
            raise unreadable(self._path, error) from None
        content = content[: content.rfind(b"\n") + 1]  # the last line may still be being written
        lines = content.splitlines()
        entries, _ = _parse_lines(lines, self._path, self._lines_read + 1)
        self._inode = stat.st_ino
        self._bytes_read += len(content)
        self._lines_read += len(lines)
        return entries, replaced


def _time_of(line: bytes) -> str:
    """Return a line's time as its text, which sorts in order of time. It is empty for a damaged line."""
    try:
        return str(json.loads(line)["time"])
    except (ValueError, KeyError, TypeError):
        return ""


def merge_journal(content: bytes, target: Path) -> bool:
    """Merge another copy of a journal into `target`, in order of time, if `target` has lines that `content` lacks.

    Both ends may have added to a journal, as when the ship compared the clock. Returns whether `target` has such
    lines. If it has none, it is left as it is, and the caller may simply replace it.
    """
    incoming = content.splitlines()
    existing = target.read_bytes().splitlines()
    known = set(existing)
    if known <= set(incoming):
        return False
    new_lines = [line for line in incoming if line not in known]
    if new_lines:
        merged = list(heapq.merge(existing, new_lines, key=_time_of))
        only_appends = merged[: len(existing)] == existing
        if not only_appends:  # keep the file as it was, under a hidden name
            copy = target.with_name(f".{target.name}.copy")
            shutil.copyfile(target, copy)
            set_aside(copy)
        write_whole(target, b"".join(line + b"\n" for line in merged))
    return True
