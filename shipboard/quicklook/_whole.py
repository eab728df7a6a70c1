"""A whole quick look: the table of stages, with a first report once there are positions and picks, and a final one."""

import json
from collections.abc import Iterable
from pathlib import Path

from obsdeck.archive._recordings import INDEX, remembered_in
from obsdeck.basics._errors import InputError
from obsdeck.basics._files import write_whole
from obsdeck.basics._json import plain
from obsdeck.basics._progress import announce
from obsdeck.basics._warnings import WarningKind
from obsdeck.cruise._cruise import Cruise
from shipboard.formats.picks._edited_picks import as_written, edits_in
from shipboard.jobs._output import Summary
from shipboard.jobs._report import write_report
from shipboard.quicklook._kept_edits import follow_renaming, keep_edits
from shipboard.quicklook._overview import Overview, overview_of
from shipboard.quicklook._pipeline import Checkpoint, new_state, run_stages, stage_commands
from shipboard.quicklook._recorders import instrument_folders, recorder_warnings
from shipboard.quicklook._results import Results, write_if_changed
from shipboard.quicklook._state import DAY_PREFIX, State
from shipboard.quicklook._step_settings import check_step_tables

_FIRST_REPORT_STAGES = {"picks", "handed-picks", "relocate"}  # a first report is written if any of these was rebuilt
_FIRST_REPORT_TABLES = "stations.csv", "shots.csv", "picks.csv"


def process_cruise(cruise: Cruise) -> Summary:
    """Runs the stages, and writes the report and results/summary.json. `run_quicklook` describes the summary."""
    _check_handed_files(cruise)
    check_step_tables(cruise, stage_commands())
    state = new_state(cruise, cruise.root / "results")
    results = state.results
    with remembered_in(results.folder / INDEX):
        state.edits = keep_edits(cruise)
        for checkpoint in run_stages(state):
            if checkpoint is Checkpoint.TABLES:
                _rename_edits(state)
            elif checkpoint is Checkpoint.CLOCKS:
                _check_for_data(state)
            elif checkpoint is Checkpoint.POSITIONS:
                _write_first_report(state)
            elif checkpoint is Checkpoint.MODELS:
                if edits_in(results.folder / "picks.csv", only_new=True):
                    announce("Picks were edited meanwhile. Taking them in")
                    return process_cruise(cruise)
                _remove_stale(results, still_to_run=["metadata"])
                _publish(state, state.publishers)
    if "metadata" not in results.summaries:
        results.remove("metadata")

    announce("Writing the report")
    warnings, overview = _write_report(state, finished=True)
    summary = _summary(state, warnings, overview)
    write_whole(results.folder / "summary.json", json.dumps(summary, indent=1).encode())
    if results.bad_input:
        raise results.bad_input
    return summary


def _check_handed_files(cruise: Cruise) -> None:
    for kind, names in cruise.settings.files:
        for name in names:
            if not cruise.path(name).exists():
                raise cruise.setting_error(["files", kind], f"there is no {cruise.path(name)}; is its disk mounted?")


def _rename_edits(state: State) -> None:
    stations = state.made("geometry", "stations.csv")
    shots = state.made("shots", "shots.csv")
    if stations and shots:
        follow_renaming(state.cruise, stations, shots)


def _check_for_data(state: State) -> None:
    """Notes why nothing can be picked, if so. Raises InputError if there are not even stations."""
    cruise = state.cruise
    results = state.results
    if "geometry" not in results.summaries and not results.failed:
        if cruise.stations.exists():
            raise InputError("has headings but no rows", cruise.stations, 1)
        raise InputError("names no deck sheet under [files], and the folder has no stations.csv", cruise.file)

    if state.made("shots", "shots.csv"):
        if state.archives() or cruise.listed_paths("gathers") or cruise.listed_paths("picks"):
            return
        reason = "There are no recordings, gathers or picks yet, so nothing was picked."
    elif "shots" in results.failed:
        return
    elif cruise.settings.files.model_fields_set:
        reason = "There are no shots under [files] in cruise.toml yet, so nothing was picked."
    else:
        reason = "There are no shots in shots/journal.jsonl or shots.csv yet, so nothing was picked."
    results.skipped["picks"] = reason
    results.notes.append(reason)


def _remove_stale(results: Results, still_to_run: list[str]) -> None:
    """Deletes the folders of stages that an earlier run made, and that this one has not."""
    for name in results.stored_names():
        if name not in results.summaries and name not in still_to_run:
            results.remove(name)


def _publish(state: State, files: Iterable[str]) -> None:
    """Copies the best of each of these files to the top of results/."""
    for file in files:
        source = state.best(file)
        target = state.results.folder / file
        if source:
            write_if_changed(target, source.read_bytes())
        else:
            target.unlink(missing_ok=True)
    picks = state.results.folder / "picks.csv"
    if picks.exists():  # a hidden copy, against which a person's edits show
        write_if_changed(as_written(picks), picks.read_bytes())


def _warnings(state: State) -> list[str]:
    """The run's notes, then the recorders' warnings, then the stages', each once."""
    results = state.results
    warnings = list(results.notes)
    for folder in instrument_folders(state.cruise):
        warnings += recorder_warnings(folder)

    left_out = {WarningKind.OLD_SEGY_READERS, WarningKind.NO_ANISOTROPY}
    if state.mistimed:  # which is said once, and not for each gather
        left_out.add(WarningKind.TIMING_JUMP)
    uncorrected = set(state.reported("gathers", "uncorrected"))
    if uncorrected <= set(state.reported("clock-check", "solved")):  # the clock check has its own warning for those
        left_out.add(WarningKind.UNCORRECTED_CLOCK)
    for name in results.summaries:
        if not name.startswith(DAY_PREFIX):
            warnings += results.warnings_of(name, without=left_out)
    return list(dict.fromkeys(warnings))


def _report_path(cruise: Cruise) -> Path:
    return cruise.root / "report" / "index.html"


def _write_report(state: State, finished: bool) -> tuple[list[str], Overview]:
    results = state.results
    warnings = _warnings(state)
    overview = overview_of(state, finished)
    title = state.cruise.settings.name
    path = _report_path(state.cruise)
    write_report(path, title, results.folder, results.summaries, results.skipped, warnings, overview)
    return warnings, overview


def _write_first_report(state: State) -> None:
    if _FIRST_REPORT_STAGES.isdisjoint(state.results.rebuilt):
        return
    _publish(state, _FIRST_REPORT_TABLES)
    _write_report(state, finished=False)
    announce(f"A first report, of positions and picks, is in {_report_path(state.cruise)}. Going on")


def _summary(state: State, warnings: list[str], overview: Overview) -> Summary:
    results = state.results
    summary = {
        "version": 1,
        "command": "quicklook",
        "inputs": {"cruise": state.cruise.root},
        "report": _report_path(state.cruise),
        "warnings": warnings,
        "skipped": results.skipped,
        "failed": results.failed,
        "rebuilt": results.rebuilt,
        "overview": overview.sentences(),
        "stages": results.summaries,
    }
    return dict(plain(summary))
