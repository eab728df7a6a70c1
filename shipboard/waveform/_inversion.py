"""Waveform inversion of first arrivals for Vp along a line, after Marjanović and others (2017).

Synthetics come from 2-D finite differences, and the misfit's gradient from the adjoint method. Vs and density follow
Vp. A waveform misfit has false minima wherever a synthetic is more than half a period from its data (cycle skipping),
so the inversion goes in stages, each of which starts from the model of the last:

1. Wave-equation travel-time tomography fits the cross-correlation delays, in the lowest band, with broad smoothing.
2. The same again, with finer smoothing.
3. Waveform inversion fits the traces themselves, in bands whose tops rise to that of the data.

A stage first sets its windows and its grid for the current model, and fits the source wavelet if none was given. It
then runs L-BFGS on a field u, with

    Vp = Vp at the stage's start * exp(scale * weight * smooth(u)).

`smooth` is the sum of a fine and a broad Gaussian filter, so every step is smooth. `weight` is the mean Vp at each
depth: waves spend longer in slow rock, which would otherwise take all of the change. `scale` sets the size of the
first step. There is no penalty on the model: the smoothing and the limit on iterations are its only
regularisation.
"""

import math
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from scipy import ndimage, optimize

from obsdeck.basics._progress import announce
from obsdeck.basics._types import Array
from shipboard.forward._grid_model import GridModel
from shipboard.waveform._checkpoints import ResultCache
from shipboard.waveform._observations import Survey, period_s
from shipboard.waveform._stage import Physics, Stage
from shipboard.waveform._wavelet import Wavelet, fitted_wavelet

# The first band's top frequency is set by whichever of these two factors gives the higher one.
_LOWEST_TOP_OF_HIGH = 0.5  # times the top of the whole band
_LOWEST_TOP_OF_LOW = 1.8  # times its bottom
_LARGEST_BAND_RATIO = 1.45  # of one top over the last

# Windows are short. Waves converted in the lavas soon follow, and Vp would be bent to make up for their unknown Vs.
_DELAY_PERIODS = 1.3  # of a stage's own band
WAVEFORM_PERIODS = 2.0  # of the whole band

# Each smoothing is joined by a broader one. Without it, an error that is wide and deep is made up for by thin layers
# where the rays turn. In the first stage, both are this much broader again.
_BROAD = 5  # times as wide
_BROAD_WEIGHT = 1.5

# The optimiser.
_FIRST_STEP = 0.03  # the most that log Vp changes in it
_MOST_CHANGE = 2  # of log Vp in a stage
_LEAST_IMPROVEMENT = 0.005  # the share of the misfit that an iteration must gain, or the stage ends
_EVALUATIONS_PER_ITERATION = 1.5
_SPARE_EVALUATIONS = 2
_LINE_SEARCH_STEPS = 4

_MOST_SKIPPED = 0.1  # the share of the picks that may be over half a period out without a warning

Lengths = tuple[float, float]  # along the line, and down


def band_tops_hz(band_hz: tuple[float, float]) -> list[float]:
    """The top frequency of each stage's band. They rise in equal ratios to the top of `band_hz`."""
    low_hz, high_hz = band_hz
    lowest_top_hz = max(_LOWEST_TOP_OF_HIGH * high_hz, _LOWEST_TOP_OF_LOW * low_hz)
    log_span = max(np.log(high_hz / lowest_top_hz), 0)
    count = 1 + int(np.ceil(log_span / np.log(_LARGEST_BAND_RATIO)))
    tops_hz: list[float] = np.geomspace(high_hz, lowest_top_hz, count)[::-1].tolist()
    return tops_hz


@dataclass(frozen=True)
class Plan:
    """Which stages to run, and how. A `window_s` of None is chosen, and a `wavelet` of None is fitted.

    `smoothing_m` is that for waveforms in the top band. In lower bands it grows with the wavelength.
    """

    delays: bool
    waveforms: bool
    iterations: int
    delay_smoothing_m: Lengths
    smoothing_m: Lengths
    window_s: float | None
    wavelet: Wavelet | None


@dataclass(frozen=True)
class Fit:
    """How the model of a stage fits the data.

    `synthetics` are by gather. `delay_s` and `correlation` are by trace, and NaN for one that the stage does not use.
    """

    stage: Stage
    wavelet: Wavelet
    synthetics: list[Array]
    delay_s: Array
    correlation: Array

    @property
    def variance(self) -> float:
        """The mean squared difference of data and synthetics, when each window has unit length."""
        return float(2 - 2 * np.nanmean(self.correlation))


