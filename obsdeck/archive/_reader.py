"""Reading time windows out of any miniSEED files, decoding only the records that a window needs.

The reader first scans every header, and keeps for each stream an index of its records in order of time. A clock
correction is applied to the times in that index, so the files stay as they are. A window is then a binary search in
the index, and a read of the records that it finds.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple, TypeAlias

import numpy as np

from obsdeck.archive._channels import StreamId
from obsdeck.archive._mseed import Block, unpack, unpack_run
from obsdeck.archive._mseed_headers import Records, scan
from obsdeck.basics._time import SECOND
from obsdeck.basics._types import Array

JOIN_S = 2e-4  # a record that starts within this of the end of a run is part of it
_UNCORRECTED_QUALITIES = b"DR"  # records of these data qualities are still on the instrument's clock
_INDEX_ROW = np.dtype([("start_ns", "i8"), ("end_ns", "i8"), ("file", "i4"), ("offset", "i8"), ("length", "i4")])

# From a station and times by its clock to UTC, and whether each is known.
ToUtc: TypeAlias = Callable[[str, Array], tuple[Array, Array]]


class Run(NamedTuple):
    """Gapless samples, with the time of each record among them and the index of its first sample."""

    block: Block
    record_ns: Array
    record_first: Array


class _StreamIndex:
    """The records of one stream, as rows of `_INDEX_ROW` in order of their start."""

    def __init__(self, parts: list[Array]) -> None:
        rows = np.concatenate(parts)
        self._rows = rows[np.argsort(rows["start_ns"], kind="stable")]
        self._starts_ns = self._rows["start_ns"].copy()  # contiguous, for the search
        self._latest_ends_ns = np.maximum.accumulate(self._rows["end_ns"])  # sorted, even if records overlap

    def between(self, start_ns: int, end_ns: int) -> Array:
        """Return the rows from the first that ends after `start_ns` to the last that starts before `end_ns`."""
        first = np.searchsorted(self._latest_ends_ns, start_ns, "right")
        stop = np.searchsorted(self._starts_ns, end_ns)
        return self._rows[first:stop]


def _index_rows(records: Records, file_number: int) -> Array:
    rows = np.empty(len(records.offset), _INDEX_ROW)
    rows["start_ns"] = records.start_ns
    rows["end_ns"] = records.end_ns
    rows["file"] = file_number
    rows["offset"] = records.offset
    rows["length"] = records.length
    return rows


def _touches_a_window(rows: Array, windows_ns: Array | None) -> Array:
    """Mark each record that touches a window: more windows have begun by its end than had ended by its start."""
    if windows_ns is None:
        return np.ones(len(rows), bool)
    begun = np.searchsorted(np.sort(windows_ns[:, 0]), rows["end_ns"])
    ended = np.searchsorted(np.sort(windows_ns[:, 1]), rows["start_ns"])
    return np.asarray(begun > ended)


def _split_where(rows: Array, breaks: Array) -> list[Array]:
    """Split rows after each one that is marked. `breaks` has an element for each row but the last."""
    return np.split(rows, np.flatnonzero(breaks) + 1)


def _continues(run: Block, block: Block) -> bool:
    return run.rate_hz == block.rate_hz and abs(block.start_ns - run.end_ns) <= JOIN_S * SECOND


class ArchiveReader:
    """Reads time windows from a set of miniSEED files.

    `to_utc` corrects the times of the records that are not corrected already. With `windows_ns`, an array of rows of
    start and end, only the records in those windows are indexed, so that memory does not grow with the archive.
    """

    def __init__(self, files: Iterable[Path], to_utc: ToUtc | None = None, windows_ns: Array | None = None) -> None:
        self.warnings: list[str] = []
        self.rate_hz: dict[StreamId, float] = {}  # the highest of each stream's files
        self.end_ns: dict[StreamId, int] = {}  # of each stream's last record, in a window or not
        self.uncorrected: set[StreamId] = set()  # the streams with indexed records still on the instrument's clock
        self._files = list(files)
        parts = defaultdict(list)
        for file_number in range(len(self._files)):
            for stream, rows in self._index_file(file_number, to_utc, windows_ns).items():
                parts[stream].append(rows)
        self._index = {stream: _StreamIndex(stream_parts) for stream, stream_parts in parts.items()}

    def _index_file(self, file_number: int, to_utc: ToUtc | None, windows_ns: Array | None) -> dict[StreamId, Array]:
        """Return the index rows of each stream in one file, and note what the file adds to the public attributes."""
        path = self._files[file_number]
        records = scan(path)
        if records is None:
            return {}
        if records.skipped_bytes:
            self.warnings.append(f"{path} has {records.skipped_bytes} damaged bytes, which were skipped.")
        file_rows = _index_rows(records, file_number)
        stream_rows = {}
        for stream, numbers in records.streams().items():
            numbers = numbers[records.rate_hz[numbers] > 0]
            if not numbers.size:
                continue
            rows = file_rows[numbers]
            uncorrected = np.isin(records.header["quality"][numbers], list(_UNCORRECTED_QUALITIES))
            if to_utc and uncorrected.any():
                utc_ns, known = to_utc(stream.station, rows["start_ns"])
                shift_ns = np.where(uncorrected, utc_ns - rows["start_ns"], 0)
                rows["start_ns"] += shift_ns
                rows["end_ns"] += shift_ns
                uncorrected &= ~known
            wanted = _touches_a_window(rows, windows_ns)
            stream_rows[stream] = rows[wanted]

            self.end_ns[stream] = max(self.end_ns.get(stream, 0), int(rows["end_ns"].max()))
            self.rate_hz[stream] = max(self.rate_hz.get(stream, 0), float(np.median(records.rate_hz[numbers])))
            if (uncorrected & wanted).any():
                self.uncorrected.add(stream)
        return stream_rows

    def read(self, stream: StreamId, start_ns: int, end_ns: int) -> list[Block]:
        """Read the whole records that touch a window, one by one, and join them into gapless runs.

        Each run is timed by its own records, so clock drift over a day cannot build up in it.
        """
        runs: list[Block] = []
        for row in self._index[stream].between(start_ns, end_ns):
            path = self._files[row["file"]]
            with path.open("rb") as file:
                file.seek(row["offset"])
                block = unpack(file.read(row["length"]))
            if block is None:
                self.warnings.append(f"{path} has a damaged record at byte {row['offset']}.")
                continue
            block = replace(block, start_ns=int(row["start_ns"]))
            if runs and _continues(runs[-1], block):
                run = runs[-1]
                counts = np.concatenate([run.counts, block.counts])
                questionable = run.time_questionable | block.time_questionable
                runs[-1] = Block(stream, run.start_ns, run.rate_hz, counts, questionable)
            else:
                runs.append(block)
        return runs

    def read_runs(self, stream: StreamId, start_ns: int, end_ns: int) -> list[Run] | None:
        """Read a window by decoding each run of records at once, which is quick for minutes on end.

        Returns None if a record is damaged, or if the records' times and their sample counts differ by over a sample.
        """
        rows = self._index[stream].between(start_ns, end_ns)
        if not len(rows):
            return []
        time_break = np.abs(rows["start_ns"][1:] - rows["end_ns"][:-1]) > JOIN_S * SECOND
        file_break = np.diff(rows["file"]) != 0
        runs: list[Run] = []
        for run_rows in _split_where(rows, time_break | file_break):
            block = unpack_run(self._read_records(run_rows))
            if block is None:
                return None
            starts_ns = run_rows["start_ns"]
            ends_ns = run_rows["end_ns"]
            span_by_headers_ns = int(ends_ns[-1] - starts_ns[0])
            span_by_samples_ns = block.end_ns - block.start_ns
            if abs(span_by_samples_ns - span_by_headers_ns) > SECOND / block.rate_hz:
                return None
            sample_counts = np.round((ends_ns - starts_ns) * block.rate_hz / SECOND).astype(np.int64)
            first_samples = np.cumsum(sample_counts) - sample_counts
            runs.append(Run(replace(block, start_ns=int(starts_ns[0])), starts_ns, first_samples))
        return runs

    def _read_records(self, rows: Array) -> bytes:
        """Read the bytes of some records of one file, with one read for each stretch of adjacent ones."""
        not_adjacent = np.diff(rows["offset"]) != rows["length"][:-1]
        chunks = []
        with self._files[rows["file"][0]].open("rb") as file:
            for stretch in _split_where(rows, not_adjacent):
                file.seek(stretch["offset"][0])
                chunks.append(file.read(stretch["length"].sum()))
        return b"".join(chunks)

    def read_long(self, stream: StreamId, start_ns: int, end_ns: int) -> list[Block]:
        """Read a window as `read` does, but quickly for minutes on end. A run is timed by its first record."""
        runs = self.read_runs(stream, start_ns, end_ns)
        if runs is None:
            return self.read(stream, start_ns, end_ns)
        return [run.block for run in runs]
