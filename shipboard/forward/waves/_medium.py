"""From water and rock to the coefficients of the grid.

A cell that holds several materials gets Backus's (1962) average, so that a boundary acts where it is, and not at the
nearest node. With the P-wave modulus M, Lamé's lambda and the rigidity mu, and <> for a mean over the cell,

    c33 = 1 / <1/M>     c13 = c33 <lambda/M>     c11 = <M - lambda²/M> + c33 <lambda/M>²     c55 = 1 / <1/mu>.

The five quantities whose means are needed are called moments here: density, 1/M, lambda/M, M - lambda²/M and 1/mu.

That average welds what it mixes, but water slips. So at the seafloor each row moves sideways either as water or as
rock, and the rows on either side of it stand for the true thickness of each.
"""

from typing import Protocol

import numpy as np

from obsdeck.basics._types import Array
from shipboard.forward._elastic import usual_vs_m_s
from shipboard.forward.waves._kernel import C33
from shipboard.forward.waves._mesh import Mesh

WATER_KG_M3 = 1030.0

# How far the cell of each field is from the node, in cells along and down.
_NORMAL_STRESS_SHIFT = 0.0, 0.0
_VX_SHIFT = 0.5, 0.0
_VZ_SHIFT = 0.0, 0.5
_SHEAR_STRESS_SHIFT = 0.5, 0.5
SHIFTS = _NORMAL_STRESS_SHIFT, _VX_SHIFT, _VZ_SHIFT, _SHEAR_STRESS_SHIFT

# The moments, in their order. M - lambda²/M is the modulus of a thin plate.
_DENSITY, _INVERSE_M, _LAMBDA_OVER_M, _PLATE_MODULUS, _INVERSE_MU = range(5)

_FLUID_RIGIDITY_PA = 1e-6  # keeps 1/mu finite in a fluid
_LEAST_SOLID_PA = 1  # a rigidity or plate modulus under this is a fluid's
_MOST_VS_OVER_VP = 0.6
_BLEND_POWER = 8  # Vs and its least value are joined as a norm of this order, which is a smooth maximum
_SLICES = 8  # depths in a cell at which the rock is sampled
_COLUMNS_AT_ONCE = 64  # limits the memory that the slices take


class Earth(Protocol):
    """Water over rock, in the plane of the line. x is along it, and z is depth below the sea surface."""

    def floor_m(self, x_m: Array) -> Array: ...

    def water_m_s(self, z_m: Array) -> Array: ...

    def rock(self, x_m: Array, depth_m: Array) -> tuple[Array, Array, Array]:
        """Vp, Vs and density at depths below the seafloor. `depth_m` has a row for each of `x_m`."""


def tied_vs_m_s(vp_m_s: Array, least_m_s: float) -> Array:
    """The usual Vs for this Vp, raised smoothly to `least_m_s`, which is the slowest that the grid can carry."""
    raised_m_s = (usual_vs_m_s(vp_m_s) ** _BLEND_POWER + least_m_s**_BLEND_POWER) ** (1 / _BLEND_POWER)
    return np.asarray(np.minimum(raised_m_s, _MOST_VS_OVER_VP * vp_m_s))


def moments(vp_m_s: Array, vs_m_s: Array | float, density_kg_m3: Array | float) -> Array:
    """The five moments of a material, as a first axis, in SI units."""
    modulus = density_kg_m3 * vp_m_s**2
    rigidity = density_kg_m3 * vs_m_s**2
    lambda_over_m = 1 - 2 * rigidity / modulus
    plate_modulus = modulus * (1 - lambda_over_m**2)
    inverse_mu = 1 / (rigidity + _FLUID_RIGIDITY_PA)
    return np.array(np.broadcast_arrays(density_kg_m3, 1 / modulus, lambda_over_m, plate_modulus, inverse_mu))


def _is_solid(means: Array) -> Array:
    return np.asarray(means[_INVERSE_MU] < 1 / _LEAST_SOLID_PA)


