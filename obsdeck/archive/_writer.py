"""Writing the waveform archive: an SDS tree of day files that only ever grow, each in time order.

Blocks are cut at midnight. Contiguous ones wait together in memory as a run, and go to their day file in full records.
A part-filled record is written only when its run ends, or when the caller asks for everything.

The writer may be killed at any moment, and may then be given the same samples again. So opening a day file repairs a
torn tail, and samples that are already in it are dropped.
"""

import bisect
import os
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import BinaryIO
from urllib.parse import quote

import numpy as np

from obsdeck.archive._channels import StreamId
from obsdeck.archive._mseed import Block, pack, sample_count, unpack
from obsdeck.archive._mseed_headers import HEAD_BYTES, record_layout
from obsdeck.basics._files import sync_folder
from obsdeck.basics._time import DAY, SECOND, span_ns, to_datetime
from obsdeck.basics._types import Array

_JOIN_NS = 10_000  # blocks this close to contiguous share a record
_TAIL_BYTES = 4 << 20  # that are checked when a file is opened: more than is ever written between two syncs
_SDS_FOLDERS = 5  # above a day file: those of its channel, station, network and year, and the archive's root
_WAITING_SAMPLES_PER_BYTE = 8  # a run is packed once this many samples wait for each byte of a record


def day_file(root: Path, stream: StreamId, time_ns: int) -> Path:
    """Return the SDS path for a stream and a day. Characters that are unsafe in a file name are percent-encoded."""
    network, station, location, channel = (quote(code, safe="").replace(".", "%2E") for code in stream)
    day = to_datetime(time_ns)
    name = f"{network}.{station}.{location}.{channel}.D.{day:%Y.%j}"
    return root / f"{day:%Y}" / network / station / f"{channel}.D" / name


class _DayFile:
    """One file of the archive. Opening it repairs a tail that was torn by a power cut."""

    def __init__(self, path: Path, record_bytes: int) -> None:
        self.path = path
        self.record_bytes = record_bytes  # a file that exists keeps its own
        self.end_ns: int | None = None  # of its last record
        self.torn_bytes = 0
        self.unsynced = False
        self.new = not path.exists()  # its name has yet to be forced to disk
        if not self.new:
            self._repair()

    def _repair(self) -> None:
        """Check the records near the end, and move everything from the first bad one on to a hidden file."""
        with self.path.open("r+b") as file:
            layout = record_layout(file.read(HEAD_BYTES))
            if layout:
                _, self.record_bytes = layout
            size = file.seek(0, os.SEEK_END)
            first_checked = max(size - _TAIL_BYTES, 0) // self.record_bytes
            good_bytes = file.seek(first_checked * self.record_bytes)
            while True:
                record = file.read(self.record_bytes)
                block = unpack(record) if len(record) == self.record_bytes else None
                if block is None:
                    break
                good_bytes += self.record_bytes
                self.end_ns = block.end_ns
            if good_bytes < size:
                file.seek(good_bytes)
                with self.path.with_name(f".{self.path.name}.torn").open("ab") as aside:
                    self.torn_bytes = aside.write(file.read())
                    aside.flush()
                    os.fsync(aside.fileno())
                file.truncate(good_bytes)
        self.unsynced = True  # a killed writer may have left records in the cache only

    def append(self, records: list[bytes]) -> None:
        """Append all of these records or, if the disk fails or is full, none of them."""
        if self.new:
            self.path.parent.mkdir(parents=True, exist_ok=True)
        with self.path.open("ab", buffering=0) as file:
            size_before = file.tell()
            unwritten = memoryview(b"".join(records))
            try:
                while unwritten:
                    written = file.write(unwritten)
                    unwritten = unwritten[written:]
            except OSError:
                if size_before:
                    file.truncate(size_before)
                else:
                    self.path.unlink()
                raise
        self.unsynced = True

    def sync(self) -> None:
        """Force the file to disk, with the folders above it if it is new."""
        if not self.unsynced:
            return
        with self.path.open("ab") as file:
            os.fsync(file.fileno())
        if self.new:
            for folder in self.path.parents[:_SDS_FOLDERS]:
                sync_folder(folder)
        self.unsynced = False
        self.new = False

    def _read_record(self, file: BinaryIO, index: int) -> Block | None:
        file.seek(index * self.record_bytes)
        return unpack(file.read(self.record_bytes))

    def _first_record_ending_after(self, file: BinaryIO, time_ns: int) -> int:
        def end_ns(index: int) -> int:
            record = self._read_record(file, index)
            return record.end_ns if record else 0

        record_count = file.seek(0, os.SEEK_END) // self.record_bytes
        return bisect.bisect(range(record_count), time_ns, key=end_ns)

    def holds(self, block: Block) -> bool:
        """Tell whether these very samples are in the file, within half a sample of these times."""
        half_sample_ns = span_ns(1, block.rate_hz) // 2
        with self.path.open("rb") as file:
            index = self._first_record_ending_after(file, block.start_ns + half_sample_ns)
            compared = 0
            while compared < len(block.counts):
                rest = block.cut(compared)
                record = self._read_record(file, index)
                if record is None or record.start_ns > rest.start_ns + half_sample_ns:
                    return False
                first = record.index_at(rest.start_ns - half_sample_ns)
                stored = record.counts[first : first + len(rest.counts)]
                if not np.array_equal(stored, rest.counts[: len(stored)]):
                    return False
                compared += len(stored)
                index += 1
        return True


