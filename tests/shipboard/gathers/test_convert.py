import json
import struct

import numpy as np
import obspy
import pytest

from testbeds.tables import summary

IMAGE = "20191107T14_SPOBS09_F02.raw.lch"


def read(folder, tree="[12]*"):
    return obspy.read(folder / tree / "*/*/*/*").merge(-1)


def assert_samples(trace, expected):
    assert trace.data[:10].tolist() == expected["first10"]
    assert trace.data[: expected["n"]].sum(dtype=np.int64) == expected["sum"]


def test_the_real_lcheapo_image_gives_four_unbroken_traces(obsdeck, data, tmp_path):
    expected = json.loads((data / "lcheapo/expected.json").read_text())[IMAGE]
    obsdeck("convert", data / "lcheapo" / IMAGE, "--out", tmp_path)
    stream = read(tmp_path)
    assert len(stream) == 4
    for channel in expected["channels"]:
        (trace,) = stream.select(channel=channel["name"])
        assert (trace.stats.npts, trace.stats.sampling_rate, trace.stats.starttime) == (673_960, 250, expected["start"])
        assert_samples(trace, channel["all_blocks"])
    assert summary(tmp_path)["files"][0]["mended_time_tags"] == len(expected["bad_tag_blocks"])


def test_an_lcheapo_fragment_with_no_header(obsdeck, data, tmp_path):
    expected = json.loads((data / "lcheapo/expected.json").read_text())["BUGGY.fix_5000_5099.lch"]
    obsdeck("convert", data / "lcheapo/BUGGY.fix_5000_5099.lch", "--model", "BBOBS1", "--out", tmp_path)
    for code, channel in zip(["BH2", "BH1", "BHZ", "BDG"], expected["channels"], strict=True):
        (trace,) = read(tmp_path).select(channel=code)
        assert (trace.stats.npts, trace.stats.sampling_rate, trace.stats.starttime) == (4150, 62.5, expected["start"])
        assert_samples(trace, channel)


@pytest.mark.parametrize(
    ("groups", "hours", "runs", "aside"),
    [([0], 1, 1, 0), ([7, 8], 1, 1, 0), (range(10, 25), 1, 2, 0), (range(10, 25), -1, 1, 15)],
)
def test_wrong_lcheapo_tags_are_mended_and_tears_are_not(obsdeck, data, tmp_path, groups, hours, runs, aside):
    blocks = np.fromfile(data / "lcheapo/BUGGY.fix_5000_5099.lch", np.uint8).reshape(25, 4, 512)
    blocks[list(groups), :, 4] = 11 + hours
    blocks.tofile(path := tmp_path / "torn.lch")
    ran = obsdeck("convert", path, "--out", tmp_path / "out")
    stream = read(tmp_path / "out").select(channel="BDH")
    assert (len(stream), sum(map(len, stream)), stream[0].stats.starttime.hour) == (runs, 166 * (25 - aside), 11)
    assert ("a person must judge" in ran.err) == (len(groups) > 2)
    assert not aside or len(read(tmp_path / "out/overlaps")[0]) == 166 * aside


def test_an_lcheapo_header_left_stale_by_a_power_cut(obsdeck, data, tmp_path):
    image = bytearray((data / "lcheapo" / IMAGE).read_bytes()[: 512 * 5024])
    struct.pack_into(">I", image, 1024, 4400)
    (path := tmp_path / "stale.lch").write_bytes(image + bytes(5120) + image[-5120:])
    obsdeck("convert", path, "--out", tmp_path / "out")
    assert [len(trace) for trace in read(tmp_path / "out")] == [300 * 166] * 4


def test_gcf_files_join_one_archive_and_converting_again_adds_nothing(obsdeck, data, tmp_path):
    expected = json.loads((data / "gcf/expected.json").read_text())
    for name in ("20160603_1955n.gcf", "20160603_1910n.gcf", "20160603_1955n.gcf"):
        obsdeck("convert", data / "gcf" / name, "--out", tmp_path)
    for trace, name in zip(
        read(tmp_path).sort(["starttime"]), ("20160603_1910n.gcf", "20160603_1955n.gcf"), strict=True
    ):
        own = expected[name]
        assert (trace.stats.npts, trace.stats.sampling_rate, trace.stats.starttime) == (
            own["n"],
            own["rate"],
            own["start"],
        )
        assert_samples(trace, own)


