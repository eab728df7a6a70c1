"""`streamer ava`: from angle gathers to a melt class along the line."""

from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from obsdeck.basics._arguments import PathLike, check_range
from obsdeck.basics._errors import InputError, InsufficientData
from obsdeck.basics._types import Array
from obsdeck.tables._table import write_table
from shipboard.experiment._signal import envelope, resampled, smoothed
from shipboard.experiment._streamer_line import TimeAxis, groups, usual_step
from shipboard.formats.traces._streamer_writer import line_writer
from shipboard.formats.traces._trace_files import TraceFiles
from shipboard.jobs._output import Output, Summary, output
from shipboard.streamer._ava import (
    CLASSES,
    INDEX_EDGES,
    ROOF_M_S,
    TEMPLATE_EDGES,
    WINDOW_S,
    Angles,
    calibration,
    extrema,
    lens_velocities,
    melt_index,
    mid_over_near,
    template_ratio,
)
from shipboard.streamer._ava_figure import draw_ava, draw_crossplots
from shipboard.streamer._geometry_inputs import section_places
from shipboard.streamer._horizons import flatten_on_seafloor, track_event

Range = tuple[float, float]

_TREND_M = 62.5  # the length of line in each row of melt.csv, as in the paper; the lens is also smoothed over it
_SNR_MEDIAN_LENGTHS = 4  # the lens's signal-to-noise ratio is a running median over so many such lengths
_MIN_SNR = 4.0  # of its envelope
_MIN_ANGLE_COVERAGE = 0.9  # a stack is complete where more than this fraction of its angles are live
_COMPLETE = 0.99  # that mask must be above this after interpolation, all through the window
_NOISE_WINDOWS_S = -0.15, -0.12, 0.12, 0.15, 0.3, 0.33  # after the lens's window
_MAD_TO_SIGMA = 1.4826  # a normal distribution's sigma over its median absolute deviation

# A part of the line gets a trend only with these.
_MIN_USABLE_FRACTION = 0.5  # of its CMPs
_FEWEST_EXTREMA = 4
# And it gets a melt index and a class only with these.
_MIN_SIMILARITY = 0.8  # the normalised correlation of near and mid
_MAX_OFF_SCALE = 0.1  # mid over near may lie this far outside the calibration, plus two sigmas
_MAX_INDEX_SIGMA = 1 / 3  # the width of a class


@dataclass(frozen=True)
class AvaSettings:
    """The options of `ava_streamer`."""

    near_deg: Range = 5.0, 20.0
    mid_deg: Range = 20.0, 30.0
    search_s: Range = 0.4, 1.2
    segment_m: float = 1000.0
    roof_m_s: Range = ROOF_M_S
    water_m_s: float = 1500.0


@dataclass(frozen=True)
class _Lens:
    """The lens reflection, with a row for each CMP.

    `delay_s` is its time after the seafloor as tracked, and `time_s` its two-way time, smoothed. `near` and `mid` are
    the stacks in the window about it, and `extrema` marks their peaks and troughs at the CMPs that are `usable`.
    `noise` has the stacks in windows above and below, with the shape (stack, window, CMP, sample).
    """

    delay_s: Array
    time_s: Array
    usable: Array
    near: Array
    mid: Array
    extrema: Array
    noise: Array

    def amplitudes(self, cmps: Array) -> tuple[Array, Array]:
        """Near and mid at every peak and trough of these CMPs."""
        return self.near[cmps][self.extrema[cmps]], self.mid[cmps][self.extrema[cmps]]


class _Crossplot(NamedTuple):
    """What is measured on one part of the line."""

    ratio: float = np.nan  # mid over near
    sigma_per_noise: float = np.nan  # of that ratio, for noise of unit size
    correlation: float = np.nan  # of intercept and slope
    largest_intercept: float = np.nan
    similarity: float = np.nan  # of near and mid
    near_rms: float = np.nan


