"""The commands over pseudo-terminals, in real time. Nothing here depends on how fast the machine is."""

import os
import random
import shutil
import signal
import socket
import subprocess
import sys
import time

import pytest

import instrument
from instrument._recording._store import Store
from obsdeck import RunError
from obsdeck.cruise._cruise import InstrumentFolder
from obsdeck.journals._clock_records import read_clock_records
from testbeds.machine import ROOT, wait_for
from testbeds.recorder_rig import RATES_HZ, assert_gaps_are_reported, journal, traces, write_cruise

# Forks a recorder for each line of input, which spares the start-up of a hundred interpreters.
FORKER = """
import os, sys, instrument
instrument.record
for _ in sys.stdin:
    if (child := os.fork()) == 0:
        instrument.record(sys.argv[1])
        os._exit(0)
    print(child, flush=True)
    print(os.waitpid(child, 0)[1], flush=True)
"""


def start(*arguments, **options):
    return subprocess.Popen(
        [sys.executable, "-m", "obsdeck", *map(str, arguments)], text=True, stdout=subprocess.PIPE, **options
    )


def stored_until_ns(cruise, scratch):
    """What a power cut now would leave."""
    shutil.rmtree(scratch, ignore_errors=True)
    try:
        ends_ns = Store(InstrumentFolder(shutil.copytree(cruise.folder("OBS01").root, scratch))).ends_ns
    except OSError:
        return 0
    return min((end_ns for stream, end_ns in ends_ns.items() if stream.channel[0] != "V"), default=0)


def test_samples_arrive_bit_for_bit_under_corruption_and_unplugging(obsdeck_bench, tmp_path):
    cruises = {
        name: write_cruise(tmp_path / name, name, obsdeck_bench.digitizer(name, name, rates))
        for name, rates in RATES_HZ.items()
    }
    recorders = [start("record", cruise.root) for cruise in cruises.values()]

    def catch_up():
        now_ns = obsdeck_bench.now_ns()
        for cruise in cruises.values():
            wait_for(lambda: stored_until_ns(cruise, tmp_path / "copy") > now_ns)  # noqa: B023

    try:
        catch_up()
        began_ns = obsdeck_bench.now_ns()
        for kind in ("corrupt", "unplug"):
            for name in cruises:
                obsdeck_bench.fault(name, kind, 3)
            time.sleep(3)
            catch_up()
    finally:
        for recorder in recorders:
            recorder.terminate()
    assert [(recorder.communicate()[0].count("is lost") > 0, recorder.returncode) for recorder in recorders] == [
        (True, 0)
    ] * 3
    for cruise in cruises.values():
        runs = traces(cruise.folder("OBS01").archive)
        assert_gaps_are_reported(cruise, runs)
        assert [len(stream) for stream in runs.values()] == [1] * 4
        assert all(run.stats.starttime.ns < began_ns < run.stats.endtime.ns - 5e9 for (run,) in runs.values())


def test_a_hundred_kills_leave_a_whole_archive(obsdeck_bench, tmp_path):
    cruise = write_cruise(tmp_path, "board", obsdeck_bench.digitizer(), extra="flush_s = 0.1")
    instrument.record(tmp_path, duration_s=3)
    chance = random.Random(1)
    with subprocess.Popen(
        [sys.executable, "-c", FORKER, tmp_path], stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
    ) as forker:
        for _ in range(100):
            print(file=forker.stdin, flush=True)
            child = int(forker.stdout.readline())
            time.sleep(chance.uniform(0, 0.6))
            os.kill(child, signal.SIGKILL)
            assert int(forker.stdout.readline()) == signal.SIGKILL
    killed_ns = obsdeck_bench.now_ns()
    instrument.record(tmp_path, duration_s=4)
    runs = traces(cruise.folder("OBS01").archive)
    assert [(len(stream), stream[0].stats.endtime.ns > killed_ns) for stream in runs.values()] == [(1, True)] * 4
    assert not journal(cruise, "gap")


