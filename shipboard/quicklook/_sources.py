"""What a cruise folder says about its shots, its stations and its recorders."""

from collections import Counter
from dataclasses import replace
from pathlib import Path

from obsdeck._cruise import Cruise, InstrumentFolder
from obsdeck._journal import read_journal
from obsdeck._words import listed
from shipboard.formats._geometry import read_stations, write_sites


def instrument_folders(cruise: Cruise) -> list[InstrumentFolder]:
    return [InstrumentFolder(path) for path in sorted((cruise.root / "instruments").glob("[!.]*")) if path.is_dir()]


def write_best_stations(listed_path: Path, surveyed_path: Path | None, path: Path) -> list[str]:
    """The listed stations, with the surveyed position wherever it is the better known."""
    frame, sites = read_stations(listed_path)
    warnings = []
    if surveyed_path is not None:
        surveyed = read_stations(surveyed_path, frame)[1]
        rows, state, sigma = sites.find(surveyed.names), sites.state.copy(), sites.sigma.copy()
        if (rows < 0).any():
            warnings.append(f"Ranged, but not in {listed_path}: {listed(surveyed.names[rows < 0])}.")
        better = (rows >= 0) & (surveyed.sigma[:, 0] < sigma[rows, 0])
        state[rows[better], :3], sigma[rows[better], :3] = surveyed.state[better, :3], surveyed.sigma[better, :3]
        sites = replace(sites, state=state, sigma=sigma)
    write_sites(path, "station", frame, sites)
    return warnings


def recorder_troubles(folder: InstrumentFolder) -> list[str]:
    if not folder.journal.exists():
        return []
    (entries, troubles), station = read_journal(folder.journal), folder.root.name
    alarms = Counter(str(entry.fields.get("text")) for entry in entries if entry.kind == "alarm")
    for text, count in alarms.most_common(5):
        troubles.append(f"The recorder of {station} raised an alarm{f' {count} times' if count > 1 else ''}: {text}.")
    if len(alarms) > 5:
        troubles.append(f"{len(alarms) - 5} more alarms are in {folder.journal}.")
    if gaps := [entry.fields.get("seconds", 0) for entry in entries if entry.kind == "gap"]:
        troubles.append(
            f"The channels of {station} have {len(gaps)} gaps, the longest {max(gaps):.1f} s; see {folder.journal}."
        )
    return troubles
