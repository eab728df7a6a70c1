"""Residuals, and the 1-D profile with its fit."""

from pathlib import Path

import numpy as np

from obsdeck._types import Array
from shipboard._experiment import Arrivals, Geometry
from shipboard.forward._layers import first_arrivals
from shipboard.inversion._profile import ProfileFit
from shipboard.quicklook._figure import BLUE, GREY, PHASE_COLOURS, RED, distance_unit, figure


def _dot_size(count: int) -> float:
    return 4 if count < 1000 else 1.2


def draw_residuals(path: Path, geometry: Geometry, arrivals: Arrivals, residual_s: Array, used: Array) -> None:
    range_m, names = arrivals.range_m(geometry), geometry.stations.names
    unit_m, unit = distance_unit(range_m)
    limit_ms = max(1200 * np.abs(residual_s[used]).max(initial=0), 0.5)
    shown_ms = (residual_s * 1000).clip(-limit_ms, limit_ms)
    spread = arrivals.station + np.random.default_rng(0).uniform(-0.25, 0.25, len(arrivals))
    with figure(path, 11, 3.8) as drawn:
        by_range, by_station = drawn.subplots(1, 2, sharey=True)
        for axes, x in ((by_range, range_m / unit_m), (by_station, spread)):
            for phase in np.unique(arrivals.phase):
                rows = used & (arrivals.phase == phase)
                axes.plot(
                    x[rows],
                    shown_ms[rows],
                    ".",
                    color=PHASE_COLOURS.get(phase, GREY),
                    ms=_dot_size(len(x)),
                    label=phase,
                )
            if not used.all():
                axes.plot(x[~used], shown_ms[~used], "x", color=GREY, ms=4, label="Rejected")
            axes.axhline(0, color="k", lw=0.6)
            axes.grid()
        by_range.set(xlabel=f"Range, {unit}", ylabel="Observed minus predicted, ms")
        by_range.legend(loc="upper right", ncols=3)
        every = -(-len(names) // 40)
        by_station.set_xticks(range(0, len(names), every), list(names[::every]), rotation=90 if len(names) > 8 else 0)
        rms_ms = 1000 * np.sqrt(np.mean(residual_s[used] ** 2))
        drawn.suptitle(f"Residuals of {used.sum()} picks: {rms_ms:.1f} ms RMS")


def draw_profile(path: Path, fit: ProfileFit, used: Array) -> None:
    profile, (unit_m, unit) = fit.profile, distance_unit(fit.range_m)
    reduce_m_s = max(round(profile.vp_m_s[-1], -3), 1000)
    with figure(path, 11, 4.8) as drawn:
        model, times = drawn.subplots(1, 2, width_ratios=(2, 3))
        model.fill_betweenx(profile.depth_m, fit.low_m_s, fit.high_m_s, color=BLUE, alpha=0.2, lw=0, label="95% band")
        model.plot(profile.vp_m_s, profile.depth_m, color=BLUE, label="Best fit")
        model.set(xlabel="Vp, m/s", ylabel="Depth below the seafloor, m", ylim=(profile.depth_m[-1], 0))
        model.set_title("Velocity, down to the deepest ray")
        reduced_s, size = fit.crust_s - fit.range_m / reduce_m_s, _dot_size(len(used))
        times.plot(fit.range_m[used] / unit_m, reduced_s[used], ".", color=RED, ms=size, label="First breaks")
        range_m = np.linspace(0, fit.range_m.max(), 400)
        times.plot(
            range_m / unit_m, first_arrivals(profile, range_m)[0] - range_m / reduce_m_s, color=BLUE, label="Best fit"
        )
        if not used.all():
            times.plot(
                fit.range_m[~used] / unit_m, reduced_s[~used].clip(*times.get_ylim()), "x", color=GREY, label="Rejected"
            )
        times.set(xlabel=f"Range along the seafloor, {unit}", ylabel=f"Time - range / {reduce_m_s:.0f} m/s, s")
        times.set_title("Times, less the path through the water")
        for axes, place in ((model, "lower left"), (times, "lower right")):
            axes.legend(loc=place)
            axes.grid()
