"""The source's height above the seafloor, or why it is unknown."""

from firmware_host._altimeters import Altimeter, Reading
from firmware_host._deck_sensors import payout_m
from firmware_host._program import Now
from firmware_host._sentences import Lines
from instrument._shooting._depths import Depths, StuckAltimeter
from obsdeck._shooting_settings import Sensors, Source
from obsdeck._time import SECOND

_STALE_NS, _SOUNDER_STALE_NS = 2500_000_000, 30 * SECOND
_JUMP_M, _FASTEST_M_S = 2.0, 3.0
_AGREEING = 3  # readings in a row, after any that could not be believed


class Altitude:
    """`above_m` is how far the altimeter is above the source."""

    def __init__(self, sensors: Sensors, source: Source, above_m: float) -> None:
        self._source, self._stuck = source, StuckAltimeter(source)
        self._witnessed = bool(sensors.sounder or sensors.winch)
        self._above_m, self._draught_m = above_m, sensors.sounder.draught_m if sensors.sounder else 0.0
        echoes = {"altimeter": sensors.altimeter, "sounder": sensors.sounder}
        self._decoders = {port: Altimeter(echo.format, echo.max_range_m) for port, echo in echoes.items() if echo}
        # The depth in a DPT sentence is a setting, and no measurement.
        self._has_pressure = sensors.altimeter is not None and sensors.altimeter.format == "valeport"
        self._winch = Lines()
        self._latest: dict[str, tuple[int, float]] = {}
        self._fault, self._agreeing, self._heard_ns = "", 0, -_SOUNDER_STALE_NS

    def _recent(self, name: str, now: Now, limit_ns: int = _STALE_NS) -> float | None:
        heard_ns, value = self._latest.get(name, (0, None))
        return value if now.steady_ns - heard_ns <= limit_ns else None

    def water_depth_m(self, now: Now) -> float | None:
        return self._recent("sounder", now, _SOUNDER_STALE_NS)

    def source_depth_m(self, now: Now) -> float | None:
        """By the altimeter's own pressure sensor, or else by the depth under the ship."""
        own_m, water_m, height_m = self._recent("depth", now), self.water_depth_m(now), self.height_m(now)[0]
        return own_m + self._above_m if own_m else water_m - height_m if water_m and height_m is not None else None

    def height_m(self, now: Now) -> tuple[float | None, str]:
        if now.steady_ns - self._heard_ns > _STALE_NS:
            return None, "altitude unknown: no recent reading from the altimeter"
        if self._agreeing < _AGREEING:
            return None, f"altitude unknown: {self._fault or 'waiting for readings that agree'}"
        return self._latest["altimeter"][1] - self._above_m, ""

    def _depths(self, now: Now) -> Depths | None:
        height_m, pressure_m = self.height_m(now)[0], self._recent("depth", now)
        if height_m is None:
            return None
        at_the_source_m = None if pressure_m is None else pressure_m + self._above_m
        return Depths(height_m, at_the_source_m, self._recent("winch", now), self.water_depth_m(now))

    def depth_hold(self, now: Now) -> str:
        """The source must be deep enough by every witness, and they must bear out the altimeter."""
        if (depths := self._depths(now)) is None:
            return ""  # the altimeter's own interlock holds
        depths_m, least_m = depths.of_the_source(), self._source.least_depth_m
        if not depths_m:
            return "no recent depth from the sounder or the winch, to check the altimeter by" * self._witnessed
        witness = min(depths_m, key=depths_m.__getitem__)
        if depths_m[witness] < least_m:
            return f"the source is {depths_m[witness]:.0f} m deep by {witness}, and least_depth_m is {least_m:g}"
        return depths.contradiction(self._source) or self._stuck.fault

    def received(self, port: str, data: bytes, now: Now) -> list[float | None]:
        """Returns the height after each new reading of the altimeter; None if that is unknown, or not steady."""
        heights_m = []
        for line in self._winch.feed(data) if port == "winch" else ():
            if (value := payout_m(line)) is not None:
                self._latest[port] = now.steady_ns, value
        for reading in self._decoders[port].feed(data) if port in self._decoders else ():
            if port == "altimeter":
                self._take(reading, now)
                depths = self._depths(now)
                sinking = depths is not None and self._stuck.take(depths)
                heights_m.append(None if depths is None or sinking else depths.height_m)
            elif reading.range_m:
                self._latest[port] = now.steady_ns, reading.range_m + (reading.depth_m or self._draught_m)
        return heights_m

    def _unwrapped(self, range_m: float, wrap_m: float, now: Now) -> Reading:
        """A pinger 800 m up looks like one 50 m up at a ping a second. Depth less wire out says which it is."""
        water_m, wire_m = self.water_depth_m(now), self._recent("winch", now)
        if water_m is None or wire_m is None:
            return Reading(
                None, f"no recent reading from the {'winch' if water_m else 'sounder'}, which the pinger needs"
            )
        expected_m = water_m - wire_m + self._above_m
        range_m += max(round((expected_m - range_m) / wrap_m), 0) * wrap_m
        return (
            Reading(range_m)
            if abs(range_m - expected_m) < wrap_m / 3
            else Reading(None, "the pinger disagrees with the wire out")
        )

    def _take(self, reading: Reading, now: Now) -> None:
        if reading.wrap_m and reading.range_m is not None:
            reading = self._unwrapped(reading.range_m, reading.wrap_m, now)
        before_m, elapsed_s = self._recent("altimeter", now), (now.steady_ns - self._heard_ns) / SECOND
        self._heard_ns = now.steady_ns
        if reading.range_m is None:
            self._fault, self._agreeing = reading.fault, 0
            return
        if before_m is None:
            self._fault, self._agreeing = "", 0
        elif abs(reading.range_m - before_m) > _JUMP_M + _FASTEST_M_S * elapsed_s:
            self._fault, self._agreeing = "the reading jumped impossibly", 0
        self._agreeing += 1
        self._latest["altimeter"] = now.steady_ns, reading.range_m
        if reading.depth_m and self._has_pressure:
            self._latest["depth"] = now.steady_ns, reading.depth_m
