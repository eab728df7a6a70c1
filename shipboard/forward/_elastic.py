"""A profile with shear velocity, density and Q, and the stack of uniform layers that stands in for it."""

from dataclasses import dataclass

import numpy as np

from obsdeck.basics._types import Array
from shipboard.forward._layers import Profile

# The rock of the models in Christeson's thesis. Each property is linear in Vp between two values, and constant beyond.
_VS_RAMP_VP_M_S = (2650, 4180)
_VS_OVER_VP = (0.2, 0.535)
_Q_RAMP_VP_M_S = (4900, 5100)
_INVERSE_QP = (1 / 25, 1 / 500)

# How finely a gradient is cut into uniform layers. A step is in the log of velocity, from one layer to the next.
_LARGEST_STEP_P = 0.03
_LARGEST_STEP_S = 0.08
_NEGLIGIBLE_STEP = 2e-4  # layers are not thinned to make steps smaller than this, whatever the wavelength
_LAYERS_PER_WAVELENGTH = 4
_FEWEST_LAYERS_IF_Q_VARIES = 3

_FLUID_VS_M_S = 1.0  # stands in for a shear velocity of zero
_COLLINEAR_TOLERANCE = 1e-5  # relative; a node this near the line between its neighbours is dropped


def usual_density_kg_m3(vp_m_s: Array | float) -> Array:
    """The density of oceanic basalt, 1850 + 0.165 Vp, as Christeson's thesis takes it."""
    return np.asarray(1850 + 0.165 * np.asarray(vp_m_s))


def usual_vs_m_s(vp_m_s: Array) -> Array:
    """Vs as in the thesis's models: a fifth of Vp in the porous lavas, and 0.535 of it from 4.2 km/s on."""
    return np.asarray(vp_m_s * np.interp(vp_m_s, _VS_RAMP_VP_M_S, _VS_OVER_VP))


def usual_qp(vp_m_s: Array) -> Array:
    """Qp as in the thesis's models: 25 in layer 2A, and 500 in the dikes."""
    return np.asarray(1 / np.interp(vp_m_s, _Q_RAMP_VP_M_S, _INVERSE_QP))


@dataclass(frozen=True)
class Layers:
    """Uniform layers, from the seafloor down. The last is a half-space."""

    thickness_m: Array
    vp_m_s: Array
    vs_m_s: Array
    density_kg_m3: Array
    qp: Array
    qs: Array

    def at(self, omega: complex, reference: float) -> Array:
        """The layers at one angular frequency: rows of thickness, (omega / vp)², (omega / vs)² and rigidity.

        Q is constant and causal (Kjartansson, 1979). With g = arctan(1 / Q) / pi, a velocity v that holds at the
        angular frequency `reference` becomes v cos(pi g / 2) (i omega / reference)^g.
        """
        exponents = np.arctan(1 / np.array([self.qp, self.qs])) / np.pi
        speeds_m_s = np.array([self.vp_m_s, self.vs_m_s])
        vp, vs = speeds_m_s * np.cos(np.pi * exponents / 2) * (1j * omega / reference) ** exponents
        return np.array([self.thickness_m, (omega / vp) ** 2, (omega / vs) ** 2, self.density_kg_m3 * vs**2])


def _layer_edges(top: Array, base: Array, thickness_m: float, top_hz: float) -> Array:
    """Where to cut one gradient into uniform layers, as shares of its thickness from 0 to 1.

    `top` and `base` hold Vp, Vs, density, 1 / Qp and 1 / Qs at its ends.
    """
    top_vp, top_vs, _, top_inverse_q, _ = top
    base_vp, base_vs, _, base_inverse_q, _ = base
    rise_p, rise_s = np.abs(np.log(base[:2] / top[:2]))

    for_steps = max(rise_p / _LARGEST_STEP_P, rise_s / _LARGEST_STEP_S)
    for_q = _FEWEST_LAYERS_IF_Q_VARIES if top_inverse_q != base_inverse_q else 1
    for_waves = _LAYERS_PER_WAVELENGTH * thickness_m * top_hz / min(top_vp, base_vp)
    for_waves = min(for_waves, max(rise_p, rise_s) / _NEGLIGIBLE_STEP)
    count = int(np.ceil(max(for_steps, for_q, for_waves)))

    edges: Array = np.linspace(0, 1, count + 1)
    if rise_s > _LARGEST_STEP_S and min(top_vs, base_vs) > _FLUID_VS_M_S:  # thinner where shear waves are slower
        geometric = (np.geomspace(top_vs, base_vs, count + 1) - top_vs) / (base_vs - top_vs)
        edges = (edges + geometric) / 2
    return edges


