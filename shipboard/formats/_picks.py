"""Pick files: our table, and TomoLab's."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from obsdeck._errors import InputError
from obsdeck._files import files_in, read_text
from obsdeck._table import Table, find_table, write_table
from obsdeck._types import Array
from obsdeck._words import listed
from shipboard._experiment import Arrivals, Geometry, Picks

_PHASES = {"p": "P", "pg": "P", "s": "S", "w": "W", "pw": "W", "ww": "WW", "pww": "WW", "scholte": "Scholte"}
_TOMOLAB_COLUMNS = ["station", "channel", "shot", "phase", "times", "sigmas"]


def phase_name(text: str) -> str:
    return _PHASES.get(text.lower(), text)


def _tomolab_table(path: Path, lines: list[str]) -> Table | None:
    numbers = [number for number, line in enumerate(lines, 1) if line.strip() and line.strip()[0] not in "#%"]
    rows = [lines[number - 1].split() for number in numbers]
    if rows and not (len(rows[0]) >= 6 and rows[0][1].isdigit() and rows[0][3][0].isalpha()):
        return None
    return Table(path, _TOMOLAB_COLUMNS, rows, numbers)


def _picks(table: Table) -> Picks:
    sigma_s = table.numbers("sigma_s", np.nan, (0, 10), "give seconds")
    return Picks(
        table.texts("shot"),
        table.texts("station"),
        np.array(table.values("phase", phase_name), object),
        table.numbers("time_s", None, (-600, 600), "give seconds after the shot"),
        np.where(sigma_s > 0, sigma_s, np.nan),
    )


def read_picks(paths: Sequence[Path]) -> tuple[Picks, list[str]]:
    """From files, and from every pick file under a folder."""
    parts, skipped = [], []
    for path in files_in(paths):
        if path not in paths and path.suffix.lower() in (".png", ".json"):
            continue
        lines = read_text(path).split("\n")
        table = find_table(path, lines, "phase") or _tomolab_table(path, lines)
        if table is not None:
            parts.append(_picks(table))
        elif path in paths:
            raise InputError("is neither a table with columns shot, station, phase and time_s nor a TomoLab file", path)
        else:
            skipped.append(path)
    if not sum(map(len, parts)):
        raise InputError("holds no picks", listed(paths))
    return Picks.joined(parts), [f"Not pick files, and skipped: {listed(skipped)}."] if skipped else []


def read_arrivals(paths: Sequence[Path], geometry: Geometry, phases: Sequence[str]) -> tuple[Arrivals, list[str]]:
    """The picks of these phases whose shot and station are in the geometry. Exact repeats count once."""
    picks, warnings = read_picks(paths)
    if not (wanted := np.isin(picks.phase, phases)).any():
        raise InputError(f"has no {' or '.join(phases)} picks, only {listed(np.unique(picks.phase))}", listed(paths))
    picks = picks.take(wanted)
    shot, station = geometry.shots.find(picks.shot), geometry.stations.find(picks.station)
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
    return Arrivals(shot, station, picks.phase, picks.time_s, picks.sigma_s).take(kept), warnings


def write_residuals(
    path: Path, geometry: Geometry, arrivals: Arrivals, residual_s: Array, sigma_s: Array, used: Array
) -> None:
    names = {"shot": geometry.shots.names[arrivals.shot], "station": geometry.stations.names[arrivals.station]}
    times = {"time_s": arrivals.time_s, "predicted_s": arrivals.time_s - residual_s, "residual_s": residual_s}
    rest = {"sigma_s": sigma_s, "range_m": arrivals.range_m(geometry), "used": used}
    write_table(path, names | {"phase": arrivals.phase} | times | rest)
