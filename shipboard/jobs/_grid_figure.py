"""A gridded map, on axes that other things are then drawn on."""

from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes

from obsdeck.basics._types import Array
from shipboard.experiment._frame import Frame
from shipboard.jobs._figure import distance_unit, label_map


def draw_grid(
    axes: Axes, frame: Frame, nodes: Mapping[str, Array], values: Array, label: str, colours: str, least_span: float = 0
) -> float:
    """Draw `values` on the nodes `y_m` and `x_m`, with a colour bar. Returns the length of the axes' unit in metres.

    `colours` names a colour map. It spans at least `least_span`, so that a map of nothing but noise looks flat.
    """
    half_widths_m = np.array([np.ptp(coordinates_m) / 2 for coordinates_m in nodes.values()])
    unit_m, unit = distance_unit(half_widths_m)
    low = 0
    high = 1
    if np.isfinite(values).any():
        low = np.nanmin(values)
        high = np.nanmax(values)
    padding = max(least_span - (high - low), 0) / 2
    x = nodes["x_m"] / unit_m
    y = nodes["y_m"] / unit_m
    mesh = axes.pcolormesh(x, y, values, cmap=colours, vmin=low - padding, vmax=high + padding)
    axes.figure.colorbar(mesh, ax=axes, label=label, shrink=0.85)
    axes.set_aspect("equal", "datalim")
    label_map(axes, frame.origin, unit)
    return unit_m
