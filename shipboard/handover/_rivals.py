"""Chooses where two handed-over files could be the same thing, and says how to choose otherwise."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from obsdeck._cruise import is_deck_sheet
from obsdeck._deck_sheet import DeckSheet, paired
from obsdeck._deployments import find_deck_sheet
from obsdeck._errors import InputError
from obsdeck._names import named_in
from obsdeck._recordings import Recording, index_recordings
from obsdeck._words import counted, listed
from shipboard._experiment import NO_TIME, Sites
from shipboard.formats._bathymetry import read_bathymetry
from shipboard.formats._shot_log import read_shot_log
from shipboard.formats._sound_speed import read_sound_speed
from shipboard.handover._recognise import SITES_ALONE, SOME_YEAR_NS, Found
from shipboard.ocean._frame import Frame

_MOSTLY = 0.5  # of a file's contents; if more is in other files, it is the same thing
_SEAFLOOR_SHARE = 0.3  # of the stations' depths, by which a true seafloor may differ from them


def setting_of(kind: str) -> str:
    return f"{kind} under [{'ocean' if kind in ('bathymetry', 'sound_speed') else 'files'}]"


@dataclass
class Choice:
    """`settled` are the files that the cruise has already, which no new one displaces. `doubts` are sentences."""

    taken: list[Found]
    settled: set[Path]
    passed_over: list[Found] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)

    def of(self, kind: str) -> list[Found]:
        return sorted(
            (found for found in self.taken if found.kind == kind), key=lambda found: found.path not in self.settled
        )

    def drop(self, files: Sequence[Found], why: str) -> list[Found]:
        dropped = [found for found in files if found.path not in self.settled]
        paths = {found.path for found in dropped}
        self.taken = [found for found in self.taken if found.path not in paths]
        self.passed_over += [Found(found.path, "", why) for found in dropped]
        return dropped

    def prefer(self, kept: Sequence[Found], others: Sequence[Found], reason: str = "") -> None:
        """Passes over `others`, which could be the same thing as `kept`."""
        if dropped := self.drop(others, f"may be the same as {kept[0].path.name}" if others else ""):
            taken, left = (listed((found.path for found in files), 2) for files in (kept, dropped))
            self.doubts.append(
                f"Taken{reason}: {taken}. Passed over: {left}. To choose otherwise, set {setting_of(dropped[0].kind)}."
            )


def _same_visits(one: Found, other: Found) -> float:
    """The share of one sheet's deployments that the other has too: the same site, at the same time."""
    shared = sum(
        any(
            site == theirs and start < their_end and their_start < end
            for theirs, their_start, their_end in other.contents
        )
        for site, start, end in one.contents
    )
    return shared / max(len(one.contents), 1)


def _sheet_of(found: Found) -> DeckSheet | None:
    try:
        return find_deck_sheet(found.path) if is_deck_sheet(found.path) else None
    except InputError:
        return None


def _recoveries(choice: Choice) -> list[Found]:
    """Takes out the sheets that only close the deployments of other sheets. None does if one sheet has it all."""
    sheets = {
        found: sheet
        for found in (*choice.of("deployments"), *choice.of("clocks"), *choice.passed_over)
        if (found.kind or found.what == SITES_ALONE) and not found.problem and (sheet := _sheet_of(found))
    }
    if any(sheet.placed and {"start", "end"} <= sheet.subjects for sheet in sheets.values()):
        return []
    placed = [sheet for sheet in sheets.values() if sheet.placed or sheet.of_recoveries]
    closing = [found for found, sheet in sheets.items() if any(sheet in one.recoveries for one in paired(placed))]
    choice.taken = [found for found in choice.taken if found not in closing]
    choice.passed_over = [found for found in choice.passed_over if found not in closing]
    return [Found(found.path, "deployments", "deck sheet of recoveries") for found in closing]


def choose_deployments(choice: Choice) -> None:
    """The sheet that says most about its deployments is preferred, and of equals the smaller, which is the
    less likely to be someone's results."""

    def detail(found: Found) -> tuple[bool, bool, int, int]:
        sheet = _sheet_of(found)
        columns = len(sheet.subjects) + ("instrument" in sheet.table.labels) if sheet else 0
        return found.path not in choice.settled, bool(found.problem), -columns, found.path.stat().st_size

    recoveries = _recoveries(choice)
    kept: list[Found] = []
    for found in sorted(choice.of("deployments"), key=detail):
        if rival := next((other for other in kept if _same_visits(found, other) > 0), None):
            choice.prefer([rival], [found])
        elif found.problem and any(not other.problem for other in kept):
            choice.drop([found], f"{found.what} that cannot be read")
        else:
            kept.append(found)
    choice.taken += recoveries


