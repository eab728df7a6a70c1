"""No binary reader hangs or crashes on a cut or damaged file. Most of these formats have no checksum, so a changed
sample cannot be noticed; but a cut file gives only samples that the whole one has."""

import contextlib
import io
import os

import numpy as np
import obspy
import pytest

import shipboard
from obsdeck import InputError
from obsdeck.archive._reader import ArchiveReader
from shipboard.formats.traces._seg2 import read_seg2
from shipboard.formats.traces._segy_reader import read_segy
from tests.support import damaged

SEEDS = range(int(os.environ.get("OBSDECK_DAMAGE_SEEDS", 24)))


def from_mseed(paths, long=False):
    reader = ArchiveReader(paths)
    return [
        block.counts
        for stream in reader.rate_hz
        for block in (reader.read_long if long else reader.read)(stream, -(2**62), 2**62)
    ]


def converted(path):
    shipboard.convert(path, out=(out := path.with_name(f"{path.name}-out")))
    return from_mseed([own for own in out.rglob("*.D.*") if own.name.split(".")[3][0] != "V"])


def mseed(_):
    trace = obspy.Trace(
        np.random.default_rng(0).integers(-9999, 9999, 4000, np.int32),
        {"sampling_rate": 100, "station": "A", "channel": "EHZ"},
    )
    trace.write(content := io.BytesIO(), "MSEED", reclen=512)
    return content.getvalue()


def first(name, count=None):
    return lambda data: (data / name).read_bytes()[:count]


READERS = {
    "segy": (first("obs-gather-3c/Z.segy"), lambda path: read_segy(path).samples),
    "su": (first("cmp-gather/gom_cdp_nmo.su", 72_440), lambda path: read_segy(path).samples),
    "seg2": (first("land-first-breaks/Rec_00001.seg2"), lambda path: read_seg2(path).samples),
    "gcf": (first("gcf/20160603_1910n.gcf"), converted),
    "lch": (first("lcheapo/BUGGY.fix_5000_5099.lch"), converted),
    "6d6": (first("synthetic-recorders/6d6/synthetic_1200hz.6d6", 60_000), converted),
    "mseed": (mseed, lambda path: from_mseed([path])),
    "ms": (mseed, lambda path: from_mseed([path], long=True)),
}


@pytest.mark.parametrize("kind", READERS)
def test_damage_is_refused_or_survived_and_a_cut_makes_up_nothing(data, tmp_path, kind):
    (sample, read), random = READERS[kind], np.random.default_rng(0)

    def tried(name, content):
        (path := tmp_path / f"{name}.{kind}").write_bytes(content)
        with contextlib.suppress(InputError):
            return [np.asarray(own, float).tobytes() for own in read(path)]
        return []

    whole = tried("whole", content := sample(data))
    assert whole
    for seed in SEEDS:
        tried(f"damaged{seed}", damaged(content, seed))
    for cut in random.integers(0, len(content), 6):
        assert all(any(own in other for other in whole) for own in tried(f"cut{cut}", content[:cut]))
