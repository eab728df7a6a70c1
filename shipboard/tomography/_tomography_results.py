"""What `invert tomo` writes: the model, its tables, its figures, its warnings and its summary."""

import numpy as np
from scipy.ndimage import uniform_filter

from obsdeck.basics._progress import announce
from obsdeck.basics._types import Array
from obsdeck.tables._table import write_table
from shipboard.formats.models._model_file import SavedModel, write_model
from shipboard.formats.models._tomo2d import write_mesh
from shipboard.forward._grid_model import GridModel, as_percent
from shipboard.forward._lookup import resampled
from shipboard.jobs._output import Output, Summary, rms
from shipboard.jobs._travel_time_inputs import TravelTimes
from shipboard.tomography._appraisal import Resolution, resolution
from shipboard.tomography._fit_figure import draw_fit
from shipboard.tomography._model_figure import ModelView, draw_model, draw_resolution
from shipboard.tomography._tomography import Tomogram

# A node is covered if the mean derivative weight sum in a window of the model's nodes round it is large enough.
_COVERAGE_WINDOW_2D = 9, 1, 3
_COVERAGE_WINDOW_3D = 3, 3, 3
_LEAST_COVERAGE = 0.5  # of the inversion's spacing: the least weight sum that counts as a ray

_DEEP_RAYS_PERCENTILE = 90  # of the turning depths
_STEEP_RAYS_DEPTH = 0.1  # of the depth that deep rays reach: above it, rays are too steep to measure anisotropy well

# When to warn.
_POOR_CHI_SQUARED = 4
_POOR_RMS = 0.5  # of the starting RMS; a fit is poor if it is over both this and that chi-squared
_POOR_CHECKERBOARD = 0.5  # a correlation
_NEAR_BASE = 0.97  # of the model's depth
_MOST_RAYS_NEAR_BASE = 0.01  # a share of them
_FASTEST_ROCK_M_S = 9000.0


def _resolution_on_model(tomogram: Tomogram, checker_m: float) -> Resolution:
    """The tests of resolution, interpolated from the inversion's nodes to the model's."""
    tests = resolution(tomogram, checker_m)
    nodes = tomogram.unknowns.layout.nodes
    axes = tomogram.best.model.axes
    return Resolution(
        weight_sum_m=resampled(tests.weight_sum_m, nodes, axes),
        checkers=resampled(tests.checkers, nodes, axes),
        recovered=resampled(tests.recovered, nodes, axes),
    )


def _covered(tomogram: Tomogram, weight_sum_m: Array) -> Array:
    """Whether rays pass each node of the model."""
    window = _COVERAGE_WINDOW_2D if tomogram.best.model.line else _COVERAGE_WINDOW_3D
    nearby_m = uniform_filter(weight_sum_m, window, mode="nearest")
    return np.asarray(nearby_m > _LEAST_COVERAGE * tomogram.unknowns.layout.spacing_m)


def _mean_profile(model: GridModel, covered: Array) -> dict[str, Array]:
    """The columns of profile.csv. The mean is of log velocity, over the covered nodes, or over all if none is."""
    weight = covered + 1e-9
    mean_log_vp = (np.log(model.vp_m_s) * weight).sum(axis=(0, 1)) / weight.sum(axis=(0, 1))
    percent, azimuth_deg = as_percent(model.anisotropy)
    return {
        "depth_m": model.depth_m,
        "vp_m_s": np.exp(mean_log_vp),
        "anisotropy_percent": percent,
        "fast_azimuth_deg": azimuth_deg,
    }


def _checkerboard_correlation(tests: Resolution, covered: Array) -> float:
    """Of the true and the recovered checkerboard. A covered node counts by its weight sum, up to the median one."""
    most_m = np.median(tests.weight_sum_m[covered]) if covered.any() else 1
    weight = np.minimum(tests.weight_sum_m, most_m) * covered + 1e-12
    covariance = np.cov(tests.checkers.ravel(), tests.recovered.ravel(), aweights=weight.ravel())
    return float(covariance[0, 1] / np.sqrt(covariance[0, 0] * covariance[1, 1] + 1e-30))


def _warnings(tomogram: Tomogram, covered: Array, checkerboard_correlation: float) -> list[str]:
    best = tomogram.best
    warnings = []
    starting_rms_s = tomogram.history[0].rms_s
    if best.chi_squared > _POOR_CHI_SQUARED and rms(best.residual_s[best.used]) > _POOR_RMS * starting_rms_s:
        warnings.append(
            f"The model fits poorly: chi-squared is {best.chi_squared:.0f}. Look for wrong positions, clocks or picks "
            "in the residuals, or give the picks larger sigmas."
        )
    if checkerboard_correlation < _POOR_CHECKERBOARD:
        warnings.append("The checkerboard is poorly recovered: features of its size or smaller are not to be trusted.")
    base_m = best.model.depth_m[-1]
    if np.mean(best.rays.turning_m > _NEAR_BASE * base_m) > _MOST_RAYS_NEAR_BASE:
        warnings.append(f"Rays run along the model's base, at {base_m:.0f} m; give a greater --depth.")
    fastest_m_s = best.model.vp_m_s[covered].max(initial=0)
    if fastest_m_s > _FASTEST_ROCK_M_S:
        warnings.append(
            f"The model reaches {fastest_m_s:.0f} m/s, which no rock here can; check the picks and positions."
        )
    return warnings


