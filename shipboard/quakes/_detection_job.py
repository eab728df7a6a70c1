"""`obsdeck quakes detect`: from continuous miniSEED to a table of P and S picks."""

from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from obsdeck.archive._reader import ArchiveReader
from obsdeck.archive._recordings import Recording, index_recordings
from obsdeck.basics._arguments import PathLike, Paths, as_given, as_paths, as_texts, check_range
from obsdeck.basics._errors import InputError
from obsdeck.basics._files import files_in
from obsdeck.basics._progress import announce, track
from obsdeck.basics._time import SECOND, format_time, to_ns
from obsdeck.basics._types import Array
from obsdeck.basics._words import listed
from obsdeck.cruise._deployments import ALWAYS_NS
from obsdeck.tables._dates import parse_loose_moment
from obsdeck.tables._table import write_table
from shipboard.experiment._frame import Frame
from shipboard.experiment._tables import NO_TIME, Sites
from shipboard.formats.navigation._geometry import read_shots, read_stations
from shipboard.formats.picks._quake_picks import as_picks, write_quake_picks
from shipboard.gathers._clock_job import load_clocks
from shipboard.gathers._deployed import by_deployment
from shipboard.jobs._ocean_inputs import SpeedOption, load_speed, speed_option
from shipboard.jobs._output import Output, Summary, output
from shipboard.quakes._detection import CHUNK_S, MARGIN_S, SMALLEST_NETWORK, Event, Scanner
from shipboard.quakes._triggers import MIN_RATE_HZ, channel_role

_DEFAULT_FEWEST_STATIONS = 4
_CHUNKS_PER_READER = 36  # one reader, with its index of the files, serves so many chunks
_SPEED_SIGMAS = 2  # shots' windows allow for so many sigmas of the speed of sound
_SPEED_MARGIN_M_S = 5  # and for this much more
_CHUNK_NS = CHUNK_S * SECOND
_MARGIN_NS = MARGIN_S * SECOND

_ByStation = dict[int, list[Recording]]


class _PickRow(NamedTuple):
    """A row of picks.csv."""

    event: str
    station: str
    phase: str
    time_ns: int
    sigma_s: float
    amplitude: float
    snr: float


def _moment_ns(option: str, text: str | None, default_ns: int) -> int:
    if text is None:
        return default_ns
    try:
        return parse_loose_moment(text)
    except ValueError as error:
        raise InputError(f"{option}: {error}") from None


def _usable_recordings(paths: list[Path]) -> list[Recording]:
    recordings = []
    for recording in index_recordings(files_in(paths)):
        if channel_role(recording.stream) and recording.rate_hz >= MIN_RATE_HZ:
            recordings.append(recording)
    if not recordings:
        cause = f"holds no miniSEED of a seismometer or hydrophone at {MIN_RATE_HZ:g} Hz or more"
        raise InputError(cause, listed(paths))
    return recordings


def _timed_shots(shots: Paths | None, frame: Frame, source_depth_m: float | None) -> Sites | None:
    if shots is None:
        return None
    shot_sites = read_shots(shots, frame, source_depth_m)
    untimed = shot_sites.time_ns == NO_TIME
    if untimed.any():
        cause = f"needs a UTC time for every shot, and has none for {listed(shot_sites.names[untimed])}"
        raise InputError(cause, listed(as_paths(shots)))
    return shot_sites


def _speed_bounds_m_s(sound_speed: SpeedOption, sites: Sites, frame: Frame, warnings: list[str]) -> tuple[float, float]:
    """The least and greatest plausible mean speed of sound, down to the deepest station."""
    deepest_m = max(sites.state[:, 2].max(), 1)
    water, sigma_m_s = load_speed(speed_option(sound_speed), deepest_m, frame.origin, warnings)
    mean_m_s = water.mean_to(deepest_m)
    slowest_m_s = mean_m_s - _SPEED_SIGMAS * sigma_m_s - _SPEED_MARGIN_M_S
    fastest_m_s = mean_m_s + _SPEED_SIGMAS * sigma_m_s + _SPEED_MARGIN_M_S
    return slowest_m_s, fastest_m_s


