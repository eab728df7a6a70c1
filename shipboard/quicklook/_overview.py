"""The report's first screen: data return, shots, the main result, what was skipped, and what to do next."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import StrEnum
from pathlib import Path

import numpy as np

from obsdeck.basics._time import format_time
from obsdeck.basics._words import counted, listed
from obsdeck.journals._journal import read_journal
from obsdeck.journals._shot_records import shots_in
from shipboard.experiment._lines import rows_by_line
from shipboard.experiment._tables import NO_TIME, Sites, shot_number
from shipboard.formats.navigation._geometry import read_shots, read_stations
from shipboard.jobs._findings import findings
from shipboard.quicklook._state import State

_LONGEST_MISS = 20  # a greater jump in a line's shot numbers is a new count, and not shots that were lost
_UNBOUNDED_NS = 2**62  # a time this far from 1970 stands for a start or an end that is not known
_LOST_SHOT_WORDS = {"misfire": "misfired", "cancelled": "cancelled", "unknown": "of unknown outcome"}


class ClockStatus(StrEnum):
    """How a station's clock was dealt with. The value is what the report's table shows."""

    NO_GATHERS = ""
    CORRECTED = "corrected"
    UNCORRECTED = "not corrected"
    SOLVED = "solved"  # from the water waves


@dataclass(frozen=True)
class DataReturn:
    """What one deployment gave. `recorded` counts the shots that it has a trace of, out of those `fired` during it.

    `recorded` is None if the cruise has no gathers. `dead` names channels, and `picks` has their count by phase.
    """

    station: str
    instrument: str
    start: str
    end: str
    fired: int
    recorded: int | None
    channels: list[str]
    dead: list[str]
    picks: Mapping[str, int]
    clock: ClockStatus


@dataclass(frozen=True)
class Overview:
    """Each list but `returns` is of whole sentences. Until it is `finished`, the models are still being worked on."""

    finished: bool
    returns: list[DataReturn] = field(default_factory=list)
    instruments: list[str] = field(default_factory=list)
    shots: list[str] = field(default_factory=list)
    results: list[str] = field(default_factory=list)
    skipped: list[str] = field(default_factory=list)
    next_steps: list[str] = field(default_factory=list)

    def sentences(self) -> dict[str, list[str]]:
        return {name: getattr(self, name) for name in ("instruments", "shots", "results", "skipped", "next_steps")}


def _to_the_minute(time_ns: int) -> str:
    if abs(int(time_ns)) >= _UNBOUNDED_NS:
        return ""
    return format_time(time_ns, 0)[: len("2000-01-01T00:00")].replace("T", " ")


def _recorded_shots(state: State, station: str) -> int | None:
    """The count of a station's traces that hold samples, on its best channel."""
    cut_gathers = state.reported("gathers", "gathers")
    if cut_gathers:
        counts = [gather["traces"] - gather["empty_traces"] for gather in cut_gathers if gather["station"] == station]
        return int(max(counts, default=0))
    handed_traces = {gather["station"]: gather["traces"] for gather in state.reported("picks", "gathers")}
    return handed_traces.get(station, 0) if handed_traces else None


def _clock_status(state: State, station: str, has_gathers: bool) -> ClockStatus:
    if station in state.reported("clock-check", "solved"):
        return ClockStatus.SOLVED
    if station in state.reported("gathers", "uncorrected"):
        return ClockStatus.UNCORRECTED
    return ClockStatus.CORRECTED if has_gathers else ClockStatus.NO_GATHERS


def _data_returns(state: State, stations: Sites, shots: Sites | None) -> list[DataReturn]:
    pick_counts = state.pick_counts()
    dead_channels = [channel for channel in state.reported("qc", "channels") if channel["dead"]]
    returns = []
    for row, name in enumerate(stations.names):
        gathers = [gather for gather in state.reported("gathers", "gathers") if gather["station"] == name]
        recorded_as = gathers[0]["instrument"] if gathers else ""
        data_return = DataReturn(
            station=name,
            instrument=stations.instrument[row] or recorded_as,
            start=_to_the_minute(stations.start_ns[row]),
            end=_to_the_minute(stations.end_ns[row]),
            fired=0 if shots is None else int(stations.occupied(row, shots.time_ns).sum()),
            recorded=_recorded_shots(state, name),
            channels=[gather["channel"] for gather in gathers],
            dead=[channel["channel"] or channel["file"] for channel in dead_channels if channel["station"] == name],
            picks=pick_counts.get(name, {}),
            clock=_clock_status(state, name, bool(gathers)),
        )
        returns.append(data_return)
    return returns


