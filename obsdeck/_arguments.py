"""Checks of the arguments that public functions share."""

import math
import os
from collections.abc import Iterable
from pathlib import Path
from typing import TypeAlias

from obsdeck._errors import InputError

PathLike: TypeAlias = str | os.PathLike[str]
Paths: TypeAlias = PathLike | Iterable[PathLike]


def as_paths(given: Paths) -> list[Path]:
    return [Path(given)] if isinstance(given, str | os.PathLike) else [Path(path) for path in given]


def as_given(given: Paths) -> Path | list[Path]:
    """For a summary's inputs: one path as itself, and several as a list."""
    paths = as_paths(given)
    return paths[0] if len(paths) == 1 else paths


def as_texts(given: str | Iterable[str]) -> list[str]:
    """Each item may itself be a list with commas."""
    items = [given] if isinstance(given, str) else given
    return list(dict.fromkeys(part.strip() for item in items for part in item.split(",") if part.strip()))


def check_range(option: str, value: float | None, low: float, high: float, unit: str) -> None:
    if value is not None and not (math.isfinite(value) and low <= value <= high):
        raise InputError(f"{option} is {value:g}; give {unit}, from {low:g} to {high:g}")
