"""`obsdeck pick`: picks arrivals in gathers, and writes them to a table that keeps a person's edits.

The gathers are sorted by station, and each station's hydrophone and vertical are picked together, by `_picker.py`:

1. Find the band in which arrivals stand above the noise. Every window after that is a number of its periods.
2. Pick the water waves near the times that the geometry gives.
3. Pick the first breaks ahead of the water wave. Along a line of close traces they are the path with most evidence
   from rising energy and similar waveforms. Sparse shots are picked one by one.
4. If asked, pick the Scholte waves of sources near the seafloor, on the horizontals if there are any.

An onset is where the tangent to the first swing meets the baseline. A row that a person has changed, added or deleted
in the table then takes the place of the automatic pick of the same shot, station and phase.
"""

import shutil
import time
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from obsdeck.basics._arguments import PathLike, Paths, as_paths, as_texts
from obsdeck.basics._errors import InputError
from obsdeck.basics._names import name_key
from obsdeck.basics._time import SECOND
from obsdeck.basics._types import Array
from obsdeck.basics._words import listed
from shipboard.experiment._panel import Panel, PanelPicks, Picked
from shipboard.formats.picks._edited_picks import (
    PICKER,
    Key,
    Row,
    as_written,
    edits_in,
    files_named,
    key_of,
    write_rows,
)
from shipboard.formats.picks._pick_files import phase_name
from shipboard.gathers._picks_figure import draw_picked
from shipboard.jobs._gather_inputs import GatherReader, HeaderOverrides, panel_of, station_groups
from shipboard.jobs._output import Output, Summary, figure_names, output
from shipboard.jobs._parts import Part, Parts, file_states
from shipboard.picking._picker import PHASES, pick_panel

# On a short land spread, first breaks later than any ground allows suggest that the recording delay is wrong.
_LONGEST_LAND_SPREAD_M = 1000
_SLOWEST_GROUND_M_S = 60.0
_LATE_MARGIN_S = 0.05
_MOST_LATE_SHARE = 0.1  # of the picks
_FEWEST_PICKS_TO_JUDGE = 6

_FILE_DATE_MARGIN_NS = 2 * SECOND  # a table dated this little before the picking began may have been saved during it


def _come_too_late(panel: Panel, picks: PanelPicks) -> bool:
    """Whether this is a short spread on land, and many of its first breaks are later than any ground allows."""
    headers = panel.headers
    first_breaks = picks.take(picks.phase == "P")
    has_water_depth = (headers.receiver[:, 2] > 0).any()
    on_land = not has_water_depth and np.ptp(headers.offset_m) < _LONGEST_LAND_SPREAD_M
    if not on_land or len(first_breaks) < _FEWEST_PICKS_TO_JUDGE:
        return False
    latest_s = np.abs(headers.offset_m[first_breaks.trace]) / _SLOWEST_GROUND_M_S + _LATE_MARGIN_S
    return bool((first_breaks.time_s > latest_s).mean() > _MOST_LATE_SHARE)


def _pick_warnings(path: Path, panel: Panel, picked: Picked, counts: dict[str, int]) -> list[str]:
    """What the picks say is wrong with the gather in `path`. `counts` has the number of picks of each phase."""
    warnings = []
    unpicked = [phase for phase, count in counts.items() if not count]
    if picked.too_fast:
        warnings.append(
            f"The first breaks of {path} are faster than any rock, so its traces seem to be reduced. "
            "Give --reduced; without it, time_s is not the time after the shot."
        )
    elif unpicked:
        text = f"No {' or '.join(unpicked)} could be picked in {path}."
        if "W" in unpicked and not (panel.headers.receiver[:, 2] > 0).all():
            text += " Its headers give no depth, so a water wave may pass for P; give --receiver-depth."
        warnings.append(text)
    elif _come_too_late(panel, picked.picks):
        warnings.append(
            f"The first breaks of {path} come too long after the shot for their offsets, so its delay seems wrong. "
            f"Its first sample is taken to be at {panel.headers.start_s[0]:+g} s; give --delay."
        )
    if picked.zero_phase:
        warnings.append(
            f"{path} has been through a zero-phase filter, which puts energy ahead of each arrival. "
            "Picks are at the start of the main swing; unfiltered traces give truer onsets."
        )
    return warnings


