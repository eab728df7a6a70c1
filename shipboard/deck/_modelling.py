"""Positions and models for the console: from the live picks, or those of the quick look of a finished cruise.

This runs as a process of its own, at low priority, so that an inversion never delays a pick. Each line of its input
names a mode, as `_children.Modeller` describes. It answers with lines of JSON, each a part of the results, of which the
last has the key "models". It ends when its input does.
"""

import json
import os
import shutil
import sys
import threading
from collections.abc import Iterator
from pathlib import Path
from queue import SimpleQueue
from typing import Any

import numpy as np

from obsdeck.archive._recordings import INDEX, remembered_in
from obsdeck.basics._errors import InputError, RunError
from obsdeck.basics._json import plain
from obsdeck.cruise._cruise import Cruise, load_cruise
from obsdeck.tables._table import read_table
from shipboard.deck._clocks import KnownClock
from shipboard.deck._store import TraceStore
from shipboard.experiment._ellipses import SIGMAS_95
from shipboard.experiment._tables import NO_TIME, Sites
from shipboard.formats.navigation._geometry import read_shots, read_stations
from shipboard.formats.picks._edited_picks import Key, Row, edits_in, key_of, retimed
from shipboard.formats.picks._pick_files import PICKER
from shipboard.jobs._findings import findings
from shipboard.quicklook._kept_edits import write_picks_if_changed
from shipboard.quicklook._pipeline import Checkpoint, all_stages, new_state, run_stages, stored_state
from shipboard.quicklook._recorders import instrument_folders
from shipboard.quicklook._results import write_if_changed
from shipboard.quicklook._run import run_quicklook, stored_summary
from shipboard.quicklook._state import Live, State

_NOTED_STAGES = "survey", "geometry", "shots", "clock-check"  # not shown, but their warnings are among the notes
_PICK_COLUMNS = "shot", "station", "phase", "time_s", "sigma_s", "quality"
_LEAST_CLOCK_SIGMA_S = 1e-3  # of a clock whose drift is not known
_NICENESS = 15


def _live_folder(cruise: Cruise) -> Path:
    return cruise.root / "results" / "live"


def _write_picks(cruise: Cruise, path: Path) -> set[str]:
    """Writes the automatic picks, with a person's edits in their place, and returns the phases that have any."""
    rows: dict[Key, Row] = {}
    store = TraceStore(_live_folder(cruise), writing=False)
    try:
        for pick in store.all_picks():
            automatic: Row = dict(zip(_PICK_COLUMNS, pick, strict=True))
            rows[key_of(automatic)] = automatic | {"picker": PICKER}
        for key, edited in edits_in(cruise.edited_picks).items():
            trace = store.trace(edited["station"], edited["shot"])
            if trace:
                rows[key] = retimed(edited, trace.ahead_s)
    finally:
        store.close()
    write_picks_if_changed(path, rows.values())
    return {row["phase"] for row in rows.values() if np.isfinite(row["time_s"])}


def _clock_sigmas_s(state: State) -> dict[str, float]:
    """The greatest uncertainty of each instrument's clock at any shot, for those whose drift is not known yet.

    Each is rounded up to a power of two, so that it seldom changes and sets the later stages going.
    """
    table = state.best("shots.csv")
    times_ns = read_table(table, "shot").times(NO_TIME) if table else np.zeros(0, np.int64)
    times_ns = times_ns[times_ns != NO_TIME]
    sigmas_s = {}
    for folder in instrument_folders(state.cruise):
        instrument = folder.root.name
        _, sigma_s = KnownClock.of(state.cruise, instrument).ahead_s(times_ns)
        if sigma_s.any():
            greatest_s = max(sigma_s.max(), _LEAST_CLOCK_SIGMA_S)
            sigmas_s[instrument] = 2 ** np.ceil(np.log2(greatest_s))
    return sigmas_s


def _places_and_ellipses(path: Path, kind: str, sites: Sites) -> dict[str, list[float]]:
    """By name: east, north and depth, and the semi-axes of the 95% ellipse, in metres, then its azimuth in degrees."""
    table = read_table(path, kind)
    if table.has("ellipse_major_m"):
        ellipse = [table.numbers(f"ellipse_{name}", 0.0) for name in ("major_m", "minor_m", "azimuth_deg")]
    else:
        radius_m = SIGMAS_95 * sites.sigma[:, 0]
        ellipse = [radius_m, radius_m, np.zeros(len(sites))]
    rows = np.column_stack([sites.state[:, :3], *ellipse]).round(2).tolist()
    return dict(zip(sites.names, rows, strict=True))


