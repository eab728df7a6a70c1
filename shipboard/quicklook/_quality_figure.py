"""A station's signal-to-noise ratios and spectra."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from shipboard.picking._quality import Quality
from shipboard.quicklook._figure import figure


def draw_quality(path: Path, title: str, channels: Sequence[tuple[str, Quality]]) -> None:
    with figure(path, 11, 3.6) as drawn:
        traces, spectra = drawn.subplots(1, 2, width_ratios=(3, 2))
        for number, (name, quality) in enumerate(channels):
            ratio, colour = np.nan_to_num(quality.signal_to_noise, nan=1).clip(1), f"C{number % 10}"
            traces.plot(ratio, ".", color=colour, ms=4 if len(ratio) < 300 else 1.5, label=name)
            for marker, rows in (
                ("s", quality.clipped_samples > 0),
                ("x", quality.dead),
                ("v", quality.reversed),
                ("D", quality.jump_s != 0),
            ):
                traces.plot(np.flatnonzero(rows), ratio[rows], marker, color=colour, mfc="none", ms=7)
            for values, style in ((quality.signal_spectrum, "-"), (quality.noise_spectrum, ":")):
                spectra.plot(
                    quality.frequency_hz[1:],
                    np.maximum(values[1:], 1e-9 * quality.signal_spectrum.max() + 1e-30),
                    style,
                    color=colour,
                )
        traces.set(
            yscale="log",
            xlabel="Trace",
            ylabel="Signal to noise",
            title=f"{title}. □ clipped, x dead, ▽ reversed, ◇ jump in time",
        )
        traces.set_ylim(0.8, max(12, traces.get_ylim()[1]))
        traces.locator_params("x", integer=True, min_n_ticks=1)
        spectra.set(
            xscale="log",
            yscale="log",
            xlabel="Frequency, Hz",
            ylabel="Amplitude",
            title="Loudest window, and noise (dotted)",
        )
        drawn.legend(loc="outside right upper")
        for axes in (traces, spectra):
            axes.grid()
            for axis in (axes.xaxis, axes.yaxis):
                if axis.get_scale() == "log":
                    axis.set_major_formatter("{x:g}")
                    axis.set_minor_formatter("")
