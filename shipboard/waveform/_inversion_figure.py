"""The figures of finite-difference synthetics, and of a waveform inversion."""

import math
from collections.abc import Mapping
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import SubFigure
from matplotlib.lines import Line2D
from matplotlib.ticker import LogLocator

from obsdeck.basics._types import Array
from shipboard.experiment._gather import Gather
from shipboard.experiment._streamer_line import TimeAxis
from shipboard.forward._grid_model import GridModel
from shipboard.jobs._figure import BLUE, GREY, ORANGE, RED, dot_size, figure
from shipboard.streamer._stack_figure import show_traces
from shipboard.tomography._model_figure import ModelView
from shipboard.waveform._inversion import Fit

# The figure of synthetics.
_MOST_COLUMNS = 400  # of the model
_ROWS = 150
_LEAST_DEPTH = 0.02  # of the model's length
_CLIP = 0.1  # of each trace's peak

# The colour scale of a change or an anomaly.
_ANOMALY_PERCENTILE = 99.5
_LEAST_ANOMALY_M_S = 20

# The figure of data beside synthetics.
_GATHERS_SHOWN = 3
_MOST_WIGGLES = 24  # in a gather
_WIGGLE_SIZE = 0.22  # a wiggle's standard deviation, over the distance between two
_OVERSAMPLING = 4


def _draw_earth(drawn: SubFigure, model: GridModel, shots_m: Array, station_m: Array) -> None:
    every = len(model.x_m) // _MOST_COLUMNS + 1
    depth_m = np.linspace(0, max(model.depth_m[-1], _LEAST_DEPTH * np.ptp(model.x_m)), _ROWS)
    thinned = model.on(model.x_m[::every], model.y_m, depth_m)
    z_m = thinned.floor_m + depth_m
    x_m = thinned.x_m[:, None] + np.zeros_like(z_m)

    axes = drawn.subplots()
    mesh = axes.pcolormesh(x_m, z_m, thinned.vp_m_s[1:, 0, 1:], cmap="viridis_r")
    axes.plot(*shots_m.T, ".", color=RED, ms=4, clip_on=False, label="Shots")
    axes.plot(*station_m[0], "v", color=BLUE, clip_on=False, label="Station")
    axes.legend(loc="lower right")
    axes.margins(x=0)
    top_m = min(z_m.min(), shots_m[:, 1].min())
    axes.set(xlabel="Along the line, m", ylabel="Depth, m", ylim=(z_m.max(), top_m))
    drawn.colorbar(mesh, label="Vp, m/s", pad=0.01)


def _draw_gather(axes: Axes, gather: Gather) -> None:
    headers = gather.headers
    order = np.argsort(headers.offset_m)
    samples = gather.samples / (np.abs(gather.samples).max(axis=1, keepdims=True) + 1e-30)
    times = TimeAxis(headers.start_s[0], gather.interval_s, samples.shape[1])
    show_traces(axes, samples[order], headers.offset_m[order], times, _CLIP)
    title = f"{headers.station[0]} {gather.channel}, clipped at a tenth of each trace's peak"
    axes.set(title=title, xlabel="Offset, m", ylabel="Time after the shot, s", ylim=(times.end_s, 0))


def draw_waves(path: Path, model: GridModel, gathers: list[Gather], shots_m: Array, station_m: Array) -> None:
    """The model with one station and its shots, over that station's gathers. Places are along the line and in depth."""
    with figure(path, 13, 8) as drawn:
        top, bottom = drawn.subfigures(2, 1, squeeze=False, height_ratios=(1, 2.4))[:, 0]
        _draw_earth(top, model, shots_m, station_m)
        panels = bottom.subplots(1, len(gathers), squeeze=False)[0]
        for axes, gather in zip(panels, gathers, strict=True):
            _draw_gather(axes, gather)


def draw_result(path: Path, view: ModelView, change_m_s: Array, anomaly_m_s: Array) -> None:
    """Three sections: Vp, its change from the start, and its anomaly from the mean at each depth."""
    with figure(path, 13, 9) as drawn:
        top, middle, bottom = drawn.subplots(3, 1, sharex=True)
        mesh = view.section(top, view.model.vp_m_s, contours=True, cmap="viridis_r")
        drawn.colorbar(mesh, label="m/s", pad=0.01)
        top.set_title("P velocity, near the rays")
        for axes, values, title in (
            (middle, change_m_s, "Less the start"),
            (bottom, anomaly_m_s, "Less the mean at each depth"),
        ):
            most_m_s = max(float(np.percentile(np.abs(values[view.covered]), _ANOMALY_PERCENTILE)), _LEAST_ANOMALY_M_S)
            mesh = view.section(axes, values, cmap="RdBu", vmin=-most_m_s, vmax=most_m_s)
            drawn.colorbar(mesh, label="m/s", pad=0.01)
            axes.set_title(title)


def draw_porosity(path: Path, view: ModelView, percent: Array, log_permeability: Array) -> None:
    with figure(path, 13, 6.5) as drawn:
        top, bottom = drawn.subplots(2, 1, sharex=True)
        for axes, values, title, unit in (
            (top, percent, "Porosity of basalt, by Wyllie's time average: a rough guide", "%"),
            (bottom, log_permeability, "Permeability of basalt, after Carlson (2014): a rough guide", "log10 of m²"),
        ):
            mesh = view.section(axes, values, contours=True, cmap="viridis")
            drawn.colorbar(mesh, label=unit, pad=0.01)
            axes.set_title(title)


