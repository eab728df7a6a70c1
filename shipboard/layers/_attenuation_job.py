"""The command `obsdeck invert q`. The method is in `_attenuation.py`."""

import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from obsdeck.basics._arguments import PathLike, Paths, as_paths, check_range
from obsdeck.basics._errors import InsufficientData
from obsdeck.basics._progress import announce
from obsdeck.basics._types import Array
from obsdeck.tables._table import write_table
from shipboard.formats.models._profile_table import read_profile
from shipboard.forward._elastic import ElasticProfile, usual_rock
from shipboard.forward._layers import Rays
from shipboard.jobs._gather_inputs import GatherReader
from shipboard.jobs._ocean_inputs import OceanOptions, SpeedOption
from shipboard.jobs._output import Output, Summary, output, rms
from shipboard.jobs._travel_time_inputs import TravelTimes
from shipboard.layers import _attenuation
from shipboard.layers._attenuation import SIGNIFICANCE_LEVEL, along_line, layer_times_s, q_with_bounds
from shipboard.layers._attenuation_errors import CorrectedFit, Layering, correct_for_layering, systematic_sigma
from shipboard.layers._attenuation_figure import draw_attenuation
from shipboard.layers._profile import invert_profile
from shipboard.layers._profile_features import layer_2a_m
from shipboard.layers._smooth_profile import smooth_profile
from shipboard.layers._spectra import TStars
from shipboard.layers._t_star import Windowing

_FEWEST_TRACES = 5
_TRACES_PER_BASE = 3  # deeper layers are merged if there are too few traces
_BASE_TOLERANCE_M = 1e-3  # a base that the deepest ray just grazes is kept
_LARGE_DISAGREEMENT = 0.25  # of the top layer's 1 / Q, between the corrected fit and the plain one; it gets a warning

# Q along the line needs so many traces, and sites whose variance across the line is under this share of that along it.
_FEWEST_LATERAL_TRACES = 20
_STRAIGHT = 0.02


