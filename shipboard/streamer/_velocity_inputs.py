"""Where a streamer step gets its velocities: a profile, a table, one number, or semblance."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from obsdeck.basics._arguments import PathLike, check_range
from obsdeck.basics._errors import InputError
from obsdeck.basics._progress import track
from obsdeck.basics._types import Array
from obsdeck.tables._cells import parse_number
from shipboard.experiment._signal import resampled
from shipboard.experiment._stacking_velocities import StackingVelocity, TabledVelocities, Velocities
from shipboard.experiment._streamer_line import TimeAxis
from shipboard.experiment._threads import in_threads
from shipboard.formats.models._moveout_tables import read_velocities, write_velocities
from shipboard.formats.models._profile_table import read_profile
from shipboard.jobs._output import Output
from shipboard.streamer._preparation import PreparedLine
from shipboard.streamer._stack_figure import draw_semblance
from shipboard.streamer._velocities import CrustVelocities
from shipboard.streamer._velocity_analysis import SemblancePicks, pick_velocities

_ANALYSIS_SPACING_M = 500.0
_MOST_ANALYSES = 24
_FULL_FOLD_PERCENTILE = 90  # of the CMPs' folds
_MIN_FOLD_FRACTION = 0.8  # of that, where velocities are analysed
_MEDIAN_ANALYSES = 5  # the picked velocities are smoothed by a running median of so many
_SUPERGATHER_TRACES = 160  # at most
_SUPERGATHER_REACH_M = 100  # beyond its nearest midpoint
_ABOVE_SEAFLOOR_S = 0.2  # a supergather starts this long before the seafloor
_FASTEST_LAYER_M_S = 12_000.0  # a table that implies a faster one draws a warning


@dataclass(frozen=True)
class Supergather:
    """The traces round one midpoint, corrected for spreading in water, and shifted to that midpoint's seafloor."""

    along_m: float
    samples: Array
    offset_m: Array
    times: TimeAxis
    seafloor_s: float


_Analysis = tuple[Supergather, SemblancePicks]


def analysis_places_m(line: PreparedLine) -> Array:
    """Choose evenly spaced places for velocity analysis, over the part of the line that has nearly full fold."""
    bins = line.bins(2 * line.spread.shot_step_m or None)
    fold = np.bincount(bins.of(line.spread.midpoint_m))
    high_fold = fold >= _MIN_FOLD_FRACTION * np.percentile(fold, _FULL_FOLD_PERCENTILE)
    first_m, last_m = bins.along_m[high_fold][[0, -1]]
    count = min(int((last_m - first_m) / _ANALYSIS_SPACING_M) + 1, _MOST_ANALYSES)
    return np.asarray(first_m + (last_m - first_m) * (np.arange(count) + 0.5) / count)


def supergather(line: PreparedLine, along_m: float) -> Supergather:
    """Gather the live traces whose midpoints are nearest to `along_m`, in order of offset."""
    spread = line.spread
    distance_m = np.where(line.gain > 0, np.abs(spread.midpoint_m - along_m), np.inf)
    rows = np.argpartition(distance_m, min(_SUPERGATHER_TRACES, len(distance_m) - 1))[:_SUPERGATHER_TRACES]
    rows = rows[distance_m[rows] <= distance_m.min() + _SUPERGATHER_REACH_M]
    rows = rows[np.argsort(spread.offset_m[rows])]

    seafloor_s = float(line.seafloor.at(along_m))
    times = line.times.since(seafloor_s - _ABOVE_SEAFLOOR_S)
    static_s = (line.seafloor.at(spread.midpoint_m[rows]) - seafloor_s)[:, None]
    samples = resampled(line.read(rows), line.times.index(times.time_s + static_s)) * times.time_s.astype(np.float32)
    return Supergather(along_m, samples, spread.offset_m[rows], times, seafloor_s)


