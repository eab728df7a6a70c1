"""Picks the phases of one panel, each in the light of the others.

The water waves come first, since the geometry says where to look. The first breaks are then sought ahead of them.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import ndimage

from obsdeck.basics._types import Array
from shipboard.experiment._band import Band, find_band
from shipboard.experiment._panel import Panel, PanelPicks, Picked
from shipboard.picking._channels import without_start_up
from shipboard.picking._first_breaks import FirstBreaks, first_breaks
from shipboard.picking._onsets import Onsets, cut
from shipboard.picking._scholte_waves import scholte_waves
from shipboard.picking._steering import Steering
from shipboard.picking._timing import SWING_SHARE
from shipboard.picking._water_moveout import on_moveout
from shipboard.picking._water_waves import WaterPath, first_swings, precursors, water_path, water_waves

PHASES = ("P", "W", "WW", "Scholte")
NO_STEERING = Steering()

# After a zero-phase filter a small swing is a side lobe, so the first must reach these shares of those just after it.
_SWING_SHARE_ZERO_PHASE = 0.5
_SWING_SHARE_REDATUMED = 0.25  # its filters are gentle, with side lobes of up to a fifth

_PRECURSOR_MARGIN = 2  # a first break must be this many times what filters put as far ahead of the water wave
_SIDE_LOBE_PERIODS = 2  # after a zero-phase filter, anything this close ahead of the water wave may be its side lobe
_VOTING_TRACES = 9
_MEDIAN_TRACES = 5
_MOST_SIGMA_PERIODS = 0.6  # a water wave or a Scholte wave with a larger sigma is declined


def _as_shares_of_water_wave(panel: Panel, band: Band, arrived: Array) -> Panel:
    channels = []
    for samples in panel.channels:
        size = np.ptp(cut(samples, arrived.astype(int), round(2 * band.period)), axis=1, keepdims=True) / 2
        channels.append(samples / np.where(size > 0, size, 1))
    return replace(panel, channels=tuple(channels))


def _clear_of_precursors(scaled: Panel, band: Band, onsets: Onsets, arrived: Array, ahead: Array) -> Array:
    """Whether each first break is more than the water wave's own ringing, whose sizes in `band` are in `ahead`."""
    first = np.nan_to_num(onsets.at).astype(int)
    length = round(band.period)
    before_water = first[:, None] + np.arange(length) < arrived[:, None] - 1
    size = np.max(
        [np.abs(cut(band.above_noise(samples), first, length)) * before_water for samples in scaled.channels], (0, 2)
    )
    lead = np.nan_to_num(arrived - onsets.at - band.period / 4, nan=np.inf)
    ringing = np.interp(lead, [*range(len(ahead)), 2 * len(ahead)], [*ahead, 0])
    kept = np.isfinite(onsets.at) & (size > _PRECURSOR_MARGIN * ringing) & (lead > 1)
    for rows in scaled.lines:  # a few picks among many that were ruled out are of the same kind
        ruled_out = np.isfinite(onsets.at[rows]) & ~kept[rows]
        kept[rows] &= ndimage.uniform_filter1d(1.0 * kept[rows] - ruled_out, _VOTING_TRACES) > 0
    return np.asarray(kept)


def _swing_share(panel: Panel, zero_phase: bool) -> float:
    if zero_phase:
        return _SWING_SHARE_ZERO_PHASE
    return _SWING_SHARE_REDATUMED if panel.redatumed else SWING_SHARE


def _ahead_of_water_waves(
    panel: Panel, band: Band, path: WaterPath, water: Onsets, steering: Steering, enhanced: Panel | None
) -> tuple[FirstBreaks, Onsets, bool]:
    """The first breaks, the water waves with their picks improved, and whether the gather is zero-phase."""
    ahead, zero_phase = precursors(panel, band, path, water)
    if not zero_phase:
        water = first_swings(panel, band, path, water)
    water, arrived = on_moveout(panel, band, path, water)
    scaled = _as_shares_of_water_wave(enhanced or panel, band, arrived)
    until_s = panel.time_at(arrived - 1)
    breaks = first_breaks(scaled, path.earliest_s(), until_s, _swing_share(panel, zero_phase), steering)
    kept = _clear_of_precursors(scaled, band, breaks.onsets, arrived, ahead)
    if zero_phase:
        kept &= arrived - breaks.onsets.at > _SIDE_LOBE_PERIODS * np.maximum(breaks.period, band.period)
    return replace(breaks, onsets=breaks.onsets.only(kept)), water, zero_phase