def _rows_from_columns(columns: dict[str, list[Any]]) -> list[Row]:
    return [dict(zip(columns, values, strict=True)) for values in zip(*columns.values(), strict=True)]


def _table_rows(path: Path, panel: Panel, picks: PanelPicks) -> list[Row]:
    """The automatic picks of the gather in `path`, as rows of the table."""
    headers = panel.headers.take(picks.trace)
    arrays = vars(picks) | {"shot": headers.shot, "station": headers.station, "auto_time_s": picks.time_s}
    columns = {name: values.tolist() for name, values in arrays.items()}
    columns["picker"] = [PICKER] * len(picks)
    columns["file"] = [path.name] * len(picks)
    return _rows_from_columns(columns)


def _picks_to_draw(rows: list[Row], panel: Panel, edits: dict[Key, Row]) -> PanelPicks:
    """A panel's automatic picks, with a person's edits in their place. A deleted pick is an edit with no time."""
    if edits:
        rows = [row for row in rows if key_of(row) not in edits]
        trace_by_names = {}
        for trace, (shot, station) in enumerate(zip(panel.headers.shot, panel.headers.station, strict=True)):
            trace_by_names[name_key(shot), name_key(station)] = trace
        for (shot, station, _), edit in edits.items():
            if (shot, station) in trace_by_names and np.isfinite(edit["time_s"]):
                rows.append(edit | {"trace": trace_by_names[shot, station]})

    def column(name: str, dtype: type) -> Array:
        return np.array([row[name] for row in rows], dtype)

    return PanelPicks(
        trace=column("trace", int),
        phase=column("phase", object),
        time_s=column("time_s", float),
        sigma_s=column("sigma_s", float),
        quality=column("quality", float),
        signal_to_noise=column("signal_to_noise", float),
    )


def _read_and_pick(reading: GatherReader, phases: list[str], paths: list[Path]) -> tuple[Panel, Picked, list[str]]:
    """Pick one station. Returns the panel of its hydrophone and vertical, its picks, and warnings about its files.

    Its horizontals are read only for Scholte waves. But the first file is always picked, even if it is a horizontal.
    """
    horizontal_paths = [path for path in paths[1:] if reading.read(path, with_samples=False).is_horizontal]
    gathers = [reading.read(path) for path in paths if path not in horizontal_paths]
    horizontals = [gather for gather in gathers if gather.is_horizontal]
    if "Scholte" in phases:
        horizontals += [reading.read(path) for path in horizontal_paths]

    warnings: list[str] = []
    for gather in gathers:
        warnings += gather.warnings
    if gathers[0].is_horizontal and set(phases) - {"Scholte"}:
        warnings.append(f"{paths[0]} is a horizontal channel, on which first breaks are often late.")
    panel = panel_of(gathers)
    horizontal_panel = panel_of(horizontals) if horizontals else None
    return panel, pick_panel(panel, phases, horizontal_panel), warnings