def _dead_channels(returns: list[DataReturn]) -> list[str]:
    phrases = []
    for deployment in returns:
        for channel in deployment.dead:
            sensor = f"hydrophone ({channel})" if channel[1:] == "DH" else f"channel {channel}"
            phrases.append(f"the {sensor} of {deployment.station}")
    return phrases


def _gave_nothing(deployment: DataReturn) -> bool:
    return bool(deployment.fired) and not deployment.recorded and not any(deployment.picks.values())


def _about_instruments(stations: Sites, returns: list[DataReturn]) -> list[str]:
    sites = {site or name for site, name in zip(stations.site, stations.names, strict=True)}
    instruments = {deployment.instrument or deployment.station for deployment in returns}
    sentences = [
        f"{counted(len(returns), 'deployment')} of {counted(len(instruments), 'instrument')}, "
        f"at {counted(len(sites), 'site')}."
    ]
    fired = sum(deployment.fired for deployment in returns)
    if fired and all(deployment.recorded is not None for deployment in returns):
        recorded = sum(deployment.recorded or 0 for deployment in returns)
        percent = np.floor(1000 * recorded / fired) / 10  # rounded down, so that 100% means every trace
        sentences.append(
            f"Data return is {percent:g}%: {recorded:,} traces of the {fired:,} shots fired while instruments were "
            "down."
        )
    silent = [deployment.station for deployment in returns if _gave_nothing(deployment)]
    if silent and len(silent) < len(returns):
        sentences.append(f"There are no data from {listed(silent)}.")
    elif silent:
        sentences.append("There are no data yet.")
    dead = _dead_channels(returns)
    if dead:
        sentences.append(f"Dead: {listed(dead, 5)}.")
    solved = [deployment.station for deployment in returns if deployment.clock is ClockStatus.SOLVED]
    if solved:
        sentences.append(f"Clocks solved from the water waves: {listed(solved, 5)}.")
    return sentences


def _missed_numbers(shots: Sites) -> int:
    """How many numbers are missing from the lines' sequences, each of which is taken to rise by its median step."""
    lines = rows_by_line(shots.line) or {"": np.arange(len(shots))}
    missed = 0
    for line, rows in lines.items():
        numbers = [shot_number(line, name) for name in shots.names[rows]]
        if len(rows) > 2 and all(number.isascii() and number.isdigit() for number in numbers):
            steps = np.abs(np.diff([int(number) for number in numbers]))
            usual_step = max(int(np.median(steps)), 1)
            gaps = steps // usual_step - 1
            missed += int(gaps[(gaps > 0) & (gaps <= _LONGEST_MISS)].sum())
    return missed


def _lost_in_journal(journal: Path) -> str:
    entries = read_journal(journal)[0]
    outcomes = Counter(shot.outcome for shot in shots_in(entries, journal)[0])
    lost = [f"{outcomes[outcome]} {words}" for outcome, words in _LOST_SHOT_WORDS.items() if outcomes[outcome]]
    return f"Lost: {', '.join(lost)}." if lost else "None was lost."


def _lost_by_numbers(shots: Sites) -> str:
    missed = _missed_numbers(shots)
    if missed:
        return f"Lost: {missed}, by the gaps in the shots' numbers."
    return "None was lost, by the shots' numbers."


def _about_shots(state: State, shots: Sites | None) -> list[str]:
    if shots is None:
        return ["There are no shots yet."]
    line_count = len(rows_by_line(shots.line))
    on_lines = f", on {counted(line_count, 'line')}" if line_count else ""
    sentences = [f"{counted(len(shots), 'shot')} fired{on_lines}."]
    times_ns = shots.time_ns[shots.time_ns != NO_TIME]
    if times_ns.size:
        sentences.append(f"From {_to_the_minute(times_ns.min())} to {_to_the_minute(times_ns.max())} UTC.")
    if not state.cruise.shot_logs and state.cruise.shot_journal.exists():
        sentences.append(_lost_in_journal(state.cruise.shot_journal))
    else:
        sentences.append(_lost_by_numbers(shots))
    return sentences


