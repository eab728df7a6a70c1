"""Damped least squares, with the damping chosen by maximum marginal likelihood. Every inversion uses it.

The data are d = G m + e, where G is the design matrix. Each error in e is Gaussian with a standard deviation of
`noise * sigma`, and each unknown in m has a Gaussian prior of mean zero and standard deviation
`noise / damping * prior`. So the caller gives `sigma` and `prior` only up to a factor each. The solution minimises

    misfit = Σ ((d - G m) / sigma)² + damping² Σ (m / prior)²

The rule for both factors is the same: take those that make the data most likely, whatever the model. Up to a constant,

    -2 ln(marginal likelihood) = 2 n ln(noise) + misfit / noise² + ln det(N) - 2 k ln(damping) + 2 Σ ln(sigma)

where N is the damped normal matrix, k counts the damped unknowns, and n is the count of data less that of the undamped
unknowns. For any damping the best noise is sqrt(misfit / n), which leaves a search in one dimension.

`Problem` solves the linear case. `robust_fit` adds the rejection of outliers, and `gauss_newton` mild non-linearity.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import linalg, optimize, sparse

from obsdeck.basics._types import Array
from shipboard.experiment._robust import robust_sigma

_DAMPING_RANGE = 1e-3, 1e3  # searched by default
_DAMPING_GRID_POINTS = 7  # in the coarse search that brackets the best damping
_LOG_DAMPING_TOLERANCE = 0.1  # of the fine search
# These two are added to the diagonal, so that a singular normal matrix still has a Cholesky factor.
_RELATIVE_JITTER = 1e-12
_ABSOLUTE_JITTER = 1e-30

_SMALLEST_SHAPE = 1e-9  # guards a division

_MAX_REJECTION_PASSES = 10
_OUTLIER_ROBUST_SIGMAS = 4.5  # an outlier lies beyond this many times the scatter of the residuals,
_OUTLIER_SHARE_OF_WORST = 0.5  # beyond this share of the worst residual, since a blunder drags its neighbours with it,
_OUTLIER_MIN_SIGMAS = 2  # and beyond this many of its own sigmas

_MAX_GAUSS_NEWTON_STEPS = 12
_GAUSS_NEWTON_DAMPING_RANGE = 0.3, 30
_DIFFERENCE_STEP = 1e-4  # for the Jacobian, by forward differences
_BACKTRACK_FACTOR = 0.4  # shortens a step that did not lower the cost
_MAX_BACKTRACKS = 6
_MIN_COST_FALL = 0.05  # in units of noise²; a step that gains less is the last


@dataclass(frozen=True)
class Fit:
    """The solution of a `Problem`."""

    model: Array
    sigma: Array  # the posterior standard deviation of each unknown
    covariance: Array  # posterior; it leaves out the first `apart` unknowns
    residual: Array  # observed minus predicted
    damping: float
    noise: float  # multiplies the data's sigmas; `noise / damping` multiplies the priors
    score: float  # -2 ln of the marginal likelihood
    freedom: float  # how many unknowns the data fix: the trace of the resolution matrix


class _Solution(NamedTuple):
    """The solution for one damping, with the unknowns in units of their priors."""

    score: float
    noise: float
    model: Array
    diagonal: Array  # the damped diagonal block of the normal matrix
    cholesky: Array  # the lower factor of that block's Schur complement


class Problem:
    """A linear problem, whose normal equations are formed once and can then be solved for any damping.

    An infinite `prior` leaves an unknown undamped, and an infinite `sigma` leaves a datum out. The noise is never taken
    to be under `least_noise` times the sigmas.

    No datum may depend on more than one of the first `apart` unknowns: thousands of shot terms, say. They then cost
    next to nothing, because the normal matrix is

        [ D   C ]
        [ Cᵀ  R ]

    with D diagonal, and only the small Schur complement R - Cᵀ D⁻¹ C has to be factorised.
    """

    def __init__(
        self,
        design: Array | sparse.sparray,
        data: Array,
        sigma: Array,
        prior: Array,
        apart: int = 0,
        least_noise: float = 1e-3,
    ) -> None:
        self._design = design
        self._data = data
        self._apart = apart
        self._least_noise = least_noise
        self._damped = np.isfinite(prior)
        self._weight = 1 / sigma
        self._scale = np.where(self._damped, prior, 1.0)

        weighted = design * self._weight[:, None] * self._scale
        if sparse.issparse(weighted):
            weighted = sparse.csc_array(weighted)
        right_columns = weighted.T @ weighted[:, apart:]
        if sparse.issparse(right_columns):
            right_columns = sparse.csc_array(right_columns).toarray()
        self._weighted_design = weighted
        self._diagonal = np.asarray((weighted[:, :apart] ** 2).sum(axis=0))  # D
        self._cross = right_columns[:apart]  # C
        self._rest = right_columns[apart:]  # R
        self._right_side = weighted.T @ (data * self._weight)

        in_use = np.isfinite(sigma)
        self._spare_data = max(int(in_use.sum() - (~self._damped).sum()), 1)  # n
        self._log_data_variances = 2 * float(np.log(sigma[in_use]).sum())

    def _solve(self, damping: float, noise: float | None) -> _Solution:
        apart = self._apart
        ridge = damping**2 * self._damped
        diagonal = self._diagonal + ridge[:apart]
        rest = self._rest + np.diag(ridge[apart:] + _RELATIVE_JITTER * np.diag(self._rest) + _ABSOLUTE_JITTER)
        cholesky = linalg.cholesky(rest - (self._cross.T / diagonal) @ self._cross, lower=True, check_finite=False)

        right_side = self._right_side[apart:] - self._cross.T @ (self._right_side[:apart] / diagonal)
        rest_model = linalg.cho_solve((cholesky, True), right_side, check_finite=False)
        apart_model = (self._right_side[:apart] - self._cross @ rest_model) / diagonal
        model = np.concatenate([apart_model, rest_model])

        weighted_residual = self._data * self._weight - self._weighted_design @ model
        misfit = float(np.sum(weighted_residual**2) + ridge @ model**2)
        if not noise:
            noise = max(math.sqrt(misfit / self._spare_data), self._least_noise)
        log_determinant = np.log(diagonal).sum() + 2 * np.log(np.diag(cholesky)).sum()
        log_volume_ratio = log_determinant - 2 * self._damped.sum() * math.log(damping)
        score = 2 * self._spare_data * math.log(noise) + misfit / noise**2 + log_volume_ratio + self._log_data_variances
        return _Solution(score, noise, model, diagonal, cholesky)

    def likeliest_damping(self, within: tuple[float, float] = _DAMPING_RANGE) -> float:
        """The damping of greatest marginal likelihood: bracketed on a coarse grid, then refined by Brent's method."""

        def score(log_damping: float) -> float:
            return self._solve(math.exp(log_damping), None).score

        grid = np.log(np.geomspace(*within, _DAMPING_GRID_POINTS))
        best = int(np.argmin([score(log_damping) for log_damping in grid]))
        lower = grid[max(best - 1, 0)]
        upper = grid[min(best + 1, len(grid) - 1)]
        options = {"xatol": _LOG_DAMPING_TOLERANCE}
        return math.exp(optimize.minimize_scalar(score, bounds=(lower, upper), method="bounded", options=options).x)

    def fit(self, damping: float | None = None, noise: float | None = None) -> Fit:
        """Solves the problem. A damping or a noise that is not given is chosen by maximum marginal likelihood."""
        if not damping:
            damping = self.likeliest_damping() if self._damped.any() else 1.0
        solution = self._solve(damping, noise)

        # The inverse of the normal matrix, by blocks. Of the first block, only the diagonal is formed.
        rest_inverse = linalg.cho_solve((solution.cholesky, True), np.eye(len(solution.cholesky)))
        coupling = self._cross / solution.diagonal[:, None]
        apart_variance = 1 / solution.diagonal + ((coupling @ rest_inverse) * coupling).sum(axis=1)
        variance = np.concatenate([apart_variance, np.diag(rest_inverse)])

        model = solution.model * self._scale
        rest_scale = self._scale[self._apart :]
        return Fit(
            model=model,
            sigma=solution.noise * np.sqrt(variance) * self._scale,
            covariance=solution.noise**2 * rest_inverse * np.outer(rest_scale, rest_scale),
            residual=self._data - self._design @ model,
            damping=damping,
            noise=solution.noise,
            score=solution.score,
            freedom=float(np.sum(1 - damping**2 * self._damped * variance)),
        )


