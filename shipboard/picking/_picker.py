"""Picks the phases of one panel, each in the light of the others."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import ndimage

from shipboard.experiment._band import Band, find_band
from shipboard.experiment._panel import Panel, PanelPicks, Picked
from shipboard.picking._channels import without_start_up
from shipboard.picking._first_breaks import FASTEST_M_S, first_breaks
from shipboard.picking._onsets import Onsets, cut
from shipboard.picking._scholte_waves import scholte_waves
from shipboard.picking._water_waves import WaterPath, first_swings, on_moveout, precursors, water_path, water_waves

PHASES = ("P", "W", "WW", "Scholte")


def _crustal(panel: Panel, band: Band, path: WaterPath | None, water: Onsets) -> tuple[Onsets, Onsets, bool]:
    """First breaks, the water waves in the light of them, and whether the gather is zero-phase."""
    if path is None:
        return first_breaks(panel, band, np.full(len(water), np.inf), False), water, False
    ahead, zero_phase = precursors(panel, band, path, water)
    water = water if zero_phase else first_swings(panel, band, path, water)
    water, arrived = on_moveout(panel, band, path, water)
    at_water, channels = arrived.astype(int), []
    for samples in panel.channels:  # sizes become shares of the water wave
        size = np.ptp(cut(samples, at_water, round(2 * band.period)), axis=1, keepdims=True) / 2
        channels.append(samples / np.where(size > 0, size, 1))
    onsets = first_breaks(replace(panel, channels=tuple(channels)), band, arrived - 1, zero_phase)
    lead = np.nan_to_num(arrived - onsets.at - band.period / 4, nan=np.inf)
    clear = np.abs(onsets.size) > 2 * np.interp(lead, [*range(len(ahead)), 2 * len(ahead)], [*ahead, 0])
    possible = panel.time_at(onsets.at + band.period) > path.earliest_s()
    kept = clear & (lead > 1) & possible
    for rows in panel.lines:  # a few picks among many that were ruled out are of the same kind
        ruled_out = np.isfinite(onsets.at[rows]) & ~kept[rows]
        kept[rows] &= ndimage.uniform_filter1d(1.0 * kept[rows] - ruled_out, 9) > 0
    return onsets.only(kept), water, zero_phase


def _ever_later(panel: Panel, band: Band, onsets: Onsets) -> Onsets:
    """Redatuming lines noise up ahead of far arrivals. A pick much sooner than those at shorter ranges is of that."""
    offset_m, time_s, kept = panel.headers.offset_m, panel.time_at(onsets.at), np.isfinite(onsets.at)
    for side in (offset_m < 0, offset_m >= 0):
        rows = np.flatnonzero(side & kept)
        rows = rows[np.argsort(np.abs(offset_m[rows]))]
        reached_s = np.maximum.accumulate(ndimage.median_filter(time_s[rows], 5, mode="mirror"))
        kept[rows] = time_s[rows] > reached_s - band.period * panel.interval_s / 2
    return onsets.only(kept)


def pick_panel(panel: Panel, phases: Sequence[str], horizontals: Panel | None = None) -> Picked:
    """Scholte waves are picked on `horizontals`, which has the same traces, if there is one."""
    band = find_band(panel.channels[0])
    panel = without_start_up(panel, band)
    path, count = water_path(panel, band), len(panel.headers)
    found = {phase: Onsets.declined(count) for phase in PHASES}
    if path is not None:
        found |= {phase: water_waves(panel, band, path, phase) for phase in {"W", *phases} & {"W", "WW"}}
    found["P"], found["W"], zero_phase = _crustal(panel, band, path, found["W"])
    if panel.redatumed:
        found["P"] = _ever_later(panel, band, found["P"])
    if path is not None:
        # Beside a source on the seafloor a clipped first break passes for the water wave, so neither is certain.
        hidden = path.near_seafloor & (panel.headers.clipped_samples > 0) & np.isnan(found["P"].at)
        found["W"] = found["W"].only(~hidden)
        expected = (path.time_s("WW") - path.time_s("W")) / panel.interval_s
        found["WW"] = found["WW"].only(~(found["WW"].at - found["W"].at < np.maximum(expected / 2, 2 * band.period)))
    outrun = panel.time_at(found["P"].at + band.period) < np.abs(panel.headers.offset_m) / FASTEST_M_S
    too_fast = bool(outrun.sum() > max(0.15 * np.isfinite(found["P"].at).sum(), 3))
    parts = []
    for phase in phases:
        own, own_band, onsets = panel, band, found[phase]
        if phase == "Scholte" and path is not None and path.near_seafloor.any():
            own = horizontals or replace(panel, channels=panel.channels[-1:])
            onsets, own_band = scholte_waves(own, band.peak / panel.interval_s, path.near_seafloor)
        onsets = onsets.only(np.full(count, phase == "P") if too_fast else ~outrun | (phase != "P"))
        rows = np.flatnonzero(np.isfinite(onsets.at) & (onsets.sigma < 0.6 * own_band.period))
        quality = 1 / (1 + (4 * onsets.sigma / own_band.period) ** 2)
        columns = own.time_at(onsets.at), onsets.sigma * own.interval_s, quality, onsets.signal_to_noise
        parts.append(PanelPicks(rows, np.full(len(rows), phase, object), *(column[rows] for column in columns)))
    return Picked(PanelPicks.joined(parts), band, zero_phase, too_fast)
