"""A clock is wrong or an instrument is used again, and the real commands run over pseudo-terminals."""

import contextlib
import shutil
import signal
import subprocess
import sys
from itertools import pairwise

import numpy as np
import obspy
import pytest

from obsdeck.basics._time import DAY, SECOND
from obsdeck.journals._clock_records import Comparison, read_clock_records
from sim import expected_counts
from sim.devices._board import Board
from testbeds.machine import wait_for
from testbeds.recorder_rig import journal, traces, write_cruise
from tests.instrument.recording.test_real_ports import start, stored_until_ns

pytestmark = pytest.mark.long

RATE_HZ = 200
RATES_HZ = (RATE_HZ,) * 3
FIVE_YEARS_NS = 5 * 365 * DAY


def add_board(bench, name, ahead_ns=0, **options):
    """Returns a board whose clock is this far ahead of the truth, and its port."""
    now_ns = bench.now_ns()
    board = Board(now_ns, **options)
    board.set_clock(now_ns, now_ns + ahead_ns)
    return board, bench._add(name, board)


@contextlib.contextmanager
def recording(cruise, ending=signal.SIGTERM):
    with start("record", cruise.root) as recorder:
        try:
            yield
        finally:
            recorder.send_signal(ending)
            recorder.communicate()


def record_on(bench, cruise, seconds, ahead_ns=0):
    """Until the samples are on disk up to `seconds` from now, by a clock that is `ahead_ns` ahead."""
    goal_ns = bench.now_ns() + ahead_ns + seconds * SECOND
    scratch = cruise.root.with_name("scratch")
    wait_for(lambda: goal_ns < stored_until_ns(cruise, scratch) < goal_ns + DAY)


