"""The shot controller's journal, read as what became of each shot."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from obsdeck._errors import InputError
from obsdeck._journal import Entry, read_journal
from obsdeck._shooting_settings import Source
from obsdeck._time import format_time, parse_time
from obsdeck._words import listed

_OUTCOMES = "shot", "cancelled", "misfire", "unknown"
_NUMBERS = "latitude", "longitude", "depth_m", "altitude_m", "water_depth_m", "ship_latitude", "ship_longitude"


@dataclass(frozen=True)
class Shot:
    """`outcome` is shot, cancelled, misfire or unknown. What was not measured is NaN. `ranges_m` are acoustic ranges
    to recorders, from `ranged_above_m` above the source. `level` is what was asked for, since the firing box confirms
    none. `time_doubt` says why the time may be off by `time_doubt_s`."""

    shot: int
    outcome: str
    time_ns: int
    planned_ns: int
    timed_by: str
    line: str
    level: int
    ranges_m: dict[str, float]
    ranged_above_m: float
    latitude: float
    longitude: float
    depth_m: float
    altitude_m: float
    water_depth_m: float
    ship_latitude: float
    ship_longitude: float
    time_doubt: str = ""
    time_doubt_s: float = 0.0


def shot_from(fields: dict[str, Any], outcome: str) -> Shot:
    """`fields` are those of the intent, and of the entry that gave the outcome."""
    planned_ns = parse_time(fields["planned"])
    return Shot(
        int(fields["shot"]),
        outcome,
        parse_time(fields["time_break"]) if "time_break" in fields else planned_ns,
        planned_ns,
        str(fields.get("timed_by", "")),
        str(fields.get("line") or ""),
        int(fields.get("level", 100)),
        {name: float(range_m) for name, range_m in fields.get("ranges_m", {}).items()},
        float(fields.get("ranged_above_m", 0)),
        **{name: math.nan if fields.get(name) is None else float(fields[name]) for name in _NUMBERS},
        time_doubt=str(fields.get("time_doubt", "")),
        time_doubt_s=float(fields.get("time_doubt_s", 0)),
    )


def shots_in(entries: Iterable[Entry], path: Path) -> tuple[list[Shot], list[str]]:
    """An intent with nothing after it has the outcome unknown."""
    intents: dict[int, dict[str, Any]] = {}
    shots, warnings = {}, []
    for entry in entries:
        try:
            if entry.kind == "intent":
                intents[entry.fields["shot"]] = entry.fields
                shots[entry.fields["shot"]] = shot_from(entry.fields, "unknown")
            elif entry.kind in _OUTCOMES and (number := entry.fields["shot"]) in intents:
                shots[number] = shot_from(intents[number] | entry.fields, entry.kind)
            elif entry.kind == "time_step":
                warnings.append(
                    f"GPS time stepped by {float(entry.fields['step_s']):+.3f} s before shot "
                    f"{entry.fields['before_shot']}. The shots on one side of that are logged wrong by as much."
                )
            elif entry.kind == "shot":
                warnings.append(f"Shot {entry.fields['shot']} was fired, but its position is missing from {path}.")
        except (KeyError, ValueError, TypeError, AttributeError) as error:
            raise InputError(
                f"this {entry.kind} entry has a missing or wrong value: {error}", path, entry.line
            ) from None
    return list(shots.values()), warnings


def read_fired_shots(path: Path) -> tuple[list[Shot], list[str]]:
    """Those that fired, with a warning about each that may have."""
    entries, warnings = read_journal(path)
    shots, more = shots_in(entries, path)
    for outcome, text in (("unknown", "it is not known whether they fired"), ("misfire", "they gave no time break")):
        if numbers := [shot.shot for shot in shots if shot.outcome == outcome]:
            more.append(f"Left out, because {text}: shots {listed(numbers)}.")
    if doubtful := [shot for shot in shots if shot.time_doubt]:
        more.append(
            f"The times of shots {listed(shot.shot for shot in doubtful)} are in doubt, and their sigmas are widened. "
            f"For shot {doubtful[0].shot}, {doubtful[0].time_doubt}."
        )
    return [shot for shot in shots if shot.outcome == "shot"], warnings + more


def shot_columns(shots: Sequence[Shot], source: Source) -> dict[str, list[Any]]:
    """The shots table."""

    def columns(*names: str) -> dict[str, list[Any]]:
        return {name: [getattr(shot, name) for shot in shots] for name in names}

    times = {
        "time": [format_time(s.time_ns) for s in shots],
        "planned_time": [format_time(s.planned_ns) for s in shots],
    }
    sigmas = {name: [getattr(source, name)] * len(shots) for name in ("sigma_xy_m", "sigma_depth_m", "sigma_time_s")}
    sigmas["sigma_time_s"] = [max(source.sigma_time_s, shot.time_doubt_s) for shot in shots]
    remarks = {"level_is": ["asked for"] * len(shots)} | columns("time_doubt")
    place = columns("shot", "latitude", "longitude", "depth_m", "altitude_m", "water_depth_m")
    return place | times | columns("timed_by", "line", "level") | sigmas | remarks
