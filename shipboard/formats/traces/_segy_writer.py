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
from obsdeck.basics._errors import InputError
from obsdeck.basics._time import SECOND, to_datetime
from obsdeck.basics._types import Array
from shipboard.experiment._gather import Gather, Headers
from shipboard.experiment._tables import NO_TIME, shot_number
from shipboard.formats.traces import _segy_layout as segy

# The trace identification code for each orientation letter of an FDSN channel.
COMPONENT_CODES = {"Z": 12, "3": 12, "2": 13, "E": 13, "1": 14, "N": 14, "T": 16, "R": 17}

# Texts in the text header that the reader looks for.
LINE_SOURCE = "THE SOURCE IS A LINE ACROSS THE SURVEY"
REDATUMED = "REDATUMED, WITH ZERO-PHASE FILTERS"
LINES_CARD = "LINES, COUNTED FROM 1 IN BYTES 193-196; SHOTS ARE NUMBERED "
RESTARTING = "ON EACH"

_LINE_CARDS = 26  # the cards that are left for the lines' names
_CARD_LETTERS = 76  # after a card's number
_TRACES_AT_ONCE = 512  # encoded together, which bounds the memory
_SORTED_BY_RECEIVER = 6  # the binary header's sorting code
_METRES_CODE = 1  # its unit of length
_UTC_CODE = 4  # a trace's time basis
CM_PER_M = 100  # depths are written in centimetres
_POSITION_SCALES = 1000, 100, 10, 1  # the finest at which positions fit in 32 bits is used
_DELAY_UNITS_MS = 1, 10, 100, 1000  # the finest at which delays fit in 16 bits is used
_DELAY_LIMIT = 32_767.5  # a delay under this rounds to one that fits


def shot_numbers(names: Array) -> Array:
    """The shots' names as integers. A name that SEG-Y cannot hold is refused."""
    for name in names:
        if not (name.isascii() and name.isdigit() and int(name) < 2**31):
            raise InputError(f"shot {name!r} is not a whole number, and SEG-Y knows shots only by number")
    return np.array([int(name) for name in names])


def _short_fields(length: int, interval_s: float) -> tuple[int, int]:
    """The trace length and the interval in microseconds, for the old 16-bit fields. Each is 0 if it does not fit."""
    interval_us = round(interval_s * 1e6)
    short_length = length if length < 2**16 else 0
    short_interval_us = interval_us if interval_us < 2**16 else 0
    return short_length, short_interval_us


def _names_without_lines(headers: Headers) -> Array:
    return np.array([shot_number(line, shot) for line, shot in zip(headers.line, headers.shot, strict=True)], object)


def _line_cards(headers: Headers) -> list[str]:
    """The cards that list the lines' names. If those do not fit, they are left out, unless the shots need them."""
    names = " ".join(quote(line) for line in dict.fromkeys(headers.line) if line)
    cards = textwrap.wrap(names, _CARD_LETTERS - 1, break_on_hyphens=False, break_long_words=False)
    if not cards:
        return []
    numbers_restart = (_names_without_lines(headers) != headers.shot).any()
    if len(cards) > _LINE_CARDS or any(len(card) >= _CARD_LETTERS for card in cards):
        if numbers_restart:
            raise InputError("the lines' names are too many or too long for a SEG-Y text header; shorten them")
        return []
    numbering = RESTARTING if numbers_restart else "THROUGHOUT"
    return [LINES_CARD + numbering, *cards]


def _description(gather: Gather) -> list[str]:
    """The cards of a receiver gather's text header."""
    position_unit = "ARC SECONDS, WGS84" if gather.geographic else "METRES"
    return [
        f"RECEIVER GATHER WRITTEN BY OBSDECK {__version__}, LAYOUT 1",
        f"STATION: {quote(gather.headers.station[0])}",
        f"CHANNEL: {quote(gather.channel)}",
        f"SAMPLE INTERVAL {gather.interval_s * 1e6:.6f} US, EXACT IN BINARY HEADER BYTES 3273-3280",
        "SHOT NUMBER: BYTES 9-12 AND 17-20. OFFSET, M: 37-40. DEPTHS: 41-44, 49-52",
        f"POSITIONS: 73-88, IN {position_unit}",
        "FIRST SAMPLE, MS AFTER THE SHOT: 109-110, SCALED BY 215-216",
        "SHOT TIME, UTC: 157-166, WITH MICROSECONDS IN 181-184",
        "COUNT OF MISSING SAMPLES, WRITTEN AS ZEROS: 185-188. OF CLIPPED ONES: 189-192",
        LINE_SOURCE if gather.line_source else "",
        REDATUMED if gather.redatumed else "",
        *_line_cards(gather.headers),
    ]


def _text_header(lines: list[str]) -> bytes:
    """The lines as 40 numbered cards, in EBCDIC."""
    blanks = [""] * (segy.FREE_CARDS - len(lines))
    cards = []
    for number, line in enumerate([*lines, *blanks, "SEG-Y_REV2.0", "END TEXTUAL HEADER"], 1):
        card = f"C{number:2d} {line}"
        cards.append(card[: segy.CARD_COLUMNS].ljust(segy.CARD_COLUMNS))
    return "".join(cards).encode("cp037")


