"""Profiles of a few layers, and the quick robust fit of one to a travel-time curve.

A shape is spelled from the top down: c is a uniform layer, g a gradient, and | a step. So "c|g" is a uniform layer, a
jump in velocity, and a gradient. A shape's values are

    the log of the top velocity,
    the rise in that log across each gradient or step,
    the log of the thickness of each layer but the last.

The last layer's thickness is fixed, as `base_m`. No rise is negative, so velocity never falls with depth.
"""

import math

import numpy as np
from numba import njit

from obsdeck.basics._types import Array
from shipboard.forward._layers import Profile, quickest

_UNIFORM = ord("c")
_STEP = ord("|")

# Bounds on a shape's values.
FASTEST_M_S = 8600.0
_SLOWEST_M_S = 100
_LARGEST_RISE = 3  # in the log of velocity
_BASE_OVER_THINNEST = 1000  # the last layer's thickness over the least that another may have

_SOFT_SIGMAS = 2.0  # beyond this a residual counts by its size, not its square
_TOO_FAST_WEIGHT = 100  # sigmas of misfit for each unit by which the log of a velocity is over its limit

# Levenberg-Marquardt. It adds damping * (_RELATIVE_RIDGE * diagonal + _ABSOLUTE_RIDGE) to the normal matrix's diagonal.
_MOST_STEPS = 40
_MOST_RETRIES = 8  # of one step, each with more damping
_FIRST_DAMPING = 1e-2
_DAMPING_FALL = 5  # divides the damping after a step that helps
_DAMPING_RISE = 8  # multiplies it after one that does not
_RELATIVE_RIDGE = 0.01
_ABSOLUTE_RIDGE = 100
_NUDGE = 1e-5  # of a value, for its finite-difference derivative
_PER_NUDGE = 1e5
_AT_BOUND = 1e-9
_LOSS_TOLERANCE = 0.01  # the search ends when a step gains less than this plus a share of the loss
_RELATIVE_LOSS_TOLERANCE = 1e-4


def _codes(shape: str) -> Array:
    """A shape in the form that the kernels take."""
    return np.array([ord(letter) for letter in shape])


def count_unknowns(shape: str) -> tuple[int, int]:
    """How many rises, and how many thicknesses, follow the top velocity in a shape's values."""
    rises = len(shape) - shape.count("c")
    thicknesses = len(shape) - shape.count("|") - 1
    return rises, thicknesses


@njit(cache=True, nogil=True, error_model="numpy")
def _nodes(codes: Array, values: Array, base_m: float) -> tuple[Array, Array]:
    """The depth and velocity at the top of each of a shape's parts, and at the bottom of the last."""
    depth_m = np.zeros(len(codes) + 1)
    vp_m_s = np.full(len(codes) + 1, math.exp(values[0]))
    next_value = 1
    for k in range(len(codes)):
        vp_m_s[k + 1] = vp_m_s[k]
        if codes[k] != _UNIFORM:
            vp_m_s[k + 1] *= math.exp(values[next_value])
            next_value += 1
    for k in range(len(codes)):
        depth_m[k + 1] = depth_m[k]
        if k == len(codes) - 1:
            depth_m[k + 1] += base_m
        elif codes[k] != _STEP:
            depth_m[k + 1] += math.exp(values[next_value])
            next_value += 1
    return depth_m, vp_m_s


def profile_of(shape: str, values: Array, base_m: float) -> Profile:
    """The profile that a shape's values describe. `base_m` is the thickness of the last layer."""
    return Profile(*_nodes(_codes(shape), values, base_m))


