"""First-arrival travel-time tomography, by Levenberg-Marquardt steps with a damping that is gradually relaxed.

The model is a starting model plus smooth changes: of log slowness at the nodes of a grid, and optionally of anisotropy
and of a delay at each station. One vector u holds the unknowns from which those changes are smoothed. The inversion
minimises

    sum over picks of c² ln(1 + (r / c)²)  +  damping² |u|²,

where r is a pick's residual over its sigma. The first term is Cauchy's loss. It is r² for a small residual, and weights
down a pick that is far from the fit; c is three times the residuals' own scatter. The damping is one over the prior
sigma of log velocity, so it means the same on any grid.

Each step finds first-arrival times by fast marching on the eikonal equation, and traces rays back down their gradient.
That gives the residuals and their derivatives. LSQR solves the linearised problem for a change of u. A second damping,
the Marquardt weight, acts on that change alone. It grows when the rays move so much that the fit improves less than
was predicted.

The damping starts high, and is halved after each step. The steps stop when chi-squared is near 1, or when the fit no
longer improves.

In 3-D the first steps trace rays on a grid twice as coarse, which is four times as quick. The times are then found on
the model's own grid. If the two differ by little beside the residuals, the difference is kept as a correction of the
coarse times (a defect correction). Otherwise the remaining steps use the fine grid.
"""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from obsdeck.basics._progress import announce
from obsdeck.basics._types import Array
from shipboard.experiment._threads import CORES
from shipboard.forward._grid_model import GridModel
from shipboard.forward._grid_times import GridTimes, Pairs, grid_times
from shipboard.ocean._sound_speed import SoundSpeed
from shipboard.tomography._linear_system import System, Unknowns

# Robust weighting. The widths are in sigmas, once those are widened to the residuals' own scatter.
_SIGMA_PER_MAD = 1.4826  # of a normal distribution, over its median absolute deviation
_CAUCHY_WIDTH = 3.0
_OUTLIER_WIDTH = 5.0  # a pick beyond this counts as rejected

# The damping.
_FIRST_DAMPING = 0.06  # of the size of the weighted delays that a random model of unit variance causes
_RANDOM_MODELS = 8  # from which that size is estimated
_LEAST_DAMPING = 1.5  # times the scatter
_LEAST_FIRST_DAMPING = 8 * _LEAST_DAMPING  # leaves room for three halvings
_HEAVY_DAMPING = 50.0  # times the scatter; above this, a step may stall only because it is so heavily damped

# When to stop.
_FITTED_CHI_SQUARED = 1.15
_LEAST_IMPROVEMENT = 0.05  # the relative fall of the loss under which a step has stalled
_MOST_STEPS = 20

# The Levenberg-Marquardt step. The gain ratio is the achieved fall of the loss over the predicted one.
_GOOD_GAIN = 0.6  # above this, the linearisation is trusted further
_POOR_GAIN = 0.3  # at or under this, it is trusted less
_MOST_TRIES = 3  # to find a step that lowers the loss

# The coarse grid of the first steps in 3-D.
_COARSENING = 2
_REFINE_CHI_SQUARED = 2.0  # under this, the times are found on the fine grid
_SMALL_DEFECT = 0.5  # of the residuals' spread; what then changes in the correction is lost among them

# An update starts from the earlier damping. If the earlier picks were worse than these, that may be too little.
_OVERFITTED_CHI_SQUARED = 0.6
_OVERFITTED_STEPS = 3  # the first steps, in which the damping may be raised for that
_OVERFITTED_FACTOR = 4  # by which it is raised


@dataclass(frozen=True)
class Observed:
    """The picks, and the water that their rays cross. `pairs.station` counts from 0, without gaps."""

    pairs: Pairs
    time_s: Array
    sigma_s: Array
    water: SoundSpeed


