"""Chooses where two handed-over files could be the same thing, and tells the user how to choose otherwise."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from obsdeck.archive._recordings import Recording, index_recordings
from obsdeck.basics._errors import InputError
from obsdeck.basics._names import named_in
from obsdeck.basics._words import counted, listed
from obsdeck.cruise._cruise import is_deck_sheet
from obsdeck.cruise._deck_sheet import DeckSheet, paired
from obsdeck.cruise._deployments import find_deck_sheet
from shipboard.experiment._frame import Frame
from shipboard.experiment._tables import NO_TIME, Sites
from shipboard.formats.navigation._shot_log_reader import read_shot_log
from shipboard.formats.water._bathymetry import read_bathymetry
from shipboard.formats.water._cast_files import read_sound_speed
from shipboard.handover._recognise import SITES_ALONE, SOME_YEAR_NS, HandedFile, passed_over

OCEAN_KINDS = "bathymetry", "sound_speed"  # which are set under [ocean], and all others under [files]
_DUPLICATE_SHARE = 0.5  # of a file's contents; if more is in other files, it is the same thing
# A true seafloor may differ from the stations' depths by this share of them, and this much more.
_SEAFLOOR_SHARE = 0.3
_SEAFLOOR_SLACK_M = 10


@dataclass
class Selection:
    """The files that are `taken` so far, and those `passed_over`.

    `established` are the files that the cruise has already, which no new one displaces. `duplicates` has a sentence
    for each choice that was made between files.
    """

    taken: list[HandedFile]
    established: set[Path]
    passed_over: list[HandedFile] = field(default_factory=list)
    duplicates: list[str] = field(default_factory=list)

    def is_new(self, file: HandedFile) -> bool:
        return file.path not in self.established

    def of(self, kind: str) -> list[HandedFile]:
        """The taken files of a kind, the established ones first."""
        return sorted((file for file in self.taken if file.kind == kind), key=self.is_new)

    def drop(self, files: Sequence[HandedFile], reason: str) -> list[HandedFile]:
        """Passes over those of these files that are new, and returns them."""
        dropped = [file for file in files if self.is_new(file)]
        paths = {file.path for file in dropped}
        self.taken = [file for file in self.taken if file.path not in paths]
        self.passed_over += [passed_over(file.path, reason) for file in dropped]
        return dropped

    def prefer(self, kept: Sequence[HandedFile], others: Sequence[HandedFile], reason: str = "") -> None:
        """Passes over `others`, which could be the same thing as `kept`. The `reason` follows the word "Taken"."""
        if not others:
            return
        dropped = self.drop(others, f"may be the same as {kept[0].path.name}")
        if not dropped:
            return
        kept_names = listed((file.path for file in kept), 2)
        dropped_names = listed((file.path for file in dropped), 2)
        kind = dropped[0].kind
        table = "ocean" if kind in OCEAN_KINDS else "files"
        self.duplicates.append(
            f"Taken{reason}: {kept_names}. Passed over: {dropped_names}. "
            f"To choose otherwise, set {kind} under [{table}]."
        )


def _share_a_deployment(first: HandedFile, second: HandedFile) -> bool:
    """Whether two sheets have any site in common at the same time."""
    for site, start_ns, end_ns in first.contents:
        for other_site, other_start_ns, other_end_ns in second.contents:
            if site == other_site and start_ns < other_end_ns and other_start_ns < end_ns:
                return True
    return False


def _deck_sheet(file: HandedFile) -> DeckSheet | None:
    try:
        return find_deck_sheet(file.path) if is_deck_sheet(file.path) else None
    except InputError:
        return None


def _take_out_recovery_sheets(selection: Selection) -> list[HandedFile]:
    """Removes and returns the sheets that only close the deployments of other sheets.

    None does if one sheet has positions, launches and recoveries all together.
    """
    sheets = {}
    for file in (*selection.of("deployments"), *selection.of("clocks"), *selection.passed_over):
        is_candidate = bool(file.kind) or file.description == SITES_ALONE
        sheet = _deck_sheet(file) if is_candidate and not file.problem else None
        if sheet:
            sheets[file] = sheet
    if any(sheet.has_positions and {"start", "end"} <= sheet.subjects for sheet in sheets.values()):
        return []
    to_pair = [sheet for sheet in sheets.values() if sheet.has_positions or sheet.of_recoveries]
    closing = []
    for file, sheet in sheets.items():
        if any(sheet in launches.recoveries for launches in paired(to_pair)):
            closing.append(file)
    selection.taken = [file for file in selection.taken if file not in closing]
    selection.passed_over = [file for file in selection.passed_over if file not in closing]
    return [HandedFile(file.path, "deployments", "deck sheet of recoveries") for file in closing]


def choose_deployments(selection: Selection) -> None:
    """Of sheets with the same deployments, prefers the one that says most about them.

    Of equals it prefers the smaller, which is the less likely to be someone's results.
    """

    def rank(file: HandedFile) -> tuple[bool, bool, int, int]:
        sheet = _deck_sheet(file)
        detail = 0
        if sheet:
            detail = len(sheet.subjects) + int("instrument" in sheet.table.labels)
        return selection.is_new(file), bool(file.problem), -detail, file.path.stat().st_size

    recovery_sheets = _take_out_recovery_sheets(selection)
    kept: list[HandedFile] = []
    for file in sorted(selection.of("deployments"), key=rank):
        overlapping = next((other for other in kept if _share_a_deployment(file, other)), None)
        if overlapping:
            selection.prefer([overlapping], [file])
        elif file.problem and any(not other.problem for other in kept):
            selection.drop([file], f"{file.description} that cannot be read")
        else:
            kept.append(file)
    selection.taken += recovery_sheets


def choose_shot_logs(selection: Selection) -> None:
    """Takes every log, since logs of the same shots are joined. Only positions with no times may be a plan."""
    timed: list[HandedFile] = []
    untimed: list[HandedFile] = []
    for file in selection.of("shots"):
        if file.problem:
            continue
        log = read_shot_log(file.path, SOME_YEAR_NS)
        if not log.positions_of:
            continue
        if (log.time_ns == NO_TIME).all():
            untimed.append(file)
        else:
            timed.append(file)
    if timed and untimed:
        selection.prefer(timed, untimed, ", since it gives the shots' times")


def choose_picks(selection: Selection) -> None:
    """Of two files with picks of the same traces, prefers the newer."""

    def rank(file: HandedFile) -> tuple[bool, int]:
        return selection.is_new(file), -file.path.stat().st_mtime_ns

    kept: list[HandedFile] = []
    kept_picks: set[object] = set()
    for file in sorted(selection.of("picks"), key=rank):
        if len(file.contents & kept_picks) > _DUPLICATE_SHARE * len(file.contents):
            most_alike = max(kept, key=lambda other: len(other.contents & file.contents))
            selection.prefer([most_alike], [file])
        else:
            kept.append(file)
            kept_picks |= file.contents


def _copied_recordings(recordings: Sequence[Recording]) -> tuple[list[Path], list[Path]]:
    """The originals, and the files whose every channel mostly repeats earlier files in other folders."""
    kept: dict[tuple[str, ...], list[Recording]] = defaultdict(list)  # by station, location and channel
    is_copy: dict[Path, list[bool]] = defaultdict(list)  # for each recording in a file
    originals: dict[Path, None] = {}  # an ordered set
    for recording in recordings:
        same_channel = kept[recording.stream[1:]]
        repeated = []
        shared_ns = 0
        for other in same_channel:
            overlaps = other.start_ns < recording.end_ns and recording.start_ns < other.end_ns
            if overlaps and other.path.parent != recording.path.parent:
                repeated.append(other)
                shared_ns += max(min(recording.end_ns, other.end_ns) - max(recording.start_ns, other.start_ns), 0)
        mostly_repeats = shared_ns > _DUPLICATE_SHARE * (recording.end_ns - recording.start_ns)
        is_copy[recording.path].append(mostly_repeats)
        if mostly_repeats:
            originals[repeated[0].path] = None
        else:
            same_channel.append(recording)
    copies = [path for path, verdicts in is_copy.items() if all(verdicts)]
    return list(originals), copies


def _with_other_names(by_code: dict[str, HandedFile], stations: Sites | None) -> dict[str, HandedFile]:
    """Adds the names of the instruments and deployments that were recorded under each station code."""
    by_name = dict(by_code)
    if stations:
        for code, file in by_code.items():
            for row in stations.recorded_as(code):
                by_name[stations.instrument[row]] = file
                by_name[stations.names[row]] = file
    return by_name


def choose_recordings(selection: Selection, stations: Sites | None) -> None:
    """Prefers miniSEED to a copy of itself in another folder, to raw files of its instrument, and to gathers."""
    miniseed = {file.path: file for file in selection.of("recordings")}
    recordings = index_recordings(miniseed)
    originals, copies = _copied_recordings(recordings)
    selection.prefer([miniseed[path] for path in originals], [miniseed[path] for path in copies])

    by_code = {recording.stream.station: miniseed[recording.path] for recording in recordings}
    by_name = _with_other_names(by_code, stations)
    miniseed_of_raw = {}
    for raw in selection.of("raw"):
        name = named_in(raw.path, by_name)
        if name:
            miniseed_of_raw[raw] = by_name[name]
    selection.prefer(list(miniseed_of_raw.values()), list(miniseed_of_raw))

    continuous = selection.of("recordings") + selection.of("raw")
    if continuous:
        selection.prefer(continuous, selection.of("gathers"), ", so that clocks can be corrected")


def _keep_the_best(
    selection: Selection, kind: str, score: Callable[[HandedFile], tuple[float, ...]], reason: str
) -> None:
    """Keeps one file of a kind: an established one, or else the one with the highest score."""
    ranked = sorted(selection.of(kind), key=lambda file: (not selection.is_new(file), *score(file)), reverse=True)
    if ranked:
        best, *others = ranked
        selection.prefer([best], others, reason if selection.is_new(best) else "")


def _score_grids(selection: Selection, frame: Frame, stations: Sites) -> dict[Path, tuple[float, ...]]:
    """Drops the grids that are not the seafloor. Scores by the share of stations covered, and then by the misfit."""
    station_depth_m = stations.state[:, 2]
    scores: dict[Path, tuple[float, ...]] = {}
    for file in selection.of("bathymetry"):
        try:
            seafloor = read_bathymetry(file.path, frame, stations.state)[0]
            depth_m = seafloor(stations.state[:, :2])
        except InputError as error:
            selection.drop([file], f"{file.description} that {error.cause}")
            continue
        misfit_m = float(np.nanmedian(np.abs(depth_m - station_depth_m)))
        allowed_m = _SEAFLOOR_SHARE * np.median(np.abs(station_depth_m)) + _SEAFLOOR_SLACK_M
        if not misfit_m <= allowed_m:  # or is NaN
            reason = f"{file.description} that is not the seafloor: it is {misfit_m:.0f} m from the stations' depths"
            selection.drop([file], reason)
        scores[file.path] = float(np.isfinite(depth_m).mean()), -misfit_m
    return scores


def choose_bathymetry(selection: Selection, deployed: tuple[Frame, Sites] | None) -> None:
    """Takes a grid for the seafloor only if it agrees with the stations' depths; of several, the one that does best."""
    scores = {}
    reason = ""
    if deployed:
        scores = _score_grids(selection, *deployed)
        reason = ", since it agrees best with the stations' depths"
    _keep_the_best(selection, "bathymetry", lambda file: scores.get(file.path, ()), reason)


def choose_cast(selection: Selection) -> None:
    """Prefers the deepest sound-speed cast."""

    def depth_m(file: HandedFile) -> tuple[float, ...]:
        if file.problem:
            return (-1.0,)
        return (float(read_sound_speed(file.path).profile.depth_m[-1]),)

    count = len(selection.of("sound_speed"))
    _keep_the_best(selection, "sound_speed", depth_m, f", as the deepest of {counted(count, 'cast')}")
