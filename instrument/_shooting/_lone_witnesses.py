"""What `obsdeck check` says of the lies that a cruise's sensors could not show up."""

from collections.abc import Iterator

from obsdeck._cruise import CruiseFile


def lone_witnesses(settings: CruiseFile) -> Iterator[str]:
    """A sentence for each sensor that nothing checks, and for each guard that is not set."""
    source, sensors = settings.source, settings.sensors
    if settings.firing is None:
        return
    if source.kind != "airgun" and sensors.altimeter:
        has_depth = sensors.winch or sensors.altimeter.format == "valeport"
        if not (has_depth and sensors.sounder):
            yield "a steady false echo would be believed, without both a sounder and a winch or a pressure sensor"
        else:
            share = f"{source.depth_tolerance_percent:g}% of the water's depth"
            yield f"an altimeter that is steadily wrong by under {share} and a fifth of the layback would be believed"
        if not (has_depth or sensors.sounder):
            yield "nothing measures the source's depth, so least_depth_m cannot be kept"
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
