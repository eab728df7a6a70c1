"""Pick files: our table, TomoLab's, those that know sites by their place on a line, and acoustic ranges."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
from scipy.spatial import KDTree

from obsdeck._errors import InputError
from obsdeck._files import files_in
from obsdeck._names import name_key
from obsdeck._table import Table, find_table, read_table, write_table
from obsdeck._text import read_text
from obsdeck._types import Array
from obsdeck._words import listed
from shipboard._experiment import RANGE_M_S, Arrivals, Geometry, Picks, shot_label, shot_number
from shipboard.formats._geometry_doubts import geometry_doubts
from shipboard.formats._line_picks import LinePicks, read_line_picks

_PHASES = {"p": "P", "pg": "P", "s": "S", "w": "W", "pw": "W", "ww": "WW", "pww": "WW", "scholte": "Scholte"}
# rayinvr's numbers mean whatever its user chose.
DEFAULT_CODES: dict[str, dict[int, str]] = {"rayinvr": {}, "tomolab": {}, "tomo2d": {0: "P"}, "sgt": {0: "P"}}
_SAME_PLACE_M = {"rayinvr": 1.0, "tomo2d": 1.0, "sgt": 0.01}
_SLOWEST_M_S = 20.0
_TOMOLAB_COLUMNS = ["station", "channel", "shot", "phase", "times", "sigmas"]


def phase_name(text: str) -> str:
    return _PHASES.get(text.lower(), text)


def _tomolab_table(path: Path, lines: list[str]) -> Table | None:
    numbers = [number for number, line in enumerate(lines, 1) if line.strip() and line.strip()[0] not in "#%"]
    rows = [lines[number - 1].split() for number in numbers]
    if rows and not (len(rows[0]) >= 6 and rows[0][1].isdigit() and rows[0][3][0].isalpha()):
        return None
    return Table(path, _TOMOLAB_COLUMNS, rows, numbers)


def _shot_names(table: Table, geometry: Geometry | None) -> Array:
    """With the line before each number, where the survey's numbers restart."""
    shots = table.texts("shot")
    if geometry is None or not table.has("line") or not geometry.shots.numbers_restart:
        return shots
    named = zip(table.texts("line", ""), shots, strict=True)
    return np.array([shot_label(line, shot_number(line, shot)) for line, shot in named], object)


def _picks(table: Table, column: str, geometry: Geometry | None) -> Picks:
    """A row with no time is a pick that a person took away."""
    column = column if table.has(column) else "time_s"
    if not table.has(column):
        table.numbers(column)
    sigma_s, time_s = (
        table.numbers("sigma_s", np.nan, (0, 10), "give seconds"),
        table.numbers(column, np.nan, (-600, 600), "give seconds after the shot, or name the column time_ms"),
    )
    phase = np.array(table.values("phase", phase_name), object)
    return Picks(
        _shot_names(table, geometry), table.texts("station"), phase, time_s, np.where(sigma_s > 0, sigma_s, np.nan)
    ).take(np.isfinite(time_s))


def phases_of(kind: str, codes: Array, named: Mapping[int, str]) -> Array:
    names = DEFAULT_CODES[kind] | dict(named)
    return np.array([names.get(code, str(code)) for code in codes], object)


def _placed(path: Path, kind: str, picks: LinePicks, geometry: Geometry | None) -> Picks:
    """Names each end after the site that is at its place."""
    if geometry is None:
        raise InputError("knows shots and stations only by their places; convert it with `obsdeck picks import`", path)
    names = []
    for sites, along_m, ends_m in zip(
        (geometry.stations, geometry.shots), geometry.along_line_m(), (picks.station_m, picks.shot_m), strict=True
    ):
        off_m, rows = KDTree(along_m[:, None]).query(ends_m[:, :1])
        names.append(
            np.where(off_m <= _SAME_PLACE_M[kind], sites.names[rows], [f"x={x_m:g} m" for x_m in ends_m[:, 0]]).astype(
                object
            )
        )
    return Picks(names[1], names[0], phases_of(kind, picks.code, {}), picks.time_s, picks.sigma_s)


def is_pick_table(path: Path, lines: list[str]) -> bool:
    """Whether it has picks of shots at stations, by name: in our table, or in TomoLab's."""
    table = find_table(path, lines, "phase")
    if table is not None:
        return table.has("shot") and table.has("station")
    table = _tomolab_table(path, lines)
    return bool(table and table.rows and all(re.fullmatch(r"-?[\d.]+", cell) for cell in table.rows[0][4:6]))


def gives_places(path: Path) -> bool:
    """Whether it is a pick file that knows its shots and stations by their places on a line, and not by name."""
    lines = read_text(path).split("\n")
    return not is_pick_table(path, lines) and bool(read_line_picks(path, lines))


def read_picks(
    paths: Sequence[Path], geometry: Geometry | None = None, column: str = "time_s"
) -> tuple[Picks, list[str]]:
    """From files, and from every pick file under a folder. Times come from `column` where a table has it."""
    parts, skipped = [], []
    for path in files_in(paths):
        if path not in paths and path.suffix.lower() in (".png", ".json"):
            continue
        lines = read_text(path).split("\n")
        if (table := find_table(path, lines, "phase") or _tomolab_table(path, lines)) is not None:
            parts.append(_picks(table, column, geometry))
        elif on_line := read_line_picks(path, lines):
            parts.append(_placed(path, *on_line, geometry))
        elif path in paths:
            raise InputError(
                "is neither a table with columns shot, station, phase and time_s nor a known pick file", path
            )
        else:
            skipped.append(path)
    if not sum(map(len, parts)):
        raise InputError("holds no picks", listed(paths))
    return Picks.joined(parts), [f"Not pick files, and skipped: {listed(skipped)}."] if skipped else []


