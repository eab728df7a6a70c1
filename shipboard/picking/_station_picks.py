"""Reads and picks the gathers of one station, draws them, and says what their picks show to be wrong."""

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from obsdeck.basics._names import name_key
from obsdeck.basics._types import Array
from shipboard.experiment._panel import Panel, PanelPicks, Picked, trace_rows
from shipboard.formats.picks._edited_picks import (
    Key,
    Row,
    key_of,
)
from shipboard.formats.picks._pick_files import PICKER
from shipboard.gathers._enhancement_inputs import NOT_IN_LINE, Enhancement
from shipboard.gathers._picks_figure import draw_picked
from shipboard.jobs._gather_inputs import GatherReader, panel_of
from shipboard.jobs._output import Summary
from shipboard.jobs._parts import file_states
from shipboard.picking._picker import pick_panel
from shipboard.picking._steering import Steering
from shipboard.picking._steering_inputs import GuideTimes, check_against

# On a short land spread, first breaks later than any ground allows suggest that the recording delay is wrong.
_LONGEST_LAND_SPREAD_M = 1000
_SLOWEST_GROUND_M_S = 60.0
_LATE_MARGIN_S = 0.05
_MOST_LATE_SHARE = 0.1  # of the picks
_FEWEST_PICKS_TO_JUDGE = 6


def _come_too_late(panel: Panel, picks: PanelPicks) -> bool:
    """Whether this is a short spread on land, and many of its first breaks are later than any ground allows."""
    headers = panel.headers
    first_breaks = picks.take(picks.phase == "P")
    has_water_depth = (headers.receiver[:, 2] > 0).any()
    on_land = not has_water_depth and np.ptp(headers.offset_m) < _LONGEST_LAND_SPREAD_M
    if not on_land or len(first_breaks) < _FEWEST_PICKS_TO_JUDGE:
        return False
    latest_s = np.abs(headers.offset_m[first_breaks.trace]) / _SLOWEST_GROUND_M_S + _LATE_MARGIN_S
    return bool((first_breaks.time_s > latest_s).mean() > _MOST_LATE_SHARE)


def _pick_warnings(path: Path, panel: Panel, picked: Picked, counts: dict[str, int]) -> list[str]:
    """What the picks say is wrong with the gather in `path`. `counts` has the number of picks of each phase."""
    warnings = []
    unpicked = [phase for phase, count in counts.items() if not count]
    if picked.too_fast:
        warnings.append(
            f"The first breaks of {path} are faster than any rock, so its traces seem to be reduced. "
            "Give --reduced; without it, time_s is not the time after the shot."
        )
    elif unpicked:
        text = f"No {' or '.join(unpicked)} could be picked in {path}."
        if "W" in unpicked and not (panel.headers.receiver[:, 2] > 0).all():
            text += " Its headers give no depth, so a water wave may pass for P; give --receiver-depth."
        warnings.append(text)
    elif _come_too_late(panel, picked.picks):
        warnings.append(
            f"The first breaks of {path} come too long after the shot for their offsets, so its delay seems wrong. "
            f"Its first sample is taken to be at {panel.headers.start_s[0]:+g} s; give --delay."
        )
    if picked.zero_phase:
        warnings.append(
            f"{path} has been through a zero-phase filter, which puts energy ahead of each arrival. "
            "Picks are at the start of the main swing; unfiltered traces give truer onsets."
        )
    return warnings


def _rows_from_columns(columns: dict[str, list[Any]]) -> list[Row]:
    return [dict(zip(columns, values, strict=True)) for values in zip(*columns.values(), strict=True)]


def table_rows(path: Path, panel: Panel, picks: PanelPicks) -> list[Row]:
    """The automatic picks of the gather in `path`, as rows of the table."""
    headers = panel.headers.take(picks.trace)
    arrays = vars(picks) | {"shot": headers.shot, "station": headers.station, "auto_time_s": picks.time_s}
    columns = {name: values.tolist() for name, values in arrays.items()}
    columns["picker"] = [PICKER] * len(picks)
    columns["file"] = [path.name] * len(picks)
    return _rows_from_columns(columns)


def _picks_to_draw(rows: list[Row], panel: Panel) -> PanelPicks:
    """Those rows of a table that have a time and are for the panel's traces. A person's pick is drawn as certain."""
    traces = trace_rows(panel.headers, (row["shot"] for row in rows), (row["station"] for row in rows))
    drawn = []
    for row, trace in zip(rows, traces, strict=True):
        if row["picker"] == PICKER:
            drawn.append(row)
        elif trace >= 0 and np.isfinite(row["time_s"]):
            drawn.append(row | {"trace": trace, "quality": 1.0})

    def column(name: str, dtype: type) -> Array:
        return np.array([row[name] for row in drawn], dtype)

    return PanelPicks(
        trace=column("trace", int),
        phase=column("phase", object),
        time_s=column("time_s", float),
        sigma_s=column("sigma_s", float),
        quality=column("quality", float),
        signal_to_noise=column("signal_to_noise", float),
    )


