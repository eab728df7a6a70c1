"""Telemetry: the topics, and the messages on them. docs/telemetry.md is the specification.

A topic is PREFIX/UNIT/KIND, where a unit is a station code, SHOTS or HUB. A message is one line of JSON, and then any
bytes that the line describes. Each kind is a subclass of `Message` here. The limits on its fields bound what a damaged
message can make its receiver hold.
"""

import re
import zlib
from collections.abc import Sequence
from itertools import accumulate, pairwise
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, StringConstraints, ValidationError

from obsdeck.archive._channels import StreamId
from obsdeck.archive._mseed import Block
from obsdeck.cruise._cruise import STATION_PATTERN

VERSION = 1
SHOTS = "shots"  # the unit of the shot controller
HUB = "hub"  # the unit of the ship's hub
MOST_BYTES = 2 << 20  # of one message
CHECKED_BYTES = 512  # before a piece of a file, by whose CRC the receiver knows that its copy is of the same file
_MOST_SAMPLES = 4_000_000  # in one message
_SAMPLE_BYTES = 4
_ZLIB_LEVEL = 1  # the fastest
_LONGEST_FIELD_NAME = 80  # characters, in an error

Name = Annotated[str, StringConstraints(min_length=1, max_length=64)]
Text = Annotated[str, StringConstraints(max_length=2000)]
Count = Annotated[int, Field(ge=0, lt=2**62)]
Action = Literal["configure", "sync", "start", "stop", "hold"]
Outcome = Literal["accepted", "done", "failed", "refused"]


class Part(BaseModel):
    """A message, or a part of one. Fields that a later release adds are ignored."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False)


class Message(Part):
    """The fields that every message has. `session` names one run of a unit's program."""

    kind: ClassVar[str]  # the last level of its topic
    version: int = VERSION
    session: Name
    body: bytes = Field(default=b"", exclude=True, repr=False)  # the bytes after the line of JSON


class ChannelState(Part):
    """The health of one channel of a recorder."""

    name: Name
    silent_s: float  # since it last sent samples
    flat_s: float  # since it last varied by more than a count
    clipped_s: float | None = None  # since it last touched full scale


class RecorderState(Part):
    """What a recorder adds to its status."""

    activity: Literal["recording", "waiting", "no samples", "not storing", "stopped", "finished"]
    syncing: bool = False
    settings: Name
    clock: Literal["unknown", "questionable", "free-running", "locked"] = "unknown"
    battery_v: float | None = None
    temperature_c: float | None = None
    free_bytes: Count
    channels: tuple[ChannelState, ...] = Field(default=(), max_length=64)


class ShootingState(Part):
    """What the shot controller adds to its status."""

    state: Name
    headline: Text
    dry_run: bool = False
    source: Name
    time_ns: Count | None = None
    next_shot: int
    countdown_s: float | None = None
    armed_s: float | None = None
    interlocks: dict[Name, Text] = Field(max_length=64)
    altitude_m: float | None = None
    altitude_window_m: tuple[float, float] | None = None
    latitude: float | None = Field(default=None, ge=-90, le=90)
    longitude: float | None = Field(default=None, ge=-180, le=180)


class Status(Message):
    """The present state of a unit, which the broker retains."""

    kind = "status"
    link: Literal["up", "lost", "closed"] = "up"  # lost in the last will, and closed after an orderly end
    connection: Count = 0  # counts the session's connections
    cruise: Text = ""
    uptime_s: float = 0.0
    backlog_bytes: Count | None = None
    recorder: RecorderState | None = None
    shooting: ShootingState | None = None


class Run(Part):
    """The header of one gapless block of live samples."""

    stream: Annotated[str, StringConstraints(pattern=r"^[A-Z0-9]{1,2}\.[A-Z0-9]{1,5}\.[A-Z0-9]{0,2}\.[A-Z0-9]{3}$")]
    start_ns: Count
    rate_hz: float = Field(ge=0.001, le=100_000)
    count: int = Field(gt=0, le=_MOST_SAMPLES)
    time_questionable: bool = False


