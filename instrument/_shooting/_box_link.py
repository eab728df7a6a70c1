"""The controller's end of the firing box: what it last said, and which of its PPS edges is which second."""

from firmware_host import _firing_box as wire
from firmware_host._program import Now
from obsdeck._time import SECOND

_STALE_NS = 1600_000_000
_PROMPT_NS = SECOND // 2  # a count that comes later than this after the second might belong to another
_AGREEING = 3


class BoxLink:
    def __init__(self) -> None:
        self.status: wire.Status | None = None
        self._decoder, self._heard_ns = wire.Decoder(), 0
        self._edge_less_second, self._agreeing, self._counted_ns = 0, 0, 0

    def lost(self) -> None:
        self.status, self._agreeing = None, 0

    def received(self, data: bytes, utc_ns: int | None, now: Now) -> list[wire.Status]:
        statuses = [message for message in self._decoder.feed(data) if isinstance(message, wire.Status)]
        for status in statuses:
            if self.status and status.edge != self.status.edge and utc_ns is not None:
                offset = status.edge - utc_ns // SECOND
                steady = offset == self._edge_less_second and utc_ns % SECOND < _PROMPT_NS
                self._edge_less_second, self._agreeing, self._counted_ns = (
                    offset,
                    self._agreeing * steady + 1,
                    now.steady_ns,
                )
            self.status, self._heard_ns = status, now.steady_ns
        return statuses

    def edge_at(self, utc_ns: int) -> int:
        return utc_ns // SECOND + self._edge_less_second

    def link_hold(self, now: Now) -> str:
        return "the firing box is silent" if self.status is None or now.steady_ns - self._heard_ns > _STALE_NS else ""

    def key_hold(self) -> str:
        return "" if self.status and self.status.key_on else "the key is off"

    def watchdog_hold(self) -> str:
        return "" if self.status and self.status.fed else "the firing box is not hearing the heartbeat"

    def edge_hold(self, now: Now) -> str:
        if now.steady_ns - self._counted_ns > _STALE_NS:
            return "the firing box is counting no PPS edges"
        return "" if self._agreeing >= _AGREEING else "waiting for the firing box's PPS count to agree with GPS"