@dataclass
class _Run:
    """Contiguous samples on their way into one day file."""

    file: _DayFile
    origin: Block  # the first block; times count from it, so rounding never builds up
    written: int = 0  # samples
    waiting: int = 0  # samples, which are in `parts`
    parts: list[Array] = field(default_factory=list)

    def accepts(self, block: Block) -> bool:
        """Tell whether a block continues this run, on the same day."""
        origin = self.origin
        if block.rate_hz != origin.rate_hz or block.time_questionable != origin.time_questionable:
            return False
        due_ns = origin.start_ns + span_ns(self.written + self.waiting, origin.rate_hz)
        same_day = block.start_ns // DAY == origin.start_ns // DAY
        return abs(block.start_ns - due_ns) <= _JOIN_NS and same_day

    def unwritten(self) -> Block:
        start_ns = self.origin.start_ns + span_ns(self.written, self.origin.rate_hz)
        return replace(self.origin, start_ns=start_ns, counts=np.concatenate(self.parts))

    def write(self, everything: bool) -> None:
        """Append the full records, and the last, part-filled one if asked."""
        if not self.waiting:
            return
        block = self.unwritten()
        records = pack(block, self.file.record_bytes)
        if not everything:
            records = records[:-1]
        packed = sum(map(sample_count, records))
        if packed:
            self.file.append(records)
            self.file.end_ns = block.cut(packed).start_ns
        self.parts = [block.counts[packed:]]
        self.written += packed
        self.waiting -= packed


class ArchiveWriter:
    """Appends blocks to the archive at `root`.

    A block that is already there is dropped. One that falls before the end of its day file and is not there, as after a
    step back in a digitizer's clock, is kept in a second tree at `overlaps`. If that is None, nothing is checked.
    """

    def __init__(self, root: Path, overlaps: Path | None, record_bytes: int = 512) -> None:
        self._root = root
        self._record_bytes = record_bytes
        self._overlaps = None if overlaps is None else ArchiveWriter(overlaps, None, record_bytes)
        self._files: dict[Path, _DayFile] = {}
        self._runs: dict[StreamId, _Run] = {}
        self.overlapping_samples = 0
        self.repairs: list[tuple[Path, int]] = []  # each file that had a torn tail, and its length in bytes

    def add(self, block: Block) -> None:
        """Take a block of any length. Its samples are safe on disk only after `sync`."""
        while len(block.counts):
            next_midnight_ns = (block.start_ns // DAY + 1) * DAY
            before_midnight = max(block.index_at(next_midnight_ns), 1)
            if before_midnight == len(block.counts):
                self._add_within_day(block)
                return
            self._add_within_day(block.cut(0, before_midnight))
            block = block.cut(before_midnight)

    def _add_within_day(self, block: Block) -> None:
        run = self._runs.get(block.stream)
        if run is None or not run.accepts(block):
            if run is not None:
                self._runs.pop(block.stream).write(everything=True)
            file = self.open(day_file(self._root, block.stream, block.start_ns))
            block = self._divert_overlap(block, file)
            if not len(block.counts):
                return
            run = _Run(file, block)
            self._runs[block.stream] = run
        run.parts.append(block.counts)
        run.waiting += len(block.counts)
        if run.waiting >= _WAITING_SAMPLES_PER_BYTE * self._record_bytes:
            run.write(everything=False)

    def _divert_overlap(self, block: Block, file: _DayFile) -> Block:
        """Return the part of a block after the file's end. The rest goes to the overlaps, unless the file has it."""
        if self._overlaps is None or file.end_ns is None:
            return block
        half_sample_ns = round(SECOND / block.rate_hz / 2)
        overlapping = block.index_at(file.end_ns - half_sample_ns)
        if overlapping:
            overlap = block.cut(0, overlapping)
            if not file.holds(overlap):
                self._overlaps.add(overlap)
                self.overlapping_samples += overlapping
        return block.cut(overlapping)

    def open(self, path: Path) -> _DayFile:
        """Open a day file, and repair it if need be, unless it is open already."""
        if path not in self._files:
            file = _DayFile(path, self._record_bytes)
            self._files[path] = file
            if file.torn_bytes:
                self.repairs.append((path, file.torn_bytes))
            if not file.new and not path.stat().st_size:
                path.unlink()  # readers refuse an empty file
                file.new = True
                file.unsynced = False
        return self._files[path]

    def sync(self, everything: bool = False) -> list[Block]:
        """Force the full records to disk, or all samples. Returns those still waiting for their record to fill."""
        if self._overlaps is not None:
            self._overlaps.sync(everything=True)
        for run in self._runs.values():
            run.write(everything)
        for file in self._files.values():
            file.sync()
        self._files = {run.file.path: run.file for run in self._runs.values()}  # the others are finished with
        return [run.unwritten() for run in self._runs.values() if run.waiting]
