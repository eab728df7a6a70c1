"""The traces of a waveform inversion, and where on the line they lie."""

from dataclasses import dataclass

import numpy as np

from obsdeck.basics._types import Array
from shipboard.experiment._tables import Rows
from shipboard.forward._grid_model import GridModel
from shipboard.forward._grid_times import GridTimes, Pairs, grid_times
from shipboard.ocean._sound_speed import SoundSpeed

_DOMINANT_OF_TOP = 0.7  # the dominant frequency of filtered data is at most this share of the filter's top


@dataclass(frozen=True)
class Traces(Rows):
    """A row for each trace. Times count from the shot.

    By reciprocity, each `source` is a station or a shot, whichever are fewer, and the other end is the receiver. Places
    are along the line and below the sea surface. `samples` start at `start_s`, and are of no use after `until_s`.
    """

    source: Array
    source_m: Array
    receiver_m: Array
    pick_s: Array
    until_s: Array
    start_s: Array
    samples: Array

    def greatest_range_m(self) -> float:
        return float(np.abs(self.receiver_m[:, 0] - self.source_m[:, 0]).max())


@dataclass(frozen=True)
class Survey:
    """The data of an inversion. `pairs` has the ends of the same traces, for tracing rays.

    The data's power lies within `band_hz`, and half of it under `median_hz`. They are of `vertical` motion, or else of
    pressure.
    """

    traces: Traces
    pairs: Pairs
    interval_s: float
    band_hz: tuple[float, float]
    median_hz: float
    vertical: bool
    water: SoundSpeed

    def rays(self, model: GridModel, nodes: tuple[Array, Array, Array] | None = None) -> GridTimes:
        return grid_times(model, self.water, self.pairs, nodes)


def period_s(median_hz: float, top_hz: float) -> float:
    """The dominant period of the data, once they are filtered to `top_hz`."""
    return 1 / min(median_hz, _DOMINANT_OF_TOP * top_hz)


def spectra(samples: Array, interval_s: float, start_s: Array, omega: Array) -> Array:
    """The Fourier transforms of traces that begin at `start_s`, at any angular frequencies, with time 0 at the shot."""
    since_start_s = np.arange(samples.shape[1]) * interval_s
    kernel = np.exp(-1j * np.outer(since_start_s, omega))
    return np.asarray(samples @ kernel * np.exp(-1j * omega * start_s[:, None]) * interval_s)
