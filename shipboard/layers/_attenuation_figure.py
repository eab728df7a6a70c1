"""The figure of spectra, t* against range, and Q."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes

from obsdeck.basics._types import Array
from shipboard.jobs._figure import BLUE, GREEN, GREY, ORANGE, PINK, RED, distance_unit, figure
from shipboard.layers._t_star import GatherTStars

# Q is plotted as its logarithm.
_Q_TICKS = 3, 10, 30, 100, 300, 1000
_Q_LABELS = [str(q) for q in _Q_TICKS]
_UNBOUNDED_Q = 1e4  # stands for a missing upper bound, and is off the axis


def draw_attenuation(
    path: Path,
    measured: Sequence[GatherTStars],
    table: Mapping[str, Array],
    layers: Sequence[Mapping[str, float]],
    lateral: Mapping[str, Array] | None,
    deepest_m: float,
) -> None:
    """Draw the results. `table` is t_star.csv, `layers` has the rows of q.csv, and `lateral` is lateral_q.csv."""
    unit_m, unit = distance_unit(table["range_m"])
    # The panels are s for spectra, t for t*, q for Q by depth, and l for Q along the line.
    mosaic = "stq" if lateral is None else "stq\nstq\nlll"
    with figure(path, 12, 4.4 if lateral is None else 6.6) as drawn:
        panels = drawn.subplot_mosaic(mosaic, width_ratios=(3, 4, 2))
        _draw_spectra(panels["s"], max(measured, key=lambda gather: gather.band.sum()))
        _draw_t_star(panels["t"], table, unit_m, unit)
        _draw_layers(panels["q"], layers, deepest_m)
        if lateral is not None:
            _draw_lateral(panels["l"], lateral, unit_m, unit)
        for axes in panels.values():
            axes.grid()


def _draw_spectra(axes: Axes, gather: GatherTStars) -> None:
    """The source's spectrum, and those of the earliest, the middle and the latest first arrival that was fitted."""
    frequency_hz = gather.frequency_hz
    axes.plot(frequency_hz, 10 * np.log10(gather.source / gather.source.max()), color="k", label="Mean water wave")
    fitted_rows = np.flatnonzero(gather.band.any(axis=1))
    by_time = fitted_rows[np.argsort(gather.first_s[fitted_rows])]
    examples = np.unique(by_time[[0, len(by_time) // 2, -1]])
    for row, colour in zip(examples, (ORANGE, GREEN, PINK), strict=False):
        peak = gather.spectra.first[row].max()
        first_db = 10 * np.log10(gather.spectra.first[row] / peak + 1e-12)
        noise_db = 10 * np.log10(gather.spectra.noise[row] / peak + 1e-12)
        band = gather.band[row]
        axes.plot(frequency_hz, first_db, color=colour, lw=0.6)
        axes.plot(frequency_hz, noise_db, ":", color=colour, lw=0.8)
        axes.plot(frequency_hz[band], first_db[band], color=colour, lw=2, label=f"Shot {gather.headers.shot[row]}")
    highest_fitted_hz = frequency_hz[gather.band.any(axis=0)].max()
    axes.set(xlim=(0, 1.4 * highest_fitted_hz), ylim=(-60, 3), xlabel="Hz", ylabel="Power, dB")
    axes.set_title(f"{gather.headers.station[0]}: fitted parts, and noise (dotted)")
    axes.legend(loc="lower left")


def _draw_t_star(axes: Axes, table: Mapping[str, Array], unit_m: float, unit: str) -> None:
    used = table["used"]
    ranges = table["range_m"] / unit_m
    t_star_ms = 1000 * table["t_star_s"]
    sigma_ms = 1000 * table["sigma_s"]
    axes.errorbar(ranges[used], t_star_ms[used], sigma_ms[used], fmt=".", color=RED, lw=0.6, label="Measured")
    axes.plot(ranges, 1000 * table["predicted_s"], "o", color=BLUE, mfc="none", ms=4, label="Predicted")
    if table["correction_s"].any():
        by_rays_ms = 1000 * (table["predicted_s"] - table["correction_s"])
        axes.plot(ranges, by_rays_ms, "_", color=GREY, label="By rays alone")
    if not used.all():
        axes.plot(ranges[~used], t_star_ms[~used].clip(*axes.get_ylim()), "x", color=GREY, label="Rejected")
    axes.set(xlabel=f"Range, {unit}", ylabel="t*, ms", title="t* of the first arrivals")
    axes.legend()


def _log_bounds(q_low: Array | float, q_high: Array | float) -> tuple[Array, Array]:
    """The logarithms of Q's bounds. One that is missing runs off its end of the axis."""
    return np.log10(np.fmax(q_low, 1)), np.log10(np.nan_to_num(q_high, nan=_UNBOUNDED_Q))


def _draw_layers(axes: Axes, layers: Sequence[Mapping[str, float]], deepest_m: float) -> None:
    bottom_m = 1.2 * max(deepest_m, layers[-1]["top_m"], 1)
    for layer in layers:
        span_m = layer["top_m"], np.fmin(layer["base_m"], bottom_m)
        log_q = np.log10(layer["q"])
        axes.fill_betweenx(span_m, *_log_bounds(layer["q_low"], layer["q_high"]), color=BLUE, alpha=0.2, lw=0)
        axes.plot([log_q, log_q], span_m, color=BLUE)
    axes.set_xticks(np.log10(_Q_TICKS), _Q_LABELS)
    axes.set(
        xlim=(0.3, 3.1),
        ylim=(bottom_m, 0),
        xlabel="Q",
        ylabel="Depth below the seafloor, m",
        title="Q, with 95% bounds",
    )


def _draw_lateral(axes: Axes, lateral: Mapping[str, Array], unit_m: float, unit: str) -> None:
    along = lateral["along_m"] / unit_m
    axes.fill_between(along, *_log_bounds(lateral["q_low"], lateral["q_high"]), color=BLUE, alpha=0.2, lw=0)
    axes.plot(along, np.log10(lateral["q"]), "o-", color=BLUE)
    axes.set_yticks(np.log10(_Q_TICKS), _Q_LABELS)
    axes.set(ylim=(0.3, 2.5), xlabel=f"Along the line, {unit}", ylabel="Q of the top layer")
