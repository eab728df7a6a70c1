"""`obsdeck model times` and `obsdeck model rays`: the travel times that a profile or a model predicts."""

from pathlib import Path

import numpy as np

from obsdeck.basics._arguments import PathLike, Paths, as_given, check_range
from obsdeck.basics._errors import InputError
from obsdeck.basics._types import Array
from obsdeck.tables._table import write_table
from shipboard.experiment._tables import Geometry
from shipboard.formats.models._profile_table import read_profile
from shipboard.formats.navigation._geometry import read_geometry
from shipboard.forward._layers import Branch, Profile, branches, first_arrivals
from shipboard.jobs._ocean_inputs import OceanOptions, SpeedOption
from shipboard.jobs._output import Summary, output
from shipboard.jobs._predicted_times import through_model, through_profile, water_wave_times_s
from shipboard.layers._profile_features import surface_layer_m
from shipboard.layers._profile_figure import draw_rays
from shipboard.ocean._sound_speed import SoundSpeed

_RANGE_PER_DEPTH = 10  # the default range of `model rays`, over the depth of the profile's last node
_LEAST_RANGE_M = 100  # of that default
_FIRST_ARRIVAL_ROWS = 201


def _pick_table(
    geometry: Geometry, water: SoundSpeed, p_s: Array, water_s: Array, turning_m: Array
) -> dict[str, Array]:
    """A row for each pair's P wave, and then a row for each pair's direct water wave, W."""
    shot, station = geometry.pairs()
    apart_m = geometry.shots.state[shot] - geometry.stations.state[station]
    range_m = np.hypot(apart_m[:, 0], apart_m[:, 1])
    w_s = water_wave_times_s(geometry, water)
    return {
        "shot": np.tile(geometry.shots.names[shot], 2),
        "station": np.tile(geometry.stations.names[station], 2),
        "phase": np.repeat(["P", "W"], len(shot)),
        "time_s": np.append(p_s, w_s) + np.tile(geometry.time_terms_s(shot, station), 2),
        "range_m": np.tile(range_m, 2),
        "water_s": np.append(water_s, w_s),
        "turning_m": np.append(turning_m, np.full_like(w_s, np.nan)),
    }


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
    """Predict the times of the P wave and of the direct water wave, W, for every pair of shot and station.

    Give either a `profile` or a `model`. As in real picks, the tables' shot delays and clock offsets are in the times.

    Parameters
    ----------
    stations : path
        The table of stations.
    shots : path or paths
        The tables or logs of shots.
    out : path
        The table of picks to write. Its columns are `shot`, `station`, `phase`, `time_s`, `range_m`, `water_s` (the
        time in the water) and `turning_m` (below the seafloor). The summary goes beside it, as STEM.summary.json.
    profile : path, optional
        A table of `depth_m` below the seafloor and `vp_m_s`. It is hung from the seafloor.
    model : path, optional
        A `model.nc` or a tomo2d mesh. It has its own seafloor and sound speed, and any station terms.
    source_depth_m : float, optional
        The depth of every shot below the sea surface, in metres. By default it comes from `shots`.
    sound_speed : path or float, optional
        A cast's file, or a speed in m/s. The default is the model's own, or 1500 m/s with a profile.
    bathymetry : path, optional
        The seafloor from which a profile hangs. By default that is made from the stations and shots.
    water_depth_m : float, optional
        The depth of a flat seafloor, in metres, in place of `bathymetry`.

    Returns
    -------
    dict
        The summary. Besides `version`, `obsdeck`, `command`, `inputs`, `settings`, `figures`, `warnings` and
        `warning_kinds`, which every summary has, it holds:

        - `pairs`: the number of pairs of shot and station.
        - `deepest_ray_m`: the greatest turning depth below the seafloor.
    """
    out = Path(out)
    if out.is_dir():
        raise InputError("is a folder; --out names the table of times", out)
    if (profile is None) == (model is None):
        raise InputError("give either --profile or --model")
    ocean = OceanOptions.of(sound_speed, bathymetry, water_depth_m)
    earth_path = Path(profile or model or "")
    geometry = read_geometry(Path(stations), shots, source_depth_m)
    inputs = {
        "stations": Path(stations),
        "shots": as_given(shots),
        "profile" if profile else "model": earth_path,
        **vars(ocean),
    }
    settings = {"source_depth_m": source_depth_m}
    with output("model times", out.parent, inputs, settings, f"{out.stem}.summary.json") as result:
        if profile:
            crust, _ = read_profile(earth_path)
            rays, water = through_profile(crust, geometry, ocean, result.warnings)
        else:
            rays, water = through_model(earth_path, geometry, ocean, result.warnings)
        p_s, water_s, turning_m = rays
        write_table(result.folder / out.name, _pick_table(geometry, water, p_s, water_s, turning_m))
        result.summary |= {"pairs": len(p_s), "deepest_ray_m": turning_m.max()}
    return result.summary