class LiveSamples(Message):
    """A recorder's latest samples.

    The body holds the counts of all the runs, end to end, as 32-bit differences. The lowest byte of every difference
    comes first, then the next byte of each, and so on. That is then compressed with zlib.
    """

    kind = "samples"
    sequence: Count
    runs: tuple[Run, ...] = Field(min_length=1)

    @classmethod
    def of(cls, session: str, sequence: int, blocks: Sequence[Block]) -> Self:
        """Pack blocks of samples into a message."""
        runs = tuple(
            Run(
                stream=str(block.stream),
                start_ns=block.start_ns,
                rate_hz=block.rate_hz,
                count=len(block.counts),
                time_questionable=block.time_questionable,
            )
            for block in blocks
        )
        leading_zero = np.zeros(1, "<i4")  # so that the first difference is the first count
        differences = np.diff(np.concatenate([leading_zero, *(block.counts.astype("<i4") for block in blocks)]))
        byte_planes = differences.view(np.uint8).reshape(-1, _SAMPLE_BYTES).T
        body = zlib.compress(byte_planes.tobytes(), _ZLIB_LEVEL)
        return cls(session=session, sequence=sequence, runs=runs, body=body)

    def blocks(self) -> list[Block]:
        """Unpack the blocks of samples. Raises ValueError if the body is damaged."""
        run_ends = np.cumsum([run.count for run in self.runs])
        total = int(run_ends[-1])
        inflater = zlib.decompressobj()
        try:  # one byte more than is due shows a body that is too long, without inflating all of it
            raw = inflater.decompress(self.body, _SAMPLE_BYTES * min(total, _MOST_SAMPLES) + 1)
        except zlib.error:
            raw = b""
        if len(raw) != _SAMPLE_BYTES * total or not inflater.eof:
            raise ValueError("its samples are damaged")

        byte_planes = np.frombuffer(raw, np.uint8).reshape(_SAMPLE_BYTES, -1)
        all_counts = np.cumsum(byte_planes.T.copy().view("<i4"), dtype=np.int32)
        blocks = []
        for run, counts in zip(self.runs, np.split(all_counts, run_ends[:-1]), strict=True):
            stream = StreamId(*run.stream.split("."))
            blocks.append(Block(stream, run.start_ns, run.rate_hz, counts, run.time_questionable))
        return blocks


class Piece(Part):
    """`length` bytes of a file, from `offset`. `before` is the CRC-32 of the CHECKED_BYTES that come before them."""

    path: Annotated[str, StringConstraints(max_length=200)]
    offset: Count
    length: Count
    before: int


class Files(Message):
    """Pieces of a unit's files, for the ship's copy of them. The body is the pieces, end to end."""

    kind = "files"
    sequence: Count
    pieces: tuple[Piece, ...] = Field(max_length=1000)
    crc: int  # the CRC-32 of the body

    def contents(self) -> list[bytes]:
        """Split the body into the bytes of each piece. Raises ValueError if it is damaged."""
        bounds = [0, *accumulate(piece.length for piece in self.pieces)]
        if bounds[-1] != len(self.body) or zlib.crc32(self.body) != self.crc:
            raise ValueError("its pieces of files are damaged")
        return [self.body[first:stop] for first, stop in pairwise(bounds)]


class Receipt(Message):
    """How many bytes of each file are now on the ship's disk. `session` and `sequence` are those of the Files."""

    kind = "receipt"
    sequence: Count
    held: dict[str, Count]


class Command(Message):
    """An order to a unit.

    It holds only for the `session` named, until its uptime reaches `expires_uptime_s`. So no wall clock need be right.
    """

    kind = "command"
    id: Name
    action: Action
    expires_uptime_s: float
    reason: Text = ""
    mammals: bool = False
    set_clock: bool = False
    settings: dict[str, Any] | None = None


class Reply(Message):
    """What became of the command with this `id`."""

    kind = "reply"
    id: Name
    outcome: Outcome
    text: Text = ""


_KINDS: dict[str, type[Message]] = {model.kind: model for model in Message.__subclasses__()}


def topic(prefix: str, unit: str, kind: str) -> str:
    return f"{prefix}/{unit}/{kind}"


def encode(message: Message) -> bytes:
    line = message.model_dump_json(exclude_none=True).encode()
    if message.body:
        return line + b"\n" + message.body
    return line


def unit_of(prefix: str, topic_name: str) -> str | None:
    """Return the unit that a topic belongs to, or None if the topic is not one of ours."""
    if not topic_name.startswith(f"{prefix}/"):
        return None
    unit, _, kind = topic_name.removeprefix(f"{prefix}/").partition("/")
    is_unit = unit in (SHOTS, HUB) or re.fullmatch(STATION_PATTERN, unit)
    return unit if is_unit and kind in _KINDS else None


def decode(topic_name: str, payload: bytes) -> Message:
    """Read a message from a topic that `unit_of` accepts. Raises ValueError with a cause fit for the user."""
    if len(payload) > MOST_BYTES:
        raise ValueError(f"it is over {MOST_BYTES >> 20} MiB")
    line, _, body = payload.partition(b"\n")
    # The version is read first, since a newer message may not fit these models at all.
    stated_version = re.search(rb'"version"\s*:\s*(\d{1,9})', line)
    if not stated_version:
        raise ValueError("it states no format version")
    version = int(stated_version[1])
    if version > VERSION:
        raise ValueError(f"it is in format version {version}, which needs a newer obsdeck")

    model = _KINDS[topic_name.rpartition("/")[2]]
    try:
        message = model.model_validate_json(line)
    except ValidationError as error:
        fault = error.errors()[0]
        field = ".".join(map(str, fault["loc"]))[:_LONGEST_FIELD_NAME]
        raise ValueError(f"{field or 'its JSON'}: {fault['msg']}") from None
    return message.model_copy(update={"body": body})
