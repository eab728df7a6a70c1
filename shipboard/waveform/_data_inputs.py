"""The data of a waveform inversion: each picked trace's first arrival, and the band that they share.

The gathers are read twice. The first pass measures the spectrum of the first arrivals, which gives the band. The second
cuts each trace round its pick, and resamples it to suit that band.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy import fft

from obsdeck.basics._errors import InputError, InsufficientData
from obsdeck.basics._progress import track
from obsdeck.basics._types import Array
from shipboard.experiment._band import find_band
from shipboard.experiment._gather import Gather
from shipboard.experiment._signal import ramp
from shipboard.forward._grid_times import Pairs
from shipboard.gathers._windows import unusable
from shipboard.jobs._gather_inputs import GatherReader
from shipboard.jobs._travel_time_inputs import TravelTimes
from shipboard.waveform._inversion import WAVEFORM_PERIODS, band_tops_hz
from shipboard.waveform._observations import Survey, Traces, period_s, spectra
from shipboard.waveform._plane_inputs import Plane

_FEWEST_TRACES = 20

# Measuring the band.
_SPECTRUM_PERIODS = 6  # the length of the window, which opens a period before the pick
_SPECTRUM_PADDING = 4  # the length of its transform, in windows
_POWER_SHARES = 0.04, 0.5, 0.9  # of the power: under the band's bottom, its median frequency and its top
_HIGHEST_OF_RATE = 0.4  # the highest usable frequency, over the gathers' sampling rate
_LIMIT_TOLERANCE = 1.01  # a band may pass that by this factor, as it is quoted to three figures
_MOST_WAVELENGTHS = 60  # in the water, along the long paths, if no band is given
_LONG_PATH_PERCENTILE = 95
_LEAST_MEDIAN_OF_LOW = 1.2  # the median frequency is taken to be at least this times the band's bottom

# The stored traces. Their lengths are in the longest period, which is that of the lowest stage's band.
_SAMPLES_PER_PERIOD = 8  # at the top of the whole band
_LEAD_PERIODS = 3.0  # kept before the pick
_TAIL_PERIODS = 2  # kept after the window
_WATER_WAVE_MARGIN = 0.25  # by which a trace ends early, to allow for errors in the water wave's time
_ANTI_ALIAS_FROM = 0.8  # of the Nyquist frequency, where the resampling's taper begins


@dataclass(frozen=True)
class _PickedGathers:
    """The gathers of one component, which are read anew each time that they are iterated over."""

    files: list[Path]
    reading: GatherReader
    times: TravelTimes

    def __iter__(self) -> Iterator[tuple[Gather, Array]]:
        """Each gather's picked traces, and their rows among the picks. Times are from the true shot, by the true clock.

        A pick goes to the first trace that has its pair.
        """
        geometry = self.times.geometry
        arrivals = self.times.arrivals
        picked_pairs = zip(arrivals.shot.tolist(), arrivals.station.tolist(), strict=True)
        row_of = {pair: row for row, pair in enumerate(picked_pairs)}
        for path in track(self.files, "Reading the gathers"):
            gather = self.reading.read(path)
            shot = geometry.shots.find(gather.headers.shot)
            station = geometry.stations.find(gather.headers.station)
            rows = np.array([row_of.pop(pair, -1) for pair in zip(shot.tolist(), station.tolist(), strict=True)])
            gather.headers.start_s[:] -= geometry.time_terms_s(shot, station)
            picked = rows >= 0
            if picked.any():
                yield gather.take(picked), rows[picked]


def _cut(gather: Gather, samples: Array, from_s: Array, length_s: float) -> tuple[Array, Array]:
    """A window of each row of `samples`, which are timed as the gather is, and the time of each sample in it.

    Past its ends, a trace holds its end values.
    """
    start_s = gather.headers.start_s
    first = np.floor((from_s - start_s) / gather.interval_s).astype(int)
    indices = first[:, None] + np.arange(int(length_s / gather.interval_s) + 1)
    window = np.take_along_axis(samples, indices.clip(0, samples.shape[1] - 1), 1)
    return window, start_s[:, None] + indices * gather.interval_s


def _tapered(gather: Gather, from_s: Array, until_s: Array, length_s: float, taper_s: float) -> tuple[Array, Array]:
    """A tapered window of each trace, which is zero after `until_s`, and the time of its first sample.

    Its mean is taken off, since swell or a sensor's offset may give it one.
    """
    samples, time_s = _cut(gather, gather.samples, from_s, length_s)
    end_s = np.minimum(until_s, from_s + length_s)
    opening = ramp(time_s - from_s[:, None], 0, taper_s)
    closing = ramp(time_s - end_s[:, None], 0, -taper_s / 2)
    weight = opening * closing
    mean = (samples * weight).sum(axis=1, keepdims=True) / (weight.sum(axis=1, keepdims=True) + 1e-9)
    return (samples - mean) * weight, time_s[:, 0]


def _measure_spectrum(gathers: _PickedGathers, until_s: Array) -> tuple[Array, float]:
    """The frequencies under which lie the _POWER_SHARES of the first arrivals, and the highest that sampling allows."""
    by_gather_hz = []
    limit_hz = np.inf
    for gather, rows in gathers:
        period = find_band(gather.samples).period * gather.interval_s
        from_s = gathers.times.time_s[rows] - period
        samples, _ = _tapered(gather, from_s, until_s[rows], _SPECTRUM_PERIODS * period, period)
        size = _SPECTRUM_PADDING * samples.shape[1]
        power = np.abs(fft.rfft(samples, size)) ** 2
        power = power / (power.sum(axis=1, keepdims=True) + 1e-300)  # every trace counts the same
        cumulative = np.cumsum(power.sum(axis=0))
        levels = cumulative[-1] * np.array(_POWER_SHARES)
        by_gather_hz.append(np.interp(levels, cumulative, fft.rfftfreq(size, gather.interval_s)))
        limit_hz = min(limit_hz, _HIGHEST_OF_RATE / gather.interval_s)
    if not by_gather_hz:
        raise InsufficientData("no trace of the gathers has a P pick")
    return np.median(by_gather_hz, axis=0), limit_hz


def _choose_band(
    gathers: _PickedGathers, water_s: Array, band_hz: tuple[float, float] | None
) -> tuple[tuple[float, float], float]:
    """The band, which is measured if it is None, and the data's median frequency. `water_s` times the water waves."""
    (low_hz, median_hz, top_hz), limit_hz = _measure_spectrum(gathers, water_s)
    if band_hz is None:
        affordable_hz = _MOST_WAVELENGTHS / np.percentile(water_s, _LONG_PATH_PERCENTILE)
        top_hz = min(top_hz, limit_hz, affordable_hz)
        low_hz = min(low_hz, top_hz / 2)  # at least an octave
        band_hz = float(f"{low_hz:.2g}"), float(f"{top_hz:.3g}")
    if band_hz[1] > _LIMIT_TOLERANCE * limit_hz:
        raise InputError(f"--band ends at {band_hz[1]:g} Hz, and the gathers' sampling allows {limit_hz:.3g}")
    return band_hz, max(median_hz, _LEAST_MEDIAN_OF_LOW * band_hz[0])


