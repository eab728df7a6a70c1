"""The quick look's search for earthquakes. Each UTC day is a piece of its own, and old ones are not searched again."""

from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

import shipboard
from obsdeck.archive._recordings import index_recordings
from obsdeck.basics._errors import InputError, InsufficientData
from obsdeck.basics._files import files_in
from obsdeck.basics._time import DAY, SECOND, format_time, to_datetime
from obsdeck.basics._types import Array
from obsdeck.tables._table import has_rows, read_table
from shipboard.experiment._frame import Frame
from shipboard.experiment._tables import NO_TIME, Sites
from shipboard.formats.navigation._geometry import read_shots, read_stations
from shipboard.jobs._output import Summary
from shipboard.quicklook._state import DAY_PREFIX, Piece, State
from shipboard.quicklook._step_settings import step_options

_FEWEST_STATIONS = 4  # that must record an event, unless cruise.toml says otherwise
_FEWEST_EVENTS_FOR_JOINT = 20  # with fewer, the events are located in a fixed crust
_LIVE_SEARCH_INTERVAL_S = 120  # between the console's searches of a day whose files are growing
_SHOT_HEARD_S = 15  # a detection this soon after a shot may be that shot
_OVERLAP_NS = 300 * SECOND  # a day's search reads this far into its neighbours, for an event at midnight
_POSITION_DECIMALS = -2  # a station's position, rounded to 100 m, must change for a day to be searched again


def _stations(state: State) -> tuple[Frame, Sites]:
    table = state.best("stations.csv")
    assert table  # which is a condition of the search
    return read_stations(table)


def enough_stations(state: State) -> bool:
    _, stations = _stations(state)
    options = step_options(state.cruise, "quakes detect")
    return bool(len(stations) >= options.get("fewest_stations", _FEWEST_STATIONS))


def _shot_times_ns(state: State, frame: Frame) -> Array:
    table = state.made("shots", "shots.csv")
    if table is None:
        return np.zeros(0, np.int64)
    times_ns = read_shots(table, frame).time_ns
    return np.asarray(times_ns[times_ns != NO_TIME])


def _files_by_day(archives: Sequence[Path]) -> dict[int, list[Path]]:
    """The files that each day's search reads, by the day's first instant, in order."""
    from shipboard.quakes._triggers import MIN_RATE_HZ  # here, so that merely reading the table loads no detector

    recordings = [recording for recording in index_recordings(files_in(archives)) if recording.rate_hz >= MIN_RATE_HZ]
    recorded_days: set[int] = set()
    for recording in recordings:
        last_day = (recording.end_ns - SECOND) // DAY
        recorded_days.update(range(recording.start_ns // DAY, last_day + 1))
    files: dict[int, dict[Path, None]] = defaultdict(dict)  # each inner dictionary is an ordered set
    for recording in recordings:
        first_day = (recording.start_ns - _OVERLAP_NS) // DAY
        last_day = (recording.end_ns + _OVERLAP_NS) // DAY
        for day in recorded_days.intersection(range(first_day, last_day + 1)):
            files[day * DAY][recording.path] = None
    return {day_ns: list(paths) for day_ns, paths in sorted(files.items())}


def _day_name(day_ns: int) -> str:
    return f"{to_datetime(day_ns):%Y.%j}"


def _day_piece(day_ns: int, files: list[Path], watched: list[Any]) -> Piece:
    keywords = {"archive": files, "start": format_time(day_ns, 0), "end": format_time(day_ns + DAY, 0)}
    return Piece(suffix=_day_name(day_ns), keywords=keywords, watched=watched)


def first_day(state: State) -> list[Piece]:
    """Plans every day's search, and returns the first, which runs beside the profile.

    A day is searched again if its files, its count of shots, the clocks, the stations or the options have changed.
    """
    frame, stations = _stations(state)
    shot_ns = _shot_times_ns(state, frame)
    positions_m = np.round(stations.state[:, :3], _POSITION_DECIMALS).tolist()
    options = step_options(state.cruise, "quakes detect")
    corrections = state.clock_corrections()
    state.days = []
    for day_ns, files in _files_by_day(state.archives()).items():
        is_near = (shot_ns > day_ns - _OVERLAP_NS) & (shot_ns < day_ns + DAY + _OVERLAP_NS)
        watched = [files, corrections, int(is_near.sum()), positions_m, options]
        state.days.append(_day_piece(day_ns, files, watched))
    return state.days[:1]


def later_days(state: State) -> list[Piece]:
    """The rest of the days that `first_day` planned."""
    return state.days[1:]


def _count_after_shots(detections: Path, shot_ns: Array) -> int:
    """How many earlier detections follow a shot closely. If more do than before, a shot was reported late."""
    if not detections.exists() or not has_rows(detections):
        return 0
    event_ns = np.asarray(read_table(detections, "event").times())
    delay_ns = event_ns[:, None] - shot_ns
    follows_shot = (delay_ns >= 0) & (delay_ns < _SHOT_HEARD_S * SECOND)
    return int(follows_shot.any(axis=1).sum())


def live_days(state: State) -> list[Piece]:
    """Every day. One is searched again every two minutes while its files grow, or if an event proves to be a shot."""
    frame, _ = _stations(state)
    shot_ns = _shot_times_ns(state, frame)
    pieces = []
    for day_ns, files in _files_by_day(state.archives()).items():
        interval = max(path.stat().st_mtime for path in files) // _LIVE_SEARCH_INTERVAL_S
        detections = state.results.folder / (DAY_PREFIX + _day_name(day_ns)) / "detections.csv"
        pieces.append(_day_piece(day_ns, files, [interval, _count_after_shots(detections, shot_ns)]))
    return pieces


def search(**keywords: Any) -> Summary:
    """Runs `quakes detect`. Bad input only skips the day, since other stages say what is wrong with the tables."""
    keywords.setdefault("fewest_stations", _FEWEST_STATIONS)
    try:
        return shipboard.detect_quakes(**keywords)
    except InputError as error:
        raise InsufficientData(error.cause) from None


def event_count(state: State) -> int:
    return sum(state.reported(day.name, "events") for day in state.folders_of(DAY_PREFIX))


def event_picks(state: State) -> list[Path]:
    """The tables of picks of the days that had events."""
    return [day / "picks.csv" for day in state.folders_of(DAY_PREFIX) if state.reported(day.name, "events")]


def inverts_jointly(state: State) -> bool:
    """Whether the events are inverted together with the crust. The console only locates them."""
    return state.live is None and event_count(state) >= _FEWEST_EVENTS_FOR_JOINT


def sum_up_search(state: State) -> None:
    """Replaces the days' reasons for being skipped by one sentence, if there are no events to locate."""
    skipped = state.results.skipped
    skipped_days = [name for name in skipped if name.startswith(DAY_PREFIX)]
    reasons = [skipped.pop(name) for name in skipped_days]
    if event_count(state):
        return
    if state.folders_of(DAY_PREFIX):
        state.no_earthquakes = True
        skipped["quakes"] = "No earthquakes were found."
    elif reasons:
        skipped["quakes"] = reasons[0]
