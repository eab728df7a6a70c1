"""`obsdeck survey`."""

from collections import defaultdict
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from obsdeck._arguments import PathLike, Paths, as_paths, check_range
from obsdeck._errors import InputError, RunError
from obsdeck._files import files_in
from obsdeck._names import name_key
from obsdeck._progress import track
from obsdeck._table import write_table
from obsdeck._time import SECOND, format_time
from obsdeck._types import Array
from obsdeck._words import listed
from shipboard._experiment import NO_TIME, Sites
from shipboard._steps._ocean import SpeedOption, load_speed, speed_option
from shipboard._steps._output import Output, Summary, file_name, output, rms
from shipboard.formats._ranging import RangingLog, is_ranging_log, read_ranging_log
from shipboard.formats._site_table import write_sites
from shipboard.ocean._frame import Frame
from shipboard.ocean._sound_speed import SoundSpeed
from shipboard.positioning._ellipses import ellipses
from shipboard.positioning._survey import Pings, SurveyFix, Transducer, locate_either_side, place_pings
from shipboard.quicklook._survey_figure import draw_survey

_SAME_VISIT_NS = 3 * 3600 * SECOND  # too short to recover an instrument and drop it again
_DEFAULT_TURNAROUND_S = 0.013
_POOR_FIT_S, _WEAK_M = 0.008, 30.0


@dataclass(frozen=True)
class _Located:
    log: RangingLog
    fix: SurveyFix
    position: Array
    speed_m_s: float
    turnaround_s: float


def _read_logs(files: list[Path], result: Output) -> list[RangingLog]:
    """Logs of one station are joined, unless they begin from different drop points: then the site was occupied again,
    and the later surveys are named with _2, _3 and so on."""
    by_station = defaultdict(list)
    logs = [path for path in files if is_ranging_log(path)] or files
    if len(logs) < len(files):
        result.warnings.append(f"Not ranging logs, and skipped: {listed(p for p in files if p not in logs)}.")
    for path in logs:
        log, warnings = read_ranging_log(path)
        result.warnings += warnings
        by_station[name_key(log.station)].append(log)
    joined = []
    for logs_of_site in by_station.values():
        by_drop: dict[tuple[float, float], list[RangingLog]] = defaultdict(list)
        for log in sorted(logs_of_site, key=lambda log: log.time_ns[0]):
            earlier = (drop for drop, held in by_drop.items() if log.time_ns[0] - held[-1].time_ns[-1] < _SAME_VISIT_NS)
            by_drop[next(earlier, log.drop)].append(log)
        for count, visits in enumerate(by_drop.values(), 1):
            per_ping = "time_ns", "two_way_s", "fix_ns", "fixes"
            pings: dict[str, Any] = {name: np.concatenate([getattr(log, name) for log in visits]) for name in per_ping}
            joined.append(replace(visits[0], station=visits[0].station + f"_{count}" * (count > 1), **pings))
    return joined


def _doubts(name: str, fix: SurveyFix) -> list[str]:
    doubts, major_m = [], ellipses(fix.covariance[None])["ellipse_major_m"][0]
    if fix.mirror_m is not None:
        apart_m = np.hypot(*(fix.mirror_m - fix.values[:2]))
        doubts.append(
            f"{name} was ranged from along one line, and a mirror position {apart_m:.0f} m away fits as well. "
            "Range to it from off that line."
        )
    elif major_m > _WEAK_M and fix.in_line:
        doubts.append(
            f"{name} was ranged from along one line, which cannot tell one side from its mirror, nor distance across "
            "the line from depth. Range to it from off that line."
        )
    elif major_m > _WEAK_M:
        doubts.append(f"{name} is placed only to {major_m:.0f} m. Range to it from all sides, half a water depth out.")
    if fix.rms_s > _POOR_FIT_S:
        doubts.append(
            f"The pings of {name} fit only to {fix.rms_s * 1000:.0f} ms, where 1 to 5 is usual. "
            "It may still have been sinking, or the ship's positions may be wrong; see its figure."
        )
    if fix.used.mean() < 0.88:
        left_out = f"{(~fix.used).sum()} of the {len(fix.used)} pings of {name}"
        doubts.append(f"{left_out} fit no position and were left out; the rest fit to {fix.rms_s * 1000:.1f} ms.")
    return doubts


def solve(
    log: RangingLog, turnaround_s: float, water: tuple[SoundSpeed, float], transducer: Transducer
) -> tuple[Pings, SurveyFix]:
    """In metres from the drop point."""
    heard_s, fix_s = ((times - log.time_ns[0]) / SECOND for times in (log.time_ns, log.fix_ns))
    pings = place_pings(heard_s, log.two_way_s, fix_s, Frame(log.drop).to_metres(log.fixes), turnaround_s, transducer)
    return pings, locate_either_side(pings, np.array([0, 0, log.drop_depth_m]), *water)


