"""Reads SEG-Y and SU files too large for memory: all the headers at once, and the samples a few traces at a time."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from obsdeck.basics._errors import InputError
from obsdeck.basics._files import files_in, unreadable
from obsdeck.basics._types import Array
from obsdeck.basics._words import listed
from shipboard.experiment._streamer_line import TimeAxis, runs
from shipboard.experiment._tables import Rows
from shipboard.formats.traces._segy_layout import AUXILIARY_TRACES, DEAD_TRACE, DUMMY_TRACE, Layout, find_layout
from shipboard.formats.traces._segy_reader import (
    first_sample_s,
    header_text,
    length_unit_m,
    sample_interval_s,
    scaled,
    trace_geometry,
)

VERSION = 1  # of the layout of the streamer files that obsdeck writes
_SUFFIXES = ".segy", ".sgy", ".su"  # of the files that are taken from a folder
_BYTES_AT_ONCE = 1 << 24  # read together while the headers are collected
_FEWEST_SAMPLES = 16  # on the time axis
_MOST_SAMPLES = 100_000
_LARGEST_SAMPLE = 1e18  # a larger value is read as 0


@dataclass(frozen=True)
class TraceHeaders(Rows):
    """A row for each trace. `start_s`, `offset_m`, `source` and `receiver` are as in a gather's `Headers`."""

    file: Array  # the index of the trace's file
    row: Array  # its index in that file
    shot: Array
    channel: Array
    cmp: Array
    start_s: Array
    offset_m: Array
    source: Array
    receiver: Array
    water_depth_m: Array  # at the source


class _File:
    """One file. It keeps the layout without its traces, and reads those from disk when they are asked for."""

    def __init__(self, path: Path) -> None:
        layout = find_layout(path)
        self.path = path
        self.count = len(layout.traces)
        self.interval_s = sample_interval_s(layout)
        self.length = layout.traces.dtype["samples"].shape[0]
        self.text = header_text(layout)
        self._layout = replace(layout, traces=np.zeros(0, layout.traces.dtype))
        self._first_byte = path.stat().st_size - layout.traces.nbytes

    def read(self, rows: Array) -> Layout:
        """These traces, with one read for each run of neighbours."""
        traces = np.empty(len(rows), self._layout.traces.dtype)
        try:
            with self.path.open("rb") as stream:
                for run in runs(rows):
                    stream.seek(self._first_byte + int(rows[run.start]) * traces.itemsize)
                    bytes_read = stream.readinto(traces[run].view(np.uint8).data)
                    if bytes_read < traces[run].nbytes:
                        raise InputError("became shorter while it was being read", self.path)
        except OSError as error:
            raise unreadable(self.path, error) from None
        return replace(self._layout, traces=traces)

    def headers(self, file_index: int) -> Iterator[tuple[TraceHeaders, bool]]:
        """The headers of all but auxiliary traces, in batches, each with whether its positions are geographic."""
        unit_m = length_unit_m(self._layout)
        batch_size = _BYTES_AT_ONCE // self._layout.traces.itemsize + 1
        for first in range(0, self.count, batch_size):
            rows = np.arange(first, min(first + batch_size, self.count))
            layout = self.read(rows)
            traces = layout.traces
            offset_m, source, receiver, geographic = trace_geometry(traces, unit_m)
            receiver[traces["elevation"] >= 0, 2] = np.nan  # the water's depth is not a streamer's
            headers = TraceHeaders(
                file=np.full(len(rows), file_index),
                row=rows,
                shot=np.where(traces["record"] != 0, traces["record"], traces["point"]).astype(np.int64),
                channel=traces["channel"].astype(np.int64),
                cmp=traces["cmp"].astype(np.int64),
                start_s=first_sample_s(layout),
                offset_m=offset_m,
                source=source,
                receiver=receiver,
                water_depth_m=scaled(traces["source_water"], traces["depth_scalar"]) * unit_m,
            )
            yield headers.take(~np.isin(traces["kind"], AUXILIARY_TRACES)), geographic