def widened_sigmas(sigma: Array, residual: Array, shape: Array | float = 1.0) -> Array:
    """The sigmas, widened to sqrt(sigma² + (a shape)²) so that they account for the residuals, outliers aside.

    The size a makes the robust scatter of residual / sigma equal to 1. It is 0 if the sigmas are wide enough already.
    """

    def excess_scatter(size: float) -> float:
        return robust_sigma(residual / np.hypot(sigma, size * shape)) - 1

    largest_size = 2 * float(np.max(np.abs(residual) / np.maximum(np.abs(shape), _SMALLEST_SHAPE)))
    size = 0
    if excess_scatter(0) > 0 > excess_scatter(largest_size):
        size = optimize.brentq(excess_scatter, 0, largest_size)
    return np.asarray(np.hypot(sigma, shape * size))


def robust_fit(fit_with: Callable[[Array], Fit], sigma: Array) -> tuple[Fit, Array, Array]:
    """Fits with outlier rejection: calls `fit_with(sigma)` until no datum lies far outside the scatter of the rest.

    Returns the fit, whether each datum was used, and the sigmas. Those are widened for what the model cannot explain,
    so that no precise datum dominates the rest. The first pass only widens them, and rejects nothing.
    """
    stated_sigma = sigma
    used = np.ones(len(sigma), bool)
    fit = fit_with(sigma)
    for rejection_pass in range(_MAX_REJECTION_PASSES):
        # Residuals are smaller than the errors by this factor, because the fit absorbs part of them.
        shrinkage = math.sqrt(max(used.sum() - fit.freedom, 1) / used.sum())
        if rejection_pass > 0:
            outliers = _outliers(fit.residual, sigma, used, shrinkage)
            if not outliers.any():
                break
            used &= ~outliers
        sigma = widened_sigmas(stated_sigma, fit.residual / shrinkage)
        fit = fit_with(np.where(used, sigma, np.inf))
    return fit, used, sigma


