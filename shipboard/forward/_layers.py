"""Exact rays between two points on the seafloor, through velocity that is piecewise linear in depth.

A ray keeps its horizontal slowness p, and turns where the velocity reaches 1 / p. In a linear gradient it is an arc of
a circle, so its range and time in each layer have closed forms. Their sums give its range X(p) and its intercept time
tau(p) = T(p) - p X(p).

At a range x, the ray of slowness p has the time tau(p) + p x, if it runs level at its turning depth for whatever range
is left. The first arrival is the least of that over all rays that turn. This takes in head waves, triplications and
low-velocity zones with no special case. In the shadow behind a low-velocity zone, it is the wave that is diffracted
along the lid.

In the kernels, `z` and `v` are the profile's depths in m and velocities in m/s, and `p` is in s/m.
"""

import math
from dataclasses import dataclass

import numpy as np
from numba import njit

from obsdeck.basics._types import Array

_RAYS_PER_LAYER = 8  # in the fan that brackets each range
_REFINEMENTS = 3  # steps of false position between two rays of the fan
_FIRST_RAY = 1e-3  # where a branch's fan starts, from 0 to 1; at 0 its ray would not enter the layer


@dataclass(frozen=True)
class Profile:
    """P velocity by depth, from 0 at the seafloor.

    It is linear between nodes, and uniform below the last. A repeated depth is a step.
    """

    depth_m: Array
    vp_m_s: Array

    def at(self, depth_m: Array) -> Array:
        return np.asarray(np.interp(depth_m, self.depth_m, self.vp_m_s))

    def with_nodes(self, depth_m: Array) -> "Profile":
        """The same profile, with nodes at these depths too."""
        new_m = np.setdiff1d(depth_m, self.depth_m)
        all_depths_m = np.concatenate([self.depth_m, new_m])
        all_speeds_m_s = np.concatenate([self.vp_m_s, self.at(new_m)])
        order = np.argsort(all_depths_m, kind="stable")
        return Profile(all_depths_m[order], all_speeds_m_s[order])

    def down_to(self, depth_m: float) -> "Profile":
        """The part above a depth, with a last node there."""
        whole = self.with_nodes(np.array([depth_m]))
        above = whole.depth_m <= depth_m
        return Profile(whole.depth_m[above], whole.vp_m_s[above])

    def arrays(self) -> tuple[Array, Array]:
        """Depths and velocities for the kernels, which need contiguous floats and at least one layer."""
        z = np.ascontiguousarray(self.depth_m, float)
        v = np.ascontiguousarray(self.vp_m_s, float)
        if len(z) > 1:
            return z, v
        return np.append(z, z + 1), np.append(v, v)


@dataclass(frozen=True)
class Rays:
    """A ray for each range. `glide_m` is how far it runs level at its turning depth, as a head wave does."""

    time_s: Array
    turning_m: Array
    slowness_s_m: Array
    glide_m: Array


@njit(cache=True, nogil=True, error_model="numpy")
def _cross_layer(v_top: float, v_base: float, thickness: float, p: float) -> tuple[float, float]:
    """The range and time one way through a layer, or down to where the ray turns in it.

    With c = sqrt(1 - p² v²), the cosine of the ray's angle from the vertical, and the gradient g,

        range = p thickness (v_top + v_base) / (c_top + c_base)
        time = ln[v_base (1 + c_top) / (v_top (1 + c_base))] / g.

    The logarithm is rearranged for log1p, so that it stays accurate as the gradient vanishes.
    """
    if v_base * p > 1:  # the ray turns in this layer
        thickness = thickness * (1 / p - v_top) / (v_base - v_top)
        v_base = 1 / p
    if thickness <= 0:
        return 0.0, 0.0
    cos_top = math.sqrt(max(1 - (p * v_top) ** 2, 1e-20))
    cos_base = math.sqrt(max(1 - (p * v_base) ** 2, 1e-20))
    bend = p * p * (v_top + v_base) / ((cos_top + cos_base) * (1 + cos_base))
    rise = v_base - v_top
    ratio_less_one = rise * (1 / v_top + bend + rise * bend / v_top)
    time = thickness * (1 / v_top + bend) if rise == 0 else thickness / rise * math.log1p(ratio_less_one)
    return p * thickness * (v_top + v_base) / (cos_top + cos_base), time


