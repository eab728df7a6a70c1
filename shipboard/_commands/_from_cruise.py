"""`--cruise`, which every step takes in place of the tables, the ocean and the options that a cruise folder holds."""

import functools
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, TypeVar

from typer import Context, Option

from obsdeck._cli import GIVEN

Command = TypeVar("Command", bound=Callable[..., None])


def _take_defaults(ctx: Context, cruise: Path | None) -> None:
    """Make the cruise's files and settings the defaults of the running command's other options."""
    if cruise is None:
        return
    from shipboard.quicklook._command_defaults import defaults_from

    _, _, step = ctx.command_path.partition(" ")  # "invert tomo", of "obsdeck invert tomo"
    ctx.default_map = defaults_from(cruise, step, ctx.command.params, ctx.meta[GIVEN])


_CruiseOption = Annotated[
    Path | None,
    Option(
        metavar="DIR",
        is_eager=True,  # read before the other options, whose defaults it sets
        callback=_take_defaults,
        help="A cruise folder, which supplies whatever is not given here.",
    ),
]


def with_cruise(command: Command) -> Command:
    """Add `--cruise` to a command. The command never sees it, only the defaults that it gives the other options."""

    @functools.wraps(command)
    def step(cruise: Path | None = None, **options: Any) -> None:
        command(**options)

    # Typer reads both the signature and the annotations.
    signature = inspect.signature(command)
    cruise_parameter = inspect.Parameter(
        "cruise", inspect.Parameter.KEYWORD_ONLY, default=None, annotation=_CruiseOption
    )
    vars(step)["__signature__"] = signature.replace(parameters=[*signature.parameters.values(), cruise_parameter])
    step.__annotations__ = command.__annotations__ | {"cruise": _CruiseOption}
    return step  # type: ignore[return-value]
