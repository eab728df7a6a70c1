"""A row of the table of stages, and how it is turned into tasks."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import shipboard
from shipboard.jobs._output import Summary
from shipboard.quicklook._results import Task
from shipboard.quicklook._state import Input, Piece, State
from shipboard.quicklook._step_settings import EXCLUSIVE_OPTIONS, function_of, step_options

OPTIONS_FOR_HANDED_GATHERS = "headers", "reduced_m_s"  # how to read them, which does not apply to our own


@dataclass(frozen=True)
class Stage:
    """One row. An `Input` is a function that takes a value from the state of the run, once the row is reached.

    Attributes
    ----------
    name
        The stage's folder under results/, and its key in the summary. Two rows may be alternatives of one name.
    title
        The subject of the report's sentences about it, as in "The profile was skipped".
    command
        The obsdeck command that it runs. The options that cruise.toml sets for that command override `inputs`.
    function
        What is called, as `function(out=folder, **keywords)`. By default it is the command's own function.
    inputs
        Keyword arguments. The stage is run again when one of them, or a file that it names, has changed.
    extra
        Further keyword arguments, which are not watched for changes, and are not given to a command with --cruise.
    watches
        Further files and values whose change runs the stage again. They stand for what it reads through `extra`.
    when
        The stage is passed over in silence unless all of these are true, or not empty.
    needs_picks
        Without picks of any of these phases, the report says that the stage was skipped.
    split
        Divides the stage into pieces, such as one for each day, which run side by side in folders of their own.
    reuse
        The command finds its earlier results in its folder, and redoes only the stations that have changed.
    advice_for
        For a stage with no command, the command whose options its messages speak of.
    origins
        For each table that it writes, the user's files behind it. Messages name those in place of the table.
    publishes
        Its files that are copied to the top of results/, unless a later stage has one of the same name.
    shown
        Whether the console shows its figures and findings.
    then
        Called after the stage and those beside it, whatever came of it, to judge the result or to add a note.
    """

    name: str
    title: str
    command: str | None = None
    function: Callable[..., Summary] | None = None
    inputs: Mapping[str, Input] = field(default_factory=dict)
    extra: Mapping[str, Input] = field(default_factory=dict)
    watches: Sequence[Input] = ()
    when: Sequence[Input] = ()
    needs_picks: Sequence[str] = ()
    split: Callable[[State], list[Piece]] | None = None
    reuse: bool = False
    advice_for: str | None = None
    origins: Mapping[str, Input] = field(default_factory=dict)
    publishes: Sequence[str] = ()
    shown: bool = False
    then: Callable[[State], None] | None = None

    def is_ready(self, state: State) -> bool:
        return all(condition(state) for condition in self.when)

    def tasks(self, state: State) -> list[Task]:
        """The work of a stage that is ready. If it lacks its picks there is none, and the reason is recorded."""
        if self.needs_picks and not state.has_picks_of(self.needs_picks):
            state.results.skip(self.name, self.title, f"there are no {' or '.join(self.needs_picks)} picks")
            return []
        pieces = self.split(state) if self.split else [Piece()]
        return [self._task(state, piece) for piece in pieces]

    def finish(self, state: State) -> None:
        for table, files in self.origins.items():
            state.results.set_origin(state.results.folder / self.name / table, files(state))
        if self.then:
            self.then(state)

    def _task(self, state: State, piece: Piece) -> Task:
        if self.command:
            keywords = available_values(self.inputs, state) | piece.keywords
            keywords = _with_options(keywords, self.command, state)
        else:
            keywords = _values(self.inputs, state) | piece.keywords
        watched = piece.watched
        if watched is None:
            watched = [*keywords.values(), *(watch(state) for watch in self.watches)]
        # Files count by their state on disk, and everything else by its value.
        settings = [None if _is_files(value) else value for value in watched]
        if self.command and piece.watched is None:
            settings.append(keywords)

        arguments = _values(self.extra, state) | keywords
        if self.reuse:
            arguments["reuse"] = True
        function = self.function or function_of(str(self.command))
        return Task(
            name=self.name + piece.suffix,
            title=f"{self.title} {piece.subject}" if piece.subject else self.title,
            files=list(_files_among(watched)),
            settings=settings,
            call=partial(function, **arguments),
            command=self.command or self.advice_for,
            keeps_parts=self.reuse,
        )


def _values(inputs: Mapping[str, Input], state: State) -> dict[str, Any]:
    return {keyword: source(state) for keyword, source in inputs.items()}


def available_values(inputs: Mapping[str, Input], state: State) -> dict[str, Any]:
    """The inputs that the cruise has so far. For the others, a command's own defaults apply."""
    values = _values(inputs, state)
    return {keyword: value for keyword, value in values.items() if value is not None and value != []}


def _with_options(keywords: dict[str, Any], command: str, state: State) -> dict[str, Any]:
    """The keywords, overridden by the options that cruise.toml sets for the command."""
    options = step_options(state.cruise, command)
    for pair in EXCLUSIVE_OPTIONS:
        if options.keys() & set(pair):
            keywords = {name: value for name, value in keywords.items() if name not in pair}
    if "gathers" in state.results.summaries:
        options = {name: value for name, value in options.items() if name not in OPTIONS_FOR_HANDED_GATHERS}
    return keywords | options


def _is_files(value: Any) -> bool:
    if isinstance(value, list):
        return all(isinstance(item, Path) for item in value)
    return isinstance(value, Path)


def _files_among(values: Iterable[Any]) -> Iterator[Path]:
    for value in values:
        if isinstance(value, Path):
            yield value
        elif isinstance(value, list):
            yield from _files_among(value)
        elif isinstance(value, shipboard.HeaderOverrides):
            yield from _files_among(vars(value).values())
