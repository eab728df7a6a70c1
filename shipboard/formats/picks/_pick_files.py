"""Reads the picks of shots: our table, TomoLab's, those that know sites by their place on a line, and acoustic ranges.

`read_picks` gives `Picks`, which name their shots and stations. The inversions call `read_arrivals`, which also looks
those names up in the survey's geometry, leaves out what it lacks, and checks the units of times against distances.
"""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
from scipy.spatial import KDTree

from obsdeck.basics._errors import InputError
from obsdeck.basics._files import files_in
from obsdeck.basics._names import name_key
from obsdeck.basics._types import Array
from obsdeck.basics._words import listed
from obsdeck.tables._table import Table, find_table, read_table, write_table
from obsdeck.tables._text import read_text
from shipboard.experiment._tables import RANGE_M_S, Arrivals, Geometry, Picks, Sites, shot_label, shot_number
from shipboard.formats.navigation._geometry_warnings import geometry_warnings
from shipboard.formats.picks._line_picks import LinePicks, read_line_picks

_PHASES = {"p": "P", "pg": "P", "s": "S", "w": "W", "pw": "W", "ww": "WW", "pww": "WW", "scholte": "Scholte"}
# The phase for each of a format's numeric codes. rayinvr's numbers mean whatever its user chose.
DEFAULT_CODES: dict[str, dict[int, str]] = {"rayinvr": {}, "tomolab": {}, "tomo2d": {0: "P"}, "sgt": {0: "P"}}
_SAME_PLACE_M = {"rayinvr": 1.0, "tomo2d": 1.0, "sgt": 0.01}  # how near a place must be to a site, in each format
_SLOWEST_M_S = 20.0  # picks that imply a slower median speed are in the wrong unit
_TOMOLAB_COLUMNS = ["station", "channel", "shot", "phase", "times", "sigmas"]
_TOMOLAB_PHASES = {"P": "Pg", "W": "Pw", "WW": "Pww"}
_TOMOLAB_SMALLEST_SIGMA_S = 1e-4  # that its four decimals can hold
_TOMOLAB_FILLERS = "0.0 0.0 0 0 1.00e+00 obsdeck 0.00000 1"  # for its bookkeeping fields
_DEFAULT_RANGE_SIGMA_M = 10.0
PICKER = "obsdeck"  # in the column `picker`, for an automatic pick
_LEAST_QUALITY = 0.01
_ROUNDING_S = 1e-6

# Values outside these ranges are refused.
_TIMES_S = (-600, 600)
_SIGMAS_S = (0, 10)
_RANGES_M = (0, 1e5)
_RANGE_SIGMAS_M = (0.001, 1e4)
_TRANSDUCER_HEIGHTS_M = (-1e4, 1e4)


def phase_name(text: str) -> str:
    """Our name for a phase, such as P for Pg. One that is not known keeps its name."""
    return _PHASES.get(text.lower(), text)


def _tomolab_table(path: Path, lines: list[str]) -> Table | None:
    """A TomoLab pick file as a table, or None if its first row does not look like one. An empty file has no rows."""
    rows = []
    line_numbers = []
    for number, line in enumerate(lines, 1):
        words = line.split()
        if words and words[0][0] not in "#%":
            rows.append(words)
            line_numbers.append(number)
    if rows:
        if len(rows[0]) < len(_TOMOLAB_COLUMNS):
            return None
        _, channel, _, phase, *_ = rows[0]
        if not (channel.isdigit() and phase[0].isalpha()):
            return None
    return Table(path, _TOMOLAB_COLUMNS, rows, line_numbers)


def _shot_names(table: Table, geometry: Geometry | None) -> Array:
    """The name of each pick's shot, with the line before its number if the survey's numbers restart."""
    shots = table.texts("shot")
    if geometry is None or not table.has("line") or not geometry.shots.numbers_restart:
        return shots
    lines_and_shots = zip(table.texts("line", ""), shots, strict=True)
    return np.array([shot_label(line, shot_number(line, shot)) for line, shot in lines_and_shots], object)


