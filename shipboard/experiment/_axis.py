"""The straight line on which a 2-D survey and its model lie."""

from dataclasses import dataclass

import numpy as np

from obsdeck.basics._types import Array

_MAX_SCATTER_RATIO = 0.03  # points lie on a line if their scatter across it, over that along it, is no more than this


@dataclass(frozen=True)
class Line:
    """The x axis of a 2-D model: where x is 0, and the unit vector along it, as east and north."""

    origin_m: Array
    heading: Array

    def along_m(self, xy_m: Array) -> Array:
        """The x of each map point's projection onto the line."""
        return np.asarray((xy_m - self.origin_m) @ self.heading)

    def points_m(self, along_m: Array) -> Array:
        """East and north of the line's point at each x."""
        return np.asarray(self.origin_m + along_m[:, None] * self.heading)


def line_through(points_m: Array) -> Line | None:
    """The principal axis of map points, or None if they do not lie along a line.

    A survey along the map's x axis keeps its x. Otherwise x counts from the western end, or from the southern end of a
    line that runs more north than east.
    """
    variances, axes = np.linalg.eigh(np.cov(points_m.T))  # in ascending order
    if variances[0] > _MAX_SCATTER_RATIO**2 * variances[1]:
        return None
    if np.ptp(points_m[:, 1]) == 0:
        return Line(np.array([0, points_m[0, 1]]), np.array([1.0, 0.0]))
    long_axis = axes[:, 1]
    heading = long_axis * np.sign(long_axis[np.abs(long_axis).argmax()])
    centre_m = points_m.mean(axis=0)
    along_m = (points_m - centre_m) @ heading
    return Line(centre_m + heading * along_m.min(), heading)
