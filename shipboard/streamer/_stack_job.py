"""`streamer stack`: the full stack, three partial stacks, and the thickness of layer 2A.

Waves that turn in the steep gradient at the base of layer 2A make a wide-angle caustic, which comes back at offsets
near the water's depth. It stacks at about 1600 m/s, near the two-way time of the layer's base, and so gives the layer's
thickness. The other two partial stacks are for the melt lens's P reflection and its converted wave.
"""

import math
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from obsdeck.basics._arguments import PathLike, Paths, as_paths, check_range
from obsdeck.basics._errors import InputError
from obsdeck.basics._progress import track
from obsdeck.basics._types import Array
from obsdeck.tables._table import write_table
from shipboard.experiment._signal import envelope, smoothed
from shipboard.experiment._stacking_velocities import StackingVelocity, Velocities
from shipboard.experiment._streamer_line import Bins, groups
from shipboard.experiment._threads import in_threads
from shipboard.formats.models._profile_table import read_profile
from shipboard.formats.traces._streamer_writer import line_writer
from shipboard.formats.traces._trace_files import TraceFiles
from shipboard.jobs._output import Output, Summary, output
from shipboard.streamer._horizons import flatten_on_seafloor, refine_peaks, track_event
from shipboard.streamer._moveout import stack
from shipboard.streamer._preparation import Preparation, PreparedLine, prepared
from shipboard.streamer._prepare_job import describe_preparation
from shipboard.streamer._stack_figure import display_stride, draw_stacks, draw_velocity_panels
from shipboard.streamer._velocities import vertical_times
from shipboard.streamer._velocity_analysis import (
    LAYER_2A_WINDOW_S,
    TRIAL_LAYER_2A_M_S,
    full_stack,
    scan_layer_2a,
    without_seafloor_echo,
)
from shipboard.streamer._velocity_inputs import VelocityOptions, analysis_places_m, supergather

Range = tuple[float, float]

_CMPS_AT_ONCE = 48  # in each task of stacking
_PANEL_VELOCITIES_M_S = 1500, 1600, 1700, 2000, 2400, 2600  # of the figure of constant-velocity stacks
_PANEL_HALF_WIDTH = 12  # in CMPs

# The layer 2A stack.
_NEAR_OFFSET_DEPTHS = 0.5  # its default offsets, in water depths
_FAR_OFFSET_DEPTHS = 1.3
_FAR_OFFSET_EXTRA_M = 500
_FALLBACK_2A_M_S = 1600  # its velocity, if the scan has no peak
_EVENT_SMOOTHING_M = 60  # along the line, before its event is tracked
_MIN_EVENT_SNR = 4.0
_FOLD_SMOOTHING = 9  # CMPs
_MIN_FOLD_FRACTION = 0.7  # of the greatest, where a thickness is given
_MEAN_2A_M_S = 3000.0  # the layer's mean velocity, without a profile
_SIGMA_2A_FRACTION = 0.12  # of that velocity
_SIGMA_EVENT_S = 0.012  # of the event's time


@dataclass(frozen=True)
class PartialStack:
    """A stack of a range of offsets at one velocity. What is None is still to be chosen from the data."""

    speed_m_s: float | None
    offsets_m: Range | None

    @property
    def limits_m(self) -> Range:
        return self.offsets_m or (0, np.inf)

    def includes(self, offset_m: Array) -> Array:
        low_m, high_m = self.limits_m
        return np.asarray((offset_m >= low_m) & (offset_m <= high_m))


PARTIAL_STACKS = {
    "layer_2a": PartialStack(None, None),
    "lens": PartialStack(2600, (0, 1500)),
    "converted": PartialStack(2400, (1500, 4000)),
}
_TITLES = {"layer_2a": "Layer 2A", "lens": "Lens, P", "converted": "Lens, converted"}


def _default_2a_offsets_m(line: PreparedLine) -> Range:
    depth_m = float(np.median(line.seafloor.depth_m(line.seafloor.along_m)))
    return _NEAR_OFFSET_DEPTHS * depth_m, _FAR_OFFSET_DEPTHS * depth_m + _FAR_OFFSET_EXTRA_M


