"""Reads K.U.M. 6D6 files and raw cards.

A recording begins with two headers of 512 bytes, for its start and for its end. Each may hold a comparison of the clock
with GPS. The samples follow, mixed with time stamps and other metadata, which `_kum_frames` tells apart.
"""

import re
import struct
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from obsdeck.archive._channels import StreamId, band_code
from obsdeck.archive._mseed import Block
from obsdeck.basics._errors import InputError
from obsdeck.basics._time import SECOND, format_time
from obsdeck.basics._types import Array
from obsdeck.basics._words import listed
from obsdeck.journals._clock_records import Comparison
from shipboard.formats.recorders import _kum_frames as kum
from shipboard.formats.recorders._recorder_file import RecorderFile

_BLOCK_BYTES = 512
_CHUNK_BYTES = 4 << 20  # read at once
# The part of a header that has a fixed length. A gain for each channel follows it, and then fields of text.
_FIXED_FIELDS = re.compile(
    rb"(?s)(?:6D6\x02)?time(?P<time>.{6})"
    rb"(?P<comparison_kind>sync|skew|\0{4})(?P<compared>.{6})(?P<behind>.{4})"
    rb"addr(?P<address>.{4})rate(?P<rate>..)writ(?P<written>.{8})lost.{4}chan(?P<channels>.)gain"
)
_MAX_CHANNELS = 8
_SYNC_SIGMA_S = 1e-6  # a header gives its comparison in microseconds
_NO_BATTERY_READING_V = 999  # above any that a frame can hold
# The instrument and orientation letters of the FDSN code, for each usual name of a channel.
_COMPONENTS = {"H": "DH", "X": "H1", "Y": "H2", "Z": "HZ", "N": "HN", "E": "HE", "1": "H1", "2": "H2"}


@dataclass(frozen=True)
class _Header:
    time_ns: int | None  # when the recording started, or ended
    compared_ns: int | None  # when the clock was compared with GPS
    behind_us: int  # UTC minus the recorder's clock, then
    address: int  # the block at which the data start, or end
    rate_hz: int
    written: int  # samples a channel
    gains: list[float]
    serial: str
    names: list[str]  # of the channels


def _channel_names(text_fields: bytes, count: int) -> list[str]:
    """A name for each channel, which is empty if the header has none."""
    aliases = re.search(rb"(?s)\0alia(.*)", text_fields)
    names = aliases[1].decode(errors="replace").split("\0") if aliases else []
    return (names + [""] * count)[:count]


def _header(block: bytes) -> _Header | None:
    """Decodes a start or an end header, or returns None if the block is neither."""
    fixed = _FIXED_FIELDS.match(block)
    if not fixed:
        return None
    channel_count = fixed["channels"][0]
    if not 1 <= channel_count <= _MAX_CHANNELS:
        return None
    gains_end = fixed.end() + channel_count
    text_fields = block[gains_end:]
    serial = re.search(rb"rcid([^\0]*)", text_fields)
    has_comparison = any(fixed["comparison_kind"])
    return _Header(
        time_ns=kum.bcd_ns(fixed["time"]),
        compared_ns=kum.bcd_ns(fixed["compared"]) if has_comparison else None,
        behind_us=int.from_bytes(fixed["behind"], "big", signed=True),
        address=int.from_bytes(fixed["address"], "big"),
        rate_hz=int.from_bytes(fixed["rate"], "big"),
        written=int.from_bytes(fixed["written"], "big"),
        gains=[tenths / 10 for tenths in block[fixed.end() : gains_end]],
        serial=serial[1].decode(errors="replace") if serial else "",
        names=_channel_names(text_fields, channel_count),
    )


