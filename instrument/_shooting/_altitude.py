"""The source's height above the seafloor, or why it is unknown.

The height is the altimeter's range, less the altimeter's own height above the source. It is believed once a few
readings in a row are consistent. It is then cross-checked against the other depth sensors, which are the ship's echo
sounder, the winch's wire out and the altimeter's pressure sensor: in value by `_depths.py`, and in how it changes by
`_reckoning.py`.
"""

import math
from operator import itemgetter

from firmware_host.deck_gear._altimeters import Altimeter, Reading
from firmware_host.deck_gear._deck_sensors import payout_m
from firmware_host.links._program import Now
from firmware_host.links._sentences import Lines
from instrument._shooting._depths import Depths, StuckAltimeter
from instrument._shooting._reckoning import Reckoning
from obsdeck.basics._time import SECOND, to_ns
from obsdeck.cruise._shooting_settings import Sensors, Source

_SOUNDER_STALE_NS = 30 * SECOND  # in deep water it pings slowly, and loses the bottom often
_NEVER_NS = -(10**18)
_JUMP_M = 2.0  # two readings may differ by this, plus the travel at the speed below
_FASTEST_M_S = 3.0
_READINGS_TO_AGREE = 3  # in a row, after any that could not be believed


class Altitude:
    """`above_m` is how far the altimeter is above the source. `earlier_fault` is the last run's `standing_fault`."""

    def __init__(self, sensors: Sensors, source: Source, above_m: float, earlier_fault: str) -> None:
        self._source = source
        self._above_m = above_m
        self._earlier_fault = earlier_fault
        self._stuck = StuckAltimeter(source)
        self._reckoning = Reckoning()

        self._stale_ns = {name: to_ns(port.stale_s) for name, port in sensors if port}
        if sensors.sounder:
            self._stale_ns["sounder"] = max(self._stale_ns["sounder"], _SOUNDER_STALE_NS)
        self._stale_ns["pressure"] = self._stale_ns.get("altimeter", 0)
        self._draught_m = sensors.sounder.draught_m if sensors.sounder else 0.0
        echoes = {"altimeter": sensors.altimeter, "sounder": sensors.sounder}
        self._decoders = {port: Altimeter(echo.format, echo.max_range_m) for port, echo in echoes.items() if echo}
        # The depth in a DPT sentence is a setting, and no measurement.
        self._has_pressure = sensors.altimeter is not None and sensors.altimeter.format == "valeport"
        self._winch_lines = Lines()

        self._latest: dict[str, tuple[int, float]] = {}  # by sensor: the steady time, and the reading in metres
        self._reading_fault = ""  # why the altimeter's last bad reading was not believed
        self._agreeing_readings = 0
        self._altimeter_heard_ns = _NEVER_NS

    @property
    def standing_fault(self) -> str:
        """The evidence against the altimeter, which stands until it is undone or a person trusts it again."""
        return self._stuck.fault or self._reckoning.step_fault or self._earlier_fault

    def trust(self) -> None:
        """Forget the evidence against the altimeter, since a person has checked it."""
        self._earlier_fault = ""
        self._stuck = StuckAltimeter(self._source)
        self._reckoning = Reckoning()

    def water_depth_m(self, now: Now) -> float | None:
        return self._recent_m("sounder", now)

    def source_depth_m(self, now: Now) -> float | None:
        """The source's depth by the altimeter's own pressure sensor, or else the water's depth less its height."""
        pressure_depth_m = self._recent_m("pressure", now)
        if pressure_depth_m:
            return pressure_depth_m + self._above_m
        water_m = self.water_depth_m(now)
        height_m, _ = self.height_m(now)
        if water_m and height_m is not None:
            return water_m - height_m
        return None

    def height_m(self, now: Now) -> tuple[float | None, str]:
        """The source's height above the seafloor and "", or None and why it is unknown."""
        if now.steady_ns - self._altimeter_heard_ns > self._stale_ns.get("altimeter", 0):
            return None, "altitude unknown: no recent reading from the altimeter"
        if self._agreeing_readings < _READINGS_TO_AGREE:
            return None, f"altitude unknown: {self._reading_fault or 'waiting for readings that agree'}"
        _, range_m = self._latest["altimeter"]
        return range_m - self._above_m, ""

    def _recent_m(self, sensor: str, now: Now) -> float | None:
        """A sensor's latest reading, or None if that is stale."""
        if sensor not in self._latest:
            return None
        heard_ns, reading_m = self._latest[sensor]
        return reading_m if now.steady_ns - heard_ns <= self._stale_ns[sensor] else None

    def _depths(self, now: Now) -> Depths | None:
        height_m, _ = self.height_m(now)
        if height_m is None:
            return None
        pressure_depth_m = self._recent_m("pressure", now)
        if pressure_depth_m is not None:
            pressure_depth_m += self._above_m
        return Depths(height_m, pressure_depth_m, self._recent_m("winch", now), self.water_depth_m(now))

    # The depth interlock.

    def depth_hold(self, now: Now) -> str:
        """Hold unless the source is deep enough by every sensor, and they all bear out the altimeter."""
        depths = self._depths(now)
        if depths is None:
            return ""  # the altimeter's own interlock holds
        silent_sensor = self._silent_sensor(now)
        if silent_sensor:
            return f"no recent depth from the {silent_sensor}, to check the altimeter by"
        least_depth_m = self._source.least_depth_m
        for sensor, depth_m in sorted(depths.by_sensor_m().items(), key=itemgetter(1)):
            if depth_m < least_depth_m:
                return f"the source is {depth_m:.0f} m deep by {sensor}, and least_depth_m is {least_depth_m:g}"
        contradiction = depths.contradiction(self._source)
        if contradiction:
            return contradiction
        fault = self._stuck.fault or self._earlier_fault or self._reckoning_hold(depths)
        return f"{fault}; type trust-altimeter if it is right" if fault else ""

    def _silent_sensor(self, now: Now) -> str:
        """The first cross-check that has gone quiet, and so can no longer object.

        Pressure is counted on once it has been heard, and then takes the winch's place.
        """
        expected = []
        if "sounder" in self._stale_ns:
            expected.append("sounder")
        if "pressure" in self._latest:
            expected.append("pressure")
        elif "winch" in self._stale_ns:
            expected.append("winch")
        for sensor in expected:
            if self._recent_m(sensor, now) is None:
                return sensor
        return ""

    def _reckoning_hold(self, depths: Depths) -> str:
        """Hold unless every height that might be true allows the shot."""
        if self._source.kind == "lowered":
            lowest_m = -math.inf  # a lowered source cannot be too low; that is slack wire
            highest_m = self._source.bottom_tolerance_m
        else:
            lowest_m = self._source.min_altitude_m
            highest_m = self._source.max_altitude_m
        if not lowest_m <= depths.height_m <= highest_m:
            return ""  # the altimeter's own interlock holds
        for possible in self._reckoning.possible_heights(depths):
            if not lowest_m <= possible.height_m <= highest_m:
                return f"{possible.cause}, so the source may be {possible.height_m:.0f} m up"
        return ""

    # New readings.

    def received(self, port: str, data: bytes, now: Now) -> list[float | None]:
        """Take a port's bytes. Returns the height after each new altimeter reading: None if unknown, or not steady."""
        if port == "winch":
            for line in self._winch_lines.feed(data):
                wire_m = payout_m(line)
                if wire_m is not None:
                    self._latest[port] = now.steady_ns, wire_m
        if port not in self._decoders:
            return []
        heights_m = []
        for reading in self._decoders[port].feed(data):
            if port == "altimeter":
                self._take_altimeter_reading(reading, now)
                heights_m.append(self._update_cross_checks(now))
            elif reading.range_m:
                transducer_depth_m = reading.depth_m or self._draught_m
                self._latest[port] = now.steady_ns, reading.range_m + transducer_depth_m
        return heights_m

    def _update_cross_checks(self, now: Now) -> float | None:
        """Give the new reading to the checks that remember earlier ones. Returns the height, if known and steady."""
        depths = self._depths(now)
        if depths is None:
            return None
        self._reckoning.take(depths, now.steady_ns)
        still_sinking = self._stuck.take(depths)
        return None if still_sinking else depths.height_m

    def _take_altimeter_reading(self, reading: Reading, now: Now) -> None:
        if reading.wrap_m and reading.range_m is not None:
            reading = self._unwrapped(reading.range_m, reading.wrap_m, now)
        previous_m = self._recent_m("altimeter", now)
        elapsed_s = (now.steady_ns - self._altimeter_heard_ns) / SECOND
        self._altimeter_heard_ns = now.steady_ns
        if reading.range_m is None:
            self._restart_agreement(reading.fault)
            return
        if previous_m is None:
            self._restart_agreement("")
        elif abs(reading.range_m - previous_m) > _JUMP_M + _FASTEST_M_S * elapsed_s:
            self._restart_agreement("the reading jumped impossibly")
        self._agreeing_readings += 1
        self._latest["altimeter"] = now.steady_ns, reading.range_m
        if reading.depth_m and self._has_pressure:
            self._latest["pressure"] = now.steady_ns, reading.depth_m

    def _restart_agreement(self, fault: str) -> None:
        self._reading_fault = fault
        self._agreeing_readings = 0

    def _unwrapped(self, range_m: float, wrap_m: float, now: Now) -> Reading:
        """Resolve a pinger's range, which is known only modulo `wrap_m`, by the water's depth less the wire out.

        At a ping a second, a pinger 800 m up looks like one 50 m up. The result must be within a third of a wrap of
        the range expected.
        """
        water_m = self.water_depth_m(now)
        wire_m = self._recent_m("winch", now)
        if water_m is None or wire_m is None:
            missing = "winch" if water_m else "sounder"
            return Reading(None, f"no recent reading from the {missing}, which the pinger needs")
        expected_m = water_m - wire_m + self._above_m
        wraps = max(round((expected_m - range_m) / wrap_m), 0)
        range_m += wraps * wrap_m
        if abs(range_m - expected_m) < wrap_m / 3:
            return Reading(range_m)
        return Reading(None, "the pinger disagrees with the wire out")