def _about_results(state: State, stations: Sites) -> list[str]:
    summaries = state.results.summaries
    sentences = []
    if "relocate" in summaries:
        across_m, depth_m = np.median(stations.sigma[:, [0, 2]], axis=0)
        sentences.append(
            f"The water waves place the usual station to ±\N{NO-BREAK SPACE}{across_m:.1f} m across "
            f"and ±\N{NO-BREAK SPACE}{depth_m:.1f} m in depth, "
            f"and fit to {1000 * summaries['relocate']['rms_s']:.1f} ms."
        )
    if "profile" in summaries:
        sentences.append(f"P velocity is {findings(summaries['profile'])[0]}")
    if "tomo" in summaries:
        tomography = summaries["tomo"]
        low_percent, high_percent = tomography["anomaly_range_percent"]
        sentences.append(
            f"A {tomography['dimensions']}-D model fits the first breaks to {1000 * tomography['rms_s']:.1f} ms. "
            f"Its velocity varies sideways by {low_percent:+.0f} to {high_percent:+.0f}%."
        )
    if "quakes" in summaries:
        sentences.append(findings(summaries["quakes"])[0])
    elif state.no_earthquakes:
        sentences.append(state.results.skipped["quakes"])
    return sentences or ["There is no result yet."]


def _about_skipped(state: State) -> list[str]:
    sentences = list(state.results.failed.values())
    for name, reason in state.results.skipped.items():
        if not (name == "quakes" and state.no_earthquakes):  # that is a result
            sentences.append(reason)
    return sentences


def _next_steps(state: State, returns: list[DataReturn]) -> list[str]:
    summaries = state.results.summaries
    steps = []
    if state.results.failed:
        steps.append("Mend what failed, and run obsdeck quicklook again.")
    if state.mistimed:
        steps.append("Check the shot log. If its times are cut to whole seconds, add the gun controller's own log.")
    if state.reported("clock-check", "skews_in_doubt"):
        steps.append("Settle the sign of the deck sheet's skews with the instrument pool; see the warnings.")
    without_comparisons = ClockStatus.UNCORRECTED, ClockStatus.SOLVED
    uncompared = [deployment.station for deployment in returns if deployment.clock in without_comparisons]
    if uncompared:
        steps.append(f"Look for clock comparisons of {listed(uncompared, 4)}, which would sharpen the depths.")
    dead = _dead_channels(returns)
    if dead:
        steps.append(f"Repair {listed(dead, 3)} before the next deployment.")
    if any(deployment.recorded == 0 and deployment.fired for deployment in returns):
        steps.append("Add the recordings that are missing, and run obsdeck quicklook again.")
    if state.best_sound_speed() is None and "profile" in summaries:
        steps.append("Add a sound-speed cast, or a speed, under [ocean] in cruise.toml.")
    if state.ocean("bathymetry") is None and "profile" in summaries:
        steps.append(
            "Add bathymetry under [ocean] in cruise.toml; without it the seafloor's relief passes for structure."
        )
    if "picks" in summaries:
        steps.append("Look through the record sections, and correct any picks with obsdeck deck.")
    return steps or ["Read the warnings below, and look at each figure."]


def overview_of(state: State, finished: bool) -> Overview:
    station_table = state.best("stations.csv")
    if station_table is None:
        return Overview(finished, skipped=_about_skipped(state), next_steps=_next_steps(state, []))
    frame, stations = read_stations(station_table)
    shot_table = state.made("shots", "shots.csv")
    shots = read_shots(shot_table, frame) if shot_table else None
    returns = _data_returns(state, stations, shots)
    return Overview(
        finished,
        returns,
        instruments=_about_instruments(stations, returns),
        shots=_about_shots(state, shots),
        results=_about_results(state, stations),
        skipped=_about_skipped(state),
        next_steps=_next_steps(state, returns),
    )
