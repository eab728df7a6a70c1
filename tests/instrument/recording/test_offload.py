import hashlib

import obspy
import pytest

import instrument
from obsdeck.journals._clock_records import Comparison, Reset, append_clock_record, read_clock_records
from testbeds.recorder_rig import START_NS, Rig, traces


@pytest.fixture
def card(tmp_path):
    rig = Rig(tmp_path / "card")
    rig.run(12)
    return rig


def content(folder):
    return {path.relative_to(folder): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_copies_are_listed_with_their_checksums_and_a_second_run_copies_nothing(obsdeck, card, tmp_path):
    card.finish()
    before = content(card.folder.root)
    obsdeck("init", ship := tmp_path / "ship")
    obsdeck("offload", card.folder.root, "--out", ship)
    copy = content(ship / "instruments/OBS01")
    sums = (ship / "instruments/OBS01/SHA256SUMS").read_text().splitlines()
    assert sorted(sums) == sorted(f"{hashlib.sha256(copy[name]).hexdigest()}  {name}" for name in before)
    assert content(card.folder.root) == before == {name: copy[name] for name in before}
    assert instrument.offload(card.cruise.root, out=ship)["copied_bytes"] == 0


@pytest.mark.parametrize("damage", [b"", b"wrong"])
def test_a_copy_that_was_cut_off_is_taken_up(tmp_path, damage):
    (image := tmp_path / "disk.lch").write_bytes(whole := bytes(range(256)) * 5 * 4096)
    (out := tmp_path / "out").mkdir()
    (out / ".disk.lch.part").write_bytes(whole[: 3 << 20] + damage)
    assert instrument.offload(image, out=out)["copied_bytes"] == 2 << 20
    assert (out / "disk.lch").read_bytes() == whole


def test_a_bad_copy_never_takes_the_name(obsdeck, tmp_path, monkeypatch):
    (image := tmp_path / "disk.lch").write_bytes(b"data")
    monkeypatch.setattr("instrument._recording._copying.digest", lambda path: "read back wrong")
    assert "does not match" in obsdeck("offload", image, "--out", tmp_path / "out", status=1).err
    assert not (tmp_path / "out/disk.lch").exists()


def test_a_different_file_of_the_same_name_is_kept(tmp_path):
    for text in ("first card", "other card"):
        (image := tmp_path / "disk.lch").write_text(text)
        warnings = instrument.offload(image, out=tmp_path / "out")["warnings"]
    assert {b"first card", b"other card"} < set(content(tmp_path / "out").values())
    assert "differed" in warnings[0]


def test_the_spool_of_a_recorder_that_lost_power_is_recovered(card, tmp_path):
    out = tmp_path / "out"
    assert "not shut down" in instrument.offload(card.folder.root, out=out)["warnings"][0]
    (recovered,) = traces(out / "unspooled")[0]
    assert recovered.stats.endtime > obspy.UTCDateTime(ns=card.link.true_ns) - 2


def test_clock_records_from_both_ends_are_merged_in_time(card, tmp_path):
    first, reset, last = (
        Comparison("OBS01", START_NS, START_NS, 1e-6, "latch"),
        Reset("OBS01", START_NS + 5, "lost"),
        Comparison("OBS01", START_NS + 9, 7, 1e-6, "latch"),
    )
    append_clock_record(card.folder.clock, reset)
    for record in (first, last):
        append_clock_record(tmp_path / "out/clock.jsonl", record)
    for _ in range(2):
        instrument.offload(card.folder.root, out=tmp_path / "out")
    assert read_clock_records(tmp_path / "out/clock.jsonl")[0] == [first, reset, last]


def test_one_instruments_data_are_not_poured_into_anothers(obsdeck, card, tmp_path):
    card.finish()
    (tmp_path / "out/archive/2027/XX/OBS02").mkdir(parents=True)
    assert "data of OBS02" in obsdeck("offload", card.folder.root, "--out", tmp_path / "out", status=2).err


def test_a_linked_folder_is_copied_and_a_broken_link_fails(obsdeck, tmp_path):
    for name in ("card", "disk"):
        (tmp_path / name).mkdir()
    (tmp_path / "disk/day").write_text("samples")
    (tmp_path / "card/archive").symlink_to(tmp_path / "disk")
    obsdeck("offload", tmp_path / "card", "--out", tmp_path / "out")
    assert (tmp_path / "out/archive/day").read_text() == "samples"
    (tmp_path / "disk").rename(tmp_path / "unmounted")
    assert "link to nothing" in obsdeck("offload", tmp_path / "card", "--out", tmp_path / "out", status=1).err


def test_a_backup_that_has_changed_since_its_checksums_draws_a_warning(tmp_path):
    (image := tmp_path / "disk.lch").write_text("good")
    instrument.offload(image, out=tmp_path / "backup")
    assert not instrument.offload(tmp_path / "backup", out=tmp_path / "first")["warnings"]
    (tmp_path / "backup/disk.lch").write_text("gone")
    assert "may be damaged" in instrument.offload(tmp_path / "backup", out=tmp_path / "second")["warnings"][0]
