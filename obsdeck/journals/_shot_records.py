"""The shot controller's journal, read as what became of each shot.

Before it fires, the controller logs an intent, with the planned time and the position. A later entry gives the outcome.
An intent with nothing after it means that the controller stopped, and that the shot may or may not have fired.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from obsdeck.basics._errors import InputError
from obsdeck.basics._time import format_time, parse_time
from obsdeck.basics._words import listed
from obsdeck.cruise._shooting_settings import Source
from obsdeck.journals._journal import Entry, read_journal

_OUTCOMES = ("shot", "cancelled", "misfire", "unknown")
_WHY_LEFT_OUT = {"unknown": "it is not known whether they fired", "misfire": "they gave no time break"}
_FULL_POWER_PERCENT = 100


@dataclass(frozen=True)
class Shot:
    """One shot that the controller meant to fire. What was not measured is NaN."""

    shot: int
    outcome: str  # shot, cancelled, misfire or unknown
    time_ns: int  # of the time break, or else as planned
    planned_ns: int
    timed_by: str
    line: str
    level: int  # percent of full power, as it was asked for, since the firing box confirms none
    ranges_m: dict[str, float]  # acoustic ranges to recorders
    ranged_above_m: float  # how far above the source those were measured from
    latitude: float
    longitude: float
    depth_m: float
    altitude_m: float
    water_depth_m: float
    ship_latitude: float
    ship_longitude: float
    time_doubt: str = ""  # why the time may be wrong
    time_doubt_s: float = 0.0  # and by how much


def shot_from(fields: dict[str, Any], outcome: str) -> Shot:
    """Build a shot from the fields of its intent, together with those of the entry that gave its outcome."""

    def measured(name: str) -> float:
        return math.nan if fields.get(name) is None else float(fields[name])

    planned_ns = parse_time(fields["planned"])
    return Shot(
        shot=int(fields["shot"]),
        outcome=outcome,
        time_ns=parse_time(fields["time_break"]) if "time_break" in fields else planned_ns,
        planned_ns=planned_ns,
        timed_by=str(fields.get("timed_by", "")),
        line=str(fields.get("line") or ""),
        level=int(fields.get("level", _FULL_POWER_PERCENT)),
        ranges_m={name: float(range_m) for name, range_m in fields.get("ranges_m", {}).items()},
        ranged_above_m=float(fields.get("ranged_above_m", 0)),
        latitude=measured("latitude"),
        longitude=measured("longitude"),
        depth_m=measured("depth_m"),
        altitude_m=measured("altitude_m"),
        water_depth_m=measured("water_depth_m"),
        ship_latitude=measured("ship_latitude"),
        ship_longitude=measured("ship_longitude"),
        time_doubt=str(fields.get("time_doubt", "")),
        time_doubt_s=float(fields.get("time_doubt_s", 0)),
    )


def shots_in(entries: Iterable[Entry], path: Path) -> tuple[list[Shot], list[str]]:
    """Join each intent with its outcome, which is "unknown" if nothing follows it. Returns the shots and warnings."""
    intents: dict[int, dict[str, Any]] = {}
    shots = {}
    warnings = []
    for entry in entries:
        fields = entry.fields
        try:
            if entry.kind == "intent":
                intents[fields["shot"]] = fields
                shots[fields["shot"]] = shot_from(fields, "unknown")
            elif entry.kind in _OUTCOMES and fields["shot"] in intents:
                intent = intents[fields["shot"]]
                shots[fields["shot"]] = shot_from(intent | fields, entry.kind)
            elif entry.kind == "time_step":
                warnings.append(
                    f"GPS time stepped by {float(fields['step_s']):+.3f} s before shot {fields['before_shot']}. "
                    "The shots on one side of that are logged wrong by as much."
                )
            elif entry.kind == "shot":
                warnings.append(f"Shot {fields['shot']} was fired, but its position is missing from {path}.")
        except (KeyError, ValueError, TypeError, AttributeError) as error:
            cause = f"this {entry.kind} entry has a missing or wrong value: {error}"
            raise InputError(cause, path, entry.line) from None
    return list(shots.values()), warnings


def read_fired_shots(path: Path) -> tuple[list[Shot], list[str]]:
    """Read the shots that fired. The warnings name those that may have, and those whose times are in doubt."""
    entries, journal_warnings = read_journal(path)
    shots, shot_warnings = shots_in(entries, path)
    warnings = journal_warnings + shot_warnings
    for outcome, reason in _WHY_LEFT_OUT.items():
        numbers = [shot.shot for shot in shots if shot.outcome == outcome]
        if numbers:
            warnings.append(f"Left out, because {reason}: shots {listed(numbers)}.")
    doubtful = [shot for shot in shots if shot.time_doubt]
    if doubtful:
        warnings.append(
            f"The times of shots {listed(shot.shot for shot in doubtful)} are in doubt, and their sigmas are widened. "
            f"For shot {doubtful[0].shot}, {doubtful[0].time_doubt}."
        )
    fired = [shot for shot in shots if shot.outcome == "shot"]
    return fired, warnings


def shot_columns(shots: Sequence[Shot], source: Source) -> dict[str, list[Any]]:
    """Build the columns of the shots table. The sigmas are the source's, widened where a time is in doubt."""
    return {
        "shot": [shot.shot for shot in shots],
        "latitude": [shot.latitude for shot in shots],
        "longitude": [shot.longitude for shot in shots],
        "depth_m": [shot.depth_m for shot in shots],
        "altitude_m": [shot.altitude_m for shot in shots],
        "water_depth_m": [shot.water_depth_m for shot in shots],
        "time": [format_time(shot.time_ns) for shot in shots],
        "planned_time": [format_time(shot.planned_ns) for shot in shots],
        "timed_by": [shot.timed_by for shot in shots],
        "line": [shot.line for shot in shots],
        "level": [shot.level for shot in shots],
        "sigma_xy_m": [source.sigma_xy_m] * len(shots),
        "sigma_depth_m": [source.sigma_depth_m] * len(shots),
        "sigma_time_s": [max(source.sigma_time_s, shot.time_doubt_s) for shot in shots],
        "level_is": ["asked for"] * len(shots),
        "time_doubt": [shot.time_doubt for shot in shots],
    }
