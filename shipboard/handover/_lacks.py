"""What a cruise still lacks for a quick look, each with the way to supply it; and what a shot log's header supplies."""

import math
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from obsdeck.archive._recordings import index_recordings
from obsdeck.basics._errors import InputError
from obsdeck.basics._files import files_in
from obsdeck.basics._warnings import WarningKind, kind_of
from obsdeck.basics._words import listed
from obsdeck.cruise._cruise import Cruise
from obsdeck.cruise._deployments import Deployment
from obsdeck.tables._text import read_text
from shipboard.experiment._frame import Frame
from shipboard.experiment._tables import Sites
from shipboard.formats.navigation._geometry import mid_survey_ns
from shipboard.formats.navigation._shots import join_shot_logs
from shipboard.formats.picks._pick_files import gives_places
from shipboard.formats.traces._segy_layout import find_layout
from shipboard.gathers._deployed import by_deployment
from shipboard.gathers._shots_job import towing_of
from shipboard.jobs._gather_inputs import GatherReader
from shipboard.picking._first_breaks import FASTEST_M_S
from shipboard.quicklook._step_settings import step_options

_HEADER_LINES = 60  # of a shot log, that are searched for remarks
_LATEST_ARRIVAL = 0.8  # of the time of a trace's end; if the fastest wave would come later, the trace seems reduced

_METRES = r"\D{0,30}?(\d+(?:\.\d+)?) ?m(?:etres|eters)?\b"
# What a shot log's header may state, by the setting under [source] that it gives. The delay is in milliseconds.
_STATEMENTS = {
    "depth_m": rf"(?:source|gun|tow|array) depth{_METRES}",
    "layback_m": rf"lay-?back{_METRES}|(\d+(?:\.\d+)?) ?m (?:astern|behind|aft)",
    "delay_s": r"(?:gun|firing) delay\D{0,30}?(\d+(?:\.\d+)?) ?ms\b",
}
_APPLIED = re.compile(r"\b(appl(ied|ies)|includ|corrected|added|allowed for|accounted)")
_DENIED = re.compile(r"\bnot\b|n't\b|\b(to|must|should) be\b")
_ANTENNA_TO_STERN = rf"(?:antenna|gps|nrp)\W+(?:to\W+)?(?:the )?stern{_METRES}"
_FROM_THE_STERN = r"(?:from|behind|of) (?:the )?stern"


def _header_remarks(logs: list[Path]) -> list[str]:
    """The logs' first lines in lower case, without those that say that something has been applied already."""
    remarks = []
    for path in logs:
        for line in read_text(path).split("\n")[:_HEADER_LINES]:
            remark = line.lower()
            if _DENIED.search(remark) or not _APPLIED.search(remark):
                remarks.append(remark)
    return remarks


def _numbers_in(remarks: list[str], pattern: str) -> list[float]:
    """The number that the pattern captures, from each remark that it matches."""
    numbers = []
    for remark in remarks:
        match = re.search(pattern, remark)
        if match:
            numbers.append(float(max(match.groups(""))))  # only one of its groups is not empty
    return numbers


def stated_in_headers(logs: list[Path]) -> dict[str, float]:
    """The source's depth, layback and delay, where the logs' headers state one value and do not say it was applied.

    The keys are the settings under [source]. A layback from the stern is made one from the antenna, if that is stated.
    """
    remarks = _header_remarks(logs)
    stated = {}
    for setting, pattern in _STATEMENTS.items():
        values = set(_numbers_in(remarks, pattern))
        if len(values) == 1:
            stated[setting] = values.pop()
    if "delay_s" in stated:
        stated["delay_s"] /= 1000
    antenna_to_stern_m = _numbers_in(remarks, _ANTENNA_TO_STERN)
    is_from_stern = any(re.search(_FROM_THE_STERN, remark) for remark in remarks)
    if "layback_m" in stated and antenna_to_stern_m and is_from_stern:
        stated["layback_m"] += antenna_to_stern_m[0]
    return stated


def sheet_with_ambiguous_skews(cruise: Cruise) -> Path | None:
    """The first deck sheet whose skews have no sign or no unit, if there is one."""
    try:
        deployments = cruise.deployments()
    except InputError:
        return None
    for deployment in deployments:
        if math.isfinite(deployment.skew) and math.isnan(deployment.skew_factor):
            return deployment.path
    return None


