"""`obsdeck clock`: writes copies of miniSEED files with their times corrected for clock drift.

A recorder's clock runs free on the seafloor, and is compared with GPS before and after. The drift between those
comparisons is interpolated and taken off each record's start time, and then any leap seconds are. The samples are left
as they are. This is the method of the FDSN's marine seismology standards.
"""

import os
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from obsdeck.archive._mseed_headers import scan
from obsdeck.archive._recordings import index_recordings
from obsdeck.basics._arguments import PathLike, Paths, as_paths, as_texts
from obsdeck.basics._errors import InputError
from obsdeck.basics._files import files_in
from obsdeck.basics._progress import track
from obsdeck.basics._time import leap_seconds as all_leap_seconds
from obsdeck.basics._time import parse_leap_day
from obsdeck.basics._words import listed
from shipboard.experiment._tables import Sites
from shipboard.formats.recorders._clock_files import ANY_STATION, Clocks, read_clocks
from shipboard.gathers._clock_figure import draw_clocks
from shipboard.gathers._retime import Retimed, retime
from shipboard.jobs._output import Output, Summary, output

# More drift than any of these earns a warning.
_PLAUSIBLE_DRIFT_RATE = 1e-4  # 100 ppm; a faster one suggests a slip in the comparisons
_TOLERABLE_RECORD_DRIFT_S = 1e-4  # inside one record, of which only the start is corrected
_TOLERABLE_FILE_DRIFT_SAMPLES = 0.5  # across one file, for readers that count samples from its start


def load_clocks(
    sync: list[Path],
    leap_days: Iterable[str],
    model: str | None = None,
    *,
    sheet: Path | None = None,
    stations: Sites | None = None,
    codes: Iterable[str] = (),
) -> Clocks:
    """Read the clock comparisons in the files `sync`, and warn of drift that is not plausible.

    `stations` were read from `sheet`. If that is a deck sheet, its syncs and skews count too. `codes` are the station
    codes in the recordings. With `stations`, the clocks that are returned go by those codes.
    """
    names = set(codes)
    if stations is not None:
        names |= {*stations.names, *stations.instrument}
        is_deck_sheet = any(stations.site)
        if sheet and is_deck_sheet and sheet not in sync:
            sync = [*sync, sheet]
    try:
        leaps_ns = all_leap_seconds(map(parse_leap_day, as_texts(leap_days)))
    except ValueError as error:
        raise InputError(f"--leap-second: {error}") from None
    clocks = read_clocks(sync, leaps_ns, model, names)
    for station, drifts in clocks.by_station.items():
        if any((np.abs(drift.rates()) > _PLAUSIBLE_DRIFT_RATE).any() for drift in drifts):
            name = "the instrument" if station == ANY_STATION else station
            clocks.warnings.append(f"The clock of {name} drifts by over 100 ppm; check its comparisons for a slip.")
    if stations is None:
        return clocks
    return clocks.for_recordings(codes, stations)


def _input_files(named: list[Path], out: Path) -> list[Path]:
    """The files that were named, and those in the folders that were named, except earlier copies under `out`."""
    out = out.resolve()
    return [path for path in files_in(named) if path in named or out not in path.resolve().parents]


def _relative_paths(named: list[Path], files: list[Path]) -> list[Path]:
    """Where each file's copy goes in the output: its path from the folder that holds all that was named."""
    folders = [path if path.is_dir() else path.parent for path in named]
    root = os.path.normpath(os.path.commonpath([folder.absolute() for folder in folders]))
    return [Path(os.path.normpath(path.absolute())).relative_to(root) for path in files]


