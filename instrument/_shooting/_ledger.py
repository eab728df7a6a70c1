"""What the controller must remember, derived from its journal alone, so that a restart recalls it exactly.

Every entry passes through `Ledger._apply`, both when it is first made and when the journal is replayed at start-up.
docs/formats.md lists the kinds of entry and their fields.
"""

import re
from collections import deque
from pathlib import Path
from typing import Any

from obsdeck.basics._errors import InputError
from obsdeck.basics._time import parse_time
from obsdeck.journals._journal import Entry, Journal, read_journal
from obsdeck.journals._shot_records import Shot, shot_from, shots_in

# The kinds of entry that leave a shot or a release unresolved, each with the reason that a lockout then gives.
_LOCKOUT_REASONS = {
    "intent": "the controller stopped during shot {shot}",
    "unknown": "it is not known whether shot {shot} fired",
    "misfire": "shot {shot} was triggered but gave no time break",
    "release": "the controller stopped while releasing source {slot}",
    "unconfirmed": "the release of source {slot} was not confirmed",
    "damaged": "the journal was damaged since the last arming, so shot {shot} may have fired",
}
_RESOLVING_KINDS = ("acknowledged", "released", "release_cancelled", "shot", "cancelled")  # unless they came late
_SHOT_OUTCOMES = ("shot", "cancelled", "misfire", "unknown")


def _damaged_since_arming(path: Path, entries: list[Entry]) -> list[bytes]:
    """The journal's unreadable lines since the last arming, or since damage was last journalled.

    An earlier line cannot have held a lockout or a shutdown that still stands, or there had been no arming.
    """
    settled_lines = [entry.line for entry in entries if entry.kind in ("armed", "damaged")]
    last_settled_line = max(settled_lines, default=0)
    readable_lines = {entry.line for entry in entries}
    damaged = []
    for number, line in enumerate(path.read_bytes().splitlines(), 1):
        if line.strip() and number > last_settled_line and number not in readable_lines:
            damaged.append(line)
    return damaged


def may_be_a_shutdown(damaged_line: bytes) -> bool:
    """Whether a damaged line may have been a marine-mammal shutdown: it may, unless another kind can still be read."""
    kinds = re.findall(rb'"kind": "(\w+)"', damaged_line)
    return not kinds or b"mammals" in kinds


