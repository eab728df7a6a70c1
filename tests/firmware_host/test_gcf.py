import numpy as np
import obspy
import pytest
from hypothesis import given
from hypothesis import strategies as st

from firmware_host.digitizers import _gcf as wire
from firmware_host.digitizers._gcf_console import commands
from obsdeck.basics._time import parse_time

START_NS = parse_time("2027-03-01T12:00:00")


@pytest.mark.parametrize(
    ("rate_hz", "late_ns"), [(128, 0), (400, 375_000_000), (1000, 750_000_000), (1250, 200_000_000)]
)
@pytest.mark.parametrize("swing", [50, 10_000, 8_000_000])
def test_obspy_reads_our_blocks(tmp_path, rate_hz, late_ns, swing):
    counts = np.random.default_rng(0).integers(-swing, swing, 128 if rate_hz == 128 else 200)
    block = wire.GcfBlock("HPA1", "6018Z2", START_NS + late_ns, rate_hz, counts)
    (path := tmp_path / "block.gcf").write_bytes(wire.encode_block(block).ljust(1024, b"\0"))
    (trace,) = obspy.read(path, "GCF")
    assert (round(trace.stats.starttime.ns, -3), trace.stats.sampling_rate) == (block.start_ns, rate_hz)
    assert trace.data.tolist() == wire.decode_block(path.read_bytes()).counts.tolist() == counts.tolist()


@given(st.lists(st.integers(-(2**23), 2**23 - 1), min_size=1, max_size=250), st.binary(max_size=15))
def test_three_byte_differences_regain_their_sign(counts, junk):
    block = wire.encode_block(wire.GcfBlock("A", "6018Z2", START_NS, 250, np.array(counts)), three_bytes=True)
    ((sequence, found),) = wire.Decoder().feed(junk + wire.frame(200, block))
    assert (sequence, found.counts.tolist()) == (200, counts)


def test_answers_have_the_documented_byte_order():
    s3, s2, s1, s0 = int("6018N2", 36).to_bytes(4, "big")
    assert wire.answer(wire.NACK, "6018N2", 300) == bytes([2, s0, 44, s1, s2, s3])


def test_console_commands():
    assert commands([("Z", 500), ("N", 100), ("E", 100), ("X", 500)]) == [
        "1000 500 100 50 SAMPLES/SEC", "0 0 CONTINUOUS", "1 9 CONTINUOUS", "2 6 CONTINUOUS", "3 0 CONTINUOUS", "GO",
    ]  # fmt: skip
