"""Draws record sections: traces side by side at their offsets, with reduced time upwards.

Reduced time is t - |offset| / v, for a reduction velocity v. An arrival that travels at v is then level.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from scipy import signal

from obsdeck.basics._types import Array
from shipboard.experiment._panel import LIKELY_QUALITY, Panel, PanelPicks
from shipboard.gathers._line_sections import LineSection
from shipboard.jobs._figure import GREY, PHASE_COLOURS, PINK, distance_unit, figure

# Across the section.
_MOST_OFFSET_SWEEP = 1.5  # lines that cover the span of offsets more times than this would pile up on each other
_FEWEST_SPACINGS = 12  # a few traces are drawn no wider than if the section had this many spacings
_MOST_AUTO_WIGGLES = 130  # the style "auto" draws an image of more traces than this
_MOST_WIGGLES = 1000  # more traces than this are thinned out
_WIGGLE_WIDTH = 0.6  # of a unit amplitude, in trace spacings
_MOST_IMAGE_COLUMNS = 1400
_IMAGE_COLUMNS_PER_TRACE = 8
_BLANK_BEYOND_SPACINGS = 2  # an image is blank further than this from any trace

# Along a trace.
_OVERSAMPLING = 4  # points drawn for each sample, within the next two limits
_FEWEST_POINTS = 700
_MOST_POINTS = 2500
_UPSAMPLE_UNDER_SAMPLES = 400  # a shorter window is upsampled first, so that its wiggles are smooth

# Amplitudes.
_AMPLITUDE_PERCENTILE = 98  # of a trace's absolute values in the window: this is drawn as a unit amplitude
_CLIP_AMPLITUDE = 1.2
_LEAST_RANGE_SHARE = 0.01  # of the median range, so that scaling by range stays finite at zero offset

_DOUBTFUL_LABEL = f"P, quality under {LIKELY_QUALITY}"
_PICK_COLOURS = PHASE_COLOURS | {_DOUBTFUL_LABEL: PINK}


@dataclass(frozen=True)
class View:
    """What a record section shows, and how.

    `window_s` is in reduced time. `style` is wiggle, image or auto. With `range_power`, amplitudes are multiplied by
    range to that power. Without it, each trace is scaled to its own size in the window, or to its entry in `sizes`.
    `gain` then magnifies them all.
    """

    window_s: tuple[float, float]
    reduce_m_s: float | None = None
    style: str = "auto"
    range_power: float | None = None
    gain: float = 1.0
    sizes: Array | None = None


def reduction_s(panel: Panel, reduce_m_s: float | None) -> Array:
    """What is taken off each trace's times: its range over the reduction velocity, or 0 if either is not known."""
    range_m = np.nan_to_num(np.abs(panel.headers.offset_m))
    return np.asarray(range_m / (reduce_m_s or np.inf))


def whole_window_s(panel: Panel, reduce_m_s: float | None) -> tuple[float, float]:
    """The reduced times at which the median trace starts and ends."""
    start_s = np.median(panel.headers.start_s - reduction_s(panel, reduce_m_s))
    length_s = panel.channels[0].shape[1] * panel.interval_s
    return float(start_s), float(start_s + length_s)


def _trace_positions(panel: Panel) -> tuple[Array, str]:
    """Where each trace is drawn, and the axis's label: by offset, unless that would pile traces on each other."""
    offset_m = panel.headers.offset_m
    swept_m = sum(np.abs(np.diff(offset_m[rows])).sum() for rows in panel.lines)
    if not np.isfinite(offset_m).all() or not np.ptp(offset_m) or swept_m > _MOST_OFFSET_SWEEP * np.ptp(offset_m):
        return np.arange(len(offset_m), dtype=float), "Trace"
    unit_m, unit = distance_unit(offset_m)
    quantity = "Offset" if (offset_m < 0).any() else "Range"
    return offset_m / unit_m, f"{quantity}, {unit}"


