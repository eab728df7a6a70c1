"""Earthquake detection by network coincidence of STA/LTA triggers, among the arrivals of airgun shots.

The recordings are scanned in chunks of 20 minutes, each read with a margin at both ends. In each chunk:

1. Trigger. A station triggers where the short-term average of the energy on its vertical and hydrophone rises above
   the long-term average (`_triggers.py`).
2. Remove the shots. A trigger is dropped if a shot's first break, water wave or first two multiples are due. In a later
   multiple it is dropped only if a neighbouring shot triggered the station in the same way.
3. Associate. Triggers at enough stations form a group if one P wave could have made them all (`_association.py`). A
   group is dropped if it is the last event's coda, or if the stations' noise would often make one as strong.
4. Pick. At each station of the group, P and S are picked by Akaike's criterion (`_quake_onsets.py`).
5. Confirm. Picks that disagree with the rest are dropped. What is left is an event if it has enough stations, has S
   waves where there are horizontals to record them, and is not a shot's multiple.

The scanner remembers the last event's coda at each station, so chunks must be scanned in order of time.
"""

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

import numpy as np

from obsdeck.archive._channels import StreamId
from obsdeck.archive._reader import ArchiveReader
from obsdeck.basics._time import SECOND, to_ns
from obsdeck.basics._types import Array
from shipboard.experiment._tables import Sites
from shipboard.experiment._threads import in_threads
from shipboard.quakes._association import (
    coincidences,
    consistent_subset,
    expected_false_alarms,
    p_times_agree,
    recurring_multiples,
    s_times_agree,
    shot_windows_s,
    within,
)
from shipboard.quakes._station_picks import BEFORE_TRIGGER_S, StationPicks, cut_window, pick_station
from shipboard.quakes._triggers import Triggers, channel_role, find_triggers

CHUNK_S = 1200  # of recordings that are scanned at once
MARGIN_S = 90  # that is also read at each end of a chunk
_READ_S = CHUNK_S + 2 * MARGIN_S
SMALLEST_NETWORK = 3  # with fewer stations, an earthquake cannot be told from noise, and every trigger is reported

_SHOT_LOOKBACK_S = 300  # a shot this long before a chunk may still be heard in it
_LOUD_ARRIVALS = 3  # of a shot's water waves: in these nothing is picked, and in later ones only what has an S wave

# False alarms are the number of such groups that noise would make in a chunk.
_CERTAIN_FALSE_ALARMS = 0.01  # below this, a group counts
_MAX_FALSE_ALARMS = 3.0  # below this, it counts if it has enough S waves
_MIN_DURATION_S = 60  # the shortest time over which the rate of triggers is estimated
_CONVINCING_S_PICKS = 3  # the fewest that can make up for a missing station, or for a doubtful coincidence

_NEW_EVENT_ENERGY = 20.0  # times that of an event's P: anything less, in its coda, is taken for part of it
_MIN_P_ENERGY = 3  # over the background: assumed for an event's P at a station that did not trigger
_P_TRIGGER_EARLY_S = 0.5  # a trigger this long before a P pick is still that P wave's
_P_LENGTH_S = 1  # and so is one this long after. The coda starts there.
_CODA_MULTIPLES = 4  # a coda lasts for at least so many water multiples of P
_CODA_WATER_M_S = 1450  # at this speed
_CODA_EXTRA_S = 2  # and this much longer
_S_BEFORE_NEXT_P_S = 0.2  # an S pick must be this much earlier than the next event's first P

Streams = Mapping[int, list[StreamId]]  # by the station's row
Event = list[StationPicks]


class _Coda(NamedTuple):
    """The last event at one station. `p_energy` is that of its P wave, over the background level."""

    start_ns: int
    end_ns: int
    p_energy: float


_NO_CODA = _Coda(0, 0, 0)


def _in_chunk(time_s: Array) -> Array:
    """Whether each time is in the chunk itself, and not in a margin."""
    return np.asarray((time_s >= MARGIN_S) & (time_s < MARGIN_S + CHUNK_S))


def _has_horizontals(streams: list[StreamId]) -> bool:
    return any(channel_role(stream) == "N" for stream in streams)


def _count_s(event: Event) -> int:
    return sum(picks.s is not None for picks in event)


def _with_consistent_p(event: Event, distance_m: Array) -> Event:
    stations = np.array([picks.station for picks in event], int)
    p_s = np.array([picks.p.time_s for picks in event])
    snr = np.array([picks.p.snr for picks in event])
    agree = p_times_agree(p_s, distance_m[np.ix_(stations, stations)])
    return [event[row] for row in consistent_subset(agree, snr)]


def _with_consistent_s(event: Event) -> Event:
    """Drop the S picks that fail the Wadati test against the others."""
    rows = [(picks.p.time_s, picks.s.time_s, picks.s.snr, picks.station) for picks in event if picks.s]
    p_s, s_s, snr, stations = np.reshape(rows, (-1, 4)).T
    consistent = stations[consistent_subset(s_times_agree(p_s, s_s), snr)]
    return [picks if picks.station in consistent else picks.without_s() for picks in event]


