"""Times the onsets of the chosen first breaks, in their own band.

Along a line, the stack of a trace's aligned neighbours decides which swing is the first, so that every trace is picked
on the same one. The trace itself then sharpens the time.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from obsdeck.basics._types import Array
from shipboard.experiment._band import Band
from shipboard.picking._candidates import Run
from shipboard.picking._channels import AGREEING_PERIODS, combined
from shipboard.picking._onsets import STACK_REACH, Onsets, cut, line_onsets, single_onsets
from shipboard.picking._path import Choice

SWING_SHARE = 0.04  # of the swings just after it, which the first must reach; it can be very small beside them

_LEAD_PERIODS = 16  # of trace that is filtered ahead of an onset, for the filter to settle
_TAIL_PERIODS = 3
_SHORTEST_PERIOD = 3.0  # samples
_FEWEST_TO_STACK = 2 * STACK_REACH + 1
_CLEAR = 10.0  # a signal-to-noise ratio at which a trace needs no neighbours
_NO_HIDDEN_SWING = 100.0  # and one at which any first swing would show, so that the cycle is in no doubt
_FAR_SURER = 2.0  # a clear trace overrules its stack if its sigma is this many times smaller
# An onset may lie this many of the scorer's sigmas from its time. This share of any further distance joins the sigma.
_SCORER_SIGMAS = 2.0
_DISAGREEMENT_SHARE = 0.5


class TimingBand(NamedTuple):
    """The corners of the band in which onsets are timed, as multiples of the first break's frequency."""

    low: float = 0.08
    high: float = 4.0


def _along_a_line(channels: list[Array], rough: Array, band: Band, share: float) -> Onsets:
    estimates = [line_onsets(samples, rough, band, share) for samples in channels]
    stacked = combined([of_stacks for of_stacks, _ in estimates], band.period)
    kept = [stacked]
    for _, alone in estimates:
        agrees = np.abs(alone.at - stacked.at) < AGREEING_PERIODS * band.period
        surer = (alone.signal_to_noise > _CLEAR) & (_FAR_SURER * alone.sigma < stacked.sigma)
        kept.append(alone.only(agrees | surer | np.isnan(stacked.at)))
    return combined(kept, band.period)


def _one_by_one(channels: list[Array], rough: Array, range_m: Array, band: Band, share: float) -> Onsets:
    """Faint traces borrow the shape of the first swing from those at like ranges."""
    onsets = combined([single_onsets(samples, rough, band, share) for samples in channels], band.period)
    by_range = np.argsort(range_m, kind="stable")
    faint = onsets.signal_to_noise[by_range] < _CLEAR
    if len(by_range) >= _FEWEST_TO_STACK and faint.any():
        together = _along_a_line([samples[by_range] for samples in channels], rough[by_range], band, share)
        onsets.put(by_range[faint], together.take(faint))
    return onsets


def usual_period(choice: Choice, run: Run) -> float:
    """The median period of the chosen arrivals, in samples."""
    return max(float(np.median(choice.period_s)) / run.interval_s, _SHORTEST_PERIOD)


def timed(channels: list[Array], choice: Choice, run: Run, share: float, corners: TimingBand) -> Onsets:
    """The onset of each chosen arrival, in samples of its trace. `channels` have a row for each arrival.

    The sigma holds the doubt about the cycle: from rival swings, and from any disagreement with the scorer.
    """
    start_s = run.start_s[choice.trace]
    rough = (choice.time_s - start_s) / run.interval_s
    period = usual_period(choice, run)
    band = Band(corners.low / period, 1 / period, corners.high / period)

    first = np.maximum(rough - _LEAD_PERIODS * period, 0).astype(np.int64)
    length = round((_LEAD_PERIODS + _TAIL_PERIODS) * period)
    until = (run.until_s[choice.trace] - start_s) / run.interval_s - first
    looked_at = np.arange(length) < until[:, None]
    windows = [band.above_noise(cut(samples, first, length)) * looked_at for samples in channels]
    middle = rough - first + share * period  # the larger the swing that is wanted, the later after the first it may be
    if run.in_line and len(choice) >= _FEWEST_TO_STACK:
        onsets = _along_a_line(windows, middle, band, share)
    else:
        onsets = _one_by_one(windows, middle, run.range_m[choice.trace], band, share)

    at = onsets.at + first
    disagreement = np.maximum(np.abs(at - rough) - _SCORER_SIGMAS * choice.sigma_s / run.interval_s, 0)
    swing_sigma = choice.swing_sigma_s / run.interval_s
    cycle_variance = swing_sigma**2 + (_DISAGREEMENT_SHARE * disagreement) ** 2
    sigma = np.sqrt(onsets.sigma**2 + cycle_variance / (1 + (onsets.signal_to_noise / _NO_HIDDEN_SWING) ** 2))
    # A dead trace, or a gap, may lie on the neighbours' arrival.
    recorded = np.any([cut(samples, rough - first, round(period)).any(axis=1) for samples in windows], axis=0)
    return replace(onsets, at=at, sigma=sigma).only(recorded)
