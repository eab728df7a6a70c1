"""`obsdeck quakes invert`: from picks of earthquakes and shots to 1-D velocities, hypocentres and corrections."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from obsdeck.basics._arguments import PathLike, Paths, check_range
from obsdeck.basics._errors import InputError
from obsdeck.basics._progress import announce, track
from obsdeck.basics._types import Array
from obsdeck.basics._words import listed
from obsdeck.tables._table import write_table
from shipboard.forward._quake_times import Speeds, profile_tables
from shipboard.jobs._ocean_inputs import OceanOptions, SpeedOption
from shipboard.jobs._output import Output, Summary, output, rms
from shipboard.jobs._travel_time_inputs import TravelTimes
from shipboard.layers._from_picks import starting_profile
from shipboard.quakes._catalogue import write_catalogue
from shipboard.quakes._joint_inversion import JointInversion, ShotPicks, Solution, Weights, default_nodes_m
from shipboard.quakes._location import MODEL_ERROR, UNKNOWNS, locate
from shipboard.quakes._location_figure import draw_forcing
from shipboard.quakes._location_inputs import LocationInputs

_ROUNDS = 2  # of inverting and then relocating: a search with better velocities may find an event a better place
_ITERATIONS = 9  # in each round
_BELOW_2A_M = 500.0  # the mean Vp/Vs is taken from this far below the seafloor, under layer 2A
_VP_VS_SAMPLES = 100  # at so many depths
_FEWEST_PICKS_PER_UNKNOWN = 2  # with fewer there is a warning

# The test of forcing the mean depth.
_DEFAULT_FORCED_M = tuple(range(-500, 1501, 250))
_FORCED_ITERATIONS = 5
_SHOT_OUTLIER_SIGMAS = 5  # a shot pick further out is left out of the misfits
_LARGE_FORCING_M = 500  # there is a warning if so large a change of depth fits as well
_AS_GOOD_RMS = 1.03  # which is to within this factor on the RMS


def _checked_weights(weights: Mapping[str, float]) -> Weights:
    names = vars(Weights())
    for name, value in weights.items():
        if name not in names:
            raise InputError(f"there is no weight {name}; choose from {listed(names)}")
        check_range(f"--weight {name}", value, 0, 1e12, "a number")
    return Weights(**weights)


def _shot_picks(times: TravelTimes) -> ShotPicks:
    sigma_s = np.hypot(times.sigma_s, MODEL_ERROR * times.time_s)
    return ShotPicks(times.entries, times.arrivals.station, times.time_s, sigma_s)


def _profile_columns(speeds: Speeds) -> dict[str, Array]:
    return vars(speeds) | {"vp_vs": speeds.vp_m_s / speeds.vs_m_s}


def _mean_vp_vs(speeds: Speeds, below_seafloor_m: Array) -> float:
    """The ratio of vertical S time to P time, from under layer 2A to the earthquakes' median depth."""
    bottom_m = max(np.median(below_seafloor_m), _BELOW_2A_M)
    depth_m = np.linspace(_BELOW_2A_M, bottom_m, _VP_VS_SAMPLES)
    p_slowness, s_slowness = np.mean(1 / speeds.at(depth_m), axis=1)
    return float(s_slowness / p_slowness)


def _write_corrections(path: Path, names: Array, corrections_s: Array, picks_by_ray: Array) -> None:
    columns = {
        "station": names,
        "p_correction_s": corrections_s[::2],
        "s_correction_s": corrections_s[1::2],
        "p_picks": picks_by_ray[::2],
        "s_picks": picks_by_ray[1::2],
    }
    write_table(path, columns)


def _weighted_rms(residual_s: Array, weight: Array) -> float:
    if not weight.any():
        return np.nan
    return float(np.sqrt(np.average(residual_s**2, weights=weight)))


