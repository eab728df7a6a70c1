"""The options by which a user steers `obsdeck pick`, and the guide that a table of picks or a model gives."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from obsdeck.basics._arguments import check_range
from obsdeck.basics._errors import InputError
from obsdeck.basics._types import Array
from obsdeck.tables._table import find_table
from obsdeck.tables._text import read_text
from shipboard.experiment._panel import Panel, trace_rows
from shipboard.experiment._tables import Geometry, Picks
from shipboard.formats.models._profile_table import read_profile
from shipboard.formats.picks._pick_files import is_pick_table, read_picks
from shipboard.gathers._enhancement_inputs import check_band, check_window
from shipboard.jobs._ocean_inputs import OceanOptions
from shipboard.jobs._predicted_times import through_model, through_profile
from shipboard.picking._steering import Guide, Steering

_GRID_SUFFIXES = ".nc", ".grd"


def _pair(values: Sequence[float] | None) -> tuple[float, float] | None:
    return (values[0], values[1]) if values else None


def checked_steering(
    band_hz: Sequence[float] | None,
    window_s: Sequence[float] | None,
    reduce_m_s: float | None,
    velocities_m_s: Sequence[float] | None,
) -> Steering:
    check_range("--reduce", reduce_m_s, 10, 20_000, "metres a second")
    check_window(window_s)
    for velocity_m_s in velocities_m_s or ():
        check_range("--velocities", velocity_m_s, 10, 20_000, "metres a second")
    if velocities_m_s and velocities_m_s[0] >= velocities_m_s[1]:
        raise InputError("--velocities needs a slower and a faster velocity")
    return Steering(_pair(band_hz), _pair(window_s), reduce_m_s, _pair(velocities_m_s))


def check_against(steering: Steering, panel: Panel, path: Path) -> None:
    """Raises InputError if the gather in `path` cannot be steered so."""
    if steering.band_hz:
        check_band(steering.band_hz, panel.interval_s)
    if steering.needs_offsets and not np.isfinite(panel.headers.offset_m).all():
        raise InputError("gives no offsets, which --reduce and --velocities need", path)


def _between_picks(place: Array, time_s: Array) -> Array:
    """The times interpolated between the places that have one. They are not carried beyond the first and the last."""
    known = np.flatnonzero(np.isfinite(time_s))
    if len(known) < 2:
        return time_s
    known = known[np.argsort(place[known])]
    between_s = np.interp(place, place[known], time_s[known], left=np.nan, right=np.nan)
    return np.where(np.isfinite(time_s), time_s, between_s)


@dataclass(frozen=True)
class GuideTimes:
    """Expected first breaks by shot and station, each with the distance to look from it, which may be NaN."""

    shot: Array
    station: Array
    time_s: Array
    width_s: Array

    def for_panel(self, panel: Panel) -> Guide | None:
        """The guide of a panel's traces, or None if no time is for any of them.

        Along a line, times are interpolated from trace to trace, and elsewhere by range.
        """
        traces = trace_rows(panel.headers, self.shot, self.station)
        found = traces >= 0
        if not found.any():
            return None
        time_s, width_s = np.full((2, len(panel.headers)), np.nan)
        time_s[traces[found]] = self.time_s[found]
        width_s[traces[found]] = self.width_s[found]
        offset_m = panel.headers.offset_m
        runs = [(rows, np.arange(len(rows))) for rows in panel.lines]
        if np.isfinite(offset_m).all():
            runs.append((panel.on_no_line, np.abs(offset_m[panel.on_no_line])))
        for rows, place in runs:
            time_s[rows] = _between_picks(place, time_s[rows])
            width_s[rows] = _between_picks(place, width_s[rows])
        return Guide(time_s, width_s)


def _guide_picks(path: Path, geometry: Geometry | None, ocean: OceanOptions, warnings: list[str]) -> Picks:
    lines = [] if path.suffix.lower() in _GRID_SUFFIXES else read_text(path).split("\n")
    if lines and is_pick_table(path, lines):
        picks, reading_warnings = read_picks([path], column="predicted_s")
        warnings += reading_warnings
        return picks.take(picks.phase == "P")
    if geometry is None:
        raise InputError("is no table of picks; as a model, it needs --stations and --shots to predict times", path)
    if lines and find_table(path, lines, "vp_m_s"):
        (time_s, *_), _ = through_profile(read_profile(path)[0], geometry, ocean, warnings)
    else:
        (time_s, *_), _ = through_model(path, geometry, ocean, warnings)
    shot, station = geometry.pairs()
    time_s = time_s + geometry.time_terms_s(shot, station)
    phase = np.full(len(shot), "P", object)
    return Picks(geometry.shots.names[shot], geometry.stations.names[station], phase, time_s, time_s * np.nan)


def read_guide(
    path: Path, width_s: float | None, geometry: Geometry | None, ocean: OceanOptions, warnings: list[str]
) -> GuideTimes:
    """The P picks of a table, or the first breaks that a profile or a model predicts."""
    check_range("--guide-width", width_s, 1e-5, 100, "seconds")
    picks = _guide_picks(path, geometry, ocean, warnings)
    if not len(picks):
        raise InputError("has no P picks to guide the picker", path)
    return GuideTimes(picks.shot, picks.station, picks.time_s, np.full(len(picks), width_s or np.nan))
