"""The figure of synthetic seismograms beside the data, with amplitude against range."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from scipy import signal

from obsdeck.basics._types import Array
from shipboard.experiment._panel import Panel
from shipboard.forward._layers import Profile
from shipboard.gathers._section_figure import View, draw_section
from shipboard.jobs._figure import BLUE, RED, distance_unit, figure
from shipboard.layers._profile_figure import reduction_m_s

# In periods of the source's upper corner.
_PERIODS_BEFORE = 4  # are shown before the earliest first arrival
_PERIODS_AFTER = 70  # and after the latest
_LEAST_PERIODS_TO_CUT = 3  # a trace whose water wave follows its first arrival sooner is not cut


def draw_synthetics(
    path: Path,
    title: str,
    panels: Mapping[str, Panel],
    profile: Profile,
    first_s: Array,
    water_s: Array,
    band_hz: Sequence[float],
    amplitudes: Mapping[str, Array],
) -> None:
    """Draw a record section of each panel, cut at the water wave, over the first arrivals' amplitudes.

    `first_s` and `water_s` are the predicted times on each trace. `amplitudes` has `range_m`, `amplitude` and, if there
    are data, `data_amplitude`.
    """
    low_hz, high_hz = band_hz
    period_s = 1 / high_hz
    reduce_m_s = reduction_m_s(profile)
    reduced_s = first_s - amplitudes["range_m"] / reduce_m_s
    span_s = reduced_s.min() - _PERIODS_BEFORE * period_s, reduced_s.max() + _PERIODS_AFTER * period_s
    view = View(span_s, reduce_m_s, gain=1.3)
    cut_s = np.where(water_s > first_s + _LEAST_PERIODS_TO_CUT * period_s, water_s - period_s, np.inf)
    with figure(path, 12, 8) as drawn:
        axes = drawn.subplot_mosaic([list(panels), ["amplitudes"] * len(panels)], height_ratios=(5, 2))
        for name, panel in panels.items():
            samples = _filtered_and_cut(panel, cut_s, low_hz)
            first_arrival = panel.samples_near(first_s, (-period_s, (_PERIODS_AFTER - 1) * period_s))
            draw_section(axes[name], samples, panel, replace(view, sizes=np.abs(samples * first_arrival).max(axis=1)))
            axes[name].set_title(f"{name}, {title}: cut at the water wave, each trace scaled to itself")
        _draw_amplitudes(axes["amplitudes"], amplitudes)


def _filtered_and_cut(panel: Panel, cut_s: Array, low_hz: float) -> Array:
    """The samples, high-passed to remove the swell, and zero from each trace's `cut_s` on."""
    high_pass = signal.butter(2, low_hz / 2, "high", fs=1 / panel.interval_s, output="sos")
    samples = signal.sosfilt(high_pass, panel.channels[0] - panel.channels[0][:, :1])
    before_cut = np.arange(samples.shape[1]) < panel.sample_at(cut_s)[:, None]
    return np.asarray(samples * before_cut)


def _draw_amplitudes(axes: Axes, amplitudes: Mapping[str, Array]) -> None:
    unit_m, unit = distance_unit(amplitudes["range_m"])
    ranges = amplitudes["range_m"] / unit_m
    series = ("amplitude", "o", BLUE, "Synthetic"), ("data_amplitude", "x", RED, "Data, scaled to it")
    for name, style, colour, label in series:
        if name in amplitudes and (amplitudes[name] > 0).any():
            axes.plot(ranges, 20 * np.log10(amplitudes[name]), style, color=colour, ms=4, label=label)
            axes.legend()
    axes.set(xlabel=f"Range, {unit}", ylabel="First arrival, dB")
    axes.grid()
