"""The `obsdeck` command. Each package registers its subcommands as `obsdeck.commands` entry points."""

import _thread
import os
import sys
import threading
from collections import Counter
from collections.abc import Iterable
from contextvars import ContextVar
from importlib.metadata import entry_points
from typing import Annotated, Any

import typer
from typer.core import TyperCommand

from obsdeck import InputError, RunError, __version__, _progress
from obsdeck._advice import with_usable_advice

GIVEN = "obsdeck.given"  # in a command's context: the names of the parameters on its command line
_offered: ContextVar[frozenset[str] | None] = ContextVar("options_offered", default=None)


def for_this_command(message: str) -> str:
    """Without advice to give an option that the running command does not have."""
    offered = _offered.get()
    return (
        message
        if offered is None
        else with_usable_advice(message, lambda option: option if option in offered else None)
    )


class _Command(TyperCommand):
    """Notes what was given, and says so if an option that takes one value is given several."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        values, _, order = self.make_parser(ctx).parse_args(args=list(args))
        options = Counter(parameter for parameter in order if parameter.param_type_name == "option")
        for option, count in options.items():
            if count > 1 and not option.multiple and not getattr(option, "is_flag", False):
                last = values[option.name or ""]
                used = last if isinstance(last, str) else " ".join(last)
                print_warnings(
                    [f"{option.opts[0]} takes one value, and was given {count}. Only the last, {used}, is used."]
                )
        ctx.meta[GIVEN] = {option.name for option in options}
        _offered.set(
            frozenset(name for option in self.get_params(ctx) for name in (*option.opts, *option.secondary_opts))
        )
        return super().parse_args(ctx, args)


def print_warnings(warnings: Iterable[str]) -> None:
    for warning in warnings:
        print(f"warning: {for_this_command(warning)}", file=sys.stderr)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"obsdeck {__version__}")
        raise typer.Exit


def _root(
    version: Annotated[bool, typer.Option("--version", callback=_print_version, help="Print the version.")] = False,
) -> None:
    """Run an ocean-bottom seismic experiment at sea. Try: obsdeck demo --out demo-cruise"""


def _application(first_argument: str) -> typer.Typer:
    """Loads the one subcommand named, or all of them for the help page."""
    app = typer.Typer(rich_markup_mode=None, pretty_exceptions_enable=False, no_args_is_help=True)
    app.callback()(_root)
    points = entry_points(group="obsdeck.commands")
    for point in points.select(name=first_argument) or points:
        command = point.load()
        if isinstance(command, typer.Typer):
            for member in command.registered_commands:
                member.cls = _Command
            app.add_typer(command, name=point.name)
        else:
            app.command(point.name, cls=_Command)(command)
    return app


def _keep_interrupts(unraisable: "sys.UnraisableHookArgs") -> None:
    """Python drops a Ctrl-C that arrives in a callback from C, as while Numba compiles. It is sent again."""
    if unraisable.exc_type is KeyboardInterrupt:
        threading.Timer(0.05, _thread.interrupt_main).start()
    else:
        sys.__unraisablehook__(unraisable)


def main(arguments: list[str] | None = None) -> None:
    arguments = sys.argv[1:] if arguments is None else arguments
    # Our own threads fill the cores. BLAS's would spin beside them, which on a busy laptop costs up to fifty times.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    token = _progress.shown.set(True)
    hook, sys.unraisablehook = sys.unraisablehook, _keep_interrupts
    try:
        _application(arguments[0] if arguments else "")(args=arguments, prog_name="obsdeck")
    except (InputError, RunError, OSError) as error:
        print(f"error: {for_this_command(str(error))}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
    except ModuleNotFoundError as error:
        print(f"error: this needs the package {error.name}, which is not in a small install", file=sys.stderr)
        sys.exit(1)
    except MemoryError:
        print("error: there is not enough memory for this; try fewer files, or a coarser grid", file=sys.stderr)
        sys.exit(1)
    finally:
        _progress.shown.reset(token)
        _offered.set(None)
        sys.unraisablehook = hook
