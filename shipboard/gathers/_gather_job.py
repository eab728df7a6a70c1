"""`obsdeck gather`: writes a SEG-Y receiver gather for each station and channel of a miniSEED archive.

The archive's headers are indexed, and its recordings are matched to deployments. Each deployment is then one part of
the job, which reads only the records round its shots, corrects their times for clock drift, and cuts them.
`_cut.py` does the cutting.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from fnmatch import fnmatchcase
from functools import partial
from pathlib import Path

import numpy as np

from obsdeck.archive._channels import StreamId
from obsdeck.archive._reader import ArchiveReader
from obsdeck.archive._recordings import Recording, index_recordings
from obsdeck.basics._arguments import PathLike, Paths, as_given, as_paths, as_texts, check_range
from obsdeck.basics._errors import InputError
from obsdeck.basics._files import files_in
from obsdeck.basics._progress import announce
from obsdeck.basics._time import SECOND, to_ns
from obsdeck.basics._types import Array
from obsdeck.basics._warnings import KindedWarning, WarningKind
from obsdeck.basics._words import listed
from shipboard.experiment._gather import Gather
from shipboard.experiment._tables import NO_TIME, Geometry
from shipboard.formats.navigation._geometry import read_geometry
from shipboard.formats.recorders._clock_files import Clocks
from shipboard.formats.traces._segy_writer import write_segy
from shipboard.gathers._clock_job import load_clocks
from shipboard.gathers._cut import cut_gather, resampled, trace_lengths_s
from shipboard.gathers._deployed import by_deployment
from shipboard.jobs._output import Output, Summary, file_name, output
from shipboard.jobs._parts import Part, Parts, file_states

_SLOWEST_SEISMIC_RATE_HZ = 2.0  # slower channels hold the instrument's health
_BRIDGED_PAUSE_S = 90.0  # reading on through a shorter pause between traces is quicker than starting again
_READ_MARGIN_S = 5.0  # at each end of a trace, for the interpolator's taps at the slowest rate

# Readers of SEG-Y before revision 2 hold the sample interval in whole microseconds, and a trace's length in 16 bits.
_OLD_READERS = "Readers of SEG-Y before revision 2, ObsPy among them, may not take"
_NEGLIGIBLE_DRIFT_S = 1e-7  # along a trace, from rounding the interval
_OLD_READERS_SAMPLE_LIMIT = 2**15


@dataclass(frozen=True)
class _Cutting:
    """How traces are cut, as in `cut_gathers`. If `length_s` is None, each station has a length of its own."""

    before_s: float
    length_s: float | None
    reduce_m_s: float | None
    resample_hz: float | None

    def windows_ns(self, site: Geometry, length_s: float) -> Array:
        """The start and end of the recording to read for each shot. It runs on to the next window if that is soon."""
        range_m = np.hypot(*(site.shots.state[:, :2] - site.stations.state[0, :2]).T)
        after_shot_s = range_m / (self.reduce_m_s or np.inf) - self.before_s - _READ_MARGIN_S
        starts_ns = np.sort(site.shots.time_ns + (after_shot_s * SECOND).astype(np.int64))
        ends_ns = starts_ns + to_ns(length_s + 2 * _READ_MARGIN_S)
        pauses_ns = np.append(starts_ns[1:] - ends_ns[:-1], 0).clip(0)
        bridged_ns = np.where(pauses_ns < _BRIDGED_PAUSE_S * SECOND, pauses_ns, 0)
        return np.column_stack([starts_ns, ends_ns + bridged_ns])


def _files_of(recordings: list[Recording]) -> list[Path]:
    return list(dict.fromkeys(recording.path for recording in recordings))


def _streams_of(recordings: list[Recording]) -> list[StreamId]:
    return sorted({recording.stream for recording in recordings})


def _gather_file_name(site: Geometry, stream: StreamId, streams: list[StreamId]) -> str:
    """STATION.CHANNEL.segy, with the network and location codes too if another of the `streams` has that channel."""
    from_deck_sheet = any(site.stations.site)
    station = site.stations.names[0] if from_deck_sheet else stream.station
    codes: tuple[str, ...] = (station, stream.channel)
    if sum(other.channel == stream.channel for other in streams) > 1:
        codes = stream._replace(station=station)
    return ".".join(map(file_name, codes)) + ".segy"


def _describe(gather: Gather, name: str, instrument: str) -> Summary:
    """A gather's entry in the summary."""
    headers = gather.headers
    length = gather.samples.shape[1]
    missing = headers.missing_samples
    return {
        "file": name,
        "station": headers.station[0],
        "instrument": instrument,
        "channel": gather.channel,
        "rate_hz": 1 / gather.interval_s,
        "traces": len(headers),
        "samples": length,
        "empty_traces": (missing == length).sum(),
        "traces_with_gaps": ((missing > 0) & (missing < length)).sum(),
        "clipped_traces": (headers.clipped_samples > 0).sum(),
    }


