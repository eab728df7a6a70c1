"""Stacking a line of 500 shots, migration beside PyLops, and with `scores`, the lens on seeds 21 to 36."""

import sys
import tempfile
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import segyio

import shipboard
from benchmarks.process import apart
from benchmarks.repeats import beside_a_peer, interleaved, seconds, spread
from shipboard.experiment._stacking_velocities import StackingVelocity
from shipboard.experiment._streamer_line import TimeAxis
from shipboard.streamer._kirchhoff import Image, knots, migrate_section
from sim.demos._streamer_demo import lens_scores
from sim.world._streamer import Ridge, Survey
from testbeds import streamer_lines as lines


def plain_stack(path, times):
    """The peer: moveout at one velocity with segyio and NumPy, and nothing else."""
    with segyio.open(path, ignore_geometry=True) as file:
        offset_m = file.attributes(segyio.TraceField.offset)[:]
        total = np.zeros((500 * 6 + 468, times.count))
        for k, trace in enumerate(file.trace):
            total[k // 468 * 6 - k % 468] += np.interp(np.hypot(times.time_s, offset_m[k] / 2000), times.time_s, trace)


def stack(folder):
    """The paper's streamer, with 8 s at 4 ms and four dead channels."""
    offset_m = 200 + 12.5 * np.arange(468)
    times = TimeAxis(0, 0.004, 2000)
    random = np.random.default_rng(0)
    late = lines.pressure(lines.thesis_crust(), offset_m, 2592.5, (5, 30), TimeAxis(3.2, 0.004, 700), 2600)
    gather = np.pad(late / np.abs(late).max(), ((0, 0), (800, 500))).astype("f4")
    live = np.arange(468)[:, None] % 100 != 90
    noisy = lambda _: live * (gather + 0.01 * random.standard_normal(gather.shape, "f4"))  # noqa: E731
    path = lines.write_line(folder / "line.sgy", noisy, 37.5 * np.arange(500), offset_m, times)
    runs = interleaved(
        ours=lambda: apart(shipboard.stack_streamer, path, out=folder / "stack")[:2],
        peer=partial(seconds, plain_stack, path, times),
    )
    time_s, peak_mb = runs["ours"].T
    name = f"stack of {path.stat().st_size / 1e9:.1f} GB, in {spread(peak_mb, 'MB')}"
    beside_a_peer(name, time_s, runs["peer"], "one stack with no cleaning")


def migration():
    """A diffractor, by 60 shots into 120 fixed receivers, onto 240 by 400 points. Ours is on one thread."""
    from pylops.waveeqprocessing import Kirchhoff

    times = TimeAxis(0, 0.004, 500)
    along_m = 12.5 * np.arange(240)
    shot_m = along_m[::4]
    receiver_m = along_m[::2]
    imaged = TimeAxis(0, 0.004, 400)
    path_m = np.hypot(shot_m - 1500, 900)[:, None] + np.hypot(receiver_m - 1500, 900)
    data = lines.ricker(times.time_s - path_m[..., None] / 1500).astype("f4")
    terms = np.repeat(StackingVelocity.constant(imaged, 1500).terms[None, :, knots(imaged)], len(along_m), 0).astype(
        "f4"
    )
    image = Image(along_m, imaged, terms, 1500, np.sin(np.radians(85)), 1)  # every dip, as the peer has
    ends = [np.vstack([x_m, 0 * x_m]) for x_m in (shot_m, receiver_m)]
    wavelet = lines.ricker(0.004 * np.arange(-20, 21))

    def ours():
        return sum(
            migrate_section(gather, at + 0 * receiver_m, receiver_m, times, image)
            for gather, at in zip(data, shot_m, strict=True)
        )

    with warnings.catch_warnings(action="ignore"):
        axes = 750 * imaged.time_s, along_m, times.time_s
        operator = Kirchhoff(*axes, *ends, 1500.0, wavelet, 20, mode="analytic", engine="numba", dtype="float32")
    solvers = {"obsdeck": ours, "PyLops": lambda: operator.H @ data}
    for name, migrate in solvers.items():
        print(f"{name} has the diffractor at", *lines.summit(migrate().reshape(240, 400)))
    times_s = interleaved(**{name: partial(seconds, migrate) for name, migrate in solvers.items()})
    beside_a_peer("migration", times_s["obsdeck"], times_s["PyLops"], "PyLops")


def scores(folder):
    for seed in range(21, 37):
        case = folder / str(seed)
        case.mkdir()
        ridge = Ridge(Survey(), seed)
        ridge.write(case / "line.sgy")
        ridge.write_truth(case / "truth")
        shipboard.migrate_streamer(case / "line.sgy", out=case / "migrated")
        shipboard.ava_streamer(case / "migrated", out=case / "ava")
        print(seed, lens_scores(case / "ava/melt.csv", case / "truth/line.csv"), flush=True)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        if "scores" in sys.argv:
            scores(Path(name))
        else:
            stack(Path(name))
            migration()
