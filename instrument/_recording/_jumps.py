"""Notices jumps of a digitizer's clock, and tells a jump ahead from lost samples, since both leave a gap.

The yardstick is the host's steady clock, which never steps. The *lead* is the digitizer's time less the steady clock's
at the moment of arrival. Lost samples take their time to be lost, and leave the lead as it was. A jump changes it.
Jumps are positive ahead.
"""

from collections import deque
from typing import NamedTuple

from firmware_host.digitizers._digitizer import Health
from firmware_host.links._program import Now
from instrument._recording._bookmark import Bookmark
from obsdeck.archive._channels import StreamId
from obsdeck.archive._mseed import Block
from obsdeck.basics._time import SECOND, to_ns

LEAST_JUMP_NS = SECOND // 2  # that the time of arrival can show
LEAST_RISE_NS = SECOND // 8  # of the lead, which shows that a backlog is still being fetched
SETTLED_NS = 3 * SECOND  # with no rise in the lead, after which a backlog has been fetched

_NEGLIGIBLE_NS = 1_000_000  # jumps that add up to no more than this have cancelled
_REPORTS_TO_AGREE = 3  # a report that waited in a port looks like a clock that went back
_RATE_ERROR = 5e-4  # of the host's steady clock against the digitizer's, at the most
_NEAR_THE_HOST_NS = 5 * SECOND  # a clock has been set right if it ends up this near the host's wall clock,
_FAR_FROM_THE_HOST_NS = 600 * SECOND  # by a jump that is larger than this


class Jump(NamedTuple):
    """`hidden_ns` is the most time's worth of samples that may have been lost with no gap to show for them."""

    size_ns: int
    hidden_ns: int = 0


def is_a_step(step_ns: int, rate_hz: float) -> bool:
    """Whether a block is out of place by half a sample or more."""
    return abs(step_ns) >= SECOND / rate_hz / 2


def _was_set_right(size_ns: int, clock_ns: int, now: Now) -> bool:
    """Whether a clock went from far off to the host's own time."""
    return abs(clock_ns - now.wall_ns) < _NEAR_THE_HOST_NS and abs(size_ns) > _FAR_FROM_THE_HOST_NS


class ForwardJumps:
    """Finds jumps ahead: gaps after which the samples come sooner than any before them could have."""

    def __init__(self) -> None:
        self._ends_ns: dict[StreamId, int] = {}
        self._greatest_lead_ns: int | None = None
        self._rose_ns = 0  # the steady time at which that last rose

    def take(self, block: Block, now: Now) -> float:
        """The size in seconds of a jump that this block is the first to show, or 0."""
        end_ns = block.end_ns
        gap_ns = block.start_ns - self._ends_ns.get(block.stream, block.start_ns)
        self._ends_ns[block.stream] = end_ns
        lead_ns = end_ns - now.steady_ns
        was_settled = now.steady_ns - self._rose_ns > SETTLED_NS

        if self._greatest_lead_ns is None or gap_ns < -LEAST_JUMP_NS:  # after a jump back, the lead is measured anew
            self._greatest_lead_ns = lead_ns
            self._rose_ns = now.steady_ns
        sooner_ns = lead_ns - self._greatest_lead_ns
        self._greatest_lead_ns = max(lead_ns, self._greatest_lead_ns)
        if sooner_ns > LEAST_RISE_NS:
            self._rose_ns = now.steady_ns

        if not was_settled or min(gap_ns, sooner_ns) <= LEAST_JUMP_NS:
            return 0.0
        # The gap is exact and the arrival is not, so the gap is the jump unless samples were lost as well.
        size_ns = gap_ns if gap_ns < sooner_ns + LEAST_JUMP_NS else sooner_ns
        return size_ns / SECOND


