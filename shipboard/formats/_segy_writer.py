"""Writes a receiver gather as SEG-Y revision 2, big-endian IEEE floats. docs/gathers.md lists the header fields."""

import re
import struct
import textwrap
from collections.abc import Mapping
from pathlib import Path
from typing import BinaryIO
from urllib.parse import quote

import numpy as np

from obsdeck import __version__
from obsdeck._errors import InputError
from obsdeck._time import SECOND, to_datetime
from obsdeck._types import Array
from shipboard._experiment import NO_TIME, shot_number
from shipboard.formats._segy_layout import BYTE_ORDER_AT, EXACT_INTERVAL_AT, LONG_SAMPLES_AT, REVISION_AT, trace_type
from shipboard.gathers._gather import Gather, Headers

COMPONENT_CODES = {"Z": 12, "3": 12, "2": 13, "E": 13, "1": 14, "N": 14, "T": 16, "R": 17}
LINE_SOURCE = "THE SOURCE IS A LINE ACROSS THE SURVEY"
REDATUMED = "REDATUMED, WITH ZERO-PHASE FILTERS"
LINES_CARD = "LINES, COUNTED FROM 1 IN BYTES 193-196; SHOTS ARE NUMBERED "
RESTARTING = "ON EACH"
_LINE_CARDS, _CARD_LETTERS = 26, 76
_TRACES_AT_ONCE, _BY_RECEIVER = 512, 6


def shot_numbers(names: Array) -> Array:
    for name in names:
        if not (name.isascii() and name.isdigit() and int(name) < 2**31):
            raise InputError(f"shot {name!r} is not a whole number, and SEG-Y knows shots only by number")
    return np.array([int(name) for name in names])


def _short(length: int, interval_s: float) -> tuple[int, ...]:
    return tuple(value * (value < 2**16) for value in (length, round(interval_s * 1e6)))


def _numbers(headers: Headers) -> Array:
    return np.array([shot_number(line, shot) for line, shot in zip(headers.line, headers.shot, strict=True)], object)


def _line_cards(headers: Headers) -> list[str]:
    """The names of the lines, for the text header."""
    names = " ".join(quote(line) for line in dict.fromkeys(headers.line) if line)
    cards = textwrap.wrap(names, _CARD_LETTERS - 1, break_on_hyphens=False, break_long_words=False)
    restarting = (_numbers(headers) != headers.shot).any()
    if len(cards) > _LINE_CARDS or any(len(card) >= _CARD_LETTERS for card in cards):
        if restarting:
            raise InputError("the lines' names are too many or too long for a SEG-Y text header; shorten them")
        return []
    return [LINES_CARD + (RESTARTING if restarting else "THROUGHOUT"), *cards] if cards else []


def _description(gather: Gather) -> list[str]:
    return [
        f"RECEIVER GATHER WRITTEN BY OBSDECK {__version__}, LAYOUT 1",
        f"STATION: {quote(gather.headers.station[0])}",
        f"CHANNEL: {quote(gather.channel)}",
        f"SAMPLE INTERVAL {gather.interval_s * 1e6:.6f} US, EXACT IN BINARY HEADER BYTES 3273-3280",
        "SHOT NUMBER: BYTES 9-12 AND 17-20. OFFSET, M: 37-40. DEPTHS: 41-44, 49-52",
        "POSITIONS: 73-88, IN " + ("ARC SECONDS, WGS84" if gather.geographic else "METRES"),
        "FIRST SAMPLE, MS AFTER THE SHOT: 109-110, SCALED BY 215-216",
        "SHOT TIME, UTC: 157-166, WITH MICROSECONDS IN 181-184",
        "COUNT OF MISSING SAMPLES, WRITTEN AS ZEROS: 185-188. OF CLIPPED ONES: 189-192",
        LINE_SOURCE * gather.line_source,
        REDATUMED * gather.redatumed,
        *_line_cards(gather.headers),
    ]


