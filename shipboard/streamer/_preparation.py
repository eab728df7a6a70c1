"""The one pass over the shots with which stacking, migration and redatuming begin.

Each shot gather is read, band-passed, edited and f-k filtered (`_cleaning.py`), has the seafloor's echo picked on its
nearest traces (`_horizons.py`), and is written to a scratch file. The traces' levels then give a surface-consistent
gain for each (`_balance.py`). The result is a `PreparedLine`, from which later steps read traces in any order, with
that gain applied. So memory does not grow with the line.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy import fft

from obsdeck.basics._arguments import check_range
from obsdeck.basics._errors import InputError, RunError
from obsdeck.basics._progress import track
from obsdeck.basics._types import Array
from obsdeck.basics._words import counted
from shipboard.experiment._signal import ramp
from shipboard.experiment._streamer_line import Bins, Spread, TimeAxis
from shipboard.experiment._threads import in_threads
from shipboard.formats.models._moveout_tables import read_mute
from shipboard.formats.traces._trace_files import TraceFiles
from shipboard.jobs._output import Output
from shipboard.streamer._balance import Balance, balance
from shipboard.streamer._cleaning import Cleaned, clean
from shipboard.streamer._geometry_inputs import GeometryOverrides, read_spread
from shipboard.streamer._horizons import SeafloorHorizon, pick_seafloor_echo, seafloor_from_echoes
from shipboard.streamer._trace_store import TraceStore, scratch_store

PREPARED = "prepared shots"  # what the text header of prepared.sgy says that it holds
FALLBACK_SPACING_M = 25  # between shots or channels, where there is only one
_MAX_BAD_FRACTION = 0.1  # more bad traces than this draw a warning

# The default band, and the user's mute.
_DEFAULT_LOW_HZ = 4.0
_DEFAULT_HIGH_HZ = 100.0
_DEFAULT_HIGH_NYQUISTS = 0.6  # if that is lower
_MUTE_TAPER_S = 0.02
_MIN_MUTE_REACH = 0.01  # a mute that ends within this fraction of the furthest offset may be in kilometres

# The seafloor.
_NEAR_TRACES = 3  # of each shot, on which its echo is picked
_MIN_ECHO_FRACTION = 0.5  # of the shots, that must have a pick
_SAME_DEPTH = 0.01  # a prepared file's depth that is within this fraction of the echo's came from the echo
_DEPTH_MISMATCH = 0.1  # a user's depth that is further from the echo's draws a warning

# The spectrum of the seafloor's echo.
_SPECTRUM_SHOTS = 200  # at most
_SPECTRUM_TAPER_S = (0.3, 0.1)  # its window is 0 and 1 at these times from the echo
_TOP_POWER_FRACTION = 0.95  # lies under `top_hz`
_MIN_MEDIAN_HZ = 1
_MIN_TOP_HZ = 2


@dataclass(frozen=True)
class Preparation:
    """The options of `prepare_streamer`."""

    water_m_s: float = 1500.0
    band_hz: tuple[float, float] | None = None
    slowest_m_s: float = 1400.0
    balance: bool = True
    mute: Path | None = None
    water_depth_m: float | None = None
    overrides: GeometryOverrides = field(default_factory=GeometryOverrides)


@dataclass(frozen=True)
class PreparedLine:
    """A line's cleaned traces, in the order of `spread`, and what was learnt from them."""

    files: TraceFiles
    file_rows: Array  # each trace's row in `files`
    spread: Spread
    store: TraceStore
    gain: Array  # by trace, and 0 for one that is of no use
    bad: Array  # marks the traces that were dead or noisy, though they may have been interpolated
    strengths: Balance
    seafloor: SeafloorHorizon
    median_hz: float  # half of the seafloor echo's power lies under this
    top_hz: float  # and 95% under this
    warnings: list[str]

    @property
    def times(self) -> TimeAxis:
        return self.files.times

    @cached_property
    def shot_numbers(self) -> Array:
        """Each shot's number in the headers, or from 1 if they have none."""
        first_traces = [rows[0] for rows in self.spread.shots]
        numbers = self.files.headers.shot[self.file_rows[first_traces]]
        return np.asarray(numbers if numbers.any() else np.arange(len(numbers)) + 1)

    def read(self, rows: Array) -> Array:
        """Read cleaned traces, with their gains applied."""
        samples = self.store.read(rows)
        samples *= self.gain[rows, None]
        return samples

    def bins(self, step_m: float | None, about_m: float = 0.0) -> Bins:
        """Make CMP bins `step_m` wide, or else the multiple of half the channel spacing that is nearest `about_m`."""
        check_range("--cmp-spacing", step_m, 0.1, 5000, "metres")
        natural_m = (self.spread.channel_step_m or self.spread.shot_step_m or FALLBACK_SPACING_M) / 2
        default_m = natural_m * max(round(about_m / natural_m), 1)
        return Bins.over(self.spread.midpoint_m, step_m or default_m)

    def report(self, result: Output) -> None:
        """Add the preparation's warnings and summary to `result`."""
        depth_m = self.seafloor.depth_m(self.seafloor.along_m)
        result.warnings += self.warnings
        result.summary |= {
            "shots": len(self.spread.shots),
            "channels": self.spread.channel.max() + 1,
            "traces": len(self.bad),
            "bad_traces": self.bad.sum(),
            "usual_frequency_hz": self.median_hz,
            "water_depth_range_m": (depth_m.min(), depth_m.max()),
        }


