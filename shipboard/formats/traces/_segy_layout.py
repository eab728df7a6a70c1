"""Finds the traces in a SEG-Y or Seismic Unix file, whatever its headers claim.

A SEG-Y file has a text header of 3200 bytes, a binary header of 400, perhaps more text headers, and then its traces.
Each trace is a header of 240 bytes followed by its samples. A Seismic Unix (SU) file has the traces alone.

Files from the field often misstate their byte order, trace length or sample format. So the byte order and trace length
are taken to be those that make the file come out even. The traces are then mapped as one array of NumPy records, which
also serves for the files that segyio refuses.
"""

import struct
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from obsdeck.basics._errors import InputError
from obsdeck.basics._files import unreadable
from obsdeck.basics._types import Array

TEXT_HEADER_BYTES = 3200
FILE_HEADER_BYTES = 3600  # the text header and the binary one
_TRACE_HEADER_BYTES = 240
CARD_COLUMNS = 80  # the text header is 40 cards, each with its number in its first four columns
FREE_CARDS = 38  # the standard fixes the last two

# Fields of the binary header, as offsets from the start of the file. The standard's byte numbers are 1 more.
TRACE_COUNT_AT = 3212
INTERVAL_AT = 3216
ORIGINAL_INTERVAL_AT = 3218
SAMPLES_AT = 3220
ORIGINAL_SAMPLES_AT = 3222
FORMAT_AT = 3224
SORTING_AT = 3228
LENGTH_UNIT_AT = 3254
LONG_TRACE_COUNT_AT = 3260
LONG_SAMPLES_AT = 3268
EXACT_INTERVAL_AT = 3272
BYTE_ORDER_AT = 3296
REVISION_AT = 3500
FIXED_LENGTH_AT = 3502
_EXTENDED_HEADERS_AT = 3504
FILE_TRACE_COUNT_AT = 3512
FIRST_TRACE_AT = 3520

# The fields of a trace header that are used: our name, the first byte as the standard counts them, and the type.
_TRACE_FIELDS = {
    "in_line": (1, "i4"),  # the trace's number
    "in_file": (5, "i4"),
    "record": (9, "i4"),  # field record number
    "channel": (13, "i4"),
    "point": (17, "i4"),  # source point number
    "cmp": (21, "i4"),
    "kind": (29, "i2"),  # trace identification code
    "offset": (37, "i4"),
    "elevation": (41, "i4"),  # of the receiver
    "source_depth": (49, "i4"),
    "source_water": (61, "i4"),  # water depth at the source
    "receiver_water": (65, "i4"),
    "depth_scalar": (69, "i2"),
    "scalar": (71, "i2"),  # for the positions
    "positions": (73, "4i4"),  # x and y of the source, and then of the receiver
    "units": (89, "i2"),  # of the positions
    "delay": (109, "i2"),  # the first sample's time, in ms
    "length": (115, "u2"),  # in samples
    "interval": (117, "u2"),  # in microseconds
    "clock": (157, "5i2"),  # year, day of the year, hour, minute and second
    "time_basis": (167, "i2"),
    "microseconds": (181, "i4"),  # this and the next three have these meanings only in our files
    "missing": (185, "i4"),
    "clipped": (189, "i4"),
    "line": (193, "i4"),
    "time_scalar": (215, "i2"),  # for the delay
}

# Values of the field "kind".
SEISMIC_TRACE = 1
DEAD_TRACE = 2
DUMMY_TRACE = 3
AUXILIARY_TRACES = range(4, 11)  # time breaks and the like
PRESSURE_TRACE = 11

# Values of the field "units".
LENGTHS = 1
ARC_SECONDS = 2
DEGREES = 3
DEGREES_MINUTES_SECONDS = 4

# Sample formats.
_IBM = 1
IEEE = 5
FORMAT_CODES = {"ibm": _IBM, "int32": 2, "int16": 3, "ieee": IEEE, "ieee64": 6, "int8": 8}
_SAMPLE_TYPES = {_IBM: "u4", 2: "i4", 3: "i2", IEEE: "f4", 6: "f8", 8: "i1"}
_LARGEST_SAMPLE = 1e38  # about the largest float32