def _cut_site(site: Geometry, recordings: list[Recording], clocks: Clocks, cutting: _Cutting, folder: Path) -> Summary:
    """Write the gathers of the one station in `site`. This is the `make` of a `Part`."""
    length_s = cutting.length_s or float(trace_lengths_s(site, cutting.before_s, cutting.reduce_m_s).max())
    reader = ArchiveReader(_files_of(recordings), clocks.to_utc, cutting.windows_ns(site, length_s))
    streams = _streams_of(recordings)
    entries = []
    for stream in streams:
        gather = cut_gather(reader, stream, site, 0, cutting.before_s, length_s, cutting.reduce_m_s)
        if cutting.resample_hz:
            gather = resampled(gather, cutting.resample_hz)
        name = _gather_file_name(site, stream, streams)
        write_segy(folder / name, gather)
        entries.append(_describe(gather, name, stream.station))
    return {
        "files": [entry["file"] for entry in entries],
        "gathers": entries,
        "length_s": length_s,
        "uncorrected": bool(reader.uncorrected & set(streams)),
        "warnings": reader.warnings,
    }


def _basis(site: Geometry, recordings: list[Recording], clocks: Clocks, cutting: _Cutting) -> object:
    """All that one station's gathers depend on. This is the `basis` of a `Part`."""
    places = []
    for sites in (site.stations, site.shots):
        # In degrees, because the map's origin moves when other stations are added.
        positions = site.frame.from_metres(sites.state[:, :2]).round(8)
        places.append((sites.names, positions, sites.state[:, 2]))
    streams = _streams_of(recordings)
    drifts = []
    for stream in streams:
        drifts += [vars(drift) for drift in clocks.of(stream.station)]
    files = file_states(recording.path for recording in recordings)
    return places, site.shots.time_ns, site.shots.line, streams, drifts, files, vars(cutting)


def _clock_warnings(uncorrected: list[str]) -> list[str]:
    if not uncorrected:
        return []
    text = (
        f"Times of {listed(sorted(uncorrected))} are not corrected for clock drift, in whole or in part. "
        "That takes comparisons from before and after them (--sync)."
    )
    return [KindedWarning(WarningKind.UNCORRECTED_CLOCK, text)]


def _gap_warnings(gathers: list[Summary]) -> list[str]:
    warnings = []
    for key, text in (("empty_traces", "Shots with no recording"), ("traces_with_gaps", "Traces with a gap")):
        counts = [f"{gather['station']} {gather['channel']} ({gather[key]})" for gather in gathers if gather[key]]
        if counts:
            warnings.append(f"{text}, filled with zeros and marked: {listed(counts)}.")
    return warnings