def _automatic_quality(table: Table, phase: Array, time_s: Array) -> Array:
    """The quality of obsdeck's own first breaks, and 1 for other picks, whose scales are not probabilities."""
    automatic = (table.texts("picker", "") == PICKER) & (phase == "P")
    if not automatic.any():
        return np.ones(len(phase))
    moved = np.abs(table.numbers("auto_time_s", np.nan) - time_s) > _ROUNDING_S
    return np.where(automatic & ~moved, table.numbers("quality", 1.0).clip(_LEAST_QUALITY, 1), 1.0)


def _table_picks(table: Table, column: str, geometry: Geometry | None) -> Picks:
    """A table's picks, timed by `column` if it has that. A row with no time is a pick that a person deleted."""
    if not table.has(column):
        column = "time_s"
    if not table.has(column):
        table.numbers(column)  # raises the usual error for a missing column
    sigma_s = table.numbers("sigma_s", np.nan, _SIGMAS_S, "give seconds")
    time_s = table.numbers(column, np.nan, _TIMES_S, "give seconds after the shot, or name the column time_ms")
    phase = np.array(table.values("phase", phase_name), object)
    picks = Picks(
        shot=_shot_names(table, geometry),
        station=table.texts("station"),
        phase=phase,
        time_s=time_s,
        sigma_s=np.where(sigma_s > 0, sigma_s, np.nan),
        quality=_automatic_quality(table, phase, time_s),
    )
    return picks.take(np.isfinite(time_s))


def phases_of(kind: str, codes: Array, named: Mapping[int, str]) -> Array:
    """The phase for each numeric code of the format `kind`: as `named` has it, or the default, or else its number."""
    names = DEFAULT_CODES[kind] | dict(named)
    return np.array([names.get(code, str(code)) for code in codes], object)


def _names_at(places_m: Array, sites: Sites, sites_along_m: Array, tolerance_m: float) -> Array:
    """The name of the site at each distance along the line. Where there is none, the distance serves as a name."""
    off_m, rows = KDTree(sites_along_m[:, None]).query(places_m[:, None])
    stand_ins = [f"x={x_m:g} m" for x_m in places_m]
    return np.asarray(np.where(off_m <= tolerance_m, sites.names[rows], stand_ins).astype(object))


def _named_picks(path: Path, kind: str, picks: LinePicks, geometry: Geometry | None) -> Picks:
    """Names each pick's shot and station after the sites that are at their places."""
    if geometry is None:
        raise InputError("knows shots and stations only by their places; convert it with `obsdeck picks import`", path)
    stations_along_m, shots_along_m = geometry.along_line_m()
    stations = _names_at(picks.station_m[:, 0], geometry.stations, stations_along_m, _SAME_PLACE_M[kind])
    shots = _names_at(picks.shot_m[:, 0], geometry.shots, shots_along_m, _SAME_PLACE_M[kind])
    return Picks(shots, stations, phases_of(kind, picks.code, {}), picks.time_s, picks.sigma_s)


def is_pick_table(path: Path, lines: list[str]) -> bool:
    """Whether a file has picks of shots at stations, by name: in our table, or in TomoLab's."""
    table = find_table(path, lines, "phase")
    if table is not None:
        return table.has("shot") and table.has("station")
    table = _tomolab_table(path, lines)
    if not table or not table.rows:
        return False
    time_and_sigma = table.rows[0][4:6]
    return all(re.fullmatch(r"-?[\d.]+", cell) for cell in time_and_sigma)


def gives_places(path: Path) -> bool:
    """Whether it is a pick file that knows its shots and stations by their places on a line, and not by name."""
    lines = read_text(path).split("\n")
    return not is_pick_table(path, lines) and bool(read_line_picks(path, lines))


def _read_file(path: Path, geometry: Geometry | None, column: str) -> Picks | None:
    """One file's picks, or None if it is not a pick file."""
    lines = read_text(path).split("\n")
    table = find_table(path, lines, "phase") or _tomolab_table(path, lines)
    if table is not None:
        return _table_picks(table, column, geometry)
    on_line = read_line_picks(path, lines)
    if on_line is None:
        return None
    kind, picks = on_line
    return _named_picks(path, kind, picks, geometry)


