"""The command `obsdeck invert scholte`. The method is in `_scholte.py`."""

import math
from pathlib import Path

import numpy as np
from scipy.spatial import KDTree

from obsdeck.basics._arguments import PathLike, Paths, check_range
from obsdeck.basics._errors import RunError
from obsdeck.basics._progress import announce
from obsdeck.basics._types import Array
from shipboard.experiment._least_squares import variance_reduction
from shipboard.formats.models._netcdf_grid import write_grid
from shipboard.formats.models._profile_table import read_profile
from shipboard.jobs._map_nodes import map_axes
from shipboard.jobs._ocean_inputs import OceanOptions, SpeedOption
from shipboard.jobs._output import Summary, output, rms
from shipboard.jobs._travel_time_inputs import TravelTimes
from shipboard.layers import _scholte
from shipboard.layers._scholte import ScholteMap, moduli
from shipboard.layers._scholte_figure import draw_scholte

_FEWEST_PICKS = 6
_SPACING_M = 40.0
_MAP_MARGIN = 0.08  # of the array's width

# Of young lavas (Sohn, Webb and Hildebrand, 2004).
_VP_M_S = 2200.0
_DENSITY_KG_M3 = 2410.0

# A node is shown if its error is small, and it is either beside a ray, or near one and resolved.
_MOST_RELATIVE_ERROR = 0.2
_BESIDE_A_RAY = 0.04  # of the array's width
_NEAR_A_RAY = 0.12
_LEAST_RESOLVED = 0.3  # the share of the prior's variance that the data take away
_MOST_RAYS = 2000  # that distances are measured to
_POINTS_ON_RAY = 40

# A warning is given beyond each of these.
_HIGHEST_SHOT_M = 200.0  # the median height above the seafloor
_WATER_M_S = 1450.0  # no Scholte wave outruns the water
_POOR_FIT = 0.06  # the RMS residual, over the median time


