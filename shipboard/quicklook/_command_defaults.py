"""The --cruise option of a step's own command, which supplies the inputs that the quick look would give that step."""

from collections.abc import Collection, Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from obsdeck.cruise._cruise import Cruise, load_cruise
from shipboard.quicklook._pipeline import (
    BEST,
    CLOCKS,
    GATHERS,
    OCEAN,
    PICKS,
    PROFILE,
    TRAVEL_TIMES,
    Checkpoint,
    all_stages,
    new_state,
    run_stages,
)
from shipboard.quicklook._run import hold_results
from shipboard.quicklook._stage import available_values
from shipboard.quicklook._state import Input, State
from shipboard.quicklook._step_settings import EXCLUSIVE_OPTIONS, in_cruise, matching, step_table

# The inputs of the commands that have no row in the table of stages.
_OTHER_COMMANDS: dict[str, Mapping[str, Input]] = {
    "clock": {"files": State.archives, **CLOCKS},
    "section": BEST | PICKS,
    "picks export": BEST | PICKS,
    "invert waveform": TRAVEL_TIMES | GATHERS,
    "model times": BEST | OCEAN | PROFILE,
    "model rays": PROFILE,
    "model reflectivity": BEST | OCEAN | PROFILE,
    "model waves": BEST | OCEAN | PROFILE,
}


def command_inputs(state: State, command: str) -> dict[str, Any]:
    """What the cruise has for a command, by the keywords of its function."""
    for stage in all_stages():
        if stage.command == command:
            return available_values(stage.inputs, state)
    return available_values(_OTHER_COMMANDS.get(command, {}), state)


def _refreshed_state(cruise: Cruise) -> State:
    """Brings the stations, shots and clocks up to date. Later results are as the last quick look left them."""
    state = new_state(cruise, cruise.root / "results")
    with ExitStack() as stack:
        hold_results(cruise, stack)
        for checkpoint in run_stages(state):
            if checkpoint is Checkpoint.CLOCKS:
                break
    if state.results.bad_input:
        raise state.results.bad_input
    state.results.recall_all()
    return state


def _as_typed(value: Any, parameter: Any) -> Any:
    """A setting in the shape that the option has at the command line."""
    if isinstance(value, dict):
        value = [f"{name}={item}" for name, item in value.items()]
    if parameter.multiple or parameter.nargs != 1:
        items = value if isinstance(value, list) else [value]
        return [str(item) for item in items]
    if isinstance(value, list):
        return ",".join(map(str, value))
    return value if isinstance(value, bool) else str(value)


def _option_name(parameter: Any) -> str:
    """The longest spelling of an option, as a Python name: "source_depth" for --source-depth."""
    longest: str = max(parameter.opts, key=len)
    return longest.lstrip("-").replace("-", "_")


def defaults_from(root: Path, step: str, parameters: Sequence[Any], given: Collection[str]) -> dict[str, Any]:
    """The defaults of a command's `parameters`, by their names: the cruise's inputs, under the cruise file's options.

    `given` names the parameters on the command line. Where two options exclude each other, and one is given or is set
    in the cruise file, the cruise supplies neither.
    """
    cruise = load_cruise(root)
    state = _refreshed_state(cruise)
    by_option = {_option_name(parameter): parameter for parameter in parameters}
    options = {name: in_cruise(cruise, value) for name, (value, _) in step_table(cruise, step, by_option).items()}

    supplied = {}
    for keyword, value in command_inputs(state, step).items():
        option = matching(keyword, by_option)
        if option:
            supplied[option] = value
    typed = {option for option, parameter in by_option.items() if parameter.name in given}
    chosen = options.keys() | typed
    for pair in EXCLUSIVE_OPTIONS:
        exclusive = {matching(keyword, by_option) for keyword in pair}
        if chosen & exclusive:
            supplied = {option: value for option, value in supplied.items() if option not in exclusive}

    defaults = {}
    for option, value in (supplied | options).items():
        parameter = by_option[option]
        defaults[parameter.name] = _as_typed(value, parameter)
    return defaults
