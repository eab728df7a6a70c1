"""A job's output: files that appear together or not at all, and its summary.

Every job has this shape:

    with output("gather", out, inputs, settings) as result:
        write_table(result.folder / "table.csv", columns)
        draw_map(result.figure("map.png"), ...)
        result.summary["traces"] = count
        result.warnings.append("A sentence.")
    return result.summary

The files are written to a staging folder, and move into `out` only if the block ends without an error. The summary is
saved beside them as JSON. Besides the job's own keys, it has `version` (of the summary's format), `obsdeck` (the
program's version), `command`, `inputs`, `settings`, `figures`, `warnings` and `warning_kinds`.
"""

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
from obsdeck.basics._files import files_in, staged
from obsdeck.basics._json import plain
from obsdeck.basics._types import Array
from obsdeck.basics._warnings import warnings_as_stored

Summary: TypeAlias = dict[str, Any]

_SUMMARY_FORMAT_VERSION = 1
_LONGEST_NAME = 100  # characters of a user's text that go into a file's name


def file_name(text: str) -> str:
    """A user's name for something, percent-encoded so that it is safe as part of a file name. Dots are encoded too."""
    return quote(text, safe="").replace(".", "%2E")[:_LONGEST_NAME]


def _figure_stem(text: str) -> str:
    """As `file_name`, but dots stay, except at the start, where they would hide the file."""
    return file_name(text).replace("%2E", ".").lstrip(".")


def figure_names(stems: Iterable[str]) -> list[str]:
    """A safe name of a PNG file for each of a user's texts. A name that is already taken gets a number."""
    names: list[str] = []
    for text in stems:
        stem = _figure_stem(text)
        if f"{stem}.png" in names:
            stem += f".{len(names)}"
        names.append(f"{stem}.png")
    return names


def rms(values: Array) -> float:
    """The root mean square, or NaN if there are no values."""
    if not len(values):
        return math.nan
    return float(np.sqrt(np.mean(np.square(values))))


@dataclass
class Output:
    """A running job's results. It writes its files into `folder`. `summary` is final once the `output` block ends."""

    folder: Path
    summary: Summary
    warnings: list[str] = field(default_factory=list)

    def free_name(self, stem: str, suffix: str) -> str:
        """A safe file name that no figure has yet, made from `stem`, which is a user's text."""
        figures = self.summary["figures"]
        stem = _figure_stem(stem)
        if stem + suffix in figures:
            stem += f".{len(figures)}"
        return stem + suffix

    def figure(self, name: str) -> Path:
        """List a figure in the summary, and return the path to draw it to."""
        self.summary["figures"].append(name)
        return self.folder / name


def _paths_among(values: Iterable[Any]) -> Iterator[Path]:
    for value in values:
        if isinstance(value, Path):
            yield value
        elif isinstance(value, list):
            yield from _paths_among(value)


@contextmanager
def output(
    command: str, out: Path, inputs: Mapping[str, Any], settings: Mapping[str, Any], name: str = "summary.json"
) -> Iterator[Output]:
    """Collect a job's files and its summary, which is saved as `name`, and move them into the folder `out` together.

    No file among `inputs`, or in a folder among them, is ever replaced, unless it is a figure or an earlier summary.
    """
    summary: Summary = {
        "version": _SUMMARY_FORMAT_VERSION,
        "obsdeck": __version__,
        "command": command,
        "inputs": inputs,
        "settings": settings,
        "figures": [],
    }
    input_files = files_in(_paths_among(inputs.values()))
    protected = [path for path in input_files if path.suffix != ".png" and path.name != name]
    with staged(out, protected) as folder:
        result = Output(folder, summary)
        yield result
        with_warnings = result.summary | warnings_as_stored(result.warnings)
        result.summary.update(plain(with_warnings))
        (folder / name).write_text(json.dumps(result.summary, indent=1) + "\n")