def _old_reader_warnings(gathers: list[Summary]) -> list[str]:
    """Warnings of a sample interval or a trace length that SEG-Y could not hold before revision 2."""
    warnings: list[str] = []
    drift_s_by_rate = {}
    for gather in gathers:
        interval_us = 1e6 / gather["rate_hz"]
        rounding_us = abs(interval_us - round(interval_us))
        drift_s_by_rate[gather["rate_hz"]] = gather["samples"] * rounding_us / 1e6
    inexact = [f"{rate_hz:g} Hz" for rate_hz, drift_s in drift_s_by_rate.items() if drift_s > _NEGLIGIBLE_DRIFT_S]
    if inexact:
        largest_drift_ms = max(drift_s_by_rate.values()) * 1000
        text = (
            f"{_OLD_READERS} the exact sample interval of {listed(inexact)}, and drift by up to "
            f"{largest_drift_ms:.2f} ms along a trace. For them, give --resample, such as 250 or 1250."
        )
        warnings.append(KindedWarning(WarningKind.OLD_SEGY_READERS, text))
    longest = max(gather["samples"] for gather in gathers)
    if longest >= _OLD_READERS_SAMPLE_LIMIT:
        text = f"{_OLD_READERS} traces of {longest} samples; for them, shorten --length."
        warnings.append(KindedWarning(WarningKind.OLD_SEGY_READERS, text))
    return warnings


def _is_wanted(recording: Recording, channels: list[str]) -> bool:
    if not channels:
        return recording.rate_hz >= _SLOWEST_SEISMIC_RATE_HZ
    return any(fnmatchcase(recording.stream.channel, pattern.upper()) for pattern in channels)


def _sites(geometry: Geometry, rows: Iterable[int], warnings: list[str]) -> dict[int, Geometry]:
    """For each of these rows of the stations, a geometry of that station and the shots fired while it was deployed.

    A station with no such shot is left out. Warnings name those, and the stations that are not among `rows`.
    """
    stations = geometry.stations
    sites = {}
    for row in rows:
        fired = np.flatnonzero(stations.occupied(row, geometry.shots.time_ns))
        sites[row] = replace(geometry, stations=stations.take(np.array([row])), shots=geometry.shots.take(fired))
    unrecorded = np.setdiff1d(np.arange(len(stations)), list(sites))
    if unrecorded.size:
        warnings.append(f"There are no recordings from {listed(stations.names[unrecorded])}.")
    without_shots = [stations.names[row] for row, site in sites.items() if not len(site.shots)]
    if without_shots:
        warnings.append(
            f"No shot was fired between the start and the end of the deployment of {listed(without_shots)}."
        )
    return {row: site for row, site in sites.items() if len(site.shots)}


def _read_timed_geometry(stations: Path, shots: Paths, source_depth_m: float | None) -> Geometry:
    geometry = read_geometry(stations, shots, source_depth_m)
    untimed = geometry.shots.time_ns == NO_TIME
    if untimed.any():
        cause = f"needs a UTC time for every shot, and has none for {listed(geometry.shots.names[untimed])}"
        raise InputError(cause, listed(as_paths(shots)))
    return geometry