_LENGTH_CHECK_TRACES = 200  # this many, spread through the file, must state the same length
# Telling IBM floats from IEEE ones.
_FLOAT_CHECK_TRACES = 20  # this many are looked at,
_FLOAT_CHECK_MIN_LENGTH = 10  # if they are this long
_FLOAT_CHECK_MIN_WORDS = 200  # and have this many samples that are not zero
_UNNORMALISED_SHARE = 0.02  # words look like IEEE if more than this share are not normalised as IBM's are
_SMOOTHER_RATIO = 0.9  # the other reading must be smoother than the stated one by this factor
_SMALLEST_AMPLITUDE = 1e-30  # guards a division
# Telling the byte order of an SU file. Floats read in the wrong order have wild exponents.
_ORDER_CHECK_TRACES = 9
_PLAUSIBLE_EXPONENT = 50  # binary


def trace_type(order: str, code: int, length: int) -> np.dtype[np.void]:
    """The NumPy record of one trace, for a byte order ("<" or ">"), a sample format code and a count of samples."""
    formats: list[Any] = []
    offsets = []
    for first_byte, field_type in _TRACE_FIELDS.values():
        count = field_type[:-2]
        element = order + field_type[-2:]
        formats.append((element, int(count)) if count else element)
        offsets.append(first_byte - 1)
    formats.append((order + _SAMPLE_TYPES[code], (length,)))
    offsets.append(_TRACE_HEADER_BYTES)
    return np.dtype({"names": [*_TRACE_FIELDS, "samples"], "formats": formats, "offsets": offsets})


def binary_field(head: bytes, order: str, struct_type: str, at: int) -> Any:
    """The number at an offset in the file's header."""
    return struct.unpack_from(order + struct_type, head, at)[0]


def _from_ibm(words: Array) -> Array:
    """Decodes IBM floats: a sign bit, 7 bits of exponent e and 24 of fraction f, for ± f / 2²⁴ * 16^(e - 64)."""
    size = np.ldexp((words & 0xFFFFFF).astype(float), 4 * (words >> 24 & 0x7F).astype(np.int32) - 280)
    return np.asarray(np.where(words >> 31, -1, 1) * size.clip(0, _LARGEST_SAMPLE), np.float32)


@dataclass(frozen=True)
class Layout:
    """A file's traces, and how they are encoded."""

    traces: Array  # records of `trace_type`
    order: str  # "<" or ">"
    code: int  # the true sample format
    head: bytes  # the file's first 3600 bytes, or zeros for Seismic Unix
    mislabelled: bool = False  # whether the file names the wrong kind of float

    def samples(self) -> Array:
        """The samples as float32, a row for each trace."""
        words = self.traces["samples"]
        if self.code == _IBM:
            return _from_ibm(words)
        with np.errstate(over="ignore", invalid="ignore"):
            return np.array(words, np.float32)


def _spread_through(traces: Array, count: int) -> Array:
    """No more than `count` rows, evenly spaced."""
    step = (len(traces) + count - 1) // count
    return traces[::step]


def _map_traces(
    path: Path, start: int, order: str, code: int, stated_lengths: list[int], forced_length: int | None
) -> Array | None:
    """Maps the file from byte `start` as equal traces, or returns None if no length makes it come out even.

    The length in the first trace's header is tried before `stated_lengths`. A forced length is the only one tried.
    """
    length_byte, _ = _TRACE_FIELDS["length"]
    with path.open("rb") as stream:
        size = stream.seek(0, 2) - start
        stream.seek(start + length_byte - 1)
        first_length = int.from_bytes(stream.read(2), "big" if order == ">" else "little")
    lengths = [forced_length] if forced_length else [first_length, *stated_lengths]
    sample_bytes = np.dtype(_SAMPLE_TYPES[code]).itemsize
    for length in filter(None, lengths):
        if not 0 < _TRACE_HEADER_BYTES + length * sample_bytes <= size:
            continue
        record = trace_type(order, code, length)
        if size % record.itemsize:
            continue
        traces = np.memmap(path, record, "r", start)
        if forced_length or not np.ptp(_spread_through(traces["length"], _LENGTH_CHECK_TRACES)):
            return traces
    return None


