"""The headers of a whole miniSEED 2 file as arrays: read without decoding a sample, and rewritten in place."""

import struct
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from obsdeck._channels import StreamId
from obsdeck._errors import InputError
from obsdeck._files import unreadable
from obsdeck._time import DAY, SECOND
from obsdeck._types import Array

_TICK_NS = 100_000  # the header's unit of time, 0.1 ms
_SMALLEST_RECORD = 128
_READ_WHOLE_BYTES = 16 << 20  # which is quicker than a page fault for each record
_QUALITIES = b"DRQM"
CORRECTION_APPLIED, LEAP_SECOND = 0x02, 0x10  # activity flags
TIME_QUESTIONABLE = 0x80  # data quality flag


def _fixed_header(order: str) -> np.dtype[np.void]:
    fields = (
        "sequence S6, quality u1, reserved u1, codes S12, year u2, day u2, hour u1, minute u1, second u1, unused u1, "
        "ticks u2, count u2, factor i2, multiplier i2, activity u1, io u1, flags u1, blockettes u1, correction i4, "
        "data u2, first_blockette u2"
    )
    return np.dtype([(name, order + kind) for name, kind in map(str.split, fields.split(","))])


@dataclass(frozen=True)
class Records:
    """One row per record. `start_ns` includes any time correction that the header holds."""

    offset: Array
    length: Array
    header: Array
    start_ns: Array
    rate_hz: Array
    microseconds_at: Array  # where blockette 1001 keeps them, or 0
    skipped_bytes: int

    @property
    def end_ns(self) -> Array:
        duration_s = np.divide(
            self.header["count"], self.rate_hz, out=np.zeros(len(self.offset)), where=self.rate_hz > 0
        )
        return np.asarray(self.start_ns + np.round(duration_s * SECOND).astype(np.int64))

    def streams(self) -> dict[StreamId, Array]:
        """The rows of each stream."""
        found = {}
        for codes in np.unique(self.header["codes"]):
            text = codes.decode("ascii", "replace").ljust(12)
            stream = StreamId(text[10:].strip(), text[:5].strip(), text[5:7].strip(), text[7:10].strip())
            found[stream] = np.flatnonzero(self.header["codes"] == codes)
        return found


def record_layout(data: bytes) -> tuple[str, int] | None:
    """Byte order and length of the record that `data` begins with, if it does."""
    if len(data) < 56 or data[6] not in _QUALITIES or data[:6].strip(b"0123456789 \0"):
        return None
    for order in "><":
        year, day = struct.unpack_from(order + "HH", data, 20)
        if not (1900 <= year <= 2200 and 1 <= day <= 366):
            continue
        at = struct.unpack_from(order + "H", data, 46)[0]
        while 48 <= at <= len(data) - 8:
            kind, following = struct.unpack_from(order + "HH", data, at)
            if kind == 1000:
                return (order, 1 << data[at + 6]) if 7 <= data[at + 6] <= 20 else None
            at = following if following > at else 0
    return None


def _find_records(data: Array) -> tuple[str, Array, Array]:
    """Tries records of one length first; otherwise walks the file, stepping over damage."""
    first = record_layout(bytes(data[:256]))
    if first and len(data) % first[1] == 0:
        rows = data.reshape(-1, first[1])
        same_layout = (rows[:, 46:50] == rows[0, 46:50]).all() and (rows[:, 54] == rows[0, 54]).all()
        if same_layout and np.isin(rows[:, 6], list(_QUALITIES)).all():
            return first[0], np.arange(len(rows)) * first[1], np.full(len(rows), first[1])
    at, order = 0, ""
    found: list[tuple[int, int]] = []
    while at < len(data) and (found or at < 1 << 16):
        layout = record_layout(bytes(data[at : at + 256]))
        if layout and at + layout[1] <= len(data) and order in ("", layout[0]):
            order = layout[0]
            found.append((at, layout[1]))
            at += layout[1]
        else:
            at += _SMALLEST_RECORD
    offset, length = np.array(found, np.int64).reshape(-1, 2).T
    return order or ">", offset, length


