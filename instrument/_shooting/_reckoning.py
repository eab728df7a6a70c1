"""Dead reckoning of the source's height, from earlier heights and the changes in wire, pressure and sounder since.

Those sensors give a depth only to tens of metres, but a change of depth to about a metre. So they show up an
altimeter that goes wrong by far less than `Depths.contradiction` can see, provided that it was right a little earlier.
"""

from collections import deque
from collections.abc import Iterator
from typing import NamedTuple

from instrument._shooting._depths import Depths
from obsdeck.basics._time import SECOND

_MEMORY_NS = 90 * SECOND  # longer than any lag that a port's buffer could give, and short enough to wait out
_LEAST_STEP_M = 5.0  # between two readings; heave and ordinary relief give less


class PossibleHeight(NamedTuple):
    """A height that the source may have in place of the altimeter's, and why."""

    height_m: float
    cause: str


class Reckoning:
    """`step_m` is the sum of the altimeter's sudden steps that no other sensor showed, positive upwards.

    A false echo and a fault scarp give the same step, so it stands until it is reversed, or a person trusts it.
    """

    def __init__(self) -> None:
        self.step_m = 0.0
        self._recent: deque[tuple[int, Depths]] = deque()  # with their steady times, the oldest first

    def take(self, depths: Depths, steady_ns: int) -> None:
        """Note the depths at a new reading of the altimeter."""
        while self._recent and self._recent[0][0] < steady_ns - _MEMORY_NS:
            self._recent.popleft()
        if self._recent:
            _, previous = self._recent[-1]
            self._note_step(depths, previous)
        self._recent.append((steady_ns, depths))

    def _note_step(self, depths: Depths, previous: Depths) -> None:
        rise_m = depths.height_m - previous.height_m
        unexplained_m = rise_m + depths.travel_m(previous)
        if min(abs(rise_m), abs(unexplained_m)) > _LEAST_STEP_M:
            self.step_m += unexplained_m
        if abs(self.step_m) <= _LEAST_STEP_M:
            self.step_m = 0.0

    @property
    def step_fault(self) -> str:
        return f"the altimeter stepped by {self.step_m:+.0f} m, and no other depth did" if self.step_m else ""

    def possible_heights(self, depths: Depths) -> Iterator[PossibleHeight]:
        """The height with the step undone, and those by the most travel, up and down, that the altimeter missed."""
        if self.step_m:
            yield PossibleHeight(depths.height_m - self.step_m, self.step_fault)
        missed_m = [_missed_sinking_m(depths, earlier) for _, earlier in self._recent]
        for sunk_m in (min(missed_m, default=0.0), max(missed_m, default=0.0)):
            if sunk_m:
                direction = "down" if sunk_m > 0 else "up"
                cause = f"the source went {abs(sunk_m):.0f} m further {direction} than the altimeter has shown"
                yield PossibleHeight(depths.height_m - sunk_m, cause)


def _missed_sinking_m(depths: Depths, earlier: Depths) -> float:
    """The part of the source's travel since `earlier` that the altimeter missed, positive downwards.

    It is clipped to lie between zero and the travel, so relief alone, with the source still, gives zero.
    """
    sunk_m = depths.travel_m(earlier)
    shown_m = earlier.height_m - depths.height_m
    least_m = min(sunk_m, 0.0)
    most_m = max(sunk_m, 0.0)
    return min(max(sunk_m - shown_m, least_m), most_m)
