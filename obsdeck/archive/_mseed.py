"""Blocks of samples, and their packing into miniSEED 2 records and back with libmseed."""

from dataclasses import dataclass, replace

import numpy as np
import pymseed

from obsdeck.archive._channels import StreamId
from obsdeck.basics._time import SECOND, span_ns
from obsdeck.basics._types import Array

_MICROSECOND = 1000  # in nanoseconds; records are timed to this
_STEIM2_LIMIT = 1 << 29  # Steim-2 stores differences in at most 30 bits
_TIME_QUESTIONABLE = 0x02  # in libmseed's record flags
_QUALITY_D = 2  # libmseed's publication version for data quality D
_TIMING_QUALITY_PERCENT = 50  # of a record whose time is not questionable
_SAMPLE_COUNT_BYTES = slice(30, 32)  # of the fixed header


@dataclass(frozen=True)
class Block:
    """Evenly spaced samples of one channel, with no gap."""

    stream: StreamId
    start_ns: int
    rate_hz: float
    counts: Array
    time_questionable: bool = False

    @property
    def end_ns(self) -> int:
        """When the sample after the last one is due."""
        return self.start_ns + span_ns(len(self.counts), self.rate_hz)

    def index_at(self, time_ns: int) -> int:
        """Count the samples that come before `time_ns`, give or take the microsecond to which records are timed."""
        elapsed_ns = time_ns - self.start_ns - _MICROSECOND
        index = int(np.ceil(elapsed_ns * self.rate_hz / SECOND))
        return min(max(index, 0), len(self.counts))

    def cut(self, first: int = 0, stop: int | None = None) -> "Block":
        """Return the block of the samples `first:stop`."""
        return replace(self, start_ns=self.start_ns + span_ns(first, self.rate_hz), counts=self.counts[first:stop])


def pack(block: Block, record_bytes: int) -> list[bytes]:
    """Pack a block into Steim-2 records of quality D, or plain 32-bit ones if a difference is too large for Steim-2."""
    counts = np.ascontiguousarray(block.counts, np.int32)
    differences = np.diff(counts.astype(np.int64))
    fits_steim2 = not differences.size or np.abs(differences).max() < _STEIM2_LIMIT

    record = pymseed.MS3Record()
    record.formatversion = 2
    record.reclen = record_bytes
    record.sourceid = pymseed.nslc2sourceid(*block.stream)
    record.samprate = block.rate_hz
    record.starttime = (block.start_ns + _MICROSECOND // 2) // _MICROSECOND * _MICROSECOND
    record.pubversion = _QUALITY_D
    record.flags = _TIME_QUESTIONABLE if block.time_questionable else 0
    record.encoding = pymseed.DataEncoding.STEIM2 if fits_steim2 else pymseed.DataEncoding.INT32
    # A timing quality brings blockette 1001 into every record, which keeps microseconds through clock correction.
    record.set_extra_header("/FDSN/Time/Quality", 0 if block.time_questionable else _TIMING_QUALITY_PERCENT)
    return list(record.generate(counts, "i"))


def sample_count(record: bytes) -> int:
    """Read the number of samples from the header of a record that `pack` made."""
    return int.from_bytes(record[_SAMPLE_COUNT_BYTES], "big")


def unpack_run(records: bytes) -> Block | None:
    """Decode many records at once. Returns None unless they are undamaged, and join into one run of one stream."""
    pymseed.clear_error_messages()
    try:
        with pymseed.MS3TraceList.from_buffer(records, unpack_data=True) as traces:
            if pymseed.get_error_messages() or len(traces) != 1 or len(traces[0]) != 1:
                return None
            run = traces[0][0]
            stream = StreamId(*pymseed.sourceid2nslc(traces[0].sourceid))
            is_text = run.sampletype == "t"
            if is_text or not run.numsamples or run.samprate <= 0:
                return None
            return Block(stream, run.starttime, run.samprate, run.np_datasamples.copy(), time_questionable=False)
    except (pymseed.PymseedError, ValueError):
        return None


def unpack(record: bytes) -> Block | None:
    """Decode one record. Returns None if it is damaged or holds no numbers."""
    pymseed.clear_error_messages()
    try:
        parsed = pymseed.MS3Record.parse(record, unpack_data=True)
        if pymseed.get_error_messages():  # a failed Steim integrity check is only a logged message
            return None
        is_text = parsed.sampletype == "t"
        if is_text or not parsed.numsamples or parsed.samprate <= 0:
            return None
        stream = StreamId(*pymseed.sourceid2nslc(parsed.sourceid))
    except (pymseed.PymseedError, ValueError):
        return None
    questionable = bool(parsed.flags & _TIME_QUESTIONABLE)
    return Block(stream, parsed.starttime, parsed.samprate, parsed.np_datasamples.copy(), questionable)
