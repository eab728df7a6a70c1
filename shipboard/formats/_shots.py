"""The shots of a survey, joined from its logs, with the source's own position and time."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from obsdeck._errors import InputError
from obsdeck._headings import words_of
from obsdeck._names import name_key
from obsdeck._time import SECOND
from obsdeck._types import Array
from obsdeck._words import counted, listed
from shipboard._experiment import NO_TIME, Sites, shot_label
from shipboard._lines import courses_deg, find_lines
from shipboard.formats._shot_log import ShotLog, read_shot_log
from shipboard.formats._site_table import DEPTH_HINT, DEPTHS_M, projected, sites_in
from shipboard.ocean._frame import Frame

DEEPEST_AIRGUN_M = 100.0
_SHALLOWEST_SOURCE_M = 0.05
_PROVISIONAL = {"prelim", "preliminary", "provisional", "draft", "old"}  # in the name of a log or of its folder
_SAME_SHOT_NS = 3 * SECOND // 2  # two logs' times for one shot differ by less, even if one is cut to whole seconds
_SAME_PLACE_M = 500.0  # and their positions by less, even if one is the ship's
_FEWEST_RESTARTED = 3
_PAUSE_INTERVALS = 3.0  # a pause of this many shot intervals lies between two lines
_WHOLE_SECOND_SIGMA_S = 0.5


@dataclass(frozen=True)
class Towing:
    """How the source lay from what was logged: `layback_m` astern and `starboard_m` to starboard of the ship's
    position, and firing `delay_s` after the logged time. `depth_m` overrides the logs' depths. With `by_columns`, a
    table's own layback and gun delay are still to be applied; otherwise that is known only of a ship's positions.
    An `airgun` cannot be at the water's depth."""

    depth_m: float | None = None
    layback_m: float | None = None
    starboard_m: float = 0.0
    delay_s: float = 0.0
    by_columns: bool = False
    airgun: bool = False


def _pieces(time_ns: Array, lines: Array) -> list[Array]:
    """Rows of each unbroken run of shooting: one line, with no long pause."""
    breaks = lines[1:] != lines[:-1]
    if len(time_ns) > 2 and (time_ns != NO_TIME).all():
        intervals_ns = np.abs(np.diff(time_ns))
        breaks |= intervals_ns > _PAUSE_INTERVALS * np.median(intervals_ns)
    return np.split(np.arange(len(lines)), np.flatnonzero(breaks) + 1)


def _headings_deg(log: ShotLog, shots: Sites) -> Array:
    """The ship's heading where it is logged, and otherwise its course over the ground."""
    heading_deg = log.table.numbers("heading_deg", np.nan, (-360, 360))
    lines = shots.line if any(shots.line) else find_lines(shots.names, shots.state[:, :2])
    for rows in _pieces(shots.time_ns, lines):
        if len(rows) == 1 and len(shots) > 1:  # a lone shot takes the course from its nearest neighbour in the log
            pair = np.clip(rows[0], 1, len(shots) - 1) + np.array([-1, 0])
            course_deg = courses_deg(shots.state[pair, :2])[:1]
        else:
            course_deg = courses_deg(shots.state[rows, :2]) if len(rows) > 1 else np.full(1, np.nan)
        heading_deg[rows] = np.where(np.isnan(heading_deg[rows]), course_deg, heading_deg[rows])
    log.table.refuse(np.isnan(heading_deg), lambda _: "a layback needs the ship's heading, or more than one shot")
    return heading_deg


def _pending(log: ShotLog, column: str, towing: Towing, warnings: list[str]) -> bool:
    """Whether a column of the log is a correction that has yet to be made. A warning says which it was taken to be."""
    if not log.table.has(column):
        return False
    pending = towing.by_columns or log.positions_of == "ship"
    done = "was applied to its shots" if pending else "was taken to be in its shots already"
    warnings.append(f"The column {column} of {log.table.path} {done}.")
    return pending


