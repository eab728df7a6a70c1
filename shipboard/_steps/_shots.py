"""`obsdeck shots`."""

import math
from pathlib import Path

from obsdeck._arguments import PathLike
from obsdeck._cruise import load_cruise
from obsdeck._shot_records import read_fired_shots, shot_columns
from obsdeck._table import write_table
from obsdeck._words import listed
from shipboard._steps._output import Summary, output
from shipboard.formats._shot_logs import write_obsip, write_p190
from shipboard.quicklook._paperwork import list_shots


def export_shots(cruise: PathLike, *, out: PathLike) -> Summary:
    """Write the fired shots of a cruise's journal as shots.csv, shots.obsip.txt and shots.p190.

    Acoustic ranges that were logged with the shots go to ranges.csv. Nothing is written but the summary if none fired.
    A cruise with no journal has its shot logs joined into shots.csv, with their layback and gun delay applied.
    """
    loaded = load_cruise(Path(cruise))
    if loaded.shot_logs and not loaded.shot_journal.exists():
        return list_shots(loaded.shot_logs, loaded.station_tables or [loaded.stations], loaded, out=Path(out))
    shots, warnings = read_fired_shots(loaded.shot_journal)
    with output("shots", Path(out), {"journal": loaded.shot_journal}, {}) as result:
        result.warnings += warnings
        result.summary["shots"] = len(shots)
        if lost := [shot.shot for shot in shots if math.isnan(shot.depth_m)]:
            result.warnings.append(f"Left out of shots.csv, because no sounder gave their depth: shots {listed(lost)}.")
        if placed := [shot for shot in shots if shot.shot not in lost]:
            write_table(result.folder / "shots.csv", shot_columns(placed, loaded.settings.source))
        if shots:
            write_obsip(result.folder / "shots.obsip.txt", loaded.settings.name, shots)
            write_p190(result.folder / "shots.p190", loaded.settings.name, shots)
        if ranges := [(shot.shot, *ranged, shot.ranged_above_m) for shot in shots for ranged in shot.ranges_m.items()]:
            columns = zip(("shot", "station", "range_m", "above_m"), zip(*ranges, strict=True), strict=True)
            write_table(result.folder / "ranges.csv", dict(columns))
    return result.summary
