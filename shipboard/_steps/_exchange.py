"""`obsdeck picks import` and `obsdeck picks export`: picks to and from other programs' formats."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np

from obsdeck._arguments import PathLike, Paths, as_given, as_paths, as_texts, check_range
from obsdeck._errors import InputError
from obsdeck._files import files_in
from obsdeck._table import write_table
from obsdeck._text import read_text
from obsdeck._types import Array
from obsdeck._words import listed
from shipboard._experiment import Arrivals, Geometry, Picks
from shipboard._steps._output import Output, Summary, file_name, output
from shipboard.formats import _line_picks as line
from shipboard.formats._bathymetry import read_bathymetry
from shipboard.formats._geometry import read_geometry
from shipboard.formats._picks import DEFAULT_CODES, phase_name, phases_of, read_arrivals, read_picks, tomolab_text
from shipboard.ocean._frame import Frame

_FILES = {
    "rayinvr": ("tx.in", line.tx_text),
    "tomo2d": ("ttimes.dat", line.tomo2d_text),
    "sgt": ("picks.sgt", line.sgt_text),
}
_ASSUMED_SIGMA = 0.01  # of the median time


def _codes(given: str | Iterable[str]) -> dict[int, str]:
    try:
        return {int(code): phase_name(phase.strip()) for code, phase in (item.split("=") for item in as_texts(given))}
    except ValueError:
        raise InputError("--codes takes pairs such as 1=W,5=P") from None


def _write_sites(path: Path, kind: str, ends_m: Array) -> Array:
    """Numbers the distinct places along the line, and returns the number of each end."""
    places, first, rows = np.unique(ends_m[:, 0].round(3), return_index=True, return_inverse=True)
    depth_m, names = ends_m[first, 1], np.arange(len(places)) + 1
    height = {"elevation_m": -depth_m} if (depth_m < 0).any() else {"depth_m": depth_m}
    write_table(path, {kind: names, "x_m": places, "y_m": 0 * places} | (height if np.isfinite(depth_m).all() else {}))
    return np.asarray(names[rows].astype(str), object)


def import_picks(
    files: Paths,
    *,
    out: PathLike,
    codes: str | Iterable[str] = (),
    bathymetry: PathLike | None = None,
    source_depth_m: float | None = None,
) -> Summary:
    """Convert rayinvr, tomo2d, pyGIMLi or TomoLab picks to picks.csv, and any places to stations.csv and shots.csv.

    `codes` names the phase numbers, as in "1=W,5=P"; others stay numbers. Where several map to one phase, the earliest
    pick is kept. rayinvr holds no depths: the profile `bathymetry` and `source_depth_m` supply them.
    """
    check_range("--source-depth", source_depth_m, 0, 11_000, "metres")
    given, named = as_paths(files), _codes(codes)
    found = [(path, line.read_line_picks(path, read_text(path).split("\n"))) for path in files_in(given)]
    profile = Path(bathymetry) if bathymetry else None
    inputs = {"files": given, "bathymetry": profile}
    with output("picks import", Path(out), inputs, {"codes": named, "source_depth_m": source_depth_m}) as result:
        if parts := [read for _, read in found if read]:
            placed, phase = (
                line.LinePicks.joined([own for _, own in parts]),
                np.concatenate([phases_of(kind, own.code, named) for kind, own in parts]),
            )
            if not len(placed):
                raise InputError("holds no picks", listed(given))
            _fill_depths(placed, profile, source_depth_m, result)
            ends = (
                _write_sites(result.folder / f"{kind}s.csv", kind, getattr(placed, f"{kind}_m"))
                for kind in ("shot", "station")
            )
            picks = Picks(next(ends), next(ends), phase, placed.time_s, placed.sigma_s)
            order = np.argsort(-picks.time_s, kind="stable")
            keys = zip(picks.shot[order], picks.station[order], picks.phase[order], strict=True)
            picks = picks.take(np.sort(list(dict(zip(keys, order, strict=True)).values())))
            if others := [path for path, read in found if not read]:
                result.warnings.append(f"Not rayinvr, tomo2d or pyGIMLi files, and skipped: {listed(others)}.")
        else:
            picks, result.warnings = read_picks(given)
        if unnamed := sorted({int(name) for name in picks.phase if name.isdigit()}):
            result.warnings.append(f"Phases {listed(unnamed, 20)} stay numbers; name those that you need with --codes.")
        write_table(result.folder / "picks.csv", vars(picks))
        result.summary["picks"] = len(picks)
    return result.summary


def _fill_depths(placed: line.LinePicks, bathymetry: Path | None, source_depth_m: float | None, result: Output) -> None:
    if source_depth_m is not None:
        placed.shot_m[:, 1] = source_depth_m
    if bathymetry is not None:
        stations_m = np.insert(placed.station_m, 1, 0, axis=1)
        seafloor, result.warnings = read_bathymetry(bathymetry, Frame(), stations_m)
        placed.station_m[:, 1] = seafloor(stations_m[:, :2])
    for kind, option in (("station", "--bathymetry"), ("shot", "--source-depth")):
        if np.isnan(getattr(placed, f"{kind}_m")[:, 1]).any():
            result.warnings.append(
                f"The depths of the {kind}s are not all known, so {kind}s.csv has none; give {option}."
            )


def _on_a_line(geometry: Geometry, arrivals: Arrivals, codes: Array, result: Output) -> line.LinePicks:
    """Each shot keeps its true range from each station, on its own side of it."""
    station_m, shot_m = geometry.along_line_m()
    station_m, shot_m, range_m = station_m[arrivals.station], shot_m[arrivals.shot], arrivals.range_m(geometry)
    if (moved_m := (range_m - np.abs(shot_m - station_m)).max()) > 0.02 * range_m.max():
        result.warnings.append(
            f"The survey is not a straight line: shots were moved by up to {moved_m:.0f} m to keep their ranges."
        )
    shots = np.column_stack(
        [station_m + np.copysign(range_m, shot_m - station_m), geometry.shots.state[arrivals.shot, 2]]
    )
    stations = np.column_stack([station_m, geometry.stations.state[arrivals.station, 2]])
    return line.LinePicks(stations, shots, codes, arrivals.travel_s(geometry), arrivals.sigma_s)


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
    """Write picks in the format `to`: rayinvr, tomo2d, sgt or tomolab. Shot delays and clock offsets are taken off.

    `codes` gives the phases to write and their numbers, as in "1=P,2=W".
    """
    if to not in (*_FILES, "tomolab"):
        raise InputError(f"--to is {to}; choose from {listed(_FILES)} and tomolab")
    named, picks = (
        _codes(codes) or DEFAULT_CODES[to] or dict(enumerate(("P", "W", "WW", "S", "Scholte"), 1)),
        as_paths(picks),
    )
    if to == "rayinvr" and min(named) < 1:
        raise InputError("rayinvr's phase numbers begin at 1")
    geometry = read_geometry(Path(stations), shots, source_depth_m)
    arrivals, warnings = read_arrivals(picks, geometry, list(named.values()))
    with output(
        "picks export",
        Path(out),
        {"stations": Path(stations), "shots": as_given(shots), "picks": picks},
        {"to": to, "codes": named},
    ) as result:
        result.warnings += warnings
        if (unstated := np.isnan(arrivals.sigma_s)).any():
            arrivals.sigma_s[unstated] = _ASSUMED_SIGMA * np.median(np.abs(arrivals.time_s))
            result.warnings.append(
                f"{unstated.sum()} picks have no sigma, and were given {arrivals.sigma_s[unstated][0]:.4f} s."
            )
        if to == "tomolab":
            for row, phase in dict.fromkeys(zip(arrivals.station, arrivals.phase, strict=True)):
                name, text = tomolab_text(
                    geometry, arrivals.take((arrivals.station == row) & (arrivals.phase == phase))
                )
                (result.folder / f"tlPick_{file_name(name)}.dat").write_text(text)
        else:
            numbers = {phase: code for code, phase in named.items()}
            name, write = _FILES[to]
            (result.folder / name).write_text(
                write(_on_a_line(geometry, arrivals, np.array([numbers[p] for p in arrivals.phase]), result))
            )
        result.summary["picks"] = len(arrivals)
    return result.summary
