"""Scans a network's recordings for earthquakes, a few minutes at a time."""

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import partial

import numpy as np
from scipy import signal

from obsdeck._archive_reader import ArchiveReader
from obsdeck._channels import StreamId
from obsdeck._time import SECOND, to_ns
from obsdeck._types import Array
from shipboard._experiment import Sites
from shipboard._threads import in_threads
from shipboard.gathers._cut import cut_trace
from shipboard.picking._coincidence import (
    agreeing,
    by_chance,
    coincidences,
    could_be_one,
    in_proportion,
    recurring,
    shot_spans_s,
    within,
)
from shipboard.picking._quake_onsets import Onset, Window
from shipboard.picking._triggers import Triggers, find_triggers, role

CHUNK_S, MARGIN_S = 1200, 90
_LEAD_S, _LONGEST_S = 8.0, 45.0  # of the window that is picked, before and after its trigger
_FASTEST_HZ = 250.0
_LOUD = 3  # of a shot's water waves: in these nothing is picked, and in later ones only what has an S wave
_STRONGER = 20.0  # in energy than an event's P: anything less, in its coda, is taken for part of it
_ECHOES = 4  # of an event, in the water
_BY_CHANCE = 0.01, 3.0  # such groups in a chunk: below the first one counts, and below the second if it has S waves


@dataclass(frozen=True)
class Reading:
    """An event at one station. Times count from the start of the chunk."""

    station: int
    p: Onset
    s: Onset | None
    amplitude: float
    end_s: float
    cut_short: bool  # by a shot, before S was due


