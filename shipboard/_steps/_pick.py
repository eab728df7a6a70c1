"""`obsdeck pick`."""

from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from obsdeck._arguments import PathLike, Paths, as_paths, as_texts, check_range
from obsdeck._errors import InputError
from obsdeck._files import files_in
from obsdeck._progress import track
from obsdeck._table import write_table
from obsdeck._words import listed
from shipboard._steps._output import Output, Summary, file_name, output
from shipboard.formats._picks import phase_name
from shipboard.formats._segy_reader import read_segy
from shipboard.gathers._gather import Gather
from shipboard.picking._panel import Panel
from shipboard.picking._picker import PHASES, Picked, pick_panel
from shipboard.quicklook._section_figure import draw_picked

_SUFFIXES = (".segy", ".sgy")
_COLUMNS = "shot", "station", "phase", "time_s", "sigma_s", "quality", "picker", "file", "trace", "signal_to_noise"


def gather_files(given: list[Path]) -> list[Path]:
    if not (files := [path for path in files_in(given) if path in given or path.suffix.lower() in _SUFFIXES]):
        raise InputError(f"holds no gather ({listed(_SUFFIXES)})", listed(given))
    return files


def _groups(files: list[Path], result: Output) -> list[list[Path]]:
    """The files that are picked together: a station's hydrophone first, then its vertical."""
    groups: dict[Any, list[tuple[bool, bool, Path]]] = defaultdict(list)
    for path in files:
        gather = read_segy(path)
        headers = gather.headers
        key = (tuple(headers.station), tuple(headers.shot)) if gather.channel else path
        groups[key].append((gather.is_horizontal, not gather.is_pressure, path))
    chosen = []
    for members in map(sorted, groups.values()):
        chosen.append([path for horizontal, _, path in members if not horizontal] or [members[0][2]])
        if members[0][0]:
            result.warnings.append(f"{members[0][2]} is a horizontal channel, on which first breaks are often late.")
    return chosen


def _panel(gathers: list[Gather]) -> Panel:
    """Of the first live gather, and the others on the same time axis."""
    gathers = [gather for gather in gathers if gather.samples.any()] or gathers
    first = gathers[0]
    alike = [
        gather.samples
        for gather in gathers
        if (gather.interval_s, gather.samples.shape) == (first.interval_s, first.samples.shape)
        and np.array_equal(gather.headers.start_s, first.headers.start_s)
    ]
    return Panel(tuple(alike), first.interval_s, first.headers)


def _describe(path: Path, panel: Panel, picked: Picked, phases: list[str], result: Output) -> Summary:
    counts = {phase: int((picked.picks.phase == phase).sum()) for phase in phases}
    if picked.too_fast:
        result.warnings.append(
            f"The first breaks of {path} are faster than any rock, so its traces seem to be reduced. "
            "Give --reduced; without it, time_s is not the time after the shot."
        )
    elif absent := [phase for phase, count in counts.items() if not count]:
        result.warnings.append(f"No {' or '.join(absent)} could be picked in {path}.")
    if picked.zero_phase:
        result.warnings.append(
            f"{path} has been through a zero-phase filter, which puts energy ahead of each arrival. "
            "Picks are at the start of the main swing; unfiltered traces give truer onsets."
        )
    frequency_hz = picked.band.peak / panel.interval_s
    return {
        "file": path,
        "name": path.stem,
        "traces": len(panel.headers),
        "picks": counts,
        "dominant_frequency_hz": frequency_hz,
    }


def pick(
    gathers: Paths, *, out: PathLike, phases: str | Iterable[str] = "P", reduced_m_s: float | None = None
) -> Summary:
    """Pick arrivals in gathers, or folders of them, and write them to the table `out`.

    `phases` are among P, W and WW. `reduced_m_s` states a reduction that is already in the files and not in their
    headers. Record sections and the summary go beside `out`, under names that begin as its name does.
    """
    check_range("--reduced", reduced_m_s, 100, 20_000, "metres a second")
    out, phases = Path(out), list(dict.fromkeys(map(phase_name, as_texts(phases))))
    if set(phases) - set(PHASES) or not phases:
        raise InputError(f"--phase is {listed(phases)}; choose from {listed(PHASES)}")
    if out.is_dir():
        raise InputError("is a folder; --out names the table of picks", out)
    files, settings = gather_files(as_paths(gathers)), {"phases": phases, "reduced_m_s": reduced_m_s}
    columns: dict[str, list[Any]] = {name: [] for name in _COLUMNS}
    with output("pick", out.parent, {"gathers": files}, settings, f"{out.stem}.summary.json") as result:
        result.summary["gathers"] = []
        for paths in track(_groups(files, result), "Picking"):
            read = [read_segy(path) for path in paths]
            if reduced_m_s and not np.isfinite(read[0].headers.offset_m).all():
                raise InputError("gives no offsets, which --reduced needs", paths[0])
            panel = _panel([gather.unreduced(reduced_m_s) if reduced_m_s else gather for gather in read])
            picked = pick_panel(panel, phases)
            picks, headers = picked.picks, panel.headers.take(picked.picks.trace)
            values = vars(picks) | {"shot": headers.shot, "station": headers.station}
            values |= {"picker": ["obsdeck"] * len(picks), "file": [paths[0].name] * len(picks)}
            for name, column in columns.items():
                column.extend(values[name])
            name = f"{out.stem}.{file_name(paths[0].stem).replace('%2E', '.')}.png"
            name = name if name not in result.summary["figures"] else f"{name[:-3]}{len(result.summary['figures'])}.png"
            draw_picked(result.figure(name), paths[0].stem, panel, picked, reduced_m_s)
            result.summary["gathers"].append(_describe(paths[0], panel, picked, phases, result) | {"figure": name})
        write_table(result.folder / out.name, columns)
        result.summary["picks"] = len(columns["shot"])
    return result.summary
