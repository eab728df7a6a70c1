"""The conditions that the table of stages names. Any input can be one too, and then holds if it is present."""

from obsdeck.basics._files import files_in
from shipboard.formats.navigation._geometry import read_stations
from shipboard.formats.picks._pick_files import gives_places
from shipboard.quicklook._state import Input, State

_SECOND_HORIZONTALS = {"H2", "HE"}  # the last two letters of a channel's code


def no(condition: Input) -> Input:
    return lambda state: not condition(state)


def result_of(stage: str) -> Input:
    return lambda state: stage in state.results.summaries


def failed(stage: str) -> Input:
    return lambda state: stage in state.results.failed


def picked(*phases: str) -> Input:
    """Holds if any of these phases has been picked."""
    return lambda state: state.has_picks_of(phases)


def live(state: State) -> bool:
    return state.live is not None


def mistimed(state: State) -> bool:
    return state.mistimed


def lacks_tables(state: State) -> bool:
    """Whether the cruise has no deck sheet, or no record of its shots."""
    cruise = state.cruise
    has_shots = bool(cruise.shot_logs) or cruise.shot_journal.exists()
    return not (cruise.station_tables and has_shots)


def handed_picks_give_places(state: State) -> bool:
    """Whether the picks' format holds the positions of stations and shots, to judge by the first file."""
    files = files_in(state.cruise.listed_paths("picks"))
    return bool(files) and gives_places(files[0])


def has_gathers_to_pick(state: State) -> bool:
    """Handed-over gathers are picked only in a cruise that has no recordings."""
    if "gathers" in state.results.summaries:
        return True
    return not state.archives() and bool(state.cruise.listed_paths("gathers"))


def tables_place_the_gathers(state: State) -> bool:
    """Whether handed-over gathers take their positions from the cruise's tables, and not from their headers."""
    if "gathers" in state.results.summaries:
        return False
    return bool(state.cruise.station_tables and state.cruise.shot_logs)


def has_picks_and_tables(state: State) -> bool:
    has_picks = bool(state.live.phases if state.live else state.pick_counts())
    return has_picks and bool(state.best("stations.csv") and state.best("shots.csv"))


def has_horizontals(state: State) -> bool:
    channels = [*state.reported("gathers", "gathers"), *state.reported("qc", "channels")]
    return any(channel["channel"][1:] in _SECOND_HORIZONTALS for channel in channels)


def stations_are_geographic(state: State) -> bool:
    """Whether the stations are listed by latitude and longitude, and not in local metres."""
    table = state.made("geometry", "stations.csv")
    if table is None:
        return False
    frame, _ = read_stations(table)
    return frame.origin is not None
