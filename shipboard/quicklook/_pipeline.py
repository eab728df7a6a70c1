"""The quick look: one table of stages, and the runner that goes through it.

A quick look takes a cruise from its files to its models. It lists the stations and shots, corrects the clocks, cuts
and picks receiver gathers, and relocates stations and shots by their water waves. It picks the first breaks again
with the survey's help, inverts them for velocity, and searches the recordings for earthquakes.

Each row of STAGES is a stage, which writes one folder, results/NAME. It runs an obsdeck `command`, with the options
that cruise.toml sets for that command, or else a `function`. Its `inputs` say where each argument comes from: a file
of an earlier stage, or the cruise's files and settings. The runner takes the rows in order. It passes over a row
unless everything under `when` is true or present, and so a quick look goes as far as the data allow. Rows in one
tuple run side by side, in processes of their own. `Stage` describes the other columns.

As with make, a stage runs only if its inputs have changed since its last result, which is otherwise taken up again.
A stage that fails, or that has too few data, is named in the report and has no result. The run goes on without it.

The table has three users. `obsdeck quicklook` runs it into results/. The console runs it `live`, into results/live/,
with picks of its own. A command with --cruise is given the `inputs` of its row, and so gives the same numbers. At
each Checkpoint the runner hands control back to its caller, to write an early report or to update the console.

To add an inversion, add one row to the tuple that begins with tomography. The row is all that running, rebuilding,
--cruise and the console need. The report's sections are in jobs/report.html, and the tables that cruise.toml accepts
are in obsdeck/cruise/_cruise.py.
"""

from collections.abc import Iterator
from dataclasses import replace
from enum import Enum, auto
from pathlib import Path

from obsdeck.cruise._cruise import Cruise
from shipboard.quicklook import _clock_stages as clocks
from shipboard.quicklook import _conditions as test
from shipboard.quicklook import _guided_picking_stage as guided
from shipboard.quicklook import _handed_stages as handover
from shipboard.quicklook import _inputs as get
from shipboard.quicklook import _listing_stages as listing
from shipboard.quicklook import _model_stages as models
from shipboard.quicklook import _picking_stages as picking
from shipboard.quicklook import _quake_stages as quakes
from shipboard.quicklook._conditions import no, picked, result_of
from shipboard.quicklook._inputs import best, constant, handed, made, only_if, reported, setting
from shipboard.quicklook._results import Results
from shipboard.quicklook._stage import Stage
from shipboard.quicklook._state import CONVERTED_PREFIX, DAY_PREFIX, WATER_PHASES, State


class Checkpoint(Enum):
    """What is known by this point in the table, as far as the data allow."""

    TABLES = auto()
    CLOCKS = auto()
    POSITIONS = auto()
    MODELS = auto()


# The inputs that several stages share. The best table is the relocated one, or else the listed one.
LISTED_STATIONS = made("geometry", "stations.csv")
LISTED_SHOTS = made("shots", "shots.csv")
BEST_STATIONS = best("stations.csv")
BEST_SHOTS = best("shots.csv")
LISTED = {"stations": LISTED_STATIONS, "shots": LISTED_SHOTS}
BEST = {"stations": BEST_STATIONS, "shots": BEST_SHOTS}
CLOCKS = {"sync": State.clock_corrections, "leap_seconds": State.leap_days}
SEAFLOOR = {"bathymetry": get.ocean("bathymetry"), "water_depth_m": get.ocean("water_depth_m")}
OCEAN = {"sound_speed": State.best_sound_speed} | SEAFLOOR
GATHERS = {"gathers": State.gathers}
PICKS = {"picks": State.picks}
PROFILE = {"profile": best("profile.csv")}
TRAVEL_TIMES = BEST | OCEAN | PICKS

# fmt: off
# The rows that stand in the table more than once.
SHOTS_FROM_LOGS = Stage("shots", "Listing the shots", function=listing.shots_from_logs,
    inputs={"logs": get.shot_logs, "sheets": get.deck_sheets},
    extra={"cruise": get.cruise}, watches=[setting("source")],
    when=[get.deck_sheets, get.shot_logs],
    origins={"shots.csv": get.shot_logs}, publishes=["shots.csv"])

