"""Shot lines: finding them where a log names none, and offsets signed along them."""

import numpy as np

from obsdeck._types import Array

FEWEST_SHOTS = 10  # on a line; shorter runs are turns and tests
_GAP_SPACINGS = 8.0  # a step this many usual spacings long ends a line; a few missed shots do not
_BEND_SPACINGS, _BEND_SHARE = 2.0, 0.08  # a line leaves its chord by less than these, of spacing and of length
_NUMBERING_BLOCKS = 100_000, 10_000, 1000  # ships often number line 7's shots from 7001, or from 70001


def _by_numbering(numbers: Array) -> Array | None:
    """The line that is the leading digits of each shot's number, if the numbers jump to a new block for each line."""
    ways = []
    for block in _NUMBERING_BLOCKS:
        line = numbers // block
        changes = np.flatnonzero(np.diff(line))
        jumps = np.abs(np.diff(numbers)[changes]) > block // 10
        if changes.size and jumps.all():
            ways.append(line)
    return max(ways, key=lambda line: len(np.unique(line)), default=None)


def _straight_runs(xy_m: Array, rows: Array, spacing_m: float) -> list[Array]:
    """Splits a track where it is furthest from its chord, until each part is straight (Douglas and Peucker)."""
    if len(rows) < FEWEST_SHOTS:
        return []
    track = (xy_m[rows] - xy_m[rows[0]]) @ (1, 1j)
    length_m = abs(track[-1])
    along = (track * np.conj(track[-1])).real / max(length_m**2, 1e-9)
    off_chord_m = np.abs(track - along.clip(0, 1) * track[-1])
    if off_chord_m.max() <= max(_BEND_SPACINGS * spacing_m, _BEND_SHARE * length_m):
        return [rows] if length_m > len(rows) * spacing_m / 2 else []
    corner = int(off_chord_m.argmax())
    return _straight_runs(xy_m, rows[:corner], spacing_m) + _straight_runs(xy_m, rows[corner:], spacing_m)


def find_lines(names: Array, xy_m: Array) -> Array:
    """The name of each shot's line, or an empty text, for shots in the order in which they were fired.

    If the shots' numbers begin with a line's number, that is its name. Otherwise the straight runs of the track are
    numbered from 1.
    """
    lines = np.full(len(names), "", object)
    if len(names) < FEWEST_SHOTS:
        return lines
    if all(name.isascii() and name.isdigit() and len(name) < 18 for name in names):
        numbered = _by_numbering(names.astype(np.int64))
        if numbered is not None:
            return np.asarray(numbered.astype(str).astype(object))
    steps_m = np.hypot(*np.diff(xy_m, axis=0).T)
    spacing_m = float(np.median(steps_m))
    pieces = np.split(np.arange(len(names)), np.flatnonzero(steps_m > _GAP_SPACINGS * spacing_m) + 1)
    runs = [run for piece in pieces for run in _straight_runs(xy_m, piece, spacing_m)]
    for number, rows in enumerate(runs, 1):
        lines[rows] = str(number)
    return lines


def rows_by_line(lines: Array) -> dict[str, Array]:
    """The rows of each named line, with the lines in the order of their first shots."""
    return {line: np.flatnonzero(lines == line) for line in dict.fromkeys(lines) if line}


def offsets_along(apart_m: Array) -> Array:
    """Ranges from a receiver to one line's shots: negative before the ship's closest approach, and positive after.

    `apart_m` is east and north from the receiver to each shot, in the order fired.
    """
    range_m = np.hypot(*apart_m.T)
    return np.asarray(np.where(apart_m @ (apart_m[-1] - apart_m[0]) < 0, -range_m, range_m))


def courses_deg(xy_m: Array) -> Array:
    """The ship's course over the ground at each of one line's fixes, from the fixes on either side."""
    east, north = np.gradient(xy_m, axis=0).T
    return np.asarray(np.degrees(np.arctan2(east, north)))
