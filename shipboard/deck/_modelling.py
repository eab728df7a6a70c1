"""Positions and models from the live picks, by the stages of the quick look.

This runs as a process of its own, at low priority, so that an inversion never delays a pick. It works once for each
line of its input, answers with lines of JSON, and ends with its input.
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

from obsdeck._cruise import Cruise, load_cruise
from obsdeck._errors import InputError, RunError
from obsdeck._files import write_whole
from obsdeck._json import plain
from obsdeck._table import has_rows, read_table
from shipboard._experiment import NO_TIME, Sites
from shipboard._findings import findings
from shipboard.deck._clocks import KnownClock
from shipboard.deck._store import TraceStore
from shipboard.formats._edited_picks import PICKER, Key, Row, edits_in, key_of, retimed
from shipboard.formats._geometry import read_shots, read_stations
from shipboard.ocean._frame import Frame
from shipboard.positioning._ellipses import SIGMAS_95
from shipboard.quicklook._pipeline import QuickLook
from shipboard.quicklook._quake_stages import DAY_STAGE
from shipboard.quicklook._sources import write_picks_if_changed

_NOT_SHOWN = "clock", "survey", "geometry", "shots"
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


def _clock_sigmas_s(look: QuickLook, frame: Frame) -> dict[str, float]:
    """Rounded up to a power of two, so that they seldom change."""
    table = look.best("shots.csv")
    times_ns = read_shots(table, frame).time_ns if table else np.zeros(0, np.int64)
    sigmas_s = {
        folder.root.name: KnownClock.of(look.cruise, folder.root.name).ahead_s(times_ns[times_ns != NO_TIME])[1]
        for folder in look.folders
    }
    return {name: 2 ** np.ceil(np.log2(max(own.max(), 1e-3))) for name, own in sigmas_s.items() if own.any()}


def _placed(path: Path, kind: str, sites: Sites) -> dict[str, list[float]]:
    """East, north and depth, then the semi-axes and azimuth of the 95% ellipse."""
    if (table := read_table(path, kind)).has("ellipse_major_m"):
        ellipse = [table.numbers(f"ellipse_{name}", 0.0) for name in ("major_m", "minor_m", "azimuth_deg")]
    else:
        ellipse = [SIGMAS_95 * sites.sigma[:, 0], SIGMAS_95 * sites.sigma[:, 0], np.zeros(len(sites))]
    return dict(zip(sites.names, np.column_stack([sites.state[:, :3], *ellipse]).round(2).tolist(), strict=True))


def _positions(look: QuickLook, frame: Frame) -> dict[str, Any]:
    found: dict[str, Any] = {}
    if "geometry" in look.stages.summaries:
        listed = read_stations(look.stages.results / "geometry" / "stations.csv", frame)[1]
        found["surveyed"] = dict(zip(listed.names, listed.state[:, :3].round(1).tolist(), strict=True))
    if path := look.best("stations.csv"):
        found["stations"] = _placed(path, "station", read_stations(path, frame)[1])
    if "relocate" in look.stages.summaries and (path := look.best("shots.csv")):
        found["shots"] = _placed(path, "shot", read_shots(path, frame))
    return found | {"origin": frame.origin}


def _models(look: QuickLook) -> dict[str, Any]:
    """Figures are copied out of their stages, whose folders vanish while they are being made again."""
    stages, shown = look.stages, {}
    for name, summary in stages.summaries.items():
        if name in _NOT_SHOWN or name.startswith(DAY_STAGE):
            continue
        for figure in summary["figures"]:
            if name in stages.rebuilt or not (stages.results / "figures" / f"{name}.{figure}").exists():
                content = (stages.results / name / figure).read_bytes()
                write_whole(stages.results / "figures" / f"{name}.{figure}", content)
        shown[name] = {key: value for key, value in summary.items() if key not in ("inputs", "settings")}
        shown[name]["findings"] = findings(summary)
        shown[name]["made"] = str((stages.results / name / "summary.json").stat().st_mtime_ns)
    early = [warning for name in _NOT_SHOWN[1:] for warning in stages.summaries.get(name, {}).get("warnings", ())]
    return {"models": shown, "notes": list(dict.fromkeys(stages.notes + early))}


def update(root: Path) -> Iterator[dict[str, Any]]:
    """What is known, in parts, as each is ready."""
    cruise = load_cruise(root)
    if not cruise.stations.exists() or not has_rows(cruise.stations):
        yield {"models": {}, "notes": [f"List the stations in {cruise.stations} to get positions and models."]}
        return
    look, frame = QuickLook(cruise, live_results(cruise)), read_stations(cruise.stations)[0]
    look.shots()
    look.stations(_clock_sigmas_s(look, frame))
    yield {"surveyed": _positions(look, frame).get("surveyed", {}), "origin": frame.origin}
    picked = _write_picks(cruise, picks := look.stages.results / "picks.csv")
    if picked and look.best("shots.csv") and look.best("stations.csv"):
        look.relocate(picks, picked)
    yield {"shots": {}} | _positions(look, frame)
    if picked and look.best("shots.csv") and look.best("stations.csv"):
        look.models(picks, picked)
    look.shots()  # those fired during the inversions must not pass for earthquakes
    look.quakes(picks, live=True)
    for folder in look.stages.results.iterdir():
        if folder.is_dir() and folder.name not in (*look.stages.summaries, "figures"):
            shutil.rmtree(folder)
    yield _models(look)


def main(root: Path) -> None:
    if hasattr(os, "nice"):
        os.nice(15)
    asked: SimpleQueue[str] = SimpleQueue()

    def listen() -> None:
        for line in sys.stdin:
            asked.put(line)
        os._exit(0)

    threading.Thread(target=listen, daemon=True).start()
    while asked.get():
        try:
            for part in update(root):
                print(json.dumps(plain(part)), flush=True)
        except Exception as error:  # no earlier result may stand in for the missing one
            cause = error if isinstance(error, InputError | RunError | OSError) else repr(error)
            print(json.dumps({"models": {}, "notes": [f"There are no results: {cause}."], "shots": {}}), flush=True)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
