"""A map of Scholte-wave (interface-wave) velocity, by straight-ray tomography.

The method follows Sohn, Webb and Hildebrand (2004). Slowness is a Fourier series on a domain padded by half,

    s(x) = s0 + sum over k of (a cos(k . x) + b sin(k . x))

and a pick is the length of its straight path times the mean slowness along it, which is linear in s0, a and b. They are
fitted by damped least squares. The prior variances of a and b follow a Matérn spectrum, which has a correlation length,
a strike, and an elongation along that strike.

No one prior is assumed. Many are tried, and their maps are averaged by how likely each makes the data (Bayesian model
averaging), so the map's error includes the uncertainty of the prior.
"""

from dataclasses import dataclass
from itertools import product

import numpy as np

from obsdeck.basics._types import Array
from shipboard.experiment._least_squares import Fit, Problem, robust_fit

_PADDING = 1.5  # the series' period, over the array's extent
_HIGHEST_ORDER = 16  # in each direction
_WAVENUMBERS = 50  # how many are kept: those with the most prior power
_SPECTRAL_FALL = 3.5  # the exponent of the Matérn spectrum

# The priors that are tried: each length, with no grain and with each strike and elongation.
_LENGTHS = 0.06, 0.12, 0.25  # of the array's width
_STRIKES_DEG = np.arange(0.0, 180, 15)
_ELONGATIONS = 3.0, 10.0
_GRAINS = list(product(_STRIKES_DEG, _ELONGATIONS))

# Bounds on the prior sigma of slowness, as a share of the mean.
_LEAST_CONTRAST = 0.02
_MOST_CONTRAST = 0.5
_LEAST_NOISE = 0.5  # the picks' sigmas are never scaled below this
_NEGLIGIBLE_WEIGHT = 0.03  # of the greatest; a prior with less is left out of the average


@dataclass(frozen=True)
class _Prior:
    """A Matérn spectrum. Features are `length_m` across the strike, and `elongation` times that along it."""

    length_m: float
    strike_deg: float = 0.0
    elongation: float = 1.0

    @property
    def isotropic(self) -> bool:
        return self.elongation == 1


@dataclass(frozen=True)
class _Series:
    """A truncated Fourier series. The prior sigmas of its terms together give a field of variance 1."""

    wavenumbers: Array  # a row for each: east and north, in radians a metre
    prior_sigma: Array  # of each cosine, and then of each sine

    @classmethod
    def of(cls, ends_m: Array, prior: _Prior) -> "_Series":
        """The series for an array whose shots and stations are at `ends_m`."""
        sine = np.sin(np.radians(prior.strike_deg))
        cosine = np.cos(np.radians(prior.strike_deg))
        axes = np.array([[cosine, -sine], [sine, cosine]])  # across the strike, and along it
        lengths_m = prior.length_m * np.array([1, prior.elongation])
        extent_m = np.ptp(ends_m @ axes.T, axis=0)
        period_m = np.maximum(_PADDING * extent_m, extent_m + 2 * lengths_m)

        # Half the plane of orders will do, since -k gives the same terms as k. The constant is left out too.
        orders = np.mgrid[: _HIGHEST_ORDER + 1, -_HIGHEST_ORDER : _HIGHEST_ORDER + 1].reshape(2, -1).T
        orders = orders[_HIGHEST_ORDER + 1 :]
        wavenumbers = 2 * np.pi * orders / period_m
        scaled_squares = np.sum((wavenumbers * lengths_m) ** 2, axis=1)
        power = (1 + scaled_squares / (2 * _SPECTRAL_FALL - 2)) ** -_SPECTRAL_FALL
        kept = np.argsort(-power, kind="stable")[:_WAVENUMBERS]
        sigma = np.sqrt(power[kept] / power[kept].sum())
        return cls(wavenumbers[kept] @ axes, np.tile(sigma, 2))

    def mean_over(self, start_m: Array, end_m: Array) -> Array:
        """The mean of each term (a column, the constant first) along each straight path (a row)."""
        phase_at_middle = (start_m + end_m) / 2 @ self.wavenumbers.T
        averaging = np.sinc((end_m - start_m) @ self.wavenumbers.T / (2 * np.pi))
        constant = np.ones(len(start_m))
        return np.column_stack([constant, np.cos(phase_at_middle) * averaging, np.sin(phase_at_middle) * averaging])


@dataclass(frozen=True)
class _Member:
    """One prior's map, and its weight in the average."""

    weight: float
    series: _Series
    fit: Fit


