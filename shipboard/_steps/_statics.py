"""`obsdeck invert statics`."""

import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from obsdeck._arguments import PathLike, Paths, check_range
from obsdeck._errors import InputError, TooLittle
from obsdeck._progress import announce
from obsdeck._table import write_table
from obsdeck._types import Array
from obsdeck._words import listed
from shipboard._steps._first_breaks import Times
from shipboard._steps._maps import map_axes
from shipboard._steps._ocean import OceanOptions, SpeedOption
from shipboard._steps._output import Summary, output, rms
from shipboard.formats._grid import write_grid
from shipboard.formats._profile import read_profile
from shipboard.forward._layers import Profile
from shipboard.inversion import _statics
from shipboard.inversion._features import surface_layer_m
from shipboard.inversion._least_squares import variance_reduction
from shipboard.ocean._frame import Frame
from shipboard.quicklook._statics_figure import draw_statics

_SPACING_M, _REACH_M = 80.0, 600.0
_RESAMPLES = 60


def _reference(times: Times, given: Path | None) -> tuple[Profile, Array]:
    """The profile, and the thickness of its surface layer between 95% bounds, where those are known."""
    if given:
        return (crust := read_profile(given)[0]), np.array([np.nan, surface_layer_m(crust), np.nan])
    fit = times.corrected_profile(_RESAMPLES)
    return fit.profile, fit.spread_of(surface_layer_m)


def _footprints_m(times: Times, residuals: _statics.Residuals) -> Array:
    """Where each site's rays cross the seafloor, on average."""
    shot_m, station_m = times.ends_m
    share = np.minimum(residuals.range_m / np.hypot(*(shot_m - station_m).T), 1)[:, None]
    entry_m, sums = station_m + share * (shot_m - station_m), residuals.of_sites(np.ones(len(share))).T
    is_shot = np.arange(residuals.sites)[:, None] <= residuals.shot.max()
    return np.asarray(np.where(is_shot, sums @ entry_m, sums @ station_m) / sums.sum(axis=1)[:, None])


def _off_axis_m(axis: Sequence[float], frame: Frame, sites_m: Array) -> Array:
    if len(axis) != 3 or not np.isfinite(axis).all():
        raise InputError(f"--axis needs {'latitude, longitude' if frame.origin else 'x, y'} and azimuth")
    if frame.origin and abs(axis[0]) > 90:
        raise InputError(f"--axis needs latitude first, and {axis[0]:g} is not one")
    point_m, azimuth = frame.to_metres(np.array(axis[1::-1] if frame.origin else axis[:2])), math.radians(axis[2])
    off_m = np.abs((sites_m - point_m) @ (math.cos(azimuth), -math.sin(azimuth)))
    if not off_m.min() < 2e5:
        raise InputError("--axis is over 200 km from the stations; give its position as the tables give theirs")
    return np.asarray(off_m)


