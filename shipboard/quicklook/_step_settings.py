"""A step's options as the cruise file gives them, in a table named after its command, such as [invert.tomo]."""

import dataclasses
import difflib
import inspect
import re
from collections.abc import Collection
from typing import Any

from pydantic import ConfigDict, TypeAdapter, ValidationError

import shipboard
from obsdeck._cruise import Cruise

# The commands that the quick look runs, and their functions.
FUNCTIONS = {
    "convert": "convert",
    "survey": "survey",
    "gather": "cut_gathers",
    "qc": "check_gathers",
    "pick": "pick",
    "picks import": "import_picks",
    "relocate": "relocate",
    "orient": "orient",
    "invert profile": "invert_profile",
    "invert statics": "invert_statics",
    "invert anisotropy": "invert_anisotropy",
    "invert scholte": "invert_scholte",
    "invert q": "invert_q",
    "invert tomo": "invert_tomo",
    "quakes detect": "detect_quakes",
    "quakes locate": "locate_quakes",
    "quakes invert": "invert_quakes",
}
# How to read a gather is a fact about its file. Set under [pick], these hold for every step that reads gathers.
_READING = (
    "reduced",
    "interval",
    "delay",
    "offset_scale",
    "receiver_depth",
    "station",
    "samples",
    "sample_format",
    "traces",
)
_READ_GATHERS = "qc", "section", "orient", "invert q", "invert waveform"
# Options whose place in the cruise file is not under their step.
_ELSEWHERE = {
    "source_depth": "depth_m under [source]",
    "layback": "layback_m under [source]",
    "gun_delay": "delay_s under [source]",
    "sound_speed": "sound_speed under [ocean]",
    "bathymetry": "bathymetry under [ocean]",
    "water_depth": "water_depth_m under [ocean]",
    "leap_second": "leap_seconds",
    "stations": "deployments under [files]",
    "shots": "shots under [files]",
    "picks": "picks under [files]",
    "sync": "clocks under [files]",
}
_NOT_SETTINGS = "out", "reuse", "cruise", "help", "keep"
_UNIT = re.compile(r"_(m_per_km|kg_m3|m_s|deg|hz|m|s)$")
_SYNONYMS = {"forced": "force"}


def _stem(name: str) -> str:
    stem = _UNIT.sub("", name.lstrip("-").replace("-", "_"))
    return _SYNONYMS.get(stem, stem)


def matching(key: str, names: Collection[str]) -> str | None:
    """The one of `names` that is this option. An option may be written as at the command line or as in Python:
    reduced or reduced_m_s, phase or phases."""
    same = [name for name in names if _stem(name) == _stem(key)]
    plural = [name for name in names if _stem(name).removesuffix("s") == _stem(key).removesuffix("s")]
    return next(iter(same + plural * (_stem(key) not in ("station", "stations"))), None)


def step_table(cruise: Cruise, step: str, names: Collection[str]) -> dict[str, tuple[Any, list[str]]]:
    """By the step's own `names` for its options: each value, and the keys that lead to it in the cruise file."""
    found = {}
    for key, value in cruise.settings.pick.items() if step in _READ_GATHERS else ():
        if _stem(key) in _READING and (name := matching(key, names)):
            found[name] = value, ["pick", key]
    group, _, member = step.partition(" ")
    table = getattr(cruise.settings, group.replace("-", "_"), {})
    for key, value in (table.get(member, {}) if member else table).items():
        keys = [*step.split(), key]
        name = matching(key, names)
        if name is None or name in _NOT_SETTINGS:
            nearest = difflib.get_close_matches(key, [_stem(name) for name in names if name not in _NOT_SETTINGS], 1)
            hint = f"; did you mean {nearest[0]}?" if nearest else f"; see obsdeck {step} --help"
            raise cruise.mistake(keys, f"is not an option of {step}{hint}")
        if _UNIT.search(key) and _UNIT.search(name) and not name.endswith(_UNIT.findall(key)[0]):
            raise cruise.mistake(keys, f"is in another unit than that of {name}")
        found[name] = value, keys
    return found


def in_cruise(cruise: Cruise, value: Any) -> Any:
    """A file's name counts from the cruise folder."""
    if isinstance(value, list):
        return [in_cruise(cruise, item) for item in value]
    return cruise.path(value) if isinstance(value, str) and value and cruise.path(value).exists() else value


def _annotations(step: str) -> dict[str, Any]:
    """The type of each keyword of the step's function, with the header overrides in place of `headers`."""
    parameters = inspect.signature(getattr(shipboard, FUNCTIONS[step])).parameters
    types = {name: one.annotation for name, one in parameters.items() if one.kind is one.KEYWORD_ONLY}
    if types.pop("headers", None):
        types |= {field.name: field.type for field in dataclasses.fields(shipboard.HeaderOverrides)}
    return types


def step_options(cruise: Cruise, step: str) -> dict[str, Any]:
    """The keywords for the step's function. A value of the wrong kind is named with its line."""
    types, options = _annotations(step), {}
    for name, (value, keys) in step_table(cruise, step, types).items():
        try:
            TypeAdapter(types[name], config=ConfigDict(arbitrary_types_allowed=True)).validate_python(value)
            if isinstance(value, str) and "str" not in str(types[name]):
                raise cruise.mistake(keys, "is in quotation marks, and must not be")
        except ValidationError as error:
            raise cruise.mistake(keys, error.errors()[0]["msg"]) from None
        options[name] = in_cruise(cruise, value) if "PathLike" in str(types[name]) else value
    overrides = {field.name for field in dataclasses.fields(shipboard.HeaderOverrides)}
    if "headers" in inspect.signature(getattr(shipboard, FUNCTIONS[step])).parameters and overrides & options.keys():
        options["headers"] = shipboard.HeaderOverrides(**{name: options.pop(name) for name in overrides & set(options)})
    return options


def check_step_tables(cruise: Cruise) -> None:
    """Raises InputError for the first mistake, so that it is not found only when its step is reached."""
    for step in FUNCTIONS:
        if getattr(cruise.settings, step.partition(" ")[0]):
            step_options(cruise, step)


def setting_for(option: str, step: str | None) -> str | None:
    """Where a command's option is set in the cruise file, in words; None if the step has no such option."""
    stem = _stem(option)
    if stem in _ELSEWHERE:
        return f"{_ELSEWHERE[stem]} in cruise.toml"
    if stem in _READING:
        return f"{stem} under [pick] in cruise.toml"
    if step is None or stem in _NOT_SETTINGS or matching(option, _annotations(step)) is None:
        return None
    return f"{stem} under [{step.replace(' ', '.')}] in cruise.toml"
