"""Figures of earthquakes in map, section and time, and of the test of forcing their depths."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import colormaps, dates
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from obsdeck.basics._types import Array
from shipboard.experiment._tables import Geometry
from shipboard.forward._quake_times import Speeds
from shipboard.jobs._figure import BLUE, GREEN, GREY, PINK, RED, distance_unit, figure, label_map
from shipboard.ocean._seafloor import Seafloor

_STATIONS_SHOWN = 20  # those nearest to the events
_VIEW_APERTURES = 2  # events are shown to this many times those stations' aperture from their centre
_MIN_FRACTION_SHOWN = 0.7  # but if that would show fewer of them, all are shown
_SWARM_EVENTS = 10  # so many events set the section's direction and length by themselves
_CROWDED_EVENTS = 200  # so many get small symbols and no error bars
_SECTION_MARGIN = 1.05  # the section's length over the spread of what is shown
_MOST_BARS = 80  # in the histogram, unless its bars are quarters of a year
_BAR_DAYS = {"10 minutes": 1 / 144, "hour": 1 / 24, "day": 1, "week": 7}
_QUARTER_DAYS = 365.25 / 4
_DAY_NS = 86_400e9
_PROFILE_DEPTH_FACTOR = 1.5  # profiles are drawn to this many times the depth above which 90% of the events lie
_PROFILE_EXTRA_M = 500  # and this much further
_MISFITS = {"p": ("Earthquakes, P", RED), "s": ("Earthquakes, S", PINK), "shot": ("Shots", GREEN), "all": ("All", "k")}


def _view(all_stations_m: Array, xy_m: Array) -> tuple[Array, Array]:
    """Choose the stations to draw, and mark the events to draw. The furthest few of each are left out."""
    from_events_m = np.hypot(*(all_stations_m[:, :2] - np.median(xy_m, axis=0)).T)
    stations_m = all_stations_m[np.argsort(from_events_m)[:_STATIONS_SHOWN]]
    aperture_m = np.hypot(*np.ptp(stations_m[:, :2], axis=0))
    shown = np.hypot(*(xy_m - stations_m[:, :2].mean(axis=0)).T) < _VIEW_APERTURES * aperture_m
    if np.mean(shown) < _MIN_FRACTION_SHOWN:
        shown[:] = True
    return stations_m, shown


def _long_axis(points_m: Array) -> Array:
    """The unit vector along which the points spread the most, pointing east rather than west."""
    direction = np.linalg.eigh(np.cov(points_m.T))[1][:, 1]
    return np.asarray(direction * np.sign(direction[0] or 1))


def _symbol_areas(magnitude: Array) -> Array:
    """The area doubles with each unit of magnitude."""
    relative = np.nan_to_num(magnitude - np.nanmedian(np.append(magnitude, 0)))
    median_area = 22 if len(magnitude) < _CROWDED_EVENTS else 7
    return np.asarray(2.0 ** relative.clip(-2, 3) * median_area)


def _bar_width(span_days: float) -> tuple[str, float]:
    for name, bar_days in _BAR_DAYS.items():
        if span_days < _MOST_BARS * bar_days:
            return name, bar_days
    return "quarter", _QUARTER_DAYS


def _draw_rate(axes: Axes, time_ns: Array) -> None:
    days = time_ns / _DAY_NS
    name, bar_days = _bar_width(np.ptp(days))
    edges = bar_days * np.arange(days.min() // bar_days, days.max() // bar_days + 2)
    axes.hist(days, edges.tolist(), color=RED)
    ticks = dates.AutoDateLocator(minticks=3, maxticks=8)  # type: ignore[no-untyped-call]
    axes.xaxis.set_major_locator(ticks)
    axes.xaxis.set_major_formatter(dates.ConciseDateFormatter(ticks))  # type: ignore[no-untyped-call]
    axes.yaxis.set_major_locator(MaxNLocator(4, integer=True))
    axes.set(ylabel=f"Events per {name}", xlabel="UTC")


def draw_quakes(
    path: Path,
    geometry: Geometry,
    events: Mapping[str, Any],
    trusted: Array,
    xy_m: Array,
    time_ns: Array,
    seafloor: Seafloor,
) -> None:
    """Draw a map, a section along the events' long axis, and their rate. `events` has the columns of events.csv."""
    stations_m, shown = _view(geometry.stations.state, xy_m)
    points_m = np.vstack([xy_m[shown], stations_m[:, :2]])
    unit_m, unit = distance_unit(points_m - points_m[0])
    centre_m = points_m.mean(axis=0)
    heading = _long_axis(xy_m[trusted] if trusted.sum() >= _SWARM_EVENTS else points_m)
    points_along_m = (points_m - centre_m) @ heading
    section_m = np.linspace(points_along_m.min(), points_along_m.max(), 100) * _SECTION_MARGIN
    section_xy_m = centre_m + section_m[:, None] * heading

    # These are in the figure's unit of distance.
    along = (np.vstack([xy_m, stations_m[:, :2]]) - centre_m) @ heading / unit_m
    event_along, station_along = np.split(along, [len(xy_m)])
    depth = events["depth_m"] / unit_m
    east, north = xy_m.T / unit_m

    areas = _symbol_areas(events["magnitude"])
    with figure(path, 12, 6.4) as drawn:
        panels = drawn.subplot_mosaic("ms;ms;mr")
        plan = panels["m"]
        section = panels["s"]
        for rows, name, style in (
            (shown & ~trusted, "In doubt", {"facecolors": "none", "edgecolors": GREY}),
            (shown & trusted, "Located", {"color": RED, "alpha": 0.7}),
        ):
            plan.scatter(east[rows], north[rows], areas[rows], linewidths=0.6, label=f"{name}: {rows.sum()}", **style)
            section.scatter(event_along[rows], depth[rows], areas[rows], linewidths=0.6, **style)
        if len(xy_m) < _CROWDED_EVENTS:
            sigma = events["sigma_depth_m"][trusted] / unit_m
            section.errorbar(event_along[trusted], depth[trusted], sigma, fmt="none", ecolor=RED, lw=0.6)

        plan.plot(*stations_m[:, :2].T / unit_m, "v", color=BLUE, label="Stations")
        plan.plot(*section_xy_m.T / unit_m, "k--", lw=0.6, label="Section")
        plan.set_aspect("equal", "datalim")
        plan.legend(title=None if shown.all() else f"{(~shown).sum()} more lie further off")
        label_map(plan, geometry.frame.origin, unit)

        section.plot(section_m / unit_m, seafloor(section_xy_m) / unit_m, "k", lw=0.8)
        section.plot(station_along, stations_m[:, 2] / unit_m, "v", color=BLUE)
        azimuth_deg = np.degrees(np.arctan2(*heading))
        section.set(xlabel=f"Towards {azimuth_deg:.0f}°, {unit}", ylabel=f"Depth, {unit}", yinverted=True)
        if shown.sum() >= _SWARM_EVENTS:  # a tight swarm would be lost in the network's width
            margin = depth[shown].max() - stations_m[:, 2].min() / unit_m
            left = max(event_along[shown].min() - margin, section_m[0] / unit_m)
            right = min(event_along[shown].max() + margin, section_m[-1] / unit_m)
            section.set_xlim(left, right)

        _draw_rate(panels["r"], time_ns)
        for axes in panels.values():
            axes.grid()