@dataclass(frozen=True)
class _Picking:
    """What picking any station needs. Its methods are the `make` and the `basis` of that station's `Part`."""

    reading: GatherReader
    phases: list[str]
    edits: dict[Key, Row]
    folder: Path

    def pick_station(self, paths: list[Path], figure: str | None) -> Summary:
        """Pick the gathers of one station, and draw them if there is a name for the `figure`."""
        panel, picked, warnings = _read_and_pick(self.reading, self.phases, paths)
        path = paths[0]
        counts = {phase: int((picked.picks.phase == phase).sum()) for phase in self.phases}
        rows = _table_rows(path, panel, picked.picks)
        if figure:
            shown = replace(picked, picks=_picks_to_draw(rows, panel, self.edits))
            title = panel.headers.station[0] if len(paths) > 1 else path.stem
            draw_picked(self.folder / figure, title, panel, shown, self.reading.reduced_m_s)
        entry = {
            "name": path.stem,
            "figure": figure,
            "station": panel.headers.station[0],
            "traces": len(panel.headers),
            "picks": counts,
            "dominant_frequency_hz": picked.band.peak / panel.interval_s,
        }
        column_names = list(rows[0]) if rows else []
        return {
            "files": [figure] if figure else [],
            "gather": entry,
            "columns": {name: [row[name] for row in rows] for name in column_names},
            "warnings": warnings + _pick_warnings(path, panel, picked, counts),
        }

    def basis(self, paths: list[Path], figure: str | None) -> object:
        """All that a station's picks and figure depend on. The figure shows a person's edits, so those count too."""
        headers = self.reading.read(paths[0], with_samples=False).headers
        stations = set(map(name_key, headers.station))
        edits = [edit for (_, station, _), edit in self.edits.items() if station in stations]
        return file_states(paths), self.reading.basis(), self.phases, figure, edits


def _rows_of_part(part: Summary) -> list[Row]:
    """A station's rows of the table. Its result has been through JSON, which holds NaN as None."""
    columns = {}
    for name, values in part["columns"].items():
        columns[name] = [np.nan if value is None else value for value in values]
    return _rows_from_columns(columns)


def _pick_stations(
    picking: _Picking,
    groups: list[list[Path]],
    figures: list[str],
    draw: bool,
    reuse: bool,
    parts: Parts,
    result: Output,
) -> list[Row]:
    """Pick each group of files, and describe it in the summary. Returns all the automatic picks.

    Each group's part goes by the name of its figure, whether or not that is drawn.
    """
    work = {}
    for paths, name in zip(groups, figures, strict=True):
        figure = name if draw else None
        basis = picking.basis(paths, figure) if reuse else None
        work[name] = Part(basis, partial(picking.pick_station, paths, figure))
    stations = parts.results(work, "Picking")

    rows = []
    result.summary["gathers"] = []
    result.summary["picked"] = []
    for paths, (name, station) in zip(groups, stations.items(), strict=True):
        rows += _rows_of_part(station)
        result.warnings += station["warnings"]
        result.summary["figures"] += station["files"]
        result.summary["gathers"].append({"file": paths[0]} | station["gather"])
        if name in parts.made:
            result.summary["picked"].append(station["gather"]["name"])
    if len({key_of(row) for row in rows}) < len(rows):
        result.warnings.append(
            "Several traces have the same shot and station; `file` and `trace` tell their picks apart."
        )
    return rows


def _read_edits(tables: list[Path]) -> dict[Key, Row]:
    """A person's edits in these tables. Where two have an edit of the same pick, the later table's is kept."""
    edits: dict[Key, Row] = {}
    for table in tables:
        edits |= edits_in(table)
    return edits


def _with_edits(rows: list[Row], edits: dict[Key, Row]) -> list[Row]:
    """The automatic picks with a person's edits in their place, and then the edits that have no automatic pick."""
    if not edits:
        return rows
    merged = [edits.get(key_of(row), row) | {"auto_time_s": row["time_s"]} for row in rows]
    added_keys = edits.keys() - {key_of(row) for row in rows}
    return merged + [edits[key] for key in sorted(added_keys)]


