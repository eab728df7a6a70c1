"""Reading time windows out of any miniSEED files, decoding only the records that a window needs."""

from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple, TypeAlias

import numpy as np

from obsdeck._channels import StreamId
from obsdeck._mseed import Block, unpack, unpack_run
from obsdeck._mseed_headers import scan
from obsdeck._time import SECOND
from obsdeck._types import Array

_ROW = np.dtype([("start_ns", "i8"), ("end_ns", "i8"), ("file", "i4"), ("offset", "i8"), ("length", "i4")])
JOIN_S = 2e-4  # a record whose time is within this of its run's is part of it


# From a station and times by its clock to UTC, and whether each is known.
ToUtc: TypeAlias = Callable[[str, Array], tuple[Array, Array]]


class Run(NamedTuple):
    """Gapless samples, with the time of each record among them and the index of its first sample."""

    block: Block
    record_ns: Array
    record_first: Array


def _touching(records: Array, windows_ns: Array | None) -> Array:
    if windows_ns is None:
        return np.ones(len(records), bool)
    begun = np.searchsorted(np.sort(windows_ns[:, 0]), records["end_ns"])
    return np.asarray(begun > np.searchsorted(np.sort(windows_ns[:, 1]), records["start_ns"]))


class ArchiveReader:
    """`to_utc` corrects the times of the records that are not corrected already. With `windows_ns`, rows of start and
    end, only the records in those are indexed, so that memory does not grow with the archive."""

    def __init__(self, files: Iterable[Path], to_utc: ToUtc | None = None, windows_ns: Array | None = None) -> None:
        self.warnings: list[str] = []
        self.rate_hz: dict[StreamId, float] = {}
        self.end_ns: dict[StreamId, int] = {}  # of each stream's last record, in a window or not
        self.uncorrected: set[StreamId] = set()
        self._files = list(files)
        parts = defaultdict(list)
        for number, path in enumerate(self._files):
            if (records := scan(path)) is None:
                continue
            if records.skipped_bytes:
                self.warnings.append(f"{path} has {records.skipped_bytes} damaged bytes, which were skipped.")
            table = np.empty(len(records.offset), _ROW)
            table["start_ns"], table["end_ns"], table["file"] = records.start_ns, records.end_ns, number
            table["offset"], table["length"] = records.offset, records.length
            for stream, rows in records.streams().items():
                if (rows := rows[records.rate_hz[rows] > 0]).size:
                    own, raw = table[rows], np.isin(records.header["quality"][rows], list(b"DR"))
                    if to_utc and raw.any():
                        utc_ns, known = to_utc(stream.station, own["start_ns"])
                        shift_ns = (utc_ns - own["start_ns"]) * raw
                        own["start_ns"] += shift_ns
                        own["end_ns"] += shift_ns
                        raw &= ~known
                    self.end_ns[stream] = max(self.end_ns.get(stream, 0), int(own["end_ns"].max()))
                    wanted = _touching(own, windows_ns)
                    raw &= wanted
                    parts[stream].append(own[wanted])
                    self.rate_hz[stream] = max(self.rate_hz.get(stream, 0), float(np.median(records.rate_hz[rows])))
                    if raw.any():
                        self.uncorrected.add(stream)
        self._index: dict[StreamId, tuple[Array, Array, Array]] = {}
        for stream, tables in parts.items():
            table = np.concatenate(tables)
            table = table[np.argsort(table["start_ns"], kind="stable")]
            self._index[stream] = table, table["start_ns"].copy(), np.maximum.accumulate(table["end_ns"])

    def read(self, stream: StreamId, start_ns: int, end_ns: int) -> list[Block]:
        """Gapless runs of the whole records that touch the window. Each is timed by its own records, so clock drift
        over a day cannot build up in it."""
        table, starts, ends = self._index[stream]
        runs: list[Block] = []
        for row in table[np.searchsorted(ends, start_ns, "right") : np.searchsorted(starts, end_ns)]:
            with self._files[row["file"]].open("rb") as file:
                file.seek(row["offset"])
                block = unpack(file.read(row["length"]))
            if block is None:
                self.warnings.append(f"{self._files[row['file']]} has a damaged record at byte {row['offset']}.")
                continue
            block, last = replace(block, start_ns=int(row["start_ns"])), runs[-1] if runs else None
            if last and last.rate_hz == block.rate_hz and abs(block.start_ns - last.end_ns) <= JOIN_S * SECOND:
                counts = np.concatenate([last.counts, block.counts])
                runs[-1] = Block(
                    stream, last.start_ns, last.rate_hz, counts, last.time_questionable | block.time_questionable
                )
            else:
                runs.append(block)
        return runs

    def read_runs(self, stream: StreamId, start_ns: int, end_ns: int) -> list[Run] | None:
        """Quick for minutes on end, since each run of records is decoded at once. None if a record is damaged, or if
        the records' times stray by over a sample from their count of samples."""
        table, starts, ends = self._index[stream]
        rows = table[np.searchsorted(ends, start_ns, "right") : np.searchsorted(starts, end_ns)]
        apart = np.abs(rows["start_ns"][1:] - rows["end_ns"][:-1]) > JOIN_S * SECOND
        runs: list[Run] = []
        for run in np.split(rows, np.flatnonzero(apart | (np.diff(rows["file"]) != 0)) + 1) if len(rows) else ():
            pieces = np.split(run, np.flatnonzero(np.diff(run["offset"]) != run["length"][:-1]) + 1)
            data = []
            with self._files[run["file"][0]].open("rb") as file:
                for piece in pieces:
                    file.seek(piece["offset"][0])
                    data.append(file.read(piece["length"].sum()))
            block = unpack_run(b"".join(data))
            span_ns = int(run["end_ns"][-1] - run["start_ns"][0])
            if block is None or abs(block.end_ns - block.start_ns - span_ns) > SECOND / block.rate_hz:
                return None
            samples = np.round((run["end_ns"] - run["start_ns"]) * block.rate_hz / SECOND).astype(np.int64)
            block = replace(block, start_ns=int(run["start_ns"][0]))
            runs.append(Run(block, run["start_ns"], np.cumsum(samples) - samples))
        return runs

    def read_long(self, stream: StreamId, start_ns: int, end_ns: int) -> list[Block]:
        """As `read`, and quick for minutes on end. A run is timed by its first record."""
        runs = self.read_runs(stream, start_ns, end_ns)
        return self.read(stream, start_ns, end_ns) if runs is None else [run.block for run in runs]