def _with_multiples(crust: Profile, primaries: list[Branch], multiples: int) -> list[tuple[int, Branch]]:
    """The primaries, their seafloor multiples, and their peg-legs in any surface layer, each with its bounces."""
    curves = []
    for bounces in range(multiples + 1):
        curves += [(bounces, primary.multiple(bounces)) for primary in primaries]
    layer_m = surface_layer_m(crust)
    if multiples and np.isfinite(layer_m):
        base_m = layer_m - 1e-6  # just above a step there
        layer = crust.down_to(base_m)
        for primary in primaries:
            if crust.depth_m[primary.layer] > base_m:
                curves.append((1, primary.peg_leg(layer)))
    return curves


def _ray_table(crust: Profile, curves: list[tuple[int, Branch]], furthest_m: float) -> dict[str, list[object]]:
    """The columns of rays.csv. A straight branch keeps both its ends, however far they are."""
    names = "kind", "top_m", "bounces", "range_m", "time_s", "velocity_m_s"
    rows = []
    for bounces, branch in curves:
        is_straight = len(branch.range_m) == 2
        for range_m, time_s, slowness_s_m in zip(branch.range_m, branch.time_s, branch.slowness_s_m, strict=True):
            if range_m <= furthest_m or is_straight:
                rows.append((branch.kind, crust.depth_m[branch.layer], bounces, range_m, time_s, 1 / slowness_s_m))
    return {name: [row[column] for row in rows] for column, name in enumerate(names)}


def model_rays(*, profile: PathLike, out: PathLike, range_m: float | None = None, multiples: int = 3) -> Summary:
    """Trace every branch of a profile's travel-time curve, for a source and a receiver on the seafloor.

    Parameters
    ----------
    profile : path
        A table of `depth_m` below the seafloor and `vp_m_s`.
    out : path
        The folder for `rays.csv`, `first_arrivals.csv`, `rays.png` and `summary.json`.
    range_m : float, optional
        The greatest range, in metres. The default is ten times the profile's depth, and at least 100 m.
    multiples : int, default 3
        How many sets of seafloor multiples to add, from 0 to 20. With any, peg-legs in the surface layer are added too.

    Returns
    -------
    dict
        The summary. Besides `version`, `obsdeck`, `command`, `inputs`, `settings`, `figures`, `warnings` and
        `warning_kinds`, which every summary has, it holds:

        - `branches`: the number of branches, without multiples.
        - `range_m`: the greatest range.
        - `deepest_ray_m`: the greatest depth below the seafloor at which a first arrival turns.
    """
    check_range("--range", range_m, 1, 1e6, "metres")
    check_range("--multiples", multiples, 0, 20, "a count")
    crust, _ = read_profile(Path(profile))
    settings = {"range_m": range_m, "multiples": multiples}
    with output("model rays", Path(out), {"profile": Path(profile)}, settings) as result:
        furthest_m = range_m or max(_RANGE_PER_DEPTH * float(crust.depth_m[-1]), _LEAST_RANGE_M)
        primaries = branches(crust, furthest_m)
        curves = _with_multiples(crust, primaries, multiples)
        write_table(result.folder / "rays.csv", _ray_table(crust, curves, furthest_m))

        ranges_m = np.linspace(0, furthest_m, _FIRST_ARRIVAL_ROWS)
        first = first_arrivals(crust, ranges_m)
        columns = {
            "range_m": ranges_m,
            "time_s": first.time_s,
            "velocity_m_s": 1 / first.slowness_s_m,
            "turning_m": first.turning_m,
        }
        write_table(result.folder / "first_arrivals.csv", columns)
        draw_rays(result.figure("rays.png"), crust, curves, furthest_m)
        result.summary |= {"branches": len(primaries), "range_m": furthest_m, "deepest_ray_m": first.turning_m.max()}
    return result.summary
