"""First-arrival tomography: Gauss-Newton steps, with the damping halved at each until the picks are fitted.

Relaxing stops when chi-squared is near 1, or when a halving no longer pays. The damping is one over the prior sigma of
log velocity, so it means the same on any grid. Picks far from the fit are weighted down by Cauchy's rule.

In 3-D the first steps trace rays on a grid twice as coarse, which is four times as quick. The times are then found on
the model's own grid. If they differ by little beside the residuals, the difference is kept as a correction of the
coarse times (a defect correction). Otherwise the steps go on on the fine grid.
"""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass, replace

import numpy as np

from obsdeck._progress import announce
from obsdeck._types import Array
from shipboard._threads import CORES
from shipboard.forward._grid_model import GridModel
from shipboard.forward._grid_times import GridTimes, Pairs, grid_times
from shipboard.inversion._tomo_system import System, Unknowns
from shipboard.ocean._sound_speed import SoundSpeed

_FIRST_DAMPING = 0.06  # of the fit's own stiffness
_LEAST_DAMPING, _STIFF = 1.5, 50.0  # times the scatter; a model stiffer than that may stall only for being so
_NEARLY, _FITTED, _PAYS = 2.0, 1.15, 0.05  # chi-squared, and its relative fall
_OVERFITTED = 0.6
_CAUCHY, _OUTLIER = 3.0, 5.0  # in sigmas, which are widened to the residuals' own scatter
_MOST_STEPS, _TRIES = 20, 3
_SMALL_DEFECT = 0.5  # of the residuals' RMS; what then changes in the correction is lost among them


@dataclass(frozen=True)
class Observed:
    """`pairs.station` counts from 0, without gaps."""

    pairs: Pairs
    time_s: Array
    sigma_s: Array
    water: SoundSpeed


@dataclass(frozen=True)
class Trial:
    """One model and its rays. `misfit` is each pick's residual over its sigma. `rough` rays are from a coarser grid,
    and `defect_s` is added to their times, once it is known."""

    values: Array
    model: GridModel
    terms_s: Array
    rays: GridTimes
    residual_s: Array
    misfit: Array
    rough: bool
    defect_s: Array | None = None

    @property
    def scatter(self) -> float:
        return max(1.4826 * float(np.median(np.abs(self.misfit))), 1.0)

    @property
    def used(self) -> Array:
        return np.asarray(np.abs(self.misfit) < _OUTLIER * self.scatter)

    @property
    def chi_squared(self) -> float:
        return float(np.mean(self.misfit[self.used] ** 2))

    def loss(self, scatter: float, damping: float = 0) -> float:
        width = _CAUCHY * scatter
        return float(width**2 * np.log1p((self.misfit / width) ** 2).sum() + damping**2 * self.values @ self.values)


@dataclass(frozen=True)
class Tomogram:
    """`history` has the damping, RMS and chi-squared of the start and of each step."""

    observed: Observed
    unknowns: Unknowns
    best: Trial
    damping: float
    history: list[tuple[float, float, float]]


def _tried(observed: Observed, unknowns: Unknowns, values: Array, rough: bool, defect_s: Array | None = None) -> Trial:
    model, terms_s = unknowns.model(values)
    rays = grid_times(model, observed.water, observed.pairs, unknowns.layout.nodes, 1 + rough)
    if defect_s is not None:
        rays = replace(rays, time_s=rays.time_s + defect_s)
    residual_s = observed.time_s - rays.time_s - terms_s[observed.pairs.station]
    return Trial(values, model, terms_s, rays, residual_s, residual_s / observed.sigma_s, rough, defect_s)


def _refined(observed: Observed, unknowns: Unknowns, coarse: Trial) -> Trial:
    """The same model with its times from the fine grid, and the way to trace the next ones."""
    fine = _tried(observed, unknowns, coarse.values, rough=False)
    defect_s = fine.rays.time_s - coarse.rays.time_s
    if np.std(defect_s[fine.used]) > _SMALL_DEFECT * np.std(fine.residual_s[fine.used]):
        return fine
    return replace(fine, rough=True, defect_s=defect_s)


