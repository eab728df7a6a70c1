"""The recording schedule: cuts blocks, to the sample, to the `start` and `stop` of the cruise file.

A clock that has gone wrong must not cost a deployment. So samples are dropped only where the digitizer's time is
plausible, by the host's wall clock or by the samples before them. In any doubt, everything is kept.
"""

from firmware_host.links._program import Now
from instrument._recording._log import Log
from obsdeck.archive._mseed import Block
from obsdeck.basics._time import DAY, SECOND, from_datetime
from obsdeck.cruise._cruise import Instrument

_NEAR_NS = 600 * SECOND  # two times that are closer than this agree
_LONGEST_DELAY_NS = 30 * DAY  # a start that is further ahead is waited for only if the host's clock agrees
_STRAGGLERS_NS = 60 * SECOND  # past the stop, for the other channels to reach it; a silent one is then given up


class RecordingWindow:
    """`ended` is set once every channel has reached the stop time, or one is well past it."""

    def __init__(self, settings: Instrument, channel_count: int, log: Log) -> None:
        self.ended = False
        self._start_ns = from_datetime(settings.start) if settings.start else None
        self._stop_ns = from_datetime(settings.stop) if settings.stop else None
        self._log = log
        self._running_channels = set(range(channel_count))
        self._previous_ends_ns: dict[int, int] = {}  # by channel, of the last block whose time was not questionable

    def trim(self, block: Block, channel: int, last_kept_ns: int, now: Now) -> Block:
        """The part of a block to keep, which may be empty. `last_kept_ns` is the end of the last block kept, or 0."""
        if block.time_questionable:
            return block
        continuous = abs(block.start_ns - self._previous_ends_ns.get(channel, 0)) < _NEAR_NS
        self._previous_ends_ns[channel] = block.end_ns
        if self._start_ns:
            block = self._from_start(block, self._start_ns, last_kept_ns, now)
        if self._stop_ns:
            block = self._until_stop(block, self._stop_ns, channel, continuous, now)
        return block

    def _from_start(self, block: Block, start_ns: int, last_kept_ns: int, now: Now) -> Block:
        recording_has_begun = last_kept_ns >= start_ns + _NEAR_NS
        if block.start_ns >= start_ns or recording_has_begun:
            return block
        early_by_the_host_too = now.wall_ns < start_ns + _NEAR_NS
        clocks_agree = abs(block.start_ns - now.wall_ns) < _NEAR_NS
        delay_is_plausible = start_ns - block.start_ns < _LONGEST_DELAY_NS
        if early_by_the_host_too and (clocks_agree or delay_is_plausible):
            return block.cut(block.index_at(start_ns))
        self._log.enter(now, "alarm", "the clocks disagree on whether recording has begun, so all is kept")
        return block

    def _until_stop(self, block: Block, stop_ns: int, channel: int, continuous: bool, now: Now) -> Block:
        if block.end_ns < stop_ns:
            return block
        ran_into_the_stop = continuous and block.start_ns < stop_ns + _NEAR_NS
        over_by_the_host_too = now.wall_ns > stop_ns
        if not (ran_into_the_stop or over_by_the_host_too):
            return block
        block = block.cut(0, block.index_at(stop_ns))
        self._running_channels.discard(channel)
        if not self._running_channels or block.start_ns > stop_ns + _STRAGGLERS_NS:
            self.ended = True
        return block
