"""The `obsdeck` command.

Each package registers its subcommands as `obsdeck.commands` entry points. Only the subcommand that is called is
imported, so the recorder starts on a small board that lacks the shipboard packages. `main` turns the errors that a user
can act on into one line on standard error and an exit status: 2 for bad input, and 1 for a run that failed.
"""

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

from obsdeck import InputError, RunError, __version__
from obsdeck.basics import _progress
from obsdeck.basics._advice import with_usable_advice

GIVEN = "obsdeck.given"  # key in a command's `ctx.meta`: the names of the parameters on its command line
_RESEND_INTERRUPT_S = 0.05  # the delay before a dropped Ctrl-C is sent again

# The options that the running command has, such as "--out". None outside a command.
_command_options: ContextVar[frozenset[str] | None] = ContextVar("options_offered", default=None)


def for_this_command(message: str) -> str:
    """Remove from a message any advice to give an option that the running command does not have."""
    options = _command_options.get()
    if options is None:
        return message
    return with_usable_advice(message, lambda option: option if option in options else None)


class _Command(TyperCommand):
    """A subcommand that notes which options were given, and warns if one that takes one value is given several."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        values, _, parameters = self.make_parser(ctx).parse_args(args=list(args))
        times_given = Counter(parameter for parameter in parameters if parameter.param_type_name == "option")
        for option, count in times_given.items():
            if count > 1 and not option.multiple and not getattr(option, "is_flag", False):
                last = values[option.name or ""]
                used = last if isinstance(last, str) else " ".join(last)
                warning = f"{option.opts[0]} takes one value, and was given {count}. Only the last, {used}, is used."
                print_warnings([warning])
        ctx.meta[GIVEN] = {option.name for option in times_given}

        option_names: list[str] = []
        for parameter in self.get_params(ctx):
            option_names += [*parameter.opts, *parameter.secondary_opts]
        _command_options.set(frozenset(option_names))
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
    """Build the command line with the one subcommand named, or with all of them for the help page."""
    app = typer.Typer(rich_markup_mode=None, pretty_exceptions_enable=False, no_args_is_help=True)
    app.callback()(_root)
    points = entry_points(group="obsdeck.commands")
    for point in points.select(name=first_argument) or points:
        command = point.load()
        if isinstance(command, typer.Typer):  # a group, such as `invert`
            for member in command.registered_commands:
                member.cls = _Command
            app.add_typer(command, name=point.name)
        else:
            app.command(point.name, cls=_Command)(command)
    return app


def _resend_interrupts(unraisable: "sys.UnraisableHookArgs") -> None:
    """Send a Ctrl-C again if Python dropped it, as it does in a callback from C while Numba compiles."""
    if unraisable.exc_type is KeyboardInterrupt:
        threading.Timer(_RESEND_INTERRUPT_S, _thread.interrupt_main).start()
    else:
        sys.__unraisablehook__(unraisable)


def main(arguments: list[str] | None = None) -> None:
    """Run a command line, by default that of this process, and exit with its status."""
    if arguments is None:
        arguments = sys.argv[1:]
    # Our own threads fill the cores. BLAS's would spin beside them, which on a busy laptop costs up to fifty times.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    progress_token = _progress.shown.set(True)
    previous_hook = sys.unraisablehook
    sys.unraisablehook = _resend_interrupts
    try:
        app = _application(arguments[0] if arguments else "")
        app(args=arguments, prog_name="obsdeck")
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
        _progress.shown.reset(progress_token)
        _command_options.set(None)
        sys.unraisablehook = previous_hook
