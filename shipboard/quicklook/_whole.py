"""A whole quick look: its stages in order, a first report once there are positions and picks, and the last."""

import json
from collections.abc import Mapping

from obsdeck._cruise import Cruise
from obsdeck._errors import InputError
from obsdeck._files import write_whole
from obsdeck._json import plain
from obsdeck._progress import announce
from obsdeck._recordings import INDEX, remembered_in
from shipboard._steps._anisotropy import NO_SIGNAL
from shipboard._steps._gather import OLD_READERS, UNCORRECTED
from shipboard._steps._output import Summary
from shipboard.formats._edited_picks import as_written, edits_in
from shipboard.quicklook._inputs import DAY_STAGE, HEADLINES
from shipboard.quicklook._overview import Overview, overview_of
from shipboard.quicklook._pipeline import QuickLook
from shipboard.quicklook._quake_stages import detect_stages, locate_stage
from shipboard.quicklook._report import write_report
from shipboard.quicklook._sources import follow_renaming, instrument_folders, keep_edits, recorder_troubles
from shipboard.quicklook._stages import STAMP, write_if_changed
from shipboard.quicklook._step_settings import check_step_tables

_EARLY_TABLES = "stations.csv", "shots.csv", "picks.csv"


def _check_handed(cruise: Cruise) -> None:
    for kind, names in cruise.settings.files:
        for name in names:
            if not cruise.path(name).exists():
                raise cruise.mistake(["files", kind], f"there is no {cruise.path(name)}; is its disk mounted?")


def _what_is_lacking(look: QuickLook) -> None:
    """Says why nothing was picked, or raises if there is nothing to work on at all."""
    cruise, stages = look.cruise, look.stages
    if "geometry" not in stages.summaries and not stages.failed:
        if cruise.stations.exists():
            raise InputError("has headings but no rows", cruise.stations, 1)
        raise InputError("names no deck sheet under [files], and the folder has no stations.csv", cruise.file)
    if not look.inputs.made("shots", "shots.csv"):
        if "shots" not in stages.failed:
            where = (
                "under [files] in cruise.toml"
                if cruise.settings.files.model_fields_set
                else "in shots/journal.jsonl or shots.csv"
            )
            stages.wanting["picks"] = f"There are no shots {where} yet, so nothing was picked."
    elif not (look.inputs.archives() or cruise.handed("gathers") or cruise.handed("picks")):
        stages.wanting["picks"] = "There are no recordings, gathers or picks yet, so nothing was picked."
    stages.notes += filter(None, [stages.wanting.get("picks")])


def _copy_headlines(look: QuickLook, tables: tuple[str, ...]) -> None:
    for table in tables:
        source, target = look.inputs.best(table), look.stages.results / table
        if source:
            write_if_changed(target, source.read_bytes())
        else:
            target.unlink(missing_ok=True)
    if (picks := look.stages.results / "picks.csv").exists():
        write_if_changed(as_written(picks), picks.read_bytes())


def _warnings(look: QuickLook) -> list[str]:
    stages = look.stages
    troubles = [trouble for folder in instrument_folders(look.cruise) for trouble in recorder_troubles(folder)]
    of_stages = [
        text for name in stages.summaries if not name.startswith(DAY_STAGE) for text in stages.warnings_of(name)
    ]
    of_stages = [text for text in of_stages if not text.startswith((OLD_READERS, NO_SIGNAL))]
    if look.inputs.mistimed:  # which is said once, and not for each gather
        of_stages = [text for text in of_stages if " jump in time: " not in text]
    uncorrected = stages.summaries.get("gathers", {}).get("uncorrected", ())
    if set(uncorrected) <= set(stages.summaries.get("clock-check", {}).get("solved", ())):  # which has its own warning
        of_stages = [text for text in of_stages if UNCORRECTED not in text]
    return list(dict.fromkeys(stages.notes + troubles + of_stages))


def _report(look: QuickLook, picked: Mapping[str, Mapping[str, int]], finished: bool) -> tuple[list[str], Overview]:
    stages, warnings = look.stages, _warnings(look)
    overview = overview_of(look.inputs, picked, finished)
    path = look.cruise.root / "report" / "index.html"
    write_report(path, look.cruise.settings.name, stages.results, stages.summaries, stages.wanting, warnings, overview)
    return warnings, overview


def _positions_and_picks(look: QuickLook) -> tuple[dict[str, dict[str, int]], set[str]]:
    """Returns the count of picks by station and phase, and the phases that have any."""
    edits = keep_edits(look.cruise)
    look.tables()
    if (stations := look.inputs.made("geometry", "stations.csv")) and (shots := look.inputs.made("shots", "shots.csv")):
        follow_renaming(look.cruise, stations, shots)
    look.conversions()
    look.clocks()
    _what_is_lacking(look)
    picked = look.picks(edits)
    phases = {phase for counts in picked.values() for phase, count in counts.items() if count}
    if picked and look.inputs.best("stations.csv") and look.inputs.best("shots.csv"):
        look.clock_check(phases)
        look.relocate(phases)
    look.listed_map()
    return picked, phases


def _models(look: QuickLook, picked: Mapping[str, Mapping[str, int]], phases: set[str]) -> None:
    stages = look.stages
    placed = bool(picked and look.inputs.best("stations.csv") and look.inputs.best("shots.csv"))
    look.quality()
    stages.run(*(look.profile(phases) if placed else []), *(days := detect_stages(look, live=False))[:1])
    stages.notes += filter(None, [stages.wanting.get("profile")])
    stages.run(*(look.from_the_profile(phases) if placed else []), *days[1:])
    stages.run(*locate_stage(look, days, live=False))


def process_cruise(cruise: Cruise) -> Summary:
    _check_handed(cruise)
    check_step_tables(cruise)
    look = QuickLook(cruise, cruise.root / "results")
    stages, report = look.stages, cruise.root / "report" / "index.html"
    with remembered_in(stages.results / INDEX):
        picked, phases = _positions_and_picks(look)
        if {"picks", "handed-picks", "relocate"} & set(stages.rebuilt):
            _copy_headlines(look, _EARLY_TABLES)
            _report(look, picked, finished=False)
            announce(f"A first report, of positions and picks, is in {report}. Going on")
        _models(look, picked, phases)
        if edits_in(stages.results / "picks.csv", only_new=True):
            announce("Picks were edited meanwhile. Taking them in")
            return process_cruise(cruise)
        for stamp in stages.results.glob(f"*/{STAMP}"):
            if stamp.parent.name not in (*stages.summaries, "metadata"):
                stages.skip(stamp.parent.name)
        _copy_headlines(look, tuple(HEADLINES))
        look.metadata()
    if "metadata" not in stages.summaries:
        stages.skip("metadata")
    announce("Writing the report")
    warnings, overview = _report(look, picked, finished=True)
    summary: Summary = {"version": 1, "command": "quicklook", "inputs": {"cruise": cruise.root}, "report": report}
    summary |= {"warnings": warnings, "skipped": stages.wanting, "failed": stages.failed, "rebuilt": stages.rebuilt}
    summary |= plain(summary | {"overview": overview.sentences(), "stages": stages.summaries})
    write_whole(stages.results / "summary.json", json.dumps(summary, indent=1).encode())
    if stages.bad_input:
        raise stages.bad_input
    return summary