@dataclass(frozen=True)
class Trial:
    """One vector of unknowns, `values`, with its model, station terms, rays and residuals.

    `misfit` is each pick's residual over its sigma. With `coarse`, steps from here trace rays on the coarser grid.
    `defect_s` is added to the times from that grid, once it is known.
    """

    values: Array
    model: GridModel
    terms_s: Array
    rays: GridTimes
    residual_s: Array
    misfit: Array
    coarse: bool
    defect_s: Array | None = None

    @property
    def scatter(self) -> float:
        """The robust standard deviation of `misfit`, but at least 1. Sigmas are widened by this factor."""
        return max(_SIGMA_PER_MAD * float(np.median(np.abs(self.misfit))), 1.0)

    @property
    def used(self) -> Array:
        """Whether each pick is near enough to the fit not to be rejected."""
        return np.asarray(np.abs(self.misfit) < _OUTLIER_WIDTH * self.scatter)

    @property
    def chi_squared(self) -> float:
        """The mean square of `misfit`, over the picks that are used."""
        return float(np.mean(self.misfit[self.used] ** 2))

    @property
    def rms_s(self) -> float:
        """The RMS residual of all the picks."""
        return float(np.sqrt(np.mean(self.residual_s**2)))

    def loss(self, scatter: float, damping: float = 0) -> float:
        """The function that is minimised. Two trials can be compared only at the same `scatter`."""
        width = _CAUCHY_WIDTH * scatter
        of_picks = width**2 * np.log1p((self.misfit / width) ** 2).sum()
        of_model = damping**2 * self.values @ self.values
        return float(of_picks + of_model)


class Step(NamedTuple):
    """The damping that a step used, and the fit after it."""

    damping: float
    rms_s: float
    chi_squared: float


@dataclass(frozen=True)
class Tomogram:
    """The result of an inversion. `history` has the start, whose damping is NaN, and then each step."""

    observed: Observed
    unknowns: Unknowns
    best: Trial
    damping: float
    history: list[Step]


def _evaluate(
    observed: Observed, unknowns: Unknowns, values: Array, coarse: bool, defect_s: Array | None = None
) -> Trial:
    """Builds the model of `values`, and traces its rays."""
    model, terms_s = unknowns.model(values)
    rays = grid_times(model, observed.water, observed.pairs, unknowns.layout.nodes, _COARSENING if coarse else 1)
    if defect_s is not None:
        rays = replace(rays, time_s=rays.time_s + defect_s)
    residual_s = observed.time_s - rays.time_s - terms_s[observed.pairs.station]
    return Trial(values, model, terms_s, rays, residual_s, residual_s / observed.sigma_s, coarse, defect_s)


def _refined(observed: Observed, unknowns: Unknowns, trial: Trial) -> Trial:
    """The same model with its times from the fine grid. If the defect is small, later steps stay on the coarse one."""
    fine = _evaluate(observed, unknowns, trial.values, coarse=False)
    defect_s = fine.rays.time_s - trial.rays.time_s
    if np.std(defect_s[fine.used]) > _SMALL_DEFECT * np.std(fine.residual_s[fine.used]):
        return fine
    return replace(fine, coarse=True, defect_s=defect_s)


@contextmanager
def linearised(observed: Observed, unknowns: Unknowns, trial: Trial) -> Iterator[System]:
    """The equations, linearised about a trial. Each pick has Cauchy's weight, 1 / (sigma sqrt(1 + (r / c)²))."""
    weight = 1 / observed.sigma_s / np.hypot(1, trial.misfit / (_CAUCHY_WIDTH * trial.scatter))
    with ThreadPoolExecutor(CORES) as pool:
        yield System(unknowns, trial.rays, observed.pairs.station, weight, pool)


def _next_marquardt_weight(weight: float, gain_ratio: float, damping: float) -> float:
    if gain_ratio > _GOOD_GAIN:
        return weight / 2
    if gain_ratio > _POOR_GAIN:
        return weight
    return 2 * max(weight, damping)