def _true_code(traces: Array, order: str, code: int) -> int:
    """The true sample format, since IBM and IEEE floats are often mislabelled.

    The first hex digit of an IBM fraction is never 0, as it is in one IEEE float in ten or so. If that contradicts the
    stated format, the smoother reading is taken.
    """
    length = traces["samples"].shape[1]
    if code not in (_IBM, IEEE) or length < _FLOAT_CHECK_MIN_LENGTH:
        return code
    raw_traces = np.array(_spread_through(traces.view((np.void, traces.itemsize)), _FLOAT_CHECK_TRACES))
    words = raw_traces.view(trace_type(order, _IBM, length))["samples"]
    words = words[words << 1 != 0]  # without zeros of either sign
    if len(words) < _FLOAT_CHECK_MIN_WORDS:
        return code
    looks_like_ieee = np.mean(words & 0xF00000 == 0) > _UNNORMALISED_SHARE
    if looks_like_ieee == (code == IEEE):
        return code

    def roughness(as_code: int) -> float:
        layout = Layout(raw_traces.view(trace_type(order, as_code, length)), order, as_code, b"")
        samples = np.nan_to_num(layout.samples()).astype(float)
        curvature = np.abs(np.diff(samples, 2)).mean(axis=1)
        amplitude = np.abs(samples).mean(axis=1)
        return float(np.median(curvature / (amplitude + _SMALLEST_AMPLITUDE)))

    other_code = _IBM if code == IEEE else IEEE
    return other_code if roughness(other_code) < _SMOOTHER_RATIO * roughness(code) else code


def _as_segy(path: Path, head: bytes, order: str, forced_code: int | None, forced_length: int | None) -> Layout | None:
    """The file as SEG-Y of this byte order, or None if it does not come out even."""
    code = forced_code or binary_field(head, order, "H", FORMAT_AT)
    long_length = max(binary_field(head, order, "i", LONG_SAMPLES_AT), 0)
    short_length = binary_field(head, order, "H", SAMPLES_AT)
    extended_headers = binary_field(head, order, "h", _EXTENDED_HEADERS_AT)
    starts = [FILE_HEADER_BYTES]
    if extended_headers > 0:  # which may be claimed and absent
        starts.insert(0, FILE_HEADER_BYTES + TEXT_HEADER_BYTES * extended_headers)
    for start in starts:
        traces = _map_traces(path, start, order, code, [long_length, short_length], forced_length)
        if traces is not None:
            true_code = forced_code or _true_code(traces, order, code)
            record = trace_type(order, true_code, traces["samples"].shape[1])
            return Layout(traces.view(record), order, true_code, head, mislabelled=true_code != code)
    return None


def _plausible_share(layout: Layout) -> float:
    """The share of the first traces' samples whose size is plausible."""
    samples = np.nan_to_num(layout.traces["samples"][:_ORDER_CHECK_TRACES], nan=_LARGEST_SAMPLE)
    _, exponents = np.frexp(samples)
    return float(np.mean(np.abs(exponents) < _PLAUSIBLE_EXPONENT))


def _as_seismic_unix(path: Path, code: int, forced_length: int | None) -> Layout | None:
    """The file as SU, in the likelier byte order, or None unless it comes out even with one sample interval."""
    layouts = []
    for order in "<>":
        traces = _map_traces(path, 0, order, code, [], forced_length)
        if traces is not None and traces["interval"][0] and not np.ptp(traces["interval"]):
            layouts.append(Layout(traces, order, code, bytes(FILE_HEADER_BYTES)))
    return max(layouts, key=_plausible_share, default=None)


def find_layout(path: Path, sample_format: str | None = None, length: int | None = None) -> Layout:
    """Maps a file's traces, as SEG-Y if it can and otherwise as Seismic Unix.

    `sample_format`, a key of `FORMAT_CODES`, and `length`, in samples, override what the headers say.
    """
    try:
        with path.open("rb") as stream:
            head = stream.read(FILE_HEADER_BYTES).ljust(FILE_HEADER_BYTES, b"\0")
    except OSError as error:
        raise unreadable(path, error) from None
    forced_code = FORMAT_CODES.get(sample_format or "")
    looks_like_segy = False
    for order in "><":
        stated_code = binary_field(head, order, "H", FORMAT_AT)
        if stated_code in _SAMPLE_TYPES or (forced_code and stated_code < 256):  # a small code shows the byte order
            looks_like_segy = True
            layout = _as_segy(path, head, order, forced_code, length)
            if layout:
                return layout
    layout = _as_seismic_unix(path, forced_code or IEEE, length)
    if layout:
        return layout
    if looks_like_segy:
        cause = "it was cut short, or its headers' length is wrong (pick, section and qc take --samples)"
        raise InputError(f"does not hold a whole number of equal traces; {cause}", path)
    raise InputError("is not SEG-Y, SU or SEG-2; or its sample format is not stated, and needs --sample-format", path)
