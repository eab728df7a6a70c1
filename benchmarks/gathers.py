"""Cutting gathers beside ObsPy's windowed reads, its memory as the archive grows, and picking beside ObsPy's AIC."""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import obspy
from obspy.clients.filesystem.sds import Client
from obspy.signal.trigger import aic_simple

import shipboard
from obsdeck._archive import ArchiveWriter
from obsdeck._channels import StreamId
from obsdeck._mseed import Block
from obsdeck._time import DAY, SECOND, format_time, parse_time
from shipboard.formats._segy_writer import write_segy
from tests.lab import records
from tests.support import write_csv

START_NS, RATE_HZ, SHOTS = parse_time("2027-03-01"), 200, 1000
MEASURE = """
import atexit, obsdeck._cli
atexit.register(lambda: print(open("/proc/self/status").read()))
obsdeck._cli.main()
"""


def timed(function):
    began = time.perf_counter()
    function()
    return time.perf_counter() - began


def add_days(folder, days):
    writer = ArchiveWriter(folder, None)
    for day in days:
        counts = np.random.default_rng(day).normal(0, 500, 86_400 * RATE_HZ).astype(np.int32)
        writer.add(Block(StreamId("XX", "S1", "00", "EDH"), START_NS + day * DAY, RATE_HZ, counts))
        writer.sync(everything=True)


with tempfile.TemporaryDirectory() as scratch:
    folder, times_ns = Path(scratch), START_NS + np.arange(1, SHOTS + 1) * 80 * SECOND + 1_234_567
    stations = write_csv(folder / "stations.csv", station=["S1"], x_m=0, y_m=0, depth_m=2000)
    shots = write_csv(
        folder / "shots.csv",
        shot=np.arange(SHOTS),
        x_m=np.arange(SHOTS),
        y_m=0,
        depth_m=9,
        time=list(map(format_time, times_ns)),
    )
    add_days(archive := folder / "archive", [0])
    cut, client = shipboard.cut_gathers, Client(str(archive))
    ours_s = timed(lambda: cut(archive, stations=stations, shots=shots, length_s=20, out=folder / "out"))
    starts = [obspy.UTCDateTime(ns=int(time_ns)) - 1 for time_ns in times_ns]
    peer_s = timed(lambda: [client.get_waveforms("XX", "S1", "00", "EDH", start, start + 20) for start in starts])
    print(f"cutting {SHOTS} traces of 20 s to SEG-Y: {ours_s:.2f} s, {peer_s / ours_s:.1f} times faster than ObsPy")
    for days in ([], range(1, 20)):
        add_days(archive, days)
        arguments = (
            "gather",
            archive,
            "--stations",
            stations,
            "--shots",
            shots,
            "--length",
            "20",
            "--out",
            folder / "out",
        )
        status = subprocess.run(
            [sys.executable, "-c", MEASURE, *arguments], capture_output=True, text=True, check=True
        ).stdout
        size_mb = sum(path.stat().st_size for path in archive.rglob("*.D.*")) / 1e6
        print(f"archive of {size_mb:.0f} MB: {int(status.partition('VmHWM:')[2].split()[0]) / 1000:.0f} MB of memory")

    for number in range(10):
        gather = records.airgun(np.random.default_rng(number), 1000, 2000)[0]
        gather.headers.station[:] = f"S{number}"
        write_segy(folder / f"S{number}.segy", gather)
    files, pick = sorted(folder.glob("S*.segy")), shipboard.pick
    pick(files[0], out=folder / "warm.csv", phases="P,W,WW", figures=False)
    peer_s = 10 * timed(
        lambda: [aic_simple(trace.data).argmin() for trace in obspy.read(files[0], "SEGY").filter("highpass", freq=3)]
    )
    for phases in ("P", "P,W,WW"):
        ours_s = timed(lambda: pick(files, out=folder / f"{phases}.csv", phases=phases, figures=False))  # noqa: B023
        print(f"picking {phases}: {10_000 / ours_s:.0f} traces a second, {peer_s / ours_s:.1f} times ObsPy's AIC")
