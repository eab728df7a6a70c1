"""Through clock jumps, kills and redeployments, every sample reaches the ship at a right or a flagged time, or is
counted in a reported gap. Each sample's value is its number in true time, which the recorder knows nothing of."""

import random
import shutil

import numpy as np
import obspy
import pytest

import instrument
from obsdeck.archive._mseed import unpack
from obsdeck.basics._files import files_in
from obsdeck.basics._time import DAY, SECOND
from obsdeck.journals._journal import read_journal
from sim.devices._bench import make_digitizer
from sim.devices._board import Board
from testbeds.recorder_rig import START_NS, Rig, journal, traces

RATE_HZ = 200
JUMPS_S = 0.25, 0.5, 1, 2, 7, 300, 86_400, 4 * 365 * 86_400
TOLD_WITHIN_NS = 120 * SECOND  # resends are awaited first, and kills may follow one another


def numbered(channel, rate_hz, first, count, clock):
    true_ns = clock.true(first * SECOND // rate_hz)
    return (round((true_ns - START_NS) * rate_hz / SECOND) + np.arange(count)).astype(np.int32)


def rig_in(root, driver="board", buffer_frames=480):
    """The digitizer is on the seafloor, so it has no GPS of its own."""
    if driver == "board":
        device = Board(START_NS, numbered, buffer_frames=buffer_frames)
        device.set_clock(START_NS, START_NS)
    else:
        device = make_digitizer(driver, START_NS, (RATE_HZ, RATE_HZ), numbered)
    rig = Rig(root, driver, device=device, rates_hz=(RATE_HZ, RATE_HZ))
    if driver != "board":
        rig.cable.fail("no-fix", START_NS, 1e6)
    return rig, device


def unheard(rig, seconds):
    for _ in range(round(seconds * 8)):
        rig.link.true_ns += SECOND // 8
        rig.cable.advance(rig.link.true_ns)


def on_the_ship(folder, code):
    """The numbers of all samples that can be read, and of those at a wrong time with no flag."""
    found, mistimed = set(), set()
    for path in files_in([folder]):
        data = path.read_bytes() if f".{code}.D." in path.name else b""
        for block in (unpack(data[at : at + 512]) for at in range(0, len(data), 512)):
            found.update(block.counts.tolist())
            by_time = round((block.start_ns - START_NS) * RATE_HZ / SECOND) + np.arange(len(block.counts))
            if not block.time_questionable:
                mistimed.update(block.counts[block.counts != by_time].tolist())
    return found, mistimed


def deployment(rig, board, draw):
    """Returns the numbers of the samples that were made while it was recording, short of the last two seconds."""
    rig.run(4)
    began_ns = rig.link.true_ns
    for _ in range(draw.randint(2, 6)):
        mishap = draw.choice(["none", "kill", "stop", "silence"])
        if mishap == "stop":
            rig.recorder.close(rig.link.now)
        if mishap == "silence":
            rig.cable.fail("silence", rig.link.true_ns, 1e6)
        wait = rig.run if mishap in ("none", "silence") else lambda seconds: unheard(rig, seconds)
        wait(draw.choice([0.125, 1, 5, 25]))
        if draw.random() < 0.6:
            board.jump(rig.link.true_ns, draw.choice([-1, 1]) * draw.choice(JUMPS_S))
        wait(draw.choice([0.125, 1, 5]))
        rig.cable.fail("silence", rig.link.true_ns, 0)
        if mishap in ("kill", "stop"):
            rig.restart()
        rig.run(draw.choice([1, 3, 12]))
    rig.run(40)
    if draw.random() < 0.5:
        rig.recorder.close(rig.link.now)
    return range(*((time_ns - START_NS) * RATE_HZ // SECOND for time_ns in (began_ns, rig.link.true_ns - 2 * SECOND)))


def untold_samples(lost, gaps):
    """Each run of lost samples needs a gap that is long enough, and was journalled soon after it. So the huge gap of
    a jump ahead excuses no loss at another time."""
    numbers = np.array(sorted(lost))
    untold = 0
    for run in np.split(numbers, np.flatnonzero(np.diff(numbers) > 1) + 1) if lost else []:
        first_ns, last_ns = (START_NS + int(number) * SECOND // RATE_HZ for number in run[[0, -1]])
        told = [gap.fields["samples"] for gap in gaps if first_ns <= gap.time_ns <= last_ns + TOLD_WITHIN_NS]
        untold += max(len(run) - sum(told), 0)
    return untold


def unaccounted(tmp_path, seed, driver):
    """Counts of samples: made, lost with no gap to count them, and mistimed with no flag."""
    draw, made, ship = random.Random(seed), set(), tmp_path / "ship"
    rig, board = rig_in(tmp_path / "card", driver, buffer_frames=draw.choice([60, 480]))
    for _ in range(draw.randint(1, 3)):
        made.update(deployment(rig, board, draw))
        instrument.offload(rig.folder.root, out=ship)
        shutil.rmtree(rig.folder.root)
        unheard(rig, 3)
        board.reboot(rig.link.true_ns)
        if driver == "board":
            board.set_clock(rig.link.true_ns, rig.link.true_ns)
        rig.restart()
    gaps = [entry for entry in read_journal(ship / "journal.jsonl")[0] if entry.kind == "gap"]
    untold = mistimed = 0
    for code in ("EDH", "EHZ"):
        found, wrong = on_the_ship(ship, code)
        untold += untold_samples(made - found, [gap for gap in gaps if gap.fields["stream"].endswith(code)])
        mistimed += len(wrong)
    return 2 * len(made), untold, mistimed


@pytest.mark.parametrize("driver", ["board", "earthdata", "gcf"])
@pytest.mark.parametrize("seed", range(25))
def test_every_sample_is_accounted_for(tmp_path, monkeypatch, seed, driver):
    monkeypatch.setattr("os.fsync", lambda _: None)
    assert unaccounted(tmp_path, seed, driver)[1:] == (0, 0)


@pytest.mark.parametrize("driver", ["board", "earthdata", "gcf"])
def test_a_bench_recording_from_the_future_silences_no_gap_and_stops_no_resend(tmp_path, driver):
    bench = Rig(tmp_path, driver, start_ns=START_NS + 1500 * DAY)
    bench.run(4)
    bench.recorder.close(bench.link.now)
    rig = Rig(tmp_path, driver)
    for down_s in (8, 150):
        rig.run(30)
        unheard(rig, down_s)
        rig.restart()
    rig.run(60)
    rig.recorder.close(rig.link.now)
    before, after, _ = traces(rig.folder.archive)[0]
    assert before.stats.endtime - obspy.UTCDateTime(ns=START_NS) > 60
    (gap,) = (gap for gap in journal(rig.cruise, "gap") if gap["stream"] == before.id)
    assert gap["samples"] == round((after.stats.starttime - before.stats.endtime) * before.stats.sampling_rate) - 1


def test_a_step_back_to_an_earlier_day_raises_an_alarm(tmp_path):
    rig, board = rig_in(tmp_path)
    rig.run(5)
    board.jump(rig.link.true_ns, -3 * 86_400)
    rig.run(5)
    assert [alarm["text"] for alarm in journal(rig.cruise, "alarm")] == [
        "the digitizer's clock jumped 259200.0 s back; its times are questionable from here on"
    ]
