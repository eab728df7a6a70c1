"""The command `obsdeck invert profile`. The method is in `_profile.py`."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

from obsdeck.basics._arguments import PathLike, Paths
from obsdeck.basics._progress import announce
from obsdeck.tables._table import write_table
from shipboard.forward._layers import Profile, first_arrivals
from shipboard.jobs._grid_inputs import on_land
from shipboard.jobs._ocean_inputs import OceanOptions, SpeedOption
from shipboard.jobs._output import Summary, output, rms
from shipboard.jobs._travel_time_inputs import TravelTimes
from shipboard.layers import _profile
from shipboard.layers._from_picks import without_statics
from shipboard.layers._profile import OUTLIER_SIGMAS, ProfileFit
from shipboard.layers._profile_features import apparent_velocities, depth_to_m, layer_2a_m, surface_layer_m
from shipboard.layers._profile_figure import draw_profile
from shipboard.layers._smooth_profile import smooth_profile

_FEWEST_PICKS = 5
_REPORTED_DEPTHS: dict[str, Callable[[Profile], float]] = {
    "surface_layer": surface_layer_m,
    "layer_2a": layer_2a_m,
    "depth_to_3500": partial(depth_to_m, speed_m_s=3500),
    "depth_to_5000": partial(depth_to_m, speed_m_s=5000),
}
_BRANCH_COLUMNS = "from_m", "to_m", "velocity_m_s", "sigma_m_s", "intercept_s"

# A warning is given beyond each of these.
_SLOWEST_SEAFLOOR_M_S = 1200.0
_FASTEST_SEAFLOOR_M_S = 7000.0
_FASTEST_CRUST_M_S = 8800.0
_WIDE_BAND = 0.25  # the width of the 95% band at the top, over the velocity there
_DEEP_FIRST_TURN = 0.1  # the shallowest ray's turning depth, over the profile's depth
_POOR_FIT = 0.05  # the median residual, over the median time in the crust

_WATER_M_S = (1400.0, 1650.0)  # a profile that stays between these is probably of the water wave
_AT_THE_STATION_M = 1  # a pick from a shorter range samples the very top of the crust


def invert_profile(
    *,
    stations: PathLike,
    shots: Paths,
    picks: Paths,
    out: PathLike,
    source_depth_m: float | None = None,
    sound_speed: SpeedOption = None,
    bathymetry: PathLike | None = None,
    water_depth_m: float | None = None,
    corrected: bool = False,
) -> Summary:
    """Invert P picks for velocity against depth, as a layered profile with a 95% band and as a smooth one.

    No starting model is needed. Shot delays and clock offsets in the tables are taken off the picks, and so is each
    ray's time in the water. Depths are below the seafloor.

    Parameters
    ----------
    stations : path
        The table of stations.
    shots : path or paths
        The shot tables or logs.
    picks : path or paths
        Pick files, or folders of them.
    out : path
        The folder for profile.csv, smooth_profile.csv, branches.csv, residuals.csv, two figures and summary.json.
    source_depth_m : float, optional
        The depth of every shot below the sea surface. By default it comes from the shot tables.
    sound_speed : path or float, optional
        A cast, or a speed in m/s. The default is 1500 m/s.
    bathymetry : path, optional
        A grid of the seafloor. By default the seafloor is inferred from the stations and shots.
    water_depth_m : float, optional
        The depth of a flat seafloor, in place of `bathymetry`.
    corrected : bool, default False
        Whether to take off shot and station corrections too, which would otherwise blur the top of the profile.

    Returns
    -------
    dict
        The summary. Beside the inputs, settings, figures and warnings that every command reports, it holds:

        - `rms_s`, `picks`, `rejected_picks`: the layered profile's RMS residual, and the counts of picks.
        - `surface_velocity_m_s`, `surface_velocity_range_m_s`: the velocity at the seafloor, and its 95% range.
        - `deepest_ray_m`: the depth at which the profile ends.
        - `surface_layer_m`, `layer_2a_m`: the depths of the bases of those layers.
        - `depth_to_3500_m`, `depth_to_5000_m`: the depths at which the velocity reaches 3500 and 5000 m/s.
        - `surface_layer_range_m`, `layer_2a_range_m`, `depth_to_3500_range_m`, `depth_to_5000_range_m`: their 95%
          ranges. A depth and its range are None if most of the resampled fits lack it.
        - `smooth_rms_s`, `smooth_damping`: the smooth profile's RMS residual, and the damping chosen for it.
        - `branches`: the straight branches, each with `from_m`, `to_m`, `velocity_m_s`, `sigma_m_s` and `intercept_s`.
    """
    ocean = OceanOptions.of(sound_speed, bathymetry, water_depth_m)
    times = TravelTimes.read(stations, shots, picks, source_depth_m, ocean)
    times.need(_FEWEST_PICKS, "a profile")
    settings = {"source_depth_m": source_depth_m, "corrected": corrected}
    with output("invert profile", Path(out), times.inputs, settings) as result:
        announce("Inverting for a profile")
        if corrected:
            times = without_statics(times)
        fit = _profile.invert_profile(times.entries, times.time_s, times.sigma_s)
        used = np.abs(fit.residual_s) < OUTLIER_SIGMAS * fit.sigma_s
        smooth, smooth_fit = smooth_profile(fit.curve, fit.profile)
        smooth_residual_s = fit.crust_s - first_arrivals(smooth, fit.range_m).time_s
        branches = apparent_velocities(fit.curve)
        depths = _depths(fit)

        _write_tables(result.folder, fit, smooth, branches)
        marks_m = {"Surface layer": depths["surface_layer_m"], "Layer 2A": depths["layer_2a_m"]}
        draw_profile(result.figure("profile.png"), fit, used, smooth, branches, marks_m)
        water_s = times.time_s - fit.crust_s
        times.report(result, fit.residual_s, fit.sigma_s, used, water_s=water_s, seafloor_range_m=fit.range_m)
        result.warnings += _warnings_about(fit, on_land(times.geometry))
        result.summary |= {
            "surface_velocity_m_s": fit.profile.vp_m_s[0],
            "surface_velocity_range_m_s": [fit.low_m_s[0], fit.high_m_s[0]],
            "deepest_ray_m": fit.profile.depth_m[-1],
            **depths,
            "smooth_rms_s": rms(smooth_residual_s[used]),
            "smooth_damping": smooth_fit.damping,
            "branches": branches,
        }
    return result.summary


def _write_tables(folder: Path, fit: ProfileFit, smooth: Profile, branches: list[dict[str, float]]) -> None:
    band = {"vp_low_m_s": fit.low_m_s, "vp_high_m_s": fit.high_m_s}
    write_table(folder / "profile.csv", vars(fit.profile) | band)
    write_table(folder / "smooth_profile.csv", vars(smooth))
    write_table(folder / "branches.csv", {name: [branch[name] for branch in branches] for name in _BRANCH_COLUMNS})


def _depths(fit: ProfileFit) -> Summary:
    """Each reported depth's median and 95% range over the resampled fits. One that most of them lack is not given."""
    depths: Summary = {}
    for name, depth_of in _REPORTED_DEPTHS.items():
        low_m, median_m, high_m = fit.spread_of(depth_of)
        depths[f"{name}_m"] = median_m
        depths[f"{name}_range_m"] = [low_m, high_m] if np.isfinite(median_m) else None
    return depths


