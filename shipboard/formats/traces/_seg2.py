"""Reads SEG-2 shot records, through ObsPy. Their headers are keywords with text values."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np

from obsdeck.basics._errors import InputError
from shipboard.experiment._gather import Gather, Headers
from shipboard.experiment._tables import NO_TIME

MAGIC = b"\x55\x3a", b"\x3a\x55"  # a file's first two bytes, in either byte order
_UNITS_M = {"FEET": 0.3048, "INCHES": 0.0254, "CENTIMETERS": 0.01}


def _numbers(trace: Any, key: str, count: int, default: float) -> list[float]:
    """The first `count` numbers under a keyword, padded with zeros. If it has none, each is `default`."""
    try:
        values = [float(word) for word in str(trace.stats.seg2[key]).split()[:count]]
    except (KeyError, ValueError):
        values = []
    if not values:
        return [default] * count
    return values + [0.0] * (count - len(values))


def _headers(traces: Any, path: Path) -> Headers:
    shots = []
    stations = []
    for number, trace in enumerate(traces, 1):
        keywords = trace.stats.seg2
        shots.append(str(keywords.get("SHOT_SEQUENCE_NUMBER") or path.stem))
        stations.append(str(keywords.get("RECEIVER_STATION_NUMBER") or keywords.get("CHANNEL_NUMBER") or number))

    unit = str(traces[0].stats.seg2.get("UNITS", "")).upper()
    unit_m = _UNITS_M.get(unit, 1.0)
    source_m = unit_m * np.array([_numbers(trace, "SOURCE_LOCATION", 2, np.nan) for trace in traces])
    receiver_m = unit_m * np.array([_numbers(trace, "RECEIVER_LOCATION", 2, np.nan) for trace in traces])
    apart_m = receiver_m - source_m
    offset_m = np.copysign(np.hypot(*apart_m.T), apart_m[:, 0])
    count = len(traces)
    if not offset_m.any():
        offset_m = np.full(count, np.nan)

    return Headers(
        shot=np.array(shots, object),
        station=np.array(stations, object),
        start_s=np.array([_numbers(trace, "DELAY", 1, 0.0)[0] for trace in traces]),
        offset_m=offset_m,
        source=np.column_stack([source_m, np.zeros(count)]),
        receiver=np.column_stack([receiver_m, np.full(count, np.nan)]),
        shot_ns=np.full(count, NO_TIME, np.int64),
        missing_samples=np.zeros(count, np.int64),
        clipped_samples=np.zeros(count, np.int64),
    )


def read_seg2(path: Path) -> Gather:
    """Reads a SEG-2 file as a gather.

    DELAY is taken as the first sample's time after the shot, as the standard has it. Some makers mean the opposite.
    """
    from obspy.io.seg2.seg2 import SEG2

    try:
        with warnings.catch_warnings(action="ignore"), path.open("rb") as stream:
            traces = SEG2().read_file(stream)
    except Exception as error:  # ObsPy raises whatever the damage leads to
        raise InputError(f"is not a sound SEG-2 file: {error}", path) from None
    if len({(trace.stats.delta, trace.stats.npts) for trace in traces}) != 1:
        cause = "holds no traces, or traces that differ in length or interval; it may have been cut short"
        raise InputError(cause, path)
    headers = _headers(traces, path)
    samples = np.nan_to_num(np.array([trace.data for trace in traces], np.float32), posinf=0, neginf=0)
    return Gather(samples, float(traces[0].stats.delta), headers)