def read_picks(
    paths: Sequence[Path], geometry: Geometry | None = None, column: str = "time_s"
) -> tuple[Picks, list[str]]:
    """Reads the picks in these files, and in every pick file under these folders. Also returns warnings.

    Times come from `column` where a table has it. A file that gives only places along a line needs `geometry`.
    """
    parts = []
    skipped = []
    for path in files_in(paths):
        from_folder = path not in paths
        if from_folder and path.suffix.lower() in (".png", ".json"):
            continue
        picks = _read_file(path, geometry, column)
        if picks is not None:
            parts.append(picks)
        elif from_folder:
            skipped.append(path)
        else:
            cause = "is neither a table with columns shot, station, phase and time_s nor a known pick file"
            raise InputError(cause, path)
    if not sum(map(len, parts)):
        raise InputError("holds no picks", listed(paths))
    warnings = [f"Not pick files, and skipped: {listed(skipped)}."] if skipped else []
    return Picks.joined(parts), warnings


def read_ranges(path: Path, geometry: Geometry) -> Arrivals:
    """Reads acoustic ranges from shots to stations as picks of the phase R, whose time is range / RANGE_M_S.

    A range is measured from a transducer that is `above_m` over the source, and is converted to one from the source.
    """
    table = read_table(path, "range_m")
    shot = geometry.shots.find(table.texts("shot"))
    station = station_rows(geometry, table.texts("station"), shot)
    measured_m = table.numbers("range_m", within=_RANGES_M, hint="give metres")
    above_m = table.numbers("above_m", 0.0, _TRANSDUCER_HEIGHTS_M)
    sigma_m = table.numbers("sigma_m", _DEFAULT_RANGE_SIGMA_M, _RANGE_SIGMAS_M)
    below_m = geometry.stations.state[station, 2] - geometry.shots.state[shot, 2]
    horizontal_m2 = np.maximum(measured_m**2 - (below_m + above_m) ** 2, 0)
    range_m = np.sqrt(horizontal_m2 + below_m**2)
    arrivals = Arrivals(shot, station, np.full(len(shot), "R", object), range_m / RANGE_M_S, sigma_m / RANGE_M_S)
    return arrivals.take((shot >= 0) & (station >= 0))


def _one_word(name: str) -> str:
    return "_".join(name.split())


def tomolab_text(geometry: Geometry, arrivals: Arrivals) -> tuple[str, str]:
    """The picks of one station and phase as a TomoLab file: the middle of the file's name, and its text."""
    station = _one_word(geometry.stations.names[arrivals.station[0]])
    phase = _TOMOLAB_PHASES.get(arrivals.phase[0], arrivals.phase[0])
    shots = geometry.shots.names[arrivals.shot]
    lines = []
    for shot, time_s, sigma_s in zip(shots, arrivals.travel_s(geometry), arrivals.sigma_s, strict=True):
        names = f"{station:>6} 1 {_one_word(shot):>7} {phase:>7}"
        lines.append(f"{names} {time_s:9.4f} {max(sigma_s, _TOMOLAB_SMALLEST_SIGMA_S):6.4f} {_TOMOLAB_FILLERS}\n")
    return f"{station}_{phase}", "".join(lines)


def _check_units(arrivals: Arrivals, geometry: Geometry, paths: str) -> None:
    """Refuses picks whose times are far too long for their distances."""
    stations_m = geometry.stations.state[arrivals.station, :3]
    direct_m = np.linalg.norm(geometry.shots.state[arrivals.shot, :3] - stations_m, axis=1)
    bounce_m = 2 * stations_m[:, 2].clip(0) * (arrivals.phase == "WW")  # a multiple crosses the water twice more
    time_s = np.median(np.abs(arrivals.travel_s(geometry)))
    if not time_s > 0:
        return
    speed_m_s = np.median(np.hypot(direct_m, bounce_m)) / time_s
    if speed_m_s < _SLOWEST_M_S:
        raise InputError(
            f"its times give a speed of {speed_m_s:.2g} m/s. They may be milliseconds (name the column time_ms), "
            "or the positions and depths may be kilometres (name those x_km, y_km and depth_km)",
            paths,
        )


