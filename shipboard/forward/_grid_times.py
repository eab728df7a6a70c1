"""First arrivals through a 2-D or 3-D model, for pairs of shots and stations.

By reciprocity, either end of a pair can be the source, so the sources are whichever of shots and stations are fewer.
For each source:

1. Fast marching gives the times in the crust (`_eikonal.py`). Each source has a grid of its own, which is fine round it
   and reaches only as far as its pairs need.
2. For each other end that is in the water, a search finds where its ray crosses the seafloor (`_grid_field.py`).
3. The ray is traced back from there, and its time and sensitivities are summed along it (`_grid_rays.py`).
4. The legs through the water are traced exactly, and added.

The rays are those of the isotropic model. Anisotropy enters as their times are summed, which leaves an error of the
second order in it.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import sparse

from obsdeck.basics._types import Array
from shipboard.experiment._executor import on_workers
from shipboard.experiment._tables import Rows
from shipboard.forward._eikonal import march, slopes
from shipboard.forward._grid_field import Crust, Field, WaterColumn, entries, gradients
from shipboard.forward._grid_model import GridModel
from shipboard.forward._grid_rays import trace_all
from shipboard.ocean._rays import trace
from shipboard.ocean._sound_speed import SoundSpeed

# The cells of a source's grid. The finest is the largest of the first three, but no wider than a usual cell.
_FINEST_IN_TOP_LAYERS = 2  # times the thickness of the model's top layer
_FINEST_PER_USUAL_CELL = 8
_FINEST_PER_SOURCE_HEIGHT = 6
_GROWTH = 1.3  # of one cell over the last, away from the source

# How far the grid reaches. Its margin beyond the ends is the sum of the first three.
_MARGIN_CELLS = 2
_MARGIN_OF_RANGE = 0.08  # of the greatest range; only in 3-D, where rays can bend sideways
_MARGIN_OF_HEIGHT = 0.6  # of the greatest height above the seafloor, as a ray may enter beyond its end
_DEPTH_OF_RANGE = 0.6  # the grid's depth, over the greatest range
_SPARE_LAYERS = 3  # nodes from that depth on

_SEEDED_HEIGHTS = 6  # a source in the water seeds the seafloor out to this many times its height
_WATER_STEP_M = 10.0  # of the table of vertical times


@dataclass(frozen=True)
class Pairs(Rows):
    """Pairs of a shot and a station, each known by a number. A position is east, north and height above the model's
    seafloor."""

    shot: Array
    station: Array
    shot_m: Array
    station_m: Array


@dataclass(frozen=True)
class GridTimes:
    """Each pair's first arrival: its time, the part of that in the water, and its greatest depth below the seafloor.

    `by_node` is the sensitivity matrix: the time that each ray spends by each node of the inversion's grid. It has a
    block of rows for each source, and together those rows are the pairs in `order`. `harmonics` has each ray's time
    weighted by the cosine and by the sine of twice its azimuth, for each of that grid's depths.
    """

    time_s: Array
    water_s: Array
    turning_m: Array
    harmonics: Array
    order: Array
    by_node: list[sparse.csr_array]


def _graded_axis(ends_m: Array, margin_m: float, finest_m: float, usual_m: float) -> Array:
    """An axis that covers 0 and `ends_m` with a margin. It has a node at 0, from which cells grow to `usual_m`."""
    low_m = ends_m.min(initial=0) - margin_m
    high_m = ends_m.max(initial=0) + margin_m
    growing_cells = max(np.log(usual_m / finest_m) / np.log(_GROWTH), 0)
    growing_m = finest_m * _GROWTH ** np.arange(growing_cells)
    even_m = np.full(int(max(-low_m, high_m) / usual_m) + 2, usual_m)
    outwards_m = np.cumsum(np.append(growing_m, even_m))
    left_m = outwards_m[: np.searchsorted(outwards_m, -low_m) + 1]
    right_m = outwards_m[: np.searchsorted(outwards_m, high_m) + 1]
    return np.concatenate([-left_m[::-1], [0], right_m])


def _source_grid(model: GridModel, height_m: float, ends_m: Array, coarser: float) -> tuple[Array, Array, Array]:
    """The axes of the grid for a source at `height_m`. They and `ends_m` count from the source."""
    reach_m = np.hypot(ends_m[:, 0], ends_m[:, 1]).max()
    is_3d = len(model.y_m) > 1
    usual_m = coarser * float(np.median(np.diff(model.x_m)))
    finest_m = max(
        _FINEST_IN_TOP_LAYERS * model.depth_m[1],
        usual_m / _FINEST_PER_USUAL_CELL,
        height_m / _FINEST_PER_SOURCE_HEIGHT,
    )
    finest_m = min(finest_m, usual_m)

    sideways_m = _MARGIN_OF_RANGE * reach_m if is_3d else 0.0
    highest_m = max(ends_m[:, 2].max(), height_m)
    margin_m = _MARGIN_CELLS * usual_m + sideways_m + _MARGIN_OF_HEIGHT * highest_m
    x_m = _graded_axis(ends_m[:, 0], margin_m, finest_m, usual_m)
    y_m = _graded_axis(ends_m[:, 1], margin_m, finest_m, usual_m) if is_3d else np.zeros(1)
    layers = np.searchsorted(model.depth_m, _DEPTH_OF_RANGE * reach_m) + _SPARE_LAYERS
    return x_m, y_m, model.depth_m[:layers]


def _solve_field(
    model: GridModel, water: SoundSpeed, source_m: Array, ends_m: Array, coarser: float
) -> tuple[Field, float, Array]:
    """Fast marching from a source (x, y, height), on a grid that covers `ends_m`, which count from the source.

    Returns the field, the source's depth below the sea surface, and the seafloor's depth below the source on that grid.
    """
    height_m = source_m[2]
    x_m, y_m, depth_m = _source_grid(model, height_m, ends_m, coarser)
    local = model.on(x_m + source_m[0], y_m + source_m[1], depth_m)
    range_m = np.hypot(x_m[:, None], y_m)
    source_depth_m = float(local.floor_m[range_m == 0][0] - height_m)
    floor_m = local.floor_m - source_depth_m

    seeds_s = np.full(range_m.shape, np.inf)
    seeded = range_m <= _SEEDED_HEIGHTS * height_m
    if height_m:
        seeds_s[seeded] = trace(water, range_m[seeded], source_depth_m, local.floor_m[seeded]).time_s
    else:
        seeds_s[seeded] = 0

    factor = march(x_m, y_m, depth_m, floor_m, np.ascontiguousarray(1 / local.vp_m_s, float), seeds_s)
    seed_factor = np.minimum(seeds_s / (np.hypot(range_m, floor_m) + 1e-9), 1)
    field = Field(x_m, y_m, depth_m, factor, factor[:, :, 0].copy(), seed_factor)
    return field, source_depth_m, floor_m


def _on_model_axes(model: GridModel, from_m: Array, to_m: Array) -> tuple[Array, Array]:
    """The source on the model's axes, and the other ends with their x and y counted from it.

    On a 2-D model each end keeps its true range from the source, on its own side.
    """
    source_m = from_m.copy()
    ends_m = to_m - from_m * (1, 1, 0)
    if model.line:
        range_m = np.hypot(ends_m[:, 0], ends_m[:, 1])
        ends_m[:, 0] = np.copysign(range_m, ends_m[:, :2] @ model.line.heading)
        ends_m[:, 1] = 0
        source_m[0] = model.line.along_m(source_m[:2])
        source_m[1] = 0
    return source_m, ends_m


def _water_column(model: GridModel, water: SoundSpeed, source_depth_m: float) -> WaterColumn:
    deepest_m = max(model.floor_m.max(), 0)
    middles_m = _WATER_STEP_M * np.arange(0.5, deepest_m / _WATER_STEP_M + 2)
    time_s = np.append(0, np.cumsum(1 / water.at(middles_m))) * _WATER_STEP_M
    return WaterColumn(_WATER_STEP_M, time_s, source_depth_m)


def _from_one_source(
    model: GridModel, water: SoundSpeed, nodes: tuple[Array, Array, Array], coarser: float, from_m: Array, to_m: Array
) -> tuple[Array, Array, sparse.csr_array]:
    """The rays from one source: rows of time, time in the water and turning depth; harmonics; and sensitivities."""
    source_m, ends_m = _on_model_axes(model, from_m, to_m)
    field, source_depth_m, floor_m = _solve_field(model, water, source_m, ends_m, coarser)
    crust = Crust(
        x=model.x_m - source_m[0],
        y=model.y_m - source_m[1],
        z=model.depth_m,
        floor=model.floor_m - source_depth_m,
        vp=model.vp_m_s,
        anisotropy=model.anisotropy,
    )

    # The water leg from each end to its entry point. An end of no height enters straight beneath itself.
    column = _water_column(model, water, source_depth_m)
    entry = entries(field, crust, column, ends_m)
    beneath_m = entries(field, crust, column, ends_m * (1, 1, 0))[:, 2] + source_depth_m
    height_m = ends_m[:, 2]
    to_entry_m = np.hypot(entry[:, 0] - ends_m[:, 0], entry[:, 1] - ends_m[:, 1])
    end_leg_s = trace(water, to_entry_m, beneath_m - height_m, entry[:, 2] + source_depth_m).time_s
    end_leg_s = end_leg_s * (height_m > 0)

    # The ray through the crust.
    gradient = gradients(field, slopes(field.x, field.y, floor_m))
    local_nodes = nodes[0] - source_m[0], nodes[1] - source_m[1], nodes[2]
    rays, harmonics, data, columns, row_starts = trace_all(field, gradient, crust, entry, *local_nodes)
    crust_s, turning_m, exit_x_m, exit_y_m, exit_z_m = rays.T

    # The water leg from where the ray leaves the crust, if the source is above the seafloor.
    source_leg_s: Array | int = 0
    if source_m[2]:
        source_leg_s = trace(water, np.hypot(exit_x_m, exit_y_m), source_depth_m, exit_z_m + source_depth_m).time_s

    field_s = entry[:, 3]  # stands in for a ray that was lost
    time_s = end_leg_s + np.where(np.isnan(crust_s), field_s, crust_s + source_leg_s)
    shape = len(ends_m), np.prod([len(axis) for axis in nodes])
    by_node = sparse.csr_array((data, columns, row_starts), shape)
    return np.array([time_s, end_leg_s + source_leg_s, turning_m]), harmonics, by_node


def grid_times(
    model: GridModel,
    water: SoundSpeed,
    pairs: Pairs,
    nodes: tuple[Array, Array, Array] | None = None,
    coarser: float = 1,
) -> GridTimes:
    """The first arrival of each pair, with its sensitivities.

    `nodes` are the axes of the grid on which sensitivities are wanted. The solver's cells are `coarser` times as wide
    as the model's.
    """
    if len(np.unique(pairs.shot)) < len(np.unique(pairs.station)):
        source = pairs.shot
        from_m = pairs.shot_m
        to_m = pairs.station_m
    else:
        source = pairs.station
        from_m = pairs.station_m
        to_m = pairs.shot_m
    order = np.argsort(source, kind="stable")
    rows_by_source = np.split(order, np.flatnonzero(np.diff(source[order])) + 1)

    single_node = np.zeros(1), np.zeros(1), np.zeros(1)
    solve = partial(_from_one_source, model, water, nodes or single_node, coarser)
    tasks = ((from_m[rows[0]], to_m[rows]) for rows in rows_by_source)
    times, harmonics, blocks = zip(*on_workers(solve, tasks), strict=True)

    unsort = np.argsort(order)
    time_s, water_s, turning_m = np.hstack(times)[:, unsort]
    return GridTimes(time_s, water_s, turning_m, np.concatenate(harmonics)[unsort], order, list(blocks))
