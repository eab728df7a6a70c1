"""The first arrival of each trace."""

import numpy as np
from scipy import special

from obsdeck.basics._types import Array
from shipboard.experiment._band import Band
from shipboard.experiment._panel import Panel
from shipboard.picking._channels import combined
from shipboard.picking._energy import Energy, measure_energy
from shipboard.picking._onsets import Onsets, cut, line_onsets, running_median, single_onsets
from shipboard.picking._tracking import REACH, best_path, line_up

_LEAST_RISE, _FALSE_ALARMS = np.log(10), 0.002  # on one trace alone
FASTEST_M_S = 9000.0
_FAINT = 10.0  # in signal to noise
_TOGETHER = 0.6  # the evidence that noise hardly ever keeps up along a path
# A first break can be very small beside what follows it. After a zero-phase filter, it would be a side lobe.
_SHARE, _SHARE_ZERO_PHASE = 0.04, 0.5
_SHARE_REDATUMED = 0.25  # its filters are gentle, with side lobes of up to a fifth


def _clear_rise(rise: Array, period: int) -> float:
    """The rise that this gather's noise hardly ever reaches. Its scatter gives its degrees of freedom."""
    some = rise[:: -(-len(rise) // 100)]
    loud = np.maximum.accumulate(some > _LEAST_RISE, axis=1)
    noise = np.exp(some[:, :-period][~loud[:, period:] & (some[:, :-period] != 0) & (some[:, :-period] != -1)])
    if len(noise) < 100 * period:
        return float(_LEAST_RISE + 0.5)
    freedoms = np.geomspace(300, 2, 30)  # from the quartiles, which weak arrivals among the noise hardly move
    spreads = special.fdtri(freedoms, 8 * freedoms, 0.75) / special.fdtri(freedoms, 8 * freedoms, 0.35)
    freedom = np.interp(np.divide(*np.percentile(noise, [75, 35])), spreads, freedoms)
    trials = 3 * len(noise) / len(some) / period + 1
    return float(max(np.log(special.fdtri(freedom, 8 * freedom, 1 - _FALSE_ALARMS / trials)), _LEAST_RISE))


def _alone(rise: Array, period: int) -> Array:
    """The cell of the first clear rise of each trace, or -1."""
    clear = rise > _clear_rise(rise, period)
    first = clear.argmax(axis=1)
    return np.where(clear.any(axis=1), first + cut(rise, first, period + 1).argmax(axis=1), -1)


def _too_ragged(cells: Array, alone: Array, period: int) -> bool:
    """Whether clear arrivals jump about so from trace to trace that neighbours are no guide."""
    clear = (alone[:-2] >= 0) & (alone[1:-1] >= 0) & (alone[2:] >= 0)
    return bool(clear.mean() > 0.3 and np.percentile(np.abs(np.diff(cells, 2))[clear], 40) > 0.6 * period)


def _track(
    energy: Energy, rise: Array, rows: Array, start: Array, offset_m: Array, cell_s: float
) -> tuple[Array, Array]:
    """The cell of each trace, and the evidence round it."""
    period = energy.period
    if np.isfinite(offset_m).all() and (step_m := np.median(np.abs(np.diff(np.abs(offset_m))))) > 0:
        place = np.abs(offset_m) / step_m
        slopes = np.arange(-0.25 * period, period + step_m / 5000 / cell_s, period / (3 * REACH))
    else:
        place, slopes = np.arange(len(rows), dtype=float), np.arange(-period, period, period / (3 * REACH))
    ends = rise.shape[1] - (rise[:, ::-1] != 0).argmax(axis=1) + period
    evidence, slope = line_up(
        energy.wave[:, rows], rise.clip(-1, 2), start, place, slopes[:80].astype(np.float32), period, ends
    )
    # What lines up in a record's first moments, sooner than any wave could come, would hide all that follows.
    unjudged = np.logical_and.accumulate((rise == 0) | (rise == -1), axis=1)
    early = (np.arange(rise.shape[1]) + start[:, None]) * cell_s < np.abs(offset_m)[:, None] / FASTEST_M_S
    evidence[(rise == -1) | (unjudged & early)] = 0
    belief = ((evidence - 0.3) / 1.0).clip(0, 1)
    # An arrival counts only in so far as nothing came before it.
    lead = 2 * period
    earlier = np.zeros_like(belief)
    earlier[:, lead:] = np.maximum.accumulate(belief, axis=1)[:, :-lead]
    path = best_path(belief - earlier + 0.15 * rise.clip(-1, 12) * (1 - earlier), start, place, slope, 1.5 / period)
    return path, running_median(cut(evidence, path - period // 2, period).max(axis=1).astype(float), 2 * REACH)


def _one_by_one(channels: list[Array], rough: Array, range_m: Array, band: Band, share: float) -> Onsets:
    """`rough` is negative for no arrival. Faint ones borrow the shape of the first swing from traces at like ranges."""
    onsets = combined([single_onsets(samples, rough, band, share) for samples in channels], band.period).only(
        rough >= 0
    )
    rows = np.flatnonzero(rough >= 0)
    rows = rows[np.argsort(range_m[rows], kind="stable")]
    if len(rows) > 2 * REACH and (faint := onsets.signal_to_noise[rows] < _FAINT).any():
        together = combined(
            [e for samples in channels for e in line_onsets(samples[rows], rough[rows], band, share)], band.period
        )
        onsets.put(rows[faint], together.take(faint))
    return onsets


def first_breaks(panel: Panel, band: Band, until: Array, zero_phase: bool) -> Onsets:
    """Nothing at or after the sample `until` of each trace is looked at."""
    length = int(np.clip(until.max() + 4 * band.period, 8 * band.period, panel.channels[0].shape[1]))
    looked_at = np.arange(length) < until[:, None]
    channels = [band.above_noise(samples[:, :length]) * looked_at for samples in panel.channels]
    energy = measure_energy(channels, band)
    rise, hop, period = energy.rise, energy.hop, energy.period
    start = panel.headers.start_s / (panel.interval_s * hop)
    rise[np.arange(rise.shape[1]) < -start[:, None] - period] = -1  # before the shot
    alone = _alone(rise, period)
    if not zero_phase:  # a gentler filter changes the first swing less; a side lobe needs the firm one
        channels = [band.above_noise(samples[:, :length], band.low / 2) * looked_at for samples in panel.channels]
    share = _SHARE_ZERO_PHASE if zero_phase else _SHARE_REDATUMED if panel.redatumed else _SHARE
    lines = [rows for rows in panel.lines if not _too_ragged((alone + start)[rows], alone[rows], period)]
    onsets, lone = Onsets.declined(len(alone)), np.setdiff1d(np.arange(len(alone)), np.concatenate([[], *lines]))
    if lone.size:
        own = [samples[lone] for samples in channels]
        onsets.put(lone, _one_by_one(own, alone[lone] * hop, np.abs(panel.headers.offset_m[lone]), band, share))
    for rows in lines:
        path, evidence = _track(
            energy, rise[rows], rows, start[rows], panel.headers.offset_m[rows], hop * panel.interval_s
        )
        estimates = [e for samples in channels for e in line_onsets(samples[rows], path * hop, band, share)]
        found = combined(estimates, band.period)
        recorded = np.any([cut(samples[rows], path * hop, period * hop).any(axis=1) for samples in channels], axis=0)
        onsets.put(rows, found.only(recorded & (evidence > _TOGETHER)))
    # With next to nothing recorded ahead of it, an onset cannot be told from the start of the record.
    begun = np.min([(samples != 0).argmax(axis=1) + len(samples.T) * ~samples.any(axis=1) for samples in channels], 0)
    return onsets.only(onsets.at > begun + max(6, band.period / 10))
