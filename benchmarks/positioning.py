"""Speed of a ranging survey and of a large relocation, each beside SciPy's general least squares."""

import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from scipy import optimize, sparse

from shipboard.formats._geometry import write_sites
from shipboard.ocean._sound_speed import SoundSpeed
from shipboard.positioning._survey import locate_either_side
from tests.lab import cases
from tests.support import column, rms, rows, write_csv


def timed(function):
    began = time.perf_counter()
    return function(), time.perf_counter() - began


random = np.random.default_rng(1)
pings, drop_m, true_m = cases.ranging(random, 100)
locate_either_side(pings, drop_m, SoundSpeed.uniform(1500), 30)
fix, ours_s = timed(lambda: locate_either_side(pings, drop_m, SoundSpeed.uniform(1500), 30))


def resampled():
    drawn = random.choice(np.flatnonzero(fix.used), fix.used.sum())

    def misfit(x):
        return (
            sum(np.linalg.norm(ship[drawn] - x[:3], axis=1) for ship in (pings.sent_m, pings.heard_m)) / x[3]
            - pings.travel_s[drawn]
        )

    return optimize.least_squares(misfit, [*drop_m, 1500], method="lm").x


peer_s = timed(lambda: [resampled() for _ in range(1000)])[1]
print(
    f"survey with 1000 bootstraps: {ours_s:.3f} s, {peer_s / ours_s:.0f} times faster than 1000 calls of least_squares"
)

stations = [(x, y, 2500, 0) for x in range(0, 20_000, 2000) for y in range(0, 20_000, 2000)]
shots = np.column_stack([random.uniform(0, 18_000, (10_000, 2)), np.full(10_000, 20), np.zeros(10_000)])
listed, arrivals, true = cases.water_waves(
    random, stations, shots, (200, 200, 50, 0.02), (10, 10, 2, 0.005), 10, blunders=0.02
)
with tempfile.TemporaryDirectory() as scratch:
    folder = Path(scratch)
    write_sites(folder / "stations.csv", "station", listed.frame, listed.stations)
    write_sites(folder / "shots.csv", "shot", listed.frame, listed.shots)
    write_csv(folder / "picks.csv", **vars(arrivals))
    tables = (word for name in ("stations", "shots", "picks") for word in (f"--{name}", folder / f"{name}.csv"))
    command = [sys.executable, "-m", "obsdeck", "relocate", *tables, "--sound-speed", "1490", "--out", folder / "out"]
    ours_s = timed(lambda: subprocess.run(command, check=True, capture_output=True))[1]
    found = np.column_stack([column(rows(folder / "out/stations.csv"), name) for name in ("x_m", "y_m")])
error_m = rms(np.hypot(*(found - true[0][:, :2]).T))
memory_mb = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1000
print(f"relocate, whole command: {ours_s:.1f} s, {memory_mb:.0f} MB; stations {error_m:.1f} m RMS")

prior, sigma = (
    np.vstack([getattr(own, name) for own in (listed.stations, listed.shots)]) for name in ("state", "sigma")
)
ends = np.column_stack([arrivals.station, arrivals.shot + len(stations)])
columns = (4 * ends[:, :, None] + np.arange(4)).reshape(-1)


def residuals(x):
    station, shot = (prior + x.reshape(-1, 4) * sigma)[ends].transpose(1, 0, 2)
    time_s = np.linalg.norm((station - shot)[:, :3], axis=1) / 1490 + station[:, 3] + shot[:, 3]
    return np.append((time_s - arrivals.time_s) / 0.002, x)


pattern = sparse.csr_array((np.ones(len(columns)), columns, np.arange(0, len(columns) + 1, 8)))
pattern = sparse.vstack([pattern, sparse.eye_array(prior.size)])
fit, peer_s = timed(
    lambda: optimize.least_squares(residuals, np.zeros(prior.size), jac_sparsity=pattern, loss="soft_l1", max_nfev=25)
)
error_m = rms(np.hypot(*((prior + fit.x.reshape(-1, 4) * sigma)[:100] - true[0])[:, :2].T))
print(f"least_squares, 25 steps and no error bars: {peer_s / ours_s:.1f} times as long; stations {error_m:.1f} m RMS")