def invert_q(
    gathers: Paths,
    *,
    stations: PathLike,
    shots: Paths,
    picks: Paths,
    out: PathLike,
    profile: PathLike | None = None,
    layers_m: Sequence[float] | None = None,
    window_s: float = 0.06,
    lowest_hz: float = 32.0,
    synthetics: bool = True,
    reduced_m_s: float | None = None,
    source_depth_m: float | None = None,
    sound_speed: SpeedOption = None,
    bathymetry: PathLike | None = None,
    water_depth_m: float | None = None,
) -> Summary:
    """Measure the t* of each P pick in hydrophone gathers, and invert it for the Q of each layer.

    Parameters
    ----------
    gathers : path or paths
        Receiver gathers, or folders of them. Each station's hydrophone is used, if it has one.
    stations : path
        The table of stations.
    shots : path or paths
        The shot tables or logs.
    picks : path or paths
        Pick files, or folders of them.
    out : path
        The folder for t_star.csv, q.csv, lateral_q.csv (for a line), q.png and summary.json.
    profile : path, optional
        The 1-D profile that the rays run through. By default a smooth one is inverted from the picks.
    layers_m : sequence of floats, optional
        The depths below the seafloor between layers. The default is the base of layer 2A or, if the profile shows
        none, half the depth of the deepest ray.
    window_s : float, default 0.06
        The length of the window for each spectrum.
    lowest_hz : float, default 32
        The lowest frequency that is fitted.
    synthetics : bool, default True
        Whether to correct t* for what layering and the seafloor alone do to the spectra.
    reduced_m_s : float, optional
        The reduction velocity, if the gathers are stored in reduced time.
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

        - `layers`: the rows of q.csv, each with `top_m`, `base_m`, `q`, `q_low` and `q_high`. The bounds are of 95%.
          Where the data give only a lower bound, `q` and `q_high` are None.
        - `layered`, `p_value`: whether the layers fit significantly better than one Q, and the F-test's result, which
          is None if there is only one layer.
        - `uniform_q`: the one Q that fits best, or None if it is infinite.
        - `corrected`, `uncorrected_q`: whether the correction from synthetics was applied, and each layer's Q without.
        - `lateral`: the rows of lateral_q.csv, each with `along_m`, `q`, `q_low` and `q_high`; empty if not a line.
        - `varies_along_line`, `lateral_p_value`: the F-test of that variation; None if not a line.
        - `damping`: that of the variation along the line; absent if not a line.
        - `rms_s`, `picks`, `rejected_picks`: the RMS residual of t*, and the counts of traces measured and rejected.
        - `clipped_traces`: how many first arrivals were left out as clipped.
    """
    check_range("--window", window_s, 0.002, 20, "seconds")
    check_range("--lowest", lowest_hz, 0.1, 5000, "hertz")
    for depth_m in layers_m or ():
        check_range("--layers", depth_m, 0.1, 2e5, "metres below the seafloor")
    ocean = OceanOptions.of(sound_speed, bathymetry, water_depth_m)
    times = TravelTimes.read(stations, shots, picks, source_depth_m, ocean)
    gather_paths = as_paths(gathers)
    times.need(_FEWEST_TRACES, "Q")
    t_stars = TStars.read(gather_paths, GatherReader.of(reduced_m_s=reduced_m_s), times, Windowing(window_s, lowest_hz))
    count = len(t_stars.pick_rows)
    if count < _FEWEST_TRACES:
        raise InsufficientData(
            f"Q needs {_FEWEST_TRACES} unclipped first arrivals well above the noise, and has {count}"
        )

    profile_path = Path(profile) if profile else None
    inputs = {"gathers": gather_paths, **times.inputs, "profile": profile_path}
    settings = {
        "window_s": window_s,
        "lowest_hz": lowest_hz,
        "layers_m": layers_m,
        "synthetics": synthetics,
        "reduced_m_s": reduced_m_s,
        "source_depth_m": source_depth_m,
    }
    with output("invert q", Path(out), inputs, settings) as result:
        announce("Inverting for Q")
        layering = _layering(times, t_stars.pick_rows, profile_path, layers_m)
        uncorrected = _attenuation.invert_q(layering.times_s, t_stars.t_star_s, t_stars.sigma_s)
        fit = CorrectedFit(preferred=uncorrected, correction_s=np.zeros(count), alternative=uncorrected)
        if synthetics and t_stars.can_be_modelled:
            fit = correct_for_layering(t_stars, layering, uncorrected)
        elif synthetics:
            result.warnings.append(
                "Synthetics would take too long, so t* holds the effect of layering: Q may be far out."
            )
        attenuation = fit.preferred
        systematic = systematic_sigma(t_stars, layering, fit)

        layers = _layer_rows(fit, layering.bases_m, systematic)
        write_table(result.folder / "q.csv", {name: [layer[name] for layer in layers] for name in layers[0]})
        table = _t_star_table(t_stars, fit)
        write_table(result.folder / "t_star.csv", table)
        lateral = _report_lateral(result, t_stars, layering, fit, systematic[0])
        draw_attenuation(result.figure("q.png"), t_stars.gathers, table, layers, lateral, layering.rays.turning_m.max())

        result.warnings[:0] = times.warnings
        if abs(fit.disagreement[0]) > _LARGE_DISAGREEMENT * attenuation.chosen.model[0]:
            result.warnings.append(
                "Ray theory and synthetics fit t* about equally, and disagree on Q; its range covers both."
            )
        result.summary |= {
            "layers": layers,
            "layered": attenuation.is_layered,
            "p_value": attenuation.p_value if len(layering.bases_m) else None,
            "uniform_q": _finite_q(attenuation.uniform.model[0]),
            "corrected": fit.correction_s.any(),
            "uncorrected_q": [_finite_q(inverse_q) for inverse_q in uncorrected.layered.model],
            "clipped_traces": sum(gather.spectra.clipped.sum() for gather in t_stars.gathers),
            "rms_s": rms(attenuation.chosen.residual[attenuation.used]),
            "picks": count,
            "rejected_picks": (~attenuation.used).sum(),
        }
    return result.summary


def _finite_q(inverse_q: float) -> float | None:
    return 1 / inverse_q if inverse_q > 0 else None


def _rock(times: TravelTimes, profile: Path | None) -> tuple[ElasticProfile, float]:
    """The crust, and the depth of the base of layer 2A, or NaN.

    A crust that is inverted from the picks is the smooth one, since a false step would echo in the synthetics.
    """
    if profile:
        rock, _ = read_profile(profile)
        return rock, layer_2a_m(rock)
    fit = invert_profile(times.entries, times.time_s, times.sigma_s)
    smooth, _ = smooth_profile(fit.curve, fit.profile)
    _, median_base_m, _ = fit.spread_of(layer_2a_m)
    return usual_rock(smooth), median_base_m


