"""The figure of residuals against azimuth, and of anisotropy against depth."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes

from obsdeck.basics._types import Array
from shipboard.jobs._figure import BLUE, GREY, dot_size, figure
from shipboard.layers._anisotropy import Anisotropy

_BIN_DEG = 15
_FEWEST_IN_BIN = 3


def draw_anisotropy(
    path: Path, azimuth_deg: Array, anisotropy: Anisotropy, prior_m_s: float, significant: bool
) -> None:
    with figure(path, 11, 4.4) as drawn:
        by_azimuth, by_depth = drawn.subplots(1, 2, width_ratios=(2, 1))
        _draw_by_azimuth(by_azimuth, azimuth_deg, anisotropy, significant)
        _draw_by_depth(by_depth, anisotropy, prior_m_s)
        for axes in (by_azimuth, by_depth):
            axes.grid()
            axes.legend()


def _binned(azimuth_deg: Array, residual_ms: Array) -> Array:
    """Rows of each bin's centre, its mean residual, and the standard error of that."""
    bins = []
    for low_deg in range(0, 180, _BIN_DEG):
        inside_ms = residual_ms[azimuth_deg // _BIN_DEG * _BIN_DEG == low_deg]
        if len(inside_ms) >= _FEWEST_IN_BIN:
            standard_error_ms = inside_ms.std(ddof=1) / len(inside_ms) ** 0.5
            bins.append((low_deg + _BIN_DEG / 2, inside_ms.mean(), standard_error_ms))
    return np.reshape(bins, (-1, 3)).T


def _draw_by_azimuth(axes: Axes, azimuth_deg: Array, anisotropy: Anisotropy, significant: bool) -> None:
    folded_deg = azimuth_deg[anisotropy.used] % 180
    residual_ms = 1000 * anisotropy.isotropic_residual_s[anisotropy.used]
    axes.plot(folded_deg, residual_ms, ".", color=GREY, ms=dot_size(len(residual_ms)), label="First breaks")
    centre_deg, mean_ms, error_ms = _binned(folded_deg, residual_ms)
    axes.errorbar(centre_deg, mean_ms, error_ms, fmt="s", color="k", ms=4, label=f"Means over {_BIN_DEG}°")

    fast = anisotropy.fast_azimuth_deg
    percent = anisotropy.percent
    every_deg = np.arange(181)
    fitted_ms = -1000 * anisotropy.amplitude_s.value * np.cos(2 * np.radians(every_deg - fast.value))
    axes.plot(every_deg, fitted_ms, "-" if significant else ":", color=BLUE, label="Fit")
    if significant:
        title = f"Fast azimuth {fast.value:.0f} ± {fast.sigma:.0f}°; {percent.value:.1f} ± {percent.sigma:.1f}%"
    else:
        title = "No significant anisotropy"
    axes.set(xlabel="Azimuth of the ray, degrees", ylabel="Residual after corrections, ms", xlim=(0, 180))
    axes.set(xticks=range(0, 181, 30), title=title)


def _draw_by_depth(axes: Axes, anisotropy: Anisotropy, prior_m_s: float) -> None:
    axes.axvspan(-prior_m_s, prior_m_s, color=GREY, alpha=0.15, lw=0, label="Prior")
    axes.errorbar(
        anisotropy.amplitude_m_s, anisotropy.depth_m, xerr=anisotropy.sigma_m_s, fmt="o-", color=BLUE, label="Posterior"
    )
    axes.axvline(0, color="k", lw=0.6)
    axes.set(xlabel="Amplitude of cos 2θ, m/s", ylabel="Depth below the seafloor, m", title="By depth, with one sigma")
    axes.invert_yaxis()