def test_gcf_blocks_out_of_order_repeated_and_damaged(obsdeck, tmp_path):
    counts = np.random.default_rng(0).integers(-(10**6), 10**6, 2000, np.int32)
    obspy.Trace(counts, {"sampling_rate": 250, "starttime": "2027-01-01", "channel": "HHZ"}).write(
        str(tmp_path / "a.gcf"), "GCF"
    )
    blocks = np.fromfile(tmp_path / "a.gcf", np.uint8).reshape(8, 1024)
    blocks[7, 100] ^= 1
    blocks[[3, 0, 1, 2, 2, 6, 5, 4, 7]].tofile(tmp_path / "b.gcf")
    assert "fail their own check" in obsdeck("convert", tmp_path / "b.gcf", "--out", tmp_path / "out").err
    (trace,) = read(tmp_path / "out")
    assert np.array_equal(trace.data, counts[:1750])


@pytest.mark.parametrize("chunk_bytes", [1 << 22, 1000])
def test_6d6_samples_and_clock(obsdeck, data, tmp_path, monkeypatch, chunk_bytes):
    monkeypatch.setattr("shipboard.formats.recorders._kum_6d6._CHUNK_BYTES", chunk_bytes)
    expected, out = (
        json.loads((data / "synthetic-recorders/6d6/expected.json").read_text()),
        tmp_path / "instruments/OBS07",
    )
    obsdeck("convert", data / "synthetic-recorders/6d6/synthetic_1200hz.6d6", "--out", out)
    obsdeck("clock", out / "archive", "--sync", out / "clock.jsonl", "--out", tmp_path / "corrected")
    for code, channel in zip(["GDH", "GH1", "GH2", "GHZ"], expected["channels"], strict=True):
        (trace,) = read(tmp_path / "corrected").select(station="OBS07", channel=code)
        assert (trace.stats.npts, trace.stats.starttime) == (48_000, channel["start"])
        assert_samples(trace, channel)


def test_6d6_lost_samples_are_a_gap_and_the_end_header_may_be_missing(obsdeck, data, tmp_path):
    content = (data / "synthetic-recorders/6d6/synthetic_1200hz.6d6").read_bytes()
    first = struct.unpack_from(">I", content, content.index(b"addr") + 4)[0] * 512
    samples = np.full((100, 4), 2, ">i4").tobytes()
    frames = (
        struct.pack(">iII4x", 1, 5, 0)
        + samples
        + struct.pack(">i6xI2x", 7, 70_000)
        + samples
        + struct.pack(">i12x", 13)
    )
    (path := tmp_path / "cut.6d6").write_bytes(content[:512].ljust(first, b"\0") + frames + samples)
    assert "drift is unknown" in obsdeck("convert", path, "--out", tmp_path / "out").err
    before, after = read(tmp_path / "out").select(channel="GDH").sort()
    assert (len(before), len(after)) == (100, 100)
    assert after.stats.starttime - before.stats.starttime == pytest.approx(70_100 / 1200, abs=1e-6)


@pytest.mark.parametrize(
    "content", [b"", bytes(9000), b"station,depth\n" * 500, np.random.default_rng(0).bytes(70_000)], ids=len
)
def test_anything_else_is_refused(obsdeck, tmp_path, content):
    (path := tmp_path / "disk.lch").write_bytes(content)
    assert "disk.lch: is not" in obsdeck("convert", path, "--out", tmp_path / "out", status=2).err
    assert not (tmp_path / "out").exists()


