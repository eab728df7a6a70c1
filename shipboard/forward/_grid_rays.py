"""Rays through a field of first-arrival times: their paths, their times and their sensitivities.

A ray runs along the gradient of the time. So `follow` starts where the ray leaves the crust, and steps down that
gradient by the midpoint rule until it comes to the source.

`integrate` then sums the ray's time along its path through the model itself. By Fermat's principle, the field's errors
count only in the second order. It also shares the time among the nodes of the inversion's grid, by the weights of
linear interpolation. A node's share is the derivative of the ray's time by the log of the slowness there.

All positions are in metres from the field's source, and true depth is positive down.
"""

import math

import numpy as np
from numba import njit

from obsdeck.basics._types import Array
from shipboard.forward._grid_field import Crust, Field
from shipboard.forward._lookup import Place, in_volume, on_map, place

# The length of a step along a ray.
_STEP_CELLS = 0.8
_LEAST_DIP = 0.08  # a flatter ray is stepped as if it had this dip
_LONGEST_STEP = 0.4  # of the distance left to the source
_MOST_STEPS = 40  # for each node along the field's three axes; a ray that needs more is lost

_WATER_WAVE_FIRST = 0.998  # where the field's time is over this share of the water wave's, that wave is the first
_GAUSS_POINT = 0.2886751  # 1 / sqrt(12): two-point Gauss quadrature samples a segment this far from its middle
_NEGLIGIBLE_SHARE = 2e-4  # of a ray's time over the root of its count of nodes; smaller sensitivities are dropped
_FIRST_CAPACITY = 1024  # entries of the sparse matrix, which doubles as it fills

# The columns of a path.
_X = 0
_Y = 1
_Z = 2  # true depth
_BELOW = 3  # depth below the seafloor


@njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
def _towards_source(
    gradient: Array, at_x: Place, at_y: Place, at_z: Place, x: float, y: float, z: float
) -> tuple[float, float, float]:
    """The unit vector against the time's gradient at (x, y, z). `gradient` is from `gradients`."""
    factor = gx = gy = gz = 0.0
    for corner in range(8 if at_y[2] > 0 else 4):
        i, weight_x = (at_x[1], at_x[2]) if corner & 1 else (at_x[0], 1 - at_x[2])
        k, weight_z = (at_z[1], at_z[2]) if corner & 2 else (at_z[0], 1 - at_z[2])
        j, weight_y = (at_y[1], at_y[2]) if corner & 4 else (at_y[0], 1 - at_y[2])
        ui = np.uint64(i)
        uj = np.uint64(j)
        uk = np.uint64(k)
        weight = weight_x * weight_y * weight_z
        factor += weight * gradient[ui, uj, uk, 0]
        gx += weight * gradient[ui, uj, uk, 1]
        gy += weight * gradient[ui, uj, uk, 2]
        gz += weight * gradient[ui, uj, uk, 3]
    # T = r factor, so r grad T = factor (x, y, z) + r² grad factor.
    r_squared = x * x + y * y + z * z
    gx = factor * x + r_squared * gx
    gy = factor * y + r_squared * gy
    gz = factor * z + r_squared * gz
    scale = -1 / (math.sqrt(gx * gx + gy * gy + gz * gz) + 1e-30)
    return gx * scale, gy * scale, gz * scale


@njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
def follow(field: Field, gradient: Array, crust: Crust, start: Array, path: Array) -> int:
    """Traces a ray from `start`, on the seafloor, back to the source or to where the wave came out of the water.

    Fills rows of `path` with x, y, true depth and depth below the seafloor. Returns the number of rows, or minus that
    number if the ray lost its way.
    """
    field_xs = field.x
    field_ys = field.y
    field_zs = field.z
    crust_xs = crust.x
    crust_ys = crust.y
    floors = crust.floor
    x = start[0]
    y = start[1]
    z = start[2]
    below = 0.0
    at_x = place(field_xs, x, 0)
    at_y = place(field_ys, y, 0)
    at_z = place(field_zs, 0.0, 0)
    crust_x = place(crust_xs, x, 0)
    crust_y = place(crust_ys, y, 0)
    source_in_water = on_map(floors, place(crust_xs, 0.0, 0), place(crust_ys, 0.0, 0)) > 1e-6
    dx, dy, dz = _towards_source(gradient, at_x, at_y, at_z, x, y, z)
    for n in range(len(path) - 1):
        path[n, _X] = x
        path[n, _Y] = y
        path[n, _Z] = z
        path[n, _BELOW] = below
        distance = math.sqrt(x * x + y * y + z * z)
        cell_width = field_xs[at_x[1]] - field_xs[at_x[0]]
        cell_height = field_zs[at_z[1]] - field_zs[at_z[0]]
        cell_width = max(cell_width, field_ys[at_y[1]] - field_ys[at_y[0]])
        cell_width = min(cell_width, 0.5 * distance + cell_height)

        leaving_crust = source_in_water and below == 0 and dz < 0
        if leaving_crust and on_map(field.top, at_x, at_y) > _WATER_WAVE_FIRST * on_map(field.seeds, at_x, at_y):
            return n + 1
        if not source_in_water and distance < field_zs[1]:  # within a cell of the source, so go straight to it
            path[n + 1] = 0.0
            return n + 2

        # A step crosses less than one cell, both sideways and downwards.
        dip_from_seafloor = 1.0
        if n:
            last_run = abs(path[n - 1, _X] - x) + abs(path[n - 1, _Y] - y)
            dip_from_seafloor = abs(path[n - 1, _BELOW] - below) / max(last_run, 1e-9)
        dip = max(min(abs(dz), dip_from_seafloor), _LEAST_DIP)
        step = _STEP_CELLS * min(cell_width, cell_height / dip)
        step = min(step, _LONGEST_STEP * distance)

        # The midpoint rule: half a step finds the direction for the whole one. The ray is kept within the crust.
        for share in (0.5, 1.0):
            next_x = x + share * step * dx
            next_y = y + share * step * dy
            next_z = z + share * step * dz
            crust_x = place(crust_xs, next_x, crust_x[0])
            crust_y = place(crust_ys, next_y, crust_y[0])
            floor = on_map(floors, crust_x, crust_y)
            below = min(max(next_z - floor, 0.0), field_zs[-1])
            at_x = place(field_xs, next_x, at_x[0])
            at_y = place(field_ys, next_y, at_y[0])
            at_z = place(field_zs, below, at_z[0])
            next_z = floor + below
            dx, dy, dz = _towards_source(gradient, at_x, at_y, at_z, next_x, next_y, next_z)
        x = next_x
        y = next_y
        z = next_z
    return 1 - len(path)


@njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
def integrate(
    crust: Crust,
    path: Array,
    node_xs: Array,
    node_ys: Array,
    node_zs: Array,
    node_times: Array,
    touched: Array,
    harmonics: Array,
) -> tuple[float, int]:
    """The time along a path, and the number of nodes that have a share in it.

    The nodes are those of the inversion's grid. Their shares are added to `node_times`, which is that grid flattened,
    and they are listed in `touched`. `harmonics` gets the time weighted by cos 2t and by sin 2t, where t is the ray's
    azimuth, for each of that grid's depths.
    """
    crust_xs = crust.x
    crust_ys = crust.y
    crust_zs = crust.z
    vp = crust.vp
    anisotropy = crust.anisotropy
    crust_x = crust_y = crust_z = at_x = at_y = at_z = (0, 0, 0.0)
    total = 0.0
    count = 0
    for n in range(len(path) - 1):
        dx = path[n + 1, _X] - path[n, _X]
        dy = path[n + 1, _Y] - path[n, _Y]
        dz = path[n + 1, _Z] - path[n, _Z]
        x = path[n, _X] + dx / 2
        y = path[n, _Y] + dy / 2
        below = (path[n, _BELOW] + path[n + 1, _BELOW]) / 2
        crust_x = place(crust_xs, x, crust_x[0])
        crust_y = place(crust_ys, y, crust_y[0])
        run_squared = dx * dx + dy * dy + 1e-30
        cos_2t = (dy * dy - dx * dx) / run_squared
        sin_2t = 2 * dx * dy / run_squared

        # The segment's time, from its slowness at two depths.
        slowness = 0.0
        for offset in (-_GAUSS_POINT, _GAUSS_POINT):
            crust_z = place(crust_zs, below + offset * (path[n + 1, _BELOW] - path[n, _BELOW]), crust_z[0])
            upper, lower, share = crust_z
            speed_up = anisotropy[upper, 0] * cos_2t + anisotropy[upper, 1] * sin_2t
            speed_up += share * (anisotropy[lower, 0] * cos_2t + anisotropy[lower, 1] * sin_2t - speed_up)
            slowness += 0.5 / (in_volume(vp, crust_x, crust_y, crust_z) * (1 + speed_up))
        time = slowness * math.sqrt(run_squared + dz * dz)
        total += time

        # Share that time among the nodes round the segment's middle.
        at_x = place(node_xs, x, at_x[0])
        at_y = place(node_ys, y, at_y[0])
        at_z = place(node_zs, below, at_z[0])
        for k, weight_z in ((at_z[0], 1 - at_z[2]), (at_z[1], at_z[2])):
            harmonics[k, 0] += time * weight_z * cos_2t
            harmonics[k, 1] += time * weight_z * sin_2t
            for corner in range(4 if at_y[2] > 0 else 2):
                i, weight_x = (at_x[1], at_x[2]) if corner & 1 else (at_x[0], 1 - at_x[2])
                j, weight_y = (at_y[1], at_y[2]) if corner & 2 else (at_y[0], 1 - at_y[2])
                node = np.uint64((i * len(node_ys) + j) * len(node_zs) + k)
                if node_times[node] == 0:
                    touched[count] = node
                    count += 1
                node_times[node] += time * weight_z * weight_x * weight_y + 1e-30  # never 0, so listed only once
    return total, count


@njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
def trace_all(
    field: Field, gradient: Array, crust: Crust, starts: Array, node_xs: Array, node_ys: Array, node_zs: Array
) -> tuple[Array, Array, Array, Array, Array]:
    """Follows and integrates the ray from each of `starts`. Returns five arrays.

    The first has a row for each ray: its time (NaN if it was lost), its greatest depth below the seafloor, and the x, y
    and true depth of its far end. The second has its harmonics, as in `integrate`. The others are the data, columns
    and row starts of a CSR matrix of the time that each ray spends by each node.
    """
    path = np.empty((_MOST_STEPS * (len(field.x) + len(field.y) + len(field.z)), 4))
    node_count = len(node_xs) * len(node_ys) * len(node_zs)
    node_times = np.zeros(node_count)
    touched = np.empty(node_count, np.int32)
    rays = np.empty((len(starts), 5))
    harmonics = np.zeros((len(starts), len(node_zs), 2), np.float32)
    data = np.empty(_FIRST_CAPACITY, np.float32)
    columns = np.empty(_FIRST_CAPACITY, np.int32)
    row_starts = np.zeros(len(starts) + 1, np.int32)
    for n in range(len(starts)):
        length = follow(field, gradient, crust, starts[n], path)
        filled = row_starts[n]
        count = 0
        rays[n, 0] = np.nan
        if length > 0:
            rays[n, 0], count = integrate(
                crust, path[:length], node_xs, node_ys, node_zs, node_times, touched, harmonics[n]
            )
        last = abs(length) - 1
        rays[n, 1] = path[: last + 1, _BELOW].max()
        rays[n, 2] = path[last, _X]
        rays[n, 3] = path[last, _Y]
        rays[n, 4] = path[last, _Z]

        # Move the ray's shares into its row of the matrix, and clear them for the next ray.
        while filled + count > len(data):
            data = np.concatenate((data, data))
            columns = np.concatenate((columns, columns))
        for node in touched[:count]:
            if node_times[node] > _NEGLIGIBLE_SHARE * rays[n, 0] / math.sqrt(count):
                data[filled] = node_times[node]
                columns[filled] = node
                filled += 1
            node_times[node] = 0.0
        row_starts[n + 1] = filled
    size = row_starts[-1]
    return rays, harmonics, data[:size].copy(), columns[:size].copy(), row_starts