def _sizes_by_range(sizes: Array, range_m: Array, power: float) -> Array:
    """Sizes that fall off as range to this power, at the level that the measured `sizes` have in the median."""
    relative_range = range_m / max(np.median(range_m), 1e-9)
    decay = np.maximum(relative_range, _LEAST_RANGE_SHARE) ** -power
    return np.asarray(decay * np.median(sizes / decay))


def _scaled_traces(samples: Array, panel: Panel, view: View, rows: Array) -> tuple[Array, Array]:
    """Evenly spaced reduced times across the window, and these rows' amplitudes at them, scaled and clipped."""
    window_samples = (view.window_s[1] - view.window_s[0]) / panel.interval_s
    point_count = int(np.clip(_OVERSAMPLING * window_samples, _FEWEST_POINTS, _MOST_POINTS))
    reduced_s = np.linspace(*view.window_s, point_count)
    upsampling = _OVERSAMPLING if window_samples < _UPSAMPLE_UNDER_SAMPLES else 1
    shift_s = reduction_s(panel, view.reduce_m_s)

    values = np.zeros((len(rows), point_count))
    for index, row in enumerate(rows):
        trace = signal.resample_poly(samples[row], upsampling, 1) if upsampling > 1 else samples[row]
        sample_times_s = panel.headers.start_s[row] + np.arange(len(trace)) * panel.interval_s / upsampling
        times_s = reduced_s + shift_s[row]
        values[index] = np.interp(times_s, sample_times_s, trace, left=0, right=0)
    sizes = np.percentile(np.abs(values), _AMPLITUDE_PERCENTILE, axis=1) if view.sizes is None else view.sizes[rows]
    if view.range_power is not None:
        sizes = _sizes_by_range(sizes, np.abs(panel.headers.offset_m[rows]), view.range_power)
    sizes = np.where(sizes > 0, sizes, 1)
    return reduced_s, (view.gain * values / sizes[:, None]).clip(-_CLIP_AMPLITUDE, _CLIP_AMPLITUDE)


def _draw_wiggles(axes: Axes, samples: Array, panel: Panel, view: View, positions: Array, spacing: float) -> None:
    """Draw each trace as a line, with its positive lobes filled."""
    order = np.argsort(positions, kind="stable")
    rows = order[:: math.ceil(len(order) / _MOST_WIGGLES)]
    times_s, swings = _scaled_traces(samples, panel, view, rows)
    swings *= _WIGGLE_WIDTH * spacing * len(order) / len(rows)
    swings[:, [0, -1]] = 0  # so that the filled lobes close along the baseline
    baselines = positions[rows, None]
    lines = np.dstack(np.broadcast_arrays(baselines + swings, times_s))
    lobes = np.dstack(np.broadcast_arrays(baselines + swings.clip(0), times_s))
    axes.add_collection(PolyCollection(list(lobes), facecolors="0.6", linewidths=0))
    axes.add_collection(LineCollection(list(lines), colors="k", linewidths=0.45, zorder=1))


def _draw_image(axes: Axes, samples: Array, panel: Panel, view: View, positions: Array, spacing: float) -> None:
    """Draw the traces in shades of grey. Each of the evenly spaced columns shows the trace nearest to it."""
    order = np.argsort(positions, kind="stable")
    column_count = min(_MOST_IMAGE_COLUMNS, _IMAGE_COLUMNS_PER_TRACE * len(positions))
    columns = np.linspace(positions.min(), positions.max(), column_count)
    ranks = np.interp(columns, positions[order], np.arange(len(order)))
    nearest = order[ranks.round().astype(int)]
    rows, row_of_column = np.unique(nearest, return_inverse=True)
    _, amplitudes = _scaled_traces(samples, panel, view, rows)
    near_a_trace = np.abs(positions[nearest] - columns) < _BLANK_BEYOND_SPACINGS * spacing
    image = amplitudes[row_of_column] * near_a_trace[:, None]
    span = np.ptp(positions) or 1.0
    extent = (positions.min(), positions.min() + span, *view.window_s)
    axes.imshow(image.T, "gray_r", aspect="auto", vmin=-1, vmax=1, origin="lower", extent=extent)


