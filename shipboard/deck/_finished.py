"""The traces and picks of a cruise's last quick look, which the console shows while nothing is being recorded."""

import math
import zlib
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

import numpy as np

from obsdeck.basics._names import name_key
from obsdeck.basics._types import Array
from obsdeck.cruise._cruise import Cruise
from obsdeck.tables._table import has_rows, read_table
from shipboard.deck._store import Pick, Trace
from shipboard.experiment._band import find_band
from shipboard.experiment._tables import NO_TIME
from shipboard.formats.navigation._geometry import read_stations
from shipboard.formats.picks._edited_picks import PERSON
from shipboard.formats.traces._segy_layout import find_layout
from shipboard.gathers._clock_job import load_clocks
from shipboard.jobs._gather_inputs import GatherReader, station_groups
from shipboard.quicklook._command_defaults import command_inputs
from shipboard.quicklook._kept_edits import clock_corrections_s
from shipboard.quicklook._pipeline import stored_state
from shipboard.quicklook._state import State
from shipboard.quicklook._step_settings import step_options

_GATHERS_IN_MEMORY = 4
_TRACES_FOR_BAND = 200  # at most this many, evenly spread, give a gather's frequency band
# The page keeps waveforms by their trace's id. So these ids lie above the live store's, in a block that is chosen by
# the gathers' dates, and change when the gathers do.
_IDS_PER_BLOCK = 1 << 28
_ID_BLOCKS = 1 << 20


@dataclass(frozen=True)
class FinishedTrace(Trace):
    """A trace in a gather's file, where it is number `row` and begins `first_s` after the shot."""

    first_s: float = 0.0
    row: int = 0

    @property
    def start_s(self) -> float:
        return self.first_s


def _reading(state: State) -> GatherReader:
    """How the quick look read its gathers to pick them."""
    options = {}
    if "gathers" not in state.results.summaries:  # so they were handed over
        options = command_inputs(state, "pick") | step_options(state.cruise, "pick")
    return GatherReader.of(
        options.get("headers"), options.get("stations"), options.get("shots"), None, options.get("reduced_m_s")
    )


def _automatic_picks(path: Path | None) -> dict[tuple[str, str], list[tuple[str, float, float, float]]]:
    """The phase, time, sigma and quality of each pick, by shot and station, as before a person changed any."""
    if not path or not has_rows(path):
        return {}
    table = read_table(path, "phase")
    is_edited = table.texts("picker", "") == PERSON
    times_s = np.where(is_edited, table.numbers("auto_time_s", np.nan), table.numbers("time_s", np.nan))
    rows = zip(
        table.texts("shot"),
        table.texts("station"),
        table.texts("phase"),
        times_s.tolist(),
        table.numbers("sigma_s", 0.0).tolist(),
        table.numbers("quality", 0.0).tolist(),
        strict=True,
    )
    picks = defaultdict(list)
    for shot, station, phase, time_s, sigma_s, quality in rows:
        if np.isfinite(time_s):
            picks[name_key(shot), name_key(station)].append((phase, time_s, sigma_s, quality))
    return picks


def _corrections_s(state: State, station: str, shot_ns: Array) -> Array:
    """What was taken off a station's clock at each shot. That is nothing, for gathers that were handed over."""
    table = state.made("geometry", "stations.csv")
    if not table or "gathers" not in state.results.summaries:
        return np.zeros(len(shot_ns))
    _, stations = read_stations(table)
    clocks = load_clocks(state.clock_corrections(), state.leap_days(), stations=stations)
    return clock_corrections_s(clocks, stations, station, shot_ns)


class FinishedTraces:
    """Has the reading methods of `TraceStore`. Samples stay in the gathers' files until they are asked for."""

    def __init__(self, cruise: Cruise) -> None:
        state = stored_state(cruise)
        self._reading = _reading(state)
        self._read = lru_cache(_GATHERS_IN_MEMORY)(self._reading.read)
        self._high_pass_of = lru_cache(None)(self._find_high_pass)
        self._picks = _automatic_picks(state.best("picks.csv"))
        self._files: dict[str, dict[str, Path]] = {}  # by station and channel
        self._by_station: dict[str, list[FinishedTrace]] = {}
        self._by_id: dict[int, FinishedTrace] = {}
        if "picks" in state.results.summaries:
            groups = station_groups(state.gathers(), self._reading)
            dates = [paths[0].stat().st_mtime_ns for paths in groups]
            block = zlib.crc32(repr(dates).encode()) % _ID_BLOCKS + 1
            for paths in groups:
                self._add_station(paths, state, block * _IDS_PER_BLOCK)

    def _add_station(self, paths: list[Path], state: State, first_id: int) -> None:
        """`paths` are its channels' files. Those of another sampling interval than the first are left out."""
        gathers = {path: self._reading.read(path, with_samples=False) for path in paths}
        headers = gathers[paths[0]].headers
        interval_s = gathers[paths[0]].interval_s
        station = headers.station[0]
        self._files[station] = {}
        for path, gather in gathers.items():
            if gather.interval_s == interval_s:
                self._files[station][gather.channel or path.stem] = path
        ahead_s = _corrections_s(state, station, headers.shot_ns)
        overrides = self._reading.overrides
        layout = find_layout(paths[0], overrides.sample_format, overrides.samples)
        length = layout.traces.dtype["samples"].shape[0]

        self._by_station[station] = []
        for row, shot in enumerate(headers.shot):
            trace = FinishedTrace(
                id=first_id + len(self._by_id),
                station=station,
                shot=shot,
                time_ns=int(headers.shot_ns[row]) if headers.shot_ns[row] != NO_TIME else row,
                basis=0,
                ahead_s=float(ahead_s[row]),
                rate_hz=1 / interval_s,
                channels=",".join(self._files[station]),
                length=length,
                missing=int(headers.missing_samples[row]),
                clipped=int(headers.clipped_samples[row]),
                low=0.0,
                first_s=float(headers.start_s[row]),
                row=row,
            )
            self._by_station[station].append(trace)
            self._by_id[trace.id] = trace

    def _find_high_pass(self, station: str) -> float:
        first_file = next(iter(self._files[station].values()))
        samples = self._read(first_file).samples
        stride = math.ceil(len(samples) / _TRACES_FOR_BAND)
        return find_band(samples[::stride]).low

    def high_pass(self, trace: Trace) -> float:
        return self._high_pass_of(trace.station)

    def trace(self, station: str, shot: str) -> Trace | None:
        for trace in self._by_station.get(station, ()):
            if name_key(trace.shot) == name_key(shot):
                return trace
        return None

    def by_ids(self, ids: Sequence[int]) -> list[Trace]:
        return [self._by_id[trace_id] for trace_id in ids if trace_id in self._by_id]

    def latest(self, station: str, count: int, skip: int = 0) -> list[Trace]:
        newest_first = self._by_station.get(station, [])[::-1]
        return list(reversed(newest_first[skip : skip + count]))

    def count(self, station: str) -> int:
        return len(self._by_station.get(station, ()))

    def samples(self, trace: Trace) -> dict[str, Array]:
        row = self._by_id[trace.id].row
        return {channel: self._read(path).samples[row] for channel, path in self._files[trace.station].items()}

    def picks(self, ids: Sequence[int]) -> list[Pick]:
        picks = []
        for trace in self.by_ids(ids):
            for pick in self._picks.get((name_key(trace.shot), name_key(trace.station)), ()):
                picks.append((trace.id, *pick))
        return picks
