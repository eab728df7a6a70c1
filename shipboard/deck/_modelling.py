"""Positions and models for the console: from the live picks, or those of the quick look of a finished cruise.

This runs as a process of its own, at low priority, so that an inversion never delays a pick. It works once for each
line of its input, which names what to work from, answers with lines of JSON, and ends with its input.
"""

import json
import os
import shutil
import sys
import threading
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from queue import SimpleQueue
from typing import Any

import numpy as np

from obsdeck._cruise import Cruise, load_cruise
from obsdeck._errors import InputError, RunError
from obsdeck._json import plain
from obsdeck._recordings import INDEX, remembered_in
from obsdeck._table import read_table
from shipboard._experiment import NO_TIME, Sites
from shipboard._findings import findings
from shipboard.deck._clocks import KnownClock
from shipboard.deck._store import TraceStore
from shipboard.formats._edited_picks import PICKER, Key, Row, edits_in, key_of, retimed
from shipboard.formats._geometry import read_shots, read_stations
from shipboard.positioning._ellipses import SIGMAS_95
from shipboard.quicklook._inputs import Inputs, recalled
from shipboard.quicklook._pipeline import QuickLook
from shipboard.quicklook._quake_stages import detect_stages, locate_stage
from shipboard.quicklook._run import run_quicklook, stored_summary
from shipboard.quicklook._sources import instrument_folders, write_picks_if_changed
from shipboard.quicklook._stages import write_if_changed

_EARLY = "survey", "geometry", "shots", "clock-check"
_SHOWN = "relocate", "map", "profile", "statics", "anisotropy", "scholte", "q", "tomo", "quakes", "orient"
_PICK_COLUMNS = "shot", "station", "phase", "time_s", "sigma_s", "quality"


def live_results(cruise: Cruise) -> Path:
    return cruise.root / "results" / "live"


def _write_picks(cruise: Cruise, path: Path) -> set[str]:
    """Returns the phases picked."""
    store = TraceStore(live_results(cruise), writing=False)
    try:
        automatic = (dict(zip(_PICK_COLUMNS, pick, strict=True)) | {"picker": PICKER} for pick in store.all_picks())
        rows: dict[Key, Row] = {key_of(row): row for row in automatic}
        for key, row in edits_in(cruise.edited_picks).items():
            if trace := store.trace(row["station"], row["shot"]):
                rows[key] = retimed(row, trace.ahead_s)
    finally:
        store.close()
    write_picks_if_changed(path, rows.values())
    return {row["phase"] for row in rows.values() if np.isfinite(row["time_s"])}


def _clock_sigmas_s(given: Inputs) -> dict[str, float]:
    """Rounded up to a power of two, so that they seldom change."""
    table = given.best("shots.csv")
    times_ns = read_table(table, "shot").times(NO_TIME) if table else np.zeros(0, np.int64)
    sigmas_s = {
        folder.root.name: KnownClock.of(given.cruise, folder.root.name).ahead_s(times_ns[times_ns != NO_TIME])[1]
        for folder in instrument_folders(given.cruise)
    }
    return {name: 2 ** np.ceil(np.log2(max(own.max(), 1e-3))) for name, own in sigmas_s.items() if own.any()}


def _placed(path: Path, kind: str, sites: Sites) -> dict[str, list[float]]:
    """East, north and depth, then the semi-axes and azimuth of the 95% ellipse."""
    if (table := read_table(path, kind)).has("ellipse_major_m"):
        ellipse = [table.numbers(f"ellipse_{name}", 0.0) for name in ("major_m", "minor_m", "azimuth_deg")]
    else:
        ellipse = [SIGMAS_95 * sites.sigma[:, 0], SIGMAS_95 * sites.sigma[:, 0], np.zeros(len(sites))]
    return dict(zip(sites.names, np.column_stack([sites.state[:, :3], *ellipse]).round(2).tolist(), strict=True))


