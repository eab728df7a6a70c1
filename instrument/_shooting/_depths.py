"""Cross-checks the altimeter against the other sensors of the source's depth: pressure, wire out and echo sounder."""

from dataclasses import dataclass

from obsdeck.cruise._shooting_settings import Source

_LEAST_TOLERANCE_M = 10.0  # between two sensors' depths, however shallow the water
_STEEPEST_SLOPE = 0.2  # of the seafloor between the ship's sounder and a source that is astern of it
_EVIDENT_TRAVEL_M = 6.0  # of the source, by the other sensors, which a working altimeter cannot miss
_STUCK_M = 0.05  # a towed source's altimeter that changes by no more than this is standing still

# The depth by the first sensor of each pair must not be less than that by the second.
# A wire may be longer than the source is deep, but not shorter, so it is never the second.
_NOT_LESS_THAN = (
    ("pressure", "the sounder"),
    ("the sounder", "pressure"),
    ("the wire out", "pressure"),
    ("the wire out", "the sounder"),
)


def depth_tolerance_m(source: Source, water_m: float) -> float:
    """By how much two sensors' depths may differ: a share of the depth, plus the relief between ship and source."""
    by_depth_m = max(water_m * source.depth_tolerance_percent / 100, _LEAST_TOLERANCE_M)
    offset_m = abs(complex(source.layback_m, source.starboard_m))
    return by_depth_m + _STEEPEST_SLOPE * offset_m


@dataclass(frozen=True)
class Depths:
    """What the sensors read at one moment. None stands for a sensor that has not been heard lately."""

    height_m: float  # of the source above the seafloor, by the altimeter
    pressure_m: float | None  # the source's depth by pressure
    wire_m: float | None  # the wire out
    water_m: float | None  # the water's depth by the ship's sounder

    def by_sensor_m(self) -> dict[str, float]:
        """The source's depth by each sensor that is heard. The wire gives the most that it can be."""
        sounded_m = None if self.water_m is None else self.water_m - self.height_m
        depths_m = {"pressure": self.pressure_m, "the wire out": self.wire_m, "the sounder": sounded_m}
        return {sensor: depth_m for sensor, depth_m in depths_m.items() if depth_m is not None}

    def contradiction(self, source: Source) -> str:
        """How two sensors disagree on the source's depth by more than the tolerance, or "" if none do."""
        depths_m = self.by_sensor_m()
        tolerance_m = depth_tolerance_m(source, max(depths_m.values(), default=0))
        for sensor, reference in _NOT_LESS_THAN:
            if sensor not in depths_m or reference not in depths_m:
                continue
            if depths_m[sensor] < depths_m[reference] - tolerance_m:
                return (
                    f"the depths disagree: with the source {self.height_m:.0f} m up, it is {depths_m[reference]:.0f} m "
                    f"deep by {reference}, but {depths_m[sensor]:.0f} m by {sensor}"
                )
        return ""

    def travel_m(self, earlier: "Depths") -> float:
        """How far the source has sunk since `earlier` (negative if it rose), by pressure or wire, whichever says more.

        Where the seafloor went the same way, its change is taken off if that makes the travel smaller.
        """
        changes_m = []
        if self.pressure_m is not None and earlier.pressure_m is not None:
            changes_m.append(self.pressure_m - earlier.pressure_m)
        if self.wire_m is not None and earlier.wire_m is not None:
            changes_m.append(self.wire_m - earlier.wire_m)
        sunk_m = max(changes_m, key=abs, default=0.0)
        if self.water_m is None or earlier.water_m is None:
            return sunk_m
        deepening_m = self.water_m - earlier.water_m
        return min(sunk_m, sunk_m - deepening_m, key=abs)


class StuckAltimeter:
    """Notices an altimeter that stands still while the source moves, and says so in `fault`."""

    def __init__(self, source: Source) -> None:
        self._lowered = source.kind == "lowered"
        self._still_m = 2 * source.bottom_tolerance_m if self._lowered else _STUCK_M
        self._baseline: Depths | None = None  # from when the altimeter last moved
        self.fault = ""

    def take(self, depths: Depths) -> bool:
        """Judge a new reading. Returns whether a lowered source is still going down, or being given slack."""
        baseline = self._baseline
        self.fault = ""
        if baseline is None or abs(depths.height_m - baseline.height_m) > self._still_m:
            self._baseline = depths
            return False
        if len(depths.by_sensor_m()) > len(baseline.by_sensor_m()):  # a sensor that the baseline lacks is now heard
            self._baseline = depths
            return False
        sunk_m = depths.travel_m(baseline)
        if self._lowered and sunk_m > _EVIDENT_TRAVEL_M:
            self._baseline = depths
            return True
        missed_m = sunk_m + depths.height_m - baseline.height_m
        if abs(missed_m) > _EVIDENT_TRAVEL_M:
            direction = "down" if sunk_m > 0 else "up"
            self.fault = f"the altimeter stood still while the source went {abs(sunk_m):.0f} m {direction}"
        return False