def _at_the_source(log: ShotLog, shots: Sites, towing: Towing, warnings: list[str]) -> Sites:
    """Moves positions that are the ship's to the source."""
    layback_m = np.full(len(shots), np.nan if towing.layback_m is None else towing.layback_m)
    if towing.layback_m is None and log.positions_of != "source" and _pending(log, "layback_m", towing, warnings):
        layback_m = log.table.numbers("layback_m", np.nan, (-2000, 2000))
    if log.positions_of == "source" or np.isnan(layback_m).all():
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


def _shots_of(log: ShotLog, frame: Frame, towing: Towing, warnings: list[str]) -> Sites:
    """A log of times alone gives shots whose positions are NaN."""
    table = log.table
    warnings += log.warnings
    if log.positions_of:
        shots = sites_in(table, "shot", projected(table, frame), towing.depth_m)
    else:
        shots = sites_in(table, "shot", np.full((len(table.rows), 2), np.nan), np.nan)
    delay_s = np.full(len(shots), 0.0 if log.is_ours else towing.delay_s)
    if not towing.delay_s and _pending(log, "gun_delay_s", towing, warnings):
        delay_s = table.numbers("gun_delay_s", 0.0, (-10, 10), "give seconds, or name the column gun_delay_ms")
    fired_ns = np.where(log.time_ns == NO_TIME, NO_TIME, log.time_ns + np.round(delay_s * SECOND).astype(np.int64))
    shots = replace(shots, time_ns=fired_ns, line=log.lines)
    depths_m = shots.state[:, 2]
    of_the_source = {"depthm", "sourcedepth", "sourcedepthm", "shotdepth", "shotdepthm"} & set(table.headings)
    if towing.airgun and towing.depth_m is None and not of_the_source and np.median(depths_m) > DEEPEST_AIRGUN_M:
        cause = (
            f"its depths, about {np.median(depths_m):.0f} m, are the water's and not an airgun's; give --source-depth"
        )
        raise InputError(cause, table.path, table.heading_line)
    if depths_m.min() > 0 and depths_m.max() < _SHALLOWEST_SOURCE_M:
        if towing.depth_m is not None:
            raise InputError(f"--source-depth is {towing.depth_m:g}, which looks like kilometres; give metres, or 0")
        cause = (
            f"no depth_m is over {depths_m.max():g}; if those are kilometres, name the column depth_km, or else give 0"
        )
        raise InputError(cause, table.path, table.heading_line)
    return _at_the_source(log, shots, towing, warnings) if log.positions_of else shots


def _twins(known: Sites, others: Sites) -> Array:
    """For each of `others`, the row of `known` that is the same shot, or -1.

    Timed shots are the same if they were fired at the same time. Others are if they have the same number, on the same
    line where both name one, and do not lie apart.
    """
    twins = np.full(len(others), -1)
    timed = np.flatnonzero(known.time_ns != NO_TIME)
    in_order = timed[np.argsort(known.time_ns[timed])]
    from_row = np.searchsorted(known.time_ns[in_order], others.time_ns.clip(-(2**62)) - _SAME_SHOT_NS)
    numbered: dict[str, list[int]] = {}
    for row, name in enumerate(known.names):
        numbered.setdefault(name_key(name), []).append(row)
    for row, time_ns in enumerate(others.time_ns):
        candidates = [
            other
            for other in numbered.get(name_key(others.names[row]), ())
            if NO_TIME in (time_ns, known.time_ns[other])
            and name_key(known.line[other] or others.line[row]) == name_key(others.line[row] or known.line[other])
        ]
        if time_ns != NO_TIME:
            next_rows = in_order[from_row[row] : from_row[row] + 1]
            candidates += [other for other in next_rows if known.time_ns[other] < time_ns + _SAME_SHOT_NS]
        apart_m = np.hypot(*(known.state[candidates, :2] - others.state[row, :2]).T)
        near = [other for other, distance_m in zip(candidates, apart_m, strict=True) if not distance_m > _SAME_PLACE_M]
        twins[row] = near[0] if len(near) == 1 else -1
    return twins


