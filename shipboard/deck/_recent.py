"""The last minute and a half of every streaming channel, in memory."""

import threading
from collections import deque
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from obsdeck.archive._channels import StreamId
from obsdeck.archive._mseed import Block
from obsdeck.basics._time import SECOND
from obsdeck.basics._types import Array

_KEPT_NS = 90 * SECOND
_JOIN_NS = 200_000  # blocks that meet to within this are one gapless run
_STOPPED_NS = 15 * SECOND  # a channel that is this far behind its station's foremost has stopped sending
_MOST_CHANNELS = 64  # of one station; with _MOST_BLOCKS, this bounds the memory that a faulty sender can take
_MOST_BLOCKS = 4000  # of one channel
_NO_SAMPLES = 999  # stands in an envelope, whose values are percentages, for a column that has none


class Span(NamedTuple):
    """What is held of one channel."""

    start_ns: int
    end_ns: int
    rate_hz: float


def _continues(block: Block, previous: Block) -> bool:
    return block.rate_hz == previous.rate_hz and abs(block.start_ns - previous.end_ns) <= _JOIN_NS


class Recent:
    """Safe to use from several threads. Times are of each instrument's own clock."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._stations: dict[str, dict[StreamId, deque[Block]]] = {}

    def add(self, block: Block) -> None:
        with self._lock:
            streams = self._stations.setdefault(block.stream.station, {})
            if block.stream not in streams and len(streams) >= _MOST_CHANNELS:
                return
            blocks = streams.setdefault(block.stream, deque(maxlen=_MOST_BLOCKS))
            # After a resend, or a clock that went back, the new block replaces those that reach past its start.
            while blocks and blocks[-1].end_ns > block.start_ns + _JOIN_NS:
                blocks.pop()
            blocks.append(block)
            while blocks[0].start_ns < block.start_ns - _KEPT_NS:
                blocks.popleft()

    def spans(self, station: str) -> dict[StreamId, Span]:
        """Of each channel that is still sending."""
        with self._lock:
            spans = {
                stream: Span(blocks[0].start_ns, blocks[-1].end_ns, blocks[-1].rate_hz)
                for stream, blocks in self._stations.get(station, {}).items()
            }
        latest_ns = max((span.end_ns for span in spans.values()), default=0)
        return {stream: span for stream, span in spans.items() if span.end_ns > latest_ns - _STOPPED_NS}

    def read(self, stream: StreamId, start_ns: int, end_ns: int) -> list[Block]:
        """The blocks that touch a window, joined into gapless runs."""
        with self._lock:
            blocks = list(self._stations.get(stream.station, {}).get(stream, ()))
        runs: list[list[Block]] = []
        for block in blocks:
            if block.start_ns < end_ns and block.end_ns > start_ns:
                if not runs or not _continues(block, runs[-1][-1]):
                    runs.append([])
                runs[-1].append(block)
        return [replace(run[0], counts=np.concatenate([block.counts for block in run])) for run in runs]

    def _extremes(self, stream: StreamId, end_ns: int, seconds: float, columns: int) -> tuple[Array, Array]:
        """The least and greatest count in each of equal columns of time, and NaN in one that has no samples."""
        start_ns = end_ns - round(seconds * SECOND)
        low = np.full(columns, np.nan)
        high = np.full(columns, np.nan)
        for run in self.read(stream, start_ns, end_ns):
            edges_s = (start_ns - run.start_ns) / SECOND + np.linspace(0, seconds, columns + 1)
            edges = np.round(edges_s * run.rate_hz).astype(int).clip(0, len(run.counts))
            filled = np.flatnonzero(np.diff(edges) > 0)
            if filled.size:
                counts = run.counts[: edges[-1]]
                low[filled] = np.minimum.reduceat(counts, edges[filled])
                high[filled] = np.maximum.reduceat(counts, edges[filled])
        return low, high

    def envelopes(self, station: str, seconds: float, columns: int) -> list[dict[str, object]]:
        """The last `seconds` of each channel, for drawing.

        "peak" is the largest swing from the median, in counts. "range" has the least and the greatest value in each
        column, in percent of that.
        """
        spans = self.spans(station)
        end_ns = max((span.end_ns for span in spans.values()), default=0)
        envelopes: list[dict[str, object]] = []
        for stream in spans:
            low, high = self._extremes(stream, end_ns, seconds, columns)
            if not np.isfinite(low).any():
                continue
            middle = np.nanmedian(low + high) / 2
            swings = np.array([low, high]) - middle
            peak = float(np.nanmax(np.abs(swings)))
            percent = np.nan_to_num(np.round(swings * 100 / max(peak, 1)), nan=_NO_SAMPLES)
            envelopes.append({"channel": stream.short, "peak": round(peak), "range": percent.astype(int).tolist()})
        return envelopes
