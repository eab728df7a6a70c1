"""Figures of a 2-D or 3-D model, as vertical sections and depth slices that are blank where no rays pass."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import QuadMesh
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure, FigureBase

from obsdeck.basics._types import Array
from shipboard.experiment._tables import Geometry
from shipboard.forward._grid_model import GridModel
from shipboard.jobs._figure import BLUE, GREY, RED, distance_unit, figure, label_map
from shipboard.tomography._appraisal import Resolution

_SLICES = 0.1, 0.3, 0.6, 0.95  # their depths, as shares of the depth that the deep rays reach
_FEWEST_TO_CONTOUR = 10  # covered nodes in a section
_HEADROOM = 0.06  # above the seafloor, as a share of a section's height
_VISIBLE_RELIEF = 0.002  # of the model's width; a flatter seafloor is not contoured

# The colour scales and axes.
_ANOMALY_PERCENTILE = 98
_LEAST_ANOMALY_PERCENT = 3
_VELOCITY_PERCENTILES = 0.5, 99.5
_LEAST_ANISOTROPY_PERCENT = 5
_WEIGHT_SUM_RANGE = 1000  # from the top of its logarithmic scale to the bottom

Style: TypeAlias = dict[str, Any]  # keyword arguments for `section` or `slices`


@dataclass(frozen=True)
class ModelView:
    """Draws values that lie on a model's grid, where they are `covered`. `deep_m` is how deep the deep rays go."""

    model: GridModel
    geometry: Geometry
    covered: Array
    deep_m: float

    @property
    def unit(self) -> tuple[float, str]:
        """The unit of distance on the axes: its length in metres, and its name."""
        return distance_unit(np.ptp(self.model.x_m, keepdims=True) / 2)

    @property
    def levels(self) -> list[int]:
        """The index of each slice's depth."""
        return [int(np.abs(self.model.depth_m - share * self.deep_m).argmin()) for share in _SLICES]

    def _axis_name(self, along: int) -> str:
        if self.model.line:
            return "Along the line"
        if self.geometry.frame.origin is None:
            return ("x", "y")[along]
        return ("East", "North")[along]

    def section(
        self, axes: Axes, values: Array, along: int = 0, at: int = 0, contours: bool = False, **style: Any
    ) -> QuadMesh:
        """Draws a vertical section `along` x (0) or y (1), `at` a node of the other axis."""
        model = self.model
        unit_m, unit = self.unit
        across = 1 - along
        covered = self.covered.take(at, across)
        floor_m = model.floor_m.take(at, across)
        on_nodes = np.ma.masked_where(~covered, values.take(at, across))
        in_cells = (on_nodes[1:, 1:] + on_nodes[:-1, :-1]) / 2
        z = (floor_m[:, None] + model.depth_m) / unit_m
        x = model.axes[along][:, None] / unit_m + np.zeros_like(z)

        mesh = axes.pcolormesh(x, z, in_cells, **style)
        if contours and covered.sum() >= _FEWEST_TO_CONTOUR:
            axes.clabel(axes.contour(x, z, on_nodes, 8, colors="k", linewidths=0.35), fontsize=6)
        axes.plot(x[:, 0], z[:, 0], "k", lw=0.8)
        if model.line:
            stations_m = model.line.along_m(self.geometry.stations.state[:, :2])
            axes.plot(stations_m / unit_m, np.interp(stations_m, model.x_m, floor_m) / unit_m, "kv", ms=3)

        top = z.min()
        bottom = z[covered].max(initial=z[:, 2].max())  # at least two layers are shown
        axes.set(
            xlim=(x.min(), x.max()),
            ylim=(bottom, top - _HEADROOM * (bottom - top)),
            xlabel=f"{self._axis_name(along)}, {unit}",
            ylabel=f"Depth, {unit}",
        )
        return mesh

    def slices(self, row: list[Axes], values: Array, **style: Any) -> QuadMesh:
        """Draws a map at each of `levels`, with the seafloor's contours and the stations."""
        model = self.model
        unit_m, unit = self.unit
        x = model.x_m / unit_m
        y = model.y_m / unit_m
        stations = self.geometry.stations.state[:, :2] / unit_m
        has_relief = np.ptp(model.floor_m) > _VISIBLE_RELIEF * np.ptp(model.x_m)
        for axes, level in zip(row, self.levels, strict=True):
            at_level = np.ma.masked_where(~self.covered[:, :, level], values[:, :, level])
            mesh = axes.pcolormesh(x, y, at_level.T, **style)
            if has_relief:
                axes.contour(x, y, model.floor_m.T, 7, colors="k", linewidths=0.25)
            axes.plot(*stations.T, "kv", ms=3)
            title = f"{model.depth_m[level]:.0f} m below the seafloor"
            axes.set(aspect="equal", title=title, xlim=x[[0, -1]], ylim=y[[0, -1]])
            label_map(axes, self.geometry.frame.origin, unit)
        return mesh


