"""Seismograms of a line source, in physical units.

The line is made of point sources, one a metre, each of whose pressure at 1 m is the pulse of `source_spectrum`.
"""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from obsdeck.basics._types import Array
from shipboard.forward._reflectivity import source_spectrum
from shipboard.forward.waves._medium import WATER_KG_M3
from shipboard.forward.waves._mesh import Mesh
from shipboard.forward.waves._solver import Points, Run

_PADDING_PERIODS = 6  # at the band's lower corner, in which the pulse dies away before it can wrap round


def drive(mesh: Mesh, band_hz: tuple[float, float], steps: int, vertical: bool) -> Array:
    """The source term of each step, as a column, such that a run's traces are pressure from the shot's instant on.

    A point source whose pressure at 1 m is P injects volume at the rate 4 pi P / (i omega density). By reciprocity, a
    `vertical` source gives the upward velocity that it would sense from a shot at each receiver.
    """
    size = fft.next_fast_len(steps + int(_PADDING_PERIODS / band_hz[0] / mesh.step_s), True)
    omega = 2 * np.pi * fft.rfftfreq(size, mesh.step_s)[1:]
    delay_s = mesh.step_s * (1.0 if vertical else 0.5)  # the traces are sampled this long after the drive acts
    spectrum = 4 * np.pi / WATER_KG_M3 * source_spectrum(band_hz, omega) / (1j * omega) * np.exp(-1j * omega * delay_s)
    volume_rate = fft.irfft(np.append(0, spectrum), size)[:steps] / mesh.step_s
    sign = -1 if vertical else 1
    return np.asarray(sign * 8 / 9 / mesh.spacing_m * volume_rate[:, None])  # 8/9 undoes the medium's 9/8


@dataclass(frozen=True)
class Shot:
    """All that a worker needs for one run. It records `samples` samples, one `every` so many time steps."""

    mesh: Mesh
    medium: Array
    source: Points
    receivers: Points
    band_hz: tuple[float, float]
    every: int
    samples: int

    def start(self) -> Run:
        pulse = drive(self.mesh, self.band_hz, self.every * self.samples, bool(self.source.vertical))
        return Run(self.mesh, self.medium, self.source, pulse, self.receivers, self.every)


def seismograms(shot: Shot, threads: int = 1) -> Array:
    """A trace for each receiver, from the shot's instant on: pressure in Pa, or upward velocity in m/s."""
    traces = shot.start().finish(threads)
    vertical = np.broadcast_to(shot.receivers.vertical, len(traces))
    if vertical.any():  # velocities are sampled half a step early
        change_per_sample = np.gradient(traces[vertical], axis=1)
        traces[vertical] += change_per_sample * (0.5 / shot.every)
    return traces
