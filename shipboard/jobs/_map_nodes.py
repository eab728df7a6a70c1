"""The nodes of a gridded map."""

import math

import numpy as np

from obsdeck.basics._arguments import check_range
from obsdeck.basics._errors import InputError
from obsdeck.basics._types import Array

# Counts of nodes across the map. The default spacing gives a count between about the first two.
_FEWEST_USUAL_NODES = 15
_MOST_USUAL_NODES = 250
_MOST_NODES = 1000  # a spacing that needs more is refused


def _default_spacing_m(width_m: float, usual_m: float) -> float:
    """`usual_m`, halved or doubled until it suits a map of this width."""
    finest_m = width_m / _MOST_USUAL_NODES
    coarsest_m = max(width_m, 1) / _FEWEST_USUAL_NODES
    suitable_m = min(max(usual_m, finest_m), coarsest_m)
    doublings = round(math.log2(suitable_m / usual_m))
    return usual_m * 2.0**doublings


def map_axes(points_m: Array, spacing_m: float | None, usual_m: float, margin_m: float) -> dict[str, Array]:
    """The coordinates `y_m` and `x_m` of a grid that covers the points (east and north) and a margin round them.

    Nodes lie at whole multiples of the spacing. If `spacing_m` is None it is `usual_m`, halved or doubled to suit.
    """
    check_range("--spacing", spacing_m, 0.001, 1e6, "metres")
    width_m = float(np.ptp(points_m, axis=0).max())
    margin_m = min(margin_m, width_m / 2)
    if spacing_m is None:
        spacing_m = _default_spacing_m(width_m, usual_m)
    least_spacing_m = (width_m + 2 * margin_m) / _MOST_NODES
    if least_spacing_m > spacing_m:
        raise InputError(f"--spacing is {spacing_m:g}; a map this wide needs {math.ceil(least_spacing_m)} m or more")
    first_x, first_y = (points_m.min(axis=0) - margin_m) // spacing_m
    last_x, last_y = (points_m.max(axis=0) + margin_m) // spacing_m + 1
    return {
        "y_m": spacing_m * np.arange(first_y, last_y + 1),
        "x_m": spacing_m * np.arange(first_x, last_x + 1),
    }
