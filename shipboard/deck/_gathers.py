"""One station's gather, grown a shot at a time: each new trace is picked among its neighbours."""

import zlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from obsdeck._channels import StreamId
from obsdeck._mseed import Block
from obsdeck._time import SECOND, to_ns
from obsdeck._types import Array
from shipboard.deck._clocks import KnownClock
from shipboard.deck._folder import BEFORE_S, Layout
from shipboard.deck._store import Trace, TraceStore
from shipboard.gathers._cut import cut_trace, signed_offsets
from shipboard.gathers._gather import Headers, is_horizontal
from shipboard.picking._panel import Panel
from shipboard.picking._picker import pick_panel

_PHASES = "P", "W", "WW"
_NEIGHBOURS, _REVISED = 14, 6
_MARGIN_NS = SECOND // 10  # for the interpolator's taps


def upright(rates_hz: Mapping[StreamId, float]) -> dict[StreamId, float]:
    """The channels to pick: pressure first, then the vertical, or else whatever there is."""
    seismic = {stream: rate_hz for stream, rate_hz in rates_hz.items() if rate_hz >= 2}
    chosen = [stream for stream in seismic if not is_horizontal(stream.channel)] or list(seismic)
    return {stream: seismic[stream] for stream in sorted(chosen, key=lambda s: (s.channel[1:2] != "D", s))}


@dataclass(frozen=True)
class Windows:
    """What is to be cut for one station, with a row for each shot. Times are of the instrument's clock. Only the shots
    that were `heard` were fired during its deployment."""

    station: str
    heard: Array
    layout: Layout
    receiver_m: Array
    ahead_s: Array
    start_ns: Array
    end_ns: Array

    @classmethod
    def of(cls, station: str, instrument: str, layout: Layout) -> "Windows | None":
        stations, shots = layout.geometry.stations, layout.geometry.shots
        if (row := stations.find([station])[0]) < 0 or not len(shots):
            return None
        ahead_s = layout.clocks.get(instrument, KnownClock()).ahead_s(shots.time_ns)[0]
        start_ns = shots.time_ns + np.round((ahead_s - BEFORE_S) * SECOND).astype(np.int64)
        end_ns = start_ns + np.round(layout.length_s * SECOND).astype(np.int64) + _MARGIN_NS
        return cls(
            station, stations.occupied(row, shots.time_ns), layout, stations.state[row, :3], ahead_s, start_ns, end_ns
        )

    def name(self, row: int) -> str:
        return str(self.layout.geometry.shots.names[row])

    def basis(self, row: int) -> int:
        """Changes when the trace would: by 0.05 ms, or by 20 m in its geometry."""
        source_m = self.layout.geometry.shots.state[row, :3]
        apart_m = np.append(source_m[:2] - self.receiver_m[:2], [source_m[2], self.receiver_m[2]])
        return zlib.crc32(np.append(apart_m // 20, self.start_ns[row] // 50_000).astype(np.int64).tobytes())

    def cut(
        self, row: int, rates_hz: Mapping[StreamId, float], read: Callable[[StreamId, int, int], Sequence[Block]]
    ) -> tuple[Trace, Array] | None:
        """The channels that have samples at the rate of the first that has any. None if none has."""
        start_ns, shot_ns = int(self.start_ns[row]), int(self.layout.geometry.shots.time_ns[row])
        channels, missing, clipped, chosen_hz = dict[str, Array](), 0, 0, None
        for stream, rate_hz in rates_hz.items():
            runs = read(stream, start_ns - to_ns(0.1 + 9 / rate_hz), int(self.end_ns[row]))
            if not runs or chosen_hz not in (None, rate_hz := runs[-1].rate_hz):
                continue
            length = round(self.layout.length_s[row] * rate_hz)
            samples, own_missing, own_clipped = cut_trace(runs, start_ns, rate_hz, length)
            if own_missing < length:
                clipped = clipped if channels else own_clipped
                channels[stream.short], missing, chosen_hz = samples, missing + own_missing, rate_hz
        if chosen_hz is None:
            return None
        stacked, ahead_s = np.array(list(channels.values())), float(self.ahead_s[row])
        head = 0, self.station, self.name(row), shot_ns, self.basis(row), ahead_s, chosen_hz
        return Trace(*head, ",".join(channels), stacked.shape[1], missing, clipped, low=0.0), stacked


def _panel(traces: list[Trace], store: TraceStore, windows: Windows, rows: Array) -> Panel:
    shots, count = windows.layout.geometry.shots.take(rows), len(traces)
    names = list(dict.fromkeys(name for trace in traces[::-1] for name in trace.channels.split(",")))
    channels = np.zeros((len(names), count, max(trace.length for trace in traces)), np.float32)
    for k, trace in enumerate(traces):
        for name, samples in store.samples(trace).items():
            channels[names.index(name), k, : trace.length] = samples
    headers = Headers(
        shots.names,
        np.full(count, windows.station, object),
        np.full(count, -BEFORE_S),
        signed_offsets(shots.state[:, :2] - windows.receiver_m[:2]),
        shots.state[:, :3],
        np.tile(windows.receiver_m, (count, 1)),
        shots.time_ns,
        np.array([trace.missing for trace in traces]),
        np.array([trace.clipped for trace in traces]),
    )
    alive = [samples for samples in channels if np.ptp(samples, axis=1).any()]
    return Panel(tuple(alive or channels), 1 / traces[0].rate_hz, headers)


def pick_between(store: TraceStore, windows: Windows, first_ns: int, last_ns: int) -> None:
    """Picks the traces between two shot times, and revises those beside them, which now have more neighbours."""
    shots, found = windows.layout.geometry.shots, store.around(windows.station, first_ns, last_ns, _NEIGHBOURS)
    near = np.arange(*np.searchsorted(shots.time_ns, [found[0].time_ns, found[-1].time_ns + 1]))
    row_of = dict(zip(shots.names[near], near, strict=True))
    for rate_hz in {trace.rate_hz for trace in found if first_ns <= trace.time_ns <= last_ns}:
        traces = [trace for trace in found if trace.rate_hz == rate_hz and trace.shot in row_of]
        new = [k for k, trace in enumerate(traces) if first_ns <= trace.time_ns <= last_ns]
        if not new:
            continue
        first = new[0] - _REVISED if new[0] >= _NEIGHBOURS else 0
        stop = new[-1] + 1 + _REVISED if len(traces) - new[-1] > _NEIGHBOURS else len(traces)
        picked = pick_panel(_panel(traces, store, windows, np.array([row_of[t.shot] for t in traces])), _PHASES)
        own = picked.picks.take((picked.picks.trace >= first) & (picked.picks.trace < stop))
        columns = own.phase.tolist(), own.time_s.tolist(), own.sigma_s.tolist(), own.quality.tolist()
        picks = zip([traces[k].id for k in own.trace], *columns, strict=True)
        store.put_picks([trace.id for trace in traces[first:stop]], picked.band.low, picks)