def _velocity_spread_m_s(view: ModelView, levels: int) -> Array:
    """The 5th and 95th percentiles of the covered velocities, as two rows, at each of the first so many depths."""
    spread_m_s = np.full((2, levels), np.nan)
    for level in range(levels):
        vp_m_s = view.model.vp_m_s[:, :, level][view.covered[:, :, level]]
        if vp_m_s.size:
            spread_m_s[:, level] = np.percentile(vp_m_s, [5, 95])
    return spread_m_s


def _draw_profiles(drawn: FigureBase, view: ModelView, by_depth: Mapping[str, Array]) -> None:
    """Velocity against depth, and beside it any anisotropy."""
    depth_m = by_depth["depth_m"]
    anisotropic = view.model.anisotropy.any()
    panels = drawn.subplots(1, 3 if anisotropic else 1, sharey=True, squeeze=False)[0]
    low_km_s, high_km_s = _velocity_spread_m_s(view, len(depth_m)) / 1000
    panels[0].fill_betweenx(depth_m, low_km_s, high_km_s, color=GREY, alpha=0.3, lw=0, label="5 to 95%")
    panels[0].plot(by_depth["vp_m_s"] / 1000, depth_m, color=RED, label="Mean")
    panels[0].set(xlabel="Velocity, km/s", ylabel="Below the seafloor, m", ylim=(depth_m[-1], 0))
    panels[0].legend(loc="lower left")
    if anisotropic:
        percent = by_depth["anisotropy_percent"]
        panels[1].plot(percent, depth_m, color=BLUE)
        panels[1].set(xlabel="Anisotropy, %", xlim=(0, max(1.1 * percent.max(), _LEAST_ANISOTROPY_PERCENT)))
        panels[2].scatter(by_depth["fast_azimuth_deg"], depth_m, s=3 * percent, color=BLUE)
        panels[2].set(xlabel="Fast azimuth, °", xlim=(0, 180), xticks=(0, 90, 180))
    for axes in panels:
        axes.grid()


def _colour_scales(view: ModelView, anomaly: Array) -> tuple[Style, Style]:
    """The styles for velocity in km/s and for its anomaly. They suit the covered nodes, or all if none is covered."""
    covered = view.covered if view.covered.any() else np.ones_like(view.covered)
    low_km_s, high_km_s = np.percentile(view.model.vp_m_s[covered], _VELOCITY_PERCENTILES) / 1000
    limit = max(np.percentile(np.abs(anomaly[covered]), _ANOMALY_PERCENTILE), _LEAST_ANOMALY_PERCENT)
    velocity_style = {"cmap": "viridis_r", "vmin": low_km_s, "vmax": high_km_s, "contours": True}
    anomaly_style = {"cmap": "RdBu", "vmin": -limit, "vmax": limit}
    return velocity_style, anomaly_style


