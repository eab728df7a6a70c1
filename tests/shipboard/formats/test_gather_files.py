import struct

import numpy as np
import obspy
import pytest
import segyio

from obsdeck import InputError
from shipboard import HeaderOverrides
from shipboard.formats.traces._segy_writer import write_segy
from shipboard.jobs._gather_inputs import GatherReader
from testbeds import records

SAMPLES = (
    1000 * records.wavelets(np.linspace(0.1, 0.5, 12), 250, 300, 10) + np.random.default_rng(0).normal(size=(12, 300))
).astype(np.float32)


def read(path, **overrides):
    return GatherReader.of(HeaderOverrides(**overrides)).read(path)


def by_segyio(path, code=5, endian="big", **fields):
    spec = segyio.spec()
    spec.format, spec.tracecount, spec.samples, spec.endian = code, 12, np.arange(300) * 4.0, endian
    with segyio.create(path, spec) as file:
        for k in range(12):
            file.header[k] = {9: k + 1, 37: 100 * k, 115: 300, 117: 4000} | {
                int(key[1:]): value for key, value in fields.items()
            }
            file.trace[k] = SAMPLES[k].astype(file.dtype)
    return path


def patched(path, at, kind, value):
    content = bytearray(path.read_bytes())
    struct.pack_into(kind, content, at, value)
    path.write_bytes(content)
    return path


@pytest.mark.parametrize("endian", ["big", "little"])
@pytest.mark.parametrize("code", [1, 2, 3, 5])
def test_each_format_in_either_byte_order(tmp_path, code, endian):
    gather = read(by_segyio(tmp_path / "a.sgy", code, endian))
    assert gather.samples == pytest.approx(SAMPLES, abs=1 if code in (2, 3) else 1e-3)
    assert (gather.interval_s, gather.headers.offset_m[3], gather.warnings) == (0.004, 300, ())


@pytest.mark.parametrize(("true", "stated"), [(5, 1), (1, 5)])
def test_a_mislabelled_float_is_read_rightly_and_said_so(tmp_path, true, stated):
    gather = read(patched(by_segyio(tmp_path / "a.sgy", true), 3224, ">H", stated))
    assert gather.samples == pytest.approx(SAMPLES, abs=1e-3)
    assert "wrong kind of float" in gather.warnings[0]


def test_scalars_arc_seconds_and_delays(tmp_path):
    fields = {
        "b69": -10,
        "b41": -25_005,
        "b49": 90,
        "b71": -100,
        "b73": -36_000_000,
        "b77": 18_000_000,
        "b89": 2,
        "b109": -50,
        "b215": 10,
    }
    gather = read(by_segyio(tmp_path / "a.sgy", **fields))
    assert (gather.geographic, gather.headers.start_s[0], gather.headers.receiver[0, 2]) == (True, -0.5, 2500.5)
    assert gather.headers.source[0] == pytest.approx([-100, 50, 9])


def test_options_override_wrong_headers(tmp_path):
    path = patched(patched(by_segyio(tmp_path / "a.sgy", b115=0, b117=0), 3220, ">H", 77), 3224, ">H", 0)
    with pytest.raises(InputError, match="--sample-format"):
        read(path)
    with pytest.raises(InputError, match="--samples"):
        read(path, sample_format="ieee")
    gather = read(
        path, sample_format="ieee", samples=300, interval_s=0.002, delay_s=-1, offset_scale=0.3048, receiver_depth_m=80
    )
    assert np.array_equal(gather.samples, SAMPLES)
    assert (
        gather.interval_s,
        gather.headers.start_s[0],
        gather.headers.offset_m[1],
        gather.headers.receiver[0, 2],
    ) == (0.002, -1, 30.48, 80)


@pytest.mark.parametrize("order", "<>")
def test_su_in_either_byte_order(data, tmp_path, order):
    stream = obspy.read(data / "cmp-gather/gom_cdp_nmo.su", "SU", byteorder=">")
    stream.write(tmp_path / "a.su", "SU", byteorder=order)
    gather = read(tmp_path / "a.su")
    assert np.array_equal(gather.samples, [trace.data for trace in stream])
    assert (gather.interval_s, gather.headers.offset_m[[0, -1]].tolist()) == (
        0.004,
        pytest.approx([-68, -15_993], abs=0.51),
    )


@pytest.mark.parametrize(
    "name", ["land-first-breaks/Rec_00001.seg2", "obs-gather-3c/Z.segy", "cmp-gather/gom_cdp_nmo.su"]
)
def test_a_file_that_was_cut_short_is_refused(data, tmp_path, name):
    (path := tmp_path / name.partition("/")[2]).write_bytes((data / name).read_bytes()[:-1001])
    with pytest.raises(InputError):
        read(path)


@pytest.mark.parametrize(("count", "length"), [(2, 40_000), (2, 70_000), (40_000, 4)])
def test_more_than_32767_samples_or_traces(tmp_path, count, length):
    gather = records.gather_of(
        np.random.default_rng(0).normal(size=(count, length)), 1200, np.arange(count), start_s=45.0
    )
    write_segy(path := tmp_path / "a.segy", gather)
    ours = read(path)
    assert np.array_equal(ours.samples, gather.samples)
    assert (ours.interval_s, ours.headers.start_s[0]) == (pytest.approx(1 / 1200, rel=1e-12), 45)
    with segyio.open(path, ignore_geometry=True) as file:
        assert np.array_equal(file.trace.raw[:], gather.samples)
