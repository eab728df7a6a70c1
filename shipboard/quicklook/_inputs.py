"""The inputs that the table of stages names. Each is a function of the run's state, or returns such a function.

An input that the cruise does not have yet is None, or an empty list. The most widely used are methods of `State`.
"""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from obsdeck.cruise._cruise import Cruise
from obsdeck.tables._table import read_table
from shipboard.experiment._tables import Sites
from shipboard.formats.navigation._geometry import read_stations
from shipboard.quicklook._conditions import lacks_tables
from shipboard.quicklook._state import WATER_PHASES, Input, State
from shipboard.quicklook._step_settings import step_options

_SHARED_DELAY_S = 0.01  # by which guns that are said to fire on time, or a picker's onsets, may all be late


def made(stage: str, file: str) -> Input:
    """A file of an earlier stage."""
    return lambda state: state.made(stage, file)


def best(file: str) -> Input:
    """A file from the latest of the stages that publish it."""
    return lambda state: state.best(file)


def published(file: str) -> Input:
    """The copy of a file at the top of results/."""
    return lambda state: state.results.folder / file


def reported(stage: str, key: str) -> Input:
    """An entry in the summary of an earlier stage."""
    return lambda state: state.reported(stage, key, [])


def handed(kind: str) -> Input:
    """The files that a setting under [files] in cruise.toml points at."""
    return lambda state: state.cruise.listed_paths(kind)


def setting(name: str) -> Input:
    """A setting, or a whole table, of cruise.toml."""
    return lambda state: getattr(state.cruise.settings, name)


def ocean(name: str) -> Input:
    """A setting under [ocean]."""
    return lambda state: state.ocean(name)


def options_of(command: str) -> Input:
    """The options that cruise.toml sets for a command."""
    return lambda state: step_options(state.cruise, command)


def constant(value: object) -> Input:
    return lambda state: value


def only_if(condition: Input, inputs: Mapping[str, Input]) -> dict[str, Input]:
    """These inputs while the condition holds, and otherwise none."""

    def guarded(source: Input) -> Input:
        return lambda state: source(state) if condition(state) else None

    return {keyword: guarded(source) for keyword, source in inputs.items()}


def _ranging_setting(name: str) -> Input:
    """A setting under [ranging], if cruise.toml states it."""
    return lambda state: state.cruise.settings.ranging.model_dump(exclude_unset=True).get(name)


RANGING_SETTINGS = {
    name: _ranging_setting(name)
    for name in ("turnaround_s", "transducer_forward_m", "transducer_starboard_m", "transducer_depth_m")
}


def cruise(state: State) -> Cruise:
    return state.cruise


def cruise_file(state: State) -> Path:
    return state.cruise.file


def edits(state: State) -> list[Path]:
    return state.edits


def _from_headers(state: State, file: str) -> list[Path]:
    """A table that was made from handed-over gathers or picks."""
    table = state.made("headers", file)
    return [table] if table else []


def deck_sheets(state: State) -> list[Path]:
    """The cruise's tables of stations, or else the one made from headers."""
    return state.cruise.station_tables or _from_headers(state, "stations.csv")


def skew_sheets(state: State) -> list[Path]:
    """The files that may state clock skews."""
    return [*state.cruise.station_tables, *state.cruise.listed_paths("clocks")]


def station_sites(state: State) -> Sites | None:
    """The listed stations, read from their table."""
    table = state.made("geometry", "stations.csv")
    return read_stations(table)[1] if table else None


def shot_logs(state: State) -> list[Path]:
    """The cruise's shot logs, or else the table made from headers."""
    logs = state.cruise.shot_logs
    if not logs and lacks_tables(state):
        return _from_headers(state, "shots.csv")
    return logs


def shot_journal(state: State) -> list[Path]:
    journal = state.cruise.shot_journal
    return [journal] if journal.exists() else []


def shot_files(state: State) -> list[Path]:
    """Whichever files the shots are listed from."""
    return shot_logs(state) or shot_journal(state)


def source_depth_m(state: State) -> float | None:
    """The source's depth, if cruise.toml states it."""
    source = state.cruise.settings.source
    return source.depth_m if "depth_m" in source.model_fields_set else None


def clock_sigmas_s(state: State) -> Mapping[str, float]:
    """By instrument, the uncertainty of each clock whose drift is not known yet. Only a live run has any."""
    return state.live.clock_sigmas_s(state) if state.live else {}


def phases_to_pick(state: State) -> list[str]:
    phases = ["P", *WATER_PHASES]
    if state.cruise.settings.source.kind == "lowered":
        phases.append("Scholte")
    return phases


def handed_picks(state: State) -> list[Path]:
    """The picks that were imported along with their stations and shots, or else the files as they were handed over."""
    return _from_headers(state, "picks.csv") or state.cruise.listed_paths("picks")


def stations_to_relocate(state: State) -> Path | None:
    """The stations with each clock's error or freedom from the clock check, or else as they are listed."""
    return state.made("clock-check", "stations.csv") or state.made("geometry", "stations.csv")


def shared_delay_sigma_s(state: State) -> float | None:
    """The prior sigma of a delay common to all shots, which is solved for only if their times are otherwise fixed."""
    shots = state.made("shots", "shots.csv")
    if shots and not read_table(shots, "shot").numbers("sigma_time_s", 0.0).any():
        return _SHARED_DELAY_S
    return None


def surface_layer_m(state: State) -> list[Any] | None:
    """The least, best and greatest thickness of the profile's surface layer, so that the map has the same mean."""
    thickness_m = state.reported("profile", "surface_layer_m", None)
    if thickness_m is None:
        return None
    thinnest_m, thickest_m = state.reported("profile", "surface_layer_range_m")
    return [thinnest_m, thickness_m, thickest_m]
