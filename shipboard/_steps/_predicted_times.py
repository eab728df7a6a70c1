"""`obsdeck model times` and `obsdeck model rays`."""

from functools import partial
from pathlib import Path

import numpy as np

from obsdeck._arguments import PathLike, Paths, as_given, check_range
from obsdeck._errors import InputError
from obsdeck._progress import announce, track
from obsdeck._table import write_table
from obsdeck._types import Array
from obsdeck._words import listed
from shipboard._experiment import Geometry
from shipboard._steps._ocean import OceanOptions, SpeedOption
from shipboard._steps._on_a_grid import brought_together, off_the_model, pairs_on, sites_m
from shipboard._steps._output import Summary, output
from shipboard.formats._geometry import read_geometry
from shipboard.formats._model import read_model
from shipboard.formats._profile import read_profile
from shipboard.forward._grid_times import grid_times
from shipboard.forward._layers import Branch, Profile, branches, first_arrivals
from shipboard.forward._water_leg import entry_points
from shipboard.inversion._features import surface_layer_m
from shipboard.ocean._rays import trace
from shipboard.ocean._sound_speed import SoundSpeed
from shipboard.quicklook._profile_figure import draw_rays

_PAIRS_AT_ONCE = 20_000


def _through_profile(
    crust: Profile, geometry: Geometry, ocean: OceanOptions, warnings: list[str]
) -> tuple[Array, SoundSpeed]:
    """For each pair: its time, its time in the water and its turning depth. And the water."""
    seafloor, water = ocean.seafloor(geometry, warnings), ocean.speed(geometry, warnings)[0]
    (shot, station), parts = geometry.pairs(), []
    for first in track(range(0, len(shot), _PAIRS_AT_ONCE), "Tracing rays"):
        shots, rows = geometry.shots.take(shot[first : first + _PAIRS_AT_ONCE]), station[first : first + _PAIRS_AT_ONCE]
        ends = shots.state, shots.altitude_m, geometry.stations.state[rows]
        water_s, _, rays = entry_points(*ends, seafloor, water, ocean.bathymetry is not None).through(crust)
        parts.append([water_s + rays.time_s, water_s, rays.turning_m])
    return np.hstack(parts), water


def _through_model(
    path: Path, geometry: Geometry, ocean: OceanOptions, warnings: list[str]
) -> tuple[Array, SoundSpeed]:
    model, geometry = brought_together(saved := read_model(path), geometry, path)
    if (off := off_the_model(model, sites_m(geometry))).all():
        raise InputError("lies nowhere near the shots and stations", path)
    if off.any():
        names = listed(np.append(geometry.shots.names, geometry.stations.names)[off])
        warnings.append(f"These shots and stations lie outside {path}, whose edge was carried out to them: {names}.")
    water = saved.water if ocean.sound_speed is None else ocean.speed(geometry, warnings)[0]
    announce("Tracing rays")
    (shot, station), terms_s = geometry.pairs(), np.zeros(len(geometry.stations) + 1)
    terms_s[geometry.stations.find(saved.terms_s)] = list(saved.terms_s.values())
    rays = grid_times(model, water, pairs_on(model, geometry, shot, station))
    return np.array([rays.time_s + terms_s[station], rays.water_s, rays.turning_m]), water


