"""Top-face times in a 19 x 15 x 5 km box of 2.6 km/s plus 1 a second, from a source at the centre of the top.

Each solver gets finer grids until it is within 2.5 ms RMS of the closed form, or takes over 30 s. The peers are in the
`peers` extra; one that is not installed is left out.
"""

from functools import partial

import numpy as np

from benchmarks.repeats import interleaved, seconds, spread
from shipboard.forward._eikonal import march
from testbeds.varied_crusts import arc_s

WITHIN_MS = 2.5
LONGEST_S = 30


def obsdeck(x, y, z, speed):
    range_m = np.hypot(x[:, None], y)
    return lambda: march(x, y, z, 0 * range_m, 1 / speed, np.where(range_m == 0, 0, np.inf))[:, :, 0] * range_m


def fteikpy(x, y, z, speed):
    from fteikpy import Eikonal3D

    cells = np.ascontiguousarray((speed[1:, 1:, 1:] + speed[1:, 1:, :-1]).transpose(2, 0, 1) / 2)
    return lambda: Eikonal3D(cells, [z[1]] * 3, (0, x[0], y[0])).solve((0.0, 0.0, 0.0)).grid[0]


def pykonal(x, y, z, speed):
    from pykonal.solver import PointSourceSolver

    def solve():
        solver = PointSourceSolver(coord_sys="cartesian")
        solver.velocity.min_coords = (0, 0, 0)
        solver.velocity.node_intervals = [z[1]] * 3
        solver.velocity.npts = speed.shape
        solver.velocity.values = speed
        solver.src_loc = np.array([-x[0], -y[0], 0.0])
        solver.solve()
        return solver.traveltime.values[:, :, 0]

    return solve


def scikit_fmm(x, y, z, speed):
    import skfmm

    radius_m = 1.5 * z[1]
    distance_m = np.sqrt(sum(axis**2 for axis in np.ix_(x, y, z)))
    start_s = np.minimum(distance_m[:, :, 0], radius_m) / 2600
    return lambda: (
        skfmm.travel_time(distance_m - radius_m, speed, [float(z[1])] * 3)[:, :, 0] * (distance_m[:, :, 0] > radius_m)
        + start_s
    )


def ttcrpy(x, y, z, speed):
    from ttcrpy.rgrid import Grid3d

    def solve():
        grid = Grid3d(x, y, z, cell_slowness=False, method="FSM", tt_from_rp=False)
        grid.raytrace(np.zeros((1, 3)), np.array([[z[1], 0, 0]]), 1 / speed)
        return grid.get_grid_traveltimes()[:, :, 0]

    return solve


def on_a_fine_enough_grid(solver):
    """The solver, ready to run, with its grid's step and its error."""
    for step_m in (250.0, 125.0, 62.5):
        x, y, z = (np.arange(low, high + 1, step_m, float) for low, high in ((-9500, 9500), (-7500, 7500), (0, 5000)))
        solve = solver(x, y, z, np.tile(2600 + z, (len(x), len(y), 1)))
        error_ms = 1000 * np.sqrt(np.mean((solve() - arc_s(np.hypot(x[:, None], y))) ** 2))
        if error_ms < WITHIN_MS or step_m == 62.5 or 8 * seconds(solve) > LONGEST_S:
            break
    return solve, step_m, error_ms


def main():
    jobs = {}
    for solver in (obsdeck, fteikpy, pykonal, scikit_fmm, ttcrpy):
        try:
            solve, step_m, error_ms = on_a_fine_enough_grid(solver)
        except ImportError as error:
            print(f"{solver.__name__}: {error}")
            continue
        jobs[f"{solver.__name__}, {error_ms:.2f} ms on {step_m:g} m"] = partial(seconds, solve)
    times_s = interleaved(**jobs)
    ours_s = next(iter(times_s.values()))
    for name, taken_s in times_s.items():
        print(f"{name}: {spread(taken_s, 's')}, {spread(taken_s / ours_s, 'times')} obsdeck's")


if __name__ == "__main__":
    main()