def _locate(
    log: RangingLog, turnaround_s: float | None, speed: Path | float | None, transducer: Transducer, result: Output
) -> _Located:
    if turnaround_s is None:
        turnaround_s = _DEFAULT_TURNAROUND_S if log.turnaround_s is None else log.turnaround_s
    water = load_speed(speed, log.drop_depth_m, log.drop, result.warnings)
    (pings, fix), frame, profile = solve(log, turnaround_s, water, transducer), Frame(log.drop), water[0]
    heard_s = (log.time_ns - log.time_ns[0]) / SECOND
    result.warnings += _doubts(log.station, fix)
    draw_survey(result.figure(f"survey.{file_name(log.station)}.png"), log.station, pings, heard_s, fix)
    speed_m_s = profile.shifted(fix.values[3]).mean_to(fix.values[2])
    return _Located(log, fix, frame.from_metres(fix.values[:2])[0], speed_m_s, turnaround_s)


def _write(result: Output, located: list[_Located]) -> None:
    positions, count = np.array([one.position for one in located]), len(located)
    values, covariance = (np.array([getattr(one.fix, name) for one in located]) for name in ("values", "covariance"))
    frame, sigma, zeros = Frame.around(positions), np.sqrt(np.einsum("iaa->ia", covariance)), np.zeros(count)
    state = np.column_stack([frame.to_metres(positions), values[:, 2], zeros])
    names = np.array([one.log.station for one in located], object)
    sites = Sites(names, state, np.column_stack([sigma[:, :3], zeros]), np.full(count, NO_TIME), zeros, zeros)
    extra: dict[str, Any] = ellipses(covariance) | {
        "drift_m": np.hypot(*values[:, :2].T),
        "drift_azimuth_deg": np.degrees(np.arctan2(*values[:, :2].T)) % 360,
        "sound_speed_m_s": [one.speed_m_s for one in located],
        "sigma_sound_speed_m_s": sigma[:, 3],
        "turnaround_s": [one.turnaround_s for one in located],
        "rms_s": [one.fix.rms_s for one in located],
        "pings": [len(one.fix.used) for one in located],
        "pings_used": [one.fix.used.sum() for one in located],
        "ranged": [format_time(int(np.median(one.log.time_ns)), 0) for one in located],
    }
    write_sites(result.folder / "stations.csv", "station", frame, sites, extra)
    residual_s, used = (np.concatenate([getattr(one.fix, name) for one in located]) for name in ("residual_s", "used"))
    pings: dict[str, Any] = {
        "station": np.repeat(names, extra["pings"]),
        "time": [format_time(time_ns, 3) for one in located for time_ns in one.log.time_ns],
        "two_way_s": np.concatenate([one.log.two_way_s for one in located]),
    }
    write_table(result.folder / "residuals.csv", pings | {"residual_s": residual_s, "used": used})
    result.summary["rms_s"] = rms(residual_s[used])
    result.summary["stations"] = {
        name: {"latitude": positions[row, 1], "longitude": positions[row, 0], "depth_m": values[row, 2]}
        | {key: column[row] for key, column in extra.items()}
        for row, name in enumerate(names)
    }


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
    """Locate instruments from Scripps or WHOI ranging logs, or folders of them.

    `turnaround_s` is the transponder's delay: by default the log's own, or else 0.013. `sound_speed` is a cast or a
    speed in m/s; a shift of it is always solved for. The transducer's place is measured from the GPS antenna.
    """
    check_range("--turnaround", turnaround_s, 0, 1, "seconds")
    check_range("--transducer-forward", transducer_forward_m, -500, 500, "metres")
    check_range("--transducer-starboard", transducer_starboard_m, -500, 500, "metres")
    check_range("--transducer-depth", transducer_depth_m, 0, 500, "metres")
    if not (files := files_in(given := as_paths(logs))):
        raise InputError("holds no ranging log", listed(given))
    speed, transducer = (
        speed_option(sound_speed),
        Transducer(transducer_forward_m, transducer_starboard_m, transducer_depth_m),
    )
    settings = {"turnaround_s": turnaround_s, "transducer": vars(transducer)}
    with output("survey", Path(out), {"logs": files, "sound_speed": speed}, settings) as result:
        located, failures = [], []
        for log in track(_read_logs(files, result), "Solving ranging surveys"):
            try:
                located.append(_locate(log, turnaround_s, speed, transducer, result))
            except RunError as error:
                failures.append(f"{log.station} could not be located: {error}.")
        if not located:
            raise RunError(" ".join(failures))
        result.warnings[:0] = failures
        _write(result, located)
    return result.summary
