"""Azimuthal anisotropy of P velocity, from travel-time residuals (after Sohn, Webb and Hildebrand, 2004).

Horizontal velocity is taken to vary with a ray's azimuth theta, clockwise from north, as

    dv / v = a cos(2 theta) + b sin(2 theta) = e cos(2 (theta - fast azimuth))

so that the anisotropy in percent, 100 (Vmax - Vmin) / Vmean, is 200 e. A ray of horizontal slowness p and range X then
arrives earlier by p X dv / v, which is linear in a and b.

These are fitted together with shot and station corrections and with a misfit that goes with range. Fitted after them,
the anisotropy would lose a part of itself to them, and its errors would be too small. An F-test tells whether a and b
differ from zero. Two more fits follow, with the same other terms: one for the amplitude of cos(2 theta) in seconds,
whatever the range, and one for its amplitude in m/s at nodes in depth, with the fast azimuth held fixed.
"""

import math
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import special

from obsdeck.basics._types import Array
from shipboard.experiment._least_squares import Fit, triangle_basis
from shipboard.forward._layers import ray_paths
from shipboard.layers._statics import Formulation, Residuals, fit_without_outliers, likeliest

_NODE_SHARES = np.array([0, 0.2, 0.4, 1])  # the default nodes, as shares of the deepest
_KERNEL_DEPTHS = 50  # evenly spaced depths at which the rays' paths are cut
_KERNEL_MARGIN = 1.02  # they reach this many times as deep as the deepest ray

# Lateral change that the corrections cannot describe is coherent from ray to ray, and does not average away. The sigma
# of the cos(2 theta) that it can mimic is taken as this share of the scatter of the corrections. That is a judgement,
# which keeps the simulator's uneven, isotropic crusts from being called anisotropic.
_MIMICKED_SHARE = 0.07
_MIMICKED_IN_PICK = 3  # in the fit by depth, so many times that sigma is added to each pick's
_ANY_AZIMUTH_DEG = 180 / math.sqrt(12)  # the sigma of an azimuth that is not known at all


class Estimate(NamedTuple):
    value: float
    sigma: float


@dataclass(frozen=True)
class Anisotropy:
    """The anisotropy as a whole and by depth, and the fit that gave it."""

    fast_azimuth_deg: Estimate
    amplitude_s: Estimate
    percent: Estimate  # 100 (Vmax - Vmin) / Vmean
    p_value: float  # the chance of so strong a signal from an isotropic crust
    # These have a value for each node in depth.
    depth_m: Array
    amplitude_m_s: Array
    sigma_m_s: Array
    # These have a value for each pick.
    isotropic_residual_s: Array  # less the corrections and the misfit with range, but with the anisotropy left in
    used: Array
    pick_sigma_s: Array
    fit: Fit


def _harmonics(azimuth_deg: Array) -> Array:
    """Columns of cos(2 theta) and sin(2 theta)."""
    doubled_rad = np.radians(2 * azimuth_deg)
    return np.column_stack([np.cos(doubled_rad), np.sin(doubled_rad)])


def azimuth_coverage(azimuth_deg: Array) -> float:
    """How well rays at these azimuths can fix a fast azimuth: 1 if they run in all directions, near 0 if in one or two.

    It is the root of twice the least eigenvalue of the covariance of cos(2 theta) and sin(2 theta).
    """
    least_variance = np.linalg.eigvalsh(np.cov(_harmonics(azimuth_deg).T))[0]
    return math.sqrt(2 * max(least_variance, 0))


def default_nodes_m(deepest_m: float) -> Array:
    """Nodes in depth, the last at a round number at or below the deepest ray."""
    deepest_m = max(deepest_m, 1)
    round_m = 10 ** math.floor(math.log10(deepest_m / 2))
    return np.asarray(_NODE_SHARES * math.ceil(deepest_m / round_m) * round_m)


def _depth_kernel(residuals: Residuals, nodes_m: Array) -> Array:
    """The seconds that each ray (a row) gains from 1 m/s more horizontal velocity at each node (a column)."""
    rays = residuals.rays
    cuts_m = np.linspace(0, _KERNEL_MARGIN * rays.turning_m.max() + 1, _KERNEL_DEPTHS)
    profile = residuals.profile.with_nodes(np.append(nodes_m, cuts_m))
    middle_m = (profile.depth_m[1:] + profile.depth_m[:-1]) / 2
    across_m, _ = ray_paths(profile, rays)
    by_thin_layer = across_m * rays.slowness_s_m[:, None] / profile.at(middle_m)
    return np.asarray(by_thin_layer @ triangle_basis(nodes_m, middle_m))


