"""A field of first-arrival times from one source, and where a ray between it and the water crosses the seafloor.

The water is not gridded. By Fermat's principle, the ray from a point in the water enters the seafloor where the time
through the water plus the field's time in the crust is least. `entries` searches for that point.

All positions are in metres from the field's source, and true depth is positive down.
"""

import math
from typing import NamedTuple

import numpy as np
from numba import njit

from obsdeck.basics._types import Array
from shipboard.forward._lookup import on_map, place

# The scan for an entry point, in heights above the seafloor: towards the source, and to the side of that.
_SCAN_ALONG = np.tan(np.radians(np.arange(-30, 82, 3.0)))
_SCAN_ACROSS = np.linspace(-0.5, 0.5, 11)

# The compass search that refines the best point of the scan. A round tries each of four directions.
_COMPASS_TRIALS = 80
_COMPASS_FIRST_STEP = 0.05  # of the height
_COMPASS_SHRINK = 0.8  # of the step, in each round

_THINNEST_WATER_M = 0.1  # over less than this, the mean slowness cannot be had from a difference of times
_NOMINAL_WATER_S_M = 1 / 1500


class Field(NamedTuple):
    """First-arrival times on the axes x, y and z, where z is depth below the seafloor.

    `factor` is time over straight distance, as `march` gives it. `top` is the factor on the seafloor, and `seeds` the
    factor of the water wave there.
    """

    x: Array
    y: Array
    z: Array
    factor: Array
    top: Array
    seeds: Array


class Crust(NamedTuple):
    """The arrays of a `GridModel`, in a form that kernels accept."""

    x: Array
    y: Array
    z: Array
    floor: Array
    vp: Array
    anisotropy: Array


class WaterColumn(NamedTuple):
    """Vertical time from the sea surface, at even steps of depth. `source` is the depth of the field's source."""

    step: float
    time: Array
    source: float


@njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
def _vertical_time(water: WaterColumn, depth: float) -> float:
    """The time straight down from the sea surface to a depth below the source."""
    at = (depth + water.source) / water.step
    k = min(max(int(at), 0), len(water.time) - 2)
    return np.float64(water.time[k] + (at - k) * (water.time[k + 1] - water.time[k]))


@njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
def entries(field: Field, crust: Crust, water: WaterColumn, ends: Array) -> Array:
    """The point of the seafloor that gives the least time, for each end (x, y, height above the seafloor).

    Each row of the result has that point's x, y and true depth, and the field's time there. In the search, the ray in
    the water is straight, and has the mean slowness of the depths that it crosses.
    """
    points = np.empty((len(ends), 4))
    field_i = field_j = crust_i = crust_j = 0  # the cells last visited, from which `place` starts its search
    for n in range(len(ends)):
        x = ends[n, 0]
        y = ends[n, 1]
        height = ends[n, 2]
        depth = on_map(crust.floor, place(crust.x, x, crust_i), place(crust.y, y, crust_j)) - height
        reach = math.sqrt(x * x + y * y)
        if reach > 0:  # towards the source
            heading_x = -x / reach
            heading_y = -y / reach
        else:
            heading_x = 1.0
            heading_y = 0.0
        lanes = len(_SCAN_ACROSS) if len(field.y) > 1 else 1  # in 2-D a ray cannot go to the side
        scan_trials = len(_SCAN_ALONG) * lanes
        trials = scan_trials + _COMPASS_TRIALS if height > 0 else 1
        best_time = np.inf
        best_along = 0.0
        best_aside = 0.0
        step = _COMPASS_FIRST_STEP * height
        for trial in range(trials):
            if trial < scan_trials:
                aside = height * _SCAN_ACROSS[trial % lanes] * (lanes > 1)
                along = min(height * _SCAN_ALONG[trial // lanes], reach)
            else:
                direction = (trial - scan_trials) % 4
                step *= _COMPASS_SHRINK if direction == 0 else 1.0
                aside = best_aside + step * ((direction == 2) - (direction == 3)) * (lanes > 1)
                along = best_along + step * ((direction == 0) - (direction == 1))
            entry_x = x + along * heading_x - aside * heading_y
            entry_y = y + along * heading_y + aside * heading_x

            crust_x = place(crust.x, entry_x, crust_i)
            crust_y = place(crust.y, entry_y, crust_j)
            field_x = place(field.x, entry_x, field_i)
            field_y = place(field.y, entry_y, field_j)
            crust_i = crust_x[0]
            crust_j = crust_y[0]
            field_i = field_x[0]
            field_j = field_y[0]
            floor = on_map(crust.floor, crust_x, crust_y)
            factor = on_map(field.top, field_x, field_y)
            crust_time = factor * math.sqrt(entry_x * entry_x + entry_y * entry_y + floor * floor)

            # The mean is over half a metre more at each end, so that a level ray has one too.
            drop = floor - depth
            if abs(drop + 1) > _THINNEST_WATER_M:
                slowness = (_vertical_time(water, floor + 0.5) - _vertical_time(water, depth - 0.5)) / (drop + 1)
            else:
                slowness = _NOMINAL_WATER_S_M
            time = crust_time + slowness * math.sqrt(along * along + aside * aside + drop * drop)
            if time < best_time:
                best_time = time
                best_along = along
                best_aside = aside
                points[n, 0] = entry_x
                points[n, 1] = entry_y
                points[n, 2] = floor
                points[n, 3] = crust_time
    return points


@njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
def gradients(field: Field, slope: Array) -> Array:
    """The factor and its derivatives by x, y and true depth, as a last axis. `slope` is the seafloor's.

    Differences are centred, except at the edges. Those along the grid's x and y follow the seafloor, so its slope
    times the vertical derivative is taken off them.
    """
    x = field.x
    y = field.y
    z = field.z
    factor = field.factor
    gradient = np.empty((*factor.shape, 4), np.float32)
    for i in range(len(x)):
        i0 = max(i - 1, 0)
        i1 = min(i + 1, len(x) - 1)
        for j in range(len(y)):
            j0 = max(j - 1, 0)
            j1 = min(j + 1, len(y) - 1)
            per_x = 1 / (x[i1] - x[i0])
            per_y = 1 / max(y[j1] - y[j0], 1e-9)
            for k in range(len(z)):
                k0 = max(k - 1, 0)
                k1 = min(k + 1, len(z) - 1)
                by_depth = (factor[i, j, k1] - factor[i, j, k0]) / (z[k1] - z[k0])
                gradient[i, j, k, 0] = factor[i, j, k]
                gradient[i, j, k, 3] = by_depth
                gradient[i, j, k, 1] = (factor[i1, j, k] - factor[i0, j, k]) * per_x - slope[i, j, 0] * by_depth
                gradient[i, j, k, 2] = (factor[i, j1, k] - factor[i, j0, k]) * per_y - slope[i, j, 1] * by_depth
    return gradient
