"""What the controller must remember, derived from its journal alone, so that a restart recalls it exactly."""

from collections import deque
from pathlib import Path
from typing import Any

from obsdeck._errors import InputError
from obsdeck._journal import Journal, read_journal
from obsdeck._shot_records import Shot, shot_from, shots_in
from obsdeck._time import parse_time

_DOUBTS = {
    "intent": "the controller stopped during shot {shot}",
    "unknown": "it is not known whether shot {shot} fired",
    "misfire": "shot {shot} was triggered but gave no time break",
    "release": "the controller stopped while releasing source {slot}",
    "unconfirmed": "the release of source {slot} was not confirmed",
    "damaged": "the end of the journal was damaged, so shot {shot} may have fired",
}


class Ledger:
    """Entries that cannot be written wait in memory, and `fault` says why until they have been."""

    def __init__(self, path: Path, first_shot: int) -> None:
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
        entries = read_journal(path)[0] if path.exists() else []
        lines = path.read_bytes().rstrip().splitlines() if path.exists() else []
        self.ends_damaged = len(lines) > (entries[-1].line if entries else 0)
        shots_in(entries, path)
        for entry in entries:
            try:
                self._apply(entry.kind, entry.fields)
            except (KeyError, TypeError, ValueError) as error:
                raise InputError(
                    f"this {entry.kind} entry has a missing or wrong value: {error}", path, entry.line
                ) from None

    def _apply(self, kind: str, fields: dict[str, Any]) -> None:
        if kind in _DOUBTS:
            self.doubt = _DOUBTS[kind].format(**fields)
        elif kind in ("acknowledged", "released", "release_cancelled", "shot", "cancelled") and not fields.get("late"):
            self.doubt = ""
        self.last_token = max(self.last_token, fields.get("token", 0))
        self.next_shot = max(self.next_shot, fields.get("shot", -1) + 1)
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
        self.fault = ""
        return True
