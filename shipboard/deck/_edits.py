"""A person's changes to the picks. They live in the cruise's edited_picks.csv, which `quicklook` reads too; the
deck's journal holds what each replaced, for undoing it."""

import math
from collections.abc import Callable, Iterable
from typing import Any

from obsdeck._cruise import Cruise
from obsdeck._errors import InputError
from obsdeck._files import staged
from obsdeck._journal import Entry
from obsdeck._json import plain
from shipboard.deck._folder import stamp
from shipboard.deck._store import Pick, Trace
from shipboard.formats._edited_picks import AHEAD, COLUMNS, PERSON, Key, Row, edits_in, key_of, retimed, write_rows

PHASES = "P", "W", "WW", "S", "Scholte"


class Edits:
    """`done` lists the journal entries of the edits that can still be undone, the latest last."""

    def __init__(self, cruise: Cruise, entries: Iterable[Entry], enter: Callable[..., Entry]) -> None:
        self._path, self._enter, self._stamp = cruise.edited_picks, enter, None
        self._rows: dict[Key, Row] = {}
        self.done: list[Entry] = []
        for entry in entries:
            if entry.kind == "edit" and {"shot", "station", "phase", "before"} <= entry.fields.keys():
                self.done.append(entry)
            elif entry.kind == "undo" and self.done:
                self.done.pop()

    def follow(self) -> bool:
        """Whether another program changed the file. Raises InputError if it cannot be read."""
        if (now := stamp(self._path)) == self._stamp:
            return False
        self._rows = edits_in(self._path)
        self._stamp = now  # type: ignore[assignment]
        return True

    def _write(self, key: Key, row: Row | None) -> None:
        rows = {other: own for other, own in self._rows.items() if other != key} | ({key: row} if row else {})
        with staged(self._path.parent) as folder:
            write_rows(folder / self._path.name, rows.values())
        self.follow()

    def shown(self, trace: Trace, automatic: Iterable[Pick]) -> dict[str, dict[str, Any]]:
        """By phase. One that a person deleted has no time."""
        picks = {
            phase: {"time_s": time_s, "sigma_s": sigma_s, "edited": False}
            for id, phase, time_s, sigma_s, _ in automatic
            if id == trace.id
        }
        for phase in PHASES if self._rows else ():
            if row := self._rows.get(key_of({"shot": trace.shot, "station": trace.station, "phase": phase})):
                row = retimed(row, trace.ahead_s)
                picks[phase] = plain({"time_s": row["time_s"], "sigma_s": row["sigma_s"], "edited": True})
        return picks

    def change(self, trace: Trace, automatic: list[Pick], phase: str, time_s: float | None, by: str) -> None:
        """With no time, the pick is deleted. A moved pick keeps its sigma, down to a sample."""
        if time_s is not None and not 0 <= time_s - trace.start_s <= trace.length / trace.rate_hz:
            raise InputError(f"{time_s:g} s is outside the trace")
        self.follow()
        old = self.shown(trace, automatic).get(phase, {})
        if time_s is None and old.get("time_s") is None:
            raise InputError(f"there is no {phase} pick on shot {trace.shot}")
        names = {"shot": trace.shot, "station": trace.station, "phase": phase}
        before = self._rows.get(key_of(names))
        row: Row = (before or dict.fromkeys(COLUMNS, "")) | names | {"picker": PERSON, AHEAD: trace.ahead_s}
        if time_s is None:
            row |= dict.fromkeys(("time_s", "sigma_s", "quality"), math.nan)
        else:
            row |= {"time_s": time_s, "sigma_s": max(old.get("sigma_s") or math.nan, 1 / trace.rate_hz)}
        verb = "delete" if time_s is None else "add" if old.get("time_s") is None else "move"
        self.done.append(self._enter("edit", **names, verb=verb, time_s=time_s, before=plain(before), by=by))
        self._write(key_of(names), row)

    def undo(self, number: int, by: str) -> None:
        """`number` is how many edits the person saw, so that two people cannot undo two by meaning the same one."""
        if not self.done or number != len(self.done):
            raise InputError("there is nothing to undo" if not self.done else "someone has edited since; look again")
        self.follow()
        fields = self.done[-1].fields
        before = fields["before"] and {name: math.nan if v is None else v for name, v in fields["before"].items()}
        self._write(key_of(fields), before)
        self._enter("undo", by=by)
        self.done.pop()
