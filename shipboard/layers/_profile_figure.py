"""Figures of a 1-D profile: with its fit to the picks, and with the rays through it."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes

from obsdeck.basics._types import Array
from shipboard.forward._layers import Branch, Profile, first_arrivals
from shipboard.jobs._figure import BLUE, GREEN, GREY, ORANGE, PINK, RED, distance_unit, dot_size, figure
from shipboard.layers._profile import ProfileFit

_DEPTH_LABEL = "Depth below the seafloor, m"
_CURVE_POINTS = 400
_MULTIPLE_COLOURS = BLUE, GREEN, ORANGE, PINK  # by the count of bounces


def reduction_m_s(profile: Profile) -> float:
    """A reduction velocity for plots: the profile's greatest, to the nearest km/s."""
    return float(max(round(profile.vp_m_s.max(), -3), 1000))


def draw_profile(
    path: Path,
    fit: ProfileFit,
    used: Array,
    smooth: Profile,
    branches: list[dict[str, float]],
    marks_m: Mapping[str, float],
) -> None:
    """Draw the layered and smooth profiles beside their fit to the picks. `marks_m` has two depths, by label."""
    profiles = [(fit.profile, "-", BLUE, "Layered"), (smooth, "--", GREEN, "Smooth")]
    with figure(path, 11, 4.8) as drawn:
        model, times = drawn.subplots(1, 2, width_ratios=(2, 3))
        _draw_velocities(model, fit, profiles, marks_m)
        _draw_reduced_times(times, fit, used, profiles, branches)
        for axes, corner in ((model, "lower left"), (times, "lower right")):
            axes.legend(loc=corner)
            axes.grid()


def _draw_velocities(
    axes: Axes, fit: ProfileFit, profiles: list[tuple[Profile, str, str, str]], marks_m: Mapping[str, float]
) -> None:
    axes.fill_betweenx(fit.profile.depth_m, fit.low_m_s, fit.high_m_s, color=BLUE, alpha=0.2, lw=0, label="95% band")
    for profile, style, colour, name in profiles:
        axes.plot(profile.vp_m_s, profile.depth_m, style, color=colour, label=name)
    # One label stands above its line at the right, and the other below its line at the left, so they never collide.
    placements = (0.99, "right", "bottom"), (0.01, "left", "top")
    for (name, depth_m), (x, across, upright) in zip(marks_m.items(), placements, strict=True):
        if np.isfinite(depth_m):
            axes.axhline(depth_m, color=GREY, lw=0.7, ls=":")
            text = f"{name}: {depth_m:.0f} m"
            axes.text(x, depth_m, text, ha=across, va=upright, transform=axes.get_yaxis_transform(), fontsize=8)
    bottom_m = fit.profile.depth_m[-1]
    axes.set(xlabel="Vp, m/s", ylabel=_DEPTH_LABEL, ylim=(bottom_m, 0), title="Velocity, down to the deepest ray")


def _draw_reduced_times(
    axes: Axes,
    fit: ProfileFit,
    used: Array,
    profiles: list[tuple[Profile, str, str, str]],
    branches: list[dict[str, float]],
) -> None:
    unit_m, unit = distance_unit(fit.range_m)
    reduce_m_s = reduction_m_s(fit.profile)
    reduced_s = fit.crust_s - fit.range_m / reduce_m_s
    axes.plot(fit.range_m[used] / unit_m, reduced_s[used], ".", color=RED, ms=dot_size(len(used)), label="First breaks")
    range_m = np.linspace(0, fit.range_m.max(), _CURVE_POINTS)
    for profile, style, colour, name in profiles:
        time_s = first_arrivals(profile, range_m).time_s
        axes.plot(range_m / unit_m, time_s - range_m / reduce_m_s, style, color=colour, label=name)
    if not used.all():
        shown_s = reduced_s[~used].clip(*axes.get_ylim())
        axes.plot(fit.range_m[~used] / unit_m, shown_s, "x", color=GREY, label="Rejected")

    # Each branch gets a bar along the top, at alternate heights, and the axis grows to make room for them.
    along_the_top = axes.get_xaxis_transform()
    for number, branch in enumerate(branches):
        ends = np.array([branch["from_m"], branch["to_m"]]) / unit_m
        height = 0.95 - 0.045 * (number % 2)
        axes.plot(ends, [height, height], "|-", color=GREY, lw=0.8, transform=along_the_top)
        text = f"{branch['velocity_m_s'] / 1000:.2f}"
        axes.text(ends.mean(), height + 0.005, text, ha="center", va="bottom", transform=along_the_top, fontsize=8)
    low_s, high_s = axes.get_ylim()
    axes.set(
        xlabel=f"Range along the seafloor, {unit}",
        ylabel=f"Time - range / {reduce_m_s:.0f} m/s, s",
        ylim=(low_s, 1.12 * high_s - 0.12 * low_s),
        title="Times less the water path, and apparent velocities in km/s",
    )


def draw_rays(path: Path, profile: Profile, curves: list[tuple[int, Branch]], furthest_m: float) -> None:
    """Draw a profile beside its travel-time branches. Each of `curves` has its count of bounces at the seafloor."""
    with figure(path, 11, 4.8) as drawn:
        model, times = drawn.subplots(1, 2, width_ratios=(1, 3))
        deepest_m = 1.1 * profile.depth_m[-1] + 1
        model.plot(np.append(profile.vp_m_s, profile.vp_m_s[-1]), np.append(profile.depth_m, deepest_m), color=BLUE)
        model.set(xlabel="Vp, m/s", ylabel=_DEPTH_LABEL, ylim=(deepest_m, 0))
        _draw_branches(times, profile, curves, furthest_m)
        model.grid()
        times.grid()


def _name_and_colour(branch: Branch, bounces: int) -> tuple[str, str]:
    if branch.kind == "peg-leg":
        return "Peg-leg", GREY
    name = f"Multiple {bounces}" if bounces else "Primary"
    return name, _MULTIPLE_COLOURS[bounces % len(_MULTIPLE_COLOURS)]


def _draw_branches(axes: Axes, profile: Profile, curves: list[tuple[int, Branch]], furthest_m: float) -> None:
    unit_m, unit = distance_unit(np.array([furthest_m]))
    reduce_m_s = reduction_m_s(profile)
    range_m = np.linspace(0, furthest_m, _CURVE_POINTS)
    first_s = first_arrivals(profile, range_m).time_s - range_m / reduce_m_s
    legend = {"First arrival": axes.plot(range_m / unit_m, first_s, color=RED, lw=4, alpha=0.3)[0]}
    for bounces, branch in curves:
        name, colour = _name_and_colour(branch, bounces)
        style = "--" if branch.kind in ("head", "peg-leg") else "-"
        reduced_s = branch.time_s - branch.range_m / reduce_m_s
        line = axes.plot(branch.range_m / unit_m, reduced_s, style, color=colour, lw=1.1)[0]
        legend.setdefault(name, line)

    # Each bounce adds about the first arrival's reduced time again.
    headroom = max(bounces for bounces, _ in curves) + 1.6 if curves else 1.2
    latest_s = headroom * max(first_s.max(), 1e-3)
    axes.set(xlim=(0, furthest_m / unit_m), ylim=(min(first_s.min(), 0), latest_s), title="From seafloor to seafloor")
    axes.set(xlabel=f"Range, {unit}", ylabel=f"Time - range / {reduce_m_s:.0f} m/s, s")
    axes.legend(legend.values(), legend.keys(), loc="upper left")
