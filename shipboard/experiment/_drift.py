"""Corrects an instrument's clock to UTC, as the FDSN marine standard has it: drift first, then leap seconds.

A seafloor clock is compared with GPS only now and then, often just before deployment and after recovery. The skew
(instrument minus reference) is interpolated between those comparisons. The clock knows nothing of leap seconds, so

    UTC = instrument time - skew - leap seconds since the first comparison
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np

from obsdeck.basics._time import SECOND
from obsdeck.basics._types import Array
from obsdeck.journals._clock_records import ClockRecord, Comparison, Reset

DriftModel: TypeAlias = Literal["piecewise_linear", "cubic_spline", "polynomial"]

_MIN_RATE_INTERVAL_NS = 600 * SECOND  # comparisons must be further apart than this to give a drift rate


@dataclass(frozen=True)
class Drift:
    """One unbroken run of a clock: pairs of simultaneous instrument and reference times, and how to interpolate them.

    The reference times run on evenly through `leaps_ns`, as the instrument does. The polynomial's `coefficients` give
    how far the clock is ahead, in seconds, against seconds since the first comparison.
    """

    instrument_ns: Array
    reference_ns: Array
    model: DriftModel = "piecewise_linear"
    coefficients: tuple[float, ...] = ()
    leaps_ns: tuple[int, ...] = ()

    def covers(self, instrument_ns: Array) -> Array:
        """Whether each time lies between the first and last comparisons. Only the polynomial extrapolates."""
        if self.model == "polynomial":
            return np.ones(len(instrument_ns), bool)
        bracketed = (self.instrument_ns[0] <= instrument_ns) & (instrument_ns <= self.instrument_ns[-1])
        return np.asarray(bracketed & (len(self.instrument_ns) > 1))

    def ahead_s(self, instrument_ns: Array) -> Array:
        """The skew, instrument minus reference, at these readings of the clock."""
        elapsed_s = (instrument_ns - self.instrument_ns[0]) / SECOND
        knots_s = (self.instrument_ns - self.instrument_ns[0]) / SECOND
        skews_s = (self.instrument_ns - self.reference_ns) / SECOND
        if self.model == "polynomial":
            return np.asarray(np.polynomial.polynomial.polyval(elapsed_s, self.coefficients))
        if self.model == "cubic_spline" and len(knots_s) > 2:
            from scipy.interpolate import CubicSpline

            return np.asarray(CubicSpline(knots_s, skews_s, bc_type="natural")(elapsed_s))
        return np.asarray(np.interp(elapsed_s, knots_s, skews_s))

    def rates(self) -> Array:
        """The drift rates, in seconds gained a second, between successive comparisons over ten minutes apart."""
        elapsed_ns = np.diff(self.reference_ns)
        rates = np.diff(self.instrument_ns) / np.maximum(elapsed_ns, 1) - 1
        return np.asarray(rates[elapsed_ns > _MIN_RATE_INTERVAL_NS])

    def leaps_before(self, even_ns: Array) -> Array:
        """How many leap seconds have begun by these drift-corrected times."""
        starts_ns = np.array(self.leaps_ns, np.int64) + np.arange(len(self.leaps_ns)) * SECOND
        return np.asarray(np.searchsorted(starts_ns, even_ns, "right"))


@dataclass(frozen=True)
class Correction:
    """Corrected times, with the skew and the leap seconds taken off each.

    Where `known` is false, `utc_ns` is the instrument's time, unchanged.
    """

    utc_ns: Array
    known: Array
    ahead_s: Array
    leaps: Array


def _whole_ns(seconds: Array) -> Array:
    return np.asarray(np.round(seconds * SECOND).astype(np.int64))


def correct(drifts: Sequence[Drift], instrument_ns: Array) -> Correction:
    """Converts readings of one clock to UTC, each by the run of the clock that covers it."""
    covering_runs = np.zeros(len(instrument_ns), int)
    ahead_s = np.zeros(len(instrument_ns))
    leaps = np.zeros(len(instrument_ns), np.int64)
    for drift in drifts:
        covered = drift.covers(instrument_ns)
        covering_runs += covered
        ahead_s[covered] = drift.ahead_s(instrument_ns[covered])
        leaps[covered] = drift.leaps_before(instrument_ns[covered] - _whole_ns(ahead_s[covered]))
    known = covering_runs == 1  # a clock that was set back shows some times twice, and those cannot be told apart
    ahead_s = ahead_s * known
    leaps = leaps * known
    utc_ns = instrument_ns - _whole_ns(ahead_s) - leaps * SECOND
    return Correction(utc_ns, known, ahead_s, leaps)


def _drift_of_run(run: list[Comparison], leaps_ns: Sequence[int], model: DriftModel) -> Drift:
    instrument_ns, first_rows = np.unique([comparison.instrument_ns for comparison in run], return_index=True)
    reference_ns = np.array([comparison.reference_ns for comparison in run], np.int64)[first_rows]
    later_leaps_ns = tuple(leap_ns for leap_ns in leaps_ns if leap_ns > reference_ns[0])
    # The records are in UTC. Putting the leap seconds back makes them run on evenly.
    reference_ns += np.searchsorted(np.array(later_leaps_ns, np.int64), reference_ns, "right") * SECOND
    return Drift(instrument_ns, reference_ns, model, (), later_leaps_ns)


def drifts_from_records(records: Sequence[ClockRecord], leaps_ns: Sequence[int], model: DriftModel) -> list[Drift]:
    """The runs of one station's clock, from its records in the order written. Each reset begins a new run."""
    runs: list[list[Comparison]] = [[]]
    for record in records:
        if isinstance(record, Reset):
            runs.append([])
        else:
            runs[-1].append(record)
    return [_drift_of_run(run, leaps_ns, model) for run in runs if run]
