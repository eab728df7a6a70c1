"""Checks the instruments' clocks against the water waves.

The stations are relocated once with every clock's offset and drift free. A clock that was rightly corrected then shows
neither. If a deck sheet's skews were taken with the wrong sign, every clock shows twice its skew. A clock that shows
anything else was corrected with a wrong number, or has jumped, and is left for the relocation to solve.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from obsdeck.basics._time import SECOND
from obsdeck.basics._types import Array
from shipboard.experiment._tables import NO_TIME, Arrivals, Geometry, Sites
from shipboard.positioning._relocation import Water, relocate
from shipboard.positioning._water_times import LATENESS

# Prior sigmas that leave a clock to the data.
_FREE_OFFSET_S = 1.0
_FREE_DRIFT = 1e-5  # seconds a second

_FEWEST_PICKS = 20  # to judge a clock by
_FEWEST_FOR_COMMON_DELAY = 3  # clocks, for their median offset to be taken as a delay of the guns or of the picks
# Real water waves mimic clock errors of this size: on 14 well-timed instruments they gave 6 ms RMS, and at most 10.
_MIMICKED_S = 0.005
_CONTRADICTED_SIGMAS = 4.0  # a clock this far from its correction is solved for instead
_DECISIVE_CHI2 = 16.0  # by which one reading of the skews must beat another


class ClockErrors(NamedTuple):
    """How far each station's clock is ahead at its epoch, and the seconds that it gains in a second."""

    offset_s: Array
    drift: Array


@dataclass(frozen=True)
class Skews:
    """What a deck sheet says of each station's clock: `at_sync` off at `sync_ns`, and gaining `rate` a second.

    Both are as written, and 0 for a station whose clock is not corrected from the sheet. A factor turns them into
    seconds that the clock is ahead: -1 for the opposite sign, say, or 0.001 for milliseconds. `applied` is the factor
    with which they were taken off the recordings, and is 0 if the sheet gives no sign or unit. `factors` are the ways
    in which the sheet might be meant.
    """

    sync_ns: Array
    at_sync: Array
    rate: Array
    applied: float
    factors: tuple[float, ...]

    def left_in(self, factor: float, stations: Sites) -> ClockErrors:
        """The clock errors that are still in the picks if `factor` is the right one."""
        since_sync_s = np.where(self.rate != 0, stations.time_ns - self.sync_ns, 0) / SECOND
        skew_at_epoch = self.at_sync + self.rate * since_sync_s
        not_applied = factor - self.applied
        return ClockErrors(not_applied * skew_at_epoch, not_applied * self.rate)


@dataclass(frozen=True)
class ClockCheck:
    """The verdict on the clocks."""

    stations: Sites  # the priors for the relocation
    factor: float | None  # how the skews are meant, or None if that could not be told
    contradicted: Array
    error_s: Array  # the largest error of each clock during the shooting, where it is contradicted


def _with_epochs(geometry: Geometry, arrivals: Arrivals) -> tuple[Sites, Array]:
    """The stations, with a clock's epoch in the middle of its shots if it had none; and half their span, in s."""
    stations = geometry.stations
    shot_ns = geometry.shots.time_ns[arrivals.shot]
    timed = shot_ns != NO_TIME
    middle_ns = np.full(len(stations), NO_TIME)
    half_span_s = np.zeros(len(stations))
    for row in np.unique(arrivals.station[timed]):
        heard_ns = shot_ns[(arrivals.station == row) & timed]
        half_span_s[row] = np.ptp(heard_ns) / 2 / SECOND
        middle_ns[row] = heard_ns.min() + int(half_span_s[row]) * SECOND
    epoch_ns = np.where(stations.time_ns == NO_TIME, middle_ns, stations.time_ns)
    return replace(stations, time_ns=epoch_ns), half_span_s


def _with_free_clocks(stations: Sites, to_free: Array) -> Sites:
    """The stations, with wide priors on the marked clocks' offsets, and on their drifts where they have an epoch."""
    sigma = stations.sigma.copy()
    sigma[to_free, LATENESS] = np.maximum(sigma[to_free, LATENESS], _FREE_OFFSET_S)
    has_epoch = stations.time_ns != NO_TIME
    sigma_drift = np.where(to_free & has_epoch, _FREE_DRIFT, stations.sigma_drift)
    return replace(stations, sigma=sigma, sigma_drift=sigma_drift)


