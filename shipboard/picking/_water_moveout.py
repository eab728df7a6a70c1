"""Holds the water waves' picks to the moveout that a wave in water must have."""

import numpy as np

from obsdeck.basics._types import Array
from shipboard.experiment._band import Band
from shipboard.experiment._panel import Panel
from shipboard.picking._hyperbola import fitted_times
from shipboard.picking._onsets import Onsets
from shipboard.picking._water_waves import WaterPath, water_waves

_LEAST_TOLERANCE_SAMPLES = 3
_RAY_BENDING_SHARE = 0.004  # the share of its time by which a real ocean moves a water wave off a hyperbola


def on_moveout(panel: Panel, band: Band, path: WaterPath, water: Onsets) -> tuple[Onsets, Array]:
    """Pick again, or decline, the water waves that lie off the curve of the rest: they were of a refraction, or noise.

    Also returns the sample of each trace by which the water wave has come, whether or not it has a pick.
    """
    curve_s = None
    if not path.near_seafloor.any():
        tolerance_s = max(band.period / 2, _LEAST_TOLERANCE_SAMPLES) * panel.interval_s
        curve_s = fitted_times(panel.headers, panel.time_at(water.at), tolerance_s)
    if curve_s is None:
        return water, np.where(np.isfinite(water.at), water.at, panel.sample_at(path.latest_s()))

    curve = panel.sample_at(curve_s)
    bending = _RAY_BENDING_SHARE * curve_s / panel.interval_s
    tolerance = np.maximum(max(band.period / 3, _LEAST_TOLERANCE_SAMPLES), bending)
    off_curve = np.abs(water.at - curve) > tolerance
    if off_curve.any():
        repicked = water_waves(panel, band, path, "W", curve_s)
        water = water.only(~off_curve)
        water.put(np.flatnonzero(off_curve), repicked.take(off_curve))
    water = water.only(np.abs(water.at - curve) <= tolerance)
    return water, np.where(np.isfinite(water.at), water.at, curve)
