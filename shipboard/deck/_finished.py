"""The traces and picks of a cruise's last quick look, which the console shows while nothing is being recorded."""

import zlib
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

import numpy as np

from obsdeck._cruise import Cruise
from obsdeck._names import name_key
from obsdeck._table import has_rows, read_table
from obsdeck._types import Array
from shipboard._experiment import NO_TIME
from shipboard._steps._clock import load_clocks
from shipboard._steps._gather_files import Reading, station_groups
from shipboard.deck._store import Pick, Trace
from shipboard.formats._edited_picks import PERSON
from shipboard.formats._geometry import read_stations
from shipboard.formats._segy_layout import find_layout
from shipboard.picking._band import find_band
from shipboard.quicklook._inputs import Inputs, recalled
from shipboard.quicklook._sources import corrections_s
from shipboard.quicklook._step_settings import step_options

_GATHERS_HELD = 4
_TRACES_FOR_BAND = 200
_IDS_A_RUN = 1 << 28  # ids lie above the live store's, and change when the gathers do, since the page keeps waveforms


@dataclass(frozen=True)
class FinishedTrace(Trace):
    first_s: float = 0.0
    row: int = 0

    @property
    def start_s(self) -> float:
        return self.first_s


def _reading(given: Inputs) -> Reading:
    """As the quick look read its gathers to pick them."""
    options = {} if "gathers" in given.stages.summaries else given.of("pick") | step_options(given.cruise, "pick")
    return Reading.of(
        options.get("headers"), options.get("stations"), options.get("shots"), None, options.get("reduced_m_s")
    )


def _automatic_picks(path: Path | None) -> dict[tuple[str, str], list[tuple[str, float, float, float]]]:
    """By shot and station, as they were before a person changed any."""
    found = defaultdict(list)
    if path and has_rows(path):
        table = read_table(path, "phase")
        by_person = table.texts("picker", "") == PERSON
        time_s = np.where(by_person, table.numbers("auto_time_s", np.nan), table.numbers("time_s", np.nan))
        values = (
            table.texts("phase"),
            time_s.tolist(),
            *(table.numbers(name, 0.0).tolist() for name in ("sigma_s", "quality")),
        )
        for shot, station, pick in zip(
            table.texts("shot"), table.texts("station"), zip(*values, strict=True), strict=True
        ):
            if np.isfinite(pick[1]):
                found[name_key(shot), name_key(station)].append(pick)
    return found


class FinishedTraces:
    """Reads like the live store. Samples stay in the gathers' files until they are asked for."""

    def __init__(self, cruise: Cruise) -> None:
        given = recalled(cruise)
        self._reading = _reading(given)
        self._read = lru_cache(_GATHERS_HELD)(self._reading.read)
        self._band = lru_cache(None)(self._high_pass)
        self._picks = _automatic_picks(given.best("picks.csv"))
        self._files: dict[str, dict[str, Path]] = {}
        self._by_station: dict[str, list[FinishedTrace]] = {}
        self._by_id: dict[int, FinishedTrace] = {}
        if "picks" in given.stages.summaries:
            groups = station_groups(given.gathers(), self._reading)
            run = zlib.crc32(repr([paths[0].stat().st_mtime_ns for paths in groups]).encode()) % (1 << 20) + 1
            for paths in groups:
                self._add(paths, given, run * _IDS_A_RUN)

    def _add(self, paths: list[Path], given: Inputs, first_id: int) -> None:
        gathers = {path: self._reading.read(path, with_samples=False) for path in paths}
        first = gathers[paths[0]]
        headers, station = first.headers, first.headers.station[0]
        alike = (path for path, gather in gathers.items() if gather.interval_s == first.interval_s)
        self._files[station] = {gathers[path].channel or path.stem: path for path in alike}
        ahead_s = np.zeros(len(headers))
        if (table := given.made("geometry", "stations.csv")) and "gathers" in given.stages.summaries:
            stations = read_stations(table)[1]
            clocks = load_clocks(given.sync(), given.leap_days, stations=stations)
            ahead_s = corrections_s(clocks, stations, station, headers.shot_ns)
        overrides = self._reading.overrides
        length = find_layout(paths[0], overrides.sample_format, overrides.samples).traces.dtype["samples"].shape[0]
        self._by_station[station] = []
        for row, shot in enumerate(headers.shot):
            trace = FinishedTrace(
                id=first_id + len(self._by_id),
                station=station,
                shot=shot,
                time_ns=int(headers.shot_ns[row]) if headers.shot_ns[row] != NO_TIME else row,
                basis=0,
                ahead_s=float(ahead_s[row]),
                rate_hz=1 / first.interval_s,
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

    def _high_pass(self, station: str) -> float:
        samples = self._read(next(iter(self._files[station].values()))).samples
        return find_band(samples[:: -(-len(samples) // _TRACES_FOR_BAND)]).low

    def high_pass(self, trace: Trace) -> float:
        return self._band(trace.station)

    def trace(self, station: str, shot: str) -> Trace | None:
        return next(
            (trace for trace in self._by_station.get(station, ()) if name_key(trace.shot) == name_key(shot)), None
        )

    def by_ids(self, ids: Sequence[int]) -> list[Trace]:
        return [self._by_id[id] for id in ids if id in self._by_id]

    def latest(self, station: str, count: int, skip: int = 0) -> list[Trace]:
        return [*self._by_station.get(station, [])[::-1][skip : skip + count][::-1]]

    def count(self, station: str) -> int:
        return len(self._by_station.get(station, ()))

    def samples(self, trace: Trace) -> dict[str, Array]:
        row = self._by_id[trace.id].row
        return {channel: self._read(path).samples[row] for channel, path in self._files[trace.station].items()}

    def picks(self, ids: Sequence[int]) -> list[Pick]:
        return [
            (trace.id, *pick)
            for trace in self.by_ids(ids)
            for pick in self._picks.get((name_key(trace.shot), name_key(trace.station)), ())
        ]
