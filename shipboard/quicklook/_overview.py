"""The report's first screen: data return, shots, the main result, what was skipped, and what to do next."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from obsdeck._journal import read_journal
from obsdeck._shot_records import shots_in
from obsdeck._time import format_time
from obsdeck._words import counted, listed
from shipboard._experiment import NO_TIME, Sites, shot_number
from shipboard._findings import findings
from shipboard._lines import rows_by_line
from shipboard.formats._geometry import read_shots, read_stations
from shipboard.quicklook._inputs import Inputs

_LONGEST_MISS = 20  # a greater jump in a line's shot numbers is a new count, and not shots that were lost


@dataclass(frozen=True)
class Return:
    """What one deployment gave. `recorded` counts the shots that it has a trace of, out of those `fired` during it."""

    station: str
    instrument: str
    start: str
    end: str
    fired: int
    recorded: int | None
    channels: list[str]
    dead: list[str]
    picks: Mapping[str, int]
    clock: str


@dataclass(frozen=True)
class Overview:
    """Each list is of whole sentences. Until it is `finished`, the models are still being worked on."""

    finished: bool
    returns: list[Return] = field(default_factory=list)
    instruments: list[str] = field(default_factory=list)
    shots: list[str] = field(default_factory=list)
    results: list[str] = field(default_factory=list)
    skipped: list[str] = field(default_factory=list)
    next_steps: list[str] = field(default_factory=list)

    def sentences(self) -> dict[str, list[str]]:
        return {name: getattr(self, name) for name in ("instruments", "shots", "results", "skipped", "next_steps")}


def _when(time_ns: int) -> str:
    return format_time(time_ns, 0)[:16].replace("T", " ") if abs(int(time_ns)) < 2**62 else ""


def _returns(
    inputs: Inputs, stations: Sites, shots: Sites | None, picked: Mapping[str, Mapping[str, int]]
) -> list[Return]:
    summaries = inputs.stages.summaries
    gathers = summaries.get("gathers", {}).get("gathers", [])
    handed = {gather["station"]: gather["traces"] for gather in summaries.get("picks", {}).get("gathers", ())}
    checked = summaries.get("qc", {}).get("channels", [])
    solved = summaries.get("clock-check", {}).get("solved", [])
    uncorrected = summaries.get("gathers", {}).get("uncorrected", [])
    returns = []
    for row, name in enumerate(stations.names):
        cut = [gather for gather in gathers if gather["station"] == name]
        recorded = max((gather["traces"] - gather["empty_traces"] for gather in cut), default=0)
        clock = "corrected" if cut else ""
        if name in uncorrected:
            clock = "not corrected"
        returns.append(
            Return(
                station=name,
                instrument=stations.instrument[row] or next((gather["instrument"] for gather in cut), ""),
                start=_when(stations.start_ns[row]),
                end=_when(stations.end_ns[row]),
                fired=0 if shots is None else int(stations.occupied(row, shots.time_ns).sum()),
                recorded=recorded if gathers else handed.get(name, 0) if handed else None,
                channels=[gather["channel"] for gather in cut],
                dead=[
                    channel["channel"] or channel["file"]
                    for channel in checked
                    if channel["station"] == name and channel["dead"]
                ],
                picks=picked.get(name, {}),
                clock="solved from the water waves" if name in solved else clock,
            )
        )
    return returns


def _dead_channels(returns: list[Return]) -> list[str]:
    def sensor(channel: str) -> str:
        return f"hydrophone ({channel})" if channel[1:] == "DH" else f"channel {channel}"

    return [f"the {sensor(channel)} of {one.station}" for one in returns for channel in one.dead]


def _about_instruments(stations: Sites, returns: list[Return]) -> list[str]:
    sites = len({site or name for site, name in zip(stations.site, stations.names, strict=True)})
    instruments = len({one.instrument or one.station for one in returns})
    said = [
        f"{counted(len(returns), 'deployment')} of {counted(instruments, 'instrument')}, at {counted(sites, 'site')}."
    ]
    fired = sum(one.fired for one in returns)
    if fired and all(one.recorded is not None for one in returns):
        recorded = sum(one.recorded or 0 for one in returns)
        share = np.floor(1000 * recorded / fired) / 10
        said.append(
            f"Data return is {share:g}%: {recorded:,} traces of the {fired:,} shots fired while instruments were down."
        )
    if silent := [one.station for one in returns if one.fired and not one.recorded and not any(one.picks.values())]:
        said.append(
            f"There are no data from {listed(silent)}." if len(silent) < len(returns) else "There are no data yet."
        )
    if dead := _dead_channels(returns):
        said.append(f"Dead: {listed(dead, 5)}.")
    if solved := [one.station for one in returns if one.clock.startswith("solved")]:
        said.append(f"Clocks solved from the water waves: {listed(solved, 5)}.")
    return said


def _missed_numbers(shots: Sites) -> int:
    """How many numbers are missing from the lines' sequences, where those step evenly."""
    missed = 0
    for line, rows in (rows_by_line(shots.line) or {"": np.arange(len(shots))}).items():
        numbers = [shot_number(line, name) for name in shots.names[rows]]
        if len(rows) > 2 and all(number.isascii() and number.isdigit() for number in numbers):
            steps = np.abs(np.diff([int(number) for number in numbers]))
            gaps = steps // max(int(np.median(steps)), 1) - 1
            missed += int(gaps[(gaps > 0) & (gaps <= _LONGEST_MISS)].sum())
    return missed


