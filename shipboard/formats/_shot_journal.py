"""The shot controller's journal, read as the shots that were fired."""

from dataclasses import dataclass
from pathlib import Path

from obsdeck._errors import InputError
from obsdeck._journal import read_journal
from obsdeck._time import parse_time
from shipboard._experiment import listed


@dataclass(frozen=True)
class FiredShot:
    shot: int
    time_ns: int
    planned_ns: int
    timed_by: str
    latitude: float
    longitude: float
    depth_m: float
    altitude_m: float
    water_depth_m: float


def read_fired_shots(path: Path) -> tuple[list[FiredShot], list[str]]:
    entries, warnings = read_journal(path)
    open_intents, shots = {}, []
    for entry in entries:
        try:
            if entry.kind == "intent":
                open_intents[entry.fields["shot"]] = entry.fields
            elif entry.kind == "cancelled":
                open_intents.pop(entry.fields["shot"], None)
            elif entry.kind == "shot" and entry.fields["shot"] not in open_intents:
                warnings.append(f"Shot {entry.fields['shot']} was fired, but its position is missing from {path}.")
            elif entry.kind == "shot":
                fields = open_intents.pop(entry.fields["shot"]) | entry.fields
                place = (fields[name] for name in ("latitude", "longitude", "depth_m", "altitude_m", "water_depth_m"))
                times = parse_time(fields["time_break"]), parse_time(fields["planned"])
                numbers = [float("nan" if value is None else value) for value in place]
                shots.append(FiredShot(int(fields["shot"]), *times, str(fields["timed_by"]), *numbers))
        except (KeyError, ValueError, TypeError) as error:
            raise InputError(
                f"this {entry.kind} entry has a missing or wrong value: {error}", path, entry.line
            ) from None
    if open_intents:
        warnings.append(f"Left out, because it is not known whether they fired: shots {listed(open_intents)}.")
    return shots, warnings
