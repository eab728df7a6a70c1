"""`obsdeck quakes detect`."""

from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from obsdeck._archive_reader import ArchiveReader
from obsdeck._arguments import PathLike, Paths, as_given, as_paths, as_texts, check_range
from obsdeck._dates import parse_loose_moment
from obsdeck._deployments import ALWAYS_NS
from obsdeck._errors import InputError
from obsdeck._files import files_in
from obsdeck._progress import announce, track
from obsdeck._recordings import Recording, index_recordings
from obsdeck._table import write_table
from obsdeck._time import SECOND, format_time, to_ns
from obsdeck._types import Array
from obsdeck._words import listed
from shipboard._experiment import NO_TIME, Sites
from shipboard._steps._clock import load_clocks
from shipboard._steps._ocean import SpeedOption, load_speed, speed_option
from shipboard._steps._output import Summary, output
from shipboard.formats._geometry import read_shots, read_stations
from shipboard.formats._quake_picks import as_picks, write_quake_picks
from shipboard.gathers._deployed import by_deployment
from shipboard.picking._quake_scan import CHUNK_S, MARGIN_S, Reading, Scanner
from shipboard.picking._triggers import SLOWEST_HZ, role

_USUAL_STATIONS, _CHUNKS_AT_ONCE = 4, 36
_CHUNK_NS, _MARGIN_NS = CHUNK_S * SECOND, MARGIN_S * SECOND


def _moment_ns(option: str, text: str | None, default_ns: int) -> int:
    try:
        return default_ns if text is None else parse_loose_moment(text)
    except ValueError as error:
        raise InputError(f"{option}: {error}") from None


