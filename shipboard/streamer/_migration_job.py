"""`streamer migrate`: Kirchhoff migration of shot gathers to image and angle gathers, or Stolt migration of a stack.

Shots are sorted into classes of offset, and each class is migrated to a section on disk. Those are read back a few
CMPs at a time as image gathers, which are muted, freed of multiples, flattened, turned to angles, and stacked.
"""

from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import partial
from itertools import product
from pathlib import Path
from typing import NamedTuple

import numpy as np

from obsdeck.basics._arguments import PathLike, Paths, as_paths, check_range
from obsdeck.basics._errors import InputError
from obsdeck.basics._progress import track
from obsdeck.basics._types import Array
from shipboard.experiment._executor import executor, on_workers
from shipboard.experiment._signal import ramp
from shipboard.experiment._stacking_velocities import Velocities
from shipboard.experiment._streamer_line import Bins, TimeAxis, groups, usual_step
from shipboard.experiment._threads import in_threads
from shipboard.formats.traces._streamer_writer import LineWriter, line_writer
from shipboard.formats.traces._trace_files import TraceFiles
from shipboard.jobs._output import Output, Summary, output
from shipboard.streamer._ava import ROOF_M_S
from shipboard.streamer._geometry_inputs import section_places
from shipboard.streamer._image_gathers import ANGLES_DEG, by_angle, gather_mute, without_residual_moveout
from shipboard.streamer._kirchhoff import Image, knots, migrate_section
from shipboard.streamer._preparation import FALLBACK_SPACING_M, Preparation, PreparedLine, prepared
from shipboard.streamer._radon import FEWEST_TRACES, without_multiples
from shipboard.streamer._radon_job import check_moveouts
from shipboard.streamer._stack_figure import Panel, display_stride, draw_gathers, draw_stacks
from shipboard.streamer._stolt import stolt
from shipboard.streamer._trace_store import TraceStore, scratch_store
from shipboard.streamer._velocities import last_samples
from shipboard.streamer._velocity_inputs import VelocityOptions, analysis_places_m

_IMAGE_STEP_M = 12.5  # the default spacing is the multiple of half the channel spacing that is nearest to this
_ABOVE_SEAFLOOR_S = 0.4  # the image starts this long before the earliest seafloor
_PLACES_AT_ONCE = 1024  # in each task of migration
_APERTURE_MARGIN_M = 100  # of traces that a task is sent, beyond its aperture
_GATHERS_AT_ONCE = 48  # in each task of filtering
_LIVE_WEIGHT = 0.6  # a sample is live where the mute's weight is above this
_RADON_START_S = (0.1, 0.2)  # after the seafloor, over which the Radon filter is tapered in
_MAX_RESIDUAL_S = 0.06  # of residual moveout, at the furthest offset

# What Stolt's method takes for a stack.
_FEWEST_CMPS = 4
_MAX_OFFSET_SCATTER_M = 1
_MAX_CMPS_PER_TRACE = 2  # on the even grid, where missing traces are zeros


@dataclass(frozen=True)
class MigrationSettings:
    """The options of `migrate_streamer` for Kirchhoff's method."""

    dip_deg: float = 30.0
    step_m: float | None = None
    cut_s: float = 0.08
    most_s: float = 0.6
    roof_m_s: float = ROOF_M_S[0]


@dataclass(frozen=True)
class _Sections:
    """A migrated section for each class of offsets, in `store`. `coverage_m` is each one's first and last midpoint."""

    store: TraceStore
    bins: Bins
    times: TimeAxis
    offset_m: Array
    coverage_m: Array

    def gathers(self, cmps: Array) -> Array:
        """Read image gathers, with the shape (CMP, offset, sample)."""
        rows = cmps + self.bins.count * np.arange(len(self.offset_m))[:, None]
        return self.store.read(rows.ravel()).reshape(*rows.shape, -1).transpose(1, 0, 2)


class _Gathers(NamedTuple):
    """The products at some CMPs."""

    migrated: Array
    filtered: Array  # by the Radon filter and for residual moveout
    by_angle: Array
    stack: Array


