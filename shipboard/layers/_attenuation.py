"""Q by layer, from the t* of first arrivals (after Christeson's thesis).

A ray that spends the time T in each layer has

    t* = sum over layers of T / Q

in seconds. That is linear in 1 / Q, which is fitted by weighted least squares and kept from going below zero. Where its
95% interval reaches zero, the data give Q a lower bound and nothing more. An F-test decides between the layers and one
uniform Q, and another whether the top layer's Q varies along a line.

`_t_star.py` measures t*, and `_attenuation_errors.py` corrects it for layering and adds the systematic errors.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from obsdeck.basics._types import Array
from shipboard.experiment._least_squares import Fit, Problem, robust_fit, triangle_basis
from shipboard.forward._layers import Profile, Rays, ray_paths

SIGNIFICANCE_LEVEL = 0.05
_TWO_SIDED_SIGMAS = 1.96  # for 95%
_ONE_SIDED_SIGMAS = 1.645

_LATERAL_NODES = 5
_LATERAL_PRIOR = 0.02  # the prior sigma of a node's departure in 1 / Q, before the damping scales it
_POINTS_ON_RAY = 9  # at which a ray that stays in the top layer samples it


def layer_times_s(profile: Profile, rays: Rays, bases_m: Array) -> Array:
    """The time of each ray (a row) in each layer (a column). The last layer has no base."""
    below_everything_m = max(rays.turning_m.max(), *bases_m, 0) + 1
    profile = profile.with_nodes(np.append(bases_m, below_everything_m))
    _, between_nodes_s = ray_paths(profile, rays)
    layer_of_interval = np.searchsorted(bases_m, profile.depth_m[:-1], "right")
    return np.asarray(between_nodes_s @ np.eye(len(bases_m) + 1)[layer_of_interval])


def _undamped_fit(design: Array, data_s: Array, sigma_s: Array) -> Fit:
    return Problem(design, data_s, sigma_s, np.full(design.shape[1], np.inf)).fit()


def _non_negative_fit(times_s: Array, t_star_s: Array, sigma_s: Array) -> Fit:
    """Fit 1 / Q, holding the most negative layer at zero until none is negative.

    The sigmas are those with no layer held.
    """
    unconstrained = _undamped_fit(times_s, t_star_s, sigma_s)
    held = times_s[np.isfinite(sigma_s)].sum(axis=0) == 0  # at first, the layers that no ray samples
    fit = unconstrained
    while fit.model.min() < 0:
        held[fit.model.argmin()] = True
        fit = _undamped_fit(times_s * ~held, t_star_s, sigma_s)
    return Fit(
        model=fit.model,
        sigma=unconstrained.sigma * fit.noise / unconstrained.noise,
        covariance=unconstrained.covariance,
        residual=fit.residual,
        damping=0.0,
        noise=fit.noise,
        score=fit.score,
        freedom=unconstrained.freedom,
    )


def f_test(simpler: Fit, richer: Fit, sigma_s: Array) -> float:
    """The p-value of the F-test: the chance that the richer model would fit this much better by luck."""
    simpler_chi2 = np.sum((simpler.residual / sigma_s) ** 2)
    richer_chi2 = np.sum((richer.residual / sigma_s) ** 2)
    extra_unknowns = richer.freedom - simpler.freedom
    spare_data = np.isfinite(sigma_s).sum() - richer.freedom
    if min(extra_unknowns, spare_data) < 0.5 or richer_chi2 >= simpler_chi2:  # the counts are whole but for rounding
        return 1.0
    f_statistic = (simpler_chi2 - richer_chi2) / extra_unknowns / max(richer_chi2 / spare_data, 1e-30)
    return float(special.fdtrc(extra_unknowns, spare_data, f_statistic))


def q_with_bounds(inverse_q: float, sigma: float) -> dict[str, float]:
    """`q`, `q_low` and `q_high`: Q and its 95% bounds, from 1 / Q and its sigma.

    If the interval of 1 / Q reaches zero, there is only a one-sided `q_low`, and not even that unless it is over 1.
    """
    margin = _TWO_SIDED_SIGMAS * sigma
    if inverse_q > margin:
        return {"q": 1 / inverse_q, "q_low": 1 / (inverse_q + margin), "q_high": 1 / (inverse_q - margin)}
    q_low = 1 / (max(inverse_q, 0) + _ONE_SIDED_SIGMAS * sigma)
    return {"q": math.nan, "q_low": q_low if q_low > 1 else math.nan, "q_high": math.nan}


@dataclass(frozen=True)
class Attenuation:
    """Two fits of 1 / Q to the same t*: by layer, and as one value."""

    layered: Fit
    uniform: Fit
    p_value: float  # of the F-test between them
    used: Array
    sigma_s: Array  # of each t*, as widened

    @property
    def is_layered(self) -> bool:
        """Whether the layers fit significantly better."""
        return self.p_value < SIGNIFICANCE_LEVEL

    @property
    def chosen(self) -> Fit:
        return self.layered if self.is_layered else self.uniform

    @property
    def kept_sigma_s(self) -> Array:
        """The sigmas, with an infinite one for each t* that was rejected."""
        return np.where(self.used, self.sigma_s, np.inf)

    def response(self, times_s: Array, change_s: Array) -> Array:
        """How a change in each t* would change the chosen 1 / Q.

        The free layers respond with the others held at zero. A held one responds as it would with none held.
        """
        if not self.is_layered:
            times_s = times_s.sum(axis=1, keepdims=True)
        free = (self.chosen.model > 0) | (self.chosen.model == 0).all()
        with_some_held = _undamped_fit(times_s * free, change_s, self.kept_sigma_s)
        with_none_held = _undamped_fit(times_s, change_s, self.kept_sigma_s)
        return np.where(free, with_some_held.model, with_none_held.model)


def invert_q(times_s: Array, t_star_s: Array, sigma_s: Array) -> Attenuation:
    """Fit 1 / Q to t*, without outliers. `times_s` is as `layer_times_s` gives it."""
    layered, used, widened_sigma_s = robust_fit(
        lambda trial_sigma_s: _non_negative_fit(times_s, t_star_s, trial_sigma_s), sigma_s
    )
    kept_sigma_s = np.where(used, widened_sigma_s, np.inf)
    uniform = _non_negative_fit(times_s.sum(axis=1, keepdims=True), t_star_s, kept_sigma_s)
    return Attenuation(layered, uniform, f_test(uniform, layered, kept_sigma_s), used, widened_sigma_s)


@dataclass(frozen=True)
class LateralAttenuation:
    """The top layer's 1 / Q at nodes along a line."""

    nodes_m: Array
    inverse_q: Array
    sigma: Array
    damping: float
    p_value: float  # of the F-test against no change along the line