def _forced_style(forced_m: float, largest_m: float) -> dict[str, Any]:
    """Black for the unforced model, blue for shallower ones and red for deeper ones."""
    if not forced_m:
        return {"color": "k", "lw": 1.6, "label": "Best", "zorder": 3}
    strength = 0.3 + 0.7 * abs(forced_m) / (largest_m + 1)
    colour = colormaps["coolwarm"](0.5 + 0.5 * np.sign(forced_m) * strength)
    return {"color": colour, "lw": 0.9, "label": f"{forced_m:+.0f} m"}


def draw_forcing(
    path: Path, start: Speeds, models: Sequence[Speeds], rows: Sequence[Mapping[str, Any]], below_seafloor_m: Array
) -> None:
    """Draw Vp, Vs, Vp/Vs and the misfits for each row of forcing.csv. `below_seafloor_m` is the events' depths."""
    forced_m = np.array([row["forced_m"] for row in rows])
    bottom_m = _PROFILE_DEPTH_FACTOR * np.percentile(below_seafloor_m, 90) + _PROFILE_EXTRA_M
    depth_m = np.linspace(0, bottom_m, 300)
    curves: list[tuple[Speeds, dict[str, Any]]] = [(start, {"color": GREY, "ls": "--", "label": "Start"})]
    for model, change_m in zip(models, forced_m, strict=True):
        curves.append((model, _forced_style(change_m, np.abs(forced_m).max())))

    with figure(path, 13, 4.8) as drawn:
        *panels, misfits = drawn.subplots(1, 4, width_ratios=(1, 1, 1, 1.4))
        for speeds, style in curves:
            vp_km_s, vs_km_s = speeds.at(depth_m) / 1000
            for axes, values in zip(panels, (vp_km_s, vs_km_s, vp_km_s / vs_km_s), strict=True):
                axes.plot(values, depth_m, **style)
        for axes, label in zip(panels, ("Vp, km/s", "Vs, km/s", "Vp/Vs"), strict=True):
            axes.set(xlabel=label, ylim=(bottom_m, 0))
        panels[0].set(ylabel="Below the seafloor, m")
        panels[0].legend(loc="lower left")

        for name, (label, colour) in _MISFITS.items():
            rms_s = np.array([row[f"{name}_rms_s"] for row in rows])
            if rms_s.min() > 0:
                misfits.plot(forced_m, rms_s / rms_s.min(), "o-", color=colour, ms=3, label=label)
        misfits.set(xlabel="Mean depth forced down by, m", ylabel="RMS, over its least")
        misfits.legend(handles=misfits.lines)
        for axes in (*panels, misfits):
            axes.grid()
