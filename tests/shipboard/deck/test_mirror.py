import random
import zlib

import pytest

from instrument._telemetry._forwarder import RECORDER_FILES, Forwarder
from obsdeck.basics._files import locked_folder
from obsdeck.cruise._cruise import load_cruise
from obsdeck.journals._journal import Journal, read_journal
from obsdeck.journals._messages import Files, Piece
from shipboard.deck._mirror import store
from tests.shipboard.deck.rig import files_of, write_cruise

DAY_FILE = "archive/2027/XX/A/EHZ.D/XX.A.00.EHZ.D.2027.{:03d}"


@pytest.fixture
def ends(tmp_path, monkeypatch):
    monkeypatch.setattr("os.fsync", lambda _: None)
    return tmp_path / "instrument", load_cruise(write_cruise(tmp_path / "ship", 1, ["A"]))


def grow(path, data):
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("ab") as stream:
        stream.write(data)


def drain(folder, ship, forwarder=None):
    forwarder, troubles = forwarder or Forwarder(folder, RECORDER_FILES, "s"), []
    while files := forwarder.next():
        receipt, more = store(ship, "A", files)
        troubles += more
        assert forwarder.take(receipt, 0.1) or files.sequence > 20
    assert forwarder.backlog_bytes == 0
    return troubles


@pytest.mark.parametrize("seed", range(8))
def test_losses_repeats_and_restarts_leave_the_copy_the_same(ends, seed):
    (folder, ship), luck, sent = ends, random.Random(seed), []
    forwarder = Forwarder(folder, RECORDER_FILES, "s")
    for step in range(150):
        grow(folder / DAY_FILE.format(step // 40 + luck.randrange(2)), luck.randbytes(512 * luck.randrange(30)))
        Journal(folder / "journal.jsonl").append(step, "notice", text="x")
        if luck.random() < 0.05:
            forwarder = Forwarder(folder, RECORDER_FILES, "s")
        sent.append(forwarder.next())
        if luck.random() < 0.3:
            assert store(ship, "A", luck.choice(sent))[1] == []
        receipt = store(ship, "A", sent[-1])[0] if luck.random() < 0.7 else None
        forwarder.take(receipt if luck.random() < 0.7 else None, 0.1)
        if luck.random() < 0.1 and (held := sorted(ship.folder("A").root.rglob("XX.*"))):  # killed as it wrote
            held[-1].write_bytes(held[-1].read_bytes()[: -luck.randrange(1, 700)])
            forwarder.forget()
    assert drain(folder, ship, forwarder) == []
    assert files_of(ship.folder("A").root) == {name: data for name, data in files_of(folder).items() if data}


@pytest.mark.parametrize("size", [300, 2048, 5000])
def test_a_copy_that_differs_is_kept_aside(ends, size):
    folder, ship = ends
    grow(folder / DAY_FILE.format(1), b"new!" * 512)
    grow(old := ship.folder("A").root / DAY_FILE.format(1), b"o" * size)
    assert "differed" in drain(folder, ship)[0]
    assert sorted(path.read_bytes() for path in old.parent.iterdir()) == [b"new!" * 512, b"o" * size]


def test_a_journal_that_both_ends_added_to_is_merged(ends):
    folder, ship = ends
    theirs, ours = Journal(folder / "clock.jsonl"), Journal(ship.folder("A").clock)
    for time_ns, journal in ((1, theirs), (3, ours), (2, theirs), (4, theirs), (5, ours), (6, theirs)):
        journal.append(time_ns, "reset")
        drain(folder, ship)
    assert [entry.time_ns for entry in read_journal(ours.path)[0]] == [1, 2, 3, 4, 5, 6]


def test_a_recorder_that_shares_the_ships_folder_is_left_alone(ends):
    folder = ends[1].folder("A").root
    grow(folder / DAY_FILE.format(1), b"a" * 1024)
    with locked_folder(folder, ""):
        assert drain(folder, ends[1]) == []
    assert files_of(folder) == {DAY_FILE.format(1): b"a" * 1024}


@pytest.mark.parametrize("path", ["../B/journal.jsonl", "/x", "archive/../../../a/b", "archive/a/b/c/d/.e", "spool"])
def test_a_unit_can_write_only_its_own_kinds_of_file(ends, path):
    piece = Piece(path=path, offset=0, length=1, before=0)
    receipt, troubles = store(
        ends[1], "A", Files(session="s", sequence=1, pieces=[piece], crc=zlib.crc32(b"x"), body=b"x")
    )
    assert (receipt.held, len(troubles), list(files_of(ends[1].root))) == ({}, 1, ["cruise.toml"])