def _angle_stacks(files: TraceFiles, gathers: list[Array], settings: AvaSettings) -> tuple[Angles, Array, Array]:
    """Stack the near and the mid angles. Also mark the samples at which both have nearly all of their angles."""
    # Snell's law turns the file's angles into those in the roof that is asked for.
    file_deg = np.nan_to_num(files.headers.offset_m[gathers[0]])
    roof_m_s = settings.roof_m_s[0]
    sine = np.sin(np.radians(file_deg)) * roof_m_s / (files.roof_m_s or roof_m_s)
    angle_deg = np.degrees(np.arcsin(sine.clip(0, 1))).round(3)
    is_near = (angle_deg >= settings.near_deg[0]) & (angle_deg <= settings.near_deg[1])
    is_mid = (angle_deg >= settings.mid_deg[0]) & (angle_deg <= settings.mid_deg[1])
    if not (is_near.any() and is_mid.any()) or any(len(rows) != len(angle_deg) for rows in gathers):
        raise InputError("lacks some angles of --near or --mid", files.path)

    stacks = np.zeros((2, len(gathers), files.times.count), np.float32)
    complete = np.zeros(stacks.shape, bool)
    for cmp, rows in enumerate(gathers):
        samples = files.read(rows)
        for stack, in_stack in enumerate((is_near, is_mid)):
            fold = (samples[in_stack] != 0).sum(axis=0)
            stacks[stack, cmp] = samples[in_stack].sum(axis=0) / np.maximum(fold, 1)
            complete[stack, cmp] = fold > _MIN_ANGLE_COVERAGE * in_stack.sum()
    return Angles(angle_deg[is_near], angle_deg[is_mid]), stacks, complete[0] & complete[1]


def _find_lens(
    stacks: Array, complete: Array, times: TimeAxis, seafloor_s: Array, step_m: float, search_s: Range
) -> _Lens:
    """Track the strongest reflection of the near stack that lies `search_s` after the seafloor, and window it."""
    trend_cmps = int(_TREND_M / step_m)
    flattened, delays_s = flatten_on_seafloor(stacks[0], times, seafloor_s, search_s)
    delay_s, snr = track_event(envelope(smoothed(flattened, trend_cmps, 1)), delays_s)
    time_s = seafloor_s + smoothed(delay_s, trend_cmps)
    window = times.index(time_s[:, None] + np.arange(-WINDOW_S / 2, WINDOW_S / 2, times.interval_s))
    snr = ndimage.median_filter(snr, int(_SNR_MEDIAN_LENGTHS * _TREND_M / step_m) | 1)
    has_all_angles = (resampled(complete.astype(np.float32), window) > _COMPLETE).all(axis=1)
    usable = (snr > _MIN_SNR) & has_all_angles
    if not usable.any():
        cause = f"no clear reflection with all its angles lies {search_s[0]:g} to {search_s[1]:g} s under the seafloor"
        raise InsufficientData(cause + "; look at the image, and give --search, --near or --mid")

    near = resampled(stacks[0], window)
    mid = resampled(stacks[1], window)
    noise = []
    for stack in stacks:
        noise.append([resampled(stack, window + later_s / times.interval_s) for later_s in _NOISE_WINDOWS_S])
    return _Lens(delay_s, time_s, usable, near, mid, extrema(near, mid) & usable[:, None], np.array(noise))


def _crossplots(lens: _Lens, parts: list[Array], angles: Angles) -> tuple[list[_Crossplot], float]:
    """Measure each part of the line, and the size of the noise, which scales each `sigma_per_noise`.

    Migration makes neighbouring CMPs share their noise, so its effect on the ratio is measured and not predicted: the
    same fit is applied to the windows above and below the lens.
    """
    variance_by_window = lens.noise[:, :, lens.usable].var(axis=2).mean(axis=2)
    near_variance, mid_variance = np.median(variance_by_window, axis=1) + 1e-60
    near_noise, mid_noise = lens.noise
    crossplots = []
    noise_effects = []
    for cmps in parts:
        near, mid = (amplitudes.astype(float) for amplitudes in lens.amplitudes(cmps))
        if lens.usable[cmps].mean() < _MIN_USABLE_FRACTION or len(near) < _FEWEST_EXTREMA:
            crossplots.append(_Crossplot())
            continue
        ratio = mid_over_near(near, mid, mid_variance / near_variance)
        intercept, slope = angles.intercept_and_slope(near, mid)
        near_norm = np.sqrt(near @ near)
        noise_residual = mid_noise[:, cmps] - ratio * near_noise[:, cmps]
        noise_effects.append(noise_residual[:, lens.extrema[cmps]] @ near / near_norm)
        usable_near = lens.near[cmps][lens.usable[cmps]].astype(float)
        crossplot = _Crossplot(
            ratio=ratio,
            sigma_per_noise=1 / near_norm,
            correlation=np.corrcoef(intercept, slope)[0, 1],
            largest_intercept=np.abs(intercept).max(),
            similarity=near @ mid / np.sqrt((near @ near) * (mid @ mid)),
            near_rms=np.sqrt(np.mean(usable_near**2)),
        )
        crossplots.append(crossplot)
    return crossplots, float(_MAD_TO_SIGMA * np.median(np.abs(noise_effects or np.nan)))