def _read(data: Array, at: Array, kind: np.dtype[np.void] | str) -> Array:
    size = np.dtype(kind).itemsize
    return np.lib.stride_tricks.sliding_window_view(data, size)[at].view(kind)[:, 0]


def scan(path: Path) -> Records | None:
    """None if the file holds no miniSEED 2."""
    try:
        if (size := path.stat().st_size) < _SMALLEST_RECORD:
            return None
        data = np.fromfile(path, np.uint8) if size <= _READ_WHOLE_BYTES else np.asarray(np.memmap(path, np.uint8, "r"))
    except OSError as error:
        raise unreadable(path, error) from None
    if bytes(data[:3]) == b"MS\3":
        raise InputError("is miniSEED 3; only miniSEED 2 is read", path)
    order, offset, length = _find_records(data)
    if not len(offset):
        return None
    header = _read(data, offset, _fixed_header(order))
    sound = (header["year"] >= 1900) & (header["year"] <= 2200) & (header["day"] >= 1) & (header["day"] <= 366)
    offset, length, header = offset[sound], length[sound], header[sound]
    start_ns, rate_hz = _start_ns(header), _nominal_rate(header)
    microseconds_at = np.zeros(len(offset), np.int64)
    at = header["first_blockette"].astype(np.int64)
    while (live := np.flatnonzero((at >= 48) & (at <= length - 8))).size:
        place = offset[live] + at[live]
        kind, following = _read(data, place, order + "u2"), _read(data, place + 2, order + "u2")
        microseconds_at[live[kind == 1001]] = place[kind == 1001] + 5
        rate_hz[live[kind == 100]] = _read(data, place[kind == 100] + 4, order + "f4")
        at[live] = np.where(following > at[live], following, 0)
    start_ns += np.where(microseconds_at, data[microseconds_at].view(np.int8), 0).astype(np.int64) * 1000
    return Records(offset, length, header, start_ns, rate_hz, microseconds_at, len(data) - int(length.sum()))


def _start_ns(header: Array) -> Array:
    year, day, hour, minute, second, ticks, correction = (
        header[name].astype(np.int64) for name in ("year", "day", "hour", "minute", "second", "ticks", "correction")
    )
    days = (year - 1970).astype("datetime64[Y]").astype("datetime64[D]").astype(np.int64) + day - 1
    ticks += np.where(header["activity"] & CORRECTION_APPLIED, 0, correction)
    return np.asarray(days * DAY + (hour * 3600 + minute * 60 + second) * SECOND + ticks * _TICK_NS)


def _nominal_rate(header: Array) -> Array:
    rate_hz = np.ones(len(header))
    for name in ("factor", "multiplier"):  # a negative value divides
        value = header[name].astype(float)
        rate_hz *= np.where(value < 0, -1 / np.minimum(value, -1), value)
    return rate_hz


def rewrite(copy: Path, records: Records, header: Array, start_ns: Array) -> None:
    """Give the records in a copy of the scanned file new headers and start times. No sample is touched."""
    microseconds = (start_ns + 500) // 1000
    ticks = (microseconds + 50) // 100
    days, of_day = np.divmod(ticks, DAY // _TICK_NS)
    years = days.astype("datetime64[D]").astype("datetime64[Y]")
    header = header.copy()
    header["year"] = years.astype(np.int64) + 1970
    header["day"] = days - years.astype("datetime64[D]").astype(np.int64) + 1
    seconds, header["ticks"] = np.divmod(of_day, SECOND // _TICK_NS)
    header["hour"], header["minute"], header["second"] = seconds // 3600, seconds // 60 % 60, seconds % 60
    data = np.memmap(copy, np.uint8, "r+")
    for column, values in enumerate(header.view(np.uint8).reshape(len(header), -1).T):
        data[records.offset + column] = values
    fine = records.microseconds_at > 0
    data[records.microseconds_at[fine]] = (microseconds - ticks * 100)[fine].astype(np.int8).view(np.uint8)
    data.flush()
