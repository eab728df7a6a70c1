"""Writing the waveform archive: an SDS tree of day files that only ever grow, each in time order."""

import bisect
import os
from dataclasses import dataclass, field, replace
from pathlib import Path
from urllib.parse import quote

import numpy as np

from obsdeck._channels import StreamId
from obsdeck._files import sync_folder
from obsdeck._mseed import Block, pack, sample_count, unpack
from obsdeck._mseed_headers import record_layout
from obsdeck._time import DAY, SECOND, span_ns, to_datetime
from obsdeck._types import Array

_JOIN_NS = 10_000  # blocks this close to contiguous share a record
_TAIL_BYTES = 4 << 20  # more than is ever written between two syncs


def day_file(root: Path, stream: StreamId, time_ns: int) -> Path:
    network, station, location, channel = (quote(code, safe="").replace(".", "%2E") for code in stream)
    day = to_datetime(time_ns)
    name = f"{network}.{station}.{location}.{channel}.D.{day:%Y.%j}"
    return root / f"{day:%Y}" / network / station / f"{channel}.D" / name


class _DayFile:
    """Opening one repairs a tail torn by a power cut: the torn bytes move to a hidden file beside it."""

    def __init__(self, path: Path, record_bytes: int) -> None:
        self.path = path
        self.record_bytes = record_bytes
        self.end_ns: int | None = None
        self.torn_bytes = 0
        self.unsynced = False
        self.new = not path.exists()
        if not self.new:
            self._repair()

    def _repair(self) -> None:
        with self.path.open("r+b") as stream:
            if layout := record_layout(stream.read(256)):
                self.record_bytes = layout[1]
            size, step = stream.seek(0, os.SEEK_END), self.record_bytes
            kept = stream.seek(max(size - _TAIL_BYTES, 0) // step * step)
            while len(record := stream.read(step)) == step and (block := unpack(record)):
                kept, self.end_ns = kept + step, block.end_ns
            if kept < size:
                stream.seek(kept)
                with self.path.with_name(f".{self.path.name}.torn").open("ab") as aside:
                    self.torn_bytes = aside.write(stream.read())
                    aside.flush()
                    os.fsync(aside.fileno())
                stream.truncate(kept)
        self.unsynced = True  # a killed writer may have left records in the cache only

    def append(self, records: list[bytes]) -> None:
        if self.new:
            self.path.parent.mkdir(parents=True, exist_ok=True)
        with self.path.open("ab", buffering=0) as stream:
            size, data = stream.tell(), memoryview(b"".join(records))
            try:
                while data:
                    data = data[stream.write(data) :]
            except OSError:
                stream.truncate(size) if size else self.path.unlink()
                raise
        self.unsynced = True

    def sync(self) -> None:
        if self.unsynced:
            with self.path.open("ab") as stream:
                os.fsync(stream.fileno())
            if self.new:
                for folder in self.path.parents[:5]:
                    sync_folder(folder)
            self.unsynced = self.new = False

    def holds(self, block: Block) -> bool:
        """Whether these very samples are in the file, at these times."""
        with self.path.open("rb") as stream:

            def read(index: int) -> Block | None:
                stream.seek(index * self.record_bytes)
                return unpack(stream.read(self.record_bytes))

            half_ns = span_ns(1, block.rate_hz) // 2
            indices = range(stream.seek(0, os.SEEK_END) // self.record_bytes)
            index = bisect.bisect(indices, block.start_ns + half_ns, key=lambda i: r.end_ns if (r := read(i)) else 0)
            done = 0
            while done < len(block.counts):
                rest, stored = block.cut(done), read(index)
                if stored is None or stored.start_ns > rest.start_ns + half_ns:
                    return False
                same = stored.counts[stored.index_at(rest.start_ns - half_ns) :][: len(rest.counts)]
                if not np.array_equal(same, rest.counts[: len(same)]):
                    return False
                done, index = done + len(same), index + 1
        return True


@dataclass
class _Run:
    """Contiguous samples on their way into one day file. Times count from `origin`, so rounding never builds up."""

    file: _DayFile
    origin: Block
    written: int = 0
    waiting: int = 0
    parts: list[Array] = field(default_factory=list)

    def accepts(self, block: Block) -> bool:
        origin = self.origin
        due_ns = origin.start_ns + span_ns(self.written + self.waiting, origin.rate_hz)
        alike = (block.rate_hz, block.time_questionable) == (origin.rate_hz, origin.time_questionable)
        return alike and abs(block.start_ns - due_ns) <= _JOIN_NS and block.start_ns // DAY == origin.start_ns // DAY

    def unwritten(self) -> Block:
        start_ns = self.origin.start_ns + span_ns(self.written, self.origin.rate_hz)
        return replace(self.origin, start_ns=start_ns, counts=np.concatenate(self.parts))

    def write(self, everything: bool) -> None:
        """Append the full records, and the last, part-filled one if asked."""
        if not self.waiting:
            return
        block = self.unwritten()
        records = pack(block, self.file.record_bytes)[: None if everything else -1]
        done = sum(map(sample_count, records))
        if done:
            self.file.append(records)
            self.file.end_ns = block.cut(done).start_ns
        self.parts, self.written, self.waiting = [block.counts[done:]], self.written + done, self.waiting - done


class ArchiveWriter:
    """Appends blocks to an archive. A block that is already there is dropped. One that falls before the end of its
    day file and is not there, as after a step back in a digitizer's clock, is kept in the `overlaps` tree."""

    def __init__(self, root: Path, overlaps: Path | None, record_bytes: int = 512) -> None:
        self._root = root
        self._record_bytes = record_bytes
        self._overlaps = None if overlaps is None else ArchiveWriter(overlaps, None, record_bytes)
        self._files: dict[Path, _DayFile] = {}
        self._runs: dict[StreamId, _Run] = {}
        self.overlapping_samples = 0
        self.repairs: list[tuple[Path, int]] = []

    def add(self, block: Block) -> None:
        while len(block.counts):
            today = max(block.index_at((block.start_ns // DAY + 1) * DAY), 1)
            if today == len(block.counts):
                self._add_within_day(block)
                return
            self._add_within_day(block.cut(0, today))
            block = block.cut(today)

    def _add_within_day(self, block: Block) -> None:
        run = self._runs.get(block.stream)
        if run is None or not run.accepts(block):
            if run is not None:
                self._runs.pop(block.stream).write(everything=True)
            file = self.open(day_file(self._root, block.stream, block.start_ns))
            if self._overlaps is not None and file.end_ns is not None:
                early = block.index_at(file.end_ns - round(SECOND / block.rate_hz / 2))
                if early and not file.holds(block.cut(0, early)):
                    self._overlaps.add(block.cut(0, early))
                    self.overlapping_samples += early
                block = block.cut(early)
            if not len(block.counts):
                return
            run = self._runs[block.stream] = _Run(file, block)
        run.parts.append(block.counts)
        run.waiting += len(block.counts)
        if run.waiting >= 8 * self._record_bytes:
            run.write(everything=False)

    def open(self, path: Path) -> _DayFile:
        if path not in self._files:
            self._files[path] = file = _DayFile(path, self._record_bytes)
            if file.torn_bytes:
                self.repairs.append((path, file.torn_bytes))
            if not file.new and not path.stat().st_size:
                path.unlink()  # readers refuse an empty file
                file.new, file.unsynced = True, False
        return self._files[path]

    def sync(self, everything: bool = False) -> list[Block]:
        """Force the full records to disk, or all samples. Returns those still waiting for their record to fill."""
        if self._overlaps is not None:
            self._overlaps.sync(everything=True)
        for run in self._runs.values():
            run.write(everything)
        for file in self._files.values():
            file.sync()
        self._files = {run.file.path: run.file for run in self._runs.values()}
        return [run.unwritten() for run in self._runs.values() if run.waiting]
