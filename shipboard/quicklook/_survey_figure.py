"""A ranging survey: the ship's track, the residuals and the scatter of the solution."""

from pathlib import Path

import numpy as np

from obsdeck._types import Array
from shipboard.positioning._survey import Pings, SurveyFix
from shipboard.quicklook._figure import BLUE, GREY, RED, figure
from shipboard.quicklook._map_figure import add_ellipses


def draw_survey(path: Path, station: str, pings: Pings, heard_s: Array, fix: SurveyFix) -> None:
    used, (east_m, north_m, depth_m) = fix.used, fix.values[:3]
    with figure(path, 11, 3.8) as drawn:
        track, residuals, scatter = drawn.subplots(1, 3)
        drawn.suptitle(f"{station}: {np.hypot(east_m, north_m):.0f} m from its drop point, {depth_m:.0f} m deep")
        track.plot(*pings.heard_m[used, :2].T, ".", color=BLUE, ms=4, label="Ping")
        track.plot(*pings.heard_m[~used, :2].T, "x", color=RED, ms=5, label="Rejected")
        track.plot(0, 0, "+", color=GREY, ms=9, label="Drop point")
        track.plot(east_m, north_m, "k^", label="Instrument")
        if fix.mirror_m is not None:
            track.plot(*fix.mirror_m, "k^", mfc="none", label="Its mirror")
        track.set(xlabel="East of the drop point, m", ylabel="North, m")
        drawn.legend(loc="outside left center")
        limit_ms = max(5 * fix.rms_s * 1000, 2)
        residuals.plot(heard_s[used] / 60, fix.residual_s[used] * 1000, ".", color=BLUE)
        residuals.plot(heard_s[~used] / 60, (fix.residual_s[~used] * 1000).clip(-limit_ms, limit_ms), "x", color=RED)
        residuals.set(xlabel="Minutes", ylabel="Residual, ms", ylim=(-1.1 * limit_ms, 1.1 * limit_ms))
        residuals.set_title(f"{fix.rms_s * 1000:.1f} ms RMS")
        scatter.plot(*(fix.resamples - fix.values)[:, :2].T, ".", color=GREY, ms=1.5)
        add_ellipses(scatter, np.zeros((1, 2)), fix.covariance[None], 1, BLUE)
        reach_m = 3.2 * np.sqrt(fix.covariance.diagonal()[:2].max())
        scatter.update_datalim([(-reach_m, -reach_m), (reach_m, reach_m)])
        scatter.set(xlabel="East of the solution, m", ylabel="North, m", title="Bootstrap solutions and 95% ellipse")
        for axes in (track, scatter):
            axes.set_aspect("equal", "datalim")
        for axes in (track, residuals, scatter):
            axes.grid()
