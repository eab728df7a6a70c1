"""`obsdeck pick`: picks arrivals in gathers, and writes them to a table that keeps a person's edits.

The gathers are sorted by station, and each station's hydrophone and vertical are picked together, by `_picker.py`:

1. Pick the water waves near the times that the geometry gives (`_water_waves.py`).
2. Pick the first breaks ahead of the water wave (`_first_breaks.py`), within any limits that the user has set.
3. If asked, pick the Scholte waves of sources near the seafloor, on the horizontals if there are any.

An onset is where the tangent to the first swing meets the baseline. A row that a person has changed, added or deleted
in the table then takes the place of the automatic pick of the same shot, station and phase.
"""

import shutil
import time
from collections.abc import Iterable, Sequence
from functools import partial
from itertools import chain
from pathlib import Path

import numpy as np

from obsdeck.basics._arguments import PathLike, Paths, as_paths, as_texts
from obsdeck.basics._errors import InputError
from obsdeck.basics._time import SECOND
from obsdeck.basics._words import listed
from shipboard.formats.picks._edited_picks import (
    Key,
    Row,
    as_written,
    edits_in,
    files_named,
    key_of,
    write_rows,
)
from shipboard.formats.picks._pick_files import phase_name
from shipboard.gathers._enhancement_inputs import Enhancement
from shipboard.jobs._gather_inputs import GatherReader, HeaderOverrides, station_groups
from shipboard.jobs._ocean_inputs import OceanOptions, SpeedOption
from shipboard.jobs._output import Output, Summary, figure_names, output
from shipboard.jobs._parts import Part, Parts
from shipboard.picking._picker import PHASES
from shipboard.picking._station_picks import StationPicker, rows_of_part
from shipboard.picking._steering_inputs import checked_steering, read_guide

_FILE_DATE_MARGIN_NS = 2 * SECOND  # a table dated this little before the picking began may have been saved during it


def _pick_stations(
    picking: StationPicker,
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
        work[name] = Part(basis, partial(picking.part, paths, result.folder, figure))
    stations = parts.results(work, "Picking")

    rows = []
    result.summary["gathers"] = []
    result.summary["picked"] = []
    for paths, (name, station) in zip(groups, stations.items(), strict=True):
        rows += rows_of_part(station)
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
    band_hz: Sequence[float] | None = None,
    window_s: Sequence[float] | None = None,
    reduce_m_s: float | None = None,
    velocities_m_s: Sequence[float] | None = None,
    guide: PathLike | None = None,
    guide_width_s: float | None = None,
    sound_speed: SpeedOption = None,
    bathymetry: PathLike | None = None,
    water_depth_m: float | None = None,
    deconvolve_s: Sequence[float] | None = None,
    agc_s: float | None = None,
    mix_traces: int | None = None,
    pz_sum: bool = False,
    mute_previous: bool = False,
) -> Summary:
    """Pick first breaks, water waves and Scholte waves in gathers, and write them to a table.

    The table's automatic picks are replaced, and a person's changes to it are kept. The options from `band_hz` on
    apply to the first breaks alone.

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
    band_hz : pair of float, optional
        Look for first breaks only between these frequencies, in Hz. By default every band is searched.
    window_s : pair of float, optional
        Look for first breaks only between these times, in seconds, reduced at `reduce_m_s` if that is given.
    reduce_m_s : float, optional
        The reduction velocity of `window_s` and of `mix_traces`, in m/s.
    velocities_m_s : pair of float, optional
        The least and the greatest range over time of a first break, in m/s.
    guide : path, optional
        Where first breaks are expected: a table of picks, however few, or a profile or a model. The last two need
        `stations` and `shots`.
    guide_width_s : float, optional
        How far from the guide to look, in seconds. The default is two periods, or 2% of the time if that is more.
    sound_speed : path or float, optional
        A cast's file, or a speed in m/s, with which a profile or a model predicts the guide.
    bathymetry : path, optional
        The seafloor from which a guiding profile hangs. By default that is made from the stations and shots.
    water_depth_m : float, optional
        The depth of a flat seafloor, in metres, in place of `bathymetry`.
    deconvolve_s : pair of float, optional
        The gap and the operator length, in seconds, of a predictive deconvolution against the airgun's bubble.
    agc_s : float, optional
        The window, in seconds, of an automatic gain control.
    mix_traces : int, optional
        Average each trace of a line over this odd number of neighbours, lined up at `reduce_m_s` or at 6000 m/s.
    pz_sum : bool, default False
        Sum a station's hydrophone and vertical so that the water multiple cancels.
    mute_previous : bool, default False
        Mute the water waves of earlier shots.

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
            its `station`, its count of `traces`, its count of automatic `picks` by phase, the
            `dominant_frequency_hz` of its loudest arrivals, and its `first_break_frequency_hz`.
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
    steering = checked_steering(band_hz, window_s, reduce_m_s, velocities_m_s)
    enhancement = Enhancement(deconvolve_s, agc_s, mix_traces, pz_sum, mute_previous)
    ocean = OceanOptions.of(sound_speed, bathymetry, water_depth_m)
    if guide is None and any(value is not None for value in (guide_width_s, *vars(ocean).values())):
        raise InputError("--guide-width, --sound-speed, --bathymetry and --water-depth are used only with --guide")
    if reduce_m_s and not (window_s or mix_traces):
        raise InputError("--reduce is used only with --window or --mix; a file that is already reduced takes --reduced")
    groups = station_groups(as_paths(gathers), reading)
    files = list(chain.from_iterable(groups))

    inputs = {"gathers": files, "keep": [table for table in keep if table != out], **reading.inputs}
    if guide:
        inputs |= {"guide": Path(guide), **vars(ocean)}
    steered = vars(steering) | vars(enhancement) | {"guide_width_s": guide_width_s}
    settings = {"phases": phases} | reading.settings | {name: value for name, value in steered.items() if value}
    parts = Parts(out.parent, reuse)
    with output("pick", out.parent, inputs, settings, f"{out.stem}.summary.json") as result:
        edited_tables = [*keep, out]
        began_ns = time.time_ns() - _FILE_DATE_MARGIN_NS
        edits = _read_edits(edited_tables)
        guide_times = (
            read_guide(Path(guide), guide_width_s, reading.geometry, ocean, result.warnings) if guide else None
        )
        picking = StationPicker(reading, phases, steering, enhancement, guide_times, edits)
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
