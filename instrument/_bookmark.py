"""What a recorder must know of its last run, which the archive cannot tell once a clock has been wrong."""

import json
from dataclasses import asdict, dataclass, field
from pathlib import Path

from obsdeck._errors import InputError
from obsdeck._files import write_whole

NAME = ".bookmark.json"
VERSION = 1


@dataclass
class Bookmark:
    """`ends_ns` has the end of each stream's last samples, which need not be its latest in time.

    At `heard_ns` of the host's steady clock, the digitizer's clock was `lead_ns` ahead of that, and the host's wall
    clock `host_lead_ns` ahead. Since the digitizer's clock was last known to be right, it had jumped by `stepped_ns`
    according to its samples, and by `off_ns` according to its reports. It had been compared with GPS `comparisons`
    times.
    """

    ends_ns: dict[str, int] = field(default_factory=dict)
    heard_ns: int = 0
    lead_ns: int | None = None
    host_lead_ns: int = 0
    stepped_ns: int = 0
    off_ns: int = 0
    comparisons: int = 0

    def save(self, folder: Path) -> None:
        write_whole(folder / NAME, json.dumps({"version": VERSION, **asdict(self)}).encode())


def read_bookmark(folder: Path) -> Bookmark:
    """An empty one if there is none, or it is damaged: a recording must start all the same."""
    try:
        fields = json.loads((folder / NAME).read_bytes())
        if fields.pop("version") > VERSION:
            raise InputError("was written by a newer obsdeck", folder / NAME)
        return Bookmark(**fields)
    except (OSError, ValueError, KeyError, TypeError, AttributeError):
        return Bookmark()