def _common_interval_s(files: list[_File]) -> float:
    """The sample interval, which every file must state and share."""
    interval_s = files[0].interval_s
    for file in files:
        if not file.interval_s or file.interval_s != interval_s:
            cause = f"has a sample interval of {file.interval_s:g} s"
            if interval_s:
                cause += f", and {files[0].path} of {interval_s:g} s"
            raise InputError(cause, file.path)
    return interval_s


def _product(file: _File) -> str | None:
    """What obsdeck wrote in the file, such as "stack", or None if the file is another program's."""
    match = re.search(r"STREAMER (.+?) WRITTEN BY OBSDECK \S+ LAYOUT (\d+)", file.text)
    if not match:
        return None
    product, version = match.groups()
    if int(version) > VERSION:
        raise InputError("was written by a later obsdeck; upgrade to read it", file.path)
    return product.lower()


class TraceFiles:
    """The traces of some files, or of folders of them, as one sequence.

    Attributes
    ----------
    headers : a row for each trace.
    geographic : whether their positions are longitude and latitude.
    times : the one time axis onto which traces of different delays are read.
    path, others : the first file, and the names of the rest, for messages.
    product : what obsdeck wrote there, if it did.
    roof_m_s : for angle gathers, the velocity of the rock in which the angles are measured.
    """

    def __init__(self, sources: list[Path]) -> None:
        paths = [path for path in files_in(sources) if path in sources or path.suffix.lower() in _SUFFIXES]
        if not paths:
            raise InputError(f"holds no seismic file ({listed(_SUFFIXES)})", listed(sources))
        self.path = paths[0]
        self.others = listed([path.name for path in paths[1:]], 3) if len(paths) > 1 else ""
        self._files = [_File(path) for path in paths]
        interval_s = _common_interval_s(self._files)

        batches: list[tuple[TraceHeaders, bool]] = []
        for index, file in enumerate(self._files):
            batches += file.headers(index)
        self.headers = TraceHeaders.joined([headers for headers, _ in batches])
        self.geographic = any(geographic for _, geographic in batches)
        if not len(self.headers):
            raise InputError("holds only auxiliary traces", self.path)

        start_s = float(self.headers.start_s.min())
        self._lags = np.round((self.headers.start_s - start_s) / interval_s).astype(int)  # of each trace, in samples
        lengths = np.array([file.length for file in self._files])[self.headers.file]
        count = int((self._lags + lengths).max())
        if not _FEWEST_SAMPLES <= count <= _MOST_SAMPLES:
            cause = f"spans {count:,} samples; a streamer's traces have {_FEWEST_SAMPLES} to {_MOST_SAMPLES:,}"
            raise InputError(cause, self.path)
        self.times = TimeAxis(start_s, interval_s, count)

        self.product = _product(self._files[0])
        roof = re.search(r"ANGLES ARE IN ROCK OF (\d+)", self._files[0].text)
        self.roof_m_s = float(roof[1]) if roof else None

    def read(self, rows: Array) -> Array:
        """The samples of these rows of `headers`, on `times`. Dead traces and samples that are not numbers are 0."""
        on_axis = np.zeros((len(rows), self.times.count), np.float32)
        file_indices = self.headers.file[rows]
        lags = self._lags[rows]
        for file_index, lag in set(zip(file_indices.tolist(), lags.tolist(), strict=True)):
            group = (file_indices == file_index) & (lags == lag)
            layout = self._files[file_index].read(self.headers.row[rows[group]])
            samples = layout.samples()
            samples[~(np.abs(samples) < _LARGEST_SAMPLE)] = 0
            samples[np.isin(layout.traces["kind"], (DEAD_TRACE, DUMMY_TRACE))] = 0
            on_axis[group, lag : lag + samples.shape[1]] = samples
        return on_axis
