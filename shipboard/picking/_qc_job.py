"""`obsdeck qc`: measures the quality of gathers, and warns of faulty traces and channels.

`_quality.py` compares each trace with its neighbours. Here each channel is compared with those of the other stations.
"""

from collections import defaultdict
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from obsdeck.basics._arguments import PathLike, Paths, as_paths
from obsdeck.basics._warnings import KindedWarning, WarningKind, stored_warnings, warnings_as_stored
from obsdeck.basics._words import listed
from obsdeck.tables._table import write_table
from shipboard.experiment._gather import Gather
from shipboard.jobs._gather_inputs import GatherReader, HeaderOverrides, station_groups
from shipboard.jobs._output import Summary, figure_names, output
from shipboard.jobs._parts import Part, Parts, file_states
from shipboard.picking._qc_figure import draw_quality
from shipboard.picking._quality import Quality, measure_quality

_LEAST_SIGNAL_TO_NOISE = 3.0  # noise alone reaches about this
_NOISY_FACTOR = 10.0  # times the median noise of the same channel of other stations
_REVERSED_PRODUCT = -0.35  # a channel is reversed if its polarity times the others' median is below this
_FEWEST_PEERS = 2  # other stations that a channel needs, to be compared with them
_MOST_JUMPS_NAMED = 4

# The columns of traces.csv, after `file` and `trace`.
_HEADER_COLUMNS = ("shot", "station", "offset_m", "missing_samples")
_QUALITY_COLUMNS = ("signal_to_noise", "noise_rms", "clipped_samples", "dead", "reversed", "jump_s")


def _finite_median(values: Any) -> float:
    values = np.asarray(values, float)
    finite = values[np.isfinite(values)]
    return float(np.median(finite)) if finite.size else np.nan


def _channel_row(path: Path, gather: Gather, quality: Quality) -> Summary:
    """A gather's row of channels.csv, but for the two columns that `_judge_channels` adds."""
    stations = set(gather.headers.station)
    live = ~quality.dead
    peak_bin = 1 + quality.signal_spectrum[1:].argmax()  # the first bin is that of 0 Hz
    return {
        "station": stations.pop() if len(stations) == 1 else "",
        "channel": gather.channel,
        "file": path.name,
        "traces": len(quality.dead),
        "signal_to_noise": _finite_median(quality.signal_to_noise[live]),
        "noise_rms": _finite_median(quality.noise_rms[live]),
        "dominant_frequency_hz": float(quality.frequency_hz[peak_bin]),
        "dead_traces": int(quality.dead.sum()),
        "clipped_traces": int((quality.clipped_samples > 0).sum()),
        "reversed_traces": int(quality.reversed.sum()),
        "timing_jumps": int(np.count_nonzero(quality.jump_s)),
        "polarity": quality.polarity,
    }


def _trace_warnings(path: Path, gather: Gather, quality: Quality) -> list[str]:
    warnings = []
    if 0 < quality.dead.sum() < len(quality.dead):  # if all are dead, the warning is about the channel
        warnings.append(f"Dead traces in {path.name}: {listed(np.flatnonzero(quality.dead))}.")
    if quality.reversed.any():
        warnings.append(f"Traces of {path.name} with reversed polarity: {listed(np.flatnonzero(quality.reversed))}.")
    jumped = np.flatnonzero(quality.jump_s)
    if jumped.size:
        jumps = [f"{quality.jump_s[trace]:+.3f} s at shot {gather.headers.shot[trace]}" for trace in jumped]
        text = (
            f"Arrivals in {path.name} jump in time: {listed(jumps, _MOST_JUMPS_NAMED)}. "
            "If all stations do, shot times are wrong."
        )
        warnings.append(KindedWarning(WarningKind.TIMING_JUMP, text))
    return warnings


def _median_of_peers(row: Summary, rows: list[Summary], column: str) -> float:
    """The median of a column over the same channel of the other stations. NaN if there are too few."""
    peers = [other for other in rows if other is not row and other["channel"] == row["channel"]]
    if not row["channel"] or len(peers) < _FEWEST_PEERS:
        return np.nan
    return _finite_median([peer[column] for peer in peers])


def _judge_channels(rows: list[Summary]) -> list[str]:
    """Add `reversed` and `dead` to each channel's row, and return a warning for each kind of fault that is found."""
    files_by_fault = defaultdict(list)
    for row in rows:
        row["reversed"] = bool(row["polarity"] * _median_of_peers(row, rows, "polarity") < _REVERSED_PRODUCT)
        row["dead"] = row["dead_traces"] == row["traces"]
        faults = []
        if row["dead"]:
            faults.append("Dead channels")
        elif row["signal_to_noise"] < _LEAST_SIGNAL_TO_NOISE:
            faults.append("Channels in which most shots do not stand above the noise")
        if row["noise_rms"] > _NOISY_FACTOR * _median_of_peers(row, rows, "noise_rms"):
            faults.append(f"Channels over {_NOISY_FACTOR:.0f} times as noisy as those of other stations")
        if row["reversed"]:
            faults.append("Channels whose water wave has the opposite polarity to that of other stations")
        if row["clipped_traces"] > row["traces"] / 2:
            faults.append("Channels that clip on most shots")
        for fault in faults:
            files_by_fault[fault].append(row["file"])
    return [f"{fault}: {listed(files)}." for fault, files in files_by_fault.items()]


