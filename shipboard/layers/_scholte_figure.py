"""The figure of the map of shear velocity, and of its error."""

import math
from collections.abc import Mapping
from pathlib import Path

import numpy as np
from matplotlib.collections import LineCollection

from obsdeck.basics._types import Array
from shipboard.experiment._frame import Frame
from shipboard.jobs._figure import BLUE, RED, figure
from shipboard.jobs._grid_figure import draw_grid

_LEAST_COLOUR_SPAN_SIGMAS = 8  # so that noise does not fill the colour scale
_MOST_RAYS = 400


def draw_scholte(
    path: Path,
    frame: Frame,
    nodes: Mapping[str, Array],
    vs_m_s: Array,
    sigma_m_s: Array,
    ends_m: tuple[Array, Array],
    used: Array,
) -> None:
    """Draw the two maps. `ends_m` has the position of each pick's shot, and of its station."""
    least_span_m_s = _LEAST_COLOUR_SPAN_SIGMAS * float(np.nanmedian(sigma_m_s))
    with figure(path, 11.5, 4.8) as drawn:
        speed, error = drawn.subplots(1, 2)
        unit_m = draw_grid(speed, frame, nodes, vs_m_s, "m/s", "RdYlBu", least_span_m_s)
        draw_grid(error, frame, nodes, sigma_m_s, "m/s", "YlOrBr")

        rays = np.stack(ends_m, axis=1)[used] / unit_m
        ray_step = math.ceil(len(rays) / _MOST_RAYS)
        error.add_collection(LineCollection(list(rays[::ray_step]), colors="k", linewidths=0.3, alpha=0.5))
        shots = np.unique(rays[:, 0], axis=0)
        stations = np.unique(rays[:, 1], axis=0)
        for axes, title in ((speed, "Shear velocity, where it is resolved"), (error, "Its sigma, and the rays")):
            axes.plot(*shots.T, "o", color=RED, mec="k", mew=0.5, ms=5, label="Shots")
            axes.plot(*stations.T, "^", color=BLUE, mec="k", mew=0.5, ms=5, label="Stations")
            axes.set_title(title)
        speed.legend(loc="upper left")
