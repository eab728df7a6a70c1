"""A step's options as the cruise file gives them, in a table named after its command, such as [invert.tomo].

The options are the keyword arguments of the command's function, and are checked against that function's signature.
"""

import dataclasses
import difflib
import inspect
import re
from collections.abc import Callable, Collection, Iterable
from typing import Any

from pydantic import ConfigDict, TypeAdapter, ValidationError

import shipboard
from obsdeck.cruise._cruise import Cruise

EXCLUSIVE_OPTIONS = ("bathymetry", "water_depth_m"), ("profile", "model")  # a step takes only one of each pair

# A command's function has the command's name, as `invert_tomo` has. These are the exceptions.
_FUNCTION_NAMES = {
    "gather": "cut_gathers",
    "qc": "check_gathers",
    "picks import": "import_picks",
    "quakes detect": "detect_quakes",
    "quakes locate": "locate_quakes",
    "quakes invert": "invert_quakes",
}
# How to read a gather is a fact about its file. Set under [pick], these hold for every step that reads gathers.
_READING_OPTIONS = (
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
_OTHER_GATHER_READERS = "qc", "section", "orient", "invert q", "invert waveform"
# Options whose place in the cruise file is not under their step.
_SET_ELSEWHERE = {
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
_SYNONYMS = {"forced": "force", "mix_traces": "mix"}


def function_of(command: str) -> Callable[..., Any]:
    """The public function behind a command that the quick look runs."""
    name = _FUNCTION_NAMES.get(command, command.replace(" ", "_"))
    function: Callable[..., Any] = getattr(shipboard, name)
    return function


def _stem(name: str) -> str:
    """An option's name without dashes or unit, which is the same for --source-depth and source_depth_m."""
    stem = _UNIT.sub("", name.lstrip("-").replace("-", "_"))
    return _SYNONYMS.get(stem, stem)


def matching(key: str, names: Collection[str]) -> str | None:
    """The one of `names` that is this option, if any.

    An option may be written as at the command line or as in Python: reduced or reduced_m_s, phase or phases.
    """
    stem = _stem(key)
    for name in names:
        if _stem(name) == stem:
            return name
    if stem in ("station", "stations"):  # which are different options
        return None
    for name in names:
        if _stem(name).removesuffix("s") == stem.removesuffix("s"):
            return name
    return None


def _unknown_option(key: str, step: str, names: Collection[str]) -> str:
    settable = [_stem(name) for name in names if name not in _NOT_SETTINGS]
    nearest = difflib.get_close_matches(key, settable, 1)
    hint = f"did you mean {nearest[0]}?" if nearest else f"see obsdeck {step} --help"
    return f"is not an option of {step}; {hint}"


def step_table(cruise: Cruise, step: str, names: Collection[str]) -> dict[str, tuple[Any, list[str]]]:
    """The value of each option that the cruise file sets for a step, and the keys that lead to it in that file.

    The result is keyed by the step's own `names` for its options. Raises InputError for any that is not among them.
    """
    options = {}
    if step in _OTHER_GATHER_READERS:
        for key, value in cruise.settings.pick.items():
            name = matching(key, names)
            if name and _stem(key) in _READING_OPTIONS:
                options[name] = value, ["pick", key]

    group, _, subcommand = step.partition(" ")
    table = getattr(cruise.settings, group.replace("-", "_"), {})
    if subcommand:
        table = table.get(subcommand, {})
    for key, value in table.items():
        keys = [*step.split(), key]
        name = matching(key, names)
        if name is None or name in _NOT_SETTINGS:
            raise cruise.setting_error(keys, _unknown_option(key, step, names))
        unit = _UNIT.search(key)
        if unit and _UNIT.search(name) and not name.endswith(unit[1]):
            raise cruise.setting_error(keys, f"is in another unit than that of {name}")
        options[name] = value, keys
    return options


def in_cruise(cruise: Cruise, value: Any) -> Any:
    """The value, with each name of an existing file turned into a path. Such names count from the cruise folder."""
    if isinstance(value, list):
        return [in_cruise(cruise, item) for item in value]
    if isinstance(value, str) and value and cruise.path(value).exists():
        return cruise.path(value)
    return value


def keyword_types(step: str) -> dict[str, Any]:
    """The type of each keyword of the step's function, with the header overrides in place of `headers`."""
    types = {}
    for name, parameter in inspect.signature(function_of(step)).parameters.items():
        if parameter.kind is parameter.KEYWORD_ONLY:
            types[name] = parameter.annotation
    if types.pop("headers", None):
        types |= {field.name: field.type for field in dataclasses.fields(shipboard.HeaderOverrides)}
    return types


def step_options(cruise: Cruise, step: str) -> dict[str, Any]:
    """The cruise file's options for a step, as keywords of its function. A wrong value is named with its line."""
    types = keyword_types(step)
    options = {}
    for name, (value, keys) in step_table(cruise, step, types).items():
        try:
            TypeAdapter(types[name], config=ConfigDict(arbitrary_types_allowed=True)).validate_python(value)
        except ValidationError as error:
            raise cruise.setting_error(keys, error.errors()[0]["msg"]) from None
        type_text = str(types[name])
        if isinstance(value, str) and "str" not in type_text:
            raise cruise.setting_error(keys, "is in quotation marks, and must not be")
        options[name] = in_cruise(cruise, value) if "PathLike" in type_text else value

    overridden = [field.name for field in dataclasses.fields(shipboard.HeaderOverrides) if field.name in options]
    if overridden and "headers" in inspect.signature(function_of(step)).parameters:
        overrides = {name: options.pop(name) for name in overridden}
        options["headers"] = shipboard.HeaderOverrides(**overrides)
    return options


def has_step_tables(cruise: Cruise) -> bool:
    """Whether the cruise file sets any step's options. Besides [instruments], only their tables are dictionaries."""
    return any(isinstance(table, dict) and table for name, table in cruise.settings if name != "instruments")


def check_step_tables(cruise: Cruise, steps: Iterable[str]) -> None:
    """Raises InputError for the first mistake in these steps' options, so that it is found before any step is run."""
    for step in steps:
        group = step.partition(" ")[0]
        if getattr(cruise.settings, group):
            step_options(cruise, step)


def setting_for(option: str, step: str | None) -> str | None:
    """Where a command's option is set in the cruise file, in words; None if the step has no such option."""
    stem = _stem(option)
    if stem in _SET_ELSEWHERE:
        return f"{_SET_ELSEWHERE[stem]} in cruise.toml"
    if stem in _READING_OPTIONS:
        return f"{stem} under [pick] in cruise.toml"
    if step is None or stem in _NOT_SETTINGS or matching(option, keyword_types(step)) is None:
        return None
    return f"{stem} under [{step.replace(' ', '.')}] in cruise.toml"
