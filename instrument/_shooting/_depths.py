"""The other witnesses of the source's depth, against which the altimeter is checked."""

from dataclasses import dataclass

from obsdeck._shooting_settings import Source

_LEAST_TOLERANCE_M = 10.0
_STEEPEST_SLOPE = 0.2  # of the seafloor between the ship's sounder and a source that is astern of it
_TRAVEL_M = 6.0  # of the source, by the other witnesses, which a working altimeter cannot miss
_STUCK_M = 0.05
_NOT_LESS_THAN = (
    ("pressure", "the sounder"),
    ("the sounder", "pressure"),
    ("the wire out", "pressure"),
    ("the wire out", "the sounder"),
)


def depth_tolerance_m(source: Source, water_m: float) -> float:
    """By how much the sounder may differ from the source's depth plus its height."""
    by_depth_m = max(water_m * source.depth_tolerance_percent / 100, _LEAST_TOLERANCE_M)
    return by_depth_m + _STEEPEST_SLOPE * abs(complex(source.layback_m, source.starboard_m))


@dataclass(frozen=True)
class Depths:
    """The source's `height_m` by the altimeter; its depth by pressure; the wire out; and the water's depth by the
    sounder. None stands for a witness that has not been heard lately."""

    height_m: float
    pressure_m: float | None
    wire_m: float | None
    water_m: float | None

    def of_the_source(self) -> dict[str, float]:
        """Its depth by each witness. The wire gives the most that it can be."""
        sounded_m = None if self.water_m is None else self.water_m - self.height_m
        depths_m = {"pressure": self.pressure_m, "the wire out": self.wire_m, "the sounder": sounded_m}
        return {witness: depth_m for witness, depth_m in depths_m.items() if depth_m is not None}

    def contradiction(self, source: Source) -> str:
        """A wire may be longer than the source is deep, but not shorter."""
        depths_m = self.of_the_source()
        tolerance_m = depth_tolerance_m(source, max(depths_m.values(), default=0))
        for one, other in _NOT_LESS_THAN:
            if {one, other} <= depths_m.keys() and depths_m[one] < depths_m[other] - tolerance_m:
                return (
                    f"the depths disagree: with the source {self.height_m:.0f} m up, it is {depths_m[other]:.0f} m "
                    f"deep by {other}, but {depths_m[one]:.0f} m by {one}"
                )
        return ""

    def travel_m(self, earlier: "Depths") -> float:
        """How far the source has sunk since, by the witness that says most. What the seafloor did too is left out."""
        pairs = (self.pressure_m, earlier.pressure_m), (self.wire_m, earlier.wire_m)
        sunk_m = max((now - then for now, then in pairs if now is not None and then is not None), key=abs, default=0.0)
        if self.water_m is None or earlier.water_m is None:
            return sunk_m
        return min(sunk_m, sunk_m - (self.water_m - earlier.water_m), key=abs)


class StuckAltimeter:
    """Notices an altimeter that stands still while the source moves."""

    def __init__(self, source: Source) -> None:
        self._source = source
        self._lowered = source.kind == "lowered"
        self._since: Depths | None = None
        self.fault = ""

    def take(self, depths: Depths) -> bool:
        """Returns whether a lowered source is still going down, or being given slack."""
        still_m = 2 * self._source.bottom_tolerance_m if self._lowered else _STUCK_M
        since, self.fault = self._since, ""
        if since is None or abs(depths.height_m - since.height_m) > still_m:
            self._since = depths
            return False
        if depths.contradiction(self._source) or len(depths.of_the_source()) > len(since.of_the_source()):
            self._since = depths
            return False
        sunk_m = depths.travel_m(since)
        if self._lowered and sunk_m > _TRAVEL_M:
            self._since = depths
            return True
        if abs(sunk_m + depths.height_m - since.height_m) > _TRAVEL_M:
            way = "down" if sunk_m > 0 else "up"
            self.fault = f"the altimeter stood still while the source went {abs(sunk_m):.0f} m {way}"
        return False