def pick(
    gathers: Paths,
    *,
    out: PathLike,
    phases: str | Iterable[str] = "P",
    reduced_m_s: float | None = None,
    stations: PathLike | None = None,
    shots: Paths | None = None,
    source_depth_m: float | None = None,
    headers: HeaderOverrides | None = None,
    keep: Paths = (),
    figures: bool = True,
    reuse: bool = False,
) -> Summary:
    """Pick first breaks, water waves and Scholte waves in gathers, and write them to a table.

    The table's automatic picks are replaced, and a person's changes to it are kept.

    Parameters
    ----------
    gathers : path or paths
        SEG-Y, SU or SEG-2 files, or folders of them. A station's hydrophone and vertical are picked together.
    out : path
        The table of picks, NAME.csv. The record sections and NAME.summary.json go beside it.
    phases : str or iterable of str, default "P"
        Any of P (the first break), W (the direct water wave), WW (its first multiple) and Scholte.
    reduced_m_s : float, optional
        A reduction velocity, in m/s, that has been applied to the files and is not in their headers.
    stations : path, optional
        A table of stations, whose positions replace the headers'. It goes with `shots`.
    shots : path or paths, optional
        Tables or logs of shots, whose positions replace the headers'. It goes with `stations`.
    source_depth_m : float, optional
        The depth of every shot below the sea surface, in metres.
    headers : HeaderOverrides, optional
        Other values to use in place of the headers'.
    keep : path or paths, optional
        Other tables of picks, from which a person's changes are also kept. Those in `out` take precedence.
    figures : bool, default True
        Draw a record section of each station, with its picks.
    reuse : bool, default False
        Pick a station again only if its gathers or its edits have changed since the last run into `out`.

    Returns
    -------
    dict
        The summary. Besides the keys that every summary has, such as `warnings` and `figures`, it holds:

        picks : int
            The number of rows in the table that have a time.
        edited_picks : int
            The number of rows that a person has changed, added or deleted.
        gathers : list of dict
            For each station or shot record, its first `file` and that file's `name` without the suffix, its `figure`,
            its `station`, its count of `traces`, its count of automatic `picks` by phase, and its
            `dominant_frequency_hz`.
        picked : list of str
            The names of those that this run picked, and did not reuse.
    """
    out = Path(out)
    keep = as_paths(keep)
    phases = list(dict.fromkeys(map(phase_name, as_texts(phases))))
    if set(phases) - set(PHASES) or not phases:
        raise InputError(f"--phase is {listed(phases)}; choose from {listed(PHASES)}")
    if out.is_dir():
        raise InputError("is a folder; --out names the table of picks", out)
    reading = GatherReader.of(headers, stations, shots, source_depth_m, reduced_m_s)
    groups = station_groups(as_paths(gathers), reading)
    files = list(chain.from_iterable(groups))

    inputs = {"gathers": files, "keep": [table for table in keep if table != out], **reading.inputs}
    settings = {"phases": phases} | reading.settings
    parts = Parts(out.parent, reuse)
    with output("pick", out.parent, inputs, settings, f"{out.stem}.summary.json") as result:
        edited_tables = [*keep, out]
        began_ns = time.time_ns() - _FILE_DATE_MARGIN_NS
        edits = _read_edits(edited_tables)
        picking = _Picking(reading, phases, edits, result.folder)
        names = figure_names(f"{out.stem}.{paths[0].stem}" for paths in groups)
        rows = _pick_stations(picking, groups, names, figures, reuse, parts, result)

        saved_meanwhile = any(table.exists() and table.stat().st_mtime_ns > began_ns for table in edited_tables)
        if saved_meanwhile:
            edits = _read_edits(edited_tables)
        rows = _with_edits(rows, edits)
        if not reuse:
            dropped = sorted(files_named(out) - {path.name for path in files})
            if dropped:
                result.warnings.append(
                    f"The automatic picks of {listed(dropped)} in {out} were replaced; name all gathers to keep them."
                )
        table_path = result.folder / out.name
        write_rows(table_path, rows)
        shutil.copyfile(table_path, as_written(table_path))  # by which the next run tells what a person has changed
        result.summary["picks"] = int(np.isfinite([row["time_s"] for row in rows]).sum())
        result.summary["edited_picks"] = len(edits)
    parts.keep()
    return result.summary
