"""What the quick look adds to the commands that cut and pick the gathers."""

from pathlib import Path
from typing import Any

import shipboard
from obsdeck.basics._words import listed
from shipboard.formats.navigation._geometry import read_geometry
from shipboard.gathers._clock_job import load_clocks
from shipboard.jobs._output import Summary
from shipboard.layers._guided_picking import FEWEST_TRUSTED
from shipboard.quicklook._conditions import tables_place_the_gathers
from shipboard.quicklook._kept_edits import on_corrected_clocks
from shipboard.quicklook._stage import OPTIONS_FOR_HANDED_GATHERS
from shipboard.quicklook._state import State
from shipboard.quicklook._step_settings import step_options


def note_unused_gathers(state: State) -> None:
    handed = state.cruise.listed_paths("gathers")
    if handed and "gathers" in state.results.summaries:
        state.results.notes.append(f"The gathers {listed(handed, 3)} were not used, since the recordings were.")


def options_of_first_pass(state: State) -> dict[str, Any]:
    """The keywords with which `pick` read and steered the gathers."""
    options = step_options(state.cruise, "pick")
    if "gathers" in state.results.summaries:
        return {name: value for name, value in options.items() if name not in OPTIONS_FOR_HANDED_GATHERS}
    if tables_place_the_gathers(state):
        return {"stations": state.made("geometry", "stations.csv"), "shots": state.made("shots", "shots.csv")} | options
    return options


def enough_for_a_guide(state: State) -> bool:
    return sum(counts.get("P", 0) for counts in state.pick_counts().values()) >= FEWEST_TRUSTED


def pick_keeping_edits(
    *,
    edits: list[Path],
    listed_stations: Path | None,
    listed_shots: Path | None,
    sync: list[Path],
    leap_seconds: list[str],
    out: Path,
    **keywords: Any,
) -> Summary:
    """Runs `pick` with `keywords`, and keeps a person's `edits`, shifted onto the clocks as they are now corrected."""
    if edits and listed_stations and listed_shots:
        geometry = read_geometry(listed_stations, listed_shots)
        clocks = load_clocks(sync, leap_seconds, stations=geometry.stations)
        edits = [on_corrected_clocks(path, geometry, clocks, out.parent / f".{path.name}") for path in edits]
    (out / "picks.csv").unlink(missing_ok=True)  # a person's changes to it are among the edits by now
    return shipboard.pick(out=out / "picks.csv", keep=edits, **keywords)
