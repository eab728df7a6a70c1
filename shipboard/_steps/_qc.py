"""`obsdeck qc`."""

from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np

from obsdeck._arguments import PathLike, Paths, as_paths
from obsdeck._progress import track
from obsdeck._table import write_table
from obsdeck._words import listed
from shipboard._steps._gather_files import HeaderOverrides, Reading, station_groups
from shipboard._steps._output import Summary, output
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
        if row["dead_traces"] == row["traces"]:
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


def check_gathers(
    gathers: Paths, *, out: PathLike, reduced_m_s: float | None = None, headers: HeaderOverrides | None = None
) -> Summary:
    """Measure signal-to-noise, clipping, dead and reversed traces, spectra and jumps in time.

    Writes traces.csv, channels.csv, and a figure for each station.
    """
    reading = Reading.of(headers, reduced_m_s=reduced_m_s)
    groups = station_groups(as_paths(gathers), reading)
    with output(
        "qc", Path(out), {"gathers": [path for group in groups for path in group], **reading.inputs}, reading.settings
    ) as result:
        rows: list[Summary] = []
        traces: dict[str, list[Any]] = defaultdict(list)
        for group in track(groups, "Checking the gathers"):
            measured = []
            for path in group:
                quality = measure_quality(gather := reading.read(path))
                measured.append((gather.channel or path.stem, quality))
                rows.append(_row(path, gather, quality))
                result.warnings += _trace_warnings(path, gather, quality)
                own = {"file": [path.name] * len(quality.dead), "trace": range(len(quality.dead))}
                own |= {
                    name: getattr(gather.headers, name) for name in ("shot", "station", "offset_m", "missing_samples")
                }
                own |= {
                    name: getattr(quality, name)
                    for name in ("signal_to_noise", "noise_rms", "clipped_samples", "dead", "reversed", "jump_s")
                }
                for name, values in own.items():
                    traces[name].extend(values)
            title = rows[-1]["station"] if len(group) > 1 else group[0].stem
            draw_quality(result.figure(result.free_name(f"qc.{title}", ".png")), title, measured)
        result.warnings[:0] = _channel_warnings(rows)
        write_table(result.folder / "traces.csv", traces)
        write_table(result.folder / "channels.csv", {name: [row[name] for row in rows] for name in rows[0]})
        result.summary["channels"] = rows
    return result.summary
