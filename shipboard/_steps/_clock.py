"""`obsdeck clock`."""

import os
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from obsdeck._arguments import PathLike, Paths, as_paths, as_texts
from obsdeck._errors import InputError
from obsdeck._files import files_in
from obsdeck._mseed_headers import scan
from obsdeck._progress import track
from obsdeck._recordings import index_recordings
from obsdeck._time import leap_seconds as all_leap_seconds
from obsdeck._time import parse_leap_day
from obsdeck._words import listed
from shipboard._experiment import Sites
from shipboard._steps._output import Output, Summary, output
from shipboard.formats._sync import ANY_STATION, Clocks, read_clocks
from shipboard.gathers._retime import Retimed, retime
from shipboard.quicklook._clock_figure import draw_clocks

_RECORD_DRIFT_S = 1e-4
_PLAUSIBLE_DRIFT = 1e-4


def load_clocks(
    sync: list[Path],
    leap_days: Iterable[str],
    model: str | None = None,
    *,
    sheet: Path | None = None,
    stations: Sites | None = None,
    codes: Iterable[str] = (),
) -> Clocks:
    """`stations` were read from `sheet`, whose own syncs and skews count too. `codes` are those in the recordings."""
    names = set(codes)
    if stations is not None:
        names |= {*stations.names, *stations.instrument}
        if sheet and any(stations.site) and sheet not in sync:
            sync = [*sync, sheet]
    try:
        leaps_ns = all_leap_seconds(map(parse_leap_day, as_texts(leap_days)))
    except ValueError as error:
        raise InputError(f"--leap-second: {error}") from None
    clocks = read_clocks(sync, leaps_ns, model, names)
    for station, drifts in clocks.by_station.items():
        if any((np.abs(drift.rates()) > _PLAUSIBLE_DRIFT).any() for drift in drifts):
            whose = "the instrument" if station == ANY_STATION else station
            clocks.warnings.append(f"The clock of {whose} drifts by over 100 ppm; check its comparisons for a slip.")
    return clocks if stations is None else clocks.for_recordings(codes, stations)


def _names(given: list[Path], files: list[Path]) -> list[Path]:
    """Where each file goes: its place under the folder that holds all that was named."""
    root = os.path.commonpath([(path if path.is_dir() else path.parent).absolute() for path in given])
    return [Path(os.path.normpath(path.absolute())).relative_to(os.path.normpath(root)) for path in files]


def _report(result: Output, retimed: Retimed, clocks: Clocks) -> None:
    stations = {}
    for name in np.unique(retimed.station):
        own = retimed.take(retimed.station == name)
        records, uncorrected = own.records.sum(), own.uncorrected.sum()
        stations[name] = {
            "records": records,
            "uncorrected_records": uncorrected,
            "largest_correction_s": own.largest_correction_s.max(),
        }
        if clocks.by_station and not clocks.of(name):
            result.warnings.append(
                f"The clock comparisons are of {listed(clocks.by_station)}, and none is of {name}. "
                "Its records keep their times and are flagged as questionable."
            )
        elif uncorrected:
            result.warnings.append(
                f"{uncorrected} of the {records} records of {name} do not lie between two clock comparisons. "
                "They keep their times and are flagged as questionable."
            )
        if (within_s := own.record_drift_s.max()) > _RECORD_DRIFT_S:
            result.warnings.append(
                f"The clock of {name} drifts by up to {within_s * 1000:.2f} ms inside one record. "
                "Only the start of each record is corrected."
            )
        if (samples := own.file_drift_samples.max()) > 0.5:
            result.warnings.append(
                f"The clock of {name} drifts by {samples:.1f} samples across one file. A reader that joins records "
                "and counts samples from the first, as ObsPy does, loses that; read short windows, or use `gather`."
            )
    if ANY_STATION in clocks.by_station and len(unnamed := stations.keys() - clocks.by_station.keys()) > 1:
        result.warnings.append(f"One clock history was applied to several stations: {listed(sorted(unnamed))}.")
    result.summary["stations"] = stations


def correct_clock(
    files: Paths, *, sync: Paths, out: PathLike, model: str | None = None, leap_seconds: Iterable[str] = ()
) -> Summary:
    """Write copies of miniSEED files, or of folders of them, with their times corrected to UTC.

    `sync` names clock records, deck sheets or FDSN clock-correction files. `model` is piecewise_linear, cubic_spline or
    polynomial. `leap_seconds` lists days, after 2016, that ended with one. The method is that of the FDSN's marine
    seismology standards.
    """
    given, sync, leap_seconds = as_paths(files), as_paths(sync), as_texts(leap_seconds)
    found = [path for path in files_in(given) if path in given or Path(out).resolve() not in path.resolve().parents]
    codes = {recording.stream.station for recording in index_recordings(found)} if len(sync) > 1 else set()
    clocks = load_clocks(sync, leap_seconds, model, codes=codes)
    settings = {"model": model, "leap_seconds": leap_seconds}
    with output("clock", Path(out), {"files": found, "sync": sync}, settings) as result:
        result.summary["inputs"] = {"files": given, "sync": sync}
        result.warnings += clocks.warnings
        parts = []
        for path, name in track(list(zip(found, _names(given, found), strict=True)), "Correcting clocks"):
            if (records := scan(path)) is not None:
                parts.append(retime(path, records, result.folder / name, clocks.of))
                if records.skipped_bytes:
                    result.warnings.append(f"{path} has {records.skipped_bytes} damaged bytes, copied as they are.")
            elif path in given:
                raise InputError("is not miniSEED", path)
        if not parts:
            raise InputError("holds no miniSEED", listed(given))
        _report(result, Retimed.joined(parts), clocks)
        draw_clocks(result.figure("clock.png"), clocks.by_station)
    return result.summary
