"""Writes the streamer steps' SEG-Y a few traces at a time. docs/streamer.md lists the header fields."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

import numpy as np

from obsdeck import __version__
from obsdeck.basics._types import Array
from shipboard.experiment._streamer_line import TimeAxis, Track
from shipboard.formats.traces._segy_layout import FILE_HEADER_BYTES, SEISMIC_TRACE
from shipboard.formats.traces._segy_writer import CM_PER_M, file_header, place_fields, write_traces
from shipboard.formats.traces._trace_files import VERSION, TraceHeaders

# SEG-Y's sorting codes. A product that is not listed is sorted by CMP.
_AS_RECORDED = 1
_BY_CMP = 2
_STACKED = 4
_SORTING = {"shots": _AS_RECORDED, "prepared shots": _AS_RECORDED, "stack": _STACKED, "image": _STACKED}


class LineWriter:
    """Appends traces to an open file, and keeps their `count`."""

    def __init__(self, stream: BinaryIO, track: Track | None, times: TimeAxis) -> None:
        self._stream = stream
        self._track = track
        self._times = times
        self.count = 0

    def write(self, samples: Array, source_m: Array, receiver_m: Array, **fields: Array | float) -> None:
        """Writes traces whose source and receiver are given as distances along the track, with any more fields."""
        source = self._surface_points(source_m, len(samples))
        receiver = self._surface_points(receiver_m, len(samples))
        geographic = bool(self._track and self._track.frame.origin)
        self._write(samples, source, receiver, geographic, fields)

    def copy(self, samples: Array, headers: TraceHeaders, geographic: bool) -> None:
        """Writes traces with the headers of those that they were made from."""
        fields: dict[str, Array | float] = {
            "record": headers.shot,
            "channel": headers.channel,
            "cmp": headers.cmp,
            "offset": headers.offset_m,
            "source_water": CM_PER_M * headers.water_depth_m,
        }
        self._write(samples, headers.source, headers.receiver, geographic, fields)

    def _surface_points(self, along_m: Array, count: int) -> Array:
        """Positions on the track, with a depth of 0. With no track they are all zeros."""
        positions = self._track.positions(along_m) if self._track else np.zeros((count, 2))
        return np.column_stack([positions, np.zeros(count)])

    def _write(
        self, samples: Array, source: Array, receiver: Array, geographic: bool, fields: dict[str, Array | float]
    ) -> None:
        count = len(samples)
        trace_numbers = self.count + 1 + np.arange(count)
        all_fields = {
            "kind": SEISMIC_TRACE,
            "in_line": trace_numbers,
            "in_file": trace_numbers,
            **place_fields(source, receiver, geographic, np.full(count, self._times.start_s)),
            **fields,
        }
        write_traces(self._stream, samples, self._times.interval_s, all_fields)
        self.count += count


def _description(product: str, roof_m_s: float) -> list[str]:
    """The cards of the text header."""
    has_angles = product == "angle gathers"
    offset_field = "ANGLE, DEGREES" if has_angles else "OFFSET, M"
    return [
        f"STREAMER {product.upper()} WRITTEN BY OBSDECK {__version__}, LAYOUT {VERSION}",
        "SHOT: BYTES 9-12. CHANNEL: 13-16. CMP: 21-24. WATER DEPTH: 61-64",
        f"{offset_field}: 37-40. POSITIONS: 73-88",
        "FIRST SAMPLE, MS AFTER THE SHOT: 109-110, SCALED BY 215-216",
        f"ANGLES ARE IN ROCK OF {roof_m_s:.0f} M/S" if has_angles and roof_m_s else "",
    ]


@contextmanager
def line_writer(
    path: Path, product: str, track: Track | None, times: TimeAxis, roof_m_s: float = 0
) -> Iterator[LineWriter]:
    """Opens a file for a product, such as "stack". Its header is written last, when the count of traces is known.

    For angle gathers, `roof_m_s` is the velocity of the rock in which the angles are measured.
    """
    cards = _description(product, roof_m_s)
    with path.open("wb") as stream:
        stream.seek(FILE_HEADER_BYTES)
        writer = LineWriter(stream, track, times)
        yield writer
        stream.seek(0)
        stream.write(file_header(cards, times.interval_s, times.count, writer.count, _SORTING.get(product, _BY_CMP)))
