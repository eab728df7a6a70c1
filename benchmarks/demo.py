"""The demo's errors against the truth over five seeds, and the time of a first run with nothing compiled."""

import os
import subprocess
import sys
import tempfile
import time

import sim

scenario = sys.argv[1] if len(sys.argv) > 1 else "ring"
with tempfile.TemporaryDirectory() as folder:
    command = [sys.executable, "-m", "obsdeck", "demo", "--scenario", scenario, "--out", f"{folder}/cruise"]
    caches = {"NUMBA_CACHE_DIR": f"{folder}/numba", "MPLCONFIGDIR": f"{folder}/matplotlib"}
    began = time.perf_counter()
    subprocess.run(command, env=os.environ | caches, check=True, capture_output=True)
    print(f"first run: {time.perf_counter() - began:.0f} s")
    for seed in range(1, 6):
        errors = sim.demo(f"{folder}/cruise", scenario=scenario, seed=seed)
        print(seed, {name: round(value, 4) for name, value in errors.items() if isinstance(value, float)})