def _best_2a_velocity_m_s(line: PreparedLine, offsets_m: Range) -> float | None:
    """Find the velocity at which the layer 2A event stacks best, or None if that is at an end of the scan."""
    low_m, high_m = offsets_m

    def scan(along_m: float) -> Array:
        """The event's relative amplitude at each trial velocity."""
        gather = supergather(line, along_m)
        rows = (gather.offset_m >= low_m) & (gather.offset_m <= high_m)
        envelopes = scan_layer_2a(
            gather.samples[rows], gather.offset_m[rows], gather.times, gather.seafloor_s, line.seafloor.water_m_s
        )
        seafloor_s = np.full(len(envelopes), gather.seafloor_s)
        in_window, _ = flatten_on_seafloor(envelopes, gather.times, seafloor_s, LAYER_2A_WINDOW_S)
        amplitude = in_window.max(axis=1)
        return np.asarray(amplitude / (amplitude.max() + 1e-30))

    amplitude = np.mean(list(in_threads(scan, analysis_places_m(line).tolist())), axis=0)
    if not 0 < amplitude.argmax() < len(amplitude) - 1:
        return None
    peak = float(refine_peaks(amplitude[None], amplitude.argmax(keepdims=True))[0])
    return float(np.interp(peak, np.arange(len(amplitude)), TRIAL_LAYER_2A_M_S))


def _stack_cmp(
    line: PreparedLine,
    samples: Array,
    offset_m: Array,
    speeds: StackingVelocity,
    seafloor_s: float,
    partials: dict[str, PartialStack],
    stretch: float,
) -> list[Array]:
    """Correct one CMP gather for spreading, and return its trace of the full stack and of each partial one."""
    times = line.times
    water_m_s = line.seafloor.water_m_s
    gather = samples * speeds.spreading_m(water_m_s).astype(np.float32)
    traces = [full_stack(gather, offset_m, times, speeds, stretch, seafloor_s, water_m_s)]
    for name, partial in partials.items():
        rows = partial.includes(offset_m)
        part = gather[rows]
        if name == "layer_2a":
            # This stack loses the seafloor's echo, and is corrected only for spreading at the water's speed.
            part = without_seafloor_echo(part / speeds.rms_m_s**2, offset_m[rows], times, seafloor_s, water_m_s)
            part *= water_m_s**2
        constant = StackingVelocity.constant(times, partial.speed_m_s or 0)
        traces.append(stack(part, offset_m[rows], times, constant, stretch))
    return traces


def _stack_blocks(
    line: PreparedLine, bins: Bins, velocities: Velocities, partials: dict[str, PartialStack], stretch: float
) -> Iterator[tuple[Array, Array]]:
    """Yield a few CMPs at a time, and their stacks with the shape (stack, CMP, sample). The full stack is first."""
    spread = line.spread
    trace_cmp = bins.of(spread.midpoint_m)
    live = np.flatnonzero(line.gain > 0)
    live_block = trace_cmp[live] // _CMPS_AT_ONCE
    block_rows = {int(live_block[members[0]]): live[members] for members in groups(live_block)}

    def stack_block(block: int) -> tuple[Array, Array]:
        cmps = np.arange(block * _CMPS_AT_ONCE, min((block + 1) * _CMPS_AT_ONCE, bins.count))
        rows = block_rows.get(block, live[:0])
        samples = line.read(rows)
        stacks = np.zeros((1 + len(partials), len(cmps), line.times.count), np.float32)
        for k, along_m in enumerate(bins.along_m[cmps]):
            in_cmp = trace_cmp[rows] == cmps[k]
            offset_m = spread.offset_m[rows[in_cmp]]
            speeds = velocities.at(along_m)
            seafloor_s = float(line.seafloor.at(along_m))
            stacks[:, k] = _stack_cmp(line, samples[in_cmp], offset_m, speeds, seafloor_s, partials, stretch)
        return cmps, stacks

    return in_threads(stack_block, track(range(math.ceil(bins.count / _CMPS_AT_ONCE)), "Stacking"))


def _track_layer_2a(line: PreparedLine, bins: Bins, flattened: Array, partial: PartialStack) -> tuple[Array, Array]:
    """Track the event on its stack, flattened on the seafloor. Return its delay, and where that can be trusted."""
    delays_s = np.arange(*LAYER_2A_WINDOW_S, line.times.interval_s)
    delay_s, snr = track_event(envelope(smoothed(flattened, int(_EVENT_SMOOTHING_M / bins.step_m), 1)), delays_s)
    fold = np.bincount(bins.of(line.spread.midpoint_m), partial.includes(line.spread.offset_m))
    high_fold = smoothed(fold, _FOLD_SMOOTHING) > _MIN_FOLD_FRACTION * fold.max()
    return delay_s, (snr > _MIN_EVENT_SNR) & high_fold


