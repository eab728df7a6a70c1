"""What is done across the channels of a panel: removing a start-up transient, and combining their onsets."""

import math
from dataclasses import replace

import numpy as np
from scipy import ndimage

from obsdeck.basics._types import Array
from shipboard.experiment._band import Band
from shipboard.experiment._panel import FEWEST_IN_LINE, Panel
from shipboard.picking._onsets import Onsets

AGREEING_PERIODS = 0.2  # two onsets within this are of the same swing
_SWING_PERIODS = 0.4, 0.75  # a shorter lead is a turn of phase, as a wave has that grazes the seafloor
_FEWEST_LEADS = 6
_STEADY_SHARE = 0.6
_MOST_TRACES = 100  # from which a transient is estimated
_TRANSIENT_TAIL_PERIODS = 3


def _without_transient(samples: Array, period: int) -> Array:
    """A transient lasts from the first period for as long as the traces' median change exceeds their scatter."""
    head = samples[:: math.ceil(len(samples) / _MOST_TRACES), : samples.shape[1] // 3]
    change = np.diff(head, prepend=head[:, :1])
    common = np.median(change, axis=0)
    scatter = np.median(np.abs(change - common), axis=0)
    shared = ndimage.uniform_filter1d(np.abs(common) - scatter, 2 * period) > 0
    if not shared[:period].any() or shared[period:].all():
        return samples
    transient = np.median(head[:, : _TRANSIENT_TAIL_PERIODS * period + shared[period:].argmin()], axis=0)
    level = transient[-1]
    beginning = transient[: 2 * period] - level
    size = (samples[:, : len(beginning)] - level) @ beginning / (beginning @ beginning)
    cleaned = samples.copy()
    cleaned[:, : len(transient)] -= size[:, None] * (transient - level)
    cleaned[:, : len(transient) // 2] = 0
    return cleaned


def without_start_up(panel: Panel, band: Band) -> Panel:
    """Subtracts a transient with which every trace begins, whatever its offset, such as a filter leaves."""
    if len(panel.headers) < FEWEST_IN_LINE or not np.ptp(np.abs(panel.headers.offset_m)) > 0:
        return panel
    return replace(panel, channels=tuple(_without_transient(samples, round(band.period)) for samples in panel.channels))


def steady_lead(earlier: Array, later: Array, period: float) -> float:
    """The lead of one set of onsets over another, if it is about a swing and the same on most traces; otherwise 0.

    The later ones have then passed over a first swing that was too small for them.
    """
    leads = (later - earlier)[np.isfinite(later - earlier)]
    if len(leads) < _FEWEST_LEADS:
        return 0.0
    lead = float(np.median(leads))
    steady = np.mean(np.abs(leads - lead) < AGREEING_PERIODS * period / 2) > _STEADY_SHARE
    shortest, longest = _SWING_PERIODS
    return lead if steady and shortest * period < lead < longest * period else 0.0


def missed_swings(by_channel: list[Onsets], period: float) -> list[float]:
    """How far each channel's onsets must be moved back, to lie on the first swing that any channel shows."""
    return [max(steady_lead(other.at, onsets.at, period) for other in by_channel) for onsets in by_channel]


def combined(estimates: list[Onsets], period: float) -> Onsets:
    """The weighted mean of those that agree with the surest. Disagreement from a good one widens the sigma."""
    at, sigma, ratio, size = (np.array([getattr(one, name) for one in estimates]) for name in vars(estimates[0]))
    traces = np.arange(at.shape[1])
    weight = np.where(np.isfinite(at + sigma), 1 / sigma**2, 0)
    surest = weight.argmax(axis=0)
    apart = np.nan_to_num(at - at[surest, traces])
    agreeing = weight * (np.abs(apart) < AGREEING_PERIODS * period)
    with np.errstate(invalid="ignore"):
        shift = (agreeing * apart).sum(axis=0) / agreeing.sum(axis=0)
        scatter_squared = (weight * np.minimum((apart - shift) ** 2, period**2)).sum(axis=0) / weight.sum(axis=0)
    largest = np.where(agreeing > 0, np.abs(size), 0).argmax(axis=0)
    return Onsets(
        at=at[surest, traces] + shift,
        sigma=np.sqrt(sigma[surest, traces] ** 2 + scatter_squared),
        signal_to_noise=ratio[surest, traces],
        size=size[largest, traces],
    )
