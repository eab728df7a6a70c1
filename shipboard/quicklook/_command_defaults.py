"""What a cruise supplies to one step's own command."""

from collections.abc import Collection, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from obsdeck._cruise import load_cruise
from shipboard.quicklook._inputs import RIVALS
from shipboard.quicklook._pipeline import QuickLook
from shipboard.quicklook._run import hold_results
from shipboard.quicklook._stages import STAMP
from shipboard.quicklook._step_settings import in_cruise, matching, step_table


def _as_typed(value: Any, parameter: Any) -> Any:
    """A setting in the shape that the option has at the command line."""
    if isinstance(value, dict):
        value = [f"{name}={item}" for name, item in value.items()]
    if parameter.multiple or parameter.nargs != 1:
        return [str(item) for item in value] if isinstance(value, list) else [str(value)]
    if isinstance(value, list):
        return ",".join(map(str, value))
    return value if isinstance(value, bool) else str(value)


def defaults_from(root: Path, step: str, parameters: Sequence[Any], given: Collection[str]) -> dict[str, Any]:
    """By the names of the command's `parameters`. `given` are those on the command line, which displace their rivals.

    The tables of stations, shots and clocks are brought up to date. Later results are as the last quick look left them.
    """
    cruise = load_cruise(root)
    look = QuickLook(cruise, cruise.root / "results")
    with ExitStack() as stack:
        hold_results(cruise, stack)
        look.tables()
        look.conversions()
        look.clocks()
    if look.stages.bad_input:
        raise look.stages.bad_input
    for stamp in sorted(look.stages.results.glob(f"*/{STAMP}")):
        look.stages.recall(stamp.parent.name)
    by_name = {max(parameter.opts, key=len).lstrip("-").replace("-", "_"): parameter for parameter in parameters}
    options = {name: in_cruise(cruise, value) for name, (value, _) in step_table(cruise, step, by_name).items()}
    supplied = {matching(keyword, by_name): value for keyword, value in look.inputs.of(step).items()}
    chosen = options.keys() | {name for name, parameter in by_name.items() if parameter.name in given}
    for pair in RIVALS:
        names = {matching(keyword, by_name) for keyword in pair}
        if chosen & names:
            supplied = {name: value for name, value in supplied.items() if name not in names}
    return {by_name[name].name: _as_typed(value, by_name[name]) for name, value in (supplied | options).items() if name}