def _outliers(residual: Array, sigma: Array, used: Array, shrinkage: float) -> Array:
    """Whether each datum is among the worst of those still in use, and so is to be rejected at this pass."""
    normalised = np.abs(residual) / sigma * used
    threshold = max(
        _OUTLIER_ROBUST_SIGMAS * robust_sigma(normalised[used]) / shrinkage,
        _OUTLIER_SHARE_OF_WORST * normalised.max(),
        _OUTLIER_MIN_SIGMAS,
    )
    return np.asarray(normalised > threshold)


def gauss_newton(
    predict: Callable[[Array], Array], start: Array, data: Array, sigma: Array, prior: Array, least_noise: float
) -> Fit:
    """Fits `predict(model)` to the data by Gauss-Newton steps, with a backtracking line search.

    The Jacobian is found by finite differences, so this suits a smooth function of a few unknowns of order one. The
    damping is chosen afresh at each step, and pulls the model towards zero, not towards `start`.
    """

    def cost(model: Array, predicted: Array, damping: float) -> float:
        return float(np.sum(((data - predicted) / sigma) ** 2) + np.sum((damping * model / prior) ** 2))

    model = start
    predicted = predict(start)
    for _ in range(_MAX_GAUSS_NEWTON_STEPS):
        nudges = _DIFFERENCE_STEP * np.eye(len(model))
        jacobian = np.column_stack([predict(model + nudge) - predicted for nudge in nudges]) / _DIFFERENCE_STEP
        problem = Problem(jacobian, data - predicted + jacobian @ model, sigma, prior, least_noise=least_noise)
        fit = problem.fit(problem.likeliest_damping(_GAUSS_NEWTON_DAMPING_RANGE))

        cost_before = cost(model, predicted, fit.damping)
        for step_length in _BACKTRACK_FACTOR ** np.arange(_MAX_BACKTRACKS):
            trial_model = model + step_length * (fit.model - model)
            trial_predicted = predict(trial_model)
            cost_after = cost(trial_model, trial_predicted, fit.damping)
            if cost_after < cost_before:
                model = trial_model
                predicted = trial_predicted
                break
        if not cost_after < cost_before - _MIN_COST_FALL * fit.noise**2:
            break
    return replace(fit, model=model, residual=data - predicted)


def variance_reduction(before: Array, after: Array, sigma: Array) -> float:
    """The share of the weighted scatter that a fit explains: 1 - Σ (after / sigma)² / Σ ((before - mean) / sigma)²."""
    mean = np.average(before, weights=sigma**-2)
    scatter_before = np.sum(((before - mean) / sigma) ** 2)
    if scatter_before > 0:
        return float(1 - np.sum((after / sigma) ** 2) / scatter_before)
    return 0.0


def triangle_basis(nodes: Array, at: Array) -> Array:
    """Triangle basis functions, with a row for each of `at` and a column for each node.

    They are the weights that interpolate linearly between the nodes, and hold the end values beyond them.
    """
    return np.column_stack([np.interp(at, nodes, unit) for unit in np.eye(len(nodes))])
