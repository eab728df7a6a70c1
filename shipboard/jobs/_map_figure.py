"""The map of stations and shots, with how far each was moved and its error ellipse."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import EllipseCollection, LineCollection
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure
from matplotlib.patheffects import withStroke
from matplotlib.ticker import MaxNLocator

from obsdeck.basics._types import Array
from shipboard.experiment._ellipses import ellipses
from shipboard.experiment._frame import Frame
from shipboard.experiment._lines import rows_by_line
from shipboard.experiment._tables import Geometry, Sites
from shipboard.jobs._figure import BLUE, GREY, RED, distance_unit, figure, label_map
from shipboard.ocean._seafloor import Seafloor

# With more sites or lines than these, the map would be too crowded to show them.
_MOST_LABELS = 60
_MOST_ELLIPSES = 300

# Ellipses are magnified until a large one's semi-major axis is about this small a part of the survey's span.
_SPANS_PER_ELLIPSE = 18
_LARGE_ELLIPSE_PERCENTILE = 85
_MAGNIFICATIONS = (1, 2, 5, 10, 20, 50, 100, 200, 500, 1000)

# The map's extent, as shares of the survey's span.
_LEAST_HALF_WIDTH_SHARE = 0.2  # so that the map of a single line is not a sliver
_MARGIN_SHARE = 0.1

_SEAFLOOR_NODES = 300  # along each side of the map
_SEAFLOOR_CONTOURS = 14
_SEAFLOOR_COLOURS = LinearSegmentedColormap.from_list("seafloor", ["#fbf7ea", "#d5e6ea", "#8fb4cf"])
_EDGE_POINTS = 50  # along an edge of the map, between which longitude or latitude is interpolated


class _Symbol(NamedTuple):
    """How one kind of site is drawn. Sizes and the offset of a name are in points."""

    legend: str
    marker: str
    colour: str
    size: float
    crowded_size: float
    name_offset: tuple[float, float]
    listed_legend: str | None  # for the crosses at the listed positions


_SHOT = _Symbol("Shots", "o", RED, size=3, crowded_size=1, name_offset=(7, -12), listed_legend=None)
_STATION = _Symbol("Stations", "^", BLUE, size=6, crowded_size=6, name_offset=(7, 7), listed_legend="As listed")


def add_ellipses(axes: Axes, centres: Array, covariance: Array, scale: float, colour: str) -> None:
    """Draw the 95% error ellipse of each covariance, in m², with `scale` units of the axes to a metre."""
    major_m, minor_m, azimuth_deg = ellipses(covariance).values()
    widths = 2 * scale * major_m
    heights = 2 * scale * minor_m
    from_east_deg = 90 - azimuth_deg
    outlines = EllipseCollection(
        widths, heights, from_east_deg, units="xy", offsets=centres, offset_transform=axes.transData
    )
    outlines.set(facecolor="none", edgecolor=colour, linewidth=0.9)
    axes.add_collection(outlines)


def _magnification(span_m: float, covariance: Array) -> float:
    """A round factor that makes the usual ellipse visible."""
    major_m = ellipses(covariance)["ellipse_major_m"]
    if not major_m.any():
        return 1
    large_m = np.percentile(major_m[major_m > 0], _LARGE_ELLIPSE_PERCENTILE)
    wanted = max(span_m / _SPANS_PER_ELLIPSE / large_m, 1)
    return max(factor for factor in _MAGNIFICATIONS if factor <= wanted)


def _label(
    axes: Axes, text: str, point: Array, offset: tuple[float, float], colour: str, centred: bool = False
) -> None:
    """Write text with a white outline, at `offset` typographic points from `point`."""
    label = axes.annotate(text, (point[0], point[1]), offset, textcoords="offset points", color=colour, fontsize=8)
    label.set(path_effects=[withStroke(linewidth=2, foreground="white")])
    if centred:
        label.set(ha="center", va="center")


def _name_lines(axes: Axes, shots: Sites, unit_m: float) -> None:
    """Write each shot line's name just before its first shot."""
    lines = rows_by_line(shots.line)
    if len(lines) > _MOST_LABELS:
        return
    for name, rows in lines.items():
        first = shots.state[rows[0], :2] / unit_m
        last = shots.state[rows[-1], :2] / unit_m
        length = float(np.hypot(*(first - last)))
        east, north = (first - last) / max(length, 1e-9)
        half_width_points = 5 + 2.5 * len(name)
        _label(axes, name, first, (half_width_points * east, 8 * north), "black", centred=True)


def _draw_sites(
    axes: Axes, symbol: _Symbol, before: Sites, after: Sites, covariance: Array, magnification: float, unit_m: float
) -> None:
    """Draw the shots or the stations. If there is room, add their names, their moves and their ellipses."""
    start = before.state[:, :2] / unit_m
    end = after.state[:, :2] / unit_m
    crowded = len(after) > _MOST_ELLIPSES
    size = symbol.crowded_size if crowded else symbol.size
    axes.plot(*end.T, symbol.marker, color=symbol.colour, ms=size, label=symbol.legend)
    if not crowded:
        moved = (start != end).any(axis=1)
        if moved.any():
            moves = list(np.stack([start, end], axis=1))
            axes.add_collection(LineCollection(moves, colors=GREY, linewidths=0.6))
            axes.plot(*start[moved].T, "+", color=GREY, ms=4, label=symbol.listed_legend)
            add_ellipses(axes, end, covariance, magnification / unit_m, symbol.colour)
    if len(after) <= _MOST_LABELS:
        for name, point in zip(after.names, end, strict=True):
            _label(axes, name, point, symbol.name_offset, symbol.colour)


