"""The shots of a survey, from all its logs, with the position and time of the source itself.

`join_shot_logs` takes these steps:

1. Read each log (`_shot_log_reader`).
2. Add the gun delay to its times, and move positions that are the ship's back to the source by the layback.
3. Merge the logs, so that a shot in several counts once, and give each shot its line (`_shot_merging`).
4. Widen the time sigma of shots whose only log cannot hold fractions of a second.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from obsdeck.basics._errors import InputError
from obsdeck.basics._time import SECOND
from obsdeck.basics._types import Array
from obsdeck.basics._words import listed
from obsdeck.tables._table import Table
from shipboard.experiment._frame import Frame
from shipboard.experiment._lines import courses_deg, find_lines
from shipboard.experiment._tables import NO_TIME, Sites
from shipboard.formats.navigation._shot_log_reader import ShotLog, read_shot_log
from shipboard.formats.navigation._shot_merging import MergedShots, merge_logs, with_lines
from shipboard.formats.navigation._site_table import DEPTH_HINT, DEPTHS_M, projected, sites_in

DEEPEST_AIRGUN_M = 100.0  # a deeper "depth" in an airgun's log is the water's
_SHALLOWEST_SOURCE_M = 0.05  # depths that are all under this, but not 0, are kilometres
_SOURCE_DEPTH_HEADINGS = {"depthm", "sourcedepth", "sourcedepthm", "shotdepth", "shotdepthm"}  # always believed
_MAX_LAYBACK_M = 2000
_MAX_GUN_DELAY_S = 10
_PAUSE_INTERVALS = 3.0  # a pause of this many shot intervals lies between two lines
_WHOLE_SECOND_FORMATS = "UKOOA P1/90", "SPS"
_WHOLE_SECOND_SIGMA_S = 0.5  # of a shot's time that was cut to whole seconds


@dataclass(frozen=True)
class Towing:
    """How the source differed from what was logged.

    With `by_columns`, a table's columns of layback and gun delay are still to be applied. Otherwise that is assumed
    only in a log of the ship's positions.
    """

    depth_m: float | None = None  # overrides the logs' depths
    layback_m: float | None = None  # astern of the ship's position
    starboard_m: float = 0.0  # to starboard of it
    delay_s: float = 0.0  # after the logged time
    by_columns: bool = False
    airgun: bool = False  # an airgun cannot be at the water's depth


def _shooting_runs(time_ns: Array, lines: Array) -> list[Array]:
    """The rows of each unbroken run of shooting: one line, with no long pause."""
    breaks = lines[1:] != lines[:-1]
    if len(time_ns) > 2 and (time_ns != NO_TIME).all():
        intervals_ns = np.abs(np.diff(time_ns))
        breaks |= intervals_ns > _PAUSE_INTERVALS * np.median(intervals_ns)
    return np.split(np.arange(len(lines)), np.flatnonzero(breaks) + 1)


def _run_courses_deg(xy_m: Array, rows: Array) -> Array:
    """The ship's course at each shot of one run. A lone shot takes it from its neighbour in the log, if it has one."""
    if len(rows) > 1:
        return courses_deg(xy_m[rows])
    if len(xy_m) > 1:
        later = max(rows[0], 1)
        return courses_deg(xy_m[[later - 1, later]])[:1]
    return np.full(1, np.nan)


def _headings_deg(log: ShotLog, shots: Sites) -> Array:
    """The ship's heading where it is logged, and otherwise its course over the ground."""
    heading_deg = log.table.numbers("heading_deg", np.nan, (-360, 360))
    xy_m = shots.state[:, :2]
    lines = shots.line if any(shots.line) else find_lines(shots.names, xy_m)
    for rows in _shooting_runs(shots.time_ns, lines):
        heading_deg[rows] = np.where(np.isnan(heading_deg[rows]), _run_courses_deg(xy_m, rows), heading_deg[rows])
    log.table.refuse(np.isnan(heading_deg), lambda _: "a layback needs the ship's heading, or more than one shot")
    return heading_deg


def _is_pending(log: ShotLog, column: str, towing: Towing, warnings: list[str]) -> bool:
    """Whether a column of the log is a correction that has yet to be made. A warning says which it was taken to be."""
    if not log.table.has(column):
        return False
    pending = towing.by_columns or log.positions_of == "ship"
    outcome = "was applied to its shots" if pending else "was taken to be in its shots already"
    warnings.append(f"The column {column} of {log.table.path} {outcome}.")
    return pending


def _laybacks_m(log: ShotLog, count: int, towing: Towing, warnings: list[str]) -> Array:
    """The layback still to be applied to each shot, or NaN."""
    if towing.layback_m is not None:
        return np.full(count, towing.layback_m)
    if _is_pending(log, "layback_m", towing, warnings):
        return log.table.numbers("layback_m", np.nan, (-_MAX_LAYBACK_M, _MAX_LAYBACK_M))
    return np.full(count, np.nan)


