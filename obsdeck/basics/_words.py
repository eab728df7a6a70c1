"""Pieces of messages."""

from collections.abc import Iterable


def listed(names: Iterable[object], most: int = 8) -> str:
    """Join up to `most` names with commas, and count the rest: "A, B and 3 more"."""
    texts = [str(name) for name in names]
    shown = ", ".join(texts[:most])
    if len(texts) > most:
        return f"{shown} and {len(texts) - most} more"
    return shown


def counted(count: int, noun: str) -> str:
    """Put a count before a noun: "1 shot", "2 shots"."""
    ending = "" if count == 1 else "s"
    return f"{count} {noun}{ending}"
