"""Append-only journals: one JSON object per line, each on disk before `append` returns."""

import json
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from obsdeck._errors import InputError
from obsdeck._files import sync_folder, unreadable
from obsdeck._time import format_time, parse_time

VERSION = 1


@dataclass(frozen=True)
class Entry:
    time_ns: int
    kind: str
    fields: dict[str, Any]
    line: int = 0


def encode(time_ns: int, kind: str, **fields: Any) -> bytes:
    entry = {"version": VERSION, "time": format_time(time_ns, 9), "kind": kind, **fields}
    return json.dumps(entry, allow_nan=False).encode() + b"\n"


class Journal:
    def __init__(self, path: Path) -> None:
        self.path = path

    def append(self, time_ns: int, kind: str, **fields: Any) -> None:
        """Raises OSError if the entry may not have reached the disk."""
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
    """The entries, and a warning for each damaged line."""
    try:
        lines = path.read_bytes().splitlines()
    except OSError as error:
        raise unreadable(path, error) from None
    entries, warnings = [], []
    for number, line in enumerate(lines, 1):
        if not line.strip():
            continue
        try:
            fields = json.loads(line)
            if (version := fields.pop("version")) > VERSION:
                raise InputError(f"is in format version {version}, which needs a newer obsdeck", path, number)
            entries.append(Entry(parse_time(fields.pop("time")), str(fields.pop("kind")), fields, number))
        except (ValueError, KeyError, TypeError, AttributeError):
            warnings.append(f"{path}, line {number} is damaged and was skipped.")
    return entries, warnings
