"""`streamer ava`: from angle gathers to a melt class along the line."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy import ndimage

from obsdeck._arguments import PathLike, check_range
from obsdeck._errors import InputError, TooLittle
from obsdeck._table import write_table
from obsdeck._types import Array
from shipboard._steps._output import Output, Summary, output
from shipboard._steps.streamer._migrate import section_places
from shipboard.formats._line_writer import line_writer
from shipboard.formats._trace_files import TraceFiles
from shipboard.quicklook._ava_figure import draw_ava, draw_crossplots
from shipboard.streamer._ava import (
    CLASSES,
    INDEX_EDGES,
    ROOF_M_S,
    TEMPLATE_EDGES,
    Angles,
    calibration,
    extrema,
    lens_velocities,
    melt_index,
    ratio_of,
    template_ratio,
)
from shipboard.streamer._horizons import follow, hung
from shipboard.streamer._line import groups, usual_step
from shipboard.streamer._signal import envelope, resampled, smoothed

Range = tuple[float, float]
_WINDOW_S, _TREND_M, _CLEAR, _LEAST_CORRELATION = 0.12, 62.5, 4.0, 0.8
_OFF_THE_SCALE = 0.1  # of mid over near
_NOISE_AT_S = -0.15, -0.12, 0.12, 0.15, 0.3, 0.33  # after the lens


@dataclass(frozen=True)
class Analysis:
    near_deg: Range = 5.0, 20.0
    mid_deg: Range = 20.0, 30.0
    search_s: Range = 0.4, 1.2
    segment_m: float = 1000.0
    roof_m_s: Range = ROOF_M_S
    water_m_s: float = 1500.0


@dataclass(frozen=True)
class _Lens:
    """The two stacks in the window round the lens. `noise` has them in some windows above and below it."""

    near: Array
    mid: Array
    usable: Array
    noise: Array


def _angle_stacks(files: TraceFiles, gathers: list[Array], how: Analysis) -> tuple[Angles, Array, Array]:
    """The second array says where each stack had nearly all of its angles."""
    angle_deg = np.nan_to_num(files.headers.offset_m[gathers[0]])
    sine = np.sin(np.radians(angle_deg)) * how.roof_m_s[0] / (files.roof_m_s or how.roof_m_s[0])
    angle_deg = np.degrees(np.arcsin(sine.clip(0, 1))).round(3)
    chosen = [(angle_deg >= low) & (angle_deg <= high) for low, high in (how.near_deg, how.mid_deg)]
    if not all(own.any() for own in chosen) or any(len(rows) != len(angle_deg) for rows in gathers):
        raise InputError("lacks some angles of --near or --mid", files.path)
    stacks = np.zeros((2, len(gathers), files.times.count), np.float32)
    whole = np.zeros(stacks.shape, bool)
    for k, rows in enumerate(gathers):
        samples = files.read(rows)
        for n, own in enumerate(chosen):
            fold = (samples[own] != 0).sum(axis=0)
            stacks[n, k], whole[n, k] = samples[own].sum(axis=0) / np.maximum(fold, 1), fold > 0.9 * own.sum()
    return Angles(angle_deg[chosen[0]], angle_deg[chosen[1]]), stacks, whole[0] & whole[1]


def _trends(lens: _Lens, parts: list[Array], angles: Angles, how: Analysis) -> dict[str, Array]:
    """A row for each part of the line."""
    rows, slips, peaks = [], [], extrema(lens.near, lens.mid) & lens.usable[:, None]
    variances = np.median(lens.noise[:, :, lens.usable].var(axis=2).mean(axis=2), axis=1) + 1e-60
    for part in parts:
        near, mid = (own[part][peaks[part]].astype(float) for own in (lens.near, lens.mid))
        if lens.usable[part].mean() < 0.5 or len(near) < 4:
            rows.append([np.nan] * 6)
            continue
        ratio, pair = ratio_of(near, mid, variances[1] / variances[0]), angles.intercept_and_slope(near, mid)
        # Migration makes neighbours share their noise, so its effect is measured: on the other windows.
        slips.append(
            (lens.noise[1][:, part] - ratio * lens.noise[0][:, part])[:, peaks[part]] @ near / np.sqrt(near @ near)
        )
        alike = near @ mid / np.sqrt((near @ near) * (mid @ mid))
        size = np.sqrt(np.mean(lens.near[part][lens.usable[part]].astype(float) ** 2))
        rows.append([ratio, 1 / np.sqrt(near @ near), np.corrcoef(*pair)[0, 1], np.abs(pair[0]).max(), alike, size])
    ratio, sigma, correlation, intercept, alike, size = np.array(rows).T
    sigma *= 1.4826 * np.median(np.abs(slips or np.nan))
    curve = calibration(angles, how.roof_m_s)
    off = np.abs(ratio - ratio.clip(curve[0].min(), curve[0].max()))
    sound = (alike > _LEAST_CORRELATION) & (off < 2 * sigma + _OFF_THE_SCALE)
    (index, sigma_index), trend = np.full((2, len(ratio)), np.nan), angles.trend(ratio)
    if sound.any():
        index[sound], sigma_index[sound] = melt_index(ratio[sound], sigma[sound], size[sound], curve)
    template, names = template_ratio(trend), np.array(CLASSES, object)
    vp_m_s, vs_m_s = lens_velocities(index.clip(0, 1)).T
    return {
        "intercept": intercept,
        "slope_over_intercept": trend,
        "sigma_slope_over_intercept": np.abs(angles.trend(ratio + sigma) - angles.trend(ratio - sigma)) / 2,
        "correlation": correlation,
        "melt_index": index,
        "sigma_melt_index": sigma_index,
        "melt_class": np.where(sigma_index < 1 / 3, names[np.digitize(index, INDEX_EDGES)], "unknown"),
        "lens_vp_m_s": vp_m_s,
        "lens_vs_m_s": vs_m_s,
        "relative_template_ratio": template,
        "relative_template_class": np.where(template > 0, names[np.digitize(template, TEMPLATE_EDGES)], "unknown"),
    }


def analyse(files: TraceFiles, how: Analysis, result: Output) -> None:
    if files.product != "angle gathers":
        raise InputError("is not the angles.sgy that streamer migrate writes; run that first", files.path)
    if files.roof_m_s is None:
        cause = "has angles that follow the velocities, not the lens's roof; "
        cause += "run streamer migrate without --roof-velocity 0"
        raise InputError(cause, files.path)
    gathers, times = groups(files.headers.cmp, files.headers.offset_m), files.times
    first, (track, along_m) = [rows[0] for rows in gathers], section_places(files, None)
    along_m, seafloor_s = along_m[first], 2 * files.headers.water_depth_m[first] / how.water_m_s
    (angles, stacks, whole), step_m = _angle_stacks(files, gathers, how), usual_step(along_m)
    under, delay_s = hung(stacks[0], times, seafloor_s, how.search_s)
    delay_s, clearness = follow(envelope(smoothed(under, int(_TREND_M / step_m), 1)), delay_s)
    lens_s = seafloor_s + smoothed(delay_s, int(_TREND_M / step_m))
    window = times.index(lens_s[:, None] + np.arange(-_WINDOW_S / 2, _WINDOW_S / 2, times.interval_s))
    clearness = ndimage.median_filter(clearness, int(4 * _TREND_M / step_m) | 1)
    usable = (clearness > _CLEAR) & (resampled(whole.astype(np.float32), window) > 0.99).all(axis=1)
    if not usable.any():
        cause = "no clear reflection with all its angles lies {:g} to {:g} s under the seafloor".format(*how.search_s)
        raise TooLittle(cause + "; look at the image, and give --search, --near or --mid")
    near, mid = (resampled(own, window) for own in stacks)
    others = [window + own_s / times.interval_s for own_s in _NOISE_AT_S]
    lens = _Lens(near, mid, usable, np.array([[resampled(own, at) for at in others] for own in stacks]))
    tables = {}
    for name, length_m in (("melt", _TREND_M), ("segments", how.segment_m)):
        parts = groups(np.arange(len(along_m)) // max(round(length_m / step_m), 1))
        places = track.columns(np.array([along_m[part].mean() for part in parts]))
        places["time_s"] = np.array([lens_s[part].mean() if usable[part].any() else np.nan for part in parts])
        write_table(result.folder / f"{name}.csv", table := places | _trends(lens, parts, angles, how))
        tables[name] = table
    products = (*stacks, *angles.intercept_and_slope(*stacks))
    for name, own in zip(("near", "mid", "intercept", "slope"), products, strict=True):
        with line_writer(result.folder / f"{name}.sgy", "stack", track, times) as writer:
            writer.write(own, along_m, along_m, cmp=files.headers.cmp[first])
    draw_ava(result.figure("ava.png"), stacks, along_m, times, np.where(usable, lens_s, np.nan), tables["melt"])
    peaks = extrema(near, mid) & usable[:, None]
    points = [angles.intercept_and_slope(near[part][peaks[part]], mid[part][peaks[part]]) for part in parts]
    draw_crossplots(result.figure("crossplots.png"), points, tables["segments"])
    classes = tables["melt"]["melt_class"]
    result.summary["shares"] = {name: np.mean(classes == name) for name in (*CLASSES, "unknown")}
    result.summary |= {"lens_time_s": np.median(lens_s[usable]), "lens_delay_s": np.median(delay_s[usable])}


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
    """Class a melt lens from the `angles.sgy` of `migrate_streamer`, or its folder. `roof_m_s` is Vp and Vs."""
    if not 0 <= near_deg[0] < near_deg[1] <= mid_deg[0] < mid_deg[1] <= 40:
        raise InputError("--near and --mid are FROM,TO in degrees, one after the other, from 0 to 40")
    if not 0 <= search_s[0] < search_s[1] - 0.05 < 20:
        raise InputError("--search is FROM,TO in seconds after the seafloor")
    if not (5000 <= roof_m_s[0] <= 8500 and 1.5 <= roof_m_s[0] / max(roof_m_s[1], 1) <= 2.2):
        raise InputError("--roof is VP,VS in metres a second, of solid rock: Vp 5000 to 8500, and Vp / Vs 1.5 to 2.2")
    check_range("--segment", segment_m, _TREND_M, 1e6, "metres")
    check_range("--sound-speed", sound_speed_m_s, 1350, 1650, "metres a second")
    path = Path(angles) / "angles.sgy" if (Path(angles) / "angles.sgy").is_file() else Path(angles)
    how = Analysis(near_deg, mid_deg, search_s, segment_m, roof_m_s, sound_speed_m_s)
    with output("streamer ava", Path(out), {"angles": path}, vars(how)) as result:
        analyse(TraceFiles([path]), how, result)
    return result.summary