@dataclass(frozen=True)
class ElasticProfile(Profile):
    """A `Profile` that also has Vs, density and the quality factors at each node."""

    vs_m_s: Array
    density_kg_m3: Array
    qp: Array
    qs: Array

    def with_q(self, bases_m: Array, qp: Array) -> "ElasticProfile":
        """The same rock, with one Qp in each of the layers that `bases_m` divide, and a Qs of half that."""
        nodes = np.array([self.depth_m, self.vp_m_s, self.vs_m_s, self.density_kg_m3])
        depth_m = nodes[0]
        below_all_m = max(*bases_m, self.depth_m[-1], 0) + 1
        edges_m = [0, *bases_m, below_all_m]
        parts = []
        for top_m, base_m, q in zip(edges_m, edges_m[1:], qp, strict=False):
            # The ends are read just inside the layer, in case the profile has a step there.
            top = [np.interp(top_m + 1e-9, depth_m, row) for row in nodes[1:]]
            base = [np.interp(base_m - 1e-9, depth_m, row) for row in nodes[1:]]
            inside = (depth_m > top_m) & (depth_m < base_m)
            layer = np.column_stack([[top_m, *top], nodes[:, inside], [base_m, *base]])
            count = layer.shape[1]
            parts.append(np.vstack([layer, np.full(count, q), np.full(count, q / 2)]))
        return ElasticProfile(*np.hstack(parts))

    def _simplified(self) -> "ElasticProfile":
        """The same profile, without the nodes that lie on a straight line between their neighbours."""
        nodes = np.array(list(vars(self).values()))  # a row for each property; the first is depth
        kept = [0]
        for k in range(1, nodes.shape[1] - 1):
            before = nodes[:, kept[-1]]
            after = nodes[:, k + 1]
            share = (nodes[0, k] - before[0]) / max(after[0] - before[0], 1e-9)
            on_the_line = before + share * (after - before)
            if not np.allclose(on_the_line, nodes[:, k], rtol=_COLLINEAR_TOLERANCE):
                kept.append(k)
        return ElasticProfile(*nodes[:, [*kept, -1]])

    def layers(self, top_hz: float) -> Layers:
        """Uniform layers, thin enough that no frequency up to `top_hz` can tell their steps from a gradient.

        Between nodes it is 1 / Q that is linear.
        """
        profile = self._simplified()
        vs_m_s = np.maximum(profile.vs_m_s, _FLUID_VS_M_S)
        nodes = np.array([profile.vp_m_s, vs_m_s, profile.density_kg_m3, 1 / profile.qp, 1 / profile.qs])
        parts = []
        for k in np.flatnonzero(np.diff(profile.depth_m) > 0):
            gradient_m = profile.depth_m[k + 1] - profile.depth_m[k]
            top = nodes[:, k]
            base = nodes[:, k + 1]
            edges = _layer_edges(top, base, gradient_m, top_hz)
            middles = top[:, None] + (base - top)[:, None] * (edges[1:] + edges[:-1]) / 2
            parts.append(np.vstack([gradient_m * np.diff(edges), middles]))
        half_space = np.append(0, nodes[:, -1])[:, None]
        thickness_m, vp_m_s, vs_m_s, density_kg_m3, inverse_qp, inverse_qs = np.hstack([*parts, half_space])
        return Layers(thickness_m, vp_m_s, vs_m_s, density_kg_m3, 1 / inverse_qp, 1 / inverse_qs)


def usual_rock(profile: Profile) -> ElasticProfile:
    """The profile with the Vs, density and Q of young oceanic crust, which all follow from its Vp."""
    vp_m_s = profile.vp_m_s
    qp = usual_qp(vp_m_s)
    return ElasticProfile(profile.depth_m, vp_m_s, usual_vs_m_s(vp_m_s), usual_density_kg_m3(vp_m_s), qp, qp / 2)
