"""Tells a jump of the clock from lost samples, for a digitizer that says the time only by stamping its samples.

The *lead* of a block is the stamp of its end less the host's steady clock when it arrives. Delays only lower the lead,
so its greatest value is steady, and changes only when the clock jumps. After any *break* in the stream (its start, a
silence, or a step in the stamps), blocks are held back for the few seconds that it takes to measure that value again:

- The same lead as before means that the clock is right, and that any step was lost samples.
- A higher lead is a jump ahead, since no delay makes a block early.
- A lower lead is a jump back, or else a backlog that is still being fetched. A backlog's lead rises as it is caught up.
"""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

from firmware_host.links._program import Now
from instrument._recording._bookmark import Bookmark
from instrument._recording._jumps import LEAST_JUMP_NS, LEAST_RISE_NS, SETTLED_NS, ClockWatch, Jump, is_a_step
from obsdeck.archive._channels import StreamId
from obsdeck.archive._mseed import Block
from obsdeck.basics._time import SECOND

_SILENCE_NS = 3 * SECOND // 4  # beyond a block's own length; one lost second could hide a jump back of a second
_STAYS_LOW_NS = 20 * SECOND  # a lead that is low for so long, and does not rise, is no backlog
_LONGEST_HOLD_NS = 60 * SECOND  # after which blocks that cannot be judged are stored flagged


class Arrival(NamedTuple):
    """A block that begins `step_ns` after its stream's last one ended.

    A `repeated` one seems to have been sent again, which is certain only if the same samples are `stored`.
    """

    block: Block
    channel: int
    step_ns: int
    repeated: bool
    stored: bool

    @property
    def has_step(self) -> bool:
        return not self.repeated and is_a_step(self.step_ns, self.block.rate_hz)

    @property
    def is_unconfirmed_repeat(self) -> bool:
        """Whether it may be new, and only seem to have been sent again because the clock went back."""
        return self.repeated and not self.stored


class Verdict(NamedTuple):
    """Any jump that has been found, and the blocks that can now be stored. A jump of no size only tells of a loss."""

    jump: Jump | None
    arrivals: list[Arrival]


class _Lead(NamedTuple):
    steady_ns: int
    lead_ns: int


def _flagged(arrivals: list[Arrival]) -> list[Arrival]:
    return [arrival._replace(block=replace(arrival.block, time_questionable=True)) for arrival in arrivals]


@dataclass
class _Break:
    """What has come since a break in the stream, until that has been judged."""

    starts_the_run: bool
    lead_ns: int  # the greatest lead of the last few seconds, since any step or silence
    highest_lead_ns: int  # the greatest of all
    held_since_ns: int
    rose_ns: int  # the steady time at which the lead last rose, or the stream last broke
    held: list[Arrival] = field(default_factory=list)
    steps_ns: list[int] = field(default_factory=list)  # of `stepped_stream` alone, since all streams take the same
    stepped_stream: StreamId | None = None
    recent_leads: list[_Lead] = field(default_factory=list)  # those that no later one has reached, the greatest first

    def add(self, arrival: Arrival, lead_ns: int, breaks_again: bool, now: Now) -> None:
        if breaks_again or lead_ns > self.lead_ns + LEAST_RISE_NS:
            self.rose_ns = now.steady_ns
        if breaks_again:
            self.recent_leads = []
        oldest_ns = now.steady_ns - SETTLED_NS
        self.recent_leads = [
            lead for lead in self.recent_leads if lead.steady_ns > oldest_ns and lead.lead_ns > lead_ns
        ]
        self.recent_leads.append(_Lead(now.steady_ns, lead_ns))
        self.lead_ns = self.recent_leads[0].lead_ns
        self.highest_lead_ns = max(lead_ns, self.highest_lead_ns)
        if arrival.has_step and self.stepped_stream in (None, arrival.block.stream):
            self.stepped_stream = arrival.block.stream
            self.steps_ns.append(arrival.step_ns)
            self.held = _flagged(self.held)  # no later lead can bear out what came before a step
        self.held.append(arrival)

    @property
    def went_back(self) -> bool:
        """Whether the stamps stepped back. If so, the blocks are flagged whatever is found, and need not wait."""
        return min(self.steps_ns, default=0) < 0

    def release(self, now: Now, *, flagged: bool) -> list[Arrival]:
        """Hand over the held blocks, marked as questionable in time if `flagged`, or if the stamps went back."""
        held = self.held
        self.held = []
        self.held_since_ns = now.steady_ns
        if not (flagged or self.went_back):
            return held
        return _flagged(held)