def _report_layer_2a(line: PreparedLine, bins: Bins, delay_s: Array, profile: Path | None, result: Output) -> None:
    """Turn the event's delay after the seafloor, or NaN, into thickness. Write layer_2a.csv and its summary."""
    if profile:
        depth_m, two_way_s = vertical_times(read_profile(profile)[0])
        thickness_m = np.interp(delay_s, two_way_s, depth_m)
    else:
        thickness_m = _MEAN_2A_M_S * delay_s / 2
    seafloor_s = line.seafloor.at(bins.along_m) - line.seafloor.lag_s
    columns = {
        "cmp": np.arange(bins.count) + 1,
        **line.spread.track.columns(bins.along_m),
        "seafloor_s": seafloor_s,
        "time_s": seafloor_s + delay_s,
        "thickness_m": thickness_m,
        "sigma_m": thickness_m * np.hypot(_SIGMA_2A_FRACTION, _SIGMA_EVENT_S / delay_s),
    }
    write_table(result.folder / "layer_2a.csv", columns)
    measured = np.isfinite(delay_s)
    for name in ("time_s", "thickness_m", "sigma_m"):
        result.summary[f"layer_2a_{name}"] = np.median(columns[name][measured]) if measured.any() else None
    result.summary["layer_2a_share"] = measured.mean()


