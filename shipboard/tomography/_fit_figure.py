"""Figures of how well a tomogram fits, and of the scan for its anisotropy."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from obsdeck.basics._types import Array
from shipboard.jobs._figure import GREY, RED, distance_unit, dot_size, figure
from shipboard.tomography._appraisal import SCAN_AZIMUTH_DEG, SCAN_PERCENT
from shipboard.tomography._tomography import Tomogram

_BINS = 24  # of the medians in each panel
_REJECTED_WITHIN = 1.2  # rejected picks are drawn no further out than this times the largest residual that is used
_LEAST_LIMIT_MS = 0.5  # but that limit is at least this
_WORST_SCAN_MISFIT = 2  # the top of the scan's colour scale


def _binned_medians(x: Array, y: Array) -> tuple[list[float], list[float]]:
    """The medians of x and of y, in each of the equal bins of x that holds a point."""
    bins = ((x - x.min()) / (np.ptp(x) + 1e-9) * _BINS).astype(int)
    x_medians = []
    y_medians = []
    for number in np.unique(bins):
        inside = bins == number
        x_medians.append(float(np.median(x[inside])))
        y_medians.append(float(np.median(y[inside])))
    return x_medians, y_medians


def draw_fit(path: Path, range_m: Array, rays: Mapping[str, Array], tomogram: Tomogram) -> None:
    """The residuals against range, azimuth and turning depth. `rays` has each pick's `azimuth_deg` and `turning_m`."""
    best = tomogram.best
    used = best.used
    residual_ms = 1000 * best.residual_s
    limit_ms = max(_REJECTED_WITHIN * np.abs(residual_ms[used]).max(), _LEAST_LIMIT_MS)
    rejected_ms = residual_ms[~used].clip(-limit_ms, limit_ms)
    rms_ms = np.sqrt(np.mean(residual_ms[used] ** 2))
    unit_m, unit = distance_unit(range_m)
    abscissas = {
        f"Range, {unit}": range_m / unit_m,
        "Azimuth from the shot, °": rays["azimuth_deg"],
        f"Turning depth below the seafloor, {unit}": rays["turning_m"] / unit_m,
    }
    with figure(path, 13, 3.8) as drawn:
        panels = drawn.subplots(1, 3, sharey=True)
        for axes, (label, x) in zip(panels, abscissas.items(), strict=True):
            axes.plot(x[used], residual_ms[used], ".", color=RED, ms=dot_size(len(x)), mew=0)
            axes.plot(x[~used], rejected_ms, "x", color=GREY, ms=3, label="Rejected")
            axes.plot(*_binned_medians(x, residual_ms), "k_", ms=7, label="Median")
            axes.set(xlabel=label)
            axes.grid()
        panels[0].set(ylabel="Observed minus predicted, ms")
        panels[0].legend(loc="upper right", ncols=2)
        drawn.suptitle(f"Residuals of {used.sum()} picks: {rms_ms:.3g} ms RMS, chi-squared {best.chi_squared:.2f}")


def draw_scan(path: Path, misfit: Array, base_m: float) -> None:
    """The misfit by percent (rows) and fast azimuth (columns) for one base, with a cross at its least."""
    best_row, best_column = np.unravel_index(misfit.argmin(), misfit.shape)
    with figure(path, 7, 4.2) as drawn:
        axes = drawn.subplots()
        mesh = axes.contourf(SCAN_AZIMUTH_DEG, SCAN_PERCENT, misfit.clip(max=_WORST_SCAN_MISFIT), 16, cmap="viridis")
        axes.plot(SCAN_AZIMUTH_DEG[best_column], SCAN_PERCENT[best_row], "w+", ms=12)
        axes.set(xlabel="Fast azimuth, °", ylabel="Anisotropy, %", title=f"Anisotropy that fades out at {base_m:.0f} m")
        drawn.colorbar(mesh, label="Misfit, against that without")