def _without_s_after(event: Event, next_event: Event) -> Event:
    """Drop the S picks that may really be the P wave of the next event."""
    latest_s = min(picks.p.time_s for picks in next_event) - _S_BEFORE_NEXT_P_S
    return [picks.without_s() if picks.s and picks.s.time_s > latest_s else picks for picks in event]


@dataclass
class Scanner:
    """Scans one chunk after another. In every method, times in seconds count from the chunk's `start_ns`.

    `threshold` is the STA/LTA that triggers a station, and `water_m_s` is the least and greatest speed of sound.
    `shot_triggers` counts the triggers so far that shots account for, and `trigger_counts` the others, by station.
    """

    stations: Sites
    shots: Sites | None
    threshold: float
    fewest_stations: int
    water_m_s: tuple[float, float]
    trigger_counts: Counter[int] = field(default_factory=Counter)
    shot_triggers: int = 0
    _codas: dict[int, _Coda] = field(default_factory=dict)  # by station

    def scan(self, reader: ArchiveReader, streams: Streams, start_ns: int) -> list[Event]:
        """Find the events that begin in the `CHUNK_S` that starts `MARGIN_S` after `start_ns`."""
        by_station = in_threads(partial(self._station_triggers, reader, start_ns), streams.items())
        triggers = Triggers.joined(list(by_station))
        from_shot = self._from_shots(triggers, streams, start_ns)
        in_chunk = _in_chunk(triggers.time_s)
        self.trigger_counts.update(triggers.station[in_chunk & ~from_shot].tolist())
        self.shot_triggers += int((in_chunk & from_shot).sum())
        triggers = triggers.take(~from_shot)

        stations_m = self.stations.state[:, :3]
        distance_m = np.linalg.norm(stations_m[:, None] - stations_m, axis=2)
        events: list[Event] = []
        for coincidence in coincidences(triggers, distance_m, self.fewest_stations):
            group = self._outside_codas(coincidence, start_ns)
            if len(group) < max(self.fewest_stations, len(coincidence) / 2) or not _in_chunk(group.time_s.min()):
                continue
            event = self._pick_event(reader, streams, start_ns, group, triggers, distance_m)
            if not event:
                continue
            self._remember_codas(event, triggers, start_ns)
            if events:
                events[-1] = _without_s_after(events[-1], event)
            events.append(event)
        return events

    def _station_triggers(self, reader: ArchiveReader, start_ns: int, channels: tuple[int, list[StreamId]]) -> Triggers:
        """Trigger on a station's vertical and hydrophone, or on its horizontals if it has nothing else."""
        station, streams = channels
        p_streams = [stream for stream in streams if channel_role(stream) != "N"]
        end_ns = start_ns + _READ_S * SECOND
        runs = {stream: reader.read_long(stream, start_ns, end_ns) for stream in p_streams or streams}
        return find_triggers(runs, station, start_ns, _READ_S, self.threshold)

    def _shot_windows_s(self, station: int, start_ns: int) -> Array:
        """When the shots' arrivals are due, by the station's clock. The shape is (shot, arrival, start and end)."""
        if self.shots is None:
            return np.zeros((0, 1, 2))
        shot_s = (self.shots.time_ns - start_ns) / SECOND + self.shots.state[:, 3]
        shot_s += self.stations.clock_ahead_s(station, np.array(start_ns))
        heard = np.flatnonzero((shot_s > -_SHOT_LOOKBACK_S) & (shot_s < _READ_S))
        heard = heard[np.argsort(shot_s[heard])]
        return shot_windows_s(shot_s[heard], self.shots.state[heard], self.stations.state[station], self.water_m_s)

    def _from_shots(self, triggers: Triggers, stations: Iterable[int], start_ns: int) -> Array:
        """Mark the triggers that shots account for."""
        from_shot = np.zeros(len(triggers), bool)
        for station in stations:
            rows = triggers.station == station
            windows_s = self._shot_windows_s(station, start_ns)
            loud = within(triggers.time_s[rows], windows_s[:, :_LOUD_ARRIVALS])
            late = recurring_multiples(triggers.time_s[rows], triggers.energy[rows], windows_s[:, _LOUD_ARRIVALS:])
            from_shot[rows] = loud | late
        return from_shot

    def _among_multiples(self, stations: Iterable[int], times_s: Iterable[float], start_ns: int) -> bool:
        """Whether most of these arrivals come when a shot's water waves are due."""
        due = []
        for station, time_s in zip(stations, times_s, strict=True):
            due.append(within(np.array([time_s]), self._shot_windows_s(station, start_ns))[0])
        return bool(np.mean(due) > 0.5)

    def _is_shot_multiple(self, event: Event, start_ns: int) -> bool:
        """Whether most P picks come when a shot's water waves are due, and most stations have no S pick."""
        stations = [picks.station for picks in event]
        p_s = [picks.p.time_s for picks in event]
        return self._among_multiples(stations, p_s, start_ns) and _count_s(event) < len(event) / 2

    def _outside_codas(self, group: Triggers, start_ns: int) -> Triggers:
        """Drop the triggers that may be the S wave, a multiple or the coda of the last event."""
        codas = np.array([self._codas.get(station, _NO_CODA) for station in group.station], float)
        coda_start_ns, coda_end_ns, p_energy = codas.T
        time_ns = start_ns + group.time_s * SECOND
        much_stronger = (time_ns > coda_start_ns) & (group.energy > _NEW_EVENT_ENERGY * p_energy)
        return group.take((time_ns > coda_end_ns) | much_stronger)

    def _remember_codas(self, event: Event, triggers: Triggers, start_ns: int) -> None:
        """Note the event's coda at every station. One that has no picks is given a coda that covers the others'."""
        by_station = {picks.station: picks for picks in event}
        for station, depth_m in enumerate(self.stations.state[:, 2]):
            evidence = [by_station[station]] if station in by_station else event
            p_s = np.array([picks.p.time_s for picks in evidence])
            multiples_s = _CODA_MULTIPLES * 2 * max(depth_m, 0) / _CODA_WATER_M_S
            observed_end_s = max(picks.coda_end_s for picks in evidence)
            end_s = max(observed_end_s, p_s.max() + multiples_s + _CODA_EXTRA_S)
            start_s = p_s.max() + _P_LENGTH_S
            during_p = (triggers.time_s > p_s.min() - _P_TRIGGER_EARLY_S) & (triggers.time_s < start_s)
            p_energy = triggers.energy[during_p & (triggers.station == station)].max(initial=_MIN_P_ENERGY)
            self._codas[station] = _Coda(start_ns + to_ns(start_s), start_ns + to_ns(end_s), p_energy)

    def _pick_station(
        self, reader: ArchiveReader, streams: Streams, start_ns: int, trigger: tuple[int, float]
    ) -> StationPicks | None:
        station, trigger_s = trigger
        window_start_s = trigger_s - BEFORE_TRIGGER_S
        picker = cut_window(reader, streams[station], start_ns + to_ns(window_start_s))
        if picker is None:
            return None
        loud_windows_s = self._shot_windows_s(station, start_ns)[:, :_LOUD_ARRIVALS] - window_start_s
        coda = self._codas.get(station, _NO_CODA)
        coda_s = (np.array([coda.start_ns, coda.end_ns]) - start_ns) / SECOND - window_start_s
        depth_m = self.stations.state[station, 2]
        return pick_station(picker, station, depth_m, window_start_s, loud_windows_s, coda_s)

    def _confirmed(self, picked: Event, distance_m: Array, needs_s: bool) -> Event:
        """Keep the picks that agree with each other, or none if they make no event.

        One station fewer will do if each has both P and S. With `needs_s`, at least one S pick and half of them must
        agree, unless a shot cut most stations short.
        """
        event = _with_consistent_p(picked, distance_m)
        s_picks = _count_s(event)
        event = _with_consistent_s(event)
        consistent_s_picks = _count_s(event)

        enough_p = len(event) >= self.fewest_stations
        enough_p_and_s = consistent_s_picks >= max(self.fewest_stations - 1, _CONVINCING_S_PICKS)
        if not (enough_p or enough_p_and_s):
            return []
        mostly_cut_short = sum(picks.cut_short for picks in event) > len(event) / 2
        if needs_s and not mostly_cut_short and consistent_s_picks < max(s_picks / 2, 1):
            return []
        return event

    def _pick_event(
        self,
        reader: ArchiveReader,
        streams: Streams,
        start_ns: int,
        group: Triggers,
        all_triggers: Triggers,
        distance_m: Array,
    ) -> Event:
        """Pick the stations of a group of triggers. The result is empty if the group is not an earthquake."""
        is_network = self.fewest_stations >= SMALLEST_NETWORK
        false_alarms = 0.0
        if is_network:
            duration_s = max(np.ptp(all_triggers.time_s), _MIN_DURATION_S)
            false_alarms = expected_false_alarms(group, all_triggers, distance_m, duration_s, self.fewest_stations)
        if false_alarms > _MAX_FALSE_ALARMS:
            return []
        # Only an S wave tells an earthquake from a shot's multiple, and only horizontals tell an S wave.
        has_horizontals = bool(np.mean([_has_horizontals(streams[station]) for station in group.station]) > 0.5)
        if not has_horizontals and self._among_multiples(group.station, group.time_s, start_ns):
            return []

        pick = partial(self._pick_station, reader, streams, start_ns)
        picked = [picks for picks in in_threads(pick, zip(group.station, group.time_s, strict=True)) if picks]
        event = self._confirmed(picked, distance_m, needs_s=is_network and has_horizontals)
        many_s_picks = _count_s(event) >= max(len(picked) / 2, _CONVINCING_S_PICKS)
        significant = false_alarms < _CERTAIN_FALSE_ALARMS or many_s_picks
        if event and significant and not self._is_shot_multiple(event, start_ns):
            return event
        return []
