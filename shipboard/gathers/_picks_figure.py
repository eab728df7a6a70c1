"""The record sections that `obsdeck pick` draws, by which a person can check its picks."""

from dataclasses import replace
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes

from obsdeck.basics._types import Array
from shipboard.experiment._panel import Panel, PanelPicks, Picked
from shipboard.gathers._line_sections import line_sections
from shipboard.gathers._section_figure import View, draw_section, reduction_s, whole_window_s
from shipboard.jobs._figure import figure

_MOST_LINES = 2

# The whole view goes on past the last pick for the longer of these.
_TAIL_PERIODS = 20
_TAIL_SHARE = 0.15  # of the time up to that pick

# The close view of the first breaks.
_MARINE_REDUCTION_M_S = 6000.0
_PICK_PERCENTILES = (2, 98)  # of the picks' reduced times, so that a stray pick does not widen the view
_PERIODS_BEFORE_PICKS = 3
_PERIODS_AFTER_PICKS = 5
_SCALING_PERIODS = 1.2  # each trace is scaled to its largest value in this long after its pick


def _reduced_times_s(picks: PanelPicks, panel: Panel, view: View) -> Array:
    return np.asarray(picks.time_s - reduction_s(panel, view.reduce_m_s)[picks.trace])


def _draw_whole(axes: Axes, samples: Array, panel: Panel, picks: PanelPicks, period_s: float, view: View) -> None:
    """Draw from the first sample to a little after the last pick."""
    start_s, end_s = whole_window_s(panel, view.reduce_m_s)
    if len(picks):
        last_pick_s = _reduced_times_s(picks, panel, view).max()
        tail_s = max(_TAIL_PERIODS * period_s, _TAIL_SHARE * (last_pick_s - start_s))
        end_s = min(end_s, last_pick_s + tail_s)
    draw_section(axes, samples, panel, replace(view, window_s=(start_s, end_s)), picks)


def _draw_first_breaks(
    axes: Axes, samples: Array, panel: Panel, picks: PanelPicks, period_s: float, view: View
) -> None:
    """Draw a few periods round the picks, with each trace scaled to its own first break."""
    early_s, late_s = np.percentile(_reduced_times_s(picks, panel, view), _PICK_PERCENTILES)
    first_sample_s, _ = whole_window_s(panel, view.reduce_m_s)
    start_s = max(early_s - _PERIODS_BEFORE_PICKS * period_s, first_sample_s)
    end_s = late_s + _PERIODS_AFTER_PICKS * period_s
    pick_s = np.full(len(samples), np.nan)
    pick_s[picks.trace] = picks.time_s
    view = replace(view, window_s=(start_s, end_s), scale_at_s=pick_s, scale_for_s=_SCALING_PERIODS * period_s)
    draw_section(axes, samples, panel, view, picks)
    axes.set_title("First breaks, with one sigma")


def draw_picked(path: Path, title: str, panel: Panel, picked: Picked, reduced_m_s: float | None) -> None:
    """Draw the lines that pass nearest, each as a whole and, beside that, in a close view of its first breaks.

    `reduced_m_s` is the reduction that the file came with, if any, and both views are then drawn with it.
    """
    period_s = picked.band.period * panel.interval_s
    sections = line_sections(panel)[:_MOST_LINES]
    style = "image" if len(sections) > 1 else "auto"
    whole_view = View((0, 0), reduced_m_s, style)  # each line sets its own window
    close_view = whole_view
    at_sea = (panel.headers.receiver[:, 2] > 0).all()
    if not reduced_m_s and at_sea and not picked.too_fast:  # traces that are too fast seem to be reduced already
        close_view = replace(whole_view, reduce_m_s=_MARINE_REDUCTION_M_S)

    height_in = 5.4 if len(sections) == 1 else 3.9 * len(sections)
    with figure(path, 12, height_in) as drawn:
        grid = drawn.add_gridspec(len(sections), 2)
        for row, section in enumerate(sections):
            picks = section.picks(picked.picks)
            first_breaks = picks.take(picks.phase == "P")
            samples = picked.band.above_noise(section.panel.channels[0])
            whole_axes = drawn.add_subplot(grid[row, 0] if len(first_breaks) else grid[row, :])
            _draw_whole(whole_axes, samples, section.panel, picks, period_s, whole_view)
            whole_axes.set_title(f"{section.title(title)}: {len(picks)} picks on {len(samples)} traces")
            if len(first_breaks):
                close_axes = drawn.add_subplot(grid[row, 1])
                _draw_first_breaks(close_axes, samples, section.panel, first_breaks, period_s, close_view)
