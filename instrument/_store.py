"""The recorder's storage: the archive, with a write-ahead spool in front of it.

A miniSEED record can take many seconds to fill. So every block also goes to the spool, which alone is forced to disk
at each flush. At a checkpoint the archive is forced to disk and the spool starts again with only the samples whose
records are not yet full. Opening the store replays the spool; the archive drops what it already has.
"""

import os
import struct
import zlib
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np

from instrument._bookmark import Bookmark, read_bookmark
from obsdeck._archive import ArchiveWriter, day_file
from obsdeck._channels import StreamId
from obsdeck._cruise import InstrumentFolder
from obsdeck._errors import InputError
from obsdeck._files import write_whole
from obsdeck._mseed import Block
from obsdeck._time import DAY

_MAGIC = b"obsdeck spool 1\n"
_FRAME = struct.Struct("<II")  # length and CRC-32 of what follows
_BLOCK = struct.Struct("<qd?16s")
_CHECKPOINT_BYTES = 1 << 20
_CHECKPOINT_FLUSHES = 120
_SAMPLES_COMPARED = 8


def _encode(block: Block) -> bytes:
    head = _BLOCK.pack(block.start_ns, block.rate_hz, block.time_questionable, str(block.stream).encode())
    body = head + block.counts.astype("<i4").tobytes()
    return _FRAME.pack(len(body), zlib.crc32(body)) + body


def read_spool(path: Path) -> Iterator[Block]:
    """The blocks up to the first torn one."""
    data = path.read_bytes() if path.exists() else b""
    if data.startswith(b"obsdeck spool ") and not data.startswith(_MAGIC):
        raise InputError("was written by a newer obsdeck", path)
    at = len(_MAGIC)
    while at + _FRAME.size <= len(data):
        length, crc = _FRAME.unpack_from(data, at)
        body = data[at + _FRAME.size : (at := at + _FRAME.size + length)]
        if len(body) != length or length < _BLOCK.size or zlib.crc32(body) != crc:
            return
        start_ns, rate_hz, questionable, name = _BLOCK.unpack_from(body)
        stream = StreamId(*name.rstrip(b"\0").decode().split("."))
        yield Block(stream, start_ns, rate_hz, np.frombuffer(body, "<i4", offset=_BLOCK.size), questionable)


class Store:
    """After an OSError, drop the store and open a new one: that is the same path as recovery from a power cut.

    `mark` is kept up with what is written, and saved at each checkpoint.
    """

    def __init__(self, folder: InstrumentFolder, mark: Bookmark | None = None) -> None:
        mark = mark or read_bookmark(folder.root)
        self._folder, self._mark = folder, mark
        self.archive = ArchiveWriter(folder.archive, folder.root / "overlaps")
        self._spool = folder.root / "spool"
        self._flushes = 0
        if not mark.ends_ns:
            mark.ends_ns = self._latest_in_the_archive()
        for block in read_spool(self._spool):
            self._add(block)
        self.archive.sync(everything=True)
        self._checkpoint()

    def _latest_in_the_archive(self) -> dict[str, int]:
        files = sorted(self._folder.archive.glob("*/*/*/*.D/[!.]*.D.*"))
        latest = {path.name.rsplit(".", 3)[0]: path for path in files}
        return {name: end_ns for name, path in latest.items() if (end_ns := self.archive.open(path).end_ns)}

    @property
    def ends_ns(self) -> dict[StreamId, int]:
        """Of each stream's last samples."""
        return {StreamId(*name.split(".")): end_ns for name, end_ns in self._mark.ends_ns.items()}

    def _add(self, block: Block) -> None:
        self.archive.add(block)
        self._mark.ends_ns[str(block.stream)] = block.end_ns

    def holds(self, block: Block) -> bool:
        """Whether its first samples are in the archive already, as when a digitizer sends them again."""
        first = block.cut(0, max(min(block.index_at((block.start_ns // DAY + 1) * DAY), _SAMPLES_COMPARED), 1))
        file = self.archive.open(day_file(self._folder.archive, block.stream, block.start_ns))
        return file.end_ns is not None and file.holds(first)

    def write(self, blocks: Iterable[Block]) -> None:
        """On return the blocks will survive a power cut."""
        blocks = list(blocks)
        with self._spool.open("ab") as spool:
            spool.write(b"".join(map(_encode, blocks)))
            spool.flush()
            os.fsync(spool.fileno())
            size = spool.tell()
        for block in blocks:
            self._add(block)
        self._flushes += 1
        if size > _CHECKPOINT_BYTES or self._flushes >= _CHECKPOINT_FLUSHES:
            self._checkpoint()

    def _checkpoint(self) -> None:
        unwritten = self.archive.sync()
        self._mark.save(self._folder.root)
        write_whole(self._spool, _MAGIC + b"".join(map(_encode, unwritten)))
        self._flushes = 0

    def close(self) -> None:
        self.archive.sync(everything=True)
        self._mark.save(self._folder.root)
        self._spool.unlink()
