"""Pick files that know a shot or a station only by its place on a line: rayinvr tx.in, tomo2d, and pyGIMLi .sgt.

rayinvr and tomo2d work in kilometres, and treat the seafloor instrument as their source. Here a station is a station.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from obsdeck.basics._errors import InputError
from obsdeck.basics._types import Array
from obsdeck.tables._cells import parse_number
from shipboard.experiment._tables import Rows

_SAMPLED_LINES = 50  # the format is told from this many
_TX_HEADER = re.compile(r"\s*-?\d*\.\d*\s*-?1\.0*\s*\d*\.\d*\s+0\s*")
_TX_FIELD_COLUMNS = 10
_TX_SMALLEST_SIGMA_S = 0.001  # that its three decimals can hold
_SGT_PICK_HEADINGS = re.compile(r"\s*#\s*[sg]\s+[sg]\s")


@dataclass(frozen=True)
class LinePicks(Rows):
    """Picks along a line. A depth or a sigma that is not given is NaN."""

    station_m: Array  # rows of distance along the line and depth
    shot_m: Array  # likewise
    code: Array  # the file's number for the phase
    time_s: Array
    sigma_s: Array


def _numbered_words(lines: list[str]) -> Iterator[tuple[int, list[str]]]:
    """The number and the words of each line that has any, comments aside."""
    for number, line in enumerate(lines, 1):
        words = line.partition("#")[0].split()
        if words:
            yield number, words


def _values(words: list[str], count: int, path: Path, line: int) -> list[float]:
    """The first `count` words as numbers."""
    if len(words) < count:
        raise InputError(f"has {len(words)} values where {count} are needed", path, line)
    try:
        return [parse_number(word) for word in words[:count]]
    except ValueError as error:
        raise InputError(str(error), path, line) from None


def _from_rows(rows: list[list[float]], unit_m: float) -> LinePicks:
    """Picks from rows of the station's x and depth, the shot's x and depth, code, time and sigma."""
    table = np.array(rows).reshape(-1, 7)
    sigma_s = table[:, 6]
    return LinePicks(
        station_m=table[:, :2] * unit_m,
        shot_m=table[:, 2:4] * unit_m,
        code=table[:, 4].astype(int),
        time_s=table[:, 5],
        sigma_s=np.where(sigma_s > 0, sigma_s, np.nan),
    )


def _read_tx(path: Path, lines: list[str]) -> LinePicks:
    """Reads rayinvr's lines of x, time, sigma and code. One with the code 0 gives the station for those after it."""
    rows = []
    station_km = np.nan
    for number, words in _numbered_words(lines):
        if len(words) < 4:  # wide values touch, so try the fixed columns
            starts = range(0, 4 * _TX_FIELD_COLUMNS, _TX_FIELD_COLUMNS)
            fields = [lines[number - 1][start : start + _TX_FIELD_COLUMNS] for start in starts]
            if fields[3].strip():
                words = fields
        x_km, time_s, sigma_s, code = _values(words, 4, path, number)
        if code == 0:
            station_km = x_km
        elif code > 0:
            rows.append([station_km, np.nan, x_km, np.nan, code, time_s, sigma_s])
    return _from_rows(rows, 1000)


def _read_tomo2d(path: Path, lines: list[str]) -> LinePicks:
    """Reads a count of stations, and for each a line `s x z count` and so many lines `r x z code time sigma`."""
    rows = []
    station_km = [np.nan, np.nan]
    picks_due = 0
    for number, (kind, *words) in list(_numbered_words(lines))[1:]:
        expected_kind = "r" if picks_due else "s"
        if kind != expected_kind:
            cause = f"should be a line beginning {expected_kind}, by the count of the station before"
            raise InputError(cause, path, number)
        if kind == "s":
            *station_km, count = _values(words, 3, path, number)
            picks_due = int(count)
        else:
            rows.append([*station_km, *_values(words, 5, path, number)])
            picks_due -= 1
    if picks_due:
        raise InputError(f"ends {picks_due} picks short", path)
    return _from_rows(rows, 1000)


def _sgt_points_m(path: Path, numbered: list[tuple[int, list[str]]]) -> Array:
    """Rows of x and depth, from lines of two or three coordinates. The height is the third, unless that is all 0."""
    coordinates = []
    for number, words in numbered:
        if len(words) >= 3:
            coordinates.append(_values(words, 3, path, number))
        else:
            coordinates.append([*_values(words, 2, path, number), 0.0])
    points_m = np.array(coordinates)
    height_m = points_m[:, 2] if points_m[:, 2].any() else points_m[:, 1]
    return np.column_stack([points_m[:, 0], -height_m])


def _sgt_headings(lines: list[str]) -> list[str]:
    """The names of the picks' columns, if one of these lines is a comment that gives them."""
    for line in lines:
        if re.match(r"\s*#\s*[sgt]\s", line):
            return line.strip("# \t").lower().split()
    return ["s", "g", "t"]