def _lost_shots(journal: Path) -> str:
    outcomes = Counter(shot.outcome for shot in shots_in(read_journal(journal)[0], journal)[0])
    words = {"misfire": "misfired", "cancelled": "cancelled", "unknown": "of unknown outcome"}
    lost = [f"{outcomes[outcome]} {word}" for outcome, word in words.items() if outcomes[outcome]]
    return f"Lost: {', '.join(lost)}." if lost else "None was lost."


def _about_shots(inputs: Inputs, shots: Sites | None) -> list[str]:
    if shots is None:
        return ["There are no shots yet."]
    lines = len(rows_by_line(shots.line))
    said = [f"{counted(len(shots), 'shot')} fired" + (f", on {counted(lines, 'line')}." if lines else ".")]
    if (times_ns := shots.time_ns[shots.time_ns != NO_TIME]).size:
        said.append(f"From {_when(times_ns.min())} to {_when(times_ns.max())} UTC.")
    if not inputs.cruise.shot_logs and inputs.cruise.shot_journal.exists():
        return [*said, _lost_shots(inputs.cruise.shot_journal)]
    missed = _missed_numbers(shots)
    return [
        *said,
        f"Lost: {missed}, by the gaps in the shots' numbers." if missed else "None was lost, by the shots' numbers.",
    ]


def _about_results(inputs: Inputs, stations: Sites) -> list[str]:
    summaries, said = inputs.stages.summaries, []
    if relocation := summaries.get("relocate"):
        across_m, depth_m = np.median(stations.sigma[:, [0, 2]], axis=0)
        said.append(
            f"The water waves place the usual station to ±\N{NO-BREAK SPACE}{across_m:.1f} m across "
            f"and ±\N{NO-BREAK SPACE}{depth_m:.1f} m in depth, "
            f"and fit to {1000 * relocation['rms_s']:.1f} ms."
        )
    if "profile" in summaries:
        said.append(f"P velocity is {findings(summaries['profile'])[0]}")
    if tomography := summaries.get("tomo"):
        low, high = tomography["anomaly_range_percent"]
        said.append(
            f"A {tomography['dimensions']}-D model fits the first breaks to {1000 * tomography['rms_s']:.1f} ms. "
            f"Its velocity varies sideways by {low:+.0f} to {high:+.0f}%."
        )
    if "quakes" in summaries:
        said.append(findings(summaries["quakes"])[0])
    elif inputs.stages.wanting.get("quakes", "").startswith("No earthquakes"):
        said.append(inputs.stages.wanting["quakes"])
    return said or ["There is no result yet."]


def _next_steps(inputs: Inputs, returns: list[Return]) -> list[str]:
    summaries, steps = inputs.stages.summaries, []
    if inputs.stages.failed:
        steps.append("Mend what failed, and run obsdeck quicklook again.")
    if inputs.mistimed:
        steps.append("Check the shot log. If its times are cut to whole seconds, add the gun controller's own log.")
    if summaries.get("clock-check", {}).get("skews_in_doubt"):
        steps.append("Settle the sign of the deck sheet's skews with the instrument pool; see the warnings.")
    if lost := [one.station for one in returns if one.clock in ("not corrected", "solved from the water waves")]:
        steps.append(f"Look for clock comparisons of {listed(lost, 4)}, which would sharpen the depths.")
    if dead := _dead_channels(returns):
        steps.append(f"Repair {listed(dead, 3)} before the next deployment.")
    if any(one.recorded == 0 and one.fired for one in returns):
        steps.append("Add the recordings that are missing, and run obsdeck quicklook again.")
    if "sound_speed" not in inputs.best_ocean() and "profile" in summaries:
        steps.append("Add a sound-speed cast, or a speed, under [ocean] in cruise.toml.")
    if "bathymetry" not in inputs.ocean and "profile" in summaries:
        steps.append(
            "Add bathymetry under [ocean] in cruise.toml; without it the seafloor's relief passes for structure."
        )
    if "picks" in summaries:
        steps.append("Look through the record sections, and correct any picks with obsdeck deck.")
    return steps or ["Read the warnings below, and look at each figure."]


def overview_of(inputs: Inputs, picked: Mapping[str, Mapping[str, int]], finished: bool) -> Overview:
    """`picked` has the count of picks by station and phase."""
    stages = inputs.stages
    skipped = [
        *stages.failed.values(),
        *(why for why in stages.wanting.values() if not why.startswith("No earthquakes")),
    ]
    table, shot_table = inputs.best("stations.csv"), inputs.made("shots", "shots.csv")
    if table is None:
        return Overview(finished, skipped=skipped, next_steps=_next_steps(inputs, []))
    frame, stations = read_stations(table)
    shots = read_shots(shot_table, frame) if shot_table else None
    returns = _returns(inputs, stations, shots, picked)
    about = _about_instruments(stations, returns), _about_shots(inputs, shots), _about_results(inputs, stations)
    return Overview(finished, returns, *about, skipped, _next_steps(inputs, returns))
