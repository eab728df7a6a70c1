"""Reads SEG-Y as found in the field.

The trace length is taken from whichever header makes the file come out even, and the byte order from the format
code. The traces are then mapped as one array, which also serves for the files that segyio refuses.
"""

import re
import struct
from pathlib import Path
from urllib.parse import unquote

import numpy as np
import pyproj

from obsdeck._errors import InputError
from obsdeck._files import unreadable
from obsdeck._types import Array
from shipboard._experiment import NO_TIME
from shipboard.formats._segy_writer import EXACT_INTERVAL_AT, REVISION_AT
from shipboard.gathers._gather import Gather, Headers

_SAMPLE_TYPES = {1: "u4", 2: "i4", 3: "i2", 5: "f4", 6: "f8", 8: "i1"}
_CHANNEL_BY_CODE = {11: "?DH", 12: "?HZ", 13: "?H2", 14: "?H1"}
_FOOT_M = 0.3048
# Name, first byte as the standard counts them, and type.
_FIELDS = (
    "record 9 i4, channel 13 i4, point 17 i4, kind 29 i2, offset 37 i4, elevation 41 i4, source_depth 49 i4, "
    "receiver_water 65 i4, depth_scalar 69 i2, scalar 71 i2, positions 73 4i4, units 89 i2, delay 109 i2, "
    "interval 117 u2, missing 185 i4, clipped 189 i4, time_scalar 215 i2"
)


def _trace_type(order: str, sample: str, length: int) -> np.dtype[np.void]:
    names, bytes_, kinds = zip(*map(str.split, _FIELDS.split(",")), strict=True)
    formats = [(order + kind[-2:], int(kind[:-2])) if kind[:-2] else order + kind for kind in kinds]
    return np.dtype({
        "names": [*names, "samples"],
        "formats": [*formats, (order + sample, (length,))],
        "offsets": [*(int(byte) - 1 for byte in bytes_), 240],
    })  # fmt: skip


def _scaled(values: Array, scalar: Array) -> Array:
    scalar = scalar.astype(float)
    return np.asarray((values.T * np.where(scalar < 0, -1 / np.minimum(scalar, -1), np.maximum(scalar, 1))).T)


def _from_ibm(words: Array) -> Array:
    size = np.ldexp((words & 0xFFFFFF).astype(float), 4 * (words >> 24 & 0x7F).astype(np.int32) - 280)
    return np.asarray(np.where(words >> 31, -1, 1) * size.clip(0, 1e38), np.float32)


def _map_traces(path: Path, head: bytes) -> tuple[Array, str, int]:
    """The traces, the byte order and the format code."""
    order = ">" if head[3224] == 0 else "<"
    length, _, code = struct.unpack_from(order + "HHH", head, 3220)
    if code not in _SAMPLE_TYPES:
        raise InputError("is not SEG-Y, or has a sample format other than 1, 2, 3, 5, 6 or 8", path)
    extended = struct.unpack_from(order + "h", head, 3504)[0]
    size = path.stat().st_size
    for start in dict.fromkeys([3600 + 3200 * max(extended, 0), 3600]):
        with path.open("rb") as stream:
            stream.seek(start + 114)
            own_length = int.from_bytes(stream.read(2), "big" if order == ">" else "little")
        for samples in filter(None, (own_length, length)):
            trace_type = _trace_type(order, _SAMPLE_TYPES[code], samples)
            if size > start and (size - start) % trace_type.itemsize == 0:
                return np.memmap(path, trace_type, "r", start), order, code
    raise InputError("does not hold a whole number of equal traces; it may have been cut short", path)


def _names(traces: Array, text: str, path: Path) -> tuple[Array, Array]:
    """Shot and station of each trace."""
    shots = max((traces["record"], traces["point"]), key=lambda numbers: (len(np.unique(numbers)), numbers.any()))
    match = re.search(r"STATION: (\S+)", text) if "OBSDECK" in text else None
    stations = np.full(len(traces), unquote(match[1]) if match else path.stem, object)
    if len(np.unique(shots)) * 2 <= len(traces) and len(np.unique(traces["channel"])) * len(np.unique(shots)) >= len(
        traces
    ):
        stations = traces["channel"].astype(str).astype(object)  # many receivers for each shot
    elif len(traces) > 1 and not np.ptp(shots):
        shots = np.arange(len(traces)) + 1
    return shots.astype(str).astype(object), stations