def _formulation(residuals: Residuals, shares: Array, columns: Array, prior: float = np.inf) -> Formulation:
    """The problem for corrections, an undamped misfit with range and, last, the coefficients of `columns`."""
    range_columns = residuals.range_columns()[:, 1:]  # they sum to zero, so one is redundant
    priors = np.append(np.full(range_columns.shape[1], np.inf), np.full(columns.shape[1], prior))
    return partial(residuals.problem, shares, np.hstack([range_columns, columns]), priors, residuals.time_s)


def invert_anisotropy(residuals: Residuals, azimuth_deg: Array, depth_m: Array, prior_m_s: float) -> Anisotropy:
    """Fit cos(2 theta) to residuals whose rays run at `azimuth_deg`.

    `depth_m` has the nodes below the seafloor, and `prior_m_s` is the prior sigma of the amplitude at each.
    """
    harmonics = _harmonics(azimuth_deg)
    horizontal_s = residuals.rays.slowness_s_m * residuals.range_m  # p X: the gain from a relative rise in velocity
    mean_square_horizontal = np.mean(horizontal_s**2)

    # The coefficients a and b, alike at all depths.
    uniform_columns = -harmonics * horizontal_s[:, None]
    candidates = residuals.candidate_shares()
    formulations = [_formulation(residuals, shares, uniform_columns) for shares in candidates]
    best = likeliest(formulations, residuals.sigma_s, penalties=[0.0] * len(candidates))
    shares = candidates[best]
    fit, used, pick_sigma_s = fit_without_outliers(formulations[best], residuals.sigma_s)
    kept_sigma_s = np.where(used, pick_sigma_s, np.inf)
    coefficients = fit.model[-2:]

    corrections_s = residuals.site_columns(shares) @ fit.model[: residuals.site_count]
    mimicked_s = _MIMICKED_SHARE * np.std(corrections_s[used])
    covariance = fit.covariance[-2:, -2:] + np.eye(2) * mimicked_s**2 / mean_square_horizontal
    f_statistic = coefficients @ np.linalg.solve(covariance, coefficients) / 2
    p_value = special.fdtrc(2, max(used.sum() - fit.freedom, 1), f_statistic)

    # In the plane of a and b, an error along the solution changes its strength, and one across it turns its azimuth.
    doubled_azimuth_rad = math.atan2(coefficients[1], coefficients[0])
    strength = max(math.hypot(*coefficients), 1e-12)
    along = np.array([math.cos(doubled_azimuth_rad), math.sin(doubled_azimuth_rad)])
    across = np.array([-math.sin(doubled_azimuth_rad), math.cos(doubled_azimuth_rad)])
    strength_sigma = math.sqrt(along @ covariance @ along)
    azimuth_sigma_deg = math.degrees(math.sqrt(across @ covariance @ across) / strength / 2)

    # The amplitude in seconds.
    time_fit = _formulation(residuals, shares, -harmonics)(kept_sigma_s).fit()
    amplitude_sigma_s = math.sqrt(along @ time_fit.covariance[-2:, -2:] @ along + mimicked_s**2)

    # The amplitude by depth. Damping and noise stay as first fitted, so absolute sigmas are put in their units.
    depth_columns = -(harmonics @ along)[:, None] * _depth_kernel(residuals, depth_m)
    by_depth = _formulation(residuals, shares, depth_columns, prior_m_s * fit.damping / fit.noise)
    depth_fit = by_depth(np.hypot(kept_sigma_s, _MIMICKED_IN_PICK * mimicked_s / fit.noise)).fit(fit.damping, fit.noise)
    mimicked_m_s = residuals.profile.at(depth_m) * mimicked_s / math.sqrt(mean_square_horizontal)
    node_sigma_m_s = np.hypot(depth_fit.sigma[-len(depth_m) :], mimicked_m_s)

    return Anisotropy(
        fast_azimuth_deg=Estimate(
            math.degrees(doubled_azimuth_rad) / 2 % 180, min(azimuth_sigma_deg, _ANY_AZIMUTH_DEG)
        ),
        amplitude_s=Estimate(math.hypot(*time_fit.model[-2:]), amplitude_sigma_s),
        percent=Estimate(200 * strength, 200 * strength_sigma),
        p_value=float(p_value),
        depth_m=depth_m,
        amplitude_m_s=depth_fit.model[-len(depth_m) :],
        sigma_m_s=np.minimum(node_sigma_m_s, prior_m_s),
        isotropic_residual_s=fit.residual + uniform_columns @ coefficients,
        used=used,
        pick_sigma_s=pick_sigma_s,
        fit=fit,
    )
