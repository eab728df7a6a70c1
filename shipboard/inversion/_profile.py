"""A 1-D velocity profile from first arrivals, with no starting model.

Several shapes of profile, from one gradient to four layers, are each fitted from many seeded starts, and the Bayesian
information criterion chooses among them. A real crust is not 1-D, so each pick's sigma is widened by a share of its
time in the crust, chosen to make the residuals fit. The band covers resampled fits of every shape not ruled out.
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq, least_squares

from obsdeck._types import Array
from shipboard._robust import robust_sigma
from shipboard.forward._layers import Profile, first_arrivals
from shipboard.forward._water_leg import EntryPoints

# From the top down: c is a uniform layer, g a gradient, and | a step.
_SHAPES = ("g", "c|g", "gg", "cgg", "g|g", "ggg", "cggg", "gggg")
_STARTS, _RESAMPLES, _MOST_BINS = 5, 40, 150
_RULED_OUT = 8.0  # in the information criterion
_FASTEST_M_S = 8600.0
# A gradient at the very top claims a velocity slower than any that was observed, so the picks must call for it.
_TOP_GRADIENT = 4.0


@dataclass(frozen=True)
class ProfileFit:
    """`low_m_s` and `high_m_s` bound 95% of the resampled fits. `profile` ends at the deepest ray."""

    profile: Profile
    low_m_s: Array
    high_m_s: Array
    shallowest_turn_m: float
    range_m: Array
    crust_s: Array
    residual_s: Array
    sigma_s: Array


@dataclass(frozen=True)
class _Curve:
    range_m: Array
    time_s: Array
    sigma_s: Array

    def binned(self) -> "_Curve":
        """Many picks become medians in bins that widen with range."""
        if len(self.range_m) <= _MOST_BINS:
            return self
        bins = (np.sqrt(self.range_m / self.range_m.max()) * _MOST_BINS).astype(int)
        groups = [bins == number for number in np.unique(bins)]
        slowness = np.polyfit(self.range_m, self.time_s, 1)[0]
        range_m = np.array([np.median(self.range_m[g]) for g in groups])
        reduced_s = np.array([np.median((self.time_s - slowness * self.range_m)[g]) for g in groups])
        # Neighbouring picks share their departure from 1-D, so a bin never counts as more than a few of them.
        sigma_s = np.array([np.median(self.sigma_s[g]) / np.sqrt(min(g.sum(), 9)) for g in groups])
        return _Curve(range_m, reduced_s + slowness * range_m, sigma_s)


def _build(shape: str, values: Array, base_m: float) -> Profile:
    """`values`: the log of the top velocity, then each layer's rise in that log, then each thickness's log."""
    rising, thick = np.array([kind != "c" for kind in shape]), np.array([kind != "|" for kind in shape[:-1]] + [False])
    rise, thickness_m = np.zeros((2, len(shape)))
    rise[rising], thickness_m[thick], thickness_m[-1] = (
        values[1 : 1 + rising.sum()],
        np.exp(values[1 + rising.sum() :]),
        base_m,
    )
    return Profile(np.append(0, np.cumsum(thickness_m)), np.exp(values[0] + np.append(0, np.cumsum(rise))))


def _fit(shape: str, curve: _Curve, start: Array, base_m: float) -> tuple[float, Array]:
    def misfit(values: Array) -> Array:
        profile = _build(shape, values, base_m)
        too_fast = np.log(profile.vp_m_s[-2:] / (_FASTEST_M_S, 2 * _FASTEST_M_S)).clip(0) * 100
        return np.append((curve.time_s - first_arrivals(profile, curve.range_m)[0]) / curve.sigma_s, too_fast)

    rises, layers = len(shape) - shape.count("c"), len(shape) - shape.count("|") - 1
    lower = np.array([np.log(100), *[0] * rises, *[np.log(base_m / 1000)] * layers])
    upper = np.array([np.log(_FASTEST_M_S), *[3] * rises, *[np.log(base_m)] * layers])
    start = start.clip(lower + 1e-6, upper - 1e-6)
    found = least_squares(
        misfit, start, bounds=(lower, upper), loss="soft_l1", f_scale=2, ftol=1e-4, xtol=1e-5, max_nfev=40
    )
    return 2 * found.cost + len(start) * np.log(len(curve.time_s)) + _TOP_GRADIENT * (shape[0] == "g"), found.x


def _search(curve: _Curve, base_m: float, shapes: tuple[str, ...]) -> list[tuple[float, str, Array]]:
    """The best fit of each shape that has fewer unknowns than half the picks, best first."""
    random = np.random.default_rng(0)
    fits: list[tuple[float, str, Array]] = []
    speeds = curve.range_m / np.maximum(curve.time_s, 1e-6)
    slow, fast = np.log(np.percentile(speeds, [2, 90]).clip(200, _FASTEST_M_S))
    for shape in shapes:
        rises, layers = len(shape) - shape.count("c"), len(shape) - shape.count("|") - 1
        if fits and 2 * (1 + rises + layers) > len(speeds):
            continue
        tries = []
        for _ in range(_STARTS):
            top = slow - random.uniform(0, 0.3)
            thickness = np.log(base_m) + np.sort(random.uniform(-3.5, -1, layers))
            start = np.concatenate([[top], random.dirichlet(np.full(rises, 2)) * (fast + 0.3 - top), thickness])
            tries.append(_fit(shape, curve, start, base_m))
        score, values = min(tries, key=lambda fit: fit[0])
        fits.append((score, shape, values))
    return sorted(fits, key=lambda fit: fit[0])


def _widened(sigma_s: Array, crust_s: Array, residual_s: Array) -> Array:
    def excess(share: float) -> float:
        return robust_sigma(residual_s / np.hypot(sigma_s, share * crust_s)) - 1

    return np.asarray(
        np.hypot(sigma_s, crust_s * (0 if excess(0) <= 0 else 1 if excess(1) > 0 else brentq(excess, 0, 1)))
    )


def invert_profile(entries: EntryPoints, time_s: Array, sigma_s: Array) -> ProfileFit:
    grid_m = np.linspace(0, 1, 400) ** 2 * entries.range_m.max()
    table_s, used_sigma_s, base_m = grid_m / 4000, np.hypot(sigma_s, 0.02 * time_s), float(grid_m[-1] / 3)
    for shapes in (_SHAPES[:3], _SHAPES[:5], _SHAPES):  # the entry points and sigmas settle with the model
        water_s, range_m = entries.best(grid_m, table_s)
        curve = _Curve(range_m, time_s - water_s, used_sigma_s).binned()
        fits = _search(curve, base_m, shapes)
        best = _build(*fits[0][1:], base_m)
        table_s = first_arrivals(best, grid_m)[0]
        residual_s = time_s - water_s - first_arrivals(best, range_m)[0]
        used_sigma_s = _widened(sigma_s, time_s - water_s, residual_s)

    turning_m = first_arrivals(best, range_m)[1]
    inner_m = best.depth_m[best.depth_m <= turning_m.max()]
    bottom_m = max(turning_m.max(), 1.2 * inner_m[-1], base_m / 20)
    even_m = np.setdiff1d(np.linspace(0, bottom_m, 41), inner_m)
    order = np.argsort(depth_m := np.concatenate([inner_m, even_m]), kind="stable")
    profile = Profile(depth_m[order], np.concatenate([best.vp_m_s[: len(inner_m)], best.at(even_m)])[order])
    random, rivals, draws = np.random.default_rng(0), [f for f in fits if f[0] < fits[0][0] + _RULED_OUT], []
    for number in range(_RESAMPLES):
        _, shape, values = rivals[number % len(rivals)]
        noisy = _Curve(curve.range_m, curve.time_s + random.normal(0, curve.sigma_s), curve.sigma_s)
        draws.append(_build(shape, _fit(shape, noisy, values, base_m)[1], base_m).at(profile.depth_m))
    low_m_s, high_m_s = np.percentile(draws, [2.5, 97.5], axis=0)
    band = np.minimum(low_m_s, profile.vp_m_s), np.maximum(high_m_s, profile.vp_m_s)
    return ProfileFit(profile, *band, float(turning_m.min()), range_m, time_s - water_s, residual_s, used_sigma_s)
