"""The map of stations and shots."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import EllipseCollection, LineCollection
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure
from matplotlib.patheffects import withStroke
from matplotlib.ticker import MaxNLocator

from obsdeck._types import Array
from shipboard._experiment import Geometry, Sites
from shipboard._lines import rows_by_line
from shipboard.ocean._frame import Frame
from shipboard.ocean._seafloor import Seafloor
from shipboard.positioning._ellipses import ellipses
from shipboard.quicklook._figure import BLUE, GREY, RED, distance_unit, figure, label_map

_MOST_LABELS, _MOST_ELLIPSES = 60, 300
_SEAFLOOR_NODES = 300
_SEAFLOOR_COLOURS = LinearSegmentedColormap.from_list("seafloor", ["#fbf7ea", "#d5e6ea", "#8fb4cf"])


def add_ellipses(axes: Axes, centres: Array, covariance: Array, scale: float, colour: str) -> None:
    major, minor, azimuth_deg = ellipses(covariance).values()
    shapes = 2 * scale * major, 2 * scale * minor, 90 - azimuth_deg
    outlines = EllipseCollection(*shapes, units="xy", offsets=centres, offset_transform=axes.transData)
    outlines.set(facecolor="none", edgecolor=colour, linewidth=0.9)
    axes.add_collection(outlines)


def _magnification(span_m: float, covariance: Array) -> float:
    """A round factor that makes the usual ellipse visible."""
    major_m = ellipses(covariance)["ellipse_major_m"]
    wanted = span_m / 18 / np.percentile(major_m[major_m > 0], 85) if major_m.any() else 1
    return max(factor for factor in (1, 2, 5, 10, 20, 50, 100, 200, 500, 1000) if factor <= max(wanted, 1))


def _label(
    axes: Axes, text: str, point: Array, offset: tuple[float, float], colour: str, centred: bool = False
) -> None:
    alignment = {"ha": "center", "va": "center"} if centred else {}
    label = axes.annotate(text, (point[0], point[1]), offset, textcoords="offset points", color=colour, fontsize=8)
    label.set(path_effects=[withStroke(linewidth=2, foreground="white")], **alignment)


def _name_lines(axes: Axes, shots: Sites, unit_m: float) -> None:
    """Each name stands just before its line's first shot."""
    lines = rows_by_line(shots.line)
    for name, rows in lines.items() if len(lines) <= _MOST_LABELS else ():
        first, last = shots.state[rows[[0, -1]], :2] / unit_m
        east, north = (first - last) / max(float(np.hypot(*(first - last))), 1e-9)
        _label(axes, name, first, ((5 + 2.5 * len(name)) * east, 8 * north), "black", centred=True)


def _draw_seafloor(drawn: Figure, axes: Axes, seafloor: Seafloor, unit_m: float) -> None:
    limits = axes.get_xlim(), axes.get_ylim()
    x, y = np.meshgrid(*(np.linspace(*limit, _SEAFLOOR_NODES) for limit in limits))
    depth_m = seafloor(np.column_stack([x.ravel(), y.ravel()]) * unit_m).reshape(x.shape)
    if np.isfinite(depth_m).any() and np.nanmax(depth_m) > np.nanmin(depth_m):
        filled = axes.contourf(x, y, depth_m, 14, cmap=_SEAFLOOR_COLOURS, zorder=0)
        bar = drawn.colorbar(filled, ax=axes, orientation="horizontal", shrink=0.6, aspect=40, label="Water depth, m")
        bar.ax.tick_params(labelsize=8)


def _add_degrees(axes: Axes, frame: Frame, unit_m: float) -> None:
    """Longitude along the top edge and latitude along the right one, each true on that edge."""
    (west, east), (south, north) = axes.get_xlim(), axes.get_ylim()
    along = np.linspace(0, 1, 50)
    top = np.column_stack([west + along * (east - west), np.full(50, north)])
    right = np.column_stack([np.full(50, east), south + along * (north - south)])
    for column, edge, letters, scale in (
        (0, top, "EW", axes.secondary_xaxis("top")),
        (1, right, "NS", axes.secondary_yaxis("right")),
    ):
        degrees = np.unwrap(frame.from_metres(edge * unit_m)[:, column], period=360)
        if (np.diff(degrees) > 0).all():
            ticks = [
                tick for tick in MaxNLocator(5).tick_values(degrees[0], degrees[-1]) if degrees[0] < tick < degrees[-1]
            ]
            wrapped = [round((tick + 180) % 360 - 180, 6) for tick in ticks]
            labels = [f"{abs(tick):.9g}°{letters[int(tick < 0)]}" for tick in wrapped]
            scale.set_ticks(np.interp(ticks, degrees, edge[:, column]), labels)


def draw_map(
    path: Path,
    before: Geometry,
    after: Geometry,
    station_covariance: Array,
    shot_covariance: Array,
    seafloor: Seafloor | None = None,
) -> None:
    everything_m = np.vstack([after.stations.state, after.shots.state])[:, :2]
    span_m = float(np.ptp(everything_m, axis=0).max())
    unit_m, unit = distance_unit(np.array([span_m / 2]))
    shown = shot_covariance if len(shot_covariance) <= _MOST_ELLIPSES else shot_covariance[:0]
    factor = _magnification(span_m, np.concatenate([station_covariance, shown]))
    with figure(path, 8.4, 8.4 if seafloor else 7.4) as drawn:
        axes = drawn.subplots()
        for kind, old, new, covariance, marker, colour in (
            ("Shots", before.shots, after.shots, shot_covariance, "o", RED),
            ("Stations", before.stations, after.stations, station_covariance, "^", BLUE),
        ):
            start, end, few = old.state[:, :2] / unit_m, new.state[:, :2] / unit_m, len(new) <= _MOST_ELLIPSES
            axes.plot(*end.T, marker, color=colour, ms=6 if marker == "^" else 3 if few else 1, label=kind)
            if few and (moved := (start != end).any(axis=1)).any():
                axes.add_collection(LineCollection(list(np.stack([start, end], axis=1)), colors=GREY, linewidths=0.6))
                axes.plot(*start[moved].T, "+", color=GREY, ms=4, label="As listed" if marker == "^" else None)
                add_ellipses(axes, end, covariance, factor / unit_m, colour)
            for name, point in zip(new.names, end, strict=True) if len(new) <= _MOST_LABELS else ():
                _label(axes, name, point, (7, 7) if marker == "^" else (7, -12), colour)
        _name_lines(axes, after.shots, unit_m)
        label_map(axes, after.frame.origin, unit)
        title = "Positions and 95% error ellipses" if station_covariance.any() else "Positions as listed"
        axes.set_title(title + (f", drawn {factor} times their size" if factor > 1 else ""))
        middle = (everything_m.min(axis=0) + everything_m.max(axis=0)) / 2
        reach = np.maximum(np.ptp(everything_m, axis=0) / 2, 0.2 * span_m) + 0.1 * max(span_m, 1)
        low, high = (middle - reach) / unit_m, (middle + reach) / unit_m
        axes.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), aspect="equal")
        if seafloor:
            _draw_seafloor(drawn, axes, seafloor, unit_m)
        if after.frame.origin:
            _add_degrees(axes, after.frame, unit_m)
        axes.grid()
        axes.legend(loc="upper left")
