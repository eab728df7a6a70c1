"""Codec of Guralp's GCF blocks, and of the frames that carry them on a serial line. All numbers are big-endian.

A block begins with a header of 16 bytes.

    4  the system's name, in base 36
    4  the stream's name, in base 36
    4  the time: 15 bits of days since 1989-11-17, and 17 bits of seconds in the day
    1  not read
    1  the code of the sample rate, or 0 for a block of status text
    1  the format: the low 3 bits give the differences in each record, and the rest give a fraction of a second
    1  the number of records, of 4 bytes each

In a block of samples there follow the first sample, the records of differences between samples, and the last sample,
which checks them. On a serial line, 32-bit differences may be cut to 3 bytes.

A frame is "G", a sequence number, the block's length in 16 bits, the block, and a 16-bit sum.
"""

import math
import struct
from dataclasses import dataclass

import numpy as np

from firmware_host.digitizers._integers import from_bytes, to_bytes
from obsdeck.basics._time import DAY, SECOND, parse_time, span_ns
from obsdeck.basics._types import Array

BLOCK_BYTES = 1024  # the longest block, and the length of every one in a file
SEQUENCE_NUMBERS = 256  # a frame's number wraps at this
ACK = 1
NACK = 2
CONSOLE = 0x13  # as the third byte of an ACK, it opens the unit's console

_HEAD = struct.Struct(">IIIBBBB")
_EPOCH_NS = parse_time("1989-11-17")
_SECOND_BITS = 17  # of the header's time
_LAST_SECOND_OF_DAY = 86_401  # which allows for leap seconds
_RECORD_BYTES = 4
_SHORT_RECORD_BYTES = 3
_END_SAMPLE_BYTES = 4  # of the first sample, and of the last
_MOST_RECORDS = 250
_PER_RECORD_MASK = 0b111  # of the format byte

_FRAME_HEAD = struct.Struct(">cBH")
_FRAME_START = b"G"
_SUM_BYTES = 2
_MOST_VOTES = 20  # the limit, either way, on the count of frames that favour one kind of sum
_VOTES_FOR_BARE_SUM = -2  # at or below this, the unit is taken to leave the frame's head out of its sums

# Rate codes that are not the rate itself: the rate in Hz, and the denominator of a block's start within its second.
_CODED_RATES: dict[int, tuple[float, int]] = {
    157: (0.1, 1),
    161: (0.125, 1),
    162: (0.2, 1),
    164: (0.25, 1),
    167: (0.5, 1),
    171: (400, 8),
    174: (500, 2),
    175: (800, 16),
    176: (1000, 4),
    179: (2000, 8),
    181: (4000, 16),
    182: (625, 5),
    191: (1250, 5),
    193: (2500, 10),
    194: (5000, 20),
}
RATES = {code: _CODED_RATES.get(code, (code, 1)) for code in range(1, 251)}
RATE_CODES = {rate_hz: code for code, (rate_hz, _) in RATES.items()}


@dataclass(frozen=True)
class GcfBlock:
    """One channel's samples or, at a rate of 0, status text. `stream` is four characters, a component and a tap."""

    system: str
    stream: str
    start_ns: int
    rate_hz: float
    counts: Array
    text: str = ""

    @property
    def end_ns(self) -> int:
        """When the sample after the last one is due. Status text takes no time."""
        if not self.rate_hz:
            return self.start_ns
        return self.start_ns + span_ns(len(self.counts), self.rate_hz)


def _block_bytes(rate_code: int, records: int, record_bytes: int = _RECORD_BYTES) -> int:
    end_samples = 2 * _END_SAMPLE_BYTES if rate_code else 0
    return _HEAD.size + end_samples + records * record_bytes