def _positions(state: State) -> dict[str, Any]:
    """The surveyed and the best positions, in the map frame of the table that the console lists its stations from."""
    listed_table = state.made("geometry", "stations.csv")
    if listed_table is None:
        return {"surveyed": {}, "stations": {}, "shots": {}}
    frame, _ = read_stations(state.cruise.station_tables or state.made("headers", "stations.csv") or listed_table)
    _, surveyed = read_stations(listed_table, frame)
    positions: dict[str, Any] = {"origin": frame.origin, "shots": {}}
    positions["surveyed"] = dict(zip(surveyed.names, surveyed.state[:, :3].round(1).tolist(), strict=True))
    station_table = state.best("stations.csv")
    if station_table:
        positions["stations"] = _places_and_ellipses(station_table, "station", read_stations(station_table, frame)[1])
    shot_table = state.made("relocate", "shots.csv")
    if shot_table:
        positions["shots"] = _places_and_ellipses(shot_table, "shot", read_shots(shot_table, frame))
    return positions


def _models(state: State, notes: list[str]) -> dict[str, Any]:
    """The summaries of the stages that the console shows, and the notes above them.

    Figures are copied out of their stages, whose folders vanish while they are being made again.
    """
    results = state.results
    figure_folder = _live_folder(state.cruise) / "figures"
    shown = {stage.name for stage in all_stages() if stage.shown}
    models = {}
    for name, summary in results.summaries.items():
        if name not in shown:
            continue
        folder = results.folder / name
        for figure in summary["figures"]:
            write_if_changed(figure_folder / f"{name}.{figure}", (folder / figure).read_bytes())
        model = {key: value for key, value in summary.items() if key not in ("inputs", "settings")}
        model["warnings"] = results.warnings_of(name)
        model["findings"] = findings(summary)
        model["made"] = str((folder / "summary.json").stat().st_mtime_ns)
        models[name] = model
    all_notes = list(notes)
    for name in _NOTED_STAGES:
        if name in results.summaries:
            all_notes += results.warnings_of(name)
    return {"models": models, "notes": list(dict.fromkeys(all_notes))}


def _live_parts(cruise: Cruise) -> Iterator[dict[str, Any]]:
    """Runs the table of stages on the console's own picks."""
    if not cruise.station_tables:
        yield {"models": {}, "notes": [f"List the stations in {cruise.stations} to get positions and models."]}
        return
    folder = _live_folder(cruise)
    live = Live(_clock_sigmas_s, folder / "picks.csv")
    state = new_state(cruise, folder)
    state.live = live
    for checkpoint in run_stages(state):
        if checkpoint is Checkpoint.TABLES:
            positions = _positions(state)
            yield {"surveyed": positions["surveyed"], "origin": positions.get("origin")}
            live.phases = _write_picks(cruise, live.picks)
        elif checkpoint is Checkpoint.POSITIONS:
            yield _positions(state)
    for path in folder.iterdir():
        is_stale = path.name not in state.results.summaries and path.name != "figures"
        if path.is_dir() and is_stale:
            shutil.rmtree(path)
    yield _models(state, state.results.notes)


def update(root: Path, mode: str) -> Iterator[dict[str, Any]]:
    """Brings the results up to date for a mode, and yields them in parts, as each is ready."""
    cruise = load_cruise(root)
    if mode == "live":
        with remembered_in(_live_folder(cruise) / INDEX):
            yield from _live_parts(cruise)
        return
    notes = []
    if mode == "finished":
        try:
            run_quicklook(root)
        except InputError as error:
            notes.append(f"{error}.")
    state = stored_state(cruise)
    yield _positions(state)
    if not notes:
        summary = stored_summary(cruise) or {}
        notes = list(summary.get("failed", {}).values())
    yield _models(state, notes)


def main(root: Path) -> None:
    if hasattr(os, "nice"):
        os.nice(_NICENESS)
    requests: SimpleQueue[str] = SimpleQueue()

    def listen() -> None:
        """In a thread, so that the end of the input ends the process even in the middle of an inversion."""
        for line in sys.stdin:
            requests.put(line)
        os._exit(0)

    threading.Thread(target=listen, daemon=True).start()
    while mode := requests.get().strip():
        try:
            for part in update(root, mode):
                print(json.dumps(plain(part)), flush=True)
        except Exception as error:  # no earlier result may stand in for the missing one
            cause = error if isinstance(error, InputError | RunError | OSError) else repr(error)
            print(json.dumps({"models": {}, "notes": [f"There are no results: {cause}."], "shots": {}}), flush=True)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