def _positions(given: Inputs) -> dict[str, Any]:
    """On the map of the table that the console lists its stations from."""
    geometry = given.made("geometry", "stations.csv")
    if geometry is None:
        return {"surveyed": {}, "stations": {}, "shots": {}}
    frame = read_stations(given.cruise.station_tables or given.made("headers", "stations.csv") or geometry)[0]
    listed = read_stations(geometry, frame)[1]
    found: dict[str, Any] = {"origin": frame.origin, "shots": {}}
    found["surveyed"] = dict(zip(listed.names, listed.state[:, :3].round(1).tolist(), strict=True))
    if path := given.best("stations.csv"):
        found["stations"] = _placed(path, "station", read_stations(path, frame)[1])
    if path := given.made("relocate", "shots.csv"):
        found["shots"] = _placed(path, "shot", read_shots(path, frame))
    return found


def _models(given: Inputs, notes: list[str]) -> dict[str, Any]:
    """Figures are copied out of their stages, whose folders vanish while they are being made again."""
    stages, shown = given.stages, {}
    for name in (name for name in stages.summaries if name in _SHOWN):
        summary = stages.summaries[name]
        for figure in summary["figures"]:
            content = (stages.results / name / figure).read_bytes()
            write_if_changed(live_results(given.cruise) / "figures" / f"{name}.{figure}", content)
        shown[name] = {key: value for key, value in summary.items() if key not in ("inputs", "settings")}
        shown[name]["warnings"] = stages.warnings_of(name)
        shown[name]["findings"] = findings(summary)
        shown[name]["made"] = str((stages.results / name / "summary.json").stat().st_mtime_ns)
    early = [warning for name in _EARLY if name in stages.summaries for warning in stages.warnings_of(name)]
    return {"models": shown, "notes": list(dict.fromkeys(notes + early))}


def _live(cruise: Cruise) -> Iterator[dict[str, Any]]:
    if not cruise.station_tables:
        yield {"models": {}, "notes": [f"List the stations in {cruise.stations} to get positions and models."]}
        return
    look = QuickLook(cruise, live_results(cruise))
    given, stages = look.inputs, look.stages
    look.tables(partial(_clock_sigmas_s, given))
    positions = _positions(given)
    yield {"surveyed": positions["surveyed"], "origin": positions.get("origin")}
    given.live_picks = stages.results / "picks.csv"
    phases = _write_picks(cruise, given.live_picks)
    placed = bool(phases and given.best("shots.csv") and given.best("stations.csv"))
    if placed:
        look.relocate(phases)
    yield _positions(given)
    if placed:
        stages.run(*look.profile(phases))
        stages.notes += filter(None, [stages.wanting.get("profile")])
        stages.run(*look.from_the_profile(phases))
    look.shots(cruise.station_tables)  # those fired during the inversions must not pass for earthquakes
    stages.run(*(days := detect_stages(look, live=True)))
    stages.run(*locate_stage(look, days, live=True))
    for folder in stages.results.iterdir():
        if folder.is_dir() and folder.name not in (*stages.summaries, "figures"):
            shutil.rmtree(folder)
    yield _models(given, stages.notes)


def update(root: Path, mode: str) -> Iterator[dict[str, Any]]:
    """What is known, in parts, as each is ready."""
    cruise = load_cruise(root)
    if mode == "live":
        with remembered_in(live_results(cruise) / INDEX):
            yield from _live(cruise)
        return
    notes = []
    if mode == "finished":
        try:
            run_quicklook(root)
        except InputError as error:
            notes.append(f"{error}.")
    given = recalled(cruise)
    yield _positions(given)
    yield _models(given, notes or list((stored_summary(cruise) or {}).get("failed", {}).values()))


def main(root: Path) -> None:
    if hasattr(os, "nice"):
        os.nice(15)
    asked: SimpleQueue[str] = SimpleQueue()

    def listen() -> None:
        for line in sys.stdin:
            asked.put(line)
        os._exit(0)

    threading.Thread(target=listen, daemon=True).start()
    while mode := asked.get().strip():
        try:
            for part in update(root, mode):
                print(json.dumps(plain(part)), flush=True)
        except Exception as error:  # no earlier result may stand in for the missing one
            cause = error if isinstance(error, InputError | RunError | OSError) else repr(error)
            print(json.dumps({"models": {}, "notes": [f"There are no results: {cause}."], "shots": {}}), flush=True)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
