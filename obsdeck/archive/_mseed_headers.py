"""The headers of a whole miniSEED 2 file as arrays: read without decoding a sample, and rewritten in place.

A record begins with a fixed header of 48 bytes. That points to a chain of blockettes, each of which begins with its
type and the place of the next. Three are used here: 1000 gives the record's length, 1001 adds microseconds to the
header's time, and 100 gives the exact sample rate.
"""

import struct
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from obsdeck.archive._channels import StreamId
from obsdeck.basics._errors import InputError
from obsdeck.basics._files import unreadable
from obsdeck.basics._time import DAY, SECOND
from obsdeck.basics._types import Array

CORRECTION_APPLIED = 0x02  # an activity flag: the start time already includes the header's correction
LEAP_SECOND = 0x10  # an activity flag
TIME_QUESTIONABLE = 0x80  # a data quality flag
HEAD_BYTES = 256  # as much of a record as `record_layout` is given

_READ_WHOLE_BYTES = 16 << 20  # up to this size, reading a file is quicker than a page fault for each record
_FIRST_RECORD_WITHIN_BYTES = 1 << 16  # or the file is not miniSEED
_SMALLEST_RECORD = 128  # bytes
_LENGTH_EXPONENTS = range(7, 21)  # a record has 2**n bytes
_FIRST_YEAR = 1900  # a header's date must be plausible, which also tells its byte order
_LAST_YEAR = 2200
_QUALITIES = b"DRQM"
_TICK_NS = 100_000  # the header's unit of time, 0.1 ms

_FIXED_HEADER = (
    ("sequence", "S6"),
    ("quality", "u1"),
    ("reserved", "u1"),
    ("codes", "S12"),  # station, location, channel and network, in 5, 2, 3 and 2 characters
    ("year", "u2"),
    ("day", "u2"),  # of the year
    ("hour", "u1"),
    ("minute", "u1"),
    ("second", "u1"),
    ("unused", "u1"),
    ("ticks", "u2"),
    ("count", "u2"),  # of samples
    ("factor", "i2"),  # this and the next give the nominal sample rate
    ("multiplier", "i2"),
    ("activity", "u1"),
    ("io", "u1"),
    ("flags", "u1"),
    ("blockettes", "u1"),
    ("correction", "i4"),  # of the time, in ticks
    ("data", "u2"),
    ("first_blockette", "u2"),
)
_FIXED_HEADER_BYTES = 48
_BLOCKETTE_BYTES = 8  # as much of one as is read

# Byte offsets in the fixed header.
_QUALITY_AT = 6
_YEAR_AT = 20
_FIRST_BLOCKETTE_AT = 46

# Byte offsets in a blockette.
_NEXT_AT = 2
_RATE_AT = 4  # of type 100
_MICROSECONDS_AT = 5  # of type 1001
_LENGTH_EXPONENT_AT = 6  # of type 1000


@dataclass(frozen=True)
class Records:
    """The records of one file, with one element of each array for each record."""

    offset: Array  # in the file, in bytes
    length: Array  # in bytes
    header: Array  # with the fields of `_FIXED_HEADER`
    start_ns: Array  # including any time correction that the header holds
    rate_hz: Array
    microseconds_at: Array  # where in the file blockette 1001 keeps them, or 0
    skipped_bytes: int  # of the file, which belong to no record

    @property
    def end_ns(self) -> Array:
        """When the sample after each record's last is due."""
        duration_s = np.zeros(len(self.offset))
        np.divide(self.header["count"], self.rate_hz, out=duration_s, where=self.rate_hz > 0)
        return np.asarray(self.start_ns + np.round(duration_s * SECOND).astype(np.int64))

    def streams(self) -> dict[StreamId, Array]:
        """Return the indices of each stream's records."""
        rows = {}
        for codes in np.unique(self.header["codes"]):
            text = codes.decode("ascii", "replace").ljust(12)
            stream = StreamId(
                network=text[10:].strip(),
                station=text[:5].strip(),
                location=text[5:7].strip(),
                channel=text[7:10].strip(),
            )
            rows[stream] = np.flatnonzero(self.header["codes"] == codes)
        return rows


