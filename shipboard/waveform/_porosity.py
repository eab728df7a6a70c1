"""Porosity and permeability of basaltic crust, from P velocity alone."""

import numpy as np

from obsdeck.basics._types import Array

_WATER_M_S = 1500.0
_FRESH_BASALT_M_S = 6000.0
_SLOWEST_M_S = 3500.0  # slower rock may be sediment, or young lava whose porosity the time average doubles
VALID_M_S = _SLOWEST_M_S, _FRESH_BASALT_M_S

RELATIONS = {
    "porosity": "Wyllie's time average of water at 1500 m/s and basalt at 6000 m/s",
    "permeability": "Carlson (2014): log10 of square metres is the lesser of -7.4 - 1.3 Vp and 7 - 4 Vp, in km/s",
}


def _nan_outside_range(vp_m_s: Array) -> Array:
    valid = (vp_m_s >= _SLOWEST_M_S) & (vp_m_s <= _FRESH_BASALT_M_S)
    return np.where(valid, vp_m_s, np.nan)


def porosity_percent(vp_m_s: Array) -> Array:
    """Porosity by Wyllie's time average, 100 (1/Vp - 1/Vbasalt) / (1/Vwater - 1/Vbasalt). NaN outside VALID_M_S."""
    excess_slowness = 1 / _nan_outside_range(vp_m_s) - 1 / _FRESH_BASALT_M_S
    return np.asarray(100 * excess_slowness / (1 / _WATER_M_S - 1 / _FRESH_BASALT_M_S))


def log_permeability(vp_m_s: Array) -> Array:
    """The log to base 10 of permeability in m², after Carlson (2014). NaN outside VALID_M_S.

    The line for lavas gives way to that for dikes where the two cross.
    """
    vp_km_s = _nan_outside_range(vp_m_s) / 1000
    lavas = -7.4 - 1.3 * vp_km_s
    dikes = 7 - 4 * vp_km_s
    return np.asarray(np.minimum(lavas, dikes))
