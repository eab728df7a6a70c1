"""Runs the stages of a quick look, each only if what it depends on has changed."""

import hashlib
import json
import re
import shutil
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import NamedTuple

from obsdeck import __version__
from obsdeck._advice import with_usable_advice
from obsdeck._errors import InputError, RunError, TooLittle
from obsdeck._files import files_in, write_whole
from obsdeck._words import listed
from shipboard._parts import PARTS_FOLDER
from shipboard._processes import in_processes
from shipboard._steps._output import Summary
from shipboard.quicklook._step_settings import setting_for

STAMP = ".stamp.json"


def _state(root: Path, paths: Iterable[Path]) -> list[tuple[str, object]]:
    """What changes when an input does. A table that a stage wrote counts by its content, so that one which comes out
    the same again sets nothing else going. Any other file counts by its size and date."""
    states: list[tuple[str, object]] = []
    for path in files_in(path for path in paths if path.exists()):
        name = str(path).removeprefix(str(root))
        if path.suffix == ".csv" and "results" in Path(name).parts[:2]:
            states.append((name, hashlib.sha256(path.read_bytes()).hexdigest()))
        else:
            states.append((name, (path.stat().st_size, path.stat().st_mtime_ns)))
    return states


def write_if_changed(path: Path, content: bytes) -> None:
    """Keeps the file's date when nothing is new, so that later stages are not run again."""
    if not path.is_file() or path.read_bytes() != content:
        write_whole(path, content)


class Stage(NamedTuple):
    """`step(out=folder)` is called again when `inputs` or `settings` change. `command` is the step's own, for advice.
    A step that works `in_parts` finds its earlier results still in the folder."""

    name: str
    title: str
    inputs: Sequence[Path]
    settings: object
    step: Callable[..., Summary]
    command: str | None = None
    in_parts: bool = False


def _attempt(stage: Stage, folder: Path) -> Summary | InputError | RunError:
    try:
        return stage.step(out=folder)
    except (InputError, RunError) as error:
        return error


@dataclass
class Stages:
    """Each stage has a folder of `results`. `notes` says what could not be done, and why, and `wanting` what the data
    are too few for. `sources` gives, for each table that a stage wrote, the user's files that it was made from."""

    results: Path
    root: Path
    summaries: dict[str, Summary] = field(default_factory=dict)
    commands: dict[str, str | None] = field(default_factory=dict)
    sources: dict[Path, Sequence[Path]] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    wanting: dict[str, str] = field(default_factory=dict)
    failed: dict[str, str] = field(default_factory=dict)
    rebuilt: list[str] = field(default_factory=list)
    bad_input: InputError | None = None

    def skip(self, name: str) -> None:
        """No result of an earlier run may stand in for the missing one."""
        shutil.rmtree(self.results / name, ignore_errors=True)

    def for_the_user(self, text: str, command: str | None) -> str:
        """Names the user's files in place of our tables, and the cruise file's settings in place of options."""
        for table, sources in self.sources.items():
            text = re.sub(re.escape(str(table)) + r"(, line \d+)?", listed(sources, 3).replace("\\", r"\\"), text)
        return with_usable_advice(text, partial(setting_for, step=command))

    def warnings_of(self, name: str) -> list[str]:
        return [self.for_the_user(warning, self.commands.get(name)) for warning in self.summaries[name]["warnings"]]

    def fail(self, name: str, title: str, error: InputError | RunError, command: str | None = None) -> None:
        message = self.for_the_user(str(error), command)
        self.failed[name] = f"{title} failed: {message.rstrip('.')}."
        self.notes.append(self.failed[name])
        if isinstance(error, InputError) and self.bad_input is None:
            self.bad_input = error if message == str(error) else InputError(message)

    def recall(self, name: str, key: str | None = None) -> bool:
        """Takes up a stage's last result, if its files are there and, where a `key` is given, it was made from that."""
        folder = self.results / name
        try:
            stamp = json.loads((folder / STAMP).read_text())
            if key in (None, stamp["key"]) and all((folder / file).is_file() for file in stamp["files"]):
                self.summaries[name] = stamp["summary"]
                self.commands.setdefault(name, stamp.get("command"))
                return True
        except (OSError, ValueError, KeyError, TypeError):
            pass
        return False

    def _take_in(self, stage: Stage, key: str, outcome: Summary | InputError | RunError) -> None:
        folder = self.results / stage.name
        if isinstance(outcome, TooLittle):
            self.wanting[stage.name] = f"{stage.title} was skipped: {self.for_the_user(str(outcome), stage.command)}."
        elif isinstance(outcome, Exception):
            self.fail(stage.name, stage.title, outcome, stage.command)
        else:
            self.summaries[stage.name] = outcome
            self.rebuilt.append(stage.name)
            files = [str(path.relative_to(folder)) for path in files_in([folder])]
            stamp = {"key": key, "files": files, "summary": outcome, "command": stage.command}
            write_whole(folder / STAMP, json.dumps(stamp).encode())
            return
        self.skip(stage.name)

    def run(self, *stages: Stage) -> bool:
        """Runs those that are out of date, side by side. Returns whether all have a result."""
        due = {}
        for stage in stages:
            self.commands[stage.name] = stage.command
            settings = repr(stage.settings).replace(str(self.root / "_")[:-1], "")
            key = hashlib.sha256(repr((__version__, settings, _state(self.root, stage.inputs))).encode()).hexdigest()
            if self.recall(stage.name, key):
                continue
            due[key, stage.name] = stage
            folder = self.results / stage.name
            if stage.in_parts and (folder / PARTS_FOLDER).is_dir():
                (folder / STAMP).unlink(missing_ok=True)
            else:
                self.skip(stage.name)
        outcomes = in_processes([partial(_attempt, stage, self.results / stage.name) for stage in due.values()])
        for ((key, _), stage), outcome in zip(due.items(), outcomes, strict=True):
            self._take_in(stage, key, outcome)
        return all(stage.name in self.summaries for stage in stages)
