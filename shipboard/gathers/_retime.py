"""Writes a clock-corrected copy of a miniSEED file. Only the records' headers change.

A record that can be corrected gets its start time in UTC, the correction in the header's field for it, and the data
quality Q. One that cannot keeps its time, and gets the quality D and the flag for a questionable time.
"""

import shutil
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from obsdeck.archive._mseed_headers import CORRECTION_APPLIED, LEAP_SECOND, TIME_QUESTIONABLE, Records, rewrite
from obsdeck.basics._errors import InputError
from obsdeck.basics._types import Array
from shipboard.experiment._drift import Correction, Drift, correct
from shipboard.experiment._tables import Rows

# miniSEED keeps a time correction as a signed 32-bit count of 0.1 ms.
_TICK_NS = 100_000
_TICKS_LIMIT = 2**31

_CORRECTED_QUALITY = ord("Q")
_UNCORRECTED_QUALITY = ord("D")


@dataclass(frozen=True)
class Retimed(Rows):
    """What was done to a file, with a row for each of its streams.

    `uncorrected` counts those of the `records` that kept their times. `record_drift_s` is the most that the clock
    drifts inside one record, and `file_drift_samples` how far it drifts across the file.
    """

    station: Array
    records: Array
    uncorrected: Array
    largest_correction_s: Array
    record_drift_s: Array
    file_drift_samples: Array


def _mark_headers(header: Array, rows: Array, ticks: Array, at_start: Correction, at_end: Correction) -> None:
    """Set the time correction, the quality and the flags of these records, from the corrections at their two ends."""
    corrected = rows[at_start.known]
    uncorrected = rows[~at_start.known]
    over_a_leap_second = rows[at_start.known & (at_end.leaps > at_start.leaps)]
    header["correction"][rows] = ticks
    header["activity"][rows[ticks != 0]] |= CORRECTION_APPLIED
    header["activity"][corrected] |= CORRECTION_APPLIED
    header["activity"][over_a_leap_second] |= LEAP_SECOND
    header["quality"][corrected] = _CORRECTED_QUALITY
    header["quality"][uncorrected] = _UNCORRECTED_QUALITY
    header["flags"][corrected] &= 0xFF ^ TIME_QUESTIONABLE
    header["flags"][uncorrected] |= TIME_QUESTIONABLE


def _describe_stream(station: str, rate_hz: float, at_start: Correction, at_end: Correction) -> Retimed:
    known = at_start.known
    drift_in_record_s = np.abs(at_end.ahead_s - at_start.ahead_s)[known & at_end.known]
    drift_in_file_s = np.ptp(at_start.ahead_s[known]) if known.any() else 0.0
    return Retimed(
        station=np.array([station]),
        records=np.array([len(known)]),
        uncorrected=np.array([np.count_nonzero(~known)]),
        largest_correction_s=np.array([np.abs(at_start.ahead_s).max()]),
        record_drift_s=np.array([drift_in_record_s.max(initial=0)]),
        file_drift_samples=np.array([drift_in_file_s * rate_hz]),
    )


def retime(path: Path, records: Records, copy: Path, drifts_of: Callable[[str], Sequence[Drift]]) -> Retimed:
    """Write the corrected `copy` of the file `path`. `drifts_of` gives the clock history of a station code."""
    header = records.header.copy()
    already_corrected = ((header["activity"] & CORRECTION_APPLIED) > 0) & (header["quality"] == _CORRECTED_QUALITY)
    if already_corrected.any():
        raise InputError("is already clock-corrected (quality Q); correct the original instead", path)
    start_ns = records.start_ns.copy()
    end_ns = records.end_ns
    streams = []
    for stream, rows in records.streams().items():
        drifts = drifts_of(stream.station)
        at_start = correct(drifts, start_ns[rows])
        at_end = correct(drifts, end_ns[rows])
        ticks = header["correction"][rows] + np.round((at_start.utc_ns - start_ns[rows]) / _TICK_NS)
        if np.abs(ticks).max() >= _TICKS_LIMIT:
            cause = "needs a correction of over 59 hours, which miniSEED cannot record; check the comparisons"
            raise InputError(cause, path)
        start_ns[rows] = at_start.utc_ns
        _mark_headers(header, rows, ticks, at_start, at_end)
        streams.append(_describe_stream(stream.station, records.rate_hz[rows].max(), at_start, at_end))
    copy.parent.mkdir(parents=True, exist_ok=True)
    shutil.copyfile(path, copy)
    rewrite(copy, records, header, start_ns)
    return Retimed.joined(streams)