@dataclass(frozen=True)
class _Joined:
    """`log` and `row` say where each shot's position was read. `coarse` marks times cut to whole seconds."""

    shots: Sites
    log: Array
    row: Array
    coarse: Array


def _disagreement(kept: Sites, others: Sites, kept_from: str) -> str:
    """A sentence on how far two logs of the same shots usually differ, if they do."""
    apart_m = np.median(np.hypot(*(kept.state[:, :2] - others.state[:, :2]).T))
    timed = (kept.time_ns != NO_TIME) & (others.time_ns != NO_TIME)
    apart_ms = np.median(np.abs(kept.time_ns - others.time_ns)[timed]) * 1000 / SECOND if timed.any() else 0
    gaps = [f"{gap:.0f} {unit}" for gap, unit in ((apart_m, "m"), (apart_ms, "ms")) if gap >= 1]
    return f" They differ by {' and '.join(gaps)}; {kept_from} was used." if gaps else ""


def _joined(logs: list[ShotLog], parts: list[Sites], warnings: list[str]) -> _Joined:
    """A shot that is in several logs has its position from the first that places the source, and the finest time."""

    def precedence(index: int) -> tuple[int, bool, bool]:
        """Positions with no times may be only a plan."""
        log = logs[index]
        provisional = bool(_PROVISIONAL & set(words_of(" ".join(log.table.path.parts[-2:]))))
        return ("source", "unstated", "ship", "").index(log.positions_of), NO_TIME in log.time_ns, provisional

    shots = parts[0].take(np.zeros(0, int))
    log_of, row_of, coarse = np.zeros(0, int), np.zeros(0, int), np.zeros(0, bool)
    for index in sorted(range(len(logs)), key=precedence):
        log, part = logs[index], parts[index]
        twins = _twins(shots, part)
        again = np.flatnonzero(twins >= 0)
        lacking = (shots.time_ns[twins[again]] == NO_TIME) | (coarse[twins[again]] & (not log.in_whole_seconds))
        finer = again[lacking & (part.time_ns[again] != NO_TIME)]
        shots.time_ns[twins[finer]] = part.time_ns[finer]
        coarse[twins[finer]] = False
        unnamed = again[shots.line[twins[again]] == ""]
        shots.line[twins[unnamed]] = part.line[unnamed]
        if len(again) > len(finer):
            others = listed(dict.fromkeys(logs[other].table.path for other in log_of[twins[again]]), 3)
            warnings.append(
                f"{counted(len(again), 'shot')} of {log.table.path} are also in {others}, and count once."
                + _disagreement(shots.take(twins[again]), part.take(again), others)
            )
        new = np.flatnonzero(twins < 0)
        if new.size and not log.positions_of:
            if not len(shots):
                cause = "needs columns latitude and longitude, or x_m and y_m"
                raise InputError(cause, log.table.path, log.table.heading_line)
            warnings.append(
                f"Left out, because no log gives their positions: shots {listed(part.names[new])} of {log.table.path}."
            )
            continue
        shots = Sites.joined([shots, part.take(new)])
        log_of = np.append(log_of, np.full(len(new), index))
        row_of = np.append(row_of, new)
        coarse = np.append(coarse, np.full(len(new), log.in_whole_seconds))
    timed = len(logs) > 1 and (shots.time_ns != NO_TIME).all()
    order = np.argsort(shots.time_ns, kind="stable") if timed else np.arange(len(shots))
    return _Joined(shots.take(order), log_of[order], row_of[order], coarse[order])


