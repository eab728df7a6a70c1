"""`obsdeck invert tomo`."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from obsdeck._arguments import PathLike, Paths, check_range
from obsdeck._errors import InputError, TooLittle
from shipboard._executor import executor
from shipboard._steps._first_breaks import Times
from shipboard._steps._ocean import OceanOptions, SpeedOption
from shipboard._steps._on_a_grid import brought_together, ground, off_the_model, pairs_on, sites_m
from shipboard._steps._output import Summary, output
from shipboard._steps._tomo_anisotropy import AnisotropyOption, with_anisotropy
from shipboard._steps._tomo_results import write_results
from shipboard.formats._model import read_model
from shipboard.formats._profile import read_profile
from shipboard.forward._grid_model import GridModel
from shipboard.forward._layers import Profile, first_arrivals
from shipboard.inversion._smoothing import Smoothing
from shipboard.inversion._tomo_grid import Layout, lay_out, line_through, usual_checker_m, usual_spacing_m
from shipboard.inversion._tomo_system import Unknowns
from shipboard.inversion._tomography import Observed

_FEWEST_PICKS = 20
_SMOOTHING_CELLS, _SMOOTHING_LAYERS = 2.0, 2.0


def _earliest(times: Times) -> Times:
    """One pick for each pair."""
    order = np.argsort(times.time_s, kind="stable")
    pair = times.arrivals.shot * len(times.geometry.stations) + times.arrivals.station
    rows = np.sort(order[np.unique(pair[order], return_index=True)[1]])
    if len(rows) < len(order):
        times.warnings.append(f"{len(order) - len(rows)} picks were left out: their pairs have an earlier P pick.")
    return times.take(rows)


def _layout(
    times: Times, crust: Profile, given: GridModel | None, spacing_m: float | None, base_m: float | None
) -> Layout:
    shots_m, stations_m = (np.unique(own, axis=0) for own in times.ends_m)
    line = line_through(points_m := np.vstack([shots_m, stations_m]))
    line = given.line if line and given and given.line else line
    range_m = times.arrivals.range_m(times.geometry)
    deepest_m = float(first_arrivals(crust, np.percentile(range_m, [99])).turning_m[0])
    base_m = base_m or max(1.6 * deepest_m, 0.15 * range_m.max())
    spacing_m = spacing_m or usual_spacing_m(shots_m, stations_m, len(range_m), line)
    return lay_out(points_m, line, ground(times.geometry, times.ocean, line, times.warnings), crust, spacing_m, base_m)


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

    It starts from the picks' own profile, or from `profile`. `model` is an earlier `model.nc` to update, or a tomo2d
    mesh to start from. `anisotropy` is "none", "solve", "scan", a table by depth, or (percent, fast azimuth).
    `vertical_smoothing` is in layers of the grid.
    """
    lengths = {"--spacing": spacing_m, "--depth": depth_m, "--checker": checker_m}
    for flag, value in lengths.items():
        check_range(flag, value, 0.01, 1e6, "metres")
    check_range("--horizontal-smoothing", horizontal_smoothing_m, 0, 1e6, "metres")
    check_range("--vertical-smoothing", vertical_smoothing, 0, 100, "layers")
    check_range("--damping", damping, 0.1, 1e5, "one over the freedom of log velocity")
    if profile and model:
        raise InputError("give --profile or --model, not both")
    ocean = OceanOptions.of(sound_speed, bathymetry, water_depth_m)
    times = _earliest(Times.read(stations, shots, picks, source_depth_m, ocean))
    times.need(_FEWEST_PICKS, "tomography")
    if min(len(np.unique(own)) for own in (times.arrivals.shot, times.arrivals.station)) < 2:
        raise TooLittle("tomography needs at least two stations and two shots; invert profile works with one")
    saved, given = read_model(Path(model)) if model else None, None
    if saved and model:
        given, geometry = brought_together(saved, times.geometry, Path(model))
        if off_the_model(given, sites_m(geometry)).all():
            raise InputError("lies nowhere near the shots and stations", model)
        times = replace(times, geometry=geometry)
    inputs = times.inputs | {"profile": profile and Path(profile), "model": model and str(model)}
    settings = {"anisotropy": anisotropy, "station_terms": station_terms, "spacing_m": spacing_m, "depth_m": depth_m}
    settings |= {"damping": damping, "horizontal_smoothing_m": horizontal_smoothing_m, "checker_m": checker_m}
    settings |= {"vertical_smoothing": vertical_smoothing, "source_depth_m": source_depth_m}
    with executor(scheduler), output("invert tomo", Path(out), inputs, settings) as result:
        crust = read_profile(Path(profile))[0] if profile else times.smooth_profile()
        layout, earlier = _layout(times, crust, given, spacing_m, depth_m), None
        if saved and given and (given.line is None) != (layout.start.line is None):
            times.warnings.append(f"{model} was not used: one of it and this survey is 2-D, and the other 3-D.")
        elif saved and given and saved.damping:
            earlier = given, saved.damping
        elif given:
            layout = replace(layout, start=replace(layout.start, vp_m_s=given.on(*layout.start.axes).vp_m_s))
        cells = _SMOOTHING_CELLS if horizontal_smoothing_m is None else horizontal_smoothing_m / layout.spacing_m
        layers = _SMOOTHING_LAYERS if vertical_smoothing is None else vertical_smoothing
        pairs = pairs_on(layout.start, times.geometry, times.arrivals.shot, times.arrivals.station)
        observed = Observed(pairs, times.time_s, times.sigma_s, ocean.speed(times.geometry, times.warnings)[0])
        term_s = float(np.median(times.time_s)) * station_terms
        smoothing = Smoothing(tuple(len(own) for own in layout.nodes), cells, layers)
        unknowns = Unknowns(layout, smoothing, False, int(pairs.station.max()) + 1, term_s)
        found = with_anisotropy(anisotropy, times, result, observed, unknowns, damping, earlier)
        result.summary |= {"updated": earlier is not None, "horizontal_smoothing_m": cells * layout.spacing_m}
        write_results(result, times, found, checker_m or usual_checker_m(pairs, layout.spacing_m))
    return result.summary