def file_header(lines: list[str], interval_s: float, length: int, count: int, sorting: int) -> bytearray:
    """The text and binary headers of a file of `count` traces, each `length` samples long.

    What does not fit the old 16-bit fields is 0 there, so that an old reader fails rather than misreads.
    """
    short_length, short_interval_us = _short_fields(length, interval_s)
    short_count = count if count < 2**15 else 0
    fields = (
        (segy.TRACE_COUNT_AT, "H", short_count),
        (segy.INTERVAL_AT, "H", short_interval_us),
        (segy.ORIGINAL_INTERVAL_AT, "H", short_interval_us),
        (segy.SAMPLES_AT, "H", short_length),
        (segy.ORIGINAL_SAMPLES_AT, "H", short_length),
        (segy.FORMAT_AT, "H", segy.IEEE),
        (segy.SORTING_AT, "H", sorting),
        (segy.LENGTH_UNIT_AT, "H", _METRES_CODE),
        (segy.LONG_TRACE_COUNT_AT, "I", count),
        (segy.LONG_SAMPLES_AT, "I", length),
        (segy.EXACT_INTERVAL_AT, "d", interval_s * 1e6),
        (segy.BYTE_ORDER_AT, "I", 0x01020304),
        (segy.REVISION_AT, "H", 0x0200),
        (segy.FIXED_LENGTH_AT, "H", 1),
        (segy.FILE_TRACE_COUNT_AT, "Q", count),
        (segy.FIRST_TRACE_AT, "Q", segy.FILE_HEADER_BYTES),
    )
    head = bytearray(_text_header(lines).ljust(segy.FILE_HEADER_BYTES, b"\0"))
    for at, struct_type, value in fields:
        struct.pack_into(">" + struct_type, head, at, value)
    return head


def place_fields(source: Array, receiver: Array, geographic: bool, start_s: Array) -> dict[str, Array | float]:
    """The trace header fields that say where each trace was shot and recorded, and when it starts."""
    positions = np.nan_to_num(np.hstack([source[:, :2], receiver[:, :2]]))
    if geographic:
        positions = positions * 3600  # arc seconds
    largest_position = np.abs(positions).max()
    scale = next(scale for scale in _POSITION_SCALES if largest_position * scale < 2**31)
    largest_delay_ms = np.abs(start_s).max() * 1000
    delay_unit_ms = next(unit_ms for unit_ms in _DELAY_UNITS_MS if largest_delay_ms / unit_ms < _DELAY_LIMIT)
    return {
        "elevation": -CM_PER_M * receiver[:, 2],
        "source_depth": CM_PER_M * source[:, 2],
        "depth_scalar": -CM_PER_M,
        "scalar": -scale,
        "positions": positions * scale,
        "units": segy.ARC_SECONDS if geographic else segy.LENGTHS,
        "delay": start_s * 1000 / delay_unit_ms,
        "time_scalar": delay_unit_ms,
    }


def _time_fields(shot_ns: Array) -> dict[str, Array | float]:
    """The trace header fields for each shot's time. They are zeros where it is not known."""
    clock = np.zeros((len(shot_ns), 5), int)
    timed = shot_ns != NO_TIME
    for row in np.flatnonzero(timed):
        time = to_datetime(shot_ns[row]).timetuple()
        clock[row] = time.tm_year, time.tm_yday, time.tm_hour, time.tm_min, time.tm_sec
    microseconds = np.where(timed, shot_ns % SECOND // 1000, 0)
    return {"clock": clock, "time_basis": _UTC_CODE, "microseconds": microseconds}


def _trace_fields(gather: Gather) -> dict[str, Array | float]:
    """Every trace header field of a receiver gather, but for the length and the interval."""
    headers = gather.headers
    count, length = gather.samples.shape
    trace_numbers = np.arange(count) + 1
    unsuffixed_names = [re.sub(r"_\d+$", "", name) for name in _names_without_lines(headers)]
    shots = shot_numbers(np.array(unsuffixed_names, object))
    line_names = dict.fromkeys(line for line in headers.line if line)
    line_numbers = {line: number for number, line in enumerate(line_names, 1)}
    kind = segy.PRESSURE_TRACE if gather.is_pressure else COMPONENT_CODES.get(gather.channel[2:], segy.SEISMIC_TRACE)
    return {
        "in_line": trace_numbers,
        "in_file": trace_numbers,
        "record": shots,
        "point": shots,
        "line": np.array([line_numbers.get(line, 0) for line in headers.line]),
        "channel": 1,
        "kind": np.where(headers.missing_samples == length, segy.DEAD_TRACE, kind),
        "offset": headers.offset_m,
        "receiver_water": CM_PER_M * headers.receiver[:, 2],
        **place_fields(headers.source, headers.receiver, gather.geographic, headers.start_s),
        **_time_fields(headers.shot_ns),
        "missing": headers.missing_samples,
        "clipped": headers.clipped_samples,
    }


def write_traces(stream: BinaryIO, samples: Array, interval_s: float, fields: Mapping[str, Array | float]) -> None:
    """Appends traces to a file. Each header field has one value, or one for each trace, and NaN is written as 0."""
    count, length = samples.shape
    short_length, short_interval_us = _short_fields(length, interval_s)
    fields = {**fields, "length": short_length, "interval": short_interval_us}
    record = segy.trace_type(">", segy.IEEE, length)
    for first in range(0, count, _TRACES_AT_ONCE):
        rows = slice(first, first + _TRACES_AT_ONCE)
        traces = np.zeros(len(samples[rows]), record)
        for name, values in fields.items():
            batch_values = values[rows] if isinstance(values, np.ndarray) else values
            traces[name] = np.round(np.nan_to_num(batch_values))
        traces["samples"] = samples[rows]
        stream.write(traces.data)


def write_segy(path: Path, gather: Gather) -> None:
    """Writes one station's gather, which `read_segy` can read back."""
    count, length = gather.samples.shape
    fields = _trace_fields(gather)
    with path.open("wb") as stream:
        stream.write(file_header(_description(gather), gather.interval_s, length, count, _SORTED_BY_RECEIVER))
        write_traces(stream, gather.samples, gather.interval_s, fields)
