"""The smoothest profile that the first arrivals allow.

The profile has many thin layers, each with a relative gradient g = d ln(v) / dz. The unknowns are the log of the top
velocity, ln(g) in the first layer, and the change in ln(g) from each layer to the next. The changes are damped, and
velocity can only rise with depth.
"""

import numpy as np

from obsdeck.basics._types import Array
from shipboard.experiment._least_squares import Fit, gauss_newton
from shipboard.forward._layers import Profile, first_arrivals

_LAYERS = 16
_DEPTH_MARGIN = 1.2  # the layers reach this many times as deep as the layered profile
_EVEN_SPACING = 0.25  # this share of a node's depth grows linearly with its number, and the rest as the square
_BLUR = (0.25, 0.5, 0.25)  # smooths the starting model's rises
_LEAST_START_RISE = 0.003  # in the log of velocity; gives a uniform layer a finite ln(g)
_FIRST_GRADIENT_PRIOR = 10  # the sigma of the first ln(g), where that of each change is 1

# Limits that keep a wild trial step computable.
_LOG_GRADIENT_LIMITS = (-30, 0)
_LARGEST_RISE = 1
_LEAST_LOG_VELOCITY = 4
_GREATEST_LOG_VELOCITY = 10


def smooth_profile(curve: Array, layered: Profile) -> tuple[Profile, Fit]:
    """Fit a smooth profile to a curve with rows of range, time and sigma, starting from `layered`, blurred."""
    range_m, time_s, sigma_s = curve
    share = np.linspace(0, 1, _LAYERS + 1)
    depth_m = _DEPTH_MARGIN * layered.depth_m[-1] * (_EVEN_SPACING * share + (1 - _EVEN_SPACING) * share**2)
    thickness_m = np.diff(depth_m)

    def profile_of(values: Array) -> Profile:
        log_top = values[0].clip(_LEAST_LOG_VELOCITY, _GREATEST_LOG_VELOCITY)
        gradient_per_m = np.exp(np.cumsum(values[1:]).clip(*_LOG_GRADIENT_LIMITS))
        rises = np.minimum(thickness_m * gradient_per_m, _LARGEST_RISE)
        log_velocity = log_top + np.append(0, np.cumsum(rises))
        return Profile(depth_m, np.exp(np.minimum(log_velocity, _GREATEST_LOG_VELOCITY)))

    def predict_s(values: Array) -> Array:
        return first_arrivals(profile_of(values), range_m).time_s

    log_layered = np.log(layered.at(depth_m))
    start_rises = np.convolve(np.pad(np.diff(log_layered), 1, "symmetric"), _BLUR, "valid") + _LEAST_START_RISE
    log_gradient = np.log(start_rises / thickness_m)
    start = np.append(log_layered[0], np.diff(log_gradient, prepend=0))
    prior = np.append([np.inf, _FIRST_GRADIENT_PRIOR], np.ones(_LAYERS - 1))
    fit = gauss_newton(predict_s, start, time_s, sigma_s, prior, least_noise=1.0)
    return profile_of(fit.model).down_to(layered.depth_m[-1]), fit