def _doubts(found: _statics.Statics, thickness_m: Array, names: Array, layer_m: float) -> list[str]:
    doubts = []
    if math.isnan(layer_m):
        doubts.append("The profile has no distinct surface layer, so only changes of thickness are given.")
    if (thin := thickness_m < -2 * found.sigma_m).any():
        doubts.append(
            f"{listed(names[thin])}: earlier than no surface layer at all would be; check clock and position."
        )
    if found.trend_s.std() > max(np.sqrt(2) * found.correction_s.std(), 2 * np.median(found.pick_sigma_s)):
        doubts.append(
            f"The profile misfits the picks by {1000 * np.ptp(found.trend_s):.0f} ms from one range to another. "
            "That was kept out of the corrections, and is still in the residuals."
        )
    return doubts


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

    Without `profile`, one is inverted from the picks. `axis` is a point on a ridge axis, as latitude and longitude or
    as x and y, and then its azimuth. The layer thickens away from it by `thickening_m_per_km`, which is fitted if it is
    not given. The map has nodes `spacing_m` apart, within `reach_m` of a site. `layer_m` is the mean thickness of
    the surface layer between its 95% bounds, in place of that of the profile.
    """
    check_range("--thickening", thickening_m_per_km, -1000, 1000, "metres in a kilometre")
    check_range("--reach", reach_m, 0.01, 1e6, "metres")
    if layer_m is not None and not (len(layer_m) == 3 and 0 <= layer_m[0] <= layer_m[1] <= layer_m[2]):
        raise InputError("--layer needs the least, the likeliest and the greatest thickness, in metres")
    if thickening_m_per_km is not None and axis is None:
        raise InputError("--thickening needs --axis")
    times = Times.read(stations, shots, picks, source_depth_m, OceanOptions.of(sound_speed, bathymetry, water_depth_m))
    geometry, given = times.geometry, Path(profile) if profile else None
    own_shots, own_stations = np.unique(times.arrivals.shot), np.unique(times.arrivals.station)
    times.need(6, "a set of corrections")
    if len(own_shots) + len(own_stations) > len(times.arrivals):
        raise TooLittle("corrections need shots that were picked at two stations or more")
    if reach_m < 0.01 * np.median(times.arrivals.range_m(geometry)):
        raise InputError(f"--reach is {reach_m:g}, which would leave the map empty; give metres")
    settings = {"axis": axis, "thickening_m_per_km": thickening_m_per_km, "spacing_m": spacing_m, "reach_m": reach_m}
    inputs = times.inputs | {"profile": given}
    with output("invert statics", Path(out), inputs, settings | {"source_depth_m": source_depth_m}) as result:
        announce("Inverting for shot and station corrections")
        crust, of_profile_m = _reference(times, given)
        thinnest_m, mean_m, thickest_m = of_profile_m if layer_m is None else layer_m
        sites_m = _footprints_m(times, residuals := times.against(crust))
        if given is None or given.resolve() != (Path(out) / "profile.csv").resolve():
            write_table(result.folder / "profile.csv", vars(crust))
        off_axis_m = None if axis is None else _off_axis_m(axis, geometry.frame, sites_m)
        slope = None if thickening_m_per_km is None else thickening_m_per_km / 1000
        found = _statics.invert_statics(residuals, off_axis_m, slope)
        kinds = np.repeat(["shot", "station"], [len(own_shots), len(own_stations)])
        names = np.append(geometry.shots.names[own_shots], geometry.stations.names[own_stations])
        thickness_m, used = mean_m + found.thickening_m, found.used
        table = {"kind": kinds, "name": names, "correction_s": found.correction_s, "sigma_s": found.sigma_s}
        table |= {"thickness_m": thickness_m.clip(0), "sigma_thickness_m": found.sigma_m}
        table |= {"thickening_m": found.thickening_m, "picks": found.picks}
        write_table(result.folder / "statics.csv", table | geometry.frame.columns(sites_m))

        axes, known = map_axes(sites_m, spacing_m, _SPACING_M, reach_m / 2), np.isfinite(found.thickening_m)
        change_m = _statics.gridded(sites_m[known], found.thickening_m[known], axes["x_m"], axes["y_m"], reach_m)
        layers = {
            "thickness_m": ("Thickness of the surface layer", (mean_m + change_m).clip(0)),
            "thickening_m": ("Surface layer, thicker than the profile's", change_m),
        }
        write_grid(result.folder / "thickness.nc", geometry.frame, axes, layers)
        shown = layers["thickening_m" if math.isnan(mean_m) else "thickness_m"]
        draw_statics(result.figure("statics.png"), geometry.frame, axes, shown, sites_m, table)
        times.report(result, left_s := found.fit.residual + found.trend_s, found.pick_sigma_s, used)
        result.warnings += _doubts(found, thickness_m, kinds.astype(object) + " " + names, mean_m)
        result.summary |= {
            "rms_before_s": rms(residuals.time_s[used]),
            "variance_reduction": variance_reduction(residuals.time_s[used], left_s[used], found.pick_sigma_s[used]),
            "range_misfit_s": np.ptp(found.trend_s),
            "damping": found.fit.damping,
            "correction_range_s": [found.correction_s.min(), found.correction_s.max()],
            "usual_sigma_s": np.median(found.sigma_s),
            "surface_layer_m": mean_m,
            "surface_layer_range_m": None if math.isnan(thinnest_m) else [thinnest_m, thickest_m],
            "thickening_m_per_km": None if axis is None else 1000 * found.slope[0],
            "sigma_thickening_m_per_km": None if axis is None else 1000 * found.slope[1],
        }
    return result.summary
