"""The command `obsdeck invert statics`. The method is in `_statics.py`."""

import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from obsdeck.basics._arguments import PathLike, Paths, check_range
from obsdeck.basics._errors import InputError, InsufficientData
from obsdeck.basics._progress import announce
from obsdeck.basics._types import Array
from obsdeck.basics._words import listed
from obsdeck.tables._table import write_table
from shipboard.experiment._frame import Frame
from shipboard.experiment._least_squares import variance_reduction
from shipboard.formats.models._netcdf_grid import write_grid
from shipboard.formats.models._profile_table import read_profile
from shipboard.forward._layers import Profile
from shipboard.jobs._map_nodes import map_axes
from shipboard.jobs._ocean_inputs import OceanOptions, SpeedOption
from shipboard.jobs._output import Output, Summary, output, rms
from shipboard.jobs._travel_time_inputs import TravelTimes
from shipboard.layers import _statics
from shipboard.layers._from_picks import corrected_profile, residuals_against
from shipboard.layers._profile_features import surface_layer_m
from shipboard.layers._statics import Residuals, Statics, gridded
from shipboard.layers._statics_figure import draw_statics

# The map's defaults are those of Sohn, Webb and Hildebrand (2004).
_SPACING_M = 80.0
_REACH_M = 600.0

_FEWEST_PICKS = 6
_RESAMPLES = 60  # of the profile, for the range of the surface layer's thickness
_LEAST_REACH = 0.01  # of the median range; a smaller reach was probably not given in metres
_FURTHEST_AXIS_M = 2e5
_NEGATIVE_SIGMAS = 2  # a thickness this far below zero gets a warning
_LARGE_TREND_SIGMAS = 2  # and so may a trend with range whose scatter is this many pick sigmas


