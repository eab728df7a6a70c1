"""The controller's end of the firing box: what it last said and when, and which of its PPS edges is which second."""

from collections import deque

from firmware_host import _firing_box as wire
from firmware_host._program import Now
from obsdeck._time import SECOND

PROMPT_NS = 40_000_000  # the box's report of an edge or a trigger comes within this, even through a USB adapter
EARLY_NS = 3_000_000  # by which the host's idea of the second may be late
_STALE_NS = 1600_000_000
_AGREEING = 3
_BEAT_SLACK_NS = SECOND // 2  # a count that comes later than this after the second might belong to another


class BoxLink:
    """`reported_ns` is the UTC at which the latest gate's stage was first reported, if that is known."""

    def __init__(self) -> None:
        self.status: wire.Status | None = None
        self.reported_ns: int | None = None
        self._decoder, self._heard_ns = wire.Decoder(), 0
        self._edge_less_second, self._agreeing, self._counted_ns = 0, 0, 0
        self._lags_ns: deque[int] = deque(maxlen=_AGREEING)  # of the last counts, after the second

    def lost(self) -> None:
        self.status, self._agreeing = None, 0

    def _count(self, edge: int, utc_ns: int, now: Now) -> None:
        second, lag_ns = divmod(utc_ns + EARLY_NS, SECOND)
        steady = edge - second == self._edge_less_second and lag_ns < _BEAT_SLACK_NS
        self._agreeing = self._agreeing + 1 if steady else 1
        self._edge_less_second = edge - second
        self._lags_ns.append(lag_ns - EARLY_NS)
        self._counted_ns = now.steady_ns

    def received(self, data: bytes, utc_ns: int | None, now: Now) -> list[wire.Status]:
        statuses = [message for message in self._decoder.feed(data) if isinstance(message, wire.Status)]
        for status in statuses:
            last = self.status
            if last and status.edge != last.edge and utc_ns is not None:
                self._count(status.edge, utc_ns, now)
            if last is None or (status.token, status.stage) != (last.token, last.stage):
                self.reported_ns = utc_ns if last else None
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

    def edge_hold(self, needed: bool, now: Now) -> str:
        """A box whose edges are not `needed` for the trigger is still a witness of the second, while it counts any."""
        if now.steady_ns - self._counted_ns > _STALE_NS:
            return "the firing box is counting no PPS edges" * needed
        if len(self._lags_ns) == _AGREEING and (lag_ns := min(self._lags_ns)) > PROMPT_NS:
            return (
                f"the firing box's PPS edges come {lag_ns / 1e6:.0f} ms after the controller's; "
                "one of the two may take the wrong edge of the pulse"
            )
        waiting = needed and self._agreeing < _AGREEING
        return "waiting for the firing box's PPS count to agree with GPS" * waiting
