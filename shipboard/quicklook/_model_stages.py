"""What the quick look adds to the commands for the relocation, the profile and the tomography."""

from pathlib import Path
from typing import Any

import shipboard
from obsdeck.basics._errors import InputError, InsufficientData
from shipboard.formats.navigation._geometry import read_stations
from shipboard.jobs._output import Summary
from shipboard.quicklook._results import write_if_changed
from shipboard.quicklook._state import WATER_PHASES, State

_WORST_WATER_FIT_S = 0.04  # RMS; 60 m of water, which is several times what navigation and picking together can explain
_FEWEST_PICKS_PER_STATION = 30  # P picks, on average, before a tomography is tried


def check_relocation(state: State) -> None:
    """Notes a relocation that had no picks, and withdraws one that does not fit them.

    Where no positions fit the water waves, the shot log is wrong, and so would be all that follows from it.
    """
    results = state.results
    if not state.has_picks_of(WATER_PHASES):
        results.notes.append(results.skipped["relocate"])
        return
    rms_s = state.reported("relocate", "rms_s", 0)
    if rms_s <= _WORST_WATER_FIT_S:
        return
    state.mistimed = True
    results.skipped["relocate"] = (
        "The shots' times or positions seem to be wrong: no station positions fit the water waves better than "
        f"{1000 * rms_s:.0f} ms. The relocation, the models and the scan for earthquakes were skipped."
    )
    results.notes.insert(0, results.skipped["relocate"])
    for name in ("relocate", "clock-check"):
        results.summaries.pop(name, None)
        results.remove(name)


def note_skipped_profile(state: State) -> None:
    """Most inversions start from the profile, so its absence is a warning too."""
    if "profile" in state.results.skipped:
        state.results.notes.append(state.results.skipped["profile"])


def tomography(*, p_picks: int, warm_start: bool, out: Path, **keywords: Any) -> Summary:
    """Runs `invert tomo` with `keywords`, once the count of `p_picks` is enough, and copies the model beside `out`.

    The console asks for a `warm_start` from that copy, if it still serves. A whole quick look starts afresh, so that
    its model does not depend on the order in which the data came.
    """
    _, stations = read_stations(keywords["stations"])
    fewest_picks = _FEWEST_PICKS_PER_STATION * len(stations)
    if p_picks < fewest_picks:
        raise InsufficientData(f"it waits for {fewest_picks} P picks, and has {p_picks}")
    last_model = out.parent / "model.nc"
    start_is_set = bool(keywords.keys() & {"profile", "model"})
    if warm_start and last_model.exists() and not start_is_set:
        try:
            summary = shipboard.invert_tomo(**keywords, out=out, model=last_model)
        except InputError:
            summary = shipboard.invert_tomo(**keywords, out=out)
    else:
        summary = shipboard.invert_tomo(**keywords, out=out)
    write_if_changed(last_model, (out / "model.nc").read_bytes())
    return summary
