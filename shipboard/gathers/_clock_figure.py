"""The figure of clock drift: how far each clock is ahead of UTC, against time."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes

from obsdeck.basics._time import DAY, SECOND, format_time
from shipboard.experiment._drift import Drift
from shipboard.formats.recorders._clock_files import ANY_STATION
from shipboard.jobs._figure import figure

_CURVE_POINTS = 200
# Each run of a clock is two plotted lines, its curve and its comparisons, and one entry in the legend.
_MOST_LINES_WITH_LEGEND = 80
_LINES_FOR_SECOND_COLUMN = 41


def _draw_drift(axes: Axes, drift: Drift, name: str, colour: str, origin_ns: int) -> None:
    """Draw one run of a clock: the drift model as a curve, and the comparisons as dots."""
    rates = drift.rates()
    label = f"{name}: {np.mean(rates) * 1e6:+.3f} ppm" if rates.size else f"{name}: one sync"
    times_ns = np.linspace(drift.instrument_ns[0], drift.instrument_ns[-1], _CURVE_POINTS).astype(np.int64)
    axes.plot((times_ns - origin_ns) / DAY, drift.ahead_s(times_ns) * 1000, colour, label=label)
    measured_ms = (drift.instrument_ns - drift.reference_ns) / SECOND * 1000
    axes.plot((drift.instrument_ns - origin_ns) / DAY, measured_ms, f"{colour}o", ms=4)


def draw_clocks(path: Path, drifts: Mapping[str, Sequence[Drift]]) -> None:
    """Draw the clocks of all stations. `drifts` has each station's unbroken runs of its clock."""
    starts_ns = []
    for runs in drifts.values():
        starts_ns += [drift.instrument_ns[0] for drift in runs]
    first_midnight_ns = min(starts_ns, default=0) // DAY * DAY
    first_date = format_time(first_midnight_ns)[:10]

    with figure(path, 9, 3.8) as drawn:
        axes = drawn.subplots()
        for number, (station, runs) in enumerate(drifts.items()):
            name = "instrument" if station == ANY_STATION else station
            for drift in runs:
                _draw_drift(axes, drift, name, f"C{number % 10}", first_midnight_ns)
        axes.set(xlabel=f"Days from {first_date}", ylabel="Clock ahead of UTC, ms")
        axes.set_title("Clock comparisons, and the drift removed between them")
        axes.grid()
        if 0 < len(axes.lines) <= _MOST_LINES_WITH_LEGEND:
            drawn.legend(loc="outside right upper", ncols=1 + len(axes.lines) // _LINES_FOR_SECOND_COLUMN)
