"""From the end of a shot's window to its picks on the page, with instruments of 4 channels at 1200 Hz.

Everything shares this machine: simulator, recorders, shot controller, broker, hub, modelling and Chromium. The peer is
the batch route, `gather` then `pick`, on the same archive. Arguments: instruments (16), and shots a round (20).
"""

import shutil
import sys
import tempfile
import threading
import time
from dataclasses import replace
from pathlib import Path

import numpy as np

import shipboard
from benchmarks.process import memory_mb, processor_s
from benchmarks.repeats import beside_a_peer, interleaved, spread
from obsdeck.journals._shot_records import read_fired_shots
from shipboard.deck._folder import BEFORE_S
from shipboard.formats.navigation._geometry import read_geometry
from shipboard.gathers._cut import trace_lengths_s
from sim.demos._crew import Crew
from sim.demos._live_cruise import LiveCruise
from sim.world._operations import Airgun
from sim.world._scenarios import make_operation
from testbeds.browser import page_in

COUNT, SHOTS = (int(given or usual) for given, usual in zip([*sys.argv[1:], "", ""], (16, 20), strict=False))
INSTRUMENT = """rate_hz = 1200
baud = 230400
channels = [{ sensor = "hydrophone" }, { sensor = "geophone", component = "Z" },
    { sensor = "geophone", component = "1" }, { sensor = "geophone", component = "2" }]
"""
# Notes when every row of the overview first shows a shot, and the section has drawn it; and which rows have no pick.
WATCH = """window.shown = {};
window.declined = {};
new MutationObserver(() => {
  const rows = [...document.querySelectorAll("#brief tr")].map((row) => [...row.children].map((td) => td.textContent));
  const shots = rows.map((cells) => +cells[3]);
  for (const cells of rows) if (+cells[3] && !cells[4] && !cells[5]) declined[`${cells[0]} shot ${cells[3]}`] = true;
  const least = Math.min(...shots, +document.getElementById("section-plot").dataset.last || 0);
  if (least && !shown[least]) requestAnimationFrame(() => (shown[least] ??= Date.now()));
}).observe(document.querySelector("main"), { subtree: true, childList: true, attributes: true });"""


def operation():
    world = make_operation("grid", 1, 0).world
    random = np.random.default_rng(0)
    drops_m = random.uniform((-2500, -1500), (2500, 1500), (COUNT, 2))
    placed = {"drops_m": drops_m, "stations_m": world.ocean.on_floor(drops_m + random.normal(0, 50, drops_m.shape))}
    names = tuple(f"S{number:02d}" for number in range(COUNT))
    world = replace(world, names=names, drifts=np.zeros(COUNT), instrument=INSTRUMENT, **placed)
    (airgun := Airgun(world, 0, np.array([(-4000, 0), (-3000, 0), (3000, 0), (3000, 2000), (-30_000, 2000.0)]))).hurry()
    return airgun


def shoot(cruise, samples):
    """Samples are of the time, the shots so far, and the hub's memory and processor time."""
    pid = cruise.deck.process.pid
    work = Crew(cruise, 0, lambda _: None).shoot(fault=False)
    while len(fired := cruise.operation.fired) <= SHOTS + 1:
        cruise.step()
        next(work)
        if len(fired) > len(samples):
            samples.append((time.monotonic(), len(fired), memory_mb(pid, "VmRSS"), processor_s(pid)))


def one_round():
    """The median and the worst delay, the peer's time, and the hub's share of a core and its last memory."""
    with tempfile.TemporaryDirectory() as scratch:
        out = Path(scratch, "cruise")
        samples = []
        with (
            LiveCruise(out, "grid", operation(), autonomous=()) as cruise,
            page_in(shutil.which("chromium"), cruise.url) as page,
        ):
            while not all(unit["in_touch"] for unit in cruise.ask("state")["instruments"]):
                cruise.step()
            page.evaluate(WATCH)
            (crew := threading.Thread(target=shoot, args=(cruise, samples))).start()
            while crew.is_alive():
                page.wait_for_timeout(1000)
            shown_ms, declined = page.evaluate("[shown, declined]")
        shipboard.export_shots(out, out=out / "log")
        tables = {"stations": out / "stations.csv", "shots": out / "log/shots.csv"}
        shots = read_fired_shots(out / "shots/journal.jsonl")[0]
        lengths_s = trace_lengths_s(read_geometry(*tables.values()), BEFORE_S, None)
        delays_s = [
            shown_ms.get(str(shot.shot), np.inf) / 1000 - (shot.time_ns / 1e9 + length_s - BEFORE_S)
            for shot, length_s in zip(shots[:SHOTS], lengths_s, strict=False)
        ]
        began_s = time.perf_counter()
        shipboard.cut_gathers(
            list(out.glob("instruments/*/archive")), **tables, channels="?DH,?HZ", out=out / "gathers"
        )
        shipboard.pick(out / "gathers", phases="P,W,WW", out=out / "picks/picks.csv", figures=False)
        batch_s = time.perf_counter() - began_s
    print("delays:", " ".join(f"{delay_s:.1f}" for delay_s in delays_s))
    print(f"{len(declined)} of {COUNT * SHOTS} traces had neither P nor W at first:", *declined)
    print("hub's memory:", ", ".join(f"{mb:.0f} MB at shot {shot}" for _, shot, mb, _ in samples[4::5]), flush=True)
    core_share = (samples[-1][3] - samples[0][3]) / (samples[-1][0] - samples[0][0])
    return np.median(delays_s), max(delays_s), batch_s, core_share, samples[-1][2]


if __name__ == "__main__":
    median_s, worst_s, batch_s, core_share, hub_mb = interleaved(live=one_round)["live"].T
    beside_a_peer(f"{COUNT} instruments, median delay", median_s, batch_s, "the batch route")
    print(f"worst delay {spread(worst_s, 's')}; hub {spread(100 * core_share, '% of a core')}, {spread(hub_mb, 'MB')}")
