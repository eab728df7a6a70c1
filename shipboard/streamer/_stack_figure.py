"""Figures of the streamer steps: gathers, sections and semblance."""

from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from matplotlib.axes import Axes

from obsdeck.basics._types import Array
from shipboard.experiment._signal import resampled, smoothed
from shipboard.experiment._stacking_velocities import StackingVelocity
from shipboard.experiment._streamer_line import TimeAxis
from shipboard.jobs._figure import BLUE, ORANGE, RED, figure
from shipboard.streamer._horizons import SeafloorHorizon
from shipboard.streamer._moveout import arrival_times_s
from shipboard.streamer._velocities import last_samples, under_water
from shipboard.streamer._velocity_analysis import TRIAL_CRUST_M_S, SemblancePicks

if TYPE_CHECKING:
    from shipboard.streamer._preparation import PreparedLine

Traces = tuple[Array, Array, TimeAxis]  # samples, offsets and times
TIME_LABEL = "Two-way time, s"
ALONG_LABEL = "Along the line, km"

_CLIP_PERCENTILE = 96  # of the live samples' sizes, at which the grey scale saturates
_GATHER_CLIP_FACTOR = 1.5  # on that, where gathers are compared
_MOST_TRACES_SHOWN = 1500  # of a section
_COLUMNS_PER_TRACE = 4  # of an image
_MOST_COLUMNS = 2000
_GAP_PERCENTILE = 90  # of the traces' spacings: a column further than this from any trace is blank
_ABOVE_SEAFLOOR_S = 0.15  # shown in sections and panels
_SECTION_BELOW_SEAFLOOR_S = 2.2
_PANEL_BELOW_SEAFLOOR_S = 1.4
_GAIN_WINDOW_S = 0.5  # of the gain that evens out gathers in time
_VELOCITY_AXIS_FACTOR = 1.4  # semblance is shown to this many times the greatest velocity that is used
_VELOCITY_AXIS_EXTRA_M_S = 200  # and this much more
_LEAST_STEP = 0.5  # a gather after moveout is blank where it is stretched to over twice its length


class Panel(NamedTuple):
    """A gather to draw. `across` is each trace's value on the horizontal axis, which `label` names."""

    title: str
    samples: Array
    across: Array
    label: str


def display_stride(traces: int) -> int:
    """The step between the traces of a section that are worth keeping for a figure."""
    return traces // _MOST_TRACES_SHOWN + 1


def _clip_level(samples: Array) -> float:
    amplitude = np.abs(samples[samples != 0])
    return float(np.percentile(amplitude, _CLIP_PERCENTILE)) if len(amplitude) else 1.0


def show_traces(axes: Axes, samples: Array, across: Array, times: TimeAxis, level: float | None = None) -> None:
    """Draw traces in variable density, with peaks black, clipped at `level`.

    Each column shows the trace that is nearest in `across`, so the traces may be unevenly spaced.
    """
    level = level or _clip_level(samples)
    half_spacing = np.ptp(across) / max(len(across) - 1, 1) / 2 or 0.5
    count = min(_COLUMNS_PER_TRACE * len(across), _MOST_COLUMNS)
    columns = np.linspace(across[0] - half_spacing, across[-1] + half_spacing, count)
    nearest = np.round(np.interp(columns, across, np.arange(len(across)))).astype(int)
    wide_spacing = np.percentile(np.abs(np.diff(across, append=across[-1])), _GAP_PERCENTILE)
    has_trace = np.abs(across[nearest] - columns) <= max(2 * half_spacing, wide_spacing)
    extent = columns[0], columns[-1], times.end_s + times.interval_s / 2, times.start_s - times.interval_s / 2
    axes.imshow(samples[nearest].T * has_trace, "gray_r", vmin=-level, vmax=level, extent=extent, aspect="auto")


