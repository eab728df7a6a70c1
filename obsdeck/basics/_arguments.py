"""Conversions and checks of the arguments that public functions share."""

import math
import os
from collections.abc import Iterable
from pathlib import Path
from typing import TypeAlias

from obsdeck.basics._errors import InputError

PathLike: TypeAlias = str | os.PathLike[str]
Paths: TypeAlias = PathLike | Iterable[PathLike]


def as_paths(paths: Paths) -> list[Path]:
    """Turn one path, or several, into a list."""
    if isinstance(paths, str | os.PathLike):
        return [Path(paths)]
    return [Path(path) for path in paths]


def as_given(paths: Paths) -> Path | list[Path]:
    """Return paths as a summary lists its inputs: one path as itself, and several as a list."""
    path_list = as_paths(paths)
    return path_list[0] if len(path_list) == 1 else path_list


def as_texts(texts: str | Iterable[str]) -> list[str]:
    """Split one text, or several, at commas. Returns the items in order, without empty ones or repeats."""
    if isinstance(texts, str):
        texts = [texts]
    items: list[str] = []
    for text in texts:
        items += [item.strip() for item in text.split(",")]
    return list(dict.fromkeys(item for item in items if item))


def check_range(option: str, value: float | None, low: float, high: float, unit: str) -> None:
    """Raise InputError unless an option's value is None, or is finite and from `low` to `high` inclusive."""
    if value is None:
        return
    if not (math.isfinite(value) and low <= value <= high):
        raise InputError(f"{option} is {value:g}; give {unit}, from {low:g} to {high:g}")
