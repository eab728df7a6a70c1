"""The report: one HTML file that holds its own figures and needs no network. Its template is report.html."""

import base64
import csv
import os
import time
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any
from urllib.parse import quote

import jinja2

from obsdeck import __version__
from obsdeck.basics._files import write_whole
from obsdeck.basics._time import format_time
from obsdeck.tables._text import read_text
from shipboard.jobs._findings import findings

_LINKED_SUFFIXES = (".csv", ".nc", ".xml", ".sgy", ".p190", ".txt")  # of the files that the report links to


def _format_number(value: str | float | None, digits: int = 1, scale: float = 1.0) -> str:
    """`value` times `scale`, to this many decimal places, or a dash if there is no value."""
    if value is None or value == "":
        return "\N{EN DASH}"
    rounded = round(float(value) * scale, digits) + 0.0  # adding zero turns -0.0 into 0.0
    return f"{rounded:.{digits}f}"


def _format_sigma(value: str | float, digits: int = 1, scale: float = 1.0) -> str:
    """As `_format_number`, but an uncertainty is never rounded down to zero."""
    if not value or not float(value):
        return _format_number(value, digits)
    last_digit = 10.0**-digits
    return _format_number(max(float(value) * scale, last_digit), digits)


def _findings_of_stage(summaries: Mapping[str, Any], stage: str) -> list[str]:
    """A stage's findings. The tomography's leave out anisotropy if its own inversion states it, with an error bar."""
    summary = summaries[stage]
    if stage == "tomo" and "anisotropy" in summaries:
        summary = summary | {"anisotropy": "none"}
    return findings(summary)


def write_report(
    path: Path,
    title: str,
    results: Path,
    done: Mapping[str, Any],
    wanting: Mapping[str, str],
    warnings: list[str],
    overview: object = None,
) -> None:
    """Write the report to `path`.

    `done` has the summary of each stage that ran, whose files are in the folder of its name under `results`.
    `wanting` says why each of the other stages did not run. `overview` is the first screen of a cruise's report.
    """

    # The template calls these to get at a stage's files.
    def image(stage: str, name: str) -> str:
        png = (results / stage / name).read_bytes()
        return "data:image/png;base64," + base64.b64encode(png).decode()

    def table(stage: str, name: str) -> list[dict[str, str]]:
        lines = read_text(results / stage / name).split("\n")
        return list(csv.DictReader(lines))

    def link(file: Path) -> str:
        relative = Path(os.path.relpath(file, path.parent))
        return quote(relative.as_posix())

    def folder(stage: str) -> str:
        return link(results / stage)

    def files(stage: str) -> list[tuple[str, str]]:
        """The name of each of a stage's tables and models, and a link to it from the report."""
        visible = sorted((results / stage).glob("[!.]*"))
        return [(file.name, link(file)) for file in visible if file.suffix in _LINKED_SUFFIXES]

    loader = jinja2.FileSystemLoader(Path(__file__).parent)
    templates = jinja2.Environment(loader=loader, autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True)
    templates.filters["number"] = _format_number
    templates.filters["sigma"] = _format_sigma
    page = templates.get_template("report.html").render(
        name=title,
        version=__version__,
        written=format_time(time.time_ns(), 0),
        done=done,
        warnings=warnings,
        wanting=wanting,
        overview=overview,
        findings=partial(_findings_of_stage, done),
        files=files,
        folder=folder,
        image=image,
        table=table,
    )
    write_whole(path, page.encode())
