"""A step's output: files that appear together or not at all, and its summary."""

import json
import math
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeAlias
from urllib.parse import quote

import numpy as np

from obsdeck import __version__
from obsdeck._files import files_in, staged
from obsdeck._json import plain
from obsdeck._types import Array

Summary: TypeAlias = dict[str, Any]
_VERSION = 1


def file_name(text: str) -> str:
    """A user's name for something, made safe as part of a file name."""
    return quote(text, safe="").replace(".", "%2E")[:100]


def figure_names(stems: Iterable[str]) -> list[str]:
    """A different PNG file's name for each of these users' texts."""
    names: list[str] = []
    for stem in stems:
        safe = file_name(stem).replace("%2E", ".").lstrip(".")
        names.append(f"{safe}.{len(names)}.png" if f"{safe}.png" in names else f"{safe}.png")
    return names


def rms(values: Array) -> float:
    return float(np.sqrt(np.mean(np.square(values)))) if len(values) else math.nan


@dataclass
class Output:
    """Write into `folder`, and put results into `summary`, which is final once the block ends."""

    folder: Path
    summary: Summary
    warnings: list[str] = field(default_factory=list)

    def free_name(self, stem: str, suffix: str) -> str:
        """For a figure; `stem` is users' text."""
        stem = file_name(stem).replace("%2E", ".").lstrip(".")
        return stem + (f".{len(self.summary['figures'])}" if stem + suffix in self.summary["figures"] else "") + suffix

    def figure(self, name: str) -> Path:
        self.summary["figures"].append(name)
        return self.folder / name


def _paths(values: Iterable[Any]) -> Iterator[Path]:
    for value in values:
        if isinstance(value, Path):
            yield value
        elif isinstance(value, list):
            yield from _paths(value)


@contextmanager
def output(
    command: str, out: Path, inputs: Mapping[str, Any], settings: Mapping[str, Any], name: str = "summary.json"
) -> Iterator[Output]:
    """No file among `inputs`, or in a folder among them, is ever replaced."""
    head = {"version": _VERSION, "obsdeck": __version__, "command": command, "inputs": inputs, "settings": settings}
    protected = [path for path in files_in(_paths(inputs.values())) if path.suffix != ".png" and path.name != name]
    with staged(out, protected) as folder:
        result = Output(folder, {**head, "figures": []})
        yield result
        result.summary.update(plain(result.summary | {"warnings": list(dict.fromkeys(result.warnings))}))
        (folder / name).write_text(json.dumps(result.summary, indent=1) + "\n")