def _force_depths(
    inversion: JointInversion, best: Solution, forced_m: Sequence[float], used: Array
) -> tuple[list[dict[str, float]], list[Speeds]]:
    """Solve again with the mean depth changed by each amount, and by 0. Return the rows of forcing.csv, and the models.

    The misfits are weighted RMS, over the picks that the unforced solution used.
    """
    from_quake = np.arange(len(inversion.rays)) < len(inversion.readings)
    is_s = inversion.rays % 2 == 1
    shot_misfit = np.abs(inversion.fit(best).residual_s / inversion.sigma_s)[~from_quake]
    used = np.append(used, shot_misfit < _SHOT_OUTLIER_SIGMAS)
    weight = used / inversion.sigma_s**2
    subsets = {"p": from_quake & ~is_s, "s": is_s, "shot": ~from_quake, "all": used}

    rows = []
    models = []
    for deeper_m in track(sorted({0.0, *forced_m}), "Forcing depths"):
        mean_depth_m = best.state[:, 2].mean() + deeper_m
        forced = inversion.solve(inversion.below_seafloor(best, deeper_m), _FORCED_ITERATIONS, mean_depth_m)
        residual_s = inversion.fit(forced).residual_s
        mean_change = np.mean(forced.state - best.state, axis=0)
        row = {"forced_m": deeper_m, "mean_depth_change_m": mean_change[2], "mean_time_change_s": mean_change[3]}
        for name, subset in subsets.items():
            row[f"{name}_rms_s"] = _weighted_rms(residual_s[subset], weight[subset])
        rows.append(row)
        models.append(inversion.speeds(forced.slowness_change))
    return rows, models


def _report_forcing(
    result: Output, rows: list[dict[str, float]], models: list[Speeds], start: Speeds, below_seafloor_m: Array
) -> None:
    """Write the tables and figure of the forced solutions, and warn if the depths are not fixed."""
    forcing = {}
    for name in rows[0]:
        forcing[name] = [row[name] for row in rows]
    write_table(result.folder / "forcing.csv", forcing)

    profiles = [_profile_columns(model) for model in models]
    columns = {"forced_m": np.repeat(forcing["forced_m"], len(models[0].depth_m))}
    for name in profiles[0]:
        columns[name] = np.concatenate([profile[name] for profile in profiles])
    write_table(result.folder / "forced_profiles.csv", columns)
    draw_forcing(result.figure("forcing.png"), start, models, rows, below_seafloor_m)
    result.summary["forcing"] = rows

    unforced_rms_s = next(row["all_rms_s"] for row in rows if row["forced_m"] == 0)
    as_good_m = []
    for row in rows:
        if abs(row["forced_m"]) >= _LARGE_FORCING_M and row["all_rms_s"] < _AS_GOOD_RMS * unforced_rms_s:
            as_good_m.append(row["forced_m"])
    if as_good_m:
        result.warnings.append(
            f"The picks fit about as well with every event moved {max(as_good_m, key=abs):+.0f} "
            "m in depth. The depths' sigmas do not allow for that."
        )


