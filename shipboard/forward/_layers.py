"""First arrivals between two points on the seafloor, through velocity that never falls with depth."""

from dataclasses import dataclass

import numpy as np

from obsdeck._types import Array


@dataclass(frozen=True)
class Profile:
    """Linear between nodes, from depth 0 at the seafloor. A repeated depth is a step."""

    depth_m: Array
    vp_m_s: Array

    def at(self, depth_m: Array) -> Array:
        return np.asarray(np.interp(depth_m, self.depth_m, self.vp_m_s))


def first_arrivals(profile: Profile, range_m: Array, rays_per_layer: int = 16) -> tuple[Array, Array]:
    """Travel time and turning depth at each range.

    The first arrival is the least of tau(p) + p * range over all turning rays, which takes in head waves and
    triplications with no special case. The error from sampling p falls as the square of `rays_per_layer`.
    """
    z, v = profile.depth_m, profile.vp_m_s
    share = np.linspace(0, 1, rays_per_layer + 1) ** 2  # range grows as the root of the depth into a layer
    turning_m = (z[:-1, None] + np.diff(z)[:, None] * share).ravel()
    p = 1 / (v[:-1, None] + np.diff(v)[:, None] * share).reshape(-1, 1)
    # A ray crosses a layer from its top down to its base or to where the ray turns.
    thickness_m = (turning_m[:, None] - z[:-1]).clip(0, np.diff(z))
    top = np.minimum(v[:-1] * p, 1)
    base = np.minimum(v[1:] * p, 1)
    cos_top, cos_base = np.sqrt(1 - top**2), np.sqrt(1 - base**2)
    rise = base - top
    graded = (np.log(base * (1 + cos_top) / (top * (1 + cos_base))) + cos_base - cos_top) / np.maximum(rise, 1e-7)
    tau_s = 2 * p[:, 0] * (thickness_m * np.where(rise > 1e-7, graded, cos_top / top)).sum(axis=1)
    times_s = tau_s + np.asarray(range_m)[:, None] * p[:, 0]
    first = times_s.argmin(axis=1)
    return times_s[np.arange(len(first)), first], turning_m[first]