def invert_statics(
    *,
    stations: PathLike,
    shots: Paths,
    picks: Paths,
    out: PathLike,
    profile: PathLike | None = None,
    axis: Sequence[float] | None = None,
    thickening_m_per_km: float | None = None,
    spacing_m: float | None = None,
    reach_m: float = _REACH_M,
    source_depth_m: float | None = None,
    sound_speed: SpeedOption = None,
    bathymetry: PathLike | None = None,
    water_depth_m: float | None = None,
    layer_m: Sequence[float] | None = None,
) -> Summary:
    """Find a time correction for each shot and station from P picks, and map the surface layer's thickness.

    Parameters
    ----------
    stations : path
        The table of stations.
    shots : path or paths
        The shot tables or logs.
    picks : path or paths
        Pick files, or folders of them.
    out : path
        The folder for statics.csv, thickness.nc, profile.csv, residuals.csv, two figures and summary.json.
    profile : path, optional
        The 1-D profile that the corrections are relative to. By default one is inverted from the picks.
    axis : three floats, optional
        A point on a ridge axis, as latitude and longitude or as x and y in m, and then its azimuth in degrees.
    thickening_m_per_km : float, optional
        How fast the surface layer thickens away from `axis`. By default it is fitted.
    spacing_m : float, optional
        The distance between the map's nodes. The default is 80, halved or doubled to suit the survey.
    reach_m : float, default 600
        How far from a shot or station the map extends.
    source_depth_m : float, optional
        The depth of every shot below the sea surface. By default it comes from the shot tables.
    sound_speed : path or float, optional
        A cast, or a speed in m/s. The default is 1500 m/s.
    bathymetry : path, optional
        A grid of the seafloor. By default the seafloor is inferred from the stations and shots.
    water_depth_m : float, optional
        The depth of a flat seafloor, in place of `bathymetry`.
    layer_m : three floats, optional
        The surface layer's mean thickness, as its lower 95% bound, likeliest value and upper bound. The default is
        that of the profile.

    Returns
    -------
    dict
        The summary. Beside the inputs, settings, figures and warnings that every command reports, it holds:

        - `rms_before_s`, `rms_s`: the RMS residual without and with the corrections.
        - `picks`, `rejected_picks`: their counts.
        - `variance_reduction`: the share of the residuals' weighted variance that the corrections explain.
        - `range_misfit_s`: the span of the profile's misfit with range, which is kept out of the corrections.
        - `damping`: the damping that was chosen.
        - `correction_range_s`, `usual_sigma_s`: the least and greatest correction, and their median sigma.
        - `surface_layer_m`, `surface_layer_range_m`: the layer's mean thickness and its 95% range, or None if unknown.
        - `thickening_m_per_km`, `sigma_thickening_m_per_km`: the trend away from the axis, or None without `axis`.
    """
    _check_options(axis, thickening_m_per_km, reach_m, layer_m)
    ocean = OceanOptions.of(sound_speed, bathymetry, water_depth_m)
    times = TravelTimes.read(stations, shots, picks, source_depth_m, ocean)
    frame = times.geometry.frame
    times.need(_FEWEST_PICKS, "a set of corrections")
    kinds, names = _picked_sites(times)
    if len(names) > len(times.arrivals):
        raise InsufficientData("corrections need shots that were picked at two stations or more")
    if reach_m < _LEAST_REACH * np.median(times.arrivals.range_m(times.geometry)):
        raise InputError(f"--reach is {reach_m:g}, which would leave the map empty; give metres")

    profile_path = Path(profile) if profile else None
    inputs = times.inputs | {"profile": profile_path}
    settings = {
        "axis": axis,
        "thickening_m_per_km": thickening_m_per_km,
        "spacing_m": spacing_m,
        "reach_m": reach_m,
        "source_depth_m": source_depth_m,
    }
    with output("invert statics", Path(out), inputs, settings) as result:
        announce("Inverting for shot and station corrections")
        crust, profile_layer_m = _reference_profile(times, profile_path)
        thinnest_m, mean_m, thickest_m = profile_layer_m if layer_m is None else layer_m
        residuals = residuals_against(times, crust)
        sites_m = _footprints_m(times, residuals)
        if profile_path is None or profile_path.resolve() != (Path(out) / "profile.csv").resolve():
            write_table(result.folder / "profile.csv", vars(crust))

        off_axis_m = None if axis is None else _off_axis_m(axis, frame, sites_m)
        slope = None if thickening_m_per_km is None else thickening_m_per_km / 1000
        statics = _statics.invert_statics(residuals, off_axis_m, slope)

        table = _site_table(kinds, names, statics, mean_m)
        write_table(result.folder / "statics.csv", table | frame.columns(sites_m))
        _write_and_draw_map(result, frame, sites_m, table, mean_m, spacing_m, reach_m)

        used = statics.used
        after_s = statics.fit.residual + statics.trend_s
        times.report(result, after_s, statics.pick_sigma_s, used)
        result.warnings += _warnings_about(statics, kinds.astype(object) + " " + names, mean_m)
        result.summary |= {
            "rms_before_s": rms(residuals.time_s[used]),
            "variance_reduction": variance_reduction(residuals.time_s[used], after_s[used], statics.pick_sigma_s[used]),
            "range_misfit_s": np.ptp(statics.trend_s),
            "damping": statics.fit.damping,
            "correction_range_s": [statics.correction_s.min(), statics.correction_s.max()],
            "usual_sigma_s": np.median(statics.sigma_s),
            "surface_layer_m": mean_m,
            "surface_layer_range_m": None if math.isnan(thinnest_m) else [thinnest_m, thickest_m],
            "thickening_m_per_km": None if axis is None else 1000 * statics.slope,
            "sigma_thickening_m_per_km": None if axis is None else 1000 * statics.slope_sigma,
        }
    return result.summary


def _check_options(
    axis: Sequence[float] | None, thickening_m_per_km: float | None, reach_m: float, layer_m: Sequence[float] | None
) -> None:
    check_range("--thickening", thickening_m_per_km, -1000, 1000, "metres in a kilometre")
    check_range("--reach", reach_m, 0.01, 1e6, "metres")
    if layer_m is not None and not (len(layer_m) == 3 and 0 <= layer_m[0] <= layer_m[1] <= layer_m[2]):
        raise InputError("--layer needs the least, the likeliest and the greatest thickness, in metres")
    if thickening_m_per_km is not None and axis is None:
        raise InputError("--thickening needs --axis")


def _picked_sites(times: TravelTimes) -> tuple[Array, Array]:
    """The kind and the name of each shot, and then each station, that has picks."""
    shot_names = times.geometry.shots.names[np.unique(times.arrivals.shot)]
    station_names = times.geometry.stations.names[np.unique(times.arrivals.station)]
    kinds = np.repeat(["shot", "station"], [len(shot_names), len(station_names)])
    return kinds, np.append(shot_names, station_names)


def _reference_profile(times: TravelTimes, path: Path | None) -> tuple[Profile, Array]:
    """The profile, and the thickness of its surface layer between its 95% bounds, which are NaN if unknown."""
    if path:
        crust, _ = read_profile(path)
        return crust, np.array([np.nan, surface_layer_m(crust), np.nan])
    fit = corrected_profile(times, _RESAMPLES)
    return fit.profile, fit.spread_of(surface_layer_m)