class Iteration(NamedTuple):
    """A row of history.csv. `kind` is delay or waveform."""

    kind: str
    top_hz: float
    stage: int
    misfit: float


class _Descent:
    """L-BFGS through one stage, from the stage's own model. `best_vp_m_s` is the best model that has been evaluated."""

    def __init__(
        self, fit: Fit, by_delay: bool, smoothing_m: Lengths, physics: Physics, cache: ResultCache, label: str
    ) -> None:
        model = fit.stage.model
        along_m, down_m = smoothing_m
        self._fit = fit
        self._by_delay = by_delay
        self._limits_m_s = physics.limits_m_s
        self._cache = cache
        self._label = label
        self._start_m_s = model.vp_m_s
        self._sigmas = np.array([along_m / np.diff(model.x_m)[0], 0, down_m / model.depth_m[1]]) / 2  # in cells
        self._weight = model.vp_m_s.mean(axis=0)
        self._best_misfit = math.inf
        self.best_vp_m_s = model.vp_m_s

    def _smooth(self, values: Array) -> Array:
        """The sum of a fine and a broad Gaussian filter. It is its own transpose."""
        on_grid = values.reshape(self._start_m_s.shape)
        fine = ndimage.gaussian_filter(on_grid, self._sigmas)
        broad = ndimage.gaussian_filter(on_grid, _BROAD * self._sigmas)
        return np.asarray(fine + _BROAD_WEIGHT * broad)

    def _evaluate(self, log_change: Array) -> tuple[float, Array]:
        """The misfit after a change of log Vp, and its gradient by u, but for the scale."""
        unbounded_m_s = self._start_m_s * np.exp(log_change.clip(-_MOST_CHANGE, _MOST_CHANGE))
        vp_m_s = unbounded_m_s.clip(*self._limits_m_s)
        fit = self._fit
        misfit, by_log_vp = self._cache.get(
            [self._label, vp_m_s], lambda: fit.stage.misfit(vp_m_s, fit.wavelet, self._by_delay)
        )
        if misfit < self._best_misfit:
            self._best_misfit = float(misfit)
            self.best_vp_m_s = vp_m_s
        within_limits = unbounded_m_s == vp_m_s
        return float(misfit), self._smooth(self._weight * by_log_vp * within_limits).ravel()

    def run(self, iterations: int) -> list[float]:
        """Returns the misfit at the start, and after each iteration."""
        first_misfit, first_gradient = self._evaluate(np.zeros_like(self._start_m_s))
        misfits = [first_misfit]
        if not (first_misfit > 0 and first_gradient.any()):
            return misfits

        # The optimiser's first step has unit length, and runs down the gradient.
        largest_change = np.abs(self._weight * self._smooth(first_gradient)).max()
        scale = _FIRST_STEP * np.sqrt(np.sum(first_gradient**2)) / largest_change

        def percent_of_first(u: Array) -> tuple[float, Array]:
            misfit, gradient = self._evaluate(scale * self._weight * self._smooth(u))
            return 100 * misfit / first_misfit, 100 * scale * gradient / first_misfit

        def record(intermediate_result: optimize.OptimizeResult) -> None:  # SciPy goes by this argument's name
            percent = intermediate_result.fun
            misfits.append(percent * first_misfit / 100)
            announce(f"  iteration {len(misfits) - 1}: {percent:.0f}% of the stage's first misfit")

        options = {
            "maxiter": iterations,
            "maxfun": int(_EVALUATIONS_PER_ITERATION * iterations) + _SPARE_EVALUATIONS,
            "maxls": _LINE_SEARCH_STEPS,
            "ftol": _LEAST_IMPROVEMENT,
            "gtol": 0,
        }
        start = np.zeros_like(first_gradient)
        optimize.minimize(percent_of_first, start, jac=True, method="L-BFGS-B", callback=record, options=options)
        return misfits


