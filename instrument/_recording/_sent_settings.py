"""Settings that the console sent. They stand in for those of the instrument's own cruise file, until that is edited."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from instrument._recording._recorder import driver_for, station_of
from obsdeck.basics._errors import InputError
from obsdeck.cruise._cruise import SAMPLING, Cruise, Instrument, load_cruise
from obsdeck.journals._journal import Journal, read_journal

_LONGEST_NAME_SHOWN = 40  # characters of an unknown setting's name


def _journal_path(cruise: Cruise, station: str) -> Path:
    return cruise.folder(station).root / "settings.jsonl"


def with_settings(cruise: Cruise, station: str, settings: dict[str, Any]) -> Cruise:
    """The cruise with these sampling settings for one instrument.

    Raises InputError if they are not valid, or if the digitizer or its link cannot do them.
    """
    unknown = sorted(settings.keys() - SAMPLING)
    if unknown:
        raise InputError(f"{unknown[0][:_LONGEST_NAME_SHOWN]} cannot be set from the ship")
    try:
        merged = cruise.settings.instruments[station].model_dump() | settings
        instrument = Instrument.model_validate(merged)
    except ValidationError as error:
        first = error.errors()[0]
        location = ".".join(map(str, first["loc"]))
        raise InputError(f"{location} {first['msg']}".strip()) from None
    instruments = cruise.settings.instruments | {station: instrument}
    changed = replace(cruise, settings=cruise.settings.model_copy(update={"instruments": instruments}))
    driver_for(changed, station)  # for its InputError
    return changed


def store_settings(cruise: Cruise, station: str, time_ns: int) -> None:
    """Journal the sampling settings that `cruise` has for an instrument, with those in the file that they replace."""
    in_file = load_cruise(cruise.root).settings.instruments[station].sampling()
    sent = cruise.settings.instruments[station].sampling()
    Journal(_journal_path(cruise, station)).append(time_ns, "configured", settings=sent, in_place_of=in_file)


def as_configured(cruise: Cruise, station: str) -> Cruise:
    """The cruise with the settings last sent to an instrument, unless its cruise file has been edited since."""
    path = _journal_path(cruise, station)
    entries = read_journal(path)[0] if path.exists() else []
    if not entries:
        return cruise
    last_sent = entries[-1].fields
    if last_sent.get("in_place_of") != cruise.settings.instruments[station].sampling():
        return cruise
    try:
        return with_settings(cruise, station, dict(last_sent["settings"]))
    except (InputError, KeyError, TypeError, ValueError):  # recording by the cruise file is better than not recording
        return cruise


def load_station(path: Path, name: str | None) -> tuple[Cruise, str]:
    """The cruise at `path` with any settings sent to the instrument meant by `name`, and that instrument's name."""
    cruise = load_cruise(path)
    station = station_of(cruise, name)
    return as_configured(cruise, station), station