def _footprints_m(times: TravelTimes, residuals: Residuals) -> Array:
    """East and north of where each site's rays cross the seafloor, on average."""
    shot_m, station_m = times.ends_m
    to_shot_m = shot_m - station_m
    share_in_crust = np.minimum(residuals.range_m / np.hypot(*to_shot_m.T), 1)
    entry_m = station_m + share_in_crust[:, None] * to_shot_m
    picks_of_site = residuals.site_columns(np.ones(len(entry_m))).T
    is_shot = np.arange(residuals.site_count) < residuals.shot_count
    total_m = np.where(is_shot[:, None], picks_of_site @ entry_m, picks_of_site @ station_m)
    return np.asarray(total_m / picks_of_site.sum(axis=1)[:, None])


def _off_axis_m(axis: Sequence[float], frame: Frame, sites_m: Array) -> Array:
    """Each site's distance from the ridge axis, on either side."""
    if len(axis) != 3 or not np.isfinite(axis).all():
        coordinates = "latitude, longitude" if frame.origin else "x, y"
        raise InputError(f"--axis needs {coordinates} and azimuth")
    if frame.origin:
        north, east, azimuth_deg = axis
        if abs(north) > 90:
            raise InputError(f"--axis needs latitude first, and {north:g} is not one")
    else:
        east, north, azimuth_deg = axis
    point_m = frame.to_metres(np.array([east, north]))
    azimuth_rad = math.radians(azimuth_deg)
    across_axis = math.cos(azimuth_rad), -math.sin(azimuth_rad)
    distance_m = np.abs((sites_m - point_m) @ across_axis)
    if not distance_m.min() < _FURTHEST_AXIS_M:
        raise InputError("--axis is over 200 km from the stations; give its position as the tables give theirs")
    return np.asarray(distance_m)


def _site_table(kinds: Array, names: Array, statics: Statics, mean_thickness_m: float) -> dict[str, Array]:
    """The columns of statics.csv, but for the positions."""
    return {
        "kind": kinds,
        "name": names,
        "correction_s": statics.correction_s,
        "sigma_s": statics.sigma_s,
        "thickness_m": (mean_thickness_m + statics.thickening_m).clip(0),
        "sigma_thickness_m": statics.sigma_m,
        "thickening_m": statics.thickening_m,
        "picks": statics.picks,
    }


def _write_and_draw_map(
    result: Output,
    frame: Frame,
    sites_m: Array,
    table: dict[str, Array],
    mean_thickness_m: float,
    spacing_m: float | None,
    reach_m: float,
) -> None:
    axes = map_axes(sites_m, spacing_m, _SPACING_M, reach_m / 2)
    known = np.isfinite(table["thickening_m"])
    thickening_m = gridded(sites_m[known], table["thickening_m"][known], axes["x_m"], axes["y_m"], reach_m)
    layers = {
        "thickness_m": ("Thickness of the surface layer", (mean_thickness_m + thickening_m).clip(0)),
        "thickening_m": ("Surface layer, thicker than the profile's", thickening_m),
    }
    write_grid(result.folder / "thickness.nc", frame, axes, layers)
    shown = "thickening_m" if math.isnan(mean_thickness_m) else "thickness_m"
    draw_statics(result.figure("statics.png"), frame, axes, layers[shown], sites_m, table)


def _warnings_about(statics: Statics, labels: Array, mean_thickness_m: float) -> list[str]:
    warnings = []
    if math.isnan(mean_thickness_m):
        warnings.append("The profile has no distinct surface layer, so only changes of thickness are given.")
    negative = mean_thickness_m + statics.thickening_m < -_NEGATIVE_SIGMAS * statics.sigma_m
    if negative.any():
        warnings.append(
            f"{listed(labels[negative])}: earlier than no surface layer at all would be; check clock and position."
        )
    pair_scatter_s = np.sqrt(2) * statics.correction_s.std()  # of a shot's correction plus a station's
    if statics.trend_s.std() > max(pair_scatter_s, _LARGE_TREND_SIGMAS * np.median(statics.pick_sigma_s)):
        warnings.append(
            f"The profile misfits the picks by {1000 * np.ptp(statics.trend_s):.0f} ms from one range to another. "
            "That was kept out of the corrections, and is still in the residuals."
        )
    return warnings
