"""What the readers of raw recorder files have in common."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, ClassVar

from obsdeck._channels import StreamId
from obsdeck._clock_records import Comparison
from obsdeck._mseed import Block
from obsdeck._names import station_code


@dataclass
class RecorderFile:
    """`warnings` and `facts` are complete once `blocks` has been run through. Times are the recorder's own."""

    path: Path
    network: str
    station: str | None
    warnings: list[str] = field(default_factory=list)
    facts: dict[str, Any] = field(default_factory=dict)
    comparisons: list[Comparison] = field(default_factory=list)
    name: ClassVar[str]

    @staticmethod
    def recognises(path: Path, head: bytes) -> bool:
        raise NotImplementedError

    def blocks(self) -> Iterator[Block]:
        raise NotImplementedError

    def stream(self, own_name: str, location: str, channel: str) -> StreamId:
        """`own_name` is what the file calls its recorder, and serves if no station was given."""
        return StreamId(self.network, self.station or station_code(own_name) or "OBS", location, channel)