def _file_of_each_station(groups: list[list[Path]], heads: dict[Path, Gather], component: str) -> list[Path]:
    """From each group of one station's files, the first that can be of the component, if there is one."""
    files = []
    for group in groups:
        for path in group:
            head = heads[path]
            is_vertical = not head.is_pressure and not head.is_horizontal
            matches = head.is_pressure if component == "pressure" else is_vertical
            if matches or not head.channel:  # an unnamed channel can be either
                files.append(path)
                break
    return files


def of_one_component(
    groups: list[list[Path]], reading: GatherReader, component: str | None, warnings: list[str]
) -> tuple[list[Path], bool, bool]:
    """The files of one component, whether that is the vertical one, and whether their source is a line.

    Without a `component`, it is pressure, unless more stations have the vertical.
    """
    heads = {}
    for group in groups:
        for path in group:
            heads[path] = reading.read(path, with_samples=False)
    files_of = {name: _file_of_each_station(groups, heads, name) for name in ("pressure", "vertical")}
    chosen = component or max(files_of, key=lambda name: len(files_of[name]))
    files = files_of[chosen]
    if not files:
        wanted = {None: "pressure or vertical motion", "pressure": "pressure", "vertical": "vertical motion"}[component]
        raise InputError(f"none of the gathers is of {wanted}")
    left_out = len(groups) - len(files)
    if left_out:
        warnings.append(f"Left out {left_out} of {len(groups)} gathers, which have no {chosen} channel.")
    return files, chosen == "vertical", all(heads[path].line_source for path in files)


