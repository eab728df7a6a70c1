"""The data of a waveform inversion: each picked trace's first arrival, and the band that they share."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy import fft

from obsdeck._errors import InputError, TooLittle
from obsdeck._progress import track
from obsdeck._types import Array
from shipboard._steps._first_breaks import Times
from shipboard._steps._gather_files import Reading
from shipboard._steps.waves._line import Plane
from shipboard.forward._grid_times import Pairs
from shipboard.gathers._gather import Gather
from shipboard.gathers._windows import unusable
from shipboard.inversion.waveform._inversion import WAVEFORM_PERIODS, band_tops_hz
from shipboard.inversion.waveform._survey import Survey, Traces, period_s, spectra
from shipboard.picking._band import find_band
from shipboard.streamer._signal import ramp

_FEWEST, _SAMPLES, _LEAD = 20, 8, 3.0  # traces; samples in a period at the top; longest periods kept before the pick
_MOST_WAVELENGTHS = 60  # in the water, over the usual longest path, if no band is given


@dataclass(frozen=True)
class _Source:
    """Gathers of one component, and the row among the picks of each of their traces, or -1."""

    files: list[Path]
    reading: Reading
    times: Times

    def __iter__(self) -> Iterator[tuple[Gather, Array]]:
        """Times are from the true shot, by the true clock."""
        geometry, arrivals = self.times.geometry, self.times.arrivals
        row_of = {
            pair: row for row, pair in enumerate(zip(arrivals.shot.tolist(), arrivals.station.tolist(), strict=True))
        }
        for path in track(self.files, "Reading the gathers"):
            headers = (gather := self.reading.read(path)).headers
            shot, station = geometry.shots.find(headers.shot), geometry.stations.find(headers.station)
            rows = np.array([row_of.pop(pair, -1) for pair in zip(shot.tolist(), station.tolist(), strict=True)])
            headers.start_s[:] -= geometry.lateness_s(shot, station)
            if (rows >= 0).any():
                yield gather.take(rows >= 0), rows[rows >= 0]


def _cut(gather: Gather, samples: Array, from_s: Array, length_s: float) -> tuple[Array, Array]:
    """Also each sample's time. Past its ends a trace holds its end values."""
    first = np.floor((from_s - gather.headers.start_s) / gather.interval_s).astype(int)
    at = first[:, None] + np.arange(int(length_s / gather.interval_s) + 1)
    return np.take_along_axis(samples, at.clip(0, samples.shape[1] - 1), 1), gather.headers.start_s[
        :, None
    ] + at * gather.interval_s


def _faded(gather: Gather, from_s: Array, until_s: Array, length_s: float, fade_s: float) -> tuple[Array, Array]:
    """Without the level that swell or a sensor's offset gives it. Also the first sample's time."""
    samples, time_s = _cut(gather, gather.samples, from_s, length_s)
    weight = ramp(time_s - from_s[:, None], 0, fade_s) * ramp(
        time_s - np.minimum(until_s, from_s + length_s)[:, None], 0, -fade_s / 2
    )
    level = (samples * weight).sum(axis=1, keepdims=True) / (weight.sum(axis=1, keepdims=True) + 1e-9)
    return (samples - level) * weight, time_s[:, 0]


def _frequencies_hz(source: _Source, until_s: Array) -> tuple[Array, float]:
    """Those under which lie 4%, half and 90% of the first arrivals' power, and the gathers' limit."""
    found, limit_hz = [], np.inf
    for gather, rows in source:
        period = find_band(gather.samples).period * gather.interval_s
        samples = _faded(gather, source.times.time_s[rows] - period, until_s[rows], 6 * period, period)[0]
        power = np.abs(fft.rfft(samples, size := 4 * samples.shape[1])) ** 2
        share = np.cumsum((power / (power.sum(axis=1, keepdims=True) + 1e-300)).sum(axis=0))
        found.append(np.interp(share[-1] * np.array([0.04, 0.5, 0.9]), share, fft.rfftfreq(size, gather.interval_s)))
        limit_hz = min(limit_hz, 0.4 / gather.interval_s)
    if not found:
        raise TooLittle("no trace of the gathers has a P pick")
    return np.median(found, axis=0), limit_hz


