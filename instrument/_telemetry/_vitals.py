"""What a recorder's status says about its digitizer, and whether each channel is silent, flat or clipped."""

from dataclasses import dataclass
from typing import Literal

from firmware_host.digitizers._digitizer import Health
from firmware_host.links._program import Now
from instrument._recording._deck_test import CLIPPED_SHARE, FLAT_COUNTS
from obsdeck.archive._channels import StreamId
from obsdeck.archive._mseed import Block
from obsdeck.basics._time import SECOND
from obsdeck.journals._messages import ChannelState

_HEALTH_STALE_NS = 30 * SECOND
_MOST_CHANNELS = 64  # in a status


@dataclass
class _Channel:
    """The steady times at which a channel last sent, varied and clipped."""

    heard_ns: int
    varied_ns: int
    clipped_ns: int | None = None
    span: tuple[int, int] | None = None  # the least and the greatest count since it last varied


def _rounded_s(duration_ns: int) -> float:
    return round(duration_ns / SECOND, 1)


class Vitals:
    def __init__(self, streams: list[StreamId], full_scale: int, now: Now) -> None:
        self._channels = {stream: _Channel(now.steady_ns, now.steady_ns) for stream in streams}
        self._clipped_counts = CLIPPED_SHARE * full_scale
        self._health = Health()
        self._health_ns = now.steady_ns
        self._time_questionable: bool | None = None  # of the last block

    def take(self, heard: Block | Health, now: Now) -> None:
        if isinstance(heard, Health):
            self._health = heard
            self._health_ns = now.steady_ns
        else:
            self._take_block(heard, now)

    def _take_block(self, block: Block, now: Now) -> None:
        channel = self._channels.setdefault(block.stream, _Channel(now.steady_ns, now.steady_ns))
        low = int(block.counts.min())
        high = int(block.counts.max())
        channel.heard_ns = now.steady_ns
        self._time_questionable = block.time_questionable
        if max(-low, high) >= self._clipped_counts:
            channel.clipped_ns = now.steady_ns

        if channel.span:
            earlier_low, earlier_high = channel.span
            low = min(low, earlier_low)
            high = max(high, earlier_high)
        if high - low > FLAT_COUNTS:
            channel.varied_ns = now.steady_ns
            channel.span = None
        else:
            channel.span = low, high

    def health(self, now: Now) -> Health:
        """The digitizer's last report, or an empty one if that is stale."""
        return self._health if now.steady_ns - self._health_ns < _HEALTH_STALE_NS else Health()

    def clock(self, now: Now) -> Literal["unknown", "questionable", "free-running", "locked"]:
        if self._time_questionable is None:
            return "unknown"
        if self._time_questionable:
            return "questionable"
        return "locked" if self.health(now).gps_lock else "free-running"

    def channels(self, now: Now) -> tuple[ChannelState, ...]:
        states = []
        for stream, channel in list(self._channels.items())[:_MOST_CHANNELS]:
            state = ChannelState(
                name=stream.short,
                silent_s=_rounded_s(now.steady_ns - channel.heard_ns),
                flat_s=_rounded_s(channel.heard_ns - channel.varied_ns),
                clipped_s=None if channel.clipped_ns is None else _rounded_s(now.steady_ns - channel.clipped_ns),
            )
            states.append(state)
        return tuple(states)
