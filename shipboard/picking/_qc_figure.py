"""The figure of a station's quality: each trace's signal-to-noise ratio and faults, and the spectra."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes

from shipboard.jobs._figure import figure
from shipboard.picking._quality import Quality

_CROWDED_TRACES = 300  # this many or more are drawn as small dots
_SPECTRUM_FLOOR_SHARE = 1e-9  # of the signal's peak, so that a zero can be drawn on a log axis


def _draw_traces(axes: Axes, quality: Quality, name: str, colour: str) -> None:
    """Draw a dot at each trace's signal-to-noise ratio, and a symbol round it for each fault."""
    ratio = np.nan_to_num(quality.signal_to_noise, nan=1).clip(1)
    dot_size = 4 if len(ratio) < _CROWDED_TRACES else 1.5
    axes.plot(ratio, ".", color=colour, ms=dot_size, label=name)
    faults_by_marker = {
        "s": quality.clipped_samples > 0,
        "x": quality.dead,
        "v": quality.reversed,
        "D": quality.jump_s != 0,
    }
    for marker, faulty in faults_by_marker.items():
        axes.plot(np.flatnonzero(faulty), ratio[faulty], marker, color=colour, mfc="none", ms=7)


def _draw_spectra(axes: Axes, quality: Quality, colour: str) -> None:
    floor = _SPECTRUM_FLOOR_SHARE * quality.signal_spectrum.max() + 1e-30
    for spectrum, style in ((quality.signal_spectrum, "-"), (quality.noise_spectrum, ":")):
        axes.plot(quality.frequency_hz[1:], np.maximum(spectrum[1:], floor), style, color=colour)


def draw_quality(path: Path, title: str, channels: Sequence[tuple[str, Quality]]) -> None:
    """Draw the measures of a station's channels, which are given with their names, in a colour for each."""
    with figure(path, 11, 3.6) as drawn:
        traces, spectra = drawn.subplots(1, 2, width_ratios=(3, 2))
        for number, (name, quality) in enumerate(channels):
            colour = f"C{number % 10}"
            _draw_traces(traces, quality, name, colour)
            _draw_spectra(spectra, quality, colour)

        traces.set(yscale="log", xlabel="Trace", ylabel="Signal to noise")
        traces.set_title(f"{title}. □ clipped, x dead, ▽ reversed, ◇ jump in time")
        _, top = traces.get_ylim()
        traces.set_ylim(0.8, max(12, top))
        traces.locator_params("x", integer=True, min_n_ticks=1)
        traces.grid()

        spectra.set(xscale="log", yscale="log", xlabel="Frequency, Hz", ylabel="Amplitude")
        spectra.set_title("Loudest window, and noise (dotted)")
        spectra.grid()

        drawn.legend(loc="outside right upper")
        for log_axis in (traces.yaxis, spectra.xaxis, spectra.yaxis):
            log_axis.set_major_formatter("{x:g}")
            log_axis.set_minor_formatter("")
