"""The simulated crust: a slow surface layer of varying thickness over a steep gradient and fast rock."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from obsdeck.basics._types import Array
from sim.world._ocean import Relief

_DIVING_SHELLS = 1500  # thinnest at the top, where the gradient is steepest
_SHELLS_A_RAY = 3  # one diving ray turns in every so many shells
_RISING_SHELLS = 300
_RISING_RAYS = 300


class Rays(NamedTuple):
    """A fan of rays: the horizontal slowness p of each, in s/m, with its range and travel time."""

    slowness: Array
    range_m: Array
    time_s: Array


@dataclass(frozen=True)
class Crust:
    """Below the surface layer, velocity is `deep_m_s` at `deep_m` beneath the layer's base.

    Rays are summed through thin uniform shells, which is other mathematics than the processing's gradient layers. In a
    shell of thickness h and slowness u, a ray has vertical slowness q = sqrt(u² - p²), and gains a range h p / q and a
    time h u² / q.
    """

    surface_m_s: float
    mean_thickness_m: float
    variation_m: float
    variation: Relief
    deep_m: tuple[float, ...]
    deep_m_s: tuple[float, ...]
    scholte_m_s: float = 420.0

    def thickness_m(self, xy_m: Array) -> Array:
        """Of the surface layer, at these points."""
        return np.asarray(self.mean_thickness_m + self.variation_m * self.variation(xy_m))

    def mean_profile(self) -> tuple[Array, Array]:
        """Depth below the seafloor, and velocity."""
        depth_m = np.append(0, self.mean_thickness_m + np.array(self.deep_m))
        return depth_m, np.array([self.surface_m_s, *self.deep_m_s], float)

    def _slowness_at(self, below_m: Array) -> Array:
        return np.asarray(1 / np.interp(below_m, self.deep_m, self.deep_m_s))

    @cached_property
    def _diving(self) -> Rays:
        """Rays that leave the base of the surface layer, turn below it, and come back to it."""
        edges_m = np.linspace(0, 1, _DIVING_SHELLS + 1) ** 2 * self.deep_m[-1]
        shells = self._slowness_at((edges_m[1:] + edges_m[:-1]) / 2)
        p = self._slowness_at(edges_m[_SHELLS_A_RAY::_SHELLS_A_RAY])[:, None]
        vertical = np.sqrt(np.where(shells > p, shells**2 - p**2, np.inf))
        path = 2 * np.diff(edges_m) / vertical
        return Rays(p[:, 0], (path * p).sum(axis=1), (path * shells**2).sum(axis=1))

    def refracted_s(self, range_m: float, layer_m: float, water_m: float = 0.0, water_m_s: float = 1500.0) -> float:
        """The earliest diving ray that crosses this much layer and water in all; infinite if none comes up so near."""
        p, x_m, t_s = self._diving
        for thickness_m, speed_m_s in ((layer_m, self.surface_m_s), (water_m, water_m_s)):
            vertical = np.sqrt(speed_m_s**-2 - p**2)
            x_m = x_m + thickness_m * p / vertical
            t_s = t_s + thickness_m / speed_m_s**2 / vertical
        extended_s = t_s + p * (range_m - x_m)
        return float(np.min(extended_s[x_m <= range_m], initial=np.inf))

    def rising_s(self, range_m: float, below_m: float, layer_m: float, slower: float = 1.0) -> float:
        """The first wave from a source `below_m` under the surface layer, which is made `slower` by that factor.

        With τ(p) the delay time up from the source, the direct ray's time is the greatest τ + p x. If that is at the
        ray that leaves level, the first wave dives before it rises.
        """
        edges_m = np.linspace(0, below_m, _RISING_SHELLS + 1)
        thickness_m = np.append(layer_m, np.diff(edges_m))
        slowness = self._slowness_at(edges_m)
        shells = np.append(slower / self.surface_m_s, (slowness[1:] + slowness[:-1]) / 2)

        def delay_time_s(p: Array) -> Array:
            return np.asarray(np.sqrt(shells**2 - p[:, None] ** 2) @ thickness_m)

        upward = slowness[-1] * np.sin(np.linspace(0, np.pi / 2, _RISING_RAYS))
        direct_s = delay_time_s(upward) + upward * range_m
        if direct_s.argmax() < len(upward) - 1:
            return float(direct_s.max())
        # The part below the source is a whole diving ray, less twice the part above.
        turns_deeper = self._diving.slowness < slowness[-1]
        p, x_m, t_s = (column[turns_deeper] for column in self._diving)
        in_layer_s = layer_m * np.sqrt(shells[0] ** 2 - p**2)
        diving_s = t_s - p * x_m - delay_time_s(p) + 2 * in_layer_s + p * range_m
        return float(np.min(diving_s, initial=direct_s[-1]))

    def direct_s(self, range_m: float, water_m: float = 0.0, water_m_s: float = 1500.0) -> float:
        """The head wave along the top of the surface layer; infinite inside the critical distance."""
        vertical = np.sqrt(water_m_s**-2 - self.surface_m_s**-2)
        if range_m < water_m / self.surface_m_s / vertical:
            return np.inf
        return float(range_m / self.surface_m_s + water_m * vertical)
