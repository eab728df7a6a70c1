"""From an instrument's clock to UTC, as the FDSN marine standard has it: drift first, then leap seconds."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np

from obsdeck._clock_records import ClockRecord, Comparison, Reset
from obsdeck._time import SECOND
from obsdeck._types import Array

DriftModel: TypeAlias = Literal["piecewise_linear", "cubic_spline", "polynomial"]


@dataclass(frozen=True)
class Drift:
    """One unbroken run of a clock.

    The reference times run on evenly through `leaps_ns`, as the instrument does. The polynomial gives how far the
    clock is ahead, in seconds, against seconds since the first comparison.
    """

    instrument_ns: Array
    reference_ns: Array
    model: DriftModel = "piecewise_linear"
    coefficients: tuple[float, ...] = ()
    leaps_ns: tuple[int, ...] = ()

    def covers(self, instrument_ns: Array) -> Array:
        """Only the polynomial extrapolates."""
        if self.model == "polynomial":
            return np.ones(len(instrument_ns), bool)
        measured = (self.instrument_ns[0] <= instrument_ns) & (instrument_ns <= self.instrument_ns[-1])
        return np.asarray(measured & (len(self.instrument_ns) > 1))

    def ahead_s(self, instrument_ns: Array) -> Array:
        at_s, knots_s = ((times - self.instrument_ns[0]) / SECOND for times in (instrument_ns, self.instrument_ns))
        measured_s = (self.instrument_ns - self.reference_ns) / SECOND
        if self.model == "polynomial":
            return np.asarray(np.polynomial.polynomial.polyval(at_s, self.coefficients))
        if self.model == "cubic_spline" and len(knots_s) > 2:
            from scipy.interpolate import CubicSpline

            return np.asarray(CubicSpline(knots_s, measured_s, bc_type="natural")(at_s))
        return np.asarray(np.interp(at_s, knots_s, measured_s))

    def rates(self) -> Array:
        """Seconds gained a second, between comparisons over ten minutes apart."""
        elapsed_ns = np.diff(self.reference_ns)
        return np.asarray((np.diff(self.instrument_ns) / np.maximum(elapsed_ns, 1) - 1)[elapsed_ns > 600 * SECOND])

    def leaps_before(self, even_ns: Array) -> Array:
        """How many leap seconds have begun by these drift-corrected times."""
        starts_ns = np.array(self.leaps_ns, np.int64) + np.arange(len(self.leaps_ns)) * SECOND
        return np.asarray(np.searchsorted(starts_ns, even_ns, "right"))


@dataclass(frozen=True)
class Correction:
    """`utc_ns` is the instrument's own time where `known` is false."""

    utc_ns: Array
    known: Array
    ahead_s: Array
    leaps: Array


def correct(drifts: Sequence[Drift], instrument_ns: Array) -> Correction:
    claims, ahead_s = np.zeros(len(instrument_ns), int), np.zeros(len(instrument_ns))
    leaps = np.zeros(len(instrument_ns), np.int64)
    for drift in drifts:
        rows = drift.covers(instrument_ns)
        claims += rows
        ahead_s[rows] = drift.ahead_s(instrument_ns[rows])
        leaps[rows] = drift.leaps_before(instrument_ns[rows] - np.round(ahead_s[rows] * SECOND).astype(np.int64))
    known = claims == 1  # a clock that was set back shows some times twice, and those cannot be told apart
    ahead_s, leaps = ahead_s * known, leaps * known
    return Correction(
        instrument_ns - np.round(ahead_s * SECOND).astype(np.int64) - leaps * SECOND, known, ahead_s, leaps
    )


def drifts_from_records(records: Sequence[ClockRecord], leaps_ns: Sequence[int], model: DriftModel) -> list[Drift]:
    """One station's records in the order written. Each reset begins a new run."""
    runs: list[list[Comparison]] = [[]]
    for record in records:
        if isinstance(record, Reset):
            runs.append([])
        else:
            runs[-1].append(record)
    drifts = []
    for run in filter(None, runs):
        instrument_ns, first = np.unique([comparison.instrument_ns for comparison in run], return_index=True)
        reference_ns = np.array([comparison.reference_ns for comparison in run], np.int64)[first]
        leaps = tuple(leap for leap in leaps_ns if leap > reference_ns[0])
        reference_ns += np.searchsorted(np.array(leaps, np.int64), reference_ns, "right") * SECOND
        drifts.append(Drift(instrument_ns, reference_ns, model, (), leaps))
    return drifts
