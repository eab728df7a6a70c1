"""`obsdeck shots`: writes a cruise's shots as a table and as standard shot logs."""

import math
from collections.abc import Sequence
from pathlib import Path

from obsdeck.basics._arguments import PathLike
from obsdeck.basics._files import files_in
from obsdeck.basics._words import listed
from obsdeck.cruise._cruise import Cruise, load_cruise
from obsdeck.journals._shot_records import Shot, read_fired_shots, shot_columns
from obsdeck.tables._table import write_table
from shipboard.formats.navigation._geometry import mid_survey_ns, read_stations
from shipboard.formats.navigation._shot_log_reader import read_shot_log
from shipboard.formats.navigation._shot_log_writers import write_obsip, write_p190
from shipboard.formats.navigation._shots import Towing, join_shot_logs
from shipboard.formats.navigation._site_table import write_sites
from shipboard.jobs._output import Summary, output


def _write_ranges(path: Path, shots: Sequence[Shot]) -> None:
    """Write the acoustic ranges that were logged with the shots, if there are any."""
    columns: dict[str, list[object]] = {"shot": [], "station": [], "range_m": [], "above_m": []}
    for shot in shots:
        for station, range_m in shot.ranges_m.items():
            columns["shot"].append(shot.shot)
            columns["station"].append(station)
            columns["range_m"].append(range_m)
            columns["above_m"].append(shot.ranged_above_m)
    if columns["shot"]:
        write_table(path, columns)


def export_shots(cruise: PathLike, *, out: PathLike) -> Summary:
    """Write the fired shots of a cruise's journal as shots.csv, shots.obsip.txt and shots.p190.

    Acoustic ranges that were logged with the shots go to ranges.csv. Nothing is written but the summary if none fired.
    A cruise with no journal has its shot logs joined into shots.csv, with their layback and gun delay applied.

    Parameters
    ----------
    cruise : path
        The cruise folder.
    out : path
        The folder for the tables, the logs and summary.json.

    Returns
    -------
    dict
        The summary. Besides the keys that every summary has, such as `warnings`, it holds:

        shots : int
            The number of shots. It includes any that shots.csv leaves out because their depth is not known.
    """
    loaded = load_cruise(Path(cruise))
    if loaded.shot_logs and not loaded.shot_journal.exists():
        station_tables = loaded.station_tables or [loaded.stations]
        return list_shots(loaded.shot_logs, station_tables, loaded, out=Path(out))

    shots, warnings = read_fired_shots(loaded.shot_journal)
    with output("shots", Path(out), {"journal": loaded.shot_journal}, {}) as result:
        result.warnings += warnings
        result.summary["shots"] = len(shots)
        without_depth = [shot.shot for shot in shots if math.isnan(shot.depth_m)]
        if without_depth:
            result.warnings.append(
                f"Left out of shots.csv, because no sounder gave their depth: shots {listed(without_depth)}."
            )
        with_depth = [shot for shot in shots if shot.shot not in without_depth]
        if with_depth:
            write_table(result.folder / "shots.csv", shot_columns(with_depth, loaded.settings.source))
        if shots:
            write_obsip(result.folder / "shots.obsip.txt", loaded.settings.name, shots)
            write_p190(result.folder / "shots.p190", loaded.settings.name, shots)
        _write_ranges(result.folder / "ranges.csv", shots)
    return result.summary


def towing_of(cruise: Cruise, logs: Sequence[Path]) -> Towing:
    """How the source's positions, depths and times differ from those in a cruise's shot logs.

    If cruise.toml names the logs, its [source] table says how. A shots.csv in the cruise folder is taken as it is,
    and is only given a depth if it has none.
    """
    source = cruise.settings.source
    stated = source.model_fields_set
    depth_m = source.depth_m if "depth_m" in stated else None
    if not cruise.settings.files.shots:
        table = read_shot_log(logs[0]).table
        if table.has("depth_m") or table.has("elevation_m"):
            return Towing()
        return Towing(depth_m)
    offset_is_stated = "layback_m" in stated or "starboard_m" in stated
    return Towing(
        depth_m=depth_m,
        layback_m=source.layback_m if offset_is_stated else None,
        starboard_m=source.starboard_m,
        delay_s=source.delay_s,
        by_columns=True,
        airgun=source.kind == "airgun",
    )


def list_shots(given: Sequence[Path], stations: Sequence[Path], cruise: Cruise, *, out: Path) -> Summary:
    """Join the shot logs in these files and folders into shots.csv, which has the source's own positions and times."""
    logs = files_in(given)
    towing = towing_of(cruise, logs)
    inputs = {"shots": logs[0] if len(logs) == 1 else logs}
    with output("shots", out, inputs, vars(towing)) as result:
        frame, deployments = read_stations(stations)
        shots = join_shot_logs(logs, frame, towing, result.warnings, mid_survey_ns(deployments))
        write_sites(result.folder / "shots.csv", "shot", frame, shots)
        result.summary["shots"] = len(shots)
    return result.summary
