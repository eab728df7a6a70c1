"""Writes a receiver gather as SEG-Y revision 2, big-endian IEEE floats. docs/gathers.md lists the header fields."""

import struct
from pathlib import Path
from urllib.parse import quote

import numpy as np
import segyio
from segyio import BinField, TraceField

from obsdeck import __version__
from obsdeck._errors import InputError
from obsdeck._time import SECOND, to_datetime
from obsdeck._types import Array
from shipboard.gathers._gather import Gather

EXACT_INTERVAL_AT, BYTE_ORDER_AT, REVISION_AT = 3272, 3296, 3500
MOST_SAMPLES = 65_535
_COMPONENT_CODES = {"Z": 12, "3": 12, "2": 13, "E": 13, "1": 14, "N": 14}


def shot_numbers(names: Array) -> Array:
    for name in names:
        if not (name.isascii() and name.isdigit() and int(name) < 2**31):
            raise InputError(f"shot {name!r} is not a whole number, and SEG-Y knows shots only by number")
    return np.array([int(name) for name in names])


def _text_header(gather: Gather) -> bytes:
    lines = [
        f"RECEIVER GATHER WRITTEN BY OBSDECK {__version__}, LAYOUT 1",
        f"STATION: {quote(gather.headers.station[0])}",
        f"CHANNEL: {quote(gather.channel)}",
        f"SAMPLE INTERVAL {gather.interval_s * 1e6:.6f} US, EXACT IN BINARY HEADER BYTES 3273-3280",
        "SHOT NUMBER: BYTES 9-12 AND 17-20. OFFSET, M: 37-40. DEPTHS: 41-44, 49-52",
        "POSITIONS: 73-88, IN " + ("ARC SECONDS, WGS84" if gather.geographic else "METRES"),
        "FIRST SAMPLE, MS AFTER THE SHOT: 109-110, SCALED BY 215-216",
        "SHOT TIME, UTC: 157-166, WITH MICROSECONDS IN 181-184",
        "COUNT OF MISSING SAMPLES, WRITTEN AS ZEROS: 185-188. OF CLIPPED ONES: 189-192",
    ]
    lines += [""] * (38 - len(lines)) + ["SEG-Y_REV2.0", "END TEXTUAL HEADER"]
    return "".join(f"C{number:2d} {line}"[:80].ljust(80) for number, line in enumerate(lines, 1)).encode("ascii")


def _trace_fields(gather: Gather, interval_us: int) -> dict[int, Array]:
    headers, (count, length) = gather.headers, gather.samples.shape
    ends = np.hstack([headers.source[:, :2], headers.receiver[:, :2]]) * (3600 if gather.geographic else 1)
    scale = next(s for s in (1000, 100, 10, 1) if np.abs(ends).max() * s < 2**31)
    delay_ms = np.round(headers.start_s * 1000)
    if np.abs(delay_ms).max() > 32767:
        raise InputError("a trace would start over 32.767 s from its shot, which SEG-Y cannot record; reduce faster")
    clock = np.array([to_datetime(time_ns).timetuple() for time_ns in headers.shot_ns])
    kind = 11 if gather.is_pressure else _COMPONENT_CODES.get(gather.channel[2:], 1)
    fields = {
        TraceField.TRACE_SEQUENCE_LINE: np.arange(count) + 1,
        TraceField.TRACE_SEQUENCE_FILE: np.arange(count) + 1,
        TraceField.FieldRecord: shot_numbers(headers.shot),
        TraceField.TraceNumber: 1,
        TraceField.EnergySourcePoint: shot_numbers(headers.shot),
        TraceField.TraceIdentificationCode: np.where(headers.missing_samples == length, 2, kind),
        TraceField.offset: headers.offset_m,
        TraceField.ReceiverGroupElevation: -100 * headers.receiver[:, 2],
        TraceField.SourceDepth: 100 * headers.source[:, 2],
        TraceField.GroupWaterDepth: 100 * headers.receiver[:, 2],
        TraceField.ElevationScalar: -100,
        TraceField.SourceGroupScalar: -scale,
        **dict(
            zip(
                (TraceField.SourceX, TraceField.SourceY, TraceField.GroupX, TraceField.GroupY),
                ends.T * scale,
                strict=True,
            )
        ),
        TraceField.CoordinateUnits: 2 if gather.geographic else 1,
        TraceField.DelayRecordingTime: delay_ms,
        TraceField.TRACE_SAMPLE_COUNT: length,
        TraceField.TRACE_SAMPLE_INTERVAL: interval_us,
        TraceField.YearDataRecorded: clock[:, 0],
        TraceField.DayOfYear: clock[:, 7],
        TraceField.HourOfDay: clock[:, 3],
        TraceField.MinuteOfHour: clock[:, 4],
        TraceField.SecondOfMinute: clock[:, 5],
        TraceField.TimeBaseCode: 4,
        TraceField.CDP_X: headers.shot_ns % SECOND // 1000,
        TraceField.CDP_Y: headers.missing_samples,
        TraceField.INLINE_3D: headers.clipped_samples,
    }
    return {key: np.broadcast_to(np.round(values), count).astype(np.int64) for key, values in fields.items()}


def write_segy(path: Path, gather: Gather) -> None:
    count, length = gather.samples.shape
    if length > MOST_SAMPLES:
        raise InputError(
            f"traces of {length} samples are too long for SEG-Y readers, which take {MOST_SAMPLES}; shorten --length"
        )
    interval_us = round(gather.interval_s * 1e6)
    fields = _trace_fields(gather, interval_us)
    spec = segyio.spec()
    spec.format, spec.tracecount, spec.samples = 5, count, np.arange(length) * interval_us / 1000
    with segyio.create(str(path), spec) as file:
        file.text[0] = _text_header(gather)
        file.bin = {
            BinField.Traces: count if count < 2**15 else 0,
            BinField.AuxTraces: 0,
            BinField.Interval: interval_us,
            BinField.IntervalOriginal: interval_us,
            BinField.SortingCode: 6,
            BinField.MeasurementSystem: 1,
            BinField.TraceFlag: 1,
        }
        for row, values in enumerate(zip(*(column.tolist() for column in fields.values()), strict=True)):
            file.header[row] = dict(zip(fields, values, strict=True))
            file.trace[row] = gather.samples[row]
    with path.open("r+b") as stream:  # fields of revision 2 that segyio does not write
        for at, data in (
            (EXACT_INTERVAL_AT, struct.pack(">d", gather.interval_s * 1e6)),
            (BYTE_ORDER_AT, b"\1\2\3\4"),
            (REVISION_AT, b"\2\0"),
        ):
            stream.seek(at)
            stream.write(data)