def draw_preparation(path: Path, line: "PreparedLine") -> None:
    """Draw the middle live shot before and after, with the shots' and channels' strengths, water depth and fold."""
    spread = line.spread
    strengths = line.strengths
    seafloor = line.seafloor
    live_shots = np.flatnonzero(np.isfinite(strengths.shot))
    rows = spread.shots[int(live_shots[len(live_shots) // 2])]
    before = line.files.read(line.file_rows[rows])
    after = line.read(rows)
    bins = line.bins(None)
    fold = np.bincount(bins.of(spread.midpoint_m), line.gain > 0)
    channels = np.arange(len(strengths.channel)) + 1
    with figure(path, 13, 7) as drawn:
        axes = drawn.subplot_mosaic("abc;abd;abe;abf")
        for name, title, samples in (("a", "A shot as recorded", before), ("b", "Prepared", after)):
            show_traces(axes[name], samples, spread.offset_m[rows], line.times, _clip_level(after))
            axes[name].set(title=title, xlabel="Offset, m", ylabel="Time, s")
        for name, across, values, ylabel, xlabel in (
            ("c", spread.shot_m / 1000, strengths.shot, "Shot strength", ALONG_LABEL),
            ("d", channels, strengths.channel, "Channel gain", "Channel, from the ship"),
            ("e", seafloor.along_m / 1000, seafloor.depth_m(seafloor.along_m), "Water depth, m", ALONG_LABEL),
            ("f", bins.along_m / 1000, fold, "Fold", ALONG_LABEL),
        ):
            axes[name].plot(across, values, ".", color=BLUE, markersize=3)
            for bad in across[np.isnan(values)]:
                axes[name].axvline(bad, color=RED, linewidth=0.8)
            axes[name].set(xlabel=xlabel, ylabel=ylabel)
        axes["c"].set_title("Red: dead or noisy throughout")
        axes["e"].invert_yaxis()


def draw_semblance(
    path: Path,
    gather: Traces,
    along_m: float,
    seafloor_s: float,
    water_m_s: float,
    picks: SemblancePicks,
    speeds: StackingVelocity,
) -> None:
    """Draw a supergather, its semblance with the velocities that are used, and the gather after moveout."""
    samples, offset_m, times = gather
    speeds = last_samples(speeds, times.count)
    # The spectrum is by the crust's velocity, and is drawn against the RMS velocity from the sea surface.
    trials_m_s = np.array([under_water(times, seafloor_s, water_m_s, v**2, v**4).rms_m_s for v in TRIAL_CRUST_M_S])
    fastest_m_s = min(trials_m_s.max(), _VELOCITY_AXIS_FACTOR * speeds.rms_m_s.max() + _VELOCITY_AXIS_EXTRA_M_S)
    axis_m_s = np.linspace(water_m_s, fastest_m_s, 200)
    spectrum = []
    for rms_m_s, semblance in zip(trials_m_s.T, picks.spectrum.T, strict=True):
        spectrum.append(np.interp(axis_m_s, rms_m_s, semblance, left=0, right=0))
    picks_s = seafloor_s + picks.picks_s
    picks_m_s = np.interp(picks_s, speeds.time_s, speeds.rms_m_s)
    arrival = times.index(arrival_times_s(speeds, offset_m))
    moved_out = resampled(samples, arrival) * (np.gradient(arrival, axis=1) > _LEAST_STEP)

    with figure(path, 13, 6.5) as drawn:
        before, middle, after = drawn.subplots(1, 3, sharey=True)
        show_traces(before, samples, offset_m, times)
        before.set(title=f"CMPs at {along_m / 1000:.2f} km", xlabel="Offset, m", ylabel=TIME_LABEL)

        extent = axis_m_s[0], axis_m_s[-1], times.end_s, times.start_s
        drawn.colorbar(middle.imshow(spectrum, "Blues", vmin=0, extent=extent, aspect="auto"), label="Semblance")
        middle.plot(speeds.rms_m_s, speeds.time_s, color=RED, label="Used")
        middle.plot(picks_m_s, picks_s, "o", color=ORANGE, label="Clear events")
        middle.set(xlabel="RMS velocity, m/s", xlim=(axis_m_s[0] - 20, axis_m_s[-1]))
        middle.legend(loc="upper right")

        show_traces(after, moved_out, offset_m, times, _clip_level(samples))
        after.set(title="After moveout", xlabel="Offset, m")


def draw_velocity_panels(
    path: Path, panels: dict[int, Array], along_m: Array, times: TimeAxis, seafloor_s: float
) -> None:
    """Draw constant-velocity stacks side by side, on one scale. `panels` is keyed by velocity in m/s."""
    level = _clip_level(np.array(list(panels.values())))
    limits_s = min(seafloor_s + _PANEL_BELOW_SEAFLOOR_S, times.end_s), seafloor_s - _ABOVE_SEAFLOOR_S
    with figure(path, 13, 6) as drawn:
        row = drawn.subplots(1, len(panels), sharey=True)
        for axes, (speed_m_s, section) in zip(row, panels.items(), strict=True):
            show_traces(axes, section, along_m / 1000, times, level)
            axes.set(title=f"{speed_m_s} m/s", ylim=limits_s)
        row[0].set_ylabel(TIME_LABEL)
        drawn.supxlabel(ALONG_LABEL, fontsize=9)


def draw_stacks(
    path: Path,
    sections: dict[str, Array],
    along_m: Array,
    times: TimeAxis,
    seafloor: SeafloorHorizon | None = None,
    base_of_2a: tuple[Array, Array] | None = None,
) -> None:
    """Draw sections, keyed by title. `base_of_2a` is that event's places and times, which go on the second section."""
    columns = 2 if len(sections) > 2 else 1
    with figure(path, 13, 4 * len(sections) / columns + 1) as drawn:
        grid = drawn.subplots(len(sections) // columns, columns, sharex=True, sharey=True, squeeze=False)
        for axes, (title, section) in zip(grid.flat, sections.items(), strict=True):
            show_traces(axes, section, along_m / 1000, times)
            axes.set(title=title, xlabel=ALONG_LABEL, ylabel=TIME_LABEL)
            axes.label_outer()
        if base_of_2a:
            base_along_m, base_s = base_of_2a
            if np.isfinite(base_s).any():
                grid.flat[1].plot(base_along_m / 1000, base_s, color=ORANGE, linewidth=1, label="Base of layer 2A")
                grid.flat[1].legend(loc="lower right")
        if seafloor:
            top_s = max(seafloor.peak_s.min() - _ABOVE_SEAFLOOR_S, times.start_s)
            bottom_s = min(seafloor.peak_s.max() + _SECTION_BELOW_SEAFLOOR_S, times.end_s)
            grid[0, 0].set_ylim(bottom_s, top_s)


def draw_gathers(path: Path, panels: list[Panel], times: TimeAxis, balanced: bool = False) -> None:
    """Draw gathers side by side. All share the first one's scale, which varies with time if `balanced`."""
    first = panels[0].samples.astype(float)
    gain = np.ones(times.count)
    if balanced and first.any():
        fold = np.maximum((first != 0).sum(axis=0), 1)
        power = smoothed((first**2).sum(axis=0) / fold, times.samples(_GAIN_WINDOW_S)).clip(0)
        gain = 1 / np.sqrt(power + np.median(power[power > 0]))
    level = _GATHER_CLIP_FACTOR * _clip_level(first * gain)
    with figure(path, 13, 7) as drawn:
        row = drawn.subplots(1, len(panels), sharey=True)
        for axes, panel in zip(row, panels, strict=True):
            show_traces(axes, panel.samples * gain, panel.across, times, level)
            axes.set(title=panel.title, xlabel=panel.label)
            axes.locator_params(axis="x", nbins=5)
        row[0].set_ylabel(TIME_LABEL)


def draw_redatumed(path: Path, before: Traces, after: Traces, name: str, trusted_m: tuple[float, float]) -> None:
    """Draw a shot gather at the surface beside station `name`'s redatumed gather, with each trace scaled to its RMS."""
    titles = "A shot at the sea surface", f"Station {name}, redatumed"
    with figure(path, 13, 6.5) as drawn:
        row = drawn.subplots(1, 2)
        for axes, title, (samples, offset_m, times) in zip(row, titles, (before, after), strict=True):
            rms = np.sqrt((samples.astype(float) ** 2).mean(axis=1, keepdims=True))
            show_traces(axes, samples / np.where(rms > 0, rms, 1), offset_m, times)
            axes.set(title=title, xlabel="Offset, m", ylabel="Time, s")
        row[1].set_xlabel(f"Offset, m; trusted from {trusted_m[0]:.0f} to {trusted_m[1]:.0f}")
