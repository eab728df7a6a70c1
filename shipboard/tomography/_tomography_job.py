"""`obsdeck invert tomo`: from tables of picks to a 2-D or 3-D model. `_tomography.py` has the method."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from obsdeck.basics._arguments import PathLike, Paths, check_range
from obsdeck.basics._errors import InputError, InsufficientData
from shipboard.experiment._axis import line_through
from shipboard.experiment._executor import executor
from shipboard.experiment._smoothing import Smoothing
from shipboard.formats.models._model_file import read_model
from shipboard.formats.models._profile_table import read_profile
from shipboard.forward._grid_model import GridModel
from shipboard.forward._layers import Profile, first_arrivals
from shipboard.jobs._grid_inputs import in_one_frame, model_surface, off_the_model, pairs_on, sites_m
from shipboard.jobs._ocean_inputs import OceanOptions, SpeedOption
from shipboard.jobs._output import Summary, output
from shipboard.jobs._travel_time_inputs import TravelTimes
from shipboard.layers._from_picks import starting_profile
from shipboard.tomography._anisotropy_modes import AnisotropyOption, invert_with_anisotropy
from shipboard.tomography._grids import Layout, lay_out, usual_checker_m, usual_spacing_m
from shipboard.tomography._linear_system import Unknowns
from shipboard.tomography._tomography import Observed
from shipboard.tomography._tomography_results import write_results

_FEWEST_PICKS = 20

# The default smoothing lengths, on the inversion's grid.
_SMOOTHING_CELLS = 2.0
_SMOOTHING_LAYERS = 2.0

# The default depth of the model.
_LONG_RANGE_PERCENTILE = 99  # the range whose ray counts as the deepest
_DEPTH_PER_TURNING_DEPTH = 1.6  # of that ray, in the starting profile
_LEAST_DEPTH_OF_RANGE = 0.15  # of the greatest range


def _earliest_picks(times: TravelTimes) -> TravelTimes:
    """Only the earliest pick of each pair."""
    by_time = np.argsort(times.time_s, kind="stable")
    pair = times.arrivals.shot * len(times.geometry.stations) + times.arrivals.station
    _, first_of_pair = np.unique(pair[by_time], return_index=True)
    rows = np.sort(by_time[first_of_pair])
    left_out = len(by_time) - len(rows)
    if left_out:
        times.warnings.append(f"{left_out} picks were left out: their pairs have an earlier P pick.")
    return times.take(rows)


def _check_enough_picks(times: TravelTimes) -> None:
    times.need(_FEWEST_PICKS, "tomography")
    shots = len(np.unique(times.arrivals.shot))
    stations = len(np.unique(times.arrivals.station))
    if shots < 2 or stations < 2:
        raise InsufficientData("tomography needs at least two stations and two shots; invert profile works with one")


def _read_prior_model(path: PathLike, times: TravelTimes) -> tuple[GridModel, float | None, TravelTimes]:
    """The model in a file, the damping that it was inverted with if it says, and the picks on that model's map."""
    saved = read_model(Path(path))
    prior, geometry = in_one_frame(saved, times.geometry, Path(path))
    if off_the_model(prior, sites_m(geometry)).all():
        raise InputError("lies nowhere near the shots and stations", path)
    return prior, saved.damping, replace(times, geometry=geometry)


def _layout(
    times: TravelTimes, crust: Profile, prior: GridModel | None, spacing_m: float | None, base_m: float | None
) -> Layout:
    """The grids, with defaults for a spacing or base that is None. A line keeps the axis of a 2-D `prior` model."""
    shot_of_pick_m, station_of_pick_m = times.ends_m
    shots_m = np.unique(shot_of_pick_m, axis=0)
    stations_m = np.unique(station_of_pick_m, axis=0)
    points_m = np.vstack([shots_m, stations_m])
    line = line_through(points_m)
    if line and prior and prior.line:
        line = prior.line

    range_m = times.arrivals.range_m(times.geometry)
    long_range_m = np.percentile(range_m, [_LONG_RANGE_PERCENTILE])
    deepest_m = float(first_arrivals(crust, long_range_m).turning_m[0])
    base_m = base_m or max(_DEPTH_PER_TURNING_DEPTH * deepest_m, _LEAST_DEPTH_OF_RANGE * range_m.max())
    spacing_m = spacing_m or usual_spacing_m(shots_m, stations_m, len(range_m), line)
    seafloor = model_surface(times.geometry, times.ocean, line, times.warnings)
    return lay_out(points_m, line, seafloor, crust, spacing_m, base_m)