def _geometry(traces: Array, unit_m: float) -> tuple[Array, Array, Array, bool]:
    """Offset, source, receiver, and whether those are longitude and latitude."""
    units = int(traces["units"][0])
    ends = _scaled(traces["positions"], traces["scalar"]) * {2: 1 / 3600, 3: 1.0}.get(units, unit_m)
    geographic = units in (2, 3)
    if geographic:
        range_m = np.array(pyproj.Geod(ellps="WGS84").inv(*(column.tolist() for column in ends.T))[2])
    else:
        range_m = np.hypot(*(ends[:, :2] - ends[:, 2:]).T)
    offset_m = traces["offset"] * unit_m
    if not offset_m.any():
        offset_m = range_m if ends.any() else np.full(len(traces), np.nan)
    else:  # the offset field is whole metres, so the positions are finer where the two agree
        offset_m = np.where(np.abs(range_m - np.abs(offset_m)) <= 1, np.copysign(range_m, offset_m), offset_m)
    source_m, elevation_m, water_m = (
        _scaled(traces[name], traces["depth_scalar"]) * unit_m
        for name in ("source_depth", "elevation", "receiver_water")
    )
    receiver_m = np.where(elevation_m < 0, -elevation_m, np.where(water_m != 0, np.abs(water_m), np.nan))
    ends = ends if ends.any() else ends * np.nan
    return (
        offset_m,
        np.column_stack([ends[:, :2], np.abs(source_m)]),
        np.column_stack([ends[:, 2:], receiver_m]),
        geographic,
    )


def read_segy(path: Path) -> Gather:
    try:
        with path.open("rb") as stream:
            head = stream.read(3600)
    except OSError as error:
        raise unreadable(path, error) from None
    if len(head) < 3600:
        raise InputError("is too short to be SEG-Y", path)
    traces, order, code = _map_traces(path, head)
    interval_us = float(traces["interval"][0] or struct.unpack_from(order + "H", head, 3216)[0])
    exact_us = struct.unpack_from(order + "d", head, EXACT_INTERVAL_AT)[0]
    if (
        2 in head[REVISION_AT : REVISION_AT + 2]
        and exact_us > 0
        and (abs(exact_us - interval_us) <= 1 or not interval_us)
    ):
        interval_us = exact_us
    if not interval_us:
        raise InputError("gives no sample interval", path)
    samples = _from_ibm(traces["samples"]) if code == 1 else traces["samples"].astype(np.float32)
    text = head[:3200].decode("cp037" if head[0] == 0xC3 else "latin-1")
    ours = "WRITTEN BY OBSDECK" in text
    channel = re.search(r"CHANNEL: (\S+)", text) if ours else None
    unit_m = _FOOT_M if struct.unpack_from(order + "H", head, 3254)[0] == 2 else 1.0
    offset_m, source, receiver, geographic = _geometry(traces, unit_m)
    time_scalar = np.where(np.isin(np.abs(traces["time_scalar"]), (10, 100, 1000, 10_000)), traces["time_scalar"], 1)
    start_s = _scaled(traces["delay"], time_scalar) / 1000
    marks = (np.array(traces[name]) * ours for name in ("missing", "clipped"))
    headers = Headers(
        *_names(traces, text, path), start_s, offset_m, source, receiver, np.full(len(traces), NO_TIME), *marks
    )
    samples[~np.isfinite(samples) | (traces["kind"] == 2)[:, None]] = 0
    name = unquote(channel[1]) if channel else _CHANNEL_BY_CODE.get(int(traces["kind"].max()), "")
    return Gather(np.asarray(samples), interval_us / 1e6, headers, name, geographic)