SHOTS_FROM_JOURNAL = Stage("shots", "Listing the shots", function=listing.shots_from_journal,
    extra={"cruise": get.cruise}, watches=[get.shot_journal, setting("source")],
    when=[get.deck_sheets, no(get.shot_logs), get.shot_journal],
    origins={"shots.csv": get.shot_journal}, publishes=["shots.csv"])

# The shots are the listed ones, because the relocated table may lack the latest.
QUAKE_SEARCH = Stage(DAY_PREFIX, "The search for earthquakes", command="quakes detect", function=quakes.search,
    inputs={"archive": State.archives, "stations": BEST_STATIONS, "shots": LISTED_SHOTS,
            "sound_speed": State.best_sound_speed} | CLOCKS)
CAN_SEARCH = [State.archives, BEST_STATIONS, no(test.failed("gathers")), no(test.mistimed), quakes.enough_stations]

STAGES: list[Stage | tuple[Stage, ...] | Checkpoint] = [
    # A cruise that lacks a deck sheet or a shot log takes them from the gathers or picks that it was handed.
    Stage("headers", "Reading the gathers' headers", function=handover.tables_from_headers, advice_for="pick",
        inputs={"gathers": handed("gathers"), "options": get.options_of("pick"), "source_depth_m": get.source_depth_m},
        when=[test.lacks_tables, handed("gathers")],
        origins={"stations.csv": handed("gathers"), "shots.csv": handed("gathers")}),

    Stage("headers", "Importing the picks", command="picks import",
        inputs={"files": handed("picks"), "bathymetry": get.ocean("bathymetry")},
        extra={"source_depth_m": get.source_depth_m}, watches=[get.source_depth_m],
        when=[test.lacks_tables, no(handed("gathers")), test.handed_picks_give_places],
        origins={"stations.csv": handed("picks"), "shots.csv": handed("picks")}),

    SHOTS_FROM_LOGS,
    SHOTS_FROM_JOURNAL,

    Stage("survey", "The ranging survey", command="survey",
        inputs={"logs": State.ranging_logs, "sound_speed": get.ocean("sound_speed")} | get.RANGING_SETTINGS,
        when=[get.deck_sheets, State.ranging_logs]),

    Stage("geometry", "Listing the stations", function=listing.list_stations,
        inputs={"sheets": get.deck_sheets, "surveyed": made("survey", "stations.csv"),
                "clock_sigmas_s": get.clock_sigmas_s},
        when=[get.deck_sheets],
        origins={"stations.csv": get.deck_sheets}, publishes=["stations.csv"]),

    Checkpoint.TABLES,

    Stage(CONVERTED_PREFIX, "Converting", command="convert", split=listing.raw_files_by_instrument,
        inputs={"files": handed("raw"), "network": setting("network")},
        when=[no(test.live)]),

    Stage("clock", "Reading the clock comparisons", function=clocks.read_clock_files,
        inputs={"files": State.clock_files, "leap_days": State.leap_days},
        extra={"deployments": clocks.deployments, "stations": get.station_sites},
        watches=[get.skew_sheets, setting("deployments"), no(LISTED_STATIONS)],
        when=[no(test.live), clocks.has_comparisons],
        origins={"skews.csv": get.skew_sheets}, then=clocks.report_unreadable_files),

    Checkpoint.CLOCKS,

    Stage("gathers", "Cutting the gathers", command="gather", reuse=True,
        inputs={"archive": State.archives} | LISTED | CLOCKS,
        when=[no(test.live), State.archives, LISTED_STATIONS, LISTED_SHOTS],
        then=picking.note_unused_gathers),

    Stage("picks", "Picking", command="pick", function=picking.pick_keeping_edits, reuse=True,
        inputs=GATHERS | {"phases": get.phases_to_pick} | only_if(test.tables_place_the_gathers, LISTED),
        extra={"edits": get.edits, "listed_stations": LISTED_STATIONS, "listed_shots": LISTED_SHOTS} | CLOCKS,
        watches=[get.edits],
        when=[no(test.live), test.has_gathers_to_pick],
        publishes=["picks.csv"]),

    Stage("handed-picks", "Reading the picks", function=handover.take_in_picks,
        inputs={"files": get.handed_picks, "automatic": made("picks", "picks.csv"), "edits": get.edits} | LISTED,
        when=[no(test.live), get.handed_picks, LISTED_STATIONS, LISTED_SHOTS],
        origins={"picks.csv": handed("picks")}, publishes=["picks.csv"]),

    Stage("clock-check", "Checking the clocks", function=clocks.check_against_water_waves,
        inputs=LISTED | PICKS | SEAFLOOR | {"sound_speed": get.ocean("sound_speed"),
                "compared_in_files": reported("clock", "compared_in_files"),
                "uncorrected": reported("gathers", "uncorrected")},
        extra={"deployments": clocks.applied_deployments}, watches=[clocks.applied_skews],
        when=[no(test.live), test.has_picks_and_tables, picked(*WATER_PHASES)],
        origins={"stations.csv": get.deck_sheets}),

    Stage("relocate", "The relocation", command="relocate", shown=True,
        inputs=PICKS | SEAFLOOR | {"stations": get.stations_to_relocate, "shots": LISTED_SHOTS,
                "sound_speed": get.ocean("sound_speed"), "ranges": made("shots", "ranges.csv"),
                "delay_sigma_s": get.shared_delay_sigma_s},
        when=[test.has_picks_and_tables], needs_picks=WATER_PHASES,
        origins={"stations.csv": get.deck_sheets, "shots.csv": get.shot_files},
        publishes=["stations.csv", "shots.csv"], then=models.check_relocation),

    Stage("map", "The map", function=listing.draw_listed_map, shown=True,
        inputs=BEST | {"bathymetry": get.ocean("bathymetry")},
        when=[no(test.live), no(result_of("relocate")), BEST_STATIONS, BEST_SHOTS]),

    Checkpoint.POSITIONS,

    Stage("qc", "Checking the gathers", command="qc", reuse=True,
        inputs=GATHERS,
        when=[result_of("picks")]),

    Stage("guided-picks", "Picking with the survey's help", function=guided.pick_with_the_survey, advice_for="pick",
        inputs=GATHERS | BEST | OCEAN | {"picks": made("picks", "picks.csv")},
        extra={"options": picking.options_of_first_pass, "first_pass": reported("picks", "gathers")},
        when=[result_of("picks"), no(result_of("handed-picks")), test.has_picks_and_tables, no(test.mistimed),
              picking.enough_for_a_guide],
        publishes=["picks.csv"]),

    (
        Stage("profile", "The profile", command="invert profile", shown=True,
            inputs=TRAVEL_TIMES | {"corrected": constant(True)},
            when=[test.has_picks_and_tables, no(test.mistimed)], needs_picks=["P"],
            publishes=["profile.csv"], then=models.note_skipped_profile),

        replace(QUAKE_SEARCH, split=quakes.first_day, when=[no(test.live), *CAN_SEARCH]),
    ),

    # These need no more than the picks and the profile. The one that takes longest comes first.
    (
        Stage("tomo", "Tomography", command="invert tomo", function=models.tomography, shown=True,
            inputs=TRAVEL_TIMES,
            extra={"p_picks": reported("profile", "picks"), "warm_start": test.live},
            when=[result_of("profile")],
            publishes=["model.nc"]),

        Stage("anisotropy", "The cos 2-theta fit", command="invert anisotropy", shown=True,
            inputs=TRAVEL_TIMES | PROFILE,
            when=[result_of("profile")]),

        Stage("statics", "The thickness map", command="invert statics", shown=True,
            inputs=TRAVEL_TIMES | PROFILE | {"layer_m": get.surface_layer_m},
            when=[result_of("profile")],
            publishes=["statics.csv"]),

        Stage("q", "Q", command="invert q", shown=True,
            inputs=TRAVEL_TIMES | PROFILE | GATHERS,
            when=[result_of("profile"), result_of("picks")]),

        Stage("scholte", "The Scholte-wave map", command="invert scholte", shown=True,
            inputs=TRAVEL_TIMES | PROFILE,
            when=[test.has_picks_and_tables, no(test.mistimed), picked("Scholte")]),

        Stage("orient", "Orienting the sensors", command="orient", shown=True,
            inputs=GATHERS | BEST,
            when=[result_of("relocate"), test.has_horizontals],
            publishes=["orientations.csv"]),

        replace(QUAKE_SEARCH, split=quakes.later_days, when=[no(test.live), *CAN_SEARCH], then=quakes.sum_up_search),
    ),

    # Live, the shots are listed again before the search: those fired during the inversions would pass for earthquakes.
    replace(SHOTS_FROM_LOGS, when=[test.live, *SHOTS_FROM_LOGS.when]),
    replace(SHOTS_FROM_JOURNAL, when=[test.live, *SHOTS_FROM_JOURNAL.when]),
    replace(QUAKE_SEARCH, split=quakes.live_days, when=[test.live, *CAN_SEARCH], then=quakes.sum_up_search),

    Stage("quakes", "Locating earthquakes", command="quakes locate", shown=True,
        inputs={"picks": quakes.event_picks, "stations": BEST_STATIONS} | PROFILE | SEAFLOOR,
        when=[quakes.event_count, no(quakes.inverts_jointly)],
        publishes=["events.csv"]),

    Stage("quakes", "Locating earthquakes", command="quakes invert", shown=True,
        inputs={"picks": quakes.event_picks, "stations": BEST_STATIONS} | OCEAN | PROFILE
               | only_if(best("profile.csv"), {"shots": BEST_SHOTS, "shot_picks": State.picks}),
        when=[quakes.inverts_jointly],
        publishes=["events.csv"]),

    Checkpoint.MODELS,

    Stage("metadata", "StationXML", function=listing.write_metadata,
        extra={"cruise": get.cruise},
        watches=[get.cruise_file, get.published("stations.csv"), get.published("orientations.csv"),
                 State.clock_corrections, State.archives],
        when=[no(test.live), test.stations_are_geographic]),
]
# fmt: on