def model_times(
    *,
    stations: PathLike,
    shots: Paths,
    out: PathLike,
    profile: PathLike | None = None,
    model: PathLike | None = None,
    source_depth_m: float | None = None,
    sound_speed: SpeedOption = None,
    bathymetry: PathLike | None = None,
    water_depth_m: float | None = None,
) -> Summary:
    """Write the predicted P and W time of every pair to the table of picks `out`.

    Give a `profile`, which hangs from the seafloor, or a `model`, which has its own seafloor and sound speed. As in
    real picks, the tables' shot delays and clock offsets are in the times.
    """
    if (out := Path(out)).is_dir():
        raise InputError("is a folder; --out names the table of times", out)
    if (profile is None) == (model is None):
        raise InputError("give either --profile or --model")
    ocean, crust = OceanOptions.of(sound_speed, bathymetry, water_depth_m), Path(profile or model or "")
    geometry = read_geometry(Path(stations), shots, source_depth_m)
    inputs = {
        "stations": Path(stations),
        "shots": as_given(shots),
        "profile" if profile else "model": crust,
        **vars(ocean),
    }
    with output(
        "model times", out.parent, inputs, {"source_depth_m": source_depth_m}, f"{out.stem}.summary.json"
    ) as result:
        through = partial(_through_profile, read_profile(crust)[0]) if profile else partial(_through_model, crust)
        (p_s, water_s, turning_m), water = through(geometry, ocean, result.warnings)
        shot, station = geometry.pairs()
        source, receiver = geometry.shots.state[shot], geometry.stations.state[station]
        range_m = np.hypot(*(source - receiver)[:, :2].T)
        w_s = trace(water, range_m, source[:, 2], receiver[:, 2]).time_s
        names = {
            "shot": np.tile(geometry.shots.names[shot], 2),
            "station": np.tile(geometry.stations.names[station], 2),
        }
        time_s = np.append(p_s, w_s) + np.tile(geometry.lateness_s(shot, station), 2)
        table = {"phase": np.repeat(["P", "W"], len(shot)), "time_s": time_s, "range_m": np.tile(range_m, 2)}
        table |= {"water_s": np.append(water_s, w_s), "turning_m": np.append(turning_m, np.nan * w_s)}
        write_table(result.folder / out.name, names | table)
        result.summary |= {"pairs": len(shot), "deepest_ray_m": turning_m.max()}
    return result.summary


def _ray_table(crust: Profile, curves: list[tuple[int, Branch]], furthest_m: float) -> dict[str, list[object]]:
    rows = [
        (own.kind, crust.depth_m[own.layer], bounces, range_m, time_s, 1 / slowness_s_m)
        for bounces, own in curves
        for range_m, time_s, slowness_s_m in zip(own.range_m, own.time_s, own.slowness_s_m, strict=True)
        if range_m <= furthest_m or len(own.range_m) == 2
    ]
    names = "kind", "top_m", "bounces", "range_m", "time_s", "velocity_m_s"
    return {name: [row[k] for row in rows] for k, name in enumerate(names)}


def model_rays(*, profile: PathLike, out: PathLike, range_m: float | None = None, multiples: int = 3) -> Summary:
    """Trace every branch of a profile from seafloor to seafloor, out to `range_m`, with so many sets of multiples."""
    check_range("--range", range_m, 1, 1e6, "metres")
    check_range("--multiples", multiples, 0, 20, "a count")
    crust = read_profile(Path(profile))[0]
    with output(
        "model rays", Path(out), {"profile": Path(profile)}, {"range_m": range_m, "multiples": multiples}
    ) as result:
        range_m, layer_m = range_m or max(10 * float(crust.depth_m[-1]), 100), surface_layer_m(crust)
        primaries = branches(crust, range_m)
        curves = [(bounces, own.multiple(bounces)) for bounces in range(multiples + 1) for own in primaries]
        if multiples and np.isfinite(layer_m):
            layer = crust.down_to(layer_m - 1e-6)
            curves += [(1, own.peg_leg(layer)) for own in primaries if crust.depth_m[own.layer] > layer_m - 1e-6]
        write_table(result.folder / "rays.csv", _ray_table(crust, curves, range_m))
        first = first_arrivals(crust, every_m := np.linspace(0, range_m, 201))
        columns = {"range_m": every_m, "time_s": first.time_s, "velocity_m_s": 1 / first.slowness_s_m}
        write_table(result.folder / "first_arrivals.csv", columns | {"turning_m": first.turning_m})
        draw_rays(result.figure("rays.png"), crust, curves, range_m)
        result.summary |= {"branches": len(primaries), "range_m": range_m, "deepest_ray_m": first.turning_m.max()}
    return result.summary
