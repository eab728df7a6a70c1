"""Puts GCF blocks in time order, and says which to ask for again.

A unit numbers the blocks of all its streams in one sequence. The numbers wrap at 256 and restart with the unit, so
holes are found from the blocks' own times: a stream has a hole if a block starts after the one before it ended. The
blocks behind a hole are held until it is filled or given up.

The numbers serve only to tell the unit how far to go back. It then sends everything again from that number on. If the
number of the block before the hole is known, the request is for the first number after it that has not arrived.
Otherwise the number is estimated from the hole's age, and reaches further back with each second try.
"""

from dataclasses import dataclass, field

from firmware_host.digitizers._gcf import SEQUENCE_NUMBERS, GcfBlock
from obsdeck.basics._time import SECOND

_FURTHEST_BACK = 245  # of the 255 blocks that a unit keeps
_RETRY_S = 0.25  # between requests
_TRIES = 5  # over a clean line, before a hole is given up
_LONGEST_WAIT_S = 120.0  # for a hole to begin to fill; also the oldest end of the archive that is resumed from
_LONGEST_RESEND_NS = 10 * _LONGEST_WAIT_S * SECOND  # a block that is later than this shows that the clock went back
_SLACK_NS = 100_000  # blocks this close to contiguous leave no hole
_EXTRA_BACK_S = 2  # added to a hole's age, to estimate how many blocks ago it began
_EARLIER_LAP_NS = 15 * SECOND  # a block that ended this long before a hole has its number from before the last wrap


@dataclass
class _Stream:
    next_ns: int  # where the last block released ended
    sequence: int | None = None  # of the last block released
    held: dict[int, tuple[int, GcfBlock]] = field(default_factory=dict)  # sequence numbers and blocks, by start time
    whole_s: float = 0.0  # the host's time when it last had no hole

    @property
    def end_ns(self) -> int:
        """The latest end of its blocks, released or held."""
        return max([self.next_ns, *(block.end_ns for _, block in self.held.values())])

    def release(self, past_a_hole: bool = False) -> list[GcfBlock]:
        """Return the held blocks up to the next hole. With `past_a_hole`, a hole before the first one is given up."""
        ready: list[GcfBlock] = []
        for start_ns in sorted(self.held):
            after_a_hole = start_ns > self.next_ns + _SLACK_NS
            may_skip = past_a_hole and not ready
            if after_a_hole and not may_skip:
                break
            self.sequence, block = self.held.pop(start_ns)
            self.next_ns = block.end_ns
            ready.append(block)
        return ready


