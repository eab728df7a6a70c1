"""A 2-D or 3-D velocity model that hangs from the seafloor."""

from dataclasses import dataclass, replace

import numpy as np

from obsdeck.basics._types import Array
from shipboard.experiment._axis import Line
from shipboard.forward._lookup import resampled


@dataclass(frozen=True)
class GridModel:
    """P velocity on the axes x, y and depth below the seafloor. It is linear between nodes.

    `floor_m` is the seafloor's depth below the sea surface, by x and y. A 2-D model has a single y, of 0, and its x is
    the distance along its `line`.

    `anisotropy` has a row of A and B for each depth. A ray of azimuth t travels at vp (1 + A cos 2t + B sin 2t).
    """

    x_m: Array
    y_m: Array
    depth_m: Array
    floor_m: Array
    vp_m_s: Array
    anisotropy: Array
    line: Line | None = None

    @property
    def axes(self) -> tuple[Array, Array, Array]:
        return self.x_m, self.y_m, self.depth_m

    def on(self, x_m: Array, y_m: Array, depth_m: Array) -> "GridModel":
        """The same model, interpolated onto other axes. Its edges are carried outwards."""
        return replace(
            self,
            x_m=x_m,
            y_m=y_m,
            depth_m=depth_m,
            floor_m=resampled(self.floor_m, (self.x_m, self.y_m), (x_m, y_m)),
            vp_m_s=resampled(self.vp_m_s, self.axes, (x_m, y_m, depth_m)),
            anisotropy=resampled(self.anisotropy, (self.depth_m,), (depth_m,)),
        )

    def nodes_m(self) -> Array:
        """East and north of each column, in the order of `floor_m.ravel()`."""
        if self.line:
            return self.line.points_m(self.x_m)
        east_m, north_m = np.meshgrid(self.x_m, self.y_m, indexing="ij")
        return np.stack([east_m, north_m], axis=2).reshape(-1, 2)


def as_harmonics(percent: Array, fast_azimuth_deg: Array) -> Array:
    """Rows of A and B, for anisotropy given as percent = 100 (Vmax - Vmin) / Vmean and the azimuth of Vmax."""
    angle = np.radians(2 * fast_azimuth_deg)
    direction = np.column_stack([np.cos(angle), np.sin(angle)])
    return np.asarray(direction * percent[:, None] / 200)


def as_percent(anisotropy: Array) -> tuple[Array, Array]:
    """The inverse of `as_harmonics`: the percent, and the fast azimuth from 0 to 180 degrees."""
    a, b = anisotropy.T
    percent = 200 * np.hypot(a, b)
    fast_azimuth_deg = np.degrees(np.arctan2(b, a)) / 2 % 180
    return percent, fast_azimuth_deg
