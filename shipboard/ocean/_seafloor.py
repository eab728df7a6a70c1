"""The depth of the seafloor at points of the local map.

A `Seafloor` is just a function of position. This file makes one from each kind of source: a grid, one depth, scattered
soundings, a profile along x, or the depths of the stations themselves.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from scipy.interpolate import LinearNDInterpolator, RegularGridInterpolator
from scipy.spatial import Delaunay, KDTree, QhullError

from obsdeck.basics._types import Array
from shipboard.experiment._frame import Frame
from shipboard.experiment._tables import Geometry

# Takes rows of east and north, and gives the depth at each in metres, or NaN where it is not known.
Seafloor: TypeAlias = Callable[[Array], Array]

_NEAREST_SOUNDINGS = 6  # weighted by inverse distance
_SOFTENING_M2 = 1e-6  # keeps the weight finite at a sounding
_USUAL_SIDE_PERCENTILE = 75  # of the triangles' longest sides
_HOLE_SIDES = 8  # a triangle with a side longer than this many usual ones spans a hole


@dataclass(frozen=True)
class Grid:
    """Depths with a row per `y` and a column per `x`, both ascending and in the frame's own kind of position."""

    x: Array
    y: Array
    depth_m: Array

    def seafloor(self, frame: Frame) -> Seafloor:
        """Interpolates the grid bilinearly."""
        interpolate = RegularGridInterpolator((self.y, self.x), self.depth_m, bounds_error=False)

        def depth_m(xy_m: Array) -> Array:
            x, y = frame.from_metres(xy_m).T
            if frame.origin:  # count longitudes as the grid does
                x = (x - self.x[0]) % 360 + self.x[0]
            return np.asarray(interpolate((y, x)), float)

        return depth_m


def flat(depth_m: float) -> Seafloor:
    return lambda xy_m: np.full(len(xy_m), float(depth_m))


def inverse_distance_seafloor(points_m: Array) -> Seafloor:
    """Passes through scattered soundings (east, north, depth), weighting the nearest by inverse square distance."""
    tree = KDTree(points_m[:, :2])
    ranks = list(range(1, min(len(points_m), _NEAREST_SOUNDINGS) + 1))

    def depth_m(xy_m: Array) -> Array:
        distance_m, rows = tree.query(xy_m, ranks)
        weight = 1 / (distance_m**2 + _SOFTENING_M2)
        return np.asarray((weight * points_m[rows, 2]).sum(axis=1) / weight.sum(axis=1))

    return depth_m


def triangulated(points_m: Array) -> Seafloor:
    """Interpolates scattered soundings (east, north, depth) linearly, on their Delaunay triangles.

    The depth is NaN outside the triangles, and in any that is much wider than most, since that spans a hole.
    """
    try:
        mesh = Delaunay(points_m[:, :2])
    except (QhullError, ValueError):
        return flat(np.nan)
    interpolate = LinearNDInterpolator(mesh, points_m[:, 2])
    corners_m = points_m[mesh.simplices, :2]
    longest_side_m = np.linalg.norm(corners_m - np.roll(corners_m, 1, axis=1), axis=2).max(axis=1)
    usual_side_m = np.percentile(longest_side_m, _USUAL_SIDE_PERCENTILE)
    is_hole = np.append(longest_side_m > _HOLE_SIDES * usual_side_m, True)  # a point outside has the triangle -1

    def depth_m(xy_m: Array) -> Array:
        return np.where(is_hole[mesh.find_simplex(xy_m)], np.nan, interpolate(xy_m))

    return depth_m


def along_x(x_m: Array, depth_m: Array) -> Seafloor:
    """A profile along the x axis, the same at every y, and NaN beyond its ends."""
    return lambda xy_m: np.asarray(np.interp(xy_m[:, 0], x_m, depth_m, left=np.nan, right=np.nan))


def soundings(geometry: Geometry) -> Array:
    """East, north and the seafloor's depth, at the stations and at shots that have an altitude or a water depth."""
    shots = geometry.shots
    from_altitude_m = shots.state[:, 2] + shots.altitude_m
    floor_m = np.where(np.isfinite(shots.altitude_m), from_altitude_m, shots.water_depth_m)
    under_shots_m = np.column_stack([shots.state[:, :2], floor_m])[np.isfinite(floor_m)]
    return np.vstack([geometry.stations.state[:, :3], under_shots_m])


def from_geometry(geometry: Geometry) -> Seafloor:
    """The seafloor that the stations and shots imply, for a survey with no bathymetry."""
    return inverse_distance_seafloor(soundings(geometry))


def patched(first: Seafloor, second: Seafloor) -> Seafloor:
    """The first seafloor, with its holes filled from the second."""

    def depth_m(xy_m: Array) -> Array:
        depths_m = first(xy_m)
        holes = np.isnan(depths_m)
        if holes.any():
            depths_m[holes] = second(xy_m[holes])
        return depths_m

    return depth_m


def slope(seafloor: Seafloor, xy_m: Array, step_m: float = 10.0) -> Array:
    """The gradient of depth, by central differences: metres deeper per metre east and north. It is 0 beside a hole."""
    steps_m = np.eye(2) * step_m
    change_m = np.column_stack([seafloor(xy_m + step) - seafloor(xy_m - step) for step in steps_m])
    return np.asarray(np.nan_to_num(change_m / (2 * step_m)))