class _ShotResult(NamedTuple):
    """What is kept in memory of one cleaned shot."""

    level: Array  # as in `Cleaned`
    has_data: Array  # marks the traces that are not all zeros
    echo_s: tuple[float, float]  # the peak and onset of the seafloor's echo


def _band_hz(preparation: Preparation, times: TimeAxis) -> tuple[float, float]:
    nyquist_hz = 0.5 / times.interval_s
    default_hz = _DEFAULT_LOW_HZ, min(_DEFAULT_HIGH_NYQUISTS * nyquist_hz, _DEFAULT_HIGH_HZ)
    low_hz, high_hz = preparation.band_hz or default_hz
    if not 0 < low_hz < high_hz < nyquist_hz:
        raise InputError(f"--band is LOW HIGH in Hz, above 0 and under the data's limit of {nyquist_hz:g}")
    return low_hz, high_hz


def _read_mute(path: Path, spread: Spread) -> tuple[Array, Array]:
    offset_m, time_s = read_mute(path)
    if np.ptp(offset_m) > 0 and offset_m[-1] < _MIN_MUTE_REACH * spread.offset_m.max():
        cause = f"ends at an offset of {offset_m[-1]:g} m; if that is kilometres, name the column offset_km"
        raise InputError(cause, path)
    return offset_m, time_s


