"""Checks the instruments' clocks against the water waves.

The stations are relocated once with every clock's offset and drift free. A clock that was rightly corrected then shows
neither. If a deck sheet's skews were taken with the wrong sign, every clock shows twice its skew. A clock that shows
anything else was corrected with a wrong number, or has jumped, and is left for the relocation to solve.
"""

from dataclasses import dataclass, replace

import numpy as np

from obsdeck._time import SECOND
from obsdeck._types import Array
from shipboard._experiment import NO_TIME, Arrivals, Geometry, Sites
from shipboard.positioning._joint import Water, relocate

_FREE_OFFSET_S, _FREE_DRIFT = 1.0, 1e-5  # priors that leave a clock to the data
_FEWEST_PICKS = 20  # to judge a clock by
_FEWEST_FOR_COMMON_DELAY = 3
# Real water waves mimic clock errors of this size: on 14 well-timed instruments they gave 6 ms RMS, and at most 10.
_MIMICKED_S = 0.005
_CONTRADICTED_SIGMAS = 4.0
_DECISIVE_CHI2 = 16.0


@dataclass(frozen=True)
class Skews:
    """What a deck sheet says of each station's clock: `at_sync` off at `sync_ns`, and gaining `rate` a second. Both
    are as written, and 0 for a station whose clock is not corrected from the sheet.

    Times `applied`, they were taken off the recordings; it is 0 if the sheet gives no sign or unit. `factors` are the
    ways in which the sheet might be meant.
    """

    sync_ns: Array
    at_sync: Array
    rate: Array
    applied: float
    factors: tuple[float, ...]

    def left_in(self, factor: float, stations: Sites) -> tuple[Array, Array]:
        """The offset at each station's epoch, and the drift, that are still in the picks if `factor` is right."""
        elapsed_s = np.where(self.rate != 0, stations.time_ns - self.sync_ns, 0) / SECOND
        return (factor - self.applied) * (self.at_sync + self.rate * elapsed_s), (factor - self.applied) * self.rate


@dataclass(frozen=True)
class ClockCheck:
    """`stations` are the priors for the relocation. `factor` is how the skews are meant, or None if that could not be
    told. `error_s` is the largest error of each clock during the shooting, where it is `contradicted`."""

    stations: Sites
    factor: float | None
    contradicted: Array
    error_s: Array


def _with_epochs(geometry: Geometry, arrivals: Arrivals) -> tuple[Sites, Array]:
    """The stations, with the middle of the shots that each heard as its clock's epoch; and half their span, in s."""
    shot_ns = geometry.shots.time_ns[arrivals.shot]
    epoch_ns, half_span_s = np.full(len(geometry.stations), NO_TIME), np.zeros(len(geometry.stations))
    for row in np.unique(arrivals.station[shot_ns != NO_TIME]):
        heard_ns = shot_ns[(arrivals.station == row) & (shot_ns != NO_TIME)]
        half_span_s[row] = np.ptp(heard_ns) / 2 / SECOND
        epoch_ns[row] = heard_ns.min() + int(half_span_s[row]) * SECOND
    given = geometry.stations.time_ns
    return replace(geometry.stations, time_ns=np.where(given == NO_TIME, epoch_ns, given)), half_span_s


def _freed(stations: Sites, rows: Array) -> Sites:
    sigma = stations.sigma.copy()
    sigma[rows, 3] = np.maximum(sigma[rows, 3], _FREE_OFFSET_S)
    timed = rows & (stations.time_ns != NO_TIME)
    return replace(stations, sigma=sigma, sigma_drift=np.where(timed, _FREE_DRIFT, stations.sigma_drift))


@dataclass(frozen=True)
class _Measured:
    """The clocks as the water waves alone have them, less what the stations table says. Only those `judged` count."""

    stations: Sites
    offset_s: Array
    drift: Array
    half_span_s: Array
    judged: Array

    def errors_s(self, expected: tuple[Array, Array]) -> Array:
        """For each station, the unexpected offset, and the unexpected drift over half the shooting. An offset that
        all share is a delay of the guns or of the picks, and is taken off."""
        offset_s = self.offset_s - expected[0]
        if self.judged.sum() >= _FEWEST_FOR_COMMON_DELAY:
            offset_s = offset_s - np.median(offset_s[self.judged])
        drift_s = (self.drift - expected[1]) * self.half_span_s
        return np.where(self.judged[:, None], np.column_stack([offset_s, drift_s]), 0.0)

    def misfits(self, expected: tuple[Array, Array]) -> Array:
        sigma_s = np.column_stack([self.stations.sigma[:, 3], self.stations.sigma_drift * self.half_span_s])
        return np.asarray(np.abs(self.errors_s(expected)) / np.hypot(sigma_s, _MIMICKED_S))

    def chi_squared(self, expected: tuple[Array, Array]) -> float:
        """No one clock counts for more than a contradicted one."""
        return float(np.sum(np.minimum(self.misfits(expected), _CONTRADICTED_SIGMAS) ** 2))


def _best_factor(measured: _Measured, skews: Skews) -> float | None:
    """A stated sign stands unless another fits decisively better. An unstated one needs the same to be chosen."""
    chi2 = {factor: measured.chi_squared(skews.left_in(factor, measured.stations)) for factor in skews.factors}
    best = min(chi2, key=lambda factor: chi2[factor])
    if skews.applied:
        return best if chi2[skews.applied] - chi2[best] > _DECISIVE_CHI2 else skews.applied
    rivals = [value for factor, value in chi2.items() if factor != best]
    return best if min(rivals) - chi2[best] > _DECISIVE_CHI2 else None


def check_clocks(geometry: Geometry, arrivals: Arrivals, water: Water, unknown: Array, skews: Skews) -> ClockCheck:
    """`unknown` marks the stations whose recordings were not corrected, for want of a comparison.

    Shots whose own positions are to be solved for cannot check a clock, and then only the unknown ones are freed.
    """
    stations, half_span_s = _with_epochs(geometry, arrivals)
    on_sheet = (skews.rate != 0) | (skews.at_sync != 0)
    nothing = np.zeros(len(stations))
    heard = np.bincount(arrivals.station, minlength=len(stations)) >= _FEWEST_PICKS
    judged = heard & (~unknown | on_sheet) & (stations.sigma[:, 3] == 0)
    if geometry.shots.sigma[:, :2].any() or not judged.any():
        return ClockCheck(_freed(stations, unknown), skews.applied or None, np.zeros(len(stations), bool), nothing)
    free = replace(geometry, stations=_freed(stations, heard))
    found = relocate(free, arrivals, replace(water, delay_sigma_s=0.0)).geometry.stations
    measured = _Measured(
        found, found.state[:, 3] - stations.state[:, 3], found.drift - stations.drift, half_span_s, judged
    )
    factor = _best_factor(measured, skews) if on_sheet.any() else None
    if factor is None:
        measured = replace(measured, judged=judged & ~on_sheet)
    else:
        unknown = unknown & ~on_sheet
    offset_s, drift = skews.left_in(skews.applied if factor is None else factor, stations)
    contradicted = measured.misfits((offset_s, drift)).max(axis=1) > _CONTRADICTED_SIGMAS
    error_s = np.abs(measured.errors_s((offset_s, drift))).sum(axis=1)
    state = stations.state.copy()
    state[:, 3] += offset_s
    corrected = replace(stations, state=state, drift=stations.drift + drift)
    return ClockCheck(_freed(corrected, unknown | contradicted), factor, contradicted, error_s)
