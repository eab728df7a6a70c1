"""The figure of a ranging survey: the ship's track, the residuals and the scatter of the solution."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes

from obsdeck.basics._types import Array
from shipboard.jobs._figure import BLUE, GREY, RED, figure
from shipboard.jobs._map_figure import add_ellipses
from shipboard.positioning._ranging import Pings, SurveyFix

_RESIDUAL_REACH = 5  # times the RMS; rejected pings beyond it are drawn at the edge
_LEAST_RESIDUAL_REACH_MS = 2
_SCATTER_REACH_SIGMAS = 3.2


def draw_survey(path: Path, station: str, pings: Pings, heard_s: Array, fix: SurveyFix) -> None:
    """Draw one station's survey. `heard_s` is the time of each reply since the first."""
    east_m, north_m, depth_m = fix.values[:3]
    with figure(path, 11, 3.8) as drawn:
        track, residuals, scatter = drawn.subplots(1, 3)
        drawn.suptitle(f"{station}: {np.hypot(east_m, north_m):.0f} m from its drop point, {depth_m:.0f} m deep")
        _draw_track(track, pings, fix)
        drawn.legend(loc="outside left center")
        _draw_residuals(residuals, heard_s / 60, fix)
        _draw_scatter(scatter, fix)
        for axes in (track, scatter):
            axes.set_aspect("equal", "datalim")
        for axes in (track, residuals, scatter):
            axes.grid()


def _draw_track(axes: Axes, pings: Pings, fix: SurveyFix) -> None:
    axes.plot(*pings.heard_m[fix.used, :2].T, ".", color=BLUE, ms=4, label="Ping")
    axes.plot(*pings.heard_m[~fix.used, :2].T, "x", color=RED, ms=5, label="Rejected")
    axes.plot(0, 0, "+", color=GREY, ms=9, label="Drop point")
    axes.plot(*fix.values[:2], "k^", label="Instrument")
    if fix.mirror_m is not None:
        axes.plot(*fix.mirror_m, "k^", mfc="none", label="Its mirror")
    axes.set(xlabel="East of the drop point, m", ylabel="North, m")


def _draw_residuals(axes: Axes, minutes: Array, fix: SurveyFix) -> None:
    residual_ms = fix.residual_s * 1000
    limit_ms = max(_RESIDUAL_REACH * fix.rms_s * 1000, _LEAST_RESIDUAL_REACH_MS)
    axes.plot(minutes[fix.used], residual_ms[fix.used], ".", color=BLUE)
    axes.plot(minutes[~fix.used], residual_ms[~fix.used].clip(-limit_ms, limit_ms), "x", color=RED)
    axes.set(xlabel="Minutes", ylabel="Residual, ms", ylim=(-1.1 * limit_ms, 1.1 * limit_ms))
    axes.set_title(f"{fix.rms_s * 1000:.1f} ms RMS")


def _draw_scatter(axes: Axes, fix: SurveyFix) -> None:
    moves_m = (fix.resamples - fix.values)[:, :2]
    axes.plot(*moves_m.T, ".", color=GREY, ms=1.5)
    add_ellipses(axes, np.zeros((1, 2)), fix.covariance[None], 1, BLUE)
    reach_m = _SCATTER_REACH_SIGMAS * np.sqrt(fix.covariance.diagonal()[:2].max())
    axes.update_datalim([(-reach_m, -reach_m), (reach_m, reach_m)])
    axes.set(xlabel="East of the solution, m", ylabel="North, m", title="Bootstrap solutions and 95% ellipse")