def _velocity_panels(line: PreparedLine, bins: Bins, stretch: float, path: Path) -> None:
    """Draw constant-velocity stacks of a few CMPs in the middle of the line."""
    spread = line.spread
    times = line.times
    places_m = analysis_places_m(line)
    middle = int(bins.of(places_m[[len(places_m) // 2]])[0])
    cmps = np.arange(max(middle - _PANEL_HALF_WIDTH, 0), min(middle + _PANEL_HALF_WIDTH, bins.count))
    trace_cmp = bins.of(spread.midpoint_m)
    gathers = []
    for cmp in cmps:
        rows = np.flatnonzero((trace_cmp == cmp) & (line.gain > 0))
        gathers.append((line.read(rows) * times.time_s, spread.offset_m[rows]))
    panels = {}
    for speed_m_s in _PANEL_VELOCITIES_M_S:
        speeds = StackingVelocity.constant(times, speed_m_s)
        traces = [stack(samples, offset_m, times, speeds, stretch) for samples, offset_m in gathers]
        panels[speed_m_s] = np.array(traces)
    draw_velocity_panels(path, panels, bins.along_m[cmps], times, float(line.seafloor.at(bins.along_m[middle])))


def _title(name: str, partial: PartialStack) -> str:
    low_m, high_m = partial.limits_m
    return f"{_TITLES[name]}: {partial.speed_m_s or 0:.0f} m/s, offsets {low_m:.0f} to {high_m:.0f} m"


def stack_line(
    line: PreparedLine,
    options: VelocityOptions,
    partials: dict[str, PartialStack],
    step_m: float | None,
    result: Output,
) -> Velocities:
    """Do the work of `stack_streamer`, into `result`, and return the velocities that it used."""
    spread = line.spread
    times = line.times
    bins = line.bins(step_m)
    velocities = options.choose(line, result)

    offsets_2a_m = partials["layer_2a"].offsets_m or _default_2a_offsets_m(line)
    best_2a_m_s = _best_2a_velocity_m_s(line, offsets_2a_m)
    result.summary["layer_2a_best_velocity_m_s"] = best_2a_m_s
    layer_2a = PartialStack(partials["layer_2a"].speed_m_s or best_2a_m_s or _FALLBACK_2A_M_S, offsets_2a_m)
    partials = partials | {"layer_2a": layer_2a}
    for name, partial in partials.items():
        if not partial.includes(spread.offset_m).any():
            low_m, high_m = partial.limits_m
            result.warnings.append(f"{name}.sgy is empty: no offset is from {low_m:g} to {high_m:g} m. See --partial.")

    names = ["stack", *partials]
    stride = display_stride(bins.count)
    shown = []
    flattened_2a = []
    with ExitStack() as files:
        writers = [
            files.enter_context(line_writer(result.folder / f"{name}.sgy", "stack", spread.track, times))
            for name in names
        ]
        for cmps, stacks in _stack_blocks(line, bins, velocities, partials, options.stretch):
            along_m = bins.along_m[cmps]
            depth_cm = 100 * line.seafloor.depth_m(along_m)
            for writer, section in zip(writers, stacks, strict=True):
                writer.write(section, along_m, along_m, cmp=cmps + 1, source_water=depth_cm)
            shown.append(stacks[:, cmps % stride == 0])
            section_2a = stacks[names.index("layer_2a")]
            flattened_2a.append(flatten_on_seafloor(section_2a, times, line.seafloor.at(along_m), LAYER_2A_WINDOW_S)[0])

    delay_s, trusted = _track_layer_2a(line, bins, np.vstack(flattened_2a), layer_2a)
    delay_s = np.where(trusted & (best_2a_m_s is not None), delay_s, np.nan)
    _report_layer_2a(line, bins, delay_s, options.profile, result)

    titles = ["Stack"] + [_title(name, partial) for name, partial in partials.items()]
    sections = dict(zip(titles, np.concatenate(shown, axis=1), strict=True))
    base_of_2a = bins.along_m, line.seafloor.at(bins.along_m) + delay_s
    draw_stacks(result.figure("stack.png"), sections, bins.along_m[::stride], times, line.seafloor, base_of_2a)
    result.summary["figures"].reverse()  # the stack before the semblance
    _velocity_panels(line, bins, options.stretch, result.figure("panels.png"))
    result.summary |= {"cmps": bins.count, "cmp_spacing_m": bins.step_m}
    result.summary["partial_stacks"] = {name: vars(partial) for name, partial in partials.items()}
    return velocities


def stack_streamer(
    files: Paths,
    *,
    out: PathLike,
    velocity: PathLike | float | None = None,
    profile: PathLike | None = None,
    sound_speed_m_s: float = 1500.0,
    stretch: float = 1.0,
    cmp_spacing_m: float | None = None,
    partial: dict[str, tuple[float, float, float]] | None = None,
) -> Summary:
    """Make CMP stacks of a streamer's shot gathers, and measure the thickness of layer 2A.

    Parameters
    ----------
    files
        One line's shot gathers, raw or prepared, as SEG-Y or SU files or folders of them.
    out
        The folder for `stack.sgy`, `layer_2a.sgy`, `lens.sgy`, `converted.sgy`, `layer_2a.csv`, `velocities.csv`, the
        tables of `prepare_streamer` and the figures.
    velocity
        One RMS velocity in m/s, or a table of `time_s` and `velocity_m_s`, with optional `along_m` and
        `heterogeneity`. The default is to pick them by semblance.
    profile
        In place of `velocity`, interval velocities: a table of `depth_m` below the seafloor and `vp_m_s`. It also
        turns layer 2A's time into thickness.
    sound_speed_m_s
        The water's mean speed of sound, in m/s. The default is 1500.
    stretch
        The fraction by which moveout may lengthen a wavelet before it is muted. The default is 1.
    cmp_spacing_m
        The width of the CMP bins, in metres. The default is half the channel spacing.
    partial
        The velocity in m/s, and the nearest and furthest offsets in metres, of "layer_2a", "lens" or "converted". The
        defaults are (2600, 0, 1500) for the lens and (2400, 1500, 4000) for its converted wave. Layer 2A's follow the
        data and the water depth.

    Returns
    -------
    dict
        The summary. It has the keys of `prepare_streamer`, and also:

        - `velocities`: where they came from, which is "semblance", "profile" or "given".
        - `cmps`, `cmp_spacing_m`: the number of CMPs, and their spacing.
        - `partial_stacks`: the `speed_m_s` and `offsets_m` of each, by name.
        - `layer_2a_best_velocity_m_s`: the velocity at which its event stacks best, or None if the scan has no peak.
        - `layer_2a_time_s`, `layer_2a_thickness_m`, `layer_2a_sigma_m`: the medians of the event's two-way time, the
          thickness and its sigma, or None if the event is nowhere clear.
        - `layer_2a_share`: the fraction of the CMPs at which it is clear.
    """
    options = VelocityOptions.of(velocity, profile, stretch)
    partials = dict(PARTIAL_STACKS)
    for name, (speed_m_s, low_m, high_m) in (partial or {}).items():
        if name not in PARTIAL_STACKS or not 0 <= low_m < high_m:
            raise InputError("--partial is NAME=M_PER_S,NEAR_M,FAR_M, where NAME is layer_2a, lens or converted")
        check_range("--partial", speed_m_s, 1000, 9000, "metres a second")
        partials[name] = PartialStack(speed_m_s, (low_m, high_m))
    files = as_paths(files)
    inputs = {"files": files, **options.inputs}
    settings = {
        "sound_speed_m_s": sound_speed_m_s,
        "stretch": stretch,
        "cmp_spacing_m": cmp_spacing_m,
        "partial": partial,
    }
    with (
        output("streamer stack", Path(out), inputs, settings) as result,
        prepared(TraceFiles(files), Preparation(sound_speed_m_s), result.folder) as line,
    ):
        stack_line(line, options, partials, cmp_spacing_m, result)
        describe_preparation(line, result)
    return result.summary
