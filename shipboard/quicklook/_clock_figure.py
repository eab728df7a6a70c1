"""Clock drift."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from obsdeck._time import DAY, SECOND, format_time
from shipboard.gathers._drift import Drift
from shipboard.quicklook._figure import figure


def draw_clocks(path: Path, drifts: Mapping[str, Sequence[Drift]]) -> None:
    origin_ns = min((drift.instrument_ns[0] for own in drifts.values() for drift in own), default=0) // DAY * DAY
    with figure(path, 9, 3.8) as drawn:
        axes = drawn.subplots()
        for number, (station, own) in enumerate(drifts.items()):
            for drift in own:
                times_ns = np.linspace(drift.instrument_ns[0], drift.instrument_ns[-1], 200).astype(np.int64)
                name = "instrument" if station == "*" else station
                label = (
                    f"{name}: {np.mean(rates) * 1e6:+.3f} ppm" if (rates := drift.rates()).size else f"{name}: one sync"
                )
                axes.plot((times_ns - origin_ns) / DAY, drift.ahead_s(times_ns) * 1000, f"C{number % 10}", label=label)
                ahead_ms = (drift.instrument_ns - drift.reference_ns) / SECOND * 1000
                axes.plot((drift.instrument_ns - origin_ns) / DAY, ahead_ms, f"C{number % 10}o", ms=4)
        axes.set(xlabel=f"Days from {format_time(origin_ns)[:10]}", ylabel="Clock ahead of UTC, ms")
        axes.set_title("Clock comparisons, and the drift removed between them")
        axes.grid()
        if 0 < len(axes.lines) <= 80:
            drawn.legend(loc="outside right upper", ncols=1 + len(axes.lines) // 41)
