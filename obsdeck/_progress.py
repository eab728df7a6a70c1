"""Progress of long steps on standard error: a bar on a terminal, a line elsewhere, nothing when used as a library."""

import sys
from collections.abc import Collection, Iterator
from contextvars import ContextVar
from typing import TypeVar

T = TypeVar("T")
shown: ContextVar[bool] = ContextVar("progress_shown", default=False)


def announce(label: str) -> None:
    if shown.get():
        print(f"{label}...", file=sys.stderr, flush=True)


def track(items: Collection[T], label: str) -> Iterator[T]:
    if not (shown.get() and sys.stderr.isatty()):
        announce(label)
        yield from items
        return
    from rich.console import Console
    from rich.markup import escape
    from rich.progress import track as bar

    yield from bar(items, escape(f"{label:<32}"), total=len(items), console=Console(stderr=True))
