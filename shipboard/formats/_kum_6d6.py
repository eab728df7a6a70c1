"""K.U.M. 6D6 files and raw cards."""

import re
import struct
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

import numpy as np

from obsdeck._channels import StreamId, band_code
from obsdeck._clock_records import Comparison
from obsdeck._errors import InputError
from obsdeck._mseed import Block
from obsdeck._time import SECOND, format_time, from_datetime, span_ns
from obsdeck._types import Array
from shipboard.formats._recorder_file import RecorderFile

_BLOCK = 512
_CHUNK_BYTES = 4 << 20
_FIXED = re.compile(
    rb"(?s)(?:6D6\x02)?time(.{6})(sync|skew|\0{4})(.{6})(.{4})addr(.{4})rate(..)writ(.{8})lost(.{4})chan(.)gain"
)
_STAMP, _BATTERY, _TEMPERATURE, _LOST, _IDENTITY, _REBOOT, _END = 1, 3, 5, 7, 9, 11, 13
_STAMP_SLACK_NS = 50_000
_SYNC_SIGMA_S = 1e-6
_COMPONENTS = {"H": "DH", "X": "H1", "Y": "H2", "Z": "HZ", "N": "HN", "E": "HE", "1": "H1", "2": "H2"}


def _bcd_ns(data: bytes) -> int | None:
    try:
        hour, minute, second, day, month, year = (int(f"{byte:x}") for byte in data[:6])
        return from_datetime(datetime(2000 + year, month, day, hour, minute, min(second, 59))) + (second == 60) * SECOND
    except ValueError:
        return None


@dataclass(frozen=True)
class _Header:
    time_ns: int | None
    compared_ns: int | None
    behind_us: int
    address: int
    rate_hz: int
    gains: list[float]
    serial: str
    names: list[str]


def _header(block: bytes) -> _Header | None:
    if not (fixed := _FIXED.match(block)) or not 1 <= (count := fixed[9][0]) <= 8:
        return None
    rest = block[fixed.end() + count :]
    serial, names = re.search(rb"rcid([^\0]*)", rest), re.search(rb"(?s)\0alia(.*)", rest)
    return _Header(
        _bcd_ns(fixed[1]),
        _bcd_ns(fixed[3]) if fixed[2].strip(b"\0") else None,
        behind_us=int.from_bytes(fixed[4], "big", signed=True),
        address=int.from_bytes(fixed[5], "big"),
        rate_hz=int.from_bytes(fixed[6], "big"),
        gains=[gain / 10 for gain in block[fixed.end() : fixed.end() + count]],
        serial=serial[1].decode(errors="replace") if serial else "",
        names=((names[1].decode(errors="replace").split("\0") if names else []) + [""] * count)[:count],
    )