def _set_extent(axes: Axes, sites_m: Array, span_m: float, unit_m: float) -> None:
    middle_m = (sites_m.min(axis=0) + sites_m.max(axis=0)) / 2
    half_widths_m = np.maximum(np.ptp(sites_m, axis=0) / 2, _LEAST_HALF_WIDTH_SHARE * span_m)
    reach_m = half_widths_m + _MARGIN_SHARE * max(span_m, 1)
    west, south = (middle_m - reach_m) / unit_m
    east, north = (middle_m + reach_m) / unit_m
    axes.set(xlim=(west, east), ylim=(south, north), aspect="equal")


def _draw_seafloor(drawn: Figure, axes: Axes, seafloor: Seafloor, unit_m: float) -> None:
    """Fill the map with contours of water depth, unless the seafloor is flat or unknown."""
    x_nodes = np.linspace(*axes.get_xlim(), _SEAFLOOR_NODES)
    y_nodes = np.linspace(*axes.get_ylim(), _SEAFLOOR_NODES)
    x, y = np.meshgrid(x_nodes, y_nodes)
    nodes_m = np.column_stack([x.ravel(), y.ravel()]) * unit_m
    depth_m = seafloor(nodes_m).reshape(x.shape)
    if np.isfinite(depth_m).any() and np.nanmax(depth_m) > np.nanmin(depth_m):
        filled = axes.contourf(x, y, depth_m, _SEAFLOOR_CONTOURS, cmap=_SEAFLOOR_COLOURS, zorder=0)
        bar = drawn.colorbar(filled, ax=axes, orientation="horizontal", shrink=0.6, aspect=40, label="Water depth, m")
        bar.ax.tick_params(labelsize=8)


def _tick_degrees(axis: Any, positions: Array, degrees: Array, positive: str, negative: str) -> None:
    """Put ticks at round degrees on an axis, given the `degrees` at some `positions` along it.

    `positive` and `negative` are the letters of the two hemispheres.
    """
    degrees = np.unwrap(degrees, period=360)
    if not (np.diff(degrees) > 0).all():
        return
    round_degrees = MaxNLocator(5).tick_values(degrees[0], degrees[-1])
    ticks = [tick for tick in round_degrees if degrees[0] < tick < degrees[-1]]
    labels = []
    for tick in ticks:
        wrapped = round((tick + 180) % 360 - 180, 6)
        hemisphere = negative if wrapped < 0 else positive
        labels.append(f"{abs(wrapped):.9g}°{hemisphere}")
    axis.set_ticks(np.interp(ticks, degrees, positions), labels)


def _add_degrees(axes: Axes, frame: Frame, unit_m: float) -> None:
    """Add longitude along the top edge and latitude along the right one, each true on that edge."""
    west, east = axes.get_xlim()
    south, north = axes.get_ylim()
    along = np.linspace(0, 1, _EDGE_POINTS)
    x = west + along * (east - west)
    y = south + along * (north - south)
    top_edge_m = np.column_stack([x, np.full(_EDGE_POINTS, north)]) * unit_m
    right_edge_m = np.column_stack([np.full(_EDGE_POINTS, east), y]) * unit_m
    top_axis = axes.secondary_xaxis("top")
    right_axis = axes.secondary_yaxis("right")
    _tick_degrees(top_axis, x, frame.from_metres(top_edge_m)[:, 0], "E", "W")
    _tick_degrees(right_axis, y, frame.from_metres(right_edge_m)[:, 1], "N", "S")


def draw_map(
    path: Path,
    before: Geometry,
    after: Geometry,
    station_covariance: Array,
    shot_covariance: Array,
    seafloor: Seafloor | None = None,
) -> None:
    """Draw the positions `after` a relocation, joined to those `before` it. The covariances are in m²."""
    sites_m = np.vstack([after.stations.state, after.shots.state])[:, :2]
    span_m = float(np.ptp(sites_m, axis=0).max())
    unit_m, unit = distance_unit(np.array([span_m / 2]))
    shown_shot_covariance = shot_covariance if len(shot_covariance) <= _MOST_ELLIPSES else shot_covariance[:0]
    magnification = _magnification(span_m, np.concatenate([station_covariance, shown_shot_covariance]))
    title = "Positions and 95% error ellipses" if station_covariance.any() else "Positions as listed"
    if magnification > 1:
        title += f", drawn {magnification} times their size"

    with figure(path, 8.4, 8.4 if seafloor else 7.4) as drawn:
        axes = drawn.subplots()
        _draw_sites(axes, _SHOT, before.shots, after.shots, shot_covariance, magnification, unit_m)
        _draw_sites(axes, _STATION, before.stations, after.stations, station_covariance, magnification, unit_m)
        _name_lines(axes, after.shots, unit_m)
        label_map(axes, after.frame.origin, unit)
        axes.set_title(title)
        _set_extent(axes, sites_m, span_m, unit_m)
        if seafloor:
            _draw_seafloor(drawn, axes, seafloor, unit_m)
        if after.frame.origin:
            _add_degrees(axes, after.frame, unit_m)
        axes.grid()
        axes.legend(loc="upper left")
