"""`obsdeck quakes invert`."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from obsdeck._arguments import PathLike, Paths, check_range
from obsdeck._errors import InputError
from obsdeck._progress import announce, track
from obsdeck._table import write_table
from obsdeck._types import Array
from obsdeck._words import listed
from shipboard._steps._first_breaks import Times
from shipboard._steps._ocean import OceanOptions, SpeedOption
from shipboard._steps._output import Output, Summary, output, rms
from shipboard._steps._quake_setting import Setting
from shipboard.forward._quake_times import Speeds, profile_tables
from shipboard.inversion._hypocentres import MODEL_ERROR, locate
from shipboard.inversion._joint import Joint, Shots, Solution, Weights, usual_nodes_m
from shipboard.quicklook._quake_figure import draw_forcing

_FORCED_M = tuple(range(-500, 1501, 250))
_STEPS, _FORCED_STEPS = 9, 5
_AS_WELL = 1.03  # times the RMS
_BELOW_2A_M = 500.0


def _weights(given: Mapping[str, float]) -> Weights:
    for name, value in given.items():
        if name not in vars(Weights()):
            raise InputError(f"there is no weight {name}; choose from {listed(vars(Weights()))}")
        check_range(f"--weight {name}", value, 0, 1e12, "a number")
    return Weights(**given)


def _shots(times: Times) -> Shots:
    sigma_s = np.hypot(times.sigma_s, MODEL_ERROR * times.time_s)
    return Shots(times.entries, times.arrivals.station, times.time_s, sigma_s)


def _columns(speeds: Speeds) -> dict[str, Array]:
    return vars(speeds) | {"vp_vs": speeds.vp_m_s / speeds.vs_m_s}


def _force(result: Output, joint: Joint, best: Solution, forced_m: Sequence[float], used: Array, deep_m: float) -> None:
    """Misfits are weighted RMS, over those of the unforced solution's picks that were used."""
    quake = np.arange(len(joint.rays)) < len(joint.readings)
    used = np.append(used, np.abs(joint.fit(best)[0] / joint.sigma_s)[~quake] < 5)
    kinds = {"p": quake & (joint.rays % 2 == 0), "s": joint.rays % 2 == 1, "shot": ~quake, "all": used}
    rows, models = [], []
    for deeper_m in track(sorted({0.0, *forced_m}), "Forcing depths"):
        own = joint.solved(joint.in_the_crust(best, deeper_m), _FORCED_STEPS, best.state[:, 2].mean() + deeper_m)
        residual_s, moved = joint.fit(own)[0], np.mean(own.state - best.state, axis=0)
        weight = used / joint.sigma_s**2
        row = {"forced_m": deeper_m, "mean_depth_change_m": moved[2], "mean_time_change_s": moved[3]}
        rows.append(
            row
            | {
                f"{name}_rms_s": np.sqrt(np.average(residual_s[kind] ** 2, weights=weight[kind]))
                if weight[kind].any()
                else np.nan
                for name, kind in kinds.items()
            }
        )
        models.append(joint.speeds(own.slower))
    write_table(result.folder / "forcing.csv", {name: [row[name] for row in rows] for name in rows[0]})
    stacked = {name: np.concatenate([_columns(own)[name] for own in models]) for name in _columns(models[0])}
    forced = np.repeat([row["forced_m"] for row in rows], len(models[0].depth_m))
    write_table(result.folder / "forced_profiles.csv", {"forced_m": forced} | stacked)
    draw_forcing(result.figure("forcing.png"), joint.start, models, rows, deep_m)
    result.summary["forcing"] = rows
    least_s = next(row["all_rms_s"] for row in rows if row["forced_m"] == 0)
    if loose_m := [
        row["forced_m"] for row in rows if abs(row["forced_m"]) >= 500 and row["all_rms_s"] < _AS_WELL * least_s
    ]:
        result.warnings.append(
            f"The picks fit about as well with every event moved {max(loose_m, key=abs):+.0f} "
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

    It starts from `profile`, or else from the shots' own, or from a generic crust. `depths_m` are the nodes at which
    velocities change. The solution is then repeated with the mean depth forced by each of `forced_m`.
    """
    if (shots is None) != (not shot_picks):
        raise InputError("--shots and --shot-picks go together")
    for value in (*(depths_m or ()), *map(abs, forced_m or ())):
        check_range("--depths and --force", value, 0, 2e5, "metres")
    setting, ocean = Setting.read(picks, stations, bool(shots)), OceanOptions.of(sound_speed, bathymetry, water_depth_m)
    times = Times.read(stations, shots, shot_picks, source_depth_m, ocean) if shots else None
    chosen, start = _weights(weights or {}), setting.speeds(profile, vp_vs)
    inputs = setting.inputs | vars(ocean) | {"profile": profile and Path(profile)}
    inputs |= {"shots": times.inputs["shots"], "shot_picks": times.inputs["picks"]} if times else {}
    with output("quakes invert", Path(out), inputs, {"vp_vs": vp_vs, "weights": vars(chosen)}) as result:
        if times and not profile:
            crust = times.smooth_profile()
            start = Speeds.from_vp(crust.depth_m, crust.vp_m_s, vp_vs, False)
        announce("Locating")
        region, stations_m = setting.region(seafloor := setting.seafloor(ocean)), setting.stations_m
        range_m, depth_m = setting.extent_m(region)
        extent_m = max(range_m, times.entries.range_m.max() if times else 0), depth_m
        found = locate(setting.readings, profile_tables(start, *extent_m), region, stations_m)
        below_m, starting_s = found.state[:, 2] - seafloor(found.state[:, :2]), rms(found.residual_s[found.used])
        nodes_m = np.unique(np.array(depths_m, float)) if depths_m else usual_nodes_m(below_m)
        joint = Joint(
            setting.readings,
            _shots(times.thinned()) if times else None,
            stations_m,
            seafloor,
            start,
            nodes_m,
            chosen,
            extent_m,
        )
        best = Solution(found.state, np.zeros((2, len(nodes_m))), np.zeros(2 * len(stations_m)))
        announce("Inverting")
        for _ in range(2):  # a search with better velocities may find an event a better place
            joint = replace(joint, readings=replace(setting.readings, sigma_s=found.sigma_s))
            best = joint.solved(best, _STEPS)
            found = locate(setting.corrected(best.corrections_s), joint.tables(best.slower), region, stations_m)
            best = replace(best, state=found.state)
        setting.report(result, found, seafloor, region)
        write_table(result.folder / "profile.csv", _columns(speeds := joint.speeds(best.slower)))
        counts = np.bincount(joint.rays, minlength=2 * len(stations_m))
        table = {"p_correction_s": best.corrections_s[::2], "s_correction_s": best.corrections_s[1::2]}
        write_table(
            result.folder / "corrections.csv",
            {"station": setting.geometry.stations.names, **table, "p_picks": counts[::2], "s_picks": counts[1::2]},
        )
        below_m = found.state[:, 2] - seafloor(found.state[:, :2])
        _force(
            result,
            joint,
            best,
            _FORCED_M if forced_m is None else forced_m,
            found.used,
            1.5 * np.percentile(below_m, 90) + 500,
        )
        slowness = np.mean(1 / speeds.at(np.linspace(_BELOW_2A_M, max(np.median(below_m), _BELOW_2A_M), 100)), axis=1)
        result.summary |= {
            "vp_vs": slowness[1] / slowness[0] if counts[1::2].any() else None,
            "starting_rms_s": starting_s,
            "depths_m": nodes_m,
        }
        result.warnings += times.warnings if times else []
        if 0.5 * len(setting.readings) < 4 * len(below_m) + np.count_nonzero(counts):
            result.warnings.append(
                "There are few picks for so many unknowns, so the velocities and corrections are weakly fixed."
            )
    return result.summary
