"""The quick look's earthquakes. Each day is scanned as a stage of its own, so that old days are not scanned again."""

from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

import shipboard
from obsdeck._errors import InputError, TooLittle
from obsdeck._files import files_in
from obsdeck._recordings import index_recordings
from obsdeck._table import has_rows, read_table
from obsdeck._time import DAY, SECOND, format_time, to_datetime
from obsdeck._types import Array
from shipboard._experiment import NO_TIME
from shipboard._steps._output import Summary
from shipboard.formats._geometry import read_shots, read_stations
from shipboard.picking._triggers import SLOWEST_HZ
from shipboard.quicklook._inputs import DAY_STAGE
from shipboard.quicklook._pipeline import QuickLook
from shipboard.quicklook._stages import Stage
from shipboard.quicklook._step_settings import step_options

_FEWEST_STATIONS, _EVENTS_FOR_JOINT = 4, 20
_LIVE_EVERY_S, _SHOT_HEARD_S = 120, 15
_OVERLAP_NS = 300 * SECOND  # a day's scan reads this far into its neighbours, for an event at midnight


def _by_day(archives: Sequence[Path]) -> dict[int, list[Path]]:
    """The files that each day's scan reads, by the day's first instant."""
    recordings = [one for one in index_recordings(files_in(archives)) if one.rate_hz >= SLOWEST_HZ]
    recorded = {day for one in recordings for day in range(one.start_ns // DAY, (one.end_ns - SECOND) // DAY + 1)}
    days: dict[int, dict[Path, None]] = defaultdict(dict)
    for one in recordings:
        for day in recorded.intersection(
            range((one.start_ns - _OVERLAP_NS) // DAY, (one.end_ns + _OVERLAP_NS) // DAY + 1)
        ):
            days[day * DAY][one.path] = None
    return {day_ns: list(files) for day_ns, files in sorted(days.items())}


def _scan(**keywords: Any) -> Summary:
    keywords.setdefault("fewest_stations", _FEWEST_STATIONS)
    try:
        return shipboard.detect_quakes(**keywords)
    except InputError as error:  # the other stages name what is wrong with the tables
        raise TooLittle(error.cause) from None


def _after_shots(detections: Path, shot_ns: Array) -> int:
    """How many earlier detections follow a shot closely. If more do than before, the shot was reported late."""
    if not detections.exists() or not has_rows(detections):
        return 0
    after_ns = np.asarray(read_table(detections, "event").times())[:, None] - shot_ns
    return int(((after_ns >= 0) & (after_ns < _SHOT_HEARD_S * SECOND)).any(axis=1).sum())


def detect_stages(look: QuickLook, live: bool) -> list[Stage]:
    """A day is scanned again if its files, its shots or the stations have changed; or every two minutes, if `live`."""
    given = look.inputs.of("quakes detect")
    if not given.keys() >= {"archive", "stations"} or "gathers" in look.stages.failed or look.inputs.mistimed:
        return []
    frame, sites = read_stations(given["stations"])
    options = step_options(look.cruise, "quakes detect")
    if len(sites) < options.get("fewest_stations", _FEWEST_STATIONS):
        return []
    shot_ns = read_shots(given["shots"], frame).time_ns if "shots" in given else np.zeros(0, np.int64)
    shot_ns = shot_ns[shot_ns != NO_TIME]
    stages = []
    for day_ns, files in _by_day(given["archive"]).items():
        name = f"{DAY_STAGE}{to_datetime(day_ns):%Y.%j}"
        span = {"start": format_time(day_ns, 0), "end": format_time(day_ns + DAY, 0)}
        stage = look.stage(name, "The search for earthquakes", "quakes detect", _scan, archive=files, **span)
        if live:
            latest = max(path.stat().st_mtime for path in files) // _LIVE_EVERY_S
            doubtful = _after_shots(look.stages.results / name / "detections.csv", shot_ns)
            stages.append(stage._replace(inputs=[], settings=(latest, doubtful)))
        else:
            shots = int(((shot_ns > day_ns - _OVERLAP_NS) & (shot_ns < day_ns + DAY + _OVERLAP_NS)).sum())
            settings = shots, np.round(sites.state[:, :3], -2).tolist(), options
            stages.append(stage._replace(inputs=[*files, *given.get("sync", ())], settings=settings))
    return stages


def locate_stage(look: QuickLook, days: Sequence[Stage], live: bool) -> list[Stage]:
    """Once `days` have been run. Enough events are inverted together with the crust, unless `live`."""
    stages = look.stages
    reasons = [stages.wanting.pop(day.name) for day in days if day.name in stages.wanting]
    counts = [stages.summaries[day.name]["events"] for day in days if day.name in stages.summaries]
    if not sum(counts):
        if counts or reasons:
            stages.wanting["quakes"] = "No earthquakes were found." if counts else reasons[0]
        return []
    joint = not live and sum(counts) >= _EVENTS_FOR_JOINT
    return [look.stage("quakes", "Locating earthquakes", "quakes invert" if joint else "quakes locate")]
