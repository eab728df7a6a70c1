"""Progress of long steps on standard error: a bar on a terminal, a line elsewhere, nothing when used as a library."""

import sys
from collections.abc import Collection, Iterator
from contextvars import ContextVar
from typing import TypeVar

T = TypeVar("T")
shown: ContextVar[bool] = ContextVar("progress_shown", default=False)  # the command line turns it on


def announce(label: str) -> None:
    """Print one line to say that a step has begun."""
    if shown.get():
        print(f"{label}...", file=sys.stderr, flush=True)


def track(items: Collection[T], label: str) -> Iterator[T]:
    """Yield the items, and show how far through them the caller is."""
    if not (shown.get() and sys.stderr.isatty()):
        announce(label)
        yield from items
        return
    from rich.console import Console
    from rich.markup import escape
    from rich.progress import track as bar

    yield from bar(items, escape(f"{label:<32}"), total=len(items), console=Console(stderr=True))
