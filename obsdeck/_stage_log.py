"""The stages that the console's journal has for each instrument."""

from collections import defaultdict
from collections.abc import Iterable

from obsdeck._journal import Entry

UNDO = "undo"  # logged as a stage; it takes back the instrument's last one that still stands


def standing_stages(entries: Iterable[Entry]) -> list[Entry]:
    """Those that were not undone, in order for each instrument."""
    standing: dict[str, list[Entry]] = defaultdict(list)
    for entry in (entry for entry in entries if entry.kind == "stage"):
        steps = standing[str(entry.fields.get("station"))]
        if entry.fields.get("stage") == UNDO:
            del steps[-1:]
        else:
            steps.append(entry)
    return [entry for steps in standing.values() for entry in steps]
