"""The command `obsdeck survey`. The method is in `_ranging.py`."""

from collections import defaultdict
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from obsdeck.basics._arguments import PathLike, Paths, as_paths, check_range
from obsdeck.basics._errors import InputError, RunError
from obsdeck.basics._files import files_in
from obsdeck.basics._names import name_key
from obsdeck.basics._progress import track
from obsdeck.basics._time import SECOND, format_time
from obsdeck.basics._types import Array
from obsdeck.basics._words import listed
from obsdeck.tables._table import write_table
from shipboard.experiment._ellipses import ellipses
from shipboard.experiment._frame import Frame
from shipboard.experiment._tables import NO_TIME, Sites
from shipboard.formats.navigation._ranging_logs import RangingLog, is_ranging_log, read_ranging_log
from shipboard.formats.navigation._site_table import write_sites
from shipboard.jobs._ocean_inputs import SpeedOption, load_speed, speed_option
from shipboard.jobs._output import Output, Summary, file_name, output, rms
from shipboard.ocean._sound_speed import SoundSpeed
from shipboard.positioning._ranging import SPEED_SHIFT, Pings, SurveyFix, Transducer, locate_either_side, place_pings
from shipboard.positioning._ranging_figure import draw_survey
from shipboard.positioning._water_times import DEPTH

_SAME_VISIT_NS = 3 * 3600 * SECOND  # too short to recover an instrument and drop it again
_DEFAULT_TURNAROUND_S = 0.013

# A warning is given beyond each of these.
_POOR_FIT_S = 0.008  # RMS residual
_WEAK_ELLIPSE_M = 30.0  # the semi-major axis of the 95% ellipse
_LEAST_SHARE_USED = 0.88  # of the pings


@dataclass(frozen=True)
class _Located:
    log: RangingLog
    fix: SurveyFix
    position: Array  # longitude and latitude
    speed_m_s: float  # the mean, down to the instrument
    turnaround_s: float


def survey(
    logs: Paths,
    *,
    out: PathLike,
    turnaround_s: float | None = None,
    sound_speed: SpeedOption = None,
    transducer_forward_m: float = 0.0,
    transducer_starboard_m: float = 0.0,
    transducer_depth_m: float = 0.0,
) -> Summary:
    """Locate instruments on the seafloor from acoustic ranging surveys.

    Parameters
    ----------
    logs : path or paths
        Scripps or WHOI ranging logs, or folders of them.
    out : path
        The folder for stations.csv, residuals.csv, a figure of each station and summary.json.
    turnaround_s : float, optional
        The transponder's delay before it replies. The default is the log's own, or else 0.013.
    sound_speed : path or float, optional
        A cast, or a speed in m/s. The default is 1500 m/s. A shift of it is always solved for.
    transducer_forward_m, transducer_starboard_m : float, default 0
        The transducer's offset from the GPS antenna.
    transducer_depth_m : float, default 0
        The transducer's depth below the sea surface.

    Returns
    -------
    dict
        The summary. Beside the inputs, settings, figures and warnings that every command reports, it holds `rms_s`, the
        RMS residual of all the pings used, and `stations`, which has for each station's name:

        - `latitude`, `longitude`, `depth_m`: its position.
        - `ellipse_major_m`, `ellipse_minor_m`, `ellipse_azimuth_deg`: the semi-axes and azimuth of the 95% ellipse.
        - `drift_m`, `drift_azimuth_deg`: where it lies from its drop point.
        - `sound_speed_m_s`, `sigma_sound_speed_m_s`: the solved mean speed down to it.
        - `turnaround_s`: the delay that was used.
        - `rms_s`, `pings`, `pings_used`: the fit, and the counts of pings answered and kept.
        - `ranged`: the median time of its pings, in UTC.
    """
    check_range("--turnaround", turnaround_s, 0, 1, "seconds")
    check_range("--transducer-forward", transducer_forward_m, -500, 500, "metres")
    check_range("--transducer-starboard", transducer_starboard_m, -500, 500, "metres")
    check_range("--transducer-depth", transducer_depth_m, 0, 500, "metres")
    paths = as_paths(logs)
    files = files_in(paths)
    if not files:
        raise InputError("holds no ranging log", listed(paths))
    speed = speed_option(sound_speed)
    transducer = Transducer(transducer_forward_m, transducer_starboard_m, transducer_depth_m)
    settings = {"turnaround_s": turnaround_s, "transducer": vars(transducer)}
    with output("survey", Path(out), {"logs": files, "sound_speed": speed}, settings) as result:
        located = []
        failures = []
        for log in track(_read_logs(files, result.warnings), "Solving ranging surveys"):
            try:
                located.append(_locate_and_draw(log, turnaround_s, speed, transducer, result))
            except RunError as error:
                failures.append(f"{log.station} could not be located: {error}.")
        if not located:
            raise RunError(" ".join(failures))
        result.warnings[:0] = failures
        _report_pings(result, located)
        _report_stations(result, located)
    return result.summary