def _chunks(recorded: dict[int, list[Recording]], stations: Sites) -> dict[int, dict[int, list[Recording]]]:
    """For each chunk of time, the recordings in it of each station that was on the seafloor for its middle."""
    chunks: dict[int, dict[int, list[Recording]]] = defaultdict(lambda: defaultdict(list))
    for row, recordings in recorded.items():
        for recording in recordings:
            for chunk in range(recording.start_ns // _CHUNK_NS, (recording.end_ns - 1) // _CHUNK_NS + 1):
                if stations.start_ns[row] <= chunk * _CHUNK_NS + _CHUNK_NS // 2 <= stations.end_ns[row]:
                    chunks[chunk][row].append(recording)
    return dict(chunks)


def _rows(number: int, readings: list[Reading], names: Array, start_ns: int) -> list[tuple[object, ...]]:
    return [
        (str(number), names[own.station], phase, start_ns + to_ns(onset.time_s), onset.sigma_s, amplitude, onset.ratio)
        for own in sorted(readings, key=lambda own: own.p.time_s)
        for phase, onset, amplitude in (("P", own.p, np.nan), ("S", own.s, own.amplitude))
        if onset
    ]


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
    """Find earthquakes in continuous miniSEED, and pick their P and S waves.

    An event needs `fewest_stations`, by default four or as many as there are, whose energy rises `threshold` times.
    Arrivals from `shots` are passed over, the more narrowly if `sound_speed` is given. With `sync`, clock drift is
    corrected on the way. Only events from `start` until `end`, in UTC, are given.
    """
    check_range("--threshold", threshold, 1.5, 1e4, "a ratio of energies")
    check_range("--fewest-stations", fewest_stations, 1, 1000, "a count")
    given, sync, warnings = as_paths(archive), as_paths(sync), list[str]()
    start_ns, end_ns = _moment_ns("--start", start, ALWAYS_NS[0]), _moment_ns("--end", end, ALWAYS_NS[1])
    announce("Indexing the archive")
    recordings = [one for one in index_recordings(files_in(given)) if role(one.stream) and one.rate_hz >= SLOWEST_HZ]
    files = list(dict.fromkeys(recording.path for recording in recordings))
    found = {recording.stream for recording in recordings}
    if not found:
        raise InputError(
            f"holds no miniSEED of a seismometer or hydrophone at {SLOWEST_HZ:g} Hz or more", listed(given)
        )
    frame, sites = read_stations(Path(stations), only={stream.station for stream in found})
    streams = by_deployment(recordings, sites, warnings)
    chunks = _chunks(streams, sites)
    fired = None if shots is None else read_shots(shots, frame, source_depth_m)
    if fired and (untimed := fired.time_ns == NO_TIME).any():
        raise InputError(
            f"needs a UTC time for every shot, and has none for {listed(fired.names[untimed])}",
            listed(as_paths(shots or ())),
        )
    fewest = fewest_stations or min(_USUAL_STATIONS, len(streams))
    if fewest > len(streams):
        raise InputError(f"--fewest-stations is {fewest}, and there are recordings of {len(streams)}")
    if fewest < 3:
        warnings.append("With fewer than three stations, a knock or a whale cannot be told from an earthquake.")
    water, sigma_m_s = load_speed(
        speed_option(sound_speed), deepest_m := max(sites.state[:, 2].max(), 1), frame.origin, warnings
    )
    water_m_s = water.mean_to(deepest_m) - 2 * sigma_m_s - 5, water.mean_to(deepest_m) + 2 * sigma_m_s + 5
    codes = {stream.station for stream in found}
    clocks = load_clocks(sync, as_texts(leap_seconds), sheet=Path(stations), stations=sites, codes=codes)
    scanner = Scanner(sites, fired, threshold, fewest, water_m_s)
    inputs = {"archive": files, "stations": Path(stations), "shots": shots and as_given(shots), "sync": sync}
    settings: Summary = {"threshold": threshold, "fewest_stations": fewest, "source_depth_m": source_depth_m}
    settings |= {"start": start, "end": end}
    with output("quakes detect", Path(out), inputs, settings) as result:
        result.summary["inputs"] = inputs | {"archive": given}
        events: list[list[tuple[object, ...]]] = []
        reader, batch, uncorrected = None, None, set[str]()
        wanted = [chunk for chunk in sorted(chunks) if start_ns // _CHUNK_NS <= chunk <= (end_ns - 1) // _CHUNK_NS]
        for chunk in track(wanted, "Scanning for earthquakes"):
            if reader is None or batch != chunk // _CHUNKS_AT_ONCE:
                warnings += reader.warnings if reader else []
                batch = chunk // _CHUNKS_AT_ONCE
                first, last = batch * _CHUNKS_AT_ONCE - 1, (batch + 1) * _CHUNKS_AT_ONCE + 1
                near = (held for number in range(first, last) for held in chunks.get(number, {}).values())
                paths = sorted({recording.path for held in near for recording in held})
                reader = ArchiveReader(paths, clocks.to_utc, np.array([[first, last]]) * _CHUNK_NS)
                uncorrected |= {stream.station for stream in reader.uncorrected & found}
            held = {row: sorted({one.stream for one in of_row}) for row, of_row in chunks[chunk].items()}
            first_ns = chunk * _CHUNK_NS - _MARGIN_NS
            for readings in scanner.scan(reader, held, first_ns):
                if start_ns <= first_ns + to_ns(min(reading.p.time_s for reading in readings)) < end_ns:
                    events.append(_rows(len(events) + 1, readings, sites.names, first_ns))
        rows = [row for event in events for row in event]
        write_quake_picks(
            result.folder / "picks.csv", picks := as_picks(rows), signal_to_noise=np.array([row[6] for row in rows])
        )
        firsts = picks.take(np.cumsum([0, *map(len, events)])[:-1])
        table: Summary = {
            "event": firsts.event,
            "time": [*map(format_time, firsts.time_ns.tolist())],
            "first_station": firsts.station,
        }
        counts = {f"{phase.lower()}_picks": [sum(row[2] == phase for row in own) for own in events] for phase in "PS"}
        write_table(result.folder / "detections.csv", table | counts)
        result.warnings += warnings + clocks.warnings + (reader.warnings if reader else [])
        if uncorrected:
            result.warnings.append(
                f"Times of {listed(sorted(uncorrected))} are not corrected for clock drift (--sync)."
            )
        result.summary |= {"events": len(events), **{name: sum(own) for name, own in counts.items()}}
        result.summary |= {"stations": len(streams), "shot_triggers": scanner.shot_triggers}
        result.summary["triggers"] = {sites.names[row]: scanner.counts[row] for row in streams}
    return result.summary
