"""Tells which edge of a PPS pulse marks the second.

A level shifter may invert the pulse, and then its rising edge is its end. But the pulse is always the shorter part of
the second, so the edge that marks the second is the one that ends the longer part. gpsd tells them apart likewise.
"""

from obsdeck._time import SECOND

_LONGER_PART_NS, _SHORTER_PART_NS = 550_000_000, 450_000_000  # between these, it is a square wave
_CYCLE_SLACK_NS = 100_000_000


class LeadingEdges:
    """`edge` is "auto", or else "assert" or "clear" for the edge to take whatever the pulse's width."""

    def __init__(self, edge: str) -> None:
        self._edge = edge
        self._last_ns: int | None = None
        self._before_ns = 0  # how long the line was steady before the last edge

    def marks_the_second(self, time_ns: int, asserted: bool) -> bool:
        """`asserted` is the level just after the edge. A pulse may be too short for that to have changed."""
        steady_ns = 0 if self._last_ns is None else time_ns - self._last_ns
        whole_cycle = abs(steady_ns + self._before_ns - SECOND) < _CYCLE_SLACK_NS
        self._last_ns, self._before_ns = time_ns, steady_ns
        if self._edge != "auto":
            return asserted == (self._edge == "assert")
        if steady_ns > _LONGER_PART_NS:
            return True
        return asserted and not (whole_cycle and steady_ns < _SHORTER_PART_NS)
