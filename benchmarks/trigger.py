"""Error of the software trigger, as the simulated firing box sees it across a pseudo-terminal in real time.

Two controllers run side by side, each with its live view. The peer is a plain sleep and write.
"""

import contextlib
import os
import sys
import tempfile
import threading
import time
from pathlib import Path

import numpy as np

from obsdeck._journal import read_journal
from sim import Bench
from tests.shooting.terminal import Terminal, equip

SHOTS, CONTROLLERS = int(sys.argv[1]) if len(sys.argv) > 1 else 200, 2
sys.setswitchinterval(1e-5)  # so that the simulated boxes do not keep each other from reading the clock


def describe(name, errors_ms):
    size = np.abs(errors_ms)
    most = np.percentile(size, 99)
    print(f"{name}: {len(size)} triggers, median {np.median(size):.3f} ms, 99% {most:.3f}, worst {size.max():.3f}")
    return most


def sleep_and_write(count):
    near, far = os.openpty()
    heard = []
    threading.Thread(
        target=lambda: [heard.append((os.read(near, 9), time.time_ns())[1]) for _ in range(count)], daemon=True
    ).start()
    planned = time.time_ns() + np.arange(1, count + 1) * 50_000_000
    for time_ns in planned:
        time.sleep(max(time_ns - time.time_ns(), 0) / 1e9)
        os.write(far, b"!")
    time.sleep(0.1)
    return (np.array(heard) - planned) / 1e6


with tempfile.TemporaryDirectory() as folder, contextlib.ExitStack() as stack:
    rigs = []
    for number in range(CONTROLLERS):
        bench = stack.enter_context(Bench(Path(folder, f"ports{number}")))
        source = f"interval_s = {4 + 0.01 * number + 0.003}\nshortest_interval_s = 3"
        rigs.append(equip(bench, Path(folder, str(number)), "software", source)[:2])
        terminal = stack.enter_context(Terminal(rigs[-1][0].root))
        terminal.expect(r"ok +key")
        terminal.type("arm\n")
    while sum(len(box.triggers) for _, box in rigs) < SHOTS:
        time.sleep(1)
    errors_ms, skipped = [], 0
    for cruise, box in rigs:
        entries = read_journal(cruise.shot_journal)[0]
        planned_ms = {entry.fields["shot"]: entry.fields["token"] for entry in entries if entry.kind == "intent"}
        errors_ms += [
            (one.true_ns - planned_ms[one.shot] * 1_000_000) / 1e6
            for one in list(box.triggers)
            if one.shot in planned_ms
        ]
        skipped += sum(entry.kind == "cancelled" for entry in entries)
ours, peer = describe("obsdeck", errors_ms), describe("sleep and write", sleep_and_write(SHOTS))
print(f"skipped as late: {skipped}; ratio to the peer at 99%: {ours / peer:.2f}")