def _read_sgt(path: Path, lines: list[str]) -> LinePicks:
    """Reads a counted list of points, and then one of picks, whose shot s and geophone g are points' numbers."""
    numbered = list(_numbered_words(lines))
    first_number, first_words = numbered[0]
    point_count = int(_values(first_words, 1, path, first_number)[0])
    if len(numbered) < point_count + 2:
        raise InputError("ends before its picks", path)
    points_m = _sgt_points_m(path, numbered[1 : point_count + 1])

    count_number, count_words = numbered[point_count + 1]
    pick_count = int(_values(count_words, 1, path, count_number)[0])
    headings = _sgt_headings(lines[count_number : count_number + 2])
    rows = []
    for number, words in numbered[point_count + 2 :][:pick_count]:
        pick = dict(zip(headings, _values(words, len(headings), path, number), strict=True))
        shot = pick.get("s", 0)
        geophone = pick.get("g", 0)
        if not (1 <= shot <= point_count and 1 <= geophone <= point_count and "t" in pick):
            raise InputError(f"needs s and g from 1 to {point_count}, and t", path, number)
        if pick.get("valid", 1):
            station_m = points_m[int(geophone) - 1]
            shot_m = points_m[int(shot) - 1]
            rows.append([*station_m, *shot_m, 0, pick["t"], pick.get("err", np.nan)])
    return _from_rows(rows, 1)


def read_line_picks(path: Path, lines: list[str]) -> tuple[str, LinePicks] | None:
    """The format's name and the picks, or None if the file is in none of the three formats."""
    opening = [words for _, words in _numbered_words(lines[:_SAMPLED_LINES])]
    if len(opening) < 2:
        return None
    first, second = opening[:2]
    if _TX_HEADER.fullmatch(" ".join(first)):
        return "rayinvr", _read_tx(path, lines)
    starts_with_a_count = len(first) == 1 and first[0].isdigit()
    if not starts_with_a_count:
        return None
    if second[0] == "s":
        return "tomo2d", _read_tomo2d(path, lines)
    if len(second) in (2, 3) and (path.suffix.lower() == ".sgt" or any(map(_SGT_PICK_HEADINGS.match, lines))):
        return "sgt", _read_sgt(path, lines)
    return None


def _by_station(picks: LinePicks) -> Iterator[LinePicks]:
    """Each station's picks, in order along the line, sorted by code and then by shot."""
    picks = picks.take(np.lexsort((picks.shot_m[:, 0], picks.code, picks.station_m[:, 0])))
    for x_m in np.unique(picks.station_m[:, 0]):
        yield picks.take(picks.station_m[:, 0] == x_m)


def _tx_line(x_km: float, time_s: float, sigma_s: float, code: int) -> str:
    return f"{x_km:10.3f}{time_s:10.3f}{sigma_s:10.3f}{code:10d}\n"


def tx_text(picks: LinePicks) -> str:
    """The picks as rayinvr's tx.in, which lists those to the left of each station, and then those to its right."""
    lines = []
    for station in _by_station(picks):
        station_km = station.station_m[0, 0] / 1000
        to_the_right = station.shot_m[:, 0] >= station.station_m[:, 0]
        for direction, side in ((-1, station.take(~to_the_right)), (1, station.take(to_the_right))):
            if len(side):
                lines.append(_tx_line(station_km, direction, 0, 0))
                sigma_s = side.sigma_s.clip(_TX_SMALLEST_SIGMA_S)
                lines += map(_tx_line, side.shot_m[:, 0] / 1000, side.time_s, sigma_s, side.code)
    lines.append(_tx_line(0, 0, 0, -1))
    return "".join(lines)


def tomo2d_text(picks: LinePicks) -> str:
    """The picks as tomo2d's data file."""
    stations = list(_by_station(picks))
    lines = [f"{len(stations)}\n"]
    for station in stations:
        x_km, depth_km = station.station_m[0] / 1000
        lines.append(f"s {x_km:.4f} {depth_km:.4f} {len(station)}\n")
        rows = zip(station.shot_m / 1000, station.code, station.time_s, station.sigma_s, strict=True)
        for (x_km, depth_km), code, time_s, sigma_s in rows:
            lines.append(f"r {x_km:.4f} {depth_km:.4f} {code} {time_s:.5f} {sigma_s:.5f}\n")
    return "".join(lines)


def sgt_text(picks: LinePicks) -> str:
    """The picks as pyGIMLi's .sgt file. Places that agree to a millimetre are one point."""
    ends_m = np.round(np.vstack([picks.shot_m, picks.station_m]), 3)
    points_m, indices = np.unique(ends_m, axis=0, return_inverse=True)
    shots, geophones = indices.reshape(2, -1) + 1
    lines = [f"{len(points_m)} # shot/geophone points\n#x\ty\n"]
    for x_m, depth_m in points_m:
        height_m = 0 - depth_m  # plain negation would write -0.000
        lines.append(f"{x_m:.3f}\t{height_m:.3f}\n")
    lines.append(f"{len(picks)} # measurements\n#s\tg\tt\terr\n")
    for shot, geophone, time_s, sigma_s in zip(shots, geophones, picks.time_s, picks.sigma_s, strict=True):
        lines.append(f"{shot}\t{geophone}\t{time_s:.6f}\t{sigma_s:.6f}\n")
    return "".join(lines)