def _draw_picks(axes: Axes, picks: PanelPicks, positions: Array, shift_s: Array, on_wiggles: bool) -> None:
    """Draw picks with error bars of one sigma, in a colour for each phase."""
    if on_wiggles:
        marker = "_"
        size = 11.0
        thickness = 1.4
    else:
        marker = "."
        size = 2.5
        thickness = 0.4
    doubtful = (picks.phase == "P") & (picks.quality < LIKELY_QUALITY)
    labels = np.where(doubtful, _DOUBTFUL_LABEL, picks.phase)
    for label in dict.fromkeys(labels):
        of_phase = picks.take(labels == label)
        axes.errorbar(
            positions[of_phase.trace],
            of_phase.time_s - shift_s[of_phase.trace],
            np.nan_to_num(of_phase.sigma_s),
            fmt=marker,
            color=_PICK_COLOURS.get(label, GREY),
            ms=size,
            mew=thickness,
            elinewidth=thickness,
            label=label,
        )
    axes.legend(loc="lower right", ncols=5, markerscale=1 if on_wiggles else 4)


def draw_section(axes: Axes, samples: Array, panel: Panel, view: View, picks: PanelPicks | None = None) -> None:
    """Draw a record section of `samples`, which have the panel's headers and time axis, and any picks on it."""
    positions, x_label = _trace_positions(panel)
    span = np.ptp(positions) or 1.0
    spacing = span / max(len(positions) - 1, _FEWEST_SPACINGS)
    as_wiggles = view.style == "wiggle" or (view.style == "auto" and len(positions) <= _MOST_AUTO_WIGGLES)
    if as_wiggles:
        _draw_wiggles(axes, samples, panel, view, positions, spacing)
    else:
        _draw_image(axes, samples, panel, view, positions, spacing)
    if picks is not None and len(picks):
        _draw_picks(axes, picks, positions, reduction_s(panel, view.reduce_m_s), as_wiggles)

    y_label = f"Time - range / {view.reduce_m_s:.0f} m/s, s" if view.reduce_m_s else "Time after the shot, s"
    x_limits = (positions.min() - spacing, positions.max() + spacing)
    axes.set(xlabel=x_label, ylabel=y_label, xlim=x_limits, ylim=view.window_s)
    if x_label == "Trace":
        axes.locator_params("x", integer=True, min_n_ticks=1)


def _draw_predicted(axes: Axes, panel: Panel, view: View, predicted: PanelPicks) -> None:
    """Draw each phase's predicted times as a dashed line, which is broken at the traces that have none."""
    positions, _ = _trace_positions(panel)
    order = positions.argsort()
    for phase in np.unique(predicted.phase):
        of_phase = predicted.take(predicted.phase == phase)
        time_s = np.full(len(positions), np.nan)
        time_s[of_phase.trace] = of_phase.time_s
        reduced_s = time_s - reduction_s(panel, view.reduce_m_s)
        colour = PHASE_COLOURS.get(phase, GREY)
        axes.plot(positions[order], reduced_s[order], "--", color=colour, lw=1.2, label=f"{phase} predicted")
        axes.legend(loc="lower right", ncols=5)


def draw_lines(
    path: Path,
    title: str,
    samples: Array,
    sections: Sequence[LineSection],
    view: View,
    picks: PanelPicks | None,
    predicted: PanelPicks | None,
) -> None:
    """Draw a record section of each line, one below another. `samples` and the picks are those of the whole gather."""
    height_in = 7 if len(sections) == 1 else 4 * len(sections)
    with figure(path, 12, height_in) as drawn:
        all_axes = drawn.subplots(len(sections), squeeze=False)[:, 0]
        for axes, section in zip(all_axes, sections, strict=True):
            picks_on_line = None if picks is None else section.picks(picks)
            draw_section(axes, samples[section.rows], section.panel, view, picks_on_line)
            if predicted is not None:
                _draw_predicted(axes, section.panel, view, section.picks(predicted))
            axes.set_title(section.title(title))