def _report(result: Output, by_station: dict[str, Summary], shots: Paths) -> None:
    """Put the stations' gathers and warnings into the summary. It is an error if every trace is empty."""
    gathers = []
    for part in by_station.values():
        gathers += part["gathers"]
        result.warnings += part["warnings"]
    gathers.sort(key=lambda gather: gather["file"])
    if all(gather["empty_traces"] == gather["traces"] for gather in gathers):
        raise InputError("no shot falls within the recordings; check that its times are UTC", listed(as_paths(shots)))
    uncorrected = [station for station, part in by_station.items() if part["uncorrected"]]
    result.summary["settings"]["length_s"] = max(part["length_s"] for part in by_station.values())
    result.summary |= {"gathers": gathers, "uncorrected": uncorrected}
    result.warnings += _clock_warnings(uncorrected)
    result.warnings += _gap_warnings(gathers)
    result.warnings += _old_reader_warnings(gathers)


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

    A trace starts at its shot's listed time + range / `reduce_m_s` - `before_s`, and has its mean removed.

    Parameters
    ----------
    archive : path or paths
        miniSEED files, or folders of them.
    stations : path
        A table of stations, or a deck sheet. With a deck sheet, each deployment has the shots that were fired during
        it, and its clock is corrected by its skew.
    shots : path or paths
        Tables of shots, or OBSIP, P1/90 or SPS logs. Every shot needs a time in UTC.
    out : path
        The folder for the gathers, which are named STATION.CHANNEL.segy, and for summary.json.
    source_depth_m : float, optional
        The depth of every shot below the sea surface, in metres. By default the shots' tables give it.
    before_s : float, default 1.0
        How long before its shot a trace starts, in seconds.
    length_s : float, optional
        The length of a trace, in seconds. By default it ends 2 s or more after the water multiple, and is at most 60 s.
    reduce_m_s : float, optional
        The reduction velocity, in m/s. By default there is no reduction.
    resample_hz : float, optional
        A new sample rate, for readers that know sample intervals only as whole microseconds.
    channels : str or iterable of str, optional
        Channel codes, or patterns such as ?DH. By default, every channel that is sampled at 2 Hz or more.
    sync : path or paths, optional
        Clock records, deck sheets or FDSN clock-correction files, by which clock drift is corrected on the way.
    leap_seconds : iterable of str, optional
        Days after 2016 that ended with a leap second.
    reuse : bool, default False
        Keep a station's gathers in `out` if nothing that they depend on has changed. The default length is then each
        station's own.

    Returns
    -------
    dict
        The summary. Besides the keys that every summary has, such as `warnings`, it holds:

        gathers : list of dict
            For each gather, its `file`, `station`, `instrument`, `channel` and `rate_hz`, the `samples` in a trace,
            and its counts of `traces`, `empty_traces`, `traces_with_gaps` and `clipped_traces`.
        uncorrected : list of str
            The stations whose times are not corrected for clock drift, in whole or in part.
        cut : list of str
            The stations that this run cut, and did not reuse.
        settings : dict
            Its `length_s` is the longest that was used.
    """
    check_range("--before", before_s, -30, 30, "seconds")
    check_range("--length", length_s, 0.001, 3600, "seconds")
    check_range("--reduce", reduce_m_s, 100, 20_000, "metres a second")
    check_range("--resample", resample_hz, 1, 100_000, "Hz")
    archive = as_paths(archive)
    sync = as_paths(sync)
    channels = as_texts(channels)
    geometry = _read_timed_geometry(Path(stations), shots, source_depth_m)

    announce("Indexing the archive")
    recordings = index_recordings(files_in(archive))
    if not recordings:
        raise InputError("holds no miniSEED", listed(archive))
    codes = {recording.stream.station for recording in recordings}
    clocks = load_clocks(sync, as_texts(leap_seconds), sheet=Path(stations), stations=geometry.stations, codes=codes)
    if not length_s and not reuse:
        length_s = float(trace_lengths_s(geometry, before_s, reduce_m_s).max())
    cutting = _Cutting(before_s, length_s, reduce_m_s, resample_hz)

    inputs = {"archive": _files_of(recordings), "stations": Path(stations), "shots": as_given(shots), "sync": sync}
    settings = vars(cutting) | {"channels": channels, "source_depth_m": source_depth_m}
    parts = Parts(Path(out), reuse)
    with output("gather", Path(out), inputs, settings) as result:
        result.summary["inputs"] = inputs | {"archive": archive}  # folders as they were named, not file by file
        wanted = [recording for recording in recordings if _is_wanted(recording, channels)]
        recordings_by_row = by_deployment(wanted, geometry.stations, result.warnings)
        if not recordings_by_row:
            held = sorted({f"{stream.station} {stream.channel}" for stream in _streams_of(recordings)})
            cause = f"has no wanted channel of a station in {stations}; it holds {listed(held)}"
            raise InputError(cause, listed(archive))
        work = {}
        for row, site in _sites(geometry, recordings_by_row, result.warnings).items():
            basis = _basis(site, recordings_by_row[row], clocks, cutting)
            make = partial(_cut_site, site, recordings_by_row[row], clocks, cutting, result.folder)
            work[site.stations.names[0]] = Part(basis, make)
        by_station = parts.results(work, "Cutting gathers")
        result.warnings += [*geometry.warnings, *clocks.warnings]
        _report(result, by_station, shots)
        result.summary["cut"] = sorted(parts.made)
    parts.keep()
    return result.summary
