"""The state of one run of the quick look: its cruise, and the results of the stages so far."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from obsdeck.basics._files import files_in
from obsdeck.cruise._cruise import Cruise, is_deck_sheet
from shipboard.ocean._sound_speed import PLAUSIBLE_M_S
from shipboard.quicklook._recorders import instrument_folders
from shipboard.quicklook._results import Results

CONVERTED_PREFIX = "converted-"  # of the stages that convert one instrument's raw files
DAY_PREFIX = "detections-"  # of the stages that search one day for earthquakes
SKEWS_TABLE = "skews.csv"  # in which the clock stage restates the deck sheets' skews
WATER_PHASES = "W", "WW"  # the direct water wave and its first multiple
_LARGEST_SOUND_SPEED_SIGMA_M_S = 10.0  # a relocation's sound speed that is less certain is not passed on

PickCounts = Mapping[str, Mapping[str, int]]  # by station, and then by phase


@dataclass(frozen=True)
class Piece:
    """One of the tasks into which a stage is split.

    `suffix` is added to the stage's name, `subject` to its title, and `keywords` to its inputs. If `watched` is given,
    only a change in those files and values runs the piece again.
    """

    suffix: str = ""
    subject: str = ""
    keywords: dict[str, Any] = field(default_factory=dict)
    watched: list[Any] | None = None


@dataclass
class Live:
    """What the console supplies to a live run, in place of the stages that correct clocks and pick gathers.

    `clock_sigmas_s` gives, by instrument, the uncertainty of each clock whose drift is not known yet. It is called once
    the shots are listed. `picks` is the console's table of picks, and `phases` are those that it holds.
    """

    clock_sigmas_s: Callable[["State"], Mapping[str, float]]
    picks: Path
    phases: set[str] = field(default_factory=set)


@dataclass
class State:
    """What the rows of the table take their inputs from.

    Attributes
    ----------
    publishers
        For each file at the top of results/, the stages that can supply it, the best first.
    live
        None, except in the console's live run.
    edits
        The cruise's table of edited picks, if it has one.
    days
        The pieces of the search for earthquakes, once they have been planned.
    mistimed
        No station positions fit the water waves, so the shot log must be wrong.
    no_earthquakes
        The recordings were searched, and held none.
    """

    cruise: Cruise
    results: Results
    publishers: Mapping[str, Sequence[str]]
    live: Live | None = None
    edits: list[Path] = field(default_factory=list)
    days: list[Piece] = field(default_factory=list)
    mistimed: bool = False
    no_earthquakes: bool = False

    def made(self, stage: str, file: str) -> Path | None:
        """A file of a stage, if that stage has a result and wrote the file."""
        path = self.results.folder / stage / file
        if stage in self.results.summaries and path.exists():
            return path
        return None

    def best(self, file: str) -> Path | None:
        """A published file, from the latest stage that has made it."""
        for stage in self.publishers[file]:
            path = self.made(stage, file)
            if path:
                return path
        return None

    def reported(self, stage: str, key: str, default: Any = ()) -> Any:
        """An entry in a stage's summary, or `default` if the stage has no result or the summary no such entry."""
        return self.results.summaries.get(stage, {}).get(key, default)

    def folders_of(self, prefix: str) -> list[Path]:
        """The folders of those pieces of a split stage that have a result."""
        return [self.results.folder / name for name in self.results.summaries if name.startswith(prefix)]

    def archives(self) -> list[Path]:
        """Every folder or file of miniSEED: the recorders' own, those handed over, and those converted."""
        archives = []
        for instrument in instrument_folders(self.cruise):
            archives += [path for path in (instrument.archive, instrument.unspooled) if path.is_dir()]
        archives += self.cruise.listed_paths("recordings")
        for folder in self.folders_of(CONVERTED_PREFIX):
            archives += sorted(folder.glob("[0-9]*"))  # the years of its SDS tree
        return archives

    def clock_files(self) -> list[Path]:
        """Every file of clock comparisons, apart from the deck sheets."""
        records = [instrument.clock for instrument in instrument_folders(self.cruise)]
        records += [folder / "clock.jsonl" for folder in self.folders_of(CONVERTED_PREFIX)]
        handed = files_in(path for path in self.cruise.listed_paths("clocks") if path.exists())
        files = [path for path in records if path.exists()]
        files += [path for path in handed if not is_deck_sheet(path)]
        return files

    def clock_corrections(self) -> list[Path]:
        """The clock files that the clock stage could use, and its table of the deck sheets' skews."""
        files = self.clock_files()
        usable = [files[index] for index in self.reported("clock", "sync") if index < len(files)]
        skews = self.made("clock", SKEWS_TABLE)
        if skews:
            usable.append(skews)
        return usable

    def leap_days(self) -> list[str]:
        return [day.isoformat() for day in self.cruise.settings.leap_seconds]

    def ranging_logs(self) -> list[Path]:
        folder = self.cruise.ranging
        handed = self.cruise.listed_paths("ranging")
        if folder.is_dir() and files_in([folder]):
            return [folder, *handed]
        return handed

    def gathers(self) -> list[Path]:
        """The gathers that were cut from the recordings, or else those handed over."""
        if "gathers" in self.results.summaries:
            return [self.results.folder / "gathers"]
        return self.cruise.listed_paths("gathers")

    def picks(self) -> list[Path]:
        """The best table of picks, or else the files of picks as they were handed over."""
        table = self.live.picks if self.live else self.best("picks.csv")
        return [table] if table else self.cruise.listed_paths("picks")

    def pick_counts(self) -> PickCounts:
        if "handed-picks" in self.results.summaries:
            return dict(self.reported("handed-picks", "by_station"))
        gathers = self.reported("guided-picks", "gathers") or self.reported("picks", "gathers")
        return {gather["station"]: gather["picks"] for gather in gathers}

    def has_picks_of(self, phases: Iterable[str]) -> bool:
        """Whether any of these phases has been picked."""
        if self.live:
            return not self.live.phases.isdisjoint(phases)
        picked: set[str] = set()
        for counts in self.pick_counts().values():
            picked |= {phase for phase, count in counts.items() if count}
        return not picked.isdisjoint(phases)

    def ocean(self, name: str) -> Path | float | None:
        """A setting under [ocean], with a file's name as a path."""
        value: str | float | None = getattr(self.cruise.settings.ocean, name)
        return self.cruise.path(value) if isinstance(value, str) else value

    def best_sound_speed(self) -> Path | float | None:
        """The cruise's cast or speed in m/s. Failing that, the relocation's mean speed, if it is well determined."""
        stated = self.ocean("sound_speed")
        if stated is not None:
            return stated
        relocation = self.results.summaries.get("relocate")
        if relocation and relocation["sigma_sound_speed_m_s"] < _LARGEST_SOUND_SPEED_SIGMA_M_S:
            speed_m_s: float = round(relocation["sound_speed_m_s"], 1)
            slowest_m_s, fastest_m_s = PLAUSIBLE_M_S
            return min(max(speed_m_s, slowest_m_s), fastest_m_s)
        return None


Input = Callable[[State], Any]