def file_header(lines: list[str], interval_s: float, length: int, count: int, sorting: int) -> bytearray:
    """What does not fit the old 16-bit fields is 0 there, so that an old reader fails rather than misreads."""
    lines = [*lines, *[""] * (38 - len(lines)), "SEG-Y_REV2.0", "END TEXTUAL HEADER"]
    text = "".join(f"C{number:2d} {line}"[:80].ljust(80) for number, line in enumerate(lines, 1))
    head, (short_length, interval_us) = bytearray(text.encode("cp037").ljust(3600, b"\0")), _short(length, interval_s)
    struct.pack_into(
        ">7H", head, 3212, count * (count < 2**15), 0, interval_us, interval_us, short_length, short_length, 5
    )
    for at, kind, value in (
        (3228, "H", sorting),
        (3254, "H", 1),  # metres
        (3260, "I", count),
        (LONG_SAMPLES_AT, "I", length),
        (EXACT_INTERVAL_AT, "d", interval_s * 1e6),
        (BYTE_ORDER_AT, "I", 0x01020304),
        (REVISION_AT, "H", 0x0200),
        (3502, "H", 1),  # traces of one length
        (3512, "Q", count),
        (3520, "Q", 3600),
    ):
        struct.pack_into(">" + kind, head, at, value)
    return head


def place_fields(source: Array, receiver: Array, geographic: bool, start_s: Array) -> dict[str, Array | float]:
    """Where each trace was shot and recorded, and when it starts."""
    ends = np.nan_to_num(np.hstack([source[:, :2], receiver[:, :2]])) * (3600 if geographic else 1)
    scale = next(s for s in (1000, 100, 10, 1) if np.abs(ends).max() * s < 2**31)
    delay_unit_ms = next(unit for unit in (1, 10, 100, 1000) if np.abs(start_s).max() * 1000 / unit < 32_767.5)
    return {
        "elevation": -100 * receiver[:, 2],
        "source_depth": 100 * source[:, 2],
        "depth_scalar": -100,
        "scalar": -scale,
        "positions": ends * scale,
        "units": 2 if geographic else 1,
        "delay": start_s * 1000 / delay_unit_ms,
        "time_scalar": delay_unit_ms,
    }


def _trace_fields(gather: Gather) -> dict[str, Array | float]:
    headers, (count, length) = gather.headers, gather.samples.shape
    timed = headers.shot_ns != NO_TIME
    clock = np.array([to_datetime(time_ns).timetuple() for time_ns in headers.shot_ns * timed])[:, [0, 7, 3, 4, 5]]
    line_numbers = {line: number for number, line in enumerate(dict.fromkeys(filter(None, headers.line)), 1)}
    kind = 11 if gather.is_pressure else COMPONENT_CODES.get(gather.channel[2:], 1)
    return {
        **dict.fromkeys(("in_line", "in_file"), np.arange(count) + 1),
        **dict.fromkeys(
            ("record", "point"),
            shot_numbers(np.array([re.sub(r"_\d+$", "", number) for number in _numbers(headers)], object)),
        ),
        "line": np.array([line_numbers.get(line, 0) for line in headers.line]),
        "channel": 1,
        "kind": np.where(headers.missing_samples == length, 2, kind),
        "offset": headers.offset_m,
        "receiver_water": 100 * headers.receiver[:, 2],
        **place_fields(headers.source, headers.receiver, gather.geographic, headers.start_s),
        "clock": clock * timed[:, None],
        "time_basis": 4,
        "microseconds": headers.shot_ns * timed % SECOND // 1000,
        "missing": headers.missing_samples,
        "clipped": headers.clipped_samples,
    }


def write_traces(stream: BinaryIO, samples: Array, interval_s: float, fields: Mapping[str, Array | float]) -> None:
    count, length = samples.shape
    fields = {**fields, **dict(zip(("length", "interval"), _short(length, interval_s), strict=True))}
    for first in range(0, count, _TRACES_AT_ONCE):
        rows = slice(first, first + _TRACES_AT_ONCE)
        traces = np.zeros(len(samples[rows]), trace_type(">", 5, length))
        for name, values in fields.items():
            traces[name] = np.round(np.nan_to_num(values[rows] if isinstance(values, np.ndarray) else values))
        traces["samples"] = samples[rows]
        stream.write(traces.data)


def write_segy(path: Path, gather: Gather) -> None:
    (count, length), fields = gather.samples.shape, _trace_fields(gather)
    with path.open("wb") as stream:
        stream.write(file_header(_description(gather), gather.interval_s, length, count, _BY_RECEIVER))
        write_traces(stream, gather.samples, gather.interval_s, fields)
