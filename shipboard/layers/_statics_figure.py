"""The figure of shot and station corrections, and the map of the surface layer."""

import math
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from obsdeck.basics._types import Array
from shipboard.experiment._frame import Frame
from shipboard.jobs._figure import BLUE, RED, figure
from shipboard.jobs._grid_figure import draw_grid

_LEAST_COLOUR_SPAN_SIGMAS = 4  # so that noise does not fill the colour scale
_MANY_SITES = 100  # of one kind; these get smaller markers
_MOST_LABELS = 36


def draw_statics(
    path: Path,
    frame: Frame,
    nodes: Mapping[str, Array],
    layer: tuple[str, Array],
    sites_m: Array,
    table: Mapping[str, Array],
) -> None:
    """Draw the map `layer`, which is a title and a grid in metres, beside the corrections. `table` is statics.csv."""
    title, grid_m = layer
    sigma_m = table["sigma_thickness_m"]
    least_span_m = _LEAST_COLOUR_SPAN_SIGMAS * float(np.nanmedian(sigma_m)) if np.isfinite(sigma_m).any() else 0
    with figure(path, 11.5, 5) as drawn:
        plan, bars = drawn.subplots(1, 2)
        unit_m = draw_grid(plan, frame, nodes, grid_m, "m", "viridis", least_span_m)
        for kind, label, marker, colour in (("shot", "Shots", "o", RED), ("station", "Stations", "^", BLUE)):
            rows = np.flatnonzero(table["kind"] == kind)
            size = 6 if len(rows) < _MANY_SITES else 2.5
            plan.plot(*sites_m[rows].T / unit_m, marker, color=colour, mec="white", mew=size / 8, ms=size)
            values_ms = 1000 * table["correction_s"][rows]
            sigma_ms = 1000 * table["sigma_s"][rows]
            bars.errorbar(rows, values_ms, sigma_ms, fmt=marker, color=colour, ms=size * 0.7, lw=size / 8, label=label)
        plan.set_title(title)

        label_step = math.ceil(len(sites_m) / _MOST_LABELS)
        bars.set_xticks(range(0, len(sites_m), label_step), list(table["name"][::label_step]), rotation=90)
        bars.axhline(0, color="k", lw=0.6)
        bars.set(ylabel="Correction, ms; positive is late", title="Corrections, with one sigma")
        bars.grid()
        bars.margins(y=0.15)
        bars.legend(loc="upper center", ncols=2)
