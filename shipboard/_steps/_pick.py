"""`obsdeck pick`."""

import shutil
import time
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np

from obsdeck._arguments import PathLike, Paths, as_paths, as_texts
from obsdeck._errors import InputError
from obsdeck._names import name_key
from obsdeck._time import SECOND
from obsdeck._words import listed
from shipboard._parts import Part, Parts, file_states
from shipboard._steps._gather_files import HeaderOverrides, Reading, panel_of, station_groups
from shipboard._steps._output import Summary, figure_names, output
from shipboard.formats._edited_picks import PICKER, Key, Row, as_written, edits_in, files_named, key_of, write_rows
from shipboard.formats._picks import phase_name
from shipboard.picking._panel import Panel
from shipboard.picking._picker import PHASES, PanelPicks, Picked, pick_panel
from shipboard.quicklook._section_figure import draw_picked

_SLOWEST_M_S = 60.0


def _doubts(path: Path, panel: Panel, picked: Picked, counts: dict[str, int]) -> list[str]:
    warnings = []
    first = picked.picks.take(picked.picks.phase == "P")
    on_land = not (panel.headers.receiver[:, 2] > 0).any() and np.ptp(panel.headers.offset_m) < 1000
    if picked.too_fast:
        warnings.append(
            f"The first breaks of {path} are faster than any rock, so its traces seem to be reduced. "
            "Give --reduced; without it, time_s is not the time after the shot."
        )
    elif absent := [phase for phase, count in counts.items() if not count]:
        depthless = "W" in absent and not (panel.headers.receiver[:, 2] > 0).all()
        advice = " Its headers give no depth, so a water wave may pass for P; give --receiver-depth."
        warnings.append(f"No {' or '.join(absent)} could be picked in {path}.{advice * depthless}")
    elif (
        on_land
        and len(first) > 5
        and (first.time_s > np.abs(panel.headers.offset_m[first.trace]) / _SLOWEST_M_S + 0.05).mean() > 0.1
    ):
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


def _rows(path: Path, panel: Panel, picks: PanelPicks) -> list[Row]:
    headers = panel.headers.take(picks.trace)
    columns = vars(picks) | {"shot": headers.shot, "station": headers.station, "auto_time_s": picks.time_s}
    rows = zip(*(values.tolist() for values in columns.values()), strict=True)
    return [dict(zip(columns, values, strict=True)) | {"picker": PICKER, "file": path.name} for values in rows]


def _with_edits(rows: list[Row], panel: Panel, edits: dict[Key, Row]) -> PanelPicks:
    """The picks to draw."""
    names = zip(panel.headers.shot, panel.headers.station, strict=True)
    traces = (
        {key_of({"shot": shot, "station": station, "phase": ""})[:2]: k for k, (shot, station) in enumerate(names)}
        if edits
        else {}
    )
    shown = [row for row in rows if key_of(row) not in edits] if edits else rows
    shown += [
        row | {"trace": traces[key[:2]]}
        for key, row in edits.items()
        if key[:2] in traces and np.isfinite(row["time_s"])
    ]
    kinds = {
        "trace": int,
        "phase": object,
        "time_s": float,
        "sigma_s": float,
        "quality": float,
        "signal_to_noise": float,
    }
    return PanelPicks(*(np.array([row[name] for row in shown], kind) for name, kind in kinds.items()))


def _read_and_pick(reading: Reading, phases: list[str], paths: list[Path]) -> tuple[Panel, Picked, list[str]]:
    flat_paths = [path for path in paths[1:] if reading.read(path, with_samples=False).is_horizontal]
    upright = [reading.read(path) for path in paths if path not in flat_paths]
    flat = [gather for gather in upright if gather.is_horizontal] + [
        reading.read(path) for path in flat_paths if "Scholte" in phases
    ]
    warnings = [warning for gather in upright for warning in gather.warnings]
    if upright[0].is_horizontal and set(phases) - {"Scholte"}:
        warnings.append(f"{paths[0]} is a horizontal channel, on which first breaks are often late.")
    return (panel := panel_of(upright)), pick_panel(panel, phases, panel_of(flat) if flat else None), warnings


