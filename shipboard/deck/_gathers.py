"""One station's receiver gather, grown a shot at a time. Each new trace is picked among its neighbours."""

import zlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from obsdeck.archive._channels import StreamId
from obsdeck.archive._mseed import Block
from obsdeck.basics._time import SECOND, to_ns
from obsdeck.basics._types import Array
from shipboard.deck._clocks import KnownClock
from shipboard.deck._folder import BEFORE_S, Layout
from shipboard.deck._store import Trace, TraceStore
from shipboard.experiment._gather import Headers, is_horizontal
from shipboard.experiment._lines import signed_offsets
from shipboard.experiment._panel import Panel
from shipboard.gathers._cut import cut_trace
from shipboard.picking._picker import pick_panel

_PHASES = "P", "W", "WW"
_NEIGHBOURS = 14  # traces on each side of the new ones that the picker is shown
_REVISED = 6  # of those, the nearest, whose picks are replaced too
_SLOWEST_HZ = 2  # a channel with a lower sampling rate is not seismic
_MARGIN_NS = SECOND // 10  # read after a trace's end, for the interpolator's taps
_LEAD_S = 0.1  # read before its start likewise, along with _LEAD_SAMPLES
_LEAD_SAMPLES = 9
_POSITION_STEP_M = 20  # a change in its geometry by which a trace is cut again
_TIME_STEP_NS = 50_000  # and a change in its start

ReadSamples = Callable[[StreamId, int, int], Sequence[Block]]  # the gapless runs of a channel between two times


def channels_to_pick(rates_hz: Mapping[StreamId, float]) -> dict[StreamId, float]:
    """Chooses among channels, given with their rates: pressure first, then the vertical; or else whatever there is."""
    seismic = [stream for stream, rate_hz in rates_hz.items() if rate_hz >= _SLOWEST_HZ]
    chosen = [stream for stream in seismic if not is_horizontal(stream.channel)] or seismic

    def pressure_first(stream: StreamId) -> tuple[bool, StreamId]:
        return stream.channel[1:2] != "D", stream

    return {stream: rates_hz[stream] for stream in sorted(chosen, key=pressure_first)}


