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

from obsdeck._archive import ArchiveWriter
from obsdeck._channels import StreamId
from obsdeck._cruise import InstrumentFolder
from obsdeck._errors import InputError
from obsdeck._files import write_whole
from obsdeck._mseed import Block

_MAGIC = b"obsdeck spool 1\n"
_FRAME = struct.Struct("<II")  # length and CRC-32 of what follows
_BLOCK = struct.Struct("<qd?16s")
_CHECKPOINT_BYTES = 1 << 20
_CHECKPOINT_FLUSHES = 120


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
    """After an OSError, drop the store and open a new one: that is the same path as recovery from a power cut."""

    def __init__(self, folder: InstrumentFolder) -> None:
        self.archive = ArchiveWriter(folder.archive, folder.root / "overlaps")
        self._spool = folder.root / "spool"
        self._flushes = 0
        for block in read_spool(self._spool):
            self.archive.add(block)
        self.archive.sync(everything=True)
        latest = {path.name.rsplit(".", 3)[0]: path for path in sorted(folder.archive.glob("*/*/*/*.D/[!.]*.D.*"))}
        ends = {StreamId(*name.split(".")): self.archive.open(path).end_ns for name, path in latest.items()}
        self.ends_ns = {stream: end_ns for stream, end_ns in ends.items() if end_ns is not None}
        self._checkpoint()

    def write(self, blocks: Iterable[Block]) -> None:
        """On return the blocks will survive a power cut."""
        blocks = list(blocks)
        with self._spool.open("ab") as spool:
            spool.write(b"".join(map(_encode, blocks)))
            spool.flush()
            os.fsync(spool.fileno())
            size = spool.tell()
        for block in blocks:
            self.archive.add(block)
        self._flushes += 1
        if size > _CHECKPOINT_BYTES or self._flushes >= _CHECKPOINT_FLUSHES:
            self._checkpoint()

    def _checkpoint(self) -> None:
        write_whole(self._spool, _MAGIC + b"".join(map(_encode, self.archive.sync())))
        self._flushes = 0

    def close(self) -> None:
        self.archive.sync(everything=True)
        self._spool.unlink()