@dataclass(frozen=True)
class ScholteMap:
    """The average of the priors' maps."""

    mean_m_s: float  # the median of the picks' average speeds
    # These are of the likeliest prior. The strike is NaN if that has none.
    fit: Fit
    strike_deg: float
    length_m: float
    # These have a value for each pick.
    residual_s: Array  # of the average
    used: Array
    pick_sigma_s: Array
    _members: list[_Member]

    def at(self, points_m: Array) -> tuple[Array, Array, Array]:
        """Velocity and its sigma in m/s, and the share of the prior's variance that the data have taken away."""
        slowness = np.zeros(len(points_m))
        mean_square = np.zeros(len(points_m))
        posterior_variance = np.zeros(len(points_m))
        prior_variance = 0.0
        for member in self._members:
            fit = member.fit
            terms = member.series.mean_over(points_m, points_m)
            member_slowness = terms @ fit.model
            member_variance = ((terms @ fit.covariance) * terms).sum(axis=1)
            slowness += member.weight * member_slowness
            mean_square += member.weight * (member_slowness**2 + member_variance)
            posterior_variance += member.weight * member_variance
            prior_variance += member.weight * (fit.noise / fit.damping / self.mean_m_s) ** 2
        speed_m_s = 1 / np.where(slowness > 0, slowness, np.nan)
        slowness_sigma = np.sqrt(np.maximum(mean_square - slowness**2, 0))  # the members' disagreement is in it
        return speed_m_s, slowness_sigma * speed_m_s**2, 1 - posterior_variance / prior_variance


def _candidate_priors(width_m: float) -> list[_Prior]:
    priors = []
    for share in _LENGTHS:
        priors.append(_Prior(share * width_m))
        for strike_deg, elongation in _GRAINS:
            priors.append(_Prior(share * width_m, strike_deg, elongation))
    return priors


def invert_scholte(start_m: Array, end_m: Array, time_s: Array, sigma_s: Array) -> ScholteMap:
    """Map the wave's speed from its times along straight paths, whose ends are rows of east and north."""
    ends_m = np.vstack([start_m, end_m])
    width_m = float(np.ptp(ends_m, axis=0).max())
    path_m = np.hypot(*(end_m - start_m).T)
    mean_m_s = float(np.median(path_m / time_s))
    damping_bounds = _LEAST_NOISE / _MOST_CONTRAST, 1 / _LEAST_CONTRAST

    def fit_with(series: _Series, trial_sigma_s: Array) -> Fit:
        design = series.mean_over(start_m, end_m) * path_m[:, None]
        prior_sigma = np.append(np.inf, series.prior_sigma / mean_m_s)
        problem = Problem(design, time_s, trial_sigma_s, prior_sigma, least_noise=_LEAST_NOISE)
        return problem.fit(problem.likeliest_damping(damping_bounds))

    # Outliers are found once, under a middling prior, so that every prior is judged on the same picks.
    middling = _Series.of(ends_m, _Prior(_LENGTHS[1] * width_m))
    _, used, pick_sigma_s = robust_fit(lambda trial_sigma_s: fit_with(middling, trial_sigma_s), sigma_s)
    kept_sigma_s = np.where(used, pick_sigma_s, np.inf)

    priors = _candidate_priors(width_m)
    every_series = [_Series.of(ends_m, prior) for prior in priors]
    fits = [fit_with(series, kept_sigma_s) for series in every_series]
    scores = np.array([fit.score for fit in fits])
    # Beforehand, a crust with no grain is as likely as all the grains together.
    odds = [len(_GRAINS) if prior.isotropic else 1 for prior in priors]
    weights = np.exp((scores.min() - scores) / 2) * odds
    weights *= weights > _NEGLIGIBLE_WEIGHT * weights.max()
    members = [_Member(weights[k] / weights.sum(), every_series[k], fits[k]) for k in np.flatnonzero(weights)]

    best = int(weights.argmax())
    return ScholteMap(
        mean_m_s=mean_m_s,
        fit=fits[best],
        strike_deg=np.nan if priors[best].isotropic else priors[best].strike_deg,
        length_m=priors[best].length_m,
        residual_s=np.sum([member.weight * member.fit.residual for member in members], axis=0),
        used=used,
        pick_sigma_s=pick_sigma_s,
        _members=members,
    )


def moduli(vp_m_s: float, vs_m_s: Array, density_kg_m3: float) -> dict[str, Array]:
    """The elastic moduli of an isotropic solid, in pascals, and its Poisson's ratio."""
    shear_pa = density_kg_m3 * vs_m_s**2
    lambda_pa = density_kg_m3 * vp_m_s**2 - 2 * shear_pa
    poisson = lambda_pa / (2 * (lambda_pa + shear_pa))
    return {
        "shear_modulus_pa": shear_pa,
        "lame_lambda_pa": lambda_pa,
        "bulk_modulus_pa": lambda_pa + 2 * shear_pa / 3,
        "young_modulus_pa": 2 * shear_pa * (1 + poisson),
        "poisson_ratio": poisson,
    }
