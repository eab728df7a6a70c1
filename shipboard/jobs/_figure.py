"""What all figures share. None uses pyplot, so none needs a screen or touches a caller's own figures."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from obsdeck.basics._types import Array

# These colours can be told apart with any kind of colour vision.
BLUE = "#0072b2"
ORANGE = "#e69f00"
GREEN = "#009e73"
PINK = "#cc79a7"
RED = "#d55e00"
GREY = "#8a8a8a"
PHASE_COLOURS = {"P": RED, "W": BLUE, "WW": GREEN, "S": PINK, "Scholte": ORANGE}

_STYLE: Any = {
    "text.parse_math": False,  # a name with dollar signs stays text
    "font.size": 9,
    "axes.titlesize": 10,
    "axes.formatter.useoffset": False,
    "legend.framealpha": 0.9,
    "legend.fontsize": 8,
    "grid.alpha": 0.25,
}
_DOTS_PER_INCH = 110
_KILOMETRES_BEYOND_M = 3000  # an axis that reaches further than this is labelled in km
_CROWDED_DOTS = 1000  # this many dots or more are drawn small


@contextmanager
def figure(path: Path, width_in: float, height_in: float) -> Iterator[Figure]:
    """An empty figure in the project's style, which is saved to `path` as a PNG when the block ends."""
    with matplotlib.rc_context(_STYLE):
        drawn = Figure((width_in, height_in), dpi=_DOTS_PER_INCH, layout="constrained")
        yield drawn
        drawn.savefig(path, format="png", metadata={"Software": None})


def distance_unit(distances_m: Array) -> tuple[float, str]:
    """The unit that suits an axis of these distances: its length in metres, and its name."""
    if abs(distances_m).max(initial=0) > _KILOMETRES_BEYOND_M:
        return 1000.0, "km"
    return 1.0, "m"


def label_map(axes: Axes, origin: tuple[float, float] | None, unit: str) -> None:
    """Label a map's axes as distances from `origin`, a longitude and latitude, or as x and y if there is none."""
    if origin:
        longitude, latitude = origin
        axes.set(xlabel=f"East of {longitude:.4f}°, {unit}", ylabel=f"North of {latitude:.4f}°, {unit}")
    else:
        axes.set(xlabel=f"x, {unit}", ylabel=f"y, {unit}")


def dot_size(count: int) -> float:
    """The marker size, in points, for a scatter plot of this many dots."""
    return 4 if count < _CROWDED_DOTS else 1.2
