"""The recorders' folders in a cruise, and the alarms and gaps in their journals."""

from collections import Counter

from obsdeck.cruise._cruise import Cruise, InstrumentFolder
from obsdeck.journals._journal import read_journal

_MOST_ALARMS_QUOTED = 5  # for each recorder; the rest are only counted


def instrument_folders(cruise: Cruise) -> list[InstrumentFolder]:
    visible = sorted((cruise.root / "instruments").glob("[!.]*"))
    return [InstrumentFolder(path) for path in visible if path.is_dir()]


def recorder_warnings(folder: InstrumentFolder) -> list[str]:
    """Sentences on any damage to a recorder's journal, on its commonest alarms, and on the gaps in its recording."""
    if not folder.journal.exists():
        return []
    entries, warnings = read_journal(folder.journal)
    station = folder.root.name

    alarms = Counter(str(entry.fields.get("text")) for entry in entries if entry.kind == "alarm")
    for text, count in alarms.most_common(_MOST_ALARMS_QUOTED):
        how_often = f" {count} times" if count > 1 else ""
        warnings.append(f"The recorder of {station} raised an alarm{how_often}: {text}.")
    if len(alarms) > _MOST_ALARMS_QUOTED:
        warnings.append(f"{len(alarms) - _MOST_ALARMS_QUOTED} more alarms are in {folder.journal}.")

    gaps_s = [entry.fields.get("seconds", 0) for entry in entries if entry.kind == "gap"]
    if gaps_s:
        warnings.append(
            f"The channels of {station} have {len(gaps_s)} gaps, the longest {max(gaps_s):.1f} s; see {folder.journal}."
        )
    return warnings
