"""The results of a quick look's stages, each of which is made again only if what it depends on has changed.

A stage's folder holds a stamp, with its summary, the names of its files, and a key. The key is a hash of obsdeck's
version, the stage's settings and the state of its input files. While the key stays the same and the files are there,
the stamp's summary stands in for running the stage. Paths count from the cruise folder, so a cruise may be moved.
"""

import hashlib
import json
import re
import shutil
from collections.abc import Callable, Container, Iterable, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import NamedTuple

from obsdeck import __version__
from obsdeck.basics._advice import with_usable_advice
from obsdeck.basics._errors import InputError, InsufficientData, RunError
from obsdeck.basics._files import files_in, write_whole
from obsdeck.basics._warnings import WarningKind, kind_of, stored_warnings
from obsdeck.basics._words import listed
from shipboard.experiment._processes import in_processes
from shipboard.jobs._output import Summary
from shipboard.jobs._parts import PARTS_FOLDER
from shipboard.quicklook._step_settings import setting_for

STAMP = ".stamp.json"


class Task(NamedTuple):
    """A stage, or a piece of one, that is ready to run. `call(out=folder)` is made when `files` or `settings` change.

    `command` is the one whose options its messages speak of. A task that `keeps_parts` finds its earlier results still
    in the folder.
    """

    name: str
    title: str
    files: Sequence[Path]
    settings: object
    call: Callable[..., Summary]
    command: str | None
    keeps_parts: bool


def write_if_changed(path: Path, content: bytes) -> None:
    """Writes a file, but leaves it and its date alone if nothing is new, so that later stages are not run again."""
    if not path.is_file() or path.read_bytes() != content:
        write_whole(path, content)


def _file_states(root: Path, paths: Iterable[Path]) -> list[tuple[str, object]]:
    """The name of each file, with something that changes when the file does.

    A table that a stage wrote counts by its content, so that one which comes out the same again sets nothing else
    going. Any other file counts by its size and date.
    """
    states: list[tuple[str, object]] = []
    for path in files_in(path for path in paths if path.exists()):
        name = str(path).removeprefix(str(root))
        if path.suffix == ".csv" and "results" in Path(name).parts[:2]:
            states.append((name, hashlib.sha256(path.read_bytes()).hexdigest()))
        else:
            stat = path.stat()
            states.append((name, (stat.st_size, stat.st_mtime_ns)))
    return states


def _key(task: Task, root: Path) -> str:
    root_prefix = str(root / "_")[:-1]  # with its separator, and empty if the root is "."
    settings = repr(task.settings).replace(root_prefix, "")
    described = repr((__version__, settings, _file_states(root, task.files)))
    return hashlib.sha256(described.encode()).hexdigest()


def _attempt(task: Task, folder: Path) -> Summary | InputError | RunError:
    """Returns an error in place of raising it, so that the tasks beside this one go on."""
    try:
        return task.call(out=folder)
    except (InputError, RunError) as error:
        return error