def record_layout(data: bytes) -> tuple[str, int] | None:
    """Return the byte order, "<" or ">", and the length of the record that `data` begins with. None if it does not."""
    if len(data) < _FIXED_HEADER_BYTES + _BLOCKETTE_BYTES or data[_QUALITY_AT] not in _QUALITIES:
        return None
    if data[:_QUALITY_AT].strip(b"0123456789 \0"):  # which must be a sequence number, or blank
        return None
    for order in "><":
        year, day = struct.unpack_from(order + "HH", data, _YEAR_AT)
        if not (_FIRST_YEAR <= year <= _LAST_YEAR and 1 <= day <= 366):
            continue
        (at,) = struct.unpack_from(order + "H", data, _FIRST_BLOCKETTE_AT)
        while _FIXED_HEADER_BYTES <= at <= len(data) - _BLOCKETTE_BYTES:
            blockette, next_at = struct.unpack_from(order + "HH", data, at)
            if blockette == 1000:
                exponent = data[at + _LENGTH_EXPONENT_AT]
                return (order, 1 << exponent) if exponent in _LENGTH_EXPONENTS else None
            at = next_at if next_at > at else 0  # a chain that points backwards ends there
    return None


def _are_alike(records: Array) -> bool:
    """Tell whether each row of bytes is a record with the same first blockette, and the same length, as the first."""
    first_blockette = records[:, _FIRST_BLOCKETTE_AT : _FIXED_HEADER_BYTES + _NEXT_AT]  # its place and its type
    length_exponent = records[:, _FIXED_HEADER_BYTES + _LENGTH_EXPONENT_AT]
    return bool(
        (first_blockette == first_blockette[0]).all()
        and (length_exponent == length_exponent[0]).all()
        and np.isin(records[:, _QUALITY_AT], list(_QUALITIES)).all()
    )


def _walk_records(data: Array) -> tuple[str, Array, Array]:
    """Find the records one by one, stepping over damage. Only those in the first one's byte order count."""
    file_order = ""
    places: list[tuple[int, int]] = []
    at = 0
    while at < len(data) and (places or at < _FIRST_RECORD_WITHIN_BYTES):
        layout = record_layout(bytes(data[at : at + HEAD_BYTES]))
        if layout:
            order, length = layout
            if at + length <= len(data) and file_order in ("", order):
                file_order = order
                places.append((at, length))
                at += length
                continue
        at += _SMALLEST_RECORD
    offsets, lengths = np.array(places, np.int64).reshape(-1, 2).T
    return file_order or ">", offsets, lengths


def _find_records(data: Array) -> tuple[str, Array, Array]:
    """Return a file's byte order, and each record's offset and length. Records of one length are found at once."""
    layout = record_layout(bytes(data[:HEAD_BYTES]))
    if layout:
        order, length = layout
        count, left_over = divmod(len(data), length)
        if not left_over and _are_alike(data.reshape(count, length)):
            return order, np.arange(count) * length, np.full(count, length)
    return _walk_records(data)


def _values_at(data: Array, offsets: Array, dtype: np.dtype[np.void] | str) -> Array:
    """Read one value of this type at each byte offset."""
    size = np.dtype(dtype).itemsize
    return np.lib.stride_tricks.sliding_window_view(data, size)[offsets].view(dtype)[:, 0]


def _file_bytes(path: Path) -> Array | None:
    """Read a small file, or map a large one into memory. Returns None if it is too small for a record."""
    try:
        size = path.stat().st_size
        if size < _SMALLEST_RECORD:
            return None
        if size <= _READ_WHOLE_BYTES:
            return np.fromfile(path, np.uint8)
        return np.asarray(np.memmap(path, np.uint8, "r"))
    except OSError as error:
        raise unreadable(path, error) from None


def scan(path: Path) -> Records | None:
    """Read the headers of all of a file's records. Returns None if it holds no miniSEED 2."""
    data = _file_bytes(path)
    if data is None:
        return None
    if bytes(data[:3]) == b"MS\3":
        raise InputError("is miniSEED 3; only miniSEED 2 is read", path)
    order, offset, length = _find_records(data)
    if not len(offset):
        return None

    header_dtype = np.dtype([(name, order + kind) for name, kind in _FIXED_HEADER])
    header = _values_at(data, offset, header_dtype)
    plausible = (header["year"] >= _FIRST_YEAR) & (header["year"] <= _LAST_YEAR)
    plausible &= (header["day"] >= 1) & (header["day"] <= 366)
    offset = offset[plausible]
    length = length[plausible]
    header = header[plausible]

    start_ns = _start_ns(header)
    rate_hz, microseconds_at = _read_blockettes(data, order, offset, length, header)
    start_ns += np.where(microseconds_at, data[microseconds_at].view(np.int8), 0).astype(np.int64) * 1000
    skipped_bytes = len(data) - int(length.sum())
    return Records(offset, length, header, start_ns, rate_hz, microseconds_at, skipped_bytes)