def _from_semblance(line: PreparedLine, analyses: list[_Analysis], warnings: list[str]) -> CrustVelocities:
    """Smooth the picked velocities along the line. Places with no pick are left out, unless none has one."""
    with_picks = [(gather, picks) for gather, picks in analyses if len(picks.picks_s)]
    if with_picks:
        analyses = with_picks
    else:
        warnings.append("Semblance shows no reflection in the crust; usual velocities were assumed.")
    along_m = np.array([gather.along_m for gather, _ in analyses])
    # Each analysis is shorter than the record, so its last velocity is carried down.
    count = line.times.count
    picked_m_s = np.array([np.pad(picks.crust_m_s, (0, count), "edge")[:count] for _, picks in analyses])
    last_start = max(len(analyses) - _MEDIAN_ANALYSES, 0)
    starts = (np.arange(len(analyses)) - _MEDIAN_ANALYSES // 2).clip(0, last_start)
    crust_m_s = np.array([np.median(picked_m_s[start : start + _MEDIAN_ANALYSES], axis=0) for start in starts])
    return CrustVelocities(line.times, line.seafloor, along_m, np.stack([crust_m_s**2, crust_m_s**4], axis=1))


def _number_or_path(velocity: PathLike | float) -> Path | float:
    try:
        speed_m_s = parse_number(str(velocity))
        check_range("--velocity", speed_m_s, 300, 15_000, "metres a second")
    except ValueError:
        return Path(str(velocity))
    return speed_m_s


@dataclass(frozen=True)
class VelocityOptions:
    """The options that `stack_streamer`, `migrate_streamer` and `quicklook_streamer` share."""

    velocity: Path | float | None
    profile: Path | None
    stretch: float

    @classmethod
    def of(cls, velocity: PathLike | float | None, profile: PathLike | None, stretch: float) -> "VelocityOptions":
        """Check the options as the user gave them."""
        check_range("--stretch", stretch, 0.05, 10, "a fraction")
        if velocity is not None and profile is not None:
            raise InputError("give --velocity or --profile, not both")
        number_or_path = None if velocity is None else _number_or_path(velocity)
        return cls(number_or_path, Path(profile) if profile else None, stretch)

    @property
    def inputs(self) -> dict[str, Path | float | None]:
        return {"velocity": self.velocity, "profile": self.profile}

    def _from_user(self, line: PreparedLine) -> Velocities | None:
        times = line.times
        if self.profile:
            return CrustVelocities.from_profile(read_profile(self.profile)[0], times, line.seafloor)
        if isinstance(self.velocity, Path):
            return read_velocities(self.velocity, times)
        if self.velocity is None:
            return None
        speeds = StackingVelocity.constant(times, self.velocity)
        return TabledVelocities(times, np.zeros(1), np.array([[speeds.rms_m_s, speeds.heterogeneity]]))

    def choose(self, line: PreparedLine, result: Output) -> Velocities:
        """Take the user's velocities, or else pick them. Also write velocities.csv, and draw them on the semblance."""
        water_m_s = line.seafloor.water_m_s
        along_m = analysis_places_m(line)
        velocities = self._from_user(line)

        def analyse(place_m: float) -> _Analysis:
            gather = supergather(line, place_m)
            picks = pick_velocities(
                gather.samples, gather.offset_m, gather.times, gather.seafloor_s, water_m_s, self.stretch
            )
            return gather, picks

        # With the user's velocities, only the middle place is analysed, for the figure.
        analysed_m = along_m if velocities is None else along_m[[len(along_m) // 2]]
        analyses = list(in_threads(analyse, track(analysed_m.tolist(), "Analysing velocities")))
        if velocities is None:
            result.summary["velocities"] = "semblance"
            velocities = _from_semblance(line, analyses, result.warnings)
        else:
            result.summary["velocities"] = "profile" if self.profile else "given"
        write_velocities(result.folder / "velocities.csv", velocities, line.times, along_m)

        gather, picks = analyses[len(analyses) // 2]
        speeds = velocities.at(gather.along_m)
        if self.velocity:
            fastest_m_s = np.sqrt(speeds.interval_squared.clip(0).max())
            if fastest_m_s > _FASTEST_LAYER_M_S:
                result.warnings.append(
                    f"{self.velocity} implies a layer of {fastest_m_s:.0f} m/s. It must hold stacking velocities; "
                    "give interval ones against depth, as --profile."
                )
        traces = gather.samples, gather.offset_m, gather.times
        path = result.figure("semblance.png")
        draw_semblance(path, traces, gather.along_m, gather.seafloor_s, water_m_s, picks, speeds)
        return velocities
