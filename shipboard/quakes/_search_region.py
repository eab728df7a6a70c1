"""The volume in which earthquakes are sought, and the grid of places that are tried in it."""

from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from obsdeck.basics._types import Array
from shipboard.forward._quake_times import graded
from shipboard.ocean._seafloor import Seafloor

# The region's size follows the network's aperture, which is the diagonal of the box round the stations.
_REACH_APERTURES = 3  # the region's half-width
_REACH_EXTRA_M = 10_000  # which is added to that
_MAX_BEYOND_APERTURE_M = 200_000
_DEPTH_APERTURES = 1.5  # its depth below the stations
_DEPTH_LIMITS_M = (15_000, 120_000)
_TABLE_REACH = 0.75  # of its width, which takes travel-time tables from its centre past its corners

# The grids are even near the centre and the seafloor, and coarser further off.
_EVEN_APERTURE_PARTS = 40  # even for two station spacings from the centre, and at least this part of the aperture
_EVEN_DEPTH_PARTS = 10  # and for this part of the depth
_SEAFLOOR_NODES = 120  # from the centre to an edge
_SEARCH_NODES = 16  # from the centre to an edge
_SEARCH_DEPTHS = 14  # of which the top and bottom ones are not tried


class Region(NamedTuple):
    """Where earthquakes are sought, in metres. It is a named tuple so that Numba can take it.

    `floor` is the seafloor's depth on the axes `x` and `y`. `nodes` are rows of east, north and depth for the search.
    """

    x: Array
    y: Array
    floor: Array
    deepest: float
    nodes: Array

    @classmethod
    def around(cls, stations_m: Array, centre_m: Array, seafloor: Seafloor) -> "Region":
        aperture_m = float(np.hypot(*np.ptp(stations_m[:, :2], axis=0))) + 1
        spacing_m = np.median(KDTree(stations_m).query(stations_m, 2)[0][:, 1])
        even_m = max(2 * spacing_m, aperture_m / _EVEN_APERTURE_PARTS)
        reach_m = min(_REACH_APERTURES * aperture_m + _REACH_EXTRA_M, aperture_m + _MAX_BEYOND_APERTURE_M)
        thickness_m = float(np.clip(_DEPTH_APERTURES * aperture_m, *_DEPTH_LIMITS_M))

        def seafloor_grid(count: int) -> tuple[Array, Array]:
            """An axis about 0, and the points of the seafloor on the square grid that it makes about the centre."""
            half_m = graded(reach_m, even_m, count)
            axis_m = np.append(-half_m[:0:-1], half_m)
            xy_m = centre_m + np.stack(np.meshgrid(axis_m, axis_m, indexing="ij"), axis=2).reshape(-1, 2)
            return axis_m, np.column_stack([xy_m, seafloor(xy_m)])

        axis_m, points_m = seafloor_grid(_SEAFLOOR_NODES)
        floor_m = points_m[:, 2].reshape(len(axis_m), -1).copy()
        _, tops_m = seafloor_grid(_SEARCH_NODES)
        below_m = graded(thickness_m, thickness_m / _EVEN_DEPTH_PARTS, _SEARCH_DEPTHS)[1:-1]
        nodes_m = tops_m[:, None] + np.outer(below_m, (0, 0, 1))
        deepest_m = float(np.median(stations_m[:, 2])) + thickness_m
        return cls(axis_m + centre_m[0], axis_m + centre_m[1], floor_m, deepest_m, nodes_m.reshape(-1, 3))

    def reach_m(self, stations_m: Array) -> float:
        """The range that travel-time tables need, to cover the region from every station."""
        off_centre_m = np.abs(stations_m[:, :2] - (self.x.mean(), self.y.mean())).max()
        return float(off_centre_m + _TABLE_REACH * np.ptp(self.x))
