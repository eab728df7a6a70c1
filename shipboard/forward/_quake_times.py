"""Tables of P and S times from anywhere in the crust to the stations.

By reciprocity, the times are solved outwards from the stations, by fast marching. A table holds time over straight
distance, which is smooth enough to interpolate even beside the station.

A 1-D model hangs from the seafloor at each station, so one pair of tables serves them all. A 2-D or 3-D model has a
pair for each station.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numba import njit

from obsdeck.basics._types import Array
from shipboard.experiment._threads import in_threads
from shipboard.forward._eikonal import march
from shipboard.forward._grid_model import GridModel
from shipboard.forward._lookup import in_volume, on_map, place, resampled

# Vp/Vs. At sea it falls between two depths below the seafloor, as in Barclay and Wilcock (2004).
_MARINE_RATIO_DEPTHS_M = (250.0, 500.0)
_MARINE_RATIOS = (2.9, 1.8)
_LAND_RATIO = 1.73

# Round figures, for want of a profile: depths in m, and Vp in m/s.
_MARINE_PROFILE = (0, 300, 600, 2000, 6000, 9000, 60_000), (2500, 3200, 4800, 6300, 7000, 7800, 8100)
_LAND_PROFILE = (0, 2000, 6000, 25_000, 32_000, 60_000), (3500, 5300, 6000, 6600, 7900, 8100)

# The tables of a profile. An axis is evenly spaced out to about its scale; see `graded`.
_PROFILE_RANGE_SCALE_M = 1000
_PROFILE_DEPTH_SCALE_M = 400
_RANGE_PER_TURNING_DEPTH = 3  # a table goes as deep as its reach over this, so that far rays can turn
_BELOW_PROFILE = 1.1  # but for those rays, no deeper than this times the depth of the profile's last node
_CELL_SAMPLES = np.linspace(-0.4, 0.4, 5)  # in cells from a node: where slowness is sampled for the node's mean

# The tables of a 2-D or 3-D model.
_GRID_NODES_OUTWARDS = 36  # from the station, each way
_GRID_NODES_DOWN = 50
_GRID_SCALE_M = 500  # the scale of depth, and the least scale of range
_GRID_REACH_IN_SCALES = 15
_DEEP_GRADIENT_PER_S = 0.02  # of Vp, below the model's base

# The step of the central differences that give a time's derivatives.
_STEP_OF_DISTANCE = 0.002
_LEAST_STEP_M = 0.5


@dataclass(frozen=True)
class Speeds:
    """Vp and Vs by depth below the seafloor. They are linear between nodes."""

    depth_m: Array
    vp_m_s: Array
    vs_m_s: Array

    @classmethod
    def from_vp(cls, depth_m: Array, vp_m_s: Array, ratio: float | None, on_land: bool) -> "Speeds":
        """Adds Vs, from the `ratio` Vp/Vs. Without one, the usual ratio on land or at sea is taken."""
        if ratio or on_land:
            return cls(depth_m, vp_m_s, vp_m_s / (ratio or _LAND_RATIO))
        nodes = cls(depth_m, vp_m_s, vp_m_s).with_nodes(np.array(_MARINE_RATIO_DEPTHS_M))
        ratios = np.interp(nodes.depth_m, _MARINE_RATIO_DEPTHS_M, _MARINE_RATIOS)
        return cls(nodes.depth_m, nodes.vp_m_s, nodes.vp_m_s / ratios)

    @classmethod
    def usual(cls, ratio: float | None, on_land: bool) -> "Speeds":
        """A generic crust, for when no profile is given."""
        depth_m, vp_m_s = np.array(_LAND_PROFILE if on_land else _MARINE_PROFILE, float)
        return cls.from_vp(depth_m, vp_m_s, ratio, on_land)

    def at(self, depth_m: Array) -> Array:
        """Vp and then Vs, as a first axis."""
        vp_m_s = np.interp(depth_m, self.depth_m, self.vp_m_s)
        vs_m_s = np.interp(depth_m, self.depth_m, self.vs_m_s)
        return np.array([vp_m_s, vs_m_s])

    def with_nodes(self, depth_m: Array) -> "Speeds":
        """The same speeds, with nodes at these depths too."""
        new_m = np.setdiff1d(depth_m, self.depth_m)
        all_depths_m = np.concatenate([self.depth_m, new_m])
        all_speeds_m_s = np.hstack([[self.vp_m_s, self.vs_m_s], self.at(new_m)])
        order = np.argsort(all_depths_m, kind="stable")
        return Speeds(all_depths_m[order], *all_speeds_m_s[:, order])


class Tables(NamedTuple):
    """Time over distance from a station, in s/m, on the axes x, y and depth below the seafloor.

    The axes count from the station. With only one y, x is range. `factor` has a table for P and then one for S, for
    each station or for all. `floor` is each station's seafloor, as depth below that station.
    """

    x: Array
    y: Array
    z: Array
    factor: Array
    floor: Array


def graded(furthest_m: float, scale_m: float, count: int) -> Array:
    """An axis from 0, whose cells are even out to about `scale_m`, and then wider and wider."""
    return np.asarray(scale_m * np.sinh(np.linspace(0, np.arcsinh(furthest_m / scale_m), count)))


def _march_from_origin(x_m: Array, y_m: Array, z_m: Array, floor_m: Array, slowness_s_m: Array) -> Array:
    """One table, for a station on the seafloor at x = y = 0."""
    seeds_s = np.where(np.hypot(x_m[:, None], y_m) == 0, 0, np.inf)
    return march(x_m, y_m, z_m, floor_m, np.ascontiguousarray(slowness_s_m), seeds_s).astype(np.float32)


def profile_tables(speeds: Speeds, reach_m: float, depth_m: float, nodes: int = 240) -> Tables:
    """The pair of tables of a 1-D model, out to the range `reach_m` and at least down to `depth_m`."""
    turning_m = min(reach_m / _RANGE_PER_TURNING_DEPTH, speeds.depth_m[-1] * _BELOW_PROFILE)
    x_m = graded(reach_m, _PROFILE_RANGE_SCALE_M, nodes)
    y_m = np.zeros(1)
    z_m = graded(max(depth_m, turning_m), _PROFILE_DEPTH_SCALE_M, nodes)
    floor_m = np.zeros((nodes, 1))

    index = np.arange(nodes)
    sampled_m = np.interp(index[:, None] + _CELL_SAMPLES, index, z_m)
    factors = []
    for slowness_s_m in np.mean(1 / speeds.at(sampled_m), axis=2):  # P, then S
        factors.append(_march_from_origin(x_m, y_m, z_m, floor_m, np.tile(slowness_s_m, (nodes, 1, 1))))
    return Tables(x_m, y_m, z_m, np.array(factors), floor_m[None])


def grid_tables(model: GridModel, speeds: Speeds, stations_m: Array, reach_m: float, depth_m: float) -> Tables:
    """A pair of tables for each station, through a 2-D or 3-D model.

    Only Vp/Vs is taken from `speeds`. The model's edges are carried outwards, and its anisotropy is not used.
    """
    outwards_m = graded(reach_m, max(reach_m / _GRID_REACH_IN_SCALES, _GRID_SCALE_M), _GRID_NODES_OUTWARDS)
    axis_m = np.append(-outwards_m[:0:-1], outwards_m)
    middle = len(outwards_m) - 1
    z_m = graded(depth_m, _GRID_SCALE_M, _GRID_NODES_DOWN)
    vp_over_vs = np.divide(*speeds.at(z_m))

    def solve(station_m: Array) -> tuple[Array, Array]:
        x_m = axis_m + station_m[0]
        y_m = axis_m + station_m[1]
        if model.line:  # a 2-D model is the same on both sides of its line
            columns_m = np.stack(np.meshgrid(x_m, y_m, indexing="ij"), axis=2)
            x_m = model.line.along_m(columns_m).ravel()
            y_m = np.zeros(1)
        floor_m = resampled(model.floor_m, model.axes[:2], (x_m, y_m)).reshape(len(axis_m), -1)
        floor_m = floor_m - floor_m[middle, middle]
        vp_m_s = resampled(model.vp_m_s, model.axes, (x_m, y_m, z_m)).reshape(*floor_m.shape, -1)
        vp_m_s = vp_m_s + _DEEP_GRADIENT_PER_S * (z_m - model.depth_m[-1]).clip(0)
        p_table = _march_from_origin(axis_m, axis_m, z_m, floor_m, 1 / vp_m_s)
        s_table = _march_from_origin(axis_m, axis_m, z_m, floor_m, vp_over_vs / vp_m_s)
        return np.array([p_table, s_table]), floor_m

    factors, floors_m = zip(*in_threads(solve, stations_m), strict=True)
    return Tables(axis_m, axis_m, z_m, np.concatenate(factors), np.array(floors_m))


@njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
def _bisect(axis: Array, value: float) -> int:
    """The first node of the cell that holds a value."""
    low = 0
    high = len(axis) - 1
    while high - low > 1:
        middle = (low + high) // 2
        at_or_past = axis[middle] <= value
        low = middle if at_or_past else low
        high = high if at_or_past else middle
    return low


@njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
def _travel_time(tables: Tables, ray: int, dx: float, dy: float, dz: float) -> float:
    """The time of one ray, from a source at (dx, dy, dz) from its station."""
    distance = math.sqrt(dx * dx + dy * dy + dz * dz)
    is_1d = len(tables.y) == 1
    along = math.sqrt(dx * dx + dy * dy) if is_1d else dx
    at_x = place(tables.x, along, _bisect(tables.x, along))
    at_y = place(tables.y, dy, _bisect(tables.y, dy))
    below = dz if is_1d else dz - on_map(tables.floor[ray // 2], at_x, at_y)
    at_z = place(tables.z, below, _bisect(tables.z, below))
    return in_volume(tables.factor[ray % 2 if is_1d else ray], at_x, at_y, at_z) * distance


@njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
def travel_s(tables: Tables, rays: Array, apart: Array, slopes: bool) -> Array:
    """A row for each ray: its time and, with `slopes`, the time's derivatives by the source's x, y and depth.

    A ray is numbered as twice its station's row, plus 1 for S. `apart` is the source's position less the station's.
    """
    out = np.empty((len(rays), 4 if slopes else 1))
    for n in range(len(rays)):
        dx = apart[n, 0]
        dy = apart[n, 1]
        dz = apart[n, 2]
        out[n, 0] = _travel_time(tables, rays[n], dx, dy, dz)
        step = _STEP_OF_DISTANCE * (abs(dx) + abs(dy) + abs(dz)) + _LEAST_STEP_M
        for axis in range(3 if slopes else 0):
            step_x = step * (axis == 0)
            step_y = step * (axis == 1)
            step_z = step * (axis == 2)
            ahead = _travel_time(tables, rays[n], dx + step_x, dy + step_y, dz + step_z)
            behind = _travel_time(tables, rays[n], dx - step_x, dy - step_y, dz - step_z)
            out[n, axis + 1] = (ahead - behind) / (2 * step)
    return out