@dataclass(frozen=True)
class StationPicker:
    """What picking any station needs. `part` and `basis` are the `make` and the `basis` of that station's `Part`."""

    reading: GatherReader
    phases: list[str]
    steering: Steering
    enhancement: Enhancement
    guide: GuideTimes | None = None
    edits: dict[Key, Row] = field(default_factory=dict)

    def _read(self, paths: list[Path], warnings: list[str]) -> tuple[Panel, Panel | None, Panel | None]:
        """A station's hydrophone and vertical; the same enhanced, if that was asked for; and its horizontals.

        The horizontals are read only for Scholte waves. But the first file is always picked, even if it is one.
        """
        reading = self.reading
        horizontal_paths = [path for path in paths[1:] if reading.read(path, with_samples=False).is_horizontal]
        gathers = [reading.read(path) for path in paths if path not in horizontal_paths]
        horizontals = [gather for gather in gathers if gather.is_horizontal]
        if "Scholte" in self.phases:
            horizontals += [reading.read(path) for path in horizontal_paths]
        for gather in gathers:
            warnings += gather.warnings
        if gathers[0].is_horizontal and set(self.phases) - {"Scholte"}:
            warnings.append(f"{paths[0]} is a horizontal channel, on which first breaks are often late.")
        panel = panel_of(gathers)
        check_against(self.steering, panel, paths[0])
        enhanced = None
        unmixed = replace(self.enhancement, mix_traces=None)
        if unmixed:
            enhanced = unmixed.applied(gathers, paths[0], self.steering.reduce_m_s, warnings)
        return panel, enhanced, panel_of(horizontals) if horizontals else None

    def pick(self, paths: list[Path]) -> tuple[Panel, Picked, list[str]]:
        """Pick one station. Returns the panel that its first breaks were sought in, its picks, and warnings."""
        warnings: list[str] = []
        panel, enhanced, horizontals = self._read(paths, warnings)
        guide = self.guide.for_panel(panel) if self.guide else None
        steering = replace(self.steering, guide=guide, mix_traces=self.enhancement.mix_traces)
        if steering.mix_traces and not panel.lines:
            warnings.append(f"--mix was not applied to {paths[0]}: {NOT_IN_LINE}.")
        if self.guide and steering.guide is None:
            warnings.append(f"No time of the guide is for {paths[0]}, so it was picked without one.")
        return enhanced or panel, pick_panel(panel, self.phases, horizontals, steering, enhanced), warnings

    def _draw(
        self, figure: Path, paths: list[Path], panel: Panel, rows: list[Row], period: float, too_fast: bool
    ) -> None:
        title = panel.headers.station[0] if len(paths) > 1 else paths[0].stem
        shown = self.steering.filtered(panel)
        draw_picked(figure, title, shown, _picks_to_draw(rows, panel), period, self.reading.reduced_m_s, too_fast)

    def draw_again(self, figure: Path, paths: list[Path], rows: list[Row], frequency_hz: float) -> None:
        """Draw a station's record section with these rows of a table, in the band of first breaks of this frequency."""
        panel, enhanced, _ = self._read(paths, [])
        self._draw(figure, paths, enhanced or panel, rows, 1 / (frequency_hz * panel.interval_s), too_fast=False)

    def part(self, paths: list[Path], folder: Path, figure: str | None) -> Summary:
        """Pick the gathers of one station, and draw them in `folder` if there is a name for the `figure`."""
        panel, picked, warnings = self.pick(paths)
        path = paths[0]
        counts = {phase: int((picked.picks.phase == phase).sum()) for phase in self.phases}
        rows = table_rows(path, panel, picked.picks)
        if figure:
            unedited = [row for row in rows if key_of(row) not in self.edits] if self.edits else rows
            shown = [*unedited, *self.edits.values()]
            self._draw(folder / figure, paths, panel, shown, picked.first_break_period, picked.too_fast)
        entry = {
            "name": path.stem,
            "figure": figure,
            "station": panel.headers.station[0],
            "traces": len(panel.headers),
            "picks": counts,
            "dominant_frequency_hz": picked.band.peak / panel.interval_s,
            "first_break_frequency_hz": 1 / (picked.first_break_period * panel.interval_s),
        }
        column_names = list(rows[0]) if rows else []
        return {
            "files": [figure] if figure else [],
            "gather": entry,
            "columns": {name: [row[name] for row in rows] for name in column_names},
            "warnings": warnings + _pick_warnings(path, panel, picked, counts),
        }

    def basis(self, paths: list[Path], figure: str | None) -> object:
        """All that a station's picks and figure depend on. The figure shows a person's edits, so those count too."""
        headers = self.reading.read(paths[0], with_samples=False).headers
        stations = set(map(name_key, headers.station))
        edits = [edit for (_, station, _), edit in self.edits.items() if station in stations]
        steered = vars(self.steering), vars(self.enhancement), self.guide and vars(self.guide)
        return file_states(paths), self.reading.basis(), self.phases, steered, figure, edits


def rows_of_part(part: Summary) -> list[Row]:
    """A station's rows of the table. Its result has been through JSON, which holds NaN as None."""
    columns = {}
    for name, values in part["columns"].items():
        columns[name] = [np.nan if value is None else value for value in values]
    return _rows_from_columns(columns)
