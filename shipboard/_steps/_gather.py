"""`obsdeck gather`."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from fnmatch import fnmatchcase
from functools import partial
from pathlib import Path

import numpy as np

from obsdeck._archive_reader import ArchiveReader
from obsdeck._arguments import PathLike, Paths, as_given, as_paths, as_texts, check_range
from obsdeck._errors import InputError
from obsdeck._files import files_in
from obsdeck._progress import announce
from obsdeck._recordings import Recording, index_recordings
from obsdeck._time import SECOND, to_ns
from obsdeck._types import Array
from obsdeck._words import listed
from shipboard._experiment import NO_TIME, Geometry
from shipboard._parts import Part, Parts, file_states
from shipboard._steps._clock import load_clocks
from shipboard._steps._output import Output, Summary, file_name, output
from shipboard.formats._geometry import read_geometry
from shipboard.formats._segy_writer import write_segy
from shipboard.formats._sync import Clocks
from shipboard.gathers._cut import cut_gather, resampled, trace_lengths_s
from shipboard.gathers._deployed import by_deployment
from shipboard.gathers._gather import Gather

OLD_READERS = "Readers of SEG-Y before revision 2, ObsPy among them, may not take"
UNCORRECTED = "are not corrected for clock drift"
_SLOWEST_HZ = 2.0  # slower channels hold the instrument's health
_BRIDGED_S = 90.0  # reading on through such a pause is quicker than starting again
_MARGIN_S = 5.0  # for the interpolator's taps at the slowest rate


@dataclass(frozen=True)
class _Cutting:
    before_s: float
    length_s: float | None
    reduce_m_s: float | None
    resample_hz: float | None

    def windows_ns(self, site: Geometry, length_s: float) -> Array:
        """For each shot, from before its trace to after it, and on to the next trace if that is soon."""
        range_m = np.hypot(*(site.shots.state[:, :2] - site.stations.state[0, :2]).T)
        first_s = range_m / (self.reduce_m_s or np.inf) - self.before_s - _MARGIN_S
        starts_ns = np.sort(site.shots.time_ns + (first_s * SECOND).astype(np.int64))
        ends_ns = starts_ns + to_ns(length_s + 2 * _MARGIN_S)
        pauses_ns = np.append(starts_ns[1:] - ends_ns[:-1], 0).clip(0)
        return np.column_stack([starts_ns, ends_ns + pauses_ns * (pauses_ns < _BRIDGED_S * SECOND)])


def _describe(gather: Gather, name: str, instrument: str) -> Summary:
    headers, length = gather.headers, gather.samples.shape[1]
    return {
        "file": name,
        "station": headers.station[0],
        "instrument": instrument,
        "channel": gather.channel,
        "rate_hz": 1 / gather.interval_s,
        "traces": len(headers),
        "samples": length,
        "empty_traces": (headers.missing_samples == length).sum(),
        "traces_with_gaps": ((headers.missing_samples > 0) & (headers.missing_samples < length)).sum(),
        "clipped_traces": (headers.clipped_samples > 0).sum(),
    }


def _cut_site(site: Geometry, recordings: list[Recording], clocks: Clocks, cutting: _Cutting, folder: Path) -> Summary:
    """Writes the gathers of the one station in `site`."""
    length_s = cutting.length_s or float(trace_lengths_s(site, cutting.before_s, cutting.reduce_m_s).max())
    files = list(dict.fromkeys(recording.path for recording in recordings))
    reader = ArchiveReader(files, clocks.to_utc, cutting.windows_ns(site, length_s))
    streams = sorted({recording.stream for recording in recordings})
    channels = [stream.channel for stream in streams]
    station = site.stations.names[0]
    gathers = []
    for stream in streams:
        gather = cut_gather(reader, stream, site, 0, cutting.before_s, length_s, cutting.reduce_m_s)
        if cutting.resample_hz:
            gather = resampled(gather, cutting.resample_hz)
        name = station if any(site.stations.site) else stream.station
        parts = stream._replace(station=name) if channels.count(stream.channel) > 1 else (name, stream.channel)
        file = ".".join(map(file_name, parts)) + ".segy"
        write_segy(folder / file, gather)
        gathers.append(_describe(gather, file, stream.station))
    return {
        "files": [gather["file"] for gather in gathers],
        "gathers": gathers,
        "length_s": length_s,
        "uncorrected": bool(reader.uncorrected & set(streams)),
        "warnings": reader.warnings,
    }


def _basis(site: Geometry, recordings: list[Recording], clocks: Clocks, cutting: _Cutting) -> object:
    """All that one station's gathers depend on. Positions are in degrees, since the map's origin moves with others."""
    places = [
        (sites.names, site.frame.from_metres(sites.state[:, :2]).round(8), sites.state[:, 2])
        for sites in (site.stations, site.shots)
    ]
    streams = sorted({recording.stream for recording in recordings})
    drifts = [vars(drift) for stream in streams for drift in clocks.of(stream.station)]
    files = file_states(recording.path for recording in recordings)
    return places, site.shots.time_ns, site.shots.line, streams, drifts, files, vars(cutting)


def _warn(result: Output, gathers: list[Summary], uncorrected: list[str]) -> None:
    if uncorrected:
        result.warnings.append(
            f"Times of {listed(sorted(uncorrected))} {UNCORRECTED}, in whole or in part. "
            "That takes comparisons from before and after them (--sync)."
        )
    for key, text in (("empty_traces", "Shots with no recording"), ("traces_with_gaps", "Traces with a gap")):
        if counts := [f"{g['station']} {g['channel']} ({g[key]})" for g in gathers if g[key]]:
            result.warnings.append(f"{text}, filled with zeros and marked: {listed(counts)}.")
    drifts_s = {g["rate_hz"]: g["samples"] * abs(1e6 / g["rate_hz"] - round(1e6 / g["rate_hz"])) / 1e6 for g in gathers}
    if inexact := [f"{rate_hz:g} Hz" for rate_hz, drift_s in drifts_s.items() if drift_s > 1e-7]:
        result.warnings.append(
            f"{OLD_READERS} the exact sample interval of {listed(inexact)}, and drift by up to "
            f"{max(drifts_s.values()) * 1000:.2f} ms along a trace. For them, give --resample, such as 250 or 1250."
        )
    if (longest := max(g["samples"] for g in gathers)) >= 2**15:
        result.warnings.append(f"{OLD_READERS} traces of {longest} samples; for them, shorten --length.")


def _wanted(recording: Recording, channels: list[str]) -> bool:
    if not channels:
        return recording.rate_hz >= _SLOWEST_HZ
    return any(fnmatchcase(recording.stream.channel, pattern.upper()) for pattern in channels)


def _sites(geometry: Geometry, rows: Iterable[int], warnings: list[str]) -> dict[int, Geometry]:
    """For each of these stations, itself and the shots that were fired while it was on the seafloor."""
    stations, sites = geometry.stations, {}
    for row in rows:
        heard = np.flatnonzero(stations.occupied(row, geometry.shots.time_ns))
        sites[row] = replace(geometry, stations=stations.take(np.array([row])), shots=geometry.shots.take(heard))
    if (silent := np.setdiff1d(np.arange(len(stations)), list(sites))).size:
        warnings.append(f"There are no recordings from {listed(stations.names[silent])}.")
    if idle := [stations.names[row] for row, site in sites.items() if not len(site.shots)]:
        warnings.append(f"No shot was fired between the start and the end of the deployment of {listed(idle)}.")
    return {row: site for row, site in sites.items() if len(site.shots)}


def cut_gathers(
    archive: Paths,
    *,
    stations: PathLike,
    shots: Paths,
    out: PathLike,
    source_depth_m: float | None = None,
    before_s: float = 1.0,
    length_s: float | None = None,
    reduce_m_s: float | None = None,
    resample_hz: float | None = None,
    channels: str | Iterable[str] = (),
    sync: Paths = (),
    leap_seconds: Iterable[str] = (),
    reuse: bool = False,
) -> Summary:
    """Cut a SEG-Y receiver gather for each station and channel out of miniSEED.

    A trace starts `before_s` ahead of its shot's listed time, plus range over `reduce_m_s`, and lasts `length_s`:
    by default, past the water multiple. `channels` are codes or patterns such as ?DH. With `sync`, clock drift is
    corrected on the way. `resample_hz` serves readers that know sample intervals only as whole microseconds.

    If `stations` is a deck sheet, each deployment has the shots that were fired during it, and its clock is corrected
    by its skew. With `reuse`, a station's gathers in `out` are kept if nothing that they depend on has changed, and
    the default length is each station's own.
    """
    check_range("--before", before_s, -30, 30, "seconds")
    check_range("--length", length_s, 0.001, 3600, "seconds")
    check_range("--reduce", reduce_m_s, 100, 20_000, "metres a second")
    check_range("--resample", resample_hz, 1, 100_000, "Hz")
    given, sync, channels = as_paths(archive), as_paths(sync), as_texts(channels)
    geometry = read_geometry(Path(stations), shots, source_depth_m)
    if (untimed := geometry.shots.time_ns == NO_TIME).any():
        cause = f"needs a UTC time for every shot, and has none for {listed(geometry.shots.names[untimed])}"
        raise InputError(cause, listed(as_paths(shots)))
    announce("Indexing the archive")
    recordings = index_recordings(files_in(given))
    if not recordings:
        raise InputError("holds no miniSEED", listed(given))
    codes = {recording.stream.station for recording in recordings}
    clocks = load_clocks(sync, as_texts(leap_seconds), sheet=Path(stations), stations=geometry.stations, codes=codes)
    if not (length_s or reuse):
        length_s = float(trace_lengths_s(geometry, before_s, reduce_m_s).max())
    cutting = _Cutting(before_s, length_s, reduce_m_s, resample_hz)
    files = list(dict.fromkeys(recording.path for recording in recordings))
    inputs = {"archive": files, "stations": Path(stations), "shots": as_given(shots), "sync": sync}
    settings = vars(cutting) | {"channels": channels, "source_depth_m": source_depth_m}
    parts = Parts(Path(out), reuse)
    with output("gather", Path(out), inputs, settings) as result:
        result.summary["inputs"] = inputs | {"archive": given}
        wanted = [recording for recording in recordings if _wanted(recording, channels)]
        if not (recorded := by_deployment(wanted, geometry.stations, result.warnings)):
            held = listed(sorted({f"{stream.station} {stream.channel}" for _, stream, *_ in recordings}))
            raise InputError(f"has no wanted channel of a station in {stations}; it holds {held}", listed(given))
        sites = _sites(geometry, recorded, result.warnings)
        jobs = {}
        for row, site in sites.items():
            cut = partial(_cut_site, site, recorded[row], clocks, cutting, result.folder)
            jobs[site.stations.names[0]] = Part(_basis(site, recorded[row], clocks, cutting), cut)
        done = parts.results(jobs, "Cutting gathers")
        gathers = sorted((gather for part in done.values() for gather in part["gathers"]), key=lambda g: g["file"])
        if all(gather["empty_traces"] == gather["traces"] for gather in gathers):
            cause = "no shot falls within the recordings; check that its times are UTC"
            raise InputError(cause, listed(as_paths(shots)))
        uncorrected = [station for station, part in done.items() if part["uncorrected"]]
        settings["length_s"] = max(part["length_s"] for part in done.values())
        result.summary |= {"gathers": gathers, "uncorrected": uncorrected, "cut": sorted(parts.made)}
        result.warnings += [*geometry.warnings, *clocks.warnings]
        result.warnings += [warning for part in done.values() for warning in part["warnings"]]
        _warn(result, gathers, uncorrected)
    parts.keep()
    return result.summary
