"""What a recorder must know of its last run, which the archive cannot tell once a clock has been wrong."""

import json
from dataclasses import asdict, dataclass, field
from pathlib import Path

from obsdeck.basics._errors import InputError
from obsdeck.basics._files import write_whole

NAME = ".bookmark.json"
VERSION = 1


@dataclass
class Bookmark:
    """Where each stream ended, and what is known of the digitizer's clock. The fields are the keys of the file.

    ends_ns       By stream name, the end of the last samples on disk. After a jump back, these are not the latest.
    heard_ns      The time, on the host's steady clock, at which the two leads were noted.
    lead_ns       The digitizer's clock minus the steady clock, or None if that is unknown.
    host_lead_ns  The host's wall clock minus its steady clock. A change shows that the host has been restarted.
    stepped_ns    How far the clock has jumped since it was last known to be right, according to its samples.
    off_ns        The same, according to the digitizer's reports of its clock.
    comparisons   How often the clock had been compared with GPS. A new comparison makes it known to be right.
    unjudged_ns   A step in the samples' times that was not yet known to be a jump or a loss.
    """

    ends_ns: dict[str, int] = field(default_factory=dict)
    heard_ns: int = 0
    lead_ns: int | None = None
    host_lead_ns: int = 0
    stepped_ns: int = 0
    off_ns: int = 0
    comparisons: int = 0
    unjudged_ns: int | None = None

    def save(self, folder: Path) -> None:
        fields = {"version": VERSION, **asdict(self)}
        write_whole(folder / NAME, json.dumps(fields).encode())


def read_bookmark(folder: Path) -> Bookmark:
    """The folder's bookmark, or an empty one if that is missing or damaged: a recording must start all the same."""
    try:
        fields = json.loads((folder / NAME).read_bytes())
        if fields.pop("version") > VERSION:
            raise InputError("was written by a newer obsdeck", folder / NAME)
        return Bookmark(**fields)
    except (OSError, ValueError, KeyError, TypeError, AttributeError):
        return Bookmark()