def _melt_columns(lens: _Lens, parts: list[Array], angles: Angles, roof_m_s: Range) -> dict[str, Array]:
    """The AVA columns of melt.csv or segments.csv, with a row for each part of the line."""
    crossplots, noise = _crossplots(lens, parts, angles)
    ratio, sigma_per_noise, correlation, intercept, similarity, near_rms = np.array(crossplots).T
    sigma = sigma_per_noise * noise

    exact = calibration(angles, roof_m_s)
    off_scale = np.abs(ratio - ratio.clip(exact[0].min(), exact[0].max()))
    valid = (similarity > _MIN_SIMILARITY) & (off_scale < 2 * sigma + _MAX_OFF_SCALE)
    index = np.full(len(ratio), np.nan)
    sigma_index = np.full(len(ratio), np.nan)
    if valid.any():
        index[valid], sigma_index[valid] = melt_index(ratio[valid], sigma[valid], near_rms[valid], exact)

    trend = angles.trend(ratio)
    template = template_ratio(trend)
    names = np.array(CLASSES, object)
    vp_m_s, vs_m_s = lens_velocities(index.clip(0, 1)).T
    return {
        "intercept": intercept,
        "slope_over_intercept": trend,
        "sigma_slope_over_intercept": np.abs(angles.trend(ratio + sigma) - angles.trend(ratio - sigma)) / 2,
        "correlation": correlation,
        "melt_index": index,
        "sigma_melt_index": sigma_index,
        "melt_class": np.where(sigma_index < _MAX_INDEX_SIGMA, names[np.digitize(index, INDEX_EDGES)], "unknown"),
        "lens_vp_m_s": vp_m_s,
        "lens_vs_m_s": vs_m_s,
        "relative_template_ratio": template,
        "relative_template_class": np.where(template > 0, names[np.digitize(template, TEMPLATE_EDGES)], "unknown"),
    }


