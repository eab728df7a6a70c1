"""The report: one HTML file that holds its own figures and needs no network."""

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
from obsdeck._files import write_whole
from obsdeck._text import read_text
from obsdeck._time import format_time
from shipboard._findings import findings

_LINKED = ".csv", ".nc", ".xml", ".sgy", ".p190", ".txt"


def _findings_once(done: Mapping[str, Any], stage: str) -> list[str]:
    """Anisotropy is stated by its own inversion, which gives an error bar, and then not by the tomography too."""
    summary = done[stage]
    return findings(summary | {"anisotropy": "none"} if stage == "tomo" and "anisotropy" in done else summary)


def write_report(
    path: Path,
    title: str,
    results: Path,
    done: Mapping[str, Any],
    wanting: Mapping[str, str],
    warnings: list[str],
    overview: object = None,
) -> None:
    """`done` has the summary of each stage, whose files are in a folder of `results`. `wanting` says why not.
    `overview` is the first screen of a cruise's report."""

    def image(stage: str, name: str) -> str:
        return "data:image/png;base64," + base64.b64encode((results / stage / name).read_bytes()).decode()

    def table(stage: str, name: str) -> list[dict[str, str]]:
        return list(csv.DictReader(read_text(results / stage / name).split("\n")))

    def files(stage: str) -> list[tuple[str, str]]:
        """The name of each of a stage's tables and models, and a link to it from the report."""
        found = sorted(file for file in (results / stage).glob("[!.]*") if file.suffix in _LINKED)
        return [(file.name, link(file)) for file in found]

    def link(file: Path) -> str:
        return quote(Path(os.path.relpath(file, path.parent)).as_posix())

    def number(value: str | float | None, digits: int = 1, scale: float = 1.0) -> str:
        return (
            "\N{EN DASH}" if value is None or value == "" else f"{round(float(value) * scale, digits) + 0.0:.{digits}f}"
        )

    def sigma(value: str | float, digits: int = 1, scale: float = 1.0) -> str:
        """An uncertainty is never rounded down to nothing."""
        return number(max(float(value) * scale, 10.0**-digits) if value and float(value) else value, digits)

    loader = jinja2.FileSystemLoader(Path(__file__).parent)
    pages = jinja2.Environment(loader=loader, autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True)
    pages.filters["number"] = number
    pages.filters["sigma"] = sigma
    facts = {"name": title, "version": __version__, "written": format_time(time.time_ns(), 0)}
    page = pages.get_template("report.html").render(
        facts,
        done=done,
        warnings=warnings,
        wanting=wanting,
        overview=overview,
        findings=partial(_findings_once, done),
        files=files,
        folder=lambda stage: link(results / stage),
        image=image,
        table=table,
    )
    write_whole(path, page.encode())
