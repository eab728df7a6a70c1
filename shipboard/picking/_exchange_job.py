"""`obsdeck picks import` and `obsdeck picks export`: picks to and from other programs' formats.

rayinvr, tomo2d and pyGIMLi know a shot or a station only by its place on a line, and a phase only by a number. Import
gives those places names, and export lays the survey along a line. TomoLab's files have names, as obsdeck's tables do.
"""

from collections.abc import Iterable
from pathlib import Path

import numpy as np

from obsdeck.basics._arguments import PathLike, Paths, as_given, as_paths, as_texts, check_range
from obsdeck.basics._errors import InputError
from obsdeck.basics._files import files_in
from obsdeck.basics._types import Array
from obsdeck.basics._words import listed
from obsdeck.tables._table import write_table
from obsdeck.tables._text import read_text
from shipboard.experiment._frame import Frame
from shipboard.experiment._tables import Arrivals, Geometry, Picks
from shipboard.formats.navigation._geometry import read_geometry
from shipboard.formats.picks import _line_picks
from shipboard.formats.picks._line_picks import LinePicks
from shipboard.formats.picks._pick_files import (
    DEFAULT_CODES,
    phase_name,
    phases_of,
    read_arrivals,
    read_picks,
    tomolab_text,
)
from shipboard.formats.water._bathymetry import read_bathymetry
from shipboard.jobs._output import Output, Summary, file_name, output

# The file name and the writer of each format that goes by places on a line.
_LINE_FORMATS = {
    "rayinvr": ("tx.in", _line_picks.tx_text),
    "tomo2d": ("ttimes.dat", _line_picks.tomo2d_text),
    "sgt": ("picks.sgt", _line_picks.sgt_text),
}
_FALLBACK_CODES = {1: "P", 2: "W", 3: "WW", 4: "S", 5: "Scholte"}  # for a format that has no phase numbers of its own
_PLACE_DECIMALS = 3  # places on a line that are the same to a millimetre are one site
_ASSUMED_SIGMA_SHARE = 0.01  # of the median time, for a pick that has no sigma
_STRAIGHT_LINE_SHARE = 0.02  # of the longest range: moving a shot further than this earns a warning
_MOST_PHASES_NAMED = 20


def _parse_codes(codes: str | Iterable[str]) -> dict[int, str]:
    """The phase of each number, from text such as "1=W,5=P"."""
    phase_by_code = {}
    try:
        for pair in as_texts(codes):
            code, phase = pair.split("=")
            phase_by_code[int(code)] = phase_name(phase.strip())
    except ValueError:
        raise InputError("--codes takes pairs such as 1=W,5=P") from None
    return phase_by_code


def _fill_depths(picks: LinePicks, bathymetry: Path | None, source_depth_m: float | None, result: Output) -> None:
    """Set the depths of the picks' shots and stations from the options, and warn of any that stay unknown."""
    if source_depth_m is not None:
        picks.shot_m[:, 1] = source_depth_m
    if bathymetry is not None:
        stations_m = np.insert(picks.station_m, 1, 0, axis=1)  # x along the line, y = 0, and depth
        seafloor, warnings = read_bathymetry(bathymetry, Frame(), stations_m)
        result.warnings += warnings
        picks.station_m[:, 1] = seafloor(stations_m[:, :2])
    if np.isnan(picks.station_m[:, 1]).any():
        result.warnings.append(
            "The depths of the stations are not all known, so stations.csv has none; give --bathymetry."
        )
    if np.isnan(picks.shot_m[:, 1]).any():
        result.warnings.append("The depths of the shots are not all known, so shots.csv has none; give --source-depth.")


def _write_sites(path: Path, kind: str, ends_m: Array) -> Array:
    """Number the distinct places along the line from 1, and write them as a table of shots or of stations.

    `ends_m` has the distance along the line and the depth of that end of each pick. Returns the name of each.
    """
    along_m = ends_m[:, 0].round(_PLACE_DECIMALS)
    x_m, first_pick, site_of_pick = np.unique(along_m, return_index=True, return_inverse=True)
    numbers = np.arange(len(x_m)) + 1
    columns = {kind: numbers, "x_m": x_m, "y_m": 0 * x_m}
    depth_m = ends_m[first_pick, 1]
    if np.isfinite(depth_m).all():
        if (depth_m < 0).any():
            columns["elevation_m"] = -depth_m
        else:
            columns["depth_m"] = depth_m
    write_table(path, columns)
    return np.asarray(numbers[site_of_pick].astype(str), object)


