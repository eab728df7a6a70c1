"""Travel-time residuals against range and by station."""

import math
from pathlib import Path

import numpy as np

from obsdeck.basics._types import Array
from shipboard.experiment._tables import Arrivals, Geometry
from shipboard.jobs._figure import GREY, PHASE_COLOURS, distance_unit, dot_size, figure

_LIMIT_MS_PER_S = 1200  # residuals are drawn out to 1.2 times the largest used one, in ms
_LEAST_LIMIT_MS = 0.5
_JITTER = 0.25  # how far a station's dots are spread to each side, in spacings between stations
_MOST_STATION_NAMES = 40
_MOST_LEVEL_NAMES = 8  # more names than this are turned on end


def draw_residuals(path: Path, geometry: Geometry, arrivals: Arrivals, residual_s: Array, used: Array) -> None:
    """Draw observed minus predicted times. Picks not `used` are crosses, at the edge if they lie beyond it."""
    range_m = arrivals.range_m(geometry)
    unit_m, unit = distance_unit(range_m)
    largest_s = np.abs(residual_s[used]).max(initial=0)
    limit_ms = max(_LIMIT_MS_PER_S * largest_s, _LEAST_LIMIT_MS)
    shown_ms = (residual_s * 1000).clip(-limit_ms, limit_ms)
    jitter = np.random.default_rng(0).uniform(-_JITTER, _JITTER, len(arrivals))
    marker_size = dot_size(len(arrivals))

    with figure(path, 11, 3.8) as drawn:
        by_range, by_station = drawn.subplots(1, 2, sharey=True)
        for axes, x in ((by_range, range_m / unit_m), (by_station, arrivals.station + jitter)):
            for phase in np.unique(arrivals.phase):
                rows = used & (arrivals.phase == phase)
                colour = PHASE_COLOURS.get(phase, GREY)
                axes.plot(x[rows], shown_ms[rows], ".", color=colour, ms=marker_size, label=phase)
            if not used.all():
                axes.plot(x[~used], shown_ms[~used], "x", color=GREY, ms=4, label="Rejected")
            axes.axhline(0, color="k", lw=0.6)
            axes.grid()
        by_range.set(xlabel=f"Range, {unit}", ylabel="Observed minus predicted, ms")
        by_range.legend(loc="upper right", ncols=3)

        names = geometry.stations.names
        stride = math.ceil(len(names) / _MOST_STATION_NAMES)
        rotation_deg = 90 if len(names) > _MOST_LEVEL_NAMES else 0
        by_station.set_xticks(range(0, len(names), stride), list(names[::stride]), rotation=rotation_deg)
        rms_ms = 1000 * np.sqrt(np.mean(residual_s[used] ** 2))
        drawn.suptitle(f"Residuals of {used.sum()} picks: {rms_ms:.1f} ms RMS")