def _draw_misfits(axes: Axes, history: Mapping[str, Array]) -> None:
    """A curve for each stage, which starts at the iteration where the last one ended."""
    iterations_before = 0
    for stage in np.unique(history["stage"]):
        rows = np.flatnonzero(history["stage"] == stage)
        misfits = history["misfit"][rows]
        kind = history["kind"][rows[0]]
        top_hz = history["top_hz"][rows[0]]
        colour = BLUE if kind == "delay" else RED
        axes.semilogy(iterations_before + np.arange(len(misfits)), misfits, ".-", color=colour)
        label = f"{kind.capitalize()}s to {top_hz:.3g} Hz"
        axes.annotate(label, (iterations_before, misfits[0]), (6, 3), textcoords="offset points", color=colour)
        iterations_before += len(misfits) - 1
    axes.set(xlabel="Iteration", ylabel="Mean misfit of a trace", ymargin=0.1)
    axes.yaxis.set(major_locator=LogLocator(subs=(1, 2, 5)), major_formatter="{x:g}", minor_formatter="")
    axes.grid()


def _draw_delays(axes: Axes, residuals: Mapping[str, Array]) -> None:
    range_m = residuals["range_m"]
    size = dot_size(len(range_m))
    axes.plot(range_m, 1000 * residuals["start_delay_s"], ".", ms=size, color=GREY, label="At the start")
    axes.plot(range_m, 1000 * residuals["delay_s"], ".", ms=size, color=BLUE, label="At the end")
    axes.set(xlabel="Range, m", ylabel="Data later than synthetics, ms")
    axes.legend(markerscale=4)


def draw_history(
    path: Path, history: Mapping[str, Array], residuals: Mapping[str, Array], wavelet: Mapping[str, Array]
) -> None:
    """The misfit by iteration, the delays by range, and the wavelet, each from the columns of its table."""
    with figure(path, 13, 8) as drawn:
        panels = drawn.subplot_mosaic([["misfit", "misfit"], ["delays", "wavelet"]])
        _draw_misfits(panels["misfit"], history)
        _draw_delays(panels["delays"], residuals)
        panels["wavelet"].plot(wavelet["time_s"], wavelet["amplitude"], color=ORANGE)
        panels["wavelet"].set(xlabel="Time after the shot, s", ylabel="Source wavelet, within the band")


def _draw_wiggles(axes: Axes, fit: Fit, source: int) -> None:
    """Some of one source's windowed data in black, and their synthetics in red, aligned on the picks."""
    traces = fit.stage.survey.traces
    for gather, synthetics in zip(fit.stage.gathers, fit.synthetics, strict=True):
        if traces.source[gather.rows[0]] != source:
            continue
        record = gather.record
        offset_m = (traces.receiver_m - traces.source_m)[gather.rows, 0]
        pick_s = traces.pick_s[gather.rows]
        apart_m = max(np.ptp(offset_m), 1) / min(len(offset_m), _MOST_WIGGLES)
        every = math.ceil(len(offset_m) / _MOST_WIGGLES)
        for row in np.argsort(offset_m)[::every]:
            inside = np.flatnonzero(record.window[row])
            for samples, colour in ((record.data, "k"), (synthetics, RED)):
                windowed = (samples[row] * record.window[row])[inside]
                fine = np.fft.irfft(np.fft.rfft(windowed), _OVERSAMPLING * len(windowed))
                time_s = (inside[0] + np.arange(len(fine)) / _OVERSAMPLING) * record.interval_s - pick_s[row]
                wiggle_m = _WIGGLE_SIZE * apart_m * fine / (fine.std() + 1e-300)
                axes.plot(offset_m[row] + wiggle_m, time_s, color=colour, lw=0.8)


def _gathers_to_show(fit: Fit) -> list[int]:
    """The first trace of each of a few gathers, evenly spread along the line."""
    first_rows = [gather.rows[0] for gather in fit.stage.gathers]
    first_rows.sort(key=lambda row: fit.stage.survey.traces.source_m[row, 0])
    chosen = [first_rows[int((k + 0.5) * len(first_rows) / _GATHERS_SHOWN)] for k in range(_GATHERS_SHOWN)]
    return list(dict.fromkeys(chosen))


def draw_fit(path: Path, before: Fit, after: Fit, names: Array) -> None:
    """Data beside synthetics for a few gathers, before and after fitting waveforms. `names` has each trace's source."""
    first_rows = _gathers_to_show(after)
    sources = after.stage.survey.traces.source
    with figure(path, 13, 8) as drawn:
        grid = drawn.subplots(2, len(first_rows), sharex="col", sharey=True, squeeze=False)
        for panels, fit, when in zip(grid, (before, after), ("before fitting waveforms", "at the end"), strict=True):
            for axes, row in zip(panels, first_rows, strict=True):
                _draw_wiggles(axes, fit, sources[row])
                axes.set(title=f"{names[row]}, {when}", xlabel="Offset, m")
            panels[0].set_ylabel("Time after the pick, s")
        grid[0, 0].invert_yaxis()
        handles = [Line2D([], [], color="k"), Line2D([], [], color=RED)]
        drawn.legend(handles, ["Data", "Synthetic"], loc="outside lower center", ncols=2)