class Kum6d6(RecorderFile):
    name = "6d6"

    @staticmethod
    def recognises(path: Path, head: bytes) -> bool:
        return any(_header(head[at : at + _BLOCK]) for at in (0, _BLOCK))

    def _streams(self, start: _Header) -> list[StreamId]:
        band = band_code(start.rate_hz, False)
        streams: list[StreamId] = []
        for number, name in enumerate(start.names):
            code = name if re.fullmatch("[A-Z0-9]{3}", name) else band + _COMPONENTS.get(name.upper(), f"Y{number + 1}")
            repeats = sum(stream.channel == code for stream in streams)
            streams.append(self.stream(start.serial, f"{repeats:02d}", code))
        return streams

    def _frames(self, first: int, stop: int | None, channels: int) -> Iterator[Array | bytes]:
        """Runs of sample frames, and the 16 bytes of each metadata frame. Samples are even, and its first word odd."""
        with self.path.open("rb") as file:
            file.seek(first)
            rest = b""
            while chunk := file.read(_CHUNK_BYTES if stop is None else max(min(_CHUNK_BYTES, stop - file.tell()), 0)):
                data, at = rest + chunk, 0
                words = np.frombuffer(data, ">i4", len(data) // 4)
                for odd in (*np.flatnonzero(words & 1).tolist(), len(words)):
                    if odd < at or (odd < len(words) and (odd - at) % channels):
                        continue
                    if count := (odd - at) // channels:
                        yield words[at : at + count * channels].reshape(count, channels).astype(np.int32)
                        at += count * channels
                    if odd + 4 > len(words):
                        break
                    yield data[4 * odd : 4 * odd + 16]
                    at = odd + 4
                rest = data[4 * at :]

    def _note(self, kind: int, frame: bytes) -> None:
        if kind == _BATTERY:
            self.facts["lowest_battery_v"] = min(
                struct.unpack_from(">H", frame, 4)[0] / 100, self.facts.get("lowest_battery_v", 999)
            )
        elif kind == _TEMPERATURE:
            self.facts["last_temperature_c"] = struct.unpack_from(">h", frame, 4)[0] / 100
        elif kind == _REBOOT:
            self.warnings.append(f"The recorder of {self.path} rebooted at {format_time(_bcd_ns(frame[4:]) or 0, 0)}.")

    def _headers(self) -> tuple[_Header, _Header | None]:
        with self.path.open("rb") as file:
            headers = [_header(file.read(_BLOCK)) for _ in range(3)]
        start, end = headers[:2] if headers[0] else headers[1:]
        if start is None or start.time_ns is None or not start.rate_hz:
            raise InputError("has no sound 6D6 start header", self.path)
        if end is None or end.address <= start.address or (end.time_ns or 0) < start.time_ns:
            self.warnings.append(
                f"{self.path} has no sound end header, as after a loss of power; it was read to its end."
            )
            end = None
        elif self.path.is_file() and self.path.stat().st_size < (end.address - 1) * _BLOCK:
            self.warnings.append(f"{self.path} is shorter than its header says, so its end is missing.")
        return start, end

    def blocks(self) -> Iterator[Block]:
        start, end = self._headers()
        assert start.time_ns is not None
        streams, rate_hz = self._streams(start), start.rate_hz
        self.facts |= {"serial": start.serial, "gains": start.gains, "channel_names": start.names}
        for header in (start, end):
            if header and header.compared_ns:  # the file gives UTC minus the recorder's clock
                reading_ns = header.compared_ns - header.behind_us * 1000
                self.comparisons.append(
                    Comparison(streams[0].station, header.compared_ns, reading_ns, _SYNC_SIGMA_S, "6d6")
                )
        if len(self.comparisons) < 2:
            self.warnings.append(
                f"{self.path} holds {len(self.comparisons)} of its two clock comparisons, so its drift is unknown."
            )
        origin_ns, count, untimed = None, 0, 0
        for frame in self._frames(start.address * _BLOCK, end.address * _BLOCK if end else None, len(streams)):
            due_ns = (origin_ns or 0) + span_ns(count, rate_hz)
            if not isinstance(frame, bytes):
                count, untimed = count + len(frame), untimed + len(frame) * (origin_ns is None)
                if origin_ns is not None:
                    yield from (Block(stream, due_ns, rate_hz, frame[:, k]) for k, stream in enumerate(streams))
                continue
            kind, seconds, microseconds = struct.unpack_from(">iII", frame)
            stamp_ns = start.time_ns + seconds * SECOND + microseconds * 1000
            if kind == _END or (kind == _IDENTITY and _bcd_ns(frame[4:]) != start.time_ns):
                break
            if kind == _STAMP and (origin_ns is None or abs(stamp_ns - due_ns) > _STAMP_SLACK_NS):
                origin_ns, count = stamp_ns, 0
            elif kind == _LOST:
                count += struct.unpack_from(">I", frame, 10)[0]
            self._note(kind, frame)
        if untimed:
            self.warnings.append(
                f"{untimed} samples of {self.path} come before its first time stamp, and were left out."
            )
