"""A person's changes to the picks.

They live in the cruise's edited_picks.csv, which `quicklook` reads too. The deck's journal holds what each replaced,
for undoing it.
"""

import math
from collections.abc import Callable, Iterable
from typing import Any

from obsdeck.basics._errors import InputError
from obsdeck.basics._files import staged
from obsdeck.basics._json import plain
from obsdeck.cruise._cruise import Cruise
from obsdeck.journals._journal import Entry
from shipboard.deck._folder import FileStamp, file_stamp
from shipboard.deck._store import Pick, Trace
from shipboard.formats.picks._edited_picks import (
    AHEAD,
    COLUMNS,
    PERSON,
    Key,
    Row,
    edits_in,
    key_of,
    retimed,
    write_rows,
)

PHASES = "P", "W", "WW", "S", "Scholte"  # that a person may pick


class Edits:
    """`done` lists the journal entries of the edits that can still be undone, the latest last."""

    def __init__(self, cruise: Cruise, entries: Iterable[Entry], enter: Callable[..., Entry]) -> None:
        """`entries` are the deck's journal so far, and `enter` adds one."""
        self._path = cruise.edited_picks
        self._enter = enter
        self._stamp: FileStamp = None
        self._rows: dict[Key, Row] = {}
        self.done: list[Entry] = []
        for entry in entries:
            if entry.kind == "edit" and {"shot", "station", "phase", "before"} <= entry.fields.keys():
                self.done.append(entry)
            elif entry.kind == "undo" and self.done:
                self.done.pop()

    def follow(self) -> bool:
        """Reads the file again if it has changed, and returns whether it had. Raises InputError if it cannot."""
        stamp = file_stamp(self._path)
        if stamp == self._stamp:
            return False
        self._rows = edits_in(self._path)
        self._stamp = stamp
        return True

    def _write(self, key: Key, row: Row | None) -> None:
        """Puts a row last in the file, in place of any with its key. With no row, that one is only taken out."""
        rows = dict(self._rows)
        rows.pop(key, None)
        if row:
            rows[key] = row
        with staged(self._path.parent) as folder:
            write_rows(folder / self._path.name, rows.values())
        self.follow()

    def shown(self, trace: Trace, automatic: Iterable[Pick]) -> dict[str, dict[str, Any]]:
        """A trace's picks by phase, with edits in place of the `automatic` ones. One that was deleted has no time."""
        picks = {}
        for trace_id, phase, time_s, sigma_s, _ in automatic:
            if trace_id == trace.id:
                picks[phase] = {"time_s": time_s, "sigma_s": sigma_s, "edited": False}
        if not self._rows:
            return picks
        for phase in PHASES:
            row = self._rows.get(key_of({"shot": trace.shot, "station": trace.station, "phase": phase}))
            if row:
                row = retimed(row, trace.ahead_s)
                picks[phase] = plain({"time_s": row["time_s"], "sigma_s": row["sigma_s"], "edited": True})
        return picks

    def change(self, trace: Trace, automatic: list[Pick], phase: str, time_s: float | None, by: str) -> None:
        """Moves or adds a pick or, with no time, deletes it. A moved pick keeps its sigma, down to one sample."""
        if time_s is not None and not 0 <= time_s - trace.start_s <= trace.length / trace.rate_hz:
            raise InputError(f"{time_s:g} s is outside the trace")
        self.follow()
        old_pick = self.shown(trace, automatic).get(phase, {})
        was_picked = old_pick.get("time_s") is not None
        if time_s is None and not was_picked:
            raise InputError(f"there is no {phase} pick on shot {trace.shot}")

        names = {"shot": trace.shot, "station": trace.station, "phase": phase}
        old_row = self._rows.get(key_of(names))
        row: Row = dict(old_row or dict.fromkeys(COLUMNS, ""))
        row |= names | {"picker": PERSON, AHEAD: trace.ahead_s}
        if time_s is None:
            verb = "delete"
            row |= dict.fromkeys(("time_s", "sigma_s", "quality"), math.nan)
        else:
            verb = "move" if was_picked else "add"
            old_sigma_s = old_pick.get("sigma_s") or math.nan
            row |= {"time_s": time_s, "sigma_s": max(old_sigma_s, 1 / trace.rate_hz)}  # which keeps a NaN
        self.done.append(self._enter("edit", **names, verb=verb, time_s=time_s, before=plain(old_row), by=by))
        self._write(key_of(names), row)

    def undo(self, number: int, by: str) -> None:
        """Takes back the latest edit.

        `number` is how many edits the person saw, so that two people who mean the same one do not undo two.
        """
        if not self.done:
            raise InputError("there is nothing to undo")
        if number != len(self.done):
            raise InputError("someone has edited since; look again")
        self.follow()
        edit = self.done[-1].fields
        old_row = None
        if edit["before"]:  # in which JSON has null for NaN
            old_row = {name: math.nan if value is None else value for name, value in edit["before"].items()}
        self._write(key_of(edit), old_row)
        self._enter("undo", by=by)
        self.done.pop()
