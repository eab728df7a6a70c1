"""`obsdeck invert profile`."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

from obsdeck._arguments import PathLike, Paths
from obsdeck._progress import announce
from obsdeck._table import write_table
from shipboard._steps._first_breaks import Times
from shipboard._steps._ocean import OceanOptions, SpeedOption
from shipboard._steps._on_a_grid import ashore
from shipboard._steps._output import Summary, output, rms
from shipboard.forward._layers import Profile, first_arrivals
from shipboard.inversion import _features, _profile
from shipboard.inversion._smooth_profile import smooth_profile
from shipboard.quicklook._profile_figure import draw_profile

_FEWEST_PICKS = 5
_SLOWEST_SEAFLOOR_M_S = 1200.0
_FASTEST_M_S, _FASTEST_SEAFLOOR_M_S, _WATER_M_S = 8800.0, 7000.0, (1400.0, 1650.0)
_DEPTHS: dict[str, Callable[[Profile], float]] = {
    "surface_layer": _features.surface_layer_m,
    "layer_2a": _features.layer_2a_m,
    "depth_to_3500": partial(_features.depth_to_m, speed_m_s=3500),
    "depth_to_5000": partial(_features.depth_to_m, speed_m_s=5000),
}
_BRANCH_COLUMNS = "from_m", "to_m", "velocity_m_s", "sigma_m_s", "intercept_s"


def _depths(fit: _profile.ProfileFit) -> Summary:
    """The median of the resampled fits, and their 95% range. One that most of them lack is not given."""
    found: Summary = {}
    for name, measure in _DEPTHS.items():
        low_m, middle_m, high_m = fit.spread_of(measure)
        found |= {f"{name}_m": middle_m, f"{name}_range_m": [low_m, high_m] if np.isfinite(middle_m) else None}
    return found


def _doubts(fit: _profile.ProfileFit, on_land: bool) -> list[str]:
    doubts, top_m_s = [], fit.profile.vp_m_s[0]
    if top_m_s < _SLOWEST_SEAFLOOR_M_S and not on_land:
        doubts.append(f"No seafloor is as slow as {top_m_s:.0f} m/s; check the positions, clocks and sound speed.")
    elif (loose := fit.high_m_s[0] - fit.low_m_s[0] > 0.25 * top_m_s) and fit.range_m.min() < 1:
        doubts.append(f"The nearest picks disagree on the surface velocity of {top_m_s:.0f} m/s; check the positions.")
    elif loose or fit.shallowest_turn_m > 0.1 * fit.profile.depth_m[-1]:
        doubts.append(
            f"No first break samples the top of the crust well: the nearest is from {fit.range_m.min():.0f} m. "
            f"The surface velocity of {top_m_s:.0f} m/s is an extrapolation; shots nearer a station would measure it."
        )
    if (fastest_m_s := fit.profile.vp_m_s.max()) > _FASTEST_M_S or top_m_s > _FASTEST_SEAFLOOR_M_S:
        doubts.append(
            f"No crust is this fast: {top_m_s:.0f} m/s at the top, and up to {fastest_m_s:.0f} m/s. "
            "Check that the times are not reduced, and that the shot times and positions are right."
        )
    if _WATER_M_S[0] < top_m_s and fastest_m_s < _WATER_M_S[1]:
        doubts.append("The whole profile has the speed of water; check the depths, and that the picks are not of W.")
    if np.median(np.abs(fit.residual_s)) > 0.05 * np.median(fit.crust_s):
        doubts.append("One profile fits the first breaks poorly: the crust varies sideways, or the geometry is wrong.")
    return doubts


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
    """Invert P picks for velocity against depth below the seafloor, as a layered profile with a 95% band and as a
    smooth one. No starting model is needed.

    Shot delays and clock offsets in the tables are taken off the picks, and so is each ray's time in the water.
    If `corrected`, so are shot and station corrections, which would otherwise blur the top of the profile.
    """
    times = Times.read(stations, shots, picks, source_depth_m, OceanOptions.of(sound_speed, bathymetry, water_depth_m))
    times.need(_FEWEST_PICKS, "a profile")
    settings = {"source_depth_m": source_depth_m, "corrected": corrected}
    with output("invert profile", Path(out), times.inputs, settings) as result:
        announce("Inverting for a profile")
        times = times.less_corrections() if corrected else times
        fit = _profile.invert_profile(times.entries, times.time_s, times.sigma_s)
        used = np.abs(fit.residual_s) < _profile.OUTLIER_SIGMAS * fit.sigma_s
        (smooth, smooth_fit), branches = (
            smooth_profile(fit.curve, fit.profile),
            _features.apparent_velocities(fit.curve),
        )
        band = {"vp_low_m_s": fit.low_m_s, "vp_high_m_s": fit.high_m_s}
        write_table(result.folder / "profile.csv", vars(fit.profile) | band)
        write_table(result.folder / "smooth_profile.csv", vars(smooth))
        write_table(result.folder / "branches.csv", {name: [own[name] for own in branches] for name in _BRANCH_COLUMNS})
        depths = _depths(fit)
        on_seafloor = {"water_s": times.time_s - fit.crust_s, "seafloor_range_m": fit.range_m}
        marks = {"Surface layer": depths["surface_layer_m"], "Layer 2A": depths["layer_2a_m"]}
        draw_profile(result.figure("profile.png"), fit, used, smooth, branches, marks)
        times.report(result, fit.residual_s, fit.sigma_s, used, **on_seafloor)
        result.warnings += _doubts(fit, ashore(times.geometry))
        result.summary |= {
            "surface_velocity_m_s": fit.profile.vp_m_s[0],
            "surface_velocity_range_m_s": [fit.low_m_s[0], fit.high_m_s[0]],
            "deepest_ray_m": fit.profile.depth_m[-1],
            **depths,
            "smooth_rms_s": rms((fit.crust_s - first_arrivals(smooth, fit.range_m).time_s)[used]),
            "smooth_damping": smooth_fit.damping,
            "branches": branches,
        }
    return result.summary