def _parts(cmps: int, step_m: float, length_m: float) -> list[Array]:
    """Divide the CMPs into runs of about `length_m`."""
    return groups(np.arange(cmps) // max(round(length_m / step_m), 1))


def analyse_lens(files: TraceFiles, settings: AvaSettings, result: Output) -> None:
    """Do the work of `ava_streamer`, into `result`."""
    if files.product != "angle gathers":
        raise InputError("is not the angles.sgy that streamer migrate writes; run that first", files.path)
    if files.roof_m_s is None:
        cause = "has angles that follow the velocities, not the lens's roof; "
        cause += "run streamer migrate without --roof-velocity 0"
        raise InputError(cause, files.path)
    times = files.times
    gathers = groups(files.headers.cmp, files.headers.offset_m)
    first_traces = [rows[0] for rows in gathers]
    track, trace_along_m = section_places(files, None)
    along_m = trace_along_m[first_traces]
    seafloor_s = 2 * files.headers.water_depth_m[first_traces] / settings.water_m_s
    angles, stacks, complete = _angle_stacks(files, gathers, settings)
    step_m = usual_step(along_m)
    lens = _find_lens(stacks, complete, times, seafloor_s, step_m, settings.search_s)

    segments = _parts(len(along_m), step_m, settings.segment_m)
    tables = {}
    for name, parts in (("melt", _parts(len(along_m), step_m, _TREND_M)), ("segments", segments)):
        table = track.columns(np.array([along_m[cmps].mean() for cmps in parts]))
        table["time_s"] = np.array([lens.time_s[cmps].mean() if lens.usable[cmps].any() else np.nan for cmps in parts])
        table |= _melt_columns(lens, parts, angles, settings.roof_m_s)
        write_table(result.folder / f"{name}.csv", table)
        tables[name] = table

    near, mid = stacks
    intercept, slope = angles.intercept_and_slope(near, mid)
    for name, section in (("near", near), ("mid", mid), ("intercept", intercept), ("slope", slope)):
        with line_writer(result.folder / f"{name}.sgy", "stack", track, times) as writer:
            writer.write(section, along_m, along_m, cmp=files.headers.cmp[first_traces])

    lens_s = np.where(lens.usable, lens.time_s, np.nan)
    draw_ava(result.figure("ava.png"), stacks, along_m, times, lens_s, tables["melt"])
    points = [angles.intercept_and_slope(*lens.amplitudes(cmps)) for cmps in segments]
    draw_crossplots(result.figure("crossplots.png"), points, tables["segments"])
    classes = tables["melt"]["melt_class"]
    result.summary["shares"] = {name: np.mean(classes == name) for name in (*CLASSES, "unknown")}
    result.summary["lens_time_s"] = np.median(lens.time_s[lens.usable])
    result.summary["lens_delay_s"] = np.median(lens.delay_s[lens.usable])


def ava_streamer(
    angles: PathLike,
    *,
    out: PathLike,
    near_deg: Range = (5.0, 20.0),
    mid_deg: Range = (20.0, 30.0),
    search_s: Range = (0.4, 1.2),
    segment_m: float = 1000.0,
    roof_m_s: Range = ROOF_M_S,
    sound_speed_m_s: float = 1500.0,
) -> Summary:
    """Class a melt lens along the line by its amplitude against angle, after Marjanović and others (2015).

    Parameters
    ----------
    angles
        The `angles.sgy` of `migrate_streamer`, or its folder.
    out
        The folder for `melt.csv`, `segments.csv`, `near.sgy`, `mid.sgy`, `intercept.sgy`, `slope.sgy` and the figures.
    near_deg, mid_deg
        The first and last angle of each stack, in degrees. The defaults are 5 to 20 and 20 to 30.
    search_s
        Where the lens is sought, in seconds of two-way time after the seafloor. The default is 0.4 to 1.2.
    segment_m
        The length of line in each crossplot, in metres. The default is 1000.
    roof_m_s
        Vp and Vs of the rock above the lens, in m/s. The default is 6320 and 3650.
    sound_speed_m_s
        The water's mean speed of sound, in m/s. The default is 1500.

    Returns
    -------
    dict
        The summary. Beside the keys that every step has, it holds:

        - `shares`: the fraction of the rows of `melt.csv` in each class, and in "unknown".
        - `lens_time_s`, `lens_delay_s`: the lens's median two-way time, from the shot and from the seafloor.
    """
    if not 0 <= near_deg[0] < near_deg[1] <= mid_deg[0] < mid_deg[1] <= 40:
        raise InputError("--near and --mid are FROM,TO in degrees, one after the other, from 0 to 40")
    if not 0 <= search_s[0] < search_s[1] - 0.05 < 20:
        raise InputError("--search is FROM,TO in seconds after the seafloor")
    if not (5000 <= roof_m_s[0] <= 8500 and 1.5 <= roof_m_s[0] / max(roof_m_s[1], 1) <= 2.2):
        raise InputError("--roof is VP,VS in metres a second, of solid rock: Vp 5000 to 8500, and Vp / Vs 1.5 to 2.2")
    check_range("--segment", segment_m, _TREND_M, 1e6, "metres")
    check_range("--sound-speed", sound_speed_m_s, 1350, 1650, "metres a second")
    path = Path(angles)
    if (path / "angles.sgy").is_file():
        path = path / "angles.sgy"
    settings = AvaSettings(near_deg, mid_deg, search_s, segment_m, roof_m_s, sound_speed_m_s)
    with output("streamer ava", Path(out), {"angles": path}, vars(settings)) as result:
        analyse_lens(TraceFiles([path]), settings, result)
    return result.summary
