"""Exact travel times of rays through water whose speed is piecewise linear in depth.

A path is a list of depths that the ray visits in turn: source, any reflections, receiver. It is cut into slabs, in each
of which the speed is linear, so that the ray is an arc of a circle. A ray of horizontal slowness p crosses a slab of
thickness dz, with speeds c1 and c2 at its faces, in

    range = p dz (c1 + c2) / (cos1 + cos2)
    time  = dz / (c2 - c1) ln(c2 (1 + cos1) / (c1 (1 + cos2))),    where cos = sqrt(1 - p² c²)

It remains to find the p that gives the wanted range r. With `u` the tangent of the ray's angle from the vertical where
the water is fastest, range is a concave function of `u`, so Newton's method from below always converges. A direct ray
that must go further than any such `u` allows turns above or below its ends, at a depth that is found by bisection.

The time is then tau(p) + p r, where tau is the intercept time. That is stationary in p, so a small error in p does not
matter. In the kernels, `z` and `c` are the profile's depths and speeds, and the first `n` rows of `slabs` are in use.
"""

import math
from dataclasses import dataclass

import numpy as np
from numba import njit

from obsdeck.basics._types import Array
from shipboard.ocean._sound_speed import SoundSpeed

_DEEPEST_PATH_M = 1e5  # a path's depths are clipped to this,
_LAST_NODE_M = 1e6  # and a node is added to the profile here, so that every depth lies between two nodes
_SMALLEST_COS_SQUARED = 1e-18  # keeps a horizontal ray from dividing by zero
_MAX_NEWTON_STEPS = 60
_RANGE_TOLERANCE_M = 1e-4
_GRAZING_STEP = 1e6  # a Newton step in `u` larger than this means that no ray reaches the range
_BISECTIONS = 25  # for the depth at which a ray turns


@dataclass(frozen=True)
class WaterRays:
    """The travel time of each ray, and its partial derivatives."""

    time_s: Array
    by_range: Array  # s/m: the horizontal slowness
    by_first_depth: Array  # s/m, for moving the path's first point down
    by_last_depth: Array  # s/m, for moving its last point down
    by_speed: Array  # s per m/s, for a shift of the whole profile


def trace(profile: SoundSpeed, range_m: Array, *depths_m: Array | float) -> WaterRays:
    """Traces rays that cover the horizontal distance `range_m` while visiting `depths_m` in turn.

    Two depths give the direct wave. Each depth between them is a reflection, such as 0 for the sea surface.
    """
    range_m, *visits_m = np.broadcast_arrays(np.atleast_1d(range_m), *depths_m)
    depth_m = np.append(profile.depth_m, _LAST_NODE_M)
    speed_m_s = np.append(profile.speed_m_s, profile.speed_m_s[-1])
    paths_m = np.column_stack(visits_m).astype(float).clip(0, _DEEPEST_PATH_M)
    return WaterRays(*_trace_all(depth_m, speed_m_s, np.array(range_m, float), paths_m))


@njit(cache=True, nogil=True)
def _speed(z: Array, c: Array, depth: float) -> float:
    k = 0
    while z[k + 1] < depth:
        k += 1
    return float(c[k] + (c[k + 1] - c[k]) * (depth - z[k]) / (z[k + 1] - z[k]))


@njit(cache=True, nogil=True)
def _add_leg(z: Array, c: Array, start: float, end: float, slabs: Array, n: int) -> int:
    """Appends the thickness and the two end speeds of each slab between two depths. Returns the new count of slabs."""
    top = min(start, end)
    bottom = max(start, end)
    for k in range(len(z) - 1):
        upper = max(z[k], top)
        lower = min(z[k + 1], bottom)
        if lower > upper:
            gradient = (c[k + 1] - c[k]) / (z[k + 1] - z[k])
            slabs[n, 0] = lower - upper
            slabs[n, 1] = c[k] + gradient * (upper - z[k])
            slabs[n, 2] = c[k] + gradient * (lower - z[k])
            n += 1
    return n


@njit(cache=True, nogil=True)
def _cross(slabs: Array, n: int, p: float) -> tuple[float, float, float]:
    """Sums over the slabs for the ray of horizontal slowness `p`.

    Returns its range x, its intercept time tau = t - p x, and ∫ dt / c - p² x, which is how fast tau falls as the whole
    profile is made faster.
    """
    x = 0.0
    t = 0.0
    time_over_speed = 0.0
    for k in range(n):
        dz = slabs[k, 0]
        c1 = slabs[k, 1]
        c2 = slabs[k, 2]
        cos1 = math.sqrt(max(1 - (p * c1) ** 2, _SMALLEST_COS_SQUARED))
        cos2 = math.sqrt(max(1 - (p * c2) ** 2, _SMALLEST_COS_SQUARED))
        # The time, written so that it keeps its precision as the gradient vanishes: (1 + cos1) / (1 + cos2) is
        # 1 + bend dc.
        dc = c2 - c1
        bend = p * p * (c1 + c2) / ((cos1 + cos2) * (1 + cos2))
        dt = dz * (1 / c1 + bend) if dc == 0 else dz / dc * (math.log1p(dc / c1) + math.log1p(bend * dc))
        x += p * dz * (c1 + c2) / (cos1 + cos2)
        t += dt
        time_over_speed += 2 * dt / (c1 + c2)
    return x, t - p * x, time_over_speed - p * p * x


