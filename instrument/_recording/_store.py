"""The recorder's storage: the archive, with a write-ahead spool in front of it.

A miniSEED record can take many seconds to fill. So every block also goes to the spool, which alone is forced to disk
at each flush. At a checkpoint the archive is forced to disk and the spool starts again with only the samples whose
records are not yet full. Opening the store replays the spool; the archive drops what it already has.

The spool is a line that gives its version, and then a frame for each block: the length and CRC-32 of the body, and the
body, which is the block's header and its counts as little-endian 32-bit integers.
"""

import os
import struct
import zlib
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np

from instrument._recording._bookmark import Bookmark, read_bookmark
from obsdeck.archive._channels import StreamId
from obsdeck.archive._mseed import Block
from obsdeck.archive._writer import ArchiveWriter, day_file
from obsdeck.basics._errors import InputError
from obsdeck.basics._files import write_whole
from obsdeck.basics._time import DAY
from obsdeck.cruise._cruise import InstrumentFolder

_MAGIC = b"obsdeck spool 1\n"
_FRAME_HEADER = struct.Struct("<II")  # the body's length and CRC-32
_BLOCK_HEADER = struct.Struct("<qd?16s")  # start in ns, rate in Hz, whether the time is questionable, stream name
_CHECKPOINT_BYTES = 1 << 20  # a checkpoint is made when the spool is larger than this,
_CHECKPOINT_FLUSHES = 120  # or after so many flushes
_SAMPLES_COMPARED = 8  # to tell whether a block is in the archive already


def _frame(block: Block) -> bytes:
    header = _BLOCK_HEADER.pack(block.start_ns, block.rate_hz, block.time_questionable, str(block.stream).encode())
    body = header + block.counts.astype("<i4").tobytes()
    return _FRAME_HEADER.pack(len(body), zlib.crc32(body)) + body


def _block_in(body: bytes) -> Block:
    start_ns, rate_hz, time_questionable, padded_name = _BLOCK_HEADER.unpack_from(body)
    name = padded_name.rstrip(b"\0").decode()
    stream = StreamId(*name.split("."))
    counts = np.frombuffer(body, "<i4", offset=_BLOCK_HEADER.size)
    return Block(stream, start_ns, rate_hz, counts, time_questionable)


def read_spool(path: Path) -> Iterator[Block]:
    """The spool's blocks, up to the first torn one."""
    data = path.read_bytes() if path.exists() else b""
    if data.startswith(b"obsdeck spool ") and not data.startswith(_MAGIC):
        raise InputError("was written by a newer obsdeck", path)
    offset = len(_MAGIC)
    while offset + _FRAME_HEADER.size <= len(data):
        length, crc = _FRAME_HEADER.unpack_from(data, offset)
        offset += _FRAME_HEADER.size
        body = data[offset : offset + length]
        offset += length
        if len(body) != length or length < _BLOCK_HEADER.size or zlib.crc32(body) != crc:
            return
        yield _block_in(body)


class Store:
    """After an OSError, drop the store and open a new one: that is the same path as recovery from a power cut.

    The bookmark's `ends_ns` is kept up with what is written, and saved at each checkpoint.
    """

    def __init__(self, folder: InstrumentFolder, bookmark: Bookmark | None = None) -> None:
        self._folder = folder
        self._bookmark = bookmark or read_bookmark(folder.root)
        self.archive = ArchiveWriter(folder.archive, folder.root / "overlaps")
        self._spool = folder.root / "spool"
        self._flushes = 0  # since the last checkpoint
        if not self._bookmark.ends_ns:
            self._bookmark.ends_ns = self._ends_in_the_archive_ns()
        for block in read_spool(self._spool):
            self._add(block)
        self.archive.sync(everything=True)
        self._checkpoint()

    def _ends_in_the_archive_ns(self) -> dict[str, int]:
        """The end of each stream's latest day file, which is named NET.STA.LOC.CHA.D.YEAR.DAY."""
        latest_files = {}
        for path in sorted(self._folder.archive.glob("*/*/*/*.D/[!.]*.D.*")):
            stream_name = path.name.rsplit(".", 3)[0]
            latest_files[stream_name] = path
        ends_ns = {}
        for stream_name, path in latest_files.items():
            end_ns = self.archive.open(path).end_ns
            if end_ns:
                ends_ns[stream_name] = end_ns
        return ends_ns

    @property
    def ends_ns(self) -> dict[StreamId, int]:
        """The end of each stream's last samples on disk, as the bookmark has it."""
        return {StreamId(*name.split(".")): end_ns for name, end_ns in self._bookmark.ends_ns.items()}

    def _add(self, block: Block) -> None:
        self.archive.add(block)
        self._bookmark.ends_ns[str(block.stream)] = block.end_ns

    def holds(self, block: Block) -> bool:
        """Whether the block's first samples are in the archive already, as when a digitizer sends them again."""
        next_midnight_ns = (block.start_ns // DAY + 1) * DAY
        samples_that_day = block.index_at(next_midnight_ns)
        compared = max(min(samples_that_day, _SAMPLES_COMPARED), 1)
        first_samples = block.cut(0, compared)
        file = self.archive.open(day_file(self._folder.archive, block.stream, block.start_ns))
        return file.end_ns is not None and file.holds(first_samples)

    def write(self, blocks: Iterable[Block]) -> None:
        """Add blocks to the spool and the archive. On return they will survive a power cut."""
        blocks = list(blocks)
        with self._spool.open("ab") as spool:
            spool.write(b"".join(map(_frame, blocks)))
            spool.flush()
            os.fsync(spool.fileno())
            spool_bytes = spool.tell()
        for block in blocks:
            self._add(block)
        self._flushes += 1
        if spool_bytes > _CHECKPOINT_BYTES or self._flushes >= _CHECKPOINT_FLUSHES:
            self._checkpoint()

    def _checkpoint(self) -> None:
        unwritten = self.archive.sync()
        self._bookmark.save(self._folder.root)
        write_whole(self._spool, _MAGIC + b"".join(map(_frame, unwritten)))
        self._flushes = 0

    def close(self) -> None:
        self.archive.sync(everything=True)
        self._bookmark.save(self._folder.root)
        self._spool.unlink()