@dataclass(frozen=True)
class _Picking:
    reading: Reading
    phases: list[str]
    edits: dict[Key, Row]
    folder: Path

    def station(self, paths: list[Path], figure: str | None) -> Summary:
        """Picks the gathers of one station, and draws them if there is a name for the `figure`."""
        panel, picked, warnings = _read_and_pick(self.reading, self.phases, paths)
        path = paths[0]
        counts = {phase: int((picked.picks.phase == phase).sum()) for phase in self.phases}
        rows = _rows(path, panel, picked.picks)
        if figure:
            shown = replace(picked, picks=_with_edits(list(rows), panel, self.edits))
            title = panel.headers.station[0] if len(paths) > 1 else path.stem
            draw_picked(self.folder / figure, title, panel, shown, self.reading.reduced_m_s)
        facts = {
            "name": path.stem,
            "figure": figure,
            "station": panel.headers.station[0],
            "traces": len(panel.headers),
            "picks": counts,
            "dominant_frequency_hz": picked.band.peak / panel.interval_s,
        }
        return {
            "files": [figure] if figure else [],
            "gather": facts,
            "columns": {name: [row[name] for row in rows] for name in (rows[0] if rows else ())},
            "warnings": warnings + _doubts(path, panel, picked, counts),
        }

    def basis(self, paths: list[Path], figure: str | None) -> object:
        """A figure shows a person's edits, so those of its station count too."""
        stations = set(map(name_key, self.reading.read(paths[0], with_samples=False).headers.station))
        edits = [row for key, row in self.edits.items() if key[1] in stations]
        return file_states(paths), self.reading.basis(), self.phases, figure, edits


def _rows_of(part: Summary) -> list[Row]:
    columns = {
        name: [np.nan if value is None else value for value in values] for name, values in part["columns"].items()
    }
    return [dict(zip(columns, values, strict=True)) for values in zip(*columns.values(), strict=True)]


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
    """Pick arrivals in SEG-Y, SU or SEG-2 gathers, or folders of them, and write them to the table `out`.

    `phases` are among P, W, WW and Scholte. `reduced_m_s` states a reduction that is in the files and not in their
    headers. The tables `stations` and `shots`, and `headers`, override the headers. A person's changes to `out` are
    kept, and so are those in the tables `keep`. Record sections and the summary go beside `out`. With `reuse`, a
    station is picked again only if its gathers have changed since the last run into `out`.
    """
    out, keep, phases = Path(out), as_paths(keep), list(dict.fromkeys(map(phase_name, as_texts(phases))))
    if set(phases) - set(PHASES) or not phases:
        raise InputError(f"--phase is {listed(phases)}; choose from {listed(PHASES)}")
    if out.is_dir():
        raise InputError("is a folder; --out names the table of picks", out)
    reading = Reading.of(headers, stations, shots, source_depth_m, reduced_m_s)
    groups = station_groups(as_paths(gathers), reading)
    inputs = {
        "gathers": [path for group in groups for path in group],
        "keep": [p for p in keep if p != out],
        **reading.inputs,
    }
    parts = Parts(out.parent, reuse)
    with output(
        "pick", out.parent, inputs, {"phases": phases} | reading.settings, f"{out.stem}.summary.json"
    ) as result:

        def edited() -> dict[Key, Row]:
            return {key: row for path in (*keep, out) for key, row in edits_in(path).items()}

        began_ns = time.time_ns() - 2 * SECOND
        edits = edited()
        picking = _Picking(reading, phases, edits, result.folder)
        names = figure_names(f"{out.stem}.{paths[0].stem}" for paths in groups)
        jobs = {}
        for paths, name in zip(groups, names, strict=True):
            figure = name if figures else None
            jobs[name] = Part(picking.basis(paths, figure) if reuse else None, partial(picking.station, paths, figure))
        done = parts.results(jobs, "Picking").values()
        rows = [row for part in done for row in _rows_of(part)]
        result.warnings += [warning for part in done for warning in part["warnings"]]
        result.summary["figures"] = [name for part in done for name in part["files"]]
        result.summary["gathers"] = [
            {"file": paths[0]} | part["gather"] for paths, part in zip(groups, done, strict=True)
        ]
        result.summary["picked"] = [
            part["gather"]["name"] for name, part in zip(jobs, done, strict=True) if name in parts.made
        ]
        if len({key_of(row) for row in rows}) < len(rows):
            result.warnings.append(
                "Several traces have the same shot and station; `file` and `trace` tell their picks apart."
            )
        if any(path.exists() and path.stat().st_mtime_ns > began_ns for path in (*keep, out)):
            edits = edited()  # a person saved meanwhile
        merged = [edits.get(key_of(row), row) | {"auto_time_s": row["time_s"]} for row in rows] if edits else rows
        merged += [edits[key] for key in sorted(edits.keys() - {key_of(row) for row in rows})] if edits else []
        if not reuse and (gone := files_named(out) - {path.name for group in groups for path in group}):
            result.warnings.append(
                f"The automatic picks of {listed(sorted(gone))} in {out} were replaced; name all gathers to keep them."
            )
        write_rows(result.folder / out.name, merged)
        shutil.copyfile(result.folder / out.name, as_written(result.folder / out.name))
        result.summary |= {
            "picks": int(np.isfinite([row["time_s"] for row in merged]).sum()),
            "edited_picks": len(edits),
        }
    parts.keep()
    return result.summary