def invert_quakes(
    picks: Paths,
    *,
    stations: PathLike,
    out: PathLike,
    shots: Paths | None = None,
    shot_picks: Paths = (),
    profile: PathLike | None = None,
    vp_vs: float | None = None,
    depths_m: Sequence[float] | None = None,
    weights: Mapping[str, float] | None = None,
    forced_m: Sequence[float] | None = None,
    source_depth_m: float | None = None,
    sound_speed: SpeedOption = None,
    bathymetry: PathLike | None = None,
    water_depth_m: float | None = None,
) -> Summary:
    """Solve for 1-D Vp and Vs, hypocentres and station corrections, from earthquakes and any shots.

    The method is that of Barclay and Wilcock (2004). The solution is then repeated with the earthquakes' mean depth
    forced up and down, to show how well it is fixed.

    Parameters
    ----------
    picks
        The earthquakes' picks: tables as `detect_quakes` writes them, QuakeML, or hypoDD phase files.
    stations
        The stations' positions: a table, StationXML, or hypoDD's list.
    out
        The folder for the files of `locate_quakes`, and for `profile.csv`, `corrections.csv`, `forcing.csv`,
        `forced_profiles.csv` and `forcing.png`.
    shots, shot_picks
        The files of the shots and of their first breaks. Give both, or by default neither.
    profile
        The starting model: a table of `depth_m` below the seafloor, `vp_m_s` and perhaps `vs_m_s`. By default it is
        fitted to the shots, or is a generic crust if there are none.
    vp_vs
        The starting Vp/Vs at all depths. By default it is the profile's, or as for `locate_quakes`.
    depths_m
        The nodes at which velocities change, in metres below the seafloor. By default they suit the events' depths.
    weights
        Regularisation weights by name, in place of the paper's: `p_damping` (1), `s_damping` (10), `p_smoothing` (100),
        `s_smoothing` (1), `vp_vs` (10), `hypocentre` (0.01), `p_station` (1) and `s_station` (1).
    forced_m
        The changes of mean depth to try, in metres, positive down. The default is -500 to 1500 in steps of 250.
    source_depth_m
        The shots' depth below the sea surface, in metres. By default it comes from their files.
    sound_speed
        A cast's file, or a speed in m/s, for the shots' paths through the water. The default is 1500 m/s.
    bathymetry, water_depth_m
        The seafloor, as a file or as one depth in metres. By default it follows the stations.

    Returns
    -------
    dict
        The summary. It has the keys of `locate_quakes`, and also:

        - `vp_vs`: the mean from 500 m below the seafloor to the events' median depth, or None without S picks.
        - `starting_rms_s`: the RMS residual of the earthquakes in the starting model.
        - `depths_m`: the nodes.
        - `forcing`: a row for each forced depth, with `forced_m`, `mean_depth_change_m`, `mean_time_change_s`, and the
          weighted misfits `p_rms_s`, `s_rms_s`, `shot_rms_s` and `all_rms_s`.
    """
    if (shots is None) != (not shot_picks):
        raise InputError("--shots and --shot-picks go together")
    for value in (*(depths_m or ()), *map(abs, forced_m or ())):
        check_range("--depths and --force", value, 0, 2e5, "metres")
    if forced_m is None:
        forced_m = _DEFAULT_FORCED_M
    setting = LocationInputs.read(picks, stations, every_station=bool(shots))
    ocean = OceanOptions.of(sound_speed, bathymetry, water_depth_m)
    shot_times = TravelTimes.read(stations, shots, shot_picks, source_depth_m, ocean) if shots else None
    all_weights = _checked_weights(weights or {})
    start = setting.speeds(profile, vp_vs)
    inputs = setting.inputs | vars(ocean) | {"profile": profile and Path(profile)}
    if shot_times:
        inputs |= {"shots": shot_times.inputs["shots"], "shot_picks": shot_times.inputs["picks"]}

    with output("quakes invert", Path(out), inputs, {"vp_vs": vp_vs, "weights": vars(all_weights)}) as result:
        if shot_times and not profile:
            crust = starting_profile(shot_times)
            start = Speeds.from_vp(crust.depth_m, crust.vp_m_s, vp_vs, False)

        announce("Locating")
        seafloor = setting.seafloor(ocean)
        region = setting.region(seafloor)
        stations_m = setting.stations_m
        range_m, depth_m = setting.extent_m(region)
        if shot_times:
            range_m = max(range_m, shot_times.entries.range_m.max())
        located = locate(setting.readings, profile_tables(start, range_m, depth_m), region, stations_m)
        starting_rms_s = rms(located.residual_s[located.used])
        below_seafloor_m = located.state[:, 2] - seafloor(located.state[:, :2])
        nodes_m = np.unique(np.array(depths_m, float)) if depths_m else default_nodes_m(below_seafloor_m)

        announce("Inverting")
        inversion = JointInversion(
            readings=setting.readings,
            shots=_shot_picks(shot_times.thinned()) if shot_times else None,
            stations_m=stations_m,
            seafloor=seafloor,
            start=start,
            nodes_m=nodes_m,
            weights=all_weights,
            extent_m=(range_m, depth_m),
        )
        best = Solution(located.state, np.zeros((2, len(nodes_m))), np.zeros(2 * len(stations_m)))
        for _ in range(_ROUNDS):
            inversion = replace(inversion, readings=replace(setting.readings, sigma_s=located.sigma_s))
            best = inversion.solve(best, _ITERATIONS)
            corrected = setting.corrected(best.corrections_s)
            located = locate(corrected, inversion.tables(best.slowness_change), region, stations_m)
            best = replace(best, state=located.state)

        write_catalogue(result, setting, located, seafloor, region)
        speeds = inversion.speeds(best.slowness_change)
        write_table(result.folder / "profile.csv", _profile_columns(speeds))
        picks_by_ray = np.bincount(inversion.rays, minlength=2 * len(stations_m))
        names = setting.geometry.stations.names
        _write_corrections(result.folder / "corrections.csv", names, best.corrections_s, picks_by_ray)

        below_seafloor_m = located.state[:, 2] - seafloor(located.state[:, :2])
        rows, models = _force_depths(inversion, best, forced_m, located.used)
        _report_forcing(result, rows, models, start, below_seafloor_m)

        has_s_picks = picks_by_ray[1::2].any()
        result.summary["vp_vs"] = _mean_vp_vs(speeds, below_seafloor_m) if has_s_picks else None
        result.summary["starting_rms_s"] = starting_rms_s
        result.summary["depths_m"] = nodes_m
        if shot_times:
            result.warnings += shot_times.warnings
        unknowns = UNKNOWNS * len(located.state) + np.count_nonzero(picks_by_ray)
        if len(setting.readings) < _FEWEST_PICKS_PER_UNKNOWN * unknowns:
            result.warnings.append(
                "There are few picks for so many unknowns, so the velocities and corrections are weakly fixed."
            )
    return result.summary