def _ever_later(panel: Panel, band: Band, onsets: Onsets) -> Onsets:
    """Redatuming lines noise up ahead of far arrivals. A pick much sooner than those at shorter ranges is of that."""
    offset_m = panel.headers.offset_m
    time_s = panel.time_at(onsets.at)
    kept = np.isfinite(onsets.at)
    for side in (offset_m < 0, offset_m >= 0):
        rows = np.flatnonzero(side & kept)
        rows = rows[np.argsort(np.abs(offset_m[rows]))]
        reached_s = np.maximum.accumulate(ndimage.median_filter(time_s[rows], _MEDIAN_TRACES, mode="mirror"))
        kept[rows] = time_s[rows] > reached_s - band.period * panel.interval_s / 2
    return onsets.only(kept)


def _without_doubtful_water_waves(found: dict[str, Onsets], panel: Panel, band: Band, path: WaterPath) -> None:
    # Beside a source on the seafloor a clipped first break passes for the water wave, so neither is certain.
    hidden = path.near_seafloor & (panel.headers.clipped_samples > 0) & np.isnan(found["P"].at)
    found["W"] = found["W"].only(~hidden)
    expected_lag = (path.time_s("WW") - path.time_s("W")) / panel.interval_s
    too_soon = found["WW"].at - found["W"].at < np.maximum(expected_lag / 2, 2 * band.period)
    found["WW"] = found["WW"].only(~too_soon)


def _as_picks(phase: str, panel: Panel, onsets: Onsets, quality: Array) -> PanelPicks:
    every_trace = PanelPicks(
        trace=np.arange(len(onsets)),
        phase=np.full(len(onsets), phase, object),
        time_s=panel.time_at(onsets.at),
        sigma_s=onsets.sigma * panel.interval_s,
        quality=quality,
        signal_to_noise=onsets.signal_to_noise,
    )
    return every_trace.take(np.isfinite(onsets.at))


def _later_phase_picks(phase: str, panel: Panel, band: Band, onsets: Onsets) -> PanelPicks:
    """The geometry says which arrival these are, so their quality is only a measure of their sigma."""
    quality = 1 / (1 + (4 * onsets.sigma / band.period) ** 2)
    return _as_picks(phase, panel, onsets.only(onsets.sigma < _MOST_SIGMA_PERIODS * band.period), quality)


def pick_panel(
    panel: Panel,
    phases: Sequence[str],
    horizontals: Panel | None = None,
    steering: Steering = NO_STEERING,
    enhanced: Panel | None = None,
) -> Picked:
    """Scholte waves are picked on `horizontals` and first breaks on `enhanced`, if the panel has such copies."""
    count = len(panel.headers)
    band = find_band(panel.channels[0])
    panel = without_start_up(panel, band)
    path = water_path(panel, band)
    found = {phase: Onsets.declined(count) for phase in PHASES}
    zero_phase = False
    if path is None:
        never = np.full(count, np.inf)
        breaks = first_breaks(enhanced or panel, -never, never, _swing_share(panel, zero_phase), steering)
    else:
        water = water_waves(panel, band, path, "W")
        breaks, found["W"], zero_phase = _ahead_of_water_waves(panel, band, path, water, steering, enhanced)
        if "WW" in phases:
            found["WW"] = water_waves(panel, band, path, "WW")
    found["P"] = _ever_later(panel, band, breaks.onsets) if panel.redatumed else breaks.onsets
    if path is not None:
        _without_doubtful_water_waves(found, panel, band, path)

    picks = {phase: _later_phase_picks(phase, panel, band, found[phase]) for phase in PHASES[1:]}
    if "Scholte" in phases and path is not None and path.near_seafloor.any():
        slow_panel = horizontals or replace(panel, channels=panel.channels[-1:])
        onsets, slow_band = scholte_waves(slow_panel, band.peak / panel.interval_s, path.near_seafloor)
        picks["Scholte"] = _later_phase_picks("Scholte", slow_panel, slow_band, onsets)
    if breaks.too_fast:  # the later phases were looked for at the wrong times
        picks = {phase: of_phase.take(of_phase.trace < 0) for phase, of_phase in picks.items()}
    picks["P"] = _as_picks("P", panel, found["P"], breaks.quality)

    periods = breaks.period[picks["P"].trace]
    first_break_period = float(np.median(periods)) if periods.size else band.period
    joined = PanelPicks.joined([picks[phase] for phase in phases])
    return Picked(joined, band, first_break_period, zero_phase, breaks.too_fast)
