"""Every `sh` and `python` example in the docs is run, a page at a time, beside a demo cruise."""

import importlib
import re
import shlex
from importlib.metadata import entry_points
from pathlib import Path

import pytest

from testbeds.machine import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def examples(page):
    return re.findall(r"(?ms)^```(sh|python)\n(.*?)^```", page.read_text())


@pytest.mark.parametrize("page", [page for page in PAGES if examples(page)], ids=lambda page: page.name)
def test_examples_run(page, obsdeck, cruise, monkeypatch, figures):
    monkeypatch.chdir(cruise.parent)
    for language, text in examples(page):
        if language == "python":
            exec(compile(text, page.name, "exec"), {"__name__": "example"})
            continue
        for line in text.replace("\\\n", " ").splitlines():
            command, *words = shlex.split(line, comments=True)
            assert command == "obsdeck"
            obsdeck(*(found for word in words for found in (sorted(Path().glob(word)) if "*" in word else [word])))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    links = re.findall(r"\]\((?!http|#)([^)#]+)", page.read_text())
    assert [link for link in links if not (page.parent / link).exists()] == []
    assert page.name == "README.md" or f"docs/{page.name}" in PAGES[0].read_text()


@pytest.mark.parametrize("package", ["obsdeck", "firmware_host", "instrument", "shipboard", "sim"])
def test_the_public_api_is_listed(package):
    module, page = importlib.import_module(package), (ROOT / "docs/python.md").read_text()
    assert [name for name in module.__all__ if getattr(module, name) is None or f"`{name}`" not in page] == []


def test_every_command_is_in_the_docs():
    text = "".join(page.read_text() for page in PAGES)
    assert [name for name in entry_points(group="obsdeck.commands").names if f"obsdeck {name}" not in text] == []