def _draw_2d(drawn: Figure, view: ModelView, anomaly: Array) -> None:
    """A section of velocity, over one of its anomaly."""
    velocity_style, anomaly_style = _colour_scales(view, anomaly)
    top, bottom = drawn.subplots(2)
    mesh = view.section(top, view.model.vp_m_s / 1000, **velocity_style)
    drawn.colorbar(mesh, label="Velocity, km/s", pad=0.01)
    mesh = view.section(bottom, anomaly, **anomaly_style)
    drawn.colorbar(mesh, label="Against the mean at that depth, %", pad=0.01)


def _draw_3d(drawn: Figure, view: ModelView, anomaly: Array, by_depth: Mapping[str, Array]) -> None:
    """Slices of the anomaly, over two sections of velocity through the middle of the stations, and the profiles."""
    model = view.model
    unit_m, _ = view.unit
    velocity_style, anomaly_style = _colour_scales(view, anomaly)
    rows = drawn.add_gridspec(2, 1, height_ratios=(1, 1.3))
    above = drawn.add_subfigure(rows[0])
    below = drawn.add_subfigure(rows[1])

    maps = list(above.subplots(1, len(_SLICES)))
    mesh = view.slices(maps, anomaly, **anomaly_style)
    above.colorbar(mesh, ax=maps, label="Against the mean, %", shrink=0.7, pad=0.01)

    columns = below.add_gridspec(1, 2, width_ratios=(2, 1))
    left = below.add_subfigure(columns[0])
    right = below.add_subfigure(columns[1])
    middle_m = np.median(view.geometry.stations.state[:, :2], axis=0)
    sections = left.subplots(2)
    for along, axes in enumerate(sections):
        across = 1 - along
        at = int(np.abs(model.axes[across] - middle_m[across]).argmin())
        mesh = view.section(axes, model.vp_m_s / 1000, along, at, **velocity_style)
        mark_on_map = maps[0].axvline if along else maps[0].axhline
        mark_on_map(model.axes[across][at] / unit_m, color="k", lw=0.6, ls="--")
    left.colorbar(mesh, ax=sections, label="Velocity on the dashed lines, km/s", pad=0.01)
    _draw_profiles(right, view, by_depth)


def draw_model(path: Path, view: ModelView, anomaly: Array, by_depth: Mapping[str, Array]) -> None:
    """The model. `anomaly` is in percent of the mean at each depth, and `by_depth` has the columns of profile.csv."""
    with figure(path, 13, 6.4 if view.model.line else 8.6) as drawn:
        if view.model.line:
            _draw_2d(drawn, view, anomaly)
        else:
            _draw_3d(drawn, view, anomaly, by_depth)


def draw_resolution(path: Path, view: ModelView, tests: Resolution) -> None:
    """Three rows: the derivative weight sum, the checkerboard, and the checkerboard as it was recovered."""
    line = view.model.line
    most_m = max(tests.weight_sum_m.max(), 1)
    weight_style = {"cmap": "magma_r", "norm": LogNorm(most_m / _WEIGHT_SUM_RANGE, most_m)}
    checker_style = {"cmap": "RdBu", "vmin": -tests.checkers.max(), "vmax": tests.checkers.max()}
    rows: list[tuple[Array, str, Style]] = [
        (tests.weight_sum_m.clip(1e-9), "Derivative weight sum, m", weight_style),
        (tests.checkers, "Checkerboard, %", checker_style),
        (tests.recovered, "Recovered, %", checker_style),
    ]
    with figure(path, 13, 7.5 if line else 8.6) as drawn:
        panels = drawn.subplots(3, 1 if line else len(_SLICES), squeeze=False)
        for row, (values, label, style) in zip(panels, rows, strict=True):
            mesh = view.section(row[0], values, **style) if line else view.slices(list(row), values, **style)
            drawn.colorbar(mesh, ax=row, label=label, pad=0.01, shrink=0.9, format="%g")
