"""What the readers of raw recorder files have in common.

A reader tells its format from the first bytes of a file, and then yields the samples as timed blocks, so that a file
never has to fit in memory. It leaves out what is damaged, and says so in a warning. Times are those of the recorder's
clock: drift is corrected later.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, ClassVar

from obsdeck.archive._channels import StreamId
from obsdeck.archive._mseed import Block
from obsdeck.basics._names import station_code
from obsdeck.journals._clock_records import Comparison


@dataclass
class RecorderFile:
    """One raw file. `warnings`, `facts` and `comparisons` are complete once `blocks` has been run through."""

    path: Path
    network: str
    station: str | None  # overrides the name in the file
    warnings: list[str] = field(default_factory=list)
    facts: dict[str, Any] = field(default_factory=dict)  # what else the file tells, for the summary
    comparisons: list[Comparison] = field(default_factory=list)  # of its clock with GPS
    name: ClassVar[str]  # of the format

    @staticmethod
    def recognises(path: Path, head: bytes) -> bool:
        """Whether a file that begins with these bytes is in this format."""
        raise NotImplementedError

    def blocks(self) -> Iterator[Block]:
        """Reads the file, as unbroken runs of one channel's samples."""
        raise NotImplementedError

    def stream(self, recorder_name: str, location: str, channel: str) -> StreamId:
        """The FDSN name of a channel. `recorder_name` is from the file, and serves if no station was given."""
        station = self.station or station_code(recorder_name) or "OBS"
        return StreamId(self.network, station, location, channel)
