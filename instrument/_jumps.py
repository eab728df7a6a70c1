"""Notices jumps of a digitizer's clock, and tells one ahead from samples that were lost. Both leave a gap."""

from collections import deque
from dataclasses import replace
from typing import NamedTuple

from firmware_host._digitizer import Health
from firmware_host._program import Now
from instrument._bookmark import Bookmark
from obsdeck._channels import StreamId
from obsdeck._mseed import Block
from obsdeck._time import SECOND, to_ns

_LEAST_NS, _SETTLED_NS = SECOND // 2, 3 * SECOND
_SAME_NS = 1_000_000  # steps that differ by less are one jump, seen on several channels
_REPORTS_TO_AGREE = 3  # a report that waited in a port looks like a clock that went back
_RATE_ERROR = 5e-4  # of the host's steady clock against the digitizer's, at the most
_NEAR_THE_HOST_NS, _FAR_FROM_THE_HOST_NS = 5 * SECOND, 600 * SECOND


class ForwardJumps:
    """Lost samples take their time to be lost. After a jump, samples come sooner than any before them could have."""

    def __init__(self) -> None:
        self._ends_ns: dict[StreamId, int] = {}
        self.lead_ns: int | None = None  # of the quickest samples, over the steady clock
        self._rose_ns = 0

    def take(self, block: Block, now: Now) -> float:
        """The size in seconds of a jump that this block is the first to show, or 0."""
        end_ns = block.end_ns
        gap_ns, self._ends_ns[block.stream] = block.start_ns - self._ends_ns.get(block.stream, block.start_ns), end_ns
        lead_ns, settled = end_ns - now.steady_ns, now.steady_ns - self._rose_ns > _SETTLED_NS
        if self.lead_ns is None or gap_ns < -_LEAST_NS:
            self.lead_ns, self._rose_ns = lead_ns, now.steady_ns
        sooner_ns, self.lead_ns = lead_ns - self.lead_ns, max(lead_ns, self.lead_ns)
        if sooner_ns > _LEAST_NS // 4:  # as it also is while a backlog is being fetched
            self._rose_ns = now.steady_ns
        if not settled or min(gap_ns, sooner_ns) <= _LEAST_NS:
            return 0.0
        # The gap is exact and the arrival is not, so the gap is the jump unless samples were lost as well.
        return (gap_ns if gap_ns < sooner_ns + _LEAST_NS else sooner_ns) / SECOND


class Jump(NamedTuple):
    """`hidden_ns` is the most time's worth of samples that may have been lost with no gap to show for them."""

    size_ns: int
    hidden_ns: int = 0


def _was_set_right(size_ns: int, clock_ns: int, now: Now) -> bool:
    """Whether a clock went from far off to the host's own time."""
    return abs(clock_ns - now.wall_ns) < _NEAR_THE_HOST_NS and abs(size_ns) > _FAR_FROM_THE_HOST_NS


