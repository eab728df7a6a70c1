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

from benchmarks.repeats import interleaved, spread
from firmware_host.deck_gear._firing_box import TRIGGER
from obsdeck.journals._journal import read_journal
from sim import Bench
from testbeds.terminal import Terminal, equip

SHOTS = int(sys.argv[1]) if len(sys.argv) > 1 else 70  # in each round
CONTROLLERS = 2
sys.setswitchinterval(1e-5)  # so that the simulated boxes do not keep each other from reading the clock


def statistics_ms(errors_ms):
    """The median, the 99th percentile and the worst of their sizes."""
    return np.percentile(np.abs(errors_ms), [50, 99, 100])


def tap(near, far, stamps):
    while True:
        ready = select.select([near, far], [], [])[0]
        heard_ns = time.time_ns()
        for end in ready:
            data = os.read(end, 4096)
            os.write(near + far - end, data)
            if end == near and TRIGGER in data:
                stamps.put(heard_ns)


def tapped(cruise, port):
    """Points the cruise at a tap on `port`, and returns the queue of its stamps."""
    (near, other) = os.openpty()
    far = os.open(port, os.O_RDWR | os.O_NOCTTY)
    stamps = multiprocessing.SimpleQueue()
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


def controllers():
    """The statistics of one round's errors: at the simulated boxes, and at the taps."""
    with tempfile.TemporaryDirectory() as folder, contextlib.ExitStack() as stack:
        rigs = []
        taps = []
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
        errors_ms = []
        tapped_ms = []
        skipped = []
        for (cruise, box), (stamps, ahead_ns) in zip(rigs, taps, strict=True):
            entries = read_journal(cruise.shot_journal)[0]
            planned_ms = {entry.fields["shot"]: entry.fields["token"] for entry in entries if entry.kind == "intent"}
            errors_ms += [
                (fired.true_ns - planned_ms[fired.shot] * 1_000_000) / 1e6
                for fired in list(box.triggers)
                if fired.shot in planned_ms
            ]
            while not stamps.empty():
                heard_ns = stamps.get() + ahead_ns
                tapped_ms.append(min(((heard_ns - ms * 1_000_000) / 1e6 for ms in planned_ms.values()), key=abs))
            skipped += [entry.fields for entry in entries if entry.kind == "cancelled"]
    print(f"{len(errors_ms)} triggers; cancelled: {skipped}", flush=True)
    return statistics_ms(errors_ms), statistics_ms(tapped_ms)


if __name__ == "__main__":
    runs = interleaved(ours=controllers, peer=lambda: statistics_ms(sleep_and_write(SHOTS)))
    stamped = {"at the box": runs["ours"][:, 0], "at the tap": runs["ours"][:, 1], "sleep and write": runs["peer"]}
    for name, rounds_ms in stamped.items():
        print("{}: median {}, 99% {}, worst {}".format(name, *(spread(values, "ms") for values in rounds_ms.T)))
    print(f"the tap over the peer, at 99%: {spread(stamped['at the tap'][:, 1] / runs['peer'][:, 1])}")