def _write_model_files(
    result: Output, times: TravelTimes, tomogram: Tomogram, tests: Resolution, covered: Array, anomaly: Array
) -> None:
    """Writes model.nc, a 2-D model's tomo2d mesh, and any station terms."""
    model = tomogram.best.model
    water = tomogram.observed.water
    terms_s = {}
    if tomogram.unknowns.term_s:
        names = times.geometry.stations.names[np.unique(times.arrivals.station)]
        terms_s = dict(zip(names, tomogram.best.terms_s, strict=True))
        write_table(result.folder / "station_terms.csv", {"station": names, "correction_s": tomogram.best.terms_s})
    layers = {
        "anomaly_percent": ("velocity, against the mean at that depth", anomaly),
        "derivative_weight_sum_m": (
            "length of ray that the nearest node of the inversion has a share in",
            tests.weight_sum_m,
        ),
        "covered": ("1 where rays pass", covered),
        "checkerboard_percent": ("the checkerboard that was tested", tests.checkers),
        "recovered_percent": ("the checkerboard as it was recovered", tests.recovered),
    }
    saved = SavedModel(model, times.geometry.frame, water, tomogram.damping, terms_s)
    write_model(result.folder / "model.nc", saved, layers)
    if model.line:
        water_m_s = water.mean_to(max(model.floor_m.mean(), 1))
        write_mesh(result.folder / "model.smesh", model, water_m_s)


def _write_residuals(result: Output, times: TravelTimes, tomogram: Tomogram) -> None:
    best = tomogram.best
    of_rays = {"azimuth_deg": times.azimuth_deg, "turning_m": best.rays.turning_m, "water_s": best.rays.water_s}
    draw_fit(result.figure("residuals.png"), times.arrivals.range_m(times.geometry), of_rays, tomogram)
    times.tabulate(result, best.residual_s, times.sigma_s, best.used, **of_rays)


def _strongest_anisotropy(model: GridModel, profile: dict[str, Array], deep_m: float) -> Summary:
    """The summary's entries for anisotropy, from the depths at which rays run level enough to measure it."""
    depth_m = profile["depth_m"]
    measurable = (depth_m >= _STEEP_RAYS_DEPTH * deep_m) & (depth_m <= deep_m)
    strongest = (profile["anisotropy_percent"] * measurable).argmax()
    anisotropic = model.anisotropy.any()
    return {
        "anisotropy_percent": profile["anisotropy_percent"][strongest],
        "fast_azimuth_deg": profile["fast_azimuth_deg"][strongest] if anisotropic else None,
        "anisotropy_depth_m": depth_m[strongest] if anisotropic else None,
    }


def write_results(result: Output, times: TravelTimes, tomogram: Tomogram, checker_m: float) -> None:
    """Tests the tomogram's resolution with squares `checker_m` wide, and writes all of its results."""
    announce("Testing resolution")
    best = tomogram.best
    model = best.model
    layout = tomogram.unknowns.layout
    tests = _resolution_on_model(tomogram, checker_m)
    covered = _covered(tomogram, tests.weight_sum_m)
    whole_profile = _mean_profile(model, covered)
    anomaly = 100 * (model.vp_m_s / whole_profile["vp_m_s"] - 1)
    _write_model_files(result, times, tomogram, tests, covered, anomaly)

    deepest_m = best.rays.turning_m[best.used].max()
    reached = model.depth_m <= max(deepest_m, model.depth_m[1])
    profile = {name: column[reached] for name, column in whole_profile.items()}
    write_table(result.folder / "profile.csv", profile)

    view = ModelView(model, times.geometry, covered, np.percentile(best.rays.turning_m, _DEEP_RAYS_PERCENTILE))
    draw_model(result.figure("model.png"), view, anomaly, profile)
    draw_resolution(result.figure("resolution.png"), view, tests)
    _write_residuals(result, times, tomogram)

    correlation = _checkerboard_correlation(tests, covered)
    result.warnings += _warnings(tomogram, covered, correlation)
    result.summary |= {
        "dimensions": 2 if model.line else 3,
        "spacing_m": layout.spacing_m,
        "nodes": [len(axis) for axis in layout.nodes],
        "deepest_ray_m": deepest_m,
        "most_rays_within_m": view.deep_m,
        "chi_squared": best.chi_squared,
        "all_picks_rms_s": rms(best.residual_s),
        "all_picks_chi_squared": np.mean(best.misfit**2),
        "starting_rms_s": tomogram.history[0].rms_s,
        "damping": tomogram.damping,
        "steps": [step._asdict() for step in tomogram.history[1:]],
        "anomaly_range_percent": np.percentile(anomaly[covered], [1, 99]) if covered.any() else [0, 0],
        "checker_m": checker_m,
        "checkerboard_correlation": correlation,
        **_strongest_anisotropy(model, profile, view.deep_m),
    }