def _warnings_about(fit: ProfileFit, is_on_land: bool) -> list[str]:
    warnings = []
    top_m_s = fit.profile.vp_m_s[0]
    nearest_m = fit.range_m.min()
    top_is_uncertain = fit.high_m_s[0] - fit.low_m_s[0] > _WIDE_BAND * top_m_s
    top_is_unsampled = fit.shallowest_turn_m > _DEEP_FIRST_TURN * fit.profile.depth_m[-1]
    if top_m_s < _SLOWEST_SEAFLOOR_M_S and not is_on_land:
        warnings.append(f"No seafloor is as slow as {top_m_s:.0f} m/s; check the positions, clocks and sound speed.")
    elif top_is_uncertain and nearest_m < _AT_THE_STATION_M:
        warnings.append(
            f"The nearest picks disagree on the surface velocity of {top_m_s:.0f} m/s; check the positions."
        )
    elif top_is_uncertain or top_is_unsampled:
        warnings.append(
            f"No first break samples the top of the crust well: the nearest is from {nearest_m:.0f} m. "
            f"The surface velocity of {top_m_s:.0f} m/s is an extrapolation; shots nearer a station would measure it."
        )

    fastest_m_s = fit.profile.vp_m_s.max()
    if fastest_m_s > _FASTEST_CRUST_M_S or top_m_s > _FASTEST_SEAFLOOR_M_S:
        warnings.append(
            f"No crust is this fast: {top_m_s:.0f} m/s at the top, and up to {fastest_m_s:.0f} m/s. "
            "Check that the times are not reduced, and that the shot times and positions are right."
        )
    if top_m_s > _WATER_M_S[0] and fastest_m_s < _WATER_M_S[1]:
        warnings.append("The whole profile has the speed of water; check the depths, and that the picks are not of W.")
    if np.median(np.abs(fit.residual_s)) > _POOR_FIT * np.median(fit.crust_s):
        warnings.append(
            "One profile fits the first breaks poorly: the crust varies sideways, or the geometry is wrong."
        )
    return warnings