def _check_station(paths: list[Path], reading: GatherReader, figure: Path) -> Summary:
    """Measure and draw one station's gathers. This is the `make` of a `Part`."""
    rows = []
    warnings = []
    qualities = []
    trace_columns: dict[str, list[Any]] = defaultdict(list)
    for path in paths:
        gather = reading.read(path)
        quality = measure_quality(gather)
        qualities.append((gather.channel or path.stem, quality))
        rows.append(_channel_row(path, gather, quality))
        warnings += _trace_warnings(path, gather, quality)
        trace_count = len(quality.dead)
        trace_columns["file"] += [path.name] * trace_count
        trace_columns["trace"] += range(trace_count)
        for name in _HEADER_COLUMNS:
            trace_columns[name] += getattr(gather.headers, name).tolist()
        for name in _QUALITY_COLUMNS:
            trace_columns[name] += getattr(quality, name).tolist()
    title = rows[0]["station"] if len(paths) > 1 else paths[0].stem
    draw_quality(figure, title, qualities)
    return {"files": [figure.name], "channels": rows, "traces": trace_columns, **warnings_as_stored(warnings)}


def _figure_stem(paths: list[Path], reading: GatherReader) -> str:
    """A figure of several channels is named after their station, and one of a single file after the file."""
    if len(paths) == 1:
        return f"qc.{paths[0].stem}"
    station = reading.read(paths[0], with_samples=False).headers.station[0]
    return f"qc.{station}"


def _none_as_nan(value: Any) -> Any:
    """A part's result has been through JSON, which holds NaN as None."""
    return np.nan if value is None else value


def _joined_tables(stations: list[Summary]) -> tuple[list[Summary], dict[str, list[Any]]]:
    """The rows of channels.csv and the columns of traces.csv, from the results of `_check_station`."""
    channel_rows = []
    trace_columns: dict[str, list[Any]] = defaultdict(list)
    for station in stations:
        for row in station["channels"]:
            channel_rows.append({name: _none_as_nan(value) for name, value in row.items()})
        for name, values in station["traces"].items():
            trace_columns[name] += map(_none_as_nan, values)
    return channel_rows, trace_columns


def check_gathers(
    gathers: Paths,
    *,
    out: PathLike,
    reduced_m_s: float | None = None,
    headers: HeaderOverrides | None = None,
    reuse: bool = False,
) -> Summary:
    """Measure signal-to-noise ratios, clipping, dead and reversed traces, spectra and jumps in time.

    Parameters
    ----------
    gathers : path or paths
        SEG-Y, SU or SEG-2 files, or folders of them.
    out : path
        The folder for traces.csv, channels.csv, a figure for each station, and summary.json.
    reduced_m_s : float, optional
        A reduction velocity, in m/s, that has been applied to the files and is not in their headers.
    headers : HeaderOverrides, optional
        Values to use in place of the headers'.
    reuse : bool, default False
        Check a station again only if its gathers have changed since the last run into `out`.

    Returns
    -------
    dict
        The summary. Besides the keys that every summary has, such as `warnings` and `figures`, it holds:

        channels : list of dict
            The rows of channels.csv, one for each gather. A row has its `station`, `channel` and `file`; its counts of
            `traces`, `dead_traces`, `clipped_traces`, `reversed_traces` and `timing_jumps`; the median
            `signal_to_noise` and `noise_rms` of its live traces, the latter in the file's own units; its
            `dominant_frequency_hz`; its `polarity`, which is the mean sign of the water wave's first swing; and whether
            the whole channel is `reversed` or `dead`. What could not be measured is None.
    """
    reading = GatherReader.of(headers, reduced_m_s=reduced_m_s)
    groups = station_groups(as_paths(gathers), reading)
    inputs = {"gathers": list(chain.from_iterable(groups)), **reading.inputs}
    parts = Parts(Path(out), reuse)
    with output("qc", Path(out), inputs, reading.settings) as result:
        figures = figure_names(_figure_stem(paths, reading) for paths in groups)
        work = {}
        for paths, figure in zip(groups, figures, strict=True):
            basis = (file_states(paths), reading.basis())
            work[figure] = Part(basis, partial(_check_station, paths, reading, result.folder / figure))
        stations = list(parts.results(work, "Checking the gathers").values())

        channel_rows, trace_columns = _joined_tables(stations)
        result.warnings += _judge_channels(channel_rows)
        for station in stations:
            result.warnings += stored_warnings(station)
        channel_columns = {name: [row[name] for row in channel_rows] for name in channel_rows[0]}
        write_table(result.folder / "traces.csv", trace_columns)
        write_table(result.folder / "channels.csv", channel_columns)
        result.summary |= {"channels": channel_rows, "figures": list(work)}
    parts.keep()
    return result.summary
