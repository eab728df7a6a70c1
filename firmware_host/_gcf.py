"""Codec of Guralp's GCF blocks, and of the frames that carry them on a serial line."""

import struct
from dataclasses import dataclass

import numpy as np

from firmware_host._integers import from_bytes, to_bytes
from obsdeck._time import DAY, SECOND, parse_time, span_ns
from obsdeck._types import Array

BLOCK_BYTES = 1024
ACK, NACK, CONSOLE = 1, 2, 0x13
_HEAD = struct.Struct(">IIIBBBB")
_EPOCH_NS = parse_time("1989-11-17")
# Rate codes that are not the rate itself: the rate, and the denominator of a block's start within its second.
_CODED_RATES = {
    **{157: (0.1, 1), 161: (0.125, 1), 162: (0.2, 1), 164: (0.25, 1), 167: (0.5, 1)},
    **{171: (400, 8), 174: (500, 2), 175: (800, 16), 176: (1000, 4), 179: (2000, 8), 181: (4000, 16)},
    **{182: (625, 5), 191: (1250, 5), 193: (2500, 10), 194: (5000, 20)},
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
        return self.start_ns + (span_ns(len(self.counts), self.rate_hz) if self.rate_hz else 0)


def _difference_bytes(head: bytes, length: int) -> int | None:
    """The size of each record of a block of this length on the wire; None if its header rules that length out."""
    rate_code, layout, records = head[13], head[14] & 7, head[15]
    if not rate_code:
        return 4 if length == 16 + 4 * records else None
    if rate_code > 250 or layout not in (1, 2, 4) or not 0 < records <= 250:
        return None
    return 4 if length == 24 + 4 * records else 3 if length == 24 + 3 * records and layout == 1 else None


def decode_block(data: bytes) -> GcfBlock | None:
    """Of a block as on the wire, or padded as in a file. None if it fails its own checks."""
    if len(data) < _HEAD.size:
        return None
    system, stream, time, _, rate_code, layout, records = _HEAD.unpack_from(data)
    data = data[: (24 if rate_code else 16) + 4 * records]
    if (size := _difference_bytes(data, len(data))) is None or time & 0x1FFFF > 86_401:
        return None
    system &= (1 << (31 if system >> 31 == 0 else 21 if system >> 30 & 1 else 26)) - 1
    names = np.base_repr(system, 36), np.base_repr(stream, 36).rjust(6, "0")
    start_ns = _EPOCH_NS + (time >> 17) * DAY + (time & 0x1FFFF) * SECOND
    if not rate_code:
        return GcfBlock(*names, start_ns, 0, np.zeros(0, np.int32), data[16:].decode("ascii", "replace"))
    rate_hz, denominator = RATES[rate_code]
    first, last = (int.from_bytes(part, "big", signed=True) for part in (data[16:20], data[-4:]))
    steps = from_bytes(data[20:-4], 3 if size == 3 else 4 // (layout & 7), ">")
    half = 1 << (23 if size == 3 else 31)
    counts = (first + np.cumsum(steps, dtype=np.int64) - steps[0] + half) % (2 * half) - half
    if counts[-1] != last:
        return None
    if denominator > 1:
        if (numerator := (layout >> 4) + 16 * (layout >> 3 & 1)) >= denominator:
            return None
        start_ns += numerator * SECOND // denominator
    return GcfBlock(*names, start_ns, rate_hz, counts.astype(np.int32))


def encode_block(block: GcfBlock, three_bytes: bool = False) -> bytes:
    """As on the wire, with the smallest differences that hold the samples."""
    days, rest_ns = divmod(block.start_ns - _EPOCH_NS, DAY)
    ids = int(block.system, 36), int(block.stream, 36), days << 17 | rest_ns // SECOND
    if not block.rate_hz:
        text = block.text.encode().ljust(-(-len(block.text) // 4) * 4)
        return _HEAD.pack(*ids, 0, 0, 4, len(text) // 4) + text
    code, steps = RATE_CODES[block.rate_hz], np.diff(block.counts.astype(np.int64), prepend=block.counts[0])
    packed = next(n for n in (4, 2, 1) if n == 1 or (len(steps) % n == 0 and np.abs(steps).max() < 1 << 32 // n - 1))
    numerator = rest_ns % SECOND * RATES[code][1] // SECOND
    head = _HEAD.pack(*ids, 0, code, (numerator & 15) << 4 | numerator >> 4 << 3 | packed, len(steps) // packed)
    body = to_bytes(steps, 3 if three_bytes and packed == 1 else 4 // packed, ">")
    return head + struct.pack(">i", block.counts[0]) + body + struct.pack(">i", block.counts[-1])


def frame(sequence: int, block: bytes) -> bytes:
    body = struct.pack(">cBH", b"G", sequence % 256, len(block)) + block
    return body + struct.pack(">H", sum(body) & 0xFFFF)


def answer(kind: int, stream: str, third: int = 0) -> bytes:
    """An ACK, whose third byte may ask for the console, or a NACK, whose third is the sequence number wanted."""
    name = int(stream, 36).to_bytes(4, "little")
    return bytes([kind, name[0], third % 256]) + name[1:]


class Decoder:
    """Gives the sequence number and block of each sound frame."""

    def __init__(self) -> None:
        self.skipped_bytes = 0
        self._votes = 0  # for the framing bytes being part of the sum
        self._buffer = bytearray()

    def _sum_is_right(self, length: int) -> bool:
        """Guralp's library sums the framing bytes too, and its manual does not. To allow both at once would let more
        damage through, so the unit's own habit is learnt."""
        buffer = self._buffer
        excess = (int.from_bytes(buffer[length + 4 : length + 6], "big") - sum(buffer[4 : length + 4])) & 0xFFFF
        framed, bare = excess == sum(buffer[:4]), excess == 0
        self._votes = max(min(self._votes + framed - bare, 20), -20)
        return framed if self._votes > -2 else bare

    def feed(self, data: bytes) -> list[tuple[int, GcfBlock]]:
        buffer = self._buffer
        found: list[tuple[int, GcfBlock]] = []
        buffer += data
        while (start := buffer.find(b"G")) >= 0:
            del buffer[:start]
            self.skipped_bytes += start
            if len(buffer) < 4 + _HEAD.size:
                return found
            length, block = int.from_bytes(buffer[2:4], "big"), None
            if length <= BLOCK_BYTES and _difference_bytes(bytes(buffer[4:20]), length):
                if len(buffer) < length + 6:
                    return found
                if self._sum_is_right(length):
                    block = decode_block(bytes(buffer[4 : length + 4]))
            if block is not None:
                found.append((buffer[1], block))
            del buffer[: 1 if block is None else length + 6]
        self.skipped_bytes += len(buffer)
        buffer.clear()
        return found
