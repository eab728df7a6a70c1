"""The record sections that `obsdeck pick` draws, by which a person can check its picks.

Neither view is scaled by the picks. The gain of each trace is set by what comes before an instant, so the noise always
shows, and so does an arrival that the picker has missed, however small it is beside those that follow.
"""

from dataclasses import replace
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes

from obsdeck.basics._types import Array
from shipboard.experiment._band import Band
from shipboard.experiment._panel import LIKELY_QUALITY, Panel, PanelPicks
from shipboard.gathers._enhancement import with_agc
from shipboard.gathers._enhancement_inputs import CRUSTAL_M_S
from shipboard.gathers._line_sections import line_sections
from shipboard.gathers._section_figure import View, draw_section, reduction_s, whole_window_s
from shipboard.jobs._figure import figure

_MOST_LINES = 2
_LOW_CORNER = 1 / 3  # of the band that is drawn, as multiples of the first breaks' frequency
_HIGH_CORNER = 2.5

# The whole view goes on past the last pick for the longer of these.
_TAIL_PERIODS = 20
_TAIL_SHARE = 0.15  # of the time up to that pick
_AGC_PERIODS = 25
_AGC_SIZE = 5.0  # times the RMS, which is drawn as a unit amplitude

# The close view of the first breaks.
_CRUSTAL_RANGE_M = 2000  # a gather that reaches further than this is reduced
_PERIODS_BEFORE_PICKS = 10
_PERIODS_AFTER_PICKS = 5
_PICK_PERCENTILES = (1, 99)  # of the likely picks' reduced times; the whole view shows the strays
_NOISE_PERCENTILE = 80  # of a trace's absolute values ahead of its pick
_NOISE_AMPLITUDE = 0.2  # at which that is drawn
_LEAST_NOISE_SHARE = 0.002  # of the trace's largest value, so that a synthetic is not all clipped


def _reduced_times_s(picks: PanelPicks, panel: Panel, view: View) -> Array:
    return np.asarray(picks.time_s - reduction_s(panel, view.reduce_m_s)[picks.trace])


def _draw_whole(axes: Axes, samples: Array, panel: Panel, picks: PanelPicks, period: float, view: View) -> None:
    """Draw from the first sample to a little after the last pick, with automatic gain."""
    start_s, end_s = whole_window_s(panel, view.reduce_m_s)
    if len(picks):
        last_pick_s = _reduced_times_s(picks, panel, view).max()
        tail_s = max(_TAIL_PERIODS * period * panel.interval_s, _TAIL_SHARE * (last_pick_s - start_s))
        end_s = min(end_s, last_pick_s + tail_s)
    gained = with_agc(samples, round(_AGC_PERIODS * period))
    window_s = start_s, max(end_s, start_s + panel.interval_s)
    draw_section(axes, gained, panel, replace(view, window_s=window_s, sizes=np.full(len(samples), _AGC_SIZE)), picks)


def _sizes_by_noise(samples: Array, panel: Panel, picks: PanelPicks, period: float) -> Array:
    """The value of each trace to draw as a unit amplitude. A trace with no pick takes its neighbours' time."""
    order = np.argsort(picks.trace)
    pick_s = np.interp(np.arange(len(samples)), picks.trace[order], picks.time_s[order])
    sizes = np.zeros(len(samples))
    for row, at in enumerate(panel.sample_at(pick_s).clip(0, samples.shape[1])):
        trace = np.abs(samples[row, : round(at + _PERIODS_AFTER_PICKS * period)])
        ahead = trace[: max(round(at - period / 4), round(period / 2), 1)]
        noise = np.percentile(ahead, _NOISE_PERCENTILE)
        sizes[row] = max(noise / _NOISE_AMPLITUDE, _LEAST_NOISE_SHARE * trace.max())
    return sizes


def _draw_first_breaks(axes: Axes, samples: Array, panel: Panel, picks: PanelPicks, period: float, view: View) -> None:
    """Draw the periods round the picks, with each trace scaled to its noise."""
    period_s = period * panel.interval_s
    likely = picks.take(picks.quality >= min(LIKELY_QUALITY, np.median(picks.quality)))
    early_s, late_s = np.percentile(_reduced_times_s(likely, panel, view), _PICK_PERCENTILES)
    first_sample_s, _ = whole_window_s(panel, view.reduce_m_s)
    start_s = max(early_s - _PERIODS_BEFORE_PICKS * period_s, min(first_sample_s, early_s))
    end_s = late_s + _PERIODS_AFTER_PICKS * period_s
    view = replace(view, window_s=(start_s, end_s), sizes=_sizes_by_noise(samples, panel, picks, period))
    draw_section(axes, samples, panel, view, picks)
    axes.set_title("First breaks with one sigma, on traces scaled to their noise")


def draw_picked(
    path: Path, title: str, panel: Panel, picks: PanelPicks, period: float, reduced_m_s: float | None, too_fast: bool
) -> None:
    """Draw the lines that pass nearest, each as a whole and, beside that, in a close view of its first breaks.

    `period` is the first breaks', in samples. `reduced_m_s` is the reduction that the file came with, if any, and both
    views are then drawn with it. Traces that are `too_fast` seem to be reduced already.
    """
    band = Band(_LOW_CORNER / period, 1 / period, _HIGH_CORNER / period)
    sections = line_sections(panel)[:_MOST_LINES]
    style = "image" if len(sections) > 1 else "auto"
    whole_view = View((0, 0), reduced_m_s, style)  # each line sets its own window
    close_view = whole_view
    crustal = (panel.headers.receiver[:, 2] > 0).all() or (np.abs(panel.headers.offset_m) > _CRUSTAL_RANGE_M).any()
    if crustal and not reduced_m_s and not too_fast:
        close_view = replace(whole_view, reduce_m_s=CRUSTAL_M_S)

    height_in = 5.4 if len(sections) == 1 else 3.9 * len(sections)
    with figure(path, 12, height_in) as drawn:
        grid = drawn.add_gridspec(len(sections), 2)
        for row, section in enumerate(sections):
            on_line = section.picks(picks)
            first_breaks = on_line.take(on_line.phase == "P")
            samples = band.smoothed(band.above_noise(section.panel.channels[0]))
            whole_axes = drawn.add_subplot(grid[row, 0] if len(first_breaks) else grid[row, :])
            _draw_whole(whole_axes, samples, section.panel, on_line, period, whole_view)
            whole_axes.set_title(f"{section.title(title)}: {len(on_line)} picks on {len(samples)} traces")
            if len(first_breaks):
                close_axes = drawn.add_subplot(grid[row, 1])
                _draw_first_breaks(close_axes, samples, section.panel, first_breaks, period, close_view)
