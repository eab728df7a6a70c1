"""Reads the profile table: P velocity, and perhaps S velocity, density and Q, against depth below the seafloor."""

from pathlib import Path

import numpy as np

from obsdeck.basics._errors import InputError
from obsdeck.basics._types import Array
from obsdeck.tables._table import Table, read_table
from shipboard.forward._elastic import ElasticProfile, usual_density_kg_m3, usual_qp, usual_vs_m_s

# A profile that begins deeper than both of these is measured from the sea surface, and is refused.
_SEAFLOOR_WITHIN_M = 50.0
_SEAFLOOR_WITHIN_SHARE = 0.1  # of its last depth

# A profile that reaches each of these velocities, and ends above the matching number, has depths in kilometres.
_GREATEST_VP_M_S = 4000, 5500, 8000
_DEEPEST_KM = 5, 15, 200
_SLOWEST_SEAFLOOR_M_S = 1400.0  # but not if it begins slower than any seafloor

# Values outside these ranges are refused.
_DEPTHS_M = (0, 2e5)
_VP_M_S = (50, 15_000)
_VS_M_S = (0, 10_000)
_SLOWEST_SOLID_VS_M_S = 10  # less than this, but not 0, is km/s
_DENSITIES_KG_M3 = (500, 15_000)
_QP = (1, 1e12)
_QS = (0.5, 1e12)


def _check_depths(table: Table, depth_m: Array, vp_m_s: Array) -> None:
    """Refuses depths that are out of order, that count from the sea surface, or that look like kilometres."""
    table.refuse(np.diff(depth_m, prepend=0) < 0, lambda row: f"depth_m {depth_m[row]:g} is above the row before it")
    if depth_m[0] > max(_SEAFLOOR_WITHIN_M, _SEAFLOOR_WITHIN_SHARE * depth_m[-1]):
        cause = f"begins at {depth_m[0]:g} m; depth_m is below the seafloor, so begin at 0"
        raise InputError(cause, table.path, table.lines[0])
    deepest_km = np.interp(vp_m_s.max(), _GREATEST_VP_M_S, _DEEPEST_KM, left=0)
    if 0 < depth_m[-1] < deepest_km and _SLOWEST_SEAFLOOR_M_S <= vp_m_s[0] < vp_m_s.max():
        raise InputError(
            f"reaches {vp_m_s.max():.0f} m/s within {depth_m[-1]:g} m of the seafloor. If its depths are kilometres, "
            f"name the column depth_km; if not, add a row at {deepest_km + 1:.0f} m or deeper",
            table.path,
            table.lines[-1],
        )


def _check_shear_velocities(table: Table, vs_m_s: Array, vp_m_s: Array) -> None:
    in_km_s = (vs_m_s > 0) & (vs_m_s < _SLOWEST_SOLID_VS_M_S)
    table.refuse(in_km_s, lambda row: f"vs_m_s is {vs_m_s[row]:g}; give metres a second")
    no_bulk_modulus = 4 * vs_m_s**2 >= 3 * vp_m_s**2
    table.refuse(no_bulk_modulus, lambda row: f"vs_m_s {vs_m_s[row]:g} is too near vp_m_s for any solid")


def read_profile(path: Path) -> tuple[ElasticProfile, list[str]]:
    """Reads a profile. Also names the columns that it lacks, which get the values usual for young oceanic crust.

    Empty cells in a column that has any value are interpolated in depth.
    """
    table = read_table(path, "vp_m_s")
    depth_m = table.numbers("depth_m", within=_DEPTHS_M, hint="give metres below the seafloor")
    vp_m_s = table.numbers("vp_m_s", within=_VP_M_S, hint="give metres a second")
    _check_depths(table, depth_m, vp_m_s)
    assumed_columns = []

    def optional_column(name: str, usual: Array, within: tuple[float, float], hint: str = "") -> Array:
        values = table.numbers(name, np.nan, within, hint)
        filled = np.isfinite(values)
        if not filled.any():
            assumed_columns.append(name)
            return usual
        return np.where(filled, values, np.interp(depth_m, depth_m[filled], values[filled]))

    vs_m_s = optional_column("vs_m_s", usual_vs_m_s(vp_m_s), _VS_M_S)
    _check_shear_velocities(table, vs_m_s, vp_m_s)
    density_hint = "give kilograms a cubic metre"
    density_kg_m3 = optional_column("density_kg_m3", usual_density_kg_m3(vp_m_s), _DENSITIES_KG_M3, density_hint)
    qp = optional_column("qp", usual_qp(vp_m_s), _QP)
    qs = optional_column("qs", qp / 2, _QS)
    nodes = np.array([depth_m, vp_m_s, vs_m_s, density_kg_m3, qp, qs])
    if depth_m[0] > 0:  # the first row's values hold up to the seafloor
        seafloor_node = np.append(0, nodes[1:, 0])
        nodes = np.column_stack([seafloor_node, nodes])
    return ElasticProfile(*nodes), assumed_columns
