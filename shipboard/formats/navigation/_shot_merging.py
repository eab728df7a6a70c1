"""Merges several logs of the same shots into one list, and gives each shot its line and a name that is unique.

The logs are taken in order of how far their positions can be trusted. A shot that an earlier log has already keeps its
position, and takes from a later one only a finer time or a missing line name.
"""

from collections import Counter
from dataclasses import dataclass, replace

import numpy as np

from obsdeck.basics._errors import InputError
from obsdeck.basics._names import name_key
from obsdeck.basics._time import SECOND
from obsdeck.basics._types import Array
from obsdeck.basics._warnings import KindedWarning, WarningKind
from obsdeck.basics._words import counted, listed
from obsdeck.tables._headings import words_of
from shipboard.experiment._lines import find_lines
from shipboard.experiment._tables import NO_TIME, Sites, shot_label
from shipboard.formats.navigation._shot_log_reader import ShotLog

_POSITION_PRECEDENCE = "source", "unstated", "ship", ""  # of `ShotLog.positions_of`, best first
_PROVISIONAL = {"prelim", "preliminary", "provisional", "draft", "old"}  # in the name of a log or of its folder
_SAME_SHOT_NS = 3 * SECOND // 2  # two logs' times for one shot differ by less, even if one is cut to whole seconds
_SAME_PLACE_M = 500.0  # and their positions by less, even if one is the ship's
_EARLIEST_NS = -(2**62)  # NO_TIME is raised to this, so that subtracting from it cannot overflow
_FEWEST_RESTARTED = 3  # shots on each line, for a fall in the numbers to count as a restart


@dataclass(frozen=True)
class MergedShots:
    """Shots from several logs, with where each came from."""

    shots: Sites
    log: Array  # the index of the log that gave its position
    row: Array  # and its row there
    in_whole_seconds: Array  # whether its time is from a log with no fractions of a second


def _lines_agree(first: str, second: str) -> bool:
    """Whether two line names are the same, or either is missing."""
    return not first or not second or name_key(first) == name_key(second)


def _matching_rows(known: Sites, others: Sites) -> Array:
    """For each of `others`, the row of `known` that is the same shot, or -1 if there is not exactly one.

    Shots that both have a time are the same if they were fired together. Others are if they have the same number, on
    the same line where both name one. In either case they must not lie far apart.
    """
    timed_rows = np.flatnonzero(known.time_ns != NO_TIME)
    rows_by_time = timed_rows[np.argsort(known.time_ns[timed_rows])]
    window_starts = np.searchsorted(known.time_ns[rows_by_time], others.time_ns.clip(_EARLIEST_NS) - _SAME_SHOT_NS)
    rows_by_number: dict[str, list[int]] = {}
    for row, name in enumerate(known.names):
        rows_by_number.setdefault(name_key(name), []).append(row)

    matches = np.full(len(others), -1)
    for index, time_ns in enumerate(others.time_ns):
        candidates = []
        for row in rows_by_number.get(name_key(others.names[index]), ()):
            either_untimed = NO_TIME in (time_ns, known.time_ns[row])
            if either_untimed and _lines_agree(known.line[row], others.line[index]):
                candidates.append(row)
        if time_ns != NO_TIME and window_starts[index] < len(rows_by_time):
            row = rows_by_time[window_starts[index]]
            if known.time_ns[row] < time_ns + _SAME_SHOT_NS:
                candidates.append(row)
        apart_m = np.hypot(*(known.state[candidates, :2] - others.state[index, :2]).T)
        # A log of times alone gives distances that are NaN, and those count as near.
        near = [row for row, distance_m in zip(candidates, apart_m, strict=True) if not distance_m > _SAME_PLACE_M]
        if len(near) == 1:
            matches[index] = near[0]
    return matches


def _disagreement(kept: Sites, others: Sites, kept_from: str) -> str:
    """A sentence on the median difference between two logs of the same shots, or nothing if they agree."""
    differences = []
    apart_m = np.median(np.hypot(*(kept.state[:, :2] - others.state[:, :2]).T))
    if apart_m >= 1:
        differences.append(f"{apart_m:.0f} m")
    timed = (kept.time_ns != NO_TIME) & (others.time_ns != NO_TIME)
    if timed.any():
        apart_ms = np.median(np.abs(kept.time_ns - others.time_ns)[timed]) * 1000 / SECOND
        if apart_ms >= 1:
            differences.append(f"{apart_ms:.0f} ms")
    if not differences:
        return ""
    return f" They differ by {' and '.join(differences)}; {kept_from} was used."


def _precedence(log: ShotLog) -> tuple[int, bool, bool]:
    """A key that sorts the most trusted log first. Positions with no times may be only a plan."""
    folder_and_name = " ".join(log.table.path.parts[-2:])
    is_provisional = bool(_PROVISIONAL & set(words_of(folder_and_name)))
    lacks_times = NO_TIME in log.time_ns
    return _POSITION_PRECEDENCE.index(log.positions_of), lacks_times, is_provisional


def _fill_in(merged: MergedShots, rows: Array, repeats: Sites, in_whole_seconds: bool) -> int:
    """Gives these rows any finer time or missing line that their `repeats` have. Returns how many took a time."""
    shots = merged.shots
    needs_time = shots.time_ns[rows] == NO_TIME
    if not in_whole_seconds:
        needs_time |= merged.in_whole_seconds[rows]
    finer = needs_time & (repeats.time_ns != NO_TIME)
    shots.time_ns[rows[finer]] = repeats.time_ns[finer]
    merged.in_whole_seconds[rows[finer]] = False
    needs_line = shots.line[rows] == ""
    shots.line[rows[needs_line]] = repeats.line[needs_line]
    return int(finer.sum())


