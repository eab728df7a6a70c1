"""K.U.M. 6D6 files and raw cards."""

import re
import struct
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from obsdeck._channels import StreamId, band_code
from obsdeck._clock_records import Comparison
from obsdeck._errors import InputError
from obsdeck._mseed import Block
from obsdeck._time import SECOND, format_time
from obsdeck._types import Array
from obsdeck._words import listed
from shipboard.formats import _kum_frames as kum
from shipboard.formats._kum_frames import bcd_ns
from shipboard.formats._recorder_file import RecorderFile

_BLOCK = 512
_CHUNK_BYTES = 4 << 20
_FIXED = re.compile(
    rb"(?s)(?:6D6\x02)?time(.{6})(sync|skew|\0{4})(.{6})(.{4})addr(.{4})rate(..)writ(.{8})lost(.{4})chan(.)gain"
)
_SYNC_SIGMA_S = 1e-6
_COMPONENTS = {"H": "DH", "X": "H1", "Y": "H2", "Z": "HZ", "N": "HN", "E": "HE", "1": "H1", "2": "H2"}


@dataclass(frozen=True)
class _Header:
    time_ns: int | None
    compared_ns: int | None
    behind_us: int
    address: int
    rate_hz: int
    written: int
    gains: list[float]
    serial: str
    names: list[str]


def _header(block: bytes) -> _Header | None:
    if not (fixed := _FIXED.match(block)) or not 1 <= (count := fixed[9][0]) <= 8:
        return None
    rest = block[fixed.end() + count :]
    serial, names = re.search(rb"rcid([^\0]*)", rest), re.search(rb"(?s)\0alia(.*)", rest)
    return _Header(
        bcd_ns(fixed[1]),
        bcd_ns(fixed[3]) if fixed[2].strip(b"\0") else None,
        behind_us=int.from_bytes(fixed[4], "big", signed=True),
        address=int.from_bytes(fixed[5], "big"),
        rate_hz=int.from_bytes(fixed[6], "big"),
        written=int.from_bytes(fixed[7], "big"),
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

    def _chunks(self, first: int, stop: int | None) -> Iterator[bytes]:
        with self.path.open("rb") as file:
            file.seek(first)
            while chunk := file.read(_CHUNK_BYTES if stop is None else max(min(_CHUNK_BYTES, stop - file.tell()), 0)):
                yield chunk

    def _note(self, kind: int, frame: bytes) -> None:
        if kind == kum.BATTERY:
            self.facts["lowest_battery_v"] = min(
                struct.unpack_from(">H", frame, 4)[0] / 100, self.facts.get("lowest_battery_v", 999)
            )
        elif kind == kum.TEMPERATURE:
            self.facts["last_temperature_c"] = struct.unpack_from(">h", frame, 4)[0] / 100
        elif kind == kum.REBOOT:
            self.warnings.append(f"The recorder of {self.path} rebooted at {format_time(bcd_ns(frame[4:]) or 0, 0)}.")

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

    def _runs(self, start: _Header, end: _Header | None, timeline: kum.Timeline) -> Iterator[tuple[int, Array]]:
        assert start.time_ns is not None
        kind, stop = None, end.address * _BLOCK if end else None
        for frame in kum.frames(self._chunks(start.address * _BLOCK, stop), len(start.names)):
            if isinstance(frame, kum.Sign):
                timeline.sign(frame)
            elif not isinstance(frame, bytes):
                yield from timeline.add(frame)
            else:
                kind, seconds, microseconds = struct.unpack_from(">iII", frame)
                if kind == kum.IDENTITY and bcd_ns(frame[4:]) != start.time_ns:
                    self.warnings.append(f"{self.path} goes on with another recording, which was not read.")
                    break
                if kind == kum.END:
                    break
                if kind == kum.STAMP:
                    yield from timeline.stamp(start.time_ns + seconds * SECOND + microseconds * 1000)
                elif kind == kum.LOST:
                    timeline.skip(struct.unpack_from(">I", frame, 10)[0])
                elif kind == kum.REBOOT:
                    timeline.reboot()
                self._note(kind, frame)
        yield from timeline.finish(at_end_frame=kind == kum.END)

    def blocks(self) -> Iterator[Block]:
        start, end = self._headers()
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
        timeline = kum.Timeline(rate_hz)
        for start_ns, samples in self._runs(start, end, timeline):
            yield from (Block(stream, start_ns, rate_hz, samples[:, k]) for k, stream in enumerate(streams))
        if timeline.untimed:
            self.warnings.append(
                f"{timeline.untimed} samples of {self.path} come before its first time stamp, and were left out."
            )
        if timeline.mended:
            self.warnings.append(
                f"{timeline.mended} time stamps of {self.path} were wrong amid unbroken samples, and were mended."
            )
        if timeline.left_out:
            self.warnings.append(
                f"Parts of {self.path} are damaged or hold no recording, and were left out: "
                f"{listed(timeline.left_out, 4)}."
            )
        if end and end.written and end.written != timeline.kept + timeline.untimed:
            self.warnings.append(
                f"{self.path} gave {timeline.kept} samples a channel, and its end header counts {end.written}."
            )
