"""`obsdeck qc`."""

from collections import defaultdict
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from obsdeck._arguments import PathLike, Paths, as_paths
from obsdeck._table import write_table
from obsdeck._words import listed
from shipboard._parts import Part, Parts, file_states
from shipboard._steps._gather_files import HeaderOverrides, Reading, station_groups
from shipboard._steps._output import Summary, figure_names, output
from shipboard.gathers._gather import Gather
from shipboard.picking._quality import Quality, measure_quality
from shipboard.quicklook._quality_figure import draw_quality

_NO_SIGNAL = 3.0  # noise alone reaches about this
_NOISY = 10.0  # times the median of the same channel of other stations


def _median(values: Any) -> float:
    values = np.asarray(values, float)
    return float(np.median(values[np.isfinite(values)])) if np.isfinite(values).any() else np.nan


def _row(path: Path, gather: Gather, quality: Quality) -> Summary:
    stations = set(gather.headers.station)
    return {
        "station": min(stations) if len(stations) == 1 else "",
        "channel": gather.channel,
        "file": path.name,
        "traces": len(quality.dead),
        "signal_to_noise": _median(quality.signal_to_noise[~quality.dead]),
        "noise_rms": _median(quality.noise_rms[~quality.dead]),
        "dominant_frequency_hz": float(quality.frequency_hz[1:][quality.signal_spectrum[1:].argmax()]),
        "dead_traces": int(quality.dead.sum()),
        "clipped_traces": int((quality.clipped_samples > 0).sum()),
        "reversed_traces": int(quality.reversed.sum()),
        "timing_jumps": int(np.count_nonzero(quality.jump_s)),
        "polarity": quality.polarity,
    }


def _trace_warnings(path: Path, gather: Gather, quality: Quality) -> list[str]:
    warnings = []
    if 0 < quality.dead.sum() < len(quality.dead):
        warnings.append(f"Dead traces in {path.name}: {listed(np.flatnonzero(quality.dead))}.")
    if quality.reversed.any():
        warnings.append(f"Traces of {path.name} with reversed polarity: {listed(np.flatnonzero(quality.reversed))}.")
    if jumps := [
        f"{quality.jump_s[k]:+.3f} s at shot {gather.headers.shot[k]}" for k in np.flatnonzero(quality.jump_s)
    ]:
        warnings.append(
            f"Arrivals in {path.name} jump in time: {listed(jumps, 4)}. If all stations do, shot times are wrong."
        )
    return warnings


def _channel_warnings(rows: list[Summary]) -> list[str]:
    """Each channel is judged against the same channel of the other stations."""
    found = defaultdict(list)
    for row in rows:
        peers = [other for other in rows if other is not row and other["channel"] == row["channel"]] * bool(
            row["channel"]
        )
        usual = _median([peer["polarity"] for peer in peers]) if len(peers) > 1 else np.nan
        row["reversed"] = bool(row["polarity"] * usual < -0.35)
        row["dead"] = row["dead_traces"] == row["traces"]
        if row["dead"]:
            found["Dead channels"].append(row["file"])
        elif row["signal_to_noise"] < _NO_SIGNAL:
            found["Channels in which most shots do not stand above the noise"].append(row["file"])
        if len(peers) > 1 and row["noise_rms"] > _NOISY * _median([peer["noise_rms"] for peer in peers]):
            found[f"Channels over {_NOISY:.0f} times as noisy as those of other stations"].append(row["file"])
        if row["reversed"]:
            found["Channels whose water wave has the opposite polarity to that of other stations"].append(row["file"])
        if row["clipped_traces"] > row["traces"] / 2:
            found["Channels that clip on most shots"].append(row["file"])
    return [f"{text}: {listed(files)}." for text, files in found.items()]


def _check_station(paths: list[Path], reading: Reading, figure: Path) -> Summary:
    rows, warnings, measured = [], [], []
    traces: dict[str, list[Any]] = defaultdict(list)
    for path in paths:
        gather = reading.read(path)
        quality = measure_quality(gather)
        measured.append((gather.channel or path.stem, quality))
        rows.append(_row(path, gather, quality))
        warnings += _trace_warnings(path, gather, quality)
        traces["file"] += [path.name] * len(quality.dead)
        traces["trace"] += range(len(quality.dead))
        for name in ("shot", "station", "offset_m", "missing_samples"):
            traces[name] += getattr(gather.headers, name).tolist()
        for name in ("signal_to_noise", "noise_rms", "clipped_samples", "dead", "reversed", "jump_s"):
            traces[name] += getattr(quality, name).tolist()
    draw_quality(figure, rows[0]["station"] if len(paths) > 1 else paths[0].stem, measured)
    return {"files": [figure.name], "channels": rows, "traces": traces, "warnings": warnings}


def _number(value: Any) -> Any:
    return np.nan if value is None else value


def check_gathers(
    gathers: Paths,
    *,
    out: PathLike,
    reduced_m_s: float | None = None,
    headers: HeaderOverrides | None = None,
    reuse: bool = False,
) -> Summary:
    """Measure signal-to-noise, clipping, dead and reversed traces, spectra and jumps in time.

    Writes traces.csv, channels.csv, and a figure for each station. With `reuse`, a station is checked again only if
    its gathers have changed since the last run into `out`.
    """
    reading = Reading.of(headers, reduced_m_s=reduced_m_s)
    groups = station_groups(as_paths(gathers), reading)
    inputs = {"gathers": [path for group in groups for path in group], **reading.inputs}
    parts = Parts(Path(out), reuse)
    with output("qc", Path(out), inputs, reading.settings) as result:
        titles = (
            reading.read(paths[0], with_samples=False).headers.station[0] if len(paths) > 1 else paths[0].stem
            for paths in groups
        )
        jobs = {
            name: Part(
                (file_states(paths), reading.basis()), partial(_check_station, paths, reading, result.folder / name)
            )
            for paths, name in zip(groups, figure_names(f"qc.{title}" for title in titles), strict=True)
        }
        done = list(parts.results(jobs, "Checking the gathers").values())
        rows = [{name: _number(value) for name, value in row.items()} for part in done for row in part["channels"]]
        result.warnings += _channel_warnings(rows) + [warning for part in done for warning in part["warnings"]]
        traces = {
            name: [_number(value) for part in done for value in part["traces"][name]] for name in done[0]["traces"]
        }
        write_table(result.folder / "traces.csv", traces)
        write_table(result.folder / "channels.csv", {name: [row[name] for row in rows] for name in rows[0]})
        result.summary |= {"channels": rows, "figures": list(jobs)}
    parts.keep()
    return result.summary