def station_rows(geometry: Geometry, names: Array, shot: Array) -> Array:
    """The row of the deployment that each pick is from, or -1. `shot` has the row of each pick's shot.

    A site that was occupied twice, or an instrument that was moved, is told by the time of that shot.
    """
    stations = geometry.stations
    rows = stations.find(names)
    if not any(stations.site):
        return rows
    for name in set(names):
        pick_rows = np.flatnonzero(names == name)
        if rows[pick_rows[0]] < 0:
            deployments = stations.recorded_as(name)
        else:
            deployments = np.flatnonzero([name_key(site) == name_key(name) for site in stations.site])
            if len(deployments) < 2:
                continue
        shot_ns = geometry.shots.time_ns[shot[pick_rows]]
        for deployment in deployments[::-1]:  # so that the first prevails where several fit
            rows[pick_rows[stations.occupied(deployment, shot_ns)]] = deployment
    return rows


def _check_names(kind: str, names: Array, rows: Array, paths: Sequence[Path], warnings: list[str]) -> None:
    """Warns of picks whose shot, or whose station, is not in its table, and refuses them if none is."""
    unknown = rows < 0
    if unknown.all():
        cause = f"no pick names a {kind} of the {kind}s table; they name {listed(np.unique(names), 3)}"
        raise InputError(cause, listed(paths))
    if unknown.any():
        lacking = listed(np.unique(names[unknown]))
        warnings.append(f"{unknown.sum()} picks were left out: the {kind}s table lacks {lacking}.")


def _distinct_rows(arrivals: Arrivals) -> Array:
    """The rows of the picks that have a shot and a station. Of exact repeats, only the last is kept."""
    last_row_of = {}
    for row, key in enumerate(zip(arrivals.shot, arrivals.station, arrivals.phase, arrivals.time_s, strict=True)):
        shot, station, _, _ = key
        if shot >= 0 and station >= 0:
            last_row_of[key] = row
    return np.array(sorted(last_row_of.values()), int)


def read_arrivals(paths: Sequence[Path], geometry: Geometry, phases: Sequence[str]) -> tuple[Arrivals, list[str]]:
    """Reads the picks of these phases whose shot and station are in the geometry. Exact repeats count once.

    Also returns warnings, both about the picks and about the geometry.
    """
    picks, warnings = read_picks(paths, geometry)
    wanted = np.isin(picks.phase, phases)
    if not wanted.any():
        raise InputError(f"has no {' or '.join(phases)} picks, only {listed(np.unique(picks.phase))}", listed(paths))
    picks = picks.take(wanted)
    shot = geometry.shots.find(picks.shot)
    station = station_rows(geometry, picks.station, shot)
    _check_names("station", picks.station, station, paths, warnings)
    _check_names("shot", picks.shot, shot, paths, warnings)
    arrivals = Arrivals(shot, station, picks.phase, picks.time_s, picks.sigma_s, picks.quality)
    arrivals = arrivals.take(_distinct_rows(arrivals))
    if not len(arrivals):
        raise InputError("no pick has both its shot and its station in the tables", listed(paths))
    _check_units(arrivals, geometry, listed(paths))
    return arrivals, [*geometry.warnings, *warnings, *geometry_warnings(geometry)]


def write_residuals(
    path: Path, geometry: Geometry, arrivals: Arrivals, residual_s: Array, sigma_s: Array, used: Array, **more: Array
) -> None:
    """Writes each pick with its residual, observed minus predicted, and any `more` columns."""
    columns = {
        "shot": geometry.shots.names[arrivals.shot],
        "station": geometry.stations.names[arrivals.station],
        "phase": arrivals.phase,
        "time_s": arrivals.time_s,
        "predicted_s": arrivals.time_s - residual_s,
        "residual_s": residual_s,
        "sigma_s": sigma_s,
        "range_m": arrivals.range_m(geometry),
        "used": used,
    }
    write_table(path, columns | more)
