"""First-arrival times on a grid that hangs from the seafloor, by factored, second-order fast marching.

The travel time T obeys the eikonal equation, |grad T| = s, where s is the slowness. Fast marching solves it outwards
from the source. A heap holds the trial times of the nodes on the wavefront. The earliest of them is accepted as final,
and each of its six neighbours gets a new trial time from upwind differences of the accepted times.

Factoring: T is written as the straight distance from the source times a smooth factor. It is the factor that is
differenced, so the cone of T at the source costs no accuracy.

The grid: its axes are x, y and depth below the seafloor, and each may be unevenly spaced. The seafloor's slope makes
the axes oblique. With the slopes hx and hy, and the derivatives px, py and pz of T along the axes, the equation is

    (px - hx pz)² + (py - hy pz)² + pz² = s².

Obliqueness can make an upwind neighbour later than its node. Such a neighbour is left out, which costs an error of the
third order in the slope.

The kernels cast indices to np.uint64 so that Numba leaves out its test for a negative index.
"""

import math

import numpy as np
from numba import njit

from obsdeck.basics._types import Array

_PAD = 2  # nodes of infinite time round the grid, so that a second-order stencil needs no test of bounds

# The heap holds a node's indices in one integer: i << _I_SHIFT | j << _J_SHIFT | k.
_I_SHIFT = 40
_J_SHIFT = 20
_INDEX_MASK = 0xFFFFF

# The columns of the array of accepted nodes.
_TIME = 0
_FACTOR = 1


def slopes(x_m: Array, y_m: Array, floor_m: Array) -> Array:
    """The seafloor's slope along x and along y, as a last axis. Along an axis of one node it is zero."""
    by_axis = []
    for number, axis_m in enumerate((x_m, y_m)):
        if len(axis_m) > 1:
            by_axis.append(np.gradient(floor_m, axis_m, axis=number))
        else:
            by_axis.append(0 * floor_m)
    return np.stack(by_axis, axis=2)


def _one_sided_weights(near_m: Array, far_m: Array) -> Array:
    """Weights of one-sided differences, given the steps from a node to its neighbour and from that to the next.

    With the columns w0 to w3, the first-order difference is w0 (f - f_near), and the second-order one is
    w1 f - w2 f_near + w3 f_far.
    """
    both_m = near_m + far_m
    first_order = 1 / near_m
    of_node = 1 / near_m + 1 / both_m
    of_near = both_m / (near_m * far_m)
    of_far = near_m / (far_m * both_m)
    return np.column_stack([first_order, of_node, of_near, of_far])


def _stencils(axis_m: Array) -> Array:
    """The weights of `_one_sided_weights`, by node and by side: 0 for a backward difference, and 1 for a forward."""
    steps_m = np.pad(np.diff(axis_m), 2, constant_values=1.0)
    backward = _one_sided_weights(steps_m[1:-2], steps_m[:-3])
    forward = -_one_sided_weights(steps_m[2:-1], steps_m[3:])
    return np.stack([backward, forward], axis=1)


@njit(cache=True, nogil=True, fastmath={"contract", "arcp", "nsz"}, error_model="numpy", inline="always")
def _upwind(accepted: Array, at: int, stride: int, stencils: Array, node: int) -> tuple[float, float, float]:
    """The upwind difference along one axis, at row `at` of `accepted`, which is number `node` along that axis.

    Returns the time of the earlier neighbour, and `weight` and `rest` such that the factor's derivative is
    weight * factor - rest. The time is infinite if neither neighbour has been accepted.
    """
    time_before = accepted[np.uint64(at - stride), _TIME]
    time_after = accepted[np.uint64(at + stride), _TIME]
    if time_before <= time_after:
        side = 0
        step = -stride
        time = time_before
    else:
        side = 1
        step = stride
        time = time_after
    if time == np.inf:
        return time, 0.0, 0.0
    near = np.uint64(at + step)
    far = np.uint64(at + 2 * step)
    row = np.uint64(node)
    if accepted[far, _TIME] <= time:  # the wave passed both nodes in turn, so the second order can be used
        rest = stencils[row, side, 2] * accepted[near, _FACTOR] - stencils[row, side, 3] * accepted[far, _FACTOR]
        return time, stencils[row, side, 1], rest
    return time, stencils[row, side, 0], stencils[row, side, 0] * accepted[near, _FACTOR]


