"""StationXML, with the FDSN's conventions for marine stations."""

import json
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from obspy import UTCDateTime
from obspy.core import inventory

from obsdeck import __version__
from obsdeck._channels import StreamId
from obsdeck._cruise import Channel
from obsdeck._time import format_time
from shipboard.gathers._drift import Drift

_UNITS = {"D": "Pa", "H": "m/s", "N": "m/s**2"}


@dataclass(frozen=True)
class ChannelFacts:
    stream: StreamId
    rate_hz: float
    start_ns: int | None
    end_ns: int | None
    settings: Channel | None = None


@dataclass(frozen=True)
class StationFacts:
    """`position` is longitude, latitude and depth; `sigma_m` east, north and depth. `azimuths_deg` gives each
    horizontal component's azimuth and its sigma. A station is one deployment: `name` is its site's, and `instrument`
    is the name that its recordings carry."""

    name: str
    position: tuple[float, float, float]
    sigma_m: tuple[float, float, float]
    channels: list[ChannelFacts]
    clock: Sequence[Drift]
    instrument: str = ""
    azimuths_deg: dict[str, tuple[float, float]] = field(default_factory=dict)


def _response(channel: ChannelFacts) -> inventory.Response | None:
    """`sensitivity` is counts per unit in the pass band, at a gain of 1."""
    settings = channel.settings
    if settings is None or settings.sensitivity is None:
        return None
    corner_hz, damping, kind = settings.corner_hz, settings.damping, channel.stream.channel[1]
    poles = np.zeros(0, complex)
    if corner_hz:
        poles = 2 * np.pi * corner_hz * (np.roots([1, 2 * damping, 1]) if kind == "H" else -np.ones(1)).astype(complex)
    reference_hz = min(max(10 * (corner_hz or 0), 1.0), channel.rate_hz / 4)
    s = 2j * np.pi * reference_hz
    relative = float(np.abs(np.prod(s / (s - poles))))
    gain = settings.sensitivity * settings.gain * relative
    stage = inventory.PolesZerosResponseStage(
        1,
        gain,
        reference_hz,
        _UNITS[kind],
        "count",
        "LAPLACE (RADIANS/SECOND)",
        reference_hz,
        [0j] * len(poles),
        list(poles),
        1 / relative,
    )
    sensitivity = inventory.InstrumentSensitivity(gain, reference_hz, _UNITS[kind], "count")
    return inventory.Response(instrument_sensitivity=sensitivity, response_stages=[stage])


def _clock_comment(drift: Drift) -> inventory.Comment:
    """For one unbroken run of the clock."""
    syncs = [
        [format_time(read_ns), format_time(true_ns)]
        for read_ns, true_ns in zip(drift.instrument_ns, drift.reference_ns, strict=True)
    ]
    kind = " ".join([drift.model, *map(repr, drift.coefficients)])
    described = {"drift": {"type": kind, "reference": "GPS", "syncs_instrument_reference": syncs}}
    return inventory.Comment(json.dumps(described), subject="Clock Correction")


def _within(sigma: float | None) -> dict[str, float | None]:
    return {"lower_uncertainty": sigma, "upper_uncertainty": sigma}


def _time(time_ns: int | None) -> UTCDateTime | None:
    return None if time_ns is None else UTCDateTime(ns=int(time_ns))


def _station(facts: StationFacts) -> inventory.Station:
    (longitude, latitude, depth_m), (east_m, north_m, down_m) = facts.position, facts.sigma_m
    north_deg, east_deg = north_m / 111_200, east_m / 111_200 / max(np.cos(np.radians(latitude)), 1e-6)
    place = {
        "latitude": inventory.util.Latitude(latitude, **_within(north_deg)),
        "longitude": inventory.util.Longitude(longitude, **_within(east_deg)),
        "elevation": inventory.util.Distance(-depth_m, **_within(down_m)),
    }
    channels = []
    for channel in facts.channels:
        code, component = channel.stream.channel, channel.stream.channel[2:]
        # The 3 of a geophone is positive down. A horizontal that was never oriented may point anywhere.
        dip = -90.0 if code[1:2] == "D" or component == "Z" else 90.0 if component == "3" else 0.0
        unoriented = {"1": (0.0, 180.0), "2": (90.0, 180.0), "E": (90.0, None)}.get(component, (0.0, None))
        azimuth, sigma = facts.azimuths_deg.get(component, unoriented) if not dip else (0.0, None)
        sensor = channel.settings and inventory.Equipment(description=channel.settings.sensor)
        dates = {"start_date": _time(channel.start_ns), "end_date": _time(channel.end_ns)}
        aim = (
            {"dip": dip, "azimuth": inventory.util.Azimuth(azimuth % 360, **_within(sigma))}
            if code[1:2] in _UNITS
            else {}
        )
        more = {"depth": 0.0, "sample_rate": channel.rate_hz, "sensor": sensor, "response": _response(channel)}
        more["data_logger"] = inventory.Equipment(serial_number=facts.instrument) if facts.instrument else None
        channels.append(inventory.Channel(code, channel.stream.location, **place, **aim, **dates, **more))
    starts, ends = ([getattr(c, name) for c in facts.channels if getattr(c, name)] for name in ("start_ns", "end_ns"))
    return inventory.Station(
        facts.name,
        **place,
        channels=channels,
        water_level=0.0,
        start_date=_time(min(starts, default=None)),
        end_date=_time(max(ends, default=None)),
        comments=[_clock_comment(drift) for drift in facts.clock],
        alternate_code=facts.instrument if facts.instrument not in ("", facts.name) else None,
    )


def write_stationxml(path: Path, network: str, title: str, stations: Sequence[StationFacts]) -> None:
    networks: dict[str, list[inventory.Station]] = {}
    for facts in stations:
        networks.setdefault(facts.channels[0].stream.network if facts.channels else network, []).append(_station(facts))
    title = "".join(letter for letter in title if letter.isprintable())
    listed = [inventory.Network(code, own, description=title) for code, own in networks.items()]
    inventory.Inventory(listed, "obsdeck", module=f"obsdeck {__version__}", module_uri=None).write(
        str(path), "STATIONXML"
    )
