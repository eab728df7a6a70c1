"""SEG-2 shot records."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np

from obsdeck._errors import InputError
from shipboard._experiment import NO_TIME
from shipboard.gathers._gather import Gather, Headers

MAGIC = b"\x55\x3a", b"\x3a\x55"
_UNITS_M = {"FEET": 0.3048, "INCHES": 0.0254, "CENTIMETERS": 0.01}


def _numbers(trace: Any, key: str, count: int, default: float) -> list[float]:
    try:
        values = [float(word) for word in str(trace.stats.seg2[key]).split()[:count]]
    except (KeyError, ValueError):
        values = []
    return [*values, *[0.0] * (count - len(values))] if values else [default] * count


def read_seg2(path: Path) -> Gather:
    """DELAY is the first sample's time after the shot, as the standard has it; some makers mean the opposite."""
    from obspy.io.seg2.seg2 import SEG2

    try:
        with warnings.catch_warnings(action="ignore"), path.open("rb") as stream:
            traces = SEG2().read_file(stream)
    except Exception as error:  # ObsPy raises whatever the damage leads to
        raise InputError(f"is not a sound SEG-2 file: {error}", path) from None
    if len({(trace.stats.delta, trace.stats.npts) for trace in traces}) != 1:
        raise InputError(
            "holds no traces, or traces that differ in length or interval; it may have been cut short", path
        )
    unit_m, count = _UNITS_M.get(str(traces[0].stats.seg2.get("UNITS", "")).upper(), 1.0), len(traces)
    source, receiver = (
        unit_m * np.array([_numbers(t, f"{end}_LOCATION", 2, np.nan) for t in traces]) for end in ("SOURCE", "RECEIVER")
    )
    offset_m = np.copysign(np.hypot(*(receiver - source).T), (receiver - source)[:, 0])
    shots = np.array([str(trace.stats.seg2.get("SHOT_SEQUENCE_NUMBER") or path.stem) for trace in traces], object)
    stations = [
        t.stats.seg2.get("RECEIVER_STATION_NUMBER") or t.stats.seg2.get("CHANNEL_NUMBER") or k
        for k, t in enumerate(traces, 1)
    ]
    start_s, zeros = np.array([_numbers(trace, "DELAY", 1, 0.0)[0] for trace in traces]), np.zeros(count, np.int64)
    ends = np.column_stack([source, zeros]), np.column_stack([receiver, zeros + np.nan])
    offset_m = offset_m if offset_m.any() else offset_m * np.nan
    headers = Headers(
        shots, np.array(list(map(str, stations)), object), start_s, offset_m, *ends, zeros + NO_TIME, zeros, zeros
    )
    return Gather(
        np.nan_to_num(np.array([trace.data for trace in traces], np.float32), posinf=0, neginf=0),
        float(traces[0].stats.delta),
        headers,
    )
