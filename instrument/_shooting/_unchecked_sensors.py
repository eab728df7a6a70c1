"""The warnings of `obsdeck check` about faults that a cruise's sensors could not reveal in one another."""

from collections.abc import Iterator

from obsdeck.cruise._cruise import CruiseFile
from obsdeck.cruise._shooting_settings import Echo, Sensors, Source


def unchecked_sensors(settings: CruiseFile) -> Iterator[str]:
    """A sentence for each sensor that nothing cross-checks, and for each guard that is not set."""
    source = settings.source
    sensors = settings.sensors
    if settings.firing is None:
        return
    if source.kind != "airgun" and sensors.altimeter:
        yield from _altimeter_warnings(source, sensors, sensors.altimeter)
    if source.keep_off_m is not None and not sensors.ranges:
        yield "with no acoustic ranges, a steady error in the GPS position or in a recorder's would be believed"
    if source.keep_off_m is not None and (source.layback_m or source.starboard_m):
        yield "under 2 knots, nothing checks the gyro, by which the source is placed"
    if settings.firing.trigger == "software":
        yield "unless the firing box is given PPS too, nothing checks which edge of the pulse the controller takes"
    if not settings.firing.time_break:
        yield "with no time break, nothing shows that the source fired, or when"
    if source.kind == "airgun" and not source.watch_s:
        yield "no watch for marine mammals is required before the first shot; set watch_s from your permit"


def _altimeter_warnings(source: Source, sensors: Sensors, altimeter: Echo) -> Iterator[str]:
    has_pressure = altimeter.format == "valeport"
    has_source_depth = sensors.winch or has_pressure
    if not (has_source_depth and sensors.sounder):
        yield "a steady false echo would be believed, without both a sounder and a winch or a pressure sensor"
    elif source.kind == "towed" and not has_pressure:
        yield (
            "a towing wire is longer than the source is deep, so with no pressure sensor an altimeter that is "
            "already wrong when it first finds the bottom would be believed"
        )
    else:
        share = f"{source.depth_tolerance_percent:g}% of the water's depth"
        yield (
            f"an altimeter that is already wrong when it first finds the bottom, by under {share} and a fifth of "
            "the layback, would be believed"
        )
    if not (has_source_depth or sensors.sounder):
        yield "nothing measures the source's depth, so least_depth_m cannot be kept"
