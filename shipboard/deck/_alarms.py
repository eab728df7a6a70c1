"""Alarms, each of which stays until it is acknowledged. They are derived from the deck's journal alone.

An alarm is either an event, such as a misfire, or a condition that lasts, such as a low battery. Every change is a
journal entry, "alarm", "cleared" or "acknowledged", and a restart replays those entries.
"""

import contextlib
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from obsdeck.journals._journal import Entry


@dataclass
class Alarm:
    """`id` is new each time that it is raised, so that nobody acknowledges an occurrence that they have not seen.

    `lasting` is whether its cause still holds, and None for an event. `count` is how many events there have been.
    """

    id: int
    time_ns: int
    text: str
    lasting: bool | None
    count: int
    acknowledged: bool = False


def _is_showing(alarm: Alarm) -> bool:
    return bool(alarm.lasting) or not alarm.acknowledged


class Alarms:
    def __init__(self, entries: Iterable[Entry], enter: Callable[..., Entry]) -> None:
        """`enter` journals an entry of a kind, with fields, and raises OSError if it cannot."""
        self._by_key: dict[str, Alarm] = {}
        self._write_entry = enter
        self._last_id = 0
        for entry in entries:
            with contextlib.suppress(KeyError, TypeError, ValueError):
                self._apply(entry.kind, entry.time_ns, entry.fields)

    def _apply(self, kind: str, time_ns: int, fields: dict[str, Any]) -> None:
        if kind == "alarm":
            count = int(fields.get("count", 0))
            lasting = None if count else True
            self._last_id += 1
            self._by_key[str(fields["key"])] = Alarm(self._last_id, time_ns, str(fields["text"]), lasting, count)
        elif kind == "cleared":
            self._by_key[fields["key"]].lasting = False
        elif kind == "acknowledged":
            self._by_key[fields["key"]].acknowledged = True

    def _enter(self, now_ns: int, kind: str, **fields: Any) -> None:
        self._apply(kind, now_ns, fields)
        with contextlib.suppress(OSError):  # a full disk is itself an alarm, and must be shown
            self._write_entry(kind, **fields)

    def happened(self, key: str, text: str, now_ns: int, count: int | None = None) -> None:
        """Raises an alarm for an event.

        An event that will be seen again after a restart has a `count`, and is raised only if that has grown. One
        without is not raised again while it is still showing.
        """
        known = self._by_key.get(key)
        if known is None:
            is_new = True
        elif count is None:
            is_new = known.acknowledged
        else:
            is_new = count > known.count
        if is_new:
            earlier_count = known.count if known else 0
            self._enter(now_ns, "alarm", key=key, text=text, count=count or earlier_count + 1)

    def review(self, conditions: Mapping[str, str], now_ns: int, undecided: Callable[[str], bool]) -> None:
        """Raises the `conditions` that hold now, given as text by key, and clears those that no longer do.

        An alarm that is `undecided` cannot be judged, and stands.
        """
        for key, text in conditions.items():
            known = self._by_key.get(key)
            if known and _is_showing(known):
                known.text = text
                known.lasting = True
            else:
                self._enter(now_ns, "alarm", key=key, text=text)
        for key, alarm in self._by_key.items():
            if alarm.lasting and key not in conditions and not undecided(key):
                self._enter(now_ns, "cleared", key=key)

    def acknowledge(self, ids: Iterable[int], by: str, now_ns: int) -> None:
        seen = set(ids)
        for key, alarm in self._by_key.items():
            if alarm.id in seen and not alarm.acknowledged:
                self._enter(now_ns, "acknowledged", key=key, by=by)

    def showing(self) -> list[Alarm]:
        """The alarms not yet acknowledged, newest first; then the acknowledged ones whose cause lasts."""
        shown = filter(_is_showing, self._by_key.values())
        return sorted(shown, key=lambda alarm: (alarm.acknowledged, -alarm.id))