def _sound_until_s(gather: Gather, from_s: Array, length_s: float) -> Array:
    """When each trace ends, or has its first unusable sample in a window, if that is sooner."""
    end_s = gather.headers.start_s + gather.samples.shape[1] * gather.interval_s
    bad, time_s = _cut(gather, unusable(gather), from_s, length_s)
    return np.asarray(np.minimum(end_s, np.where(bad, time_s, np.inf).min(axis=1)))


def _resampled(gather: Gather, start_s: Array, until_s: Array, interval_s: float, size: int, taper_s: float) -> Array:
    """Each trace as `size` samples at `interval_s` from its `start_s`, tapered, and scaled to a peak of 1."""
    window, first_s = _tapered(gather, start_s, until_s, (size - 2) * interval_s, taper_s)
    hz = fft.rfftfreq(size, interval_s)
    spectrum = spectra(window, gather.interval_s, first_s - start_s, 2 * np.pi * hz)
    nyquist_hz = min(hz[-1], 0.5 / gather.interval_s)
    samples = fft.irfft(spectrum * ramp(hz, nyquist_hz, _ANTI_ALIAS_FROM * nyquist_hz), size)
    return np.asarray(samples / (np.abs(samples).max(axis=1, keepdims=True) + 1e-300))


def _for_rays(plane: Plane, places_m: Array) -> Array:
    """Places on the plane as `Pairs` has them: east, north, and height above the seafloor to a centimetre."""
    along_m, depth_m = places_m.T
    height_m = (plane.floor_m(along_m) - depth_m).round(2)
    return np.column_stack([plane.line.points_m(along_m), height_m])


def read_survey(
    files: list[Path],
    reading: GatherReader,
    times: TravelTimes,
    plane: Plane,
    vertical: bool,
    band_hz: tuple[float, float] | None,
    window_s: float | None,
) -> tuple[Survey, Array]:
    """The data to invert, and each trace's row among the picks.

    A trace is of use until the water wave, its own end, or a clipped sample. One that is dead is left out.
    """
    shot = times.arrivals.shot
    station = times.arrivals.station
    pick_s = times.time_s
    gathers = _PickedGathers(files, reading, times)
    from_shots = not vertical and len(np.unique(shot)) < len(np.unique(station))
    source = shot if from_shots else station
    source_m, receiver_m = plane.ends_m(shot, station, from_shots)
    water_m_s = plane.water.mean_to(np.median(plane.model.floor_m))
    water_s = np.hypot(*(receiver_m - source_m).T) / water_m_s

    band_hz, median_hz = _choose_band(gathers, water_s, band_hz)
    longest_period_s = period_s(median_hz, band_tops_hz(band_hz)[0])
    longest_window_s = max(WAVEFORM_PERIODS * longest_period_s, window_s or 0)
    interval_s = 1 / (_SAMPLES_PER_PERIOD * band_hz[1])
    length_s = (_LEAD_PERIODS + _TAIL_PERIODS) * longest_period_s + longest_window_s
    size = fft.next_fast_len(int(length_s / interval_s))

    samples = np.zeros((len(shot), size), np.float32)
    start_s = pick_s - _LEAD_PERIODS * longest_period_s
    until_s = water_s.copy()
    for gather, rows in gathers:
        sound_until_s = _sound_until_s(gather, pick_s[rows] - longest_period_s, size * interval_s)
        until_s[rows] = np.minimum(until_s[rows], sound_until_s)
        samples[rows] = _resampled(gather, start_s[rows], until_s[rows], interval_s, size, longest_period_s / 2)
    until_s -= _WATER_WAVE_MARGIN * longest_period_s

    live = np.flatnonzero(samples.any(axis=1))
    if len(live) < _FEWEST_TRACES:
        raise InsufficientData(
            f"waveform inversion needs at least {_FEWEST_TRACES} live traces with picks, and has {len(live)}"
        )
    traces = Traces(source, source_m, receiver_m, pick_s, until_s, start_s, samples).take(live)
    # Rays are timed between the same ends. Each receiver is a shot of its own, and each source a station.
    pairs = Pairs(np.arange(len(shot)), source, _for_rays(plane, receiver_m), _for_rays(plane, source_m)).take(live)
    return Survey(traces, pairs, interval_s, band_hz, float(median_hz), vertical, plane.water), live