def of_one_component(
    groups: list[list[Path]], reading: Reading, component: str | None, warnings: list[str]
) -> tuple[list[Path], bool, bool]:
    """The files, whether they are vertical, and whether their source is a line. An unnamed channel can be either."""
    heads = {path: reading.read(path, with_samples=False) for group in groups for path in group}
    files = {
        name: [
            own[0]
            for group in groups
            if (own := [path for path in group if is_it(heads[path]) or not heads[path].channel])
        ]
        for name, is_it in (
            ("pressure", lambda own: own.is_pressure),
            ("vertical", lambda own: not own.is_pressure and not own.is_horizontal),
        )
    }
    chosen = files[name := component or max(files, key=lambda own: len(files[own]))]
    if not chosen:
        raise InputError(
            f"none of the gathers is of {name if component else 'pressure or vertical'} motion".replace(
                "pressure motion", "pressure"
            )
        )
    if len(chosen) < len(groups):
        warnings.append(f"Left out {len(groups) - len(chosen)} of {len(groups)} gathers, which have no {name} channel.")
    return chosen, name == "vertical", all(heads[path].line_source for path in chosen)


def read_survey(
    files: list[Path],
    reading: Reading,
    times: Times,
    plane: Plane,
    vertical: bool,
    band_hz: tuple[float, float] | None,
    window_s: float | None,
) -> tuple[Survey, Array]:
    """Also the row among the picks of each trace. One that is dead, clipped or cut short in its window is left out."""
    (shot, station), pick_s, source = (
        (times.arrivals.shot, times.arrivals.station),
        times.time_s,
        _Source(files, reading, times),
    )
    from_shots = not vertical and len(np.unique(shot)) < len(np.unique(station))
    source_m, receiver_m = plane.ends_m(shot, station, from_shots)
    water_s = np.hypot(*(receiver_m - source_m).T) / plane.water.mean_to(np.median(plane.model.floor_m))
    (low_hz, usual_hz, top_hz), limit_hz = _frequencies_hz(source, water_s)
    top_hz = min(top_hz, limit_hz, _MOST_WAVELENGTHS / np.percentile(water_s, 95))
    band = band_hz or (float(f"{min(low_hz, top_hz / 2):.2g}"), float(f"{top_hz:.3g}"))
    if band[1] > 1.01 * limit_hz:
        raise InputError(f"--band ends at {band[1]:g} Hz, and the gathers' sampling allows {limit_hz:.3g}")
    usual_hz = max(usual_hz, 1.2 * band[0])
    longest_s, interval_s = period_s(usual_hz, band_tops_hz(band)[0]), 1 / (_SAMPLES * band[1])
    size = fft.next_fast_len(
        int(((_LEAD + 2) * longest_s + max(WAVEFORM_PERIODS * longest_s, window_s or 0)) / interval_s)
    )
    samples, start_s, until_s = np.zeros((len(shot), size), np.float32), pick_s - _LEAD * longest_s, water_s.copy()
    hz = fft.rfftfreq(size, interval_s)
    for gather, rows in source:
        until_s[rows] = np.minimum(until_s[rows], gather.headers.start_s + gather.samples.shape[1] * gather.interval_s)
        bad, time_s = _cut(gather, unusable(gather), pick_s[rows] - longest_s, size * interval_s)
        until_s[rows] = np.minimum(until_s[rows], np.where(bad, time_s, np.inf).min(axis=1))
        own, first_s = _faded(gather, start_s[rows], until_s[rows], (size - 2) * interval_s, longest_s / 2)
        found = spectra(own, gather.interval_s, first_s - start_s[rows], 2 * np.pi * hz)
        found = fft.irfft(found * ramp(hz, (most_hz := min(hz[-1], 0.5 / gather.interval_s)), 0.8 * most_hz), size)
        samples[rows] = found / (np.abs(found).max(axis=1, keepdims=True) + 1e-300)
    if len(rows := np.flatnonzero(samples.any(axis=1))) < _FEWEST:
        raise TooLittle(f"waveform inversion needs at least {_FEWEST} live traces with picks, and has {len(rows)}")
    # Rays are timed between the same ends, and the water wave is given room for the errors of its time.
    ends = [
        np.column_stack(
            [
                plane.line.points_m(own[:, 0]),
                (np.interp(own[:, 0], plane.model.x_m, plane.model.floor_m[:, 0]) - own[:, 1]).round(2),
            ]
        )
        for own in (source_m, receiver_m)
    ]
    sources, until_s = shot if from_shots else station, until_s - longest_s / 4
    traces = Traces(sources, source_m, receiver_m, pick_s, until_s, start_s, samples).take(rows)
    pairs = Pairs(np.arange(len(shot)), sources, ends[1], ends[0]).take(rows)
    return Survey(traces, pairs, interval_s, band, float(usual_hz), vertical, plane.water), rows
