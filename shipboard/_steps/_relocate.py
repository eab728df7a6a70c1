"""`obsdeck relocate`."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from obsdeck._arguments import PathLike, Paths, as_given, as_paths, check_range
from obsdeck._progress import announce
from obsdeck._types import Array
from shipboard._experiment import Arrivals, Geometry, Sites
from shipboard._steps._ocean import OceanOptions, SpeedOption
from shipboard._steps._output import Summary, output, rms
from shipboard.formats._geometry import read_geometry, with_survey
from shipboard.formats._picks import read_arrivals, read_ranges, write_residuals
from shipboard.formats._site_table import write_sites
from shipboard.positioning._doubts import doubts_about
from shipboard.positioning._either_side import relocate_either_side
from shipboard.positioning._ellipses import ellipses
from shipboard.positioning._joint import Relocation, Water
from shipboard.quicklook._map_figure import draw_map
from shipboard.quicklook._residual_figure import draw_residuals


def _columns(before: Sites, after: Sites, covariance: Array, rows: Array, found: Relocation) -> dict[str, Any]:
    """`rows` is the site of each pick."""
    used, fine = (np.bincount(rows, kept, len(before)) for kept in (found.used, found.used & ~found.rough))
    squares = np.bincount(rows, (found.used & ~found.rough) * found.residual_s**2, len(before))
    return ellipses(covariance) | {
        "moved_m": np.hypot(*(after.state - before.state)[:, :2].T),
        "picks_used": used.astype(int),
        "rms_s": np.sqrt(squares / np.where(fine, fine, np.nan)),
    }


def _write(folder: Path, prior: Geometry, arrivals: Arrivals, found: Relocation) -> None:
    shots = found.geometry.shots
    moved = replace(found.geometry, shots=replace(shots, state=shots.state + np.array([0, 0, 0, found.delay_s])))
    for kind, before, after, covariance, rows in (
        ("station", prior.stations, moved.stations, found.station_covariance, arrivals.station),
        ("shot", prior.shots, moved.shots, found.shot_covariance, arrivals.shot),
    ):
        write_sites(folder / f"{kind}s.csv", kind, moved.frame, after, _columns(before, after, covariance, rows, found))
    write_residuals(folder / "residuals.csv", moved, arrivals, found.residual_s, found.sigma_s, found.used)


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

    The sigmas in the tables are the priors, and 0 holds a value fixed. `sound_speed` is a cast or a speed in m/s,
    and a shift of it is solved for within `sound_speed_sigma_m_s`. `bathymetry` or `water_depth_m` holds stations,
    and shots that have an altitude, to the seafloor within `seafloor_sigma_m`. `survey` is a stations table from
    ranging, whose positions and sigmas replace vaguer ones. `ranges` has acoustic ranges from shots to stations.
    A delay that all shots share is solved for within `delay_sigma_s`, and is added to each shot's `delay_s`.
    """
    check_range("--sound-speed-sigma", sound_speed_sigma_m_s, 0, 200, "metres a second")
    check_range("--seafloor-sigma", seafloor_sigma_m, 0.01, 10_000, "metres")
    check_range("--delay-sigma", delay_sigma_s, 0, 10, "seconds")
    ocean, picks = OceanOptions.of(sound_speed, bathymetry, water_depth_m), as_paths(picks)
    prior = read_geometry(Path(stations), shots, source_depth_m)
    arrivals, warnings = read_arrivals(picks, prior, ("W", "WW"))
    if survey is not None:
        prior = replace(prior, stations=with_survey(prior.frame, prior.stations, Path(survey), warnings))
    if ranges is not None:
        arrivals = Arrivals.joined([arrivals, read_ranges(Path(ranges), prior)])
    profile, speed_sigma_m_s = ocean.speed(prior, warnings)
    speed_sigma_m_s = speed_sigma_m_s if sound_speed_sigma_m_s is None else sound_speed_sigma_m_s
    seafloor = ocean.given_seafloor(prior, warnings, placed=False)
    water = Water(profile, speed_sigma_m_s, seafloor, seafloor_sigma_m, delay_sigma_s)
    inputs = {"stations": Path(stations), "shots": as_given(shots), "picks": picks, **vars(ocean)}
    inputs |= {name: Path(path) for name, path in (("survey", survey), ("ranges", ranges)) if path}
    settings = {
        "source_depth_m": source_depth_m,
        "sound_speed_sigma_m_s": speed_sigma_m_s,
        "seafloor_sigma_m": seafloor_sigma_m,
        "delay_sigma_s": delay_sigma_s,
    }
    with output("relocate", Path(out), inputs, settings) as result:
        announce("Relocating")
        found, rivals = relocate_either_side(prior, arrivals, water)
        result.warnings += warnings + doubts_about(prior, arrivals, found, rivals)
        if abs(found.speed_shift_m_s) > 4 * speed_sigma_m_s > 0:
            result.warnings.append(f"The picks need water {found.speed_shift_m_s:+.0f} m/s off the speed given.")
        _write(result.folder, prior, arrivals, found)
        covariances = found.station_covariance, found.shot_covariance
        draw_map(result.figure("map.png"), prior, found.geometry, *covariances, seafloor if bathymetry else None)
        fine = arrivals.take(~found.rough), found.residual_s[~found.rough], found.used[~found.rough]
        draw_residuals(result.figure("residuals.png"), found.geometry, *fine)
        depth_m = float(np.median(found.geometry.stations.state[:, 2]))
        result.summary |= {
            "rms_s": rms(found.residual_s[found.used & ~found.rough]),
            "picks": len(arrivals),
            "rejected_picks": (~found.used).sum(),
            "converged": found.converged,
            "sound_speed_m_s": profile.shifted(found.speed_shift_m_s).mean_to(depth_m),
            "sound_speed_shift_m_s": found.speed_shift_m_s,
            "sigma_sound_speed_m_s": found.speed_sigma_m_s,
            "delay_s": found.delay_s,
            "sigma_delay_s": found.delay_sigma_s,
        }
    return result.summary
