"""Guralp GCF files: blocks of 1024 bytes, in any order."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from firmware_host._gcf import BLOCK_BYTES, decode_block
from obsdeck._channels import band_code
from obsdeck._mseed import Block
from obsdeck._words import listed
from shipboard.formats._recorder_file import RecorderFile

_CHUNK_BLOCKS = 4096


class GcfFile(RecorderFile):
    name = "gcf"

    @staticmethod
    def recognises(path: Path, head: bytes) -> bool:
        blocks = (decode_block(head[at : at + BLOCK_BYTES]) for at in range(0, len(head), BLOCK_BYTES))
        return any(block and block.rate_hz and block.stream.strip("0") for block in blocks)

    def _order(self) -> Iterator[int]:
        """Block numbers by time, since blocks that were sent again lie out of place."""
        keys = []
        with self.path.open("rb") as stream:
            while chunk := stream.read(_CHUNK_BLOCKS * BLOCK_BYTES):
                rows = np.frombuffer(chunk.ljust(-(-len(chunk) // BLOCK_BYTES) * BLOCK_BYTES, b"\0"), np.uint8).reshape(
                    -1, BLOCK_BYTES
                )
                fraction = (rows[:, 14] >> 4) + 16 * (rows[:, 14] >> 3 & 1)
                keys.append(rows[:, 8:12].copy().view(">u4")[:, 0].astype(np.int64) * 32 + fraction)
        return map(int, np.argsort(np.concatenate(keys), kind="stable"))

    def blocks(self) -> Iterator[Block]:
        damaged, status_blocks = [], 0
        with self.path.open("rb") as file:
            for number in self._order():
                file.seek(number * BLOCK_BYTES)
                data = file.read(BLOCK_BYTES)
                if (block := decode_block(data)) is None:
                    damaged.append(number)
                elif not block.rate_hz:
                    status_blocks += bool(block.text)
                else:
                    component, tap = block.stream[4], block.stream[5]
                    # X and M are the auxiliary and slow inputs, of which the file says nothing more.
                    sensor = {"X": "YX", "M": "YM"}.get(component, "H" + component)
                    stream = self.stream(block.stream[:4], "0" + tap, band_code(block.rate_hz, True) + sensor)
                    self.facts.setdefault("system_id", block.system)
                    self.facts.setdefault("stream_ids", {})[str(stream)] = block.stream
                    if int.from_bytes(data[8:12], "big") & 0x1FFFF >= 86_400:
                        self.warnings.append(f"{self.path} follows a leap second, so one second's times occur twice.")
                    yield Block(stream, block.start_ns, block.rate_hz, block.counts)
        self.facts["status_blocks"] = status_blocks
        if damaged:
            self.warnings.append(
                f"Blocks of {self.path} that fail their own check were left out: {listed(sorted(damaged))}."
            )