class GcfOrder:
    """The reorder buffer for all the streams of one unit, which sends about `blocks_per_s` blocks a second."""

    def __init__(self, blocks_per_s: float) -> None:
        self.resume_ns: int | None = None  # where the archive ends, from which a new stream is expected
        self.resent: GcfBlock | None = None  # the last block that went straight through, out of order
        self._blocks_per_s = blocks_per_s
        self._streams: dict[tuple[str, float], _Stream] = {}  # by name and rate
        self._by_sequence: dict[int, GcfBlock] = {}  # the last block to arrive with each number
        self._newest_ns = 0  # the latest end of any block
        self._live = False  # the last block reached that far, so the unit is not resending
        self._newest_sequence = 0  # of the last block that was sent for the first time
        self._tries = 0
        self._next_request_s = 0.0
        self._progress_s = 0.0  # when there was last no hole, or one was last being filled

    def push(self, sequence: int, block: GcfBlock, now_s: float) -> list[GcfBlock]:
        """Take a block, and return those that are now in order.

        A repeat is dropped. Status text, and a block from before its stream's present, go straight through.
        """
        previous = self._by_sequence.get(sequence)
        self._by_sequence[sequence] = block
        self._live = False
        if previous and previous.stream == block.stream and previous.start_ns == block.start_ns:
            return []
        is_next_number = sequence == (self._newest_sequence + 1) % SEQUENCE_NUMBERS
        if is_next_number or (block.rate_hz and block.end_ns > self._newest_ns):
            self._newest_sequence = sequence
        if not block.rate_hz:
            return [block]

        key = (block.stream, block.rate_hz)
        stream = self._streams.get(key)
        if stream and _clock_went_back(stream, block, is_next_number):
            ready = self._start_afresh()
            return ready + self.push(sequence, block, now_s)

        self._live = block.end_ns >= self._newest_ns
        self._newest_ns = max(self._newest_ns, block.end_ns)
        fills_a_hole = not self._live and (stream is None or block.end_ns > stream.next_ns)
        if fills_a_hole or not self._streams_with_holes():
            self._tries = 0
            self._progress_s = now_s
        if stream is None:
            stream = _Stream(self._expected_start_ns(block))
            self._streams[key] = stream
        if block.end_ns <= stream.next_ns:
            self.resent = block
            return [block]
        stream.held[block.start_ns] = (sequence, block)
        ready = stream.release()
        if not stream.held:
            stream.whole_s = now_s
        return ready

    def _start_afresh(self) -> list[GcfBlock]:
        """Release every held block, and forget the streams."""
        ready = self.drain()
        self._streams = {}
        self._by_sequence = {}
        self._newest_ns = 0
        self.resume_ns = None
        return ready

    def _expected_start_ns(self, first_block: GcfBlock) -> int:
        """Choose where a new stream begins: at the archive's end, if that is a little before its first block."""
        if self.resume_ns and 0 < first_block.start_ns - self.resume_ns < _LONGEST_WAIT_S * SECOND:
            return self.resume_ns
        return first_block.start_ns

    def _streams_with_holes(self) -> list[_Stream]:
        return [stream for stream in self._streams.values() if stream.held]

    def request(self, sequence: int, damaged: bool, now_s: float) -> tuple[int | None, list[GcfBlock]]:
        """Decide how to answer the frame just pushed, whose number is `sequence`.

        Returns the number to ask for, if any, and the blocks that are released by giving up. Nothing is asked while the
        unit is resending. `damaged` says that the line has lately lost bytes, so that this try does not count.
        """
        with_holes = self._streams_with_holes()
        if not with_holes or not self._live or now_s < self._next_request_s:
            return None, self.expired(now_s)
        oldest = min(with_holes, key=lambda stream: stream.next_ns)
        wanted = self._number_to_ask_for(oldest, sequence, now_s)
        if not damaged:
            self._tries += 1
        self._next_request_s = now_s + _RETRY_S
        if wanted is None or self._tries > _TRIES:
            return None, self._give_up(oldest)
        return wanted, []

    def _number_to_ask_for(self, stream: _Stream, sequence: int, now_s: float) -> int | None:
        """Choose the number from which a resend would fill a stream's hole. None if every block since has arrived."""
        age_s = (self._newest_ns - stream.next_ns) / SECOND
        if stream.whole_s and age_s > now_s - stream.whole_s + _LONGEST_WAIT_S:  # the clock jumped ahead
            age_s = now_s - stream.whole_s
        blocks_back = round((age_s + _EXTRA_BACK_S) * self._blocks_per_s)
        if stream.sequence is None or blocks_back >= _FURTHEST_BACK:
            doublings = self._tries // 2
            return sequence - min(blocks_back << doublings, _FURTHEST_BACK)
        for step in range(1, (sequence - stream.sequence) % SEQUENCE_NUMBERS):
            number = (stream.sequence + step) % SEQUENCE_NUMBERS
            block = self._by_sequence.get(number)
            if block is None or block.end_ns < stream.next_ns - _EARLIER_LAP_NS:
                return number
        return None

    def _give_up(self, oldest: _Stream) -> list[GcfBlock]:
        """Give up this stream's first hole, and those of other streams that began before it ended."""
        self._tries = 0
        hole_end_ns = min(oldest.held)
        ready = []
        for stream in self._streams_with_holes():
            if stream.next_ns < hole_end_ns:
                ready += stream.release(past_a_hole=True)
        return ready

    def expired(self, now_s: float) -> list[GcfBlock]:
        """Give up every hole if none has begun to fill for too long, and return the blocks that this releases."""
        return self.drain() if now_s - self._progress_s > _LONGEST_WAIT_S else []

    def drain(self) -> list[GcfBlock]:
        """Give up every hole, and return all the held blocks."""
        ready = []
        for stream in self._streams.values():
            while stream.held:
                ready += stream.release(past_a_hole=True)
        return ready


def _clock_went_back(stream: _Stream, block: GcfBlock, is_next_number: bool) -> bool:
    """Tell whether a block is earlier than its stream has reached, and yet cannot be a resend."""
    late_ns = stream.end_ns - block.start_ns
    return late_ns > (_SLACK_NS if is_next_number else _LONGEST_RESEND_NS)