@dataclass(frozen=True)
class _MeasuredClocks:
    """The clocks as the water waves alone have them, less what the stations table says. Only those `judged` count."""

    stations: Sites
    offset_s: Array
    drift: Array
    half_span_s: Array
    judged: Array

    def unexpected_s(self, expected: ClockErrors) -> Array:
        """Two columns: each station's unexpected offset, and its unexpected drift over half the shooting.

        An offset that all share is a delay of the guns or of the picks, and is taken off.
        """
        offset_s = self.offset_s - expected.offset_s
        if self.judged.sum() >= _FEWEST_FOR_COMMON_DELAY:
            offset_s = offset_s - np.median(offset_s[self.judged])
        drift_s = (self.drift - expected.drift) * self.half_span_s
        return np.where(self.judged[:, None], np.column_stack([offset_s, drift_s]), 0.0)

    def misfits(self, expected: ClockErrors) -> Array:
        """The sizes of the same two columns, in sigmas."""
        sigma_s = np.column_stack([self.stations.sigma[:, LATENESS], self.stations.sigma_drift * self.half_span_s])
        return np.asarray(np.abs(self.unexpected_s(expected)) / np.hypot(sigma_s, _MIMICKED_S))

    def chi_squared(self, expected: ClockErrors) -> float:
        """The sum of the squared misfits, in which no one clock counts for more than a contradicted one."""
        return float(np.sum(np.minimum(self.misfits(expected), _CONTRADICTED_SIGMAS) ** 2))


def _best_factor(measured: _MeasuredClocks, skews: Skews) -> float | None:
    """Choose how the skews are meant, or None if the water waves cannot tell.

    A stated sign stands unless another fits decisively better. An unstated one needs the same margin to be chosen.
    """
    chi2 = {factor: measured.chi_squared(skews.left_in(factor, measured.stations)) for factor in skews.factors}
    best = min(chi2, key=lambda factor: chi2[factor])
    if skews.applied:
        return best if chi2[skews.applied] - chi2[best] > _DECISIVE_CHI2 else skews.applied
    next_best_chi2 = min(value for factor, value in chi2.items() if factor != best)
    return best if next_best_chi2 - chi2[best] > _DECISIVE_CHI2 else None


def check_clocks(geometry: Geometry, arrivals: Arrivals, water: Water, unknown: Array, skews: Skews) -> ClockCheck:
    """Test each clock's correction against the water waves, and set its prior for the relocation accordingly.

    `unknown` marks the stations whose recordings were not corrected, for want of a comparison with GPS. Shots whose own
    positions are to be solved for cannot check a clock, and then only the unknown ones are freed.
    """
    stations, half_span_s = _with_epochs(geometry, arrivals)
    count = len(stations)
    on_sheet = (skews.rate != 0) | (skews.at_sync != 0)
    enough_picks = np.bincount(arrivals.station, minlength=count) >= _FEWEST_PICKS
    held_fixed = stations.sigma[:, LATENESS] == 0
    judged = enough_picks & (~unknown | on_sheet) & held_fixed
    shots_can_move = geometry.shots.sigma[:, :2].any()
    if shots_can_move or not judged.any():
        return ClockCheck(
            stations=_with_free_clocks(stations, unknown),
            factor=skews.applied or None,
            contradicted=np.zeros(count, bool),
            error_s=np.zeros(count),
        )

    all_free = replace(geometry, stations=_with_free_clocks(stations, enough_picks))
    solved = relocate(all_free, arrivals, replace(water, delay_sigma_s=0.0)).geometry.stations
    measured = _MeasuredClocks(
        stations=solved,
        offset_s=solved.state[:, LATENESS] - stations.state[:, LATENESS],
        drift=solved.drift - stations.drift,
        half_span_s=half_span_s,
        judged=judged,
    )

    factor = _best_factor(measured, skews) if on_sheet.any() else None
    if factor is None:
        measured = replace(measured, judged=judged & ~on_sheet)
        expected = skews.left_in(skews.applied, stations)
    else:
        unknown = unknown & ~on_sheet
        expected = skews.left_in(factor, stations)
    contradicted = measured.misfits(expected).max(axis=1) > _CONTRADICTED_SIGMAS
    error_s = np.abs(measured.unexpected_s(expected)).sum(axis=1)

    state = stations.state.copy()
    state[:, LATENESS] += expected.offset_s
    corrected = replace(stations, state=state, drift=stations.drift + expected.drift)
    return ClockCheck(_with_free_clocks(corrected, unknown | contradicted), factor, contradicted, error_s)