class ArrivalWatch:
    """Holds blocks back after a break, and judges it. A run that `resumes` an earlier one may begin with a backlog."""

    def __init__(self, clock: ClockWatch, bookmark: Bookmark, resumes: bool) -> None:
        self._bookmark = bookmark
        self._clock = clock
        self._resumes = resumes
        self._break: _Break | None = None
        self._heard_ns: int | None = None  # the steady time of the last block

    def take(self, arrival: Arrival, now: Now) -> Verdict:
        """Pass a new block on at once, unless it follows a break that has yet to be judged."""
        block = arrival.block
        if block.time_questionable:
            return Verdict(None, [arrival])
        lead_ns = block.end_ns - now.steady_ns
        is_first = self._heard_ns is None
        unheard_ns = self._clock.unheard_ns(now)
        waited_ns = now.steady_ns - (self._heard_ns or 0)
        after_silence = is_first or waited_ns > block.end_ns - block.start_ns + _SILENCE_NS
        breaks = after_silence or arrival.has_step
        self._heard_ns = now.steady_ns

        if self._break is None:
            if not (breaks or arrival.is_unconfirmed_repeat):
                self._clock.raise_lead(lead_ns, now)
                return Verdict(None, [arrival])
            self._break = self._new_break(is_first, lead_ns, now)
        self._break.add(arrival, lead_ns, breaks, now)
        verdict = self.judge(now)

        stepped_back = arrival.has_step and arrival.step_ns < 0
        if verdict.jump is None and after_silence and stepped_back and unheard_ns:
            # Whatever was lost in the silence has left no gap.
            return Verdict(Jump(0, hidden_ns=unheard_ns + SETTLED_NS), verdict.arrivals)
        return verdict

    def _new_break(self, starts_the_run: bool, lead_ns: int, now: Now) -> _Break:
        new = _Break(starts_the_run, lead_ns, lead_ns, held_since_ns=now.steady_ns, rose_ns=now.steady_ns)
        if self._bookmark.unjudged_ns is not None:  # left over from the last run
            new.steps_ns.append(self._bookmark.unjudged_ns)
        return new

    def judge(self, now: Now, closing: bool = False) -> Verdict:
        """Settle the present break if that can be done yet.

        On `closing`, or after a minute, blocks that still cannot be judged are given up flagged.
        """
        pending = self._break
        if pending is None:
            return Verdict(None, [])
        overdue = closing or now.steady_ns - pending.held_since_ns > _LONGEST_HOLD_NS
        size_ns = self._jump_size_ns(pending, overdue, now)
        if size_ns is not None:
            return self._settle(pending, size_ns, now)
        only_repeats = bool(pending.held) and all(arrival.is_unconfirmed_repeat for arrival in pending.held)
        if overdue or pending.went_back or only_repeats:
            return self._release_unjudged(pending, closing, now)
        return Verdict(None, [])

    def _release_unjudged(self, pending: _Break, closing: bool, now: Now) -> Verdict:
        """Give up the held blocks flagged. The break stays open, and the bookmark keeps its step for a later run."""
        self._bookmark.unjudged_ns = sum(pending.steps_ns) if pending.steps_ns else None
        lead_change_ns = self._clock.lead_change_ns(pending.lead_ns, now) or 0
        may_hide_a_loss = closing and lead_change_ns < 0 and not pending.went_back
        jump = Jump(0, hidden_ns=-lead_change_ns + LEAST_JUMP_NS) if may_hide_a_loss else None
        return Verdict(jump, pending.release(now, flagged=True))

    def _settle(self, pending: _Break, size_ns: int, now: Now) -> Verdict:
        """End a break in which the clock is known to have jumped by `size_ns`, which may be zero."""
        self._break = None
        self._bookmark.unjudged_ns = None
        if size_ns == 0:
            self._clock.raise_lead(pending.lead_ns, now)
            return Verdict(None, pending.release(now, flagged=False))
        # Where the clock went further back than the stamps did, the difference was lost with no gap to show for it.
        stamps_back_ns = sum(min(step_ns, 0) for step_ns in pending.steps_ns)
        lost_ns = stamps_back_ns - size_ns
        hidden_ns = lost_ns + LEAST_JUMP_NS if lost_ns > LEAST_JUMP_NS else 0
        jump = Jump(size_ns, hidden_ns)
        # This jump may undo an earlier one, which still mistimed what is held.
        was_questionable = self._clock.time_questionable
        self._clock.count_jump(jump, pending.lead_ns, pending.starts_the_run, now)
        return Verdict(jump, pending.release(now, flagged=was_questionable))

    def _jump_size_ns(self, pending: _Break, overdue: bool, now: Now) -> int | None:
        """By how much the clock jumped at this break: zero if it did not, and None if it is too soon to tell."""
        stepped_ns = sum(pending.steps_ns)
        level_for_ns = (self._heard_ns or 0) - pending.rose_ns
        settled = level_for_ns >= SETTLED_NS
        size_ns = self._clock.lead_change_ns(pending.lead_ns, now)
        if size_ns is None:  # this is the first run, or the host was restarted, so only a step back shows
            first_ever = not (self._resumes or pending.steps_ns)
            return min(stepped_ns, 0) if first_ever or settled or overdue else None

        ahead_ns = self._clock.lead_change_ns(pending.highest_lead_ns, now) or 0
        if ahead_ns > 0:  # no delay makes a block early, so this is sure at once
            if size_ns <= 0:
                size_ns = ahead_ns
            settled = settled or overdue
        if size_ns == 0:
            return 0 if settled or not pending.steps_ns else None
        if abs(size_ns - stepped_ns) < LEAST_JUMP_NS:  # a step is exact, and an arrival is not
            return stepped_ns if settled else None
        if level_for_ns >= _STAYS_LOW_NS or (settled and size_ns > 0):
            return size_ns
        return None
