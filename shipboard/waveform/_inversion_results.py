"""What `invert waveform` writes: the model, its tables, its figures, its warnings and its summary."""

from dataclasses import replace

import numpy as np
from scipy import fft, ndimage

from obsdeck.basics._types import Array
from obsdeck.basics._words import counted
from obsdeck.tables._table import write_table
from shipboard.experiment._signal import ramp
from shipboard.formats.models._model_file import SavedModel, write_model
from shipboard.forward._lookup import resampled
from shipboard.jobs._output import Output, rms
from shipboard.jobs._travel_time_inputs import TravelTimes
from shipboard.tomography._model_figure import ModelView
from shipboard.waveform._inversion import Fit, Inversion, Iteration
from shipboard.waveform._inversion_figure import draw_fit, draw_history, draw_porosity, draw_result
from shipboard.waveform._porosity import RELATIONS, VALID_M_S, log_permeability, porosity_percent

# A node is covered if a ray passes near it. The distances are in smoothing lengths for delays.
_COVERED_ALONG = 0.5
_COVERED_DOWN = 2
_COVERAGE_EVERY = 4  # coverage is worked out at every so many nodes
_DEEP_RAYS_PERCENTILE = 99

# The wavelet that is written.
_WAVELET_SAMPLES_PER_PERIOD = 12  # at the top of the band
_WAVELET_LEAD_PERIODS = 1.5  # before the shot
_WAVELET_LENGTH_PERIODS = 5  # after it
_WAVELET_PADDING = 4  # the length of its transform over its own
_WAVELET_LOW_CUT = 0.2, 0.6  # times the band's bottom: where its spectrum is zero, and where it is whole
_WAVELET_HIGH_CUT = 1.7, 1.2  # likewise, times the band's top

# When to warn.
_MOST_SKIPPED = 0.05  # the share of the traces that end over half a period out
_POOR_CORRELATION = 0.7
_FEWEST_GATHERS = 4
_FEWEST_USED = 0.5  # a share of the picked traces
_MOST_AT_LIMITS = 0.01  # the share of the covered nodes whose Vp is at a limit


def _odd_width(reach_m: float, axis_m: Array) -> int:
    """The odd count of nodes that reaches about so far to each side."""
    return int(2 * reach_m / (axis_m[1] - axis_m[0])) | 1


def _covered(inversion: Inversion) -> tuple[Array, float]:
    """Which nodes of the model lie near a ray, and how deep the rays go."""
    model = inversion.model
    x_m = model.x_m[::_COVERAGE_EVERY]
    depth_m = model.depth_m[::_COVERAGE_EVERY]
    nodes = x_m, model.y_m, depth_m
    rays = inversion.survey.rays(model, nodes)
    time_by_node_s = sum(block.sum(axis=0) for block in rays.by_node)
    crossed = np.reshape(time_by_node_s, [len(axis) for axis in nodes]) > 0

    along_m, down_m = inversion.plan.delay_smoothing_m
    window = _odd_width(_COVERED_ALONG * along_m, x_m), 1, _odd_width(_COVERED_DOWN * down_m, depth_m)
    near = ndimage.maximum_filter(crossed, window)
    covered = resampled(near.astype(float), nodes, model.axes) > 0.5
    return covered, float(np.percentile(rays.turning_m, _DEEP_RAYS_PERCENTILE))


def _wavelet_table(fit: Fit, point: bool) -> dict[str, Array]:
    """The wavelet within the band, as `--wavelet` reads it. That of a `point` source loses its half derivative."""
    low_hz, top_hz = fit.stage.band_hz
    period_s = fit.stage.period_s
    interval_s = 1 / (_WAVELET_SAMPLES_PER_PERIOD * top_hz)
    lead = round(_WAVELET_LEAD_PERIODS * period_s / interval_s)
    time_s = interval_s * np.arange(-lead, _WAVELET_LENGTH_PERIODS * period_s / interval_s)

    hz = fft.rfftfreq(_WAVELET_PADDING * len(time_s), interval_s)
    omega = 2 * np.pi * hz
    low_cut = ramp(hz, _WAVELET_LOW_CUT[0] * low_hz, _WAVELET_LOW_CUT[1] * low_hz)
    high_cut = ramp(hz, _WAVELET_HIGH_CUT[0] * top_hz, _WAVELET_HIGH_CUT[1] * top_hz)
    spectrum = fit.wavelet.spectrum(omega) * low_cut * high_cut
    spectrum = spectrum * np.exp(1j * omega * time_s[0])
    if point:
        spectrum = spectrum / np.sqrt(1j * omega + 1e-9)
    amplitude = fft.irfft(spectrum)[: len(time_s)]
    return {"time_s": time_s, "amplitude": amplitude / np.abs(amplitude).max()}


def _warnings(end: Fit, inversion: Inversion, covered: Array) -> list[str]:
    used = end.stage.rows
    warnings = []
    skipped = np.mean(np.abs(end.delay_s[used]) > end.stage.period_s / 2)
    if skipped > _MOST_SKIPPED:
        warnings.append(
            f"Cycle skipping is likely: {skipped:.0%} of the traces end over half a period out. Look at the picks."
        )
    correlation = np.median(end.correlation[used])
    if correlation < _POOR_CORRELATION:
        warnings.append(
            f"The usual trace correlates with its synthetic at only {correlation:.2f}; do not trust the model's detail."
        )
    gathers = len(end.stage.gathers)
    if gathers < _FEWEST_GATHERS:
        warnings.append(f"With {counted(gathers, 'gather')}, few paths cross; the model may be wrong though it fits.")
    if len(used) < _FEWEST_USED * len(end.delay_s):
        warnings.append(f"Only {len(used)} of {len(end.delay_s)} picked traces are whole, in step, and clear of W.")
    least_m_s, most_m_s = inversion.physics.limits_m_s
    if np.isin(inversion.model.vp_m_s[covered], (least_m_s, most_m_s)).mean() > _MOST_AT_LIMITS:
        warnings.append(
            f"Vp was held within {least_m_s:.0f} to {most_m_s:.0f} m/s, and met a limit; start again from this model."
        )
    return warnings


