"""The options by which `pick` and `section` enhance a station's traces, checked and applied in their proper order."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from obsdeck.basics._arguments import check_range
from obsdeck.basics._errors import InputError
from shipboard.experiment._band import find_band
from shipboard.experiment._gather import Gather
from shipboard.experiment._panel import Panel
from shipboard.experiment._tables import NO_TIME
from shipboard.gathers._enhancement import deconvolved, mixed, previous_shots_muted, upgoing, with_agc
from shipboard.jobs._gather_inputs import panel_of

CRUSTAL_M_S = 6000.0  # the usual reduction velocity for the crust
NOT_IN_LINE = "its traces do not lie close together along a line"
_MOST_MIXED_TRACES = 25
_LATEST_WINDOW_S = 1e4


def check_band(band_hz: Sequence[float], interval_s: float) -> None:
    low_hz, high_hz = band_hz
    nyquist_hz = 0.5 / interval_s
    if not 0 <= low_hz < high_hz or low_hz >= nyquist_hz:
        raise InputError(f"--band needs a low and a higher frequency, the low one under {nyquist_hz:g} Hz")


def check_window(window_s: Sequence[float] | None) -> None:
    if window_s and not -_LATEST_WINDOW_S < window_s[0] < window_s[1] < _LATEST_WINDOW_S:
        raise InputError("--window needs an earlier and a later time, in seconds")


def _need_water_depth(panel: Panel, option: str, path: Path) -> None:
    if not np.isfinite(panel.headers.offset_m).all():
        raise InputError(f"gives no offsets, which {option} needs", path)
    if not (panel.headers.receiver[:, 2] > 0).all():
        raise InputError(f"gives no water depth, which {option} needs; give --receiver-depth", path)


def _high_passed(panel: Panel) -> Panel:
    """Swell and a sensor's offset would otherwise rule every filter and gain."""
    return replace(panel, channels=tuple(find_band(samples).above_noise(samples) for samples in panel.channels))


def _pz_summed(gathers: list[Gather], panel: Panel, path: Path, warnings: list[str]) -> Panel:
    _need_water_depth(panel, "--pz-sum", path)
    if len(panel.channels) < 2 or not gathers[0].is_pressure or gathers[1].is_pressure or gathers[1].is_horizontal:
        warnings.append(f"--pz-sum was not applied to {path}: it needs a live hydrophone and vertical of one station.")
        return panel
    summed = upgoing(panel.channels[0], panel.channels[1], panel)
    if summed is None:
        warnings.append(f"--pz-sum was not applied to {path}: it has no unclipped water wave to match the sensors on.")
        return panel
    return replace(panel, channels=(summed,))


@dataclass(frozen=True)
class Enhancement:
    """The fields are the keywords of `pick` and `draw_section`, which describe them."""

    deconvolve_s: Sequence[float] | None = None
    agc_s: float | None = None
    mix_traces: int | None = None
    pz_sum: bool = False
    mute_previous: bool = False

    def __post_init__(self) -> None:
        for value in self.deconvolve_s or ():
            check_range("--deconvolve", value, 1e-5, 20, "a gap and a length, in seconds")
        check_range("--agc", self.agc_s, 1e-4, 100, "seconds")
        check_range("--mix", self.mix_traces, 3, _MOST_MIXED_TRACES, "an odd number of traces")
        if self.mix_traces and self.mix_traces % 2 == 0:
            raise InputError(f"--mix is {self.mix_traces}; give an odd number, so that each trace is in the middle")

    def __bool__(self) -> bool:
        return any(vars(self).values())

    def applied(self, gathers: list[Gather], path: Path, reduce_m_s: float | None, warnings: list[str]) -> Panel:
        """The panel of one station's `gathers`, enhanced. Traces are mixed along `reduce_m_s`."""
        panel = panel_of(gathers)
        if not self:
            return panel
        panel = _high_passed(panel)
        if self.pz_sum:
            panel = _pz_summed(gathers, panel, path, warnings)
        channels = list(panel.channels)
        if self.deconvolve_s:
            gap, length = (max(round(value_s / panel.interval_s), 1) for value_s in self.deconvolve_s)
            if gap + length >= channels[0].shape[1]:
                raise InputError("has traces that are shorter than the gap and length of --deconvolve", path)
            channels = [deconvolved(samples, gap, length) for samples in channels]
        if self.mute_previous:
            _need_water_depth(panel, "--mute-previous", path)
            if (panel.headers.shot_ns == NO_TIME).any():
                raise InputError("gives no shot times, which --mute-previous needs; give --stations and --shots", path)
            channels = [previous_shots_muted(samples, panel) for samples in channels]
        if self.mix_traces:
            if not panel.lines:
                warnings.append(f"--mix was not applied to {path}: {NOT_IN_LINE}.")
            channels = [mixed(samples, panel, self.mix_traces, reduce_m_s or CRUSTAL_M_S) for samples in channels]
        if self.agc_s:
            channels = [with_agc(samples, max(round(self.agc_s / panel.interval_s), 2)) for samples in channels]
        return replace(panel, channels=tuple(samples.astype(np.float32) for samples in channels))
