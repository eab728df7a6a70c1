"""Cutting gathers beside ObsPy's windowed reads, its memory as the archive grows, and picking beside ObsPy's AIC."""

import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import obspy
from obspy.clients.filesystem.sds import Client
from obspy.signal.trigger import aic_simple

import shipboard
from benchmarks.repeats import beside_a_peer, interleaved, seconds, spread
from obsdeck.archive._channels import StreamId
from obsdeck.archive._mseed import Block
from obsdeck.archive._writer import ArchiveWriter
from obsdeck.basics._time import DAY, SECOND, format_time, parse_time
from shipboard.formats.traces._segy_writer import write_segy
from testbeds import records
from testbeds.tables import write_csv

START_NS = parse_time("2027-03-01")
RATE_HZ = 200
SHOTS = 1000
MEASURE = """
import atexit, obsdeck._cli
atexit.register(lambda: print(open("/proc/self/status").read()))
obsdeck._cli.main()
"""


def add_days(folder, days):
    writer = ArchiveWriter(folder, None)
    for day in days:
        counts = np.random.default_rng(day).normal(0, 500, 86_400 * RATE_HZ).astype(np.int32)
        writer.add(Block(StreamId("XX", "S1", "00", "EDH"), START_NS + day * DAY, RATE_HZ, counts))
        writer.sync(everything=True)


def peak_mb(*arguments):
    status = subprocess.run([sys.executable, "-c", MEASURE, *arguments], capture_output=True, text=True, check=True)
    return int(status.stdout.partition("VmHWM:")[2].split()[0]) / 1000


def cutting(folder):
    times_ns = START_NS + np.arange(1, SHOTS + 1) * 80 * SECOND + 1_234_567
    numbers = np.arange(SHOTS)
    times = list(map(format_time, times_ns))
    stations = write_csv(folder / "stations.csv", station=["S1"], x_m=0, y_m=0, depth_m=2000)
    shots = write_csv(folder / "shots.csv", shot=numbers, x_m=numbers, y_m=0, depth_m=9, time=times)
    add_days(folder / "small", [0])
    add_days(folder / "large", range(20))
    client = Client(str(folder / "small"))
    starts = [obspy.UTCDateTime(ns=int(time_ns)) - 1 for time_ns in times_ns]
    cut = partial(shipboard.cut_gathers, stations=stations, shots=shots, length_s=20, out=folder / "out")

    def with_obspy():
        for start in starts:
            client.get_waveforms("XX", "S1", "00", "EDH", start, start + 20)

    times_s = interleaved(ours=partial(seconds, cut, folder / "small"), peer=partial(seconds, with_obspy))
    beside_a_peer(f"cutting {SHOTS} traces of 20 s to SEG-Y", times_s["ours"], times_s["peer"], "ObsPy")
    options = "--stations", stations, "--shots", shots, "--length", "20", "--out", folder / "out"
    jobs = {name: partial(peak_mb, "gather", folder / name, *options) for name in ("small", "large")}
    for name, memory_mb in interleaved(**jobs).items():
        size_mb = sum(path.stat().st_size for path in (folder / name).rglob("*.D.*")) / 1e6
        print(f"archive of {size_mb:.0f} MB: {spread(memory_mb, 'MB')} of memory")


def picking(folder):
    for number in range(10):
        gather = records.airgun(np.random.default_rng(number), 1000, 2000)[0]
        gather.headers.station[:] = f"S{number}"
        write_segy(folder / f"S{number}.segy", gather)
    files = sorted(folder.glob("S*.segy"))

    def pick_s(phases):
        (folder / "picks.csv").unlink(missing_ok=True)
        return seconds(shipboard.pick, files, out=folder / "picks.csv", phases=phases, figures=False)

    def with_obspy():
        for trace in obspy.read(files[0], "SEGY").filter("highpass", freq=3):
            aic_simple(trace.data).argmin()

    pick_s("P,W,WW")  # which compiles it
    jobs = {phases: partial(pick_s, phases) for phases in ("P", "P,W,WW")}
    times_s = interleaved(**jobs, peer=lambda: len(files) * seconds(with_obspy))
    for phases in jobs:
        rate = spread(10_000 / times_s[phases], "traces a second")
        beside_a_peer(f"picking {phases}, {rate}", times_s[phases], times_s["peer"], "ObsPy's AIC")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        cutting(Path(scratch))
        picking(Path(scratch))
