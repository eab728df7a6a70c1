"""What a tomogram's rays can resolve, and which anisotropy they prefer. Both are linearised about the final model."""

from dataclasses import dataclass, replace

import numpy as np

from obsdeck.basics._types import Array
from shipboard.forward._grid_model import as_harmonics
from shipboard.tomography._tomography import Tomogram, linearised

_LEAST_CHECKER_PERCENT = 5.0
_CHECKER_LAYERS = 5  # the height of a square
_CHECKER_SHARPNESS = 3  # each axis's pattern is tanh of this times a sine, which squares it off

# The anisotropies that a scan tries.
SCAN_PERCENT = np.arange(0, 20.1, 0.5)
SCAN_AZIMUTH_DEG = np.arange(0, 180, 5.0)
_SCAN_BASES = 0.15, 0.25, 0.4, 0.6, 1.0, 4.0  # of the depth that the deep rays reach
_DEEP_RAYS_PERCENTILE = 95  # of the turning depths


@dataclass(frozen=True)
class Resolution:
    """The derivative weight sum, a checkerboard, and that checkerboard as it was recovered, on one grid.

    The derivative weight sum is the length of ray that a node has a share in. The checkerboards are in percent of
    velocity.
    """

    weight_sum_m: Array
    checkers: Array
    recovered: Array


def _checkerboard(nodes: tuple[Array, Array, Array], width_m: float, percent: float) -> Array:
    x_m, y_m, depth_m = nodes
    squares_x = (x_m - x_m[0]) / width_m
    squares_y = (y_m - y_m[0]) / width_m
    if len(y_m) == 1:  # a line runs through the middle of its squares
        squares_y += 0.5
    squares_down = (np.arange(len(depth_m)) + 1) / _CHECKER_LAYERS
    patterns = [
        np.tanh(_CHECKER_SHARPNESS * np.sin(np.pi * squares)) for squares in (squares_x, squares_y, squares_down)
    ]
    along_x, along_y, down = np.ix_(*patterns)
    return np.asarray(percent * along_x * along_y * down)


def resolution(tomogram: Tomogram, checker_m: float) -> Resolution:
    """The derivative weight sum and a checkerboard test, on the inversion's nodes.

    The checkerboard is at least as strong as the model's own anomalies. Its times have the residuals for noise, with
    random signs, and are inverted with the final damping.
    """
    unknowns = tomogram.unknowns
    best = tomogram.best
    nodes = unknowns.layout.nodes
    log_slowness, _, _ = unknowns.changes(best.values)
    anomaly_percent = 100 * np.std(log_slowness, axis=(0, 1)).mean()
    checkers = _checkerboard(nodes, checker_m, max(_LEAST_CHECKER_PERCENT, round(anomaly_percent)))

    noise_s = np.random.default_rng(0).choice([-1, 1], len(best.residual_s)) * best.residual_s
    with linearised(tomogram.observed, unknowns, best) as system:
        delay_s = system.through_nodes(-checkers / 100) + noise_s
        values = system.fitted(system.weight * delay_s, tomogram.damping)
        weight_sum_m = system.onto_nodes(best.used) * best.model.on(*nodes).vp_m_s
    recovered_log_slowness, _, _ = unknowns.changes(values)
    return Resolution(weight_sum_m, checkers, -100 * recovered_log_slowness)


def depth_taper(depth_m: Array, base_m: float) -> Array:
    """1 down to half of `base_m`, and then falling linearly to 0 at `base_m`."""
    return np.asarray(np.clip(2 - 2 * depth_m / base_m, 0, 1))


def scan_anisotropy(tomogram: Tomogram) -> tuple[Array, Array]:
    """A grid search over anisotropy that has one percent and one fast azimuth, and tapers out at a base.

    Returns the bases that were tried, and the misfit by base, percent and azimuth. That is the penalised misfit once
    the velocities have adjusted, against 1 without anisotropy. `tomogram` was solved with free anisotropy, so that its
    rays are near the true ones.

    Let R d be what the damped isotropic inversion leaves unfitted of the weighted delays d. Its penalised misfit is
    then d · R d. An anisotropy a = (A, B) explains the delays H a, which leaves (d - H a) · R (d - H a). That is a
    quadratic in a, so two inversions for each base give every percent and azimuth.
    """
    best = tomogram.best
    depth_m = tomogram.unknowns.layout.nodes[2]
    deep_m = np.percentile(best.rays.turning_m, _DEEP_RAYS_PERCENTILE) + depth_m[1]
    bases_m = np.multiply(_SCAN_BASES, deep_m)
    percent, azimuth_deg = np.meshgrid(SCAN_PERCENT, SCAN_AZIMUTH_DEG, indexing="ij")
    candidates = as_harmonics(percent.ravel(), azimuth_deg.ravel())

    with linearised(tomogram.observed, tomogram.unknowns, best) as system:
        data = system.weight * best.residual_s + system.forward(best.values)  # the delays from the starting model

    misfits = []
    with linearised(tomogram.observed, replace(tomogram.unknowns, anisotropic=False), best) as isotropic:

        def unfitted(delays: Array) -> Array:
            return np.asarray(delays - isotropic.forward(isotropic.fitted(delays, tomogram.damping)))

        isotropic_misfit = data @ unfitted(data)
        for base_m in bases_m:
            # The weighted delay of each pick for a unit A, and for a unit B.
            unit_delays = -isotropic.weight * np.einsum("pkh,k->hp", isotropic.harmonics, depth_taper(depth_m, base_m))
            unit_unfitted = np.array([unfitted(delays) for delays in unit_delays])
            linear = 2 * candidates @ (unit_unfitted @ data)
            quadratic = np.sum(candidates @ (unit_unfitted @ unit_delays.T) * candidates, axis=1)
            misfits.append(isotropic_misfit - linear + quadratic)
    return bases_m, np.reshape(misfits, (len(bases_m), *percent.shape)) / isotropic_misfit