def _with_velocities_of(layout: Layout, prior: GridModel) -> Layout:
    vp_m_s = prior.on(*layout.start.axes).vp_m_s
    return replace(layout, start=replace(layout.start, vp_m_s=vp_m_s))


def _observed(times: TravelTimes, layout: Layout) -> Observed:
    pairs = pairs_on(layout.start, times.geometry, times.arrivals.shot, times.arrivals.station)
    water, _ = times.ocean.speed(times.geometry, times.warnings)
    return Observed(pairs, times.time_s, times.sigma_s, water)


def _unknowns(layout: Layout, observed: Observed, cells: float, layers: float, station_terms: bool) -> Unknowns:
    """Isotropic unknowns, smoothed over so many `cells` and `layers`.

    A station term is as free as the usual pick would be under a change of log slowness all along its ray.
    """
    shape = tuple(len(axis) for axis in layout.nodes)
    stations = int(observed.pairs.station.max()) + 1
    term_s = float(np.median(observed.time_s)) if station_terms else 0.0
    return Unknowns(layout, Smoothing(shape, cells, layers), anisotropic=False, stations=stations, term_s=term_s)


def invert_tomo(
    *,
    stations: PathLike,
    shots: Paths,
    picks: Paths,
    out: PathLike,
    profile: PathLike | None = None,
    model: PathLike | None = None,
    anisotropy: AnisotropyOption = None,
    station_terms: bool = False,
    spacing_m: float | None = None,
    depth_m: float | None = None,
    damping: float | None = None,
    horizontal_smoothing_m: float | None = None,
    vertical_smoothing: float | None = None,
    checker_m: float | None = None,
    source_depth_m: float | None = None,
    sound_speed: SpeedOption = None,
    bathymetry: PathLike | None = None,
    water_depth_m: float | None = None,
    scheduler: str | None = None,
) -> Summary:
    """Invert P picks for a velocity model that hangs from the seafloor: 2-D for a line, and otherwise 3-D.

    Parameters
    ----------
    stations : path
        The table of stations.
    shots : path or paths
        The tables or logs of shots.
    picks : path or paths
        The picks. The earliest `P` pick of each pair is used, and at least 20 are needed.
    out : path
        The folder for `model.nc`, `profile.csv`, `residuals.csv`, the figures and `summary.json`.
    profile : path, optional
        A table of `depth_m` and `vp_m_s` to start from. By default, a smooth profile is fitted to the picks.
    model : path, optional
        In place of `profile`: an earlier `model.nc` to update, or a tomo2d mesh to start from.
    anisotropy : str, path or tuple, optional
        "none", "solve" or "scan"; or an anisotropy to impose. That is a table in the form of `profile.csv`, or
        (percent, fast azimuth in degrees), perhaps with a third number, the depth in metres at which it has faded out.
        The default is "solve" in 3-D with 500 picks from all round, and otherwise "none".
    station_terms : bool, default False
        Also solve for a delay at each station. The delays have a mean of zero.
    spacing_m : float, optional
        The horizontal spacing of the inversion's nodes, in metres. By default it suits the survey.
    depth_m : float, optional
        The model's depth below the seafloor, in metres. The default is 1.6 times that of the deepest ray in the
        starting profile, and at least 15% of the greatest range.
    damping : float, optional
        One over the prior sigma of log velocity. By default it is lowered until the picks are fitted.
    horizontal_smoothing_m : float, optional
        The horizontal smoothing length, in metres. The default is two spacings.
    vertical_smoothing : float, optional
        The vertical smoothing length, in layers of the grid, which has 20. The default is 2.
    checker_m : float, optional
        The width of the checkerboard's squares, in metres. The default is six spacings, or more where sites are sparse.
    source_depth_m : float, optional
        The depth of every shot below the sea surface, in metres. By default it comes from `shots`.
    sound_speed : path or float, optional
        A cast's file, or a speed in m/s. The default is 1500 m/s.
    bathymetry : path, optional
        The seafloor. By default it is made from the stations and shots.
    water_depth_m : float, optional
        The depth of a flat seafloor, in metres, in place of `bathymetry`.
    scheduler : str, optional
        The address of a dask.distributed scheduler. By default the work is done on this machine.

    Returns
    -------
    dict
        The summary. Besides `version`, `obsdeck`, `command`, `inputs`, `settings`, `figures`, `warnings` and
        `warning_kinds`, which every summary has, it holds:

        - `dimensions`: 2 or 3.
        - `nodes`: the inversion's count of nodes along x, y and depth.
        - `spacing_m`, `horizontal_smoothing_m`, `checker_m`, `damping`: the values that were used in the end.
        - `updated`: whether an earlier model was updated.
        - `picks`, `rejected_picks`: how many were inverted, and how many of those lie far from the fit.
        - `rms_s`, `chi_squared`: the fit, without the rejected picks.
        - `all_picks_rms_s`, `all_picks_chi_squared`: the fit, with them.
        - `starting_rms_s`: the RMS residual of all picks in the starting model.
        - `steps`: each step's `damping`, `rms_s` (of all picks) and `chi_squared`.
        - `deepest_ray_m`, `most_rays_within_m`: the depths below the seafloor within which all the rays that were not
          rejected, and 90% of the rays, turn.
        - `anomaly_range_percent`: the 1st and 99th percentiles of the velocity's anomaly, where rays pass.
        - `checkerboard_correlation`: of the recovered checkerboard with the true one, where rays pass.
        - `anisotropy`: "none", "solve", "scan" or "imposed".
        - `anisotropy_percent`, `fast_azimuth_deg`, `anisotropy_depth_m`: the strongest anisotropy among the depths
          where rays can measure it. Without anisotropy, the last two are None.
    """
    check_range("--spacing", spacing_m, 0.01, 1e6, "metres")
    check_range("--depth", depth_m, 0.01, 1e6, "metres")
    check_range("--checker", checker_m, 0.01, 1e6, "metres")
    check_range("--horizontal-smoothing", horizontal_smoothing_m, 0, 1e6, "metres")
    check_range("--vertical-smoothing", vertical_smoothing, 0, 100, "layers")
    check_range("--damping", damping, 0.1, 1e5, "one over the freedom of log velocity")
    if profile and model:
        raise InputError("give --profile or --model, not both")

    ocean = OceanOptions.of(sound_speed, bathymetry, water_depth_m)
    times = _earliest_picks(TravelTimes.read(stations, shots, picks, source_depth_m, ocean))
    _check_enough_picks(times)
    prior = None
    prior_damping = None
    if model:
        prior, prior_damping, times = _read_prior_model(model, times)

    inputs = times.inputs | {"profile": profile and Path(profile), "model": model and str(model)}
    settings = {
        "anisotropy": anisotropy,
        "station_terms": station_terms,
        "spacing_m": spacing_m,
        "depth_m": depth_m,
        "damping": damping,
        "horizontal_smoothing_m": horizontal_smoothing_m,
        "checker_m": checker_m,
        "vertical_smoothing": vertical_smoothing,
        "source_depth_m": source_depth_m,
    }
    with executor(scheduler), output("invert tomo", Path(out), inputs, settings) as result:
        crust = read_profile(Path(profile))[0] if profile else starting_profile(times)
        layout = _layout(times, crust, prior, spacing_m, depth_m)

        # A model that has a damping came from this inversion, which goes on from there. Any other becomes the start.
        earlier = None
        if prior and (prior.line is None) != (layout.start.line is None):
            times.warnings.append(f"{model} was not used: one of it and this survey is 2-D, and the other 3-D.")
        elif prior and prior_damping:
            earlier = prior, prior_damping
        elif prior:
            layout = _with_velocities_of(layout, prior)

        cells = _SMOOTHING_CELLS if horizontal_smoothing_m is None else horizontal_smoothing_m / layout.spacing_m
        layers = _SMOOTHING_LAYERS if vertical_smoothing is None else vertical_smoothing
        observed = _observed(times, layout)
        unknowns = _unknowns(layout, observed, cells, layers, station_terms)
        tomogram = invert_with_anisotropy(anisotropy, times, result, observed, unknowns, damping, earlier)

        result.summary |= {"updated": earlier is not None, "horizontal_smoothing_m": cells * layout.spacing_m}
        write_results(result, times, tomogram, checker_m or usual_checker_m(observed.pairs, layout.spacing_m))
    return result.summary
