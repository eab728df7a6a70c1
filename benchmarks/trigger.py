"""Error of the software trigger across a pseudo-terminal, in real time.

Two controllers run side by side, each with its live view. A tap in a process of its own stamps each trigger on its way
to the simulated box, whose own stamps also wait for the rest of the simulator. The peer is a plain sleep and write.
"""

import contextlib
import multiprocessing
import os
import select
import sys
import tempfile
import threading
import time
import tty
from pathlib import Path

import numpy as np

from firmware_host._firing_box import TRIGGER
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


def tap(near, far, stamps):
    while True:
        ready, heard_ns = select.select([near, far], [], [])[0], time.time_ns()
        for end in ready:
            data = os.read(end, 4096)
            os.write(near + far - end, data)
            if end == near and TRIGGER in data:
                stamps.put(heard_ns)


def tapped(cruise, port):
    """Points the cruise at a tap on `port`, and returns the queue of its stamps."""
    (near, other), far, stamps = os.openpty(), os.open(port, os.O_RDWR | os.O_NOCTTY), multiprocessing.SimpleQueue()
    tty.setraw(other)
    cruise.file.write_text(cruise.file.read_text().replace(str(port), os.ttyname(other)))
    multiprocessing.get_context("fork").Process(target=tap, args=(near, far, stamps), daemon=True).start()
    return stamps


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
    rigs, taps = [], []
    for number in range(CONTROLLERS):
        bench = stack.enter_context(Bench(Path(folder, f"ports{number}")))
        source = f"interval_s = {4 + 0.01 * number + 0.003}\nshortest_interval_s = 3"
        rigs.append(equip(bench, Path(folder, str(number)), "software", source)[:2])
        taps.append((tapped(rigs[-1][0], bench._folder / "firing-box"), bench._ahead_ns))
        terminal = stack.enter_context(Terminal(rigs[-1][0].root))
        terminal.expect(r"ok +key")
        terminal.type("arm\n")
    while sum(len(box.triggers) for _, box in rigs) < SHOTS:
        time.sleep(1)
    errors_ms, tapped_ms, skipped = [], [], []
    for (cruise, box), (stamps, ahead_ns) in zip(rigs, taps, strict=True):
        entries = read_journal(cruise.shot_journal)[0]
        planned_ms = {entry.fields["shot"]: entry.fields["token"] for entry in entries if entry.kind == "intent"}
        errors_ms += [
            (one.true_ns - planned_ms[one.shot] * 1_000_000) / 1e6
            for one in list(box.triggers)
            if one.shot in planned_ms
        ]
        while not stamps.empty():
            heard_ns = stamps.get() + ahead_ns
            tapped_ms.append(min(((heard_ns - ms * 1_000_000) / 1e6 for ms in planned_ms.values()), key=abs))
        skipped += [entry.fields for entry in entries if entry.kind == "cancelled"]
describe("obsdeck, at the simulated box", errors_ms)
ours, peer = describe("obsdeck, at the tap", tapped_ms), describe("sleep and write", sleep_and_write(SHOTS))
print(f"cancelled: {skipped}; ratio to the peer at 99%: {ours / peer:.2f}")