@njit(cache=True, nogil=True)
def _aim(slabs: Array, n: int, fastest: float, r: float) -> float:
    """The slowness of the ray that reaches range `r`, by Newton's method, or of the grazing ray if none does."""
    u = 0.0
    for _ in range(_MAX_NEWTON_STEPS):
        x = 0.0
        dx_du = 0.0
        for k in range(n):
            # At each face, s is the speed over the fastest, and w is the cosine over that in the fastest water.
            s1 = slabs[k, 1] / fastest
            s2 = slabs[k, 2] / fastest
            w1 = math.sqrt(1 + u * u * (1 - s1 * s1))
            w2 = math.sqrt(1 + u * u * (1 - s2 * s2))
            range_over_u = slabs[k, 0] * (s1 + s2) / (w1 + w2)
            x += u * range_over_u
            dx_du += range_over_u / (w1 * w2)
        shortfall = r - x
        if shortfall < _RANGE_TOLERANCE_M:
            return u / math.sqrt(1 + u * u) / fastest
        if shortfall > _GRAZING_STEP * dx_du:
            break
        u += shortfall / dx_du
    return 1 / fastest


@njit(cache=True, nogil=True)
def _turn(
    z: Array, c: Array, slabs: Array, n: int, end: float, step: int, fastest: float, r: float
) -> tuple[float, float, float]:
    """The earliest ray that passes the depth `end`, turns and comes back. `step` is 1 for down and -1 for up.

    Returns its time, its slowness and the last value of `_cross`. The time is infinite if no ray turns within range.
    """
    best = (math.inf, 0.0, 0.0)
    first_node = 0 if step > 0 else len(z) - 2
    stop_node = len(z) - 1 if step > 0 else -1
    near = end
    for k in range(first_node, stop_node, step):
        if (z[k] - end) * step <= 0:  # this node is not yet beyond the end
            continue
        far = z[k]
        c_near = _speed(z, c, near)
        if c[k] > fastest:  # a ray can turn only in water that is faster than any it has crossed
            near += (far - near) * max(fastest - c_near, 0.0) / (c[k] - c_near)
            for halving in range(_BISECTIONS):
                turning_depth = (near + far) / 2 if halving else far
                p = 1 / _speed(z, c, turning_depth)
                n_out = _add_leg(z, c, end, turning_depth, slabs, n)
                n_out_and_back = _add_leg(z, c, end, turning_depth, slabs, n_out)
                x, tau, tau_fall = _cross(slabs, n_out_and_back, p)
                if x > r:
                    far = turning_depth
                    continue
                if tau + p * r < best[0]:
                    best = (tau + p * r, p, tau_fall)
                if not halving:  # even the ray that turns at the node falls short, so go on to the next layer
                    break
                near = turning_depth
            if far != z[k]:  # the range was reached in this layer
                break
            fastest = c[k]
        near = z[k]
    return best


@njit(cache=True, nogil=True)
def _trace_all(z: Array, c: Array, ranges: Array, paths: Array) -> Array:
    """A column for each ray, and a row for each field of `WaterRays`."""
    out = np.empty((5, len(ranges)))
    slabs = np.empty(((paths.shape[1] + 2) * len(z), 3))
    for i in range(len(ranges)):
        r = ranges[i]
        path = paths[i]
        n = 0
        for leg in range(len(path) - 1):
            n = _add_leg(z, c, path[leg], path[leg + 1], slabs, n)
        c_first = _speed(z, c, path[0])
        c_last = _speed(z, c, path[-1])
        fastest = c_first
        for k in range(n):
            fastest = max(fastest, slabs[k, 1], slabs[k, 2])

        p = _aim(slabs, n, fastest, r)
        _, tau, tau_fall = _cross(slabs, n, p)
        time = tau + p * r
        # Each sign is 1 if moving that end down lengthens the path.
        first_sign = 1 if path[0] > path[1] else -1
        last_sign = 1 if path[-1] > path[-2] else -1
        if len(path) == 2 and p == 1 / fastest:  # a direct ray that grazes: one that turns may be earlier
            for step in (-1, 1):
                end = max(path[0], path[1]) if step > 0 else min(path[0], path[1])
                turned = _turn(z, c, slabs, n, end, step, fastest, r)
                if turned[0] < time:
                    time, p, tau_fall = turned
                    first_sign = -step
                    last_sign = -step

        out[0, i] = time
        out[1, i] = p
        out[2, i] = first_sign * math.sqrt(max(1 / c_first**2 - p * p, 0.0))
        out[3, i] = last_sign * math.sqrt(max(1 / c_last**2 - p * p, 0.0))
        out[4, i] = -tau_fall - p * p * r
    return out
