"""Finds the traces in a SEG-Y or Seismic Unix file, whatever its headers claim.

The byte order and trace length are those that make the file come out even. The traces are then mapped as one array,
which also serves for the files that segyio refuses.
"""

import struct
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from obsdeck._errors import InputError
from obsdeck._files import unreadable
from obsdeck._types import Array

LONG_SAMPLES_AT, EXACT_INTERVAL_AT, BYTE_ORDER_AT, REVISION_AT = 3268, 3272, 3296, 3500
FORMAT_CODES = {"ibm": 1, "int32": 2, "int16": 3, "ieee": 5, "ieee64": 6, "int8": 8}
_SAMPLE_TYPES = {1: "u4", 2: "i4", 3: "i2", 5: "f4", 6: "f8", 8: "i1"}
# Name, first byte as the standard counts them, and type.
_FIELDS = (
    "in_line 1 i4, in_file 5 i4, record 9 i4, channel 13 i4, point 17 i4, cmp 21 i4, kind 29 i2, offset 37 i4, "
    "elevation 41 i4, source_depth 49 i4, source_water 61 i4, receiver_water 65 i4, depth_scalar 69 i2, "
    "scalar 71 i2, positions 73 4i4, units 89 i2, delay 109 i2, length 115 u2, interval 117 u2, clock 157 5i2, "
    "time_basis 167 i2, microseconds 181 i4, missing 185 i4, clipped 189 i4, line 193 i4, time_scalar 215 i2"
)


def trace_type(order: str, code: int, length: int) -> np.dtype[np.void]:
    names, bytes_, kinds = zip(*map(str.split, _FIELDS.split(",")), strict=True)
    formats = [(order + kind[-2:], int(kind[:-2])) if kind[:-2] else order + kind for kind in kinds]
    return np.dtype({
        "names": [*names, "samples"],
        "formats": [*formats, (order + _SAMPLE_TYPES[code], (length,))],
        "offsets": [*(int(byte) - 1 for byte in bytes_), 240],
    })  # fmt: skip


@dataclass(frozen=True)
class Layout:
    """`head` is the file's first 3600 bytes, or zeros for Seismic Unix."""

    traces: Array
    order: str
    code: int
    head: bytes
    mislabelled: bool = False

    def samples(self) -> Array:
        words = self.traces["samples"]
        if self.code != 1:
            with np.errstate(over="ignore", invalid="ignore"):
                return np.array(words, np.float32)
        size = np.ldexp((words & 0xFFFFFF).astype(float), 4 * (words >> 24 & 0x7F).astype(np.int32) - 280)
        return np.asarray(np.where(words >> 31, -1, 1) * size.clip(0, 1e38), np.float32)


def _mapped(path: Path, start: int, order: str, code: int, lengths: list[int], forced: int | None) -> Array | None:
    with path.open("rb") as stream:
        size = stream.seek(0, 2) - start
        stream.seek(start + 114)
        own = int.from_bytes(stream.read(2), "big" if order == ">" else "little")
    for length in [forced] if forced else filter(None, (own, *lengths)):
        if (
            0 < 240 + length * int(_SAMPLE_TYPES[code][1]) <= size
            and size % (kind := trace_type(order, code, length)).itemsize == 0
        ):
            traces = np.memmap(path, kind, "r", start)
            if forced or not np.ptp(traces["length"][:: -(-len(traces) // 200)]):
                return traces
    return None


def _true_code(traces: Array, order: str, code: int) -> int:
    """IBM and IEEE floats are often mislabelled. The first hex digit of an IBM fraction is never 0, as it is in one
    IEEE float in ten or so; and the right reading is the smoother."""
    if code not in (1, 5) or (length := traces["samples"].shape[1]) < 10:
        return code
    few = np.array(traces.view((np.void, traces.itemsize))[:: -(-len(traces) // 20)])
    words = few.view(trace_type(order, 1, length))["samples"]
    if len(words := words[words << 1 != 0]) < 200 or (np.mean(words & 0xF00000 == 0) > 0.02) == (code == 5):
        return code

    def roughness(as_code: int) -> float:
        samples = np.nan_to_num(
            Layout(few.view(trace_type(order, as_code, length)), order, as_code, b"").samples()
        ).astype(float)
        return float(np.median(np.abs(np.diff(samples, 2)).mean(axis=1) / (np.abs(samples).mean(axis=1) + 1e-30)))

    return 6 - code if roughness(6 - code) < 0.9 * roughness(code) else code


def find_layout(path: Path, sample_format: str | None = None, length: int | None = None) -> Layout:
    try:
        with path.open("rb") as stream:
            head = stream.read(3600).ljust(3600, b"\0")
    except OSError as error:
        raise unreadable(path, error) from None
    forced_code, stated = FORMAT_CODES.get(sample_format or ""), False
    for order in "><":
        short, _, code = struct.unpack_from(order + "HHH", head, 3220)
        long, extended = (
            struct.unpack_from(order + "i", head, LONG_SAMPLES_AT)[0],
            struct.unpack_from(order + "h", head, 3504)[0],
        )
        if code in _SAMPLE_TYPES or (forced_code and code < 256):
            stated, code = True, forced_code or code
            for start in dict.fromkeys([3600 + 3200 * max(extended, 0), 3600]):
                if (traces := _mapped(path, start, order, code, [max(long, 0), short], length)) is not None:
                    true = forced_code or _true_code(traces, order, code)
                    return Layout(
                        traces.view(trace_type(order, true, traces["samples"].shape[1])),
                        order,
                        true,
                        head,
                        true != code,
                    )
    found = [(t, order) for order in "<>" if (t := _mapped(path, 0, order, forced_code or 5, [], length)) is not None]
    if found := [
        (traces, order) for traces, order in found if traces["interval"][0] and not np.ptp(traces["interval"])
    ]:
        layouts = [Layout(traces, order, forced_code or 5, bytes(3600)) for traces, order in found]
        return max(
            layouts,
            key=lambda one: np.mean(np.abs(np.frexp(np.nan_to_num(one.traces["samples"][:9], nan=1e38))[1]) < 50),
        )
    if stated:
        cause = "it was cut short, or its headers' length is wrong (pick, section and qc take --samples)"
        raise InputError(f"does not hold a whole number of equal traces; {cause}", path)
    raise InputError("is not SEG-Y, SU or SEG-2; or its sample format is not stated, and needs --sample-format", path)