def kum_file(data, channels):
    """40 s at 1200 Hz with no end header, stamped every 10 s. Each sample tells its channel and its number."""
    head = bytearray((data / "synthetic-recorders/6d6/synthetic_1200hz.6d6").read_bytes()[:512])
    at = head.index(b"chan") + 4
    head[at : at + 9] = bytes([channels]) + b"gain" + b"\n" * channels + b"\0" * (4 - channels)
    first = struct.unpack_from(">I", head, head.index(b"addr") + 4)[0] * 512
    samples = (2 * np.arange(1, 48_001)[:, None] + 10**6 * np.arange(channels)).astype(">i4").reshape(4, -1)
    body = b"".join(struct.pack(">iII4x", 1, 10 * k, 0) + run.tobytes() for k, run in enumerate(samples))
    return bytes(head).ljust(first, b"\0"), bytearray(body)


@pytest.mark.parametrize("channels", [3, 4])
@pytest.mark.parametrize(
    "harm", ["low bit", "false end", "stamp", "sector", "inner sector", "erased tail", "random tail"]
)
def test_a_damaged_6d6_file_gives_no_wrong_sample(obsdeck, data, tmp_path, channels, harm):
    head, body = kum_file(data, channels)
    second_stamp = 16 + 48_000 * channels
    if harm in ("low bit", "false end"):
        body[16 + 4 * channels * (1000 if harm == "low bit" else 5) + 3] |= 1
    elif harm == "stamp":
        body[second_stamp + 6] |= 4
    elif harm == "sector":
        body[second_stamp // 512 * 512 : second_stamp // 512 * 512 + 512] = bytes(512)
    elif harm == "inner sector":
        body[5120:5632] = bytes(512)
    else:
        body += bytes(1 << 20) if harm == "erased tail" else np.random.default_rng(0).bytes(1 << 17)
    (path := tmp_path / "harmed.6d6").write_bytes(head + body)
    assert ("mended" if harm == "stamp" else "were left out") in obsdeck("convert", path, "--out", tmp_path / "o").err
    stream = read(tmp_path / "o").select(channel="GDH").sort()
    for trace in stream:
        first = round((trace.stats.starttime - stream[0].stats.starttime) * 1200)
        assert np.array_equal(trace.data, 2 * np.arange(first + 1, first + 1 + len(trace)))
    fewest = {"stamp": 48_000, "erased tail": 48_000, "random tail": 47_900, "inner sector": 47_950}
    assert sum(map(len, stream)) >= fewest.get(harm, 35_900)


@pytest.mark.parametrize("harm", ["channel", "first tags", "tag after a gap"])
def test_a_damaged_lcheapo_block_is_never_misplaced(obsdeck, data, tmp_path, harm):
    obsdeck("convert", whole := data / "lcheapo/BUGGY.fix_5000_5099.lch", "--out", tmp_path / "whole")
    blocks = np.fromfile(whole, np.uint8).reshape(25, 4, 512)
    if harm == "channel":
        blocks[9, 0, 9], blocks[14, 2, 9] = 1, 7
    elif harm == "first tags":
        blocks[:1, :, :8] = 0
        blocks[2:7, :, :8] = 0
    else:
        blocks[8:12], blocks[12, :, :8] = 0, 0
    (path := tmp_path / "harmed.lch").write_bytes(blocks.tobytes() if harm != "first tags" else with_header(blocks))
    obsdeck("convert", path, "--out", tmp_path / "out")
    truth, stream = read(tmp_path / "whole"), read(tmp_path / "out")
    assert sum(map(len, stream)) >= 80 * 166
    for trace in stream:
        own = truth.select(id=trace.id)[0].slice(trace.stats.starttime, trace.stats.endtime)
        assert np.array_equal(trace.data, own.data)


def with_header(blocks):
    head = bytearray(2048)
    struct.pack_into(">I56xI92xH2xH6xH", head, 1024, 104, 4, 62, 4, 2)
    return head + blocks.tobytes()


def test_a_bad_block_past_a_stale_lcheapo_header_does_not_end_the_data(obsdeck, data, tmp_path):
    image = bytearray((data / "lcheapo" / IMAGE).read_bytes()[: 512 * 5024])
    struct.pack_into(">I", image, 1024, 4400)
    image[512 * 4600 : 512 * 4601] = bytes(512)
    (path := tmp_path / "stale.lch").write_bytes(image)
    obsdeck("convert", path, "--out", tmp_path / "out")
    assert sum(map(len, read(tmp_path / "out"))) == 1199 * 166
