"""The demo's errors against the truth over five seeds, and the time of a first run with nothing compiled.

The argument is the scenario, by default ring. The peer is the same run once its kernels are compiled.
"""

import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import sim
from benchmarks.repeats import beside_a_peer, interleaved, seconds


def run_s(scenario, folder, compiled):
    caches = folder / "caches"
    if not compiled:
        shutil.rmtree(caches, ignore_errors=True)
    command = [sys.executable, "-m", "obsdeck", "demo", "--scenario", scenario, "--out", folder / "cruise"]
    environment = os.environ | {"NUMBA_CACHE_DIR": f"{caches}/numba", "MPLCONFIGDIR": f"{caches}/matplotlib"}
    return seconds(subprocess.run, command, env=environment, check=True, capture_output=True)


def main(scenario, folder):
    runs = interleaved(first=lambda: run_s(scenario, folder, False), second=lambda: run_s(scenario, folder, True))
    beside_a_peer("first run", runs["first"], runs["second"], "the second")
    for seed in range(1, 6):
        errors = sim.demo(folder / "cruise", scenario=scenario, seed=seed)
        print(seed, {name: round(value, 4) for name, value in errors.items() if isinstance(value, float)})


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(sys.argv[1] if len(sys.argv) > 1 else "ring", Path(scratch))