def _offset_classes(line: PreparedLine) -> list[Array]:
    """The live traces of each class, by midpoint. A class is two shot spacings wide, to have a trace in every CMP."""
    spread = line.spread
    live = np.flatnonzero(line.gain > 0)
    step_m = spread.channel_step_m or 2 * spread.shot_step_m or FALLBACK_SPACING_M
    channels_per_class = max(round(2 * spread.shot_step_m / step_m), 1)
    channel = np.round((spread.offset_m[live] - spread.offset_m.min()) / step_m)
    return [live[rows] for rows in groups(channel // channels_per_class, spread.midpoint_m[live])]


def _migrate_classes(
    line: PreparedLine, velocities: Velocities, sections: _Sections, classes: list[Array], dip_deg: float
) -> None:
    """Fill `sections`. Each task is one class of offsets over one stretch of the line."""
    spread = line.spread
    bins = sections.bins
    times = sections.times
    terms = np.array(
        [last_samples(velocities.at(along_m), times.count).terms[:, knots(times)] for along_m in bins.along_m],
        np.float32,
    )
    image = Image(bins.along_m, times, terms, line.seafloor.water_m_s, np.sin(np.radians(dip_deg)), line.top_hz)
    tasks = list(product(range(len(classes)), range(0, bins.count, _PLACES_AT_ONCE)))

    def arguments() -> Iterator[tuple[Array, Array, Array, TimeAxis, Image]]:
        for offset_class, first_cmp in track(tasks, "Migrating"):
            cmps = slice(first_cmp, first_cmp + _PLACES_AT_ONCE)
            part = replace(image, along_m=image.along_m[cmps], terms=terms[cmps])
            rows = classes[offset_class]
            aperture_m = part.aperture_m(spread.offset_m[rows].max()).max() + _APERTURE_MARGIN_M
            from_centre_m = np.abs(spread.midpoint_m[rows] - part.along_m.mean())
            rows = rows[from_centre_m < np.ptp(part.along_m) / 2 + aperture_m]
            yield line.read(rows), spread.source_m[rows], spread.receiver_m[rows], line.times, part

    for (offset_class, first_cmp), section in zip(tasks, on_workers(migrate_section, arguments()), strict=True):
        sections.store.write(offset_class * bins.count + first_cmp, section)


def _filter_gathers(gathers: Array, sections: _Sections, seafloor_s: Array, settings: MigrationSettings) -> Array:
    """Remove multiples and residual moveout, if there are enough offsets."""
    times = sections.times
    offset_m = sections.offset_m
    if len(offset_m) < FEWEST_TRACES:
        return gathers
    if settings.cut_s:
        # The seafloor's echo is far stronger than the crust's, and its muted edge would smear over them.
        crust = ramp(times.time_s - seafloor_s[:, None, None], *_RADON_START_S)
        primaries = without_multiples(gathers * crust, offset_m, times.interval_s, settings.cut_s, settings.most_s)
        gathers = gathers * (1 - crust) + primaries
    return without_residual_moveout(gathers, offset_m, times, _MAX_RESIDUAL_S)


def _process_gathers(
    line: PreparedLine,
    velocities: Velocities,
    sections: _Sections,
    settings: MigrationSettings,
    stretch: float,
    cmps: Array,
) -> _Gathers:
    """Read the image gathers of some CMPs, and mute, filter, turn to angles and stack them."""
    offset_m = sections.offset_m
    along_m = sections.bins.along_m[cmps]
    seafloor_s = line.seafloor.at(along_m)
    speeds = [last_samples(velocities.at(cmp_m), sections.times.count) for cmp_m in along_m]
    # By CMP and offset, the distance to the nearer end of that offset's midpoints. It is negative beyond them.
    first_m, last_m = sections.coverage_m.T
    from_end_m = np.minimum(along_m[:, None] - first_m, last_m - along_m[:, None])
    live = np.empty((len(cmps), len(offset_m), sections.times.count), bool)
    for k in range(len(cmps)):
        weight = gather_mute(offset_m, speeds[k], line.times, stretch, seafloor_s[k], line.seafloor.water_m_s)
        live[k] = (weight > _LIVE_WEIGHT) & (from_end_m[k, :, None] >= 0)

    migrated = sections.gathers(cmps) * live
    filtered = _filter_gathers(migrated, sections, seafloor_s, settings)
    angle_gathers = []
    for k, cmp_speeds in enumerate(speeds):
        # Amplitudes are wrong within a Fresnel zone of the line's ends.
        fresnel_zone_m = cmp_speeds.rms_m_s * np.sqrt(cmp_speeds.time_s.clip(0) / line.median_hz) / 2
        true_amplitude = live[k] & (from_end_m[k, :, None] > fresnel_zone_m)
        roof_m_s = settings.roof_m_s or cmp_speeds.roof_m_s
        angle_gathers.append(by_angle(filtered[k], true_amplitude, offset_m, cmp_speeds, roof_m_s))
    stack = filtered.sum(axis=1) / np.maximum(live.sum(axis=1), 1)
    return _Gathers(migrated, filtered, np.array(angle_gathers), stack)


def _write_gathers(
    writer: LineWriter, line: PreparedLine, bins: Bins, cmps: Array, gathers: Array, offsets: Array
) -> None:
    """`offsets` go in the offset header of each gather's traces, and may be angles."""
    cmp = cmps.repeat(len(offsets))
    along_m = bins.along_m[cmp]
    depth_cm = 100 * line.seafloor.depth_m(along_m)
    samples = gathers.reshape(len(cmp), -1)
    writer.write(samples, along_m, along_m, cmp=cmp + 1, offset=np.tile(offsets, len(cmps)), source_water=depth_cm)


def _example_panels(gathers: _Gathers, row: int, along_m: float, offset_m: Array) -> list[Panel]:
    return [
        Panel(f"Migrated, at {along_m / 1000:.2f} km", gathers.migrated[row], offset_m, "Offset, m"),
        Panel("After Radon and residual moveout", gathers.filtered[row], offset_m, "Offset, m"),
        Panel("By angle", gathers.by_angle[row], ANGLES_DEG, "Angle, degrees"),
    ]


def migrate_line(
    line: PreparedLine, velocities: Velocities, settings: MigrationSettings, stretch: float, result: Output
) -> None:
    """Migrate shots by Kirchhoff's method, into `result`."""
    spread = line.spread
    bins = line.bins(settings.step_m, _IMAGE_STEP_M)
    times = line.times.since(line.seafloor.peak_s.min() - _ABOVE_SEAFLOOR_S)
    classes = _offset_classes(line)
    offset_m = np.array([spread.offset_m[rows].mean() for rows in classes])
    coverage_m = np.array([spread.midpoint_m[rows[[0, -1]]] for rows in classes]) + bins.step_m * np.array([-1, 1])
    blocks = np.array_split(np.arange(bins.count), bins.count // _GATHERS_AT_ONCE + 1)
    stride = display_stride(bins.count)
    example_cmp = bins.of(np.median(analysis_places_m(line), keepdims=True))[0]
    shown = []
    with ExitStack() as files:

        def open_writer(name: str, content: str) -> LineWriter:
            path = result.folder / name
            return files.enter_context(line_writer(path, content, spread.track, times, settings.roof_m_s))

        store = files.enter_context(scratch_store(result.folder, len(classes) * bins.count, times.count))
        sections = _Sections(store, bins, times, offset_m, coverage_m)
        _migrate_classes(line, velocities, sections, classes, settings.dip_deg)

        gather_writer = open_writer("gathers.sgy", "image gathers")
        angle_writer = open_writer("angles.sgy", "angle gathers")
        image_writer = open_writer("image.sgy", "image")
        processed = in_threads(partial(_process_gathers, line, velocities, sections, settings, stretch), blocks)
        for cmps, gathers in zip(track(blocks, "Filtering the gathers"), processed, strict=True):
            _write_gathers(gather_writer, line, bins, cmps, gathers.filtered, offset_m)
            _write_gathers(angle_writer, line, bins, cmps, gathers.by_angle, ANGLES_DEG)
            _write_gathers(image_writer, line, bins, cmps, gathers.stack, np.zeros(1))
            shown.append(gathers.stack[cmps % stride == 0])
            if example_cmp in cmps:
                panels = _example_panels(gathers, example_cmp - cmps[0], bins.along_m[example_cmp], offset_m)

    image = {"Migrated stack": np.vstack(shown)}
    draw_stacks(result.figure("image.png"), image, bins.along_m[::stride], times, line.seafloor)
    draw_gathers(result.figure("gathers.png"), panels, times, balanced=True)
    result.summary["figures"].sort(key=lambda name: name != "image.png")
    result.summary |= {"method": "kirchhoff", "cmps": bins.count, "cmp_spacing_m": bins.step_m}
    result.summary["offset_classes"] = len(classes)


def _migrate_stack(files: TraceFiles, speed_m_s: float, step_m: float | None, result: Output) -> None:
    """Migrate a stack by Stolt's method, into `result`."""
    if files.product == "image":
        raise InputError("is migrated already", files.path)
    headers = files.headers
    times = files.times
    line_track, along_m = section_places(files, step_m)
    repeats_cmps = len(np.unique(along_m)) < len(along_m)
    if len(along_m) < _FEWEST_CMPS or repeats_cmps or np.nan_to_num(headers.offset_m).std() > _MAX_OFFSET_SCATTER_M:
        cause = "is not a stack, with one trace at each CMP; --method stolt needs one"
        if files.others:
            cause += f", and it was read with {files.others}"
        raise InputError(cause, files.path)
    cmp = np.round((along_m - along_m.min()) / usual_step(np.sort(along_m))).astype(int)
    if cmp.max() > _MAX_CMPS_PER_TRACE * len(cmp):
        raise InputError("has traces too unevenly spaced for --method stolt", files.path)

    section = np.zeros((cmp.max() + 1, times.count), np.float32)
    section[cmp] = files.read(np.arange(len(cmp)))
    spacing_m = np.ptp(along_m) / cmp.max()
    image = stolt(section, spacing_m, times, speed_m_s)
    with line_writer(result.folder / "image.sgy", "image", line_track, times) as writer:
        writer.write(image[cmp], along_m, along_m, cmp=headers.cmp, source_water=100 * headers.water_depth_m)

    stride = display_stride(len(section))
    shown = {"Stack": section[::stride], f"Migrated at {speed_m_s:.0f} m/s": image[::stride]}
    draw_stacks(result.figure("image.png"), shown, spacing_m * np.arange(0, len(section), stride), times)
    result.summary |= {"method": "stolt", "cmps": len(section), "cmp_spacing_m": spacing_m, "velocity_m_s": speed_m_s}


def migrate_streamer(
    files: Paths,
    *,
    out: PathLike,
    method: str | None = None,
    velocity: PathLike | float | None = None,
    profile: PathLike | None = None,
    sound_speed_m_s: float = 1500.0,
    stretch: float = 1.0,
    cmp_spacing_m: float | None = None,
    dip_deg: float = 30.0,
    cut_s: float = 0.08,
    most_s: float = 0.6,
    roof_velocity_m_s: float = ROOF_M_S[0],
    scheduler: str | None = None,
) -> Summary:
    """Migrate shot gathers by Kirchhoff prestack time migration, or a stack by Stolt's method.

    Parameters
    ----------
    files
        One line's shot gathers, raw or prepared, or a stack, as SEG-Y or SU files or folders of them.
    out
        The folder for `image.sgy` and the figures. From shots it also gets `gathers.sgy`, `angles.sgy` and
        `velocities.csv`.
    method
        "kirchhoff" or "stolt". The default is Stolt's if the traces have no offsets, and otherwise Kirchhoff's.
    velocity
        One RMS velocity in m/s, or a table of them as for `stack_streamer`. The default is to pick them by semblance.
        Stolt's method takes only one number, and by default the speed of sound.
    profile
        In place of `velocity`, interval velocities: a table of `depth_m` below the seafloor and `vp_m_s`.
    sound_speed_m_s
        The water's mean speed of sound, in m/s. The default is 1500.
    stretch
        The fraction by which moveout may lengthen a wavelet before it is muted. The default is 1.
    cmp_spacing_m
        The distance between the image's traces, in metres. The default is the multiple of half the channel spacing
        that is nearest to 12.5 m. For Stolt's method it is used only if the stack has no positions.
    dip_deg
        The steepest dip that Kirchhoff's method images, in degrees. The default is 30.
    cut_s, most_s
        The Radon filter removes events whose residual moveout at the furthest offset is from `cut_s` to `most_s`, in
        seconds. The defaults are 0.08 and 0.6. A `cut_s` of 0 leaves out the filter.
    roof_velocity_m_s
        Angles are those in rock of this Vp, in m/s. The default is 6320. With 0 they follow the velocities.
    scheduler
        The address of a Dask scheduler that shares out Kirchhoff's method. By default this machine does it all.

    Returns
    -------
    dict
        The summary. Beside the keys that every step has, it holds:

        - `method`: "kirchhoff" or "stolt".
        - `cmps`, `cmp_spacing_m`: the number of the image's traces, and their spacing.
        - `velocity_m_s`: for Stolt's method, the velocity.
        - `offset_classes`: for Kirchhoff's, the number of traces in each image gather. There are then also
          `velocities`, as for `stack_streamer`, and the keys of `prepare_streamer`.
    """
    options = VelocityOptions.of(velocity, profile, stretch)
    check_range("--dip", dip_deg, 2, 85, "degrees")
    check_range("--roof-velocity", roof_velocity_m_s or None, 1400, 9000, "metres a second")
    check_range("--cmp-spacing", cmp_spacing_m, 0.1, 5000, "metres")
    check_moveouts(cut_s or most_s / 2, most_s)
    if method not in (None, "kirchhoff", "stolt"):
        raise InputError(f"--method is {method}; choose kirchhoff or stolt")
    settings = MigrationSettings(dip_deg, cmp_spacing_m, cut_s, most_s, roof_velocity_m_s)
    traces = TraceFiles(as_paths(files))
    is_stack = not np.nan_to_num(traces.headers.offset_m).any()
    inputs = {"files": as_paths(files), **options.inputs}
    recorded_settings = {"method": method, "sound_speed_m_s": sound_speed_m_s, "stretch": stretch, **vars(settings)}
    with output("streamer migrate", Path(out), inputs, recorded_settings) as result:
        if method == "stolt" or (is_stack and method is None):
            if options.profile or isinstance(options.velocity, Path):
                raise InputError("Stolt's method takes one velocity; give --velocity M_PER_S")
            _migrate_stack(traces, options.velocity or sound_speed_m_s, cmp_spacing_m, result)
        else:
            with executor(scheduler), prepared(traces, Preparation(sound_speed_m_s), result.folder) as line:
                migrate_line(line, options.choose(line, result), settings, stretch, result)
                line.report(result)
    return result.summary