def _layering(times: TravelTimes, pick_rows: Array, profile: Path | None, layers_m: Sequence[float] | None) -> Layering:
    """Trace the measured picks' rays, and divide the crust that they sample into layers."""
    rock, base_of_2a_m = _rock(times, profile)
    _, _, every_ray = times.entries.through(rock)
    rays = Rays(**{name: column[pick_rows] for name, column in vars(every_ray).items()})
    deepest_m = rays.turning_m.max()
    default_base_m = base_of_2a_m if math.isfinite(base_of_2a_m) else deepest_m / 2
    bases_m = np.unique(layers_m or [default_base_m])
    reached = (bases_m > 0) & (bases_m < deepest_m + _BASE_TOLERANCE_M)
    bases_m = bases_m[reached][: len(pick_rows) // _TRACES_PER_BASE]
    return Layering(rock, rays, bases_m, bool(layers_m), layer_times_s(rock, rays, bases_m))


def _layer_rows(fit: CorrectedFit, bases_m: Array, systematic: Array) -> list[dict[str, float]]:
    """The rows of q.csv. Half the disagreement counts as a sigma, so that the 95% bounds reach the alternative fit."""
    chosen = fit.preferred.chosen
    sigmas = np.sqrt(chosen.sigma**2 + systematic**2 + (fit.disagreement / 2) ** 2)
    edges_m = [0, *bases_m, math.nan] if fit.preferred.is_layered else [0, math.nan]
    rows = []
    for layer, sigma in enumerate(sigmas):
        depths_m = {"top_m": edges_m[layer], "base_m": edges_m[layer + 1]}
        rows.append(depths_m | q_with_bounds(chosen.model[layer], sigma))
    return rows


def _t_star_table(t_stars: TStars, fit: CorrectedFit) -> dict[str, Array]:
    geometry = t_stars.times.geometry
    arrivals = t_stars.times.arrivals.take(t_stars.pick_rows)
    return {
        "shot": geometry.shots.names[arrivals.shot],
        "station": geometry.stations.names[arrivals.station],
        "range_m": arrivals.range_m(geometry),
        "t_star_s": t_stars.t_star_s,
        "sigma_s": fit.preferred.sigma_s,
        "correction_s": fit.correction_s,
        "predicted_s": t_stars.t_star_s - fit.preferred.chosen.residual,
        "used": fit.preferred.used,
    }


def _report_lateral(
    result: Output, t_stars: TStars, layering: Layering, fit: CorrectedFit, top_systematic: float
) -> dict[str, Array] | None:
    """Find the top layer's Q along a line that was recorded at two places or more, and write and return its table."""
    times = t_stars.times
    arrivals = times.arrivals.take(t_stars.pick_rows)
    sites_m = np.vstack([end_m[t_stars.pick_rows] for end_m in times.ends_m])
    variance_across, variance_along = np.linalg.eigvalsh(np.cov(sites_m.T))
    too_few = len(np.unique(arrivals.station)) < 2 or fit.preferred.used.sum() < _FEWEST_LATERAL_TRACES
    if too_few or variance_across > _STRAIGHT * variance_along:
        result.summary |= {"lateral": [], "varies_along_line": None, "lateral_p_value": None}
        return None

    stations_m, shots_m = times.geometry.along_line_m()
    ends_m = np.column_stack([shots_m[arrivals.shot], stations_m[arrivals.station]])
    lateral = along_line(fit.preferred, layering.times_s, t_stars.t_star_s - fit.correction_s, ends_m)
    shared_sigma = float(np.sqrt(top_systematic**2 + fit.disagreement[0] ** 2 / 4))
    sigmas = np.hypot(lateral.sigma, shared_sigma)
    rows = []
    for along_m, inverse_q, sigma in zip(lateral.nodes_m, lateral.inverse_q, sigmas, strict=True):
        rows.append({"along_m": along_m} | q_with_bounds(inverse_q, sigma))
    result.summary |= {
        "lateral": rows,
        "varies_along_line": lateral.p_value < SIGNIFICANCE_LEVEL,
        "lateral_p_value": lateral.p_value,
        "damping": lateral.damping,
    }
    table = {name: np.array([row[name] for row in rows]) for name in rows[0]}
    write_table(result.folder / "lateral_q.csv", table)
    return table
