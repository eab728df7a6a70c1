"""`obsdeck invert profile`."""

from pathlib import Path

import numpy as np

from obsdeck._arguments import PathLike, Paths, as_paths
from obsdeck._errors import RunError
from obsdeck._progress import announce
from obsdeck._table import write_table
from shipboard._steps._ocean import OceanOptions, SpeedOption
from shipboard._steps._output import Summary, output, rms
from shipboard.formats._geometry import read_geometry
from shipboard.formats._picks import read_arrivals, write_residuals
from shipboard.forward._water_leg import entry_points
from shipboard.inversion import _profile
from shipboard.quicklook._fit_figures import draw_profile, draw_residuals

_FEWEST_PICKS = 5
_ASSUMED_SIGMA = 0.01  # of a pick's time, where no sigma is given
_OUTLIER_SIGMAS = 5.0
_FASTEST_M_S, _FASTEST_SEAFLOOR_M_S, _WATER_M_S = 8800.0, 7000.0, (1400.0, 1650.0)


def _doubts(fit: _profile.ProfileFit, outliers: int) -> list[str]:
    doubts, top_m_s = [], fit.profile.vp_m_s[0]
    if fit.high_m_s[0] - fit.low_m_s[0] > 0.25 * top_m_s or fit.shallowest_turn_m > 0.1 * fit.profile.depth_m[-1]:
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
    if outliers > 0.05 * len(fit.range_m):
        doubts.append(f"{outliers} of {len(fit.range_m)} first breaks lie far from the profile's times; look at them.")
    if np.median(np.abs(fit.residual_s)) > 0.05 * np.median(fit.crust_s):
        doubts.append("One profile fits the first breaks poorly: the crust varies sideways, or the geometry is wrong.")
    return doubts


def invert_profile(
    *,
    stations: PathLike,
    shots: PathLike,
    picks: Paths,
    out: PathLike,
    source_depth_m: float | None = None,
    sound_speed: SpeedOption = None,
    bathymetry: PathLike | None = None,
    water_depth_m: float | None = None,
) -> Summary:
    """Invert P picks for velocity against depth below the seafloor, with a 95% band. No starting model is needed.

    Shot delays and clock offsets in the tables are taken off the picks, and so is each ray's time in the water.
    """
    ocean, picks = OceanOptions.of(sound_speed, bathymetry, water_depth_m), as_paths(picks)
    geometry = read_geometry(Path(stations), Path(shots), source_depth_m)
    arrivals, warnings = read_arrivals(picks, geometry, ("P",))
    arrivals = arrivals.take((arrivals.travel_s(geometry) > 0) & (arrivals.range_m(geometry) > 0))
    if len(arrivals) < _FEWEST_PICKS:
        raise RunError(f"a profile needs at least {_FEWEST_PICKS} first breaks, and has {len(arrivals)}")
    inputs = {"stations": Path(stations), "shots": Path(shots), "picks": picks, **vars(ocean)}
    with output("invert profile", Path(out), inputs, {"source_depth_m": source_depth_m}) as result:
        announce("Inverting for a profile")
        sources, receivers = geometry.shots.take(arrivals.shot), geometry.stations.take(arrivals.station)
        seafloor, water = ocean.seafloor(geometry, warnings), ocean.speed(geometry, warnings)[0]
        entries = entry_points(sources.state, sources.altitude_m, receivers.state, seafloor, water)
        time_s = arrivals.travel_s(geometry)
        if np.median(time_s - entries.water_s.min(axis=1)) <= 0:
            raise RunError("the first breaks come before sound could reach the seafloor; check depths and shot times")
        sigma_s = np.where(np.isfinite(arrivals.sigma_s), arrivals.sigma_s, _ASSUMED_SIGMA * np.median(time_s))
        fit = _profile.invert_profile(entries, time_s, sigma_s)
        used = np.abs(fit.residual_s) < _OUTLIER_SIGMAS * fit.sigma_s
        result.warnings += warnings + _doubts(fit, int((~used).sum()))
        band = {"vp_low_m_s": fit.low_m_s, "vp_high_m_s": fit.high_m_s}
        write_table(result.folder / "profile.csv", vars(fit.profile) | band)
        write_residuals(result.folder / "residuals.csv", geometry, arrivals, fit.residual_s, fit.sigma_s, used)
        draw_profile(result.figure("profile.png"), fit, used)
        draw_residuals(result.figure("residuals.png"), geometry, arrivals, fit.residual_s, used)
        result.summary |= {
            "rms_s": rms(fit.residual_s[used]),
            "picks": len(arrivals),
            "rejected_picks": (~used).sum(),
            "surface_velocity_m_s": fit.profile.vp_m_s[0],
            "surface_velocity_range_m_s": [fit.low_m_s[0], fit.high_m_s[0]],
            "deepest_ray_m": fit.profile.depth_m[-1],
        }
    return result.summary