def _read_logs(files: list[Path], warnings: list[str]) -> list[RangingLog]:
    """Read the logs, and join them into one for each deployment.

    Where a site was occupied again, the later surveys are named with _2, _3 and so on.
    """
    log_files = [path for path in files if is_ranging_log(path)] or files
    if len(log_files) < len(files):
        skipped = [path for path in files if path not in log_files]
        warnings.append(f"Not ranging logs, and skipped: {listed(skipped)}.")

    by_station = defaultdict(list)
    for path in log_files:
        log, log_warnings = read_ranging_log(path)
        warnings += log_warnings
        by_station[name_key(log.station)].append(log)

    surveys = []
    for station_logs in by_station.values():
        for number, deployment_logs in enumerate(_by_deployment(station_logs), 1):
            name = deployment_logs[0].station
            if number > 1:
                name += f"_{number}"
            surveys.append(_joined(deployment_logs, name))
    return surveys


def _by_deployment(logs: list[RangingLog]) -> list[list[RangingLog]]:
    """Group one station's logs by drop point, in time order. A log that soon follows another joins that one's group."""
    by_drop: dict[tuple[float, float], list[RangingLog]] = defaultdict(list)
    for log in sorted(logs, key=lambda log: log.time_ns[0]):
        drop = log.drop
        for earlier_drop, earlier_logs in by_drop.items():
            if log.time_ns[0] - earlier_logs[-1].time_ns[-1] < _SAME_VISIT_NS:
                drop = earlier_drop
                break
        by_drop[drop].append(log)
    return list(by_drop.values())


def _joined(logs: list[RangingLog], station: str) -> RangingLog:
    """One log with the first one's header and the pings of all."""
    return replace(
        logs[0],
        station=station,
        time_ns=np.concatenate([log.time_ns for log in logs]),
        two_way_s=np.concatenate([log.two_way_s for log in logs]),
        fix_ns=np.concatenate([log.fix_ns for log in logs]),
        fixes=np.concatenate([log.fixes for log in logs]),
    )


def solve_log(
    log: RangingLog, turnaround_s: float, profile: SoundSpeed, speed_sigma_m_s: float, transducer: Transducer
) -> tuple[Pings, SurveyFix]:
    """Place a log's pings and solve for its instrument, in metres from the drop point."""
    heard_s = (log.time_ns - log.time_ns[0]) / SECOND
    fix_s = (log.fix_ns - log.time_ns[0]) / SECOND
    fixes_m = Frame(log.drop).to_metres(log.fixes)
    pings = place_pings(heard_s, log.two_way_s, fix_s, fixes_m, turnaround_s, transducer)
    drop_m = np.array([0, 0, log.drop_depth_m])
    return pings, locate_either_side(pings, drop_m, profile, speed_sigma_m_s)


def _locate_and_draw(
    log: RangingLog, turnaround_s: float | None, speed: Path | float | None, transducer: Transducer, result: Output
) -> _Located:
    if turnaround_s is None:
        turnaround_s = _DEFAULT_TURNAROUND_S if log.turnaround_s is None else log.turnaround_s
    profile, speed_sigma_m_s = load_speed(speed, log.drop_depth_m, log.drop, result.warnings)
    pings, fix = solve_log(log, turnaround_s, profile, speed_sigma_m_s, transducer)
    result.warnings += _warnings_about(log.station, fix)
    heard_s = (log.time_ns - log.time_ns[0]) / SECOND
    draw_survey(result.figure(f"survey.{file_name(log.station)}.png"), log.station, pings, heard_s, fix)
    position = Frame(log.drop).from_metres(fix.values[:2])[0]
    speed_m_s = profile.shifted(fix.values[SPEED_SHIFT]).mean_to(fix.values[DEPTH])
    return _Located(log, fix, position, speed_m_s, turnaround_s)


