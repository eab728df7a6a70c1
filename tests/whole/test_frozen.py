"""What each version of a format looked like. The files in tests/frozen are never edited."""

import shutil

import pytest

from firmware_host.deck_gear import _firing_box as box
from firmware_host.digitizers import _board as board
from instrument._recording._bookmark import read_bookmark
from instrument._recording._store import Store
from instrument._shooting._ledger import Ledger
from obsdeck.basics._time import SECOND
from obsdeck.cruise._cruise import InstrumentFolder, load_cruise
from obsdeck.journals._clock_records import Reset, read_clock_records
from obsdeck.journals._journal import read_journal
from obsdeck.journals._shot_records import read_fired_shots
from testbeds.recorder_rig import traces
from tests.support import FROZEN

CRUISE = FROZEN / "cruise-1"


def test_cruise_file_1():
    settings = load_cruise(CRUISE).settings
    assert (settings.instruments["OBS01"].channel_rates(), settings.source.pinger_height_m) == ((128, 128, 64, 64), 50)
    assert (settings.firing.trigger, settings.sensors.altimeter.format, len(settings.leaps())) == ("gate", "pinger", 19)


def test_clock_records_and_recorder_journal_1():
    (reset, before, after), warnings = read_clock_records(CRUISE / "instruments/OBS01/clock.jsonl")
    assert (type(reset), before.method, warnings) == (Reset, "latch", [])
    assert after.offset_s - before.offset_s == pytest.approx(0.00864, abs=3e-6)
    assert {entry.kind for entry in read_journal(CRUISE / "instruments/OBS01/journal.jsonl")[0]} == {"start", "notice"}


def test_shot_journal_1():
    (shot,), warnings = read_fired_shots(CRUISE / "shots/journal.jsonl")
    assert (shot.shot, shot.time_ns % SECOND, shot.altitude_m, shot.ranges_m) == (1, 150_000, 8, {"OBH1": 400})
    assert [warning[-8:] for warning in warnings] == ["shots 4.", "shots 3."]
    ledger = Ledger(CRUISE / "shots/journal.jsonl", 1)
    assert (ledger.next_shot, ledger.slots_used, ledger.lockout_reason) == (
        5,
        3,
        "the controller stopped during shot 4",
    )


def test_spool_1(tmp_path):
    Store(folder := InstrumentFolder(shutil.copytree(CRUISE / "instruments/OBS01", tmp_path / "copy"))).close()
    assert [len(run) for (run,) in traces(folder.archive).values()] == [320, 160]


def test_board_frames_1():
    data, status, latch, *rest = messages = board.Decoder().feed(content := (FROZEN / "board-1.bin").read_bytes())
    assert [counts.tolist() for counts in data.channels] == [[1, -2, 2**23 - 1, -(2**23)], [5, -6]]
    assert (status.temperature_centi_c, latch.fraction, len(rest)) == (-150, 32_768, 7)
    assert b"".join(map(board.encode, messages)) == content


def test_firing_box_sentences_1():
    messages = box.Decoder().feed(content := (FROZEN / "firing-box-1.txt").read_bytes())
    assert (len(messages), messages[1]) == (6, box.Gate(1_800_000_000_000, 12, 100, 345, 250_000))
    assert b"".join(map(box.encode, messages)) == content


def test_bookmark_1(tmp_path):
    shutil.copy(FROZEN / "bookmark-1.json", tmp_path / ".bookmark.json")
    mark = read_bookmark(tmp_path)
    assert (mark.ends_ns["XX.OBS01.00.EDH"] // SECOND, mark.stepped_ns, mark.comparisons) == (1804723182, 2 * SECOND, 1)