def _with_log(merged: MergedShots, logs: list[ShotLog], index: int, shots: Sites, warnings: list[str]) -> MergedShots:
    """Merges in the `shots` of one more log, which is `logs[index]`."""
    log = logs[index]
    matches = _matching_rows(merged.shots, shots)
    rows = matches[matches >= 0]
    repeats = shots.take(matches >= 0)
    retimed_count = _fill_in(merged, rows, repeats, log.in_whole_seconds)
    if len(repeats) > retimed_count:  # a log that only supplies times is no cause for a warning
        earlier_logs = listed(dict.fromkeys(logs[earlier].table.path for earlier in merged.log[rows]), 3)
        text = f"{counted(len(repeats), 'shot')} of {log.table.path} are also in {earlier_logs}, and count once."
        text += _disagreement(merged.shots.take(rows), repeats, earlier_logs)
        warnings.append(KindedWarning(WarningKind.REPEATED_SHOTS, text))

    new_rows = np.flatnonzero(matches < 0)
    if new_rows.size and not log.positions_of:
        if not len(merged.shots):
            cause = "needs columns latitude and longitude, or x_m and y_m"
            raise InputError(cause, log.table.path, log.table.heading_line)
        names = listed(shots.names[new_rows])
        warnings.append(f"Left out, because no log gives their positions: shots {names} of {log.table.path}.")
        return merged
    return MergedShots(
        shots=Sites.joined([merged.shots, shots.take(new_rows)]),
        log=np.append(merged.log, np.full(len(new_rows), index)),
        row=np.append(merged.row, new_rows),
        in_whole_seconds=np.append(merged.in_whole_seconds, np.full(len(new_rows), log.in_whole_seconds)),
    )


def merge_logs(logs: list[ShotLog], shots_by_log: list[Sites], warnings: list[str]) -> MergedShots:
    """Each shot once, with its position from the most trusted log that has it, and its time from the finest.

    The shots of several logs are put in order of time, if all have one.
    """
    no_rows = np.zeros(0, int)
    merged = MergedShots(shots_by_log[0].take(no_rows), no_rows, no_rows, np.zeros(0, bool))
    for index in sorted(range(len(logs)), key=lambda index: _precedence(logs[index])):
        merged = _with_log(merged, logs, index, shots_by_log[index], warnings)
    if len(logs) == 1 or (merged.shots.time_ns == NO_TIME).any():
        return merged
    order = np.argsort(merged.shots.time_ns, kind="stable")
    return MergedShots(merged.shots.take(order), merged.log[order], merged.row[order], merged.in_whole_seconds[order])


def _restarted_lines(shots: Sites) -> Array:
    """Lines numbered from 1, each beginning where the shot numbers fall back.

    They are all empty unless the numbers then run on as before, which they do not after one mistyped number.
    """
    unnamed = np.full(len(shots), "", object)
    if (shots.time_ns == NO_TIME).any() or not all(name.isascii() and name.isdigit() for name in shots.names):
        return unnamed
    steps = np.diff([int(name) for name in shots.names])
    usual_step = np.median(steps)
    restarts = np.flatnonzero(steps * np.sign(usual_step) < 0) + 1
    if not restarts.size:
        return unnamed
    line_lengths = np.diff([0, *restarts, len(shots)])
    if line_lengths.min() < _FEWEST_RESTARTED:
        return unnamed
    irregular_after_restart = steps[restarts] != usual_step
    if irregular_after_restart.mean() > 0.5:
        return unnamed
    line_numbers = np.searchsorted(restarts, np.arange(len(shots)), "right") + 1
    return np.asarray(line_numbers.astype(str).astype(object))


def _has_repeats(names: Array) -> bool:
    return max(Counter(map(name_key, names)).values()) > 1


def _lines_for_repeated_numbers(merged: MergedShots, logs: list[ShotLog]) -> Array:
    """Each shot's line, where numbers repeat. If its log names none, it is a run of numbers, or else the whole file."""
    lines = merged.shots.line.copy()
    for index, log in enumerate(logs):
        rows = np.flatnonzero((merged.log == index) & (lines == ""))
        if rows.size and _has_repeats(merged.shots.names[rows]):
            prefix = f"{log.table.path.stem}-" if len(logs) > 1 else ""
            lines[rows] = [prefix + line if line else "" for line in _restarted_lines(merged.shots.take(rows))]
        elif len(logs) > 1:
            lines[rows] = log.table.path.stem
    return lines


def _refuse_repeated_names(names: Array, merged: MergedShots, logs: list[ShotLog]) -> None:
    first_row_of: dict[str, int] = {}
    for row, name in enumerate(names):
        first_row = first_row_of.setdefault(name_key(name), row)
        if first_row == row:
            continue
        table = logs[merged.log[row]].table
        first_table = logs[merged.log[first_row]].table
        where = f"line {first_table.lines[merged.row[first_row]]}"
        if first_table is not table:
            where += f" of {first_table.path}"
        raise InputError(f"shot {merged.shots.names[row]} is also on {where}", table.path, table.lines[merged.row[row]])


def with_lines(merged: MergedShots, logs: list[ShotLog]) -> Sites:
    """The shots, each with its line. Where numbers restart, a shot's name becomes its line and its number."""
    shots = merged.shots
    if not _has_repeats(shots.names):
        lines = shots.line.copy()
        if not any(lines):
            order = np.argsort(shots.time_ns, kind="stable")
            lines[order] = find_lines(shots.names[order], shots.state[order, :2])
        return replace(shots, line=lines)
    lines = _lines_for_repeated_numbers(merged, logs)
    names = np.array([shot_label(line, name) for line, name in zip(lines, shots.names, strict=True)], object)
    _refuse_repeated_names(names, merged, logs)
    return replace(shots, names=names, line=lines)