class ClockWatch:
    """Keeps in `mark` how far the clock has jumped since it was last known to be right.

    There are two witnesses, and either puts it in doubt: steps in the samples' times and, if the digitizer
    `reads_its_clock`, its reports against the host's steady clock. The clock is known to be right again after a
    comparison with GPS, and while its own receiver is locked.
    """

    def __init__(self, mark: Bookmark, comparisons: int, reads_its_clock: bool, now: Now) -> None:
        self._mark, self._reads_its_clock, self._forward = mark, reads_its_clock, ForwardJumps()
        self._heard_ns: dict[StreamId, int] = {}
        self._offs_ns: deque[int] = deque(maxlen=_REPORTS_TO_AGREE)
        self._first_report = True
        self._counted_ns = 0  # the last step
        self._shown_by: set[StreamId] = set()
        self._compared = comparisons != mark.comparisons
        if self._compared or abs(now.wall_ns - now.steady_ns - mark.host_lead_ns) > SECOND:
            mark.stepped_ns = 0 if self._compared else mark.stepped_ns or mark.off_ns
            mark.lead_ns, mark.off_ns = None, 0  # the clock may have been set, or the host has been restarted
        mark.comparisons = comparisons
        self._last_run = replace(mark)

    @property
    def in_doubt(self) -> bool:
        return abs(self._mark.stepped_ns) > _SAME_NS or self._mark.off_ns != 0

    def _note_lead(self, lead_ns: int | None, now: Now) -> None:
        self._mark.lead_ns = lead_ns
        self._mark.heard_ns = now.steady_ns
        self._mark.host_lead_ns = now.wall_ns - now.steady_ns

    def _since_the_last_run(self, block: Block, step_ns: int, now: Now) -> Jump:
        """What a stream's first block shows, where the digitizer's reports do not."""
        last = self._last_run
        if self._compared or (self._reads_its_clock and last.lead_ns is not None):
            return Jump(0)
        if last.lead_ns is None:
            return Jump(min(step_ns, 0))
        down_ns = now.steady_ns - last.heard_ns
        if step_ns < 0:
            return Jump(step_ns, down_ns + _SETTLED_NS)
        sooner_ns = block.end_ns - now.steady_ns - last.lead_ns
        return Jump(sooner_ns if min(step_ns, sooner_ns) > _LEAST_NS + _RATE_ERROR * down_ns else 0)

    def samples(self, block: Block, step_ns: int, follows: bool, now: Now) -> Jump | None:
        """The jump that this block is the first to show. It begins `step_ns` after its stream's last one ended."""
        ahead_ns = to_ns(self._forward.take(block, now))
        heard_ns = self._heard_ns.get(block.stream)
        self._heard_ns[block.stream] = now.steady_ns
        if not self._reads_its_clock:
            self._note_lead(self._forward.lead_ns, now)
        if abs(step_ns) < SECOND / block.rate_hz / 2:
            return None
        if follows:
            jump = Jump(step_ns)
        elif heard_ns is None:
            jump = self._since_the_last_run(block, step_ns, now)
        elif step_ns < 0:
            silence_ns = now.steady_ns - heard_ns - (block.end_ns - block.start_ns)
            jump = Jump(step_ns, silence_ns + _LEAST_NS if silence_ns > _LEAST_NS else 0)
        else:
            jump = Jump(ahead_ns)
        counted = self._counted_ns and abs(jump.size_ns - self._counted_ns) < _LEAST_NS
        if not jump.size_ns or (counted and block.stream not in self._shown_by):
            self._shown_by.add(block.stream)
            return None
        self._counted_ns, self._shown_by = jump.size_ns, {block.stream}
        if heard_ns is not None or self.in_doubt or not _was_set_right(jump.size_ns, block.end_ns, now):
            self._mark.stepped_ns += jump.size_ns
        return jump

    def report(self, health: Health, now: Now) -> Jump | None:
        """A jump that the digitizer's reports show and its samples have not, as when it fell while none were coming."""
        mark = self._mark
        if health.gps_lock:
            mark.stepped_ns = 0
        if health.clock_ns is None or not self._reads_its_clock:
            return None
        lead_ns = health.clock_ns - now.steady_ns
        first, self._first_report = self._first_report, False
        since_ns = abs(now.steady_ns - mark.heard_ns)
        allowed_ns = _LEAST_NS + _RATE_ERROR * since_ns
        size_ns = 0 if mark.lead_ns is None else lead_ns - mark.lead_ns
        if abs(size_ns) <= allowed_ns:
            self._offs_ns.clear()
            self._note_lead(lead_ns, now)
            return None
        self._offs_ns.append(size_ns)
        agreed = len(self._offs_ns) == _REPORTS_TO_AGREE and max(self._offs_ns) - min(self._offs_ns) < _LEAST_NS
        if not (agreed or first or size_ns > 0):  # no delay makes a report seem early
            return None
        off_ns = mark.off_ns + size_ns
        set_right = first and not self.in_doubt and _was_set_right(size_ns, health.clock_ns, now)
        mark.off_ns = 0 if set_right or abs(off_ns) <= allowed_ns else off_ns
        self._offs_ns.clear()
        self._note_lead(lead_ns, now)
        if abs(off_ns - mark.stepped_ns) <= allowed_ns and mark.stepped_ns:
            return None
        return Jump(size_ns, min(-size_ns, since_ns) + _LEAST_NS if size_ns < 0 else 0)