def _missing_from_shots(cruise: Cruise, frame: Frame, stations: Sites, duplicates: list[str]) -> Iterator[str]:
    logs = files_in(cruise.shot_logs)
    warnings: list[str] = []
    try:
        join_shot_logs(logs, frame, towing_of(cruise, logs), warnings, mid_survey_ns(stations))
    except InputError as error:
        if "--source-depth" in error.cause and "depth_m" in error.cause:
            yield f"The source's depth, which {error.path} does not give. Give --source-depth."
        else:
            yield f"{error}."
    for warning in warnings:
        if kind_of(warning) is WarningKind.REPEATED_SHOTS:
            duplicates.append(f"{warning} To use only one, set shots under [files].")
        else:
            yield warning


def _lacks_a_skew(deployment: Deployment) -> bool:
    return math.isnan(deployment.skew) or deployment.sync_ns is None or deployment.skew_ns is None


def _missing_from_clocks(cruise: Cruise) -> Iterator[str]:
    sheet = sheet_with_ambiguous_skews(cruise)
    if sheet:
        yield (
            f"The sign or the unit of the skews in {sheet}. Give --skew-sign, and --skew-unit if the sheet has none. "
            "Until then the water waves must tell them."
        )
    try:
        deployments = cruise.deployments()
    except InputError as error:
        yield f"{error}."
        return
    if cruise.listed_paths("clocks") or cruise.listed_paths("raw"):  # which may hold the comparisons
        return
    without_skew = [deployment.station for deployment in deployments if _lacks_a_skew(deployment)]
    if len(without_skew) == len(deployments):
        yield "Clock comparisons. Unless the recordings are marked as corrected, the water waves must give the clocks."
    elif without_skew:
        yield f"The clock skew of {listed(without_skew)}. The water waves will give its offset and drift."


def _missing_from_recordings(cruise: Cruise, stations: Sites) -> Iterator[str]:
    warnings: list[str] = []
    recordings = index_recordings(files_in(cruise.listed_paths("recordings")))
    recorded_rows = list(by_deployment(recordings, stations, warnings))
    yield from warnings
    unrecorded_rows = np.setdiff1d(np.arange(len(stations)), recorded_rows)
    if unrecorded_rows.size and not cruise.listed_paths("raw"):
        yield f"Recordings from {listed(stations.names[unrecorded_rows])}."


def _seems_reduced(path: Path) -> bool:
    """Whether any of a gather's traces ends before the fastest wave could reach it, or only just after."""
    try:
        gather = GatherReader.of().read(path, with_samples=False)
        length = find_layout(path).traces.dtype["samples"].shape[0]
    except InputError:
        return False
    end_s = gather.headers.start_s + length * gather.interval_s
    earliest_arrival_s = np.abs(gather.headers.offset_m) / FASTEST_M_S
    return bool((earliest_arrival_s > _LATEST_ARRIVAL * end_s).any())


def _missing_from_gathers(cruise: Cruise) -> Iterator[str]:
    if "reduced_m_s" in step_options(cruise, "pick"):
        return
    reduced = [path.name for path in files_in(cruise.listed_paths("gathers")) if _seems_reduced(path)]
    if reduced:
        yield f"The reduction velocity of {listed(reduced, 3)}, whose traces seem reduced. Set reduced under [pick]."


def _data_give_positions(cruise: Cruise) -> bool:
    """Whether stations and shots can be taken from the gathers' headers, or from the picks' format."""
    if cruise.settings.files.gathers:
        return True
    picks = files_in(cruise.listed_paths("picks"))
    return bool(picks) and gives_places(picks[0])


def missing_from(cruise: Cruise, deployed: tuple[Frame, Sites] | None, duplicates: list[str]) -> Iterator[str]:
    """Yields a sentence for each thing that the cruise lacks. `deployed` are its stations, if they can be read.

    Shot logs that describe the same shots are told of in `duplicates`.
    """
    files = cruise.settings.files
    has_recordings = bool(files.recordings or files.raw)
    needs_tables = not _data_give_positions(cruise)
    if not (has_recordings or files.gathers or files.picks):
        yield "Recordings, gathers or picks."
    if needs_tables and not cruise.station_tables:
        yield "A deck sheet, or a table of stations with their positions and depths."
    if needs_tables and not cruise.shot_logs:
        yield "A shot log: OBSIP, UKOOA P1/90, SPS, or a table of shot, time and position."
    if deployed:
        frame, stations = deployed
        if cruise.shot_logs:
            yield from _missing_from_shots(cruise, frame, stations, duplicates)
        if files.recordings:
            yield from _missing_from_recordings(cruise, stations)
    if has_recordings:
        yield from _missing_from_clocks(cruise)
    yield from _missing_from_gathers(cruise)
    ocean = cruise.settings.ocean
    if ocean.sound_speed is None:
        yield "A sound-speed cast, or --sound-speed. The water waves will give the mean speed."
    if ocean.bathymetry is None and ocean.water_depth_m is None:
        yield "Bathymetry. The seafloor will be taken from the stations' depths."
