"""What an inversion starts with: a given wavelet, the model's grid, the physics, the smoothing and the cache."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from obsdeck.basics._errors import InputError
from obsdeck.basics._types import Array
from obsdeck.tables._table import read_table
from shipboard.forward._grid_model import GridModel
from shipboard.waveform._checkpoints import ResultCache
from shipboard.waveform._inversion import WAVEFORM_PERIODS, Lengths, Plan, band_tops_hz
from shipboard.waveform._observations import Survey, period_s
from shipboard.waveform._stage import Physics, fresnel_m
from shipboard.waveform._wavelet import Wavelet

_WAVELET_TIMES_S = -10, 30  # a table with times outside these is taken to be in another unit
_FEWEST_WAVELET_SAMPLES = 3

# The model's grid.
_LAYERS_PER_WAVELENGTH = 10  # of the slowest rock on the seafloor, at the top of the band
_CELL_ASPECT = 2  # a cell's width over its height
_MARGIN_CELLS = 10  # beyond the ends of the survey
_SPARE_LAYERS = 4  # below the depth that is needed
_MOST_NODES = 5_000_000

# A trial grid, on which rays are traced to find how deep the model must go.
_TRIAL_COARSENING = 2
_TRIAL_RANGE_PER_DEPTH = 2, 5  # its depth is the given model's, but kept between the greatest range over these
_DEEP_RAYS_PERCENTILE = 99

# The default smoothing, along and down, in wavelengths. The paper's is 375 by 62.5 m, and then 125 m.
_DELAY_SMOOTHING = 1.1, 0.2
_WAVEFORM_SMOOTHING = 0.4, 0.15

_FASTER = 1.15  # the upper limit on Vp, over the fastest rock of the start
_ECHO_WINDOWS = 1.5  # the sea surface is modelled if its echo follows an arrival within so many windows


def read_wavelet(path: Path, ghosts_m: Sequence[float], point: bool, water_m_s: float) -> Wavelet:
    """The wavelet in a table of `time_s` and `amplitude`, with a ghost from each of the depths `ghosts_m`."""
    table = read_table(path, "amplitude")
    time_s = table.numbers("time_s", within=_WAVELET_TIMES_S, hint="give seconds after the shot")
    amplitude = table.numbers("amplitude")
    out_of_order = np.diff(time_s, prepend=-np.inf) <= 0
    table.refuse(out_of_order, lambda row: f"time_s {time_s[row]:g} is not after the row before it")
    if len(time_s) < _FEWEST_WAVELET_SAMPLES or not amplitude.any():
        raise InputError("needs three samples or more, not all zero", path)
    # Each spike is weighted by its interval, so the samples may be unevenly spaced.
    spikes = amplitude / np.abs(amplitude).max() * np.gradient(time_s) / np.ptp(time_s)
    wavelet = Wavelet(time_s, spikes, point)
    for depth_m in ghosts_m:
        wavelet = wavelet.with_ghost(depth_m, water_m_s)
    return wavelet


def starting_model(model: GridModel, survey: Survey) -> tuple[GridModel, float]:
    """The model on a grid that is fine beside a wavelength, and deep enough for the rays.

    Also returns the wavelength at the top of the band, where the median ray turns.
    """
    traces = survey.traces
    top_hz = survey.band_hz[1]
    range_m = traces.greatest_range_m()
    layer_m = model.vp_m_s[:, 0, 0].min() / top_hz / _LAYERS_PER_WAVELENGTH
    along_m = np.append(traces.source_m[:, 0], traces.receiver_m[:, 0])
    first_m = along_m.min() - _MARGIN_CELLS * _CELL_ASPECT * layer_m
    stop_m = along_m.max() + (_MARGIN_CELLS + 1) * _CELL_ASPECT * layer_m

    def down_to(base_m: float, coarser: float) -> GridModel:
        x_m = np.arange(first_m, stop_m, _CELL_ASPECT * coarser * layer_m)
        depth_m = np.arange(0, base_m + _SPARE_LAYERS * coarser * layer_m, coarser * layer_m)
        if len(x_m) * len(depth_m) > _MOST_NODES:
            raise InputError(f"the model would have {len(x_m)} by {len(depth_m)} nodes; lower --band or --offsets")
        return model.on(x_m, np.zeros(1), depth_m)

    deepest_m, shallowest_m = (range_m / ratio for ratio in _TRIAL_RANGE_PER_DEPTH)
    trial = down_to(max(min(model.depth_m[-1], deepest_m), shallowest_m), _TRIAL_COARSENING)
    deep_m, median_m = np.percentile(survey.rays(trial).turning_m, [_DEEP_RAYS_PERCENTILE, 50])
    deep_m_s, median_m_s = np.interp([deep_m, median_m], trial.depth_m, trial.vp_m_s.mean(axis=(0, 1)))
    base_m = deep_m + fresnel_m(deep_m_s, top_hz, range_m)
    return down_to(base_m, 1), median_m_s / top_hz


def choose_physics(
    survey: Survey,
    start: GridModel,
    acoustic: bool,
    free_surface: bool | None,
    spacing_m: float | None,
    window_s: float | None,
) -> Physics:
    """What to model. If `free_surface` is None, the sea surface is modelled if its echo could fall in a window."""
    water_m_s = float(survey.water.speed_m_s.min())
    if free_surface is None:
        longest_period_s = period_s(survey.median_hz, band_tops_hz(survey.band_hz)[0])
        longest_window_s = window_s or WAVEFORM_PERIODS * longest_period_s
        shallowest_m = min(survey.traces.source_m[:, 1].min(), survey.traces.receiver_m[:, 1].min())
        echo_s = 2 * shallowest_m / water_m_s
        free_surface = bool(echo_s < _ECHO_WINDOWS * longest_window_s)

    least_m_s = min(water_m_s, float(start.vp_m_s.min()))
    most_m_s = _FASTER * float(start.vp_m_s.max())
    return Physics(not acoustic, free_surface, spacing_m, (least_m_s, most_m_s))


def _lengths_m(given_m: Sequence[float] | None, wavelengths: Lengths, wavelength_m: float) -> Lengths:
    if given_m:
        return given_m[0], given_m[1]
    return wavelengths[0] * wavelength_m, wavelengths[1] * wavelength_m


def delay_smoothing(given_m: Sequence[float] | None, wavelength_m: float) -> Lengths:
    """The smoothing lengths for delays: those that were given, or the default."""
    return _lengths_m(given_m, _DELAY_SMOOTHING, wavelength_m)


def waveform_smoothing(given_m: Sequence[float] | None, wavelength_m: float) -> Lengths:
    """The smoothing lengths for waveforms: those that were given, or the default."""
    return _lengths_m(given_m, _WAVEFORM_SMOOTHING, wavelength_m)


def open_cache(
    folder: Path, survey: Survey, physics: Physics, plan: Plan, start: GridModel, line_source: bool
) -> ResultCache:
    """A cache that serves only a run with the same data, start and settings."""
    problem: list[str | Array] = [str((physics, plan.window_s, survey.band_hz, survey.vertical, line_source))]
    problem += vars(survey.traces).values()
    problem += [start.x_m, start.floor_m, start.vp_m_s]
    problem += vars(survey.water).values()
    if plan.wavelet:
        problem += [plan.wavelet.time_s, plan.wavelet.amplitude]
    return ResultCache(folder, problem)