def _seafloor(
    files: TraceFiles, file_rows: Array, spread: Spread, echoes_s: Array, preparation: Preparation, warnings: list[str]
) -> SeafloorHorizon:
    """Take the seafloor from the user's depth, or else from the echoes, or else from the headers.

    A depth that `prepare` was given is the same in every header that it wrote, and holds for the later steps.
    """
    water_m_s = preparation.water_m_s
    middle_near_trace = np.array([rows[: _NEAR_TRACES // 2 + 1][-1] for rows in spread.shots])
    header_depth_m = files.headers.water_depth_m[file_rows[middle_near_trace]]
    depth_m = np.broadcast_to(preparation.water_depth_m or header_depth_m, len(middle_near_trace))

    picked = np.isfinite(echoes_s[:, 0])
    if picked.mean() >= _MIN_ECHO_FRACTION:
        along_m = spread.midpoint_m[middle_near_trace[picked]]
        tow_depths_m = spread.source_depth_m + spread.receiver_depth_m
        from_echoes = seafloor_from_echoes(along_m, echoes_s[picked], tow_depths_m, water_m_s)
        echo_m = float(np.median(from_echoes.depth_m(from_echoes.along_m)))
        mismatch_m = abs(depth_m[0] - echo_m)
        set_by_prepare = files.product == PREPARED and not np.ptp(depth_m) and mismatch_m > _SAME_DEPTH * echo_m
        if preparation.water_depth_m is None and not set_by_prepare:
            return from_echoes
        if mismatch_m > _DEPTH_MISMATCH * echo_m:
            warnings.append(f"--water-depth was given as {depth_m[0]:g} m, and the first echo is from {echo_m:.0f} m.")
    if not (depth_m > 0).all():
        raise RunError("no echo of the seafloor stands out on the near traces; run streamer prepare with --water-depth")
    return SeafloorHorizon(spread.shot_m, 2 * depth_m / water_m_s, 0.0, water_m_s)


def _echo_frequencies_hz(
    store: TraceStore, spread: Spread, bad: Array, times: TimeAxis, seafloor: SeafloorHorizon
) -> tuple[float, float]:
    """Find the frequencies under which half and 95% of the seafloor echo's power lie, on the nearest good traces."""
    stride = len(spread.shots) // _SPECTRUM_SHOTS + 1
    nearest = np.array([rows[np.argmax(~bad[rows])] for rows in spread.shots[::stride]])
    echo_s = np.hypot(seafloor.at(spread.midpoint_m[nearest]), spread.offset_m[nearest] / seafloor.water_m_s)
    window = ramp(np.abs(times.time_s - echo_s[:, None]), *_SPECTRUM_TAPER_S)
    power = (np.abs(fft.rfft(store.read(nearest) * window)) ** 2).sum(axis=0, dtype=float)
    cumulative = np.cumsum(power)
    hz = fft.rfftfreq(times.count, times.interval_s)
    median_hz, top_hz = hz[cumulative.searchsorted(cumulative[-1] * np.array([0.5, _TOP_POWER_FRACTION]))]
    return max(float(median_hz), _MIN_MEDIAN_HZ), max(float(top_hz), _MIN_TOP_HZ)


def _editing_warnings(bad: Array, strengths: Balance) -> list[str]:
    warnings = []
    if bad.mean() > _MAX_BAD_FRACTION:
        warnings.append(f"{bad.mean():.0%} of the traces are dead or noisy.")
    misfires = int(np.isnan(strengths.shot).sum())
    if misfires:
        warnings.append(f"Left out {counted(misfires, 'shot')}: dead, or a third or three times the usual strength.")
    return warnings


@contextmanager
def prepared(files: TraceFiles, preparation: Preparation, scratch: Path) -> Iterator[PreparedLine]:
    """Prepare a line, with its traces in a temporary file in `scratch`.

    What `streamer prepare` wrote is not filtered or balanced again.
    """
    if files.product not in (None, "shots", PREPARED):
        raise InputError(f"holds obsdeck's {files.product}, and this step needs shot gathers", files.path)
    check_range("--sound-speed", preparation.water_m_s, 1350, 1650, "metres a second")
    warnings: list[str] = []
    times = files.times
    already_prepared = files.product == PREPARED
    spread, file_rows = read_spread(files, preparation.overrides, warnings)
    band_hz = _band_hz(preparation, times)
    mute = _read_mute(preparation.mute, spread) if preparation.mute else None

    def prepare_shot(rows: Array) -> _ShotResult:
        samples = files.read(file_rows[rows])
        offset_m = spread.offset_m[rows]
        if already_prepared:
            cleaned = Cleaned(samples, np.where(samples.any(axis=1), 0, np.nan))
        else:
            cleaned = clean(samples, offset_m, spread.channel_step_m, times, band_hz, preparation.slowest_m_s)
        samples = cleaned.samples
        near = np.flatnonzero(np.isfinite(cleaned.level))[:_NEAR_TRACES]
        echo_s = pick_seafloor_echo(samples[near], offset_m[near], times, preparation.water_m_s)
        if mute:
            mute_s = np.interp(offset_m, *mute)[:, None]
            samples = samples * ramp(times.time_s, mute_s, mute_s + _MUTE_TAPER_S)
        store.write(int(rows[0]), samples)
        return _ShotResult(cleaned.level, np.asarray(samples.any(axis=1)), echo_s)

    with scratch_store(scratch, len(file_rows), times.count) as store:
        shots = list(in_threads(prepare_shot, track(spread.shots, "Preparing the shots")))
        level = np.concatenate([shot.level for shot in shots])
        has_data = np.concatenate([shot.has_data for shot in shots])
        echoes_s = np.array([shot.echo_s for shot in shots])
        bad = np.isnan(level)
        if bad.all():
            raise InputError("has no live trace", files.path)

        if already_prepared or not preparation.balance:
            level = np.where(bad, np.nan, 0.0)  # so only dead shots and channels are found
        midpoint_bin = Bins.over(spread.midpoint_m, spread.shot_step_m or FALLBACK_SPACING_M).of(spread.midpoint_m)
        strengths = balance(level, spread.shot, spread.channel, midpoint_bin)
        channel_strength = np.where(bad, 1, strengths.channel[spread.channel])  # an interpolated trace has no channel
        gain = np.nan_to_num(has_data / strengths.shot[spread.shot] / channel_strength).astype(np.float32)

        seafloor = _seafloor(files, file_rows, spread, echoes_s, preparation, warnings)
        warnings += _editing_warnings(bad, strengths)
        median_hz, top_hz = _echo_frequencies_hz(store, spread, bad, times, seafloor)
        yield PreparedLine(files, file_rows, spread, store, gain, bad, strengths, seafloor, median_hz, top_hz, warnings)