def invert_scholte(
    *,
    stations: PathLike,
    shots: Paths,
    picks: Paths,
    out: PathLike,
    profile: PathLike | None = None,
    vp_m_s: float | None = None,
    density_kg_m3: float | None = None,
    speed_ratio: float = 1.0,
    spacing_m: float | None = None,
    source_depth_m: float | None = None,
    sound_speed: SpeedOption = None,
    bathymetry: PathLike | None = None,
    water_depth_m: float | None = None,
) -> Summary:
    """Map shear velocity, and the elastic moduli, from Scholte picks.

    Parameters
    ----------
    stations : path
        The table of stations.
    shots : path or paths
        The shot tables or logs.
    picks : path or paths
        Pick files, or folders of them.
    out : path
        The folder for map.nc, residuals.csv, two figures and summary.json.
    profile : path, optional
        A profile table, whose top gives the defaults of the next two.
    vp_m_s : float, optional
        The P velocity for the moduli. The default is the profile's, or else 2200.
    density_kg_m3 : float, optional
        The density for the moduli. The default is the profile's, if it states one, or else 2410.
    speed_ratio : float, default 1
        The Scholte wave's speed over the shear velocity. It is about 0.9 over a uniform seafloor.
    spacing_m : float, optional
        The distance between the map's nodes. The default is 40, halved or doubled to suit the survey.
    source_depth_m : float, optional
        The depth of every shot below the sea surface. By default it comes from the shot tables.
    sound_speed, bathymetry, water_depth_m : optional
        Accepted as by the other inversions. They do not change the map.

    Returns
    -------
    dict
        The summary. Beside the inputs, settings, figures and warnings that every command reports, it holds:

        - `mean_vs_m_s`: the picks' total range over their total time, divided by `speed_ratio`.
        - `vs_range_m_s`, `usual_sigma_m_s`: the least and greatest velocity on the map, and its median sigma.
        - `rms_s`, `rms_uniform_s`: the RMS residual of the map, and of the mean velocity alone.
        - `picks`, `rejected_picks`: their counts.
        - `variance_reduction`: the share of the uniform model's weighted variance that the map explains.
        - `damping`, `strike_deg`, `length_m`: of the likeliest prior. The strike is None if that is isotropic.
        - `shear_modulus_pa`, `lame_lambda_pa`, `bulk_modulus_pa`, `young_modulus_pa`, `poisson_ratio`: at the mean
          shear velocity, or None if that would make Poisson's ratio negative.
    """
    check_range("--vp", vp_m_s, 100, 15_000, "metres a second")
    check_range("--density", density_kg_m3, 500, 15_000, "kilograms a cubic metre")
    check_range("--speed-ratio", speed_ratio, 0.3, 1, "a ratio")
    ocean = OceanOptions.of(sound_speed, bathymetry, water_depth_m)
    times = TravelTimes.read(stations, shots, picks, source_depth_m, ocean, "Scholte")
    times.need(_FEWEST_PICKS, "a Scholte-wave map")
    profile_path = Path(profile) if profile else None
    vp_m_s, density_kg_m3 = _vp_and_density(vp_m_s, density_kg_m3, profile_path)
    ends_m = np.vstack(times.ends_m)
    axes = map_axes(ends_m, spacing_m, _SPACING_M, _MAP_MARGIN * np.ptp(ends_m, axis=0).max())

    inputs = times.inputs | {"profile": profile_path}
    settings = {
        "vp_m_s": vp_m_s,
        "density_kg_m3": density_kg_m3,
        "speed_ratio": speed_ratio,
        "spacing_m": spacing_m,
        "source_depth_m": source_depth_m,
    }
    with output("invert scholte", Path(out), inputs, settings) as result:
        announce("Inverting the Scholte waves")
        speeds = _scholte.invert_scholte(*times.ends_m, times.time_s, times.sigma_s)
        used = speeds.used
        vs_m_s, sigma_m_s = _shear_velocity_grids(times, speeds, axes, speed_ratio)

        layers = {"vs_m_s": ("Shear velocity", vs_m_s), "sigma_m_s": ("Posterior sigma of it", sigma_m_s)}
        for name, values in _physical_moduli(vp_m_s, vs_m_s, density_kg_m3).items():
            title = name.removesuffix("_pa").replace("_", " ").capitalize()
            layers[name] = title, values
        write_grid(result.folder / "map.nc", times.geometry.frame, axes, layers)
        draw_scholte(result.figure("map.png"), times.geometry.frame, axes, vs_m_s, sigma_m_s, times.ends_m, used)
        times.report(result, speeds.residual_s, speeds.pick_sigma_s, used)

        range_m = times.arrivals.range_m(times.geometry)[used]
        time_s = times.time_s[used]
        mean_m_s = range_m.sum() / time_s.sum()
        mean_vs_m_s = mean_m_s / speed_ratio
        uniform_residual_s = time_s - range_m / mean_m_s
        result.warnings += _warnings_about(times, speeds, mean_m_s)
        if np.nanmax(vs_m_s) >= _fastest_vs_m_s(vp_m_s):
            result.warnings.append(
                f"A Vp of {vp_m_s:.0f} m/s is too slow for part of the map, which has no moduli; give --vp."
            )
        explained = variance_reduction(uniform_residual_s, speeds.residual_s[used], speeds.pick_sigma_s[used])
        result.summary |= {
            "mean_vs_m_s": mean_vs_m_s,
            "vs_range_m_s": [np.nanmin(vs_m_s), np.nanmax(vs_m_s)],
            "usual_sigma_m_s": np.nanmedian(sigma_m_s),
            "rms_uniform_s": rms(uniform_residual_s),
            "variance_reduction": explained,
            "damping": speeds.fit.damping,
            "strike_deg": speeds.strike_deg,
            "length_m": speeds.length_m,
            **_physical_moduli(vp_m_s, mean_vs_m_s, density_kg_m3),
        }
    return result.summary


