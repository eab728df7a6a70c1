"""The recorder's journal, which must never stop the recording."""

from collections import deque
from collections.abc import Callable
from pathlib import Path
from typing import Any

from firmware_host.links._program import Now
from obsdeck.basics._time import SECOND
from obsdeck.journals._journal import Journal

_REPEAT_NS = 600 * SECOND  # within which the same text is only counted
_MOST_TEXTS_REMEMBERED = 200
_MOST_UNWRITTEN = 1000  # entries; beyond that the oldest are dropped


class Log:
    """Entries that cannot be written wait in memory. The same text is entered once in ten minutes, with a count."""

    def __init__(self, path: Path, echo: Callable[[str], None]) -> None:
        self._journal = Journal(path)
        self._echo = echo
        self._unwritten: deque[tuple[int, str, dict[str, Any]]] = deque(maxlen=_MOST_UNWRITTEN)
        self._recent: dict[str, tuple[int, int]] = {}  # by text: the steady time of its entry, and its repeats since

    def enter(self, now: Now, kind: str, text: str, **fields: Any) -> None:
        """Echo and journal an entry. One with fields is a record of its own, and is never taken for a repeat."""
        if not fields:
            entered_ns, repeats = self._recent.get(text, (now.steady_ns - _REPEAT_NS, 0))
            if now.steady_ns - entered_ns < _REPEAT_NS:
                self._recent[text] = entered_ns, repeats + 1
                return
            self._recent = dict(list(self._recent.items())[-_MOST_TEXTS_REMEMBERED:])
            self._recent[text] = now.steady_ns, 0
            if repeats:
                fields = {"repeats": repeats}
        label = "ALARM" if kind == "alarm" else kind
        self._echo(f"{label}: {text}")
        self._unwritten.append((now.wall_ns, kind, {"text": text, **fields}))
        self.retry()

    def retry(self) -> None:
        """Write the entries that wait in memory, in order, as far as the disk allows."""
        while self._unwritten:
            time_ns, kind, fields = self._unwritten[0]
            try:
                self._journal.append(time_ns, kind, **fields)
            except OSError:
                return
            self._unwritten.popleft()