def _chunk_numbers(start_ns: int, end_ns: int) -> range:
    """The chunks that overlap a span of time. They are numbered from the epoch."""
    return range(start_ns // _CHUNK_NS, (end_ns - 1) // _CHUNK_NS + 1)


def _by_chunk(by_station: _ByStation, stations: Sites) -> dict[int, _ByStation]:
    """For each chunk of time, the recordings in it of each station that was on the seafloor for its middle."""
    chunks: dict[int, _ByStation] = defaultdict(lambda: defaultdict(list))
    for station, recordings in by_station.items():
        for recording in recordings:
            for chunk in _chunk_numbers(recording.start_ns, recording.end_ns):
                middle_ns = chunk * _CHUNK_NS + _CHUNK_NS // 2
                if stations.start_ns[station] <= middle_ns <= stations.end_ns[station]:
                    chunks[chunk][station].append(recording)
    return dict(chunks)


def _batch_files(chunks: dict[int, _ByStation], batch: int) -> tuple[list[Path], Array]:
    """The files and the span of time that a reader needs for a batch of chunks, with one more chunk at each end."""
    first = batch * _CHUNKS_PER_READER - 1
    last = (batch + 1) * _CHUNKS_PER_READER + 1
    paths: set[Path] = set()
    for chunk in range(first, last):
        for recordings in chunks.get(chunk, {}).values():
            paths.update(recording.path for recording in recordings)
    return sorted(paths), np.array([[first, last]]) * _CHUNK_NS


def _pick_rows(number: int, event: Event, names: Array, start_ns: int) -> list[_PickRow]:
    """An event's rows, with the stations in order of their P times."""
    rows = []
    for picks in sorted(event, key=lambda picks: picks.p.time_s):
        for phase, onset, amplitude in (("P", picks.p, np.nan), ("S", picks.s, picks.amplitude)):
            if onset:
                time_ns = start_ns + to_ns(onset.time_s)
                station = names[picks.station]
                rows.append(_PickRow(str(number), station, phase, time_ns, onset.sigma_s, amplitude, onset.snr))
    return rows


def _write_events(result: Output, events: list[list[_PickRow]]) -> None:
    """Write picks.csv and detections.csv, and put their counts in the summary."""
    rows: list[_PickRow] = []
    first_rows = []
    p_picks = []
    s_picks = []
    for event in events:
        first_rows.append(len(rows))
        rows += event
        p_picks.append(sum(row.phase == "P" for row in event))
        s_picks.append(sum(row.phase == "S" for row in event))
    picks = as_picks(rows)
    write_quake_picks(result.folder / "picks.csv", picks, signal_to_noise=np.array([row.snr for row in rows]))

    first_picks = picks.take(np.array(first_rows, int))
    detections: Summary = {
        "event": first_picks.event,
        "time": [format_time(time_ns) for time_ns in first_picks.time_ns.tolist()],
        "first_station": first_picks.station,
        "p_picks": p_picks,
        "s_picks": s_picks,
    }
    write_table(result.folder / "detections.csv", detections)
    result.summary |= {"events": len(events), "p_picks": sum(p_picks), "s_picks": sum(s_picks)}


def detect_quakes(
    archive: Paths,
    *,
    stations: PathLike,
    out: PathLike,
    shots: Paths | None = None,
    source_depth_m: float | None = None,
    sound_speed: SpeedOption = None,
    threshold: float = 3.0,
    fewest_stations: int | None = None,
    sync: Paths = (),
    leap_seconds: Iterable[str] = (),
    start: str | None = None,
    end: str | None = None,
) -> Summary:
    """Find earthquakes in continuous miniSEED by STA/LTA coincidence, and pick their P and S waves.

    Parameters
    ----------
    archive
        miniSEED files, or folders of them. Seismometer and hydrophone channels at 20 Hz or more are used.
    stations
        The stations' positions: a table, StationXML, or hypoDD's list.
    out
        The folder for `picks.csv`, `detections.csv` and `summary.json`.
    shots
        Files of shots with their UTC times, whose arrivals are passed over. By default there are none.
    source_depth_m
        The shots' depth below the sea surface, in metres. By default it comes from their files.
    sound_speed
        A cast's file, or a speed in m/s. It narrows the windows in which shots are due. The default is 1500 m/s, with
        a sigma of 30.
    threshold
        The STA/LTA, a ratio of energies, at which a station triggers. The default is 3.
    fewest_stations
        How many stations must trigger for an event. The default is four, or all if there are fewer.
    sync
        Files of clock comparisons, with which drift is corrected on the way. By default there are none.
    leap_seconds
        The days after 2016 that ended with a leap second, for the clock correction. By default there are none.
    start, end
        Only events whose first P pick is from `start` until `end`, in UTC, are given. By default all are.

    Returns
    -------
    dict
        The summary. Beside the keys that every step has, it holds:

        - `events`, `p_picks`, `s_picks`: how many were found.
        - `stations`: how many had recordings.
        - `shot_triggers`: the number of triggers that shots account for.
        - `triggers`: the number of other triggers, by station.
    """
    check_range("--threshold", threshold, 1.5, 1e4, "a ratio of energies")
    check_range("--fewest-stations", fewest_stations, 1, 1000, "a count")
    archive_paths = as_paths(archive)
    sync = as_paths(sync)
    start_ns = _moment_ns("--start", start, ALWAYS_NS[0])
    end_ns = _moment_ns("--end", end, ALWAYS_NS[1])
    warnings: list[str] = []

    announce("Indexing the archive")
    recordings = _usable_recordings(archive_paths)
    streams = {recording.stream for recording in recordings}
    codes = {stream.station for stream in streams}
    frame, sites = read_stations(Path(stations), only=codes)
    by_station = by_deployment(recordings, sites, warnings)
    chunks = _by_chunk(by_station, sites)
    shot_sites = _timed_shots(shots, frame, source_depth_m)
    fewest = fewest_stations or min(_DEFAULT_FEWEST_STATIONS, len(by_station))
    if fewest > len(by_station):
        raise InputError(f"--fewest-stations is {fewest}, and there are recordings of {len(by_station)}")
    if fewest < SMALLEST_NETWORK:
        warnings.append("With fewer than three stations, a knock or a whale cannot be told from an earthquake.")
    water_m_s = _speed_bounds_m_s(sound_speed, sites, frame, warnings)
    clocks = load_clocks(sync, as_texts(leap_seconds), sheet=Path(stations), stations=sites, codes=codes)
    scanner = Scanner(sites, shot_sites, threshold, fewest, water_m_s)

    files = list(dict.fromkeys(recording.path for recording in recordings))
    inputs = {"archive": files, "stations": Path(stations), "shots": shots and as_given(shots), "sync": sync}
    settings: Summary = {"threshold": threshold, "fewest_stations": fewest, "source_depth_m": source_depth_m}
    settings |= {"start": start, "end": end}
    with output("quakes detect", Path(out), inputs, settings) as result:
        result.summary["inputs"] = inputs | {"archive": archive_paths}
        events: list[list[_PickRow]] = []
        uncorrected: set[str] = set()
        reader = None
        batch = None
        wanted = _chunk_numbers(start_ns, end_ns)
        for chunk in track([chunk for chunk in sorted(chunks) if chunk in wanted], "Scanning for earthquakes"):
            if reader is None or batch != chunk // _CHUNKS_PER_READER:
                if reader:
                    warnings += reader.warnings
                batch = chunk // _CHUNKS_PER_READER
                paths, span_ns = _batch_files(chunks, batch)
                reader = ArchiveReader(paths, clocks.to_utc, span_ns)
                uncorrected |= {stream.station for stream in reader.uncorrected & streams}
            chunk_streams = {}
            for station, in_chunk in chunks[chunk].items():
                chunk_streams[station] = sorted({recording.stream for recording in in_chunk})
            read_from_ns = chunk * _CHUNK_NS - _MARGIN_NS
            for event in scanner.scan(reader, chunk_streams, read_from_ns):
                first_p_ns = read_from_ns + to_ns(min(picks.p.time_s for picks in event))
                if start_ns <= first_p_ns < end_ns:
                    events.append(_pick_rows(len(events) + 1, event, sites.names, read_from_ns))

        _write_events(result, events)
        result.warnings += warnings + clocks.warnings
        if reader:
            result.warnings += reader.warnings
        if uncorrected:
            names = listed(sorted(uncorrected))
            result.warnings.append(f"Times of {names} are not corrected for clock drift (--sync).")
        result.summary["stations"] = len(by_station)
        result.summary["shot_triggers"] = scanner.shot_triggers
        result.summary["triggers"] = {sites.names[row]: scanner.trigger_counts[row] for row in by_station}
    return result.summary