def _vp_and_density(vp_m_s: float | None, density_kg_m3: float | None, profile: Path | None) -> tuple[float, float]:
    """Each as given, or else from the top of the profile, or else that of young lavas."""
    if profile:
        rock, assumed_columns = read_profile(profile)
        vp_m_s = vp_m_s or rock.vp_m_s[0]
        if "density_kg_m3" not in assumed_columns:
            density_kg_m3 = density_kg_m3 or rock.density_kg_m3[0]
    return vp_m_s or _VP_M_S, density_kg_m3 or _DENSITY_KG_M3


def _fastest_vs_m_s(vp_m_s: float) -> float:
    """The shear velocity beyond which Poisson's ratio is negative."""
    return vp_m_s / math.sqrt(2)


def _physical_moduli(vp_m_s: float, vs_m_s: Array, density_kg_m3: float) -> dict[str, Array]:
    """The moduli, with NaN where the shear velocity is too fast for this Vp."""
    return moduli(vp_m_s, np.where(vs_m_s < _fastest_vs_m_s(vp_m_s), vs_m_s, np.nan), density_kg_m3)


def _distance_to_rays(times: TravelTimes, used: Array, nodes_m: Array) -> Array:
    """Each node's distance from the nearest ray, as a share of the array's width."""
    shot_m, station_m = times.ends_m
    step = math.ceil(used.sum() / _MOST_RAYS)
    on_rays_m = np.linspace(shot_m[used][::step], station_m[used][::step], _POINTS_ON_RAY).reshape(-1, 2)
    distance_m, _ = KDTree(on_rays_m).query(nodes_m)
    return np.asarray(distance_m / np.ptp(on_rays_m, axis=0).max())


def _shear_velocity_grids(
    times: TravelTimes, speeds: ScholteMap, axes: dict[str, Array], speed_ratio: float
) -> tuple[Array, Array]:
    """Shear velocity and its sigma on the map's nodes, with NaN where the rays do not resolve it."""
    nodes_m = np.dstack(np.meshgrid(axes["x_m"], axes["y_m"])).reshape(-1, 2)
    speed_m_s, sigma_m_s, resolved = speeds.at(nodes_m)
    distance = _distance_to_rays(times, speeds.used, nodes_m)
    near_and_resolved = (distance < _NEAR_A_RAY) & (resolved > _LEAST_RESOLVED)
    shown = (sigma_m_s / speed_m_s < _MOST_RELATIVE_ERROR) & ((distance < _BESIDE_A_RAY) | near_and_resolved)
    if not shown.any():
        raise RunError("the Scholte picks disagree too much to give a velocity anywhere; look at them")
    shape = len(axes["y_m"]), len(axes["x_m"])
    vs_m_s = np.where(shown, speed_m_s / speed_ratio, np.nan)
    vs_sigma_m_s = np.where(shown, sigma_m_s / speed_ratio, np.nan)
    return vs_m_s.reshape(shape), vs_sigma_m_s.reshape(shape)


def _warnings_about(times: TravelTimes, speeds: ScholteMap, mean_m_s: float) -> list[str]:
    warnings = []
    shots = times.geometry.shots.take(times.arrivals.shot)
    above_shallowest_station_m = times.geometry.stations.state[:, 2].min() - shots.state[:, 2]
    height_m = np.where(np.isfinite(shots.altitude_m), shots.altitude_m, above_shallowest_station_m)
    if np.median(height_m) > _HIGHEST_SHOT_M:
        warnings.append(
            "The shots are far above the seafloor, and their time in the water is still in the Scholte picks."
        )
    if mean_m_s > _WATER_M_S:
        warnings.append(
            f"No Scholte wave outruns the water, and these go at {mean_m_s:.0f} m/s; check the picks' phase."
        )
    if rms(speeds.residual_s[speeds.used]) > _POOR_FIT * np.median(times.time_s[speeds.used]):
        warnings.append("The Scholte picks fit poorly, so they may not all be of one wave; look at them.")
    return warnings
