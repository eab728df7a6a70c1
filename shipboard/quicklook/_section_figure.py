"""Record sections."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from scipy import signal

from obsdeck._types import Array
from shipboard.picking._panel import Panel
from shipboard.picking._picker import PanelPicks, Picked
from shipboard.quicklook._figure import GREY, PHASE_COLOURS, distance_unit, figure

_MOST_WIGGLES = 130
_IMAGE_ROWS, _IMAGE_COLUMNS = 700, 1400
_MARINE_REDUCTION_M_S = 6000.0


@dataclass(frozen=True)
class View:
    """`window_s` is in reduced time. Without `range_power`, each trace is scaled to its own size in the window, or
    just after `scale_at_s` where that is a number. `style` is wiggle, image or auto."""

    window_s: tuple[float, float]
    reduce_m_s: float | None = None
    style: str = "auto"
    range_power: float | None = None
    gain: float = 1.0
    scale_at_s: Array | None = None
    scale_for_s: float = 0.0


def _shift_s(panel: Panel, reduce_m_s: float | None) -> Array:
    return np.asarray(np.nan_to_num(np.abs(panel.headers.offset_m)) / (reduce_m_s or np.inf))


def _places(panel: Panel) -> tuple[Array, str]:
    """Where each trace is drawn: by offset, unless that would pile several lines on each other."""
    offset_m = panel.headers.offset_m
    swept_m = sum(np.abs(np.diff(offset_m[rows])).sum() for rows in panel.lines)
    if not np.isfinite(offset_m).all() or not np.ptp(offset_m) or swept_m > 1.5 * np.ptp(offset_m):
        return np.arange(len(offset_m), dtype=float), "Trace"
    unit_m, unit = distance_unit(offset_m)
    return offset_m / unit_m, f"{'Offset' if (offset_m < 0).any() else 'Range'}, {unit}"


def _windowed(samples: Array, panel: Panel, view: View, rows: Array) -> tuple[Array, Array]:
    """Reduced times, and the scaled traces at them."""
    wanted = np.diff(view.window_s)[0] / panel.interval_s
    times_s = np.linspace(*view.window_s, int(np.clip(4 * wanted, _IMAGE_ROWS, 2500)))
    shift_s, finer = _shift_s(panel, view.reduce_m_s), 4 if wanted < 400 else 1
    values, sizes = np.zeros((len(rows), len(times_s))), np.ones(len(rows))
    for k, row in enumerate(rows):
        trace = signal.resample_poly(samples[row], finer, 1) if finer > 1 else samples[row]
        own_s = panel.headers.start_s[row] + np.arange(len(trace)) * panel.interval_s / finer
        values[k] = np.interp(times_s + shift_s[row], own_s, trace, 0, 0)
        after_s = times_s + shift_s[row] - (np.nan if view.scale_at_s is None else view.scale_at_s[row])
        chosen = np.abs(values[k, (after_s > 0) & (after_s < view.scale_for_s)])
        sizes[k] = chosen.max() if chosen.any() else np.percentile(np.abs(values[k]), 98)
    if view.range_power is not None:
        range_m = np.abs(panel.headers.offset_m[rows])
        fall = np.maximum(range_m / max(np.median(range_m), 1e-9), 0.01) ** -view.range_power
        sizes = fall * np.median(sizes / fall)
    return times_s, (view.gain * values / np.where(sizes > 0, sizes, 1)[:, None]).clip(-1.2, 1.2)


def draw_section(axes: Axes, samples: Array, panel: Panel, view: View, picks: PanelPicks | None = None) -> None:
    places, label = _places(panel)
    order, span = np.argsort(places, kind="stable"), np.ptp(places) or 1.0
    width = span / max(len(places) - 1, 12)
    wiggles = view.style == "wiggle" or (view.style == "auto" and len(places) <= _MOST_WIGGLES)
    if wiggles:
        rows = order[:: -(-len(order) // 1000)]
        times_s, values = _windowed(samples, panel, view, rows)
        values *= 0.6 * width * len(order) / len(rows)
        values[:, [0, -1]] = 0
        lines, lobes = (
            np.dstack(np.broadcast_arrays(places[rows, None] + v, times_s)) for v in (values, values.clip(0))
        )
        axes.add_collection(PolyCollection(list(lobes), facecolors="0.6", linewidths=0))
        axes.add_collection(LineCollection(list(lines), colors="k", linewidths=0.45, zorder=1))
    else:
        columns = np.linspace(places.min(), places.max(), _IMAGE_COLUMNS)
        nearest = order[np.interp(columns, places[order], np.arange(len(order))).round().astype(int)]
        rows, column_rows = np.unique(nearest, return_inverse=True)
        image = (
            _windowed(samples, panel, view, rows)[1][column_rows]
            * (np.abs(places[nearest] - columns) < 2 * width)[:, None]
        )
        extent = places.min(), places.min() + span, *view.window_s
        axes.imshow(image.T, "gray_r", aspect="auto", vmin=-1, vmax=1, origin="lower", extent=extent)
    for phase in dict.fromkeys(() if picks is None else picks.phase):
        if picks is not None:
            own, colour = picks.take(picks.phase == phase), PHASE_COLOURS.get(phase, GREY)
            at = places[own.trace], own.time_s - _shift_s(panel, view.reduce_m_s)[own.trace], np.nan_to_num(own.sigma_s)
            size, line = (11, 1.4) if wiggles else (2.5, 0.4)
            axes.errorbar(
                *at, fmt="_" if wiggles else ".", color=colour, ms=size, mew=line, elinewidth=line, label=phase
            )
    reduced = f"Time - range / {view.reduce_m_s:.0f} m/s, s" if view.reduce_m_s else "Time after the shot, s"
    axes.set(xlabel=label, ylabel=reduced, xlim=(places.min() - width, places.max() + width), ylim=view.window_s)
    if label == "Trace":
        axes.locator_params("x", integer=True, min_n_ticks=1)
    if picks is not None and len(picks):
        axes.legend(loc="lower right", ncols=5, markerscale=1 if wiggles else 4)


def draw_one(
    path: Path,
    title: str,
    samples: Array,
    panel: Panel,
    view: View,
    picks: PanelPicks | None,
    predicted: PanelPicks | None,
) -> None:
    with figure(path, 12, 7) as drawn:
        draw_section(axes := drawn.subplots(), samples, panel, view, picks)
        places, shift_s = _places(panel)[0], _shift_s(panel, view.reduce_m_s)
        for phase in np.unique(predicted.phase) if predicted is not None else ():
            assert predicted is not None
            time_s, own, order = (
                np.full(len(places), np.nan),
                predicted.take(predicted.phase == phase),
                places.argsort(),
            )
            time_s[own.trace] = own.time_s
            axes.plot(
                places[order],
                (time_s - shift_s)[order],
                "--",
                color=PHASE_COLOURS.get(phase, GREY),
                lw=1.2,
                label=f"{phase} predicted",
            )
            axes.legend(loc="lower right", ncols=5)
        axes.set_title(title)


def whole_window_s(panel: Panel, reduce_m_s: float | None) -> tuple[float, float]:
    start_s = panel.headers.start_s - _shift_s(panel, reduce_m_s)
    return float(np.median(start_s)), float(np.median(start_s) + panel.channels[0].shape[1] * panel.interval_s)


def draw_picked(path: Path, title: str, panel: Panel, picked: Picked, reduced_m_s: float | None) -> None:
    """The gather as a whole, and beside it a close view of the first breaks."""
    picks, period_s = picked.picks, picked.band.period * panel.interval_s
    samples, first = picked.band.above_noise(panel.channels[0]), picks.take(picks.phase == "P")
    start_s, end_s = whole_window_s(panel, reduced_m_s)
    if len(picks):
        latest_s = (picks.time_s - _shift_s(panel, reduced_m_s)[picks.trace]).max()
        end_s = min(end_s, latest_s + max(20 * period_s, 0.15 * (latest_s - start_s)))
    with figure(path, 12, 5.4) as drawn:
        whole, *close = drawn.subplots(1, 2 if len(first) else 1, squeeze=False)[0]
        draw_section(whole, samples, panel, View((start_s, end_s), reduced_m_s), picks)
        whole.set_title(f"{title}: {len(picks)} picks on {len(samples)} traces")
        for axes in close:
            marine = (panel.headers.receiver[:, 2] > 0).all() and not picked.too_fast
            reduce_m_s = reduced_m_s or (_MARINE_REDUCTION_M_S if marine else None)
            low_s, high_s = np.percentile(first.time_s - _shift_s(panel, reduce_m_s)[first.trace], [2, 98])
            at_s = np.full(len(samples), np.nan)
            at_s[first.trace] = first.time_s
            window_s = max(low_s - 3 * period_s, whole_window_s(panel, reduce_m_s)[0]), high_s + 5 * period_s
            draw_section(
                axes, samples, panel, View(window_s, reduce_m_s, scale_at_s=at_s, scale_for_s=1.2 * period_s), first
            )
            axes.set_title("First breaks, with one sigma")