def read_ranges(path: Path, geometry: Geometry) -> Arrivals:
    """Acoustic ranges from shots to stations, as the phase R: the range from the source itself, over RANGE_M_S."""
    table = read_table(path, "range_m")
    shot = geometry.shots.find(table.texts("shot"))
    station = station_rows(geometry, table.texts("station"), shot)
    range_m, above_m = (
        table.numbers("range_m", within=(0, 1e5), hint="give metres"),
        table.numbers("above_m", 0.0, (-1e4, 1e4)),
    )
    below_m = geometry.stations.state[station, 2] - geometry.shots.state[shot, 2]
    range_m = np.sqrt(np.maximum(range_m**2 - (below_m + above_m) ** 2, 0) + below_m**2)
    sigma_m = table.numbers("sigma_m", 10.0, (0.001, 1e4))
    return Arrivals(shot, station, np.full(len(shot), "R", object), range_m / RANGE_M_S, sigma_m / RANGE_M_S).take(
        (shot >= 0) & (station >= 0)
    )


def tomolab_text(geometry: Geometry, arrivals: Arrivals) -> tuple[str, str]:
    """For one station and phase: the middle of the file's name, and its text. The bookkeeping fields are fillers."""
    station = "_".join(geometry.stations.names[arrivals.station[0]].split())
    phase = {"P": "Pg", "W": "Pw", "WW": "Pww"}.get(arrivals.phase[0], arrivals.phase[0])
    rows = zip(geometry.shots.names[arrivals.shot], arrivals.travel_s(geometry), arrivals.sigma_s, strict=True)
    row = "{:>6} 1 {:>7} {:>7} {:9.4f} {:6.4f} 0.0 0.0 0 0 1.00e+00 obsdeck 0.00000 1\n".format
    return f"{station}_{phase}", "".join(
        row(station, "_".join(shot.split()), phase, time_s, max(sigma_s, 1e-4)) for shot, time_s, sigma_s in rows
    )


def _check_units(arrivals: Arrivals, geometry: Geometry, paths: str) -> None:
    apart_m = geometry.shots.state[arrivals.shot, :3] - geometry.stations.state[arrivals.station, :3]
    path_m = np.hypot(
        np.linalg.norm(apart_m, axis=1),
        2 * geometry.stations.state[arrivals.station, 2].clip(0) * (arrivals.phase == "WW"),
    )
    if (time_s := np.median(np.abs(arrivals.travel_s(geometry)))) > 0 and (
        speed_m_s := np.median(path_m) / time_s
    ) < _SLOWEST_M_S:
        raise InputError(
            f"its times give a speed of {speed_m_s:.2g} m/s. They may be milliseconds (name the column time_ms), "
            "or the positions and depths may be kilometres (name those x_km, y_km and depth_km)",
            paths,
        )


def station_rows(geometry: Geometry, names: Array, shot: Array) -> Array:
    """The deployment that each pick is from, or -1. A site that was occupied twice, or an instrument that was moved,
    is told by the time of the pick's shot."""
    stations = geometry.stations
    rows = stations.find(names)
    for name in set(names) if any(stations.site) else ():
        named = np.flatnonzero(names == name)
        candidates = np.flatnonzero([name_key(site) == name_key(name) for site in stations.site])
        if rows[named[0]] < 0:
            candidates = stations.recorded_as(name)
        elif len(candidates) < 2:
            continue
        shot_ns = geometry.shots.time_ns[shot[named]]
        for row in candidates[::-1]:
            rows[named[stations.occupied(row, shot_ns)]] = row
    return rows


def read_arrivals(paths: Sequence[Path], geometry: Geometry, phases: Sequence[str]) -> tuple[Arrivals, list[str]]:
    """The picks of these phases whose shot and station are in the geometry. Exact repeats count once."""
    picks, warnings = read_picks(paths, geometry)
    if not (wanted := np.isin(picks.phase, phases)).any():
        raise InputError(f"has no {' or '.join(phases)} picks, only {listed(np.unique(picks.phase))}", listed(paths))
    picks = picks.take(wanted)
    shot = geometry.shots.find(picks.shot)
    station = station_rows(geometry, picks.station, shot)
    for kind, names, rows in (("station", picks.station, station), ("shot", picks.shot, shot)):
        if (unknown := rows < 0).all():
            raise InputError(
                f"no pick names a {kind} of the {kind}s table; they name {listed(np.unique(names), 3)}", listed(paths)
            )
        if unknown.any():
            warnings.append(
                f"{unknown.sum()} picks were left out: the {kind}s table lacks {listed(np.unique(names[unknown]))}."
            )
    keys = zip(shot, station, picks.phase, picks.time_s, strict=True)
    kept = np.array(sorted({key: row for row, key in enumerate(keys) if key[0] >= 0 and key[1] >= 0}.values()), int)
    if not kept.size:
        raise InputError("no pick has both its shot and its station in the tables", listed(paths))
    arrivals = Arrivals(shot, station, picks.phase, picks.time_s, picks.sigma_s).take(kept)
    _check_units(arrivals, geometry, listed(paths))
    return arrivals, [*geometry.warnings, *warnings, *geometry_doubts(geometry)]


def write_residuals(
    path: Path, geometry: Geometry, arrivals: Arrivals, residual_s: Array, sigma_s: Array, used: Array, **more: Array
) -> None:
    names = {"shot": geometry.shots.names[arrivals.shot], "station": geometry.stations.names[arrivals.station]}
    times = {"time_s": arrivals.time_s, "predicted_s": arrivals.time_s - residual_s, "residual_s": residual_s}
    rest = {"sigma_s": sigma_s, "range_m": arrivals.range_m(geometry), "used": used}
    write_table(path, names | {"phase": arrivals.phase} | times | rest | more)