def _rows_of(entry: Stage | tuple[Stage, ...]) -> tuple[Stage, ...]:
    return entry if isinstance(entry, tuple) else (entry,)


def run_stages(state: State) -> Iterator[Checkpoint]:
    """Runs the table, and pauses at each checkpoint. A caller that stops there leaves the later stages alone."""
    for entry in STAGES:
        if isinstance(entry, Checkpoint):
            yield entry
            continue
        ready = [stage for stage in _rows_of(entry) if stage.is_ready(state)]
        tasks = []
        for stage in ready:
            tasks += stage.tasks(state)
        state.results.run(tasks)
        for stage in ready:
            stage.finish(state)


def all_stages() -> list[Stage]:
    """The table's rows, in order."""
    stages: list[Stage] = []
    for entry in STAGES:
        if not isinstance(entry, Checkpoint):
            stages += _rows_of(entry)
    return stages


def stage_commands() -> list[str]:
    """The commands that the quick look runs."""
    return list(dict.fromkeys(stage.command for stage in all_stages() if stage.command))


def new_state(cruise: Cruise, folder: Path) -> State:
    """The state of a run that has no results yet, and that will write them into `folder`."""
    publishers: dict[str, list[str]] = {}
    for stage in all_stages():
        for file in stage.publishes:
            names = publishers.setdefault(file, [])
            if stage.name not in names:
                names.insert(0, stage.name)  # a later stage improves on an earlier one
    return State(cruise, Results(folder, cruise.root), publishers)


def stored_state(cruise: Cruise) -> State:
    """The state in which the last quick look left the cruise. Nothing is run."""
    state = new_state(cruise, cruise.root / "results")
    state.results.recall_all()
    return state