def _read_blockettes(data: Array, order: str, offset: Array, length: Array, header: Array) -> tuple[Array, Array]:
    """Follow every record's chain of blockettes at once. Returns the fields `rate_hz` and `microseconds_at`."""
    rate_hz = _nominal_rate_hz(header)
    microseconds_at = np.zeros(len(offset), np.int64)
    in_record = header["first_blockette"].astype(np.int64)
    while True:
        rows = np.flatnonzero((in_record >= _FIXED_HEADER_BYTES) & (in_record <= length - _BLOCKETTE_BYTES))
        if not rows.size:
            return rate_hz, microseconds_at
        in_file = offset[rows] + in_record[rows]
        blockette = _values_at(data, in_file, order + "u2")
        next_at = _values_at(data, in_file + _NEXT_AT, order + "u2")
        has_microseconds = blockette == 1001
        microseconds_at[rows[has_microseconds]] = in_file[has_microseconds] + _MICROSECONDS_AT
        has_rate = blockette == 100
        rate_hz[rows[has_rate]] = _values_at(data, in_file[has_rate] + _RATE_AT, order + "f4")
        in_record[rows] = np.where(next_at > in_record[rows], next_at, 0)


def _start_ns(header: Array) -> Array:
    """Convert the headers' start times, adding each one's correction unless it is flagged as applied."""

    def field(name: str) -> Array:
        return header[name].astype(np.int64)

    years = (field("year") - 1970).astype("datetime64[Y]")
    days = years.astype("datetime64[D]").astype(np.int64) + field("day") - 1
    seconds = field("hour") * 3600 + field("minute") * 60 + field("second")
    ticks = field("ticks") + np.where(header["activity"] & CORRECTION_APPLIED, 0, field("correction"))
    return np.asarray(days * DAY + seconds * SECOND + ticks * _TICK_NS)


def _nominal_rate_hz(header: Array) -> Array:
    """Compute the sample rate as factor times multiplier, where a negative value divides instead."""
    rate_hz = np.ones(len(header))
    for name in ("factor", "multiplier"):
        value = header[name].astype(float)
        rate_hz *= np.where(value < 0, -1 / np.minimum(value, -1), value)
    return rate_hz


def _with_start_times(header: Array, ticks: Array) -> Array:
    """Copy the headers, with start times that are given in ticks since 1970."""
    days, ticks_of_day = np.divmod(ticks, DAY // _TICK_NS)
    seconds, ticks_of_second = np.divmod(ticks_of_day, SECOND // _TICK_NS)
    years = days.astype("datetime64[D]").astype("datetime64[Y]")
    header = header.copy()
    header["year"] = years.astype(np.int64) + 1970
    header["day"] = days - years.astype("datetime64[D]").astype(np.int64) + 1
    header["hour"] = seconds // 3600
    header["minute"] = seconds // 60 % 60
    header["second"] = seconds % 60
    header["ticks"] = ticks_of_second
    return header


def rewrite(copy: Path, records: Records, header: Array, start_ns: Array) -> None:
    """Give the records in a copy of the scanned file new headers and start times. No sample is touched.

    The header holds the nearest tick. Where there is a blockette 1001, it holds the rest, from -50 to 49 microseconds.
    """
    microseconds = (start_ns + 500) // 1000
    ticks = (microseconds + 50) // 100
    header = _with_start_times(header, ticks)
    header_bytes = header.view(np.uint8).reshape(len(header), -1)

    data = np.memmap(copy, np.uint8, "r+")
    for position, values in enumerate(header_bytes.T):
        data[records.offset + position] = values
    has_microseconds = records.microseconds_at > 0
    rest_us = (microseconds - ticks * 100)[has_microseconds]
    data[records.microseconds_at[has_microseconds]] = rest_us.astype(np.int8).view(np.uint8)
    data.flush()
