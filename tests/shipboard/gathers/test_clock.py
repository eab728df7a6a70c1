import io

import numpy as np
import obspy
import pytest
from obspy.io.mseed.util import get_record_information


def records(path):
    content = path.read_bytes()
    length = get_record_information(path)["record_length"]
    return [content[at : at + length] for at in range(0, len(content), length)]


@pytest.mark.parametrize("model", ["linear1", "linear2", "cubic", "polynomial"])
def test_the_fdsn_vectors(obsdeck, data, tmp_path, model):
    original, sync = data / "fdsn-clock/test_30sph.mseed", data / f"fdsn-clock/clock_correct_{model}.txt"
    obsdeck("clock", original, "--sync", sync, "--out", tmp_path)
    expected = [line.split() for line in sync.with_suffix(".txt.log").read_text().splitlines()[1:]]
    assert len(expected) == 40
    for row, record, before in zip(expected, records(tmp_path / original.name), records(original), strict=True):
        header = get_record_information(io.BytesIO(record))
        assert abs(header["starttime"] - obspy.UTCDateTime(row[2])) <= 1.0001e-4
        assert abs(header["time_correction"] - float(row[3]) * 1e4) <= 1.0001
        assert (record[6:7], header["activity_flags"] & 2) == (b"Q", 2)
        assert record[64:] == before[64:]


def test_times_outside_the_comparisons_are_flagged_and_left(obsdeck, data, tmp_path):
    (sync := tmp_path / "sync.txt").write_text(
        "2022-01-01T00:00:00Z 2022-01-01T00:00:00Z\n2022-06-01T00:00:01Z 2022-06-01\n"
    )
    original = data / "fdsn-clock/test_30sph.mseed"
    assert "23 of the 40 records" in obsdeck("clock", original, "--sync", sync, "--out", tmp_path / "out").err
    last, before = (
        get_record_information(io.BytesIO(records(p)[-1])) for p in (tmp_path / "out" / original.name, original)
    )
    assert (last["starttime"], last["data_quality_flags"] & 0x80) == (before["starttime"], 0x80)


def test_originals_are_never_replaced_nor_corrected_twice(obsdeck, data, tmp_path):
    sync, copy = data / "fdsn-clock/clock_correct_linear1.txt", tmp_path / "raw.mseed"
    copy.write_bytes(content := (data / "fdsn-clock/test_30sph.mseed").read_bytes())
    assert "is an input" in obsdeck("clock", copy, "--sync", sync, "--out", tmp_path, status=2).err
    assert copy.read_bytes() == content
    obsdeck("clock", copy, "--sync", sync, "--out", tmp_path / "once")
    again = obsdeck("clock", tmp_path / "once", "--sync", sync, "--out", tmp_path / "twice", status=2)
    assert "already clock-corrected" in again.err
    samples = [np.concatenate([trace.data for trace in obspy.read(p)]) for p in (copy, tmp_path / "once/raw.mseed")]
    assert np.array_equal(*samples)