def _station_warnings(name: str, streams: Retimed, clocks: Clocks) -> list[str]:
    """What could not be corrected in one station's streams."""
    warnings = []
    uncorrected = streams.uncorrected.sum()
    if clocks.by_station and not clocks.of(name):
        warnings.append(
            f"The clock comparisons are of {listed(clocks.by_station)}, and none is of {name}. "
            "Its records keep their times and are flagged as questionable."
        )
    elif uncorrected:
        warnings.append(
            f"{uncorrected} of the {streams.records.sum()} records of {name} do not lie between two clock comparisons. "
            "They keep their times and are flagged as questionable."
        )
    record_drift_s = streams.record_drift_s.max()
    if record_drift_s > _TOLERABLE_RECORD_DRIFT_S:
        warnings.append(
            f"The clock of {name} drifts by up to {record_drift_s * 1000:.2f} ms inside one record. "
            "Only the start of each record is corrected."
        )
    drift_samples = streams.file_drift_samples.max()
    if drift_samples > _TOLERABLE_FILE_DRIFT_SAMPLES:
        warnings.append(
            f"The clock of {name} drifts by {drift_samples:.1f} samples across one file. A reader that joins records "
            "and counts samples from the first, as ObsPy does, loses that; read short windows, or use `gather`."
        )
    return warnings


def _report(result: Output, retimed: Retimed, clocks: Clocks) -> None:
    stations = {}
    for name in np.unique(retimed.station):
        streams = retimed.take(retimed.station == name)
        stations[name] = {
            "records": streams.records.sum(),
            "uncorrected_records": streams.uncorrected.sum(),
            "largest_correction_s": streams.largest_correction_s.max(),
        }
        result.warnings += _station_warnings(name, streams, clocks)
    unnamed = stations.keys() - clocks.by_station.keys()
    if ANY_STATION in clocks.by_station and len(unnamed) > 1:
        result.warnings.append(f"One clock history was applied to several stations: {listed(sorted(unnamed))}.")
    result.summary["stations"] = stations


def correct_clock(
    files: Paths, *, sync: Paths, out: PathLike, model: str | None = None, leap_seconds: Iterable[str] = ()
) -> Summary:
    """Write copies of miniSEED files with their times corrected to UTC.

    The method is that of the FDSN's marine seismology standards. A record that does not lie between two clock
    comparisons keeps its time, and is flagged as questionable.

    Parameters
    ----------
    files : path or paths
        miniSEED files, or folders of them.
    sync : path or paths
        Clock records, deck sheets or FDSN clock-correction files.
    out : path
        The folder for the copies, which keep their names and subfolders, and for clock.png and summary.json.
    model : str, optional
        The drift model: piecewise_linear, cubic_spline or polynomial. By default it is the one that an FDSN file
        states, and otherwise piecewise_linear.
    leap_seconds : iterable of str, optional
        Days after 2016 that ended with a leap second. The earlier ones are known.

    Returns
    -------
    dict
        The summary. Besides the keys that every summary has, such as `warnings` and `figures`, it holds:

        stations : dict
            For each station code, its count of `records`, the `uncorrected_records` among them, and the
            `largest_correction_s` for drift.
    """
    named = as_paths(files)
    sync = as_paths(sync)
    leap_seconds = as_texts(leap_seconds)
    paths = _input_files(named, Path(out))
    codes = set()
    if len(sync) > 1:
        codes = {recording.stream.station for recording in index_recordings(paths)}
    clocks = load_clocks(sync, leap_seconds, model, codes=codes)

    settings = {"model": model, "leap_seconds": leap_seconds}
    with output("clock", Path(out), {"files": paths, "sync": sync}, settings) as result:
        result.summary["inputs"] = {"files": named, "sync": sync}  # folders as they were named, not file by file
        result.warnings += clocks.warnings
        copies = list(zip(paths, _relative_paths(named, paths), strict=True))
        retimed = []
        for path, copy in track(copies, "Correcting clocks"):
            records = scan(path)
            if records is None:
                if path in named:
                    raise InputError("is not miniSEED", path)
                continue
            retimed.append(retime(path, records, result.folder / copy, clocks.of))
            if records.skipped_bytes:
                result.warnings.append(f"{path} has {records.skipped_bytes} damaged bytes, copied as they are.")
        if not retimed:
            raise InputError("holds no miniSEED", listed(named))
        _report(result, Retimed.joined(retimed), clocks)
        draw_clocks(result.figure("clock.png"), clocks.by_station)
    return result.summary