@njit(cache=True, nogil=True, error_model="numpy")
def _misfit(codes: Array, values: Array, base_m: float, curve: Array) -> Array:
    """A vector whose squares sum to the soft-L1 loss, with two last terms that penalise speeds that no rock has.

    A residual of r sigmas costs 2 s^2 (sqrt(1 + (r / s)^2) - 1), where s is `_SOFT_SIGMAS`.
    """
    depth_m, vp_m_s = _nodes(codes, values, base_m)
    points = curve.shape[1]
    rays = np.empty((4, points))  # the first row is the time
    quickest(depth_m, vp_m_s, curve[0], 1, rays)
    misfit = np.empty(points + 2)
    for i in range(points):
        sigmas = (curve[1, i] - rays[0, i]) / curve[2, i]
        misfit[i] = sigmas * math.sqrt(2 / (1 + math.sqrt(1 + (sigmas / _SOFT_SIGMAS) ** 2)))
    # The limit holds at the top of the last layer, and twice the limit at its bottom.
    misfit[-2] = _TOO_FAST_WEIGHT * max(math.log(vp_m_s[-2] / FASTEST_M_S), 0)
    misfit[-1] = _TOO_FAST_WEIGHT * max(math.log(vp_m_s[-1] / FASTEST_M_S / 2), 0)
    return misfit


@njit(cache=True, nogil=True, error_model="numpy")
def _levenberg_marquardt(codes: Array, values: Array, lower: Array, upper: Array, base_m: float, curve: Array) -> float:
    """Minimise the loss within bounds, by changing `values` in place. Returns the loss."""
    unknowns = len(values)
    misfit = _misfit(codes, values, base_m, curve)
    loss = misfit @ misfit
    damping = _FIRST_DAMPING
    derivatives = np.empty((unknowns, len(misfit)))
    trial = values.copy()
    for _ in range(_MOST_STEPS):
        for j in range(unknowns):
            values[j] += _NUDGE
            nudged = _misfit(codes, values, base_m, curve)
            values[j] -= _NUDGE
            # A value that presses against its bound takes no part in this step.
            downhill = (misfit - nudged) @ misfit
            presses_lower = values[j] <= lower[j] + _AT_BOUND and downhill < 0
            presses_upper = values[j] >= upper[j] - _AT_BOUND and downhill > 0
            held = presses_lower or presses_upper
            for i in range(len(misfit)):
                derivatives[j, i] = 0.0 if held else (nudged[i] - misfit[i]) * _PER_NUDGE

        last_loss = loss
        gradient = derivatives @ misfit
        for _ in range(_MOST_RETRIES):
            normal = derivatives @ derivatives.T
            for j in range(unknowns):
                normal[j, j] += damping * (_RELATIVE_RIDGE * normal[j, j] + _ABSOLUTE_RIDGE) + 1e-12 * normal[j, j]
            step = np.linalg.solve(normal, gradient)
            for j in range(unknowns):
                trial[j] = min(max(values[j] - step[j], lower[j]), upper[j])
            trial_misfit = _misfit(codes, trial, base_m, curve)
            trial_loss = trial_misfit @ trial_misfit
            if trial_loss < loss:
                for j in range(unknowns):
                    values[j] = trial[j]
                misfit = trial_misfit
                loss = trial_loss
                damping /= _DAMPING_FALL
                break
            damping *= _DAMPING_RISE
        if last_loss - loss < _LOSS_TOLERANCE + _RELATIVE_LOSS_TOLERANCE * loss:
            break
    return float(loss)


def fit_shape(shape: str, curve: Array, start: Array, base_m: float, fixed_depths: bool = False) -> tuple[float, Array]:
    """Fit a shape to a curve with rows of range, time and sigma, and return the loss and the values.

    With `fixed_depths`, the thicknesses stay as they are in `start`.
    """
    rises, thicknesses = count_unknowns(shape)
    first_thickness = 1 + rises
    lower = np.array([np.log(_SLOWEST_M_S)] + [0] * rises + [np.log(base_m / _BASE_OVER_THINNEST)] * thicknesses)
    upper = np.array([np.log(FASTEST_M_S)] + [_LARGEST_RISE] * rises + [np.log(base_m)] * thicknesses)
    values = start.clip(lower, upper)
    if fixed_depths:
        lower[first_thickness:] = values[first_thickness:]
        upper[first_thickness:] = values[first_thickness:]
    loss = _levenberg_marquardt(_codes(shape), values, lower, upper, base_m, curve)
    return loss, values