@dataclass
class Results:
    """What has come of each stage so far, by its name.

    Attributes
    ----------
    folder
        Holds a folder for each stage. `root` is the cruise's folder.
    summaries
        Of the stages that have a result. `rebuilt` names those that were run, and not recalled.
    skipped, failed
        A sentence for each stage that the data are too few for, and for each that failed.
    notes
        Sentences on what could not be done, and why, which head the report's warnings.
    bad_input
        The first failure that the user's input was the cause of.
    commands
        The command whose options each stage's messages speak of.
    origins
        For each table that a stage wrote, the user's files that it was made from.
    """

    folder: Path
    root: Path
    summaries: dict[str, Summary] = field(default_factory=dict)
    rebuilt: list[str] = field(default_factory=list)
    skipped: dict[str, str] = field(default_factory=dict)
    failed: dict[str, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    bad_input: InputError | None = None
    commands: dict[str, str | None] = field(default_factory=dict)
    origins: dict[Path, Sequence[Path]] = field(default_factory=dict)

    def run(self, tasks: Sequence[Task]) -> None:
        """Recalls the tasks that are up to date, and runs the others side by side."""
        due = []
        for task in tasks:
            self.commands[task.name] = task.command
            key = _key(task, self.root)
            if self.recall(task.name, key):
                continue
            due.append((task, key))
            folder = self.folder / task.name
            if task.keeps_parts and (folder / PARTS_FOLDER).is_dir():
                (folder / STAMP).unlink(missing_ok=True)
            else:
                self.remove(task.name)
        outcomes = in_processes([partial(_attempt, task, self.folder / task.name) for task, _ in due])
        for (task, key), outcome in zip(due, outcomes, strict=True):
            self._record(task, key, outcome)

    def _record(self, task: Task, key: str, outcome: Summary | InputError | RunError) -> None:
        if isinstance(outcome, InsufficientData):
            self.skip(task.name, task.title, self._in_users_terms(str(outcome), task.command))
            self.remove(task.name)
        elif isinstance(outcome, Exception):
            self.fail(task.name, task.title, outcome, task.command)
            self.remove(task.name)
        else:
            self.summaries[task.name] = outcome
            self.rebuilt.append(task.name)
            folder = self.folder / task.name
            files = [str(path.relative_to(folder)) for path in files_in([folder])]
            stamp = {"key": key, "files": files, "summary": outcome, "command": task.command}
            write_whole(folder / STAMP, json.dumps(stamp).encode())

    def recall(self, name: str, key: str | None = None) -> bool:
        """Takes up a stage's last result, if its files are there and, where a `key` is given, it was made with that."""
        folder = self.folder / name
        try:
            stamp = json.loads((folder / STAMP).read_text())
            is_current = key in (None, stamp["key"])
            if is_current and all((folder / file).is_file() for file in stamp["files"]):
                self.summaries[name] = stamp["summary"]
                self.commands.setdefault(name, stamp.get("command"))
                return True
        except (OSError, ValueError, KeyError, TypeError):
            pass
        return False

    def stored_names(self) -> list[str]:
        """The stages that have a stamp on disk, from this run or an earlier one."""
        return [stamp.parent.name for stamp in sorted(self.folder.glob(f"*/{STAMP}"))]

    def recall_all(self) -> None:
        """Takes up every stored result, whether or not its inputs have changed since."""
        for name in self.stored_names():
            self.recall(name)

    def remove(self, name: str) -> None:
        """Deletes a stage's folder, so that no result of an earlier run stands in for a missing one."""
        shutil.rmtree(self.folder / name, ignore_errors=True)

    def skip(self, name: str, title: str, reason: str) -> None:
        self.skipped[name] = f"{title} was skipped: {reason}."

    def fail(self, name: str, title: str, error: InputError | RunError, command: str | None = None) -> None:
        message = self._in_users_terms(str(error), command)
        self.failed[name] = f"{title} failed: {message.rstrip('.')}."
        self.notes.append(self.failed[name])
        if isinstance(error, InputError) and self.bad_input is None:
            self.bad_input = error if message == str(error) else InputError(message)

    def set_origin(self, table: Path, files: Sequence[Path]) -> None:
        """Records what a table was made from. If that is another of our tables, its origin is taken over."""
        self.origins[table] = self.origins.get(files[0], files) if files else files

    def warnings_of(self, name: str, without: Container[WarningKind | None] = ()) -> list[str]:
        """A stage's warnings as the user of a quick look should read them, `without` those of some kinds."""
        warnings = []
        for warning in stored_warnings(self.summaries[name]):
            if kind_of(warning) not in without:
                warnings.append(self._in_users_terms(warning, self.commands.get(name)))
        return warnings

    def _in_users_terms(self, text: str, command: str | None) -> str:
        """Names the user's files in place of our tables, and the cruise file's settings in place of options."""
        for table, files in self.origins.items():
            mention = re.escape(str(table)) + r"(, line \d+)?"
            replacement = listed(files, 3).replace("\\", r"\\")
            text = re.sub(mention, replacement, text)
        return with_usable_advice(text, partial(setting_for, step=command))
