"""The controller's end of the firing box: what it last said and when, and which of its PPS edges is which second.

The box only counts PPS edges, and reports the count just after each. The UTC at which those reports arrive gives the
constant difference between its count and the UTC second, by which a shot's edge is named in advance.
"""

from collections import deque

from firmware_host.deck_gear import _firing_box as wire
from firmware_host.links._program import Now
from obsdeck.basics._time import SECOND

PROMPT_NS = 40_000_000  # the box's report of an edge or a trigger comes within this, even through a USB adapter
EARLY_NS = 3_000_000  # a report may seem this early, since the host's idea of the second may be late
ANSWER_NS = 3 * SECOND  # after a trigger, within which the time break must come and the box must report

_STALE_NS = 1600_000_000  # the box reports, and counts an edge, at least once a second
_EDGES_TO_AGREE = 3  # in a row, before the count is relied on
_LATEST_COUNT_NS = SECOND // 2  # a count that comes later than this after the second might belong to another


def has_time_break(status: wire.Status) -> bool:
    """Whether the box saw a time break soon enough after the trigger for it to be that shot's."""
    return status.stage == wire.Stage.TIME_BREAK and status.break_us * 1000 <= ANSWER_NS


class BoxLink:
    """`status` is the box's latest. `reported_ns` is the UTC at which its gate's present stage was first reported, if
    that is known. Each `*_hold` method is an interlock, and returns its reason to hold fire, or ""."""

    def __init__(self) -> None:
        self.status: wire.Status | None = None
        self.reported_ns: int | None = None
        self._decoder = wire.Decoder()
        self._heard_ns = 0  # on the steady clock
        self._counted_ns = 0  # when the count of edges last changed, on the steady clock
        self._edge_minus_second = 0
        self._agreeing_edges = 0
        self._lags_ns: deque[int] = deque(maxlen=_EDGES_TO_AGREE)  # of the last counts, after the second

    def lost(self) -> None:
        self.status = None
        self._agreeing_edges = 0

    def received(self, data: bytes, utc_ns: int | None, now: Now) -> list[wire.Status]:
        """Decode the box's bytes into statuses. `utc_ns` is when they arrived, or None if that cannot be trusted."""
        statuses = [message for message in self._decoder.feed(data) if isinstance(message, wire.Status)]
        for status in statuses:
            previous = self.status
            previous_edge = previous.edge if previous else 0
            if status.edge != previous_edge:
                self._counted_ns = now.steady_ns
                if previous and utc_ns is not None:
                    self._match_edge_to_second(status.edge, utc_ns)
            if previous is None:
                self.reported_ns = None  # the stage may have been reached long ago
            elif (status.token, status.stage) != (previous.token, previous.stage):
                self.reported_ns = utc_ns
            self.status = status
            self._heard_ns = now.steady_ns
        return statuses

    def _match_edge_to_second(self, edge: int, utc_ns: int) -> None:
        second, lag_ns = divmod(utc_ns + EARLY_NS, SECOND)
        if edge - second == self._edge_minus_second and lag_ns < _LATEST_COUNT_NS:
            self._agreeing_edges += 1
        else:
            self._agreeing_edges = 1
        self._edge_minus_second = edge - second
        self._lags_ns.append(lag_ns - EARLY_NS)

    def edge_at(self, utc_ns: int) -> int:
        """The box's number for the PPS edge that begins this time's second."""
        return utc_ns // SECOND + self._edge_minus_second

    def stage_of(self, token: int | None) -> int:
        """How far the gate with this token has come. A time break that came too late does not count."""
        status = self.status
        if status is None or status.token != token:
            return wire.Stage.NONE
        if status.stage == wire.Stage.TIME_BREAK and not has_time_break(status):
            return wire.Stage.TRIGGERED
        return status.stage

    def link_hold(self, now: Now) -> str:
        silent = self.status is None or now.steady_ns - self._heard_ns > _STALE_NS
        return "the firing box is silent" if silent else ""

    def key_hold(self) -> str:
        return "" if self.status and self.status.key_on else "the key is off"

    def watchdog_hold(self) -> str:
        return "" if self.status and self.status.fed else "the firing box is not hearing the heartbeat"

    def edge_hold(self, needed: bool, now: Now) -> str:
        """Hold while the box's PPS edges disagree with the controller's.

        A box whose edges are not `needed` for the trigger still checks the controller's, as long as it counts any.
        """
        if now.steady_ns - self._counted_ns > _STALE_NS:
            return "the firing box is counting no PPS edges" if needed else ""
        if len(self._lags_ns) == _EDGES_TO_AGREE and min(self._lags_ns) > PROMPT_NS:
            return _wrong_edge_hold(min(self._lags_ns))
        edges_seen = self._agreeing_edges if needed else len(self._lags_ns)
        if edges_seen < _EDGES_TO_AGREE:
            return "waiting for the firing box's PPS count to agree with GPS"
        return ""


def _wrong_edge_hold(lag_ns: int) -> str:
    lag_ms = lag_ns / 1e6
    apart = f"{lag_ms:.0f} ms after" if lag_ns < SECOND / 2 else f"{1000 - lag_ms:.0f} ms before"
    return (
        f"the firing box's PPS edges come {apart} the controller's; one of the two may take the wrong edge of the pulse"
    )