@njit(cache=True, nogil=True, fastmath={"contract", "arcp", "nsz"}, error_model="numpy", inline="always")
def _ray_direction(
    hx: float, hy: float, px: float, py: float, pz: float, use_x: bool, use_y: bool, use_z: bool
) -> tuple[float, float, float]:
    """The ray's direction along the grid's axes, from the time's derivatives px, py, pz and the slopes hx, hy.

    This is the metric times p, so its product with p is |grad T|². The ray does not move along an unused axis.
    """
    px = px if use_x else 0.0
    py = py if use_y else 0.0
    hx = hx if use_x else 0.0
    hy = hy if use_y else 0.0
    if use_z:
        along_x = px - hx * pz
        along_y = py - hy * pz
        return along_x, along_y, pz - hx * along_x - hy * along_y
    implied_pz = (hx * px + hy * py) / (1 + hx * hx + hy * hy)
    return px - hx * implied_pz, py - hy * implied_pz, 0.0


@njit(cache=True, nogil=True, error_model="numpy")
def _push(times: Array, nodes: Array, hole: int, time: float, node: int) -> None:
    """Puts a node into a binary heap, sifting it up from the free place `hole`."""
    while hole > 0:
        parent = (hole - 1) >> 1
        if times[np.uint64(parent)] <= time:
            break
        times[np.uint64(hole)] = times[np.uint64(parent)]
        nodes[np.uint64(hole)] = nodes[np.uint64(parent)]
        hole = parent
    times[np.uint64(hole)] = time
    nodes[np.uint64(hole)] = node


@njit(cache=True, nogil=True, error_model="numpy")
def _drop_earliest(times: Array, nodes: Array, size: int) -> None:
    """Removes the root of the heap, which leaves `size` entries. The hole sinks to a leaf, and the last fills it."""
    hole = 0
    while 2 * hole + 1 < size:
        child = 2 * hole + 1
        child += times[np.uint64(child + 1)] < times[np.uint64(child)]  # the earlier of the two, without a branch
        times[np.uint64(hole)] = times[np.uint64(child)]
        nodes[np.uint64(hole)] = nodes[np.uint64(child)]
        hole = child
    if hole < size:
        _push(times, nodes, hole, times[size], nodes[size])


