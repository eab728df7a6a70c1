"""Puts GCF blocks in time order, and says which to ask for again.

Sequence numbers wrap at 256 and restart with the unit, so holes are found from the blocks' own times. The numbers
serve only to tell the unit how far to go back.
"""

from dataclasses import dataclass, field

from firmware_host._gcf import GcfBlock
from obsdeck._time import SECOND

_FURTHEST_BACK = 245  # of the 255 blocks that a unit keeps
_RETRY_S, _LONGEST_WAIT_S = 0.25, 120.0
_TRIES = 5  # over a clean line
_SLACK_NS = 100_000


@dataclass
class _Stream:
    next_ns: int
    sequence: int | None = None  # of the last block released
    held: dict[int, tuple[int, GcfBlock]] = field(default_factory=dict)

    def release(self, past_a_hole: bool = False) -> list[GcfBlock]:
        ready: list[GcfBlock] = []
        for start_ns in sorted(self.held):
            if start_ns > self.next_ns + _SLACK_NS and (ready or not past_a_hole):
                break
            self.sequence, block = self.held.pop(start_ns)
            self.next_ns = block.end_ns
            ready.append(block)
        return ready


class GcfOrder:
    def __init__(self, blocks_per_s: float) -> None:
        self.resume_ns: int | None = None
        self.resent: GcfBlock | None = None  # the last to go straight through
        self._blocks_per_s = blocks_per_s
        self._streams: dict[tuple[str, float], _Stream] = {}
        self._recent: dict[int, GcfBlock] = {}  # by sequence number
        self._newest_ns, self._live = 0, False
        self._front = 0  # the number of the last block that was sent for the first time
        self._tries, self._ask_at_s, self._progress_s = 0, 0.0, 0.0

    def push(self, sequence: int, block: GcfBlock, now_s: float) -> list[GcfBlock]:
        """Returns the blocks that are now in order. One from before its stream's present goes straight through."""
        known, self._recent[sequence], self._live = self._recent.get(sequence), block, False
        if known and (known.stream, known.start_ns) == (block.stream, block.start_ns):
            return []
        fresh = sequence == (self._front + 1) % 256
        if fresh or (block.rate_hz and block.end_ns > self._newest_ns):
            self._front = sequence
        if not block.rate_hz:
            return [block]
        stream = self._streams.get(key := (block.stream, block.rate_hz))
        late_ns = max([stream.next_ns, *stream.held]) - block.end_ns if stream else 0
        if late_ns > (0 if fresh else 10 * _LONGEST_WAIT_S * SECOND):  # no resend, so the unit's clock went back
            ready, self._streams, self._newest_ns = self.drain(), {}, 0
            self._recent, self.resume_ns = {}, None
            return [*ready, *self.push(sequence, block, now_s)]
        self._live, self._newest_ns = block.end_ns >= self._newest_ns, max(self._newest_ns, block.end_ns)
        if not self._live or not self._holes():
            self._tries, self._progress_s = 0, now_s
        if stream is None:
            recent = self.resume_ns is not None and 0 < block.start_ns - self.resume_ns < _LONGEST_WAIT_S * SECOND
            self._streams[key] = _Stream(self.resume_ns if recent and self.resume_ns else block.start_ns)
        stream = self._streams[key]
        if block.end_ns <= stream.next_ns:
            self.resent = block
            return [block]
        stream.held[block.start_ns] = sequence, block
        return stream.release()

    def _holes(self) -> list[_Stream]:
        return [stream for stream in self._streams.values() if stream.held]

    def request(self, sequence: int, damaged: bool, now_s: float) -> tuple[int | None, list[GcfBlock]]:
        """In answer to the frame just pushed: the number to ask for, if any, and the blocks released by giving up.

        Nothing is asked while the unit is resending. `damaged` says that the line has lately lost bytes.
        """
        if not (holes := self._holes()) or not self._live or now_s < self._ask_at_s:
            return None, self.expired(now_s)
        first = min(holes, key=lambda stream: stream.next_ns)
        back = round(((self._newest_ns - first.next_ns) / SECOND + 2) * self._blocks_per_s)
        wanted: int | None = sequence - min(back << self._tries // 2, _FURTHEST_BACK)
        if first.sequence is not None and back < _FURTHEST_BACK:
            between = ((first.sequence + k) % 256 for k in range(1, (sequence - first.sequence) % 256))
            lap_ns = first.next_ns - 15 * SECOND
            wanted = next((n for n in between if n not in self._recent or self._recent[n].end_ns < lap_ns), None)
        self._tries, self._ask_at_s = self._tries + (not damaged), now_s + _RETRY_S
        return (wanted, []) if wanted is not None and self._tries <= _TRIES else (None, self._give_up(first))

    def _give_up(self, first: _Stream) -> list[GcfBlock]:
        """On this hole, and on those of other streams that began before it ended."""
        self._tries, until_ns = 0, min(first.held)
        return [block for stream in self._holes() if stream.next_ns < until_ns for block in stream.release(True)]

    def expired(self, now_s: float) -> list[GcfBlock]:
        return self.drain() if now_s - self._progress_s > _LONGEST_WAIT_S else []

    def drain(self) -> list[GcfBlock]:
        ready = []
        while holes := self._holes():
            ready += holes[0].release(past_a_hole=True)
        return ready
