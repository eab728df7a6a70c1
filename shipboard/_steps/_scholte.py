"""`obsdeck invert scholte`."""

import math
from pathlib import Path

import numpy as np
from scipy.spatial import KDTree

from obsdeck._arguments import PathLike, Paths, check_range
from obsdeck._errors import RunError
from obsdeck._progress import announce
from obsdeck._types import Array
from shipboard._steps._first_breaks import Times
from shipboard._steps._maps import map_axes
from shipboard._steps._ocean import OceanOptions, SpeedOption
from shipboard._steps._output import Summary, output, rms
from shipboard.formats._grid import write_grid
from shipboard.formats._profile import read_profile
from shipboard.inversion import _scholte
from shipboard.inversion._least_squares import variance_reduction
from shipboard.quicklook._scholte_figure import draw_scholte

_FEWEST_PICKS, _SPACING_M = 6, 40.0
_VP_M_S, _DENSITY_KG_M3 = 2200.0, 2410.0  # of young lavas (Sohn, Webb and Hildebrand, 2004)
_NEAR_A_RAY, _BESIDE_A_RAY = 0.12, 0.04  # of the array's width
_LEAST_RESOLVED, _MOST_ERROR = 0.3, 0.2
_POOR_FIT = 0.06  # of the usual time
_HIGHEST_SHOT_M, _WATER_M_S = 200.0, 1450.0


def _resolved(times: Times, used: Array, nodes_m: Array, error: Array, gained: Array) -> Array:
    start_m, end_m = (own[used][:: -(-used.sum() // 2000)] for own in times.ends_m)
    rays_m = np.linspace(start_m, end_m, 40).reshape(-1, 2)
    off = KDTree(rays_m).query(nodes_m)[0] / np.ptp(rays_m, axis=0).max()
    return np.asarray(
        (error < _MOST_ERROR) & ((off < _BESIDE_A_RAY) | (off < _NEAR_A_RAY) & (gained > _LEAST_RESOLVED))
    )


def _doubts(times: Times, mean_m_s: float) -> list[str]:
    shots, stations = times.geometry.shots.take(times.arrivals.shot), times.geometry.stations
    height_m = np.where(np.isfinite(shots.altitude_m), shots.altitude_m, stations.state[:, 2].min() - shots.state[:, 2])
    doubts = []
    if np.median(height_m) > _HIGHEST_SHOT_M:
        doubts.append(
            "The shots are far above the seafloor, and their time in the water is still in the Scholte picks."
        )
    if mean_m_s > _WATER_M_S:
        doubts.append(f"No Scholte wave outruns the water, and these go at {mean_m_s:.0f} m/s; check the picks' phase.")
    return doubts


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

    Shear velocity is the wave's speed over `speed_ratio`. The moduli take `vp_m_s` and `density_kg_m3`, or else the
    top of `profile`, or else 2200 m/s and 2410 kg/m3. The ocean's options are accepted, and change nothing.
    """
    check_range("--vp", vp_m_s, 100, 15_000, "metres a second")
    check_range("--density", density_kg_m3, 500, 15_000, "kilograms a cubic metre")
    check_range("--speed-ratio", speed_ratio, 0.3, 1, "a ratio")
    ocean = OceanOptions.of(sound_speed, bathymetry, water_depth_m)
    times = Times.read(stations, shots, picks, source_depth_m, ocean, "Scholte")
    times.need(_FEWEST_PICKS, "a Scholte-wave map")
    if profile:
        rock, assumed = read_profile(Path(profile))
        vp_m_s = vp_m_s or rock.vp_m_s[0]
        density_kg_m3 = density_kg_m3 or (None if "density_kg_m3" in assumed else rock.density_kg_m3[0])
    vp_m_s, density_kg_m3 = vp_m_s or _VP_M_S, density_kg_m3 or _DENSITY_KG_M3
    axes = map_axes(ends_m := np.vstack(times.ends_m), spacing_m, _SPACING_M, 0.08 * np.ptp(ends_m, axis=0).max())
    settings = {"vp_m_s": vp_m_s, "density_kg_m3": density_kg_m3, "speed_ratio": speed_ratio, "spacing_m": spacing_m}
    inputs = times.inputs | {"profile": Path(profile) if profile else None}
    with output("invert scholte", Path(out), inputs, settings | {"source_depth_m": source_depth_m}) as result:
        announce("Inverting the Scholte waves")
        found = _scholte.invert_scholte(*times.ends_m, times.time_s, times.sigma_s)
        nodes_m, used = np.dstack(np.meshgrid(axes["x_m"], axes["y_m"])), found.used
        speed_m_s, sigma_m_s, gained = found.at(nodes_m.reshape(-1, 2))
        shown = _resolved(times, used, nodes_m.reshape(-1, 2), sigma_m_s / speed_m_s, gained)
        if not shown.any():
            raise RunError("the Scholte picks disagree too much to give a velocity anywhere; look at them")
        vs_m_s, sigma_m_s = (
            np.where(shown, own / speed_ratio, np.nan).reshape(nodes_m.shape[:2]) for own in (speed_m_s, sigma_m_s)
        )
        solid_m_s = vp_m_s / math.sqrt(2)  # any faster, and Poisson's ratio is negative
        layers = {"vs_m_s": ("Shear velocity", vs_m_s), "sigma_m_s": ("Posterior sigma of it", sigma_m_s)}
        for name, values in _scholte.moduli(
            vp_m_s, np.where(vs_m_s < solid_m_s, vs_m_s, np.nan), density_kg_m3
        ).items():
            layers[name] = name.removesuffix("_pa").replace("_", " ").capitalize(), values
        write_grid(result.folder / "map.nc", times.geometry.frame, axes, layers)
        draw_scholte(result.figure("map.png"), times.geometry.frame, axes, vs_m_s, sigma_m_s, times.ends_m, used)
        times.report(result, found.residual_s, found.pick_sigma_s, used)
        range_m, time_s, sigma_s = (
            own[used] for own in (times.arrivals.range_m(times.geometry), times.time_s, found.pick_sigma_s)
        )
        mean_m_s = range_m.sum() / time_s.sum()
        uniform_s, mean_vs_m_s = time_s - range_m / mean_m_s, mean_m_s / speed_ratio
        result.warnings += _doubts(times, mean_m_s)
        if rms(found.residual_s[used]) > _POOR_FIT * np.median(time_s):
            result.warnings.append("The Scholte picks fit poorly, so they may not all be of one wave; look at them.")
        if np.nanmax(vs_m_s) >= solid_m_s:
            result.warnings.append(
                f"A Vp of {vp_m_s:.0f} m/s is too slow for part of the map, which has no moduli; give --vp."
            )
        result.summary |= {
            "mean_vs_m_s": mean_vs_m_s,
            "vs_range_m_s": [np.nanmin(vs_m_s), np.nanmax(vs_m_s)],
            "usual_sigma_m_s": np.nanmedian(sigma_m_s),
            "rms_uniform_s": rms(uniform_s),
            "variance_reduction": variance_reduction(uniform_s, found.residual_s[used], sigma_s),
            "damping": found.fit.damping,
            "strike_deg": found.strike_deg,
            "length_m": found.length_m,
            **_scholte.moduli(vp_m_s, np.where(mean_vs_m_s < solid_m_s, mean_vs_m_s, np.nan), density_kg_m3),
        }
    return result.summary