def _earliest_of_each(picks: Picks) -> Picks:
    """Keep only the earliest pick of each shot, station and phase, in their present order."""
    latest_first = np.argsort(-picks.time_s, kind="stable")
    keys = zip(picks.shot[latest_first], picks.station[latest_first], picks.phase[latest_first], strict=True)
    earliest_rows = dict(zip(keys, latest_first, strict=True))  # a key keeps the last row that it is given
    return picks.take(np.sort(list(earliest_rows.values())))


def import_picks(
    files: Paths,
    *,
    out: PathLike,
    codes: str | Iterable[str] = (),
    bathymetry: PathLike | None = None,
    source_depth_m: float | None = None,
) -> Summary:
    """Convert rayinvr, tomo2d, pyGIMLi or TomoLab picks to a table.

    Parameters
    ----------
    files : path or paths
        The other program's files, or folders of them.
    out : path
        The folder for picks.csv and summary.json. The places in a rayinvr, tomo2d or pyGIMLi file are numbered along
        the line, and go to stations.csv and shots.csv.
    codes : str or iterable of str, optional
        What the phase numbers mean, as in "1=W,5=P". In tomo2d and pyGIMLi files 0 is P, and other numbers stay
        numbers. Where several give the same phase, the earliest pick is kept.
    bathymetry : path, optional
        A profile of the seafloor along the line, which gives the stations' depths. A rayinvr file holds no depths.
    source_depth_m : float, optional
        The depth of every shot below the sea surface, in metres.

    Returns
    -------
    dict
        The summary. Besides the keys that every summary has, such as `warnings`, it holds:

        picks : int
            The number of picks that were written.
    """
    check_range("--source-depth", source_depth_m, 0, 11_000, "metres")
    files = as_paths(files)
    phase_by_code = _parse_codes(codes)
    line_files = []  # the format and the picks of each file that goes by places on a line
    other_files = []
    for path in files_in(files):
        content = _line_picks.read_line_picks(path, read_text(path).split("\n"))
        if content:
            line_files.append(content)
        else:
            other_files.append(path)

    bathymetry_path = Path(bathymetry) if bathymetry else None
    inputs = {"files": files, "bathymetry": bathymetry_path}
    settings = {"codes": phase_by_code, "source_depth_m": source_depth_m}
    with output("picks import", Path(out), inputs, settings) as result:
        if line_files:
            on_line = LinePicks.joined([file_picks for _, file_picks in line_files])
            phases = [phases_of(kind, file_picks.code, phase_by_code) for kind, file_picks in line_files]
            if not len(on_line):
                raise InputError("holds no picks", listed(files))
            _fill_depths(on_line, bathymetry_path, source_depth_m, result)
            shot = _write_sites(result.folder / "shots.csv", "shot", on_line.shot_m)
            station = _write_sites(result.folder / "stations.csv", "station", on_line.station_m)
            picks = _earliest_of_each(Picks(shot, station, np.concatenate(phases), on_line.time_s, on_line.sigma_s))
            if other_files:
                result.warnings.append(f"Not rayinvr, tomo2d or pyGIMLi files, and skipped: {listed(other_files)}.")
        else:
            picks, warnings = read_picks(files)
            result.warnings += warnings
        unnamed = sorted({int(phase) for phase in picks.phase if phase.isdigit()})
        if unnamed:
            result.warnings.append(
                f"Phases {listed(unnamed, _MOST_PHASES_NAMED)} stay numbers; name those that you need with --codes."
            )
        write_table(result.folder / "picks.csv", vars(picks))
        result.summary["picks"] = len(picks)
    return result.summary


def _fill_sigmas(arrivals: Arrivals, result: Output) -> None:
    unstated = np.isnan(arrivals.sigma_s)
    if unstated.any():
        sigma_s = _ASSUMED_SIGMA_SHARE * np.median(np.abs(arrivals.time_s))
        arrivals.sigma_s[unstated] = sigma_s
        result.warnings.append(f"{unstated.sum()} picks have no sigma, and were given {sigma_s:.4f} s.")