def with_water(rock: Array, water_m_s: Array, under: Array, shift: tuple[float, float]) -> Array:
    """The moments of cells that may hold water, from those of their rock.

    The cells' centres are so many cells `under` the seafloor, and `shift` is the one of SHIFTS that they have.
    """
    under = under + 1e-6  # so that rounding cannot put two rows on opposite sides of a tie
    water = moments(water_m_s[None], 0.0, WATER_KG_M3)
    rock_share = (under + 0.5).clip(0, 1)
    mixed = rock_share * rock + (1 - rock_share) * water

    # Sideways, a row is all water or all rock. A row beside the seafloor is as thick as its material truly is.
    in_rock = under > 0
    in_solid = in_rock & _is_solid(rock)
    thickness = np.where(np.abs(under) < 1, np.abs(under) + 0.5, 1)
    if shift == _VX_SHIFT:
        fluid_density = np.where(in_rock, rock[_DENSITY], WATER_KG_M3)
        mixed[_DENSITY] = np.where(in_solid, rock[_DENSITY] * thickness, fluid_density / thickness)
    mixed[_LAMBDA_OVER_M] = np.where(in_solid, rock[_LAMBDA_OVER_M] * thickness, 1)
    mixed[_PLATE_MODULUS] = in_solid * rock[_PLATE_MODULUS] * thickness
    mixed[_INVERSE_MU] = np.where(under > 0.5, rock[_INVERSE_MU], water[_INVERSE_MU])  # any water frees it of shear
    return np.asarray(mixed)


def scale(mesh: Mesh) -> float:
    """The factor that every coefficient carries: the time step over the spacing, and the 9/8 of the stencil."""
    return 9 / 8 * mesh.step_s / mesh.spacing_m


def coefficients(means: list[Array], mesh: Mesh, elastic: bool) -> Array:
    """The kernel's medium, by column, coefficient and row, from the mean moments in the cells of each of SHIFTS."""
    at_node, at_vx, at_vz, at_shear = means
    _, inverse_m, lambda_over_m, plate_modulus, _ = at_node
    parts = [1 / at_vx[_DENSITY], 1 / at_vz[_DENSITY], 1 / inverse_m]
    if elastic:
        c11 = plate_modulus + lambda_over_m**2 / inverse_m
        c13 = lambda_over_m / inverse_m
        c55 = np.where(_is_solid(at_shear), 1 / at_shear[_INVERSE_MU], 0)
        parts += [c11, c13, c55]
    medium = (scale(mesh) * np.stack(parts, axis=1)).astype(np.float32)
    if mesh.free_surface:  # no stress builds up on the top row
        medium[:, C33:, 0] = 0
    return np.asarray(medium)


def inverses(means: list[Array], elastic: bool) -> Array:
    """Densities, and compliances with their sign changed, in the order of the coefficients.

    The wave equation is linear in these, so the adjoint method gives its gradient by them. What is infinite, as in a
    fluid, is left out.
    """
    at_node, at_vx, at_vz, at_shear = means
    _, inverse_m, lambda_over_m, plate_modulus, _ = at_node
    if not elastic:
        return np.stack([at_vx[_DENSITY], at_vz[_DENSITY], -inverse_m], axis=1)
    s11 = (plate_modulus > _LEAST_SOLID_PA) / np.maximum(plate_modulus, _LEAST_SOLID_PA)
    s33 = inverse_m + lambda_over_m**2 * s11
    s13 = -lambda_over_m * s11
    s55 = at_shear[_INVERSE_MU] * _is_solid(at_shear)
    return np.stack([at_vx[_DENSITY], at_vz[_DENSITY], -s33, -s11, -s13, -s55], axis=1)


def _mean_moments(earth: Earth, mesh: Mesh, nodes_m: Array, shift: tuple[float, float], elastic: bool) -> Array:
    """By moment, column and row, for the cells that lie at `shift` from the columns at `nodes_m`."""
    x_m = nodes_m + shift[0] * mesh.spacing_m
    z_m = mesh.axis_m(1) + shift[1] * mesh.spacing_m
    depth_m = z_m - earth.floor_m(x_m)[:, None]
    slices_m = mesh.spacing_m * ((np.arange(_SLICES) + 0.5) / _SLICES - 0.5)
    sampled_m = (depth_m[:, :, None] + slices_m).reshape(len(x_m), -1).clip(0)
    vp_m_s, vs_m_s, density_kg_m3 = earth.rock(x_m, sampled_m)
    by_slice = moments(vp_m_s, vs_m_s if elastic else 0.0, density_kg_m3)
    rock = by_slice.reshape(len(by_slice), *depth_m.shape, -1).mean(axis=3)
    return with_water(rock, earth.water_m_s(z_m), depth_m / mesh.spacing_m, shift)


def medium_of(earth: Earth, mesh: Mesh, elastic: bool) -> Array:
    """The kernel's medium for an earth, by column, coefficient and row."""
    parts = []
    for nodes_m in np.array_split(mesh.axis_m(0), mesh.shape[0] // _COLUMNS_AT_ONCE + 1):
        means = [_mean_moments(earth, mesh, nodes_m, shift, elastic) for shift in SHIFTS]
        parts.append(coefficients(means, mesh, elastic))
    return np.concatenate(parts)