def _marquardt_step(
    observed: Observed, unknowns: Unknowns, current: Trial, damping: float, marquardt_weight: float
) -> tuple[Trial, float]:
    """One Levenberg-Marquardt step, and the weight for the next. If no try lowers the loss, `current` is returned."""
    scatter = current.scatter
    loss = current.loss(scatter, damping)
    with linearised(observed, unknowns, current) as system:
        for _ in range(_MOST_TRIES):
            change = system.step(system.weight * current.residual_s, current.values, damping, marquardt_weight)
            trial = _evaluate(observed, unknowns, current.values + change, current.coarse, current.defect_s)

            predicted_misfit = current.misfit - system.forward(change) / system.weight / observed.sigma_s
            predicted_fall = loss - replace(trial, misfit=predicted_misfit).loss(scatter, damping)
            achieved_fall = loss - trial.loss(scatter, damping)
            gain_ratio = achieved_fall / max(predicted_fall, 1e-9)
            marquardt_weight = _next_marquardt_weight(marquardt_weight, gain_ratio, damping)
            if gain_ratio > 0:
                return trial, marquardt_weight
    return current, marquardt_weight


def _first_damping(observed: Observed, unknowns: Unknowns, start: Trial) -> float:
    """A damping in proportion to the misfit that a random model of unit variance would have."""
    delays = []
    with linearised(observed, unknowns, start) as system:
        for seed in range(_RANDOM_MODELS):
            random_values = np.random.default_rng(seed).normal(size=unknowns.size)
            delays.append(system.forward(random_values))
    damping: float = _FIRST_DAMPING * float(np.linalg.norm(delays)) / np.sqrt(_RANDOM_MODELS)
    return max(damping, _LEAST_FIRST_DAMPING)


def _start(observed: Observed, unknowns: Unknowns, earlier: tuple[GridModel, float] | None) -> tuple[Trial, float]:
    """The first trial, and the first damping."""
    if earlier:
        model, damping = earlier
        return _evaluate(observed, unknowns, unknowns.nearest(model), coarse=False), damping
    is_3d = not unknowns.layout.start.line
    start = _evaluate(observed, unknowns, np.zeros(unknowns.size), coarse=is_3d)
    return start, _first_damping(observed, unknowns, start)


def invert(
    observed: Observed, unknowns: Unknowns, fixed_damping: float | None, earlier: tuple[GridModel, float] | None = None
) -> Tomogram:
    """Fits the picks.

    With a `fixed_damping`, the damping is relaxed only as far as that, and the steps go on until they stall there.
    `earlier` is a model to go on from, and its damping.
    """
    current, damping = _start(observed, unknowns, earlier)
    history = [Step(np.nan, current.rms_s, current.chi_squared)]
    marquardt_weight = 0.0
    stalls = 0
    for step in range(1, _MOST_STEPS + 1):
        least_damping = fixed_damping or _LEAST_DAMPING * current.scatter
        damping = max(damping, least_damping)
        previous = current
        current, marquardt_weight = _marquardt_step(observed, unknowns, previous, damping, marquardt_weight)
        improved = current.loss(previous.scatter) < (1 - _LEAST_IMPROVEMENT) * previous.loss(previous.scatter)

        uncorrected = current.coarse and current.defect_s is None
        if uncorrected and (current.chi_squared < _REFINE_CHI_SQUARED or not improved or step == _MOST_STEPS):
            current = _refined(observed, unknowns, current)
        history.append(Step(damping, current.rms_s, current.chi_squared))
        announce(f"Step {step}: {1000 * current.rms_s:.3g} ms RMS, chi-squared {current.chi_squared:.2f}")

        # A step has stalled if it gained little, though the damping was not what held it back.
        relaxed = damping == fixed_damping if fixed_damping else damping < _HEAVY_DAMPING * current.scatter
        stalled = relaxed and not improved
        stalls = stalls + 1 if stalled else 0

        if earlier and not fixed_damping and step <= _OVERFITTED_STEPS:
            _, earlier_damping = earlier
            if current.chi_squared < _OVERFITTED_CHI_SQUARED and damping >= earlier_damping:
                damping *= _OVERFITTED_FACTOR
                continue

        fitted = current.chi_squared < _FITTED_CHI_SQUARED and not fixed_damping
        stalls_allowed = 1 if damping > least_damping else 0
        if fitted or stalls > stalls_allowed:
            break
        damping /= 1 if stalled else 2
    return Tomogram(observed, unknowns, current, history[-1].damping, history)
