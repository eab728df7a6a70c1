"""The command `obsdeck invert anisotropy`. The method is in `_anisotropy.py`."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from obsdeck.basics._arguments import PathLike, Paths, check_range
from obsdeck.basics._errors import InputError, InsufficientData
from obsdeck.basics._progress import announce
from obsdeck.basics._types import Array
from obsdeck.basics._warnings import KindedWarning, WarningKind
from obsdeck.tables._table import write_table
from shipboard.formats.models._profile_table import read_profile
from shipboard.forward._layers import Profile
from shipboard.jobs._ocean_inputs import OceanOptions, SpeedOption
from shipboard.jobs._output import Summary, output, rms
from shipboard.jobs._travel_time_inputs import TravelTimes
from shipboard.layers import _anisotropy
from shipboard.layers._anisotropy import Anisotropy, azimuth_coverage, default_nodes_m
from shipboard.layers._anisotropy_figure import draw_anisotropy
from shipboard.layers._from_picks import corrected_profile, residuals_against

_SIGNIFICANCE_LEVEL = 0.05
_FEWEST_PICKS = 15
_LEAST_COVERAGE = 0.25  # as `azimuth_coverage` measures it
_FEWEST_STATIONS = 3  # with fewer, dip and lateral change can pass for anisotropy
_MOST_NODES = 100
_SHALLOWEST_LAST_NODE = 0.01  # of the deepest ray's depth; shallower nodes were probably not given in metres


def invert_anisotropy(
    *,
    stations: PathLike,
    shots: Paths,
    picks: Paths,
    out: PathLike,
    profile: PathLike | None = None,
    depths_m: Sequence[float] | None = None,
    prior_m_s: float = 200.0,
    source_depth_m: float | None = None,
    sound_speed: SpeedOption = None,
    bathymetry: PathLike | None = None,
    water_depth_m: float | None = None,
) -> Summary:
    """Fit cos 2 (azimuth - fast azimuth) to the residuals of P picks, and test whether it is significant.

    Parameters
    ----------
    stations : path
        The table of stations.
    shots : path or paths
        The shot tables or logs.
    picks : path or paths
        Pick files, or folders of them.
    out : path
        The folder for anisotropy.csv, residuals.csv, two figures and summary.json.
    profile : path, optional
        The 1-D profile that the residuals are relative to. By default one is inverted from the picks.
    depths_m : sequence of floats, optional
        Up to 100 depths below the seafloor at which the amplitude is found. By default four, down to the deepest ray.
    prior_m_s : float, default 200
        The prior sigma of the amplitude at each of those depths.
    source_depth_m : float, optional
        The depth of every shot below the sea surface. By default it comes from the shot tables.
    sound_speed : path or float, optional
        A cast, or a speed in m/s. The default is 1500 m/s.
    bathymetry : path, optional
        A grid of the seafloor. By default the seafloor is inferred from the stations and shots.
    water_depth_m : float, optional
        The depth of a flat seafloor, in place of `bathymetry`.

    Returns
    -------
    dict
        The summary. Beside the inputs, settings, figures and warnings that every command reports, it holds:

        - `fast_azimuth_deg`, `sigma_fast_azimuth_deg`: the fast direction, from 0 to 180 clockwise from north.
        - `amplitude_s`, `sigma_amplitude_s`: the amplitude of the cosine in the residuals.
        - `percent`, `sigma_percent`: 100 (Vmax - Vmin) / Vmean, of the horizontal velocity.
        - `p_value`, `significant`: the result of the F-test, and whether it is under 0.05.
        - `rms_s`, `rms_isotropic_s`: the RMS residual with and without the fitted anisotropy.
        - `picks`, `rejected_picks`: their counts.
        - `damping`: the damping that was chosen for the shot and station corrections.
    """
    check_range("--prior", prior_m_s, 1, 5000, "metres a second")
    for depth_m in depths_m or ():
        check_range("--depths", depth_m, 0, 2e5, "metres below the seafloor")
    if depths_m and len(depths_m) > _MOST_NODES:
        raise InputError(f"--depths takes at most {_MOST_NODES} nodes")
    ocean = OceanOptions.of(sound_speed, bathymetry, water_depth_m)
    times = TravelTimes.read(stations, shots, picks, source_depth_m, ocean)
    times.need(_FEWEST_PICKS, "anisotropy")
    azimuth_deg = times.azimuth_deg
    if azimuth_coverage(azimuth_deg) < _LEAST_COVERAGE:
        raise InsufficientData("anisotropy needs rays in three directions or more, and these run along one or two")

    inputs = times.inputs | {"profile": Path(profile) if profile else None}
    settings = {"depths_m": depths_m, "prior_m_s": prior_m_s, "source_depth_m": source_depth_m}
    with output("invert anisotropy", Path(out), inputs, settings) as result:
        announce("Inverting for anisotropy")
        crust = read_profile(Path(profile))[0] if profile else corrected_profile(times).profile
        residuals = residuals_against(times, crust)
        nodes_m = _nodes_m(depths_m, float(residuals.rays.turning_m.max()))
        anisotropy = _anisotropy.invert_anisotropy(residuals, azimuth_deg, nodes_m, prior_m_s)
        significant = anisotropy.p_value < _SIGNIFICANCE_LEVEL

        write_table(result.folder / "anisotropy.csv", _depth_table(anisotropy, crust, prior_m_s))
        draw_anisotropy(result.figure("anisotropy.png"), azimuth_deg, anisotropy, prior_m_s, significant)
        times.report(result, anisotropy.fit.residual, anisotropy.pick_sigma_s, anisotropy.used, azimuth_deg=azimuth_deg)
        if not significant:
            text = (
                "There is no significant anisotropy: an isotropic crust would show as much in "
                f"{anisotropy.p_value:.0%} of surveys, so the fast azimuth means nothing."
            )
            result.warnings.append(KindedWarning(WarningKind.NO_ANISOTROPY, text))
        elif len(np.unique(times.arrivals.station)) < _FEWEST_STATIONS:
            result.warnings.append("With under three stations, dip and lateral change can pass for anisotropy.")
        result.summary |= _summary(anisotropy, significant)
    return result.summary


def _nodes_m(depths_m: Sequence[float] | None, deepest_ray_m: float) -> Array:
    if not depths_m:
        return default_nodes_m(deepest_ray_m)
    if 0 < max(depths_m) < _SHALLOWEST_LAST_NODE * deepest_ray_m:
        raise InputError(f"--depths end at {max(depths_m):g}, and the rays reach {deepest_ray_m:.0f} m; give metres")
    return np.unique(np.array(depths_m, float))


def _depth_table(anisotropy: Anisotropy, crust: Profile, prior_m_s: float) -> dict[str, Array]:
    """The columns of anisotropy.csv. `resolved` is the share of the prior's variance that the data take away."""
    percent_per_m_s = 200 / crust.at(anisotropy.depth_m)
    return {
        "depth_m": anisotropy.depth_m,
        "amplitude_m_s": anisotropy.amplitude_m_s,
        "sigma_m_s": anisotropy.sigma_m_s,
        "percent": anisotropy.amplitude_m_s * percent_per_m_s,
        "sigma_percent": anisotropy.sigma_m_s * percent_per_m_s,
        "resolved": 1 - (anisotropy.sigma_m_s / prior_m_s) ** 2,
    }


def _summary(anisotropy: Anisotropy, significant: bool) -> Summary:
    return {
        "fast_azimuth_deg": anisotropy.fast_azimuth_deg.value,
        "sigma_fast_azimuth_deg": anisotropy.fast_azimuth_deg.sigma,
        "amplitude_s": anisotropy.amplitude_s.value,
        "sigma_amplitude_s": anisotropy.amplitude_s.sigma,
        "percent": anisotropy.percent.value,
        "sigma_percent": anisotropy.percent.sigma,
        "significant": significant,
        "p_value": anisotropy.p_value,
        "rms_isotropic_s": rms(anisotropy.isotropic_residual_s[anisotropy.used]),
        "damping": anisotropy.fit.damping,
    }
