"""Reads Guralp GCF files: blocks of 1024 bytes, each with its stream's name and its time, in any order."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from firmware_host.digitizers._gcf import BLOCK_BYTES, decode_block
from obsdeck.archive._channels import StreamId, band_code
from obsdeck.archive._mseed import Block
from obsdeck.basics._types import Array
from obsdeck.basics._words import listed
from shipboard.formats.recorders._recorder_file import RecorderFile

_CHUNK_BLOCKS = 4096  # read together while the blocks are sorted
_DATE_CODE = slice(8, 12)  # these bytes hold the day, and in their low 17 bits the second of that day
_SECOND_MASK = 0x1FFFF
_FRACTION_BYTE = 14  # holds five bits that count a fraction of a second
_AUXILIARY_SENSORS = {"X": "YX", "M": "YM"}  # the auxiliary and slow inputs, of which the file says nothing more


def _time_keys(chunk: bytes) -> Array:
    """For each block of a chunk, an integer that rises with its start time."""
    block_count = (len(chunk) + BLOCK_BYTES - 1) // BLOCK_BYTES
    blocks = np.frombuffer(chunk.ljust(block_count * BLOCK_BYTES, b"\0"), np.uint8).reshape(-1, BLOCK_BYTES)
    date_code = blocks[:, _DATE_CODE].copy().view(">u4")[:, 0].astype(np.int64)
    low_bits = blocks[:, _FRACTION_BYTE] >> 4
    high_bit = blocks[:, _FRACTION_BYTE] >> 3 & 1
    return np.asarray(date_code * 32 + (low_bits + 16 * high_bit))


def _is_in_leap_second(block: bytes) -> bool:
    second_of_day = int.from_bytes(block[_DATE_CODE], "big") & _SECOND_MASK
    return second_of_day >= 86_400


class GcfFile(RecorderFile):
    name = "gcf"

    @staticmethod
    def recognises(path: Path, head: bytes) -> bool:
        for start in range(0, len(head), BLOCK_BYTES):
            block = decode_block(head[start : start + BLOCK_BYTES])
            if block and block.rate_hz and block.stream.strip("0"):
                return True
        return False

    def _numbers_by_time(self) -> Iterator[int]:
        """The blocks' numbers in order of time, since blocks that were sent again lie out of place."""
        keys = []
        with self.path.open("rb") as file:
            while chunk := file.read(_CHUNK_BLOCKS * BLOCK_BYTES):
                keys.append(_time_keys(chunk))
        return map(int, np.argsort(np.concatenate(keys), kind="stable"))

    def _stream_id(self, gcf_name: str, rate_hz: float) -> StreamId:
        """The FDSN name for a GCF stream's, which has four letters of serial number, a component and a tap."""
        serial = gcf_name[:4]
        component = gcf_name[4]
        tap = gcf_name[5]
        sensor = _AUXILIARY_SENSORS.get(component, "H" + component)
        return self.stream(serial, "0" + tap, band_code(rate_hz, True) + sensor)

    def blocks(self) -> Iterator[Block]:
        damaged_numbers = []
        status_blocks = 0
        with self.path.open("rb") as file:
            for number in self._numbers_by_time():
                file.seek(number * BLOCK_BYTES)
                data = file.read(BLOCK_BYTES)
                block = decode_block(data)
                if block is None:
                    damaged_numbers.append(number)
                    continue
                if not block.rate_hz:
                    if block.text:
                        status_blocks += 1
                    continue
                stream = self._stream_id(block.stream, block.rate_hz)
                self.facts.setdefault("system_id", block.system)
                self.facts.setdefault("stream_ids", {})[str(stream)] = block.stream
                if _is_in_leap_second(data):
                    self.warnings.append(f"{self.path} follows a leap second, so one second's times occur twice.")
                yield Block(stream, block.start_ns, block.rate_hz, block.counts)
        self.facts["status_blocks"] = status_blocks
        if damaged_numbers:
            self.warnings.append(
                f"Blocks of {self.path} that fail their own check were left out: {listed(sorted(damaged_numbers))}."
            )
