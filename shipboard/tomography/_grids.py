"""The grids of a tomography, chosen from the survey, and the model that it starts from.

The unknowns lie on the inversion's nodes. The model, through which rays are traced, has a finer grid.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from obsdeck.basics._errors import InputError
from obsdeck.basics._types import Array
from shipboard.experiment._axis import Line
from shipboard.forward._grid_model import GridModel
from shipboard.forward._grid_times import Pairs
from shipboard.forward._layers import Profile
from shipboard.ocean._seafloor import Seafloor

# The inversion's columns, where the spacing is not given.
_COLUMNS_PER_SITE_2D = 2  # for each shot or each station, whichever are more
_FEWEST_COLUMNS_2D = 15
_MOST_COLUMNS_2D = 400
_PICKS_PER_COLUMN_3D = 4
_FEWEST_COLUMNS_3D = 200
_MOST_COLUMNS_3D = 6000

# A spacing that would give more columns than these is refused.
_COLUMN_LIMIT_2D = 4000
_COLUMN_LIMIT_3D = 60_000

# The model's cells in one of the inversion's.
_SUBDIVISIONS_2D = 4
_SUBDIVISIONS_3D = 2
_SUBDIVISIONS_DOWN = 2

# Layers thicken downwards, as resolution coarsens: depth is the sum of a linear and a quadratic term in their number.
_LAYERS = 20  # of the inversion
_LINEAR_SHARE = 0.2
_QUADRATIC_SHARE = 0.8

_DEEP_RISE = 0.04  # of velocity, from the profile's end to the model's base, so that rays can go deeper
_DEEPEST_RISE_START = 0.9  # of the model's depth: the rise starts here if the profile goes on further
_CHECKER_SPACINGS = 6  # the least width of the checkerboard's squares


@dataclass(frozen=True)
class Layout:
    """`start` is the starting model, on the grid of the forward solver. `nodes` are the inversion's axes."""

    start: GridModel
    nodes: tuple[Array, Array, Array]

    @property
    def spacing_m(self) -> float:
        x_m = self.nodes[0]
        return float(x_m[1] - x_m[0])


def _rounded(value: float) -> float:
    """Rounded to half a unit of its first figure: 137 becomes 150."""
    step = 10 ** math.floor(math.log10(value)) / 2
    return float(round(value / step) * step)


def usual_spacing_m(shots_m: Array, stations_m: Array, picks: int, line: Line | None) -> float:
    """The default spacing of the inversion's nodes."""
    points_m = np.vstack([shots_m, stations_m])
    if line:
        length_m = np.ptp(line.along_m(points_m))
        sites = max(len(shots_m), len(stations_m))
        columns = np.clip(_COLUMNS_PER_SITE_2D * sites, _FEWEST_COLUMNS_2D, _MOST_COLUMNS_2D)
        return _rounded(length_m / columns)
    area_m2 = np.prod(np.ptp(points_m, axis=0))
    columns = np.clip(picks / _PICKS_PER_COLUMN_3D, _FEWEST_COLUMNS_3D, _MOST_COLUMNS_3D)
    return _rounded(math.sqrt(area_m2 / columns))


def usual_checker_m(pairs: Pairs, spacing_m: float) -> float:
    """The default width of the checkerboard's squares: six spacings, or more where stations or shots are sparse."""
    shots_m = np.unique(pairs.shot_m[:, :2], axis=0)
    stations_m = np.unique(pairs.station_m[:, :2], axis=0)
    sites_m = min(shots_m, stations_m, key=len)
    apart_m = 0.0
    if len(sites_m) > 1:
        distances_m, _ = KDTree(sites_m).query(sites_m, 2)  # to itself, and to its nearest neighbour
        apart_m = np.median(distances_m[:, 1])
    return _rounded(max(_CHECKER_SPACINGS * spacing_m, apart_m / 2))


def _even_axis(values_m: Array, spacing_m: float) -> Array:
    """The multiples of the spacing that cover the values, with at least one spacing to spare at each end."""
    first = (values_m.min() - spacing_m) // spacing_m
    last = -((-values_m.max() - spacing_m) // spacing_m)  # a division that rounds up
    return np.asarray(spacing_m * np.arange(first, last + 1))


def _subdivided(axis_m: Array, parts: int) -> Array:
    return np.asarray(np.linspace(axis_m[0], axis_m[-1], (len(axis_m) - 1) * parts + 1))


def _horizontal_nodes(points_m: Array, line: Line | None, spacing_m: float) -> tuple[Array, Array]:
    """The inversion's x and y axes."""
    places_m = line.along_m(points_m) if line else points_m
    columns = np.prod(np.ptp(places_m, axis=0) / spacing_m)
    limit = _COLUMN_LIMIT_2D if line else _COLUMN_LIMIT_3D
    if columns > limit:
        raise InputError(
            f"the grid would have {columns:.0f} columns, and the limit is {limit}; give a larger --spacing"
        )
    if line:
        return _even_axis(places_m, spacing_m), np.zeros(1)
    return _even_axis(places_m[:, 0], spacing_m), _even_axis(places_m[:, 1], spacing_m)


def lay_out(
    points_m: Array, line: Line | None, seafloor: Seafloor, profile: Profile, spacing_m: float, base_m: float
) -> Layout:
    """The grids that cover the shots and stations at `points_m`, down to `base_m` below the seafloor.

    The starting model is the profile, hung from the seafloor.
    """
    node_x_m, node_y_m = _horizontal_nodes(points_m, line, spacing_m)
    parts = _SUBDIVISIONS_2D if line else _SUBDIVISIONS_3D
    x_m = _subdivided(node_x_m, parts)
    y_m = _subdivided(node_y_m, parts)
    level = np.linspace(0, 1, _SUBDIVISIONS_DOWN * _LAYERS + 1)
    depth_m = base_m * (_LINEAR_SHARE * level + _QUADRATIC_SHARE * level**2)

    rise_from_m = min(profile.depth_m[-1], _DEEPEST_RISE_START * base_m)
    rise = _DEEP_RISE * (depth_m - rise_from_m).clip(0) / (base_m - rise_from_m)
    vp_m_s = np.tile(profile.at(depth_m) * (1 + rise), (len(x_m), len(y_m), 1))

    floor_m = np.empty((len(x_m), len(y_m)))  # filled once the model can say where its columns are
    isotropic = np.zeros((len(depth_m), 2))
    start = GridModel(x_m, y_m, depth_m, floor_m, vp_m_s, isotropic, line)
    floor_m[:] = seafloor(start.nodes_m()).reshape(floor_m.shape)
    return Layout(start, (node_x_m, node_y_m, depth_m[::_SUBDIVISIONS_DOWN]))
