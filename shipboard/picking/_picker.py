"""Picks the phases of one panel, each in the light of the others."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from obsdeck._types import Array
from shipboard._experiment import Rows
from shipboard.picking._band import Band, find_band
from shipboard.picking._first_breaks import first_breaks
from shipboard.picking._onsets import Onsets, cut
from shipboard.picking._panel import Panel
from shipboard.picking._water_waves import WaterPath, precursors, water_path, water_waves

PHASES = ("P", "W", "WW")
_FASTEST_M_S = 9000.0
# A first break can be very small beside what follows it. After a zero-phase filter, a small first swing is its side lobe.
_SHARE, _SHARE_ZERO_PHASE = 0.04, 0.5


@dataclass(frozen=True)
class PanelPicks(Rows):
    """`quality` runs from 0 to 1, and is a half where the sigma is a quarter of the period."""

    trace: Array
    phase: Array
    time_s: Array
    sigma_s: Array
    quality: Array
    signal_to_noise: Array


@dataclass(frozen=True)
class Picked:
    """`too_fast` says that the first breaks outrun any rock, as they do if the traces were reduced."""

    picks: PanelPicks
    band: Band
    zero_phase: bool
    too_fast: bool


def _crustal(panel: Panel, band: Band, path: WaterPath | None, water: Onsets) -> tuple[Onsets, bool]:
    if path is None:
        return first_breaks(panel, band, np.full(len(water), np.inf), _SHARE), False
    ahead = precursors(panel, band, path, water)
    zero_phase = bool(ahead[round(max(band.period, 6))] > 0.02)
    until = np.where(np.isfinite(water.at), water.at - 1, panel.sample_at(path.latest_s()))
    onsets = first_breaks(panel, band, until, _SHARE_ZERO_PHASE if zero_phase else _SHARE)
    lead = np.nan_to_num(water.at - onsets.at - band.period / 4, nan=np.inf)
    at_water = np.nan_to_num(water.at).astype(int)
    water_size = np.min(
        [np.abs(cut(samples, at_water, round(2 * band.period))).max(axis=1) for samples in panel.channels], axis=0
    )
    clear = onsets.size > 2 * np.interp(lead, np.arange(len(ahead)), ahead, right=0) * water_size
    # From a source high in the water, the water wave is first out to well beyond the critical distance.
    overhead = ~path.near_seafloor & (path.range_m < 0.25 * (path.receiver_m - path.source_m))
    return onsets.only(clear & (lead > 1) & ~overhead), zero_phase


def pick_panel(panel: Panel, phases: Sequence[str]) -> Picked:
    band = find_band(panel.channels[0])
    path, count = water_path(panel, band), len(panel.headers)
    found = {phase: Onsets.declined(count) for phase in PHASES}
    if path is not None:
        found |= {phase: water_waves(panel, band, path, phase) for phase in {"W", *phases} & {"W", "WW"}}
    found["P"], zero_phase = _crustal(panel, band, path, found["W"])
    if path is not None:
        # Beside a source on the seafloor a clipped first break passes for the water wave, so neither is certain.
        hidden = path.near_seafloor & (panel.headers.clipped_samples > 0) & np.isnan(found["P"].at)
        found["W"] = found["W"].only(~hidden)
    outrun = panel.time_at(found["P"].at + band.period) < np.abs(panel.headers.offset_m) / _FASTEST_M_S
    too_fast = bool(outrun.sum() > max(0.15 * np.isfinite(found["P"].at).sum(), 3))
    parts = []
    for phase in phases:
        onsets = found[phase].only(np.full(count, phase == "P") if too_fast else ~outrun | (phase != "P"))
        rows = np.flatnonzero(np.isfinite(onsets.at) & (onsets.sigma < 0.6 * band.period))
        quality = 1 / (1 + (4 * onsets.sigma / band.period) ** 2)
        columns = panel.time_at(onsets.at), onsets.sigma * panel.interval_s, quality, onsets.signal_to_noise
        parts.append(PanelPicks(rows, np.full(len(rows), phase, object), *(column[rows] for column in columns)))
    return Picked(PanelPicks.joined(parts), band, zero_phase, too_fast)
