"""Shot and station corrections (statics), and the thickness of the surface layer that they imply.

The method follows Sohn, Webb and Hildebrand (2004). The residual of each pick against a 1-D profile is fitted, by
damped least squares, as

    residual = share * (shot's term + station's term + mean) + ridge-axis term + trend with range

The data cannot tell a constant added to every shot from one added to every station, so the mean is shared equally
between the two. A positive correction is late. `share` is how much of a correction a pick carries, since a ray that
stays in the surface layer does not feel that layer's thickness. Which shares to use, and whether there is a trend with
range, are chosen by the marginal likelihood.

A correction becomes a change of thickness through the delay time. A metre more of a layer of velocity v, under one end
of a ray with horizontal slowness p, adds sqrt(1 / v^2 - p^2) seconds.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import TypeAlias

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from obsdeck.basics._types import Array
from shipboard.experiment._least_squares import Fit, Problem, robust_fit, triangle_basis
from shipboard.forward._layers import Profile, Rays

_DIVING_RATIO = 1.1  # a ray has left the surface layer if it turns at this many times the top velocity

# The trend with range is linear between nodes.
_MOST_RANGE_NODES = 6
_PICKS_PER_RANGE_NODE = 15
_RANGE_NODE_POWER = 1.5  # raises the nodes' quantiles to this power, which crowds them towards short ranges
_TREND_PRIOR = 3  # times the median sigma of a pick
_TREND_PENALTY = 10.0  # by which a trend must improve the score, -2 ln(marginal likelihood)

Formulation: TypeAlias = Callable[[Array], Problem]  # one way to pose a problem, given the picks' sigmas


@dataclass(frozen=True)
class Residuals:
    """First breaks less a profile's times. `shot` and `station` number only the sites that have picks."""

    shot: Array
    station: Array
    range_m: Array
    rays: Rays
    time_s: Array
    sigma_s: Array
    profile: Profile

    @property
    def diving(self) -> Array:
        """Whether each ray turns below the surface layer."""
        return np.asarray(self.rays.slowness_s_m * self.profile.vp_m_s[0] * _DIVING_RATIO < 1)

    @property
    def delay_s_m(self) -> Array:
        """What a metre more of the surface layer, at one end, adds to each ray's time."""
        return np.asarray(np.sqrt(np.maximum(self.profile.vp_m_s[0] ** -2 - self.rays.slowness_s_m**2, 0)))

    @property
    def shot_count(self) -> int:
        return int(self.shot.max()) + 1

    @property
    def site_count(self) -> int:
        """The number of shots and stations together."""
        return self.shot_count + int(self.station.max()) + 1

    def site_columns(self, values: Array) -> sparse.csr_array:
        """A column for each shot and then each station, holding each pick's value in the rows of its picks."""
        rows = np.tile(np.arange(len(values)), 2)
        columns = np.append(self.shot, self.shot_count + self.station)
        return sparse.csr_array((np.tile(values, 2).astype(float), (rows, columns)))

    def range_columns(self) -> Array:
        """Triangle basis functions of range, each with a mean of zero, that can take up an error of the profile."""
        count = int(np.clip(len(self.range_m) // _PICKS_PER_RANGE_NODE, 2, _MOST_RANGE_NODES))
        nodes_m = np.unique(np.quantile(self.range_m, np.linspace(0, 1, count) ** _RANGE_NODE_POWER))
        columns = triangle_basis(nodes_m, self.range_m)
        return np.asarray(columns - columns.mean(axis=0))

    def problem(self, shares: Array, columns: Array, prior: Array, data_s: Array, sigma_s: Array) -> Problem:
        """The least-squares problem for corrections together with further `columns`, whose prior sigmas are `prior`.

        The unknowns are the sites' terms, whose prior is the median pick sigma, then the mean, then one per column.
        """
        design = sparse.hstack([self.site_columns(shares), sparse.csr_array(np.column_stack([shares, columns]))])
        site_prior = np.full(self.site_count, np.median(self.sigma_s))
        whole_prior = np.concatenate([site_prior, [np.inf], prior])
        return Problem(sparse.csr_array(design), data_s, sigma_s, whole_prior, apart=self.shot_count)

    def candidate_shares(self) -> list[Array]:
        """The shares of a correction that each pick might carry.

        They are: all of it; none unless its ray crosses the surface layer; or as much as a change in that layer's
        thickness gives it. The last two are offered only if most rays do cross the layer.
        """
        whole = np.ones(len(self.shot))
        if self.diving.mean() <= 0.5:
            return [whole]
        by_delay_time = self.delay_s_m / np.median(self.delay_s_m[self.diving])
        return [whole, self.diving.astype(float), by_delay_time]


def fit_without_outliers(formulation: Formulation, sigma_s: Array) -> tuple[Fit, Array, Array]:
    """The robust fit of a formulation, which picks it used, and their widened sigmas."""
    return robust_fit(lambda trial_sigma_s: formulation(trial_sigma_s).fit(), sigma_s)


def likeliest(formulations: list[Formulation], sigma_s: Array, penalties: list[float]) -> int:
    """The index of the formulation with the least score plus penalty. The last one decides which picks are outliers."""
    _, used, widened_sigma_s = fit_without_outliers(formulations[-1], sigma_s)
    kept_sigma_s = np.where(used, widened_sigma_s, np.inf)
    scores = [formulation(kept_sigma_s).fit().score for formulation in formulations]
    return int(np.argmin(np.add(scores, penalties)))


@dataclass(frozen=True)
class Statics:
    """Corrections, and what they imply for the surface layer."""

    # These have a value for each shot and then for each station.
    correction_s: Array
    sigma_s: Array
    thickening_m: Array  # against the profile, with the axis's trend in it; NaN if no ray of the site leaves the layer
    sigma_m: Array
    picks: Array  # how many were used
    # The metres by which the layer thickens in each metre from the ridge axis.
    slope: float
    slope_sigma: float
    # These have a value for each pick.
    trend_s: Array  # the misfit that goes with range; zero unless the picks call for it
    used: Array
    pick_sigma_s: Array
    fit: Fit


def invert_statics(residuals: Residuals, off_axis_m: Array | None = None, slope: float | None = None) -> Statics:
    """Solve for each shot's and station's correction, and convert it to a change in the surface layer's thickness.

    `off_axis_m` is each site's distance from a ridge axis. The layer thickens by `slope` metres in each metre of that,
    which is fitted if it is not given. The profile holds at the mean distance.
    """
    sites = residuals.site_count
    delays_s_m = residuals.site_columns(residuals.delay_s_m * residuals.diving)
    beyond_mean_m = np.zeros(sites) if off_axis_m is None else off_axis_m - off_axis_m.mean()
    time_by_slope_s = delays_s_m @ beyond_mean_m
    data_s = residuals.time_s - (slope or 0) * time_by_slope_s
    fit_slope = off_axis_m is not None and slope is None and delays_s_m.sum() > 0
    slope_columns = time_by_slope_s[:, None] if fit_slope else np.empty((len(data_s), 0))

    range_columns = residuals.range_columns()
    range_nodes = range_columns.shape[1]
    trend_prior_s = _TREND_PRIOR * float(np.median(residuals.sigma_s))
    prior = np.append(np.full(slope_columns.shape[1], np.inf), np.full(range_nodes, trend_prior_s))

    formulations: list[Formulation] = []
    shares_of_formulation = []
    penalties = []
    for shares in residuals.candidate_shares():
        for with_trend in (False, True):
            # Without a trend its columns are zero, so the unknowns are the same in every formulation.
            columns = np.hstack([slope_columns, range_columns * with_trend])
            formulations.append(partial(residuals.problem, shares, columns, prior, data_s))
            shares_of_formulation.append(shares)
            penalties.append(_TREND_PENALTY if with_trend else 0.0)
    best = likeliest(formulations, residuals.sigma_s, penalties)
    fit, used, pick_sigma_s = fit_without_outliers(formulations[best], residuals.sigma_s)

    mean_s = fit.model[sites]
    correction_s = fit.model[:sites] + mean_s / 2
    solved_slope = fit.model[sites + 1] if fit_slope else slope or 0.0
    diving_shares = residuals.site_columns(shares_of_formulation[best] * residuals.diving)
    with np.errstate(invalid="ignore"):
        correction_per_metre_s = delays_s_m.sum(axis=0) / diving_shares.sum(axis=0)
    return Statics(
        correction_s=correction_s,
        sigma_s=fit.sigma[:sites],
        thickening_m=correction_s / correction_per_metre_s + solved_slope * beyond_mean_m,
        sigma_m=fit.sigma[:sites] / correction_per_metre_s,
        picks=residuals.site_columns(used).sum(axis=0).astype(int),
        slope=solved_slope,
        slope_sigma=fit.sigma[sites + 1] if fit_slope else 0.0,
        trend_s=range_columns @ fit.model[-range_nodes:],
        used=used,
        pick_sigma_s=pick_sigma_s,
        fit=fit,
    )


def gridded(sites_m: Array, values: Array, x_m: Array, y_m: Array, reach_m: float) -> Array:
    """Map values from the two nearest sites within reach, weighted by inverse distance; NaN where there is none."""
    nodes_m = np.dstack(np.meshgrid(x_m, y_m))
    distance_m, nearest = KDTree(sites_m).query(nodes_m, 2, distance_upper_bound=reach_m)
    weights = 1 / (distance_m + 1e-6)
    padded = np.append(values, 0)  # a missing neighbour has the index after the last, and an infinite distance
    with np.errstate(invalid="ignore"):
        return np.asarray((padded[nearest] * weights).sum(axis=2) / weights.sum(axis=2))