@dataclass
class Inversion:
    """The stages of an inversion. `model` is the start, until `run` replaces it with each stage's result."""

    survey: Survey
    physics: Physics
    plan: Plan
    cache: ResultCache
    model: GridModel
    history: list[Iteration] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    @property
    def _whole_period_s(self) -> float:
        """The period of the data in their whole band."""
        return period_s(self.survey.median_hz, self.survey.band_hz[1])

    def _window_s(self, top_hz: float, by_delay: bool) -> float:
        for_delays_s = _DELAY_PERIODS * period_s(self.survey.median_hz, top_hz)
        if by_delay:
            return for_delays_s
        return self.plan.window_s or max(WAVEFORM_PERIODS * self._whole_period_s, for_delays_s)

    def _fit(self, top_hz: float, by_delay: bool) -> Fit:
        """Sets up a stage about the current model, and compares that model's synthetics with the data."""
        window_s = self._window_s(top_hz, by_delay)
        stage = Stage(self.survey, self.physics, self.model, top_hz, window_s)
        vp_m_s = self.model.vp_m_s
        traces = self.cache.get([f"traces {top_hz} {window_s}", vp_m_s], lambda: stage.traces(vp_m_s))

        expected_delay_s = stage.pick_residual_s
        if self.plan.wavelet:
            wavelet = self.plan.wavelet
        elif by_delay:
            # The wavelet takes its time from the picks. It would otherwise hide the mean delay.
            wavelet = fitted_wavelet(stage.records, traces, stage.by_gather(expected_delay_s), self._whole_period_s)
        else:
            # The wavelet is free to move, and so takes up the delay that the picks have in common.
            no_shifts_s = stage.by_gather(np.zeros_like(expected_delay_s))
            wavelet = fitted_wavelet(stage.records, traces, no_shifts_s, self._whole_period_s)
            expected_delay_s = expected_delay_s - np.median(expected_delay_s[stage.rows])

        synthetics = []
        delay_s = np.full(len(expected_delay_s), np.nan)
        correlation = np.full(len(expected_delay_s), np.nan)
        for gather, modelled in zip(stage.gathers, traces, strict=True):
            record = gather.record
            with_wavelet = record.convolved(modelled, wavelet.spectrum(record.omega))
            synthetics.append(with_wavelet)
            delay_s[gather.rows] = record.delays(with_wavelet, expected_delay_s[gather.rows])[0]
            correlation[gather.rows] = record.correlations(with_wavelet)
        return Fit(stage, wavelet, synthetics, delay_s, correlation)

    def _run_stage(self, fit: Fit, by_delay: bool, smoothing_m: Lengths, iterations: int) -> None:
        """Improves the current model, of which `fit` is the fit."""
        stage = fit.stage
        kind = "delay" if by_delay else "waveform"
        number = self.history[-1].stage + 1 if self.history else 1
        top_hz = stage.band_hz[1]
        announce(f"Stage {number}: {kind}s up to {top_hz:.3g} Hz, in cells of {stage.rock.mesh.spacing_m:g} m")
        descent = _Descent(fit, by_delay, smoothing_m, self.physics, self.cache, f"{kind} {number} {stage.band_hz}")
        for misfit in descent.run(iterations):
            self.history.append(Iteration(kind, top_hz, number, misfit))
        self.model = replace(self.model, vp_m_s=descent.best_vp_m_s)

    def _warn_of_cycle_skipping(self, stage: Stage) -> None:
        share = np.mean(np.abs(stage.pick_residual_s[stage.rows]) > stage.period_s / 2)
        if share > _MOST_SKIPPED:
            self.warnings.append(
                f"Cycle skipping is likely: {share:.0%} of the picks were over half a period from the model's times "
                f"when waveforms up to {stage.band_hz[1]:.3g} Hz were fitted. Fit delays first, or lower --band."
            )

    def run(self) -> tuple[Fit, Fit, Fit]:
        """Runs the stages. Returns the fit at the start, as the waveform stages begin, and at the end.

        The first is of the lowest band, and the other two of the whole band.
        """
        plan = self.plan
        tops_hz = band_tops_hz(self.survey.band_hz)
        lowest_hz = tops_hz[0]
        highest_hz = tops_hz[-1]
        announce("Modelling the start")
        start = self._fit(lowest_hz, by_delay=True)

        if plan.delays:
            along_m, down_m = plan.delay_smoothing_m
            broad_m = _BROAD * along_m, _BROAD * down_m
            self._run_stage(start, by_delay=True, smoothing_m=broad_m, iterations=math.ceil(plan.iterations / 2))
            self._run_stage(
                self._fit(lowest_hz, by_delay=True),
                by_delay=True,
                smoothing_m=plan.delay_smoothing_m,
                iterations=plan.iterations,
            )
        before_waveforms = self._fit(highest_hz, by_delay=False)

        if plan.waveforms:
            along_m, down_m = plan.smoothing_m
            for top_hz in tops_hz:
                fit = self._fit(top_hz, by_delay=False)
                self._warn_of_cycle_skipping(fit.stage)
                wavelength_ratio = highest_hz / top_hz
                smoothing_m = along_m * wavelength_ratio, down_m * wavelength_ratio
                self._run_stage(fit, by_delay=False, smoothing_m=smoothing_m, iterations=plan.iterations)
        return start, before_waveforms, self._fit(highest_hz, by_delay=False)
