"""Writes a clock-corrected copy of a miniSEED file. Only headers change."""

import shutil
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from obsdeck._errors import InputError
from obsdeck._mseed_headers import CORRECTION_APPLIED, LEAP_SECOND, TIME_QUESTIONABLE, Records, rewrite
from obsdeck._types import Array
from shipboard._experiment import Rows
from shipboard.gathers._drift import Drift, correct

_TICK_NS = 100_000


@dataclass(frozen=True)
class Retimed(Rows):
    """One row per stream of a file. The drifts are the most inside one record, and across the file in samples."""

    station: Array
    records: Array
    uncorrected: Array
    largest_correction_s: Array
    record_drift_s: Array
    file_drift_samples: Array


def retime(path: Path, records: Records, copy: Path, drifts_of: Callable[[str], Sequence[Drift]]) -> Retimed:
    header, start_ns, end_ns, rows_out = records.header.copy(), records.start_ns.copy(), records.end_ns, []
    if ((header["activity"] & CORRECTION_APPLIED > 0) & (header["quality"] == ord("Q"))).any():
        raise InputError("is already clock-corrected (quality Q); correct the original instead", path)
    for stream, rows in records.streams().items():
        first, last = (correct(drifts_of(stream.station), times[rows]) for times in (records.start_ns, end_ns))
        ticks = header["correction"][rows] + np.round((first.utc_ns - start_ns[rows]) / _TICK_NS)
        if np.abs(ticks).max() >= 2**31:
            raise InputError(
                "needs a correction of over 59 hours, which miniSEED cannot record; check the comparisons", path
            )
        good = rows[first.known]
        start_ns[rows], header["correction"][rows] = first.utc_ns, ticks
        header["activity"][rows[ticks != 0]] |= CORRECTION_APPLIED
        header["activity"][good] |= CORRECTION_APPLIED
        header["activity"][rows[first.known & (last.leaps > first.leaps)]] |= LEAP_SECOND
        header["quality"][rows] = np.where(first.known, ord("Q"), ord("D"))
        header["flags"][rows[~first.known]] |= TIME_QUESTIONABLE
        header["flags"][good] &= 0xFF ^ TIME_QUESTIONABLE
        both = first.known & last.known
        across_s = np.ptp(first.ahead_s[first.known]) if good.size else 0.0
        largest_s, within_s = np.abs(first.ahead_s).max(), np.abs(last.ahead_s - first.ahead_s)[both].max(initial=0)
        rows_out.append(
            (
                stream.station,
                len(rows),
                len(rows) - len(good),
                largest_s,
                within_s,
                across_s * records.rate_hz[rows].max(),
            )
        )
    copy.parent.mkdir(parents=True, exist_ok=True)
    shutil.copyfile(path, copy)
    rewrite(copy, records, header, start_ns)
    return Retimed(*map(np.array, zip(*rows_out, strict=True)))