@njit(cache=True, nogil=True, error_model="numpy")
def _ray(z: Array, v: Array, layer: int, p: float) -> tuple[float, float]:
    """The range and intercept time of the ray that turns in a layer, or is reflected from it if that is a step."""
    x = t = 0.0
    for k in range(layer + 1):
        dx, dt = _cross_layer(v[k], v[k + 1], z[k + 1] - z[k], p)
        x += dx
        t += dt
    return 2 * x, 2 * (t - p * x)


@njit(cache=True, nogil=True, error_model="numpy")
def quickest(z: Array, v: Array, ranges: Array, refinements: int, out: Array) -> None:
    """Finds the first arrival at each range.

    Fills the four rows of `out` with its time, the layer in which it turns (-1 for the direct wave), the velocity
    where it turns, and the range of the ray itself, without any level stretch.
    """
    for i in range(len(ranges)):
        out[0, i] = ranges[i] / v[0]
        out[1, i] = -1.0
        out[2, i] = v[0]
        out[3, i] = 0.0
    fastest_above = v[0]
    for layer in range(len(z) - 1):
        if v[layer + 1] <= fastest_above:  # no ray turns here
            continue
        # A fan of rays. Range grows as the root of the depth into a layer, so they are spaced by the square.
        rise = v[layer + 1] - fastest_above
        count = _RAYS_PER_LAYER if z[layer + 1] > z[layer] else 1
        x_before = math.inf
        share_before = 0.0
        for n in range(1, count + 1):
            share = n / count
            speed = fastest_above + rise * share * share
            x, tau = _ray(z, v, layer, 1 / speed)
            if n == 1 and count > 1:
                x_before = _ray(z, v, layer - 1, 1 / fastest_above)[0] if v[layer] >= fastest_above else math.inf
            for i in range(len(ranges)):
                time = tau + ranges[i] / speed
                ray_speed = speed
                ray_x = x
                # Where this ray and the one before bracket the range, close in on it by false position.
                low = share_before
                high = share
                x_low = x_before
                x_high = x
                for _ in range(refinements if x_before < ranges[i] < x else 0):
                    middle = low + (high - low) * (ranges[i] - x_low) / (x_high - x_low)
                    ray_speed = fastest_above + rise * middle * middle
                    ray_x, ray_tau = _ray(z, v, layer, 1 / ray_speed)
                    time = ray_tau + ranges[i] / ray_speed
                    if ray_x < ranges[i]:
                        low = middle
                        x_low = ray_x
                    else:
                        high = middle
                        x_high = ray_x
                if time < out[0, i]:
                    out[0, i] = time
                    out[1, i] = layer
                    out[2, i] = ray_speed
                    out[3, i] = ray_x
            x_before = x
            share_before = share
        fastest_above = v[layer + 1]


def first_arrivals(profile: Profile, range_m: Array) -> Rays:
    """The quickest ray between two points on the seafloor, at each range."""
    z, v = profile.arrays()
    range_m = np.ascontiguousarray(range_m, float)
    arrivals = np.empty((4, len(range_m)))
    quickest(z, v, range_m, _REFINEMENTS, arrivals)
    time_s, turning_layer, turning_m_s, ray_range_m = arrivals

    is_direct = turning_layer < 0
    layer = turning_layer.astype(int).clip(0)
    share_of_layer = (turning_m_s - v[layer]) / np.where(is_direct, np.inf, np.diff(v)[layer])
    turning_m = z[layer] + share_of_layer * np.diff(z)[layer]
    return Rays(time_s, turning_m, 1 / turning_m_s, range_m - ray_range_m)


