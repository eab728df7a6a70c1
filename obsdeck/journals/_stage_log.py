"""The stages, such as launched or surveyed, that the console's journal has for each instrument."""

from collections import defaultdict
from collections.abc import Iterable

from obsdeck.journals._journal import Entry

UNDO = "undo"  # logged as a stage; it takes back the instrument's last one that still stands


def standing_stages(entries: Iterable[Entry]) -> list[Entry]:
    """Return the stage entries that were not undone, instrument by instrument, each one's in the order logged."""
    by_station: dict[str, list[Entry]] = defaultdict(list)
    for entry in entries:
        if entry.kind != "stage":
            continue
        stages = by_station[str(entry.fields.get("station"))]
        if entry.fields.get("stage") != UNDO:
            stages.append(entry)
        elif stages:
            stages.pop()
    standing = []
    for stages in by_station.values():
        standing += stages
    return standing
