"""The command `obsdeck relocate`. The method is in `_relocation.py`."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from obsdeck.basics._arguments import PathLike, Paths, as_given, as_paths, check_range
from obsdeck.basics._progress import announce
from obsdeck.basics._types import Array
from shipboard.experiment._ellipses import ellipses
from shipboard.experiment._tables import Arrivals, Geometry, Sites
from shipboard.formats.navigation._geometry import read_geometry, with_survey
from shipboard.formats.navigation._site_table import write_sites
from shipboard.formats.picks._pick_files import read_arrivals, read_ranges, write_residuals
from shipboard.jobs._map_figure import draw_map
from shipboard.jobs._ocean_inputs import OceanOptions, SpeedOption
from shipboard.jobs._output import Output, Summary, output, rms
from shipboard.jobs._residual_figure import draw_residuals
from shipboard.ocean._seafloor import Seafloor
from shipboard.ocean._sound_speed import SoundSpeed
from shipboard.positioning._either_side import relocate_either_side
from shipboard.positioning._relocation import Relocation, Water
from shipboard.positioning._relocation_warnings import relocation_warnings
from shipboard.positioning._water_times import DEPTH

_FAR_SPEED_SIGMAS = 4  # a shift of the sound speed beyond this many prior sigmas gets a warning


def relocate(
    *,
    stations: PathLike,
    shots: Paths,
    picks: Paths,
    out: PathLike,
    source_depth_m: float | None = None,
    sound_speed: SpeedOption = None,
    sound_speed_sigma_m_s: float | None = None,
    bathymetry: PathLike | None = None,
    water_depth_m: float | None = None,
    seafloor_sigma_m: float = 10.0,
    survey: PathLike | None = None,
    ranges: PathLike | None = None,
    delay_sigma_s: float = 0.0,
) -> Summary:
    """Relocate stations and shots together, from picks of the water waves W and WW.

    Parameters
    ----------
    stations : path
        The table of stations. Its sigmas are the priors, and 0 holds a value fixed.
    shots : path or paths
        The shot tables or logs, whose sigmas count in the same way.
    picks : path or paths
        Pick files, or folders of them.
    out : path
        The folder for stations.csv, shots.csv, residuals.csv, two figures and summary.json.
    source_depth_m : float, optional
        The depth of every shot below the sea surface. By default it comes from the shot tables.
    sound_speed : path or float, optional
        A cast, or a speed in m/s. The default is 1500 m/s.
    sound_speed_sigma_m_s : float, optional
        The prior sigma of a shift of the whole profile; 0 holds it. The default is the cast's own uncertainty, 5 for a
        number, or 30 if no speed is given.
    bathymetry : path, optional
        A bathymetry file. Stations, and shots that have an altitude, are held to this seafloor.
    water_depth_m : float, optional
        The depth of a flat seafloor, in place of `bathymetry`.
    seafloor_sigma_m : float, default 10
        How far that seafloor may be wrong.
    survey : path, optional
        A table of stations from a ranging survey, whose positions and sigmas replace vaguer ones.
    ranges : path, optional
        A table of acoustic ranges from shots to stations.
    delay_sigma_s : float, default 0
        The prior sigma of a delay that all shots share; 0 holds it at zero. It is added to each shot's `delay_s`.

    Returns
    -------
    dict
        The summary. Beside the inputs, settings, figures and warnings that every command reports, it holds:

        - `rms_s`: the RMS residual of the picks used, without ranges and multiples whose bounce depth is poorly known.
        - `picks`, `rejected_picks`: their counts, ranges included.
        - `converged`: whether the iteration settled.
        - `sound_speed_m_s`: the solved mean speed down to the stations' median depth.
        - `sound_speed_shift_m_s`, `sigma_sound_speed_m_s`: the shift of the profile, and its sigma.
        - `delay_s`, `sigma_delay_s`: the shared delay, positive if late, and its sigma.
    """
    check_range("--sound-speed-sigma", sound_speed_sigma_m_s, 0, 200, "metres a second")
    check_range("--seafloor-sigma", seafloor_sigma_m, 0.01, 10_000, "metres")
    check_range("--delay-sigma", delay_sigma_s, 0, 10, "seconds")
    ocean = OceanOptions.of(sound_speed, bathymetry, water_depth_m)
    pick_paths = as_paths(picks)
    prior = read_geometry(Path(stations), shots, source_depth_m)
    arrivals, warnings = read_arrivals(pick_paths, prior, ("W", "WW"))
    if survey is not None:
        prior = replace(prior, stations=with_survey(prior.frame, prior.stations, Path(survey), warnings))
    if ranges is not None:
        arrivals = Arrivals.joined([arrivals, read_ranges(Path(ranges), prior)])
    profile, speed_sigma_m_s = ocean.speed(prior, warnings)
    if sound_speed_sigma_m_s is not None:
        speed_sigma_m_s = sound_speed_sigma_m_s
    seafloor = ocean.given_seafloor(prior, warnings, placed=False)
    water = Water(profile, speed_sigma_m_s, seafloor, seafloor_sigma_m, delay_sigma_s)

    inputs = {"stations": Path(stations), "shots": as_given(shots), "picks": pick_paths, **vars(ocean)}
    if survey:
        inputs["survey"] = Path(survey)
    if ranges:
        inputs["ranges"] = Path(ranges)
    settings = {
        "source_depth_m": source_depth_m,
        "sound_speed_sigma_m_s": speed_sigma_m_s,
        "seafloor_sigma_m": seafloor_sigma_m,
        "delay_sigma_s": delay_sigma_s,
    }
    with output("relocate", Path(out), inputs, settings) as result:
        announce("Relocating")
        solution, mirror_distances_m = relocate_either_side(prior, arrivals, water)
        result.warnings += warnings
        result.warnings += relocation_warnings(prior, arrivals, solution, mirror_distances_m)
        if speed_sigma_m_s > 0 and abs(solution.speed_shift_m_s) > _FAR_SPEED_SIGMAS * speed_sigma_m_s:
            result.warnings.append(f"The picks need water {solution.speed_shift_m_s:+.0f} m/s off the speed given.")
        _write_tables(result.folder, prior, arrivals, solution)
        _draw_figures(result, prior, arrivals, solution, seafloor if bathymetry else None)
        result.summary |= _summary(solution, profile)
    return result.summary


def _site_columns(
    before: Sites, after: Sites, covariance: Array, site_of_pick: Array, solution: Relocation
) -> dict[str, Any]:
    """The columns that a relocation adds to a table of stations or shots."""
    count = len(before)
    in_rms = solution.used & ~solution.coarse
    picks_in_rms = np.bincount(site_of_pick, in_rms, count)
    sum_of_squares = np.bincount(site_of_pick, in_rms * solution.residual_s**2, count)
    return ellipses(covariance) | {
        "moved_m": np.hypot(*(after.state - before.state)[:, :2].T),
        "picks_used": np.bincount(site_of_pick, solution.used, count).astype(int),
        "rms_s": np.sqrt(sum_of_squares / np.where(picks_in_rms, picks_in_rms, np.nan)),
    }


def _write_tables(folder: Path, prior: Geometry, arrivals: Arrivals, solution: Relocation) -> None:
    """Write the stations, the shots with the shared delay added to their own, and the residuals."""
    shots = solution.geometry.shots
    shots = replace(shots, state=shots.state + np.array([0, 0, 0, solution.delay_s]))
    moved = replace(solution.geometry, shots=shots)

    columns = _site_columns(prior.stations, moved.stations, solution.station_covariance, arrivals.station, solution)
    write_sites(folder / "stations.csv", "station", moved.frame, moved.stations, columns)
    columns = _site_columns(prior.shots, moved.shots, solution.shot_covariance, arrivals.shot, solution)
    write_sites(folder / "shots.csv", "shot", moved.frame, moved.shots, columns)
    write_residuals(folder / "residuals.csv", moved, arrivals, solution.residual_s, solution.sigma_s, solution.used)


def _draw_figures(
    result: Output, prior: Geometry, arrivals: Arrivals, solution: Relocation, seafloor: Seafloor | None
) -> None:
    moved = solution.geometry
    draw_map(result.figure("map.png"), prior, moved, solution.station_covariance, solution.shot_covariance, seafloor)
    shown = ~solution.coarse
    draw_residuals(
        result.figure("residuals.png"), moved, arrivals.take(shown), solution.residual_s[shown], solution.used[shown]
    )


def _summary(solution: Relocation, profile: SoundSpeed) -> Summary:
    depth_m = float(np.median(solution.geometry.stations.state[:, DEPTH]))
    return {
        "rms_s": rms(solution.residual_s[solution.used & ~solution.coarse]),
        "picks": len(solution.used),
        "rejected_picks": (~solution.used).sum(),
        "converged": solution.converged,
        "sound_speed_m_s": profile.shifted(solution.speed_shift_m_s).mean_to(depth_m),
        "sound_speed_shift_m_s": solution.speed_shift_m_s,
        "sigma_sound_speed_m_s": solution.speed_sigma_m_s,
        "delay_s": solution.delay_s,
        "sigma_delay_s": solution.delay_sigma_s,
    }