class Kum6d6(RecorderFile):
    name = "6d6"

    @staticmethod
    def recognises(path: Path, head: bytes) -> bool:
        return any(_header(head[start : start + _BLOCK_BYTES]) for start in (0, _BLOCK_BYTES))

    def _streams(self, start: _Header) -> list[StreamId]:
        """The FDSN name of each channel. Channels with the same code are told apart by their location codes."""
        band = band_code(start.rate_hz, False)
        streams: list[StreamId] = []
        for number, name in enumerate(start.names, 1):
            is_fdsn_code = re.fullmatch("[A-Z0-9]{3}", name)
            code = name if is_fdsn_code else band + _COMPONENTS.get(name.upper(), f"Y{number}")
            repeats = sum(stream.channel == code for stream in streams)
            streams.append(self.stream(start.serial, f"{repeats:02d}", code))
        return streams

    def _chunks(self, first_byte: int, stop_byte: int | None) -> Iterator[bytes]:
        with self.path.open("rb") as file:
            file.seek(first_byte)
            while True:
                wanted = _CHUNK_BYTES
                if stop_byte is not None:
                    wanted = max(min(wanted, stop_byte - file.tell()), 0)
                chunk = file.read(wanted)
                if not chunk:
                    return
                yield chunk

    def _headers(self) -> tuple[_Header, _Header | None]:
        """The start header, and the end header unless it is damaged. One other block may come before them."""
        with self.path.open("rb") as file:
            headers = [_header(file.read(_BLOCK_BYTES)) for _ in range(3)]
        start, end = headers[:2] if headers[0] else headers[1:]
        if start is None or start.time_ns is None or not start.rate_hz:
            raise InputError("has no sound 6D6 start header", self.path)
        if end is None or end.address <= start.address or (end.time_ns or 0) < start.time_ns:
            self.warnings.append(
                f"{self.path} has no sound end header, as after a loss of power; it was read to its end."
            )
            return start, None
        if self.path.is_file() and self.path.stat().st_size < (end.address - 1) * _BLOCK_BYTES:
            self.warnings.append(f"{self.path} is shorter than its header says, so its end is missing.")
        return start, end

    def _take_metadata(
        self, kind: int, frame: bytes, start_ns: int, timeline: kum.Timeline
    ) -> Iterator[tuple[int, Array]]:
        """Acts on one metadata frame, and yields any samples that it releases."""
        if kind == kum.STAMP:
            seconds, microseconds = struct.unpack_from(">II", frame, 4)
            yield from timeline.stamp(start_ns + seconds * SECOND + microseconds * 1000)
        elif kind == kum.LOST:
            (lost_count,) = struct.unpack_from(">I", frame, 10)
            timeline.skip(lost_count)
        elif kind == kum.REBOOT:
            timeline.reboot()
            reboot_ns = kum.bcd_ns(frame[4:]) or 0
            self.warnings.append(f"The recorder of {self.path} rebooted at {format_time(reboot_ns, 0)}.")
        elif kind == kum.BATTERY:
            (centivolts,) = struct.unpack_from(">H", frame, 4)
            lowest_v = self.facts.get("lowest_battery_v", _NO_BATTERY_READING_V)
            self.facts["lowest_battery_v"] = min(centivolts / 100, lowest_v)
        elif kind == kum.TEMPERATURE:
            (centidegrees,) = struct.unpack_from(">h", frame, 4)
            self.facts["last_temperature_c"] = centidegrees / 100

    def _runs(self, start: _Header, end: _Header | None, timeline: kum.Timeline) -> Iterator[tuple[int, Array]]:
        """Each unbroken run of samples, with its start time. The samples have a column for each channel."""
        assert start.time_ns is not None
        stop_byte = end.address * _BLOCK_BYTES if end else None
        chunks = self._chunks(start.address * _BLOCK_BYTES, stop_byte)
        kind = None
        for frame in kum.frames(chunks, len(start.names)):
            if isinstance(frame, kum.Damage):
                timeline.mark_damage(frame)
            elif isinstance(frame, bytes):
                (kind,) = struct.unpack_from(">i", frame)
                if kind == kum.IDENTITY and kum.bcd_ns(frame[4:]) != start.time_ns:
                    self.warnings.append(f"{self.path} goes on with another recording, which was not read.")
                    break
                if kind == kum.END:
                    break
                yield from self._take_metadata(kind, frame, start.time_ns, timeline)
            else:
                yield from timeline.add(frame)
        yield from timeline.finish(at_end_frame=kind == kum.END)

    def _take_comparisons(self, station: str, start: _Header, end: _Header | None) -> None:
        for header in (start, end):
            if header and header.compared_ns:
                reading_ns = header.compared_ns - header.behind_us * 1000
                self.comparisons.append(Comparison(station, header.compared_ns, reading_ns, _SYNC_SIGMA_S, "6d6"))
        if len(self.comparisons) < 2:
            self.warnings.append(
                f"{self.path} holds {len(self.comparisons)} of its two clock comparisons, so its drift is unknown."
            )

    def _warn_of_losses(self, timeline: kum.Timeline, end: _Header | None) -> None:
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

    def blocks(self) -> Iterator[Block]:
        start, end = self._headers()
        streams = self._streams(start)
        self.facts |= {"serial": start.serial, "gains": start.gains, "channel_names": start.names}
        self._take_comparisons(streams[0].station, start, end)
        timeline = kum.Timeline(start.rate_hz)
        for start_ns, samples in self._runs(start, end, timeline):
            for column, stream in enumerate(streams):
                yield Block(stream, start_ns, start.rate_hz, samples[:, column])
        self._warn_of_losses(timeline, end)
