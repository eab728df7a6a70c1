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
    if cruise is not None:
        from shipboard.quicklook._command_defaults import defaults_from

        step = ctx.command_path.partition(" ")[2]
        ctx.default_map = defaults_from(cruise, step, ctx.command.params, ctx.meta[GIVEN])


_CRUISE = Annotated[
    Path | None,
    Option(
        metavar="DIR",
        is_eager=True,
        callback=_take_defaults,
        help="A cruise folder, which supplies whatever is not given here.",
    ),
]


def with_cruise(command: Command) -> Command:
    """Adds the option to a command, which itself knows nothing of it."""

    @functools.wraps(command)
    def step(cruise: Path | None = None, **options: Any) -> None:
        command(**options)

    signature = inspect.signature(command)
    added = inspect.Parameter("cruise", inspect.Parameter.KEYWORD_ONLY, default=None, annotation=_CRUISE)
    vars(step)["__signature__"] = signature.replace(parameters=[*signature.parameters.values(), added])
    step.__annotations__ = command.__annotations__ | {"cruise": _CRUISE}
    return step  # type: ignore[return-value]
