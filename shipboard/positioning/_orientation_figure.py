"""The figure of sensor orientations: how each shot's estimate departs from its station's mean."""

import math
from collections.abc import Mapping
from pathlib import Path

from matplotlib.axes import Axes

from obsdeck.basics._types import Array
from shipboard.jobs._figure import BLUE, GREY, figure
from shipboard.positioning._orientation import Orientation

_MOST_COLUMNS = 4
_REACH_DEG = 30  # shots further from the mean are drawn just inside the edge


def draw_orientations(path: Path, orientations: Mapping[str, Orientation], paths_deg: Mapping[str, Array]) -> None:
    """Draw a panel for each station. `paths_deg` has, by station, the azimuth from each shot to it."""
    columns = min(len(orientations), _MOST_COLUMNS)
    rows = math.ceil(len(orientations) / columns)
    with figure(path, max(2.8 * columns, 5), 2 * rows + 0.8) as drawn:
        for number, (name, orientation) in enumerate(orientations.items(), 1):
            _draw_station(drawn.add_subplot(rows, columns, number), name, orientation, paths_deg[name] % 360)
        drawn.suptitle("Azimuth of component 1; crosses are shots left out")
        drawn.supxlabel("Azimuth from shot to station, degrees", fontsize=9)
        drawn.supylabel("Shot less mean, degrees", fontsize=9)


def _draw_station(axes: Axes, name: str, orientation: Orientation, path_deg: Array) -> None:
    used = orientation.used
    off_deg = (orientation.by_shot_deg - orientation.azimuth_deg).clip(1 - _REACH_DEG, _REACH_DEG - 1)
    axes.plot(path_deg[~used], off_deg[~used], "x", color=GREY, ms=3)
    axes.plot(path_deg[used], off_deg[used], ".", color=BLUE, ms=4)
    axes.set(
        title=f"{name}: {orientation.azimuth_deg:.1f}° ± {orientation.sigma_deg:.1f}°",
        xlim=(0, 360),
        ylim=(-_REACH_DEG, _REACH_DEG),
        xticks=range(0, 361, 90),
    )
    axes.grid()