@dataclass(frozen=True)
class Windows:
    """The time windows to be cut for one station. Each array has a row for each shot of the layout.

    `heard` marks the shots that were fired during its deployment. `ahead_s` is instrument time minus UTC.
    `start_ns` and `end_ns` are by the instrument's clock. `receiver_m` is the station's east, north and depth.
    """

    station: str
    heard: Array
    layout: Layout
    receiver_m: Array
    ahead_s: Array
    start_ns: Array
    end_ns: Array

    @classmethod
    def of(cls, station: str, instrument: str, layout: Layout) -> "Windows | None":
        """None if the station is not listed, or there are no shots."""
        stations = layout.geometry.stations
        shot_ns = layout.geometry.shots.time_ns
        row = stations.find([station])[0]
        if row < 0 or not len(shot_ns):
            return None
        ahead_s, _ = layout.clocks.get(instrument, KnownClock()).ahead_s(shot_ns)
        start_ns = shot_ns + np.round((ahead_s - BEFORE_S) * SECOND).astype(np.int64)
        end_ns = start_ns + np.round(layout.length_s * SECOND).astype(np.int64) + _MARGIN_NS
        heard = stations.occupied(row, shot_ns)
        return cls(station, heard, layout, stations.state[row, :3], ahead_s, start_ns, end_ns)

    def name(self, row: int) -> str:
        """The shot's name."""
        return str(self.layout.geometry.shots.names[row])

    def basis(self, row: int) -> int:
        """A checksum of what a trace is cut by. It changes if its start moves by 0.05 ms or its geometry by 20 m."""
        source_m = self.layout.geometry.shots.state[row, :3]
        geometry_m = np.append(source_m[:2] - self.receiver_m[:2], [source_m[2], self.receiver_m[2]])
        steps = np.append(geometry_m // _POSITION_STEP_M, self.start_ns[row] // _TIME_STEP_NS)
        return zlib.crc32(steps.astype(np.int64).tobytes())

    def cut(self, row: int, rates_hz: Mapping[StreamId, float], read: ReadSamples) -> tuple[Trace, Array] | None:
        """Cuts one shot, and returns its trace and the samples, with a row for each channel; or None if there are none.

        The first channel that has any samples sets the rate, and gives the count of clipped ones. Channels at another
        rate are left out.
        """
        start_ns = int(self.start_ns[row])
        channels: dict[str, Array] = {}
        trace_rate_hz = None
        trace_missing = 0
        trace_clipped = 0
        for stream, nominal_hz in rates_hz.items():
            lead_ns = to_ns(_LEAD_S + _LEAD_SAMPLES / nominal_hz)
            runs = read(stream, start_ns - lead_ns, int(self.end_ns[row]))
            if not runs:
                continue
            rate_hz = runs[-1].rate_hz
            if trace_rate_hz not in (None, rate_hz):
                continue
            length = round(self.layout.length_s[row] * rate_hz)
            samples, missing, clipped = cut_trace(runs, start_ns, rate_hz, length)
            if missing >= length:
                continue
            if not channels:
                trace_clipped = clipped
            channels[stream.short] = samples
            trace_missing += missing
            trace_rate_hz = rate_hz
        if trace_rate_hz is None:
            return None
        stacked = np.array(list(channels.values()))
        trace = Trace(
            id=0,
            station=self.station,
            shot=self.name(row),
            time_ns=int(self.layout.geometry.shots.time_ns[row]),
            basis=self.basis(row),
            ahead_s=float(self.ahead_s[row]),
            rate_hz=trace_rate_hz,
            channels=",".join(channels),
            length=stacked.shape[1],
            missing=trace_missing,
            clipped=trace_clipped,
            low=0.0,
        )
        return trace, stacked


def _panel(traces: list[Trace], store: TraceStore, windows: Windows, shot_rows: Array) -> Panel:
    """These traces as the picker takes them. Channels that are flat in all are left out, unless every one is."""
    count = len(traces)
    names: list[str] = []
    for trace in reversed(traces):  # the newest sets the channels' order
        names += [name for name in trace.channels.split(",") if name not in names]
    longest = max(trace.length for trace in traces)
    channels = np.zeros((len(names), count, longest), np.float32)
    for index, trace in enumerate(traces):
        for name, samples in store.samples(trace).items():
            channels[names.index(name), index, : trace.length] = samples
    shots = windows.layout.geometry.shots.take(shot_rows)
    headers = Headers(
        shot=shots.names,
        station=np.full(count, windows.station, object),
        start_s=np.full(count, -BEFORE_S),
        offset_m=signed_offsets(shots.state[:, :2] - windows.receiver_m[:2]),
        source=shots.state[:, :3],
        receiver=np.tile(windows.receiver_m, (count, 1)),
        shot_ns=shots.time_ns,
        missing_samples=np.array([trace.missing for trace in traces]),
        clipped_samples=np.array([trace.clipped for trace in traces]),
    )
    alive = [samples for samples in channels if np.ptp(samples, axis=1).any()]
    return Panel(tuple(alive or channels), 1 / traces[0].rate_hz, headers)


def pick_between(store: TraceStore, windows: Windows, first_ns: int, last_ns: int) -> None:
    """Picks the traces between two shot times, and revises those beside them, which now have more neighbours."""
    shots = windows.layout.geometry.shots
    nearby = store.around(windows.station, first_ns, last_ns, _NEIGHBOURS)
    first_row, stop_row = np.searchsorted(shots.time_ns, [nearby[0].time_ns, nearby[-1].time_ns + 1])
    rows = np.arange(first_row, stop_row)
    row_of_shot = dict(zip(shots.names[rows], rows, strict=True))

    def is_new(trace: Trace) -> bool:
        return first_ns <= trace.time_ns <= last_ns

    for rate_hz in {trace.rate_hz for trace in nearby if is_new(trace)}:
        traces = [trace for trace in nearby if trace.rate_hz == rate_hz and trace.shot in row_of_shot]
        new = [index for index, trace in enumerate(traces) if is_new(trace)]
        if not new:
            continue
        # Where the gather itself ends among the neighbours, all on that side are revised.
        first = new[0] - _REVISED if new[0] >= _NEIGHBOURS else 0
        stop = new[-1] + 1 + _REVISED if len(traces) - new[-1] > _NEIGHBOURS else len(traces)
        shot_rows = np.array([row_of_shot[trace.shot] for trace in traces])
        picked = pick_panel(_panel(traces, store, windows, shot_rows), _PHASES)
        kept = picked.picks.take((picked.picks.trace >= first) & (picked.picks.trace < stop))
        picks = zip(
            [traces[index].id for index in kept.trace],
            kept.phase.tolist(),
            kept.time_s.tolist(),
            kept.sigma_s.tolist(),
            kept.quality.tolist(),
            strict=True,
        )
        store.put_picks([trace.id for trace in traces[first:stop]], picked.band.low, picks)
