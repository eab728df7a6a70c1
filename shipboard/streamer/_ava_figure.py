"""Figures of a melt lens's amplitude against angle."""

import math
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from obsdeck.basics._types import Array
from shipboard.experiment._streamer_line import TimeAxis
from shipboard.jobs._figure import BLUE, GREY, ORANGE, PINK, RED, figure
from shipboard.streamer._ava import CLASSES, INDEX_EDGES, WINDOW_S
from shipboard.streamer._stack_figure import ALONG_LABEL, TIME_LABEL, show_traces

_COLOURS = dict(zip((*CLASSES, "unknown"), (BLUE, PINK, RED, GREY), strict=True))
_CLIP_PERCENTILE = 95  # of the lens's amplitude in the near stack
_SHOWN_AROUND_LENS_S = 0.25
_MOST_CROSSPLOTS = 12
_CROSSPLOT_COLUMNS = 4


def draw_ava(
    path: Path, stacks: Array, along_m: Array, times: TimeAxis, lens_s: Array, melt: Mapping[str, Array]
) -> None:
    """Draw the near and mid stacks, and under them B/A and the melt index. `melt` has the columns of melt.csv."""
    along_km = along_m / 1000
    known = np.flatnonzero(np.isfinite(lens_s))
    lens_sample = np.round(times.index(lens_s[known])).astype(int)
    clip = float(np.percentile(np.abs(stacks[0, known, lens_sample]), _CLIP_PERCENTILE))
    limits_s = np.nanmax(lens_s) + _SHOWN_AROUND_LENS_S, np.nanmin(lens_s) - _SHOWN_AROUND_LENS_S
    with figure(path, 13, 10) as drawn:
        *sections, trend, index = drawn.subplots(4, 1, sharex=True)
        for axes, title, section in zip(sections, ("Near angles", "Mid angles"), stacks, strict=True):
            show_traces(axes, section, along_km, times, clip)
            for edge_s in (-WINDOW_S / 2, WINDOW_S / 2):
                axes.plot(along_km, lens_s + edge_s, color=ORANGE, linewidth=0.8)
            axes.set(title=title, ylabel=TIME_LABEL, ylim=limits_s)

        for name, colour in _COLOURS.items():
            in_class = melt["melt_class"] == name
            for axes, column in ((trend, "slope_over_intercept"), (index, "melt_index")):
                axes.errorbar(
                    melt["along_m"][in_class] / 1000,
                    melt[column][in_class],
                    melt[f"sigma_{column}"][in_class],
                    fmt="o",
                    color=colour,
                    markersize=3,
                    linewidth=0.8,
                    label=name.capitalize(),
                )
        for edge in INDEX_EDGES:
            index.axhline(edge, color=GREY, linewidth=0.8, linestyle="--")
        trend.set_ylabel("Slope over intercept")
        index.set(xlabel=ALONG_LABEL, ylabel="Melt index, calibrated", ylim=(-0.6, 1.4))
        index.legend(ncols=4, loc="lower right")


def draw_crossplots(path: Path, points: list[tuple[Array, Array]], segments: Mapping[str, Array]) -> None:
    """Plot slope against intercept for some segments. `points` has both for each row of `segments`."""
    known = np.flatnonzero(np.isfinite(segments["slope_over_intercept"]))
    stride = len(known) // (_MOST_CROSSPLOTS + 1) + 1
    shown = known[::stride][:_MOST_CROSSPLOTS]
    rows = max(math.ceil(len(shown) / _CROSSPLOT_COLUMNS), 1)
    largest_intercept = max([np.abs(points[segment][0]).max() for segment in shown], default=1)
    with figure(path, 13, 3.2 * rows) as drawn:
        grid = drawn.subplots(rows, _CROSSPLOT_COLUMNS, sharex=True, sharey=True, squeeze=False)
        for axes, segment in zip(grid.flat, shown, strict=False):
            intercept, slope = points[segment]
            trend = segments["slope_over_intercept"][segment]
            name = segments["melt_class"][segment]
            axes.plot(intercept / largest_intercept, slope / largest_intercept, ".", color=_COLOURS[name], markersize=2)
            axes.plot([-1, 1], [-trend, trend], color="black", linewidth=0.8)
            fit = f"B/A {trend:.2f}, correlation {segments['correlation'][segment]:.2f}"
            axes.set(title=f"{segments['along_m'][segment] / 1000:.1f} km: {name}\n{fit}", xlabel="Intercept A")
        for axes in grid.flat[len(shown) :]:
            axes.set_visible(False)
        for axes in grid[:, 0]:
            axes.set_ylabel("Slope B")
