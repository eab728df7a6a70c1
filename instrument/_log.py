"""The recorder's journal, which must never stop the recording."""

from collections import deque
from collections.abc import Callable
from pathlib import Path
from typing import Any

from firmware_host._program import Now
from obsdeck._journal import Journal
from obsdeck._time import SECOND

_REPEAT_NS = 600 * SECOND


class Log:
    """Entries that cannot be written wait in memory. The same text is entered once in ten minutes, with a count."""

    def __init__(self, path: Path, echo: Callable[[str], None]) -> None:
        self._journal = Journal(path)
        self._echo = echo
        self._waiting: deque[tuple[int, str, dict[str, Any]]] = deque(maxlen=1000)
        self._recent: dict[str, tuple[int, int]] = {}

    def enter(self, now: Now, kind: str, text: str, **fields: Any) -> None:
        """An entry with fields is a record of its own, and is never taken for a repeat."""
        if not fields:
            last_ns, repeats = self._recent.get(text, (now.steady_ns - _REPEAT_NS, 0))
            if now.steady_ns - last_ns < _REPEAT_NS:
                self._recent[text] = last_ns, repeats + 1
                return
            self._recent = dict(list(self._recent.items())[-200:]) | {text: (now.steady_ns, 0)}
            fields = {"repeats": repeats} if repeats else {}
        self._echo(f"{'ALARM' if kind == 'alarm' else kind}: {text}")
        self._waiting.append((now.wall_ns, kind, {"text": text, **fields}))
        self.retry()

    def retry(self) -> None:
        while self._waiting:
            time_ns, kind, fields = self._waiting[0]
            try:
                self._journal.append(time_ns, kind, **fields)
            except OSError:
                return
            self._waiting.popleft()
