"""The exact plane-wave reflection coefficient between two solids, from the Zoeppritz equations."""

from typing import NamedTuple

import numpy as np

from obsdeck.basics._types import Array

_FLUID_VS_M_S = 1e-6  # stands in for a velocity of zero


class Rock(NamedTuple):
    vp_m_s: float
    vs_m_s: float
    density_kg_m3: float


def _vertical_slowness(speed_m_s: float, p: Array) -> Array:
    """cos(angle) / speed, for the horizontal slowness `p`. Past the critical angle, it is the root that decays."""
    return np.asarray(np.sqrt(max(speed_m_s, _FLUID_VS_M_S) ** -2 - p**2 + 0j).conj())


def zoeppritz(above: Rock, below: Rock, angle_deg: Array) -> Array:
    """The P-to-P reflection coefficient at each angle of incidence (Aki and Richards, 1980, equation 5.39).

    It is complex past a critical angle, for time as exp(i omega t). The letters a to h are the book's.
    """
    p = np.sin(np.radians(angle_deg)) / above.vp_m_s
    p_above = _vertical_slowness(above.vp_m_s, p)
    s_above = _vertical_slowness(above.vs_m_s, p)
    p_below = _vertical_slowness(below.vp_m_s, p)
    s_below = _vertical_slowness(below.vs_m_s, p)

    d = 2 * (below.density_kg_m3 * below.vs_m_s**2 - above.density_kg_m3 * above.vs_m_s**2)
    b = below.density_kg_m3 - d * p**2
    c = above.density_kg_m3 + d * p**2
    a = b - above.density_kg_m3
    e = b * p_above + c * p_below
    f = b * s_above + c * s_below
    g = a - d * p_above * s_below
    h = a - d * p_below * s_above
    numerator = (b * p_above - c * p_below) * f - (a + d * p_above * s_below) * h * p**2
    return np.asarray(numerator / (e * f + g * h * p**2))