@njit(cache=True, nogil=True, fastmath={"contract", "arcp", "nsz"}, error_model="numpy")
def _march(
    x: Array,
    y: Array,
    z: Array,
    floor: Array,
    slope: Array,
    slowness: Array,
    stencils_x: Array,
    stencils_y: Array,
    stencils_z: Array,
    seeds: Array,
) -> Array:
    """The kernel of `march`. Returns the factor at each node."""
    nx, ny, nz = slowness.shape
    factors = np.empty(slowness.shape)

    # The padded grid is flattened: node (i, j, k) is row origin + i * stride_x + j * stride_y + k.
    pad_y = _PAD if ny > 1 else 0
    stride_y = nz + _PAD
    stride_x = stride_y * (ny + pad_y)
    origin = _PAD * stride_x
    accepted = np.full(((nx + 2 * _PAD) * stride_x, 2), np.inf)
    trial = np.full(len(accepted), np.inf)

    # A node is pushed again whenever its trial time changes. Its stale entries are skipped when they come up.
    capacity = 3 * len(accepted) + nx * ny
    heap_times = np.empty(capacity)
    heap_nodes = np.empty(capacity, np.int64)
    heap_size = 0

    for i in range(nx):
        for j in range(ny):
            if seeds[i, j] < np.inf:
                distance = math.sqrt(x[i] ** 2 + y[j] ** 2 + floor[i, j] ** 2)
                trial[origin + i * stride_x + j * stride_y] = seeds[i, j]
                factors[i, j, 0] = seeds[i, j] / distance if distance > 0 else slowness[i, j, 0]
                _push(heap_times, heap_nodes, heap_size, seeds[i, j], i << _I_SHIFT | j << _J_SHIFT)
                heap_size += 1

    while heap_size:
        # Accept the earliest node of the wavefront.
        earliest = heap_times[0]
        node = heap_nodes[0]
        heap_size -= 1
        _drop_earliest(heap_times, heap_nodes, heap_size)
        centre_i = node >> _I_SHIFT
        centre_j = node >> _J_SHIFT & _INDEX_MASK
        centre_k = node & _INDEX_MASK
        centre = np.uint64(origin + centre_i * stride_x + centre_j * stride_y + centre_k)
        if earliest != trial[centre] or accepted[centre, _TIME] < np.inf:
            continue
        accepted[centre, _TIME] = earliest
        accepted[centre, _FACTOR] = factors[centre_i, centre_j, centre_k]

        for neighbour in range(6):  # +x, -x, +y, -y, +z, -z
            i = centre_i + (neighbour == 0) - (neighbour == 1)
            j = centre_j + (neighbour == 2) - (neighbour == 3)
            k = centre_k + (neighbour == 4) - (neighbour == 5)
            at = origin + i * stride_x + j * stride_y + k
            if not (0 <= i < nx and 0 <= j < ny and 0 <= k < nz) or accepted[np.uint64(at), _TIME] < np.inf:
                continue
            ui = np.uint64(i)
            uj = np.uint64(j)
            uk = np.uint64(k)
            hx = slope[ui, uj, 0]
            hy = slope[ui, uj, 1]
            below_source = z[uk] + floor[ui, uj]
            s = slowness[ui, uj, uk]
            distance = math.sqrt(x[ui] * x[ui] + y[uj] * y[uj] + below_source * below_source) + 1e-12

            time_x, weight_x, rest_x = _upwind(accepted, at, stride_x, stencils_x, i)
            time_y, weight_y, rest_y = _upwind(accepted, at, stride_y, stencils_y, j) if ny > 1 else (np.inf, 0.0, 0.0)
            time_z, weight_z, rest_z = _upwind(accepted, at, 1, stencils_z, k)

            # T = distance * factor, so by the product rule its derivative along each axis is a * factor - b.
            per_distance = 1 / distance
            ax = (x[ui] + below_source * hx) * per_distance + distance * weight_x
            ay = (y[uj] + below_source * hy) * per_distance + distance * weight_y
            az = below_source * per_distance + distance * weight_z
            bx = distance * rest_x
            by = distance * rest_y
            bz = distance * rest_z

            # The eikonal equation is then a quadratic in the factor. Its root is causal if the ray comes from the
            # upwind side on every axis. If not, the worst axis is dropped, and the equation is solved again.
            use_x = time_x < np.inf
            use_y = time_y < np.inf
            use_z = time_z < np.inf
            factor = np.inf
            while use_x or use_y or use_z:
                ux, uy, uz = _ray_direction(hx, hy, ax, ay, az, use_x, use_y, use_z)
                vx, vy, vz = _ray_direction(hx, hy, bx, by, bz, use_x, use_y, use_z)
                quadratic = ax * ux + ay * uy + az * uz
                linear = bx * ux + by * uy + bz * uz
                discriminant = linear * linear - quadratic * (bx * vx + by * vy + bz * vz - s * s)
                factor = (linear + math.sqrt(max(discriminant, 0.0))) / quadratic
                inflow_x = (ux * factor - vx) * weight_x
                inflow_y = (uy * factor - vy) * weight_y
                inflow_z = (uz * factor - vz) * weight_z
                if (discriminant >= 0 and min(inflow_x, inflow_y, inflow_z) >= 0) or use_x + use_y + use_z == 1:
                    break
                inflow_x = inflow_x if use_x else np.inf
                inflow_y = inflow_y if use_y else np.inf
                inflow_z = inflow_z if use_z else np.inf
                if inflow_x <= inflow_y and inflow_x <= inflow_z:
                    use_x = False
                elif inflow_y <= inflow_z:
                    use_y = False
                else:
                    use_z = False

            time = max(factor * distance, min(time_x, time_y, time_z))
            if k == 0:  # on the seafloor, the wave from outside may come first
                time = min(time, seeds[ui, uj])
            if time != trial[np.uint64(at)]:
                trial[np.uint64(at)] = time
                factors[ui, uj, uk] = time * per_distance
                _push(heap_times, heap_nodes, heap_size, time, i << _I_SHIFT | j << _J_SHIFT | k)
                heap_size += 1
    return factors


def march(x_m: Array, y_m: Array, depth_m: Array, floor_m: Array, slowness_s_m: Array, seeds_s: Array) -> Array:
    """The first-arrival time over the straight distance from the source, in s/m, at each node (x, y, depth).

    `x_m`, `y_m` and the seafloor's depth `floor_m` count from the source, and `depth_m` from the seafloor. `seeds_s`
    has the times at which waves reach the seafloor from outside, and infinity elsewhere. For a source on the seafloor
    that is a single 0.
    """
    slope = slopes(x_m, y_m, floor_m)
    stencils = _stencils(x_m), _stencils(y_m), _stencils(depth_m)
    return _march(x_m, y_m, depth_m, floor_m, slope, slowness_s_m, *stencils, seeds_s)