def test_a_rehearsal_from_sync_to_offload(obsdeck, tmp_path):
    folder = tmp_path / "rehearsal"
    with start("sim", "line", "--out", folder, stdin=subprocess.PIPE) as simulator:
        try:
            assert f"OBH01       {folder}/ports/OBH01\n" in iter(simulator.stdout.readline, "")
            assert "run `obsdeck sync`" in obsdeck("check", folder, "OBH01", "--listen", 2, status=1).out
            assert "Clock set" in obsdeck("sync", folder, "OBH01").out
            assert abs(read_clock_records(folder / "instruments/OBH01/clock.jsonl")[0][-1].offset_s) < 1e-5
            assert "FAIL" not in obsdeck("check", folder, "OBH01", "--listen", 4, "--days", 1).out
            assert "lasts 83 days" in obsdeck("check", folder, "OBH01", "--listen", 2, "--days", 90, status=1).out
            obsdeck("record", folder, "OBH01", "--duration", 3)
        finally:
            simulator.terminate()
    obsdeck("offload", folder, "--out", tmp_path / "ship")
    assert len(traces(tmp_path / "ship/instruments/OBH01/archive", exact=False)[0][0]) > 1200


def test_a_second_recorder_is_refused_and_the_watchdog_is_fed(obsdeck_digitizer, tmp_path):
    driver, port = obsdeck_digitizer
    cruise = write_cruise(tmp_path, driver, port, (200, 200, 200))
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager:
        manager.bind(f"\0obsdeck-test-{os.getpid()}")
        manager.settimeout(60)
        with start("record", tmp_path, env=os.environ | {"NOTIFY_SOCKET": f"@obsdeck-test-{os.getpid()}"}) as first:
            try:
                assert b"WATCHDOG=1" in manager.recv(100)
                with pytest.raises(RunError, match="another recorder"):
                    instrument.record(tmp_path, duration_s=1)
            finally:
                first.terminate()
    assert journal(cruise, "stop")[0]["stored"]
    assert "WatchdogSec" in (ROOT / "instrument/obsdeck-record@.service").read_text()


def test_a_port_that_is_not_there_is_said_so(obsdeck, tmp_path):
    write_cruise(tmp_path, port=tmp_path / "absent", gps=(tmp_path / "absent", "dcd"))
    assert "no such file" in obsdeck("record", tmp_path, "--duration", 1, status=1).out
    assert "the digitizer port: no such file" in obsdeck("sync", tmp_path, "--timeout", 1, status=1).err


def test_a_third_partys_driver_over_a_url(tmp_path):
    """The driver is the example in the docs."""
    code = (ROOT / "docs/drivers.md").read_text().partition("```python\n")[2].partition("```")[0]
    (tmp_path / "text_driver.py").write_text(code)
    (about := tmp_path / "text_driver-1.dist-info").mkdir()
    (about / "METADATA").write_text("Metadata-Version: 2.1\nName: text-driver\nVersion: 1\n")
    (about / "entry_points.txt").write_text("[obsdeck.digitizers]\ntext = text_driver:TextDigitizer\n")
    with socket.create_server(("127.0.0.1", 0)) as server:
        server.settimeout(60)
        cruise = write_cruise(tmp_path / "cruise", "text", f"socket://127.0.0.1:{server.getsockname()[1]}", (4,))
        with (
            start("record", cruise.root, env=os.environ | {"PYTHONPATH": str(tmp_path)}) as recorder,
            server.accept()[0] as link,
        ):
            try:
                wait_for(lambda: journal(cruise, "notice"))
                link.sendall(b"1800000000 1 2 3 4\n1800000001 5 6 7 -8\n")
                wait_for(lambda: stored_until_ns(cruise, tmp_path / "copy"))
            finally:
                recorder.terminate()
    assert traces(cruise.folder("OBS01").archive, exact=False)[0][0].data.tolist() == [1, 2, 3, 4, 5, 6, 7, -8]