@njit(cache=True, nogil=True, error_model="numpy")
def _by_layer(z: Array, v: Array, slowness: Array, turning: Array) -> Array:
    """The two-way range, and then the two-way time, by ray and layer."""
    out = np.zeros((2, len(slowness), len(z) - 1))
    for i in range(len(slowness)):
        for k in range(len(z) - 1):
            if z[k] < turning[i]:
                dx, dt = _cross_layer(v[k], v[k + 1], z[k + 1] - z[k], slowness[i])
                out[0, i, k] = 2 * dx
                out[1, i, k] = 2 * dt
    return out


def ray_paths(profile: Profile, rays: Rays) -> tuple[Array, Array]:
    """The horizontal distance and the time of each ray (a row) in each of the profile's layers (a column).

    A level stretch counts in the layer below it, so the profile should have a node below the deepest ray.
    """
    z, v = profile.arrays()
    across_m, time_s = _by_layer(z, v, rays.slowness_s_m, rays.turning_m)
    ray = np.arange(len(time_s))
    glide_layer = (np.searchsorted(z, rays.turning_m + 1e-6) - 1).clip(0, len(z) - 2)
    across_m[ray, glide_layer] += rays.glide_m
    time_s[ray, glide_layer] += rays.glide_m * rays.slowness_s_m
    return across_m, time_s


@dataclass(frozen=True)
class Branch:
    """A curve of time against range.

    `kind` is direct, turning, reflected, head or peg-leg. `layer` is a row of the profile.
    """

    kind: str
    layer: int
    range_m: Array
    time_s: Array
    slowness_s_m: Array

    def multiple(self, bounces: int) -> "Branch":
        """The same ray, sent back down by the seafloor so many times."""
        legs = bounces + 1
        return Branch(self.kind, self.layer, legs * self.range_m, legs * self.time_s, self.slowness_s_m)

    def peg_leg(self, layer: Profile) -> "Branch":
        """The same ray, with one more trip down and up through a surface layer that it crosses."""
        z, v = layer.arrays()
        x_m, tau_s = np.array([_ray(z, v, len(z) - 2, p) for p in self.slowness_s_m]).T
        time_s = self.time_s + tau_s + x_m * self.slowness_s_m
        return Branch("peg-leg", self.layer, self.range_m + x_m, time_s, self.slowness_s_m)


def branches(profile: Profile, furthest_m: float, rays: int = 120) -> list[Branch]:
    """Every branch of the travel-time curve, from the seafloor back to it.

    A curved branch has so many `rays`. A straight one has two points, and runs out to `furthest_m`. The only
    reflections are those beyond the critical angle.
    """
    z, v = profile.arrays()

    def branch(kind: str, layer: int, speeds_m_s: Array) -> Branch:
        x_m, tau_s = np.array([_ray(z, v, layer, 1 / speed) for speed in speeds_m_s]).T
        if kind in ("direct", "head"):
            x_m = np.append(x_m[0], max(furthest_m, x_m[0]))
        return Branch(kind, max(layer, 0), x_m, tau_s + x_m / speeds_m_s, 1 / speeds_m_s)

    curves = []
    if v[1] == v[0]:
        curves.append(branch("direct", -1, v[[0, 0]]))
    turns_rays = v[1:] > np.maximum.accumulate(v)[:-1]
    for layer in np.flatnonzero(turns_rays).tolist():
        fastest_above = v[: layer + 1].max()
        speeds_m_s = fastest_above + (v[layer + 1] - fastest_above) * np.linspace(_FIRST_RAY, 1, rays) ** 2
        kind = "turning" if z[layer + 1] > z[layer] else "reflected"
        curves.append(branch(kind, layer, speeds_m_s))
        uniform_below = layer + 2 == len(v) or v[layer + 2] == v[layer + 1]
        if uniform_below:
            curves.append(branch("head", layer, speeds_m_s[[-1, -1]]))
    return curves