@dataclass
class Scanner:
    """`water_m_s` bounds the speed of sound. `counts` tallies triggers by station, and `shot_triggers` those that shots
    account for."""

    stations: Sites
    shots: Sites | None
    threshold: float
    fewest: int
    water_m_s: tuple[float, float]
    counts: Counter[int] = field(default_factory=Counter)
    shot_triggers: int = 0
    _busy: dict[int, tuple[int, int, float]] = field(default_factory=dict)  # by station: from, until, and P's size

    def _spans_s(self, station: int, start_ns: int) -> Array:
        if self.shots is None:
            return np.zeros((0, 1, 2))
        shot_s = (self.shots.time_ns - start_ns) / SECOND + self.shots.state[:, 3]
        shot_s += self.stations.clock_ahead_s(station, np.array(start_ns))
        near = np.flatnonzero((shot_s > -300) & (shot_s < CHUNK_S + 2 * MARGIN_S))
        near = near[np.argsort(shot_s[near])]
        return shot_spans_s(shot_s[near], self.shots.state[near], self.stations.state[station], self.water_m_s)

    def _triggers(self, reader: ArchiveReader, start_ns: int, own: tuple[int, list[StreamId]]) -> Triggers:
        length_s, upright = CHUNK_S + 2 * MARGIN_S, [stream for stream in own[1] if role(stream) != "N"]
        runs = {
            stream: reader.read_long(stream, start_ns, start_ns + length_s * SECOND) for stream in upright or own[1]
        }
        return find_triggers(runs, own[0], start_ns, length_s, self.threshold)

    def _window(self, reader: ArchiveReader, streams: list[StreamId], start_ns: int) -> Window | None:
        """A channel that is dead, or lacks the start, is left out. The window ends where most of the others do."""
        rate_hz, rows = min(max(reader.rate_hz[stream] for stream in streams), _FASTEST_HZ), {}
        length_s = _LEAD_S + _LONGEST_S
        for stream in streams:
            runs, own_hz = reader.read_long(stream, start_ns, start_ns + to_ns(length_s)), reader.rate_hz[stream]
            samples = cut_trace(runs, start_ns, own_hz, int(length_s * own_hz))[0]
            held = np.flatnonzero(samples)
            if held.size > 0.5 * _LEAD_S * own_hz and held[0] < (_LEAD_S - 2) * own_hz and np.ptp(samples[held]) > 0:
                samples = np.interp(np.arange(len(samples)), held, samples[held]) - samples[held[0]]
                ratio = Fraction(rate_hz / own_hz).limit_denominator(100)
                rows[stream] = signal.resample_poly(samples, ratio.numerator, ratio.denominator, padtype="edge")
        count = min(map(len, rows.values()), default=0)
        return (
            Window(np.array([own[:count] for own in rows.values()]), np.array([*map(role, rows)]), rate_hz)
            if rows
            else None
        )

    def _read(
        self,
        reader: ArchiveReader,
        streams: Mapping[int, list[StreamId]],
        start_ns: int,
        near: tuple[int, float],
    ) -> Reading | None:
        """`near` is a station, and the time of its trigger."""
        station, first_s = near[0], near[1] - _LEAD_S
        window = self._window(reader, streams[station], start_ns + to_ns(first_s))
        spans_s = self._spans_s(station, start_ns) - first_s
        from_s, until_s = (np.array(self._busy.get(station, (0, 0))[:2]) - start_ns) / SECOND - first_s
        shot_s = spans_s[:, :_LOUD, 0].min(where=spans_s[:, :_LOUD, 0] > _LEAD_S, initial=_LEAD_S + _LONGEST_S)
        p = window.p(_LEAD_S, shot_s + 0.1, strict=until_s > _LEAD_S) if window else None
        if window is None or p is None or p.time_s < from_s or within(np.array([p.time_s]), spans_s[:, :_LOUD])[0]:
            return None
        shot_s = spans_s[:, 0, 0].min(where=spans_s[:, 0, 0] > p.time_s, initial=window.length_s)
        end_s = window.end_s(p.time_s, shot_s)
        s = window.s(p.time_s, end_s, self.stations.state[station, 2], spans_s[:, :_LOUD])
        amplitude, length_s = np.nan, 0.2 + 0.2 * (s.time_s - p.time_s if s else 0)
        if s and not within(s.time_s + np.linspace(-0.3, length_s, 6), spans_s[:, :_LOUD]).any():
            amplitude = window.amplitude(s.time_s, s.time_s + length_s)
        s = s and replace(s, time_s=s.time_s + first_s)
        return Reading(
            station, replace(p, time_s=p.time_s + first_s), s, amplitude, end_s + first_s, bool(shot_s < p.time_s + 2)
        )

    def _fresh(self, group: Triggers, start_ns: int) -> Triggers:
        """Without what may be the S wave, a multiple or the coda of the last event."""
        busy = np.array([self._busy.get(station, (0, 0, 0)) for station in group.station], float)
        time_ns = start_ns + group.time_s * SECOND
        return group.take((time_ns > busy[:, 1]) | ((time_ns > busy[:, 0]) & (group.size > _STRONGER * busy[:, 2])))

    def _among_multiples(self, stations: Iterable[int], times_s: Iterable[float], start_ns: int) -> bool:
        """Whether most of these arrivals come when a shot's water waves are due."""
        arrivals = zip(stations, times_s, strict=True)
        due = [within(np.array([time_s]), self._spans_s(station, start_ns))[0] for station, time_s in arrivals]
        return bool(np.mean(due) > 0.5)

    def _echo(self, readings: list[Reading], start_ns: int) -> bool:
        due = self._among_multiples((own.station for own in readings), (own.p.time_s for own in readings), start_ns)
        return due and bool(np.mean([own.s is not None for own in readings]) < 0.5)

    def _occupy(self, readings: list[Reading], triggers: Triggers, start_ns: int) -> None:
        """A station without a reading is busy for as long as the others."""
        known = {own.station: own for own in readings}
        for station, depth_m in enumerate(self.stations.state[:, 2]):
            some = [known[station]] if station in known else readings
            p_s = np.array([own.p.time_s for own in some])
            end_s = max(*(own.end_s for own in some), p_s.max() + _ECHOES * 2 * max(depth_m, 0) / 1450 + 2)
            own = (
                (triggers.station == station) & (triggers.time_s > p_s.min() - 0.5) & (triggers.time_s < p_s.max() + 1)
            )
            self._busy[station] = (
                start_ns + to_ns(p_s.max() + 1),
                start_ns + to_ns(end_s),
                triggers.size[own].max(initial=3),
            )

    def _event(self, readings: list[Reading], apart_m: Array, shear: bool) -> list[Reading]:
        """The readings that agree, or none if they make no event. With `shear`, one must have an S wave, unless a shot
        came first. One station fewer will do if each has both P and S."""
        rows, p_s = np.array([own.station for own in readings], int), np.array([own.p.time_s for own in readings])
        agree = could_be_one(p_s, apart_m[np.ix_(rows, rows)])
        readings = [readings[k] for k in agreeing(agree, np.array([own.p.ratio for own in readings]))]
        shear &= 2 * sum(own.cut_short for own in readings) < len(readings) + 1
        both = np.reshape(
            [(own.p.time_s, own.s.time_s, own.s.ratio, own.station) for own in readings if own.s], (-1, 4)
        )
        sound = both[agreeing(in_proportion(both[:, 0], both[:, 1]), both[:, 2]), 3]
        readings = [own if own.station in sound else replace(own, s=None, amplitude=np.nan) for own in readings]
        enough = len(readings) >= self.fewest or len(sound) >= max(self.fewest - 1, 3)
        return readings if enough and (len(sound) >= max(len(both) / 2, 1) or not shear) else []

    def scan(self, reader: ArchiveReader, streams: Mapping[int, list[StreamId]], start_ns: int) -> list[list[Reading]]:
        """The events that begin from `MARGIN_S` after `start_ns`, for `CHUNK_S`. Call it for chunks in order."""
        triggers = Triggers.joined(list(in_threads(partial(self._triggers, reader, start_ns), streams.items())))
        shot = np.zeros(len(triggers), bool)
        for station in streams:
            rows, spans_s = triggers.station == station, self._spans_s(station, start_ns)
            echoes = recurring(triggers.time_s[rows], triggers.size[rows], spans_s[:, _LOUD:])
            shot[rows] = echoes | within(triggers.time_s[rows], spans_s[:, :_LOUD])
        inside = (triggers.time_s >= MARGIN_S) & (triggers.time_s < MARGIN_S + CHUNK_S)
        self.counts.update(triggers.station[inside & ~shot].tolist())
        self.shot_triggers += int((inside & shot).sum())
        places_m, triggers, events = self.stations.state[:, :3], triggers.take(~shot), list[list[Reading]]()
        apart_m, network = np.linalg.norm(places_m[:, None] - places_m, axis=2), self.fewest > 2
        for whole in coincidences(triggers, apart_m, self.fewest):
            group = self._fresh(whole, start_ns)
            if len(group) < max(self.fewest, len(whole) / 2) or not MARGIN_S <= group.time_s.min() < MARGIN_S + CHUNK_S:
                continue
            chance = by_chance(group, triggers, apart_m, max(np.ptp(triggers.time_s), 60), self.fewest) * network
            if chance > _BY_CHANCE[1]:
                continue
            horizontals = np.mean(["N" in map(role, streams[station]) for station in group.station]) > 0.5
            if not horizontals and self._among_multiples(group.station, group.time_s, start_ns):
                continue  # only an S wave tells an earthquake from an echo, and only horizontals tell an S wave
            near = zip(group.station, group.time_s, strict=True)
            read = [own for own in in_threads(partial(self._read, reader, streams, start_ns), near) if own]
            readings = self._event(read, apart_m, bool(network and horizontals))
            proven = chance < _BY_CHANCE[0] or sum(own.s is not None for own in readings) >= max(len(read) / 2, 3)
            if readings and proven and not self._echo(readings, start_ns):
                self._occupy(readings, triggers, start_ns)
                if events:  # what was taken for its S may be this event
                    next_s = min(own.p.time_s for own in readings) - 0.2
                    events[-1] = [
                        replace(own, s=None, amplitude=np.nan) if own.s and own.s.time_s > next_s else own
                        for own in events[-1]
                    ]
                events.append(readings)
        return events