def readable(folder):
    """The numbers, since 1970, of the hydrophone's samples in files that are not hidden. Their values must be right."""
    numbers = set()
    for path in folder.glob("*/*/*/*/?DH.D/[!.]*"):
        for trace in obspy.read(path):
            start_ns = trace.stats.starttime.ns
            assert np.array_equal(trace.data, expected_counts(0, RATE_HZ, start_ns, len(trace)))
            first = (start_ns * RATE_HZ + SECOND // 2) // SECOND
            numbers.update(range(first, first + len(trace)))
    return numbers


def pulses(channel, rate_hz, first, count, clock):
    """PPS wired into every channel. Each pulse is halfway up on the second."""
    place = np.arange(first, first + count) % rate_hz
    return np.select([place == 0, place < rate_hz // 10], [5000, 10_000]).astype(np.int32)


def assert_sync_is_right_or_refuses(cruise, *options):
    """The digitizer's clock is right."""
    command = [sys.executable, "-m", "obsdeck", "sync", cruise.root, "--timeout", "18", *options]
    ran = subprocess.run(command, capture_output=True, text=True)
    path = cruise.folder("OBS01").clock
    records = read_clock_records(path)[0] if path.exists() else []
    offsets_s = [record.offset_s for record in records if isinstance(record, Comparison)]
    assert all(abs(offset_s) < 0.002 for offset_s in offsets_s), ran.stdout
    assert offsets_s or "was not compared" in ran.stderr
    assert ran.returncode == (0 if offsets_s else 1)


@pytest.mark.parametrize("driver", ["board", "earthdata", "gcf"])
def test_sync_stores_no_wrong_offset_from_an_inverted_pulse(obsdeck_bench, tmp_path, driver):
    port = obsdeck_bench.digitizer(driver)
    cruise = write_cruise(tmp_path, driver, port, RATES_HZ, gps=obsdeck_bench.gps())
    obsdeck_bench.fault("pps", "inverted", 1000)
    assert_sync_is_right_or_refuses(cruise)


def test_sync_by_a_pulse_channel_stores_no_wrong_offset_from_an_inverted_pulse(obsdeck_bench, tmp_path):
    _, port = add_board(obsdeck_bench, "digitizer", signal=pulses)
    cruise = write_cruise(tmp_path, "board", port, RATES_HZ, gps=obsdeck_bench.gps())
    obsdeck_bench.fault("pps", "inverted", 1000)
    assert_sync_is_right_or_refuses(cruise, "--pulse-channel", "1")


def lose_the_link_after_a_bench_recording(bench, root, **options):
    """Returns the cruise, and the runs of samples of each channel that are not of the bench recording."""
    _, port = add_board(bench, "on-the-bench", FIVE_YEARS_NS)
    cruise = write_cruise(root / "card", "board", port, RATES_HZ)
    with recording(cruise):
        record_on(bench, cruise, 2, FIVE_YEARS_NS)
    _, port = add_board(bench, "at-sea", **options)
    cruise = write_cruise(root / "card", "board", port, RATES_HZ)
    with recording(cruise):
        record_on(bench, cruise, 0)
        record_on(bench, cruise, 1)
        bench.fault("at-sea", "silence", 3)
        record_on(bench, cruise, 5)
    runs = {}
    for channel, stream in traces(cruise.folder("OBS01").archive).items():
        runs[channel] = [run for run in stream if run.stats.starttime.ns < bench.now_ns()]
        assert len(runs[channel]) < len(stream), "the bench recording is gone"
    return cruise, runs


def test_samples_are_sent_again_after_a_bench_recording_dated_years_ahead(obsdeck_bench, tmp_path):
    _, runs = lose_the_link_after_a_bench_recording(obsdeck_bench, tmp_path)
    assert [len(stream) for stream in runs.values()] == [1, 1, 1]


def test_gaps_are_reported_after_a_bench_recording_dated_years_ahead(obsdeck_bench, tmp_path):
    cruise, runs = lose_the_link_after_a_bench_recording(obsdeck_bench, tmp_path, buffer_frames=2)
    reported = [(gap["stream"], gap["samples"]) for gap in journal(cruise, "gap")]
    assert [len(stream) > 1 for stream in runs.values()] == [True] * 3
    for stream in runs.values():
        for first, second in pairwise(stream):
            missing = round((second.stats.starttime - first.stats.endtime) * RATE_HZ) - 1
            assert (first.id, missing) in reported


def test_a_clock_that_steps_back_to_an_earlier_day_raises_an_alarm(obsdeck_bench, tmp_path):
    board, port = add_board(obsdeck_bench, "digitizer")
    cruise = write_cruise(tmp_path / "card", "board", port, RATES_HZ)
    with recording(cruise):
        record_on(obsdeck_bench, cruise, 2)
        with obsdeck_bench._lock:
            board.jump(obsdeck_bench.now_ns(), -3 * DAY / SECOND)
        record_on(obsdeck_bench, cruise, 2, -3 * DAY)
    assert "clock jumped 259200.0 s back; its times are questionable" in str(journal(cruise, "alarm"))
    after, before = traces(cruise.folder("OBS01").archive)[0]
    assert after.stats.starttime.ns + 3 * DAY == before.stats.endtime.ns + SECOND // RATE_HZ


@pytest.mark.parametrize("ending", [signal.SIGTERM, signal.SIGKILL], ids=["shut down", "power cut"])
@pytest.mark.parametrize("later_ns", [0, 3 * DAY], ids=["the same day", "days later"])
def test_offloading_a_second_deployment_keeps_the_first_readable(obsdeck, obsdeck_bench, tmp_path, later_ns, ending):
    card = tmp_path / "card"
    ship = tmp_path / "ship"
    obsdeck("init", ship)
    recorded = set()
    for name, ahead_ns in (("first", 0), ("second", later_ns)):
        _, port = add_board(obsdeck_bench, name, ahead_ns)
        cruise = write_cruise(card, "board", port, RATES_HZ)
        with recording(cruise, ending):
            record_on(obsdeck_bench, cruise, 0, ahead_ns)
            first = (obsdeck_bench.now_ns() + ahead_ns) * RATE_HZ // SECOND
            record_on(obsdeck_bench, cruise, 2, ahead_ns)
        recorded.update(range(first, first + 2 * RATE_HZ))
        obsdeck("offload", card, "--out", ship)
        assert recorded <= readable(ship / "instruments/OBS01")
        shutil.rmtree(card)
