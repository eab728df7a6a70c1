"""Cuts the window round a trigger at one station, and picks an earthquake in it."""

from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np
from scipy import signal

from obsdeck.archive._channels import StreamId
from obsdeck.archive._reader import ArchiveReader
from obsdeck.basics._time import to_ns
from obsdeck.basics._types import Array
from shipboard.gathers._cut import cut_trace
from shipboard.quakes._association import within
from shipboard.quakes._quake_onsets import Onset, PhasePicker
from shipboard.quakes._triggers import channel_role

BEFORE_TRIGGER_S = 8.0  # the window that is picked starts this long before its trigger
_AFTER_TRIGGER_S = 45.0
_WINDOW_S = BEFORE_TRIGGER_S + _AFTER_TRIGGER_S
_MAX_RATE_HZ = 250.0  # faster channels are resampled to this
_MIN_NOISE_S = 2  # a channel must start at least this long before the trigger
_INTO_SHOT_S = 0.1  # the search for P may run this far into a shot's window
_TIME_FOR_S_S = 2  # a shot that comes sooner after P may have hidden the S wave
_AMPLITUDE_WINDOW_S = 0.2  # the amplitude is read for this long after S
_AMPLITUDE_WINDOW_GROWTH = 0.2  # plus this fraction of S-P
_CLEAR_BEFORE_S_S = 0.3  # and only if no shot is due from this long before S
_CLEAR_CHECKS = 6  # at so many times in that window


@dataclass(frozen=True)
class StationPicks:
    """An event at one station. Times count from the start of the chunk, and `amplitude` is that of S, or NaN."""

    station: int
    p: Onset
    s: Onset | None
    amplitude: float
    coda_end_s: float
    cut_short: bool  # by a shot, before S was due

    def without_s(self) -> "StationPicks":
        return replace(self, s=None, amplitude=np.nan)


def cut_window(reader: ArchiveReader, streams: list[StreamId], start_ns: int) -> PhasePicker | None:
    """Read a station's channels at one rate, with gaps interpolated. One that is dead, or starts late, is left out."""
    rate_hz = min(max(reader.rate_hz[stream] for stream in streams), _MAX_RATE_HZ)
    channels = {}
    for stream in streams:
        runs = reader.read_long(stream, start_ns, start_ns + to_ns(_WINDOW_S))
        stream_hz = reader.rate_hz[stream]
        samples = cut_trace(runs, start_ns, stream_hz, int(_WINDOW_S * stream_hz))[0]
        recorded = np.flatnonzero(samples)
        long_enough = recorded.size > 0.5 * BEFORE_TRIGGER_S * stream_hz
        starts_in_time = long_enough and recorded[0] < (BEFORE_TRIGGER_S - _MIN_NOISE_S) * stream_hz
        if starts_in_time and np.ptp(samples[recorded]) > 0:
            samples = np.interp(np.arange(len(samples)), recorded, samples[recorded]) - samples[recorded[0]]
            ratio = Fraction(rate_hz / stream_hz).limit_denominator(100)
            channels[stream] = signal.resample_poly(samples, ratio.numerator, ratio.denominator, padtype="edge")
    if not channels:
        return None
    count = min(len(samples) for samples in channels.values())
    roles = np.array([channel_role(stream) for stream in channels])
    return PhasePicker(np.array([samples[:count] for samples in channels.values()]), roles, rate_hz)


def _s_amplitude(picker: PhasePicker, p: Onset, s: Onset, shot_windows_s: Array) -> float:
    """The peak amplitude just after S, or NaN if a shot is due then."""
    length_s = _AMPLITUDE_WINDOW_S + _AMPLITUDE_WINDOW_GROWTH * (s.time_s - p.time_s)
    checked_s = s.time_s + np.linspace(-_CLEAR_BEFORE_S_S, length_s, _CLEAR_CHECKS)
    if within(checked_s, shot_windows_s).any():
        return np.nan
    return picker.amplitude(s.time_s, s.time_s + length_s)


def pick_station(
    picker: PhasePicker, station: int, depth_m: float, window_start_s: float, shot_windows_s: Array, last_coda_s: Array
) -> StationPicks | None:
    """Pick P, and S if it can be found, in a window that starts `window_start_s` into the chunk.

    `shot_windows_s` are the arrivals of shots in which nothing may be picked. `last_coda_s` is the start and end of
    the last event's coda. Both count from the start of the window.
    """
    coda_from_s, coda_until_s = last_coda_s
    arrivals_s = shot_windows_s[:, :, 0]
    next_arrival_s = arrivals_s.min(where=arrivals_s > BEFORE_TRIGGER_S, initial=_WINDOW_S)
    p = picker.pick_p(BEFORE_TRIGGER_S, next_arrival_s + _INTO_SHOT_S, in_coda=coda_until_s > BEFORE_TRIGGER_S)
    if p is None or p.time_s < coda_from_s or within(np.array([p.time_s]), shot_windows_s)[0]:
        return None

    first_breaks_s = arrivals_s[:, 0]
    next_shot_s = first_breaks_s.min(where=first_breaks_s > p.time_s, initial=picker.length_s)
    cut_short = bool(next_shot_s < p.time_s + _TIME_FOR_S_S)
    end_s = picker.coda_end_s(p.time_s, next_shot_s)
    s = picker.pick_s(p.time_s, end_s, depth_m, shot_windows_s)
    amplitude = np.nan
    if s:
        amplitude = _s_amplitude(picker, p, s, shot_windows_s)
        s = replace(s, time_s=s.time_s + window_start_s)
    p = replace(p, time_s=p.time_s + window_start_s)
    return StationPicks(station, p, s, amplitude, end_s + window_start_s, cut_short)
