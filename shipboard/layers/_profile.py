"""A layered 1-D velocity profile from first arrivals, with no starting model.

Each pick is first reduced to the seafloor: its time in the water is taken off, which leaves a time in the crust and a
range along the seafloor. These form a travel-time curve, held as an array with rows of range, time and sigma.

Several shapes of profile, from one gradient to four layers (see `_profile_shapes.py`), are each fitted to the curve
from many seeded starts. Akaike's information criterion, AIC = loss + 2 * unknowns, chooses among them. A real crust is
not 1-D, so each pick's sigma is widened by a share of its time in the crust, chosen to make the residuals fit. Those
sigmas, and the points where rays enter the seafloor, depend on the profile, so the search is repeated in rounds.

The 95% band comes from a parametric bootstrap: noise is added to the curve, and it is fitted again. Half of these fits
have the shapes that are not ruled out. The other half have nodes at random depths, so that the band does not depend on
where those shapes happen to put their layers.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from obsdeck.basics._types import Array
from shipboard.experiment._least_squares import widened_sigmas
from shipboard.experiment._threads import in_threads
from shipboard.forward._layers import Profile, first_arrivals
from shipboard.forward._water_leg import EntryPoints, range_table_m
from shipboard.layers._profile_features import LAYER_END_RATIO, depth_to_m
from shipboard.layers._profile_shapes import FASTEST_M_S, count_unknowns, fit_shape, profile_of

OUTLIER_SIGMAS = 5.0

# The shapes that each round tries. From the top down, c is a uniform layer, g a gradient, and | a step.
_SHAPES = ("g", "c|g", "gg", "cgg", "g|g", "ggg", "cggg", "gggg")
_ROUNDS = (_SHAPES[:3], _SHAPES[:5], _SHAPES)
_QUICK_ROUNDS = (("g",), ("gg",))
_FIRST_GUESS_M_S = 4000  # a uniform crust, which places the entry points for the first round
_FIRST_WIDENING = 0.02  # of each pick's time: added to its sigma for the first round
_RANGE_OVER_BASE = 3  # the longest range over the thickness of a shape's last layer
# A gradient at the very top claims a velocity slower than any that was observed, so the picks must call for it.
_TOP_GRADIENT_PENALTY = 6.0  # in the AIC

_MOST_BINS = 100
_MOST_UNBINNED_PICKS = 150
# Neighbouring picks share their departure from 1-D, so a bin never counts as more than a few of them.
_MOST_PICKS_IN_BIN = 9

# The random starts of a fit span the picks' average speeds, range over time.
_STARTS = 6
_SPEED_PERCENTILES = (2, 90)
_SLOWEST_START_M_S = 200
_START_MARGIN = 0.3  # in the log of velocity, beyond those percentiles
_START_LOG_THICKNESSES = (-3.5, -1)  # relative to the last layer's

_RESAMPLES = 120
_RULED_OUT_AIC = 8.0  # a shape that is this much worse than the best is not resampled
_WATER_TIME_SIGMA = 0.002  # of the time in the water: an error common to all picks, from sound speed and depth
_RANDOM_NODE_TRIES = 8
_FITS_AS_WELL = 4.0  # random nodes are accepted if their loss is within this of the best shape's
_RANDOM_NODES = 5
_TOP_GRADIENT_CHANCE = 0.15  # that a fit with random nodes begins with a gradient
_SHALLOWEST_ROOT = 0.15  # random nodes are uniform in the root of depth over the greatest depth, from this to 1
_THINNEST_TOP = 0.2  # the first random node lies at least this share of the way down the surface layer
_LEAST_START_RISE = 0.005  # in the log of velocity; keeps a start off its bound

_PROFILE_NODES = 41
_BELOW_DEEPEST = 1.2  # the profile, and the depths read from it, reach this many times as deep as what rays sampled
_BASE_OVER_LEAST_DEPTH = 20  # the last layer's thickness over the least depth that a profile is given to


@dataclass(frozen=True)
class ProfileFit:
    """The best layered profile, its uncertainty, and the picks as they were fitted."""

    profile: Profile  # ends at the deepest ray
    resamples: list[Profile]
    low_m_s: Array  # with `high_m_s`, bounds 95% of the resamples at the profile's nodes
    high_m_s: Array
    shallowest_turn_m: float
    curve: Array  # rows of range, crustal time and sigma, without outliers, and in bins if the picks are many
    # The rest have a value for each pick.
    range_m: Array  # along the seafloor
    crust_s: Array
    residual_s: Array
    sigma_s: Array  # as widened

    def spread_of(self, depth_of: Callable[[Profile], float]) -> Array:
        """A depth's 2.5, 50 and 97.5 percentiles over the resamples; NaN if most lack it within the rays' reach."""
        depths_m = np.array([depth_of(resample) for resample in self.resamples])
        within_reach = depths_m < _BELOW_DEEPEST * self.profile.depth_m[-1]
        if np.mean(within_reach) > 0.5:
            return np.asarray(np.nanpercentile(depths_m, [2.5, 50, 97.5]))
        return np.full(3, np.nan)


@dataclass(frozen=True)
class _ShapeFit:
    aic: float
    shape: str
    values: Array


def invert_profile(
    entries: EntryPoints, time_s: Array, sigma_s: Array, resamples: int = _RESAMPLES, quick: bool = False
) -> ProfileFit:
    """Fit a layered profile to first-arrival times from shot to station.

    `entries` has the places where each pick's ray may enter the seafloor. With no `resamples` the band has no width.
    `quick` tries only the simplest shapes.
    """
    table_m = range_table_m(entries)
    table_s = table_m / _FIRST_GUESS_M_S
    base_m = float(table_m[-1] / _RANGE_OVER_BASE)
    widened_sigma_s = np.hypot(sigma_s, _FIRST_WIDENING * time_s)
    rounds = _QUICK_ROUNDS if quick else _ROUNDS
    for shapes in rounds:
        water_s, range_m = entries.best(table_m, table_s)
        crust_s = time_s - water_s
        curve = _travel_time_curve(range_m, crust_s, widened_sigma_s)
        fits = _fit_shapes(curve, base_m, shapes)
        best = profile_of(fits[0].shape, fits[0].values, base_m)
        table_s = first_arrivals(best, table_m).time_s
        rays = first_arrivals(best, range_m)
        residual_s = crust_s - rays.time_s
        widened_sigma_s = widened_sigmas(sigma_s, residual_s, crust_s)

    deepest_ray_m = rays.turning_m.max()
    deepest_node_m = best.depth_m[best.depth_m <= deepest_ray_m][-1]
    bottom_m = max(deepest_ray_m, _BELOW_DEEPEST * deepest_node_m, base_m / _BASE_OVER_LEAST_DEPTH)
    profile = best.with_nodes(np.linspace(0, bottom_m, _PROFILE_NODES)).down_to(bottom_m)

    common_sigma_s = _WATER_TIME_SIGMA * float(np.median(water_s))
    resampled = _bootstrap(fits, curve, base_m, bottom_m, common_sigma_s, resamples) or [best]
    resampled_m_s = [resample.at(profile.depth_m) for resample in resampled]
    low_m_s, high_m_s = np.percentile(resampled_m_s, [2.5, 97.5], axis=0)
    return ProfileFit(
        profile=profile,
        resamples=resampled,
        low_m_s=np.minimum(low_m_s, profile.vp_m_s),
        high_m_s=np.maximum(high_m_s, profile.vp_m_s),
        shallowest_turn_m=float(rays.turning_m.min()),
        curve=_without_outliers(curve, best),
        range_m=range_m,
        crust_s=crust_s,
        residual_s=residual_s,
        sigma_s=widened_sigma_s,
    )


def _travel_time_curve(range_m: Array, time_s: Array, sigma_s: Array) -> Array:
    """Rows of range, time and sigma, sorted by range. Many picks become medians in bins that widen with range."""
    if len(range_m) <= _MOST_UNBINNED_PICKS:
        return np.ascontiguousarray(np.array([range_m, time_s, sigma_s])[:, np.argsort(range_m)])
    bin_of_pick = (np.sqrt(range_m / range_m.max()) * _MOST_BINS).astype(int)
    bins, picks_in_bin = np.unique_counts(bin_of_pick)
    # The medians are of reduced times, which vary little across a bin.
    slowness_s_m = np.polyfit(range_m, time_s, 1)[0]
    picks = np.array([range_m, time_s - slowness_s_m * range_m, sigma_s])
    medians = np.array([np.median(picks[:, bin_of_pick == number], axis=1) for number in bins])
    bin_range_m, bin_reduced_s, median_sigma_s = medians.T
    bin_sigma_s = median_sigma_s / np.sqrt(np.minimum(picks_in_bin, _MOST_PICKS_IN_BIN))
    return np.array([bin_range_m, bin_reduced_s + slowness_s_m * bin_range_m, bin_sigma_s])


def _without_outliers(curve: Array, profile: Profile) -> Array:
    range_m, time_s, sigma_s = curve
    misfit = np.abs(time_s - first_arrivals(profile, range_m).time_s) / sigma_s
    return curve[:, misfit < OUTLIER_SIGMAS * max(np.median(misfit), 1)]


def _fit_shapes(curve: Array, base_m: float, shapes: tuple[str, ...]) -> list[_ShapeFit]:
    """Fit the first shape, and each other one that has two points of the curve for each unknown. The best is first."""
    range_m, time_s, _ = curve
    speeds_m_s = range_m / np.maximum(time_s, 1e-6)
    log_slow, log_fast = np.log(np.percentile(speeds_m_s, _SPEED_PERCENTILES).clip(_SLOWEST_START_M_S, FASTEST_M_S))

    def best_of_starts(shape: str) -> _ShapeFit:
        random = np.random.default_rng(0)
        rises, thicknesses = count_unknowns(shape)
        tries = []
        for _ in range(_STARTS):
            log_top = log_slow - random.uniform(0, _START_MARGIN)
            log_thicknesses = np.log(base_m) + np.sort(random.uniform(*_START_LOG_THICKNESSES, thicknesses))
            log_rises = random.dirichlet(np.full(rises, 2)) * (log_fast + _START_MARGIN - log_top)
            start = np.concatenate([[log_top], log_rises, log_thicknesses])
            tries.append(fit_shape(shape, curve, start, base_m))
        loss, values = min(tries, key=lambda loss_and_values: loss_and_values[0])
        aic = loss + 2 * len(values)
        if shape.startswith("g"):
            aic += _TOP_GRADIENT_PENALTY
        return _ShapeFit(aic, shape, values)

    allowed = [shapes[0]]
    for shape in shapes[1:]:
        unknowns = 1 + sum(count_unknowns(shape))
        if 2 * unknowns <= len(range_m):
            allowed.append(shape)
    return sorted(in_threads(best_of_starts, allowed), key=lambda fit: fit.aic)


def _random_nodes(best: Profile, base_m: float, deepest_m: float, random: np.random.Generator) -> tuple[str, Array]:
    """A shape with its nodes at random depths, and starting values that follow the best profile."""
    top_layer = "c" if random.random() > _TOP_GRADIENT_CHANCE else "g"
    shape = top_layer + "g" * _RANDOM_NODES
    depth_m = np.sort(deepest_m * random.uniform(_SHALLOWEST_ROOT, 1, _RANDOM_NODES) ** 2)
    surface_layer_m = depth_to_m(best, LAYER_END_RATIO * best.vp_m_s[0])
    depth_m[0] = random.uniform(_THINNEST_TOP, 1) * np.nanmin([surface_layer_m, depth_m[1]])

    log_velocity = np.log(best.at(np.concatenate([[0], depth_m, depth_m[-1:] + base_m])))
    if top_layer == "c":
        log_velocity = np.delete(log_velocity, 1)  # a uniform layer has no rise
    log_rises = np.diff(log_velocity) + _LEAST_START_RISE
    log_thicknesses = np.log(np.diff(depth_m, prepend=0) + 1e-6)
    return shape, np.concatenate([log_velocity[:1], log_rises, log_thicknesses])


def _bootstrap(
    fits: list[_ShapeFit], curve: Array, base_m: float, deepest_m: float, common_sigma_s: float, count: int
) -> list[Profile]:
    """Fit `count` noisy copies of the curve. Each point gets its own noise, and all get one of `common_sigma_s`.

    Even-numbered copies take the plausible shapes in turn. Odd ones take random nodes, if any fit as well as the best.
    """
    best_fit = fits[0]
    plausible = [fit for fit in fits if fit.aic < best_fit.aic + _RULED_OUT_AIC]
    best = profile_of(best_fit.shape, best_fit.values, base_m)
    least_loss, _ = fit_shape(best_fit.shape, curve, best_fit.values, base_m)

    def starting_model(number: int, random: np.random.Generator) -> tuple[str, Array, bool]:
        """A shape, its values, and whether its depths are to be held fixed."""
        if number % 2:
            for _ in range(_RANDOM_NODE_TRIES):
                shape, start = _random_nodes(best, base_m, deepest_m, random)
                loss, values = fit_shape(shape, curve, start, base_m, fixed_depths=True)
                if loss < least_loss + _FITS_AS_WELL:
                    return shape, values, True
        fit = plausible[number // 2 % len(plausible)]
        return fit.shape, fit.values, False

    def resample(number: int) -> Profile:
        random = np.random.default_rng(number)
        shape, start, fixed_depths = starting_model(number, random)
        range_m, time_s, sigma_s = curve
        noise_s = random.normal(0, sigma_s) + random.normal(0, common_sigma_s)
        noisy_curve = np.array([range_m, time_s + noise_s, sigma_s])
        _, values = fit_shape(shape, noisy_curve, start, base_m, fixed_depths)
        return profile_of(shape, values, base_m)

    return list(in_threads(resample, range(count)))