def choose_shot_logs(choice: Choice) -> None:
    """Logs of the same shots are joined, and so are all taken. Only positions with no times may be a plan."""
    timed: list[Found] = []
    untimed: list[Found] = []
    for found in (found for found in choice.of("shots") if not found.problem):
        log = read_shot_log(found.path, SOME_YEAR_NS)
        if log.positions_of:
            (untimed if (log.time_ns == NO_TIME).all() else timed).append(found)
    if timed and untimed:
        choice.prefer(timed, untimed, ", since it gives the shots' times")


def choose_picks(choice: Choice) -> None:
    """Of two files with picks of the same traces, the newer is preferred."""
    kept: list[Found] = []
    known: set[object] = set()
    for found in sorted(
        choice.of("picks"), key=lambda one: (one.path not in choice.settled, -one.path.stat().st_mtime_ns)
    ):
        if len(found.contents & known) > _MOSTLY * len(found.contents):
            choice.prefer([max(kept, key=lambda other: len(other.contents & found.contents))], [found])
        else:
            kept.append(found)
            known |= found.contents


def choose_recordings(choice: Choice, stations: Sites | None) -> None:
    """miniSEED is preferred to a copy of itself in another folder, to raw files of its instrument, and to gathers."""
    files = {found.path: found for found in choice.of("recordings")}
    recordings = index_recordings(files)
    spans: dict[tuple[str, ...], list[Recording]] = defaultdict(list)
    covered: dict[Path, list[bool]] = defaultdict(list)
    originals: dict[Path, Found] = {}
    for one in recordings:
        overlapping = (
            other for other in spans[one.stream[1:]] if other.start_ns < one.end_ns and one.start_ns < other.end_ns
        )
        earlier = [other for other in overlapping if other.path.parent != one.path.parent]
        shared_ns = sum(max(min(one.end_ns, other.end_ns) - max(one.start_ns, other.start_ns), 0) for other in earlier)
        covered[one.path].append(shared_ns > _MOSTLY * (one.end_ns - one.start_ns))
        if covered[one.path][-1]:
            originals.setdefault(earlier[0].path, files[earlier[0].path])
        else:
            spans[one.stream[1:]].append(one)
    choice.prefer(list(originals.values()), [files[path] for path, streams in covered.items() if all(streams)])
    codes = {one.stream.station: files[one.path] for one in recordings}
    names = dict(codes)
    for code, found in codes.items():
        for row in stations.recorded_as(code) if stations else ():
            assert stations
            names |= dict.fromkeys((stations.instrument[row], stations.names[row]), found)
    twins = {raw: names[name] for raw in choice.of("raw") if (name := named_in(raw.path, names))}
    choice.prefer(list(twins.values()), list(twins))
    if recorded := choice.of("recordings") + choice.of("raw"):
        choice.prefer(recorded, choice.of("gathers"), ", so that clocks can be corrected")


def _the_best(choice: Choice, kind: str, score: Callable[[Found], tuple[float, ...]], reason: str) -> None:
    candidates = sorted(choice.of(kind), key=lambda found: (found.path in choice.settled, *score(found)), reverse=True)
    if candidates:
        choice.prefer(candidates[:1], candidates[1:], reason if candidates[0].path not in choice.settled else "")


def choose_bathymetry(choice: Choice, deployed: tuple[Frame, Sites] | None) -> None:
    """A grid is the seafloor only if it agrees with the stations' depths. The one that agrees best is preferred."""
    scores: dict[Path, tuple[float, ...]] = defaultdict(tuple)
    for found in choice.of("bathymetry") if deployed else ():
        assert deployed
        frame, stations = deployed
        try:
            depth_m = read_bathymetry(found.path, frame, stations.state)[0](stations.state[:, :2])
        except InputError as error:
            choice.drop([found], f"{found.what} that {error.cause}")
            continue
        off_m = float(np.nanmedian(np.abs(depth_m - stations.state[:, 2])))
        if not off_m <= _SEAFLOOR_SHARE * np.median(np.abs(stations.state[:, 2])) + 10:
            choice.drop(
                [found], f"{found.what} that is not the seafloor: it is {off_m:.0f} m from the stations' depths"
            )
        scores[found.path] = float(np.isfinite(depth_m).mean()), -off_m
    _the_best(
        choice,
        "bathymetry",
        lambda found: scores[found.path],
        ", since it agrees best with the stations' depths" * bool(deployed),
    )


def choose_cast(choice: Choice) -> None:
    def depth_m(found: Found) -> tuple[float, ...]:
        return (-1.0,) if found.problem else (float(read_sound_speed(found.path).profile.depth_m[-1]),)

    _the_best(choice, "sound_speed", depth_m, f", as the deepest of {counted(len(choice.of('sound_speed')), 'cast')}")
