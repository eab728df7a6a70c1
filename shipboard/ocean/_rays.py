"""Exact travel times of rays through water whose speed is piecewise linear in depth.

A path is a list of depths that the ray visits in turn: source, any reflections, receiver. With `u` the tangent of
the ray's angle from the vertical where the water is fastest, range is a concave function of `u`, so Newton's method
from below always converges. A direct ray that must go further than any such `u` allows turns above or below its ends.
"""

import math
from dataclasses import dataclass

import numpy as np
from numba import njit

from obsdeck._types import Array
from shipboard.ocean._sound_speed import SoundSpeed


@dataclass(frozen=True)
class WaterRays:
    """Travel time, and its derivatives by range, by the depth of each end, and by a shift of the whole profile."""

    time_s: Array
    by_range: Array
    by_first_depth: Array
    by_last_depth: Array
    by_speed: Array


def trace(profile: SoundSpeed, range_m: Array, *depths_m: Array | float) -> WaterRays:
    """Rays that cover `range_m` while visiting `depths_m` in turn."""
    range_m, *visits = np.broadcast_arrays(np.atleast_1d(range_m), *depths_m)
    depth_m, speed_m_s = np.append(profile.depth_m, 1e6), np.append(profile.speed_m_s, profile.speed_m_s[-1])
    paths_m = np.column_stack(visits).astype(float).clip(0, 1e5)
    return WaterRays(*_trace_all(depth_m, speed_m_s, np.array(range_m, float), paths_m))


@njit(cache=True, nogil=True)
def _speed(z: Array, c: Array, depth: float) -> float:
    k = 0
    while z[k + 1] < depth:
        k += 1
    return float(c[k] + (c[k + 1] - c[k]) * (depth - z[k]) / (z[k + 1] - z[k]))


@njit(cache=True, nogil=True)
def _add_leg(z: Array, c: Array, a: float, b: float, slabs: Array, n: int) -> int:
    """Append the thickness and the two end speeds of each slab between two depths."""
    top, bottom = min(a, b), max(a, b)
    for k in range(len(z) - 1):
        upper, lower = max(z[k], top), min(z[k + 1], bottom)
        if lower > upper:
            gradient = (c[k + 1] - c[k]) / (z[k + 1] - z[k])
            slabs[n, 0] = lower - upper
            slabs[n, 1] = c[k] + gradient * (upper - z[k])
            slabs[n, 2] = c[k] + gradient * (lower - z[k])
            n += 1
    return n


@njit(cache=True, nogil=True)
def _cross(slabs: Array, n: int, p: float) -> tuple[float, float, float]:
    """Range, intercept time, and the integral of time over speed, for the ray of horizontal slowness `p`."""
    x = t = weighted = 0.0
    for k in range(n):
        dz, c1, c2 = slabs[k, 0], slabs[k, 1], slabs[k, 2]
        cos1, cos2 = math.sqrt(max(1 - (p * c1) ** 2, 1e-18)), math.sqrt(max(1 - (p * c2) ** 2, 1e-18))
        bend, dc = p * p * (c1 + c2) / ((cos1 + cos2) * (1 + cos2)), c2 - c1
        dt = dz * (1 / c1 + bend) if dc == 0 else dz / dc * (math.log1p(dc / c1) + math.log1p(bend * dc))
        x += p * dz * (c1 + c2) / (cos1 + cos2)
        t += dt
        weighted += 2 * dt / (c1 + c2)
    return x, t - p * x, weighted - p * p * x


@njit(cache=True, nogil=True)
def _aim(slabs: Array, n: int, fastest: float, r: float) -> float:
    """The slowness of the ray that reaches range `r`, or of the grazing ray if none does."""
    u = 0.0
    for _ in range(60):
        x = slope = 0.0
        for k in range(n):
            s1, s2 = slabs[k, 1] / fastest, slabs[k, 2] / fastest
            w1, w2 = math.sqrt(1 + u * u * (1 - s1 * s1)), math.sqrt(1 + u * u * (1 - s2 * s2))
            share = slabs[k, 0] * (s1 + s2) / (w1 + w2)
            x += u * share
            slope += share / (w1 * w2)
        if r - x < 1e-4:
            return u / math.sqrt(1 + u * u) / fastest
        if r - x > 1e6 * slope:
            break
        u += (r - x) / slope
    return 1 / fastest


@njit(cache=True, nogil=True)
def _turn(
    z: Array, c: Array, slabs: Array, n: int, end: float, step: int, fastest: float, r: float
) -> tuple[float, float, float]:
    """The earliest ray that passes the depth `end` in direction `step` and comes back: time, slowness and weight."""
    best = (math.inf, 0.0, 0.0)
    near = end
    for k in range(0 if step > 0 else len(z) - 2, len(z) - 1 if step > 0 else -1, step):
        if (z[k] - end) * step <= 0:
            continue
        far, c_near = z[k], _speed(z, c, near)
        if c[k] > fastest:
            near += (far - near) * max(fastest - c_near, 0.0) / (c[k] - c_near)
            for halving in range(25):
                depth = (near + far) / 2 if halving else far
                p = 1 / _speed(z, c, depth)
                x, tau, weighted = _cross(
                    slabs, _add_leg(z, c, end, depth, slabs, _add_leg(z, c, end, depth, slabs, n)), p
                )
                if x > r:
                    far = depth
                    continue
                if tau + p * r < best[0]:
                    best = (tau + p * r, p, weighted)
                if not halving:
                    break
                near = depth
            if far != z[k]:
                break
            fastest = c[k]
        near = z[k]
    return best


@njit(cache=True, nogil=True)
def _trace_all(z: Array, c: Array, ranges: Array, paths: Array) -> Array:
    out = np.empty((5, len(ranges)))
    slabs = np.empty(((paths.shape[1] + 2) * len(z), 3))
    for i in range(len(ranges)):
        r, path, n = ranges[i], paths[i], 0
        for leg in range(len(path) - 1):
            n = _add_leg(z, c, path[leg], path[leg + 1], slabs, n)
        c_first, c_last = _speed(z, c, path[0]), _speed(z, c, path[-1])
        fastest = c_first
        for k in range(n):
            fastest = max(fastest, slabs[k, 1], slabs[k, 2])
        p = _aim(slabs, n, fastest, r)
        _, tau, weighted = _cross(slabs, n, p)
        time = tau + p * r
        first_sign, last_sign = (1 if path[0] > path[1] else -1), (1 if path[-1] > path[-2] else -1)
        if len(path) == 2 and p == 1 / fastest:
            for step in (-1, 1):
                end = max(path[0], path[1]) if step > 0 else min(path[0], path[1])
                turned = _turn(z, c, slabs, n, end, step, fastest, r)
                if turned[0] < time:
                    time, p, weighted = turned
                    first_sign = last_sign = -step
        out[0, i], out[1, i], out[4, i] = time, p, -weighted - p * p * r
        out[2, i] = first_sign * math.sqrt(max(1 / c_first**2 - p * p, 0.0))
        out[3, i] = last_sign * math.sqrt(max(1 / c_last**2 - p * p, 0.0))
    return out