@contextmanager
def linearised(observed: Observed, unknowns: Unknowns, trial: Trial) -> Iterator[System]:
    weight = 1 / observed.sigma_s / np.hypot(1, trial.misfit / (_CAUCHY * trial.scatter))
    with ThreadPoolExecutor(CORES) as pool:
        yield System(unknowns, trial.rays, observed.pairs.station, weight, pool)


def _stepped(observed: Observed, unknowns: Unknowns, now: Trial, damping: float, caution: float) -> tuple[Trial, float]:
    """Levenberg and Marquardt's step, and the caution for the next: more if the rays moved so much that it
    disappointed."""
    loss = now.loss(now.scatter, damping)
    with linearised(observed, unknowns, now) as system:
        for _ in range(_TRIES):
            change = system.step(system.weight * now.residual_s, now.values, damping, caution)
            trial = _tried(observed, unknowns, now.values + change, now.rough, now.defect_s)
            hoped = replace(trial, misfit=now.misfit - system.times(change) / system.weight / observed.sigma_s)
            share = (loss - trial.loss(now.scatter, damping)) / max(loss - hoped.loss(now.scatter, damping), 1e-9)
            caution = caution / 2 if share > 0.6 else caution if share > 0.3 else 2 * max(caution, damping)
            if share > 0:
                return trial, caution
    return now, caution


def _first_damping(observed: Observed, unknowns: Unknowns, start: Trial) -> float:
    """From the misfit that a random model of unit variance would have."""
    with linearised(observed, unknowns, start) as system:
        rows = [system.times(np.random.default_rng(seed).normal(size=unknowns.size)) for seed in range(8)]
    return max(_FIRST_DAMPING * float(np.linalg.norm(rows)) / np.sqrt(8), 8 * _LEAST_DAMPING)


def invert(
    observed: Observed, unknowns: Unknowns, fixed_damping: float | None, earlier: tuple[GridModel, float] | None = None
) -> Tomogram:
    """`earlier` is a model to go on from, and its damping."""
    values = unknowns.nearest(earlier[0]) if earlier else np.zeros(unknowns.size)
    now = _tried(observed, unknowns, values, rough=not (earlier or unknowns.layout.start.line))
    damping = earlier[1] if earlier else _first_damping(observed, unknowns, now)
    history, caution, stalls = [(np.nan, float(np.sqrt(np.mean(now.residual_s**2))), now.chi_squared)], 0.0, 0
    for step in range(1, _MOST_STEPS + 1):
        least, before = fixed_damping or _LEAST_DAMPING * now.scatter, now
        damping = max(damping, least)
        now, caution = _stepped(observed, unknowns, now, damping, caution)
        pays = now.loss(before.scatter) < (1 - _PAYS) * before.loss(before.scatter)
        if now.rough and now.defect_s is None and (now.chi_squared < _NEARLY or not pays or step == _MOST_STEPS):
            now = _refined(observed, unknowns, now)
        history.append((damping, float(np.sqrt(np.mean(now.residual_s**2))), now.chi_squared))
        announce(f"Step {step}: {1000 * history[-1][1]:.3g} ms RMS, chi-squared {now.chi_squared:.2f}")
        free = damping == fixed_damping if fixed_damping else damping < _STIFF * now.scatter
        stalls = stalls + 1 if free and not pays else 0
        if earlier and not fixed_damping and step < 4 and now.chi_squared < _OVERFITTED and damping >= earlier[1]:
            damping *= 4  # the earlier picks were worse than these
            continue
        if stalls > (damping > least) or (now.chi_squared < _FITTED and not fixed_damping):
            break
        damping /= 2 if pays or not free else 1
    return Tomogram(observed, unknowns, now, history[-1][0], history)
