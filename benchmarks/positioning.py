"""Speed of a ranging survey and of a large relocation, each beside SciPy's general least squares."""

import resource
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
from scipy import optimize, sparse

from benchmarks.repeats import beside_a_peer, interleaved, seconds
from shipboard.formats.navigation._site_table import write_sites
from shipboard.ocean._sound_speed import SoundSpeed
from shipboard.positioning._ranging import locate_either_side
from testbeds import straight_rays as cases
from testbeds.tables import column, rms, rows, write_csv


def ranging(random):
    pings, drop_m, _ = cases.ranging(random, 100)
    locate = partial(locate_either_side, pings, drop_m, SoundSpeed.uniform(1500), 30)
    used = np.flatnonzero(locate().used)

    def misfit_s(unknowns, drawn):
        path_m = sum(np.linalg.norm(ship[drawn] - unknowns[:3], axis=1) for ship in (pings.sent_m, pings.heard_m))
        return path_m / unknowns[3] - pings.travel_s[drawn]

    def bootstrap():
        for _ in range(1000):
            optimize.least_squares(misfit_s, [*drop_m, 1500], method="lm", args=(random.choice(used, len(used)),))

    times_s = interleaved(ours=partial(seconds, locate), peer=partial(seconds, bootstrap))
    beside_a_peer("survey with 1000 bootstraps", times_s["ours"], times_s["peer"], "least_squares")


def with_scipy(listed, arrivals):
    """The stations after 25 steps of a robust least squares, which gives no error bars."""
    prior = np.vstack([listed.stations.state, listed.shots.state])
    sigma = np.vstack([listed.stations.sigma, listed.shots.sigma])
    ends = np.column_stack([arrivals.station, arrivals.shot + len(listed.stations)])
    columns = (4 * ends[:, :, None] + np.arange(4)).reshape(-1)

    def residuals(x):
        station, shot = (prior + x.reshape(-1, 4) * sigma)[ends].transpose(1, 0, 2)
        time_s = np.linalg.norm((station - shot)[:, :3], axis=1) / 1490 + station[:, 3] + shot[:, 3]
        return np.append((time_s - arrivals.time_s) / 0.002, x)

    pattern = sparse.csr_array((np.ones(len(columns)), columns, np.arange(0, len(columns) + 1, 8)))
    pattern = sparse.vstack([pattern, sparse.eye_array(prior.size)])
    fit = optimize.least_squares(residuals, np.zeros(prior.size), jac_sparsity=pattern, loss="soft_l1", max_nfev=25)
    return (prior + fit.x.reshape(-1, 4) * sigma)[: len(listed.stations), :2]


def relocation(random, folder):
    stations = [(x, y, 2500, 0) for x in range(0, 20_000, 2000) for y in range(0, 20_000, 2000)]
    shots = np.column_stack([random.uniform(0, 18_000, (10_000, 2)), np.full(10_000, 20), np.zeros(10_000)])
    sigmas = (200, 200, 50, 0.02), (10, 10, 2, 0.005)
    listed, arrivals, true = cases.water_waves(random, stations, shots, *sigmas, 10, blunders=0.02)
    write_sites(folder / "stations.csv", "station", listed.frame, listed.stations)
    write_sites(folder / "shots.csv", "shot", listed.frame, listed.shots)
    write_csv(folder / "picks.csv", **vars(arrivals))
    tables = (word for name in ("stations", "shots", "picks") for word in (f"--{name}", folder / f"{name}.csv"))
    command = [sys.executable, "-m", "obsdeck", "relocate", *tables, "--sound-speed", "1490", "--out", folder / "out"]
    found_m = {}
    times_s = interleaved(
        ours=partial(seconds, subprocess.run, command, check=True, capture_output=True),
        peer=partial(seconds, lambda: found_m.update(least_squares=with_scipy(listed, arrivals))),
    )
    found_m["relocate"] = np.column_stack([column(rows(folder / "out/stations.csv"), name) for name in ("x_m", "y_m")])
    memory_mb = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1000
    beside_a_peer(f"relocate, whole command, in {memory_mb:.0f} MB", times_s["ours"], times_s["peer"], "least_squares")
    for name, positions_m in found_m.items():
        print(f"{name}: stations {rms(np.hypot(*(positions_m - true[0][:, :2]).T)):.1f} m RMS")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        random = np.random.default_rng(1)
        ranging(random)
        relocation(random, Path(scratch))
