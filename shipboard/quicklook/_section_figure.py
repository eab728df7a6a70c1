"""Record sections."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from scipy import signal

from obsdeck._types import Array
from shipboard._lines import offsets_along, rows_by_line
from shipboard.picking._panel import Panel
from shipboard.picking._picker import PanelPicks, Picked
from shipboard.quicklook._figure import GREY, PHASE_COLOURS, distance_unit, figure

_MOST_WIGGLES = 130
_IMAGE_ROWS, _IMAGE_COLUMNS = 700, 1400
_MARINE_REDUCTION_M_S = 6000.0
_LINES_WITH_PICKS = 2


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


@dataclass(frozen=True)
class LineSection:
    """The traces of one shot line, with offsets signed along it. `rows` are their places in the whole gather."""

    name: str
    rows: Array
    panel: Panel

    def picks(self, of_gather: PanelPicks | None) -> PanelPicks | None:
        if of_gather is None:
            return None
        on_line = of_gather.take(np.isin(of_gather.trace, self.rows))
        return replace(on_line, trace=np.searchsorted(self.rows, on_line.trace))

    def title(self, gather: str) -> str:
        if not self.name:
            return gather
        return f"{gather}, line {self.name}, which passes {np.abs(self.panel.headers.offset_m).min():.0f} m away"


def line_sections(panel: Panel) -> list[LineSection]:
    """A gather's lines, the nearest to the receiver first. One whose headers name no lines is one section."""
    headers, sections = panel.headers, []
    for name, rows in rows_by_line(headers.line).items():
        on_line = headers.take(rows)
        apart = on_line.source[:, :2] - on_line.receiver[:, :2]
        if np.abs(apart).max() < 10 < np.abs(on_line.offset_m).max():  # degrees, which are shorter eastwards
            apart = apart * (np.cos(np.radians(on_line.receiver[0, 1])), 1)
        signed_m = np.copysign(on_line.offset_m, offsets_along(apart))
        channels = tuple(samples[rows] for samples in panel.channels)
        sections.append(
            LineSection(name, rows, replace(panel, channels=channels, headers=replace(on_line, offset_m=signed_m)))
        )
    sections = [section for section in sections if len(section.rows) > 1]
    sections.sort(key=lambda section: np.abs(section.panel.headers.offset_m).min())
    return sections or [LineSection("", np.arange(len(headers)), panel)]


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
        columns = np.linspace(places.min(), places.max(), min(_IMAGE_COLUMNS, 8 * len(places)))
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


def _draw_predicted(axes: Axes, panel: Panel, view: View, predicted: PanelPicks) -> None:
    places = _places(panel)[0]
    order = places.argsort()
    for phase in np.unique(predicted.phase):
        of_phase = predicted.take(predicted.phase == phase)
        time_s = np.full(len(places), np.nan)
        time_s[of_phase.trace] = of_phase.time_s
        reduced_s = time_s - _shift_s(panel, view.reduce_m_s)
        colour = PHASE_COLOURS.get(phase, GREY)
        axes.plot(places[order], reduced_s[order], "--", color=colour, lw=1.2, label=f"{phase} predicted")
        axes.legend(loc="lower right", ncols=5)


def draw_lines(
    path: Path,
    title: str,
    samples: Array,
    sections: Sequence[LineSection],
    view: View,
    picks: PanelPicks | None,
    predicted: PanelPicks | None,
) -> None:
    """One record section for each line, below each other. `samples` and the picks are those of the whole gather."""
    with figure(path, 12, 7 if len(sections) == 1 else 4 * len(sections)) as drawn:
        for axes, section in zip(drawn.subplots(len(sections), squeeze=False)[:, 0], sections, strict=True):
            draw_section(axes, samples[section.rows], section.panel, view, section.picks(picks))
            if (on_line := section.picks(predicted)) is not None:
                _draw_predicted(axes, section.panel, view, on_line)
            axes.set_title(section.title(title))


def whole_window_s(panel: Panel, reduce_m_s: float | None) -> tuple[float, float]:
    start_s = panel.headers.start_s - _shift_s(panel, reduce_m_s)
    return float(np.median(start_s)), float(np.median(start_s) + panel.channels[0].shape[1] * panel.interval_s)


def _draw_whole(axes: Axes, samples: Array, panel: Panel, picks: PanelPicks, period_s: float, view: View) -> None:
    """From the first sample to a little after the last pick."""
    start_s, end_s = whole_window_s(panel, view.reduce_m_s)
    if len(picks):
        latest_s = (picks.time_s - _shift_s(panel, view.reduce_m_s)[picks.trace]).max()
        end_s = min(end_s, latest_s + max(20 * period_s, 0.15 * (latest_s - start_s)))
    draw_section(axes, samples, panel, replace(view, window_s=(start_s, end_s)), picks)


def _draw_first_breaks(
    axes: Axes, samples: Array, panel: Panel, first: PanelPicks, period_s: float, view: View
) -> None:
    """A few periods round the picks, with each trace scaled to its own first break."""
    low_s, high_s = np.percentile(first.time_s - _shift_s(panel, view.reduce_m_s)[first.trace], [2, 98])
    at_s = np.full(len(samples), np.nan)
    at_s[first.trace] = first.time_s
    window_s = max(low_s - 3 * period_s, whole_window_s(panel, view.reduce_m_s)[0]), high_s + 5 * period_s
    draw_section(
        axes, samples, panel, replace(view, window_s=window_s, scale_at_s=at_s, scale_for_s=1.2 * period_s), first
    )
    axes.set_title("First breaks, with one sigma")


def draw_picked(path: Path, title: str, panel: Panel, picked: Picked, reduced_m_s: float | None) -> None:
    """The lines that pass nearest, each as a whole and beside that in a close view of its first breaks."""
    period_s = picked.band.period * panel.interval_s
    marine = (panel.headers.receiver[:, 2] > 0).all() and not picked.too_fast
    sections = line_sections(panel)[:_LINES_WITH_PICKS]
    whole = View((0, 0), reduced_m_s, "image" if len(sections) > 1 else "auto")
    close = replace(whole, reduce_m_s=reduced_m_s or (_MARINE_REDUCTION_M_S if marine else None))
    with figure(path, 12, 5.4 if len(sections) == 1 else 3.9 * len(sections)) as drawn:
        grid = drawn.add_gridspec(len(sections), 2)
        for row, section in enumerate(sections):
            picks = section.picks(picked.picks)
            assert picks is not None
            first = picks.take(picks.phase == "P")
            samples = picked.band.above_noise(section.panel.channels[0])
            axes = drawn.add_subplot(grid[row, 0] if len(first) else grid[row, :])
            _draw_whole(axes, samples, section.panel, picks, period_s, whole)
            axes.set_title(f"{section.title(title)}: {len(picks)} picks on {len(samples)} traces")
            if len(first):
                _draw_first_breaks(drawn.add_subplot(grid[row, 1]), samples, section.panel, first, period_s, close)
