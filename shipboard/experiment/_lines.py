"""Shot lines: finding them where a log names none, and offsets signed along them."""

import numpy as np

from obsdeck.basics._types import Array

FEWEST_SHOTS = 10  # on a line; shorter runs are turns and tests
_GAP_SPACINGS = 8.0  # a step this many usual spacings long ends a line; a few missed shots do not
_BEND_SPACINGS = 2.0  # a straight line leaves its chord by no more than this many shot spacings,
_BEND_SHARE = 0.08  # or by no more than this share of its length
_SMALLEST_CHORD_M2 = 1e-9  # guards a division, for a track that ends where it began
_NUMBERING_BLOCKS = 100_000, 10_000, 1000  # ships often number line 7's shots from 7001, or from 70001
_JUMP_DIVISOR = 10  # between lines, the numbers jump by more than a block divided by this
_MAX_NUMBER_DIGITS = 17  # so that a shot's number fits in 64 bits
_MAX_SCATTER_RATIO = 0.05  # shots lie on a line if their scatter across it, over that along it, is no more than this


def _lines_from_numbering(numbers: Array) -> Array | None:
    """Each shot's line as the leading digits of its number. None unless the numbers jump to a new block each line."""
    candidates = []
    for block in _NUMBERING_BLOCKS:
        lines = numbers // block
        changes = np.flatnonzero(np.diff(lines))
        is_jump = np.abs(np.diff(numbers)[changes]) > block // _JUMP_DIVISOR
        if changes.size and is_jump.all():
            candidates.append(lines)
    return max(candidates, key=lambda lines: len(np.unique(lines)), default=None)


def _straight_runs(xy_m: Array, rows: Array, spacing_m: float) -> list[Array]:
    """Splits a track where it is furthest from its chord, until each part is straight (Douglas and Peucker)."""
    if len(rows) < FEWEST_SHOTS:
        return []
    track_m = (xy_m[rows] - xy_m[rows[0]]) @ (1, 1j)  # east + i north, from the first shot
    chord_m = track_m[-1]
    length_m = abs(chord_m)
    share_along = (track_m * np.conj(chord_m)).real / max(length_m**2, _SMALLEST_CHORD_M2)
    off_chord_m = np.abs(track_m - share_along.clip(0, 1) * chord_m)
    if off_chord_m.max() <= max(_BEND_SPACINGS * spacing_m, _BEND_SHARE * length_m):
        under_way = length_m > len(rows) * spacing_m / 2
        return [rows] if under_way else []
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
    if all(name.isascii() and name.isdigit() and len(name) <= _MAX_NUMBER_DIGITS for name in names):
        line_numbers = _lines_from_numbering(names.astype(np.int64))
        if line_numbers is not None:
            return np.asarray(line_numbers.astype(str).astype(object))
    steps_m = np.hypot(*np.diff(xy_m, axis=0).T)
    spacing_m = float(np.median(steps_m))
    after_gaps = np.flatnonzero(steps_m > _GAP_SPACINGS * spacing_m) + 1
    runs = []
    for piece in np.split(np.arange(len(names)), after_gaps):
        runs += _straight_runs(xy_m, piece, spacing_m)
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
    line_direction = apart_m[-1] - apart_m[0]
    approaching = apart_m @ line_direction < 0
    return np.asarray(np.where(approaching, -range_m, range_m))


def courses_deg(xy_m: Array) -> Array:
    """The ship's course over the ground, clockwise from north, at each of one line's fixes, from those on each side."""
    east, north = np.gradient(xy_m, axis=0).T
    return np.asarray(np.degrees(np.arctan2(east, north)))


def signed_offsets(apart_m: Array) -> Array:
    """Ranges from a receiver to any shots. If the shots lie along a line, those before the receiver are negative.

    `apart_m` is as for `offsets_along`.
    """
    range_m = np.hypot(*apart_m.T)
    if len(apart_m) < 3:
        return np.asarray(range_m)
    _, scatter, axes = np.linalg.svd(apart_m - apart_m.mean(axis=0), full_matrices=False)
    if scatter[1] > _MAX_SCATTER_RATIO * scatter[0]:
        return np.asarray(range_m)
    along_m = apart_m @ axes[0]
    approaching = along_m * (along_m[-1] - along_m[0]) < 0
    return np.asarray(range_m * np.where(approaching, -1, 1))