def _record_bytes(head: bytes, length: int) -> int | None:
    """Work out the size of each record in a block of this length. None if its header rules that length out."""
    *_, rate_code, format_byte, records = _HEAD.unpack_from(head)
    per_record = format_byte & _PER_RECORD_MASK
    if rate_code and (rate_code not in RATES or per_record not in (1, 2, 4) or not 0 < records <= _MOST_RECORDS):
        return None
    if length == _block_bytes(rate_code, records):
        return _RECORD_BYTES
    if rate_code and per_record == 1 and length == _block_bytes(rate_code, records, _SHORT_RECORD_BYTES):
        return _SHORT_RECORD_BYTES
    return None


def _system_name(word: int) -> str:
    """Read the system's name. The word's top two bits say how many of its low bits the name has."""
    if not word >> 31:
        bits = 31
    elif (word >> 30) & 1:
        bits = 21
    else:
        bits = 26
    return np.base_repr(word % (1 << bits), 36)


def _decode_counts(body: bytes, record_bytes: int, per_record: int) -> Array | None:
    """Add up the differences in a block's body. Returns None unless they lead to its last sample."""
    first = int.from_bytes(body[:_END_SAMPLE_BYTES], "big", signed=True)
    last = int.from_bytes(body[-_END_SAMPLE_BYTES:], "big", signed=True)
    differences = from_bytes(body[_END_SAMPLE_BYTES:-_END_SAMPLE_BYTES], record_bytes // per_record, ">")
    counts = first + np.cumsum(differences, dtype=np.int64) - differences[0]  # the first one leads into this block
    half_range = 1 << (8 * record_bytes - 1)
    counts = (counts + half_range) % (2 * half_range) - half_range  # the sums wrap, at 24 or 32 bits
    return counts.astype(np.int32) if counts[-1] == last else None


def decode_block(data: bytes) -> GcfBlock | None:
    """Decode a block as it is on the wire, or padded as in a file. Returns None if it fails its own checks."""
    if len(data) < _HEAD.size:
        return None
    system_word, stream_word, time, _, rate_code, format_byte, records = _HEAD.unpack_from(data)
    data = data[: _block_bytes(rate_code, records)]
    record_bytes = _record_bytes(data, len(data))
    days, seconds = divmod(time, 1 << _SECOND_BITS)
    if record_bytes is None or seconds > _LAST_SECOND_OF_DAY:
        return None

    system = _system_name(system_word)
    stream = np.base_repr(stream_word, 36).rjust(6, "0")
    start_ns = _EPOCH_NS + days * DAY + seconds * SECOND
    body = data[_HEAD.size :]
    if not rate_code:
        return GcfBlock(system, stream, start_ns, 0, np.zeros(0, np.int32), body.decode("ascii", "replace"))

    counts = _decode_counts(body, record_bytes, format_byte & _PER_RECORD_MASK)
    if counts is None:
        return None
    rate_hz, denominator = RATES[rate_code]
    if denominator > 1:
        # The numerator has its low four bits at the top of the format byte, and its fifth bit just below them.
        numerator = (format_byte >> 4) + 16 * ((format_byte >> 3) & 1)
        if numerator >= denominator:
            return None
        start_ns += numerator * SECOND // denominator
    return GcfBlock(system, stream, start_ns, rate_hz, counts)


def _differences_per_record(differences: Array) -> int:
    """Choose the tightest packing that holds these differences in whole records: 4, 2 or 1 in each."""
    for per_record in (4, 2):
        bits = 32 // per_record
        if len(differences) % per_record == 0 and np.abs(differences).max() < 1 << (bits - 1):
            return per_record
    return 1


def encode_block(block: GcfBlock, three_bytes: bool = False) -> bytes:
    """Encode a block for the wire, with the smallest differences that hold it. `three_bytes` cuts 32-bit ones to 24."""
    days, since_midnight_ns = divmod(block.start_ns - _EPOCH_NS, DAY)
    seconds, fraction_ns = divmod(since_midnight_ns, SECOND)
    system_word = int(block.system, 36)
    stream_word = int(block.stream, 36)
    time = (days << _SECOND_BITS) | seconds
    if not block.rate_hz:
        whole_records = math.ceil(len(block.text) / _RECORD_BYTES)
        text = block.text.encode().ljust(whole_records * _RECORD_BYTES)
        return _HEAD.pack(system_word, stream_word, time, 0, 0, 4, len(text) // _RECORD_BYTES) + text

    rate_code = RATE_CODES[block.rate_hz]
    _, denominator = RATES[rate_code]
    fifth_bit, low_bits = divmod(fraction_ns * denominator // SECOND, 16)  # of the numerator
    differences = np.diff(block.counts.astype(np.int64), prepend=block.counts[0])
    per_record = _differences_per_record(differences)
    format_byte = (low_bits << 4) | (fifth_bit << 3) | per_record
    head = _HEAD.pack(system_word, stream_word, time, 0, rate_code, format_byte, len(differences) // per_record)
    width = _SHORT_RECORD_BYTES if three_bytes and per_record == 1 else _RECORD_BYTES // per_record
    first = struct.pack(">i", block.counts[0])
    last = struct.pack(">i", block.counts[-1])
    return head + first + to_bytes(differences, width, ">") + last


def frame(sequence: int, block: bytes) -> bytes:
    """Wrap an encoded block in a frame."""
    body = _FRAME_HEAD.pack(_FRAME_START, sequence % SEQUENCE_NUMBERS, len(block)) + block
    return body + struct.pack(">H", sum(body) & 0xFFFF)


def answer(kind: int, stream: str, third: int = 0) -> bytes:
    """Build an ACK, whose third byte may ask for the console, or a NACK, whose third is the sequence number wanted."""
    name = int(stream, 36).to_bytes(4, "little")
    return bytes([kind, name[0], third % SEQUENCE_NUMBERS]) + name[1:]


class Decoder:
    """Finds frames in a byte stream."""

    def __init__(self) -> None:
        self.skipped_bytes = 0  # so far, in the search for the start of a frame
        self._votes = 0  # for the frame's head being part of the sum
        self._buffer = bytearray()

    def _sum_is_right(self, sum_at: int) -> bool:
        """Check the sum of the frame at the start of the buffer.

        Guralp's library sums the frame's head too, and its manual does not. To allow both at once would let more damage
        through, so the unit's own habit is learnt.
        """
        buffer = self._buffer
        stated_sum = int.from_bytes(buffer[sum_at : sum_at + _SUM_BYTES], "big")
        excess = (stated_sum - sum(buffer[_FRAME_HEAD.size : sum_at])) & 0xFFFF
        right_with_head = excess == sum(buffer[: _FRAME_HEAD.size])
        right_without_head = excess == 0
        if right_with_head:
            self._votes = min(self._votes + 1, _MOST_VOTES)
        elif right_without_head:
            self._votes = max(self._votes - 1, -_MOST_VOTES)
        return right_without_head if self._votes <= _VOTES_FOR_BARE_SUM else right_with_head

    def feed(self, data: bytes) -> list[tuple[int, GcfBlock]]:
        """Take the next bytes, and return the sequence number and the block of each undamaged frame."""
        buffer = self._buffer
        buffer += data
        frames: list[tuple[int, GcfBlock]] = []
        while True:
            start = buffer.find(_FRAME_START)
            skipped = len(buffer) if start < 0 else start
            del buffer[:skipped]
            self.skipped_bytes += skipped
            heads_end = _FRAME_HEAD.size + _HEAD.size
            if len(buffer) < heads_end:
                return frames

            _, sequence, length = _FRAME_HEAD.unpack_from(buffer)
            sum_at = _FRAME_HEAD.size + length
            block = None
            # The block's own header must agree with the length, so that a damaged one cannot stall the search.
            if length <= BLOCK_BYTES and _record_bytes(bytes(buffer[_FRAME_HEAD.size : heads_end]), length):
                if len(buffer) < sum_at + _SUM_BYTES:
                    return frames
                if self._sum_is_right(sum_at):
                    block = decode_block(bytes(buffer[_FRAME_HEAD.size : sum_at]))
            if block is None:
                del buffer[:1]
            else:
                frames.append((sequence, block))
                del buffer[: sum_at + _SUM_BYTES]