def _with_layback(log: ShotLog, shots: Sites, towing: Towing, warnings: list[str]) -> Sites:
    """Moves logged positions that may be the ship's to the source."""
    layback_m = _laybacks_m(log, len(shots), towing, warnings)
    if np.isnan(layback_m).all():
        if log.positions_of == "ship":
            warnings.append(
                f"The positions in {log.table.path} are the ship's, and were taken for the source's. "
                "Give the distance between them with --layback."
            )
        return shots
    log.table.refuse(np.isnan(layback_m), lambda _: "layback_m is empty")
    heading = np.radians(_headings_deg(log, shots))
    ahead = np.column_stack([np.sin(heading), np.cos(heading)])
    to_starboard = np.column_stack([np.cos(heading), -np.sin(heading)])
    state = shots.state.copy()
    state[:, :2] += towing.starboard_m * to_starboard - layback_m[:, None] * ahead
    return replace(shots, state=state)


def _firing_times_ns(log: ShotLog, towing: Towing, warnings: list[str]) -> Array:
    """The logged times, plus any gun delay that is still to be applied."""
    if not towing.delay_s and _is_pending(log, "gun_delay_s", towing, warnings):
        hint = "give seconds, or name the column gun_delay_ms"
        delay_s = log.table.numbers("gun_delay_s", 0.0, (-_MAX_GUN_DELAY_S, _MAX_GUN_DELAY_S), hint)
    else:
        delay_s = np.full(len(log.time_ns), 0.0 if log.is_ours else towing.delay_s)
    delay_ns = np.round(delay_s * SECOND).astype(np.int64)
    return np.where(log.time_ns == NO_TIME, NO_TIME, log.time_ns + delay_ns)


def _check_source_depths(table: Table, depths_m: Array, towing: Towing) -> None:
    """Refuses depths that are the water's, or that are in kilometres."""
    headed_as_source = bool(_SOURCE_DEPTH_HEADINGS & set(table.headings))
    if towing.airgun and towing.depth_m is None and not headed_as_source:
        median_m = np.median(depths_m)
        if median_m > DEEPEST_AIRGUN_M:
            cause = f"its depths, about {median_m:.0f} m, are the water's and not an airgun's; give --source-depth"
            raise InputError(cause, table.path, table.heading_line)
    deepest_m = depths_m.max()
    if depths_m.min() > 0 and deepest_m < _SHALLOWEST_SOURCE_M:
        if towing.depth_m is not None:
            raise InputError(f"--source-depth is {towing.depth_m:g}, which looks like kilometres; give metres, or 0")
        cause = f"no depth_m is over {deepest_m:g}; if those are kilometres, name the column depth_km, or else give 0"
        raise InputError(cause, table.path, table.heading_line)


def _shots_of(log: ShotLog, frame: Frame, towing: Towing, warnings: list[str]) -> Sites:
    """One log's shots, at the source's position and time. A log of times alone gives positions that are NaN."""
    table = log.table
    warnings += log.warnings
    if log.positions_of:
        shots = sites_in(table, "shot", projected(table, frame), towing.depth_m)
    else:
        shots = sites_in(table, "shot", np.full((len(table.rows), 2), np.nan), np.nan)
    shots = replace(shots, time_ns=_firing_times_ns(log, towing, warnings), line=log.lines)
    _check_source_depths(table, shots.state[:, 2], towing)
    if log.positions_of in ("ship", "unstated"):
        return _with_layback(log, shots, towing, warnings)
    return shots


def _with_whole_second_sigmas(shots: Sites, merged: MergedShots, logs: list[ShotLog], warnings: list[str]) -> Sites:
    """Gives a wide time sigma to shots timed only by P1/90 or SPS, so that their true times are left to be found."""
    whole_second_logs = [index for index, log in enumerate(logs) if log.format in _WHOLE_SECOND_FORMATS]
    truncated = merged.in_whole_seconds & np.isin(merged.log, whole_second_logs) & (shots.time_ns != NO_TIME)
    if not truncated.any():
        return shots
    paths = listed(logs[index].table.path for index in np.unique(merged.log[truncated]))
    warnings.append(
        f"{paths}: shot times are in whole seconds. Unless the guns fired on the second, traces will be up to 1 s "
        "out. Add the gun controller's log, with shot numbers and exact times."
    )
    sigma = shots.sigma.copy()
    sigma[truncated, 3] = _WHOLE_SECOND_SIGMA_S
    return replace(shots, sigma=sigma)


def join_shot_logs(
    paths: Sequence[Path], frame: Frame, towing: Towing, warnings: list[str], near_ns: int | None = None
) -> Sites:
    """Reads the shots of all these logs onto the map `frame`, and adds to `warnings`.

    `near_ns` is a time during the survey, for the formats that give no year.
    """
    if towing.depth_m is not None and not DEPTHS_M[0] <= towing.depth_m <= DEPTHS_M[1]:
        raise InputError(f"--source-depth is {towing.depth_m:g}; {DEPTH_HINT}")
    if not paths:
        raise InputError("no shot log was given")
    logs = [read_shot_log(path, near_ns) for path in paths]
    shots_by_log = [_shots_of(log, frame, towing, warnings) for log in logs]
    merged = merge_logs(logs, shots_by_log, warnings)
    if towing.layback_m and all(log.positions_of in ("source", "") for log in logs):
        warnings.append(f"The layback was not used: {listed(paths, 3)} gives the source's own positions.")
    shots = with_lines(merged, logs)
    return _with_whole_second_sigmas(shots, merged, logs, warnings)