def _warnings_about(name: str, fix: SurveyFix) -> list[str]:
    warnings = []
    major_m = ellipses(fix.covariance[None])["ellipse_major_m"][0]
    if fix.mirror_m is not None:
        apart_m = np.hypot(*(fix.mirror_m - fix.values[:2]))
        warnings.append(
            f"{name} was ranged from along one line, and a mirror position {apart_m:.0f} m away fits as well. "
            "Range to it from off that line."
        )
    elif major_m > _WEAK_ELLIPSE_M and fix.in_line:
        warnings.append(
            f"{name} was ranged from along one line, which cannot tell one side from its mirror, nor distance across "
            "the line from depth. Range to it from off that line."
        )
    elif major_m > _WEAK_ELLIPSE_M:
        warnings.append(
            f"{name} is placed only to {major_m:.0f} m. Range to it from all sides, half a water depth out."
        )
    if fix.rms_s > _POOR_FIT_S:
        warnings.append(
            f"The pings of {name} fit only to {fix.rms_s * 1000:.0f} ms, where 1 to 5 is usual. "
            "It may still have been sinking, or the ship's positions may be wrong; see its figure."
        )
    if fix.used.mean() < _LEAST_SHARE_USED:
        left_out = f"{(~fix.used).sum()} of the {len(fix.used)} pings of {name}"
        warnings.append(f"{left_out} fit no position and were left out; the rest fit to {fix.rms_s * 1000:.1f} ms.")
    return warnings


def _report_pings(result: Output, located: list[_Located]) -> None:
    """Write residuals.csv, and put the overall fit in the summary."""
    logs = [station.log for station in located]
    names = np.array([log.station for log in logs], object)
    times_ns = np.concatenate([log.time_ns for log in logs])
    residual_s = np.concatenate([station.fix.residual_s for station in located])
    used = np.concatenate([station.fix.used for station in located])
    table: dict[str, Any] = {
        "station": np.repeat(names, [len(log.time_ns) for log in logs]),
        "time": [format_time(time_ns, 3) for time_ns in times_ns],
        "two_way_s": np.concatenate([log.two_way_s for log in logs]),
        "residual_s": residual_s,
        "used": used,
    }
    write_table(result.folder / "residuals.csv", table)
    result.summary["rms_s"] = rms(residual_s[used])


def _report_stations(result: Output, located: list[_Located]) -> None:
    """Write stations.csv, and put the same results in the summary."""
    names = np.array([station.log.station for station in located], object)
    positions = np.array([station.position for station in located])
    values = np.array([station.fix.values for station in located])
    covariance = np.array([station.fix.covariance for station in located])
    sigma = np.sqrt(np.einsum("iaa->ia", covariance))
    east_m, north_m, depth_m = values[:, :3].T

    frame = Frame.around(positions)
    zeros = np.zeros(len(located))
    sites = Sites(
        names=names,
        state=np.column_stack([frame.to_metres(positions), depth_m, zeros]),
        sigma=np.column_stack([sigma[:, :3], zeros]),
        time_ns=np.full(len(located), NO_TIME),
        altitude_m=zeros,
        water_depth_m=zeros,
    )
    columns: dict[str, Any] = ellipses(covariance) | {
        "drift_m": np.hypot(east_m, north_m),
        "drift_azimuth_deg": np.degrees(np.arctan2(east_m, north_m)) % 360,
        "sound_speed_m_s": [station.speed_m_s for station in located],
        "sigma_sound_speed_m_s": sigma[:, SPEED_SHIFT],
        "turnaround_s": [station.turnaround_s for station in located],
        "rms_s": [station.fix.rms_s for station in located],
        "pings": [len(station.fix.used) for station in located],
        "pings_used": [station.fix.used.sum() for station in located],
        "ranged": [format_time(int(np.median(station.log.time_ns)), 0) for station in located],
    }
    write_sites(result.folder / "stations.csv", "station", frame, sites, columns)

    by_name = {}
    for row, name in enumerate(names):
        longitude, latitude = positions[row]
        place = {"latitude": latitude, "longitude": longitude, "depth_m": depth_m[row]}
        by_name[name] = place | {key: column[row] for key, column in columns.items()}
    result.summary["stations"] = by_name
