import numpy as np
import obspy
from hypothesis import given
from hypothesis import strategies as st

from obsdeck.archive._channels import StreamId
from obsdeck.archive._mseed import Block, pack, unpack
from obsdeck.archive._reader import ArchiveReader
from obsdeck.archive._writer import ArchiveWriter
from obsdeck.basics._files import files_in
from obsdeck.basics._time import SECOND, parse_time

STREAM = StreamId("XX", "OBS01", "00", "GDH")
START_NS = parse_time("2027-12-31T23:59:50")


def noise(seconds, rate_hz=1200):
    return Block(STREAM, START_NS, rate_hz, np.random.default_rng(0).integers(-5000, 5000, seconds * rate_hz, np.int32))


def write(root, *blocks):
    writer = ArchiveWriter(root / "archive", root / "overlaps")
    for block in blocks:
        writer.add(block)
    writer.sync(everything=True)
    return obspy.read(root / "archive/*/*/*/*/*").merge(-1).sort()


@given(st.lists(st.integers(-(2**31), 2**31 - 1), min_size=1, max_size=400))
def test_any_counts_survive_packing(counts):
    records = pack(Block(STREAM, START_NS, 128, np.array(counts)), 512)
    assert np.concatenate([unpack(record).counts for record in records]).tolist() == counts


def test_obspy_reads_one_trace_across_new_year(tmp_path):
    whole = noise(20)
    (trace,) = write(tmp_path, *(whole.cut(k, k + 70) for k in range(0, 24_000, 70)))
    assert (trace.stats.starttime.ns, trace.stats.mseed.encoding) == (START_NS, "STEIM2")
    assert np.array_equal(trace.data, whole.counts)
    assert [path.name[-8:] for path in files_in([tmp_path])] == ["2027.365", "2028.001"]


def test_a_gap_stays_a_gap_and_a_repeat_is_dropped(tmp_path):
    whole = noise(8)
    first, second = write(tmp_path, whole.cut(0, 3000), whole.cut(2000, 4000), whole.cut(4001))
    assert np.array_equal(first.data, whole.counts[:4000])
    assert np.array_equal(second.data, whole.counts[4001:])
    assert not (tmp_path / "overlaps").exists()


def test_other_samples_at_the_same_times_are_kept_aside(tmp_path):
    whole = noise(4)
    (trace,) = write(tmp_path, whole, Block(STREAM, START_NS, 1200, whole.counts[::-1]))
    assert np.array_equal(trace.data, whole.counts)
    assert np.array_equal(obspy.read(tmp_path / "overlaps/*/*/*/*/*")[0].data, whole.counts[::-1])


def test_a_torn_tail_is_set_aside_and_writing_resumes(tmp_path):
    whole = noise(6)
    write(tmp_path, whole.cut(0, 4000))
    (path,) = files_in([tmp_path])
    path.write_bytes(path.read_bytes()[:-100])
    assert np.array_equal(write(tmp_path, whole)[0].data, whole.counts)
    assert path.with_name(f".{path.name}.torn").stat().st_size == 412


def test_a_window_is_read_from_the_records_that_hold_it(tmp_path):
    write(tmp_path, whole := noise(20))
    (run,) = ArchiveReader(files_in([tmp_path])).read(STREAM, START_NS + 9 * SECOND, START_NS + 11 * SECOND)
    first = run.index_at(START_NS + 9 * SECOND)
    assert np.array_equal(run.counts[first : first + 2400], whole.counts[10_800:13_200])
    assert len(run.counts) < 3000