def _on_a_line(geometry: Geometry, arrivals: Arrivals, codes: Array, result: Output) -> LinePicks:
    """Lay the picks along the survey's line. Each shot keeps its true range from each station, and its side of it."""
    stations_along_m, shots_along_m = geometry.along_line_m()
    station_x_m = stations_along_m[arrivals.station]
    projected_offset_m = shots_along_m[arrivals.shot] - station_x_m
    range_m = arrivals.range_m(geometry)
    moved_m = (range_m - np.abs(projected_offset_m)).max()
    if moved_m > _STRAIGHT_LINE_SHARE * range_m.max():
        result.warnings.append(
            f"The survey is not a straight line: shots were moved by up to {moved_m:.0f} m to keep their ranges."
        )
    shot_x_m = station_x_m + np.copysign(range_m, projected_offset_m)
    shots_m = np.column_stack([shot_x_m, geometry.shots.state[arrivals.shot, 2]])
    stations_m = np.column_stack([station_x_m, geometry.stations.state[arrivals.station, 2]])
    return LinePicks(stations_m, shots_m, codes, arrivals.travel_s(geometry), arrivals.sigma_s)


def _write_tomolab(folder: Path, geometry: Geometry, arrivals: Arrivals) -> None:
    """Write a file for each station and phase."""
    for station, phase in dict.fromkeys(zip(arrivals.station, arrivals.phase, strict=True)):
        in_file = (arrivals.station == station) & (arrivals.phase == phase)
        name, text = tomolab_text(geometry, arrivals.take(in_file))
        (folder / f"tlPick_{file_name(name)}.dat").write_text(text)


def export_picks(
    *,
    stations: PathLike,
    shots: Paths,
    picks: Paths,
    to: str,
    out: PathLike,
    source_depth_m: float | None = None,
    codes: str | Iterable[str] = (),
) -> Summary:
    """Write picks for another program, with the shots' delays and the stations' clock offsets taken off.

    A pick that has no sigma is given 1% of the median time.

    Parameters
    ----------
    stations : path
        A table of stations, or a deck sheet.
    shots : path or paths
        Tables of shots, or OBSIP, P1/90 or SPS logs.
    picks : path or paths
        Tables of picks, or folders of them.
    to : str
        The format: rayinvr (tx.in), tomo2d (ttimes.dat), sgt (picks.sgt, for pyGIMLi) or tomolab (a file
        tlPick_STATION_PHASE.dat for each station and phase).
    out : path
        The folder for those files and summary.json.
    source_depth_m : float, optional
        The depth of every shot below the sea surface, in metres. By default the shots' tables give it.
    codes : str or iterable of str, optional
        The phases to write and their numbers, as in "1=P,2=W". The default is "0=P" for tomo2d and sgt, and
        "1=P,2=W,3=WW,4=S,5=Scholte" for the others.

    Returns
    -------
    dict
        The summary. Besides the keys that every summary has, such as `warnings`, it holds:

        picks : int
            The number of picks that were written.
    """
    if to not in (*_LINE_FORMATS, "tomolab"):
        raise InputError(f"--to is {to}; choose from {listed(_LINE_FORMATS)} and tomolab")
    phase_by_code = _parse_codes(codes) or DEFAULT_CODES[to] or _FALLBACK_CODES
    picks = as_paths(picks)
    if to == "rayinvr" and min(phase_by_code) < 1:
        raise InputError("rayinvr's phase numbers begin at 1")
    geometry = read_geometry(Path(stations), shots, source_depth_m)
    arrivals, warnings = read_arrivals(picks, geometry, list(phase_by_code.values()))

    inputs = {"stations": Path(stations), "shots": as_given(shots), "picks": picks}
    with output("picks export", Path(out), inputs, {"to": to, "codes": phase_by_code}) as result:
        result.warnings += warnings
        _fill_sigmas(arrivals, result)
        if to == "tomolab":
            _write_tomolab(result.folder, geometry, arrivals)
        else:
            code_by_phase = {phase: code for code, phase in phase_by_code.items()}
            pick_codes = np.array([code_by_phase[phase] for phase in arrivals.phase])
            on_line = _on_a_line(geometry, arrivals, pick_codes, result)
            name, as_text = _LINE_FORMATS[to]
            (result.folder / name).write_text(as_text(on_line))
        result.summary["picks"] = len(arrivals)
    return result.summary
