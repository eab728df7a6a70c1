"""The systematic errors of Q: the correction of t* for layering, and what stays uncertain after it.

Layering shapes a first arrival's spectrum even with no attenuation, and the seafloor shapes that of a water wave that
grazes it. So t* is also measured on synthetics, and what they give beyond the t* of their rays is taken off the data.
"""

import math
from dataclasses import dataclass

import numpy as np

from obsdeck.basics._progress import announce
from obsdeck.basics._types import Array
from shipboard.forward._elastic import ElasticProfile
from shipboard.forward._layers import Rays
from shipboard.jobs._output import rms
from shipboard.layers._attenuation import Attenuation, invert_q, layer_times_s
from shipboard.layers._spectra import TStars

# The synthetics need a Q, so they are remade until it settles.
_MOST_ROUNDS = 3
_SETTLED = 0.1  # the mean change in the rays' t*, over their mean t*
_LOWEST_MODELLED_Q = 8.0
_HIGHEST_MODELLED_Q = 1000.0

# Ratios of RMS misfit, between the fits with and without the correction.
_BETTER = 1.25  # the correction is dropped if the fit is this much better without it
_CLEARLY_BETTER = 1.7  # short of this either way, the bounds on Q cover both fits

_CORRECTION_SIGMA = 0.2  # of the mean correction to t*
_CORRECTION_TREND_SIGMA = 0.35  # of its change with range; picks a few ms apart near the source move it by a third
_BASE_SIGMA = 0.12  # of the depth of a layer's base, unless the user gave it


@dataclass(frozen=True)
class Layering:
    """The crust, the first arrivals' rays through it, and the layers that each get a Q."""

    rock: ElasticProfile
    rays: Rays
    bases_m: Array
    bases_are_given: bool
    times_s: Array  # of each ray in each layer


@dataclass(frozen=True)
class CorrectedFit:
    """The fit to believe, and the correction that was taken off each t* for it."""

    preferred: Attenuation
    correction_s: Array
    alternative: Attenuation  # the fit with the opposite choice, if it is nearly as good; or else `preferred` again

    @property
    def disagreement(self) -> Array:
        """The alternative's 1 / Q less the preferred fit's, for the layers that the preferred one chose."""
        alternative = self.alternative.layered if self.preferred.is_layered else self.alternative.uniform
        return np.asarray(alternative.model - self.preferred.chosen.model)


def correct_for_layering(t_stars: TStars, layering: Layering, uncorrected: Attenuation) -> CorrectedFit:
    """Refit with the synthetics' correction, and prefer that unless the uncorrected fit is better."""
    correction_s, corrected = _iterate_correction(t_stars, layering, uncorrected)
    used_by_both = corrected.used & uncorrected.used
    corrected_misfit = rms((corrected.layered.residual / t_stars.sigma_s)[used_by_both]) + 1e-12
    uncorrected_misfit = rms((uncorrected.layered.residual / t_stars.sigma_s)[used_by_both]) + 1e-12
    fit_alike = max(corrected_misfit, uncorrected_misfit) < _CLEARLY_BETTER * min(corrected_misfit, uncorrected_misfit)
    if corrected_misfit > _BETTER * uncorrected_misfit:
        return CorrectedFit(uncorrected, 0 * correction_s, corrected if fit_alike else uncorrected)
    return CorrectedFit(corrected, correction_s, uncorrected if fit_alike else corrected)


def _iterate_correction(t_stars: TStars, layering: Layering, attenuation: Attenuation) -> tuple[Array, Attenuation]:
    """What synthetics give beyond the t* of their rays, and the fit with that taken off."""
    times_s = layering.times_s
    inverse_q = np.full(times_s.shape[1], np.nan)  # so the first round never counts as settled
    for _ in range(_MOST_ROUNDS):
        last_inverse_q = inverse_q
        inverse_q = attenuation.layered.model.clip(1 / _HIGHEST_MODELLED_Q, 1 / _LOWEST_MODELLED_Q)
        by_rays_s = times_s @ inverse_q
        change_s = times_s @ (inverse_q - last_inverse_q)
        if np.abs(change_s).mean() < _SETTLED * by_rays_s.mean():
            break
        announce("Modelling what the layering does to the spectra")
        correction_s = t_stars.modelled_s(layering.rock.with_q(layering.bases_m, 1 / inverse_q)) - by_rays_s
        correction_s = np.where(np.isfinite(correction_s), correction_s, np.nanmedian(correction_s))
        attenuation = invert_q(times_s, t_stars.t_star_s - correction_s, t_stars.sigma_s)
    return correction_s, attenuation


def systematic_sigma(t_stars: TStars, layering: Layering, fit: CorrectedFit) -> Array:
    """The sigma of each chosen layer's 1 / Q from errors that all the traces share.

    Those are the slope of the water waves' mean spectrum, the correction for layering, and the depths of the bases.
    """
    attenuation = fit.preferred
    source_sigma_s = np.mean([gather.source_sigma_s for gather in t_stars.gathers])
    shift_s = math.hypot(source_sigma_s, _CORRECTION_SIGMA * fit.correction_s.mean())
    from_shift = attenuation.response(layering.times_s, np.full(len(fit.correction_s), shift_s))

    trend_s = _CORRECTION_TREND_SIGMA * (fit.correction_s - fit.correction_s.mean())
    from_trend = attenuation.response(layering.times_s, trend_s)

    base_sigma = 0.0 if layering.bases_are_given else _BASE_SIGMA
    with_raised_bases_s = layer_times_s(layering.rock, layering.rays, layering.bases_m * (1 - base_sigma))
    change_s = (with_raised_bases_s - layering.times_s) @ attenuation.layered.model
    from_bases = attenuation.response(layering.times_s, change_s)
    return np.asarray(np.sqrt(from_shift**2 + from_trend**2 + from_bases**2))
