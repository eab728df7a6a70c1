"""Tells which edge of a PPS pulse marks the second.

A level shifter may invert the pulse, and then its rising edge is its end. But the pulse is always the shorter part of
the second, so the edge that marks the second is the one that ends the longer part. gpsd tells them apart likewise.
Where the two parts are about equal, or are not yet known, the rising (assert) edge is taken.
"""

from obsdeck.basics._time import SECOND

_LONGER_PART_NS = 550_000_000  # a level that lasts longer than this is the rest between pulses
_SHORTER_PART_NS = 450_000_000  # one that is shorter than this is the pulse; between the two, it is a square wave
_CYCLE_SLACK_NS = 100_000_000  # within which two parts must add up to a second


class LeadingEdges:
    """Judges each edge in turn. `edge` is "auto", or else "assert" or "clear" for the edge to take in any case."""

    def __init__(self, edge: str) -> None:
        self._edge = edge
        self._last_edge_ns: int | None = None
        self._previous_part_ns = 0  # how long the line was steady before the last edge

    def marks_the_second(self, time_ns: int, asserted: bool) -> bool:
        """Take the next edge, and tell whether it marks the second.

        `asserted` is the level just after the edge. A pulse may be too short for that to have changed.
        """
        part_ns = 0 if self._last_edge_ns is None else time_ns - self._last_edge_ns
        whole_cycle = abs(part_ns + self._previous_part_ns - SECOND) < _CYCLE_SLACK_NS
        self._last_edge_ns = time_ns
        self._previous_part_ns = part_ns
        if self._edge == "assert":
            return asserted
        if self._edge != "auto":
            return not asserted
        if part_ns > _LONGER_PART_NS:
            return True
        ends_the_pulse = whole_cycle and part_ns < _SHORTER_PART_NS
        return asserted and not ends_the_pulse