def _porosity_layers(result: Output, view: ModelView) -> dict[str, tuple[str, Array]]:
    """Porosity and permeability near the rays, for model.nc. Also draws them, and puts their ranges in the summary."""
    vp_m_s = np.where(view.covered, view.model.vp_m_s, np.nan)
    percent = porosity_percent(vp_m_s)
    log10_m2 = log_permeability(vp_m_s)
    known = np.isfinite(percent)
    if not known.any():
        slowest_m_s, fastest_m_s = VALID_M_S
        result.warnings.append(
            f"No porosity is given: the rays cross no rock of {slowest_m_s:g} to {fastest_m_s:g} m/s."
        )
        return {}
    draw_porosity(result.figure("porosity.png"), replace(view, covered=known), percent, log10_m2)
    result.summary |= {
        "relations": RELATIONS,
        "porosity_range_percent": np.percentile(percent[known], [5, 95]),
        "log10_permeability_range": np.percentile(log10_m2[known], [5, 95]),
    }
    return {
        "porosity_percent": (RELATIONS["porosity"], percent),
        "log10_permeability": (RELATIONS["permeability"], log10_m2),
    }


def _write_model(result: Output, view: ModelView, start: Fit, porosity: bool) -> None:
    """Writes model.nc and its figures."""
    vp_m_s = view.model.vp_m_s
    change_m_s = vp_m_s - start.stage.model.vp_m_s
    weight = view.covered + 1e-9  # the mean is over the covered nodes, or over all if none is
    anomaly_m_s = vp_m_s - (vp_m_s * weight).sum(axis=0) / weight.sum(axis=0)
    layers = {
        "change_m_s": ("P velocity less that of the start", change_m_s),
        "anomaly_m_s": ("P velocity less the mean at its depth", anomaly_m_s),
        "covered": ("1 where rays pass near", view.covered.astype(float)),
    }
    draw_result(result.figure("model.png"), view, change_m_s, anomaly_m_s)
    if porosity:
        layers |= _porosity_layers(result, view)
    saved = SavedModel(view.model, view.geometry.frame, start.stage.survey.water)
    write_model(result.folder / "model.nc", saved, layers)


def _write_fit(
    result: Output, times: TravelTimes, inversion: Inversion, fits: tuple[Fit, Fit, Fit], point: bool
) -> None:
    """Writes the tables of residuals, history and wavelet, and their figures."""
    start, before_waveforms, end = fits
    shots = times.geometry.shots.names[times.arrivals.shot]
    stations = times.geometry.stations.names[times.arrivals.station]
    residuals = {
        "shot": shots,
        "station": stations,
        "range_m": times.arrivals.range_m(times.geometry),
        "start_delay_s": start.delay_s,
        "delay_s": end.delay_s,
        "correlation": end.correlation,
    }
    history = {}
    for name in Iteration._fields:
        history[name] = np.array([getattr(iteration, name) for iteration in inversion.history])
    wavelet = _wavelet_table(end, point)
    write_table(result.folder / "residuals.csv", residuals)
    write_table(result.folder / "history.csv", history)
    write_table(result.folder / "wavelet.csv", wavelet)

    draw_history(result.figure("misfit.png"), history, residuals, wavelet)
    sources = np.where(inversion.survey.traces.source == times.arrivals.station, stations, shots)
    draw_fit(result.figure("fit.png"), before_waveforms, end, sources)


def write_results(
    result: Output, times: TravelTimes, inversion: Inversion, fits: tuple[Fit, Fit, Fit], point: bool, porosity: bool
) -> None:
    """Writes all the results. `times` has the pick of each trace, and `point` says that their source is a point."""
    start, before_waveforms, end = fits
    plan = inversion.plan
    covered, deep_m = _covered(inversion)
    _write_model(result, ModelView(inversion.model, times.geometry, covered, deep_m), start, porosity)
    _write_fit(result, times, inversion, fits, point)

    result.warnings += inversion.warnings[:1]  # each stage may have warned of cycle skipping, and once is enough
    result.warnings += _warnings(end, inversion, covered)
    result.summary |= {
        "traces": len(end.stage.rows),
        "band_hz": inversion.survey.band_hz,
        "component": "vertical" if inversion.survey.vertical else "pressure",
        "free_surface": inversion.physics.free_surface,
        "spacing_m": end.stage.rock.mesh.spacing_m,
        "smoothing_m": plan.smoothing_m,
        "delay_smoothing_m": plan.delay_smoothing_m,
        "deepest_ray_m": deep_m,
        "start_delay_rms_s": rms(start.delay_s[start.stage.rows]),
        "delay_rms_s": rms(end.delay_s[end.stage.rows]),
        "pick_rms_s": rms(end.stage.pick_residual_s),
        "variance_reduction": 1 - end.variance / before_waveforms.variance if plan.waveforms else None,
        "correlation": np.median(end.correlation[end.stage.rows]),
        "resumed_evaluations": inversion.cache.resumed,
    }
