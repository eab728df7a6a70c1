"""What is done across the channels of a panel: removing a start-up transient, and combining their onsets."""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from shipboard.experiment._band import Band
from shipboard.experiment._panel import FEWEST_IN_LINE, Panel
from shipboard.picking._onsets import Onsets


def without_start_up(panel: Panel, band: Band) -> Panel:
    """Subtracts a transient with which every trace begins, whatever its offset, such as a filter leaves."""
    count, length = panel.channels[0].shape
    if count < FEWEST_IN_LINE or not np.ptp(np.abs(panel.headers.offset_m)) > 0:
        return panel
    channels, period = [], round(band.period)
    for samples in panel.channels:
        head = samples[:: -(-count // 100), : length // 3]
        change = np.diff(head, prepend=head[:, :1])
        common = np.median(change, axis=0)
        shared = ndimage.uniform_filter1d(np.abs(common) - np.median(np.abs(change - common), axis=0), 2 * period) > 0
        if shared[:period].any() and not shared[period:].all():
            transient = np.median(head[:, : 3 * period + shared[period:].argmin()], axis=0)
            first, samples = transient[: 2 * period] - transient[-1], samples.copy()
            size = (samples[:, : len(first)] - transient[-1]) @ first / (first @ first)
            samples[:, : len(transient)] -= size[:, None] * (transient - transient[-1])
            samples[:, : len(transient) // 2] = 0
        channels.append(samples)
    return replace(panel, channels=tuple(channels))


def combined(estimates: list[Onsets], period: float) -> Onsets:
    """The weighted mean of those that agree with the surest. Disagreement from a good one widens the sigma."""
    at, sigma, ratio, size = (np.array([getattr(e, name) for e in estimates]) for name in vars(estimates[0]))
    weight = np.where(np.isfinite(at + sigma), 1 / sigma**2, 0)
    best, rows = weight.argmax(axis=0), np.arange(at.shape[1])
    apart = np.nan_to_num(at - at[best, rows])
    agreeing = weight * (np.abs(apart) < period / 5)
    with np.errstate(invalid="ignore"):
        shift = (agreeing * apart).sum(axis=0) / agreeing.sum(axis=0)
        spread2 = (weight * np.minimum((apart - shift) ** 2, period**2)).sum(axis=0) / weight.sum(axis=0)
    largest = np.where(agreeing > 0, np.abs(size), 0).argmax(axis=0)
    sigma = np.sqrt(sigma[best, rows] ** 2 + spread2)
    return Onsets(at[best, rows] + shift, sigma, ratio[best, rows], size[largest, rows])