class Ledger:
    """The shot journal, and the state that follows from it.

    Entries that cannot be written wait in memory, and `fault` says why until they have been. A dry run's ledger is
    given the cruise's own as `real`, since a marine-mammal shutdown belongs to the cruise. `warnings` name the
    journal's damaged lines. A token is the number by which the firing box knows a shot or a release.
    """

    def __init__(self, path: Path, first_shot: int, real: "Ledger | None" = None) -> None:
        self.fault = ""
        self.lockout_reason = ""  # what is unresolved, and so the reason for a lockout now or at a restart
        self.mammals: str | None = None  # the sighting, while a shutdown is on
        self.unseen_hold = ""  # the reason of an external hold, until it has refused an arming
        self.altimeter_doubt = ""  # the evidence that stands against the altimeter
        self.gps_step_s = 0.0  # the sum of the steps in GPS time, since a person last trusted it

        self.next_shot = first_shot
        self.highest_shot: int | None = None
        self.intent: dict[str, Any] = {}  # of the latest shot, until it is known to have fired or not
        self.last_fired: dict[str, Any] = {}  # the intent of the last shot fired since any shutdown
        self.shots: list[Shot] = []
        self._last_token = 0
        self._token_at_shutdown = 0

        self.slots_used = 0  # of a towed frame's magazine
        self.hanging = False  # whether a towed source has been released and not yet fired
        self.release_token: int | None = None  # of the latest release, until it is confirmed
        self._hanging_at_intent = False

        self._journal = Journal(path)
        self._unwritten: deque[tuple[int, str, dict[str, Any]]] = deque()
        self._real = real
        entries, self.warnings = read_journal(path) if path.exists() else ([], [])
        self.damaged_since_arming = _damaged_since_arming(path, entries) if self.warnings else []
        self._replay(entries, path)
        if real:
            self.mammals = real.mammals

    def _replay(self, entries: list[Entry], path: Path) -> None:
        shots_in(entries, path)  # for its InputError, if the entries of a shot cannot be read
        for entry in entries:
            try:
                self._apply(entry.kind, entry.fields)
            except (KeyError, TypeError, ValueError) as error:
                cause = f"this {entry.kind} entry has a missing or wrong value: {error}"
                raise InputError(cause, path, entry.line) from None

    def _apply(self, kind: str, fields: dict[str, Any]) -> None:
        """Bring the state up to date with one entry."""
        if kind in _LOCKOUT_REASONS:
            self.lockout_reason = _LOCKOUT_REASONS[kind].format(**fields)
        elif kind in _RESOLVING_KINDS and not fields.get("late"):
            self.lockout_reason = ""
        self._last_token = max(self._last_token, fields.get("token", 0))
        if "shot" in fields:
            self.highest_shot = max(self.highest_shot or 0, fields["shot"])
            self.next_shot = max(self.next_shot, fields["shot"] + 1)
        self._apply_to_source(kind, fields)
        self._apply_to_holds(kind, fields)

    def _apply_to_source(self, kind: str, fields: dict[str, Any]) -> None:
        if kind == "intent":
            self.intent = fields
            self._hanging_at_intent = self.hanging
        elif kind in _SHOT_OUTCOMES and self.intent.get("shot") == fields["shot"]:
            self._apply_outcome(kind, fields)
        elif kind in ("release", "release_cancelled"):
            given_back = 1 if kind == "release_cancelled" else 0
            self.slots_used = fields["slot"] - given_back
            self.release_token = fields.get("token")
            self.intent = {}
        elif kind == "released":
            self.hanging = True
            self.release_token = None
        elif kind == "reloaded":
            self.slots_used = 0
            self.hanging = False
            self._hanging_at_intent = False
            self.release_token = None

    def _apply_outcome(self, outcome: str, fields: dict[str, Any]) -> None:
        """Settle the intent. After a misfire or an unknown outcome it is kept, since a late answer may replace that."""
        if self.shots and self.shots[-1].shot == fields["shot"]:
            self.shots.pop()
        self.shots.append(shot_from(self.intent | fields, outcome))
        self.hanging = self._hanging_at_intent and outcome == "cancelled"
        if outcome == "shot" and self.intent["token"] > self._token_at_shutdown:
            self.last_fired = self.intent
        if outcome in ("shot", "cancelled"):
            self.intent = {}

    def _apply_to_holds(self, kind: str, fields: dict[str, Any]) -> None:
        if kind == "mammals":
            self.mammals = fields["reason"]
            self.last_fired = {}  # so that a new soft start follows
            self._token_at_shutdown = self._last_token
        elif kind == "all_clear":
            self.mammals = None
        elif kind == "disarmed" and fields.get("from_afar"):
            self.unseen_hold = fields["reason"]
        elif kind == "hold_seen":
            self.unseen_hold = ""
        elif kind == "altimeter_doubt":
            self.altimeter_doubt = fields["reason"]
        elif kind == "time_step":
            self.gps_step_s += fields["step_s"]
        elif kind == "time_trusted":
            self.gps_step_s = 0.0

    @property
    def last_fired_ns(self) -> int | None:
        return parse_time(self.last_fired["planned"]) if self.last_fired else None

    def new_token(self, utc_ns: int) -> int:
        """A token greater than any in the journal: this time in milliseconds, unless that is too small."""
        return max(utc_ns // 1_000_000, self._last_token + 1)

    def enter(self, time_ns: int, kind: str, **fields: Any) -> bool:
        """Apply an entry and append it to the journal. Returns whether it, and all before it, are on disk."""
        self._apply(kind, fields)
        self._unwritten.append((time_ns, kind, fields))
        if self._real and kind in ("mammals", "all_clear"):
            self._real.enter(time_ns, kind, **fields)
        return self.retry()

    def retry(self) -> bool:
        """Write the entries that wait in memory, in order. Returns whether all are on disk."""
        while self._unwritten:
            time_ns, kind, fields = self._unwritten[0]
            try:
                self._journal.append(time_ns, kind, **fields)
            except OSError as error:
                self.fault = (error.strerror or str(error)).lower()
                return False
            self._unwritten.popleft()
        if self._real and not self._real.retry():
            self.fault = self._real.fault
        else:
            self.fault = ""
        return not self.fault
