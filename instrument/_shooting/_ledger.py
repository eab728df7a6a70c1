"""What the controller must remember, derived from its journal alone, so that a restart recalls it exactly."""

from collections import deque
from pathlib import Path
from typing import Any

from obsdeck._errors import InputError
from obsdeck._journal import Entry, Journal, read_journal
from obsdeck._shot_records import Shot, shot_from, shots_in
from obsdeck._time import parse_time

_DOUBTS = {
    "intent": "the controller stopped during shot {shot}",
    "unknown": "it is not known whether shot {shot} fired",
    "misfire": "shot {shot} was triggered but gave no time break",
    "release": "the controller stopped while releasing source {slot}",
    "unconfirmed": "the release of source {slot} was not confirmed",
    "damaged": "the journal was damaged since the last arming, so shot {shot} may have fired",
}


def _is_damaged_since_arming(path: Path, entries: list[Entry]) -> bool:
    """An earlier line cannot have held a lockout or a shutdown that still stands, or there had been no arming."""
    settled = max((entry.line for entry in entries if entry.kind in ("armed", "damaged")), default=0)
    whole = {entry.line for entry in entries}
    lines = enumerate(path.read_bytes().splitlines(), 1)
    return any(line.strip() and number > settled and number not in whole for number, line in lines)


class Ledger:
    """Entries that cannot be written wait in memory, and `fault` says why until they have been.

    A dry run's ledger is given the cruise's own as `real`, since a marine-mammal shutdown belongs to the cruise.
    `warnings` name the journal's damaged lines.
    """

    def __init__(self, path: Path, first_shot: int, real: "Ledger | None" = None) -> None:
        self.fault = self.doubt = ""
        self.next_shot, self.slots_used, self.hanging = first_shot, 0, False
        self.mammals: str | None = None
        self.intent: dict[str, Any] = {}  # of the latest shot, until it is known to have fired or not
        self.shots: list[Shot] = []
        self._journal = Journal(path)
        self._waiting: deque[tuple[int, str, dict[str, Any]]] = deque()
        self.last_fired: dict[str, Any] = {}
        self.last_token = self._shutdown_token = 0
        self.release_token: int | None = None  # of the latest release, until it is confirmed
        self._was_hanging = False
        self._real = real
        entries, self.warnings = read_journal(path) if path.exists() else ([], [])
        self.ends_damaged = bool(self.warnings) and _is_damaged_since_arming(path, entries)
        self.highest_shot: int | None = None
        shots_in(entries, path)
        for entry in entries:
            try:
                self._apply(entry.kind, entry.fields)
            except (KeyError, TypeError, ValueError) as error:
                raise InputError(
                    f"this {entry.kind} entry has a missing or wrong value: {error}", path, entry.line
                ) from None
        if real:
            self.mammals = real.mammals

    def _apply(self, kind: str, fields: dict[str, Any]) -> None:
        if kind in _DOUBTS:
            self.doubt = _DOUBTS[kind].format(**fields)
        elif kind in ("acknowledged", "released", "release_cancelled", "shot", "cancelled") and not fields.get("late"):
            self.doubt = ""
        self.last_token = max(self.last_token, fields.get("token", 0))
        if "shot" in fields:
            self.highest_shot = max(self.highest_shot or 0, fields["shot"])
            self.next_shot = max(self.next_shot, fields["shot"] + 1)
        if kind == "intent":
            self.intent, self._was_hanging = fields, self.hanging
        elif kind in ("shot", "cancelled", "misfire", "unknown") and self.intent.get("shot") == fields["shot"]:
            self._settle(kind, fields)
        elif kind in ("release", "release_cancelled"):
            self.slots_used, self.release_token = fields["slot"] - (kind != "release"), fields.get("token")
            self.intent = {}
        elif kind == "released":
            self.hanging, self.release_token = True, None
        elif kind == "reloaded":
            self.slots_used, self.hanging, self._was_hanging, self.release_token = 0, False, False, None
        elif kind == "mammals":
            self.mammals, self.last_fired, self._shutdown_token = fields["reason"], {}, self.last_token
        elif kind == "all_clear":
            self.mammals = None

    def _settle(self, outcome: str, fields: dict[str, Any]) -> None:
        if self.shots and self.shots[-1].shot == fields["shot"]:
            self.shots.pop()
        self.shots.append(shot_from(self.intent | fields, outcome))
        self.hanging = self._was_hanging and outcome == "cancelled"
        if outcome == "shot" and self.intent["token"] > self._shutdown_token:
            self.last_fired = self.intent
        if outcome in ("shot", "cancelled"):
            self.intent = {}

    @property
    def last_fired_ns(self) -> int | None:
        return parse_time(self.last_fired["planned"]) if self.last_fired else None

    def enter(self, time_ns: int, kind: str, **fields: Any) -> bool:
        """Whether the entry, and all before it, are on disk."""
        self._apply(kind, fields)
        self._waiting.append((time_ns, kind, fields))
        if self._real and kind in ("mammals", "all_clear"):
            self._real.enter(time_ns, kind, **fields)
        return self.retry()

    def retry(self) -> bool:
        while self._waiting:
            time_ns, kind, fields = self._waiting[0]
            try:
                self._journal.append(time_ns, kind, **fields)
            except OSError as error:
                self.fault = (error.strerror or str(error)).lower()
                return False
            self._waiting.popleft()
        self.fault = self._real.fault if self._real and not self._real.retry() else ""
        return not self.fault
