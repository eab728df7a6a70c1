"""The Fourier-Bessel series that turns plane waves into the field of a point source.

Its terms are the modes of a cylinder of radius R, which is too wide for the echo from its wall to arrive in time.
With z_n the zeros of J0, term n has the wavenumber k_n = z_n / R and the weight 2 / (R J1(z_n))².
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from obsdeck.basics._types import Array

NEGLIGIBLE_DECAY = 12.0  # a wave that is damped by e to this power is left out
_CUT_OFF_MARGIN_PER_M = 0.01  # added to the wavenumber at which that happens in the water
_TAPER_START = 1.1  # over the wavenumber of the slowest wave
_TAPER_RADIANS = 40.0  # the taper's width, as the change of phase along the shortest path
_TAPER_STEEPNESS = 1.5
_NEWTON_STEPS = 3  # towards each zero of J0
_ROWS_AT_ONCE = 4096  # of a Bessel table, which is computed in double precision and stored in single


@dataclass(frozen=True)
class Wavenumbers:
    """The series for one record, up to the angular frequency `top_omega`.

    `lowest_m` is the least of source height plus receiver height, and `nearest_m` the shortest path by way of the
    seafloor. Waves slower than `slowest_m_s` are tapered away.
    """

    radius_m: float
    slowest_m_s: float
    water_m_s: float
    lowest_m: float
    nearest_m: float
    top_omega: float

    def _taper_limits(self, omega: float) -> tuple[float, float]:
        """The wavenumbers at which the taper begins and ends.

        High above the seafloor the terms die out by themselves, and the series is simply cut off. Near it they do not.
        """
        decay_per_m = NEGLIGIBLE_DECAY / max(self.lowest_m, 1e-9)
        died_out = math.hypot(omega / self.water_m_s, decay_per_m) + _CUT_OFF_MARGIN_PER_M
        begins = _TAPER_START * omega / self.slowest_m_s
        ends = begins + _TAPER_RADIANS / max(self.nearest_m, 1.0)
        if died_out < ends:
            return died_out, died_out
        return begins, ends

    def __len__(self) -> int:
        _, highest = self._taper_limits(self.top_omega)
        return int(highest * self.radius_m / np.pi) + 2

    @cached_property
    def _terms(self) -> tuple[Array, Array]:
        """The wavenumber and the weight of every term."""
        zeros = (np.arange(len(self)) + 0.75) * np.pi  # their asymptotic values
        for _ in range(_NEWTON_STEPS):
            zeros += special.j0(zeros) / special.j1(zeros)
        return zeros / self.radius_m, 2 / (self.radius_m * special.j1(zeros)) ** 2

    def at(self, omega: float) -> tuple[Array, Array]:
        """The wavenumbers that one frequency needs, in radians a metre, and their tapered weights."""
        begins, ends = self._taper_limits(omega)
        wavenumbers, weights = self._terms
        count = np.searchsorted(wavenumbers, ends)
        wavenumbers = wavenumbers[:count]
        share = ((wavenumbers - begins) / max(ends - begins, 1e-12)).clip(1e-6, 1 - 1e-6)
        taper = special.expit(_TAPER_STEEPNESS * (1 / share - 1 / (1 - share)))
        return wavenumbers, weights[:count] * taper

    def bessel(self, range_m: Array) -> Array:
        """Tables of J0 and J1 of wavenumber times range, with a row for each term and a column for each range."""
        wavenumbers, _ = self._terms
        tables = np.empty((2, len(self), len(range_m)), np.float32)
        for table, function in zip(tables, (special.j0, special.j1), strict=True):
            for first in range(0, len(table), _ROWS_AT_ONCE):
                rows = slice(first, first + _ROWS_AT_ONCE)
                table[rows] = function(wavenumbers[rows, None] * range_m)
        return tables
