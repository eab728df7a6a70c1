"""The elastic kernel on 960 by 333 cells, beside Devito, which is in the `peers` extra.

Both are float32, fourth order in space, and have a source and a line of receivers. Ours also has absorbing edges.
A cell update is one step of all five fields.
"""

import os
import time

import numpy as np

from benchmarks.repeats import REPEATS, beside_a_peer, interleaved, spread
from shipboard.forward.waves._medium import medium_of
from shipboard.forward.waves._mesh import Mesh
from shipboard.forward.waves._solver import Points, Run
from testbeds.channels import Uniform

SHAPE = 960, 333
STEPS = 1000
ROUNDS = 3 * REPEATS  # each is short
SOURCES_M = np.array([[300.0, 1000.0], [11_700.0, 1000.0]])  # at both ends, so that no column is passed over for long
RECEIVERS_M = np.column_stack([np.linspace(300, 11_700, 100), np.full(100, 900.0)])
PULSE = np.random.default_rng(0).normal(size=(STEPS, 2))


def ours(threads):
    mesh = Mesh((0, 0), (SHAPE[0], 336), 12.5, 0.001, False, 6000, 15)
    medium = medium_of(Uniform(lambda x_m: 0 * x_m, 6000, 3000, 2700), mesh, True)

    def run():
        started = Run(mesh, medium, Points(SOURCES_M), PULSE, Points(RECEIVERS_M))
        started.reach = lambda _: (0, SHAPE[0])  # every column at every step, as the peer
        began = time.perf_counter()
        started.finish(threads)
        return time.perf_counter() - began

    return run


def devito(threads):
    os.environ.update(DEVITO_LOGGING="ERROR")
    import devito as d

    grid = d.Grid(SHAPE, tuple(12.5 * (count - 1) for count in SHAPE), dtype=np.float32)
    v = d.VectorTimeFunction(name="v", grid=grid, space_order=4, time_order=1)
    tau = d.TensorTimeFunction(name="tau", grid=grid, space_order=4, time_order=1)
    lam, mu, b = (d.Function(name=name, grid=grid, space_order=4) for name in ("lam", "mu", "b"))
    lam.data[:] = 2700 * (6000**2 - 2 * 3000**2)
    mu.data[:] = 2700 * 3000**2
    b.data[:] = 1 / 2700
    source, receivers = (
        d.SparseTimeFunction(name=name, grid=grid, npoint=len(points_m), nt=STEPS, coordinates=points_m)
        for name, points_m in (("source", SOURCES_M), ("receivers", RECEIVERS_M))
    )
    source.data[:] = PULSE
    dt = np.float32(0.001)
    strain = d.grad(v.forward)
    stress = lam * d.diag(d.div(v.forward)) + mu * (strain + strain.transpose(inner=False))
    steps = [d.Eq(v.forward, v + dt * b * d.div(tau)), d.Eq(tau.forward, tau + dt * stress)]
    points = source.inject(tau.forward[1, 1], source) + receivers.interpolate(tau[1, 1])
    operator = d.Operator(steps + points, subs=grid.spacing_map, language="openmp" if threads > 1 else "C")

    def run():
        began = time.perf_counter()
        operator.apply(time_M=STEPS - 1, **({"nthreads": threads} if threads > 1 else {}))
        return time.perf_counter() - began

    return run


if __name__ == "__main__":
    for threads in (1, 2):
        solvers = {"obsdeck": ours(threads), "Devito": devito(threads)}
        interleaved(1, **solvers)  # which compiles them
        times_s = interleaved(ROUNDS, **solvers)
        for name, taken_s in times_s.items():
            print(f"{name}, {threads} threads: {spread(np.prod(SHAPE) * STEPS / 1e6 / taken_s, 'million a second')}")
        beside_a_peer(f"{threads} threads", times_s["obsdeck"], times_s["Devito"], "Devito")