class ClockWatch:
    """Keeps in the bookmark how far the clock has jumped since it was last known to be right.

    A digitizer that `reads_its_clock` shows a jump in two ways, and either makes its time questionable: by a step in
    its samples' times, and by its reports of the clock against the host's steady clock. Any other digitizer is judged
    by `ArrivalWatch`. The clock is known to be right again after a comparison with GPS, and while its own receiver is
    locked. `comparisons` is how many the clock records now hold.
    """

    def __init__(self, bookmark: Bookmark, comparisons: int, reads_its_clock: bool, now: Now) -> None:
        self._bookmark = bookmark
        self._reads_its_clock = reads_its_clock
        self._forward_jumps = ForwardJumps()
        self._heard_ns: dict[StreamId, int] = {}  # the steady time of each stream's last block
        self._reported_changes_ns: deque[int] = deque(maxlen=_REPORTS_TO_AGREE)  # of the lead, not yet believed
        self._first_report = True
        self._last_jump_ns = 0
        self._shown_by: set[StreamId] = set()  # the streams that have shown that jump

        self._newly_compared = comparisons != bookmark.comparisons  # since the last run
        host_restarted = abs(now.wall_ns - now.steady_ns - bookmark.host_lead_ns) > SECOND
        if self._newly_compared:
            bookmark.stepped_ns = 0
            bookmark.unjudged_ns = None
        elif host_restarted:
            bookmark.stepped_ns = bookmark.stepped_ns or bookmark.off_ns
        if self._newly_compared or host_restarted:  # the clock may have been set, or the steady clock is another
            bookmark.lead_ns = None
            bookmark.off_ns = 0
        bookmark.comparisons = comparisons
        self._reports_will_tell = self._newly_compared or bookmark.lead_ns is not None  # of a jump since the last run

    @property
    def time_questionable(self) -> bool:
        return abs(self._bookmark.stepped_ns) > _NEGLIGIBLE_NS or self._bookmark.off_ns != 0

    # The lead that is noted in the bookmark.

    def _note_lead(self, lead_ns: int | None, now: Now) -> None:
        self._bookmark.lead_ns = lead_ns
        self._bookmark.heard_ns = now.steady_ns
        self._bookmark.host_lead_ns = now.wall_ns - now.steady_ns

    def unheard_ns(self, now: Now) -> int:
        """The time since the lead was last borne out, or zero if that is unknown."""
        return 0 if self._bookmark.lead_ns is None else now.steady_ns - self._bookmark.heard_ns

    def _greatest_drift_ns(self, now: Now) -> float:
        """How far the two clocks can have drifted apart since the lead was noted."""
        return _RATE_ERROR * abs(now.steady_ns - self._bookmark.heard_ns)

    def _allowed_change_ns(self, now: Now) -> float:
        """By how much the lead may have changed since it was noted, with no jump."""
        return LEAST_JUMP_NS + self._greatest_drift_ns(now)

    def lead_change_ns(self, lead_ns: int, now: Now) -> int | None:
        """The change from the lead noted: zero if drift and delay can explain it, and None if none has been noted."""
        if self._bookmark.lead_ns is None:
            return None
        change_ns = lead_ns - self._bookmark.lead_ns
        return change_ns if abs(change_ns) > self._allowed_change_ns(now) else 0

    def raise_lead(self, lead_ns: int, now: Now) -> None:
        """Keep the greatest lead, letting it fall as fast as the clocks can drift apart."""
        if self._bookmark.lead_ns is not None:
            least_lead_ns = self._bookmark.lead_ns - round(self._greatest_drift_ns(now))
            lead_ns = max(lead_ns, least_lead_ns)
        self._note_lead(lead_ns, now)

    # The three ways in which a jump is found.

    def count_jump(self, jump: Jump, lead_ns: int, between_runs: bool, now: Now) -> None:
        """Add a jump that `ArrivalWatch` has found, unless it is a clock that was set right between two runs."""
        change_ns = self.lead_change_ns(lead_ns, now)
        size_ns = jump.size_ns if change_ns is None else change_ns
        matches_the_host = _was_set_right(size_ns, lead_ns + now.steady_ns, now)
        set_right = self._newly_compared or (matches_the_host and not self.time_questionable)
        if not (between_runs and set_right):
            self._bookmark.stepped_ns += jump.size_ns
        self._note_lead(lead_ns, now)

    def jump_in_samples(self, block: Block, step_ns: int, follows: bool, now: Now) -> Jump | None:
        """The jump that this block is the first to show. It begins `step_ns` after its stream's last one ended.

        `follows` is the driver's word that no sample was lost between the two.
        """
        ahead_ns = to_ns(self._forward_jumps.take(block, now))
        last_heard_ns = self._heard_ns.get(block.stream)
        self._heard_ns[block.stream] = now.steady_ns
        if not is_a_step(step_ns, block.rate_hz):
            return None

        if follows:
            jump = Jump(step_ns)
        elif last_heard_ns is None:  # the stream's first block of this run, before which a gap is natural
            jump = Jump(0 if self._reports_will_tell else min(step_ns, 0))
        elif step_ns < 0:
            silence_ns = now.steady_ns - last_heard_ns - (block.end_ns - block.start_ns)
            hidden_ns = silence_ns + LEAST_JUMP_NS if silence_ns > LEAST_JUMP_NS else 0
            jump = Jump(step_ns, hidden_ns)
        else:
            jump = Jump(ahead_ns)

        # Every stream shows the same jump in turn, and it is counted once.
        like_the_last = self._last_jump_ns != 0 and abs(jump.size_ns - self._last_jump_ns) < LEAST_JUMP_NS
        already_counted = like_the_last and block.stream not in self._shown_by
        if not jump.size_ns or already_counted:
            self._shown_by.add(block.stream)
            return None
        self._last_jump_ns = jump.size_ns
        self._shown_by = {block.stream}

        between_runs = last_heard_ns is None
        set_right = between_runs and not self.time_questionable and _was_set_right(jump.size_ns, block.end_ns, now)
        if not set_right:
            self._bookmark.stepped_ns += jump.size_ns
        return jump

    def jump_in_report(self, health: Health, now: Now) -> Jump | None:
        """A jump that the digitizer's reports show and its samples have not, as when it fell while none were coming."""
        bookmark = self._bookmark
        if health.gps_lock:
            bookmark.stepped_ns = 0
        if health.clock_ns is None or not self._reads_its_clock:
            return None
        lead_ns = health.clock_ns - now.steady_ns
        is_first = self._first_report
        self._first_report = False
        unheard_ns = abs(now.steady_ns - bookmark.heard_ns)
        allowed_ns = self._allowed_change_ns(now)
        size_ns = self.lead_change_ns(lead_ns, now)
        if not size_ns:
            self._accept_reported_lead(lead_ns, now)
            return None

        self._reported_changes_ns.append(size_ns)
        if not (self._reports_agree() or is_first or size_ns > 0):  # no delay makes a report seem early
            return None
        off_ns = bookmark.off_ns + size_ns
        set_right = is_first and not self.time_questionable and _was_set_right(size_ns, health.clock_ns, now)
        bookmark.off_ns = 0 if set_right or abs(off_ns) <= allowed_ns else off_ns
        self._accept_reported_lead(lead_ns, now)

        shown_by_the_samples = bookmark.stepped_ns != 0 and abs(off_ns - bookmark.stepped_ns) <= allowed_ns
        if shown_by_the_samples:
            return None
        if size_ns > 0:
            return Jump(size_ns)
        return Jump(size_ns, hidden_ns=min(-size_ns, unheard_ns) + LEAST_JUMP_NS)

    def _reports_agree(self) -> bool:
        changes_ns = self._reported_changes_ns
        return len(changes_ns) == _REPORTS_TO_AGREE and max(changes_ns) - min(changes_ns) < LEAST_JUMP_NS

    def _accept_reported_lead(self, lead_ns: int, now: Now) -> None:
        self._reported_changes_ns.clear()
        self._note_lead(lead_ns, now)