def _restarted_lines(shots: Sites) -> Array:
    """Lines numbered from 1, each beginning where the shot numbers fall back. Empty unless they then run on as
    before, which one mistyped number does not."""
    unnamed = np.full(len(shots), "", object)
    if (shots.time_ns == NO_TIME).any() or not all(name.isascii() and name.isdigit() for name in shots.names):
        return unnamed
    steps = np.diff([int(name) for name in shots.names])
    starts = np.flatnonzero(steps * np.sign(np.median(steps)) < 0) + 1
    if (
        not starts.size
        or np.diff([0, *starts, len(shots)]).min() < _FEWEST_RESTARTED
        or (steps[starts] != np.median(steps)).mean() > 0.5
    ):
        return unnamed
    return np.asarray((np.searchsorted(starts, np.arange(len(shots)), "right") + 1).astype(str).astype(object))


def _repeats(names: Array) -> bool:
    return max(Counter(map(name_key, names)).values()) > 1


def _with_lines(joined: _Joined, logs: list[ShotLog]) -> Sites:
    """Gives each shot its line. Where numbers restart, a shot's name becomes its line and its number."""
    shots = joined.shots
    lines = shots.line.copy()
    if not _repeats(shots.names):
        order = np.argsort(shots.time_ns, kind="stable")
        if not any(lines):
            lines[order] = find_lines(shots.names[order], shots.state[order, :2])
        return replace(shots, line=lines)
    for index, log in enumerate(logs):
        rows = np.flatnonzero((joined.log == index) & (lines == ""))
        if rows.size and _repeats(shots.names[rows]):
            prefix = f"{log.table.path.stem}-" * (len(logs) > 1)
            lines[rows] = [prefix + line if line else "" for line in _restarted_lines(shots.take(rows))]
        elif len(logs) > 1:
            lines[rows] = log.table.path.stem
    names = np.array([shot_label(line, name) for line, name in zip(lines, shots.names, strict=True)], object)
    first_rows: dict[str, int] = {}
    for row, name in enumerate(names):
        first = first_rows.setdefault(name_key(name), row)
        if first != row:
            table, earlier = logs[joined.log[row]].table, logs[joined.log[first]].table
            where = f"line {earlier.lines[joined.row[first]]}" + f" of {earlier.path}" * (earlier is not table)
            raise InputError(f"shot {shots.names[row]} is also on {where}", table.path, table.lines[joined.row[row]])
    return replace(shots, names=names, line=lines)


def _allowing_for_whole_seconds(shots: Sites, joined: _Joined, logs: list[ShotLog], warnings: list[str]) -> Sites:
    """P1/90 and SPS cannot hold a fraction of a second, so the true time of each of their shots is left to be found."""
    cut_short = [index for index, log in enumerate(logs) if log.format in ("UKOOA P1/90", "SPS")]
    rows = joined.coarse & np.isin(joined.log, cut_short) & (shots.time_ns != NO_TIME)
    if not rows.any():
        return shots
    paths = listed(logs[index].table.path for index in np.unique(joined.log[rows]))
    warnings.append(
        f"{paths}: shot times are in whole seconds. Unless the guns fired on the second, traces will be up to 1 s "
        "out. Add the gun controller's log, with shot numbers and exact times."
    )
    sigma = shots.sigma.copy()
    sigma[rows, 3] = _WHOLE_SECOND_SIGMA_S
    return replace(shots, sigma=sigma)


def join_shot_logs(
    paths: Sequence[Path], frame: Frame, towing: Towing, warnings: list[str], near_ns: int | None = None
) -> Sites:
    """The shots of all these logs. `near_ns` is a time during the survey, for the formats that give no year."""
    if towing.depth_m is not None and not DEPTHS_M[0] <= towing.depth_m <= DEPTHS_M[1]:
        raise InputError(f"--source-depth is {towing.depth_m:g}; {DEPTH_HINT}")
    if not paths:
        raise InputError("no shot log was given")
    logs = [read_shot_log(path, near_ns) for path in paths]
    joined = _joined(logs, [_shots_of(log, frame, towing, warnings) for log in logs], warnings)
    if towing.layback_m and all(log.positions_of in ("source", "") for log in logs):
        warnings.append(f"The layback was not used: {listed(paths, 3)} gives the source's own positions.")
    return _allowing_for_whole_seconds(_with_lines(joined, logs), joined, logs, warnings)
