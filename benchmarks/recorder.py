"""Processor and memory of the recorder with 4 channels at 1200 Hz.

First in real time over a pseudo-terminal, beside a bare pyserial loop that only copies the bytes to a file. Then for 24
hours of virtual time, to show that memory stays flat.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks.process import memory_mb, processor_s
from benchmarks.repeats import REPEATS, spread
from sim import Bench
from testbeds.recorder_rig import RATES_HZ, Rig, write_cruise

SECONDS = 20  # of each round
RATES = {"board": (1200,) * 4, "earthdata": (1200,) * 4, "gcf": (1000,) * 4}
PEER = """
import os, sys, serial
port, file = serial.Serial(sys.argv[1], 230400, timeout=0.05), open(sys.argv[2], "wb", 0)
while True:
    for _ in range(10):
        file.write(port.read(65536))
    os.fsync(file.fileno())
"""


with tempfile.TemporaryDirectory() as scratch, Bench(Path(scratch, "ports")) as bench:
    commands = {
        "bare pyserial": ["-c", PEER, bench.digitizer("earthdata", "peer", RATES["earthdata"]), f"{scratch}/raw"]
    }
    for driver in RATES_HZ:
        cruise = write_cruise(
            Path(scratch, driver), driver, bench.digitizer(driver, driver, RATES[driver]), RATES[driver]
        )
        commands[driver] = ["-m", "obsdeck", "record", cruise.root]
    running = {
        name: subprocess.Popen([sys.executable, *command], stdout=subprocess.DEVNULL)
        for name, command in commands.items()
    }
    time.sleep(10)
    marks_s = []
    for number in range(REPEATS + 1):
        time.sleep(SECONDS if number else 0)
        marks_s.append([processor_s(process.pid) for process in running.values()])
    used = dict(zip(running, np.diff(marks_s, axis=0).T / SECONDS, strict=True))
    for name, process in running.items():
        share = spread(100 * used[name], "% of a core")
        ratio = spread(used[name] / used["bare pyserial"], "times")
        print(f"{name}: {share}, {ratio} the peer; {memory_mb(process.pid, 'VmHWM'):.0f} MB at most", flush=True)
        process.terminate()
        process.wait()

with tempfile.TemporaryDirectory() as scratch:
    os.fsync = lambda _: None
    rig = Rig(Path(scratch), rates_hz=RATES["board"])
    rig.step_s = 0.5
    for hour in range(1, 25):
        rig.run(3600)
        if hour in (1, 2, 6, 12, 24):
            print(f"hour {hour}: {memory_mb('self', 'VmRSS'):.1f} MB, the simulator included")
