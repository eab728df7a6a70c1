"""What a cruise still lacks for a quick look, each with the way to supply it."""

import math
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from obsdeck._cruise import Cruise
from obsdeck._errors import InputError
from obsdeck._files import files_in
from obsdeck._recordings import index_recordings
from obsdeck._text import read_text
from obsdeck._words import listed
from shipboard._experiment import Sites
from shipboard._steps._gather_files import Reading
from shipboard.formats._geometry import during
from shipboard.formats._picks import gives_places
from shipboard.formats._segy_layout import find_layout
from shipboard.formats._shots import join_shot_logs
from shipboard.gathers._deployed import by_deployment
from shipboard.ocean._frame import Frame
from shipboard.picking._first_breaks import FASTEST_M_S
from shipboard.quicklook._paperwork import towing_of
from shipboard.quicklook._step_settings import step_options

_METRES = r"\D{0,30}?(\d+(?:\.\d+)?) ?m(?:etres|eters)?\b"
# What a shot log's header may state, by the setting under [source] that it gives.
_STATED = {
    "depth_m": rf"(?:source|gun|tow|array) depth{_METRES}",
    "layback_m": rf"lay-?back{_METRES}|(\d+(?:\.\d+)?) ?m (?:astern|behind|aft)",
    "delay_s": r"(?:gun|firing) delay\D{0,30}?(\d+(?:\.\d+)?) ?ms\b",
}
_APPLIED = re.compile(r"\b(appl(ied|ies)|includ|corrected|added|allowed for|accounted)")
_DENIED = re.compile(r"\bnot\b|n't\b|\b(to|must|should) be\b")
_ANTENNA_TO_STERN = rf"(?:antenna|gps|nrp)\W+(?:to\W+)?(?:the )?stern{_METRES}"
_FROM_THE_STERN = r"(?:from|behind|of) (?:the )?stern"


def stated_in_headers(logs: list[Path]) -> dict[str, float]:
    """The source's depth, layback and delay, where the logs' headers state one value and do not say it was applied."""
    remarks = [line.lower() for path in logs for line in read_text(path).split("\n")[:60]]
    remarks = [line for line in remarks if _DENIED.search(line) or not _APPLIED.search(line)]
    found = {}
    for setting, pattern in _STATED.items():
        values = {float(max(match.groups(""))) for line in remarks if (match := re.search(pattern, line))}
        if len(values) == 1:
            found[setting] = values.pop() / (1000 if setting == "delay_s" else 1)
    to_stern = [float(match[1]) for line in remarks if (match := re.search(_ANTENNA_TO_STERN, line))]
    if "layback_m" in found and to_stern and any(re.search(_FROM_THE_STERN, line) for line in remarks):
        found["layback_m"] += to_stern[0]
    return found


def skews_lack_a_meaning(cruise: Cruise) -> Path | None:
    """A deck sheet whose skews have no sign or no unit."""
    try:
        deployments = cruise.deployments()
    except InputError:
        return None
    return next((one.path for one in deployments if math.isfinite(one.skew) and math.isnan(one.skew_factor)), None)


def _of_shots(cruise: Cruise, deployed: tuple[Frame, Sites], doubts: list[str]) -> Iterator[str]:
    logs, warnings = files_in(cruise.shot_logs), list[str]()
    try:
        join_shot_logs(logs, deployed[0], towing_of(cruise, logs), warnings, during(deployed[1]))
    except InputError as error:
        depthless = "--source-depth" in error.cause and "depth_m" in error.cause
        yield (
            f"The source's depth, which {error.path} does not give. Give --source-depth." if depthless else f"{error}."
        )
    for warning in warnings:
        if "count once" in warning:
            doubts.append(f"{warning} To use only one, set shots under [files].")
        else:
            yield warning


def _of_clocks(cruise: Cruise) -> Iterator[str]:
    if sheet := skews_lack_a_meaning(cruise):
        yield (
            f"The sign or the unit of the skews in {sheet}. Give --skew-sign, and --skew-unit if the sheet has none. "
            "Until then the water waves must tell them."
        )
    try:
        deployments = cruise.deployments()
    except InputError as error:
        yield f"{error}."
        return
    if cruise.handed("clocks") or cruise.handed("raw"):
        return
    unclosed = [one.station for one in deployments if math.isnan(one.skew) or None in (one.sync_ns, one.skew_ns)]
    if len(unclosed) == len(deployments):
        yield "Clock comparisons. Unless the recordings are marked as corrected, the water waves must give the clocks."
    elif unclosed:
        yield f"The clock skew of {listed(unclosed)}. The water waves will give its offset and drift."


def _of_recordings(cruise: Cruise, stations: Sites) -> Iterator[str]:
    warnings: list[str] = []
    recorded = by_deployment(index_recordings(files_in(cruise.handed("recordings"))), stations, warnings)
    yield from warnings
    if not cruise.handed("raw") and (silent := np.setdiff1d(np.arange(len(stations)), list(recorded))).size:
        yield f"Recordings from {listed(stations.names[silent])}."


def _seems_reduced(path: Path) -> bool:
    """Whether its traces end before the fastest wave could reach many of them."""
    try:
        gather = Reading.of().read(path, with_samples=False)
        length = find_layout(path).traces.dtype["samples"].shape[0]
    except InputError:
        return False
    end_s = gather.headers.start_s + length * gather.interval_s
    return bool((np.abs(gather.headers.offset_m) / FASTEST_M_S > 0.8 * end_s).any())


def lacks_of(cruise: Cruise, deployed: tuple[Frame, Sites] | None, doubts: list[str]) -> Iterator[str]:
    """Adds to `doubts` the shot logs that describe the same shots."""
    files, ocean = cruise.settings.files, cruise.settings.ocean
    recorded = files.recordings or files.raw
    self_placed = files.gathers or any(map(gives_places, files_in(cruise.handed("picks"))[:1]))
    if not (recorded or files.gathers or files.picks):
        yield "Recordings, gathers or picks."
    if not cruise.station_tables and not self_placed:
        yield "A deck sheet, or a table of stations with their positions and depths."
    if not cruise.shot_logs and not self_placed:
        yield "A shot log: OBSIP, UKOOA P1/90, SPS, or a table of shot, time and position."
    if deployed and cruise.shot_logs:
        yield from _of_shots(cruise, deployed, doubts)
    if deployed and files.recordings:
        yield from _of_recordings(cruise, deployed[1])
    if recorded:
        yield from _of_clocks(cruise)
    unstated = files_in(cruise.handed("gathers")) if "reduced_m_s" not in step_options(cruise, "pick") else []
    if reduced := [path.name for path in unstated if _seems_reduced(path)]:
        yield f"The reduction velocity of {listed(reduced, 3)}, whose traces seem reduced. Set reduced under [pick]."
    if ocean.sound_speed is None:
        yield "A sound-speed cast, or --sound-speed. The water waves will give the mean speed."
    if ocean.bathymetry is None and ocean.water_depth_m is None:
        yield "Bathymetry. The seafloor will be taken from the stations' depths."