def along_line(attenuation: Attenuation, times_s: Array, t_star_s: Array, ends_m: Array) -> LateralAttenuation:
    """Fit the top layer's 1 / Q as a mean and a damped departure from it at each of a few nodes.

    `ends_m` has the distance along the line of each ray's shot and station. A ray's time in the layer is shared between
    its ends, or is spread along it if it never leaves the layer.
    """
    nodes_m = np.linspace(ends_m.min(), ends_m.max(), _LATERAL_NODES)
    at_points = [triangle_basis(nodes_m, ends_m @ (share, 1 - share)) for share in np.linspace(0, 1, _POINTS_ON_RAY)]
    at_ends = (at_points[0] + at_points[-1]) / 2
    stays_in_top = times_s[:, 1:].sum(axis=1) == 0
    node_times_s = times_s[:, :1] * np.where(stays_in_top[:, None], np.mean(at_points, axis=0), at_ends)
    design = np.hstack([times_s, node_times_s])

    # The test is between undamped fits. In the richer one, the nodes take the place of the top layer's mean.
    sigma_s = attenuation.kept_sigma_s
    constant = _undamped_fit(times_s, t_star_s, sigma_s)
    varying = _undamped_fit(design[:, 1:], t_star_s, sigma_s)

    layers = times_s.shape[1]
    prior = np.repeat([np.inf, _LATERAL_PRIOR], [layers, _LATERAL_NODES])
    fit = Problem(design, t_star_s, sigma_s, prior).fit()
    mean_plus_departure = np.hstack([np.zeros((_LATERAL_NODES, layers)), np.eye(_LATERAL_NODES)])
    mean_plus_departure[:, 0] = 1
    return LateralAttenuation(
        nodes_m=nodes_m,
        inverse_q=mean_plus_departure @ fit.model,
        sigma=np.sqrt(np.diag(mean_plus_departure @ fit.covariance @ mean_plus_departure.T)),
        damping=fit.damping,
        p_value=f_test(constant, varying, sigma_s),
    )
